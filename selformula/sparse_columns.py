"""Columns of which a row uses few, as a factor of many levels gives. They are held without their zeros."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse
from scipy.linalg import block_diag

from selformula import limits
from selformula.arrays import Array
from selformula.errors import FormulaError

# Plain arrays are faster below this many cells, or with fewer columns than this for each that a row uses.
_LEAST_CELLS, _LEAST_COLUMNS_PER_SLOT = 500_000, 5
_PIECE_CELLS = 4_000_000


def is_worth_sparse(n_columns: int, n_slots: int, n_rows: int) -> bool:
    return n_columns * n_rows >= _LEAST_CELLS and n_columns >= _LEAST_COLUMNS_PER_SLOT * n_slots


@dataclass(eq=False, repr=False)
class SparseColumns(NDArrayOperatorsMixin):
    """Stands in for an array of shape (columns, rows), which is `mixing` times some raw columns.

    Each row has a few slots. Slot s of row i adds `values[s, i]` to the raw column `places[s, cell[i]]`.
    Products, selections and weights by row keep this form. Anything else is done on the whole array, if that fits.
    """

    values: Array  # (slots, rows)
    # Rows with the same levels of all factors share a cell.
    cell: Array
    places: Array  # (slots, cells)
    n_raw: int
    mixing: Array | None = None
    is_transposed: bool = False

    @classmethod
    def of(cls, columns: Array | SparseColumns) -> SparseColumns:
        if isinstance(columns, SparseColumns):
            return columns
        return cls(columns, np.zeros(columns.shape[1], dtype=np.intp), np.arange(len(columns))[:, None], len(columns))

    @classmethod
    def by_level(cls, values: Array, codes: Array, n_levels: int) -> SparseColumns:
        """A copy of the columns for each level in turn, which is zero in the other levels' rows."""
        width = len(values)
        return cls(values, codes, np.arange(n_levels) * width + np.arange(width)[:, None], n_levels * width)

    def as_array(self) -> Array:
        """Itself, for code that need not know the difference."""
        return cast(Array, self)

    @property
    def shape(self) -> tuple[int, int]:
        n_columns, n_rows = self.n_raw if self.mixing is None else len(self.mixing), len(self.cell)
        return (n_rows, n_columns) if self.is_transposed else (n_columns, n_rows)

    @property
    def ndim(self) -> int:
        return 2

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def T(self) -> SparseColumns:
        return replace(self, is_transposed=not self.is_transposed)

    @property
    def raw(self) -> sparse.csc_array:
        starts = np.arange(len(self.cell) + 1) * len(self.values)
        entries = self.values.T.ravel(), self.places.T[self.cell].ravel(), starts
        return sparse.csc_array(entries, (self.n_raw, len(self.cell)))

    @cached_property
    def is_steady(self) -> Array:
        """For each slot, whether it is the same column in all rows."""
        return np.asarray((self.places == self.places[:, :1]).all(axis=1))

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return iter(np.asarray(self))

    def __repr__(self) -> str:
        return f"<sparse columns of shape {self.shape}; numpy.asarray writes them out>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if self.size > limits.DESIGN_CELLS:
            n_columns, n_rows = self.T.shape if self.is_transposed else self.shape
            raise FormulaError(
                f"this needs all {n_columns:,} columns of the design on {n_rows:,} rows at once, past the limit of "
                f"{limits.DESIGN_CELLS:,} cells. Use fewer rows, as wider classes of length give, or fewer levels."
            )
        whole = self.raw.toarray() if self.mixing is None else (self.raw.T @ self.mixing.T).T
        return np.asarray(whole.T if self.is_transposed else whole, dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return self.values.dtype if name == "dtype" else getattr(np.asarray(self), name)

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key, slice(None))
        keys = tuple(slice(None) if own is Ellipsis else own for own in keys)
        indices = [np.asarray(own) for own in keys if not isinstance(own, slice)]
        if (
            len(keys) != 2
            or sum(own.ndim for own in indices) > 1
            or any(own.dtype.kind not in "biu" for own in indices)
        ):
            return np.asarray(self)[key]
        listed = [own if isinstance(own, slice) else np.atleast_1d(own) for own in keys]
        columns, rows = reversed(listed) if self.is_transposed else listed
        chosen = replace(self, values=self.values[:, rows], cell=self.cell[rows])._only(columns)
        single = tuple(slice(None) if isinstance(own, slice) or np.ndim(own) else 0 for own in keys)
        return np.asarray(chosen)[single] if 0 in single else chosen

    def take(self, indices: Array, axis: int) -> Any:
        return self[indices] if axis % 2 == 0 else self[:, indices]

    def _only(self, columns: Array | slice) -> SparseColumns:
        if isinstance(columns, slice) and columns == slice(None):
            return self
        if self.mixing is None:
            used, order = np.unique(np.arange(self.n_raw)[columns], return_inverse=True)
            mixing = None if np.array_equal(order, np.arange(len(used))) else np.eye(len(used))[order]
        else:
            used = np.flatnonzero(self.mixing[columns].any(axis=0))
            mixing = self.mixing[columns][:, used]
            if len(mixing) == len(used) and np.array_equal(mixing, np.eye(len(used))):
                mixing = None
        place = np.full(self.n_raw, -1)
        place[used] = np.arange(len(used))
        places = place[self.places]
        slots = (places >= 0).any(axis=1)
        places, values = places[slots], self.values[slots]
        values *= (places >= 0)[:, self.cell]
        places = np.where(places >= 0, places, places.max(axis=1, keepdims=True, initial=0))
        return replace(self, values=values, places=places, n_raw=len(used), mixing=mixing)

    def sum(self, axis: int | None = None) -> Any:
        if axis is None:
            return self.sum(axis=0).sum()
        return np.ones(self.shape[0]) @ self if axis % 2 == 0 else self @ np.ones(self.shape[1])

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options and ufunc is np.matmul:
            product = _product(*inputs)
            if product is not None:
                return product
        if method == "__call__" and not options and ufunc is np.multiply:
            weights = inputs[inputs[0] is self]
            by_row = (len(self.cell), 1) if self.is_transposed else (len(self.cell),)
            if not isinstance(weights, SparseColumns) and np.shape(weights) in ((), by_row):
                return replace(self, values=self.values * np.ravel(weights))
        if any(isinstance(own, SparseColumns) for own in options.get("out", ())):
            return NotImplemented
        return getattr(ufunc, method)(*(whole(own) for own in inputs), **options)

    def _summed(self, by_row: Any) -> Array:
        """The columns times vectors over the rows."""
        sums = self.raw @ by_row
        sums = sums.toarray() if sparse.issparse(sums) else sums
        return np.asarray(sums if self.mixing is None else self.mixing @ sums)

    def _combined(self, by_column: Array) -> Array:
        """The columns' transpose times vectors of coefficients."""
        return np.asarray(self.raw.T @ (by_column if self.mixing is None else self.mixing.T @ by_column))


