"""Pearson's statistic, with sparse cells pooled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from selformula.arrays import Array
from selformula.experiments.cells import Cells


@dataclass
class ChiSquare:
    """The statistic is the sum of squares of `contrasts` times the raw residuals of the cells that exist."""

    contrasts: sparse.csr_array
    # Its expectation, were nothing estimated.
    free: int
    # For each pool, the fish expected in the smallest class that it compares.
    smallest: Array

    def statistic(self, cells: Cells) -> float:
        return float(np.sum((self.contrasts @ (cells.observed - cells.expected)[cells.exists]) ** 2))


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


def chi_square_of_shares(cells: Cells, groups: Array, least: float) -> ChiSquare:
    """Neighbouring lengths of a group are pooled."""
    order = np.lexsort((cells.length[:, 0], groups))
    expected, p = cells.expected[order], cells.probability[order]
    pool = _pool(np.sort(expected, axis=1)[:, -2].tolist(), groups[order].tolist(), least)
    starts = np.flatnonzero(np.diff(pool, prepend=-1))
    sizes, weight, width = np.add.reduceat(expected, starts), (cells.total * cells.inflation)[order], p.shape[1]
    if width == 2:
        variance = np.add.reduceat(weight[:, 0] * p[:, 0] * p[:, 1], starts)
        own = np.tile([True, False], (len(starts), 1))
        whitening = np.diag([1.0, 0.0]) / np.sqrt(np.maximum(variance, 1e-300))[:, None, None]
    else:
        own = _gears_apart(sizes, np.logical_or.reduceat(cells.exists[order], starts), least)
        covariance = np.add.reduceat(weight[:, :, None] * p[:, :, None] * (np.eye(width) - p[:, None]), starts)
        whitening = _whitening(covariance, own)
    sample, gear = np.nonzero(cells.exists)
    pooled = pool[np.argsort(order)][sample] * width + gear
    summing = sparse.csr_array((np.ones(len(gear)), (pooled, np.arange(len(gear)))), (own.size, len(gear)))
    blocks = sparse.bsr_array((whitening, np.arange(len(own)), np.arange(len(own) + 1))).tocsr()
    blocks.eliminate_zeros()
    contrasts = blocks[np.flatnonzero(np.diff(blocks.indptr))] @ summing
    return ChiSquare(contrasts, int(own.sum()), np.sort(sizes, axis=1)[:, -2])


def _gears_apart(sizes: Array, exists: Array, least: float) -> Array:
    """Sparse gears are pooled with the smallest of the rest, which is the cell that the others imply."""
    own, pools = exists & (sizes >= least), np.arange(len(sizes))
    joins = ((sizes * (exists & ~own)).sum(axis=1) < least) | (least == 0)
    own[pools[joins], np.where(own, sizes, np.inf).argmin(axis=1)[joins]] = False
    lacks = ~own.any(axis=1) & (exists.sum(axis=1) > 1)
    own[pools[lacks], sizes.argmax(axis=1)[lacks]] = True
    return own


def _whitening(covariance: Array, own: Array) -> Array:
    """For each pool, rows that turn the residuals of its `own` gears into uncorrelated ones of unit variance."""
    scale = own / np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2), 1e-300))
    values, vectors = np.linalg.eigh(covariance * scale[:, :, None] * scale[:, None])
    inverse_root = (values > 1e-14) / np.sqrt(np.maximum(values, 1e-14))
    return inverse_root[:, :, None] * vectors.mT * scale[:, None]


def chi_square_of_frequencies(cells: Cells, least: float) -> ChiSquare:
    sample, _ = np.nonzero(cells.exists)
    pool = _pool(cells.expected[cells.exists].tolist(), sample.tolist(), least)
    expected = np.bincount(pool, cells.expected[cells.exists])
    contrasts = sparse.csr_array((1 / np.sqrt(np.maximum(expected, 1e-300))[pool], (pool, np.arange(len(pool)))))
    return ChiSquare(contrasts, len(expected) - len(cells.row), expected)
