"""Places periods on an axis: in time if their columns can be read as times, and otherwise in order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.report import periods as calendar
from selformula.report.escaping import for_plot
from selformula.tables.labels import label_of

# A step that is longer than this many usual ones is a gap.
_GAP = 1.6
_MOST_NAMED = 12


@dataclass
class TimeAxis:
    """`x` has a place for each row of the periods. `columns` are those that it stands for."""

    x: Array
    columns: list[Any]
    label: str
    scale: Literal["numbers", "within years", "dates", "named"]
    # A name for each row, where numbers will not do.
    names: list[str] = field(default_factory=list)
    # Text has no order that a line could follow.
    is_ordered: bool = True

    @classmethod
    def of(cls, periods: pd.DataFrame) -> TimeAxis:
        axis = _in_time({name: list(map(label_of, periods[name])) for name in periods})
        # What is left makes a line for each of its values, which have to recur.
        rest = [name for name in periods if axis is None or name not in axis.columns]
        if axis is not None and (not rest or periods.drop_duplicates().duplicated(rest).any()):
            return axis
        return _in_sequence(periods)

    @cached_property
    def step(self) -> float:
        """The usual distance between periods."""
        steps = np.diff(np.unique(self.x))
        return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 1.0

    def gaps(self, x: Array) -> Array:
        """The places among these rising times before which a line breaks."""
        return np.flatnonzero(np.diff(x) > _GAP * self.step) + 1

    def dress(self, ax: Any, inches: float) -> None:
        """Ticks for an axis that is this long."""
        from matplotlib import dates, ticker

        places, first = np.unique(self.x, return_index=True)
        margin = max(0.6 * self.step, 0.02 * np.ptp(places))
        ax.update_datalim([(places[0] - margin, 0), (places[-1] + margin, 0)])
        ax.margins(x=0)
        room = max(int(inches / 0.55), 3)
        if self.scale == "dates":
            locator = dates.AutoDateLocator(minticks=3, maxticks=max(room, 7))
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        elif self.scale == "numbers":
            ax.xaxis.set_major_locator(ticker.MaxNLocator(room, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
            ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.10g}"))
        elif self.scale == "within years":
            # A year's name stands in its middle, between the ticks that bound it.
            years = np.arange(np.floor(places[0]), np.floor(places[-1]) + 1)
            ax.update_datalim([(years[0], 0), (years[-1] + 1, 0)])
            every = next(k for k in (1, 2, 5, 10, 20, 50, 100, 1000) if len(years) <= k * room)
            named = years[years % every == 0]
            ax.set_xticks(named + 0.5, [f"{year:.0f}" for year in named])
            ax.set_xticks([*years, years[-1] + 1], minor=True)
            ax.tick_params(axis="x", which="major", length=0, pad=6)
            ax.tick_params(axis="x", which="minor", length=4)
        else:
            self._name(ax, places, [self.names[i] for i in first], inches)

    @staticmethod
    def _name(ax: Any, places: Array, names: list[str], inches: float) -> None:
        span = (np.ptp(places) or 1) * (len(places) + 0.2) / max(len(places) - 1, 1)
        shown = [0]
        for i in range(1, len(places)):
            if (places[i] - places[shown[-1]]) / span * inches >= 0.22:
                shown.append(i)
        least = np.diff(places[shown]).min(initial=span) / span * inches
        widest = 0.085 * max(len(line) for i in shown for line in names[i].split("\n"))
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if widest > least else {}
        lines = (map(for_plot, names[i].split("\n")) for i in shown)
        ax.set_xticks(places[shown], [(" " if slant else "\n").join(own) for own in lines], **slant)


def _first(columns: dict[Any, list[str]], read: Callable[[Any, list[str]], Any]) -> tuple[Any, Any]:
    """The first column that can be read so, and what it reads as."""
    readings = ((name, read(name, labels)) for name, labels in columns.items())
    return next(((name, found) for name, found in readings if found is not None), (None, None))


def _in_time(columns: dict[Any, list[str]]) -> TimeAxis | None:
    from matplotlib.dates import date2num

    name, dates = _first(columns, lambda _, labels: calendar.as_dates(labels))
    if dates is not None:
        return TimeAxis(date2num(dates), [name], str(name), "dates")
    by_name = dict(sorted(columns.items(), key=lambda own: not calendar.is_called(own[0], "years?|yr")))
    year, years = _first(by_name, lambda _, labels: calendar.as_years(labels))
    # The finest part, if there are both months and quarters.
    parts = {name: own for name, labels in columns.items() if (own := calendar.as_part_of_year(name, labels))}
    within = max(parts, key=lambda name: parts[name].in_a_year, default=None)
    if years is not None:
        is_plain = calendar.as_numbers(columns[year]) is not None
        if not parts or len(set(parts[within].number)) == 1:
            return TimeAxis(years, [year, *parts], str(year), "numbers" if is_plain else "named", columns[year])
        if not is_plain:
            # Nothing says in which month a year such as 2019/20 begins.
            return TimeAxis(years, [year], str(year), "named", columns[year])
        day = next((name for name in columns if calendar.is_called(name, "day")), None)
        if day is not None and parts[within].in_a_year == 12:
            written = [f"{y:.0f}-{m}-{d}" for y, m, d in zip(years, parts[within].number, columns[day])]
            if (dates := calendar.as_dates(written)) is not None:
                return TimeAxis(date2num(dates), [year, *parts, day], "date", "dates")
        return _within_years(years, parts[within], [year, *parts], str(year))
    name, both = _first(columns, lambda _, labels: calendar.as_year_and_part(labels))
    if both is not None:
        return _within_years(both[0], both[1], [name], "year")
    if parts:
        return TimeAxis(parts[within].number * 1.0, list(parts), str(within), "named", _short(parts[within]))
    counted = {name: own for name, own in columns.items() if calendar.is_called(name, "years?|yr|days?|doy|time")}
    name, numbers = _first(counted, lambda _, labels: calendar.as_numbers(labels))
    return None if numbers is None else TimeAxis(numbers, [name], str(name), "numbers")


def _short(part: calendar.PartOfYear) -> list[str]:
    return [name[:3] for name in part.names] if part.in_a_year == 12 else part.names


def _within_years(years: Array, part: calendar.PartOfYear, columns: list[Any], label: str) -> TimeAxis:
    x = years + part.middle
    if np.ptp(x) >= 2 and np.ptp(x) * part.in_a_year > _MOST_NAMED:
        return TimeAxis(x, columns, label, "within years")
    return TimeAxis(x, columns, "period", "named", [f"{name}\n{year:.0f}" for name, year in zip(_short(part), years)])


def _in_sequence(periods: pd.DataFrame) -> TimeAxis:
    order = calendar.in_order(periods)
    place = {row: i for i, row in enumerate(order.itertuples(index=False, name=None))}
    rows = list(periods.itertuples(index=False, name=None))
    names = [", ".join(map(label_of, row)) for row in rows]
    column = periods.iloc[:, 0]
    is_ordered = len(periods.columns) == 1 and (
        getattr(column.dtype, "ordered", False)
        # Labels that differ only in one number, as do cruise 2 and cruise 10.
        or len({calendar.without_number(name) for name in names}) == 1
    )
    label = ", ".join(str(name) for name in periods if isinstance(name, str))
    return TimeAxis(
        np.array([place[row] for row in rows], dtype=float),
        list(periods),
        label,
        "named",
        names,
        is_ordered and bool(label),
    )
