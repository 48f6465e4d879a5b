"""Draws length frequencies, observed and fitted."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.errors import FormulaError, suggestion
from selformula.experiments.samples import class_width
from selformula.report import canvas
from selformula.report.canvas import Panels
from selformula.report.escaping import for_plot
from selformula.report.pictures import labels_of
from selformula.report.plots import Labels, open_panels
from selformula.tables.labels import encode, label_of

_MOST_BARS = 100


def class_edges(lengths: Array, step: float | None = None) -> Array:
    """Equal classes that cut none of the recorded ones, and are wider than those if there are too many to draw."""
    distinct = np.unique(lengths.round(9))
    step = step or (class_width(distinct) if len(distinct) > 1 else 1.0)
    needed = (np.ptp(distinct) / step + 1) / _MOST_BARS
    steps = next(own * 10**power for power in range(20) for own in (1, 2, 5, 10) if own * 10**power >= needed)
    # Bars narrower than the usual gap, as where a few fish were measured more finely, would make a comb.
    if len(distinct) > 10 and (usual := round(float(np.median(np.diff(distinct)) / step))) > 1:
        steps = usual * math.ceil(steps / usual)
    first = distinct[0] - step / 2 - step * (round(distinct[0] / step - 0.01) % steps)
    return np.asarray(first + steps * step * np.arange((distinct[-1] - first) // (steps * step) + 2))


def widening(lengths: Array, edges: Array) -> str:
    """The end of an axis' label, if a bar holds several recorded classes."""
    distinct = np.unique(lengths.round(9))
    is_wider = len(np.unique(np.searchsorted(edges, distinct, "right"))) < len(distinct)
    return f", in classes of {edges[1] - edges[0]:.4g}" * is_wider


def count_axis(ax: Any, top: float) -> None:
    from matplotlib import ticker

    ax.set_ylim(0, 1.08 * max(top, 1))
    ax.yaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    canvas.readable_numbers(ax.yaxis)


def write_in_corner(ax: Any, text: str, heights: Array) -> None:
    """In the upper corner with the lower bars, which span the axes. The scale makes room if they would reach it."""
    width, height = ax.bbox.size * 72 / ax.figure.dpi
    size, lines = 7 if width < 170 else 8, text.split("\n")
    reach = math.ceil(len(heights) * min(1, (0.56 * size * max(map(len, lines)) + 6) / width))
    left, right = heights[:reach].max(), heights[-reach:].max()
    free = max(0.3, 1 - (1.2 * size * len(lines) + 3) / height)
    ax.set_ylim(0, max(ax.get_ylim()[1], min(left, right) / free))
    side = "left" if left < right and right > free * ax.get_ylim()[1] else "right"
    place = 0.03 if side == "left" else 0.99
    ax.text(place, 0.99, for_plot(text), transform=ax.transAxes, ha=side, va="top", fontsize=size, color="#333333")


def draw_frequencies(panels: Mapping[str, pd.DataFrame], labels: Labels, ax: Any) -> Any:
    """Each table is indexed by length. Its first column is drawn as bars, and the others as lines."""
    axes = open_panels(list(panels), ax, labels, share_y=False)
    every = np.unique(np.concatenate([table.index.to_numpy(dtype=float) for table in panels.values()]))
    width = np.diff(every).min() if len(every) > 1 else 1.0
    for own, table in zip(axes, panels.values()):
        lengths = table.index.to_numpy(dtype=float)
        own.bar(lengths, table.iloc[:, 0], 0.9 * width, color="#BBBBBB", label=for_plot(table.columns[0]))
        for i, name in enumerate(table.columns[1:]):
            own.plot(lengths, table[name], color=canvas.colour(i), linewidth=1.5, label=for_plot(name))
        own.set_xlim(every[0] - width, every[-1] + width)
        canvas.readable_numbers(own.yaxis)
    canvas.legend(axes[0])
    return canvas.returned(axes)


def plot_frequencies(fit: Fitted, ax: Panels | None = None, haul: Hashable = None) -> Panels:
    structure, catch = fit.structure, fit.plan.catch
    catch.require_lengths("a length frequency", "Use plot() or plot_residuals().")
    cells = fit.experiment.cells(fit.eta)
    chosen, pooling = cells.exists, catch.pooling
    y = "fish measured" if pooling is None else "fish (raised and scaled)" if pooling.scale else "fish (raised)"
    if haul is not None:
        codes, names = encode(structure.tally.variables[catch.haul]) if catch.haul else (np.empty(0), [])
        if label_of(haul) not in names:
            raise FormulaError(f"the fit has no haul {haul!r}; {suggestion(label_of(haul), names)}")
        chosen = chosen & (codes[cells.row] == names.index(label_of(haul)))[:, None]
        y += f", {catch.haul} {label_of(haul)}"
    lengths, gears = cells.length[chosen], cells.gear[chosen]
    edges = class_edges(lengths)
    at, middles = np.searchsorted(edges, lengths, "right") - 1, (edges[:-1] + edges[1:]) / 2
    panels = {}
    for gear in np.unique(gears):
        own = gears == gear
        fish = {"observed": cells.observed[chosen][own], "fitted": cells.expected[chosen][own]}
        sums = {name: np.bincount(at[own], values, len(middles)) for name, values in fish.items()}
        panels[fit.experiment.column_label(gear)] = pd.DataFrame(sums, middles.round(9))
    labels = labels_of(fit, y)
    labels.x += widening(lengths, edges)
    axes = draw_frequencies(panels, labels, ax)
    for own, table in zip(np.ravel(axes), panels.values()):
        # With room for the legend.
        count_axis(own, 1.12 * table.to_numpy().max())
    return axes
