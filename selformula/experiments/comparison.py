"""Catch comparison: two gears side by side, neither of which retains everything."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from selformula.arrays import Array
from selformula.curves.parameters import Parameter
from selformula.errors import (
    FormulaError,
    in_prose,
    listing,
)
from selformula.experiments.experiment import Experiment, Function, Inputs, Inverse
from selformula.experiments.plan import Part, Plan
from selformula.experiments.planner import Planner
from selformula.experiments.shares import TwoSides
from selformula.likelihoods.shares import GearTerms


class CatchComparison(TwoSides):
    """The first gear takes w₁ρ / (w₁ρ + w₂)."""

    targets = ("phi",)
    is_ratio = True

    @classmethod
    def _read_rates(cls, planner: Planner) -> int:
        statements = [s for s in planner.unused if s.target in ("rho", "cbind")]
        if len(statements) > 1:
            raise statements[1].span.error("rho is modelled twice. Fit one comparison at a time.")
        statement = statements[0]
        planner.unused.remove(statement)
        gears, labels = planner.gears_of(statement), planner.plan.gear_labels
        if statement.target == "rho" and len(gears) > 1:
            raise statement.span.error("rho[gear] compares one gear with the rest. Name one.")
        if len(labels) > 2 and len(gears) != 1:
            raise statement.span.error(
                f"cbind compares two gears, and the catch has {listing(labels)}. Write rho ~ ... for a curve for each, "
                f"or compare one with the rest: rho[{labels[0]}] ~ ..."
            )
        if not gears and not planner.catch.ordered:
            raise statement.span.error(
                f"rho is the first gear over the second, and a long table gives no order. Pass gears={labels} "
                "to Catch.from_long, in the order that you mean, or name its control."
            )
        planner.plan.focal = gears[0] if gears else 0
        planner.plan.parts.append(Part(Parameter("rho"), planner.terms(statement, for_all_gears=True)))
        return 2

    @classmethod
    def describe(cls, plan: Plan) -> str:
        gears = plan.gear_labels
        others = [gear for j, gear in enumerate(gears) if j != plan.focal]
        rest = others[0] if len(others) == 1 else f"the pooled rest ({', '.join(others)})"
        return f"catch comparison: rho is {gears[plan.focal]} over {rest}"

    def _sides_in_words(self) -> tuple[str, str]:
        others = self.plan.gear_labels
        focal = others.pop(self.plan.focal)
        return focal, in_prose(others) + " taken together" * (len(others) > 1)

    def design_in_words(self) -> str:
        focal, rest = self._sides_in_words()
        return f"In a catch comparison, the gear {focal} was compared with {rest}."

    def _shares_in_words(self) -> str:
        focal, rest = self._sides_in_words()
        return f"The relative catch efficiency ρ, of {focal} over {rest}, was modelled on the log scale."

    def _gear_terms(self) -> list[GearTerms]:
        return [GearTerms(intensity=self._predictor([0], None)), GearTerms()]

    @property
    def _is_logit_linear(self) -> bool:
        return True

    def borrow_from(self, rivals: Sequence[Experiment]) -> None:
        """The likelihood too, since the formula bears on it only by having a φ or not."""
        super().borrow_from(rivals)
        for rival in rivals:
            is_alike = type(rival) is type(self) and rival.dispersion == self.dispersion
            if is_alike and np.array_equal(rival.counts, self.counts) and np.array_equal(rival.weights, self.weights):
                self.likelihood = rival.likelihood
                return

    @property
    def covariates(self) -> set[str]:
        return self.plan.variables_of([0], offsets=False, random=False) - {self.plan.catch.length}

    def share_column(self, gear: int | None) -> int:
        if gear not in (None, self.plan.focal) and self.tally.n_gears > 2:
            focal = self.plan.gear_labels[self.plan.focal]
            raise FormulaError(f"this fit compares {focal!r} with the pooled rest, and has no curve for another gear.")
        return super().share_column(gear)

    def link(self, inputs: Inputs, gear: int | None) -> tuple[Function, Inverse]:
        """With the second gear on top, the ratio is inverted."""
        sign, place = -1 if self.share_column(gear) else 1, inputs.part(0, offsets=False)
        return lambda x: sign * x[place], np.exp

    curve = link

    def log_ratio(self, inputs: Inputs, first: int, second: int) -> Function:
        if self.tally.n_gears > 2:
            raise FormulaError(
                f"this fit compares {self.plan.gear_labels[self.plan.focal]!r} with the pooled rest. "
                "For the ratio of any two gears, fit 'rho ~ ...' with no gear in brackets."
            )
        sign, place = int(self.column[second] - self.column[first]), inputs.part(0, offsets=False)
        return lambda x: sign * x[place]

    def ratio_part(self, column: int) -> tuple[int, int]:
        return 0, -1 if column else 1

    def check_survey_gear(self, gear: int | None) -> None:
        if gear is None:
            raise FormulaError(
                f"say which of {listing(self.plan.gear_labels)} the survey fished with, by gear=. Its catches are then "
                "scaled to what the other would have caught."
            )

    def curve_label(self, gear: int) -> str:
        labels = self.plan.gear_labels
        return f"ρ = {labels[gear]} / {labels[1 - gear] if len(labels) == 2 else 'the rest'}"

    def column_label(self, gear: int) -> str:
        return "the rest" if self.tally.n_gears > 2 and gear != self.plan.focal else super().column_label(gear)

    def log_rates(self, inputs: Inputs) -> list[Function]:
        place = inputs.part(0)
        return [lambda x: x[place], lambda x: 0.0]

    def retention(self, eta: Array) -> Array:
        raise FormulaError("a catch comparison gives a ratio of gears and no retention. Model r for that.")

    def observed_curve(self, eta: Array, offset: Array, column: int) -> tuple[Array, Array, Array]:
        return self._pooled_ratio(self.weights * np.exp(offset[:, None] * np.array([1, 0])), column)
