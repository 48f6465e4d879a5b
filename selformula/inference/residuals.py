"""Residuals and goodness of fit."""

import numpy as np
from scipy import special

from selformula.arrays import Array
from selformula.data.tally import ranges
from selformula.inference.cells import Cells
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
    y, n = cells.observed, cells.total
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


def residuals(cells: Cells, kind: str, by_sample: bool, seed: int | None) -> Array:
    if kind == "pearson":
        return pearson(cells)
    if kind == "quantile":
        return quantile(cells, np.random.default_rng(seed))
    raw = cells.observed - cells.expected
    return raw if kind == "response" else np.sign(raw) * np.sqrt(deviance_terms(cells, by_sample))


def _pool(sizes: list[float], groups: list[int], least: float) -> Array:
    """Number runs of neighbours in a group, each holding `least` or more. A short last run joins the one before."""
    pools: list[int] = []
    pool, held, opened, group_opened = -1, 0.0, 0, 0
    for i, (size, group) in enumerate(zip([*sizes, 0.0], [*groups, -1])):
        new_group = i == 0 or group != groups[i - 1]
        if new_group and held < least and opened > group_opened:
            pool -= 1
            pools[opened:] = [pool] * (i - opened)
        if new_group or held >= least:
            pool, held, opened = pool + 1, 0.0, i
            group_opened = i if new_group else group_opened
        held += size
        pools.append(pool)
    return np.array(pools[:-1], dtype=int)


def chi_square_of_shares(cells: Cells, groups: Array, least: float) -> tuple[float, int]:
    """Pearson's statistic and its free cells, with neighbouring lengths of a group pooled."""
    order = np.lexsort((cells.length[:, 0], groups))
    expected, p = cells.expected[order], cells.probability[order]
    pool = _pool(np.sort(expected, axis=1)[:, -2].tolist(), groups[order].tolist(), least)
    starts = np.flatnonzero(np.diff(pool, prepend=-1))
    raw = np.add.reduceat(cells.observed[order] - expected, starts)
    weight = (cells.total * cells.inflation)[order]
    if p.shape[1] == 2:
        variance = np.add.reduceat(weight[:, 0] * p[:, 0] * p[:, 1], starts)
        return float(np.sum(raw[:, 0] ** 2 / np.maximum(variance, 1e-300))), len(starts)
    covariance = np.add.reduceat(weight[:, :, None] * p[:, :, None] * (np.eye(p.shape[1]) - p[:, None]), starts)
    statistic, free = 0.0, 0
    for sizes, residual, matrix, exists in zip(
        np.add.reduceat(expected, starts),
        raw,
        covariance,
        np.logical_or.reduceat(cells.exists[order], starts),
    ):
        # Sparse gears are pooled with the smallest of the rest, which is the cell that the others imply.
        own = np.flatnonzero(exists & (sizes >= least))
        own = own[np.argsort(sizes[own])][int(sizes[exists & (sizes < least)].sum() < least or not least) :]
        own = own if len(own) or exists.sum() < 2 else sizes.argmax(keepdims=True)
        scale = np.sqrt(np.maximum(matrix[own, own], 1e-300))
        unit = matrix[np.ix_(own, own)] / np.outer(scale, scale)
        statistic += float(residual[own] / scale @ np.linalg.lstsq(unit, residual[own] / scale)[0])
        free += len(own)
    return statistic, free


def chi_square_of_frequencies(cells: Cells, least: float) -> tuple[float, int]:
    sample, _ = np.nonzero(cells.exists)
    pool = _pool(cells.expected[cells.exists].tolist(), sample.tolist(), least)
    observed, expected = (np.bincount(pool, table[cells.exists]) for table in (cells.observed, cells.expected))
    return float(np.sum((observed - expected) ** 2 / np.maximum(expected, 1e-300))), len(observed) - len(cells.row)
