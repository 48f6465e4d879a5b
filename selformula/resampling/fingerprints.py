"""What a bootstrap's replicates depend on, small enough for a checkpoint's header.

Machines differ in the last digits of what they compute, and rounding before hashing only moves the trouble to the
values that lie on an edge. So labels are hashed, and real numbers are kept as a few sums, to compare with a tolerance.
"""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from selformula.arrays import Array
from selformula.assembly.fitted import Fitted
from selformula.curves.equation import UserEquation
from selformula.resampling.resampler import Resampler
from selformula.resampling.statistic import UserStatistic
from selformula.tables.labels import encode

# By what a message calls each part: a hash, and the sums of each real array.
Fingerprint = dict[str, dict[str, Any]]
_NOISE = 1e-13


def _hash(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]


def _sums(values: Array) -> list[float]:
    """The size of the values, and three sums with fixed random weights, which a change or a swap moves."""
    bits = np.frombuffer(hashlib.shake_128(b"selformula").digest(12 * len(values)), "<u4")
    weights = bits.reshape(3, len(values)) / 2**31 - 1
    return [math.fsum(terms.tolist()) for terms in (np.abs(values), *(weights * values))]


def _of_parts(parts: Iterable[Any]) -> dict[str, Any]:
    exact, sums = [], []
    for part in parts:
        if not isinstance(part, np.ndarray):
            exact.append(part)
        elif part.dtype.kind in "fiub":
            values = part.astype(float).ravel()
            is_finite = np.isfinite(values)
            exact.append([part.shape, np.flatnonzero(~is_finite).tolist(), str(values[~is_finite].tolist())])
            sums.append(_sums(values[is_finite]))
        else:
            codes, labels = encode(part.ravel())
            exact.append([labels, codes.tolist()])
    return {"hash": _hash(exact), "sums": sums}


def _options(fit: Fitted) -> Iterable[Any]:
    """Starts and the search matter only through the estimates, and `cov_type` does not reach a replicate."""
    options = fit.plan.options
    yield options.link
    if options.reml:
        yield "reml"
    yield from options.tie
    yield np.array([*(options.support or (np.nan,)), options.bin_width or np.nan])
    for table in (options.bounds or {}, options.age_key or {}):
        for name in sorted(table):
            yield from (name, np.array(table[name]))


def _variables(fit: Fitted, meshes: bool) -> Iterable[Any]:
    variables = fit.tally.variables | fit.tally.gear_variables
    for name in sorted(variables):
        if (name == "mesh") == meshes:
            yield from (name, variables[name])


def of_inputs(fits: Sequence[Fitted], resampler: Resampler | None) -> Fingerprint:
    tally, plan = fits[0].tally, fits[0].plan
    entries, catch = tally.entries, plan.catch
    layout = (tally.haul, entries.row, entries.tow, tally.tow_gear, tally.tow_haul)
    covers: Sequence[int | None] = catch.covers or (None,)
    roles = [*covers, None if catch.control is None else catch.gear_index(catch.control)]
    units = () if resampler is None else (resampler.top, resampler.tows)
    parts: dict[str, Iterable[Any]] = {
        "the models": [[fit.plan.formula, type(fit.experiment).__name__] for fit in fits],
        "the gears": [plan.gear_labels, roles],
        "the catches": [
            *(codes.tolist() for codes in layout),
            *(tally.length, entries.count, entries.weight, entries.effort, tally.scaled),
        ],
        "the meshes": [part for fit in fits for part in _variables(fit, meshes=True)],
        "the covariates": [part for fit in fits for part in _variables(fit, meshes=False)],
        "the options": [part for fit in fits for part in _options(fit)],
        "the strata or clusters": [[own.of_tow.tolist(), own.stratum.tolist()] for own in units],
    }
    return {name: _of_parts(own) for name, own in parts.items()}


def differing_inputs(kept: Fingerprint, new: Fingerprint) -> list[str]:
    def agree(first: dict[str, Any], second: dict[str, Any]) -> bool:
        return first["hash"] == second["hash"] and all(
            np.allclose(one, other, rtol=0, atol=_NOISE * one[0]) for one, other in zip(first["sums"], second["sums"])
        )

    return [name for name in new if name not in kept or not agree(kept[name], new[name])]


def of_estimates(fit: Fitted) -> dict[str, Any]:
    estimate = fit.estimate
    has_own_curve = any(isinstance(used.curve, UserEquation) for used in fit.plan.curves)
    return {
        "labels": estimate.labels,
        "llf": float(estimate.llf),
        "params": estimate.params.tolist(),
        "retention": fit.some_retentions().ravel().tolist() if has_own_curve else [],
    }


def same_estimates(kept: dict[str, Any], fit: Fitted) -> bool:
    """To within where a search may stop. Where the likelihood is flat, and there is no error, that is anywhere."""
    new = of_estimates(fit)
    if kept["labels"] != new["labels"] or len(kept["retention"]) != len(new["retention"]):
        return False
    params, se = fit.estimate.params, np.sqrt(np.abs(np.diag(fit.estimate.covariance)))
    return bool(
        math.isclose(kept["llf"], new["llf"], rel_tol=1e-9, abs_tol=1e-3)
        and not (np.abs(params - kept["params"]) > 0.02 * se + 1e-6 * np.abs(params)).any()
        and np.allclose(kept["retention"], new["retention"], rtol=0, atol=1e-3, equal_nan=True)
    )


def of_statistic(statistic: UserStatistic) -> dict[str, Any]:
    return {
        "labels": _hash(statistic.texts),
        "estimate": statistic.estimate.tolist(),
        "code": _hash(_code(statistic.function, depth=6)),
    }


def _code(item: Callable[..., Any] | Any, depth: int) -> Any:
    """Enough of a function to see that it may have changed. Whether it has is for its replicates to show."""
    within: Iterable[Any] = ()
    if isinstance(item, partial):
        within = (item.func, *item.args, *item.keywords.values())
    elif isinstance(item, FunctionType):
        named = [item.__globals__[name] for name in item.__code__.co_names if name in item.__globals__]
        cells = [cell.cell_contents for cell in item.__closure__ or () if "empty" not in repr(cell)]
        within = (item.__code__, *(item.__defaults__ or ()), *cells, *named)
    elif isinstance(item, CodeType):
        within = (item.co_code.hex(), item.co_names, *item.co_consts)
    elif isinstance(item, tuple):
        within = item
    elif isinstance(item, str | int | float):
        return repr(item)
    return [type(item).__name__, *(_code(own, depth - 1) for own in within if depth)]


def digests_of_version_1(fits: Sequence[Fitted]) -> set[str]:
    """What the first checkpoints knew the data by. It rounded each llf, so one on an edge may have gone either way."""
    data, tally = hashlib.sha256(), fits[0].tally
    for array in (tally.length, tally.haul, tally.entries.tow, tally.entries.count, tally.entries.weight):
        data.update(np.asarray(array, dtype=float).tobytes())
    roundings = [
        [
            (fit.plan.formula, fit.plan.options.bounds, llf)
            for llf in dict.fromkeys(f"{fit.estimate.llf + noise:.3f}" for noise in (0, -5e-5, 5e-5))
        ]
        for fit in fits
    ]
    digests = set()
    for models in itertools.islice(itertools.product(*roundings), 4096):
        digest = data.copy()
        digest.update(repr(list(models)).encode())
        digests.add(digest.hexdigest())
    return digests
