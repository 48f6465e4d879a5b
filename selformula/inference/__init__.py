"""Predictions, intervals, resampling and residuals."""
