"""Tables that are read off a fit's parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from selformula.assembly.plan import Part
from selformula.assembly.samples import class_width
from selformula.curves.jets import Value
from selformula.data.labels import as_names
from selformula.errors import FormulaError, suggestion
from selformula.formula.parser import GREEK
from selformula.formula.terms import Terms
from selformula.inference.intervals import check_alpha, interval_frame
from selformula.inference.points import Points
from selformula.inference.profile import profile_limits
from selformula.inference.quantities import Quantities, Quantity

if TYPE_CHECKING:
    from selformula.models.results import Results


def random_effects(fit: Results) -> dict[str, pd.DataFrame]:
    structure = fit._lead
    catch, tables = structure.plan.catch, dict[str, list[pd.DataFrame]]()
    for laid in structure.laid:
        for block in laid.blocks:
            if block.grouping is None:
                continue
            name, levels = block.grouping.name, block.grouping.levels
            # Groups keep the type that they have in the catch, so that fit.random_effects["pair"].loc[3] works.
            source = catch._columns.get(structure.plan.names.get(name, ""))
            index = pd.to_numeric(levels) if source is not None and source.values.dtype != object else levels
            columns = [f"{laid.part.prefix}:{'Intercept' if label == '1' else label}" for label in block.labels]
            mean = fit._estimate.effects[laid.key(block)].mean
            tables.setdefault(name, []).append(pd.DataFrame(mean, pd.Index(index, name=name), columns))
    return {name: pd.concat(own, axis=1) for name, own in tables.items()}


def _constant_parts(fit: Results) -> dict[str, Part]:
    """The parts with one value for the population, by the label of their intercept."""
    return {
        f"{part.prefix}:Intercept": part
        for part in fit._lead.plan.parts
        if Terms(random=part.terms.random) == part.terms
        and part.parameter.name not in ("rho", "r")
        and f"{part.prefix}:Intercept" in fit.params.index
    }


def natural_parameters(fit: Results, alpha: float) -> pd.DataFrame:
    limits, rows = fit.conf_int(alpha), {}
    with np.errstate(over="ignore"):
        for label, part in _constant_parts(fit).items():
            natural, value = part.parameter._natural, fit.params[label]
            slope = (
                (natural(value + 1e-6) - natural(value - 1e-6)) / 2e-6
                if abs(value) < 500 or not part.parameter._link
                else np.nan
            )
            rows[part.name] = [natural(value), slope * fit.bse[label], *natural(limits.loc[label].to_numpy())]
    if "p" in rows and len(fit.model.catch.gears) == 2:
        odds, error, *ends = rows["p"]
        rows["split"] = [1 - 1 / (1 + odds), error / (1 + odds) ** 2, *(1 - 1 / (1 + end) for end in ends)]
    return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "se", "ci_lower", "ci_upper"], dtype=float)


def profile_intervals(fit: Results, names: str | Sequence[str] | None, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    estimate, parts = fit._estimate, _constant_parts(fit)
    by_name = {part.name: label for label, part in parts.items()}
    if names is None:
        tied = {n for v in fit.model._estimator.coordinates.variances.values() if len(v.names) > 1 for n in v.labels}
        names = [label for label in estimate.labels if label not in tied and estimate.marks.get(label) != "held"]
    rows = {}
    for name in as_names(names):
        label = by_name.get(GREEK.get(name, name), name)
        if label not in estimate.labels:
            raise FormulaError(f"the fit has no parameter {name!r}; {suggestion(name, [*by_name, *estimate.labels])}")
        values = np.array([fit.params[label], *profile_limits(fit._lead, estimate, label, alpha)])
        with np.errstate(over="ignore"):
            rows[name] = values if label == name else parts[label].parameter._natural(values)
    return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "ci_lower", "ci_upper"])


def _units(fit: Results) -> pd.DataFrame:
    """A row for each population of a SELF model: its haul and covariates."""
    structure = fit._lead
    if structure.plan.population is None:
        raise FormulaError("only a SELF model has a population. For other fits, use length_distribution().")
    catch, variables = structure.plan.catch, structure.tally.variables
    names = sorted(variables.keys() - {catch.length}, key=lambda name: (name != catch.haul, name))
    return pd.DataFrame({name: variables[name][structure.rows] for name in names}, range(len(structure.rows)))


def _unit_index(fit: Results, units: pd.DataFrame) -> pd.Index:
    haul = fit.model.catch.haul
    names = [haul] if haul is not None and units[haul].is_unique else list(units.columns)
    return units.set_index(names).index if names else units.index


def population(fit: Results, alpha: float) -> pd.DataFrame:
    units, shape = _units(fit), fit._lead.plan.population
    assert shape is not None
    quantities = Quantities(Points(fit._lead, units), conditional=True)
    read, tables = quantities.population_inputs(), []
    for place, name in enumerate(("mean", "cv")):

        def logged(inputs: Sequence[Value], place: int = place) -> Value:
            return np.log(shape.moments(*read(inputs))[place])

        found = fit._normal(Quantity(quantities.inputs, logged, np.exp), None)
        table = interval_frame("", found.predicted, found.se, found.conf_int(alpha).T, _unit_index(fit, units))
        tables.append(table.rename(columns=lambda column, name=name: f"{name}_{column}".rstrip("_")))
    return pd.concat(tables, axis=1)


def self_distribution(fit: Results, by_haul: bool) -> pd.DataFrame:
    """ψ in the observed classes. SELF has no abundances, so hauls are pooled with equal weights."""
    structure, units = fit._lead, _units(fit)
    length, tally, step = structure.plan.catch.length, structure.tally, class_width(structure.tally.length)
    assert structure.frequencies is not None
    low, high = structure.length_range
    classes = low + step * np.arange(round((high - low) / step) + 1)
    grid = units.merge(pd.DataFrame({length: classes}), how="cross")
    density = fit._predict(grid, "population", conditional=True).predicted.reshape(len(units), -1)
    caught = np.zeros(density.shape)
    np.add.at(
        caught,
        (structure.frequencies.unit, np.abs(tally.length[:, None] - classes).argmin(axis=1)),
        tally.counts.sum(axis=1),
    )
    share = density / density.sum(axis=1, keepdims=True)
    grid = grid.assign(caught=caught.ravel(), population=step * density.ravel(), share=share.ravel())
    names = [*(name for name in _unit_index(fit, units).names if by_haul and name), length]
    table = grid.groupby(names)[["caught", "population", "share"]].sum()
    return table if len(names) > 1 else table.assign(share=table["share"] / len(units))
