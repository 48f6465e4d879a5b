"""Gives a resample the labels of the fit, and finds the coefficients that no longer mean what their labels say."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates
from selformula.assembly.structure import ModelMatrix, Structure
from selformula.catch.tally import Tally
from selformula.errors import FormulaError
from selformula.experiments.experiment import Experiment
from selformula.experiments.plan import Plan
from selformula.formula.expressions import FACTOR_FUNCTIONS
from selformula.formula.rank import least_squares
from selformula.formula.terms import Terms
from selformula.formula.tree import Call, Name, Node
from selformula.tables.copies import mark_copies
from selformula.tables.labels import first_of_each, label_of

Limits = TypeVar("Limits")


def with_haul_labels(tally: Tally, rows: Array, original: Structure) -> tuple[Tally, dict[str, str]]:
    """The resample with the hauls' own labels, and the label behind each further copy's."""
    name = original.plan.catch.haul
    if name is None or tally.draw is None or name not in original.tally.variables:
        return tally, {}
    known = original.tally.variables[name]
    own = known[rows[first_of_each(tally.haul)]]
    marked = mark_copies(list(own), [label_of(label) for label in known[first_of_each(original.tally.haul)]])
    copies = {label_of(new): label_of(old) for new, old in zip(marked, own) if label_of(new) != label_of(old)}
    labels = np.array(marked, dtype=object) if copies else own
    values = labels[np.unique(tally.haul, return_inverse=True)[1]]
    return replace(tally, variables=tally.variables | {name: values}), copies


def check_hauls_are_labels(plan: Plan) -> None:
    """The copies of a haul have labels of their own, on which no arithmetic can be done."""

    def computed(terms: Terms) -> list[Node]:
        nodes = [node for term in terms.fixed for node in term if not _is_plain_factor(node)]
        return [*nodes, *terms.offsets, *(node for term in terms.random for node in computed(term.terms))]

    for node in (node for part in plan.parts for node in computed(part.terms)):
        if any(plan.names[name.name] == plan.catch.haul for name in node.names()):
            raise FormulaError(
                f"{node.text} computes with {plan.catch.haul!r}, which names the hauls that are redrawn. "
                "Copy that column under another name, and use the copy in the formula."
            )


def _is_plain_factor(node: Node) -> bool:
    declared = isinstance(node, Call) and node.function in FACTOR_FUNCTIONS and isinstance(node.arguments[0], Name)
    return declared or isinstance(node, Name)


def drawn_levels(experiment: Experiment, old: ModelMatrix, node: Node, levels: list[str]) -> list[str]:
    """The levels that a resample has. They keep their order, so that the reference stays if it was drawn."""
    gears = np.array(old.part.gears or range(experiment.tally.n_gears))
    column, row = np.nonzero(experiment.fished[:, gears].T)
    if not len(row):
        return levels
    present = replace(experiment.cases(row, gears[column]), frozen=old.spec.frozen).coded(node)[1]
    rank = {level: i for i, level in enumerate(levels)}
    return sorted(present, key=lambda level: rank.get(level, len(rank)))


def with_copied_bounds(bounds: Mapping[str, Limits], copies: Mapping[str, str]) -> dict[str, Limits]:
    """A bound on a haul's coefficient holds for each of its copies."""
    copied = dict(bounds)
    for name, limits in bounds.items():
        prefix, _, column = name.partition(":")
        for copy, label in copies.items():
            if f"[{label}]" in column:
                copied[f"{prefix}:{column.replace(f'[{label}]', f'[{copy}]')}"] = limits
    return copied


def shifted_labels(coordinates: Coordinates, original: Structure, fitted: Collection[str], origin: Array) -> set[str]:
    """The coefficients that measure something else than in the fit, as when their reference level was not drawn.

    Arbitrary coefficients of the fit are carried to the resample's columns. One that keeps its meaning keeps its
    value. `fitted` are the fit's labels, and `origin` its tally's rows behind the resample's.
    """
    structure, rng = coordinates.structure, np.random.default_rng(0)
    shifted: set[str] = set()
    for fixed, old in zip(coordinates.fixed, original.matrices):
        matrix, prefix = fixed.matrix, old.part.prefix
        probe = {label: rng.uniform(1, 2) * (f"{prefix}:{label}" in fitted) for label in old.blocks[0].labels}
        if matrix.blocks[0].labels == list(probe) and fixed.kept.all():
            continue
        values = np.array(list(probe.values())) @ old.blocks[0].values
        by_gear = np.array([original.spread(old, gear, values) for gear in range(original.tally.n_gears)])
        source = original.experiment.unit[origin[structure.experiment.rows[matrix.row]]]
        used, found = fixed.kept | (old.part.parameter.name == "p"), np.zeros(len(fixed.kept))
        target = by_gear[0 if matrix.gear is None else matrix.gear, source]
        found[used] = least_squares(matrix.blocks[0].values[used], target)
        same = np.isclose(found, [probe.get(label, value) for label, value in zip(matrix.blocks[0].labels, found)])
        shifted |= {f"{prefix}:{label}" for label, is_same in zip(matrix.blocks[0].labels, same) if not is_same}
        if old.part.parameter.name == "p" and not np.allclose(found[~fixed.kept], 0):
            # Intensities are relative, so a column that is newly aliased moves the baseline of the other gears too.
            shifted |= {label for i in structure.plan.parts_named("p") for label in coordinates.fixed[i].labels}
    return shifted
