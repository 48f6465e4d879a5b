"""Residuals, conditional on the fitted random effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft, special

from selformula.arguments import positive_number, whole_number
from selformula.arrays import Array, ranges
from selformula.assembly.fitted import Fitted
from selformula.errors import check_choice
from selformula.experiments.cells import Cells
from selformula.inference.points import row_index
from selformula.likelihoods.betabinomial import BetaBinomialLikelihood
from selformula.tables.labels import index_of

KINDS = ("pearson", "deviance", "quantile", "response")
# Past this many products, a convolution is quicker by Fourier transform.
_LONGEST_DIRECT = 1_000_000


def variance(cells: Cells) -> Array:
    """np(1 − p), or with φ the beta-binomial's. The samples of a pool are independent, so their variances add."""
    rest = cells.probability[:, ::-1] if cells.observed.shape[1] == 2 else 1 - cells.probability
    return cells.pooled(cells.expected * rest * cells.inflation)


def pearson(cells: Cells) -> Array:
    """(y − np) / √(np(1 − p)): Mitchell's eq. 20–24."""
    return cells.pooled(cells.observed - cells.expected) / np.sqrt(np.maximum(variance(cells), 1e-300))


def _logit(cells: Cells) -> Array:
    logs = np.log(np.maximum(cells.probability, 1e-300))
    return logs[:, 0] - logs[:, 1]


def deviance_terms(cells: Cells, by_sample: bool) -> Array:
    """Each cell's part of the deviance; or, `by_sample`, the whole sample's in each of its cells."""
    if by_sample and (cells.log_phi is not None or cells.pool is not None):
        return np.repeat(_gain_of_shift(cells)[:, None], 2, axis=1)
    terms = 2 * special.kl_div(cells.pooled(cells.observed), np.maximum(cells.pooled(cells.expected), 1e-300))
    return np.maximum(np.broadcast_to(terms.sum(axis=1, keepdims=True), terms.shape) if by_sample else terms, 0)


def _gain_of_shift(cells: Cells) -> Array:
    """The saturated model adds a free number to the logits of each pool, and keeps their φ."""
    pool = np.arange(len(cells.observed)) if cells.pool is None else cells.pool
    logit, (first, second) = _logit(cells), cells.observed.T
    likelihood = BetaBinomialLikelihood(cells.observed)

    def value(eta: Array) -> Array:
        if cells.log_phi is None:
            return first * special.log_expit(eta) + second * special.log_expit(-eta)
        return likelihood(np.stack([eta, cells.log_phi]), 0).value

    def score(eta: Array) -> Array:
        if cells.log_phi is None:
            return first * special.expit(-eta) - second * special.expit(eta)
        return likelihood(np.stack([eta, cells.log_phi]), 2).first[0]

    # The score falls with the shift, so bisect, from where the pool's mean logit is zero.
    best = logit - (np.bincount(pool, logit) / np.bincount(pool))[pool]
    reach = 40.0 + np.sqrt(np.bincount(pool, best**2))
    for halving in range(1, 32):
        best = best + (reach / 2**halving * np.where(np.bincount(pool, score(best)) > 0, 1, -1))[pool]
    return np.maximum(2 * np.bincount(pool, value(best) - value(logit)), 0)


def quantile(cells: Cells, rng: np.random.Generator, by_sample: bool = False) -> Array:
    """Dunn and Smyth's randomised quantile residuals, from each cell's own distribution."""
    # Pooled tows can leave fractions of a fish, and the distributions are of whole ones.
    y = np.round(cells.observed)
    n = y.sum(axis=1, keepdims=True)
    if cells.log_phi is None and cells.pool is None:
        p = np.clip(cells.probability, 0, 1)
        below, through = (
            np.where(
                k < 0,
                0,
                np.where(k >= n, 1, special.betainc(np.maximum(n - k, 1), np.maximum(k, 0) + 1, 1 - p)),
            )
            for k in (y - 1, y)
        )
    else:
        columns = range(1 if by_sample else y.shape[1])
        below, through = np.stack([_summed_chances(cells, y, column) for column in columns], axis=2)
    uniform = rng.random((len(below), y.shape[1]))
    return special.ndtri(np.clip(below + uniform * (through - below), 1e-15, 1 - 1e-15))


