"""Draws a catch's length frequencies, before any fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.catch.breakdown import Breakdown
from selformula.catch.data import CatchData
from selformula.errors import FormulaError, check_choice
from selformula.report import box_plots, canvas
from selformula.report.canvas import Panels
from selformula.report.catch_pictures import CatchPicture, label_grid, name_lowest_only, name_ticks, title
from selformula.report.escaping import for_plot
from selformula.report.frequency_plots import class_edges, count_axis, widening, write_in_corner
from selformula.report.layout import wrapped

# Of a grid of histograms that fills a page.
_MOST_ROWS, _MOST_COLUMNS = 12, 6
# Past this ratio between the tallest bars, a shared scale would flatten some panels.
_SHARED_SCALE = 8


def plot_catch(catch: CatchData, ax: Panels | None, by: Sequence[Any], which: str | None, raised: bool) -> Panels:
    which = ("frequencies" if catch.has_lengths else "catches") if which is None else which
    check_choice("which", which, ("frequencies", "lengths", "catches"))
    if not isinstance(raised, bool | np.bool_):
        raise FormulaError(f"raised= is True or False, not {raised!r}.")
    if ax is not None and not all(hasattr(own, "stairs") for own in np.ravel(ax)):  # type: ignore[arg-type]
        raise FormulaError(f"the first argument is the axes to draw on, not {ax!r:.60}. Name a column with by=.")
    picture = CatchPicture(Breakdown(catch, by), bool(raised))
    if which == "catches":
        if not raised:
            raise FormulaError("which='catches' draws each tow's whole catch. Leave out raised=.")
        return box_plots.draw_catches(picture, ax)
    catch.require_lengths(f"which={which!r}", "Use which='catches'.")
    if which == "lengths":
        return box_plots.draw_lengths(picture, ax)
    frequencies = _Frequencies(picture)
    if not picture.by:
        is_single = ax is not None and np.size(ax) == 1 < len(picture.gears)  # type: ignore[arg-type]
        return frequencies.overlaid(ax) if is_single else frequencies.by_gear(ax)
    fits = max(picture.group.shape) <= _MOST_ROWS and min(picture.group.shape) <= _MOST_COLUMNS
    return frequencies.grid(ax) if fits else frequencies.shades(ax)


class _Frequencies:
    def __init__(self, picture: CatchPicture) -> None:
        self.picture, groups, classes = picture, picture.groups, picture.catch.classes
        self.edges = class_edges(groups.length, classes.width if classes else None)
        size = len(self.edges) - 1
        cell = groups.fish_group * size + np.searchsorted(self.edges, groups.length, "right") - 1
        self.heights = np.bincount(cell, picture.fish, len(groups) * size).reshape(-1, size)
        self.x, self.y = picture.catch.length_label + widening(groups.length, self.edges), picture.what
        if classes is not None and classes.plus is not None:
            self.x += f"; the last bar is {classes.plus:g} and over"

    def _bars(self, ax: Any, group: int, top: float) -> None:
        ax.set_xlim(self.edges[0], self.edges[-1])
        if group < 0:
            ax.text(0.5, 0.5, "did not fish", transform=ax.transAxes, ha="center", color=canvas.GREY, fontsize="small")
            ax.set_yticks([])
            ax.spines["left"].set_visible(False)
            return
        shade = canvas.colour(self.picture.groups.gear[group])
        ax.stairs(self.heights[group], self.edges, fill=True, color=shade, linewidth=0)
        count_axis(ax, top)
        write_in_corner(ax, self.picture.caption(group), self.heights[group])

    def _tops(self) -> Array:
        tops = self.heights.max(axis=1)
        return np.full(len(tops), tops.max()) if tops.max() <= _SHARED_SCALE * tops[tops > 0].min() else tops

    def by_gear(self, given: Any) -> Panels:
        count = len(self.picture.gears)
        columns = 1 if count < 4 else 2 if count < 9 else 3 if count < 16 else 5
        rows = math.ceil(count / columns)
        size = (5.2 if columns == 1 else 2.6 + 2.4 * columns, 3.7 if count == 1 else 0.5 + 1.8 * rows)
        axes, tops = canvas.panels(count, given, False, columns=columns, size=size), self._tops()
        for ax, gear, group in zip(axes, self.picture.gears, self.picture.group[0]):
            title(ax, gear)
            self._bars(ax, group, tops[group])
        label_grid(axes, self.x, self.y, given is not None)
        return canvas.returned(axes)

    def overlaid(self, given: Any) -> Panels:
        (ax,) = canvas.panels(1, given)
        for j, (gear, group) in enumerate(zip(self.picture.gears, self.picture.group[0])):
            style = {"color": canvas.colour(j), "linestyle": canvas.dashes(j), "linewidth": 1.5}
            ax.stairs(self.heights[group], self.edges, label=for_plot(gear), **style)
        count_axis(ax, self.heights.max())
        canvas.label(ax, self.x, self.y)
        canvas.legend(ax)
        return canvas.returned([ax])

    def grid(self, given: Any) -> Panels:
        """A row for each level and a column for each gear, or the other way round if there are many gears."""
        picture = self.picture
        groups, down, across = picture.group, list(map(picture.level_title, range(len(picture.levels)))), picture.gears
        if len(across) > _MOST_COLUMNS:
            groups, down, across = groups.T, across, down
        size = (max(5.2, 1 + 2.1 * len(across)), 0.9 + len(down) * (1.7 if len(down) < 5 else 1.1))
        axes, tops = canvas.panels(groups.size, given, False, columns=len(across), size=size), self._tops()
        for ax, (row, column) in zip(axes, np.ndindex(groups.shape)):
            if given is not None:
                title(ax, f"{down[row]}: {across[column]}")
            else:
                title(ax, "" if row else across[column])
                ax.tick_params(labelbottom=row == len(down) - 1, labelsize="small")
                if column == len(across) - 1:
                    ax.annotate(
                        wrapped(for_plot(down[row]), 14), (1, 0.5), (5, 0), xycoords="axes fraction",
                        textcoords="offset points", rotation=-90, va="center", ma="center", fontsize="small",
                    )  # fmt: skip
            self._bars(ax, int(groups[row, column]), tops[groups[row, column]])
        label_grid(axes, self.x, self.y, given is not None)
        return canvas.returned(axes)

    def shades(self, given: Any) -> Panels:
        """A panel for each gear, with a strip for each level."""
        from matplotlib import colormaps, ticker
        from matplotlib.colors import LogNorm

        picture, count = self.picture, len(self.picture.gears)
        columns = 1 if count < 5 else 2 if count < 13 else 3
        size = (7.5 if columns == 1 else 4.6 * columns, 0.9 + 2.1 * math.ceil(count / columns))
        axes = canvas.panels(count, given, True, columns=columns, size=size)
        scale = LogNorm(min(1, self.heights[self.heights > 0].min()), max(10, self.heights.max()))
        across = np.arange(len(picture.levels) + 1) - 0.5
        for ax, gear, groups in zip(axes, picture.gears, picture.group.T):
            fish = np.ma.masked_less_equal(self.heights[groups] * (groups >= 0)[:, None], 0)
            drawn = ax.pcolormesh(across, self.edges, fish.T, norm=scale, cmap=colormaps["viridis_r"], rasterized=True)
            idle = [(level - 0.5, 1) for level in np.flatnonzero(groups < 0)]
            ax.broken_barh(idle, (self.edges[0], np.ptp(self.edges)), color="#DDDDDD", linewidth=0)
            ax.set_ylim(self.edges[0], self.edges[-1])
            title(ax, gear)
            name_ticks(ax, picture.levels)
        name_lowest_only(axes, columns, given is not None)
        x = picture.by + " (grey: the gear did not fish)" * bool((picture.group < 0).any())
        label_grid(axes, x, self.x, given is not None)
        key = axes[0].figure.colorbar(drawn, ax=axes, label=self.y, shrink=min(1, 3 / size[1]), aspect=18)
        key.ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3) if self.heights.max() < 1000 else (1,)))
        key.ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
        key.ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        return canvas.returned(axes)