def _product(left: Any, right: Any) -> Any:
    """None where the whole array is needed."""
    if isinstance(left, SparseColumns) and isinstance(right, SparseColumns):
        if left.is_transposed or not right.is_transposed:
            return None
        products = left._summed(right.raw.T)
        return products if right.mixing is None else products @ right.mixing.T
    if not all(isinstance(own, SparseColumns | np.ndarray) and 0 < own.ndim < 3 for own in (left, right)):
        return None
    if isinstance(left, SparseColumns):
        return left._combined(right) if left.is_transposed else left._summed(right)
    if right.is_transposed:
        return right._summed(left.T).T
    if left.ndim == 2 and left.shape[1] == len(right) and is_worth_sparse(len(left), *right.values.shape):
        return replace(right, mixing=left if right.mixing is None else left @ right.mixing)
    return right._combined(left.T).T


def joint_cells(*codes: Array) -> tuple[Array, Array]:
    """A code for each combination that occurs, and a row of each."""
    cell = np.zeros(len(codes[0]), dtype=np.intp)
    for own in codes:
        cell = cell * (int(own.max(initial=0)) + 1) + own
        if cell.max(initial=0) < 20 * len(cell):
            cell = (np.cumsum(np.bincount(cell) > 0) - 1)[cell]
        else:
            cell = np.unique(cell, return_inverse=True)[1]
    some_row = np.empty(cell.max(initial=-1) + 1, dtype=np.intp)
    some_row[cell] = np.arange(len(cell))
    return cell, some_row


def whole(columns: Any) -> Any:
    return np.asarray(columns) if isinstance(columns, SparseColumns) else columns


def stored_cells(columns: Array) -> int:
    return columns.values.size if isinstance(columns, SparseColumns) else columns.size


