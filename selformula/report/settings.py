"""The values of the covariates at which summaries, reports and plots show a curve."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.assembly.structure import Structure
from selformula.formula.expressions import Rows
from selformula.formula.tree import Node
from selformula.formula.variables import key_of_variable
from selformula.inference.estimated_curve import EstimatedCurve
from selformula.tables.labels import combine, encode, first_of_each, label_of


def _factors_of(structure: Structure, variable: str) -> list[tuple[Node, dict[str, Any]]]:
    """The formula's factors that use a variable, each with the frozen state of its part."""
    return [
        (node, matrix.spec.frozen)
        for matrix in structure.matrices
        for term in matrix.part.terms.fixed
        for node in term
        if variable in (structure.plan.names[name.name] for name in node.names())
        and "levels" in matrix.spec.frozen.get(key_of_variable(node), {})
    ]


def is_factor(structure: Structure, variable: str) -> bool:
    return bool(_factors_of(structure, variable))


def factor_codes(structures: Sequence[Structure], variable: str, values: Array) -> Array:
    """Which of a variable's values its factors tell apart: all in `C(year)`, and two classes in `I(depth > 50)`."""
    codes = []
    for structure in structures:
        for node, frozen in _factors_of(structure, variable):
            names = [name.name for name in node.names()]
            if any(structure.plan.names[name] != variable for name in names):
                return encode(values)[0]
            codes.append(Rows(len(values), dict.fromkeys(names, values), frozen=frozen).coded(node)[0])
    return combine(np.zeros(len(values), dtype=int), *codes)


def typical_values(structures: Sequence[Structure], variables: Collection[str]) -> dict[str, list[Any]]:
    """A factor's levels, or a number's median over the fish, for each variable that does not go by gear."""
    found: dict[str, list[Any]] = {}
    for structure, name in itertools.product(structures, sorted(variables)):
        values = structure.tally.variables.get(name)
        if values is None or name in found or name not in structure.plan.names.values():
            continue
        if is_factor(structure, name):
            found[name] = list(values[first_of_each(encode(values)[0])])
        else:
            fish = structure.experiment.counts.sum(axis=1)
            found[name] = [np.quantile(values, 0.5, weights=fish, method="inverted_cdf").item()]
    return found


def first_setting(curve: EstimatedCurve, typical: dict[str, list[Any]]) -> dict[str, Any]:
    """The first of each variable's typical values; where combinations are missing, the levels of a fitted row."""
    setting = {name: values[0] for name, values in typical.items()}
    for fit in curve.fits:
        if any(
            matrix.row_space.aliasing.causes for matrix in fit.structure.matrices if matrix.part.parameter.name != "p"
        ):
            known = fit.tally.variables
            setting |= {name: known[name][0] for name, values in typical.items() if values[1:] and name in known}
    return setting


def compared_rows(structure: Structure, gear: Hashable) -> Array:
    """The rows at whose lengths a gear's ratio can be quoted.

    Among several gears, those within the lengths that it and the reference both caught: the others' fish can take the
    fit's range far beyond that.
    """
    experiment, length = structure.experiment, structure.tally.length
    rows = np.ones(len(length), dtype=bool)
    if gear is not None and experiment.gears_with_ratios:
        for own in (structure.plan.catch.gear_index(gear), structure.plan.focal):
            caught = length[experiment.counts[:, experiment.column[own]] > 0]
            rows &= (length >= caught.min(initial=np.inf)) & (length <= caught.max(initial=-np.inf))
    return rows


def never_compared(structure: Structure, gear: Hashable) -> str:
    reference = structure.plan.gear_labels[structure.plan.focal]
    return (
        f"The gears {label_of(gear)} and {reference} caught no fish of the same lengths, so their ratio rests on the "
        "curves' assumed shape, and is not quoted."
    )
