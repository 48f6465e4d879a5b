"""Rival models: comparison, the standard ladders and nested tests."""
