"""Integrates out random effects and maximises. It knows nothing of fish or of pandas."""
