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
from selformula.report import plots, regression_plots
from selformula.report.summary import Summary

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
        return self._retention(np.asarray(length, dtype=float))[()]

    def _known(self, gear: Hashable) -> KnownCurve:
        return KnownCurve(self, self._range, self._is_relative)

    def _parts(self) -> dict[str, Callable[[Array], Array]]:
        """The curves to draw, by name."""
        return {"estimated": self}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve, and the observed shares if there are any. Returns the axes."""
        sheet = self.worksheet
        lengths = sheet["length"].to_numpy()
        grid = np.linspace(lengths.min(), lengths.max(), 300)
        points = (lengths, sheet["S_obs"].to_numpy(), sheet["used"].to_numpy()) if "S_obs" in sheet else None
        lines = {name: (grid, curve(grid)) for name, curve in self._parts().items()}
        return regression_plots.draw_regression(lines, points, plots.Labels("length", "share retained"), ax)


def tabulated(curve: Callable[[Array], Array], low: float, high: float) -> pd.DataFrame:
    """The worksheet of a curve that was given, not estimated."""
    from matplotlib.ticker import MaxNLocator

    lengths = np.asarray(MaxNLocator(20).tick_values(max(low, 0), high))
    return pd.DataFrame({"length": lengths, "S_est": curve(lengths)})
