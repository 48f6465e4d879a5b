"""Decides which of a checkpoint's replicates belong to this bootstrap, and runs the rest."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.assembly.estimator import one_blas_thread
from selformula.assembly.fitted import Fitted
from selformula.errors import DataWarning, plural, warn
from selformula.resampling import fingerprints
from selformula.resampling.checkpoints import Checkpoint
from selformula.resampling.parallel import Outcome, run_tasks
from selformula.resampling.replicator import Replicator

# How many replicates are done again where a header cannot vouch for them.
_SAMPLE = 5


def resume(
    kept: Checkpoint,
    task: Replicator,
    fits: Sequence[Fitted],
    scheme: dict[str, Any],
    n: int,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Outcome]:
    """`scheme` holds the seed, the levels and the sampling, as a header spells them."""
    run = scheme | {
        "inputs": fingerprints.of_inputs(fits, task.resampler),
        "estimates": [fingerprints.of_estimates(fit) for fit in fits],
        "statistic": task.statistic and fingerprints.of_statistic(task.statistic),
    }
    finished = kept.finished
    redone: dict[int, Outcome] = {}
    if kept.run is not None:
        _check_scheme(kept, kept.run, run)
        if kept.version == 1:
            finished, redone = _verify_version_1(kept, kept.run, task, fits)
        else:
            _verify(kept, kept.run, run, task, fits)
    faults = []
    if kept.damaged and any(number not in finished for number in range(n)):
        faults.append(_counted("line", kept.damaged))
    if edited := sorted(redone.keys() | (kept.finished.keys() - _well_formed(kept).keys())):
        faults.append(_counted("replicate", edited))
    if faults:
        warn(
            f"{kept.path} is damaged or was edited, in {' and '.join(faults)}. Those replicates are done again."
            + " Or else version 0.1.0, which wrote it, stopped those refits elsewhere on a flat ridge." * bool(redone),
            DataWarning,
        )
    with kept.appending(run) as keep:
        for number, outcome in redone.items():
            keep(number, outcome)
        return run_tasks(task, n, n_jobs, progress, "Bootstrap", finished | redone, keep, task.batches.together)


def _counted(noun: str, numbers: list[int]) -> str:
    return f"{plural(len(numbers), noun)} ({', '.join(map(str, numbers[:8]))}{', ...' * (len(numbers) > 8)})"


def _check_scheme(kept: Checkpoint, old: dict[str, Any], new: dict[str, Any]) -> None:
    if old["seed"] != new["seed"]:
        kept.refuse(f"its seed is {old['seed']}")
    if old["levels"] != new["levels"] or old.get("sampling", []) != new["sampling"]:
        kept.refuse("the levels, strata or clusters, or the way that tows are drawn, differ")
    if (old["statistic"] is None) != (new["statistic"] is None):
        kept.refuse("only one of them has a statistic")


def _verify(
    kept: Checkpoint, old: dict[str, Any], new: dict[str, Any], task: Replicator, fits: Sequence[Fitted]
) -> None:
    if differing := fingerprints.differing_inputs(old["inputs"], new["inputs"]):
        kept.refuse(f"{' and '.join(differing)} differ")
    if not all(fingerprints.same_estimates(own, fit) for own, fit in zip(old["estimates"], fits)):
        kept.refuse("the estimates or the curves differ")
    if task.statistic is None:
        return
    before, now = old["statistic"], new["statistic"]
    if before["labels"] != now["labels"]:
        kept.refuse("the statistic differs")
    if before["code"] == now["code"] and np.allclose(before["estimate"], now["estimate"], 1e-9, 0, equal_nan=True):
        return
    # Two functions can agree on the fit and on nothing else, and one function can differ by a search's noise.
    values = {number: np.array(own["by_label"]) for number, own in kept.finished.items() if "by_label" in own}
    if values:
        spread = _spread(np.array(list(values.values())))
        sample = _sample(list(values))
        agreeing = sum(_agree(values[number], _redo(task, number).get("by_label"), spread) for number in sample)
        if agreeing < len(sample) or not _agree(np.array(before["estimate"]), now["estimate"], spread):
            kept.refuse("the statistic differs")
    elif not np.allclose(before["estimate"], now["estimate"], 1e-4, 1e-8, equal_nan=True):
        kept.refuse("the statistic differs")


def _verify_version_1(
    kept: Checkpoint, old: dict[str, Any], task: Replicator, fits: Sequence[Fitted]
) -> tuple[dict[int, Outcome], dict[int, Outcome]]:
    """The replicates to keep, and those that had to be put right.

    Such a header knows nothing of covariates or meshes, so some replicates are done again to see that they match.
    """
    if old["data"] not in fingerprints.digests_of_version_1(fits):
        kept.refuse("the model or the data differ")
    finished, statistic = _well_formed(kept), task.statistic
    usable = set(finished)
    if statistic is not None:
        before = np.array(old["statistic"], dtype=float)
        if before.shape != statistic.estimate.shape or not np.allclose(before, statistic.estimate, 2e-4, 1e-6, True):
            kept.refuse("the statistic differs")
        are_hauls_new = task.refitters[0].new_hauls
        usable = {i for i, own in finished.items() if statistic.can_use(own, are_hauls_new, fits[0].structure)}
    # A statistic that will be done again anyway is no evidence.
    with_statistic = statistic is not None and len(usable) == len(finished)
    values = {i: _numbers(own, with_statistic) for i, own in finished.items() if "failure" not in own}
    redone: dict[int, Outcome] = {}
    if values:
        table = np.array(list(values.values()))
        spread = _spread(table)
        arbitrary = _arbitrary(task, finished[next(iter(values))], table.shape[1])
        allowed = np.where(arbitrary, np.inf, spread)

        def matches(number: int) -> bool:
            for way in (task.singly, task):
                outcome = _redo(way, number)
                if "failure" not in outcome and _agree(values[number], _numbers(outcome, with_statistic), allowed):
                    return True
            redone[number] = outcome
            return False

        sample = _sample(list(values))
        if 2 * sum(map(matches, sample)) <= len(sample):
            kept.refuse("its replicates are not those of this fit, so the covariates, meshes, strata or options differ")
        _check_outliers(dict(zip(values, _distances(table, spread))), kept.unsigned - set(sample), matches)
    elif not all("failure" in _redo(task, number) for number in _sample(list(finished))):
        kept.refuse("its replicates failed, and this fit's do not")
    return {number: finished[number] for number in usable}, redone


def _check_outliers(distances: dict[int, float], unchecked: set[int], matches: Callable[[int], bool]) -> None:
    """Without a checksum, an edit that matters shows as an outlier. Go inwards until one proves real."""
    for number in sorted(unchecked & distances.keys(), key=lambda number: -distances[number]):
        if matches(number):
            return


def _well_formed(kept: Checkpoint) -> dict[int, Outcome]:
    """A line without a checksum can be damaged and still be JSON. Such a one is not shaped like the others."""

    with_statistic = kept.run is not None and kept.run["statistic"] is not None

    def shape(outcome: Outcome) -> str | None:
        try:
            return repr((len(_numbers(outcome, with_statistic)), [sorted(own["means"]) for own in outcome["fits"]]))
        except (KeyError, TypeError, ValueError, AttributeError):
            return None

    shapes = {i: shape(kept.finished[i]) for i in kept.unsigned if not isinstance(kept.finished[i].get("failure"), str)}
    usual = [own for own, _ in Counter(filter(None, shapes.values())).most_common(1)]
    return {i: outcome for i, outcome in kept.finished.items() if i not in shapes or shapes[i] in usual}


def _numbers(outcome: Outcome, with_statistic: bool) -> Array:
    numbers = []
    for own in outcome["fits"]:
        numbers += [own["llf"], *own["params"], *(value for key in sorted(own["means"]) for value in own["means"][key])]
    if with_statistic:
        numbers += outcome["by_label" if "by_label" in outcome else "statistic"]
    return np.array([float(number) for number in numbers])


def _arbitrary(task: Replicator, outcome: Outcome, size: int) -> Array:
    """Which of `_numbers` lie along a flat ridge, where any search stops at a place of its own."""
    found: list[bool] = []
    for refitter, own in zip(task.refitters, outcome["fits"]):
        flat = [refitter.estimate.marks.get(label) == "not determined" for label in refitter.labels]
        # The means repeat the coefficients.
        found += [False, *flat, *[any(flat)] * sum(map(len, own["means"].values()))]
    return np.array([*found, *[False] * size][:size])


def _redo(task: Callable[[int], Outcome], number: int) -> Outcome:
    with one_blas_thread():
        return task(number)


def _sample(numbers: list[int]) -> list[int]:
    places = np.linspace(0, len(numbers) - 1, min(_SAMPLE, len(numbers))).round().astype(int)
    return np.sort(numbers)[places].tolist()


def _quantile(table: Array, share: float) -> Array:
    finite = (column[np.isfinite(column)] for column in table.T)
    return np.array([np.quantile(column, share) if len(column) else 0.0 for column in finite])


def _spread(table: Array) -> Array:
    return _quantile(table, 0.75) - _quantile(table, 0.25)


def _distances(table: Array, spread: Array) -> Array:
    return np.nan_to_num(np.abs(table - _quantile(table, 0.5)) / (spread + 1e-6)).max(axis=1)


def _agree(kept: Array, new: Any, spread: Array) -> bool:
    """To within where a search may stop, which is nothing beside the spread of the replicates."""
    if new is None or np.shape(new) != kept.shape:
        return False
    is_free = np.isinf(spread)
    return bool((is_free | np.isclose(kept, new, 1e-4, np.where(is_free, 0, 0.01 * spread) + 1e-6, True)).all())
