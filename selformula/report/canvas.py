"""Axes, colours and the marks that plots share. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from selformula.arrays import Array
from selformula.errors import FormulaError
from selformula.report import free_space, layout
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


def read_axes(given: Any) -> list[Axes]:
    """The user's `ax` as a flat list."""
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

    if isinstance(given, Axes):
        return [given]
    if isinstance(given, FigureBase):
        raise FormulaError("ax is the axes to draw on, not a figure. Pass figure.add_subplot(), or figure.axes.")
    if isinstance(given, np.ndarray):
        return read_axes(given.ravel().tolist())
    if isinstance(given, Sequence) and not isinstance(given, str | bytes):
        return [ax for own in given for ax in read_axes(own)]
    hint = f", such as by={given!r} where the plot takes it" if isinstance(given, str) else ""
    shown = f"{given!r:.60}" if np.isscalar(given) or given is None else f"a {type(given).__name__}"
    raise FormulaError(f"ax is the axes to draw on, not {shown}. Give the other arguments by name{hint}.")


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
        axes = read_axes(given)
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


def read_guides(given: object) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise FormulaError(f"guides= is True or False, not {given!r}.")
    return bool(given)


def guides(ax: Axes, lengths: Mapping[float, float], shade: str = GREY, symbol: str = "L") -> None:
    """An ogive's guides, from the y axis to the curve and down, at `lengths` such as {0.25: 12.4, 0.5: 13.2}.

    Call it once the curve is drawn. A length that is missing or off the axis gets none. The values are written while
    the axes has the guides of one curve only.
    """
    from matplotlib.lines import Line2D

    (left, right), floor = ax.get_xlim(), 1e-30 if ax.get_yscale() == "log" else -1
    shown = {level: length for level, length in lengths.items() if left <= length <= right}
    earlier = {text.xy[1]: text for text in ax.texts if text.get_gid() == "guide"}  # type: ignore[attr-defined]
    for text in earlier.values():
        text.set_text(text.get_text().partition(" = ")[0])
    for level, length in shown.items():
        # They start far outside and are no part of the data's limits, so they reach the axes whatever is added later.
        across = Line2D([left - 10 * (right - left), length], [level, level], color="#BBBBBB", gid="level")
        down = Line2D([length, length], [floor, level], color=shade, gid="guide")
        for line in (across, down):
            line.set(linewidth=0.9 if line is down and level == 0.5 else 0.5, zorder=1.5, in_layout=False)
            ax.add_artist(line)
    digits = max(0, 2 - math.floor(math.log10(max(map(abs, shown.values()), default=1) or 1)))
    with_values = not earlier and curves_on(ax) <= 1
    for level in sorted(shown.keys() - earlier.keys()):
        text = ax.annotate(
            f"{symbol}{100 * level:g}" + f" = {shown[level]:.{digits}f}" * with_values, (0, level), (0, level),
            xycoords=ax.get_yaxis_transform(), fontsize="small", color="#444444", gid="guide", in_layout=False,
            zorder=4,
        )  # fmt: skip
        free_space.offer(text, _along_level(ax, level))
    free_space.settle(ax)


def _along_level(ax: Axes, level: float) -> list[free_space.Option]:
    """At the y axis, at the far side, or between them; above the level's line or below it."""
    from matplotlib.transforms import offset_copy

    gap = 3 / layout.width_of(ax)
    between = [(x, "left", side) for x in np.arange(0.08, 0.85, 0.08) for side in ("bottom", "top")]
    places = [(gap, "left", "bottom"), (1 - gap, "right", "center"), (gap, "left", "top"), *between]
    shifted = {
        side: offset_copy(ax.get_yaxis_transform(), ax.get_figure(), y=points, units="points")  # type: ignore[arg-type]
        for side, points in (("bottom", 1.5), ("center", 0), ("top", -1.5))
    }
    return [{"position": (x, level), "ha": ha, "va": va, "anncoords": shifted[va]} for x, ha, va in places]


def remove_guides(ax: Axes) -> None:
    for artist in [own for own in (*ax.lines, *ax.texts) if own.get_gid() in ("guide", "level")]:
        artist.remove()


def minimum_size(ax: Axes, length: float, unit: str | None = None, place: float | None = None) -> None:
    """A line, labelled where that hides least. Call it once the curves are drawn.

    `place` is where the length falls on an axis of ages.
    """
    place = length if place is None else place
    if any(line.get_gid() == "minimum size" and np.ravel(line.get_xdata())[0] == place for line in ax.lines):
        return
    ax.axvline(place, color="black", linewidth=0.9, linestyle="-.", gid="minimum size")
    size, gap = for_plot(f"{length:g} {unit or ''}".strip()), 3 / layout.width_of(ax) * np.diff(ax.get_xlim())[0]
    text = ax.text(
        place, 0, "", transform=ax.get_xaxis_transform(), fontsize="small", gid="minimum size", zorder=4,
        in_layout=False, bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
    )  # fmt: skip
    ends = [(0.985, "top"), (0.015, "bottom")]
    between = [(height, "center") for height in (0.85, 0.15, 0.75, 0.25, 0.62, 0.38, 0.5)]
    lying = [(f"minimum size {size}", 0), (f"minimum\nsize {size}", 0)]
    options = [
        {"text": words, "rotation": turn, "position": (place + side * gap, height), "ha": ha, "va": va}
        for forms, heights in ((lying, ends), (lying, between), ([(lying[0][0], 90)], ends))
        for (words, turn), (height, va) in itertools.product(forms, heights)
        for side, ha in ((1, "left"), (-1, "right"))
    ]
    free_space.offer(text, options)
    free_space.settle(ax)


