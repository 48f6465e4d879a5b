"""Scores rival models by how well each predicts the hauls, clusters or tows that it was not fitted to."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from selformula.arrays import Array
from selformula.assembly.estimator import Estimator, one_blas_thread
from selformula.assembly.fitted import Fitted
from selformula.assembly.structure import Structure
from selformula.errors import DataError, FormulaError, plural
from selformula.laplace.held_out import held_out, log_densities
from selformula.laplace.objective import Infeasible
from selformula.laplace.restricted import objective_of
from selformula.likelihoods.derivatives import Weighted
from selformula.notes import Kind, Note
from selformula.resampling.refitting import Refitter
from selformula.resampling.resampler import Resampler
from selformula.resampling.units import Units, cluster_of, top_units, tow_units

MOST_FOLDS = 10
_FEW_UNITS = 8
# The ways of dealing the units that are tried, for one that leaves every level of a factor in every refit.
_DEALS = 20


@dataclass
class CrossValidation:
    # By model, −2 × the log density of each unit, or of each fold where units are pooled.
    deviances: dict[str, Array]
    failures: dict[str, str]
    notes: list[Note]


def cross_validate(fits: Mapping[str, Fitted]) -> CrossValidation:
    """All models are scored on the same folds."""
    structure = next(iter(fits.values())).structure
    units = _units(fits)
    for name, fit in fits.items():
        if Refitter(fit.structure, fit.estimate, units).haul_labels:
            raise FormulaError(
                f"{name!r} has a coefficient for each haul, so it cannot predict a new one. Make that a random "
                f"effect, (1|{fit.plan.catch.haul}), or use criterion='aic'."
            )
    unit_of_row = units.of_rows(structure)
    fold = _pooled_folds(units) if unit_of_row is None else _folds(fits, units, unit_of_row)
    score = _Score(units.name, *(tuple(own.tolist()) for own in (units.of_tow, units.stratum, fold)))
    result = CrossValidation({}, {}, _notes(units, int(fold.max()) + 1, unit_of_row is None))
    for name, fit in fits.items():
        try:
            with one_blas_thread():
                result.deviances[name] = fit.once(score)
        except (DataError, FormulaError) as error:
            result.failures[name] = str(error).splitlines()[0]
    return result


def _units(fits: Mapping[str, Fitted]) -> Units:
    """The highest level with replicates, in any of the models."""
    structures = sorted((fit.structure for fit in fits.values()), key=lambda own: own.plan.options.cluster is None)
    lead = structures[0]
    if len({own.plan.options.cluster for own in structures} - {None}) > 1:
        raise FormulaError("these fits have different clusters, and must be scored on the same. Give one cluster=.")
    for own in structures:
        if not all(np.array_equal(a, b) for a, b in zip(_layout(own), _layout(lead))):
            raise DataError(
                "these models were fitted to different rows, so they cannot share folds. Pass formulas and one catch."
            )
    top = top_units(lead, cluster_of(structures, None))
    units = top if len(top) > 1 else tow_units(lead, top)
    if not units.independent[1]:
        raise DataError(
            "criterion='cv' holds out hauls or tows, and needs several. Give the Catch haul= or tow=, or use "
            "criterion='aic' or 'qaic'."
        )
    return units


def _layout(structure: Structure) -> tuple[Array, ...]:
    tally = structure.tally
    return tally.length, tally.haul, tally.tow_haul, tally.counts.sum(axis=1)


def _dealt(order: Array, n_folds: int) -> Array:
    return np.argsort(order) % n_folds


def _pooled_folds(units: Units) -> Array:
    """A fold is scored as one pooled catch, so it needs a unit of every stratum, such as a tow of each gear."""
    if (fewest := int(np.bincount(units.stratum).min())) < 2:
        raise DataError(
            f"some gear or level has a single {units.name}, which cannot be both fitted and held out. Leave it out, "
            "or use criterion='aic' or 'qaic'."
        )
    return _dealt(np.argsort(units.stratum, kind="stable"), min(fewest, MOST_FOLDS))


def _folds(fits: Mapping[str, Fitted], units: Units, unit_of_row: Array) -> Array:
    n_folds, rng = min(len(units), MOST_FOLDS), np.random.default_rng(0)
    for deal in range(_DEALS):
        fold = _dealt(rng.permutation(len(units)) if deal else np.arange(len(units)), n_folds)
        for name, fit in fits.items():  # noqa: B007
            if part := _lost(fit, fold[unit_of_row]):
                break
        else:
            return fold
    raise DataError(
        f"{name!r} cannot predict every {units.name} from the others, as a coefficient of {part} rests on a "
        f"single {units.name}. Join rare levels, make the factor a random effect, or use criterion='aic'."
    )


def _lost(fit: Fitted, fold_of_row: Array) -> str:
    """The first part that some fold takes a coefficient from, if there is one."""
    for matrix in fit.structure.matrices:
        values, fold = matrix.blocks[0].values, fold_of_row[fit.experiment.rows[matrix.row]]
        if len(values):
            scaled = values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
            _, sizes, basis = np.linalg.svd(scaled, full_matrices=False)
            basis = basis[sizes > 1e-9]
            if len(basis) and any(np.linalg.norm(basis[:, fold == k], 2) > 1 - 1e-9 for k in np.unique(fold)):
                return matrix.part.name
    return ""


@dataclass(frozen=True)
class _Score:
    """It is hashable, so that a fit which is ranked twice on the same folds is scored once."""

    name: str
    of_tow: tuple[int, ...]
    stratum: tuple[int, ...]
    fold: tuple[int, ...]

    def __call__(self, fit: Fitted) -> Array:
        units, fold = Units(self.name, np.array(self.of_tow), np.array(self.stratum)), np.array(self.fold)
        unit_of_row = units.of_rows(fit.structure)
        try:
            if unit_of_row is None:
                return -2 * _of_pooled_folds(fit, units, fold)
            return -2 * _of_units(fit, unit_of_row[fit.experiment.rows], fold)
        except Infeasible:
            raise DataError(f"it gives some held-out {self.name} no finite density.") from None


def _of_units(fit: Fitted, unit: Array, fold: Array) -> Array:
    """The design stays whole, and the held-out rows get no weight. `unit` is by row of the model."""
    whole = Estimator(fit.structure, fit.plan.options.bounds)
    start, folds = whole.start_from(fit.structure, fit.estimate, None), []
    for k in range(fold.max() + 1):
        is_held, rest = fold[unit] == k, copy(whole)
        rest.problem = replace(whole.problem, likelihood=Weighted(whole.problem.likelihood, 1.0 - is_held))
        rest.objective = objective_of(rest.problem)
        run = rest.refit(start, precise=True)
        if run.failure:
            raise DataError(f"without fold {k + 1} it did not converge: {run.failure}.")
        folds.append(held_out(rest.objective, run.point, is_held, unit))
    return log_densities(whole.problem.likelihood, folds, unit)


def _of_pooled_folds(fit: Fitted, units: Units, fold: Array) -> Array:
    """Pooled units have no rows of their own, and so no effects of their own."""
    structure = fit.structure
    resampler = Resampler(structure, ("haul",), units, tow_units(structure, units))
    refitter, densities = Refitter(structure, fit.estimate, units, precise=True), []
    for k in range(fold.max() + 1):
        rest = refitter.refit(*resampler.sample(np.flatnonzero(fold != k), None), whole=True).whole
        assert rest is not None
        held = type(fit.experiment)(fit.plan, resampler.sample(np.flatnonzero(fold == k), None)[0])
        eta = Structure(held, rest.structure.frozen, is_resample=True).eta(rest.estimate.means)
        if held.offset is not None:
            eta[0] += held.offset
        with np.errstate(all="ignore"):
            densities.append(held.likelihood(eta, 0).value.sum())
    if not np.isfinite(densities).all():
        raise Infeasible
    return np.array(densities)


def _notes(units: Units, n_folds: int, is_pooled: bool) -> list[Note]:
    held = plural(len(units), units.name) if units.name in ("haul", "tow") else f"{len(units)} clusters of {units.name}"
    how = "Each fold is pooled and scored as one catch" if is_pooled else "Their own random effects are integrated out"
    text = (
        f"cv is -2 x the log density of {held}, held out in {n_folds} folds. {how}. A delta under twice its "
        "delta_se is no clear difference, whatever the weights say."
    )
    notes = [Note(Kind.METHOD, text)]
    if (count := n_folds if is_pooled else len(units)) < _FEW_UNITS:
        notes.append(Note(Kind.CAVEAT, f"The ranking and delta_se rest on only {count} scores, and are rough."))
    return notes
