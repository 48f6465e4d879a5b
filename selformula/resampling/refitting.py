"""Fits a model again to other counts, from its estimate and with its basis."""

from dataclasses import dataclass, replace

import numpy as np

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.assembly.estimator import Estimator
from selformula.assembly.fitted import Fitted
from selformula.assembly.optimum import estimate_at
from selformula.assembly.structure import ModelMatrix, Structure
from selformula.catch.tally import Tally
from selformula.errors import DataError
from selformula.formula.terms import Term
from selformula.formula.variables import Frozen, key_of_variable

_ORIGIN = " origin"


@dataclass
class Refit:
    llf: float
    # Of the parameters and the population's blocks that resamples share.
    params: Array
    means: dict[str, Array]
    # The whole of the refit, where it was asked for.
    whole: Fitted | None = None


class Refitter:
    def __init__(self, structure: Structure, estimate: Estimate, new_hauls: bool) -> None:
        """With `new_hauls`, resamples have hauls of their own, and share no coefficient of a haul."""
        self.structure, self.estimate, self.new_hauls = structure, estimate, new_hauls
        self.frozen = [self._kept_frozen(matrix) for matrix in structure.matrices]
        own = {label for matrix in structure.matrices for label in self._haul_labels(matrix)}
        self.labels = [label for label in estimate.labels if label not in own]
        self.keys = [
            matrix.key(block)
            for matrix in structure.matrices
            for block in matrix.blocks
            if block.grouping is None and not self._haul_labels(matrix)
        ]
        plan = structure.plan
        self.curve_parts = [i for own in plan.curves for i in own.parts] or [0]

    def has_haul(self, term: Term) -> bool:
        plan = self.structure.plan
        return self.new_hauls and any(plan.names[n.name] == plan.catch.haul for node in term for n in node.names())

    def _haul_labels(self, matrix: ModelMatrix) -> list[str]:
        """The coefficients of single hauls, and those that are measured against the first haul."""
        fixed = matrix.blocks[0]
        with_haul = [{node.text for node in term} for term in matrix.part.terms.fixed if self.has_haul(term)]
        return [
            f"{matrix.part.prefix}:{label}"
            for label, term in zip(fixed.labels, fixed.terms)
            if any({node.text for node in term} <= wider for wider in with_haul)
        ]

    def _kept_frozen(self, matrix: ModelMatrix) -> Frozen:
        terms = matrix.part.terms
        renewed = {key_of_variable(node) for term in terms.fixed for node in term if self.has_haul((node,))}
        renewed |= {f"|{term.group_name}" for term in terms.random if self.has_haul(term.group)}
        return {key: state for key, state in matrix.spec.frozen.items() if key not in renewed}

    def refit(self, tally: Tally, rows: Array, whole: bool = False) -> Refit:
        """`rows` are the fitted tally's rows behind the new one's. A failure is a ValueError."""
        original = self.structure
        # The rows ride along as a gear variable, which no pooling looks at, through those that get dropped.
        carried = replace(tally, gear_variables=tally.gear_variables | {_ORIGIN: rows[:, None]})
        structure = Structure(type(original.experiment)(original.plan, carried), self.frozen, is_resample=True)
        estimator = Estimator(structure, original.plan.options.bounds)
        for part in self.curve_parts:
            if estimator.coordinates.fixed[part].undefined.any():
                raise DataError("a level of a factor was not drawn; pass strata= to keep every level")
        origin = structure.tally.gear_variables[_ORIGIN][:, 0]
        run = estimator.refit(estimator.start_from(original, self.estimate, origin), confirm=whole)
        if run.failure:
            raise DataError(f"it did not converge: {run.failure}")
        coordinates = estimator.coordinates
        values = coordinates.to_user(run.point.x)
        for fixed in coordinates.fixed:
            values[fixed.places[fixed.undefined[fixed.kept]]] = np.nan
        by_label = dict(zip(coordinates.labels, values))
        means = estimator.means(run.point.x, run.point.mode.effects(coordinates.n_fixed), with_groups=False)
        params = np.array([by_label.get(label, np.nan) for label in self.labels])
        shared = {key: means[key][0] for key in self.keys}
        return Refit(
            -run.point.value, params, shared, Fitted(structure, estimate_at(estimator, run)) if whole else None
        )
