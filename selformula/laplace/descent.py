"""One run of the outer search: a trust region around Newton's method, within bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.laplace.curvature import average_information, observed_information
from selformula.laplace.objective import EXACT, Infeasible, Objective, Point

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
        self.values, self.vectors = np.linalg.eigh(information[np.ix_(free, free)])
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


def descend(
    objective: Objective,
    start: Array | Point | Run,
    near: Point | None = None,
    *,
    confirm: bool = True,
    tolerance: float = GAIN_TOLERANCE,
    abandon: Callable[[Point, float], bool] | None = None,
    max_steps: int = MAX_STEPS,
) -> Run:
    """Minimise from `start`, or go on with an earlier run.

    With `confirm`, convergence is judged on the observed information, which the run then returns.
    `abandon` sees each point with the gain that is still expected, and can end the run.
    """
    problem = objective.problem
    if isinstance(start, Run):
        point = start.point
    elif isinstance(start, Point):
        point = start
    else:
        point = objective.at(np.clip(start, problem.lower, problem.upper), near, objective.rough)
    approximate = average_information(problem, point)
    correction = start.information - approximate if isinstance(start, Run) else np.zeros_like(approximate)
    observed = not problem.has_integral
    radius, walls = 0.4 if problem.has_random_effects else 1.0, 0
    steps = start.steps if isinstance(start, Run) else 0
    crawling = False
    while True:
        information = approximate + correction
        if not np.isfinite(information).all():
            return Run(point, np.zeros_like(information), steps, "its curvature is not finite")
        model = _Quadratic(information, point.gradient, free_parameters(objective, point))
        stuck = radius < 1e-7
        # Rounding can hide the last of the gain from the test of a step.
        arrived = (model.gain < tolerance and not model.bends_down) or (stuck and model.gain < 1e3 * tolerance)
        if arrived and (observed or not confirm):
            return Run(point, information, steps, _false_optimum(point))
        # Beside a singular covariance the approximate curvature can be far off. Only the real one ends the crawl.
        crawling = crawling or (steps > _PATIENT_STEPS and radius < _CRAWL)
        if (arrived or crawling) and not observed:
            try:
                if point.decrement > EXACT:
                    point = objective.at(point.x, point)
                correction = observed_information(objective, point, approximate) - approximate
            except Infeasible:
                return Run(point, information, steps, "the likelihood is not finite beside the estimate")
            observed = True
            continue
        if failure := _reason_to_stop(stuck, walls, steps >= max_steps):
            return Run(point, information, steps, failure)
        if abandon is not None and abandon(point, max(model.gain, 0.02 * model.bends_down)):
            return Run(point, information, steps, _ABANDONED)

        steps += 1
        target = _step_within_bounds(objective, point, information, model, radius)
        step = target - point.x
        promised = -(point.gradient @ step + step @ information @ step / 2)
        length = float(np.linalg.norm(step))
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
        approximate = average_information(problem, trial)
        if problem.has_integral:
            observed = False
            correction = _secant(approximate, correction, step, trial.gradient - point.gradient, gained)
        point = trial


def gain_without(objective: Objective, point: Point, place: int) -> float:
    """What Newton's method promises from a point, with one parameter held."""
    free = free_parameters(objective, point) & (np.arange(len(point.x)) != place)
    information = average_information(objective.problem, point)
    return _Quadratic(information, point.gradient, free).gain if np.isfinite(information).all() else np.inf


def last_step(objective: Objective, run: Run) -> tuple[Array, float]:
    """Where Newton's method leads from the end of a run, and the value that it expects there."""
    point = run.point
    model = _Quadratic(run.information, point.gradient, free_parameters(objective, point))
    target = _step_within_bounds(objective, point, run.information, model, _LAST_STEP)
    step = target - point.x
    return target, float(point.value + point.gradient @ step + step @ run.information @ step / 2)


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


def _step_within_bounds(
    objective: Objective, point: Point, information: Array, model: _Quadratic, radius: float
) -> Array:
    """The next point to try."""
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


def _secant(approximate: Array, correction: Array, step: Array, change: Array, gained: float) -> Array:
    """Learn what the approximate Hessian misses, once steps are short enough to measure it (BFGS)."""
    if gained > 1.0:
        return np.zeros_like(correction)
    moved = (approximate + correction) @ step
    if step @ change <= 0 or step @ moved <= 0:
        return np.zeros_like(correction)
    return correction + np.outer(change, change) / (step @ change) - np.outer(moved, moved) / (step @ moved)
