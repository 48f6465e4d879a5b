"""How far the fit moves when each haul is left out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.assembly.optimum import standard_errors
from selformula.assembly.structure import Structure
from selformula.errors import DataError
from selformula.inference.points import Points
from selformula.inference.quantities import Quantities
from selformula.resampling.parallel import Outcome, run_tasks
from selformula.resampling.refitting import Refitter
from selformula.resampling.resampler import Resampler
from selformula.tables.labels import first_of_each


@dataclass
class _WithoutHaul:
    resampler: Resampler
    refitter: Refitter

    def __call__(self, number: int) -> Outcome:
        try:
            refit = self.refitter.refit(*self.resampler.of_hauls(np.delete(self.resampler.hauls, number), None, True))
        except ValueError as error:
            return {"failure": str(error)}
        return {"params": refit.params, "means": refit.means}


def influence(structure: Structure, estimate: Estimate, n_jobs: int | None, progress: bool | None) -> pd.DataFrame:
    plan, tally = structure.plan, structure.tally
    if plan.catch.haul is None or tally.n_hauls < 3:
        raise DataError("leaving out a haul needs at least three hauls. Give the Catch haul=.")
    refitter = Refitter(structure, estimate, new_hauls=True)
    outcomes = run_tasks(_WithoutHaul(Resampler(structure, ()), refitter), tally.n_hauls, n_jobs, progress, "Hauls")
    first = first_of_each(tally.haul)
    frame = pd.DataFrame(
        {"fish": np.bincount(tally.haul, tally.counts.sum(axis=1))[tally.haul[first]].astype(int)},
        pd.Index(tally.variables[plan.catch.haul][first], name=plan.catch.haul),
    )
    places = [estimate.labels.index(label) for label in refitter.labels]
    blank = np.full(len(places), np.nan)
    changes = np.array([outcome.get("params", blank) for outcome in outcomes]) - estimate.params[places]
    covariance = estimate.covariance[np.ix_(places, places)]
    # Standard deviations are far from normal, and would swamp the distance.
    used = (covariance.diagonal() > 0) & np.array([":sd(" not in n and ":cor(" not in n for n in refitter.labels])
    scaled = np.linalg.lstsq(covariance[np.ix_(used, used)], np.nan_to_num(changes[:, used]).T)[0].T
    frame["cooks_distance"] = (changes[:, used] * scaled).sum(axis=1) / max(used.sum(), 1)
    frame["curve_shift"] = _curve_shifts(structure, estimate, outcomes)
    frame["failure"] = [outcome.get("failure", "") for outcome in outcomes]
    frame[refitter.labels] = changes
    return frame


def _curve_shifts(structure: Structure, estimate: Estimate, outcomes: list[Outcome]) -> Array | float:
    """The largest move of any gear's curve at the fitted rows, in standard errors."""
    plan, shifts = structure.plan, np.zeros(len(outcomes))
    if plan.catch.haul in structure.experiment.covariates:
        return np.nan
    for gear in [plan.catch.gears[j] for own in plan.curves for j in own.gears] or [None]:
        quantity = Quantities(Points(structure, None)).build("link", gear)
        value, loadings, _ = quantity.linearised(estimate)
        errors = standard_errors(loadings, estimate.n_flat)
        usable = errors > 1e-8
        for i, outcome in enumerate(outcomes):
            if "failure" in outcome or not usable.any():
                shifts[i] = np.nan
                continue
            moved = quantity.replicates({key: mean[None] for key, mean in outcome["means"].items()})[0]
            shifts[i] = max(shifts[i], np.abs((moved - value)[usable] / errors[usable]).max())
    return shifts
