"""Draws estimates over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from selformula.report import canvas
from selformula.report.escaping import for_plot
from selformula.report.plots import Labels, open_panels
from selformula.tables.labels import label_of


def draw_estimates(series: Mapping[str, pd.DataFrame], labels: Labels, ax: Any) -> Any:
    """Each table is indexed by period, and has `estimate, ci_lower, ci_upper`."""
    (own,) = open_panels([""], ax, labels)
    periods = _in_order([table.index for table in series.values()])
    for i, (name, table) in enumerate(series.items()):
        x = np.array([periods.index(period) for period in table.index]) + 0.15 * (i - (len(series) - 1) / 2)
        shade = canvas.colour(i)
        own.vlines(x, table["ci_lower"], table["ci_upper"], color=shade, linewidth=1.2, alpha=0.7)
        own.plot(
            x,
            table["estimate"],
            "os^D"[i % 4] + "-",
            color=shade,
            markersize=4,
            linewidth=1,
            label=for_plot(name),
        )
    shown = range(0, len(periods), 1 + len(periods) // 13)
    names = ["-".join(map(label_of, p if isinstance(p, tuple) else [p])) for p in periods]
    slant = {"rotation": 45, "ha": "right"} if len(shown) * max(map(len, names)) > 55 else {}
    own.set_xticks(list(shown), [for_plot(names[i]) for i in shown], **slant)
    own.set_ylim(bottom=0)
    canvas.legend(own)
    return own


def _in_order(indexes: Sequence[pd.Index]) -> list[Any]:
    """All the periods of several series, earliest first."""
    periods = list(dict.fromkeys(period for index in indexes for period in index))
    try:
        return sorted(periods)
    except TypeError:
        return sorted(periods, key=str)
