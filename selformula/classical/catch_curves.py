"""What one length frequency says of mortality, selection and L∞."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.classical import inputs
from selformula.classical.ages import Growth
from selformula.classical.ogives import logistic_share, rising_line
from selformula.classical.regression import derived, log_odds_against, ratio, regress
from selformula.classical.results import Result, SelectionCurve
from selformula.curves.ogives import LN3
from selformula.errors import DataError
from selformula.inference.known_curves import KnownCurve
from selformula.notes import Kind, Note
from selformula.report import canvas, plots, regression_plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The default range ends before a class with fewer fish than this, or so near L∞ that its age is unreliable.
_LEAST_FISH, _NEAR_LIMIT = 5, 0.9
_OGIVE_REMEDY = "It takes the partly selected classes below those used for Z; choose others with use_ogive=."


def _descending_limb(lower: Array, upper: Array, catch: Array, Linf: float = np.inf) -> tuple[Array, list[Note]]:
    """The classes that count as fully selected, and the rule in words."""
    peak, places = int((catch / (upper - lower)).argmax()), np.arange(len(catch))
    least = min(_LEAST_FISH, catch.max() / 20)
    ends = (places > peak) & ((catch < least) | (upper > _NEAR_LIMIT * Linf))
    used = (places > peak + 1) & (places < (ends.argmax() if ends.any() else len(catch)))
    if used.sum() < 3:
        used[peak + 1 : peak + 2] = ~ends[peak + 1 : peak + 2]
    near = f", or that ends beyond {_NEAR_LIMIT:.0%} of Linf" if Linf < np.inf else ""
    few = f"under {least:.3g} fish" + (" (a twentieth of the largest catch)" if least < _LEAST_FISH else "")
    rule = (
        "No use= was given. The regression starts two classes after the fullest (one, if classes are few), and stops "
        f"before the first with {few}{near}. Check the choice on the plot."
    )
    return used, [Note(Kind.METHOD, rule)]


class CatchCurve(SelectionCurve):
    """Has `Z` and the intercept `a`; and the resultant ogive's `T1, T2, t50, t75, L50, L75`.

    A sample that lacks the small fish has Z alone, and a note says why.

    Attributes:
        use: The first and the last midpoint in the regression for Z.
    """

    _title = "Length-converted catch curve"

    def __init__(
        self, classes: inputs.Classes, growth: Growth, use: inputs.Midpoints | None, use_ogive: inputs.Midpoints | None
    ) -> None:
        lower, upper, catch, reading = classes
        growth.check_below_limit(
            "the upper limit of the last class with fish",
            upper[catch > 0][-1],
            "Leave out the classes from Linf on, or check Linf.",
        )
        length, self._growth = (lower + upper) / 2, growth
        # The empty classes that reach L∞ have no age.
        has_age = np.where(upper < growth.Linf, 1.0, np.nan)
        age, span = growth.age(length * has_age), growth.age(upper * has_age) - growth.age(lower * has_age)
        y = np.log(np.where(catch > 0, catch, np.nan) / span)
        used, rule = (
            _descending_limb(lower, upper, catch, growth.Linf) if use is None else (inputs.within(length, use), [])
        )
        used &= catch > 0
        line = regress(age, y, used, length, "the catch curve", "Give use= a wider range of classes with fish.")
        if line.b >= 0:
            raise DataError(
                "the slope has the wrong sign: the catch rises with age, so Z would be negative. "
                "Move use= to the falling side."
            )
        share = catch / span / np.exp(line(age))
        chosen = length < length[used][0] if use_ogive is None else inputs.within(length, use_ogive, "use_ogive")
        for_ogive = chosen & (share > 0) & (share < 1)
        estimates = derived(lambda a, b: {"Z": -b, "a": a}, line)
        method = "y is ln(catch / dt), and y_ogive is ln(1/S - 1)."
        method += " The ogive uses the classes below those used for Z." * (use_ogive is None)
        caveat = "The method assumes that Z is the same at all ages."
        # Why there is no ogive, if there is none.
        self._no_ogive = ""
        try:
            ogive = rising_line(age, share, for_ogive, length, _OGIVE_REMEDY, _OGIVE_REMEDY)
        except DataError as error:
            if use_ogive is not None:
                raise
            self._no_ogive, for_ogive = str(error), np.zeros_like(for_ogive)
            notes = [Note(Kind.NOT_FITTED, f"Z stands, but there is no ogive: {error}"), Note(Kind.CAVEAT, caveat)]
        else:
            estimates |= derived(lambda a, b: growth.ogive_values(a, -b), ogive)
            caveat += " The ogive's standard errors take Z as known."
            notes = [Note(Kind.METHOD, method), Note(Kind.CAVEAT, caveat)]
        super().__init__(estimates, pd.DataFrame(), reading + rule + notes)
        fitted = np.nan if self._no_ogive else self(length)
        self.use, self._range = (float(length[used][0]), float(length[used][-1])), (float(lower[0]), float(upper[-1]))
        self.worksheet = pd.DataFrame(
            {
                "lower": lower,
                "upper": upper,
                "length": length,
                "t": age,
                "dt": span,
                "catch": catch,
                "y": y,
                "used": used,
            }
            | {"S_obs": share, "y_ogive": log_odds_against(share), "used_ogive": for_ogive, "S_est": fitted}
        )

    def __getattr__(self, name: str) -> Any:
        if name in ("T1", "T2", "t50", "t75", "L50", "L75") and vars(self).get("_no_ogive"):
            raise AttributeError(f"this catch curve has no ogive, and so no {name}: {self._no_ogive}")
        return super().__getattr__(name)

    def _require_ogive(self) -> None:
        if self._no_ogive:
            raise DataError(f"this catch curve gives Z, but no ogive: {self._no_ogive}")

    def _known(self, gear: Hashable) -> KnownCurve:
        self._require_ogive()
        return super()._known(gear)

    def _retention(self, length: Array) -> Array:
        self._require_ogive()
        return logistic_share(self._growth.age(length), self.t50, 2 * LN3 / self.T2)

    def _grid(self, minimum_size: float | None) -> Array:
        """From zero, since the ogive lies among the first classes."""
        return np.linspace(0, super()._grid(minimum_size)[-1], 400)

    def _guides(self) -> dict[float, float]:
        return {0.25: self._growth.length(2 * self.t50 - self.t75), **super()._guides()}

    def plot(self, ax: "Axes | None" = None, *, minimum_size: float | None = None, guides: bool = True) -> "Axes":
        """Draw the catch curve, with the classes that were used filled in. Returns the axes.

        The line of `minimum_size` stands at the age of a fish of that length. Only `plot_ogive` has guides.
        """
        canvas.read_guides(guides)
        minimum_size = regression_plots.read_minimum_size(minimum_size)
        age, place = self.worksheet["t"].to_numpy(), self._growth.age_at_minimum(minimum_size)
        name = f"Z = {self.Z:.3g}, lengths {self.use[0]:g} to {self.use[1]:g}"
        points = age, self.worksheet["y"].to_numpy(), self.worksheet["used"].to_numpy()
        labels = plots.Labels("relative age", "ln(catch / Δt)")
        drawn: Axes = regression_plots.draw_regression(name, (age, self.a - self.Z * age), points, labels, ax)
        regression_plots.mark_minimum_size(drawn, minimum_size, place)
        return drawn

    def plot_ogive(self, ax: "Axes | None" = None, *, minimum_size: float | None = None, guides: bool = True) -> "Axes":
        """Draw the resultant ogive over the observed shares, with its guides. Returns the axes."""
        self._require_ogive()
        return self._draw(ax, minimum_size, guides, "used_ogive")


def catch_curve(
    lower: ArrayLike,
    upper: ArrayLike,
    catch: ArrayLike,
    Linf: float,
    K: float,
    t0: float = 0.0,
    use: inputs.Midpoints | None = None,
    *,
    use_ogive: inputs.Midpoints | None = None,
) -> CatchCurve:
    """Z from a length frequency, and the resultant ogive from the small fish that are missing in it.

    Args:
        lower: The classes' lower limits.
        upper: Their upper limits. Classes written 8–9, 10–11 are read as 8–10, 10–12.
        catch: The numbers caught.
        Linf: The asymptotic length of von Bertalanffy's growth curve.
        K: Its curvature.
        t0: Its age at length zero.
        use: (low, high), the midpoints of the fully selected classes. By default a stated rule picks them.
        use_ogive: The same for the ogive's classes. By default, those below the first that is used for Z.
    """
    return CatchCurve(inputs.classes(lower, upper, catch), Growth.of(Linf, K, t0), use, use_ogive)


class PowellWetherall(Result):
    """Has `Linf` and `Z_over_K`, and the regression's `a` and `b`."""

    _title = "Powell-Wetherall estimate"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the regression, down to where it meets the axis at L∞. Returns the axes."""
        sheet = self.worksheet
        x = np.array([sheet.loc[sheet["used"], "lower"].min(), self.Linf])
        points = sheet["lower"].to_numpy(), sheet["y"].to_numpy(), sheet["used"].to_numpy()
        labels = plots.Labels("cut-off length L′", "mean length above L′, less L′")
        drawn: Axes = regression_plots.draw_regression(
            f"L∞ = {self.Linf:.3g}", (x, self.a + self.b * x), points, labels, ax
        )
        drawn.set_ylim(bottom=0)
        return drawn


def powell_wetherall(
    lower: ArrayLike, upper: ArrayLike, catch: ArrayLike, use: inputs.Midpoints | None = None
) -> PowellWetherall:
    """L∞ and Z/K, by regressing the mean excess length above each cut-off on the cut-off.

    The arguments are those of `catch_curve`.
    """
    lower, upper, catch, reading = inputs.classes(lower, upper, catch)
    length = (lower + upper) / 2
    above = np.cumsum(catch[::-1])[::-1]
    mean = ratio(np.cumsum((catch * length)[::-1])[::-1], above)
    used, rule = _descending_limb(lower, upper, catch) if use is None else (inputs.within(length, use), [])
    used &= above > 0
    line = regress(
        lower, mean - lower, used, length, "the Powell-Wetherall line", "Give use= a wider range of classes with fish."
    )
    if not -1 < line.b < 0:
        raise DataError(
            "the slope has the wrong sign or size: it must lie between -1 and 0. "
            "Move use= to the fully selected classes."
        )
    sheet = {
        "lower": lower,
        "upper": upper,
        "length": length,
        "catch": catch,
        "above": above,
        "mean_length": mean,
        "y": mean - lower,
        "used": used,
    }
    method = (
        "y is the mean length above the lower limit, less that limit. "
        "The points share fish, so the standard errors are too small."
    )
    estimates = derived(lambda a, b: {"Linf": -a / b, "Z_over_K": -(1 + b) / b, "a": a, "b": b}, line)
    return PowellWetherall(estimates, pd.DataFrame(sheet), [*reading, *rule, Note(Kind.METHOD, method)])
