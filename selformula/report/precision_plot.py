"""Draws an interval's width, and the power, against the number of hauls."""

from __future__ import annotations

import pandas as pd

from selformula.report import canvas
from selformula.report.canvas import GREY, Panels
from selformula.report.escaping import for_plot
from selformula.report.wording import level_of

_USUAL_POWER = 0.8


def plot_precision(
    table: pd.DataFrame,
    ax: Panels | None,
    quantity: str,
    alpha: float,
    difference: float | None,
    unit: str | None = None,
) -> Panels:
    """`unit` is that of the quantity, if it is a length."""
    from matplotlib.ticker import MaxNLocator

    table = table.sort_index()
    hauls = table.get("mean_hauls", table.index)
    titles = {"width": (f"width of the {level_of(alpha)} interval" + (f" ({unit})" if unit else ""), quantity)}
    if difference is not None:
        titles["power"] = ("power", f"To find a difference of {difference:g} {unit or ''}".strip())
    axes = canvas.panels(len(titles), ax, share_y=False)
    for own, (column, (y, title)) in zip(axes, titles.items()):
        # Later tables on the same axes take the next colour, and a legend then names them in place of the title.
        earlier = canvas.curves_on(own)
        name = quantity if column == "width" or difference is None else f"{quantity}, difference {difference:g}"
        taken = [line.get_label() for line in own.lines]
        own.plot(
            hauls, table[column], marker="o", color=canvas.colour(earlier), linestyle=canvas.dashes(earlier),
            linewidth=1.8, label=for_plot(name) + (f" ({earlier + 1})" if for_plot(name) in taken else ""), gid="curve",
        )  # fmt: skip
        own.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        if earlier and own.get_title() != for_plot(title):
            own.set_title(title := "")
        canvas.label(own, "hauls", y, title)
        if column == "power":
            own.axhline(_USUAL_POWER, color=GREY, linewidth=0.8, linestyle="--")
            own.set_ylim(0, 1.03)
        else:
            own.set_ylim(0, 1.08 * own.dataLim.y1 if own.dataLim.y1 > 0 else 1)
        canvas.legend(own)
    return canvas.returned(axes)
