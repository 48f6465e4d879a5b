"""A fit as a plain record, and the making of one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from selformula.arrays import Array
from selformula.assembly.data_checks import suspect_data
from selformula.assembly.estimate import Estimate
from selformula.assembly.estimator import Estimator, one_blas_thread
from selformula.assembly.footprint import memory_in_words
from selformula.assembly.optimum import estimate_at
from selformula.assembly.runaway import bounds_advice
from selformula.assembly.structure import Structure
from selformula.catch.tally import Tally
from selformula.errors import DataError
from selformula.experiments.catalogue import experiment_of
from selformula.experiments.experiment import Experiment
from selformula.experiments.plan import Plan
from selformula.laplace.descent import last_step
from selformula.laplace.objective import Point
from selformula.notes import Note

Derived = TypeVar("Derived")
NO_RANKING = "Fit the larger model, and test its terms with wald_test_terms()."


@dataclass(eq=False)
class Fitted:
    """All the work that follows a fit starts from this."""

    structure: Structure
    estimate: Estimate
    # The engine's last point, from which the likelihood is quick to find again. It is not kept.
    optimum: Point | None = None
    # Stands for this fit in its predictions, so that two of them are known to covary.
    token: object = field(default_factory=object, init=False)
    _derived: dict[Callable[[Fitted], Any], Any] = field(default_factory=dict, init=False)

    @property
    def experiment(self) -> Experiment:
        return self.structure.experiment

    @property
    def plan(self) -> Plan:
        return self.structure.plan

    @property
    def tally(self) -> Tally:
        return self.structure.tally

    @cached_property
    def eta(self) -> Array:
        """The predictors on the rows of the model, with the hauls' own effects."""
        return self.structure.eta(self.estimate.means)

    @cached_property
    def suspect_data(self) -> list[Note]:
        return suspect_data(self.structure)

    @property
    def llf(self) -> float:
        self.plan.catch.require_counts("llf, like AIC and BIC,", NO_RANKING)
        return float(self.estimate.llf)

    @property
    def aic(self) -> float:
        self.plan.catch.require_counts("AIC", NO_RANKING)
        return -2 * self.llf + 2 * self.estimate.k_params

    @property
    def aicc(self) -> float:
        k = self.estimate.k_params
        spare = self.experiment.n_fish - k - 1
        return self.aic + (2 * k * (k + 1) / spare if spare > 0 else np.inf)

    @property
    def bic(self) -> float:
        return -2 * self.llf + self.estimate.k_params * float(np.log(self.experiment.n_fish))

    def some_retentions(self) -> Array:
        """A few fitted retentions, by which a user's own curve is known again."""
        table = np.where(self.tally.weights > 0, self.experiment.retention(self.eta), 0.0)
        return table[:: 1 + len(table) // 50]

    def once(self, derive: Callable[[Fitted], Derived]) -> Derived:
        """What a costly function gives for this fit, worked out the first time only."""
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        return self._derived[derive]

    def with_estimate(self, **changes: Any) -> Fitted:
        return Fitted(self.structure, replace(self.estimate, **changes), self.optimum)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"optimum": None}


@memory_in_words()
def maximise(estimator: Estimator, **overrides: Any) -> Fitted:
    """`overrides` take the place of the plan's `start_params` and `search`."""
    structure = estimator.structure
    options = replace(structure.plan.options, **overrides)
    try:
        structure.experiment.check_overlap()
    except DataError as error:
        raise DataError(f"{error}{bounds_advice(estimator)}") from None
    with one_blas_thread():
        run = estimator.search(options.start_params, options.search)
        if structure.plan.catch.is_weighed and not run.failure:
            # Users check it against the ratio of their totals, which one more Newton step gives to the last digits.
            run = estimator.refit(last_step(estimator.objective, run)[0], confirm=True)
        return Fitted(structure, estimate_at(estimator, run), run.point)


@one_blas_thread()
def fit_experiment(experiment: Experiment, **overrides: Any) -> Fitted:
    return maximise(Estimator(Structure(experiment), experiment.plan.options.bounds), **overrides)


def fit_plan(plan: Plan, **overrides: Any) -> Fitted:
    return fit_experiment(experiment_of(plan), **overrides)
