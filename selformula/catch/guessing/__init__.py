"""Guesses what a table's columns are, to suggest it to the user. No fit ever rests on a guess."""
