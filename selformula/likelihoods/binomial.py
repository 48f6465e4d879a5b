"""The binomial likelihood in the logit of the first gear's share."""

import numpy as np
from scipy.special import gammaln

from selformula.arrays import Array
from selformula.likelihoods.derivatives import NOT_ASKED, Derivatives


def log_coefficient(counts: Array) -> Array:
    """The log of each row's binomial or multinomial coefficient."""
    return gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)


def logistic_parts(logit: Array) -> tuple[Array, Array, Array]:
    """log μ, μ and μ(1 − μ), from one exponential."""
    small = np.exp(-np.abs(logit))
    large = 1 / (1 + small)
    lesser = small * large
    return np.minimum(logit, 0) + np.log(large), np.where(logit > 0, large, lesser), lesser * large


class BinomialLikelihood:
    def __init__(self, counts: Array) -> None:
        self.second_gear = np.ascontiguousarray(counts[:, 1])
        self.first_gear = np.ascontiguousarray(counts[:, 0])
        self.total = counts.sum(axis=1)
        self.constant = log_coefficient(counts)

    def __call__(self, eta: Array, order: int) -> Derivatives:
        log_share, share, variance = logistic_parts(eta[0])
        value = self.constant + self.total * log_share - self.second_gear * eta[0]
        second = -self.total * variance
        third = (second * (1 - 2 * share))[None, None, None] if order > 2 else NOT_ASKED
        return Derivatives(value, (self.first_gear - self.total * share)[None], second[None, None], third)
