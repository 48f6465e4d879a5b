"""A length frequency with the gear's selection taken out."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.classical import inputs
from selformula.classical.catch_curves import CatchCurve, PowellWetherall, catch_curve, powell_wetherall
from selformula.classical.results import Result, SelectionCurve, notes_of
from selformula.errors import DataError, listing
from selformula.inference.known_curves import known_curve
from selformula.inference.rates import SMALL_RETENTION
from selformula.notes import Kind, Note
from selformula.report import canvas, regression_plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _moments(length: Array, counts: Array, suffix: str) -> dict[str, float]:
    total = counts.sum()
    mean = length @ counts / total
    sd = np.sqrt(counts @ (length - mean) ** 2 / (total - 1)) if total > 1 else np.nan
    return {f"total{suffix}": total, f"mean{suffix}": mean, f"sd{suffix}": sd}


def _draw(sheet: pd.DataFrame, ax: "Axes | None", minimum_size: float | None) -> "Axes":
    minimum_size = regression_plots.read_minimum_size(minimum_size)
    length, caught, adjusted = sheet[["length", "catch", "adjusted"]].to_numpy().T
    drawn: Axes = regression_plots.draw_adjusted(length, caught, adjusted, ax)
    regression_plots.mark_minimum_size(drawn, minimum_size)
    return drawn


class Adjusted(Result):
    """Has the `total`, `mean` and `sd` of the adjusted sample, and the catch's as `total_observed` and so on."""

    _title = "Length frequency adjusted for selection"

    @property
    def adjusted(self) -> Array:
        """Each class's catch over its retention."""
        return np.asarray(self.worksheet["adjusted"])

    def plot(self, ax: "Axes | None" = None, *, minimum_size: float | None = None) -> "Axes":
        """Draw the catch and the adjusted sample. Returns the axes."""
        return _draw(self.worksheet, ax, minimum_size)


def adjust(length: ArrayLike, catch: ArrayLike, curve: inputs.CurveLike, rounded: bool = False) -> Adjusted:
    """Divide each class's catch by its retention.

    Args:
        length: The classes' midpoints.
        catch: The numbers caught.
        curve: A classical result, a fit of r, or a function of length.
        rounded: Round to whole fish before the total and the mean are taken, as the manual does.
    """
    length, catch = inputs.columns(length=length, catch=catch)
    share = inputs.as_function(curve, "curve")(length)
    if not catch.any():
        raise DataError("catch is zero in every class. Check the column.")
    for i in np.flatnonzero((share < 1e-300) & (catch > 0))[:1]:
        raise DataError(
            f"fish of length {length[i]:g} were caught, but the curve retains none. "
            "Leave the class out, or use another curve."
        )
    adjusted = catch / np.where(catch > 0, share, 1)
    adjusted = np.round(adjusted) if rounded else adjusted
    notes = [Note(Kind.CAVEAT, "A class with no fish cannot be raised, and one with few is unreliable.")]
    if (frail := (share < SMALL_RETENTION) & (catch > 0)).any():
        shown = listing(f"{value:g}" for value in length[frail])
        text = f"At lengths {shown} the retention is under {SMALL_RETENTION:.0%}, so each fish counts for very many."
        notes.append(Note(Kind.UNRELIABLE, text).announce())
    sheet = pd.DataFrame({"length": length, "catch": catch, "S": share, "adjusted": adjusted})
    return Adjusted(_moments(length, adjusted, "") | _moments(length, catch, "_observed"), sheet, notes)


class Corrected(SelectionCurve):
    """Has `Linf` and `Z_over_K`, the ogive's `T1, T2, t50, t75, L50, L75`, and the corrected `total` and `mean`.

    Attributes:
        powell_wetherall: The first step's result.
        catch_curve: The second step's.
        adjusted: Each class's corrected number.
    """

    _title = "Length frequency corrected by its own catch curve"

    def __init__(self, first: PowellWetherall, second: CatchCurve) -> None:
        self.powell_wetherall, self.catch_curve, self._range = first, second, known_curve(second).length_range
        third = adjust(second.worksheet["length"], second.worksheet["catch"], second)
        parts = (
            first.estimates.loc[["Linf", "Z_over_K"]],
            second.estimates.drop(["Z", "a"]),
            third.estimates.loc[["total", "mean"]],
        )
        notes = [
            *notes_of(second),
            Note(Kind.METHOD, "Ages are relative to the K that was assumed. The lengths hardly depend on it."),
            *notes_of(third),
        ]
        self.adjusted = third.adjusted
        estimates = {str(name): tuple(row) for name, row in pd.concat(parts).iterrows()}
        super().__init__(estimates, second.worksheet.assign(adjusted=third.adjusted), notes)

    def _retention(self, length: Array) -> Array:
        return np.asarray(self.catch_curve(length))

    def plot(self, ax: "Axes | None" = None, *, minimum_size: float | None = None, guides: bool = True) -> "Axes":
        """Draw the catch and the corrected sample, which have no guides. Returns the axes."""
        canvas.read_guides(guides)
        return _draw(self.worksheet, ax, minimum_size)


def correct_for_selection(
    lower: ArrayLike,
    upper: ArrayLike,
    catch: ArrayLike,
    use: inputs.Midpoints | None = None,
    K: float = 1.0,
    *,
    use_ogive: inputs.Midpoints | None = None,
) -> Corrected:
    """Correct a length frequency with no other data: L∞ by Powell-Wetherall, then the catch curve's ogive.

    The arguments are those of `catch_curve`. The ogive hardly depends on `K`, so the manual takes it as 1.

    Examples:
        >>> import selformula as sf
        >>> sample = sf.datasets.load_catch_at_length()
        >>> result = sf.classical.correct_for_selection(sample["lower"], sample["upper"], sample["catch"], use=(23, 43))
        >>> round(result.Linf, 1), round(result.L75, 1)
        (49.7, 17.8)
    """
    first = powell_wetherall(lower, upper, catch, use)
    return Corrected(first, catch_curve(lower, upper, catch, first.Linf, K, use=use, use_ogive=use_ogive))
