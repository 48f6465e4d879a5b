"""Catch comparisons of weights, which have a mean and no likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from selformula.arrays import Array
from selformula.catch.tally import Tally
from selformula.errors import FormulaError
from selformula.experiments.cells import Cells
from selformula.experiments.comparison import CatchComparison
from selformula.experiments.plan import Plan
from selformula.experiments.planner import Planner
from selformula.experiments.several_gears import SeveralGears
from selformula.experiments.shares import SharedCatch
from selformula.formula.terms import Smooth

# The engine takes the whole catch as this many fish, so that its tolerances do not depend on the unit.
_NOMINAL_FISH = 1e4
_NO_LIKELIHOOD = "weights have no likelihood"


class Weighed(SharedCatch):
    """The binomial's equations, as a quasi-likelihood: they need only each gear's expected share of the weight.

    `counts` are in a unit of the catch's own, and the tally's in the user's.
    """

    response = "each haul's weight in each gear"

    @classmethod
    def read(cls, planner: Planner) -> None:
        options = planner.plan.options
        if statement := planner.take("phi"):
            raise statement.span.error(
                f"{_NO_LIKELIHOOD}, and so no phi. Leave this part out: the jackknife allows for all their scatter."
            )
        if options.reml or options.cov_type == "model":
            raise FormulaError(
                f"{_NO_LIKELIHOOD}, so their errors come from the jackknife. "
                f"Leave out {'reml=True' if options.reml else 'cov_type='}."
            )
        super().read(planner)
        for terms in (part.terms for part in planner.plan.parts):
            for group in (term.group[0] for term in terms.random):
                raise group.span.error(
                    f"{_NO_LIKELIHOOD}, and so no random effects. Leave this term out: the jackknife allows for "
                    "the variation between hauls, and with cluster= for that between trips."
                )
            for smooth in (node for term in terms.fixed for node in term if isinstance(node, Smooth)):
                raise smooth.span.error(
                    f"{_NO_LIKELIHOOD} to choose a smooth's penalty by. Use a spline of fixed size, such as "
                    f"ns({smooth.children[0].text}, 3)."
                )

    def facts(self, labels: Sequence[str]) -> dict[str, str]:
        return {"Estimation": "quasi-likelihood of each haul's split by weight, which has no llf or AIC"}

    def _distribution_in_words(self) -> str:
        what = "the weight at each length" if self.plan.catch.has_lengths else "the weight"
        return f"Only the gears' expected shares of {what} were modelled, and no distribution was assumed."

    @classmethod
    def title(cls, plan: Plan) -> str:
        return "Quasi-binomial model" if len(plan.catch.gears) == 2 else "Quasi-likelihood model"

    def _merged(self, tally: Tally) -> tuple[Array, Array]:
        counts, weights = tally.merged(self.column)
        return counts / self.count_unit, weights

    @property
    def count_unit(self) -> float:
        return float(self.plan.catch.records.count.sum()) / _NOMINAL_FISH

    def cells(self, eta: Array, bin_width: float | None = None) -> Cells:
        return replace(super().cells(eta, bin_width), observed=self.counts * self.count_unit)


class WeighedComparison(Weighed, CatchComparison):
    pass


class WeighedGears(Weighed, SeveralGears):
    pass
