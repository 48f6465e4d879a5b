"""Fits a model again to other counts, from its estimate and with its basis."""

from dataclasses import dataclass, replace

import numpy as np

from selformula.arrays import Array
from selformula.assembly.aliasing import DROPPED, dropped_labels
from selformula.assembly.coordinates import Coordinates
from selformula.assembly.estimate import Estimate
from selformula.assembly.estimator import Estimator
from selformula.assembly.fitted import Fitted
from selformula.assembly.optimum import estimate_at
from selformula.assembly.structure import ModelMatrix, Structure
from selformula.catch.tally import Tally
from selformula.errors import DataError
from selformula.experiments.experiment import Experiment
from selformula.formula.terms import Term
from selformula.formula.variables import Frozen, key_of_variable
from selformula.resampling.haul_values import HaulReader
from selformula.resampling.relabelling import drawn_levels, shifted_labels, with_copied_bounds, with_haul_labels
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
    # The sites that it holds and their values, where it has a reader.
    hauls: tuple[Array, Array] | None = None


class Refitter:
    def __init__(
        self,
        structure: Structure,
        estimate: Estimate,
        top: Units | None,
        precise: bool = False,
        reader: HaulReader | None = None,
    ) -> None:
        """Resamples draw the `top` units afresh, if there are any, and then share no coefficient of a haul.

        `precise` is for refits that differ little from the fit.
        """
        self.structure, self.estimate, self.new_hauls, self.precise = structure, estimate, top is not None, precise
        self.reader = reader
        unit = None if top is None else top.of_rows(structure)
        # The groupings that lie within units, and so get new levels with each draw.
        self.renewed = {
            name
            for name, (grouping, rows) in groupings_of(structure).items()
            if unit is not None and is_constant_within(unit[rows], grouping.codes)
        }
        self.haul_labels = {label for matrix in structure.matrices for label in self._haul_labels(matrix)}
        self.labels = [label for label in estimate.labels if label not in self.haul_labels]
        self.keys = [
            matrix.key(block)
            for matrix in structure.matrices
            for block in matrix.blocks
            if block.grouping is None and not self._haul_labels(matrix)
        ]
        plan = structure.plan
        self.curve_parts = [i for own in plan.curves for i in own.parts] or plan.parts_named("rho")

    @property
    def has_effects(self) -> bool:
        return any(matrix.blocks[1:] for matrix in self.structure.matrices)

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

    def _frozen(self, part: int, experiment: Experiment, whole: bool) -> Frozen:
        """The fit's basis, on the hauls that were drawn. A refit that users see has no empty level beside its curve."""
        matrix = self.structure.matrices[part]
        frozen = {key: dict(state) for key, state in matrix.spec.frozen.items()}
        for node in {node.text: node for term in matrix.part.terms.fixed for node in term}.values():
            state = frozen.get(key_of_variable(node), {})
            if "levels" in state and (self.has_haul((node,)) or (whole and part not in self.curve_parts)):
                state["levels"] = drawn_levels(experiment, matrix, node, state["levels"])
        frozen[DROPPED] = {"labels": dropped_labels(matrix)}
        return frozen | {f"|{name}": {"by_draw": True} for name in self.renewed if f"|{name}" in frozen}

    def structure_of(self, tally: Tally, rows: Array, whole: bool = False) -> tuple[Structure, Array, dict[str, str]]:
        """The model on a resample, the fitted tally's rows behind those that it keeps, and the hauls' copies."""
        original, plan = self.structure, self.structure.plan
        tally, copies = with_haul_labels(_with_variables(tally, rows, original), rows, original)
        # The rows ride along as a gear variable, which no pooling looks at, through those that get dropped.
        carried = replace(tally, gear_variables=tally.gear_variables | {_ORIGIN: rows[:, None]})
        experiment = type(original.experiment)(plan, carried)
        frozen = [self._frozen(part, experiment, whole) for part in range(len(plan.parts))]
        structure = Structure(experiment, frozen, is_resample=True)
        return structure, structure.tally.gear_variables[_ORIGIN][:, 0], copies

    def refit(self, tally: Tally, rows: Array, whole: bool = False) -> Refit:
        """`rows` are the fitted tally's rows behind the new one's. A failure is a ValueError."""
        original, plan = self.structure, self.structure.plan
        structure, origin, copies = self.structure_of(tally, rows, whole)
        estimator = Estimator(structure, with_copied_bounds(plan.options.bounds or {}, copies))
        coordinates = estimator.coordinates
        # A precise refit stands alone, and what it lacks is marked. A replicate would bias the rest.
        shifted = set() if self.precise else self._check_levels(coordinates, origin)
        run = estimator.refit(
            estimator.start_from(original, self.estimate, origin), confirm=whole, precise=self.precise
        )
        if run.failure:
            raise DataError(f"it did not converge: {run.failure}")
        x, effects = run.point.x, run.point.mode.effects(coordinates.n_fixed)
        values = np.where([label in shifted for label in coordinates.labels], np.nan, coordinates.to_user(x))
        for fixed in coordinates.fixed:
            values[fixed.places[fixed.undefined[fixed.kept]]] = np.nan
        by_label = dict(zip(coordinates.labels, values))
        means = estimator.means(x, effects, with_groups=self.reader is not None)
        params = np.array([by_label.get(label, np.nan) for label in self.labels])
        refit = Refit(-run.point.value, params, self._shared(structure, means, shifted))
        if self.reader is not None:
            # On the refit's own rows, the coefficients that mean nothing singly still add up.
            for fixed in coordinates.fixed:
                means[fixed.matrix.key(fixed.matrix.blocks[0])] = (fixed.transform @ x[fixed.places])[None]
            refit.hauls = self.reader.read(structure, means, origin)
        if whole:
            refit.whole = Fitted(structure, replace(estimate_at(estimator, run), params=values))
        return refit

    def _check_levels(self, coordinates: Coordinates, origin: Array) -> set[str]:
        """Refuse a resample that is no replicate of the fit, and give the labels that mean something else in it."""
        if any(coordinates.fixed[part].undefined.any() for part in self.curve_parts):
            raise DataError("a level of a factor was not drawn; pass strata= to keep every level")
        shifted = shifted_labels(coordinates, self.structure, set(self.estimate.labels), origin)
        if shifted & self.haul_labels & coordinates.bounds.keys():
            raise DataError(
                "a bounded coefficient is measured against a haul that was not drawn; "
                f"give each haul its own with '0 + {self.structure.plan.catch.haul}'"
            )
        return shifted

    def _shared(self, structure: Structure, means: dict[str, Array], shifted: set[str]) -> dict[str, Array]:
        """The coefficients in the fit's own columns; NaN for those that the refit lacks."""
        shared = {}
        for old, new in zip(self.structure.matrices, structure.matrices):
            labels = {new.key(block): block.labels for block in new.blocks}
            for key, block in ((old.key(block), block) for block in old.blocks if old.key(block) in self.keys):
                found = dict(zip(labels[key], means[key][0])) if key in labels else {}
                found |= {label: np.nan for label in found if f"{old.part.prefix}:{label}" in shifted}
                shared[key] = np.array([found.get(label, np.nan) for label in block.labels])
        return shared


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
