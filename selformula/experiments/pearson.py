"""Pearson's statistic, with sparse cells pooled."""

from __future__ import annotations

import numpy as np

from selformula.arrays import Array
from selformula.experiments.cells import Cells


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
