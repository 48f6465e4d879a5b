"""Standard errors from leaving out each haul, tow or cluster. They need no model of how those vary."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import special

from selformula.arrays import Array, Groups, ranges
from selformula.assembly.estimate import Jackknife
from selformula.assembly.estimator import one_blas_thread
from selformula.assembly.fitted import Fitted
from selformula.catch.sampled import few_clusters, smallest_unit
from selformula.errors import DataError, FormulaError, listing, plural
from selformula.inference.intervals import Reference, reference_of
from selformula.inference.parameters import is_variance
from selformula.notes import Kind, Note
from selformula.resampling.batches import Batches
from selformula.resampling.effective_units import effective_df
from selformula.resampling.parallel import Outcome, run_tasks
from selformula.resampling.refitting import Refitter
from selformula.resampling.resampler import Recount, Resampler
from selformula.resampling.reweighting import Reweighter, refit_sample
from selformula.resampling.units import Units, by_tow, cluster_of, codes_within, groupings_of, top_units, tow_units
from selformula.tables.labels import combine

# If more than this share of the refits fail, the rest say too little of the spread.
_MOST_FAILURES = 0.1
# Standard errors this many times as large are worth a warning.
_MUCH_LARGER = 1.2
# With fewer values of a covariate, leaving out each says more of its leverage than of how they differ.
_MANY_VALUES = 8
# A change in log ρ, some 3,000-fold, that only a gear left with no catch brings about.
_RUNAWAY = 8.0
# Uneven strata that leave under this share of the degrees of freedom are worth a note.
_NOTABLY_FEWER = 0.5


@dataclass
class Deletions:
    """The refits, a row for each unit that is left out. A row is NaN if its refit failed."""

    units: Units
    labels: list[str]
    params: Array
    means: dict[str, Array]
    failures: dict[int, str]

    @property
    def df(self) -> int:
        return self.units.independent[1]

    def deviations(self, values: Array) -> Array:
        """From values of shape (units, k) to loadings whose squares sum to the variance. Failed refits add nothing."""
        stratum = self.units.stratum
        done = ~np.isin(np.arange(len(stratum)), list(self.failures))
        values = np.where(done[:, None], values, 0.0)
        sizes, n_done = np.bincount(stratum), np.maximum(np.bincount(stratum, done), 1)
        sums = np.zeros((len(sizes), values.shape[1]))
        np.add.at(sums, stratum, values)
        return (values - (sums / n_done[:, None])[stratum]) * (done * np.sqrt((sizes - 1) / n_done)[stratum])[:, None]


class _WithoutUnit:
    def __init__(self, fit: Fitted, units: Units, rough: bool) -> None:
        structure = fit.structure
        self.resampler = Resampler(structure, ("haul",), units, tow_units(structure, units))
        self.refitter = Refitter(structure, fit.estimate, units, precise=not rough)
        self.reweighter = Reweighter.of(self.refitter, may_repeat=False)
        self.batches = Batches(structure.experiment, [self.reweighter], self._recount, len(units))

    def _others(self, unit: int) -> Array:
        return np.delete(np.arange(len(self.resampler.top)), unit)

    def _recount(self, unit: int) -> Recount:
        return self.resampler.recount(self._others(unit), None)

    def __call__(self, unit: int) -> Outcome:
        resampler, others = self.resampler, self._others(unit)
        sample = cache(partial(resampler.sample, others, None))
        try:
            (refit,) = self.batches.refits(unit)
            refit = refit or refit_sample(self.refitter, self.reweighter, resampler.times(others), sample)
        except (DataError, FormulaError) as error:
            return {"failure": str(error).splitlines()[0]}
        return {"params": refit.params, "means": refit.means}


def sampled_units(fit: Fitted) -> Units:
    """The highest level with replicates."""
    top = top_units(fit.structure, cluster_of([fit.structure], None), used_by=[fit.structure])
    units = top if len(top) > 1 else tow_units(fit.structure, top)
    if not units.independent[1]:
        raise DataError("the jackknife leaves out each haul or tow, and needs several. Give the Catch haul= or tow=.")
    return units


def _grouped(units: Units, most: int) -> Units:
    """Units dealt in turn into about this many groups, within their strata."""
    strata = Groups(units.stratum)
    rank = np.empty(len(units), dtype=int)
    rank[strata.order] = ranges(np.zeros_like(strata.sizes), strata.sizes)
    group = combine(units.stratum, rank % np.maximum(strata.sizes * most // len(units), 2)[units.stratum])
    stratum = np.empty(group.max() + 1, dtype=int)
    stratum[group] = units.stratum
    return Units(units.name, np.where(units.of_tow >= 0, group[units.of_tow], -1), stratum)


def leave_out_each(
    fit: Fitted, units: Units, rough: bool = False, n_jobs: int | None = 1, progress: bool | None = False
) -> Deletions:
    with one_blas_thread():
        task = _WithoutUnit(fit, units, rough)
        what = f"Without each {units.name}"
        outcomes = run_tasks(task, len(units), n_jobs, progress, what, together=task.batches.together)
    labels, means = task.refitter.labels, fit.estimate.means
    return Deletions(
        units,
        labels,
        np.array([own.get("params", np.full(len(labels), np.nan)) for own in outcomes]),
        {
            key: np.array([own["means"][key] if "means" in own else means[key][0] * np.nan for own in outcomes])
            for key in task.refitter.keys
        },
        {unit: own["failure"] for unit, own in enumerate(outcomes) if "failure" in own},
    )


def leave_one_out(fit: Fitted, most: int | None = None, rough: bool = False) -> Deletions:
    """`most` and `rough` give up a little accuracy for speed: the units are grouped, and each refit stops early."""
    units = sampled_units(fit)
    return leave_out_each(fit, units if most is None or len(units) <= most else _grouped(units, most), rough)


def unit_labels(fit: Fitted, units: Units) -> list[str]:
    catch, used = fit.plan.catch, fit.tally.used_tows
    tow = np.empty(len(units), dtype=int)
    tow[units.of_tow[used]] = used
    names = {"haul": [catch.haul_name], "tow": [catch.tow]}.get(units.name, units.name.split(":"))
    found = [own for name in names if name in catch.columns and (own := by_tow(fit.structure, name))]
    return [":".join(labels[codes[own]] for codes, labels in found) for own in tow]


def with_covariance(fit: Fitted) -> Fitted:
    """The fit with the standard errors that its options ask for, or that its sampling needs."""
    plan, cov_type = fit.plan, fit.plan.options.cov_type
    if cov_type == "model":
        plan.catch.require_counts("cov_type='model'", "Leave it out, for the jackknife.")
    cluster = cluster_of([fit.structure], None) if plan.options.cluster is not None else ()
    if cov_type is None:
        is_modelled = {plan.names.get(name, name) for name in groupings_of(fit.structure)} >= set(cluster)
        is_asked = plan.options.cluster is not None and not (is_modelled and fit.estimate.n_groups)
        if not (fit.tally.hides_replicates or is_asked or plan.catch.is_weighed):
            return fit
    if cov_type == "model" or not fit.estimate.converged or not fit.estimate.labels:
        return fit
    try:
        units = sampled_units(fit)
    except DataError:
        if cov_type is None and not plan.catch.is_weighed:
            return fit
        raise
    has_clusters = bool(cluster_of([fit.structure], None))
    fit = _jackknifed(fit, leave_out_each(fit, units), has_clusters)
    if has_clusters or plan.options.cluster is not None or plan.catch.pooling is None:
        return fit
    found = [note for column in plan.catch.pooling.by for note in _as_clusters(fit, column, units)]
    return fit.with_estimate(notes=[*fit.estimate.notes, *found])


def _as_clusters(fit: Fitted, column: str, units: Units) -> list[Note]:
    """Said of a column that hauls are pooled by, if the formula has no coefficient for each of its levels.

    They may be a sample, as trips are, or all that there are, as day and night. Only the user knows which.
    """
    structure, is_used = fit.structure, column in fit.plan.names.values()
    if codes_within(structure, column, smallest_unit(fit.tally)[1]) is None:
        return []
    levels = top_units(structure, [column])
    if not 1 < len(levels) < len(units):
        return []
    if is_used and (len(levels) < _MANY_VALUES or fit.plan.catch.columns[column].values.dtype == object):
        return []
    deletions = leave_out_each(fit, levels, rough=True)
    if not len(ratios := _variance_ratios(fit, deletions)):
        return []
    ratios = np.append(ratios, _ratios_at_centres(fit, deletions, units.independent[1]))
    times = np.sqrt(ratios.max())
    by_chance = len(ratios) * special.fdtrc(len(levels) - 1, units.independent[1], ratios.max())
    if times > _MUCH_LARGER and by_chance < 0.05:
        text = (
            f"The {len(levels)} levels of {column!r} differ more than their {units.name}s and the formula explain. If "
            f"they are a sample, as trips are, pass cluster={column!r}, which makes the standard errors up to "
            f"{times:.1f} times as large. If only these levels matter, make it a factor in the formula."
        )
        return [Note(Kind.CLUSTERED, text)]
    text = (
        f"The formula does not use {column!r}, and the standard errors take its {units.name}s as independent. If its "
        f"levels are a sample, as trips are, pass cluster={column!r}."
    )
    return [] if is_used else [Note(Kind.CAVEAT, text)]


def _jackknifed(fit: Fitted, deletions: Deletions, has_clusters: bool) -> Fitted:
    estimate, units = fit.estimate, deletions.units
    if not deletions.means:
        raise FormulaError(
            "every part has a coefficient for each haul, so there is nothing to jackknife. Leave one out."
        )
    joined = np.hstack([deletions.params, *deletions.means.values()])
    spread = deletions.deviations(joined)
    if len(deletions.failures) > _MOST_FAILURES * len(units):
        spread[:] = np.nan
    lacking = np.isnan(spread.sum(axis=0))
    # A triangular root has the same covariance, in no more normals than there are coefficients.
    root = np.asarray(np.linalg.qr(np.nan_to_num(spread), mode="r")).T
    loadings = np.hstack([root, np.eye(len(root))[:, lacking]])
    ends = np.cumsum([len(deletions.labels), *(own.shape[1] for own in deletions.means.values())])
    by_key = dict(zip(deletions.means, np.split(loadings, ends[:-1])[1:]))

    places = [estimate.labels.index(label) for label in deletions.labels]
    unknown = [label for label, lacks in zip(deletions.labels, lacking) if lacks and label not in estimate.marks]
    marks = estimate.marks | dict.fromkeys(unknown, "not determined by the jackknife")
    covariance = estimate.covariance.copy()
    covariance[places, :] = covariance[:, places] = 0.0
    covariance[np.ix_(places, places)] = root[: ends[0]] @ root[: ends[0]].T
    marked = np.isin(estimate.labels, list(marks))
    covariance[marked, :] = covariance[:, marked] = np.nan
    n_units = units.independent[0]
    notes = [*_notes(fit, deletions, unknown), *(few_clusters(units.name, n_units) if has_clusters else [])]
    df, of_df = _degrees_of_freedom(fit, units)
    return fit.with_estimate(
        covariance=covariance,
        marks=marks,
        notes=[*estimate.notes, *notes, *of_df],
        jackknife=Jackknife(units.name, n_units, df, by_key, int(lacking.sum())),
    )


def _degrees_of_freedom(fit: Fitted, units: Units) -> tuple[int, list[Note]]:
    """The fewer of those that uneven strata and uneven weights leave, with a note of whichever cost much."""
    full, of_strata = units.independent[1], units.effective[1]
    of_weights = effective_df(fit, units) if fit.plan.catch.is_weighed else full
    if of_weights < full and of_weights <= of_strata:
        text = (
            f"The largest catches weigh most in the estimates, so the intervals have {of_weights} degrees of freedom, "
            f"where equal catches and one parameter would have {full}."
        )
        return of_weights, [Note(Kind.METHOD, text)]
    if of_strata >= _NOTABLY_FEWER * full:
        return of_strata, []
    sizes = np.bincount(units.stratum)
    text = (
        f"The groups that are compared have from {sizes[sizes > 1].min()} to {sizes.max()} {units.name}s. The "
        f"smallest gives most of the error, so all intervals have {plural(of_strata, 'degree')} of freedom, and not "
        f"{full}. With patchy catches they can still be too narrow."
    )
    return of_strata, [Note(Kind.CAVEAT, text)]


def _notes(fit: Fitted, deletions: Deletions, unknown: list[str]) -> list[Note]:
    units, notes = deletions.units, []
    names = np.array(unit_labels(fit, units), dtype=object)
    if deletions.failures:
        outcome = "the standard errors may be too small" if not unknown else "there are no standard errors"
        reason = next(iter(deletions.failures.values())).rstrip(".")
        text = (
            f"The jackknife cannot refit without {units.name} {listing(names[list(deletions.failures)], 4)} "
            f"({reason}), so {outcome}. Use a simpler model, or bootstrap()."
        )
        notes.append(Note(Kind.UNRELIABLE, text))
    elif unknown:
        text = f"{listing(unknown)} rests on a single {units.name}, so the jackknife gives it no standard error."
        notes.append(Note(Kind.UNRELIABLE, text))
    elif fit.plan.catch.is_weighed and (decisive := _decisive(fit, deletions)).any():
        text = (
            f"Without {units.name} {listing(names[decisive], 4)} the ratio runs off to zero or infinity, as when one "
            "gear caught nothing in the others. The estimate rests on that alone, and its interval means little. "
            "Use a simpler model, or a wider group of taxa."
        )
        notes.append(Note(Kind.UNRELIABLE, text))
    notes += without_peers(fit, units, units.alone)
    if len(deletions.labels) < len(fit.estimate.labels) or fit.estimate.n_groups:
        notes.append(Note(Kind.METHOD, "What belongs to single hauls keeps the model's own standard errors."))
    return notes


def _decisive(fit: Fitted, deletions: Deletions) -> Array:
    """The units without which a fitted ratio that was finite runs away."""
    if "not determined" in fit.estimate.marks.values():
        return np.zeros(len(deletions.units), dtype=bool)
    fixed = [(matrix.key(matrix.blocks[0]), matrix.blocks[0].values) for matrix in fit.structure.matrices]
    moves = [(deletions.means[key] - fit.estimate.means[key]) @ own for key, own in fixed if key in deletions.means]
    return np.asarray((np.abs(np.hstack(moves)) > _RUNAWAY).any(axis=1))


def without_peers(fit: Fitted, units: Units, alone: Array, has_strata: bool = False) -> list[Note]:
    """Said of the units that are `alone` in their stratum, which no resample varies."""
    if not alone.any():
        return []
    names = np.array(unit_labels(fit, units), dtype=object)[alone]
    same, remedy = (
        ("stratum, gears", "wider strata, or a simpler model") if has_strata else ("gears", "a simpler model")
    )
    text = (
        f"{plural(alone.sum(), units.name)} ({listing(names, 4)}) had no other with the same {same} and covariates, "
        f"so the standard errors leave out their variation and are too small. Use {remedy}."
    )
    return [Note(Kind.UNRELIABLE, text)]


def _variance_ratios(fit: Fitted, deletions: Deletions) -> Array:
    """The coefficients' variances by these deletions over the fit's own, for those that have both."""
    if len(deletions.failures) > _MOST_FAILURES * len(deletions.units):
        return np.empty(0)
    own = fit.estimate.covariance.diagonal()[[fit.estimate.labels.index(label) for label in deletions.labels]]
    ratios = (deletions.deviations(deletions.params) ** 2).sum(axis=0) / np.where(own > 0, own, np.nan)
    return ratios[~np.isnan(ratios) & ~is_variance(deletions.labels)]


def _ratios_at_centres(fit: Fitted, deletions: Deletions, df: int) -> Array:
    """The same for each intercept where its covariates make it most precise. At zero, a slope's error would hide it."""
    places = np.array([fit.estimate.labels.index(label) for label in deletions.labels])
    spread, errors = deletions.deviations(deletions.params), np.sqrt(fit.estimate.covariance.diagonal()[places])
    used = (errors > 0) & ~np.isnan(spread.sum(axis=0)) & ~is_variance(deletions.labels)
    if not 1 < (k := int(used.sum())) < df:
        return np.empty(0)
    correlation = fit.estimate.covariance[np.ix_(places[used], places[used])] / np.outer(errors[used], errors[used])
    is_intercept = np.char.endswith(np.array(deletions.labels)[used], "Intercept")
    weights = np.linalg.pinv(correlation, hermitian=True)[:, is_intercept]
    ratios = ((spread[:, used] / errors[used] @ weights) ** 2).sum(axis=0) / (weights * (correlation @ weights)).sum(0)
    # The weights were chosen to make the estimated variance small, so it is too small and the true one not the least.
    return ratios * (df - k + 1) / df * (df - k) / (df - 1)


def widening(fit: Fitted) -> float:
    """About how many times as wide the parameters' intervals would be by the jackknife; NaN if it cannot tell."""
    try:
        deletions = leave_one_out(fit, most=100, rough=True)
    except DataError:
        return np.nan
    if not len(ratios := _variance_ratios(fit, deletions)):
        return np.nan
    critical = Reference(deletions.df, deletions.df).critical(0.05) / reference_of(fit.estimate).critical(0.05)
    return float(np.sqrt(np.median(ratios)) * critical)
