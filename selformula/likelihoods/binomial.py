"""The binomial likelihood in the logit of the first gear's share."""

import numpy as np
from scipy.special import gammaln

from selformula.arrays import Array
from selformula.likelihoods.derivatives import NOT_ASKED, Derivatives

# Below this logit the odds against would overflow, and log μ is the logit itself.
_LOWEST_LOGIT = -700.0


def log_coefficient(counts: Array) -> Array:
    """The log of each row's binomial or multinomial coefficient."""
    by_gear = np.ascontiguousarray(counts.T)
    total, whole = by_gear.sum(axis=0), by_gear.astype(np.intp)
    if whole.min(initial=0) >= 0 and total.max(initial=0) < len(total) and (whole == by_gear).all():
        log_factorial = gammaln(np.arange(total.max() + 1) + 1)
        return log_factorial.take(whole.sum(axis=0)) - log_factorial.take(whole).sum(axis=0)
    return gammaln(total + 1) - gammaln(by_gear + 1).sum(axis=0)


def logistic_parts(logit: Array) -> tuple[Array, Array, Array]:
    """log μ, μ and μ(1 − μ), from one exponential."""
    bounded = np.clip(logit, _LOWEST_LOGIT, None) if logit.min(initial=0.0) < _LOWEST_LOGIT else logit
    against = np.exp(-bounded)
    share = 1 / (1 + against)
    log_share = np.log(share)
    if bounded is not logit:
        log_share += logit - bounded
    against *= share
    return log_share, share, against * share


class BinomialLikelihood:
    def __init__(self, counts: Array) -> None:
        self.second_gear = np.ascontiguousarray(counts[:, 1])
        self.first_gear = np.ascontiguousarray(counts[:, 0])
        self.total = self.first_gear + self.second_gear
        self.constant = log_coefficient(counts)

    def __call__(self, eta: Array, order: int) -> Derivatives:
        log_share, share, variance = logistic_parts(eta[0])
        value = self.constant + self.total * log_share - self.second_gear * eta[0]
        second = -self.total * variance
        third = (second * (1 - 2 * share))[None, None, None] if order > 2 else NOT_ASKED
        return Derivatives(value, (self.first_gear - self.total * share)[None], second[None, None], third)
