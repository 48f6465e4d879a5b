"""Draws the lines and points of the classical methods."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.report import canvas
from selformula.report.plots import Labels, open_panels


def draw_regression(
    lines: Mapping[str, tuple[Array, Array]], points: tuple[Array, Array, Array] | None, labels: Labels, ax: Any
) -> Any:
    """`points` are x, y, and whether the regression used each."""
    (own,) = open_panels([""], ax, labels)
    for i, (name, (x, y)) in enumerate(lines.items()):
        canvas.band(own, x, y, None, canvas.colour(i), name)
    if points is not None:
        x, y, used = points
        for name, chosen, fill in (("used", used, "black"), ("not used", ~used & ~np.isnan(y), "none")):
            if chosen.any():
                own.scatter(x[chosen], y[chosen], 24, facecolors=fill, edgecolors="black", label=name, zorder=3)
    canvas.legend(own)
    return own
