"""Catch comparison of three or more gears, each with its own ratio to one of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from selformula.arrays import Array
from selformula.catch.tally import Tally
from selformula.curves.parameters import Parameter
from selformula.errors import DataError, FormulaError, in_prose, listing, plural
from selformula.experiments.experiment import Function, Inputs, Inverse
from selformula.experiments.plan import Part, Plan
from selformula.experiments.planner import Planner
from selformula.experiments.shares import SharedCatch
from selformula.formula.terms import Terms
from selformula.likelihoods.shares import GearTerms
from selformula.notes import Kind, Note


class SeveralGears(SharedCatch):
    """Gear j takes wⱼρⱼ / Σₖ wₖρₖ, over the gears that fished. The reference has ρ = 1 in the typical haul."""

    targets = ("phi",)
    is_ratio = True

    @classmethod
    def _read_rates(cls, planner: Planner) -> int:
        plan, catch, labels = planner.plan, planner.catch, planner.plan.gear_labels
        statement, *others = (s for s in planner.unused if s.target in ("rho", "cbind"))
        if others:
            raise others[0].span.error("rho is modelled twice. One 'rho ~ ...' gives every gear its own curve.")
        planner.unused.remove(statement)
        if catch.control is None and not catch.ordered:
            raise statement.span.error(
                f"rho is each gear over the last, and a long table gives no order. Pass gears={labels} "
                "to Catch.from_long, in the order that you mean, or name its control."
            )
        plan.focal = plan.reference = len(labels) - 1 if catch.control is None else catch.gear_index(catch.control)
        terms = planner.terms(statement, for_all_gears=True)
        by_gear = {j: terms for j in range(len(labels)) if j != plan.reference}
        # A tag gives the ratios a free covariance, which is the same model against any reference.
        if untagged := [term for term in terms.random if term.tag is None]:
            # The reference varies between hauls as the others do. Without effects of its own, its luck in a haul
            # would count as evidence once for each other gear, and the fit would depend on which gear it is.
            by_gear[plan.reference] = Terms(False, random=untagged)
        for j, own in by_gear.items():
            plan.parts.append(Part(Parameter("rho"), own, (j,), labels[j], tied=True, is_one_of_ratios=True))
        return len(labels)

    @classmethod
    def describe(cls, plan: Plan) -> str:
        labels = plan.gear_labels
        reference = labels.pop(plan.focal)
        return f"catch comparison: rho is each of {', '.join(labels)} over {reference}"

    @classmethod
    def model_name(cls, plan: Plan) -> str:
        return "SELECT"

    def facts(self, labels: Sequence[str]) -> dict[str, str]:
        if not self._parts_of(self.plan.focal):
            return {}
        return {"Random effects": "every gear has its own; a shared SD is that of the log ratio of any two gears"}

    def design_in_words(self) -> str:
        labels = self.plan.gear_labels
        return f"In a catch comparison, {len(labels)} gears were compared: {in_prose(labels)}."

    def _shares_in_words(self) -> str:
        return (
            f"Each gear's catch efficiency ρ relative to {self.plan.gear_labels[self.plan.focal]} was modelled on the "
            "log scale, with coefficients of its own."
        )

    def _usable(self, tally: Tally) -> Array:
        fished, kept = tally.weights > 0, tally.counts.sum(axis=1) > 0
        if (alone := kept & (fished.sum(axis=1) < 2)).any():
            left_out = f"{plural(alone.sum(), 'row')} with {self.plan.catch.amount(tally.counts[alone].sum())} left out"
            self.notes.append(Note(Kind.READING, f"{left_out}, as only one gear fished there."))
        kept &= ~alone
        if kept.any():
            self._check_linked(fished[kept])
        return kept

    def _check_linked(self, fished: Array) -> None:
        labels, reference = self.plan.gear_labels, self.plan.focal
        group = connected_components(fished.T @ fished, directed=False)[1]
        if apart := [label for label, own in zip(labels, group) if own != group[reference]]:
            raise DataError(
                f"no haul with fish links {listing(apart)} to {labels[reference]!r}, directly or through another "
                "gear, so there is no ratio. Keep the gears that fished together with catch.select([...]); in a "
                "bootstrap, pass strata= to keep every gear."
            )

    def _parts_of(self, gear: int) -> list[int]:
        return [i for i, part in enumerate(self.plan.parts) if gear in part.gears]

    def _gear_terms(self) -> list[GearTerms]:
        return [GearTerms(intensity=self._predictor(self._parts_of(j), None)) for j in range(self.tally.n_gears)]

    def start_of_line(self, rows: Array) -> Array:
        """Equal shares. The likelihood is concave in the coefficients, so any start will do."""
        return np.zeros(len(rows))

    @property
    def covariates(self) -> set[str]:
        return self.plan.variables_of([0], offsets=False, random=False) - {self.plan.catch.length}

    @property
    def gears_with_ratios(self) -> list[int]:
        return [j for j in range(self.tally.n_gears) if j != self.plan.focal]

    def ratio_part(self, column: int) -> tuple[int, int]:
        return self._parts_of(column)[0], 1

    def _log_rate(self, inputs: Inputs, gear: int, offsets: bool) -> Function:
        places = [inputs.part(i, offsets=offsets) for i in self._parts_of(gear)]
        return lambda x: sum((x[k] for k in places), 0.0)

    def log_rates(self, inputs: Inputs) -> list[Function]:
        return [self._log_rate(inputs, gear, offsets=True) for gear in range(self.tally.n_gears)]

    def log_ratio(self, inputs: Inputs, first: int, second: int) -> Function:
        if first == second:
            place = inputs.part(0, offsets=False)
            return lambda x: 0.0 * x[place]
        above, below = (self._log_rate(inputs, gear, offsets=False) for gear in (first, second))
        return lambda x: above(x) - below(x)

    def link(self, inputs: Inputs, gear: int | None) -> tuple[Function, Inverse]:
        labels, reference = self.plan.gear_labels, self.plan.focal
        if gear is None or gear == reference:
            gears = listing(labels[j] for j in self.gears_with_ratios)
            raise FormulaError(
                f"this fit has a curve for each of {gears}, over the reference {labels[reference]!r}. Name one of "
                "those with gear=, or use selectivity_ratio(first, second) for any two gears."
            )
        return self.log_ratio(inputs, gear, reference), np.exp

    curve = link

    def curve_label(self, gear: int) -> str:
        return f"ρ = {self.plan.gear_labels[gear]} / {self.plan.gear_labels[self.plan.focal]}"

    @property
    def label_of_curves(self) -> str:
        return f"ρ = gear / {self.plan.gear_labels[self.plan.focal]}"

    def check_survey_gear(self, gear: int | None) -> None:
        labels = self.plan.gear_labels
        reference = labels[self.plan.focal]
        if gear is None:
            raise FormulaError(
                f"say which of {listing(labels[j] for j in self.gears_with_ratios)} the survey fished with, by gear=. "
                f"Its catches are then scaled to what the reference, {reference!r}, would have caught."
            )
        if gear == self.plan.focal:
            raise FormulaError(
                f"with several gears a survey's catch is scaled to the reference's, and {reference!r} is the reference "
                "itself. To scale to another gear, fit again with that one as the Catch's control=, or with no control "
                "as the last of its gears=; or keep the two with catch.select([...])."
            )

    def require_intensities(self) -> None:
        raise FormulaError("rho holds a gear's intensity and its retention together. To part them, model r and p.")

    def retention(self, eta: Array) -> Array:
        raise FormulaError("a catch comparison gives a ratio of gears and no retention. Model r for that.")

    def observed_curve(self, eta: Array, offset: Array, column: int) -> tuple[Array, Array, Array]:
        """Mantel and Haenszel's ratio, from the hauls in which both the gear and the reference fished."""
        pair = [column, self.plan.focal]
        weights = self.weights[:, pair] * np.exp(offset[:, None] * np.array([1, 0]))
        own, reference = self.counts[:, pair].T * weights.all(axis=1)
        share = weights[:, 0] / np.maximum(weights.sum(axis=1), 1e-300)
        return own * (1 - share), reference * share, own + reference
