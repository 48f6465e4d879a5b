"""Runs the bootstrap of a fit or of a model average."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from selformula.arguments import whole_number
from selformula.assembly.fitted import Fitted
from selformula.errors import (
    DataError,
    FormulaError,
)
from selformula.inference.averaging import Average
from selformula.inference.estimated_curve import FitCurve
from selformula.notes import Kind, announce, of_kind
from selformula.resampling.checkpoints import Checkpoint
from selformula.resampling.effective_units import effective_df
from selformula.resampling.haul_values import HaulReader, HaulValues, differs_by_haul
from selformula.resampling.parallel import Outcome, resolve_seed, run_tasks
from selformula.resampling.refitting import Refitter
from selformula.resampling.relabelling import check_hauls_are_labels
from selformula.resampling.replicates import LEAST_WEIGHT, PARAMETRIC, Draws, Replicates, Scheme
from selformula.resampling.replicator import Replicator, choose_levels
from selformula.resampling.resampler import Resampler, make_resampler
from selformula.resampling.resuming import resume
from selformula.resampling.statistic import UserStatistic
from selformula.resampling.units import cluster_of, codes_within, top_units
from selformula.tables.labels import as_names
from selformula.version import __version__


def run_bootstrap(
    source: FitCurve | Average,
    n: int,
    seed: int | None,
    levels: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    n_jobs: int | None = None,
    *,
    cluster: str | None = None,
    positive_tows: bool = False,
    statistic: Callable[[Fitted], Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Replicates:
    n = whole_number("n", n, 2)
    if not source.converged:
        raise DataError("the fit did not converge, so it cannot be bootstrapped. Fit a simpler model first.")
    announce(of_kind(source.fits[0].estimate.notes, Kind.OUTDATED))
    if statistic is not None and isinstance(source, Average):
        raise FormulaError("statistic= takes one fit. Bootstrap a single model to use it.")
    weights = source.weights if isinstance(source, Average) else np.ones(1)
    members = [i for i, weight in enumerate(weights) if weight >= LEAST_WEIGHT or i == 0]
    fits = [source.fits[i] for i in members]
    columns, names = cluster_of([fit.structure for fit in fits], cluster), as_names(strata)
    is_asked = cluster is not None or fits[0].plan.options.cluster is not None
    if columns and not is_asked and not top_units(fits[0].structure, columns, names).independent[1]:
        # Strata of single clusters say that the hauls within them are meant.
        columns = ()
    chosen = choose_levels(fits[0], levels, bool(columns))
    if "haul" not in chosen:
        if cluster is not None and columns:
            raise FormulaError(f"cluster= takes the place of the level 'haul', and the levels are {chosen}. Add it.")
        columns = ()
    resampler, units = _resampler(fits, chosen, columns, names, positive_tows)
    passed_over = [name for name in names if columns and resampler and not _holds_whole_units(resampler, name)]
    names = [name for name in names if name not in passed_over]
    kept = Checkpoint(checkpoint) if checkpoint is not None else None
    seed = resolve_seed(kept.run["seed"] if seed is None and kept and kept.run else seed)
    for fit in fits if "haul" in chosen else ():
        check_hauls_are_labels(fit.plan)
    own = UserStatistic(statistic, fits[0]) if statistic else None
    # What hauls share is read from the coefficients when it is asked for, which costs a replicate nothing.
    has_reader = isinstance(source, FitCurve) and differs_by_haul(source.structure)
    task = Replicator(fits, resampler, seed, own, HaulReader(fits[0]) if has_reader else None)
    way = sampling_of(fits[0], resampler)
    if kept is None:
        outcomes = run_tasks(task, n, n_jobs, progress, "Bootstrap", together=task.batches.together)
    else:
        run = {"seed": seed, "levels": [*chosen, *names, bool(positive_tows)], "sampling": way}
        outcomes = resume(kept, task, fits, run, n, n_jobs, progress)

    done = {number: outcome for number, outcome in enumerate(outcomes) if "failure" not in outcome}
    failures = dict(Counter(outcome["failure"] for outcome in outcomes if "failure" in outcome).most_common())
    if len(done) < 2:
        raise DataError(f"{n - len(done)} of the {n} refits failed, most often because {next(iter(failures))}.")
    draws = [
        _draws(member, refitter, [outcome["fits"][i] for outcome in done.values()])
        for i, (member, refitter) in enumerate(zip(members, task.refitters))
    ]
    if all("hauls" in outcome for outcome in done.values()):
        draws[0].hauls = HaulValues.of([(np.array(o["hauls"][0]), np.array(o["hauls"][1])) for o in done.values()])
    scheme = Scheme(
        n,
        seed,
        list(chosen),
        names,
        positive_tows,
        *units,
        list(done),
        failures,
        ":".join(columns) or None,
        passed_over,
        "shared tows" in way,
        version=__version__,
    )
    result = Replicates(source, scheme, draws, own.collect(list(done.values())) if own else None)
    announce(result.notes)
    return result


def _resampler(
    fits: list[Fitted], levels: tuple[str, ...], cluster: Sequence[str], strata: list[str], positive_tows: bool
) -> tuple[Resampler | None, tuple[int, int]]:
    """None for the parametric bootstrap; and the number of independent units, with their degrees of freedom."""
    fit, rivals = fits[0], [own.structure for own in fits[1:]]
    if (strata and not {"haul", "tow"} & set(levels)) or (positive_tows and "tow" not in levels):
        raise FormulaError(f"strata= needs hauls or tows among the levels, and positive_tows= tows; they are {levels}.")
    if levels == (PARAMETRIC,):
        return None, (fit.estimate.n_groups, fit.estimate.group_df)
    resampler = make_resampler(fit.structure, levels, cluster, strata, positive_tows, rivals)
    units = resampler.independent_units()
    varies_within_hauls = "fish" in levels or ({"haul", "tow"} <= set(levels) and fit.tally.has_repeated_tows)
    if not units[0] and not varies_within_hauls:
        raise DataError("every stratum holds a single haul or tow, so all resamples are the same. Use wider strata.")
    drawn = resampler.top if "haul" in levels else resampler.tows
    if fit.tally.hides_replicates and units[1]:
        units = drawn.effective
    if fit.plan.catch.is_weighed and units[1]:
        units = units[0], min(units[1], effective_df(fit, drawn))
    return resampler, units


def _holds_whole_units(resampler: Resampler, stratum: str) -> bool:
    structure = resampler.structure
    return codes_within(structure, structure.plan.catch.column_for("strata", stratum), resampler.top.of_tow) is not None


def sampling_of(fit: Fitted, resampler: Resampler | None) -> list[str]:
    """The ways in which a resample is more than hauls, and each gear's tows, added as they were measured."""
    ways = ["raised tows"] if fit.experiment.raises_tows else []
    if resampler is not None and resampler.top.name != "haul":
        ways.append(f"clusters of {resampler.top.name}")
    if resampler is not None and "tow" in resampler.levels and not fit.experiment.is_one_deployment:
        ways += ["shared tows"] * (len(resampler.tows) < len(fit.tally.used_tows) and fit.tally.has_repeated_tows)
    return ways


def _draws(member: int, refitter: Refitter, refits: list[Outcome]) -> Draws:
    params, llf = (np.array([refit[name] for refit in refits]) for name in ("params", "llf"))
    means = {key: np.array([refit["means"][key] for refit in refits]) for key in refitter.keys}
    return Draws(member, refitter.labels, params, llf, means)
