"""One run of the outer search: a trust region around Newton's method, within bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.laplace.covariances import CovarianceMap, CovarianceModel
from selformula.laplace.curvature import (
    average_information,
    covariance_model,
    observed_information,
    plain_information,
    suits_bold_steps,
)
from selformula.laplace.objective import EXACT, Infeasible, Objective, Point
from selformula.laplace.problem import Problem

# Converged means that Newton's method promises less than this gain in log-likelihood...
GAIN_TOLERANCE = 1e-7
# ...and that no direction bends the wrong way by more than this, in standardised parameters.
BEND_TOLERANCE = 1e-3
# Below this smallest eigenvalue of the inner Hessian, the Laplace value climbs without limit.
FALSE_OPTIMUM = 0.2
MAX_STEPS = 300
# The longest step that is taken unchecked.
_LAST_STEP = 0.1
# A run is crawling if its steps are this short after so many of them.
_CRAWL, _PATIENT_STEPS = 1e-3, 25
# With less than this left to gain, a run is close to its end.
_CLOSE = 1.0
# The most that a step may gain and still measure the curvature: in x, and in the covariances' entries.
_SHORT, _SHORT_IN_COVARIANCES = 1.0, 0.3
_ABANDONED = "it was abandoned"


@dataclass(eq=False)
class Run:
    point: Point
    information: Array
    steps: int
    # Why the run stopped short; empty if it converged.
    failure: str
    # Whether variances had to be held at zero to keep the search from where the approximation breaks down.
    restrained: bool = False
    # The model behind `information`, unless that is observed.
    model: CovarianceModel | None = None

    @property
    def abandoned(self) -> bool:
        return self.failure == _ABANDONED


def free_parameters(objective: Objective, point: Point) -> Array:
    """Those that are neither held nor pressed against a bound."""
    lower, upper = objective.problem.lower, objective.problem.upper
    pressed = ((point.x <= lower) & (point.gradient >= 0)) | ((point.x >= upper) & (point.gradient <= 0))
    return ~pressed


class _Quadratic:
    """The quadratic model of the objective in the free parameters, in its eigenvectors."""

    def __init__(self, information: Array, gradient: Array, free: Array) -> None:
        self.free = free
        self.values, self.vectors = np.linalg.eigh(information if free.all() else information[np.ix_(free, free)])
        self.slopes = self.vectors.T @ gradient[free]
        self.floor = max(1e-7, 1e-14 * self.values.max(initial=0.0))
        self.gain = float(np.sum(self.slopes**2 / np.maximum(np.abs(self.values), 1e-4)) / 2)
        self.bends_down = bool((self.values < -BEND_TOLERANCE).any())

    def step(self, radius: float) -> Array:
        # Far from the optimum, a negative curvature says more by its size than by its sign.
        values = np.maximum(np.abs(self.values), self.floor)
        shift = 0.0
        for _ in range(30):
            along = -self.slopes / (values + shift)
            length = np.linalg.norm(along)
            if length <= 1.05 * radius:
                break
            shift += (length / radius - 1) * length**2 / np.sum(along**2 / (values + shift))
        if self.bends_down and self.gain < 0.05:
            # Beside a saddle, such as a variance at zero, the gradient is too small to lead away.
            reach = min(radius, 1 / np.sqrt(-self.values[0]))
            along[0] = np.copysign(max(abs(along[0]), reach), along[0])
        step = np.zeros(len(self.free))
        step[self.free] = self.vectors @ along
        return step


class _Curvature:
    """What a run knows of the Hessian: the average information, and a correction.

    The correction is learnt in the covariances' entries, where it varies least. Once the observed information has
    been needed, the run goes on from that, in x. So does any run that bold steps do not suit.
    """

    def __init__(self, problem: Problem, point: Point, earlier: Run | None, bold: bool) -> None:
        self.problem, self.point = problem, point
        self.average = average_information if bold else plain_information
        self.model: CovarianceModel | None = None
        # The average information in x, where there is no model. It is not worked out until a step needs it.
        self.approximate: Array | None = None
        if earlier is not None:
            self.information, self.model = earlier.information, earlier.model
        elif bold and suits_bold_steps(problem):
            self.model = covariance_model(problem, CovarianceMap(problem), point)
            self.information = self.model.information()
        else:
            self.information = self.average(problem, point)

    def observe(self, objective: Objective, point: Point) -> None:
        self.information = observed_information(objective, point, self.information)
        self.point, self.model, self.approximate = point, None, None

    def move(self, trial: Point, gained: float) -> None:
        problem, point, self.point = self.problem, self.point, trial
        if (old := self.model) is not None:
            self.model = new = covariance_model(problem, old.mapping, trial)
            if gained <= _SHORT_IN_COVARIANCES:
                # The slope has changed by the curvature halfway, not by that at the end.
                step = new.entries - old.entries
                change = new.slope - old.slope - (old.average - new.average) @ step / 2
                new.learnt = _secant(new.average, old.learnt, step, change)
            self.information = new.information()
        elif problem.has_integral and gained <= _SHORT:
            before = self.average(problem, point) if self.approximate is None else self.approximate
            self.approximate = self.average(problem, trial)
            step, change = trial.x - point.x, trial.gradient - point.gradient
            self.information = self.approximate + _secant(self.approximate, self.information - before, step, change)
        else:
            self.information = self.approximate = self.average(problem, trial)


def descend(
    objective: Objective,
    start: Array | Point | Run,
    near: Point | None = None,
    *,
    confirm: bool = True,
    tolerance: float = GAIN_TOLERANCE,
    abandon: Callable[[Point, float], bool] | None = None,
    max_steps: int = MAX_STEPS,
    bold: bool = True,
) -> Run:
    """Minimise from `start`, or go on with an earlier run.

    With `confirm`, convergence is judged on the observed information, which the run then returns.
    `abandon` sees each point with the gain that is still expected, and can end the run.
    `bold` allows steps in the covariances' entries, which are fewer but can pass over a shallow optimum.
    """
    problem = objective.problem
    if isinstance(start, Run):
        point = start.point
    elif isinstance(start, Point):
        point = start
    else:
        point = objective.at(np.clip(start, problem.lower, problem.upper), near, objective.rough)
    curvature = _Curvature(problem, point, start if isinstance(start, Run) else None, bold)
    observed = not problem.has_integral
    radius, walls = 0.4 if problem.has_random_effects else 1.0, 0
    steps = start.steps if isinstance(start, Run) else 0
    crawling = False
    while True:
        information = curvature.information
        if not np.isfinite(information).all():
            return Run(point, np.zeros_like(information), steps, "its curvature is not finite")
        model = _Quadratic(information, point.gradient, free_parameters(objective, point))
        stuck = radius < 1e-7
        # Rounding can hide the last of the gain from the test of a step.
        arrived = (model.gain < tolerance and not model.bends_down) or (stuck and model.gain < 1e3 * tolerance)
        if arrived and (observed or not confirm):
            return Run(point, information, steps, _false_optimum(point), False, curvature.model)
        # Beside a singular covariance the approximate curvature can be far off. Only the real one ends the crawl.
        crawling = crawling or (steps > _PATIENT_STEPS and radius < _CRAWL)
        if (arrived or crawling) and not observed:
            try:
                if point.decrement > EXACT:
                    point = objective.at(point.x, point)
                curvature.observe(objective, point)
            except Infeasible:
                return Run(point, information, steps, "the likelihood is not finite beside the estimate")
            observed = True
            continue
        if failure := _reason_to_stop(stuck, walls, steps >= max_steps):
            return Run(point, information, steps, failure)
        if abandon is not None and abandon(point, max(model.gain, 0.02 * model.bends_down)):
            return Run(point, information, steps, _ABANDONED)

        steps += 1
        target, promised = _next_point(objective, point, information, model, curvature.model, radius)
        length = float(np.linalg.norm(target - point.x))
        try:
            trial = objective.at(target, point, tolerance=min(objective.rough, max(1e-3 * model.gain, EXACT)))
        except Infeasible:
            radius = min(radius, length) / 4
            continue
        if _false_optimum(trial) and not _false_optimum(point):
            radius, walls = length / 4, walls + 1
            continue
        gained = point.value - trial.value
        if gained < -1e-12 * abs(point.value) - 1e-2 * (point.decrement + trial.decrement):
            radius = min(radius, length) / 4
            if point.decrement > EXACT and radius < 1e-2:
                try:
                    point = objective.at(point.x, point)
                except Infeasible:
                    return Run(point, information, steps, "the random effects have no clear mode at the estimate")
            continue
        if gained < 0.25 * promised:
            radius = length / 2
        elif gained > 0.6 * promised:
            radius = min(max(radius, 2.5 * length), 30.0)
        curvature.move(trial, gained)
        point, observed = trial, not problem.has_integral


def gain_without(objective: Objective, point: Point, place: int) -> float:
    """What Newton's method promises from a point, with one parameter held."""
    free = free_parameters(objective, point) & (np.arange(len(point.x)) != place)
    information = average_information(objective.problem, point)
    return _Quadratic(information, point.gradient, free).gain if np.isfinite(information).all() else np.inf


