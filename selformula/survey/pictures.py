"""Works out what the plots of a survey show."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from selformula.arrays import Array
from selformula.errors import FormulaError
from selformula.report import frequency_plots, plots, series_plots
from selformula.survey.expansion import Request
from selformula.survey.tows import Names
from selformula.tables.labels import label_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Estimator: TypeAlias = Callable[[Request], pd.DataFrame]


def time_series(
    estimate: Estimator,
    request: Request,
    by: Sequence[str],
    estimates: Mapping[str, pd.DataFrame] | None,
    ax: Axes | None,
) -> Axes:
    if request.by_stratum or (estimates is not None and not request.is_default):
        raise FormulaError("plot takes tables of periods, or keywords other than by_stratum, and not both.")
    if estimates is None:
        estimates = {label: estimate(own) for label, own in _side_by_side(request).items()}
    else:
        estimates = {"": estimates} if isinstance(estimates, pd.DataFrame) else estimates
    name = str(next(iter(estimates.values())).attrs.get("title", "estimate")).lower().removeprefix("calibrated ")
    series = {
        label: table.set_index([n for n in by if n in table] or table.index) for label, table in estimates.items()
    }
    return series_plots.draw_estimates(
        series, plots.Labels("-".join(by) or "survey", name + " per tow" * (request.estimator == "mean")), ax
    )


def lengths(at_length: Estimator, request: Request, names: Names, ax: Axes | Sequence[Axes] | None) -> Axes | Array:
    keys = [*names.by, *([names.stratum] if request.by_stratum else []), names.length]
    table = pd.DataFrame(
        {label: at_length(own).set_index(keys)["estimate"] for label, own in _side_by_side(request).items()}
    )
    groups = table.groupby(keys[:-1]) if len(keys) > 1 else [((), table)]
    panels = {", ".join(map(label_of, key)): own.set_axis(own.index.get_level_values(-1)) for key, own in groups}
    return frequency_plots.draw_frequencies(
        panels, plots.Labels(names.length, "biomass" if request.length_weight else "number"), ax
    )


def _side_by_side(request: Request) -> dict[str, Request]:
    return {"uncalibrated": request.uncalibrated} | ({"calibrated": request} if request.is_calibrated else {})
