"""A model as the engine sees it: predictors η = offset + Xβ + ZΛ(θ)u with u ~ N(0, I), and a likelihood.

Random effects are of two kinds. Those of one grouping form a small dense block for each group. All the
others form the border. The outer parameters are x = (β, θ).
"""

from dataclasses import dataclass, replace

import numpy as np

from selformula.arrays import Array
from selformula.likelihoods.derivatives import Likelihood
from selformula.sparse_columns import SparseColumns


@dataclass
class Factor:
    """A square matrix Λ whose entries at (rows, columns) are the outer parameters x[parameters]."""

    size: int
    rows: Array
    columns: Array
    parameters: Array

    def matrix(self, x: Array) -> Array:
        matrix = np.zeros((self.size, self.size))
        matrix[self.rows, self.columns] = x[self.parameters]
        return matrix

    def collect(self, by_entry: Array, n_outer: int) -> Array:
        """From derivatives in the entries of Λ to derivatives in x."""
        return np.bincount(self.parameters, by_entry[self.rows, self.columns], n_outer)

    def derivative_times(self, vectors: Array, n_outer: int, transposed: bool = False) -> Array:
        """∂Λ/∂x × vectors, from shape (..., size) to (..., size, n_outer)."""
        to, source = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        product = np.zeros((*vectors.shape, n_outer))
        product[..., to, self.parameters] = vectors[..., source]
        return product


@dataclass
class Predictor:
    """One linear predictor. Designs are stored as (columns, patterns), and the offset by row.

    `shared_index` places the shared columns in the vector (border effects, β), and `grouped_index` places
    the grouped ones in a group's block. Several predictors may use the same coefficient. With crossed groups or
    a factor of many levels, `shared` may be `SparseColumns`.
    """

    offset: Array
    shared: Array
    shared_index: Array
    grouped: Array
    grouped_index: Array


def distinct_rows(predictors: list[Predictor]) -> tuple[list[Predictor], Array]:
    """From designs by row to designs by pattern, and each row's pattern."""
    designs = [design for p in predictors for design in (p.shared, p.grouped)]
    rng, n_rows = np.random.default_rng(0), len(predictors[0].offset)
    key = sum((rng.uniform(1, 2, len(design)) @ design for design in designs), np.zeros(n_rows))
    order = np.argsort(key)
    is_new = np.diff(key[order], prepend=-np.inf) > 1e-13 * np.abs(key).max()
    pattern = np.empty(n_rows, dtype=np.intp)
    pattern[order] = np.cumsum(is_new) - 1
    first = order[is_new]
    # Unlike rows can share a key by chance, so that is checked.
    alike = first[pattern]
    if len(first) == n_rows or not all(_is_same(design, alike) for design in designs):
        return predictors, np.arange(n_rows)
    return [replace(p, shared=p.shared[:, first], grouped=p.grouped[:, first]) for p in predictors], pattern


def _is_same(design: Array, alike: Array) -> bool:
    columns = design
    if isinstance(design, SparseColumns):
        columns = design.values
        for places, values in zip(design.places[~design.is_steady], design.values[~design.is_steady]):
            if ((places[design.cell] != places[design.cell[alike]]) & (values != 0)).any():
                return False
    return all(np.abs(column - column[alike]).max() <= 1e-11 * np.abs(column).max() for column in columns)


@dataclass
class FlatPrior:
    """The places in x of the fixed coefficients that REML integrates out, and the log of their prior's density."""

    places: Array
    log_density: float


@dataclass
class Problem:
    likelihood: Likelihood
    predictors: list[Predictor]
    # For each row: which of the distinct rows of the designs it has, and its group.
    pattern: Array
    group: Array
    n_groups: int
    n_fixed: int
    block: Factor
    border: Factor
    # For each triangular piece of Λ, the square table of its entries' places in x; −1 above the diagonal.
    triangles: list[Array]
    lower: Array
    upper: Array
    # How many identical groups each stands for. The likelihood must weigh their rows to match.
    copies: Array | None = None
    flat_prior: FlatPrior | None = None

    @property
    def random_predictors(self) -> list[int]:
        return [k for k, p in enumerate(self.predictors) if len(p.grouped) or (p.shared_index < self.border.size).any()]

    @property
    def n_outer(self) -> int:
        return len(self.lower)

    @property
    def has_random_effects(self) -> bool:
        return bool(self.block.size or self.border.size)

    @property
    def has_integral(self) -> bool:
        """Without one, the Hessian in the outer parameters is known exactly."""
        return self.has_random_effects or self.flat_prior is not None

    def without_random_effects(self) -> "Problem":
        """The model whose outer parameters are β alone."""
        r, n, none = self.border.size, self.n_fixed, np.empty(0, dtype=int)
        predictors = [
            Predictor(
                p.offset, p.shared[p.shared_index >= r], p.shared_index[p.shared_index >= r] - r, p.grouped[:0], none
            )
            for p in self.predictors
        ]
        empty, group, limits = Factor(0, none, none, none), np.zeros_like(self.group), (self.lower[:n], self.upper[:n])
        return Problem(self.likelihood, predictors, self.pattern, group, 1, n, empty, empty, [], *limits)

    def with_positive_diagonal(self, x: Array) -> Array:
        """The same model: the sign of each column of Λ is free."""
        x = x.copy()
        for places in self.triangles:
            for j in range(len(places)):
                if x[places[j, j]] < 0:
                    x[places[j:, j]] *= -1
        return x
