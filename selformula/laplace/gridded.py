"""The design for rows that repeat a few patterns of columns, as hauls repeat the same lengths.

Sums over rows are then one matrix product of a groups × patterns grid, which is far faster than a batch of small ones.
"""

import itertools
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.laplace.design import CrossProducts, flatten
from selformula.laplace.problem import Predictor, Problem

# Past any of these, tiles are faster.
_CELLS_PER_ROW, _TABLE_ENTRIES, _PREDICTORS = 8, 2_000_000, 3


def suits_grid(problem: Problem) -> bool:
    n_patterns = problem.predictors[0].shared.shape[1]
    grouped = sum(len(p.grouped) for p in problem.predictors)
    entries = n_patterns * grouped * (grouped + sum(len(p.shared) for p in problem.predictors))
    is_dense = problem.n_groups * n_patterns <= _CELLS_PER_ROW * len(problem.group)
    return is_dense and entries <= _TABLE_ENTRIES and len(problem.predictors) <= _PREDICTORS


def _span(index: Array) -> Any:
    """A slice where that will do, since indexing by one copies nothing."""
    steady = len(index) and (np.diff(index) == 1).all()
    return slice(int(index[0]), int(index[-1]) + 1) if steady else index


def _products(left: Array, right: Array) -> Array:
    """Of shape (patterns, left's columns × right's)."""
    return (left.T[:, :, None] * right.T[:, None]).reshape(left.shape[1], -1)


