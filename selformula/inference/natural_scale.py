"""Takes coefficients off the scale of their link, so that a CV is of the parameter and not of its logarithm."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from selformula.arrays import Array
from selformula.assembly.structure import ModelMatrix, Structure
from selformula.curves.parameters import link_of
from selformula.formula.variables import key_of_variable

Inverse = Callable[[Array], Array]


def on_natural_scale(structure: Structure, labels: Sequence[str], values: Array) -> Array:
    """`values` have a column for each label.

    An intercept or a level's own coefficient becomes the parameter, and a contrast of levels a ratio, or an odds
    ratio. A slope stays as it is: its exponential would depend on the covariate's unit, and its own CV does not.
    """
    inverses = {label: f for i in range(len(structure.matrices)) for label, f in _inverses(structure, i).items()}
    natural = np.array(values, dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        for j, label in enumerate(labels):
            if label in inverses:
                natural[..., j] = inverses[label](natural[..., j])
    return natural


def _inverses(structure: Structure, part: int) -> dict[str, Inverse]:
    matrix, plan = structure.matrices[part], structure.plan
    block, parameter = matrix.blocks[0], matrix.part.parameter
    inverse: Inverse = link_of(parameter).to_natural
    link = link_of(parameter).name
    if parameter.name == "rho":
        inverse, link = np.exp, "log"
    elif parameter.name == "r":
        inverse = next(own.curve for own in plan.curves if part in own.parts).from_linear
        link = plan.options.link or "logit"
    of_levels = _of_levels(matrix)
    alone = block.values[of_levels].sum(axis=0) == 1
    found: dict[str, Inverse] = {}
    for j in np.flatnonzero(of_levels):
        if not block.terms[j] or block.values[j, alone].any():
            found[f"{matrix.part.prefix}:{block.labels[j]}"] = inverse
        elif link in ("log", "logit"):
            found[f"{matrix.part.prefix}:{block.labels[j]}"] = np.exp
    return found


def _of_levels(matrix: ModelMatrix) -> Array:
    """Which fixed columns hold no covariate."""
    frozen = matrix.spec.frozen
    return np.array(
        [all("levels" in frozen[key_of_variable(node)] for node in term) for term in matrix.blocks[0].terms], dtype=bool
    )
