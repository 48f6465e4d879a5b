"""Finds room for legends, titles and axis labels, in our figures and in the user's."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from selformula.report import free_space

_MOST_INSIDE = 4
# Of the width of the user's axes, what a legend may take.
_LEGEND_SHARE = 0.5
# In points: between a legend and its axes, and at a figure's edge.
_GAP = 4.0
# Where a legend may stand inside an axes, the best first, with each place's point of the compass.
_INSIDE = {
    "upper right": "NE", "upper left": "NW", "lower left": "SW", "lower right": "SE", "center right": "E",
    "center left": "W", "lower center": "S", "upper center": "N",
}  # fmt: skip


@dataclass
class _Home:
    """Where an axes stood when we first saw it."""

    position: Any
    # In points.
    width: float
    height: float
    # The inches by which its legend has widened the figure.
    added: float = 0.0


# The figures that we made, and may therefore resize.
ours: WeakSet[Any] = WeakSet()
_homes: WeakKeyDictionary[Any, _Home] = WeakKeyDictionary()


def _home(ax: Any) -> _Home:
    if ax not in _homes:
        _homes[ax] = _Home(ax.get_position().frozen(), *_points(ax, ax.bbox))
    return _homes[ax]


def _points(ax: Any, box: Any) -> tuple[float, float]:
    return box.width * 72 / ax.figure.dpi, box.height * 72 / ax.figure.dpi


def width_of(ax: Any) -> float:
    """In points."""
    return _points(ax, ax.bbox)[0]


def height_of(ax: Any) -> float:
    return _points(ax, ax.bbox)[1]


def wrapped(text: str, characters: int) -> str:
    """Takes and gives text that is escaped for a plot. Mathematics, which is the user's own, is left whole."""
    if len(text) <= characters or re.search(r"(?<!\\)\$", text):
        return text
    lines = text.replace(r"\$", "$").split("\n")
    # A list of settings or of statements is broken between its items.
    items = [item for line in lines for item in re.split(r"(?<=[,;]) ", line)]
    lines = items if len(items) <= 3 and max(map(len, items)) <= characters else lines
    parts = [part for line in lines for part in textwrap.wrap(line, characters, break_on_hyphens=False)]
    return "\n".join(parts).replace("$", r"\$")


def wrap_to_axes(ax: Any, text: Any, upright: bool = False) -> None:
    """Breaks a title or an axis label into lines no longer than its side of the axes."""
    from matplotlib.textpath import text_to_path

    room, whole = _points(ax, ax.bbox)[upright], text.get_text()
    if len(whole) * text.get_fontsize() > room and "\n" not in whole:
        width = text_to_path.get_text_width_height_descent(whole, text.get_fontproperties(), False)[0]
        if width > 1.05 * room:
            text.set_text(wrapped(whole, max(8, int(len(whole) * room / width))))


def place_legend(ax: Any, handles: Sequence[Any], labels: Sequence[str], title: str | None, beside: bool) -> None:
    """Inside the axes if it is small and they have a clear place for it, and otherwise beside them."""
    from matplotlib.font_manager import FontProperties

    home, size = _home(ax), FontProperties(size="small").get_size_in_points()

    def make(characters: int, size: float, handle: float = 2.6, **where: Any) -> tuple[float, float]:
        made = ax.legend(
            handles, [wrapped(own, characters) for own in labels], title=title and wrapped(title, characters),
            frameon=False, fontsize=size, title_fontsize=size, handlelength=handle, columnspacing=1.2,
            labelspacing=0.4, alignment="left", **where,
        )  # fmt: skip
        return _points(ax, made.get_window_extent())

    def make_beside(characters: int, size: float, most_height: float) -> tuple[float, float]:
        where: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderpad": 0}
        width, height = make(characters, size, **where)
        columns = min(math.ceil(height / most_height), len(labels)) - 1
        while height > most_height and columns < len(labels):
            columns += 1
            width, height = make(characters, size, ncols=columns, **where)
        return width, height

    # A tighter legend is tried before the axes give up any of their width.
    fits: list[dict[str, float]] = [{}, {"handle": 1.7, "handletextpad": 0.4, "borderpad": 0, "borderaxespad": 0.3}]
    for fit in fits if not beside and len(labels) <= _MOST_INSIDE else ():
        width, height = make(40, size, loc="upper left", **fit)
        if width < 0.75 * home.width and height < 0.35 * home.height and (place := _clear_place(ax)):
            ax.get_legend().set_loc(place)
            return
    if ax.figure in ours:
        width, _ = make_beside(28, size, home.height)
        inches = max((width + _GAP) / 72, home.added)
        # Panels in one column share the room for their legends.
        column = [own for own in ax.figure.axes if own in _homes and _homes[own].position.x0 == home.position.x0]
        ax.figure.set_figwidth(ax.figure.get_figwidth() + inches - home.added)
        for own in column:
            _homes[own].added = inches
        return
    # The user's figure keeps its size, so the text gives way: first in shorter lines, then in smaller type.
    most_width = _LEGEND_SHARE * home.width
    while True:
        width, height = make_beside(max(10, int(most_width / (0.55 * size)) - 7), size, 0.95 * home.height)
        excess = max(width / most_width, height / home.height)
        if excess <= 1 or size <= 1:
            return
        size = max(1.0, size * float(np.clip(excess**-0.4, 0.7, 0.94)))


