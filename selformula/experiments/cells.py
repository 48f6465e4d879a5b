"""Observed and expected counts, cell by cell, conditional on the fitted random effects."""

from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.tables.labels import first_of_each


@dataclass
class Cells:
    """Multinomial samples, one a row: a haul × length across gears, or for SELF a haul × gear across bins."""

    observed: Array
    probability: Array
    # Which cells exist: gears that fished, or bins within the support.
    exists: Array
    # For each sample, a row of the tally; and the length and the gear of each cell.
    row: Array
    length: Array
    gear: Array
    log_phi: Array | None = None
    # Numbers from 0 that put samples together for residuals. `length` is then the midpoint of the pool's class.
    pool: Array | None = None

    def pooled(self, by_cell: Array) -> Array:
        """Sums over the samples of each pool."""
        if self.pool is None:
            return by_cell
        return np.column_stack([np.bincount(self.pool, column) for column in by_cell.T])

    @property
    def first_of_pools(self) -> Array | slice:
        return slice(None) if self.pool is None else first_of_each(self.pool)

    @property
    def total(self) -> Array:
        return self.observed.sum(axis=1, keepdims=True)

    @property
    def expected(self) -> Array:
        return self.total * self.probability

    @property
    def inflation(self) -> Array:
        """The beta-binomial variance over the binomial."""
        if self.log_phi is None:
            return np.ones_like(self.total)
        return 1 + (self.total - 1) / (1 + np.exp(np.minimum(self.log_phi, 500)))[:, None]
