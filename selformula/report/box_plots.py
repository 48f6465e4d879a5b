"""Box plots of a catch: of its lengths, or of its tows' catches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.catch.breakdown import quantiles
from selformula.errors import FormulaError
from selformula.report import canvas
from selformula.report.canvas import Panels
from selformula.report.catch_pictures import CatchPicture, label_grid, name_lowest_only, name_ticks, title

_MOST_PANELS, _MOST_BOXES = 12, 60


def draw_lengths(picture: CatchPicture, given: Any) -> Panels:
    """A box's width goes with the square root of its measured fish."""
    groups = picture.groups
    boxes = _boxes(len(groups), groups.fish_group, groups.length, picture.fish)
    widths = 0.1 + 0.7 * np.sqrt(groups.measured / groups.measured.max())
    y = picture.catch.length_label + " of the raised catch" * picture.shows_raised
    return _draw(picture, boxes, widths, y, given, len(picture.levels) <= _MOST_PANELS)


def draw_catches(picture: CatchPicture, given: Any) -> Panels:
    groups, catch = picture.groups, picture.catch
    if not groups.has_tows:
        raise FormulaError("which='catches' draws hauls or tows, and the catch has none. Give it haul= or tow=.")
    # An empty tow's rate is zero, though its effort be blank.
    rates = np.where(groups.visit_caught > 0, groups.visit_caught / groups.tow_effort[groups.visit_tow], 0.0)
    boxes = _boxes(len(groups), groups.visit_group, rates, np.ones(len(rates)))
    unit = "unit of effort" if groups.has_effort else "tow" if catch.tow else "haul"
    y = f"{'weight' if catch.is_weighed else 'fish'} caught per {unit}"
    axes = _draw(picture, boxes, np.full(len(groups), 0.6), y, given, not picture.by)
    for ax in np.ravel(axes):
        ax.set_ylim(bottom=-0.03 * ax.get_ylim()[1])
    return axes


def _boxes(n_groups: int, group: Array, values: Array, weights: Array) -> list[dict[str, Any] | None]:
    """Tukey's: whiskers reach the last value within 1.5 times the box's height."""
    boxes: list[dict[str, Any] | None] = []
    order = np.flatnonzero(weights > 0)
    order = order[np.argsort(group[order], kind="stable")]
    for rows in np.split(order, np.searchsorted(group[order], np.arange(1, n_groups))):
        if not len(rows):
            boxes.append(None)
            continue
        low, median, high = quantiles(values[rows], weights[rows], [0.25, 0.5, 0.75])
        own = np.unique(values[rows])
        near = (own >= low - 1.5 * (high - low)) & (own <= high + 1.5 * (high - low))
        ends = {"whislo": own[near].min(initial=low), "whishi": own[near].max(initial=high)}
        boxes.append({"q1": low, "med": median, "q3": high, "fliers": own[~near], **ends})
    return boxes


def _draw(picture: CatchPicture, boxes: Sequence[Any], widths: Array, y: str, given: Any, by_level: bool) -> Any:
    """With `by_level`, each level has a panel of the gears; otherwise each gear has one of the levels."""
    if by_level:
        titles = [picture.level_title(i) if picture.by else "" for i in range(len(picture.levels))]
        groups, names, x = picture.group, picture.gears, "gear"
    else:
        groups, titles, names, x = picture.group.T, picture.gears, picture.levels, picture.by
        if len(names) > _MOST_BOXES:
            raise FormulaError(
                f"{picture.by} has {len(names):,} levels, and a panel holds {_MOST_BOXES} boxes. Use a column with "
                "fewer; or which='frequencies', which draws any number."
            )
    is_wide = len(names) > 8
    columns = 1 if is_wide and len(titles) < 7 else 2 if is_wide or len(titles) == 4 else min(len(titles), 3)
    width = max(6.5, 0.25 * len(names) * by_level) if is_wide else 3.2
    size = (max(5.2, columns * width), 1.6 + 2.0 * math.ceil(len(titles) / columns))
    axes = canvas.panels(len(titles), given, by_level, columns=columns, size=size)
    for ax, name, own in zip(axes, titles, groups):
        places = [i for i, group in enumerate(own) if group >= 0 and boxes[group] is not None]
        if places:
            drawn = ax.bxp(
                [boxes[group] for group in own[places]], places, widths=widths[own[places]], patch_artist=True,
                manage_ticks=False, showcaps=False, medianprops={"color": "black", "linewidth": 1.4},
                flierprops={"markersize": 3, "markeredgewidth": 0.6}, boxprops={"linewidth": 0.8},
            )  # fmt: skip
            for box, group in zip(drawn["boxes"], own[places]):
                box.set_facecolor((canvas.colour(picture.groups.gear[group]), 0.55))
        title(ax, name)
        name_ticks(ax, names, may_thin=not by_level)
        canvas.readable_numbers(ax.yaxis)
    name_lowest_only(axes, columns, given is not None)
    label_grid(axes, x, y, given is not None)
    return canvas.returned(axes)
