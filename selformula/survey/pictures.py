"""Works out what the plots of a survey show."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch.length_units import unit_in
from selformula.errors import DataError, FormulaError, listing, suggestion
from selformula.report import canvas, frequency_plots, periods, plots, series_plots
from selformula.report.escaping import for_plot
from selformula.survey.expansion import Request
from selformula.survey.tows import Tows
from selformula.tables.labels import as_names, encode, find_label, label_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Estimator: TypeAlias = Callable[[Request], pd.DataFrame]

# Past this many, panels are made small, and the figure names their axes once.
_FEW_PANELS = 6


def time_series(
    estimate: Estimator,
    request: Request,
    tows: Tows,
    estimates: Mapping[str, pd.DataFrame] | pd.DataFrame | None,
    ax: Axes | Sequence[Axes] | None,
    by: str | Sequence[str] | None = None,
) -> Any:
    if request.by_stratum or (estimates is not None and not request.is_default):
        raise FormulaError("plot takes tables of periods, or keywords other than by_stratum, and not both.")
    if estimates is None:
        estimates = {label: estimate(own) for label, own in _side_by_side(request).items()}
    elif isinstance(estimates, pd.DataFrame):
        estimates = {"": estimates}
    if not (isinstance(estimates, Mapping) and estimates):
        raise FormulaError("estimates is a table, or a dict of tables by name, such as {'all': survey.abundance()}.")
    keys = _keys(estimates, tows, as_names(by))
    series = {}
    for label, table in estimates.items():
        plain = pd.DataFrame(table).assign(**{series_plots.REMARK: _conversions(table, keys, tows, request.to)})
        series[label] = plain.set_index(keys) if keys else plain.set_axis(["the survey"] * len(plain))
    quantity, panels = _quantity(list(estimates.values())), list(dict.fromkeys(as_names(by)))
    if tows.names.length in keys and tows.names.length not in panels:
        labels = plots.Labels(_length_label(tows), quantity)
        return series_plots.draw_by_length(series, tows.names.length, labels, ax, panels)
    return series_plots.draw_estimates(series, plots.Labels("", quantity), ax, panels)


def _length_label(tows: Tows) -> str:
    name = tows.names.length
    return f"{name} ({tows.length_unit})" if tows.length_unit and unit_in(name) is None else name


def _keys(estimates: Mapping[str, pd.DataFrame], tows: Tows, by: list[str]) -> list[str]:
    """The columns of the periods, and any more that tell a table's rows apart, such as the age."""
    found = []
    for label, table in estimates.items():
        what = f"the table {label!r}" if label else "the table"
        if not isinstance(table, pd.DataFrame) or "estimate" not in table or table.empty:
            raise DataError(f"{what} has no estimates. Pass those of abundance, biomass, index or bootstrap.")
        leading = list(table.columns[: list(table).index("estimate")])
        keys = [name for name in tows.names.by if name in table]
        for name in by:
            if name not in (*keys, *leading):
                hint = suggestion(str(name), leading) if leading else "give the Survey by=."
                raise FormulaError(f"by= names {name!r}, which is not a column of the periods; {hint}")
        keys += [name for name in dict.fromkeys(by) if name not in keys]
        for name in (name for name in leading if name not in keys):
            if len(table[[*keys, name]].drop_duplicates()) > (len(table[keys].drop_duplicates()) if keys else 1):
                keys.append(name)
        if table.duplicated(keys).any() if keys else len(table) > 1:
            raise DataError(f"{what} has several rows for one period. Pass each series as a table of its own.")
        found.append(keys)
    keys = list(dict.fromkeys(name for own in found for name in own))
    for label, table in estimates.items():
        if lacking := [name for name in keys if name not in table]:
            raise DataError(f"the table {label!r} has no {listing(lacking)}, as the others do. Draw it by itself.")
    return keys


