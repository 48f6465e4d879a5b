"""Axes, colours and the marks that plots share. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from selformula.arrays import Array
from selformula.errors import FormulaError
from selformula.report import layout
from selformula.report.escaping import for_plot
from selformula.report.palette import colour as colour
from selformula.report.palette import dashes as dashes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# One axes, or an array with one for each panel.
Panels: TypeAlias = "Axes | Array"

GREY = "#777777"
_offscreen = ContextVar("offscreen", default=False)


@contextmanager
def offscreen() -> Iterator[None]:
    """Figures made inside are not registered with pyplot, so that a report opens no windows."""
    token = _offscreen.set(True)
    try:
        yield
    finally:
        _offscreen.reset(token)


def panels(
    count: int,
    given: Any = None,
    share_y: bool = True,
    *,
    columns: int | None = None,
    size: tuple[float, float] | None = None,
) -> list[Axes]:
    """The user's axes, or a new figure of them, of `size` inches if that is given.

    At the usual sizes, text is still 7 points when one panel is reduced to a journal's column, or several to its page.
    """
    if given is not None:
        axes = list(np.ravel(given))
        if len(axes) < count:
            raise FormulaError(f"this plot has {count} panels and was given {len(axes)} axes. Pass more, or none.")
        return axes[:count]
    columns = columns or (2 if count == 4 else min(count, 3 if count < 10 else 4))
    rows = math.ceil(count / columns)
    size = size or ((5.2, 3.7) if count == 1 else (min(4.2 * columns, 10), 3.4 if rows == 1 else 2.6 * rows))
    if _offscreen.get():
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, layout="constrained")
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    layout.ours.add(figure)
    axes = list(figure.subplots(rows, columns, sharey=share_y, squeeze=False).ravel())
    for spare in axes[count:]:
        spare.remove()
    for ax in axes[:count]:
        ax.spines[["top", "right"]].set_visible(False)
    return axes[:count]


def returned(axes: list[Axes]) -> Panels:
    """One axes as itself, and several as an array. Call it last, as it makes room for their text."""
    layout.keep_inside(axes)
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    layout.wrap_to_axes(ax, ax.set_xlabel(for_plot(x)))
    layout.wrap_to_axes(ax, ax.set_ylabel(for_plot(y)), upright=True)
    if title:
        layout.wrap_to_axes(ax, ax.set_title(for_plot(title), fontsize="medium"))


def legend(ax: Axes, title: str = "", *, beside: bool = False, of: Sequence[Axes] = (), fewest: int = 2) -> None:
    """A legend that is never cut, if there are `fewest` entries. It serves all the panels `of`, if they are given."""
    entries = [entry for own in of or [ax] for entry in zip(*own.get_legend_handles_labels())]
    if of:
        entries = list({name: (handle, name) for handle, name in entries}.values())
    if len(entries) >= fewest:
        handles, names = zip(*entries)
        layout.place_legend(ax, handles, names, for_plot(title) or None, beside)
    layout.keep_inside([ax])


def curves_on(ax: Axes) -> int:
    return sum(line.get_gid() == "curve" for line in ax.lines)


def band(ax: Axes, x: Array, y: Array, bounds: Array | None, shade: str, name: object = None) -> None:
    """Each further curve on an axes takes other dashes."""
    if bounds is not None:
        ax.fill_between(x, *np.clip(bounds, -1e100, 1e100).T, color=shade, alpha=0.2, linewidth=0)
    named = None if name is None else for_plot(name)
    ax.plot(x, y, color=shade, linewidth=1.8, linestyle=dashes(curves_on(ax)), label=named, gid="curve")


def guides(ax: Axes, lengths: Mapping[float, float], shade: str = GREY, symbol: str = "L") -> None:
    """An ogive's guides, from the y axis to the curve and down, at `lengths` such as {0.25: 12.4, 0.5: 13.2}.

    Call it once the curve is drawn. A length that is missing or off the axis gets none. The values are written while
    the axes has the guides of one curve only.
    """
    from matplotlib.lines import Line2D

    left, right = ax.get_xlim()
    shown = {level: length for level, length in lengths.items() if left <= length <= right}
    earlier = {text.xy[1]: text for text in ax.texts if text.get_gid() == "guide"}  # type: ignore[attr-defined]
    for text in earlier.values():
        text.set_text(text.get_text().partition(" = ")[0])
    for level, length in shown.items():
        # They start far outside and are no part of the data's limits, so they reach the axes whatever is added later.
        across = Line2D([left - 10 * (right - left), length], [level, level], color="#BBBBBB", linewidth=0.5)
        down = Line2D([length, length], [-1, level], color=shade, linewidth=0.9 if level == 0.5 else 0.5, gid="guide")
        for line in (across, down):
            line.set(zorder=1.5, in_layout=False)
            ax.add_artist(line)
        if level not in earlier:
            digits = max(0, 2 - math.floor(math.log10(right - left)))
            value = f" = {length:.{digits}f}" if not earlier and curves_on(ax) <= 1 else ""
            ax.annotate(
                f"{symbol}{100 * level:g}{value}", (0, level), (3, 1.5), xycoords=ax.get_yaxis_transform(),
                textcoords="offset points", va="bottom", fontsize="small", color="#444444", gid="guide",
            )  # fmt: skip


def minimum_size(ax: Axes, length: float, unit: str | None = None) -> None:
    """A line that is labelled above the axes, where it hides nothing."""
    if any(line.get_gid() == "minimum size" and np.ravel(line.get_xdata())[0] == length for line in ax.lines):
        return
    ax.axvline(length, color="black", linewidth=0.9, linestyle="-.", gid="minimum size")
    left, right = ax.get_xlim()
    place = float(np.clip((length - left) / (right - left), 0, 1))
    text = ax.annotate(
        for_plot(f"minimum size {length:g} {unit or ''}".strip()), (length, 1), (0, 2),
        xycoords=ax.get_xaxis_transform(), textcoords="offset points", va="bottom", fontsize="small",
        ha="left" if place < 0.25 else "right" if place > 0.75 else "center",
    )  # fmt: skip
    if ax.get_title():
        ax.set_title(ax.get_title(), fontsize=ax.title.get_fontsize(), pad=7 + float(text.get_fontsize()))


def readable_numbers(axis: Axis) -> None:
    """12,000 and 2.5 million, in place of a power of ten in the axes' corner."""
    from matplotlib import ticker

    def written(value: float) -> str:
        largest = np.abs(axis.get_view_interval()).max() if axis.get_scale() == "linear" else abs(value)
        for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
            if largest >= size and value:
                return f"{value / size:,.10g} {word}"
        return f"{value:,.10g}"

    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: ticker.Formatter.fix_minus(written(value))))


