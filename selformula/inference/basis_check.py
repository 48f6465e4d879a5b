"""Whether each smooth's basis is large enough."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from selformula import limits
from selformula.assembly.fitted import Fitted, fit_plan
from selformula.assembly.structure import ModelMatrix, Structure
from selformula.errors import (
    FormulaError,
)
from selformula.experiments.catalogue import make_plan
from selformula.formula.expressions import SMOOTH_FUNCTIONS
from selformula.formula.parser import parse
from selformula.formula.smooths import splines_of
from selformula.formula.terms import Smooth
from selformula.formula.tree import Call
from selformula.formula.variables import key_of_variable

# A gain in log-likelihood below this is no reason for a larger basis.
_NEGLIGIBLE_GAIN = 2.0


def check_k(fit: Fitted) -> pd.DataFrame:
    plan = fit.plan
    rows: dict[str, dict[str, float]] = {}
    for statement in parse(plan.formula):
        calls = (node for node in statement.right.walk() if isinstance(node, Call))
        for call in (call for call in calls if call.function in SMOOTH_FUNCTIONS):
            matrix, smooth, group = _find(fit.structure, call)
            splines = splines_of(matrix.spec.frozen[key_of_variable(smooth)])
            # A cycle's k counts the knot at its join twice.
            sizes = [len(spline["penalty"]) + (spline["kind"] == "cc") for spline in splines]
            options = [f"{name}={node.span.text}" for name, node in call.keywords.items() if name != "k"]
            larger = f"k=c({', '.join(map(str, _doubled(sizes)))})"
            text = f"{call.function}({', '.join([*(node.span.text for node in call.arguments), larger, *options])})"
            formula = plan.formula[: call.span.start] + text + plan.formula[call.span.end :]
            wider = replace(
                make_plan(formula, plan.catch, plan.options, plan.has_old_meanings), kept_apart=plan.kept_apart
            )
            refit = fit_plan(wider, start_params=None)
            own = [block for block in matrix.blocks[1:] if block.smooth and smooth in block.terms[0]]
            keys = list(dict.fromkeys(f"{matrix.part.prefix}:{block.smooth}" for block in own))
            gain = (
                refit.estimate.llf - fit.estimate.llf if refit.estimate.converged and fit.estimate.converged else np.nan
            )
            name = f"{matrix.part.prefix}:{smooth.text}{group}"
            if name in rows and "by" in call.keywords:
                name = f"{matrix.part.prefix}:{call.keywords['by'].text}:{smooth.text}{group}"
            elif name in rows:
                name = f"{name} ({len(rows) + 1})"
            rows[name] = {
                "k": math.prod(sizes),
                "edf": float(sum(fit.estimate.edf[key] for key in keys)),
                "edf_doubled": float(sum(refit.estimate.edf[key] for key in keys)),
                "llf_gain": gain,
                "converged": not np.isnan(gain),
                "enough": bool(gain < _NEGLIGIBLE_GAIN),
            }
    if not rows:
        raise FormulaError("this model has no smooth, and so no k to check.")
    return pd.DataFrame.from_dict(rows, orient="index")


def _doubled(sizes: list[int]) -> list[int]:
    """Each variable's k doubled, or as near to that as the limits allow."""
    larger = [min(2 * size, limits.BASIS_SIZE) for size in sizes]
    while math.prod(larger) > limits.TENSOR_SIZE:
        larger[int(np.argmax(np.divide(larger, sizes)))] -= 1
    return larger


def _find(structure: Structure, call: Call) -> tuple[ModelMatrix, Smooth, str]:
    """The part that a call of s() stands in, its smooth, and its grouping."""
    for matrix in structure.matrices:
        terms = matrix.part.terms
        for own, group in [(terms, ""), *((term.terms, f"|{term.group_name}") for term in terms.random)]:
            for node in (node for term in own.fixed for node in term):
                if isinstance(node, Smooth) and node.span == call.span:
                    return matrix, node, group
    raise call.span.error("this smooth is repeated or removed elsewhere in the formula. Write it once.")
