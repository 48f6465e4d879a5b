"""The design for rows that repeat a few patterns of columns, as hauls repeat the same lengths.

Sums over rows are then one matrix product of a groups × patterns grid, which is far faster than a batch of small ones.
"""

import itertools
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.laplace.design import CrossProducts, flatten
from selformula.laplace.problem import Problem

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
        self.own, self.mixed, self.bordering = {}, {}, {}
        for k, other in itertools.product(self.grouped, range(len(predictors))):
            columns = predictors[k].grouped
            if other in self.grouped:
                self.own[k, other] = _products(columns, self.grouped[other])
            # A sole predictor has every coefficient, so its products can be in their order.
            self.mixed[k, other] = _products(
                columns, predictors[other].shared if len(predictors) > 1 else self.all_shared[0]
            )
            self.bordering[k, other] = _products(columns, self.all_shared[other, : self.r])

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
            shared += self.all_shared[k] @ self._by_pattern(values)
            if k in self.grouped:
                grouped += self._grid(values) @ self.grouped[k].T
        return grouped, shared

    def cross_products(self, second: Array) -> CrossProducts:
        n_groups = self.shape[0]
        if len(second) == 1 and self.grouped:
            weights = -second[0, 0]
            grid, columns = self._grid(weights), self.all_shared[0]
            return CrossProducts(
                (grid @ self.own[0, 0]).reshape(n_groups, self.q, self.q),
                (grid @ self.mixed[0, 0]).reshape(n_groups, self.q, self.n_shared),
                (columns * self._by_pattern(weights)) @ columns.T,
            )
        own, mixed = np.zeros((n_groups, self.q, self.q)), np.zeros((n_groups, self.q, self.n_shared))
        shared = np.zeros((self.n_shared, self.n_shared))
        for k, other in itertools.combinations_with_replacement(range(len(second)), 2):
            weights = -second[k, other]
            product = (self.shared[k] * self._by_pattern(weights)) @ self.all_shared[other].T
            shared[self.shared_at[k]] += product
            if k != other:
                shared[:, self.shared_at[k]] += product.T
            pairs = [pair for pair in dict.fromkeys([(k, other), (other, k)]) if pair in self.mixed]
            grid = self._grid(weights) if pairs else weights
            for left, right in pairs:
                rows, columns = self.own_at[left], self.shared_at[right]
                if (left, right) in self.own:
                    own[:, rows] += (grid @ self.own[left, right]).reshape(n_groups, -1, self.q)
                if len(columns):
                    _add(
                        mixed,
                        rows,
                        _span(columns),
                        (grid @ self.mixed[left, right]).reshape(n_groups, -1, len(columns)),
                    )
        return CrossProducts(own, mixed, shared)

    def leverage_gradient(self, third: Array, local: Array, drag: Array, border: Array) -> Array:
        n_groups, in_border = self.shape[0], self.all_shared[:, : self.r]
        # The covariance of a group's effects with the border's, and with each other.
        across = (flatten(drag) @ -border).reshape(drag.shape)
        within = local - across @ drag.mT if self.r else local
        gradient = np.zeros(third.shape[2:])
        for k, other in itertools.combinations_with_replacement(self.random, 2):
            covariance = np.einsum("ij,ij->j", border @ in_border[k], in_border[other])
            terms = []
            if (k, other) in self.own:
                terms.append(within[:, self.own_at[k]].reshape(n_groups, -1) @ self.own[k, other].T)
            for left, right in dict.fromkeys([(k, other), (other, k)]) if self.r else ():
                if left in self.grouped:
                    table = self.bordering[left, right].T * (2 if k == other else 1)
                    terms.append(across[:, self.own_at[left]].reshape(n_groups, -1) @ table)
            by_row = sum((term.take(self.cell) for term in terms), covariance.take(self.pattern))
            gradient -= third[k, other] * (by_row / 2 if k == other else by_row)
        return gradient


def _add(total: Array, rows: Any, columns: Any, part: Array) -> None:
    both_listed = not isinstance(rows, slice) and not isinstance(columns, slice)
    total[:, rows[:, None] if both_listed else rows, columns] += part
