"""Finds where on an axes a label or a legend hides least of what is drawn."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

# One way to set a text, as the keywords of its `set`.
Option: TypeAlias = Mapping[str, Any]

# The cost of covering each kind of mark. A place that costs less than a point hides only what can be seen through.
_FAINT, POINT, _LINE, _TEXT, _OFF_THE_AXES = 0.001, 1.0, 3.0, 30.0, 100.0
# In points, around a label.
_MARGIN = 1.0
# Labels choose in this order, which is that of how little freedom they have.
_TURNS = ("guide", "band note", "minimum size")
_options: WeakKeyDictionary[Any, Sequence[Option]] = WeakKeyDictionary()


class Marks:
    """What an axes shows, in pixels, but for the `ignored` artists."""

    def __init__(self, ax: Any, ignored: Sequence[Any] = ()) -> None:
        from matplotlib.collections import LineCollection, PathCollection

        # Reading the limits brings the transforms up to date.
        ax.get_xlim()
        self.frame, self.pixels = ax.bbox, ax.figure.dpi / 72
        self.paths: list[tuple[Any, bool, float]] = []
        self.circles = np.empty((0, 3))
        for line in ax.lines:
            if line.get_marker() != "None":
                self._add_circles(line.get_transform().transform(line.get_xydata()), line.get_markersize())
            if line.get_linestyle() != "None":
                is_faint = line.get_gid() == "level" or (line.get_alpha() or 1) < 1
                self._add_path(line, line.get_path(), False, _FAINT if is_faint else _LINE)
        for own in ax.collections:
            if isinstance(own, PathCollection):
                centres = own.get_offset_transform().transform(np.ma.filled(own.get_offsets(), np.nan))
                self._add_circles(centres, np.sqrt(own.get_sizes()))
                continue
            is_filled = not isinstance(own, LineCollection)
            for path in own.get_paths():
                self._add_path(own, path, is_filled, _FAINT if is_filled and own.get_alpha() else _LINE)
        for patch in ax.patches:
            self._add_path(patch, patch.get_path(), patch.get_fill(), _LINE if patch.get_zorder() > 0 else _FAINT)
        written = [own for own in (*ax.texts, ax.get_legend()) if own is not None and own not in ignored]
        self.boxes = [own.get_window_extent() for own in written]

    def _add_circles(self, centres: Any, diameters: Any) -> None:
        radii = np.resize(diameters, len(centres)) * self.pixels / 2
        self.circles = np.vstack([self.circles, np.column_stack([centres, radii])])

    def _add_path(self, artist: Any, path: Any, is_filled: bool, cost: float) -> None:
        from matplotlib.path import Path

        corners = artist.get_transform().transform_path(path).vertices
        if len(corners := corners[np.isfinite(corners).all(axis=1)]) > 1:
            self.paths.append((Path(corners), is_filled, cost))

    def cost(self, box: Any) -> float:
        """Of writing in this box."""
        near = box.padded(_MARGIN * self.pixels)
        x, y, radius = self.circles.T
        touched = np.hypot(x - np.clip(x, near.x0, near.x1), y - np.clip(y, near.y0, near.y1)) <= radius
        outside = np.maximum([*(self.frame.min - box.min), *(box.max - self.frame.max)], 0).sum() / self.pixels
        return float(
            POINT * touched.sum()
            + sum(cost for path, is_filled, cost in self.paths if path.intersects_bbox(near, is_filled))
            + _TEXT * sum(box.overlaps(own) for own in self.boxes)
            + (_OFF_THE_AXES + outside) * (outside > 0.5)
        )


def offer(text: Any, options: Sequence[Option]) -> None:
    """The places that `settle` may give a label, the best first. Its gid is one of `_TURNS`."""
    _options[text] = options


def settle(ax: Any) -> None:
    """Moves each label to the first of its places that is clear, or else to the one that hides least."""
    labels = [own for own in ax.texts if own in _options]
    if not labels:
        return
    marks = Marks(ax, labels)
    for turn in _TURNS:
        group = [own for own in labels if own.get_gid() == turn]
        # The guides' labels read best as a column.
        if turn == "guide" and group and _choose(group, marks) < POINT:
            marks.boxes += [own.get_window_extent() for own in group]
            continue
        for own in group:
            _choose([own], marks)
            marks.boxes.append(own.get_window_extent())


def _choose(texts: Sequence[Any], marks: Marks) -> float:
    """Gives all the texts their option of one rank, and returns its cost."""

    def take(rank: int) -> float:
        for own in texts:
            own.set(**_options[own][rank])
        boxes = [own.get_window_extent() for own in texts]
        return sum(map(marks.cost, boxes)) + _TEXT * sum(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))

    costs = []
    for rank in range(min(len(_options[own]) for own in texts)):
        costs.append(take(rank))
        if costs[-1] < POINT:
            return costs[-1]
    return take(int(np.argmin(np.floor(costs))))
