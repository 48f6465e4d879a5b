"""The fast ways to refit a resample. The design, the coordinates and the fit's own mode all carry over.

Units with rows of their own are taken once each, with the times that they were drawn as a weight. Pooled units
change only the counts and the weights of the rows.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from selformula.arrays import Array
from selformula.assembly.estimator import Estimator
from selformula.catch.tally import Tally
from selformula.laplace.descent import descend, last_step
from selformula.laplace.objective import Infeasible
from selformula.laplace.problem import Problem
from selformula.laplace.restricted import objective_of
from selformula.likelihoods.derivatives import Weighted
from selformula.resampling.refitting import Refit, Refitter
from selformula.tables.labels import first_of_each

# A refit stops when Newton's method promises less than this, a tenth of a standard error away, and then takes that
# last step unchecked. A precise one goes on to a thousandth.
_GAIN_TOLERANCE, _PRECISE_TOLERANCE = 5e-3, 5e-7


class Reweighter:
    def __init__(self, refitter: Refitter, estimator: Estimator, has_copies: bool) -> None:
        self.refitter, self.estimator, self.has_copies = refitter, estimator, has_copies
        self.start = estimator.start_from(refitter.structure, refitter.estimate, None)
        mode = estimator.objective.at(self.start).mode
        self.effects = mode.grouped, mode.border

    @classmethod
    def of(cls, refitter: Refitter, may_repeat: bool = True) -> "Reweighter | None":
        """None where a unit drawn twice needs coefficients of its own outside the engine's blocks."""
        structure = refitter.structure
        plan = structure.plan
        if (
            structure.experiment.likelihood_of(np.arange(1)) is None
            or (refitter.has_effects and not structure.experiment.fished.all())
            or refitter.labels != refitter.estimate.labels
        ):
            return None
        estimator = Estimator(structure, plan.options.bounds)
        groups = [(own, own.random.block.grouping) for own in estimator.positions]
        renewed = [own for own, grouping in groups if may_repeat and grouping and grouping.name in refitter.renewed]
        if not all(position.in_block for position in renewed):
            return None
        try:
            return cls(refitter, estimator, bool(renewed))
        except Infeasible:
            return None

    def refit(self, times: Array) -> Refit | None:
        """With each row this many times. None if that needs the general way: it lacks a level, or the fit fails."""
        structure, whole = self.refitter.structure, self.estimator.problem
        rows = np.flatnonzero(times)
        if not self.keeps_rank(np.unique(whole.pattern[rows])):
            return None
        likelihood = structure.experiment.likelihood_of(rows)
        assert likelihood is not None
        problem = replace(
            whole,
            likelihood=Weighted(likelihood, times[rows]),
            predictors=[replace(predictor, offset=predictor.offset[rows]) for predictor in whole.predictors],
            pattern=whole.pattern[rows],
            group=whole.group[rows],
        )
        (grouped, border), groups = self.effects, None
        if self.has_copies:
            groups, problem.group = np.unique(problem.group, return_inverse=True)
            problem.n_groups, problem.copies = len(groups), times[rows][first_of_each(problem.group)]
            grouped = grouped[groups] * np.sqrt(problem.copies)[:, None, None]
        return self._descend(problem, (grouped, border), rows, groups)

    def recount(self, tally: Tally) -> Refit | None:
        """With other tows pooled in the same rows."""
        own, whole = self.refitter.structure.experiment, self.estimator.problem
        other = own.recounted(tally)
        if other is None or not self.keeps_rank(np.unique(whole.pattern[other.counts.any(axis=1)])):
            return None
        first, *rest = whole.predictors
        if other.offset is not None:
            first = replace(first, offset=first.offset + (other.offset - own.offset))
        return self._descend(replace(whole, likelihood=other.likelihood, predictors=[first, *rest]), self.effects)

    def _descend(
        self, problem: Problem, effects: tuple[Array, Array], rows: Array | None = None, groups: Array | None = None
    ) -> Refit | None:
        """`rows` and `groups` are those of the fit that the problem holds, if it is not all."""
        objective = objective_of(problem)
        tolerance = _PRECISE_TOLERANCE if self.refitter.precise else _GAIN_TOLERANCE
        try:
            # A rough refit ends where its path leads, and old checkpoints are known by their plain steps.
            start = objective.at(self.start, effects, 10.0)
            run = descend(objective, start, confirm=False, tolerance=tolerance, bold=False)
        except Infeasible:
            return None
        if run.failure:
            return None
        x, value = last_step(objective, run)
        (grouped, border), reader = objective.predicted_effects(x, run.point), self.refitter.reader
        if reader is not None and problem.copies is not None:
            drawn, grouped = grouped / np.sqrt(problem.copies)[:, None, None], np.zeros_like(self.effects[0])
            grouped[groups] = drawn
        means = self.estimator.means(x, (grouped, border), with_groups=reader is not None)
        refit = Refit(-value, self.estimator.coordinates.to_user(x), {key: means[key][0] for key in self.refitter.keys})
        if reader is not None:
            structure = self.refitter.structure
            refit.hauls = reader.read(structure, means, np.arange(len(structure.tally)), rows)
        return refit

    def keeps_rank(self, patterns: Array) -> bool:
        """Whether these patterns determine all fixed coefficients. They cannot tell unless all gears fished."""
        if not self.refitter.structure.experiment.fished.all():
            return False
        problem = self.estimator.problem
        products = np.zeros((problem.n_fixed, problem.n_fixed))
        for predictor in problem.predictors:
            is_fixed = predictor.shared_index >= problem.border.size
            columns, places = (
                predictor.shared[is_fixed][:, patterns],
                predictor.shared_index[is_fixed] - problem.border.size,
            )
            products[np.ix_(places, places)] += columns @ columns.T
        sizes = np.sqrt(products.diagonal())
        return bool(sizes.all() and np.linalg.eigvalsh(products / np.outer(sizes, sizes)).min(initial=1.0) > 1e-9)


def refit_sample(
    refitter: Refitter,
    reweighter: Reweighter | None,
    times: Array | None,
    sample: Callable[[], tuple[Tally, Array]],
    whole: bool = False,
) -> Refit:
    """By the fastest way that works. `times` is how often each row is in the sample, if that is all that changes."""
    refit = None
    if reweighter is not None and times is not None:
        refit = reweighter.refit(times)
    elif reweighter is not None and np.array_equal(sample()[1], np.arange(len(refitter.structure.tally))):
        refit = None if refitter.renewed else reweighter.recount(sample()[0])
    return refit or refitter.refit(*sample(), whole)