def stacked(pieces: Sequence[Array]) -> Array:
    """The columns of each piece in turn."""
    if not any(isinstance(piece, SparseColumns) for piece in pieces):
        return np.concatenate(pieces)
    own = [SparseColumns.of(piece) for piece in pieces]
    starts, mixing = np.cumsum([0, *(piece.n_raw for piece in own)]), None
    if any(piece.mixing is not None for piece in own):
        mixing = block_diag(*(np.eye(piece.n_raw) if piece.mixing is None else piece.mixing for piece in own))
    joined = added([replace(piece, places=piece.places + start, mixing=None) for piece, start in zip(own, starts)])
    return replace(joined, n_raw=int(starts[-1]), mixing=mixing).as_array()


def added(pieces: Sequence[SparseColumns]) -> SparseColumns:
    """The sum of pieces that have the same raw columns and mixing."""
    cell, first = joint_cells(pieces[0].cell, *(piece.cell for piece in pieces[1:] if piece.places.shape[1] > 1))
    places = np.concatenate([piece.places[:, piece.cell[first]] for piece in pieces])
    return replace(pieces[0], values=np.concatenate([piece.values for piece in pieces]), cell=cell, places=places)


def crossed(factors: Sequence[SparseColumns]) -> SparseColumns:
    """Every product of one column from each, the first varying fastest."""
    result = factors[0]
    for factor in factors[1:]:
        cell, first = joint_cells(result.cell, factor.cell)
        places = factor.places[:, None, factor.cell[first]] * result.n_raw + result.places[:, result.cell[first]]
        values = factor.values[:, None] * result.values
        n_slots = len(factor.values) * len(result.values)
        result = SparseColumns(
            values.reshape(n_slots, len(cell)), cell, places.reshape(n_slots, len(first)), result.n_raw * factor.n_raw
        )
    return result


def in_pieces(columns: Array) -> Iterator[Array]:
    """As plain arrays, some rows at a time."""
    step = max(_PIECE_CELLS // max(len(columns), 1), 2 * len(columns))
    for start in range(0, max(columns.shape[1], 1), step):
        yield whole(columns[:, start : start + step])


def sums_of_squares(table: Array) -> Array:
    """Along the last axis."""
    if not isinstance(table, SparseColumns):
        return np.asarray((table**2).sum(axis=-1))
    if table.is_transposed:
        return np.concatenate([np.einsum("ij,ij->j", piece, piece) for piece in in_pieces(table.T.as_array())])
    if table.mixing is not None:
        return np.asarray((table @ table.T).diagonal())
    raw = table.raw
    return np.asarray(raw.multiply(raw).sum(axis=1))


def condensed(columns: SparseColumns) -> Array:
    """Fewer rows with the same cross-products: each cell's are replaced by their R, from modified Gram-Schmidt."""
    (n_slots, n_rows), n_cells, cell = columns.values.shape, columns.places.shape[1], columns.cell
    if n_cells * n_slots >= n_rows:
        return columns.as_array()
    rest, roots = columns.values.copy(), np.zeros((n_slots, n_slots, n_cells))
    for j in range(n_slots):
        roots[j, j] = np.sqrt(np.bincount(cell, rest[j] ** 2, n_cells))
        direction = rest[j] / np.where(roots[j, j] > 0, roots[j, j], 1.0)[cell]
        for k in range(j + 1, n_slots):
            roots[k, j] = np.bincount(cell, direction * rest[k], n_cells)
            rest[k] -= direction * roots[k, j, cell]
    values = roots.reshape(n_slots, n_slots * n_cells)
    used = np.flatnonzero(values.any(axis=0))
    return replace(columns, values=values[:, used], cell=used % n_cells).as_array()


def distinct_cases(columns: Array) -> Array:
    """The distinct rows of the design, sorted, of shape (those, columns)."""
    if isinstance(columns, SparseColumns):
        columns = whole(columns[:, np.unique(np.vstack([columns.cell, columns.values]), axis=1, return_index=True)[1]])
    return np.unique(columns.T, axis=0)


def is_same_in(columns: Array, others: Array) -> Array:
    """For each column, whether every row has the value of the row that `others` pairs it with."""
    if not isinstance(columns, SparseColumns) or columns.mixing is not None:
        return np.asarray((columns == columns.take(others, axis=1)).all(axis=1))
    raw = columns.raw
    return np.asarray(abs(raw - raw[:, others]).sum(axis=1) == 0)
