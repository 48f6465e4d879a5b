"""What a paper's methods say of a model's curves, terms and constraints."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from selformula.assembly.structure import ModelMatrix, Structure
from selformula.curves.equation import UserEquation
from selformula.curves.parameters import linked_name
from selformula.errors import in_prose
from selformula.experiments.plan import GearCurve, Plan
from selformula.formula.matrices import Block
from selformula.formula.smooths import splines_of
from selformula.formula.terms import Smooth
from selformula.formula.variables import key_of_variable

_SYMBOLS = {"rho": "log ρ", "phi": "log φ", "p": "log p", "r": "the linear predictor of r"}
_CURVES = {
    "cloglog": "complementary log-log",
    "gompertz": "Gompertz",
    "richards": "Richards",
    "clogistic": "contact logistic",
    "excluder": "falling contact logistic",
    "mixlogistic": "two-logistic mixture",
    "explogistic": "exponential-logistic",
    "doublelogistic": "double logistic",
}


def model_in_words(structure: Structure) -> list[str]:
    plan = structure.plan
    sentences = [*structure.experiment.likelihood_in_words(), *_curves(plan)]
    if structure.experiment.is_relative:
        sentences.append("Retention is relative, as the data determine it only up to scale.")
    sentences.append(f"The model's formula was “{plan.on_one_line}”.")
    return [*sentences, *splines_in_words([structure]), *_random_effects(structure), *constraints_in_words(plan)]


def _curve(own: GearCurve, plan: Plan) -> str:
    if own.argument is None:
        return f"a linear predictor with a {plan.options.link or 'logit'} link"
    curve = own.curve
    if isinstance(curve, UserEquation):
        name = f"user-defined curve ({curve.name})"
    else:
        name = f"{_CURVES.get(curve.name, curve.name)} curve"
    parameters = in_prose(map(linked_name, curve.parameters))
    article = "an" if name[0] in "aeio" else "a"
    peak = ", scaled to a peak of 1" * curve.dome
    noun = "parameters" if curve.parameters[1:] else "parameter"
    return f"{article} {name} of {own.argument.text}{peak}, with the {noun} {parameters}"


def _curves(plan: Plan) -> list[str]:
    if len(plan.curves) == 1:
        return [f"Retention followed {_curve(plan.curves[0], plan)}."]
    alike: dict[str, list[GearCurve]] = {}
    for own in plan.curves:
        alike.setdefault(_curve(own, plan), []).append(own)
    sentences = []
    for words, curves in alike.items():
        names = [" with ".join(plan.gear_labels[gear] for gear in own.gears) for own in curves]
        sentences.append(f"For {'each of ' * (len(names) > 1)}{in_prose(names)}, retention followed {words}.")
    return sentences


def _basis(spline: dict[str, Any]) -> str:
    knots = spline["knots"]
    if spline["kind"] == "cr":
        return f"a cubic regression spline with {len(knots)} knots at quantiles of the distinct values"
    if spline["kind"] == "ps":
        return f"a cubic P-spline with {len(knots) + 2} basis functions and a second-order difference penalty"
    return f"a cyclic cubic spline with {len(knots)} knots and a period of {knots[-1]:g}"


def _splines(matrix: ModelMatrix) -> Iterator[tuple[str, bool]]:
    """Each spline in words, and whether it is penalised."""
    terms = matrix.part.terms
    for term in (*terms.fixed, *(term for own in terms.random for term in own.terms.fixed)):
        for node in term:
            state = matrix.spec.frozen.get(key_of_variable(node), {})
            if isinstance(node, Smooth):
                bases = [_basis(spline) for spline in splines_of(state)]
                if len(bases) > 1:
                    margins = in_prose(f"{basis} for {own.text}" for basis, own in zip(bases, node.children))
                    without = ", without their main effects" * (node.function == "ti")
                    bases = [f"a tensor product of {margins}{without}"]
                yield f"{node.text} was {bases[0]}", True
            elif "mixing" in state:
                columns, degree = state["mixing"].shape[1], len(state["knots"]) - len(state["mixing"]) - 1
                kind = "natural cubic spline" if state["kind"] == "ns" else f"B-spline of degree {degree}"
                yield f"{node.text} was an unpenalised {kind} with {columns} df", False
            elif "degree" in state:
                kind = "an orthogonal" if len(state) > 1 else "a raw"
                yield f"{node.text} was {kind} polynomial of degree {state['degree']}", False


def splines_in_words(structures: Iterable[Structure]) -> list[str]:
    found = dict(spline for structure in structures for matrix in structure.matrices for spline in _splines(matrix))
    sentences = [f"The term {words}." for words in found]
    if any(found.values()):
        sentences.append(
            "Smooths were penalised by treating their nonlinear coefficients as normal random effects, whose variances "
            "set the smoothness."
        )
    return sentences


def _effects(block: Block) -> str:
    if block.kind == "penalised":
        return f"a smooth {block.smooth.rpartition('|')[0]}"
    names = in_prose("an intercept" if label == "1" else label for label in block.labels)
    return names if len(block.labels) == 1 else f"{names}, {block.kind}"


def _random_effects(structure: Structure) -> list[str]:
    by_group: dict[str, dict[str, dict[str, None]]] = {}
    tags: dict[str, dict[str, None]] = {}
    shared: dict[str, None] = {}
    for matrix in structure.matrices:
        part = matrix.part
        target = _SYMBOLS.get(part.parameter.name, linked_name(part.parameter))
        for block in (block for block in matrix.blocks if block.grouping):
            assert block.grouping is not None
            group = f"{len(block.grouping.levels):,} levels of {block.grouping.name}"
            is_shared = block.tag is None and part.shares_variance(is_grouped=True)
            own = target + f" of {part.owner}" * (bool(part.owner) and not is_shared)
            by_group.setdefault(group, {}).setdefault(own, {})[_effects(block)] = None
            if block.tag is not None:
                tags.setdefault(block.tag, {})[own] = None
            elif is_shared:
                shared[target] = None
    sentences = [
        f"Each of the {group} had normal random effects "
        + in_prose(f"in {target} ({'; '.join(effects)})" for target, effects in targets.items())
        + "."
        for group, targets in by_group.items()
    ]
    sentences += [f"Those in {in_prose(own)} were correlated." for own in tags.values() if len(own) > 1]
    if shared:
        untagged = "untagged " * bool(tags)
        sentences.append(f"Every gear had {untagged}effects of its own in {in_prose(shared)}, with common variances.")
    return sentences


def _bound(name: str, low: float, high: float) -> str:
    if low == high:
        return f"{name} was fixed at {low:g}"
    if np.isfinite(low) and np.isfinite(high):
        return f"{name} was bounded between {low:g} and {high:g}"
    return f"{name} was bounded " + (f"below by {low:g}" if np.isfinite(low) else f"above by {high:g}")


def constraints_in_words(plan: Plan) -> list[str]:
    bounds = (plan.options.bounds or {}).items()
    said = [_bound(name, *limits) for name, limits in bounds if np.isfinite(limits).any()]
    said += [f"{name} was common to the curves that have it" for name in plan.options.tie]
    return [f"In the fit, {in_prose(said)}."] if said else []
