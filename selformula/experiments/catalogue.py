"""Which kind of experiment a formula and a catch make."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from selformula.catch.data import CatchData
from selformula.errors import (
    FormulaError,
)
from selformula.experiments.comparison import CatchComparison
from selformula.experiments.compartments import Compartments
from selformula.experiments.covered import CoveredCodend
from selformula.experiments.experiment import Experiment
from selformula.experiments.length_frequencies import LengthFrequencies
from selformula.experiments.options import Options
from selformula.experiments.plan import Plan
from selformula.experiments.planner import Planner
from selformula.experiments.select import Select
from selformula.experiments.several_gears import SeveralGears
from selformula.experiments.tags import check_tags
from selformula.experiments.ties import check_ties
from selformula.experiments.weighed import WeighedComparison, WeighedGears
from selformula.formula.parser import parse
from selformula.formula.spellings import with_bars
from selformula.formula.tree import Statement


def kind_of(plan: Plan) -> type[Experiment]:
    statements, catch = plan.statements, plan.catch
    targets = {statement.target for statement in statements}
    for statement in (own for own in statements if own.target in ("r", "psi") and not catch.has_lengths):
        raise statement.span.error(
            "a selection curve needs lengths, and this catch holds totals only. Model the gears' ratio: 'rho ~ 1'."
        )
    if "psi" in targets:
        return LengthFrequencies
    if targets & {"rho", "cbind"}:
        is_bare = any(s.target == "rho" and not s.gears for s in statements)
        if is_bare and len(catch.gears) > 2:
            return WeighedGears if catch.is_weighed else SeveralGears
        return WeighedComparison if catch.is_weighed else CatchComparison
    first = next((statement for statement in statements if statement.target == "r"), None)
    if first is None:
        raise statements[0].span.error(
            "the formula must model rho (a catch comparison) or r (a selection curve), as in 'rho ~ s(length)'."
        )
    if catch.covers:
        return CoveredCodend if len(catch.covers) == 1 else Compartments
    if catch.control is not None or catch.has_mesh or any(s.target == "r" and s.gears for s in statements):
        return Select
    raise first.span.error(
        "a selection curve needs the experiment's design, and the catch does not state it. Give the Catch "
        "cover= (a covered codend), control= (a gear that retains everything) or mesh= (gillnets or hooks). "
        "To compare two gears, model rho instead."
    )


def make_plan(formula: str, catch: CatchData, options: Options, old_meanings: bool = False) -> Plan:
    return plan_of(formula, parse(formula, old_meanings), catch, options)


def plan_of(formula: str, parsed: list[Statement], catch: CatchData, options: Options) -> Plan:
    is_factor = partial(_is_factor, catch)
    statements = [replace(own, right=with_bars(own.right, is_factor)) for own in parsed]
    planner = Planner(Plan(formula, catch, options, statements))
    plan, kind = planner.plan, kind_of(planner.plan)
    _check_options(planner, kind)
    for name in (name for statement in plan.statements for name in statement.right.names()):
        planner.resolve(name)
    kind.read(planner)
    for statement in planner.unused:
        raise planner.does_not_apply(statement, kind.targets, kind.describe(plan))
    planner.check_links()
    check_ties(plan)
    check_tags(plan)
    return plan


def _is_factor(catch: CatchData, name: str) -> bool:
    found = catch.resolve(name)
    if found in catch.columns and catch.columns[found].values.dtype == object:
        return True
    return found is not None and found in (catch.haul, "gear")


def experiment_of(plan: Plan) -> Experiment:
    return kind_of(plan)(plan)


def _check_options(planner: Planner, kind: type[Experiment]) -> None:
    options = planner.plan.options
    for name in ("support", "bin_width", "age_key"):
        if getattr(options, name) is not None and name not in kind.own_options:
            raise FormulaError(f"{name}= applies to a SELF model, which has a psi part. Leave it out.")
    if not (planner.has_linear_predictor and "link" in kind.own_options) and options.link is not None:
        raise FormulaError(
            "link= applies to a linear predictor for r, such as 'r ~ length'. rho always has a log link, "
            "and a named curve has its own. Leave it out."
        )