def _summed_chances(cells: Cells, y: Array, column: int) -> Array:
    """The chances that a pool has fewer fish in this column than it has, and no more than it has."""
    n, caught = y.sum(axis=1), cells.pooled(y)[:, column].astype(int)
    sizes = np.minimum(n, caught if cells.pool is None else caught[cells.pool]).astype(int) + 1
    row, k = np.repeat(np.arange(len(y)), sizes), ranges(np.zeros(len(y), dtype=int), sizes)
    rest = n[row] - k
    if cells.log_phi is None:
        p = np.clip(cells.probability[row, column], 0, 1)
        ways = special.gammaln(n + 1)[row] - special.gammaln(k + 1) - special.gammaln(rest + 1)
        mass = np.exp(ways + special.xlogy(k, p) + special.xlog1py(rest, -p))
    else:
        eta = np.stack([_logit(cells) * (-1 if column else 1), cells.log_phi])
        mass = np.exp(BetaBinomialLikelihood(np.column_stack([k, rest]))(eta[:, row], 0).value)
    if cells.pool is None:
        through = np.bincount(row, mass)
        return np.array([through - mass[np.cumsum(sizes) - 1], through])
    sums = [np.ones(1)] * len(caught)
    for pool, own in zip(cells.pool, np.split(mass, np.cumsum(sizes)[:-1])):
        sums[pool] = _convolved(sums[pool], own)[: caught[pool] + 1]
    return np.array([(own[:-1].sum(), own.sum()) for own in sums]).T


def _convolved(a: Array, b: Array) -> Array:
    if len(a) * len(b) <= _LONGEST_DIRECT:
        return np.convolve(a, b)
    size = len(a) + len(b) - 1
    fast = fft.next_fast_len(size, real=True)
    return np.maximum(fft.irfft(fft.rfft(a, fast) * fft.rfft(b, fast), fast)[:size], 0)


@dataclass
class ResidualCells:
    """The cells that have a residual: with two gears the first gear's, and otherwise all that exist."""

    fit: Fitted
    cells: Cells
    bin_width: float | None

    @classmethod
    def of(cls, fit: Fitted, bin_width: float | None) -> ResidualCells:
        bin_width = None if bin_width is None else positive_number("bin_width=", bin_width)
        return cls(fit, fit.experiment.cells(fit.eta, bin_width), bin_width)

    def pick(self, by_pool: Array) -> Array:
        return by_pool[:, 0] if self.fit.experiment.is_binomial else by_pool[self.cells.pooled(self.cells.exists) > 0]

    def shared(self, by_sample: Array) -> Array:
        """For each residual, something that the samples of its pool have in common."""
        cells = self.cells
        values = np.broadcast_to(by_sample.reshape(len(by_sample), -1), cells.observed.shape)
        return self.pick(values[cells.first_of_pools])

    @property
    def dispersion(self) -> float:
        """1 for counts. For weights it is estimated, and takes their unit out."""
        if not self.fit.plan.catch.is_weighed:
            return 1.0
        cells, df = self.cells, self.fit.experiment.n_free_cells - self.fit.estimate.k_params
        squares = ((cells.observed - cells.expected) ** 2 / np.maximum(cells.expected, 1e-300))[cells.exists].sum()
        return float(squares / df) if df > 0 and squares > 0 else np.inf

    def values(self, kind: str, seed: int | None = 0) -> Array:
        seed = None if seed is None else whole_number("seed", seed, 0)
        cells, by_sample = self.cells, self.fit.experiment.is_binomial
        if kind == "pearson":
            return self.pick(pearson(cells)) / np.sqrt(self.dispersion)
        raw = cells.pooled(cells.observed - cells.expected)
        if kind == "response":
            return self.pick(raw)
        self.fit.plan.catch.require_counts(f"a {kind} residual", "Use the 'pearson' or 'response' residuals.")
        if kind == "quantile":
            return self.pick(quantile(cells, np.random.default_rng(seed), by_sample))
        return self.pick(np.sign(raw) * np.sqrt(deviance_terms(cells, by_sample)))

    @property
    def index(self) -> pd.Index:
        fit, cells, catch = self.fit, self.cells, self.fit.plan.catch
        if fit.experiment.is_binomial and cells.pool is None:
            return row_index(fit.structure)
        index = row_index(fit.structure, self.shared(cells.row)).to_frame(index=False)
        if catch.has_lengths:
            index[catch.length] = self.shared(cells.length)
        if fit.experiment.is_binomial:
            return index_of(index)
        gears = pd.Series(np.fromiter(catch.gears, dtype=object)[self.shared(cells.gear)], name="gear")
        return pd.MultiIndex.from_frame(pd.concat([index, gears], axis=1))


def residuals(fit: Fitted, kind: str, seed: int | None = 0, bin_width: float | None = None) -> pd.Series:
    check_choice("kind", kind, KINDS)
    cells = ResidualCells.of(fit, bin_width)
    return pd.Series(cells.values(kind, seed), cells.index, name=kind)
