"""The length distributions that a model with a psi part estimates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.curves.jets import Value
from selformula.errors import (
    FormulaError,
)
from selformula.experiments.samples import class_width
from selformula.inference.estimated_curve import FitCurve
from selformula.inference.intervals import interval_frame
from selformula.inference.points import Points
from selformula.inference.quantities import Quantities, Quantity
from selformula.tables.labels import index_of


def _units(fit: Fitted) -> pd.DataFrame:
    """A row for each population of a SELF model: its haul and covariates."""
    structure = fit.structure
    if structure.plan.population is None:
        raise FormulaError("only a SELF model has a population. For other fits, use length_distribution().")
    catch, variables = structure.plan.catch, structure.tally.variables
    names = sorted(variables.keys() - {catch.length}, key=lambda name: (name != catch.haul, name))
    return pd.DataFrame(
        {name: variables[name][structure.experiment.rows] for name in names}, range(len(structure.experiment.rows))
    )


def population_index(fit: Fitted) -> pd.Index:
    haul, units = fit.plan.catch.haul, _units(fit)
    names = [haul] if haul is not None and units[haul].is_unique else list(units.columns)
    return index_of(units[names]) if names else units.index


def length_classes(fit: Fitted) -> Array:
    step, (low, high) = class_width(fit.tally.length), fit.experiment.length_limits
    return low + step * np.arange(round((high - low) / step) + 1)


def population(fit: Fitted, alpha: float) -> pd.DataFrame:
    units, shape = _units(fit), fit.plan.population
    assert shape is not None
    quantities = Quantities(Points(fit.structure, units), conditional=True)
    read, tables = quantities.population_inputs(), []
    for place, name in enumerate(("mean", "cv")):

        def logged(inputs: Sequence[Value], place: int = place) -> Value:
            return np.log(shape.moments(*read(inputs))[place])

        found = FitCurve(fit).normal(Quantity(quantities.inputs, logged, np.exp), None)
        table = interval_frame("", found.predicted, found.se, found.conf_int(alpha).T, population_index(fit))
        tables.append(table.rename(columns=lambda column, name=name: f"{name}_{column}".rstrip("_")))
    return pd.concat(tables, axis=1)


def population_at_length(fit: Fitted, by_haul: bool) -> pd.DataFrame:
    """ψ in the observed classes. SELF has no abundances, so hauls are pooled with equal weights."""
    structure, units = fit.structure, _units(fit)
    length, tally, step = structure.plan.catch.length, structure.tally, class_width(structure.tally.length)
    classes = length_classes(fit)
    grid = units.merge(pd.DataFrame({length: classes}), how="cross")
    density = FitCurve(fit).predict(grid, "population", conditional=True).predicted.reshape(len(units), -1)
    caught = np.zeros(density.shape)
    np.add.at(
        caught,
        (fit.experiment.unit, np.abs(tally.length[:, None] - classes).argmin(axis=1)),
        tally.counts.sum(axis=1),
    )
    share = density / density.sum(axis=1, keepdims=True)
    grid = grid.assign(caught=caught.ravel(), population=step * density.ravel(), share=share.ravel())
    names = [*(name for name in population_index(fit).names if by_haul and name), length]
    table = grid.groupby(names)[["caught", "population", "share"]].sum()
    return table if len(names) > 1 else table.assign(share=table["share"] / len(units))
