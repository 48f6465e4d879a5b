"""A skewed dome: a rising logistic times a falling one."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.classical import inputs
from selformula.classical.ogives import logistic_share, rising_line
from selformula.classical.regression import derived, log_odds_against, ratio, regress
from selformula.classical.results import Estimate, SelectionCurve, tabulated
from selformula.curves.domes import DoubleLogistic
from selformula.curves.ogives import LN3
from selformula.errors import DataError
from selformula.notes import Kind, Note


def _values(S1: float, S2: float, D1: float, D2: float) -> dict[str, float]:
    rising = {"S1": S1, "S2": S2, "L50": S1 / S2, "L75": (S1 + LN3) / S2}
    return rising | {"D1": D1, "D2": D2, "D50": D1 / D2, "D75": (D1 + LN3) / D2}


class TwoLogistics(SelectionCurve):
    """Has `S1, S2, L50, L75` for the rising side and `D1, D2, D50, D75` for the falling one. Its peak is 1."""

    _title = "Product of two logistic curves"
    _is_relative = True

    def __init__(self, estimates: Mapping[str, Estimate], worksheet: pd.DataFrame | None) -> None:
        note = Note(Kind.METHOD, "y is ln(1/S - 1). The class at the peak has S = 1, and is in neither regression.")
        super().__init__(estimates, pd.DataFrame(), [] if worksheet is None else [note])
        self._shape = [np.array([value]) for value in (self.L50, 2 * LN3 / self.S2, self.D50, -2 * LN3 / self.D2)]
        if worksheet is None:
            worksheet = tabulated(self, self.L50 - 4 / self.S2, self.D50 - 4 / self.D2)[["length"]]
        else:
            self._range = float(worksheet["length"].min()), float(worksheet["length"].max())
        self.worksheet = worksheet.assign(
            **{name: curve(worksheet["length"].to_numpy()) for name, curve in self._parts().items()}
        )
        self.worksheet = self.worksheet.rename(columns={"rising": "SL", "falling": "SR", "product": "S_est"})

    def _retention(self, length: Array) -> Array:
        return np.minimum(np.exp(DoubleLogistic().log_scaled(length.ravel(), self._shape)), 1.0).reshape(length.shape)

    def _guides(self) -> dict[float, float]:
        """None, as L50 and L75 are those of the rising side, and not of the product."""
        return {}

    def _parts(self) -> dict[str, Callable[[Array], Array]]:
        return {
            "rising": lambda length: logistic_share(length, self.L50, 2 * LN3 / self.S2),
            "falling": lambda length: logistic_share(length, self.D50, 2 * LN3 / self.D2),
            "product": self,
        }


def two_logistics(
    length: ArrayLike,
    catch: ArrayLike,
    reference: ArrayLike,
    reference_curve: inputs.CurveLike | None = None,
    left: inputs.Midpoints | None = None,
    right: inputs.Midpoints | None = None,
) -> TwoLogistics:
    """A gillnet's curve, from its catch over that of another gear, by one regression for each side.

    Args:
        length: The classes' midpoints.
        catch: The gillnet's catch.
        reference: The other gear's catch.
        reference_curve: The other gear's selection curve. None means that it is not selective.
        left: (low, high), the midpoints of the rising side. By default, those below the highest ratio.
        right: The same for the falling side. By default, those above it.
    """
    length, catch, reference = inputs.columns(length=length, catch=catch, reference=reference)
    inputs.check_rising("length", length)
    relative = ratio(catch, reference)
    if reference_curve is not None:
        relative = relative * inputs.as_function(reference_curve, "reference_curve")(length)
    if not (relative > 0).any():
        raise DataError("the two gears' catches do not overlap: no length was caught by both. Check the columns.")
    share, peak = relative / np.nanmax(relative), length[np.nanargmax(relative)]
    y = log_odds_against(share)
    on_left = ~np.isnan(y) & (length < peak if left is None else inputs.within(length, left, "left"))
    on_right = ~np.isnan(y) & (length > peak if right is None else inputs.within(length, right, "right"))
    rising = rising_line(length, share, on_left, length, "Check left=.")
    falling = regress(
        length, y, on_right, length, "the falling side", "Widen right=; if the curve does not fall, use an ogive."
    )
    if falling.b <= 0:
        raise DataError(
            "the slope of the falling side has the wrong sign: the ratio rises there. Check right=, or use an ogive."
        )
    side = np.where(on_left, "left", np.where(on_right, "right", ""))
    sheet = {
        "length": length,
        "catch": catch,
        "reference": reference,
        "ratio": relative,
        "S_obs": share,
        "y": y,
        "side": side,
    }
    estimates = derived(lambda a, b, c, d: _values(a, -b, c, -d), rising, falling)
    return TwoLogistics(estimates, pd.DataFrame(sheet | {"used": on_left | on_right}))


def logistic_product(L50: float, L75: float, D50: float, D75: float) -> TwoLogistics:
    """The product of two logistic curves with given lengths at 50% and 75%. D75 lies below D50."""
    L50, L75, D50, D75 = (inputs.number(*pair) for pair in zip(("L50", "L75", "D50", "D75"), (L50, L75, D50, D75)))
    if L75 <= L50 or D75 >= D50:
        raise DataError(
            "the rising side needs L50 < L75, and the falling side D75 < D50. Check the order of the arguments."
        )
    S2, D2 = LN3 / (L75 - L50), LN3 / (D75 - D50)
    return TwoLogistics(_values(L50 * S2, S2, D50 * D2, D2), None)
