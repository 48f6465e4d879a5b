"""Ogives from length to age and back, under von Bertalanffy growth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.classical import inputs
from selformula.classical.ogives import logistic, logistic_share
from selformula.classical.results import SelectionCurve, tabulated
from selformula.curves.ogives import LN3
from selformula.errors import DataError
from selformula.report import canvas, plots, regression_plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Values = TypeVar("_Values", float, Array)


@dataclass(frozen=True)
class Growth:
    Linf: float
    K: float
    t0: float

    @classmethod
    def of(cls, Linf: float, K: float, t0: float) -> "Growth":
        return cls(inputs.number("Linf", Linf), inputs.number("K", K), inputs.number("t0", t0, positive=False))

    def length(self, age: _Values) -> _Values:
        return self.Linf * (1 - np.exp(-self.K * (age - self.t0)))

    def age(self, length: _Values) -> _Values:
        """A fish at or past L∞ is infinitely old."""
        with np.errstate(divide="ignore"):
            return self.t0 - np.log(np.maximum(1 - length / self.Linf, 0)) / self.K

    def check_below_limit(self, what: str, length: float, remedy: str) -> None:
        if length >= self.Linf:
            raise DataError(f"{what} is {length:g}, at or above Linf = {self.Linf:g}, and so has no age. {remedy}")

    def age_at_minimum(self, minimum_size: float | None) -> float | None:
        if minimum_size is None:
            return None
        self.check_below_limit("minimum_size=", minimum_size, "Check that it is in the unit of Linf.")
        return float(self.age(minimum_size))

    def ogive_values(self, T1: float, T2: float) -> dict[str, float]:
        ages = {"t50": T1 / T2, "t75": (T1 + LN3) / T2}
        return {"T1": T1, "T2": T2, **ages, "L50": self.length(ages["t50"]), "L75": self.length(ages["t75"])}


class AgeOgive(SelectionCurve):
    """One ogive in both its forms, with `S1, S2, L50, L75` for length and `T1, T2, t50, t75` for age.

    It is logistic in the form that it was given in. In the other form the logistic is an approximation, which
    agrees at 50% and 75%. Called on lengths, it gives the exact curve.
    """

    _title = "Selection by length and by age"

    def __init__(self, values: Mapping[str, float], growth: Growth, given_by_age: bool) -> None:
        by_length = logistic(values["L50"], values["L75"])
        super().__init__({"S1": by_length.S1, "S2": by_length.S2, **values}, pd.DataFrame())
        self._growth, self._by_length, self._given_by_age = growth, by_length, given_by_age
        ages = tabulated(np.zeros_like, growth.t0, self.t50 + 6 * (self.t75 - self.t50))["length"].to_numpy()
        lengths = growth.length(ages)
        approximate = by_length(lengths) if given_by_age else self.at_age(ages, exact=False)
        self.worksheet = pd.DataFrame(
            {"age": ages, "length": lengths, "S_exact": self.at_age(ages), "S_approximate": approximate}
        )

    def _retention(self, length: Array) -> Array:
        return np.asarray(self.at_age(self._growth.age(length)) if self._given_by_age else self._by_length(length))

    def at_age(self, age: ArrayLike, exact: bool = True) -> Any:
        """The share retained at these ages: exactly, or by the logistic in age."""
        age = np.asarray(age, dtype=float)
        if exact and not self._given_by_age:
            return self._by_length(self._growth.length(age))
        return logistic_share(age, self.t50, 2 * LN3 / self.T2)

    def at_length(self, length: ArrayLike, exact: bool = True) -> Any:
        """The share retained at these lengths: exactly, or by the logistic in length."""
        return self(length) if exact else self._by_length(length)

    def plot(self, ax: "Axes | None" = None, *, minimum_size: float | None = None, guides: bool = True) -> "Axes":
        """Draw the exact and the approximate curve, in the form that was derived. Returns the axes.

        On an axis of ages, the line of `minimum_size` stands at the age of a fish of that length.
        """
        minimum_size, growth = regression_plots.read_minimum_size(minimum_size), self._growth
        curve: Callable[..., Array]
        if self._given_by_age:
            name, curve, place = "length", self.at_length, minimum_size
            marked = {0.25: growth.length(2 * self.t50 - self.t75), 0.5: self.L50, 0.75: self.L75}
        else:
            name, curve, place = "age", self.at_age, growth.age_at_minimum(minimum_size)
            marked = {0.25: growth.age(2 * self.L50 - self.L75), 0.5: self.t50, 0.75: self.t75}
        ends = [*self.worksheet[name], *([] if place is None else [place])]
        grid = np.linspace(min(ends), max(ends), 400)
        drawn: Axes = regression_plots.draw_selection(
            {"exact": (grid, curve(grid))}, {"approximate": (grid, curve(grid, exact=False))}, None,
            plots.Labels(name, "share retained"), ax, marked if canvas.read_guides(guides) else {},
            "L" if self._given_by_age else "t",
        )  # fmt: skip
        regression_plots.mark_minimum_size(drawn, minimum_size, place)
        return drawn


def age_ogive(L50: float, L75: float, Linf: float, K: float, t0: float = 0.0) -> AgeOgive:
    """From an ogive in length to one in age.

    Examples:
        >>> import selformula as sf
        >>> round(sf.classical.age_ogive(15, 18, Linf=50, K=0.3).t50, 4)
        1.1889
    """
    growth, given = Growth.of(Linf, K, t0), logistic(L50, L75)
    growth.check_below_limit("L75", given.L75, "Check that the lengths and Linf are in one unit.")
    t50, t75 = growth.age(given.L50), growth.age(given.L75)
    return AgeOgive(growth.ogive_values(t50 * LN3 / (t75 - t50), LN3 / (t75 - t50)), growth, given_by_age=False)


def length_ogive(t50: float, t75: float, Linf: float, K: float, t0: float = 0.0) -> AgeOgive:
    """From an ogive in age to one in length."""
    growth = Growth.of(Linf, K, t0)
    if not t0 < inputs.number("t50", t50, positive=False) < inputs.number("t75", t75, positive=False):
        raise DataError(f"the ages must be in the order t0 < t50 < t75, and are {t0:g}, {t50:g} and {t75:g}.")
    return AgeOgive(growth.ogive_values(t50 * LN3 / (t75 - t50), LN3 / (t75 - t50)), growth, given_by_age=True)
