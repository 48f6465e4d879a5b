"""Looks for the best of several optima, and chooses among converged runs only."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from selformula.arrays import Array
from selformula.laplace.descent import Run, descend, gain_without
from selformula.laplace.objective import Infeasible, Objective, Point

# A standardised SD below this is at zero, as far as the choice of the next start goes.
NEAR_ZERO = 0.01
_ROUGH_TOLERANCE = 1e-4
# An optimum has to be better by this much to count as another.
_BETTER = 1e-3


class Search:
    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.runs: list[Run] = []

    @property
    def best(self) -> Run:
        best = self.runs[0]
        for run in self.runs[1:]:
            if (bool(run.failure), run.point.value + _BETTER) < (bool(best.failure), best.point.value):
                best = run
        return best

    def run_from(self, start: Array | Point, patience: float = np.inf, bold: bool = True) -> None:
        """One more run. It is given up once it lags the best by `patience` beyond the gain that it expects."""
        best = self.best if self.runs else None
        near = best.point if best else None

        def is_pointless(point: Point, gain: float) -> bool:
            if best is None or best.failure or point.value < best.point.value:
                return False
            lag = point.value - best.point.value
            is_settling = gain < 0.02 and lag > 25 * gain
            return lag > patience + 4 * gain or is_settling or self._is_known(point)

        try:
            run = descend(
                self.objective, start, near, confirm=False, abandon=is_pointless, tolerance=_ROUGH_TOLERANCE, bold=bold
            )
        except Infeasible:
            return
        if not run.abandoned:
            self.runs.append(run)

    def _is_known(self, point: Point) -> bool:
        """Whether a run has come into the bowl of an optimum that is already found."""
        problem = self.objective.problem
        x = problem.with_positive_diagonal(point.x)
        uphill = point.gradient * np.where(x * point.x < 0, -1, 1)
        for run in self.runs:
            known = problem.with_positive_diagonal(run.point.x)
            gap = (x - known) * np.where(known * run.point.x < 0, -1, 1)
            rise = point.value - run.point.value
            is_close = 0 <= rise < 0.3 and gap @ run.information @ gap < 1 and gap @ gap < 1
            # In a bowl, the rise is about half the slope times the distance. On its rim the slope has levelled off.
            if not run.failure and is_close and uphill @ (x - known) >= rise:
                return True
        return False

    def other_sides(self, variances: Sequence[int]) -> Iterator[Point]:
        """A smooth's variance can have a maximum at zero and another inside: start from the one not found."""
        problem = self.objective.problem
        for place in variances:
            start = self.best.point.x.copy()
            start[place] = 0.3 if abs(start[place]) < NEAR_ZERO else NEAR_ZERO / 10
            try:
                point = self.objective.at(
                    np.clip(start, problem.lower, problem.upper), self.best.point, self.objective.rough
                )
            except Infeasible:
                continue
            # A run from zero would only climb back if zero is far behind, with all else at its best.
            lag = point.value - self.best.point.value
            is_near = lag < 10 or (lag < 200 and lag < 10 + 2 * gain_without(self.objective, point, place))
            if is_near or start[place] > NEAR_ZERO or self.best.failure:
                yield point

    def finish(self, confirm: bool) -> Run:
        """Take the best run to full accuracy. If it fails there, the next best is tried."""
        finished: list[Run] = []
        while self.runs:
            run = self.best
            self.runs.remove(run)
            if run.failure and finished:
                break
            polished = run if run.failure else descend(self.objective, run, confirm=confirm)
            if not polished.failure:
                return polished
            finished.append(polished)
        return finished[0]


def maximise(
    objective: Objective,
    starts: Sequence[Array | Point],
    variances: Sequence[int] = (),
    variations: Callable[[Search], None] | None = None,
    confirm: bool = True,
    treacherous: Sequence[int] = (),
) -> Run:
    """Run from each start, then the caller's own `variations`, then from the other side of each of the `variances`.

    The `treacherous` variances can lead to false optima. If the first run fails, they are also tried held at zero.
    """
    search = Search(objective)
    for start in starts:
        search.run_from(start)
    if not search.runs:
        raise Infeasible
    went_astray = bool(search.runs[0].failure)
    if variations is not None:
        variations(search)
    for point in search.other_sides(variances):
        search.run_from(point, patience=3.0, bold=False)
    run = search.finish(confirm)
    if not (went_astray and len(treacherous)):
        return run
    pinned, held = copy(objective), np.isin(np.arange(objective.problem.n_outer), treacherous)
    lower, upper = (np.where(held, 0.0, limits) for limits in (objective.problem.lower, objective.problem.upper))
    pinned.problem = replace(objective.problem, lower=lower, upper=upper)
    starts = [start.x if isinstance(start, Point) else start for start in starts]
    plain = maximise(pinned, starts, [place for place in variances if not held[place]], variations, confirm)
    is_better = not plain.failure and (run.failure or plain.point.value + _BETTER < run.point.value)
    return replace(plain, restrained=True) if is_better else run
