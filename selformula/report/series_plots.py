"""Draws estimates over time, or over length."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from selformula.report import canvas, palette, periods
from selformula.report.escaping import for_plot
from selformula.report.layout import top_right
from selformula.report.plots import Labels, open_panels
from selformula.report.time_axis import TimeAxis
from selformula.tables.labels import label_of

LIMITS = ["ci_lower", "ci_upper"]
# An optional column: what sets a period apart, or "". Such periods are shaded, with this in the legend.
REMARK = "remark"
_MARKERS = "os^Dv<>Ph"
_LONG = 30
# More bands than this on one axes hide each other.
_MOST_BANDS = 4


def draw_estimates(series: Mapping[str, pd.DataFrame], labels: Labels, ax: Any, by: Sequence[str] = ()) -> Any:
    """Each table is indexed by period, and has `estimate, ci_lower, ci_upper`. `by` are levels that make panels."""
    keys = pd.concat([table.index.to_frame(index=False) for table in series.values()], ignore_index=True)
    rows = pd.concat([table.reindex(columns=["estimate", *LIMITS, REMARK]) for table in series.values()])
    rows = rows.reset_index(drop=True).astype({REMARK: object}).fillna({REMARK: ""})
    rest = keys.drop(columns=list(by))
    axis = TimeAxis.of(rest if len(rest.columns) else pd.DataFrame({0: [""] * len(rest)}))
    rows["x"] = axis.x

    # What is neither time nor a panel, such as a stock, makes lines of its own.
    level, levels = _ranked(rest.drop(columns=axis.columns, errors="ignore"))
    table = np.repeat(np.arange(len(series)), [len(own) for own in series.values()])
    drawn, rows["line"] = np.unique(level * len(series) + table, return_inverse=True)
    given = [str(name) for name in series]
    names = [", ".join(filter(None, (levels[i // len(series)], given[i % len(series)]))) for i in drawn]
    if len(series) == 1 and len(names) > 1:
        names = levels

    panel, titles = _ranked(keys[list(by)])
    if ax is None:
        is_calendar = all(periods.as_part_of_year(name, list(map(label_of, keys[name]))) for name in by)
        size = (8.0, 3.7) if len(titles) == 1 and len(np.unique(axis.x)) > _LONG else None
        ax = canvas.panels(len(titles), share_y=is_calendar, size=size)
    axes = open_panels(titles, ax, Labels(labels.x or axis.label, labels.y, labels.warning))
    for i, own in enumerate(axes):
        _draw_panel(own, rows[panel == i], names, axis)
    for own in axes:
        _from_zero(own)
    canvas.legend(top_right(axes), of=axes, beside=True)
    return canvas.returned(axes)


def draw_by_length(
    series: Mapping[str, pd.DataFrame], length: str, labels: Labels, ax: Any, by: Sequence[str] = ()
) -> Any:
    """As `draw_estimates`, for tables that have the `length` in their index too. Each period is a line."""
    keys = pd.concat([table.index.to_frame(index=False) for table in series.values()], ignore_index=True)
    rows = pd.concat([table.reindex(columns=["estimate", *LIMITS]) for table in series.values()], ignore_index=True)
    rows["x"], given = keys[length], [str(name) if len(series) > 1 else "" for name in series]
    rows["table"] = np.repeat(np.arange(len(series)), [len(own) for own in series.values()])
    rows["level"], levels = _ranked(keys.drop(columns=[length, *by]))
    rows["line"] = rows.groupby(["level", "table"]).ngroup()
    panel, titles = _ranked(keys[list(by)])
    axes, count = open_panels(titles, ax, labels), rows["line"].max() + 1
    for i, own in enumerate(axes):
        earlier, lines = canvas.curves_on(own), rows[panel == i].sort_values("x").groupby("line")
        is_crowded = lines.ngroups > _MOST_BANDS
        for line, table in lines:
            x, y, level, source = (table[name].to_numpy() for name in ("x", "estimate", "level", "table"))
            name = ", ".join(filter(None, (levels[level[0]], given[source[0]]))) or None
            if is_crowded:
                shade, dashes = palette.ordered_colours(len(levels))[level[0]], canvas.dashes(source[0])
                own.plot(x, y, color=shade, linestyle=dashes, linewidth=1.2, label=name and for_plot(name), gid="curve")
            else:
                canvas.band(own, x, y, table[LIMITS].to_numpy(dtype=float), canvas.colour(earlier + int(line)), name)
        canvas.readable_numbers(own.yaxis)
    for own in axes:
        _from_zero(own)
    canvas.legend(top_right(axes), of=axes, beside=count > 1)
    return canvas.returned(axes)


def _ranked(keys: pd.DataFrame) -> tuple[Any, list[str]]:
    """Each row's place among the distinct ones, in calendar order, and their names."""
    if not len(keys.columns):
        return np.zeros(len(keys), dtype=int), [""]
    order = periods.in_order(keys)
    return pd.MultiIndex.from_frame(order).get_indexer(pd.MultiIndex.from_frame(keys)), periods.titles_of(order)


