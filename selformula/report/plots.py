"""Draws curves with bands, and rankings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.report import canvas
from selformula.report.escaping import for_plot


@dataclass
class Series:
    name: object
    x: Array
    y: Array
    bounds: Array | None = None
    # Observed values: x, y, and the count that sizes each.
    points: tuple[Array, Array, Array] | None = None
    faint: list[tuple[Array, Array]] = field(default_factory=list)
    # Where on the x axis there is data.
    rug: Array | None = None


@dataclass
class Labels:
    x: str
    y: str
    # Written across each panel.
    warning: str = ""


def open_panels(titles: Sequence[str], ax: Any, labels: Labels, share_y: bool = True) -> list[Any]:
    axes = canvas.panels(len(titles), ax, share_y)
    for own, title in zip(axes, titles):
        canvas.label(own, labels.x, labels.y, title)
        if labels.warning:
            canvas.stamp(own, labels.warning)
    return axes


def _limits(series: Sequence[Series], scale: str) -> tuple[float, float]:
    """Wide enough for the curves, and for most of their bands and of the fish."""
    if scale == "unit":
        return -0.02, 1.02 + 0.2 * any(s.points is not None and (s.points[1] > 1.02).any() for s in series)
    values = [s.y for s in series]
    for own in series:
        if own.bounds is not None and np.isfinite(own.bounds).any():
            values.append(np.nanquantile(np.where(np.isfinite(own.bounds), own.bounds, np.nan), [0.03, 0.97]))
        if own.points is not None:
            usable = np.isfinite(own.points[1]) & (own.points[1] > 0)
            values.append(own.points[1][usable & (own.points[2] >= 0.02 * own.points[2].max(initial=0))])
        values += [y for _, y in own.faint]
    joined = np.concatenate(values)
    joined = joined[np.isfinite(joined) & (joined > 0)]
    if scale == "log":
        return max(joined.min(initial=1), 1e-12) / 1.25, min(joined.max(initial=1), 1e12) * 1.25
    return 0.0, 1.08 * joined.max(initial=1e-12)


def draw_curves(
    panels: Mapping[str, Sequence[Series]],
    labels: Labels,
    scale: Literal["log", "unit", "free"],
    ax: Any,
    reference: float | None = None,
) -> Any:
    """Panels are laid over each other if a single axes is given."""
    if ax is not None and np.size(ax) == 1 and len(panels) > 1:
        joined = [
            Series(", ".join(str(n) for n in (title, s.name) if n), s.x, s.y, s.bounds, s.points, s.faint, s.rug)
            for title, series in panels.items()
            for s in series
        ]
        panels = {"": joined}
    everything = [own for series in panels.values() for own in series]
    low, high = _limits(everything, scale)
    most = max((s.points[2].max(initial=1) for s in everything if s.points is not None), default=1)
    axes = open_panels(list(panels), ax, labels)
    for own, series in zip(axes, panels.values()):
        # A curve that is added to a used axes takes the next colour, and leaves the earlier ones in view.
        earlier = sum(line.get_gid() == "curve" for line in own.lines)
        bottom, top = (min(low, own.get_ylim()[0]), max(high, own.get_ylim()[1])) if earlier else (low, high)
        if scale == "log":
            canvas.ratio_axis(own, bottom if bottom > 0 else low, top)
        else:
            own.set_ylim(bottom, top)
        for i, one in enumerate(series, start=earlier):
            shade = canvas.colour(i)
            for x, y in one.faint:
                own.plot(x, y, color=canvas.GREY, linewidth=0.6, alpha=min(0.6, 4 / np.sqrt(len(one.faint) + 30)))
            if one.points is not None:
                canvas.bubbles(own, *one.points, most, shade)
            if one.rug is not None:
                own.vlines(one.rug, 0, 0.025, color=shade, linewidth=0.6, transform=own.get_xaxis_transform())
            canvas.band(own, one.x, one.y, one.bounds, shade, one.name)
        if reference is not None:
            own.axhline(reference, color="black", linewidth=0.8, linestyle="--")
        canvas.legend(own)
    return canvas.returned(axes)


def draw_ranking(delta: pd.Series, name: str, ax: Any) -> Any:
    """Distances from the best model, on an axis that is linear up to 10 and logarithmic beyond."""
    from matplotlib import ticker

    (own,) = open_panels([""], ax, Labels(name, "model"))
    places = np.arange(len(delta))[::-1]
    own.barh(places, delta.fillna(0), color=canvas.colour(0), height=0.65)
    for place, value in zip(places, delta):
        text = "failed" if np.isnan(value) else f"{value:,.1f}"
        own.annotate(
            text,
            (np.nan_to_num(value), place),
            (3, 0),
            textcoords="offset points",
            va="center",
            fontsize="small",
        )
    own.set_yticks(places, [for_plot(label) for label in delta.index])
    own.set_xscale("symlog", linthresh=10)
    own.set_xlim(0, max(10, 2 * np.nanmax([*delta, 0])))
    own.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    return own
