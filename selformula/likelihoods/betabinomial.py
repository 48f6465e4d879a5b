"""The beta-binomial likelihood in the logit of the share and log φ.

It is written as the binomial plus Q(μφ, y) + Q((1 − μ)φ, n − y) − Q(φ, n), where Q(a, k) is the sum of
log(1 + i/a) over i < k. Each Q vanishes as φ grows, where differences of log-gamma would cancel.
"""

import numpy as np

from selformula.arrays import Array
from selformula.likelihoods.binomial import log_coefficient, logistic_parts
from selformula.likelihoods.derivatives import NOT_ASKED, Derivatives

# Terms summed one by one. From there on Stirling's series is good to about 1e-10.
DIRECT_TERMS = 8
# Q is linear in log a below this range and zero above it, to the last digit.
LOG_SHAPE_RANGE = (-80.0, 150.0)


class RisingExcess:
    """Q(a, k) and its first three derivatives in log a, for fixed counts k."""

    def __init__(self, counts: Array) -> None:
        # Sorted by count, the entries that have an i-th term are a leading slice.
        self.order = np.argsort(-np.minimum(counts, DIRECT_TERMS + 1).astype(np.int8), kind="stable")
        self.ends = [int(np.count_nonzero(counts > i)) for i in range(1, DIRECT_TERMS + 1)]
        self.order = self.order[: self.ends[0]]
        self.counts = counts[self.order]
        # Counts of 0 and 1 have no terms, and read a zero from past the end.
        self.position = np.full(len(counts), len(self.order))
        self.position[self.order] = np.arange(len(self.order))

    def __call__(self, log_shape: Array) -> Array:
        wanted = log_shape.take(self.order)
        bounded = np.clip(wanted, *LOG_SHAPE_RANGE)
        inverse = np.exp(-bounded)
        result = np.zeros((4, len(self.order) + 1))
        # Until the last lines, the rows hold sums of the first three powers of p = a/(a + i).
        value, first, second, third = result[:, :-1]
        product = np.ones_like(inverse)
        for i, end in enumerate(self.ends[:-1], start=1):
            ratio = i * inverse[:end] + 1
            product[:end] *= ratio
            p = 1 / ratio
            first[:end] += p
            power = p * p
            second[:end] += power
            power *= p
            third[:end] += power
        np.log(product, out=value)
        if end := self.ends[-1]:
            result[:, :end] += _stirling_tail(1 / inverse[:end], self.counts[:end])
        third *= 2
        third += first - 3 * second
        np.subtract(first, second, out=second)
        first -= self.counts - 1
        value += first * (wanted - bounded)
        return result.take(self.position, axis=1)


class FractionalExcess:
    """As `RisingExcess`, for any counts. Pooled tows, each raised by its own fraction, need not give whole ones.

    Γ(a + k) and Γ(a) are both moved up by the direct terms, to where Stirling's series holds.
    """

    def __init__(self, counts: Array) -> None:
        self.counts = counts

    def __call__(self, log_shape: Array) -> Array:
        bounded = np.clip(log_shape, *LOG_SHAPE_RANGE)
        inverse = np.exp(-bounded)
        value, first, second, third = _stirling_tail(1 / inverse, self.counts + DIRECT_TERMS)
        steps = np.arange(DIRECT_TERMS)[:, None]
        low, high = 1 / (1 + steps * inverse), 1 / (1 + (steps + self.counts) * inverse)
        value -= np.log1p(self.counts * inverse * low).sum(axis=0)
        for power, total in enumerate((first, second, third), start=1):
            total += (low**power - high**power).sum(axis=0)
        slope = first - self.counts
        return np.stack([value + slope * (log_shape - bounded), slope, first - second, first - 3 * second + 2 * third])


def _stirling_tail(a: Array, counts: Array) -> Array:
    """Over the terms past the direct ones: the sum of log(1 + i/a), and of the powers of a/(a + i)."""
    terms = counts - DIRECT_TERMS
    start = a + DIRECT_TERMS
    x = 1 / np.stack([start, a + counts])
    x2 = x * x
    series = np.stack(
        [
            x * (1 / 12 - x2 * (1 / 360 - x2 * (1 / 1260 - x2 / 1680))),
            x2 * (1 / 12 - x2 * (1 / 120 - x2 * (1 / 252 - x2 / 240))),
            x2 * (0.5 + x * (1 / 6 - x2 * (1 / 30 - x2 * (1 / 42 - x2 / 30)))),
            x2 * x * (0.5 + x * (0.25 - x2 * (1 / 12 - x2 * (1 / 12 - 0.15 * x2)))),
        ]
    )
    tail = series[:, 0] - series[:, 1]
    # The leading differences would cancel for large a, so they are taken in closed form.
    log_ratio = np.log1p(terms * x[0])
    gap = terms * x[0] * x[1]
    tail[0] = (start - 0.5) * log_ratio + terms * (np.log1p(counts / a) - 1) - tail[0]
    tail[1] = a * (log_ratio + gap / 2 + tail[1])
    tail[2] = a * a * (gap + tail[2])
    tail[3] = a * a * a * (gap * (x[0] + x[1]) / 2 + tail[3])
    return tail


class BetaBinomialLikelihood:
    def __init__(self, counts: Array) -> None:
        self.first_gear, self.second_gear = np.ascontiguousarray(counts.T)
        self.total = counts.sum(axis=1)
        self.constant = log_coefficient(counts)
        kind = RisingExcess if (counts == np.round(counts)).all() else FractionalExcess
        self.excess = kind(np.concatenate([self.first_gear, self.second_gear, self.total]))

    def __call__(self, eta: Array, order: int) -> Derivatives:
        logit, log_phi = eta
        log_share, share, variance = logistic_parts(logit)
        log_a = log_phi + log_share
        excess = self.excess(np.concatenate([log_a, log_a - logit, log_phi])).reshape(4, 3, -1)
        (_, a1, a2, a3), (_, b1, b2, b3) = excess[:, 0], excess[:, 1]
        in_phi = excess[:, 0] + excess[:, 1] - excess[:, 2]
        value = self.constant + self.total * log_share - self.second_gear * logit + in_phi[0]

        # log a rises with the logit at the rate 1 − μ, and log b falls at the rate μ.
        rest = 1 - share
        bend = variance * (self.total + a1 + b1)
        a2_rest, b2_share = a2 * rest, b2 * share
        first = np.stack([(self.first_gear + a1) * rest - (self.second_gear + b1) * share, in_phi[1]])
        second = np.empty((2, 2, len(logit)))
        second[0, 0] = a2_rest * rest + b2_share * share - bend
        second[0, 1] = second[1, 0] = a2_rest - b2_share
        second[1, 1] = in_phi[2]
        if order < 3:
            return Derivatives(value, first, second, NOT_ASKED)
        a3_rest, b3_share = a3 * rest, b3 * share
        a3_rest2, b3_share2 = a3_rest * rest, b3_share * share
        third = np.empty((2, 2, 2, len(logit)))
        third[0, 0, 0] = a3_rest2 * rest - b3_share2 * share - 3 * variance * second[0, 1] - bend * (rest - share)
        third[0, 0, 1] = third[0, 1, 0] = third[1, 0, 0] = a3_rest2 + b3_share2 - variance * (a2 + b2)
        third[0, 1, 1] = third[1, 0, 1] = third[1, 1, 0] = a3_rest - b3_share
        third[1, 1, 1] = in_phi[3]
        return Derivatives(value, first, second, third)
