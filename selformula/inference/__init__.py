"""From a fitted record to predictions, intervals, tests and residuals."""
