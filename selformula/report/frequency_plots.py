"""Draws length frequencies."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from selformula.assembly.fitted import Fitted
from selformula.errors import FormulaError, suggestion
from selformula.report import canvas
from selformula.report.canvas import Panels
from selformula.report.escaping import for_plot
from selformula.report.pictures import drawn_classes, labels_of
from selformula.report.plots import Labels, open_panels
from selformula.tables.labels import encode, label_of


def draw_frequencies(panels: Mapping[str, pd.DataFrame], labels: Labels, ax: Any) -> Any:
    """Each table is indexed by length. Its first column is drawn as bars, and the others as lines."""
    axes = open_panels(list(panels), ax, labels, share_y=False)
    for own, table in zip(axes, panels.values()):
        lengths = table.index.to_numpy(dtype=float)
        width = np.diff(lengths).min() if len(lengths) > 1 else 1.0
        own.bar(lengths, table.iloc[:, 0], 0.9 * width, color="#BBBBBB", label=for_plot(table.columns[0]))
        for i, name in enumerate(table.columns[1:]):
            own.plot(lengths, table[name], color=canvas.colour(i), linewidth=1.5, label=for_plot(name))
    canvas.legend(axes[0])
    return canvas.returned(axes)


def plot_frequencies(fit: Fitted, ax: Panels | None = None, haul: Hashable = None) -> Panels:
    structure = fit.structure
    fit.plan.catch.require_lengths("a length frequency", "Use plot() or plot_residuals().")
    plan, cells = structure.plan, fit.experiment.cells(fit.eta)
    chosen = cells.exists
    if haul is not None:
        codes, names = encode(structure.tally.variables[plan.catch.haul]) if plan.catch.haul else (np.empty(0), [])
        if label_of(haul) not in names:
            raise FormulaError(f"the fit has no haul {haul!r}; {suggestion(label_of(haul), names)}")
        chosen = chosen & (codes[cells.row] == names.index(label_of(haul)))[:, None]
    lengths = drawn_classes(cells.length[chosen])
    table = pd.DataFrame({"observed": cells.observed[chosen], "fitted": cells.expected[chosen]}, lengths)
    panels = {
        fit.experiment.column_label(gear): own.groupby(level=0).sum() for gear, own in table.groupby(cells.gear[chosen])
    }
    return draw_frequencies(panels, labels_of(fit, "measured fish"), ax)
