"""The lengths at which a curve retains given shares of the fish, and the length at its peak."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arguments import is_number
from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.assembly.structure import Structure
from selformula.errors import EstimateWarning, ExtrapolationWarning, FormulaError, warn
from selformula.inference.points import Points
from selformula.inference.quantities import Quantities, Quantity

_LEVELS = {"L25": 0.25, "L50": 0.5, "L75": 0.75}
_MODE = "mode"


@dataclass(frozen=True)
class Wanted:
    """Which lengths, and whether with a haul's own effects."""

    # The retention at each, by name. None stands for the quartiles, their range and a dome's mode.
    levels: Mapping[str, float] | None = None
    conditional: bool = False

    @classmethod
    def of(cls, percent: ArrayLike | None, conditional: bool) -> "Wanted":
        if percent is None:
            return cls(None, conditional)
        given = list(np.ravel(np.asarray(percent, dtype=object)))
        if not given or not all(is_number(own) and 0 < own < 100 for own in given):
            raise FormulaError(f"percent= lists numbers between 0 and 100, such as [5, 50, 95], not {percent!r}.")
        if max(given) < 1:
            warn(f"percent= is in hundredths, so {given[0]:g} means {given[0]:g}% retained.", EstimateWarning)
        return cls({f"L{own:g}": float(own) / 100 for own in given}, conditional)


USUAL = Wanted()


