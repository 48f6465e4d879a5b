"""How far the fit moves when each haul is left out."""

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.assembly.fitted import Fitted
from selformula.assembly.optimum import standard_errors
from selformula.assembly.structure import Structure
from selformula.catch.pooling import by_record
from selformula.errors import DataError
from selformula.inference.parameters import is_variance
from selformula.inference.points import Points
from selformula.inference.quantities import Quantities
from selformula.resampling.jackknife import Deletions, leave_out_each
from selformula.resampling.units import top_units
from selformula.tables.labels import first_of_each, whole


def influence(fit: Fitted, n_jobs: int | None, progress: bool | None) -> pd.DataFrame:
    structure, estimate, tally, catch = fit.structure, fit.estimate, fit.tally, fit.plan.catch
    if catch.haul_name is None or tally.n_hauls < 3:
        raise DataError("leaving out a haul needs at least three hauls. Give the Catch haul=.")
    hauls = top_units(structure)
    deletions = leave_out_each(fit, hauls, n_jobs=n_jobs, progress=progress)

    records, unit = catch.records, hauls.of_tow[tally.entries.tow]
    labels = by_record(records, catch.columns[catch.haul_name].values)[tally.tow_record[tally.entries.tow]]
    caught = np.bincount(unit, tally.entries.count)
    frame = pd.DataFrame(
        {"catch": caught} if catch.is_weighed else {"fish": np.round(caught).astype(int)},
        pd.Index(whole(labels[first_of_each(unit)]), name=catch.haul_name),
    )
    places = [estimate.labels.index(label) for label in deletions.labels]
    changes = deletions.params - estimate.params[places]
    covariance = estimate.covariance[np.ix_(places, places)]
    # Standard deviations are far from normal, and would swamp the distance.
    used = (covariance.diagonal() > 0) & ~is_variance(deletions.labels)
    scaled = np.linalg.lstsq(covariance[np.ix_(used, used)], np.nan_to_num(changes[:, used]).T)[0].T
    frame["cooks_distance"] = (changes[:, used] * scaled).sum(axis=1) / max(used.sum(), 1)
    frame["curve_shift"] = _curve_shifts(structure, estimate, deletions)
    frame["failure"] = [deletions.failures.get(haul, "") for haul in range(len(hauls))]
    frame[deletions.labels] = changes
    return frame


def _curve_shifts(structure: Structure, estimate: Estimate, deletions: Deletions) -> Array | float:
    """The largest move of any gear's curve at the fitted rows, in standard errors."""
    plan, shifts = structure.plan, np.zeros(len(deletions.units))
    if plan.catch.haul in structure.experiment.covariates:
        return np.nan
    gears = [*structure.experiment.gears_with_retention, *structure.experiment.gears_with_ratios]
    for gear in [plan.catch.gears[j] for j in gears] or [None]:
        quantity = Quantities(Points(structure, None)).build("link", gear)
        value, loadings, _ = quantity.linearised(estimate)
        errors = standard_errors(loadings, estimate.flat_normals)
        usable = (errors > 1e-8) & ~np.isnan(value)
        moved = np.abs(quantity.replicates(deletions.means) - value)[:, usable] / errors[usable]
        shifts = np.maximum(shifts, moved.max(axis=1) if usable.any() else np.nan)
    return shifts
