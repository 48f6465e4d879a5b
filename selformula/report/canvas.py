"""Axes, colours and the marks that plots share. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from selformula.arrays import Array
from selformula.errors import FormulaError
from selformula.report.escaping import for_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# One axes, or an array with one for each panel.
Panels: TypeAlias = "Axes | Array"

# Okabe and Ito's palette, which stays distinct under colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
GREY = "#777777"
_offscreen = ContextVar("offscreen", default=False)


def colour(i: int) -> str:
    return _COLOURS[i % len(_COLOURS)]


@contextmanager
def offscreen() -> Iterator[None]:
    """Figures made inside are not registered with pyplot, so that a report opens no windows."""
    token = _offscreen.set(True)
    try:
        yield
    finally:
        _offscreen.reset(token)


def panels(count: int, given: Any = None, share_y: bool = True) -> list[Axes]:
    """The user's axes, or a new figure of them."""
    if given is not None:
        axes = list(np.ravel(given))
        if len(axes) < count:
            raise FormulaError(f"this plot has {count} panels and was given {len(axes)} axes. Pass more, or none.")
        return axes[:count]
    columns = 2 if count == 4 else min(count, 3 if count < 10 else 4)
    rows = math.ceil(count / columns)
    size = (6.4, 4.2) if count == 1 else (min(4.4 * columns, 12), 3.6 if rows == 1 else 2.7 * rows)
    if _offscreen.get():
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, layout="constrained")
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, sharey=share_y, squeeze=False).ravel())
    for spare in axes[count:]:
        spare.remove()
    for ax in axes[:count]:
        ax.spines[["top", "right"]].set_visible(False)
    return axes[:count]


def returned(axes: list[Axes]) -> Panels:
    """One axes as itself, and several as an array."""
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    ax.set_xlabel(for_plot(x))
    ax.set_ylabel(for_plot(y))
    if title:
        ax.set_title(for_plot(title), fontsize="medium")


def legend(ax: Axes) -> None:
    """A long one stands beside the plot, where it hides nothing."""
    entries = len(ax.get_legend_handles_labels()[0])
    if entries > 3:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + entries // 17)
    elif entries > 1:
        ax.legend(frameon=False, fontsize="small")


def band(ax: Axes, x: Array, y: Array, bounds: Array | None, shade: str, name: object = None) -> None:
    if bounds is not None:
        ax.fill_between(x, *np.clip(bounds, -1e100, 1e100).T, color=shade, alpha=0.2, linewidth=0)
    ax.plot(x, y, color=shade, linewidth=1.8, label=None if name is None else for_plot(name), gid="curve")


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
