"""Residuals, conditional on the fitted random effects."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from selformula.arguments import positive_number, whole_number
from selformula.arrays import Array, ranges
from selformula.assembly.fitted import Fitted
from selformula.errors import (
    check_choice,
)
from selformula.experiments.cells import Cells
from selformula.inference.points import row_index
from selformula.likelihoods.betabinomial import BetaBinomialLikelihood

KINDS = ("pearson", "deviance", "quantile", "response")


def pearson(cells: Cells) -> Array:
    """(y − np) / √(np(1 − p)): Mitchell's eq. 20–24, and with φ the beta-binomial's variance."""
    rest = cells.probability[:, ::-1] if cells.observed.shape[1] == 2 else 1 - cells.probability
    variance = cells.expected * rest * cells.inflation
    return (cells.observed - cells.expected) / np.sqrt(np.maximum(variance, 1e-300))


def _logit(cells: Cells) -> Array:
    logs = np.log(np.maximum(cells.probability, 1e-300))
    return logs[:, 0] - logs[:, 1]


def deviance_terms(cells: Cells, by_sample: bool) -> Array:
    """Each cell's part of the deviance; or, `by_sample`, the whole sample's in each of its cells."""
    if cells.log_phi is None:
        terms = 2 * special.kl_div(cells.observed, np.maximum(cells.expected, 1e-300))
        return np.maximum(np.broadcast_to(terms.sum(axis=1, keepdims=True), terms.shape) if by_sample else terms, 0)
    # The saturated model frees each row's share and keeps its φ. Its score falls with the logit, so bisect.
    likelihood = BetaBinomialLikelihood(cells.observed)
    best = np.zeros(len(cells.observed))
    for step in 40.0 / 2 ** np.arange(1, 32):
        best += step * np.where(likelihood(np.stack([best, cells.log_phi]), 2).first[0] > 0, 1, -1)
    saturated, fitted = (likelihood(np.stack([logit, cells.log_phi]), 0).value for logit in (best, _logit(cells)))
    return np.repeat(np.maximum(2 * (saturated - fitted), 0)[:, None], 2, axis=1)


def quantile(cells: Cells, rng: np.random.Generator) -> Array:
    """Dunn and Smyth's randomised quantile residuals, from each cell's own distribution."""
    # Pooled tows can leave fractions of a fish, and the distributions are of whole ones.
    y = np.round(cells.observed)
    n = y.sum(axis=1, keepdims=True)
    if cells.log_phi is None:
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
        sizes = y[:, 0].astype(int) + 1
        row, k = np.repeat(np.arange(len(y)), sizes), ranges(np.zeros(len(y), dtype=int), sizes)
        outcomes = BetaBinomialLikelihood(np.column_stack([k, n[row, 0] - k]))
        mass = np.exp(outcomes(np.stack([_logit(cells), cells.log_phi])[:, row], 0).value)
        through = np.bincount(row, mass)[:, None] * np.ones(2)
        below = through - mass[np.cumsum(sizes) - 1, None]
    return special.ndtri(np.clip(below + rng.random(y.shape) * (through - below), 1e-15, 1 - 1e-15))


def _of_kind(cells: Cells, kind: str, by_sample: bool, seed: int | None) -> Array:
    if kind == "pearson":
        return pearson(cells)
    if kind == "quantile":
        return quantile(cells, np.random.default_rng(seed))
    raw = cells.observed - cells.expected
    return raw if kind == "response" else np.sign(raw) * np.sqrt(deviance_terms(cells, by_sample))


def residuals(fit: Fitted, kind: str, seed: int | None = 0, bin_width: float | None = None) -> pd.Series:
    check_choice("kind", kind, KINDS)
    seed = None if seed is None else whole_number("seed", seed, 0)
    bin_width = None if bin_width is None else positive_number("bin_width=", bin_width)
    structure, by_sample = fit.structure, fit.experiment.is_binomial
    cells = fit.experiment.cells(fit.eta, bin_width)
    if kind in ("deviance", "quantile"):
        fit.plan.catch.require_counts(f"a {kind} residual", "Use the 'pearson' or 'response' residuals.")
    values = _of_kind(cells, kind, by_sample, seed)
    if kind == "pearson" and fit.plan.catch.is_weighed:
        # Over the root of the dispersion, which takes the unit of weight out.
        df = fit.experiment.n_free_cells - fit.estimate.k_params
        squares = ((cells.observed - cells.expected) ** 2 / np.maximum(cells.expected, 1e-300))[cells.exists].sum()
        values = values * np.sqrt(df / squares) if df > 0 and squares > 0 else values * 0
    if by_sample:
        return pd.Series(values[:, 0], row_index(structure), name=kind)
    index = row_index(structure, cells.row[np.nonzero(cells.exists)[0]]).to_frame(index=False)
    if fit.plan.catch.has_lengths:
        index[fit.plan.catch.length] = cells.length[cells.exists]
    gears = pd.Series(np.fromiter(fit.plan.catch.gears, dtype=object)[cells.gear[cells.exists]], name="gear")
    return pd.Series(values[cells.exists], pd.MultiIndex.from_frame(pd.concat([index, gears], axis=1)), name=kind)
