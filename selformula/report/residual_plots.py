"""Draws a fit's residuals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.inference.residuals import residuals as residuals_of
from selformula.report import canvas
from selformula.report.canvas import Panels
from selformula.report.escaping import for_plot
from selformula.report.pictures import labels_of
from selformula.report.plots import Labels, open_panels
from selformula.tables.labels import encode


def draw_residuals(panels: Mapping[str, pd.DataFrame], rows: Sequence[str], labels: Labels, ax: Any) -> Any:
    """Each table has `length`, `residual`, and `row`, a place among the names in `rows`."""
    axes = open_panels(list(panels), ax, labels)
    area = float(np.clip(900 / len(rows), 4, 35))
    for own, table in zip(axes, panels.values()):
        for i, chosen in enumerate((table["residual"] >= 0, table["residual"] < 0)):
            part, shade = table[chosen], canvas.colour(i)
            own.scatter(
                part["length"], part["row"], area * part["residual"].abs().clip(upper=10),
                facecolors="none" if i else shade, edgecolors=shade, linewidths=0.7, alpha=0.7,
            )  # fmt: skip
        shown = range(0, len(rows), 1 + len(rows) // 26)
        own.set_yticks(list(shown), [for_plot(rows[i]) for i in shown], fontsize="small")
        own.set_ylim(-0.8, len(rows) - 0.2)
    for i, name in enumerate(("+2", "-2")):
        shade = canvas.colour(i)
        axes[-1].scatter([], [], 2 * area, facecolors="none" if i else shade, edgecolors=shade, label=name)
    axes[-1].legend(title="residual", frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return canvas.returned(axes)


def draw_points(x: Array, y: Array, labels: Labels, ax: Any) -> Any:
    """Residuals of a single haul, as stems from zero."""
    (own,) = open_panels([""], ax, labels)
    own.axhline(0, color="black", linewidth=0.8)
    own.vlines(x, 0, y, color=canvas.GREY, linewidth=0.8)
    own.scatter(x, y, 18, color=canvas.colour(0), zorder=3)
    return own


def plot_residuals(fit: Fitted, ax: Panels | None = None, kind: str = "pearson", seed: int | None = 0) -> Panels:
    catch, residuals = fit.plan.catch, residuals_of(fit, kind, seed)
    index = residuals.index.to_frame(index=False)
    by_gear = not fit.experiment.is_binomial
    many_hauls = catch.haul is not None and index[catch.haul].nunique() > 1
    if not many_hauls and not by_gear:
        x, y = index[catch.length].to_numpy(), residuals.to_numpy()
        return draw_points(x, y, labels_of(fit, f"{kind} residual"), ax)
    gears = pd.Index(catch.gears).get_indexer(index.iloc[:, -1]) if by_gear else np.zeros(len(index), dtype=int)
    labels = fit.plan.gear_labels
    codes, rows = encode(index[catch.haul].to_numpy()) if many_hauls else (gears, labels)
    table = pd.DataFrame({"length": index[catch.length], "row": codes, "residual": residuals.to_numpy()})
    panels = {labels[j]: own for j, own in table.groupby(gears)} if many_hauls and by_gear else {"": table}
    return draw_residuals(panels, rows, labels_of(fit, str(catch.haul) if many_hauls else "gear"), ax)
