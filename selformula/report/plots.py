"""Draws curves with bands, and rankings."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from selformula.errors import FormulaError
from selformula.report import canvas, curve_series, layout, palette, scales
from selformula.report.curve_series import Series as Series
from selformula.report.escaping import for_plot
from selformula.report.gear_panels import GearPanels

# With more ogives than this on one axes, each has a guide at L50 only.
_MOST_WITH_QUARTILES = 3
# Among more curves on one axes, no reader can tell whose a circle is.
_MOST_WITH_POINTS = 6
_UNCAUGHT = "none caught"


@dataclass
class Labels:
    x: str
    y: str
    # Written across each panel.
    warning: str = ""


@dataclass(frozen=True)
class Style:
    # True for a panel for each curve, and False for one axes. None parts the gears if their bands overlap.
    panels: bool | None = None
    # The curves are one family, as the meshes of a gang are, and are read together.
    is_family: bool = False
    minimum_size: float | None = None
    unit: str | None = None


def open_panels(titles: Sequence[str], ax: Any, labels: Labels, share_y: bool = True) -> list[Any]:
    axes = canvas.panels(len(titles), ax, share_y)
    for own, title in zip(axes, titles):
        canvas.label(own, labels.x, labels.y, title)
        if labels.warning:
            canvas.stamp(own, labels.warning)
    return axes


def draw_curves(
    panels: Mapping[str, Sequence[Series]],
    labels: Labels,
    scale: scales.Scale,
    ax: Any,
    reference: float | None = None,
    style: Style = Style(),
) -> Any:
    """`panels` holds the curves at each setting of the covariates. A single axes takes them all."""
    settings = [[replace(own, setting=title) for own in series] for title, series in panels.items()]
    groups, is_parted = _arranged(settings, ax, scale, style)
    groups = [own if len(own) <= _MOST_WITH_POINTS else [replace(s, points=None) for s in own] for own in groups]
    # Gears go across and settings down, where that makes a table.
    is_table = is_parted and len(settings) > 1 and {len(own) for own in settings} in ({2}, {3}, {4})
    axes = canvas.panels(len(groups), ax, columns=len(settings[0]) if is_table else None)
    added = [own for group in groups for own in group]
    low, high = scales.limits(added + [series for own in axes for series in _series_on(own).values()], scale)
    most = max((own.points[2].max(initial=1) for own in added if own.points is not None), default=1)
    ends = [(end, high) for own in added for end in (own.x.min(), own.x.max())]
    for own, group in zip(axes, groups):
        if canvas.curves_on(own) > len(_series_on(own)):
            # Another kind of plot was here first, and stays in view.
            bottom, top = own.get_ylim()
            scales.set_scale(own, scale, min(low, bottom) if bottom > 0 or scale != "log" else low, max(high, top))
        else:
            scales.set_scale(own, scale, low, high)
        own.update_datalim(ends, updatey=False)
        canvas.round_ticks(own)
        title = _title_and_names(own, is_parted)[0]
        for series, (shade, dashes) in zip(group, _looks(own, group, style.is_family)):
            _draw_series(own, series, shade, dashes, most, len(group))
        _name_curves(own, labels, title, is_parted)
        if reference is not None:
            own.axhline(reference, color="black", linewidth=0.7, linestyle="--", zorder=1.8)
        if style.minimum_size is not None:
            canvas.minimum_size(own, style.minimum_size, style.unit)
        _draw_guides(own)
        scales.note_what_is_not_shown(own, list(_series_on(own).values()))
        if labels.warning:
            canvas.stamp(own, labels.warning)
    _draw_legends(axes)
    layout.label_edges_only(axes)
    if is_parted and ax is None and style.panels is None:
        return GearPanels.of(axes)
    return canvas.returned(axes)


def _arranged(
    settings: list[list[Series]], ax: Any, scale: scales.Scale, style: Style
) -> tuple[list[list[Series]], bool]:
    """The curves of each panel, and whether the gears were parted."""
    every = [own for series in settings for own in series]
    given = None if ax is None else len(canvas.read_axes(ax))
    is_single = given == 1
    if style.panels and is_single and len(every) > 1:
        raise FormulaError(f"panels=True needs {len(every)} axes, and was given one. Pass more, or none.")
    if is_single or style.panels is False:
        return [every], False
    if style.panels is not None or len(every) == len(settings):
        parted = bool(style.panels)
    elif given is not None:
        parted = given >= len(every)
    else:
        # Panels of covariates keep their number whatever the data, as programs unpack them.
        with np.errstate(all="ignore"):
            seen = [
                replace(s, bounds=np.log(s.bounds)) if scale == "log" and s.bounds is not None else s for s in every
            ]
        pairs = itertools.combinations(seen, 2)
        parted = len(settings) == 1 and not style.is_family and any(a.overlaps(b) for a, b in pairs)
    return [[own] for own in every] if parted else settings, parted


def _series_on(ax: Any) -> dict[Any, Series]:
    return {line: curve_series.drawn[line] for line in ax.lines if line in curve_series.drawn}


def _looks(ax: Any, group: Sequence[Series], is_family: bool) -> list[tuple[str, Any]]:
    """Each curve's colour and dashes. Those added to a used axes take the next."""
    earlier = canvas.curves_on(ax)
    if is_family and len(group) > 2 and not earlier and len({own.setting for own in group}) == 1:
        centres = [np.nansum(own.x * own.y) / (np.nansum(own.y) or 1) for own in group]
        shades = palette.ordered_colours(len(group))
        return [(shades[rank], "-") for rank in np.argsort(np.argsort(centres))]
    return [(palette.colour(i), palette.dashes(i)) for i in range(earlier, earlier + len(group))]


