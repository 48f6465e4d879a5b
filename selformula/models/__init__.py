"""The statsmodels classes, their results, and the comparison of fits."""
