"""Joins a formula and a catch into a problem for the engine, and turns its answer into the user's terms."""
