"""Works out what the plots of a fit show."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.samples import class_width
from selformula.assembly.structure import Structure
from selformula.data.labels import combine, encode, first_of_each, label_of
from selformula.errors import FormulaError, check_choice, suggestion
from selformula.formula.variables import key_of_variable
from selformula.inference import rates
from selformula.inference.cells import fitted_cells
from selformula.report import plots

if TYPE_CHECKING:
    from selformula.models.fitted import FittedCurve
    from selformula.models.results import Results

_MOST_PANELS = 16
_MOST_CLASSES = 80
NOT_CONVERGED = "NOT CONVERGED"


def gears_with_curves(structure: Structure, given: Collection[str] = ()) -> list[Any]:
    """The gears whose curves differ, once these variables are given; [None] if there is a single curve."""
    plan = structure.plan
    by_gear = (plan.covariates - set(given)) & structure.tally.gear_variables.keys()
    gears = [plan.catch.gears[j] for own in plan.curves for j in (own.gears if by_gear else own.gears[:1])]
    return sorted(gears, key=plan.catch.gears.index) if len(gears) > 1 else [None]


def _is_factor(structure: Structure, variable: str) -> bool:
    return any(
        "levels" in laid.design.frozen.get(key_of_variable(node), {})
        for laid in structure.laid
        for term in laid.part.terms.fixed
        for node in term
        if variable in (structure.plan.names[name.name] for name in node.names())
    )


def typical_values(structures: Sequence[Structure], variables: Collection[str]) -> dict[str, list[Any]]:
    """A factor's levels, or a number's median over the fish, for each variable that does not go by gear."""
    found: dict[str, list[Any]] = {}
    for structure, name in itertools.product(structures, sorted(variables)):
        values = structure.tally.variables.get(name)
        if values is None or name in found or name not in structure.plan.names.values():
            continue
        if _is_factor(structure, name):
            found[name] = list(values[first_of_each(encode(values)[0])])
        else:
            fish = structure.counts.sum(axis=1)
            found[name] = [np.quantile(values, 0.5, weights=fish, method="inverted_cdf").item()]
    return found


def describe(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{k} = {f'{v:.4g}' if isinstance(v, float) else label_of(v)}" for k, v in setting.items())


def _classes(lengths: Array) -> Array:
    """The lengths as they are, or the midpoints of wider classes if there are too many to draw."""
    if len(np.unique(lengths)) <= _MOST_CLASSES:
        return lengths
    step = class_width(lengths)
    width = step * np.ceil(np.ptp(lengths) / step / (_MOST_CLASSES / 2))
    return lengths.min() + (np.floor((lengths - lengths.min()) / width + 1e-9) + 0.5) * width - step / 2


def _by_length(lengths: Array, *columns: Array) -> list[Array]:
    classes, place = np.unique(lengths, return_inverse=True)
    return [classes, *(np.bincount(place, column, len(classes)) for column in columns)]


class CurvePicture:
    def __init__(self, curve: FittedCurve, which: str, gear: Any, alpha: float, simultaneous: bool) -> None:
        check_choice("which", which, ("curve", "share", "phi", "population"))
        self.curve, self.which, self.gear, self.alpha, self.simultaneous = (
            curve,
            which,
            gear,
            alpha,
            simultaneous,
        )
        self.structure, self.fit = curve._lead, curve._fits[0]
        self.plan, self.tally = self.structure.plan, self.structure.tally
        self.structures = [fit.model._structure for fit in curve._fits]
        self.classes = _classes(self.tally.length)

    def draw(self, ax: Any, by: Sequence[str] | None, at: dict[str, Any], hauls: bool, log: bool | None) -> Any:
        plan = self.plan
        if self.gear is not None or self.which in ("phi", "population"):
            gears = [self.gear]
        elif self.which == "share":
            gears = plan.catch.gears if self.structure.counts.shape[1] > 2 else [None]
        else:
            gears = gears_with_curves(self.structure, at)
        panels = {}
        for setting, rows in self._panels(by, at):
            series = [self._series(setting, rows, gear, hauls) for gear in gears]
            panels[describe(setting)] = series
        is_ratio = plan.kind == "comparison" and self.which == "curve"
        bounded = not is_ratio and self.which in ("curve", "share")
        scale: Literal["log", "unit", "free"] = "unit" if bounded else "free"
        if log or (log is None and (is_ratio or self.which == "phi")):
            scale = "log"
        labels = plots.Labels(plan.catch.length, self._y_label(gears), "" if self.curve._converged else NOT_CONVERGED)
        return plots.draw_curves(panels, labels, scale, ax, 1.0 if is_ratio else None)

    def _y_label(self, gears: list[Any]) -> str:
        plan = self.plan
        first = plan.catch._gear_index(gears[0]) if gears[0] is not None else plan.focal * (plan.kind != "select")
        if self.which != "curve":
            share = f"share in {plan.gear_labels[first]}" if len(gears) == 1 else "share of the measured fish"
            return {"share": share, "phi": "precision φ", "population": "density ψ"}[self.which]
        if plan.kind != "comparison":
            return "relative retention" if plan.is_relative else "retention"
        rest = plan.gear_labels[1 - first] if len(plan.gear_labels) == 2 else "the rest"
        return f"ρ = {plan.gear_labels[first]} / {rest}"

    def _values(self, name: str) -> Array:
        variable = self.plan.catch._resolve(name)
        for structure in self.structures:
            if variable in structure.tally.variables and len(structure.tally) == len(self.tally):
                return structure.tally.variables[variable]
        raise FormulaError(
            f"by= names {name!r}, which the curve does not use; {suggestion(name, self.curve._covariates)}"
        )

    def _panels(self, by: Sequence[str] | None, at: dict[str, Any]) -> list[tuple[dict[str, Any], Array]]:
        """Each panel's covariates, and the fitted rows that it shows."""
        plan = self.plan
        variables = self.curve._covariates
        if self.which in ("phi", "population"):
            parts = (
                plan.parts_named("phi") if self.which == "phi" else plan.parts_named("mu") + plan.parts_named("sigma")
            )
            variables = plan.variables_of(parts, random=False) - {plan.catch.length}
        typical = typical_values(self.structures, variables)
        factors = [name for name, levels in typical.items() if len(levels) > 1]
        wanted = [name for name in factors if name not in at] if by is None else by
        split = {str(plan.catch._resolve(name)): _few(self._values(name)) for name in wanted}
        shown = np.ones(len(self.tally), dtype=bool)
        setting = {name: levels[0] for name, levels in typical.items() if self.which != "share"} | at
        for name in (name for name in factors if name in setting and name not in split):
            shown &= np.array([label_of(v) for v in self._values(name)]) == label_of(setting[name])
        group = combine(np.zeros(len(shown), dtype=int), *split.values())
        if by is None and group.max() >= _MOST_PANELS:
            return [(setting | {name: values[0] for name, values in split.items()}, shown & (group == group[0]))]
        return [
            (setting | {name: values[row] for name, values in split.items()}, shown & (group == group[row]))
            for row in first_of_each(group)
        ]

    def _series(self, setting: dict[str, Any], rows: Array, gear: Any, hauls: bool) -> plots.Series:
        if self.which == "share":
            return self._shares(rows, gear)
        lengths = self.tally.length[rows & self.structure.counts.any(axis=1)]
        wide = len(lengths) and np.ptp(lengths) > 0 and self.which != "population"
        low, high = (lengths.min(), lengths.max()) if wide else self.structure.length_range
        grid = np.linspace(low, high, 200)
        prediction = self.curve._predict({**setting, self.plan.catch.length: grid}, self.which, gear)
        series = plots.Series(gear, grid, prediction.predicted, prediction.conf_int(self.alpha, self.simultaneous))
        if self.which == "curve" and self.plan.kind != "self":
            series.points = self._observed(rows, gear)
        if hauls:
            own = self.fit._predict(None, self.which, gear, conditional=True).predicted
            table = pd.DataFrame({"x": self.tally.length, "y": own})[rows].sort_values("x")
            series.faint = [
                (t["x"].to_numpy(), t["y"].to_numpy()) for _, t in table.groupby(pd.Series(self.tally.haul))
            ]
        return series

    def _column(self, gear: Any) -> int:
        if gear is not None:
            return int(self.structure.column[self.plan.catch._gear_index(gear)])
        return self.plan.curves[0].gears[0] if self.plan.kind == "select" else 0

    def _shares(self, rows: Array, gear: Any) -> plots.Series:
        column = 0 if gear is None else self._column(gear)
        rows = rows & (self.structure.weights[:, column] > 0)
        prediction = self.curve._predict(None, "share", gear)
        counts = self.structure.counts[rows]
        expected = np.column_stack([prediction.predicted, prediction.conf_int(self.alpha)])[rows].T * counts.sum(axis=1)
        x, total, caught, *fitted = _by_length(self.classes[rows], counts.sum(axis=1), counts[:, column], *expected)
        return plots.Series(gear, x, fitted[0] / total, (np.array(fitted[1:]) / total).T, (x, caught / total, total))

    def _observed(self, rows: Array, gear: Any) -> tuple[Array, Array, Array]:
        """The curve as the catch shows it at each length, with effort and fractions taken out."""
        structure, column, means = self.structure, self._column(gear), self.fit._estimate.means
        counts, weights = structure.counts, structure.weights.copy()
        rows = rows & (weights[:, column] > 0)
        if self.plan.kind == "select":
            weights *= rates.intensity(structure, means)
        elif self.plan.kind == "comparison":
            weights[:, 0] *= np.exp(structure.laid[0].offset)
        with np.errstate(all="ignore"):
            if counts.shape[1] == 2 and not self.plan.is_relative:
                # Mantel and Haenszel's pooled ratio, which sparse hauls do not bias.
                share = weights[:, column] / weights.sum(axis=1)
                above, below, size = (
                    counts[:, column] * (1 - share),
                    counts[:, 1 - column] * share,
                    counts.sum(axis=1),
                )
                below = below + above * (self.plan.kind == "covered")
            else:
                present = counts.sum(axis=1) / (weights * rates.retention(structure, means)).sum(axis=1)
                above, below, size = counts[:, column], weights[:, column] * present, counts[:, column]
            x, above, below, size = _by_length(self.classes[rows], above[rows], below[rows], size[rows])
            return x[size > 0], (above / below)[size > 0], size[size > 0]