def _draw_series(ax: Any, series: Series, shade: str, dashes: Any, most: float, among: int) -> None:
    from matplotlib.collections import LineCollection

    x, y = series.x, series.y
    faint_shade = shade if among > 1 or canvas.curves_on(ax) else canvas.GREY
    for own in series.faint:
        ax.plot(*own, color=faint_shade, linewidth=0.5, alpha=min(0.6, 4 / np.sqrt(len(series.faint) + 30)), zorder=0.9)
    if series.points is not None:
        canvas.bubbles(ax, *series.points, most * max(1, among / 2), shade)
    if series.rug is not None:
        ax.vlines(series.rug, 0, 0.025, color=shade, linewidth=0.6, transform=ax.get_xaxis_transform())
    if series.bounds is not None:
        bounds = scales.drawable(series.bounds, ax)
        ax.fill_between(x, *bounds.T, color=shade, alpha=0.2 if among < 4 else 0.13, linewidth=0, gid="band")
    solid = np.ones(len(x), dtype=bool) if series.caught is None else series.caught
    # The dots are no line of the axes, so that `ax.lines` has one for each curve.
    changes = np.flatnonzero(np.diff(solid)) + 1
    stretches = zip([0, *changes], [*changes, len(x)])
    if dotted := [np.column_stack([x, y])[max(a - 1, 0) : b + 1] for a, b in stretches if not solid[a]]:
        dots = LineCollection(dotted, colors=shade, linewidths=1.3, linestyles=":", gid="uncaught")
        ax.add_collection(dots, autolim=False)
    (line,) = ax.plot(x[solid], y[solid], color=shade, linewidth=1.8, linestyle=dashes, gid="curve", zorder=2.2)
    curve_series.drawn[line] = series


def _title_and_names(ax: Any, gear_in_title: bool) -> tuple[str, list[str]]:
    series = list(_series_on(ax).values())
    return curve_series.title_and_names(series, gear_in_title) if series else ("", [])


