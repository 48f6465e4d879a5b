"""Finds the fixed columns that the others already span."""

from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.assembly.structure import Structure

_TOLERANCE = 1e-9


@dataclass
class Aliasing:
    kept: Array
    # For each column that is not kept, the kept ones that make it up.
    causes: dict[int, list[int]]


def triangular_root(columns: Array) -> Array:
    """R with R′R the mean cross-product of these (columns, rows)."""
    if len(columns) == 1:
        return np.sqrt(columns @ columns.T / columns.shape[1])
    root = np.zeros((len(columns), len(columns)))
    if len(columns):
        found = np.linalg.qr(columns.T, mode="r") / np.sqrt(columns.shape[1])
        root[: len(found)] = found * np.where(found.diagonal() < 0, -1, 1)[:, None]
    return root


def find_aliasing(root: Array, sizes: Array | None = None) -> Aliasing:
    """Earlier columns are preferred. `sizes` are the columns' norms, if they have been centred since."""
    sizes = np.linalg.norm(root, axis=0) if sizes is None else sizes
    kept = np.abs(root.diagonal()) > _TOLERANCE * sizes
    if kept.all():
        return Aliasing(kept, {})
    causes = {}
    basis = np.zeros((len(root), 0))
    for j, column in enumerate(root.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        kept[j] = np.linalg.norm(rest) > _TOLERANCE * sizes[j]
        if kept[j]:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
        else:
            earlier = np.flatnonzero(kept[:j])
            weights = np.linalg.lstsq(root[:, earlier] / sizes[earlier], column)[0]
            causes[j] = earlier[np.abs(weights) > 1e-6 * sizes[j]].tolist()
    return Aliasing(kept, causes)


def intensity_columns(structure: Structure) -> dict[int, Array]:
    """For each part of p, the columns to keep. Only differences between the gears of a row count."""
    parts = structure.plan.parts_named("p")
    if not parts:
        return {}
    fished = structure.experiment.fished
    by_part = []
    for matrix in (structure.matrices[i] for i in parts):
        values = matrix.blocks[0].values
        table = np.zeros((len(values), *fished.shape))
        for gear in matrix.part.gears:
            table[:, :, gear] = structure.spread(matrix, gear, values) * fished[:, gear]
        by_part.append(table)
    table = np.concatenate(by_part)
    centred = table - table.sum(axis=2, keepdims=True) / fished.sum(axis=1)[:, None]
    sizes = np.sqrt((table[:, fished] ** 2).mean(axis=1))
    kept = find_aliasing(triangular_root(centred[:, fished]), sizes).kept
    return dict(zip(parts, np.split(kept, np.cumsum([len(table) for table in by_part])[:-1])))
