"""Patterns in residuals, and how far they would go if the model were right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from selformula.arrays import Array

_GRID = 101
# The kernel's standard deviation, as a part of the range.
_BANDWIDTH = 1 / 20
# A sum of counts with less variance than this is too skewed for a normal band.
_LEAST_VARIANCE = 3.0
_RANKS_IN_A_TAIL, _ENVELOPE_DRAWS = 20, 1000


@dataclass
class Trend:
    x: Array
    # NaN where there are too few fish.
    mean: Array
    # The mean's standard error, if the model is right and is taken as known.
    se: Array


@dataclass
class Scatter:
    """Residuals whose mean is zero if the model is right."""

    values: Array
    # That of each residual, and that of the count behind it.
    variance: Array
    count_variance: Array
    # Weights must not depend on the outcome. Robust ones, as lowess has, drag skewed residuals toward their median.
    weight: Array

    def take(self, chosen: Array) -> Scatter:
        return Scatter(self.values[chosen], self.variance[chosen], self.count_variance[chosen], self.weight[chosen])

    def _sums(self, codes: Array, size: int) -> list[Array]:
        terms = (self.weight, self.weight * self.values, self.weight**2 * self.variance, self.count_variance)
        return [np.bincount(codes, own, size) for own in terms]

    def by_level(self, codes: Array) -> Trend:
        size = codes.max() + 1
        return self._means(np.arange(size), np.eye(size), self._sums(codes, size))

    def smooth(self, x: Array) -> Trend:
        """A running weighted mean, with a normal kernel."""
        distinct, span = np.unique(x), np.ptp(x) or 1.0
        grid = np.linspace(x.min(), x.max(), _GRID)
        width = max(span * _BANDWIDTH, 0.6 * np.median(np.diff(distinct)) if len(distinct) > 1 else 0)
        kernel = np.exp(-0.5 * ((grid[:, None] - grid) / width) ** 2)
        nearest = np.round((x - x.min()) / span * (_GRID - 1)).astype(int)
        return self._means(grid, kernel, self._sums(nearest, _GRID))

    @staticmethod
    def _means(x: Array, kernel: Array, sums: list[Array]) -> Trend:
        weight, total, variance, count_variance = sums
        divisor = np.where(kernel @ count_variance >= _LEAST_VARIANCE, kernel @ weight, np.nan)
        return Trend(x, kernel @ total / divisor, np.sqrt(kernel**2 @ variance) / divisor)


def normal_scores(ranks: Array, n: int) -> Array:
    """Blom's, for ranks from 1."""
    return special.ndtri((ranks - 0.375) / (n + 0.25))


def normal_envelope(n: int, absorbed: float = 0.0) -> tuple[Array, Array, Array]:
    """Normal scores, and the limits that hold all of n sorted residuals in 95% of samples.

    Each rank has the same chance to stray, which is set by drawing. A fit that has `absorbed` a part of the degrees
    of freedom leaves up to that much less variance, so the limits take in that narrower normal too.
    """
    tail = np.concatenate([np.geomspace(1, (n + 1) / 2, _RANKS_IN_A_TAIL), np.linspace(1, (n + 1) / 2, 10)]).round()
    ranks = np.unique([tail, n + 1 - tail])
    # Uniform order statistics are partial sums of exponentials over their total.
    sums = np.random.default_rng(0).gamma(np.diff([0, *ranks, n + 1]), size=(_ENVELOPE_DRAWS, len(ranks) + 1)).cumsum(1)
    below = special.betainc(ranks, n + 1 - ranks, sums[:, :-1] / sums[:, -1:])
    level = np.quantile(np.minimum(below, 1 - below).min(axis=1), 0.05)
    low = special.ndtri(special.betaincinv(ranks, n + 1 - ranks, level))
    low = np.minimum(low, low * np.sqrt(1 - min(absorbed, 1.0)))
    return normal_scores(ranks, n), low, -low[::-1]
