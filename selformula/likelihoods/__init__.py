"""Log-likelihoods, and their derivatives in the linear predictors."""
