"""The y axis of a plot of curves: wide enough for their bands, and frank where it cannot be."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from selformula.arrays import Array
from selformula.report import canvas, free_space
from selformula.report.curve_series import Series

# Logarithmic, from 0 to 1, or from 0 up.
Scale: TypeAlias = Literal["log", "unit", "free"]
# A band is held whole up to the first multiple of the curves' own reach. Past that it would flatten them, so the axis
# ends at the second.
_LOG_REACH, _LINEAR_REACH = (100, 10), (4, 2)
# How far an axis follows a curve beyond what the fish show, as a polynomial's end can go anywhere.
_LOG_BEYOND, _LINEAR_BEYOND = 1e3, 20
_NOTE = "band note"


def _positive(values: Sequence[Array]) -> Array:
    joined = np.concatenate([np.ravel(own) for own in values] or [np.empty(0)])
    return joined[np.isfinite(joined) & (joined > 0)]


def _reach(end: float, needed: float, multiples: tuple[int, int]) -> float:
    return max(end, needed) if needed <= multiples[0] * end else multiples[1] * end


def limits(series: Sequence[Series], scale: Scale) -> tuple[float, float]:
    """For the curves, their bands and most of the fish."""
    points = [own.points for own in series if own.points is not None]
    observed = _positive([y[counts >= 0.02 * counts.max(initial=0)] for _, y, counts in points])
    shown = _positive([observed, *(own.y for own in series), *(y for own in series for _, y in own.faint)])
    bounds = np.concatenate([own.bounds for own in series if own.bounds is not None] or [np.empty((0, 2))])
    lowest, highest = np.nanmin([np.inf, *bounds[:, 0]]), np.nanmax([0, *bounds[:, 1]])
    if scale == "log":
        typical = np.append(observed, 1) if len(observed) else np.quantile([1, *shown], [0.25, 0.75])
        shown = np.clip(shown, typical.min() / _LOG_BEYOND, typical.max() * _LOG_BEYOND)
        low = 1 / _reach(1 / shown.min(initial=1), 1 / max(lowest, 1e-300), _LOG_REACH)
        high = _reach(shown.max(initial=1), highest, _LOG_REACH)
        margin = max(1.1, (high / low) ** 0.04)
        return low / margin, high * margin
    if scale == "unit":
        has_high_points = any(own.points is not None and (own.points[1] > 1.02).any() for own in series)
        top = _positive([own.y for own in series]).max(initial=1.2 if has_high_points else 1)
        return -0.04, 1.04 * _reach(top, highest, _LINEAR_REACH)
    if len(observed) and any(counts.any() for *_, counts in points):
        shown = np.minimum(shown, _LINEAR_BEYOND * observed.max())
    return 0.0, 1.06 * _reach(shown.max(initial=1e-300 if len(shown) else 1), highest, _LINEAR_REACH)


def set_scale(ax: Any, scale: Scale, low: float, high: float) -> None:
    if scale == "log":
        canvas.ratio_axis(ax, low, high)
        return
    ax.set_ylim(low, high)
    if high >= 1e4:
        canvas.readable_numbers(ax.yaxis)
    elif scale == "unit" and high < 1.3:
        ticks = np.arange(0, high, 0.25)
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])


def drawable(bounds: Array, ax: Any) -> Array:
    """Bounds that end far off the axes, as zero on a log axis and infinity cannot be drawn."""
    low, high = ax.get_ylim()
    return np.clip(
        bounds, low / 1e9 if ax.get_yscale() == "log" else -1e3 * high, 1e9 * high if low > 0 else 1e3 * high
    )


def note_what_is_not_shown(ax: Any, series: Sequence[Series]) -> None:
    """Says where a band leaves the axes and how far it goes, and where there is no band."""
    for earlier in [text for text in ax.texts if text.get_gid() == _NOTE]:
        earlier.remove()
    banded = [(own.x, own.y, own.bounds) for own in series if own.bounds is not None]
    if not banded:
        return
    x, y, bounds = (np.concatenate(own) for own in zip(*banded))
    (low, high), lower, upper = ax.get_ylim(), np.fmin(bounds[:, 0], y), np.fmax(bounds[:, 1], y)
    if (above := upper > high).any():
        _note(ax, f"↑ band runs off{_how_far(upper[above].max())}", x[above], 0.955, "top")
    if (below := lower < low).any():
        _note(ax, f"↓ band runs off{_how_far(lower[below].min())}", x[below], 0.045, "bottom")
    if (absent := np.isnan(bounds).any(axis=1) & np.isfinite(y)).any():
        is_high = ax.transAxes.inverted().transform(ax.transData.transform((x[0], np.median(y[absent]))))[1] > 0.5
        text = "no interval can be given" if absent.all() else "no interval here"
        _note(ax, text, x[absent], *((0.13, "bottom") if is_high else (0.87, "top")))
    free_space.settle(ax)


def _how_far(bound: float) -> str:
    if bound > 1e9:
        return ", in effect unbounded"
    return ", in effect to 0" if abs(bound) < 1e-9 else f" to {canvas.plain_number(float(f'{bound:.2g}'))}"


def _note(ax: Any, text: str, where: Array, height: float, side: str) -> None:
    left, right = ax.get_xlim()
    first, last = (where.min() - left) / (right - left), (where.max() - left) / (right - left)
    middle = (first + last) / 2
    place, align = (0.02, "left") if middle < 0.3 else (0.98, "right") if middle > 0.7 else (middle, "center")
    note = ax.text(
        place, height, text, transform=ax.transAxes, ha=align, va=side, fontsize="small", style="italic", gid=_NOTE,
        in_layout=False, zorder=4, bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1},
    )  # fmt: skip
    # It stays at its edge of the axes, as near as it can to the lengths that it speaks of.
    inward = -0.1 if side == "top" else 0.1
    across = sorted([(0.02, "left"), (0.5, "center"), (0.98, "right")], key=lambda own: abs(own[0] - middle))
    options = [
        {"text": words, "position": (x, height + row * inward), "ha": ha}
        for row in range(2)
        for x, ha in [(place, align), *across]
        for words in dict.fromkeys([text, text.replace("off ", "off\n").replace("off, ", "off,\n")])
    ]
    free_space.offer(note, options)
