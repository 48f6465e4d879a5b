"""Finds the columns that the others already span."""

from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array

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


@dataclass
class RowSpace:
    """What some rows of a design span. A linear combination of the coefficients is estimable if it lies there."""

    aliasing: Aliasing
    # A row for each aliased column: a combination of the columns that is zero in all those rows.
    null: Array
    sizes: Array

    @classmethod
    def of(cls, columns: Array) -> "RowSpace":
        root = triangular_root(columns)
        aliasing, sizes = find_aliasing(root), np.linalg.norm(root, axis=0)
        null = np.zeros((len(aliasing.causes), len(root)))
        for row, (column, causes) in zip(null, aliasing.causes.items()):
            row[column] = 1.0
            if causes:
                row[causes] = -np.linalg.lstsq(root[:, causes] / sizes[causes], root[:, column])[0] / sizes[causes]
        return cls(aliasing, null, sizes)

    def lacks(self, columns: Array) -> Array:
        """For each of some new rows, given as (columns, rows), whether it lies outside."""
        rounding = 100 * _TOLERANCE * np.abs(self.null) @ (np.abs(columns) + self.sizes[:, None])
        return (np.abs(self.null @ columns) > rounding).any(axis=0)