def last_step(objective: Objective, run: Run) -> tuple[Array, float]:
    """Where Newton's method leads from the end of a run, and the value that it expects there."""
    point = run.point
    model = _Quadratic(run.information, point.gradient, free_parameters(objective, point))
    target, promised = _next_point(objective, point, run.information, model, run.model, _LAST_STEP)
    return target, point.value - promised


def _false_optimum(point: Point) -> str:
    if point.mode.hessian.smallest_eigenvalue() < FALSE_OPTIMUM:
        return "the Laplace approximation breaks down near the estimate"
    return ""


def _reason_to_stop(stuck: bool, walls: int, out_of_steps: bool) -> str:
    if walls > 6:
        return "the search kept running to where the Laplace approximation breaks down"
    if stuck:
        return "no step improves the likelihood, though its slope is not zero"
    return "the likelihood was still rising at the last step allowed" if out_of_steps else ""


def _next_point(
    objective: Objective,
    point: Point,
    information: Array,
    model: _Quadratic,
    in_covariances: CovarianceModel | None,
    radius: float,
) -> tuple[Array, float]:
    """The next point to try, and the gain that is expected there."""
    problem = objective.problem
    best = None if in_covariances is None else in_covariances.minimum(model.free, model.gain < _CLOSE)
    if in_covariances is not None and best is not None:
        promised, is_within = in_covariances.promise(best), ((problem.lower <= best) & (best <= problem.upper)).all()
        # Where it promises far less than Newton's method in x, it has stalled beside a boundary.
        is_useful = promised > model.gain / 10 + 1e-4 * model.bends_down
        if is_useful and is_within and np.linalg.norm(best - point.x) <= 1.05 * radius:
            return best, promised
    target = _step_within_bounds(objective, point, information, model, radius)
    step = target - point.x
    return target, -float(point.gradient @ step + step @ information @ step / 2)


def _step_within_bounds(
    objective: Objective, point: Point, information: Array, model: _Quadratic, radius: float
) -> Array:
    lower, upper = objective.problem.lower, objective.problem.upper
    while True:
        step = model.step(radius)
        blocked = ((point.x <= lower) & (step < 0)) | ((point.x >= upper) & (step > 0))
        if not blocked.any():
            break
        model = _Quadratic(information, point.gradient, model.free & ~blocked)
    room = np.where(step > 0, upper, lower) - point.x
    over = np.abs(step) > np.abs(room)
    if not over.any():
        return np.clip(point.x + step, lower, upper)
    # The step ends a hair past the first bound that it meets, which the clip then lands on exactly.
    return np.clip(point.x + step * (room[over] / step[over]).min() * (1 + 1e-9), lower, upper)


def _secant(approximate: Array, correction: Array | float, step: Array, change: Array) -> Array:
    """Learn what the approximate Hessian misses (BFGS)."""
    moved = (approximate + correction) @ step
    if step @ change <= 0 or step @ moved <= 0:
        return np.zeros_like(approximate)
    return correction + np.outer(change, change) / (step @ change) - np.outer(moved, moved) / (step @ moved)
