"""Where the search for the optimum starts. All starts come from the data, so units do not matter."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array, moments
from selformula.assembly.coordinates import Coordinates
from selformula.curves.parameters import link_of
from selformula.errors import FormulaError, suggestion
from selformula.experiments.plan import GearCurve
from selformula.formula.terms import Smooth
from selformula.laplace.descent import FALSE_OPTIMUM
from selformula.laplace.objective import Infeasible, Objective, Point
from selformula.laplace.posterior import FLAT
from selformula.laplace.search import Search
from selformula.likelihoods.frequencies import FrequencyLikelihood

# How many of a curve's most likely starts are run: for most curves, and for those with several maxima.
_RUNS, _RUGGED_RUNS = 2, 6
# The shares of their usual start that the SDs are given in turn, until the random effects have a mode.
_SHRINKAGES = (1.0, 0.25, 0.06, 0.015, 0.004)


class Starts:
    def __init__(self, coordinates: Coordinates, objective: Objective) -> None:
        self.coordinates, self.objective = coordinates, objective
        self.structure = coordinates.structure
        self.plan = self.structure.plan
        self.named = [own for own in self.plan.curves if own.argument is not None]
        self.candidates = [self._candidates(own) for own in self.named]

    def _set(self, x: Array, part: int, target: Array | float) -> None:
        fixed = self.coordinates.fixed[part]
        x[fixed.places] = self.coordinates.project(fixed, target)

    def _places(self, own: GearCurve) -> Array:
        return np.concatenate([self.coordinates.fixed[i].places for i in own.parts])

    def _with(self, x: Array, places: Array, values: Array) -> Array:
        x = x.copy()
        x[places] = values
        return np.clip(x, self.coordinates.lower, self.coordinates.upper)

    def _ranked(self, x: Array, curve: int) -> list[Array]:
        trials = [self._with(x, self._places(self.named[curve]), values) for values in self.candidates[curve]]
        values = self._without_effects(trials)
        return [trials[i] for i in np.argsort(values, kind="stable") if np.isfinite(values[i])] or [trials[0]]

    def _without_effects(self, trials: list[Array]) -> Array:
        """The negative log-likelihood of each, with every random effect at zero."""
        problem = self.objective.problem
        if not isinstance(problem.likelihood, FrequencyLikelihood):
            return np.array([self.objective.without_effects(trial) for trial in trials])
        # The trials differ in one curve only, so they share the integrals of the other gears.
        predictors = problem.without_random_effects().predictors
        etas = [
            np.array([p.offset + (x[p.shared_index] @ p.shared)[problem.pattern] for p in predictors]) for x in trials
        ]
        with np.errstate(all="ignore"):
            return -problem.likelihood.totals(etas)

    def first(self) -> Array:
        x = np.zeros(len(self.coordinates.labels))
        for variance in self.coordinates.variances.values():
            size = 0.15 if variance.is_smooth else 0.4
            x[variance.places.diagonal()] = size * np.array([1] + [0.5] * (len(variance.places) - 1))
        for part in self.plan.parts_named("phi"):
            self._set(x, part, 2.5)
        for part, target in self.structure.experiment.starts().items():
            self._set(x, part, target[self.structure.matrices[part].row])
        for part in self.plan.parts_named("rho") + self.plan.parts_named("r"):
            self._linear(x, part)
        for own, candidates in zip(self.named, self.candidates):
            x[self._places(own)] = candidates[0]
        for curve in range(len(self.named)):
            x = self._ranked(x, curve)[0]
        return x

    def in_order(self, first: Array, thorough: bool) -> list[Array | Point]:
        """The first runs' starts. A mixed model with a named curve also starts from its fixed-effects fit."""
        problem, n_fixed = self.objective.problem, self.coordinates.n_fixed
        if not (self.named and problem.has_random_effects):
            return [first]
        search = Search(Objective(problem.without_random_effects()))
        search.run_from(first[:n_fixed])
        for curve, own in enumerate(self.named if thorough else ()):
            if self._is_rugged(own) and search.runs:
                for start in self._further(curve, first, np.concatenate([search.best.point.x, first[n_fixed:]])):
                    search.run_from(start[:n_fixed])
        if not search.runs:
            return [first]
        best = search.best
        fitted = self._feasible(np.concatenate([best.point.x, first[n_fixed:]]))
        # A run that starts where the fixed-effects fit ran off to would never come back.
        if best.failure or np.linalg.eigvalsh(best.information).min(initial=1.0) < 100 * FLAT or not fitted:
            return [*self._feasible(first), *fitted]
        return [*fitted, first]

    def _feasible(self, x: Array) -> list[Point]:
        """The start, with SDs small enough for the Laplace approximation to hold; nothing if there are none such."""
        coordinates, objective = self.coordinates, self.objective
        for share in _SHRINKAGES:
            trial = np.where(np.arange(len(x)) < coordinates.n_fixed, x, share * x)
            try:
                point = objective.at(np.clip(trial, coordinates.lower, coordinates.upper), None, objective.rough)
            except Infeasible:
                continue
            if point.mode.hessian.smallest_eigenvalue() > FALSE_OPTIMUM:
                return [point]
        return []

    def _is_rugged(self, own: GearCurve) -> bool:
        return own.curve.rugged or self.structure.experiment.has_many_optima

    def _further(self, curve: int, first: Array, best: Array) -> list[Array]:
        """A curve's next most likely starts. Any other curves stay as they are in the best run."""
        runs = _RUGGED_RUNS if self._is_rugged(self.named[curve]) else _RUNS
        if len(self.named) > 1:
            return self._ranked(best, curve)[: (runs + 1) // 2]
        # The fixed-effects fit is a simple curve's second start.
        if runs == _RUNS and self.objective.problem.has_random_effects and not self.named[curve].curve.dome:
            return []
        return self._ranked(first, curve)[1:runs]

    def _linear(self, x: Array, part: int) -> None:
        structure, fixed = self.structure, self.coordinates.fixed[part]
        matrix = fixed.matrix
        if (target := structure.experiment.start_of_line(matrix.row)) is not None:
            self._set(x, part, target)
            return
        # A few steps of a plain logistic regression cost far less than a step of the full model.
        columns = fixed.transform.T @ matrix.blocks[0].values
        offset = matrix.offset + np.log(structure.experiment.weights[:, 0] / structure.experiment.weights[:, 1])
        counts = structure.experiment.counts
        caught, total = counts[:, 0].copy(), counts @ np.ones(counts.shape[1])
        share = (caught + 0.5) / (total + 1)
        logit = np.log(share / (1 - share))
        for step in range(3):
            if step:
                logit = np.clip(offset + x[fixed.places] @ columns, -15, 15)
                share = 1 / (1 + np.exp(-logit))
            weight = total * share * (1 - share) + 1e-9
            working = weight * (logit - offset) + caught - total * share
            x[fixed.places] = np.linalg.solve((columns * weight) @ columns.T, columns @ working)
        if structure.experiment.offset is None:
            x[fixed.places] *= 0.5

    def _candidates(self, own: GearCurve) -> list[Array]:
        """The coordinates of the curve's parts, for each of its starts."""
        structure = self.structure
        tally, gears = structure.tally, list(own.gears)
        fish = tally.counts[:, gears]
        if not structure.experiment.is_relative:
            fish = tally.counts.sum(axis=1, keepdims=True) * (tally.weights[:, gears] > 0)
        fish = fish + 1e-9
        arguments = structure.experiment.arguments[:, gears]
        by_gear = np.array([moments(a, w) for a, w in zip(arguments.T, fish.T)])
        spread = float(np.average(by_gear[:, 1], weights=fish.sum(axis=0)))
        overall = np.array(own.curve.starts(moments(arguments, fish)[0], spread), dtype=float)
        if overall.ndim != 2 or overall.shape[1] != len(own.parts):
            raise FormulaError(f"{own.curve.name}.starts must return a list of tuples, a value for each parameter.")
        each = np.tile(overall, (tally.n_gears, 1, 1))
        each[gears] = [own.curve.starts(centre, spread) for centre in by_gear[:, 0]]
        candidates = []
        for i, values in enumerate(overall):
            pieces = []
            for j, fixed in enumerate(self.coordinates.fixed[part] for part in own.parts):
                target = values[j] if fixed.matrix.gear is None else each[fixed.matrix.gear, i, j]
                pieces.append(self.coordinates.project(fixed, link_of(fixed.matrix.part.parameter).to_linear(target)))
            candidates.append(np.concatenate(pieces))
        return candidates

    def explore(self, search: Search, first: Array) -> None:
        """Further runs, where this kind of model is known to have several optima."""
        for curve in range(len(self.named)):
            for start in self._further(curve, first, search.best.point.x):
                search.run_from(start)
        for start in self._steep_dispersions(search):
            search.run_from(start, patience=10.0)

    def _steep_dispersions(self, search: Search) -> Iterator[Array]:
        """φ can be best as a steep line: overdispersed at one end of the lengths, and binomial elsewhere."""
        for part in self.plan.parts_named("phi"):
            matrix = self.structure.matrices[part]
            if self.plan.catch.length not in self.plan.variables_of([part], offsets=False, random=False):
                continue
            lengths = self.structure.tally.length[matrix.row]
            for slope, quantile in ((10, 0.05), (-10, 0.95)):
                start = search.best.point.x.copy()
                self._set(start, part, 3 + slope * (lengths - np.quantile(lengths, quantile)) / lengths.std())
                if any(isinstance(node, Smooth) for term in matrix.part.terms.fixed for node in term):
                    for random in self.coordinates.random:
                        if random.matrix is matrix:
                            start[random.variances[0].places.diagonal()] = 0.05
                yield start

    def given(self, default: Array, start: Any) -> Array:
        """The user's start: every parameter in order, or some by label or by their natural name."""
        coordinates = self.coordinates
        labels = coordinates.labels
        if not isinstance(start, Mapping | pd.Series):
            if np.shape(start) != (len(labels),):
                raise FormulaError(f"start_params needs {len(labels)} values, for {labels}, or a dict of some.")
            start = dict(zip(labels, start))
        x = default.copy()
        by_label = {}
        for name, value in start.items():
            parts = [i for i, part in enumerate(self.plan.parts) if name in (*part.names, part.parameter.name)]
            for part in parts:
                self._set(x, part, link_of(self.plan.parts[part].parameter).to_linear(float(value)))
            if not parts and name not in labels:
                raise FormulaError(
                    f"start_params names {name!r}, which is no parameter; {suggestion(str(name), labels)}"
                )
            if not parts:
                by_label[labels.index(name)] = float(value)
        params = coordinates.to_user(x)
        params[list(by_label)] = list(by_label.values())
        if not np.isfinite(params).all():
            raise FormulaError("start_params must be finite, and within each parameter's range.")
        return off_the_boundary(coordinates, coordinates.from_user(params))


def off_the_boundary(coordinates: Coordinates, x: Array, least: float = 0.02) -> Array:
    """A zero variance is always a stationary point, so no run starts on one."""
    for variance in coordinates.variances.values():
        diagonal = variance.places.diagonal()
        x[diagonal] = np.where(np.abs(x[diagonal]) < least, least, x[diagonal])
    return x