def bubbles(ax: Axes, x: Array, y: Array, counts: Array, most: float, shade: str) -> None:
    """Points whose area follows their count. Those past the axis' ends sit on them, as triangles."""
    low, high = ax.get_ylim()
    sizes = 4 + 130 * counts / most
    for marker, chosen in (("o", (y >= low) & (y <= high)), ("v", y < low), ("^", y > high)):
        ax.scatter(
            x[chosen], np.clip(y[chosen], low, high), sizes[chosen], facecolors="none", edgecolors=shade,
            linewidths=0.8, alpha=0.75, marker=marker, clip_on=False,
        )  # fmt: skip


def ratio_axis(ax: Axes, low: float, high: float) -> None:
    """A log axis with plain numbers, on which a ratio and its inverse lie equally far from 1."""
    from matplotlib import ticker

    ax.set_yscale("log")
    ax.set_ylim(low, high)
    steps = (1.0, 1.5, 2.0, 3.0, 5.0, 7.0) if high / low < 12 else (1.0, 2.0, 5.0) if high / low < 1e3 else (1.0,)
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=20))
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def root_axes(ax: Axes, top: float) -> None:
    """Both on a square-root scale, from 0."""
    from matplotlib import ticker

    roots = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: np.sign(x) * x**2)
    ax.set_xscale("function", functions=roots)
    ax.set_yscale("function", functions=roots)
    ticks = sorted({float(f"{own:.1g}") for own in top * np.linspace(0, 0.9, 6) ** 2})
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(ticker.FixedLocator(ticks))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    ax.set_xlim(0, top)
    ax.set_ylim(0, top)


def stamp(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=colour(1), fontsize="x-large", alpha=0.7)