class RetentionLengths:
    """Of one gear's curve, at one set of covariates."""

    def __init__(self, structure: Structure, gear: Hashable, at: Mapping[str, Any], wanted: Wanted = USUAL) -> None:
        if structure.experiment.is_ratio:
            raise FormulaError(
                "rho is a ratio of two gears, and has no L50. Model r, on a catch with cover=, control= or mesh=."
            )
        self.structure, self.gear, self.at = structure, gear, at
        self.wanted, self.levels = wanted, wanted.levels or _LEVELS
        self.owner = "" if gear is None else f" of {gear}"
        low, high = structure.experiment.length_limits
        width = high - low or high
        self.grid = np.unique(
            [
                *np.linspace(max(low - 3 * width, low / 1000, width / 1e6), low or width / 1e6, 150),
                *np.linspace(low or width / 1e6, high, 801),
                *np.linspace(high, high + 4 * width, 300),
            ]
        )
        index = None if gear is None else structure.plan.catch.gear_index(gear)
        self.curve = structure.experiment.shape(Quantities(self._points(self.grid[:1])), index)
        # A curve that falls is read as its mirror image, and its range runs from L75 up to L25.
        self.sign = -1 if self.curve.falls else 1

    def _points(self, lengths: Array) -> Points:
        return Points(self.structure, pd.DataFrame({**self.at, self.structure.plan.catch.length: lengths}))

    def _quantity(self, lengths: Array) -> Quantity:
        return Quantities(self._points(lengths), self.wanted.conditional).build("link", self.gear)

    def find(self, means: Mapping[str, Array]) -> pd.DataFrame:
        """A row for each replicate in `means`. NaN where the curve has no such length."""
        heights = np.nan_to_num(self._quantity(self.grid).replicates(means), nan=-1e300, neginf=-1e300)
        peak = heights.argmax(axis=1) if self.curve.dome else np.full(len(heights), len(self.grid))
        levels = {name: self.sign * self.curve.to_linear(p) for name, p in self.levels.items()}
        found = {name: self._crossing(self.sign * heights, peak, level) for name, level in levels.items()}
        if self.wanted.levels is not None:
            return pd.DataFrame(found)
        found["SR"] = self.sign * (found["L75"] - found["L25"])
        if self.curve.dome:
            # A curve that never comes down again has no mode, wherever rounding puts its highest point.
            interior = (peak > 0) & (heights[:, -1] < heights.max(axis=1) - 1e-3)
            found[_MODE] = np.where(interior, _vertex(self.grid, heights, peak), np.nan)
        return pd.DataFrame(found)

    def _crossing(self, heights: Array, peak: Array, level: float) -> Array:
        """The first rise through a level within the observed lengths, or failing that the nearest outside."""
        grid = self.grid
        low, high = self.structure.experiment.length_limits
        rises = (heights[:, :-1] < level) & (heights[:, 1:] >= level) & (np.arange(len(grid) - 1) < peak[:, None])
        outside = np.maximum(np.maximum(low - grid[1:], grid[:-1] - high), 0)
        place = np.where(rises, outside, np.inf).argmin(axis=1)
        before, after = (heights[np.arange(len(heights)), place + step] for step in (0, 1))
        with np.errstate(all="ignore"):
            crossing = grid[place] + (level - before) / (after - before) * np.diff(grid)[place]
        return np.where(rises.any(axis=1), crossing, np.nan)

    def linearised(self, estimate: Estimate) -> tuple[pd.Series, Array]:
        """The lengths that exist, with their loadings by implicit differentiation."""
        rough = self.find(estimate.means).iloc[0]
        if rough.isna().any():
            absent = ", ".join(rough.index[rough.isna()])
            warn(
                f"the curve{self.owner} has no {absent} at or near the observed lengths, so those are left out.",
                EstimateWarning,
            )
        lengths = rough.dropna().drop("SR", errors="ignore")
        is_mode = (lengths.index == _MODE)[:, None]
        levels = np.array([self.curve.to_linear(self.levels.get(name, 0.5)) for name in lengths.index])
        at, step = lengths.to_numpy()[:, None], 1e-4 * np.ptp(self.structure.experiment.length_limits) or 1e-4
        loadings = np.zeros((0, 0))
        for _ in range(2 if len(at) else 0):
            value, spread, _own = self._quantity((at + step * np.array([-1, 0, 1])).ravel()).linearised(estimate)
            value, spread = value.reshape(-1, 3, 1), spread.reshape(len(at), 3, -1)
            slope, bend = (value[:, 2] - value[:, 0]) / (2 * step), np.diff(value, 2, axis=1)[:, 0] / step**2
            rate = np.where(is_mode, bend, slope)
            loadings = -np.where(is_mode, (spread[:, 2] - spread[:, 0]) / (2 * step), spread[:, 1]) / rate
            # Newton's step polishes what the grid found, and may not leave its cell.
            cell = np.diff(self.grid)[np.searchsorted(self.grid, at) - 1]
            at = at - np.clip(np.where(is_mode, slope, value[:, 1] - levels[:, None]) / rate, -cell, cell)
        table = pd.DataFrame(np.hstack([at, loadings]), index=lengths.index)
        self._warn_outside(table[0])
        if "SR" in rough.dropna():
            table.loc["SR"] = self.sign * (table.loc["L75"] - table.loc["L25"])
        table = table.loc[rough.dropna().index]
        return table[0], table.to_numpy()[:, 1:]

    def as_quantity(self, estimate: Estimate) -> tuple[Quantity, pd.Index]:
        """The lengths to first order in the predictors, with the range on the log scale.

        Each moves with the curve's height at two points, which carries a haul's own error into it.
        """
        lengths = self.linearised(estimate)[0]
        step, means = 1e-4 * np.ptp(self.structure.experiment.length_limits) or 1e-4, estimate.means
        points, weights = np.zeros((2, 2, len(lengths)))
        for i, (name, length) in enumerate(lengths.items()):
            at = lengths[["L25", "L75"]].to_numpy() if name == "SR" else np.array([length, length])
            below, middle, above = (self._quantity(at + shift).replicates(means)[0] for shift in (-step, 0, step))
            if name == _MODE:
                points[:, i] = length - step, length + step
                weights[:, i] = np.array([1, -1]) * step / 2 / (above - 2 * middle + below)
            else:
                signs = np.array([self.sign, -self.sign]) / length if name == "SR" else np.array([-1, 0])
                points[:, i], weights[:, i] = at, signs * 2 * step / (above - below)
        first, second = (self._quantity(own) for own in points)
        is_range, split = lengths.index == "SR", len(first.inputs)
        centre = np.where(is_range, np.log(np.abs(lengths)), lengths)
        centre -= weights[0] * first.replicates(means)[0] + weights[1] * second.replicates(means)[0]
        return Quantity(
            first.inputs + second.inputs,
            lambda x: first.function(x[:split]) * weights[0] + second.function(x[split:]) * weights[1] + centre,
            lambda x: np.where(is_range, np.exp(x * is_range), x),
        ), lengths.index

    def _warn_outside(self, lengths: pd.Series) -> None:
        low, high = self.structure.experiment.length_limits
        if len(outside := lengths.index[(lengths < low) | (lengths > high)]):
            warn(
                f"outside the observed lengths ({low:g} to {high:g}), and so resting on the curve's assumed shape: "
                f"{', '.join(outside)}{self.owner}.",
                ExtrapolationWarning,
            )


def _vertex(grid: Array, heights: Array, peak: Array) -> Array:
    """The top of the parabola through each row's highest point and its neighbours."""
    places = np.clip(peak, 1, len(grid) - 2)[:, None] + np.array([-1, 0, 1])
    x, y = grid[places].T, np.take_along_axis(heights, places, axis=1).T
    with np.errstate(all="ignore"):
        left, right = (y[1] - y[0]) / (x[1] - x[0]), (y[2] - y[1]) / (x[2] - x[1])
        return (x[0] + x[1]) / 2 + left / (left - right) * (x[2] - x[0]) / 2