def _few(values: Array) -> Array:
    """A factor as it is. A number of many values is cut in three, each third at its median."""
    if values.dtype == object or len(np.unique(values)) <= 6:
        return values
    third = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
    return pd.Series(values).groupby(third).transform("median").to_numpy()


def _labels(fit: Results, y: str) -> plots.Labels:
    return plots.Labels(fit.model.catch.length, y, "" if fit.converged else NOT_CONVERGED)


def plot_frequencies(fit: Results, ax: Any, haul: Any) -> Any:
    structure = fit.model._structure
    plan, cells = structure.plan, fitted_cells(structure, fit._estimate.means)
    chosen = cells.exists
    if haul is not None:
        codes, names = encode(structure.tally.variables[plan.catch.haul]) if plan.catch.haul else (np.empty(0), [])
        if label_of(haul) not in names:
            raise FormulaError(f"the fit has no haul {haul!r}; {suggestion(label_of(haul), names)}")
        chosen = chosen & (codes[cells.row] == names.index(label_of(haul)))[:, None]
    lengths = _classes(cells.length[chosen])
    table = pd.DataFrame({"observed": cells.observed[chosen], "fitted": cells.expected[chosen]}, lengths)
    pooled_rest = plan.kind == "comparison" and len(plan.gear_labels) > 2
    panels = {
        "the rest" if pooled_rest and gear != plan.focal else plan.gear_labels[gear]: own.groupby(level=0).sum()
        for gear, own in table.groupby(cells.gear[chosen])
    }
    return plots.draw_frequencies(panels, _labels(fit, "measured fish"), ax)


def plot_residuals(fit: Results, ax: Any, kind: str, seed: int | None) -> Any:
    catch, residuals = fit.model.catch, fit.residuals(kind, seed=seed)
    index = residuals.index.to_frame(index=False)
    by_gear = fit.model._structure.counts.shape[1] > 2 or fit.model._plan.kind == "self"
    many_hauls = catch.haul is not None and index[catch.haul].nunique() > 1
    if not many_hauls and not by_gear:
        x, y = index[catch.length].to_numpy(), residuals.to_numpy()
        return plots.draw_points(x, y, _labels(fit, f"{kind} residual"), ax)
    gears = pd.Index(catch.gears).get_indexer(index.iloc[:, -1]) if by_gear else np.zeros(len(index), dtype=int)
    labels = fit.model._plan.gear_labels
    codes, rows = encode(index[catch.haul].to_numpy()) if many_hauls else (gears, labels)
    table = pd.DataFrame({"length": index[catch.length], "row": codes, "residual": residuals.to_numpy()})
    panels = {labels[j]: own for j, own in table.groupby(gears)} if many_hauls and by_gear else {"": table}
    return plots.draw_residuals(panels, rows, _labels(fit, str(catch.haul) if many_hauls else "gear"), ax)