def _clear_place(ax: Any) -> str | None:
    """Where the axes' legend would hide no curve, point or label."""
    legend = ax.get_legend()
    marks, box = free_space.Marks(ax, [legend]), legend.get_window_extent()
    room = ax.bbox.padded(-legend.borderaxespad * legend.prop.get_size_in_points() * marks.pixels)
    costs = {place: marks.cost(box.anchored(compass, container=room)) for place, compass in _INSIDE.items()}
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < free_space.POINT else None


def make_room(ax: Any, width: float = 0.0, height: float = 0.0) -> None:
    """Adds these points to each panel of a figure of ours, for text that would crush it."""
    if ax.figure in ours:
        rows, columns = ax.get_subplotspec().get_geometry()[:2]
        more = np.maximum([columns * width, rows * height], 0) / 72
        ax.figure.set_size_inches(ax.figure.get_size_inches() + more)


def top_right(axes: Sequence[Any]) -> Any:
    """The panel that holds a legend for all."""
    boxes = [ax.get_position() for ax in axes]
    top = max(box.y0 for box in boxes)
    return max((pair for pair in zip(axes, boxes) if pair[1].y1 > top), key=lambda pair: pair[1].x1)[0]


def label_edges_only(axes: Sequence[Any]) -> None:
    """In our own figures, leaves the x label under each column and the y label before each row."""
    if axes[0].figure not in ours:
        return
    places = [(ax.get_subplotspec().rowspan.start, ax.get_subplotspec().colspan.start) for ax in axes]
    for ax, (row, column) in zip(axes, places):
        if (row + 1, column) in places:
            ax.set_xlabel("")
        if (row, column - 1) in places:
            ax.set_ylabel("")


class _Margins:
    """Draws an axes smaller than its place. The place is kept, so a later `tight_layout` still arranges it rightly."""

    def __init__(self, ax: Any) -> None:
        self.ax = ax
        # At the left, bottom, right and top, in points.
        self.points = np.zeros(4)

    def get_subplotspec(self) -> Any:
        return self.ax.get_subplotspec()

    def __call__(self, ax: Any, renderer: Any) -> Any:
        from matplotlib.transforms import Bbox

        place = ax.get_position(original=True)
        for twin in ax.get_shared_x_axes().get_siblings(ax) + ax.get_shared_y_axes().get_siblings(ax):
            if twin.get_axes_locator() is None and np.allclose(twin.get_position(original=True), place):
                twin.set_axes_locator(self)
        inward = self.points / np.tile(_points(ax, ax.figure.bbox), 2)
        # However small the figure is made, something is left to draw in.
        inward /= np.tile(np.maximum((inward[:2] + inward[2:]) / (0.85 * place.size), 1), 2)
        return Bbox.from_extents(*(place.extents + inward * [1, 1, -1, -1]))


def keep_inside(axes: Sequence[Any]) -> None:
    """Where no layout engine will, shrinks axes until their text is on the page and clear of their neighbours."""
    free = [
        ax
        for ax in axes
        if ax.figure.get_layout_engine() is None and isinstance(ax.get_axes_locator(), _Margins | None)
    ]
    excess = np.array([_excess(ax) for ax in free])
    boxes = np.array([ax.get_position().extents for ax in free])
    for ax, box in zip(free, boxes):
        # Edges that were in line stay so.
        inward = np.where(np.isclose(boxes, box), excess, 0).max(axis=0)
        if inward.any():
            margins = ax.get_axes_locator() or _Margins(ax)
            margins.points += inward * np.tile(_points(ax, ax.figure.bbox), 2)
            ax.set_axes_locator(margins)
            ax.apply_aspect(margins(ax, None))
            free_space.settle(ax)


def _excess(ax: Any) -> Any:
    """How far an axes' text passes its room at the left, bottom, right and top, as shares of the figure."""
    figure, own = ax.figure, ax.get_position(original=True)
    gap_x, gap_y = (_GAP / 2 / length for length in _points(ax, figure.bbox))
    left, bottom, right, top = gap_x, gap_y, 1 - gap_x, 1 - gap_y
    for other in (other.get_position(original=True) for other in figure.axes if other is not ax):
        # Most of a gap belongs to the axis labels, which stand to the left and below.
        if other.y0 < own.y1 and other.y1 > own.y0:
            left = max(left, other.x1 + 0.1 * (own.x0 - other.x1)) if other.x1 <= own.x0 else left
            right = min(right, own.x1 + 0.1 * (other.x0 - own.x1)) if other.x0 >= own.x1 else right
        if other.x0 < own.x1 and other.x1 > own.x0:
            bottom = max(bottom, other.y1 + 0.35 * (own.y0 - other.y1) + 2 * gap_y) if other.y1 <= own.y0 else bottom
            top = min(top, own.y1 + 0.35 * (other.y0 - own.y1)) if other.y0 >= own.y1 else top
    # Hinting makes small type wider at some resolutions than at others.
    extra = [ax.get_legend()] if ax.get_legend() else []
    if extra and extra[0].get_window_extent().x0 >= ax.bbox.x1:
        right -= 0.08 * extra[0].get_window_extent().width / figure.bbox.width
    used = ax.get_tightbbox(bbox_extra_artists=extra).transformed(figure.transSubfigure.inverted())
    excess = np.array([left - used.x0, bottom - used.y0, used.x1 - right, used.y1 - top])
    return np.where(excess > 1e-3, excess, 0)
