"""A model as the engine sees it: predictors η = offset + Xβ + ZΛ(θ)u with u ~ N(0, I), and a likelihood.

Random effects are of two kinds. Those of one grouping form a small dense block for each group. All the
others form the border. The outer parameters are x = (β, θ).
"""

from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.likelihoods.derivatives import Likelihood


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
    """One linear predictor. Designs are stored as (columns, rows of data).

    `shared_index` places the shared columns in the vector (border effects, β), and `grouped_index` places
    the grouped ones in a group's block. Several predictors may use the same coefficient.
    """

    offset: Array
    shared: Array
    shared_index: Array
    grouped: Array
    grouped_index: Array


@dataclass
class Problem:
    likelihood: Likelihood
    predictors: list[Predictor]
    group: Array
    n_groups: int
    n_fixed: int
    block: Factor
    border: Factor
    # For each triangular piece of Λ, the square table of its entries' places in x; −1 above the diagonal.
    triangles: list[Array]
    lower: Array
    upper: Array

    @property
    def n_outer(self) -> int:
        return len(self.lower)

    @property
    def has_random_effects(self) -> bool:
        return bool(self.block.size or self.border.size)

    def with_positive_diagonal(self, x: Array) -> Array:
        """The same model: the sign of each column of Λ is free."""
        x = x.copy()
        for places in self.triangles:
            for j in range(len(places)):
                if x[places[j, j]] < 0:
                    x[places[j:, j]] *= -1
        return x
