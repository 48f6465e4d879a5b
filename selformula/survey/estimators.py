"""Stratified estimators and their variances, for any value of a tow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from selformula.arrays import Array
from selformula.errors import check_choice
from selformula.survey.tows import Tows

ESTIMATORS = ("total", "ratio", "mean")
INDEX = "index"
# What `by_cell` gives. Each adds up over cells; the last is the divisor of Satterthwaite's degrees of freedom.
SUMS = ["estimate", "var_tows", "var_capture", "satterthwaite"]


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

    def by_cell(self, tow: Array, group: Array, value: Array, capture: Array) -> pd.DataFrame:
        """Estimates and variances for each cell and group, such as a length class, that has fish.

        `capture` is each entry's part of the variance that comes from which fish the gear happened to retain.
        """
        cell = self.tows.cell
        frame = pd.DataFrame({"tow": tow, "group": group, "y": value / self.divisor[tow], "capture": capture})
        frame = frame.groupby(["tow", "group"], as_index=False).sum()
        frame = frame.assign(cell=cell[frame["tow"]], x=self.x[frame["tow"]])
        n, x_sum, x_squares = (np.bincount(cell, self.x**power) for power in (0, 1, 2))
        ratio = frame.groupby(["cell", "group"])["y"].transform("sum") / x_sum[frame["cell"]]
        frame = frame.assign(squares=(frame["y"] - ratio * frame["x"]) ** 2, x=frame["x"] ** 2)
        sums = frame.groupby(["cell", "group"], as_index=False).sum()
        own = sums["cell"].to_numpy()
        ratio, expansion = sums["y"] / x_sum[own], self.scale[own] / x_sum[own]
        # The tows without such fish have a residual too.
        squares = sums["squares"] + ratio**2 * np.maximum(x_squares[own] - sums["x"], 0)
        variance = expansion**2 * squares * np.where(n > 1, n / np.maximum(n - 1, 1), 0)[own]
        return sums[["cell", "group"]].assign(
            estimate=self.scale[own] * ratio,
            var_tows=variance,
            var_capture=expansion**2 * sums["capture"],
            satterthwaite=variance**2 / np.maximum(n - 1, 1)[own],
        )

    def replicates(self, values: Array, drawn: Array, caught: Array, by_stratum: bool) -> Array:
        """Of shape (replicates, periods or cells). `drawn` is how often each tow is in each replicate.

        `values` are of the tows in `caught`, already summed over their draws.
        """
        tows = self.tows
        to_cell = sparse.csr_array((np.ones(len(tows)), (np.arange(len(tows)), tows.cell)))
        cells = self.scale * ((values / self.divisor[caught]) @ to_cell[caught]) / ((drawn * self.x) @ to_cell)
        return cells if by_stratum else cells @ np.eye(len(tows.periods))[tows.cell_period]
