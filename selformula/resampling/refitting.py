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
from selformula.resampling.units import Units, groupings_of
from selformula.tables.labels import is_constant_within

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
    def __init__(self, structure: Structure, estimate: Estimate, top: Units | None, precise: bool = False) -> None:
        """Resamples draw the `top` units afresh, if there are any, and then share no coefficient of a haul.

        `precise` is for refits that differ little from the fit.
        """
        self.structure, self.estimate, self.new_hauls, self.precise = structure, estimate, top is not None, precise
        unit = None if top is None else top.of_rows(structure)
        # The groupings that lie within units, and so get new levels with each draw.
        self.renewed = {
            name
            for name, (grouping, rows) in groupings_of(structure).items()
            if unit is not None and is_constant_within(unit[rows], grouping.codes)
        }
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
        kept = {key: state for key, state in matrix.spec.frozen.items() if key not in renewed}
        return kept | {f"|{name}": {"by_draw": True} for name in self.renewed if f"|{name}" in kept}

    def refit(self, tally: Tally, rows: Array, whole: bool = False) -> Refit:
        """`rows` are the fitted tally's rows behind the new one's. A failure is a ValueError."""
        original, tally = self.structure, _with_variables(tally, rows, self.structure)
        # The rows ride along as a gear variable, which no pooling looks at, through those that get dropped.
        carried = replace(tally, gear_variables=tally.gear_variables | {_ORIGIN: rows[:, None]})
        frozen = [{key: dict(state) for key, state in own.items()} for own in self.frozen]
        structure = Structure(type(original.experiment)(original.plan, carried), frozen, is_resample=True)
        estimator = Estimator(structure, original.plan.options.bounds)
        # A precise refit stands alone, and what it lacks is marked. A replicate would bias the rest.
        for part in () if self.precise else self.curve_parts:
            if estimator.coordinates.fixed[part].undefined.any():
                raise DataError("a level of a factor was not drawn; pass strata= to keep every level")
        origin = structure.tally.gear_variables[_ORIGIN][:, 0]
        run = estimator.refit(
            estimator.start_from(original, self.estimate, origin), confirm=whole, precise=self.precise
        )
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


def _with_variables(tally: Tally, rows: Array, structure: Structure) -> Tally:
    """A resample of one model's rows, with the variables that only another model uses."""
    own = structure.tally
    return replace(
        tally,
        variables={name: values[rows] for name, values in own.variables.items() if name not in tally.variables}
        | tally.variables,
        gear_variables={n: v[rows] for n, v in own.gear_variables.items() if n not in tally.gear_variables}
        | tally.gear_variables,
    )
