"""Stratified estimators, as a weight for each tow."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from selformula.arrays import Array
from selformula.errors import check_choice
from selformula.survey.tows import Tows

ESTIMATORS = ("total", "ratio", "mean")
INDEX = "index"


@dataclass(frozen=True)
class Stratified:
    """Every estimator is Σ over cells of scale × Σy / Σx, where y is a tow's value over its divisor."""

    tows: Tows
    scale: Array  # by cell
    divisor: Array  # by tow
    x: Array  # by tow

    @classmethod
    def of(cls, tows: Tows, estimator: str, by_stratum: bool = False) -> "Stratified":
        if estimator != INDEX:
            check_choice("estimator", estimator, ESTIMATORS)
        scale, ones = tows.cell_size, np.ones(len(tows))
        if estimator == "mean":
            scale = scale / (scale if by_stratum else np.bincount(tows.cell_period, scale)[tows.cell_period])
        return cls(
            tows, scale, tows.effort if estimator == "total" else ones, tows.effort if estimator == "ratio" else ones
        )

    @property
    def weight(self) -> Array:
        """What a unit of each tow's value adds to the estimate."""
        cell = self.tows.cell
        return (self.scale / np.bincount(cell, self.x))[cell] / self.divisor

    def redrawn_weights(self, drawn: Array) -> Array:
        """As `weight`, for each draw of a tow. `drawn` is how often each is drawn: (replicates, tows)."""
        cell = self.tows.cell
        to_cell = sparse.csr_array((self.x, (np.arange(len(cell)), cell)))
        return np.asarray((self.scale / (drawn @ to_cell))[:, cell] / self.divisor)