class GriddedDesign:
    def __init__(self, problem: Problem) -> None:
        self.q, self.r = problem.block.size, problem.border.size
        predictors, self.pattern = problem.predictors, problem.pattern
        self.shape = problem.n_groups, predictors[0].shared.shape[1]
        self.cell = problem.group * self.shape[1] + problem.pattern
        self.offset, self.random = np.stack([p.offset for p in predictors]), problem.random_predictors
        self.n_shared = self.r + problem.n_fixed
        self.shared, self.shared_at = [p.shared for p in predictors], [p.shared_index for p in predictors]
        # Every predictor's columns in the places of the coefficients, with zeros for those that it lacks.
        self.all_shared = np.zeros((len(predictors), self.n_shared, self.shape[1]))
        self.grouped = {k: np.zeros((self.q, self.shape[1])) for k, p in enumerate(predictors) if len(p.grouped)}
        for k, predictor in enumerate(predictors):
            self.all_shared[k, predictor.shared_index] = predictor.shared
            if k in self.grouped:
                self.grouped[k][predictor.grouped_index] = predictor.grouped
        self.own_at = {k: _span(predictors[k].grouped_index) for k in self.grouped}
        self.ones = np.ones(problem.n_groups)
        self.own, self.mixed, self.bordering = {}, {}, {}
        for k, other in itertools.product(self.grouped, range(len(predictors))):
            columns = predictors[k].grouped
            if other in self.grouped:
                self.own[k, other] = _products(columns, self.grouped[other])
            # A sole predictor has every coefficient, so its products can be in their order.
            self.mixed[k, other] = _products(
                columns, predictors[other].shared if len(predictors) > 1 else self.all_shared[0]
            )
            self.bordering[k, other] = _products(columns * (2 if k == other else 1), self.all_shared[other, : self.r])
        self.gathering = self._gathering(predictors) if len(predictors) > 1 else None

    def _gathering(self, predictors: list[Predictor]) -> Array | None:
        """Where each entry of a group's mixed products is among those of all pairs of predictors, side by side.

        None unless each is there just once. Picking them out is then far faster than adding each pair's in place.
        """
        cells = [
            (predictors[k].grouped_index[:, None] * self.n_shared + self.shared_at[other]).ravel()
            for k, other in self.mixed
        ]
        together = np.concatenate(cells) if cells else np.empty(0)
        order = np.argsort(together)
        return order if cells and np.array_equal(together[order], np.arange(self.q * self.n_shared)) else None

    def _grid(self, by_row: Array) -> Array:
        return np.bincount(self.cell, by_row, self.shape[0] * self.shape[1]).reshape(self.shape)

    def _by_pattern(self, by_row: Array) -> Array:
        return np.bincount(self.pattern, by_row, self.shape[1])

    def eta(self, grouped: Array, shared: Array) -> Array:
        eta = (shared @ self.all_shared).take(self.pattern, axis=1) + self.offset
        for k, columns in self.grouped.items():
            eta[k] += (grouped @ columns).take(self.cell)
        return eta

    def project(self, by_row: Array) -> tuple[Array, Array]:
        grouped, shared = np.zeros((self.shape[0], self.q)), np.zeros(self.n_shared)
        for k, values in enumerate(by_row):
            if k in self.grouped:
                grid = self._grid(values)
                grouped += grid @ self.grouped[k].T
            shared += self.all_shared[k] @ (self.ones @ grid if k in self.grouped else self._by_pattern(values))
        return grouped, shared

    def cross_products(self, second: Array) -> CrossProducts:
        n_groups = self.shape[0]
        if len(second) == 1 and self.grouped:
            weights = -second[0, 0]
            grid, columns = self._grid(weights), self.all_shared[0]
            return CrossProducts(
                (grid @ self.own[0, 0]).reshape(n_groups, self.q, self.q),
                (grid @ self.mixed[0, 0]).reshape(n_groups, self.q, self.n_shared),
                (columns * (self.ones @ grid)) @ columns.T,
            )
        own, shared, grids = np.zeros((n_groups, self.q, self.q)), np.zeros((self.n_shared, self.n_shared)), {}
        for k, other in itertools.combinations_with_replacement(range(len(second)), 2):
            if k in self.grouped or other in self.grouped:
                grids[k, other] = grids[other, k] = self._grid(-second[k, other])
                by_pattern = self.ones @ grids[k, other]
            else:
                by_pattern = -self._by_pattern(second[k, other])
            product = (self.shared[k] * by_pattern) @ self.all_shared[other].T
            shared[self.shared_at[k]] += product
            if k != other:
                shared[:, self.shared_at[k]] += product.T
        for pair, table in self.own.items():
            own[:, self.own_at[pair[0]]] += (grids[pair] @ table).reshape(n_groups, -1, self.q)
        return CrossProducts(own, self._mixed_products(grids), shared)

    def _mixed_products(self, grids: dict[tuple[int, int], Array]) -> Array:
        shape = self.shape[0], self.q, self.n_shared
        if self.gathering is not None:
            together, start = np.empty((shape[0], len(self.gathering))), 0
            for pair, table in self.mixed.items():
                np.matmul(grids[pair], table, out=together[:, start : start + table.shape[1]])
                start += table.shape[1]
            return together.take(self.gathering, axis=1, mode="clip").reshape(shape)
        mixed = np.zeros(shape)
        for (k, other), table in self.mixed.items():
            if len(columns := self.shared_at[other]):
                part = (grids[k, other] @ table).reshape(shape[0], -1, len(columns))
                _add(mixed, self.own_at[k], _span(columns), part)
        return mixed

    def leverage_gradient(self, third: Array, local: Array, drag: Array, border: Array) -> Array:
        across = (flatten(drag) @ -border).reshape(drag.shape)
        return self.leverage_of(third, local - across @ drag.mT, across, border)

    def leverage_of(self, third: Array, within: Array, across: Array, border: Array) -> Array:
        """As `leverage_gradient`, from the covariances of a group's effects with each other and with the border's."""
        n_groups, in_border = self.shape[0], self.all_shared[:, : self.r]
        gradient = np.zeros(third.shape[2:])
        for k, other in itertools.combinations_with_replacement(self.random, 2):
            covariance = np.einsum("ij,ij->j", border @ in_border[k], in_border[other])
            terms = []
            if (k, other) in self.own:
                terms.append(within[:, self.own_at[k]].reshape(n_groups, -1) @ self.own[k, other].T)
            for left, right in dict.fromkeys([(k, other), (other, k)]) if self.r else ():
                if left in self.grouped:
                    table = self.bordering[left, right].T
                    terms.append(across[:, self.own_at[left]].reshape(n_groups, -1) @ table)
            by_row = sum(terms, covariance).take(self.cell if terms else self.pattern)
            gradient -= third[k, other] * (by_row / 2 if k == other else by_row)
        return gradient


def _add(total: Array, rows: Any, columns: Any, part: Array) -> None:
    both_listed = not isinstance(rows, slice) and not isinstance(columns, slice)
    total[:, rows[:, None] if both_listed else rows, columns] += part