def _draw_panel(ax: Any, rows: pd.DataFrame, names: list[str], axis: TimeAxis) -> None:
    earlier = sum(line.get_gid() == "series" for line in ax.lines)
    inches = ax.bbox.width / ax.figure.dpi
    # In points: the room that a period has.
    room = 72 * inches * axis.step / (np.ptp(axis.x) + axis.step)
    size = float(np.clip(room / 3, 2.2, 4.5))
    # Series stand side by side, so that their intervals do not hide each other.
    apart = axis.step * min(0.5 / len(names), (size + 1.5) / room)
    for i, own in rows.sort_values("x", kind="stable").groupby("line"):
        style, times = earlier + int(i), own["x"].to_numpy()
        shade, x = canvas.colour(style), times + apart * (int(i) - (len(names) - 1) / 2)
        y, low, high = own[["estimate", *LIMITS]].to_numpy(dtype=float).T
        ax.vlines(x, low, np.where(np.isinf(high), y, high), color=shade, linewidth=size / 4, alpha=0.7)
        for place, start in zip(x[np.isinf(high)], y[np.isinf(high)]):
            arrow = {"arrowstyle": "<-", "color": shade, "linewidth": size / 4, "shrinkA": 0, "shrinkB": 0}
            ax.annotate("", (place, start), (place, 1), textcoords=ax.get_xaxis_transform(), arrowprops=arrow)
        gaps = axis.gaps(times)
        ax.plot(
            np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan), marker=_MARKERS[style % len(_MARKERS)],
            linestyle=canvas.dashes(style) if axis.is_ordered else "none", color=shade, markersize=size, linewidth=1,
            label=for_plot(names[int(i)]), clip_on=False, in_layout=False, gid="series",
        )  # fmt: skip
    _shade(ax, rows, axis)
    axis.dress(ax, inches)
    canvas.readable_numbers(ax.yaxis)


def _shade(ax: Any, rows: pd.DataFrame, axis: TimeAxis) -> None:
    """Neighbouring periods with one remark make one band. A remark that starts with `partly` is hatched."""
    remarks = rows.groupby("x")[REMARK].max()
    named = set(ax.get_legend_handles_labels()[1])
    for _, run in remarks.groupby((remarks != remarks.shift()).cumsum()):
        if remark := for_plot(run.iloc[0]):
            look = {"facecolor": "none", "hatch": "////"} if remark.startswith("partly") else {"facecolor": "#E8E8E8"}
            ends = run.index[0] - axis.step / 2, run.index[-1] + axis.step / 2
            ax.axvspan(
                *ends, edgecolor="#D0D0D0", linewidth=0, zorder=0, label=None if remark in named else remark, **look
            )
            named.add(remark)


def _from_zero(ax: Any) -> None:
    """Up to all that is drawn, on this axes and on those that share its scale, whenever it was drawn."""
    siblings = ax.get_shared_y_axes().get_siblings(ax)
    top = max((own.dataLim.y1 for own in siblings if np.isfinite(own.dataLim.y1)), default=0)
    bottom = min((own.dataLim.y0 for own in siblings if np.isfinite(own.dataLim.y0)), default=0)
    if ax.get_yscale() == "linear":
        ax.set_ylim(min(0, 1.05 * bottom), 1.05 * top if top > 0 else 1, auto=None)