def _name_curves(ax: Any, labels: Labels, earlier_title: str, gear_in_title: bool) -> None:
    """Earlier curves are named again, as what sets them apart may have changed. The user's own names stay."""
    title, names = _title_and_names(ax, gear_in_title)
    for (line, series), name in zip(_series_on(ax).items(), names):
        if line.get_label().startswith("_child") or line.get_label() == series.given_name:
            name = name or ("" if series.name is None else str(series.name))
            series.given_name = for_plot(name) if name else line.get_label()
            line.set_label(series.given_name)
    if "".join(ax.get_title().split()) == "".join(for_plot(earlier_title).split()):
        ax.title.set_text("")
    canvas.label(ax, labels.x, labels.y, "" if ax.get_title() else title)


def _draw_guides(ax: Any) -> None:
    """Drawn afresh for all the curves of the axes, since how many there are decides what is legible."""
    with_guides = {line: series.guides for line, series in _series_on(ax).items() if series.guides}
    if not with_guides:
        return
    canvas.remove_guides(ax)
    # The first places the labels, and so is the one that leaves them least room.
    for line, lengths in sorted(with_guides.items(), key=lambda pair: min(pair[1].values())):
        kept = {p: at for p, at in lengths.items() if p == 0.5 or len(with_guides) <= _MOST_WITH_QUARTILES}
        canvas.guides(ax, kept, line.get_color())


def _draw_legends(axes: Sequence[Any]) -> None:
    """One serves all the panels, where their curves go by the same names and colours."""
    from matplotlib.lines import Line2D

    def named(ax: Any) -> list[Any]:
        handles = ax.get_legend_handles_labels()[0]
        return list(handles) if len(handles) > 1 or any(own.source.label for own in _series_on(ax).values()) else []

    keys = [[(own.get_label(), own in curve_series.drawn and own.get_color()) for own in named(ax)] for ax in axes]
    served = {ax: [ax] for ax in axes}
    if all(own == keys[0] for own in keys):
        served = {layout.top_right(axes): list(axes)}
    for holder, group in served.items():
        handles = named(holder)
        if any(own.get_gid() == "uncaught" for ax in group for own in ax.collections):
            handles.append(Line2D([], [], color=canvas.GREY, linewidth=1.3, linestyle=":", label=_UNCAUGHT))
        if handles:
            layout.place_legend(holder, handles, [own.get_label() for own in handles], None, beside=False)


def draw_ranking(delta: pd.Series, name: str, ax: Any) -> Any:
    """Distances from the best model, on an axis that is linear up to 10 and logarithmic beyond."""
    from matplotlib import ticker

    names = [layout.wrapped(for_plot(label), 36) for label in delta.index]
    row = 0.1 + 0.15 * max(own.count("\n") + 1 for own in names)
    width = 4.4 + 0.07 * max(len(line) for own in names for line in own.split("\n"))
    (own,) = canvas.panels(1, ax, size=(width, max(2.0, 0.8 + row * len(names))))
    places, largest = np.arange(len(delta))[::-1], np.max(delta[np.isfinite(delta)].to_numpy(), initial=0)
    canvas.label(own, name + (" (logarithmic beyond 10)" if largest > 20 else ""), "model")
    lengths = delta.where(np.isfinite(delta), 0)
    own.barh(places, lengths, color=canvas.colour(0), height=0.65)
    for place, value, length in zip(places, delta, lengths):
        text = "failed" if np.isnan(value) else f"{value:,.1f}"
        own.annotate(text, (length, place), (3, 0), textcoords="offset points", va="center", fontsize="small")
    own.set_yticks(places, names)
    own.set_ylim(-0.6, len(names) - 0.4)
    if largest > 20:
        own.set_xscale("symlog", linthresh=10)
        own.set_xlim(0, largest * (largest / 2) ** 0.2)
        steps = [step * 10**power for power in range(1, 12) for step in ((1, 2, 5) if largest < 200 else (1,))]
        own.xaxis.set_major_locator(ticker.FixedLocator([0, 2, 5, *steps] if largest < 1e4 else [0, *steps]))
        own.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    else:
        own.set_xlim(0, max(10, 1.15 * largest))
        own.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    return canvas.returned([own])