def round_ticks(ax: Axes) -> None:
    """On the x axis, in steps of 1, 2 or 5, unless the user has chosen them."""
    from matplotlib import ticker

    if isinstance(locator := ax.xaxis.get_major_locator(), ticker.AutoLocator):
        locator.set_params(steps=[1, 2, 5, 10])


def plain_number(value: float, _place: object = None) -> str:
    """12,000 or 0.003; a power of ten only where the zeros could not be counted."""
    if 1e-5 <= abs(value) < 1e7 or not value or not math.isfinite(value):
        return f"{value:,.10f}".rstrip("0").rstrip(".")
    digits, power = f"{value:.1e}".split("e")
    raised = str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return ("" if digits == "1.0" else f"{digits} × ") + f"10{raised}"


def readable_numbers(axis: Axis) -> None:
    """12,000 and 2.5 million, in place of a power of ten in the axes' corner."""
    from matplotlib import ticker

    axis.set_major_formatter(ticker.FuncFormatter(partial(_in_words, axis)))


def _in_words(axis: Axis, value: float, _place: object) -> str:
    """All the ticks of a linear axis take the same word."""
    largest = np.abs(axis.get_view_interval()).max() if axis.get_scale() == "linear" else abs(value)
    text = plain_number(value)
    for size, word in ((1e6, "million"), (1e9, "billion"), (1e12, "trillion")):
        if value and size <= largest < 1e3 * size:
            text = f"{value / size:,.10g} {word}"
    return text.replace("-", "\N{MINUS SIGN}")


def bubbles(ax: Axes, x: Array, y: Array, counts: Array, most: float, shade: str) -> None:
    """Points whose area follows their count. Those past the axis' ends sit on them, as triangles."""
    low, high = ax.get_ylim()
    sizes = 4 + min(100, 0.35 * layout.width_of(ax)) * counts / most
    style: dict[str, Any] = {"facecolors": "none", "edgecolors": shade, "linewidths": 0.7, "alpha": 0.7}
    inside = (y >= low) & (y <= high)
    ax.scatter(x[inside], y[inside], sizes[inside], **style)
    for marker, chosen, edge in (("v", y < low, 0.015), ("^", y > high, 0.985)):
        if chosen.any():
            at = x[chosen], np.full(chosen.sum(), edge)
            ax.scatter(*at, sizes[chosen], marker=marker, transform=ax.get_xaxis_transform(), **style)


def ratio_axis(ax: Axes, low: float, high: float) -> None:
    """A log axis with plain numbers, on which a ratio and its inverse lie equally far from 1."""
    from matplotlib import ticker

    ax.set_yscale("log")
    ax.set_ylim(low, high)
    steps = (1.0, 1.5, 2.0, 3.0, 5.0, 7.0) if high / low < 12 else (1.0, 2.0, 5.0) if high / low < 1e3 else (1.0,)
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=20 if len(steps) > 1 else 9))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(plain_number))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def root_axes(ax: Axes, top: float) -> None:
    """Both on a square-root scale, from 0."""
    from matplotlib import ticker

    roots = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: np.sign(x) * x**2)
    ax.set_xscale("function", functions=roots)
    ax.set_yscale("function", functions=roots)
    ticks = _root_ticks(top, layout.width_of(ax))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(ticker.FixedLocator(ticks))
        axis.set_major_formatter(ticker.FuncFormatter(plain_number))
    ax.set_xlim(0, top)
    ax.set_ylim(0, top)


def _root_ticks(top: float, points: float) -> list[float]:
    """Round numbers, from the top down, each far enough from the last and from 0 for their labels to stand apart."""
    power = 10.0 ** math.floor(math.log10(top))
    ticks = [math.floor(top / power) * power]
    gap = max(0.15, 7 * (len(plain_number(ticks[0])) + 1) / points) * math.sqrt(top)
    for tick in (step * power / 10**down for down in range(3) for step in (5, 2, 1)):
        if gap <= math.sqrt(tick) <= math.sqrt(ticks[-1]) - gap:
            ticks.append(tick)
    return [0.0, *reversed(ticks)]


def stamp(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=colour(1), fontsize="x-large", alpha=0.7)
