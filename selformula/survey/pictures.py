"""Works out what the plots of a survey show."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from selformula.data.labels import label_of
from selformula.errors import FormulaError
from selformula.report import plots
from selformula.survey.expansion import Request

if TYPE_CHECKING:
    from selformula.survey.survey import Survey


def time_series(survey: Survey, estimates: Mapping[str, pd.DataFrame] | None, ax: Any, keywords: dict[str, Any]) -> Any:
    request, by = Request.of(keywords), survey._tows.names.by
    if request.by_stratum or (estimates is not None and keywords):
        raise FormulaError("plot takes tables of periods, or keywords other than by_stratum, and not both.")
    name = "biomass" if request.length_weight else "abundance"
    if estimates is None:
        estimates = {label: survey._estimates(own) for label, own in _side_by_side(request).items()}
    else:
        estimates = {"": estimates} if isinstance(estimates, pd.DataFrame) else estimates
        name = str(next(iter(estimates.values())).attrs.get("title", "estimate")).lower().removeprefix("calibrated ")
    series = {
        label: table.set_index([n for n in by if n in table] or table.index) for label, table in estimates.items()
    }
    return plots.draw_estimates(
        series, plots.Labels("-".join(by) or "survey", name + " per tow" * (request.estimator == "mean")), ax
    )


def lengths(survey: Survey, ax: Any, bin_width: float | None, keywords: dict[str, Any]) -> Any:
    request, names = Request.of(keywords), survey._tows.names
    keys = [*names.by, *([names.stratum] if request.by_stratum else []), names.length]
    table = pd.DataFrame(
        {
            label: survey.at_length(bin_width, **vars(own)).set_index(keys)["estimate"]
            for label, own in _side_by_side(request).items()
        }
    )
    groups = table.groupby(keys[:-1]) if len(keys) > 1 else [((), table)]
    panels = {", ".join(map(label_of, key)): own.set_axis(own.index.get_level_values(-1)) for key, own in groups}
    return plots.draw_frequencies(
        panels, plots.Labels(names.length, "biomass" if request.length_weight else "number"), ax
    )


def _side_by_side(request: Request) -> dict[str, Request]:
    return {"uncalibrated": request.uncalibrated} | ({"calibrated": request} if request.is_calibrated else {})
