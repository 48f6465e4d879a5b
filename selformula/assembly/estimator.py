"""Runs the engine on a structure."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

from selformula.arrays import Array
from selformula.assembly.coordinates import Coordinates
from selformula.assembly.estimate import Estimate
from selformula.assembly.reml import flat_prior, no_restricted_likelihood
from selformula.assembly.starts import Starts, off_the_boundary
from selformula.assembly.structure import Structure
from selformula.assembly.wiring import wire
from selformula.errors import DataError
from selformula.laplace.descent import Run, descend
from selformula.laplace.objective import Infeasible, Objective, Point
from selformula.laplace.restricted import objective_of
from selformula.laplace.search import maximise


@cache
def _blas_libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


# Held by the one thread that may change BLAS's setting. Some builds have one setting for the whole process, where two
# threads would restore each other's limit; others let only the thread that lowered it raise it again.
_BLAS_OWNER = threading.RLock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices are small, and BLAS threads only get in each other's way on them."""
    # Freeing one large block makes glibc keep the next ones, which saves a fifth of the time in page faults.
    np.empty(3_000_000)
    with ExitStack() as stack:
        if _BLAS_OWNER.acquire(blocking=False):
            stack.callback(_BLAS_OWNER.release)
            for library in _blas_libraries():
                if (threads := library.num_threads) not in (1, None):
                    stack.callback(library.set_num_threads, threads)
                    library.set_num_threads(1)
        yield


def _unsettled_parts(structure: Structure, estimate: Estimate) -> set[int]:
    """The parts that a fit left where the likelihood is flat. A refit that started there would never move."""
    parts: set[int] = set()
    for i, matrix in enumerate(structure.matrices):
        marks = {estimate.marks.get(f"{matrix.part.prefix}:{label}") for label in matrix.blocks[0].labels}
        if "not determined" in marks:
            parts.update(next((own.parts for own in structure.plan.curves if i in own.parts), (i,)))
        elif "boundary" in marks:
            parts.add(i)
    return parts


class Estimator:
    def __init__(self, structure: Structure, bounds: Mapping[str, tuple[float, float]] | None) -> None:
        self.structure = structure
        self.coordinates = Coordinates(structure, bounds)
        self.problem, self.positions = wire(self.coordinates)
        self.problem.flat_prior = flat_prior(self.coordinates)
        self.objective = objective_of(self.problem)

    def search(self, start_params: Any, thorough: bool, confirm: bool = True) -> Run:
        """It may raise DataError."""
        if self.problem.flat_prior is None:
            return self._search(self.objective, start_params, thorough, confirm)
        # The integral over the fixed effects is sound only near their optimum, which maximum likelihood finds.
        plain = self._search(Objective(replace(self.problem, flat_prior=None)), start_params, thorough, False)
        start = off_the_boundary(self.coordinates, plain.point.x.copy(), least=0.1)
        smooths, of_phi = self._smooths()
        try:
            return maximise(self.objective, [start], smooths if thorough else (), None, confirm, of_phi)
        except Infeasible:
            raise no_restricted_likelihood(self.coordinates, self.problem, plain.point) from None

    def _smooths(self) -> tuple[list[int], list[int]]:
        """The places of the smooths' variances, and of those among them that are φ's and may be zero."""
        prefixes = {int(v.places[0, 0]): v.prefix for v in self.coordinates.variances.values() if v.is_smooth}
        smooths = list(prefixes)
        return smooths, [at for at in smooths if prefixes[at] == "log(phi)" and self.coordinates.lower[at] < 0]

    def _search(self, objective: Objective, start_params: Any, thorough: bool, confirm: bool) -> Run:
        starts = Starts(self.coordinates, objective)
        default = starts.first()
        firsts: list[Array | Point] = [] if start_params is None else [starts.given(default, start_params)]
        if thorough or not firsts:
            firsts += starts.in_order(default, thorough)
        smooths, of_phi = self._smooths()
        try:
            if not thorough:
                return maximise(objective, firsts[:1], confirm=confirm, treacherous=of_phi)
            return maximise(objective, firsts, smooths, lambda s: starts.explore(s, default), confirm, of_phi)
        except Infeasible:
            raise DataError(
                "the likelihood is not finite at any start. Check the bounds and start_params, and that a curve "
                "of your own gives a finite log_retention, at most 0, at every length; its starts() can help."
            ) from None

    def start_from(self, original: Structure, estimate: Estimate, rows: Array | None) -> Array:
        """The coordinates nearest to an earlier fit. `rows` are that fit's tally rows behind this one's."""
        coordinates = self.coordinates
        known = dict(zip(estimate.labels, estimate.params))
        x = coordinates.from_user(np.array([known.get(label, 0.0) for label in coordinates.labels]))
        for fixed, old in zip(coordinates.fixed, original.matrices):
            matrix = fixed.matrix
            same = all(label in known for label in fixed.labels) and matrix.blocks[0].labels == old.blocks[0].labels
            if rows is None or (same and not self.structure.plan.parts_named("p") and not fixed.undefined.any()):
                continue
            # Hauls have new names here, so the part is matched by its values, not by its coefficients.
            values = estimate.effects[old.key(old.blocks[0])].mean[0] @ old.blocks[0].values + old.offset
            by_gear = np.array([original.spread(old, gear, values) for gear in range(original.tally.n_gears)])
            source = original.experiment.unit[rows[self.structure.experiment.rows[matrix.row]]]
            x[fixed.places] = coordinates.project(fixed, by_gear[0 if matrix.gear is None else matrix.gear, source])
        if unsettled := _unsettled_parts(original, estimate):
            default = Starts(coordinates, self.objective).first()
            for places in (coordinates.fixed[part].places for part in unsettled):
                x[places] = default[places]
        return off_the_boundary(coordinates, x)

    def refit(self, start: Array, confirm: bool = False, precise: bool = False) -> Run:
        """One run from a nearby optimum, and a fresh search if that fails. It may raise DataError."""
        try:
            tolerance = 1e-7 if confirm or precise else 1e-4
            run = descend(self.objective, start, confirm=confirm, tolerance=tolerance, bold=False)
            if not run.failure:
                return run
        except Infeasible:
            pass
        return self.search(None, thorough=False, confirm=confirm)

    def means(self, x: Array, effects: tuple[Array, Array], with_groups: bool = True) -> dict[str, Array]:
        """Each block's coefficients, of shape (levels, columns), from the engine's."""
        positions = [position for position in self.positions if with_groups or position.random.block.grouping is None]
        means = {
            position.random.matrix.key(position.random.block): position.read(*effects)[..., 0] for position in positions
        }
        for fixed in self.coordinates.fixed:
            values = np.where(fixed.undefined, np.nan, fixed.transform @ x[fixed.places])
            means[fixed.matrix.key(fixed.matrix.blocks[0])] = values[None]
        return means
