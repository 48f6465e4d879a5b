"""Whether each smooth's basis is large enough."""

from __future__ import annotations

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
from selformula.formula.parser import parse
from selformula.formula.terms import Smooth
from selformula.formula.tree import Call
from selformula.formula.variables import key_of_variable

# A gain in log-likelihood below this is no reason for a larger basis.
_NEGLIGIBLE_GAIN = 2.0


def check_k(fit: Fitted) -> pd.DataFrame:
    plan, rows = fit.plan, {}
    for statement in parse(plan.formula):
        for call in (node for node in statement.right.walk() if isinstance(node, Call) and node.function == "s"):
            matrix, smooth, group = _find(fit.structure, call)
            size = len(matrix.spec.frozen[key_of_variable(smooth)]["penalty"])
            options = [f"{name}={node.span.text}" for name, node in call.keywords.items() if name != "k"]
            larger = min(2 * size, limits.BASIS_SIZE)
            text = f"s({', '.join([call.arguments[0].span.text, f'k={larger}', *options])})"
            formula = plan.formula[: call.span.start] + text + plan.formula[call.span.end :]
            wider = replace(make_plan(formula, plan.catch, plan.options), kept_apart=plan.kept_apart)
            refit = fit_plan(wider, start_params=None)
            keys = [
                key
                for key in fit.estimate.edf
                if key.startswith(f"{matrix.part.prefix}:") and key.endswith(smooth.text + group)
            ]
            gain = (
                refit.estimate.llf - fit.estimate.llf if refit.estimate.converged and fit.estimate.converged else np.nan
            )
            rows[f"{matrix.part.prefix}:{smooth.text}{group}"] = {
                "k": size,
                "edf": float(sum(fit.estimate.edf[key] for key in keys)),
                "edf_doubled": float(sum(refit.estimate.edf[key] for key in keys)),
                "llf_gain": gain,
                "converged": not np.isnan(gain),
                "enough": bool(gain < _NEGLIGIBLE_GAIN),
            }
    if not rows:
        raise FormulaError("this model has no smooth, and so no k to check.")
    return pd.DataFrame.from_dict(rows, orient="index")


def _find(structure: Structure, call: Call) -> tuple[ModelMatrix, Smooth, str]:
    """The part that a call of s() stands in, its smooth, and its grouping."""
    for matrix in structure.matrices:
        terms = matrix.part.terms
        for own, group in [(terms, ""), *((term.terms, f"|{term.group_name}") for term in terms.random)]:
            for node in (node for term in own.fixed for node in term):
                if isinstance(node, Smooth) and node.span == call.span:
                    return matrix, node, group
    raise call.span.error("this smooth is repeated or removed elsewhere in the formula. Write it once.")
