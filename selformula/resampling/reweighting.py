"""The fast way to refit a resample of whole hauls: each is taken once, with the times that it was drawn as a weight.

The design, the coordinates and the fit's own mode and curvature all carry over.
"""

from dataclasses import replace

import numpy as np

from selformula.arrays import Array
from selformula.assembly.estimator import Estimator
from selformula.laplace.descent import descend, last_step
from selformula.laplace.objective import Infeasible, Objective
from selformula.likelihoods.derivatives import Weighted
from selformula.resampling.refitting import Refit, Refitter
from selformula.tables.labels import first_of_each, is_constant_within

# A refit stops when Newton's method promises less than this, a tenth of a standard error away, and then takes that
# last step unchecked.
_GAIN_TOLERANCE = 5e-3


class Reweighter:
    def __init__(self, refitter: Refitter, estimator: Estimator, groups_are_hauls: bool) -> None:
        self.refitter, self.estimator, self.groups_are_hauls = refitter, estimator, groups_are_hauls
        self.start = estimator.start_from(refitter.structure, refitter.estimate, None)
        mode = estimator.objective.at(self.start).mode
        self.effects = mode.grouped, mode.border

    @classmethod
    def of(cls, refitter: Refitter) -> "Reweighter | None":
        """None where a haul drawn twice needs coefficients of its own outside the engine's blocks."""
        structure = refitter.structure
        plan = structure.plan
        if (
            structure.experiment.likelihood_of(np.arange(1)) is None
            or not structure.experiment.fished.all()
            or refitter.labels != refitter.estimate.labels
        ):
            return None
        estimator = Estimator(structure, plan.options.bounds)
        by_haul = {
            term.group_name for part in plan.parts for term in part.terms.random if refitter.has_haul(term.group)
        }
        positions = [
            position
            for position in estimator.positions
            if getattr(position.random.block.grouping, "name", "") in by_haul
        ]
        if not all(position.in_block for position in positions):
            return None
        assert not positions or is_constant_within(structure.tally.haul, estimator.problem.group)
        try:
            return cls(refitter, estimator, bool(positions))
        except Infeasible:
            return None

    def refit(self, hauls: Array) -> Refit | None:
        """None if this resample needs the general way: it lacks a level, or the fit from here fails."""
        structure, whole = self.refitter.structure, self.estimator.problem
        times = np.bincount(hauls, minlength=structure.tally.haul.max() + 1)[structure.tally.haul].astype(float)
        rows = np.flatnonzero(times)
        if not self._keeps_rank(np.unique(whole.pattern[rows])):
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
        grouped, border = self.effects
        if self.groups_are_hauls:
            groups, problem.group = np.unique(problem.group, return_inverse=True)
            problem.n_groups, problem.copies = len(groups), times[rows][first_of_each(problem.group)]
            grouped = grouped[groups] * np.sqrt(problem.copies)[:, None, None]
        objective = Objective(problem)
        try:
            run = descend(
                objective, objective.at(self.start, (grouped, border), 10.0), confirm=False, tolerance=_GAIN_TOLERANCE
            )
        except Infeasible:
            return None
        if run.failure:
            return None
        x, value = last_step(objective, run)
        means = self.estimator.means(x, objective.predicted_effects(x, run.point), with_groups=False)
        return Refit(-value, self.estimator.coordinates.to_user(x), {key: means[key][0] for key in self.refitter.keys})

    def _keeps_rank(self, patterns: Array) -> bool:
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
