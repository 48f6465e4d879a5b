"""What every plot of a catch shares: its groups, their names, and the room for them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch.breakdown import Breakdown
from selformula.catch.overview import figures_of
from selformula.errors import plural
from selformula.report import canvas
from selformula.report.escaping import for_plot
from selformula.report.layout import wrapped
from selformula.tables.labels import label_of

_MOST_TICKS = 24


class CatchPicture:
    """`group` has a row for each level and a column for each gear, with −1 where the gear did not fish."""

    def __init__(self, groups: Breakdown, raised: bool) -> None:
        self.groups, self.catch, self.figures = groups, groups.catch, figures_of(groups)
        self.fish = groups.raised if raised else groups.counted
        self.shows_raised = raised and not np.allclose(groups.raised, groups.counted, 1e-9)
        self.gears = [label_of(gear) for gear in self.catch.gears]
        columns = [["(blank)" if pd.isna(own) else label_of(own) for own in groups.levels[name]] for name in groups.by]
        self.levels = [", ".join(own) for own in zip(*columns)] or [""]
        self.by = ", ".join(groups.by)
        self.group = np.full((len(self.levels), len(self.gears)), -1)
        self.group[groups.level, groups.gear] = np.arange(len(groups))

    @property
    def what(self) -> str:
        return "fish caught (raised)" if self.shows_raised else "fish measured"

    def level_title(self, level: int) -> str:
        """A bare number or letter needs the name of its column."""
        label = self.levels[level]
        return f"{self.by} {label}" if len(label) < 3 or label.replace(".", "").isdigit() else label

    def caption(self, group: int) -> str:
        row = self.figures.iloc[group]
        lines = []
        if unit := next((name for name in ("tows", "hauls") if name in row), None):
            empty = f", {row['empty']:,.0f} empty" if row["empty"] else ""
            lines.append(plural(int(row[unit]), unit[:-1]) + empty)
        if round(row["caught"]) == round(row["measured"]):
            lines.append(f"{row['caught']:,.0f} fish")
        else:
            lines += [f"{row['caught']:,.0f} caught", f"{row['measured']:,.0f} measured"]
        if pd.notna(effort := row.get("effort")):
            lines.append(f"effort {effort:,.0f}" if effort >= 1000 else f"effort {effort:.3g}")
        return "\n".join(lines)


def label_grid(axes: Sequence[Any], x: str, y: str, is_given: bool) -> None:
    """Once for a figure of our own, and on each of the user's axes, which may stand anywhere."""
    if is_given or len(axes) == 1:
        for ax in axes:
            canvas.label(ax, x, y)
    else:
        axes[0].figure.supxlabel(for_plot(x), fontsize="medium")
        axes[0].figure.supylabel(for_plot(y), fontsize="medium")


def name_lowest_only(axes: Sequence[Any], columns: int, is_given: bool) -> None:
    """Panels in one column have the same ticks."""
    for ax in () if is_given else axes[:-columns]:
        ax.tick_params(labelbottom=False)


def title(ax: Any, text: str) -> None:
    canvas.label(ax, "", "", text)


def name_ticks(ax: Any, names: Sequence[str], may_thin: bool = True) -> None:
    """Names at 0, 1, 2 and so on: level if they fit, and otherwise slanted."""
    inches = ax.bbox.width / ax.figure.dpi
    step = math.ceil(len(names) / min(_MOST_TICKS, 4.5 * inches)) if may_thin else 1
    places: Array = np.arange(0, len(names), step)
    shown = [wrapped(for_plot(names[i]), 24) for i in places]
    fits = max(len(line) + 1 for own in shown for line in own.split("\n")) * len(shown) < 11.5 * inches
    slant = {} if fits else {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(places, shown, fontsize="small", **slant)
    ax.set_xlim(-0.5, len(names) - 0.5)
