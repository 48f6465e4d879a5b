"""SELECT: any number of gears that met the same fish, each with its curve and its intensity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from selformula.arrays import Array, moments
from selformula.curves.parameters import Scale
from selformula.errors import (
    DataError,
    in_prose,
    listing,
)
from selformula.experiments.experiment import Reproduced
from selformula.experiments.plan import Part, Plan
from selformula.experiments.planner import Planner
from selformula.experiments.shares import SharedCatch
from selformula.formula.terms import Terms
from selformula.formula.tree import Statement
from selformula.notes import Kind, Note
from selformula.tables.labels import label_of


class Select(SharedCatch):
    targets = ("r", "p", "phi")
    own_options = ("link",)

    @classmethod
    def read(cls, planner: Planner) -> None:
        super().read(planner)
        _read_intensities(planner)

    @classmethod
    def _read_rates(cls, planner: Planner) -> int:
        _check_curves_differ(planner, planner.read_curves(planner.selective_gears))
        return len(planner.catch.gears)

    @classmethod
    def describe(cls, plan: Plan) -> str:
        control = "" if plan.catch.control is None else f", with {label_of(plan.catch.control)} as the control"
        return f"gears that share each length's catch (SELECT){control}"

    @classmethod
    def model_name(cls, plan: Plan) -> str:
        return "SELECT"

    def facts(self, labels: Sequence[str]) -> dict[str, str]:
        if not any(label.startswith("log(p") for label in labels):
            return {}
        return {"Reference": f"p is relative to {self.plan.gear_labels[self.plan.reference or 0]}"}

    def design_in_words(self) -> str:
        labels, control = self.plan.gear_labels, self.plan.catch.control
        meshes = ""
        if self.plan.catch.has_mesh:
            sizes = self.tally.gear_variables["mesh"][self.tally.weights > 0]
            meshes = f" (mesh sizes {np.nanmin(sizes):g} to {np.nanmax(sizes):g})"
        return (
            f"Size selection was estimated by the SELECT method from the catches of {len(labels)} gears, "
            f"{in_prose(labels)}{meshes}, which were taken to have met the same population"
        ) + ("." if control is None else f"; {label_of(control)} was taken to retain every length.")

    def _shares_in_words(self) -> str:
        intensities = [self.plan.parts[i].terms for i in self.plan.parts_named("p")]
        if not intensities:
            how = "p was taken to be the same for all gears"
        elif any(terms.intercept or terms.fixed or terms.random for terms in intensities):
            how = "p was modelled on the log scale"
        else:
            how = "log p was set by an offset"
        if any(terms.intercept for terms in intensities):
            how += f", relative to {self.plan.gear_labels[self.plan.reference or 0]}"
        return f"A gear's expected share was proportional to its fishing intensity p times its retention r; {how}."

    def fit_notes(self) -> list[Note]:
        together = self.fished[self.fished.sum(axis=1) > 1].any(axis=0)
        lonely = [gear for gear, met in zip(self.plan.gear_labels, together) if not met]
        text = f"{listing(lonely)} never fished with another gear, so its fish tell nothing."
        return super().fit_notes() + ([Note(Kind.CAVEAT, text)] if lonely else [])

    def start_of_line(self, rows: Array) -> Array:
        lengths = self.tally.length[rows]
        centre, spread = moments(lengths, self.counts[rows].sum(axis=1))
        return 1 + (lengths - centre) / spread

    @property
    def is_relative(self) -> bool:
        return self.plan.catch.control is None

    def intensity(self, eta: Array) -> Array:
        table = super().intensity(eta)
        for gear, terms in enumerate(self.gears):
            if terms.intensity is not None:
                table[:, gear] = np.exp(np.clip(eta[terms.intensity], -300, 300))
        return table

    def require_intensities(self) -> None:
        return

    @property
    def reproduced(self) -> list[Reproduced]:
        if self.is_relative:
            return []
        control = self.plan.catch.gear_index(self.plan.catch.control)
        return [Reproduced(j, (j,), (control,), self.plan.gear_labels[control]) for j in self.gears_with_retention]

    def observed_curve(self, eta: Array, offset: Array, column: int) -> tuple[Array, Array, Array]:
        weights = self.weights * self.intensity(eta)
        if self.is_binomial and not self.is_relative:
            return self._pooled_ratio(weights, column)
        present = self.counts.sum(axis=1) / (weights * self.retention(eta)).sum(axis=1)
        return self.counts[:, column], weights[:, column] * present, self.counts[:, column]


def _check_curves_differ(planner: Planner, statement: Statement) -> None:
    """A curve that is the same for all gears cancels from their shares."""
    plan, curve = planner.plan, planner.plan.curves[0]
    if len(curve.gears) < len(planner.catch.gears):
        return
    tally = planner.catch.tally(plan.names.values())
    used = plan.variables_of(curve.parts) | {plan.names[name.name] for name in statement.right.names()}
    fished = tally.weights > 0
    for name in used & tally.gear_variables.keys():
        values = tally.gear_variables[name]
        if (fished & (values != values[np.arange(len(values)), fished.argmax(axis=1)][:, None])).any():
            return
    if "mesh" in used:
        raise DataError(
            "every haul has one mesh size only, so all gears have the same curve, and it cancels from their "
            "shares. A curve needs at least two mesh sizes that fished together, a control or a cover."
        )
    raise statement.right.span.error(
        "this curve is the same for every gear, so it cancels from their shares. Tie it to the mesh, as in "
        "lognormal(length/mesh) or 'mode ~ 0 + mesh', or give each gear its own with r[a, b]."
    )


def _read_intensities(planner: Planner) -> None:
    plan, catch = planner.plan, planner.catch
    everyone = tuple(range(len(catch.gears)))
    if catch.control is not None:
        plan.reference = catch.gear_index(catch.control)
    else:
        tally = catch.tally(plan.names.values())
        hauls = [len(np.unique(tally.haul[tally.weights[:, j] > 0])) for j in everyone]
        plan.reference = max(reversed(everyone), key=lambda j: hauls[j])
    statement = planner.take("p")
    if statement is None:
        return
    terms = planner.terms(statement)
    common = Terms(
        False,
        [term for term in terms.fixed if planner.by_gear(term)],
        [node for node in terms.offsets if planner.by_gear([node])],
        [term for term in terms.random if planner.by_gear([*term.terms.names(), *term.group])],
    )
    own = Terms(
        terms.intercept,
        [term for term in terms.fixed if term not in common.fixed],
        [node for node in terms.offsets if node not in common.offsets],
        [term for term in terms.random if term not in common.random],
    )
    # Beyond two gears every gear has random effects, with shared variances, or the fit would depend on
    # which gear is the reference.
    many = len(everyone) > 2
    # Tagged effects are against the reference instead: a full covariance matrix is the same whichever that is.
    untagged = [term for term in own.random if term.tag is None]
    for j in everyone:
        mine = own if j != plan.reference else Terms(False, random=untagged if many else [])
        if mine != Terms(intercept=False):
            plan.parts.append(Part(Scale("p"), replace(mine), (j,), plan.gear_labels[j] if many else "", many))
    if common != Terms(intercept=False):
        plan.parts.append(Part(Scale("p"), common, everyone, "" if many or own == Terms(False) else "all"))
