"""Whether each smooth's basis is large enough."""

from dataclasses import replace

import numpy as np
import pandas as pd

from selformula import limits
from selformula.assembly.planner import make_plan
from selformula.assembly.structure import Laid, Structure, own_tally
from selformula.errors import FormulaError
from selformula.formula.parser import parse
from selformula.formula.terms import Smooth
from selformula.formula.tree import Call
from selformula.formula.variables import key_of_variable
from selformula.models.classes import model_of
from selformula.models.results import Results

# A gain in log-likelihood below this is no reason for a larger basis.
_NEGLIGIBLE_GAIN = 2.0


def check_k(fit: Results) -> pd.DataFrame:
    plan, rows = fit.model._plan, {}
    for statement in parse(plan.formula):
        for call in (node for node in statement.right.walk() if isinstance(node, Call) and node.function == "s"):
            laid, smooth, group = _find(fit._lead, call)
            size = len(laid.design.frozen[key_of_variable(smooth)]["penalty"])
            options = [f"{name}={node.span.text}" for name, node in call.keywords.items() if name != "k"]
            larger = min(2 * size, limits.BASIS_SIZE)
            text = f"s({', '.join([call.arguments[0].span.text, f'k={larger}', *options])})"
            formula = plan.formula[: call.span.start] + text + plan.formula[call.span.end :]
            wider = replace(make_plan(formula, plan.catch, plan.options), kept_apart=plan.kept_apart)
            refit = model_of(Structure(wider, own_tally(wider)))._fit(start_params=None)
            keys = [
                key
                for key in fit.edf.index
                if key.startswith(f"{laid.part.prefix}:") and key.endswith(smooth.text + group)
            ]
            gain = refit.llf - fit.llf if refit.converged and fit.converged else np.nan
            rows[f"{laid.part.prefix}:{smooth.text}{group}"] = {
                "k": size,
                "edf": fit.edf[keys].sum(),
                "edf_doubled": refit.edf[keys].sum(),
                "llf_gain": gain,
                "converged": not np.isnan(gain),
                "enough": bool(gain < _NEGLIGIBLE_GAIN),
            }
    if not rows:
        raise FormulaError("this model has no smooth, and so no k to check.")
    return pd.DataFrame.from_dict(rows, orient="index")


def _find(structure: Structure, call: Call) -> tuple[Laid, Smooth, str]:
    """The part that a call of s() stands in, its smooth, and its grouping."""
    for laid in structure.laid:
        terms = laid.part.terms
        for own, group in [(terms, ""), *((term.terms, f"|{term.group_name}") for term in terms.random)]:
            for node in (node for term in own.fixed for node in term):
                if isinstance(node, Smooth) and node.span == call.span:
                    return laid, node, group
    raise call.span.error("this smooth is repeated or removed elsewhere in the formula. Write it once.")
