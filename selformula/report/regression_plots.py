"""Draws the lines, curves and steps of the classical methods, and weight against length."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from selformula.arguments import positive_number
from selformula.arrays import Array
from selformula.report import canvas
from selformula.report.escaping import for_plot
from selformula.report.palette import ordered_colours
from selformula.report.plots import Labels, open_panels

Line: TypeAlias = tuple[Array, Array]
# x, y, and whether the regression used each.
Points: TypeAlias = tuple[Array, Array, Array]

# Past this many fish, a vector file holds them as an image.
_CROWD = 1500


def _draw_points(ax: Any, points: Points, shade: str, marker: str = "o", named: bool = True) -> None:
    x, y, used = points
    earlier = ax.get_legend_handles_labels()[1]
    for name, chosen, fill in (("used", used, shade), ("not used", ~used & ~np.isnan(y), "white")):
        if chosen.any():
            label = name if named and name not in earlier else None
            ax.scatter(
                x[chosen], y[chosen], 24, marker=marker, facecolors=fill, edgecolors=shade, label=label, zorder=3
            )


def _add(ax: Any, name: str, line: Line, points: Points | None) -> str:
    """On an axes that is in use, the line and its points take the next colour."""
    earlier = canvas.curves_on(ax)
    canvas.band(ax, *line, None, shade := canvas.colour(earlier), name)
    if points is not None:
        _draw_points(ax, points, shade if earlier else "black")
    return shade


def read_minimum_size(given: float | None) -> float | None:
    return None if given is None else positive_number("minimum_size=", given)


def mark_minimum_size(ax: Any, length: float | None, place: float | None = None) -> None:
    """`place` is where the length falls on an axis of ages."""
    if length is None:
        return
    # A legend inside the axes was placed without the line.
    if is_inside := (legend := ax.get_legend()) is not None and legend.get_bbox_to_anchor().width > 0:
        legend.remove()
    canvas.minimum_size(ax, length, place=place)
    if is_inside:
        canvas.legend(ax, fewest=1)


def draw_regression(name: str, line: Line, points: Points, labels: Labels, ax: Any) -> Any:
    """The line is dotted where it is carried beyond the points that were used."""
    (own,) = open_panels([""], ax, labels)
    (x, y), used = line, points[0][points[2]]
    x, y = x[np.isfinite(x)], y[np.isfinite(x)]
    fitted = np.array([used.min(), used.max()])
    shade = _add(own, name, (fitted, np.interp(fitted, x, y)), points)
    own.plot(x, y, color=shade, linewidth=1.2, linestyle=":")
    canvas.legend(own)
    return canvas.returned([own])


def draw_regressions(lines: Mapping[str, tuple[Line, Points]], labels: Labels, ax: Any) -> Any:
    """Each line has points of its own colour and shape."""
    (own,) = open_panels([""], ax, labels)
    is_alone = len(lines) == 1
    for i, (name, (line, points)) in enumerate(lines.items()):
        canvas.band(own, *line, None, canvas.colour(i), name)
        _draw_points(own, points, "black" if is_alone else canvas.colour(i), "os^Dv"[i % 5], is_alone)
    if not is_alone and any((~used & ~np.isnan(y)).any() for _, (_, y, used) in lines.values()):
        own.scatter([], [], 24, facecolors="white", edgecolors="black", label="not used")
    canvas.legend(own, beside=not is_alone)
    return canvas.returned([own])


def draw_selection(
    curve: Mapping[str, Line],
    parts: Mapping[str, Line],
    points: Points | None,
    labels: Labels,
    ax: Any,
    guides: Mapping[float, float],
    symbol: str = "L",
) -> Any:
    """A curve, if there is one, over the thinner ones that it is made of. Many parts are taken to be in order."""
    (own,) = open_panels([""], ax, labels)
    earlier = sum(line.get_gid() in ("curve", "part") for line in own.lines)
    many = len(parts) > 4
    shades = ordered_colours(len(parts)) if many else [canvas.colour(earlier + 1 + i) for i in range(len(parts))]
    for i, (shade, (name, line)) in enumerate(zip(shades, parts.items())):
        dashes = "-" if many else canvas.dashes(i + 1)
        own.plot(*line, color=shade, linewidth=1.2, linestyle=dashes, label=for_plot(name), gid="part")
    for name, line in curve.items():
        canvas.band(own, *line, None, "#000000" if many else canvas.colour(earlier), name)
    if points is not None:
        _draw_points(own, points, canvas.colour(earlier) if earlier else "black")
    own.set_ylim(-0.03, 1.04 * max(1.0, own.dataLim.y1))
    canvas.guides(own, guides, symbol=symbol)
    canvas.legend(own, beside=bool(parts) and not guides)
    return canvas.returned([own])


def steps(middle: Array, values: Array) -> Line:
    """A level for each class, whose limits are halfway between the midpoints."""
    middle, first = np.unique(middle, return_index=True)
    half = np.diff(middle) / 2 if len(middle) > 1 else np.array([0.5])
    edges = np.concatenate([[middle[0] - half[0]], middle[:-1] + half[: len(middle) - 1], [middle[-1] + half[-1]]])
    return np.repeat(edges, 2)[1:-1], np.repeat(values[first], 2)


def draw_mortalities(length: Array, F: Array, M: float, F_max: float, ax: Any) -> Any:
    """F is in proportion to the selection, which a second scale reads off it."""
    (own,) = open_panels([""], ax, Labels("length", "mortality"))
    _add(own, "F" if M else "F = Z", steps(length, F), None)
    if M:
        _add(own, "Z = M + F", steps(length, F + M), None)
        own.axhline(M, color=canvas.GREY, linewidth=0.8, linestyle=":", label=f"M = {M:g}")
    own.set_ylim(0, 1.05 * max(own.dataLim.y1, F_max) or 1)
    if F_max and not own.child_axes:
        scale = own.secondary_yaxis("right", functions=(lambda rate: rate / F_max, lambda share: share * F_max))
        scale.set_ticks([0, 0.5, 1] if F_max > 0.25 * own.get_ylim()[1] else [0, 1])
        scale.set_ylabel("S = F / F max", loc="bottom")
        scale.spines["right"].set_bounds(0, 1)
    elif own.child_axes:
        # One scale cannot serve two fisheries.
        own.child_axes[0].set_visible(False)
    canvas.legend(own, fewest=1)
    return canvas.returned([own])


def draw_adjusted(length: Array, caught: Array, adjusted: Array, ax: Any) -> Any:
    """Two histograms on the same classes. What lies between them is what the gear lost."""
    (own,) = open_panels([""], ax, Labels("length", "number of fish"))
    classes, place = np.unique(length, return_inverse=True)
    own.fill_between(*steps(classes, np.bincount(place, caught)), color="#BBBBBB", linewidth=0, label="catch")
    x, y = steps(classes, np.bincount(place, adjusted))
    _add(own, "adjusted", (np.pad(x, 1, mode="edge"), np.pad(y, 1)), None)
    own.set_ylim(0, 1.05 * own.dataLim.y1)
    canvas.readable_numbers(own.yaxis)
    canvas.legend(own)
    return canvas.returned([own])


def draw_weights(groups: Mapping[str, tuple[Line, Array | None, Line | None]], labels: Labels, ax: Any) -> Any:
    """Each group has a curve, its limits and its fish. They are laid over each other if a single axes is given."""
    overlaid = ax is not None and len(canvas.read_axes(ax)) == 1
    axes = open_panels([""] if overlaid and len(groups) > 1 else list(groups), ax, labels)
    panels: Sequence[Any] = axes * len(groups) if overlaid else axes
    for own, (name, (line, bounds, fish)) in zip(panels, groups.items()):
        shade, is_shared = canvas.colour(canvas.curves_on(own)), overlaid and len(groups) > 1
        if fish is not None:
            n = len(fish[0])
            own.scatter(
                *fish, np.clip(200 / np.sqrt(n), 5, 14), color=shade if is_shared else "#555555", linewidths=0,
                alpha=np.clip(12 / np.sqrt(n), 0.3, 0.7), rasterized=n > _CROWD,
            )  # fmt: skip
        canvas.band(own, *line, bounds, shade, name if is_shared else None)
    for own in axes:
        own.set_ylim(0, 1.04 * max(other.dataLim.y1 for other in axes))
        canvas.readable_numbers(own.yaxis)
        canvas.legend(own)
    return canvas.returned(axes)
