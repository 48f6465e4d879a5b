"""Devices in sequence, such as a grid and then a codend, each with a cover for the fish that it loses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from selformula.arrays import Array
from selformula.curves.equation import Shape
from selformula.curves.jets import Value
from selformula.curves.links import LINKS
from selformula.errors import DataError, in_prose, listing
from selformula.experiments.experiment import SEPARATION, Function, Inputs, Inverse, Reproduced
from selformula.experiments.plan import Plan
from selformula.experiments.planner import Planner
from selformula.experiments.shares import SharedCatch
from selformula.likelihoods.shares import GearTerms, log_rates, log_sum


class Compartments(SharedCatch):
    """Cover k takes πₖ = (1 − rₖ) ∏ rᵢ over i < k of the fish, and the codend ∏ rᵢ over all.

    A device goes by the name of its cover, and the whole gear by that of the codend, which is the plan's focal gear.
    """

    targets = ("r",)
    own_options = ("link",)

    @classmethod
    def _read_rates(cls, planner: Planner) -> int:
        plan, catch = planner.plan, planner.catch
        others = [j for j in range(len(catch.gears)) if j not in catch.covers]
        if len(others) != 1:
            raise DataError(
                f"one compartment besides the covers is the codend, and here there are {len(others)}: "
                f"{listing(plan.gear_labels[j] for j in others)}. List every cover in cover=, or keep one codend "
                "with catch.select."
            )
        for statement in (statement for statement in planner.unused if statement.target == "phi"):
            raise statement.span.error(
                "phi needs two compartments. Use haul effects, as in 'L50 ~ 1 + (1|haul)', or a bootstrap."
            )
        reason = "is the codend, whose retention is the product of the devices'. A device goes by its cover's name"
        planner.read_curves(catch.covers, reason, one_each=True)
        plan.focal = others[0]
        return len(catch.gears)

    @classmethod
    def describe(cls, plan: Plan) -> str:
        covers = ", then ".join(plan.gear_labels[j] for j in plan.catch.covers)
        return f"compartments in sequence: fish escape to {covers}, or stay in {plan.gear_labels[plan.focal]}"

    @classmethod
    def model_name(cls, plan: Plan) -> str:
        return "SELECT"

    def facts(self, labels: Sequence[str]) -> dict[str, str]:
        codend = self.plan.gear_labels[self.plan.focal]
        return {"Retention": f"a cover's r is the chance of not being lost to it; {codend} is the whole gear"}

    def design_in_words(self) -> str:
        *covers, codend = (self.plan.gear_labels[j] for j in self.defining_order)
        return (
            f"Size selection was estimated for {len(covers)} devices in sequence, from the fish that escaped to "
            f"{in_prose(covers)}, in that order, and those that stayed in {codend}."
        )

    def _shares_in_words(self) -> str:
        return (
            "Each device kept a fish that reached it with a retention probability r of its own, and the retention of "
            "the whole gear was the product of these."
        )

    @property
    def defining_order(self) -> list[int]:
        return [*self.plan.catch.covers, self.plan.focal]

    def _model_rows(self) -> tuple[Array, Array, Array]:
        """A device acts on the fish behind it, even in a haul where its own cover was not sampled."""
        rows, unit, sampled = super()._model_rows()
        return rows, unit, np.ones_like(sampled)

    def _rows_with_curve(self, gear: int) -> Array:
        return np.arange(len(self.tally))

    def _gear_terms(self) -> list[GearTerms]:
        sequence = self.defining_order
        return [
            replace(self._terms_of(gear), side="escaped", kept_by=tuple(sequence[: sequence.index(gear)]))
            for gear in range(self.tally.n_gears)
        ]

    def check_overlap(self) -> None:
        """A device whose lost and kept fish share at most one length leaves its curve of length no width."""
        plan, sequence = self.plan, self.defining_order
        for place, cover in enumerate(() if plan.options.bounds else plan.catch.covers):
            own = plan.curve_of(cover)
            assert own is not None
            lost, kept = (
                self.tally.length[self.counts[:, side].any(axis=1)] for side in ([cover], sequence[place + 1 :])
            )
            if plan.catch.length not in plan.curve_variables(own) or not (len(lost) and len(kept)):
                continue
            if kept.min() >= lost.max() or lost.min() >= kept.max():
                raise DataError(
                    f"the lengths in {plan.gear_labels[cover]!r} ({lost.min():g} to {lost.max():g}) and those behind "
                    f"it ({kept.min():g} to {kept.max():g}) do not overlap. This is {SEPARATION}"
                )

    def start_of_line(self, rows: Array) -> Array:
        return np.zeros(len(rows))

    @property
    def whole_gears(self) -> list[int]:
        return [self.plan.focal]

    def log_rates(self, inputs: Inputs) -> list[Function]:
        devices = {own.gears[0]: (own.curve, inputs.curve_inputs(own, own.gears[0])) for own in self.plan.curves}

        def log_rate(gear: int) -> Function:
            def function(x: Sequence[Value]) -> Value:
                sides = [curve.log_scaled(*read(x)) for curve, read in map(devices.__getitem__, kept_by)]
                if gear in devices:
                    curve, read = devices[gear]
                    sides.append(curve.log_escape(*read(x)))
                return sum(sides[1:], sides[0])

            kept_by = self.gears[gear].kept_by
            return function

        return [log_rate(gear) for gear in range(self.tally.n_gears)]

    def log_retention(self, inputs: Inputs, gear: int) -> Function:
        return self.log_rates(inputs)[gear] if gear == self.plan.focal else super().log_retention(inputs, gear)

    def link(self, inputs: Inputs, gear: int | None) -> tuple[Function, Inverse]:
        """The whole gear's is the logit. Its 1 − r is the sum over the covers, which is exact where r is near 1."""
        if gear != self.plan.focal:
            return super().link(inputs, gear)
        lost = self.log_rates(inputs)
        kept = lost.pop(self.plan.focal)
        return lambda x: kept(x) - log_sum([rate(x) for rate in lost]), expit

    def curve(self, inputs: Inputs, gear: int | None) -> tuple[Function, Inverse]:
        return self.link(inputs, gear) if gear == self.plan.focal else super().curve(inputs, gear)

    def shape(self, inputs: Inputs, gear: int | None) -> Shape:
        if gear != self.plan.focal:
            return super().shape(inputs, gear)
        shapes = [own.curve.shape for own in self.plan.curves]
        falls = all(own.falls for own in shapes)
        return Shape(LINKS["logit"].quantile, not falls and any(own.dome or own.falls for own in shapes), falls)

    def curve_label(self, gear: int) -> str:
        if gear == self.plan.focal:
            return "retention of the whole gear"
        return f"chance of not being lost to {self.plan.gear_labels[gear]}"

    @property
    def label_of_curves(self) -> str:
        return "retention"

    def name_of_curve(self, gear: int) -> str:
        return f"{self.plan.gear_labels[gear]} ({'whole gear' if gear == self.plan.focal else 'device'})"

    def retention(self, eta: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(np.column_stack(log_rates(self.gears, self.column_arguments, list(eta))))

    @property
    def retaining_gears(self) -> list[int]:
        return [self.plan.focal]

    @property
    def reproduced(self) -> list[Reproduced]:
        codend = self.plan.focal
        return [Reproduced(codend, (codend,), tuple(range(self.tally.n_gears)), "all compartments")]

    def observed_curve(self, eta: Array, offset: Array, column: int) -> tuple[Array, Array, Array]:
        """Raised catches, weighted by row as Mantel and Haenszel's are. It takes all the compartments that fish met."""
        sequence = self.defining_order
        met = sequence if column == self.plan.focal else sequence[sequence.index(column) :]
        counts, weights = self.counts[:, met], self.weights[:, met]
        complete = (weights > 0).all(axis=1, keepdims=True)
        raising = 1 / np.where(complete, weights, 1.0)
        raised = counts * complete * raising / raising.sum(axis=1, keepdims=True)
        kept = raised[:, -1] if column == self.plan.focal else raised[:, 1:].sum(axis=1)
        return kept, raised.sum(axis=1), (counts * complete).sum(axis=1)