def _conversions(table: pd.DataFrame, keys: list[str], tows: Tows, to: Hashable) -> list[str]:
    """For each row, whether other gears made its tows than `to`; or, if that is not known, than the latest one."""
    if tows.gear is None or (len(np.unique(tows.gear)) == 1 and to is None):
        return [""] * len(table)
    gear, names = encode(tows.gear)
    if to is None:
        last = periods.in_order(tows.periods).index[-1] if len(tows.periods.columns) else 0
        standard: int | None = int(np.bincount(gear[tows.period == last]).argmax())
    else:
        standard = find_label(label_of(to), names)
    others = [name for i, name in enumerate(names) if i != standard]
    remark = ("fished by " if to is None else "converted from ") + (
        " or ".join(others) if len(others) < 4 else f"another {tows.names.gear}"
    )
    shared = [name for name in keys if name in tows.periods]

    def labels(frame: pd.DataFrame) -> list[str]:
        return [repr([label_of(own) for own in row]) for row in frame[shared].to_numpy(dtype=object)]

    share = pd.Series(gear != standard).groupby(np.array(labels(tows.periods))[tows.period]).mean()
    return ["partly " * (own < 1) + remark if own > 0 else "" for own in share.reindex(labels(table)).tolist()]


def _quantity(tables: Sequence[pd.DataFrame]) -> str:
    named = {
        table.attrs.get("quantity") or str(table.attrs.get("title", "estimate")).lower().removeprefix("calibrated ")
        for table in tables
    }
    # A table that was made by hand says nothing, and is taken to be like the rest.
    named -= {"estimate"}
    if len(named) > 1:
        named = {name.split()[0] for name in named}
    return named.pop() if len(named) == 1 else "estimate"


def lengths(at_length: Estimator, request: Request, tows: Tows, ax: Axes | Sequence[Axes] | None) -> Axes | Array:
    names = tows.names
    keys = [*names.by, *([names.stratum] if request.by_stratum else [])]
    found = {label: at_length(own) for label, own in _side_by_side(request).items()}
    table = pd.DataFrame({label: own.set_index([*keys, names.length])["estimate"] for label, own in found.items()})
    panels, columns = {"": table}, None
    if keys:
        order = periods.in_order(table.index.to_frame(index=False)[keys])
        groups = {key: own.droplevel(keys) for key, own in table.groupby(keys)}
        panels = dict(zip(periods.titles_of(order), map(groups.__getitem__, order.itertuples(index=False, name=None))))
        columns = _columns(order)
    labels = plots.Labels(_length_label(tows), _quantity(list(found.values())))
    is_small = ax is None and len(panels) > _FEW_PANELS
    if is_small:
        columns = columns or (3 if len(panels) < 10 else 4)
        size = (min(2.7 * columns, 12), 0.6 + 1.5 * math.ceil(len(panels) / columns))
        axes = canvas.panels(len(panels), share_y=False, columns=columns, size=size)
    else:
        axes = canvas.panels(len(panels), ax, share_y=False, columns=columns)
    drawn = frequency_plots.draw_frequencies(panels, plots.Labels("", "") if is_small else labels, axes)
    if is_small:
        figure: Any = axes[0].figure
        figure.supxlabel(for_plot(labels.x), fontsize="medium")
        figure.supylabel(for_plot(labels.y), fontsize="medium")
        for own in axes:
            own.tick_params(labelsize="small")
        if (legend := axes[0].get_legend()) is not None:
            legend.remove()
            figure.set_figwidth(size[0])
            figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    return drawn


def _columns(order: pd.DataFrame) -> int | None:
    """A column of panels for each month or stratum, if every year has them all."""
    for name in reversed(order.columns if len(order.columns) > 1 else []):
        count = order[name].nunique()
        if 1 < count <= 6 and order[name].tolist() == order[name].tolist()[:count] * (len(order) // count):
            return int(count)
    return None


def _side_by_side(request: Request) -> dict[str, Request]:
    return {"uncalibrated": request.uncalibrated} | ({"calibrated": request} if request.is_calibrated else {})
