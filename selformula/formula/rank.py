"""Finds the columns that the others already span."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from selformula.arrays import Array
from selformula.sparse_columns import SparseColumns, condensed, in_pieces, stacked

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
        found = root[:0]
        for piece in in_pieces(condensed(columns) if isinstance(columns, SparseColumns) else columns):
            found = np.asarray(np.linalg.qr(np.vstack([found, piece.T]) if len(found) else piece.T, mode="r"))
        found = found / np.sqrt(columns.shape[1])
        root[: len(found)] = found * np.where(found.diagonal() < 0, -1, 1)[:, None]
    return root


def least_squares(columns: Array, target: Array) -> Array:
    """The smallest coefficients that bring these (columns, rows) closest to the target."""
    if not isinstance(columns, SparseColumns):
        return np.linalg.lstsq(columns.T, target)[0]
    root = triangular_root(stacked([columns, target[None]]))
    return np.linalg.lstsq(root[:, :-1], root[:, -1], np.finfo(float).eps * max(columns.shape))[0]


def find_aliasing(root: Array, sizes: Array | None = None) -> Aliasing:
    """Earlier columns are preferred. `sizes` are the columns' norms, if they have been centred since."""
    sizes = np.linalg.norm(root, axis=0) if sizes is None else sizes
    kept = np.abs(root.diagonal()) > _TOLERANCE * sizes
    if kept.all():
        return Aliasing(kept, {})
    causes = {}
    # An orthonormal basis of the kept columns, a row each, and their coordinates in it.
    basis, triangle, rank = np.zeros(root.shape), np.zeros(root.shape), 0
    for j, column in enumerate(root.T):
        known = basis[:rank, : j + 1]
        along = known @ column[: j + 1]
        rest = column[: j + 1] - along @ known
        rest -= (known @ rest) @ known
        size = np.linalg.norm(rest)
        kept[j] = size > _TOLERANCE * sizes[j]
        if kept[j]:
            basis[rank, : j + 1], triangle[: rank + 1, rank] = rest / size, np.append(along, size)
            rank += 1
        else:
            earlier = np.flatnonzero(kept[:j])
            weights = solve_triangular(triangle[:rank, :rank], along) * sizes[earlier] if along.any() else along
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
        if not len(self.null):
            return np.zeros(columns.shape[1], dtype=bool)
        used = self.null.any(axis=0)
        null, lacking = self.null[:, used], []
        for piece in in_pieces(columns[used]):
            rounding = 100 * _TOLERANCE * np.abs(null) @ (np.abs(piece) + self.sizes[used, None])
            lacking.append((np.abs(null @ piece) > rounding).any(axis=0))
        return np.concatenate(lacking)
