"""A covered codend: the cover holds all that the codend lets go."""

from __future__ import annotations

from dataclasses import replace

from selformula.arrays import Array
from selformula.curves.ogives import LinearPredictor
from selformula.errors import (
    DataError,
)
from selformula.experiments.experiment import SEPARATION, Function, Inputs, Reproduced
from selformula.experiments.plan import Plan
from selformula.experiments.planner import Planner
from selformula.experiments.shares import TwoSides
from selformula.likelihoods.shares import GearTerms
from selformula.tables.labels import label_of

TWO_GEARS = (
    "a covered codend has two gears, the codend and its cover, and needs no psi. Keep two with "
    "catch.select, and describe different codends by a column. For a grid or a panel with a cover of its own, "
    "list the covers in the order that fish meet them, as in cover=['grid', 'cover']."
)


class CoveredCodend(TwoSides):
    """The codend takes w₁r / (w₁r + w₂(1 − r))."""

    targets = ("r", "phi")
    own_options = ("link",)

    @classmethod
    def _read_rates(cls, planner: Planner) -> int:
        if len(planner.catch.gears) != 2:
            raise DataError(TWO_GEARS)
        planner.read_curves([1 - planner.catch.covers[0]])
        return 2

    @classmethod
    def describe(cls, plan: Plan) -> str:
        return f"covered codend: {plan.gear_labels[plan.focal]} inside {label_of(plan.catch.cover)}"

    def design_in_words(self) -> str:
        return (
            f"Size selection was estimated by the covered-codend method, from the fish that were retained "
            f"({self.plan.gear_labels[self.plan.focal]}) and those that escaped ({label_of(self.plan.catch.cover)})."
        )

    def _shares_in_words(self) -> str:
        return "A fish stayed in the codend with the retention probability r, and the cover was taken to hold the rest."

    def _gear_terms(self) -> list[GearTerms]:
        codend = self._terms_of(self.plan.focal)
        return [codend, replace(codend, side="escaped")]

    @property
    def _is_logit_linear(self) -> bool:
        curve = self.gears[0].curve
        return isinstance(curve, LinearPredictor) and curve.link.name == "logit"

    def check_overlap(self) -> None:
        """A codend and a cover that share at most one length leave a curve of length no width."""
        plan = self.plan
        if plan.options.bounds or not self.counts.any(axis=0).all() or plan.catch.length not in plan.names.values():
            return
        codend, cover = (self.tally.length[self.counts[:, side] > 0] for side in (0, 1))
        if codend.min() >= cover.max() or cover.min() >= codend.max():
            raise DataError(
                f"the codend's lengths ({codend.min():g} to {codend.max():g}) and the cover's ({cover.min():g} to "
                f"{cover.max():g}) do not overlap. This is {SEPARATION}"
            )

    def log_rates(self, inputs: Inputs) -> list[Function]:
        own = self.plan.curves[0]
        read = inputs.curve_inputs(own, self.plan.focal)
        return [lambda x: own.curve.log_scaled(*read(x)), lambda x: own.curve.log_escape(*read(x))]

    @property
    def retaining_gears(self) -> list[int]:
        return [self.plan.focal]

    @property
    def reproduced(self) -> list[Reproduced]:
        return [Reproduced(self.plan.focal, (0,), (0, 1), "codend and cover")]

    def observed_curve(self, eta: Array, offset: Array, column: int) -> tuple[Array, Array, Array]:
        retained, escaped, fish = self._pooled_ratio(self.weights, column)
        return retained, retained + escaped, fish
