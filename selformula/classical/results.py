"""What all classical results have: estimates, the manual's worksheet, a summary and a plot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.errors import suggestion
from selformula.inference.known_curves import KnownCurve, RetentionCurve
from selformula.notes import Note, texts
from selformula.report import canvas, plots, regression_plots
from selformula.report.summary import Summary
from selformula.tables.frames import with_r_blanks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A value, alone or with its standard error.
Estimate: TypeAlias = float | tuple[float, float]


class Result(ABC):
    """The outcome of a classical method. Each of its `estimates` is also an attribute, such as `L50`.

    Attributes:
        estimates: A table of `estimate` and `se`. The standard error is NaN where no regression gives one.
        worksheet: The manual's table of the calculation. `used` marks the classes in a regression.
        notes: What to keep in mind.
    """

    _title: str

    def __init__(self, estimates: Mapping[str, Estimate], worksheet: pd.DataFrame, notes: Sequence[Note] = ()) -> None:
        pairs = {name: value if isinstance(value, tuple) else (value, np.nan) for name, value in estimates.items()}
        self._values = {name: float(value) for name, (value, _) in pairs.items()}
        self.estimates = pd.DataFrame(list(pairs.values()), list(pairs), ["estimate", "se"], dtype=float)
        self.worksheet, self._notes, self.notes = worksheet, list(notes), texts(notes)

    def __getattr__(self, name: str) -> Any:
        values = vars(self).get("_values", {})
        if name not in values:
            raise AttributeError(f"this result has no {name!r}; {suggestion(name, values)}")
        return values[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._values]

    def summary(self) -> Summary:
        """The estimates, the worksheet and the notes. It prints as text; see also `as_html()` and `as_latex()`."""
        estimates = self.estimates if self.estimates["se"].notna().any() else self.estimates[["estimate"]]
        return Summary(self._title, {}, {"Estimates": estimates, "Worksheet": self.worksheet}, self.notes)

    @abstractmethod
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result. Returns the axes."""

    def __repr__(self) -> str:
        return repr(self.summary())


def notes_of(result: Result) -> list[Note]:
    return result._notes


class SelectionCurve(Result, RetentionCurve):
    """A result that is a curve: call it on lengths for the share retained."""

    # The lengths of the data behind the curve, if it has any.
    _range: tuple[float, float] | None = None
    _is_relative = False

    @abstractmethod
    def _retention(self, length: Array) -> Array: ...

    def __call__(self, length: ArrayLike) -> Any:
        return self._retention(with_r_blanks(np.asarray(length, dtype=float)))[()]

    def _known(self, gear: Hashable) -> KnownCurve:
        return KnownCurve(self, self._range, self._is_relative)

    def _parts(self) -> dict[str, Callable[[Array], Array]]:
        """The curves to draw, by name. The last is the result itself."""
        return {"estimated" if "S_obs" in self.worksheet else "selection": self}

    def _guides(self) -> dict[float, float]:
        """An ogive's lengths at 25%, 50% and 75%."""
        return {level / 100: self._values[f"L{level}"] for level in (25, 50, 75) if f"L{level}" in self._values}

    def _grid(self, minimum_size: float | None) -> Array:
        """Lengths to draw, which take in the guides and the minimum size."""
        marks = [*self._guides().values(), *([] if minimum_size is None else [minimum_size])]
        lengths = self.worksheet["length"].to_numpy()
        margin = 0.03 * np.ptp(lengths)
        low, high = (
            min([lengths.min(), *(x - margin for x in marks)]),
            max([lengths.max(), *(x + margin for x in marks)]),
        )
        return np.linspace(max(low, 0), high, 400)

    def _lines(self, minimum_size: float | None) -> dict[str, regression_plots.Line]:
        grid = self._grid(minimum_size)
        return {name: (grid, curve(grid)) for name, curve in self._parts().items()}

    def _draw(
        self, ax: "Axes | None", minimum_size: float | None, guides: bool, used: str = "used", which: str = "all"
    ) -> "Axes":
        sheet, minimum_size = self.worksheet, regression_plots.read_minimum_size(minimum_size)
        *parts, whole = self._lines(minimum_size).items()
        points = (
            (sheet["length"].to_numpy(), sheet["S_obs"].to_numpy(), sheet[used].to_numpy())
            if used in sheet and "S_obs" in sheet
            else None
        )
        labels = plots.Labels("length", "relative selection" if self._is_relative else "share retained")
        curve, others = dict([whole] * (which != "parts")), dict(parts * (which != "whole"))
        marked = self._guides() if canvas.read_guides(guides) else {}
        drawn: Axes = regression_plots.draw_selection(curve, others, points, labels, ax, marked)
        regression_plots.mark_minimum_size(drawn, minimum_size)
        return drawn

    def plot(self, ax: "Axes | None" = None, *, minimum_size: float | None = None, guides: bool = True) -> "Axes":
        """Draw the curve, an ogive's guides, any observed shares, and a line at `minimum_size`. Returns the axes."""
        return self._draw(ax, minimum_size, guides)


def tabulated(curve: Callable[[Array], Array], low: float, high: float) -> pd.DataFrame:
    """The worksheet of a curve that was given, not estimated."""
    from matplotlib.ticker import MaxNLocator

    lengths = np.asarray(MaxNLocator(20).tick_values(max(low, 0), high))
    return pd.DataFrame({"length": lengths, "S_est": curve(lengths)})
