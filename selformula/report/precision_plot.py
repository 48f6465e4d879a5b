"""Draws an interval's width, and the power, against the number of hauls."""

from __future__ import annotations

import pandas as pd

from selformula.report.canvas import GREY, Panels, colour, label, panels, returned

_USUAL_POWER = 0.8


def plot_precision(
    table: pd.DataFrame, ax: Panels | None, quantity: str, alpha: float, difference: float | None
) -> Panels:
    from matplotlib.ticker import MaxNLocator

    table = table.sort_index()
    hauls = table.get("mean_hauls", table.index)
    titles = {"width": (f"width of the {100 * (1 - alpha):g}% interval", quantity)}
    if difference is not None:
        titles["power"] = ("power", f"To find a difference of {difference:g}")
    axes = panels(len(titles), ax, share_y=False)
    for own, (column, (y, title)) in zip(axes, titles.items()):
        # Later tables on the same axes take the next colour.
        shade = colour(sum(line.get_gid() == "curve" for line in own.lines))
        own.plot(hauls, table[column], marker="o", color=shade, linewidth=1.8, gid="curve")
        own.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        label(own, "hauls", y, title)
        if column == "power":
            own.axhline(_USUAL_POWER, color=GREY, linewidth=0.8, linestyle="--")
            own.set_ylim(0, 1.03)
        else:
            own.set_ylim(0, 1.08 * own.dataLim.y1 if own.dataLim.y1 > 0 else 1)
    return returned(axes)
