"""Selection from fishing mortalities, and mortalities from selection."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.classical import inputs
from selformula.classical.ogives import Ogive, ogive_values, rising_line
from selformula.classical.regression import derived, log_odds_against
from selformula.classical.results import Estimate, Result, SelectionCurve
from selformula.errors import DataError, FormulaError
from selformula.notes import Note
from selformula.report import regression_plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FishingPattern(SelectionCurve):
    """S = F / `F_max` in each class. Called on lengths, it is a step function: the value of the nearest class."""

    _title = "Selection from fishing mortality"

    def __init__(self, estimates: Mapping[str, Estimate], worksheet: pd.DataFrame, notes: Sequence[Note] = ()) -> None:
        super().__init__(estimates, worksheet, notes)
        self._range = float(worksheet["length"].min()), float(worksheet["length"].max())

    def _retention(self, length: Array) -> Array:
        middle = self.worksheet["length"].to_numpy()
        steps = self.worksheet["S"].to_numpy()[np.searchsorted((middle[1:] + middle[:-1]) / 2, length, side="right")]
        return np.where(np.isnan(length), np.nan, steps)

    def _lines(self, minimum_size: float | None) -> dict[str, regression_plots.Line]:
        return {
            "selection": regression_plots.steps(self.worksheet["length"].to_numpy(), self.worksheet["S"].to_numpy())
        }

    def ogive(self, use: inputs.Midpoints | None = None) -> Ogive:
        """A logistic through the classes in `use`; by default, those up to the highest F."""
        length, share = self.worksheet["length"].to_numpy(), self.worksheet["S"].to_numpy()
        y = log_odds_against(share)
        used = ~np.isnan(y) & (length <= length[share.argmax()] if use is None else inputs.within(length, use))
        line = rising_line(length, share, used, length, "Check use=.")
        sheet = pd.DataFrame({"length": length, "S_obs": share, "y": y, "used": used})
        return Ogive(derived(lambda a, b: ogive_values(a, -b, None), line), None, sheet)


def selection_from_mortality(
    length: ArrayLike,
    F: ArrayLike | None = None,
    *,
    Z: ArrayLike | None = None,
    M: float | None = None,
    F_max: float | None = None,
) -> FishingPattern:
    """The effective selection of a fishery, from its mortalities by length class, as a cohort analysis gives them.

    Args:
        length: The classes' midpoints.
        F: Each class's fishing mortality.
        Z: In place of `F`, each class's total mortality.
        M: The natural mortality, with `Z`.
        F_max: The fishing mortality of fully selected fish, if it is known. By default, the highest F.
    """
    if (F is None) == (Z is None) or (Z is None) != (M is None):
        raise FormulaError("pass either F, or Z and M.")
    length, given = inputs.columns(length=length, **({"F": F} if Z is None else {"Z": Z}))
    inputs.check_rising("length", length)
    fishing = given - (0 if M is None else inputs.number("M", M))
    for i in np.flatnonzero(fishing < -1e-12)[:1]:
        raise DataError(
            f"Z is {given[i]:g} at length {length[i]:g}, below M = {M:g}, so F would be negative. Check both."
        )
    if not (fishing := np.maximum(fishing, 0)).any():
        raise DataError("F is zero in every class, which shows no selection. Check the column.")
    top = fishing.max() if F_max is None else inputs.number("F_max", F_max)
    if fishing.max() > top * (1 + 1e-9):
        raise DataError(
            f"F is {fishing.max():g} at length {length[fishing.argmax()]:g}, above F_max = {top:g}, so more than all "
            "fish would be selected. Check F_max, or leave it out to use the highest F."
        )
    # Z − M can miss F_max by a rounding error, and the logit of that would swamp the ogive's regression.
    share = np.where(fishing > top * (1 - 1e-12), 1.0, fishing / top)
    sheet = {"length": length} | ({} if Z is None else {"Z": given}) | {"F": fishing, "S": share}
    return FishingPattern({"F_max": top}, pd.DataFrame(sheet))


class MortalityAtLength(Result):
    """The worksheet has `S`, `F` = F_max × S, and `Z` = M + F."""

    _title = "Mortality at length"

    @property
    def F(self) -> Array:
        """Each class's fishing mortality."""
        return np.asarray(self.worksheet["F"])

    @property
    def Z(self) -> Array:
        """Each class's total mortality."""
        return np.asarray(self.worksheet["Z"])

    def plot(self, ax: "Axes | None" = None, *, minimum_size: float | None = None) -> "Axes":
        """Draw F and Z as steps over the length classes, with a scale for S. Returns the axes."""
        minimum_size = regression_plots.read_minimum_size(minimum_size)
        drawn: Axes = regression_plots.draw_mortalities(
            self.worksheet["length"].to_numpy(), self.F, self.M, self.F_max, ax
        )
        regression_plots.mark_minimum_size(drawn, minimum_size)
        return drawn


def mortality_at_length(length: ArrayLike, curve: inputs.CurveLike, F_max: float, M: float = 0.0) -> MortalityAtLength:
    """Fishing and total mortality in each class, from a selection curve and the mortality of fully selected fish."""
    (length,), (rates,) = inputs.columns(length=length), inputs.columns(**{"F_max and M": [F_max, M]})
    share = inputs.as_function(curve, "curve")(length)
    sheet = pd.DataFrame({"length": length, "S": share, "F": rates[0] * share, "Z": rates[1] + rates[0] * share})
    return MortalityAtLength({"F_max": rates[0], "M": rates[1]}, sheet)
