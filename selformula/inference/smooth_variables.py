"""The variables that a model's smooths run over, and those that go round in a cycle."""

from collections.abc import Iterable, Iterator

import numpy as np

from selformula.arrays import Array
from selformula.assembly.structure import Structure
from selformula.formula.expressions import Rows, finite_numbers
from selformula.formula.margins import Margin
from selformula.formula.splines import wrapped
from selformula.formula.terms import Smooth
from selformula.formula.tree import Node


def _nodes(structures: Iterable[Structure]) -> Iterator[tuple[Node, dict[str, str]]]:
    """What the population's curves are made of, each with the variables that its names stand for."""
    for structure in structures:
        plan = structure.plan
        for part in plan.parts:
            for node in (*(node for term in part.terms.fixed for node in term), *part.terms.offsets):
                yield node, plan.names
        yield from ((own.argument, plan.names) for own in plan.curves if own.argument)


def smoothed_together(structures: Iterable[Structure]) -> list[list[str]]:
    """The variables of each smooth."""
    smooths = ((node, names) for node, names in _nodes(structures) if isinstance(node, Smooth))
    return [[names[name.name] for name in node.names()] for node, names in smooths]


def cycle_of(structures: Iterable[Structure], variable: str) -> Margin | None:
    """The variable's cyclic basis, if the model knows it by its place in one cycle and in no other way."""
    uses: list[Margin | None] = []
    for node, names in _nodes(structures):
        for margin in node.margins if isinstance(node, Smooth) else (None,):
            used = {names[name.name] for name in (margin.argument if margin else node).names()}
            if variable in used:
                uses.append(margin if margin and margin.period and len(used) == 1 else None)
    cycles = {margin and (margin.argument.text, margin.period) for margin in uses}
    return uses[0] if len(cycles) == 1 else None


def in_unfished_stretch(cycle: Margin, known: Array, values: Array) -> Array:
    """Which values lie in a gap of over a quarter of the cycle, and of over twice the usual gap."""
    assert cycle.period is not None
    names = [name.name for name in cycle.argument.names()]
    seen, asked = (
        wrapped(finite_numbers(cycle.argument, Rows(len(own), dict.fromkeys(names, own))), cycle.period)
        for own in (known, values)
    )
    seen = np.unique(seen)
    gaps = np.diff(seen, append=seen[0] + cycle.period)
    is_wide = gaps > max(cycle.period / 4, 2 * np.median(gaps))
    return is_wide[np.searchsorted(seen, asked) - 1] & ~np.isin(asked, seen)
