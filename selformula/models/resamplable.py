"""Runs the bootstrap of a fit or of a model average."""

from __future__ import annotations

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from selformula.arrays import Array
from selformula.data.labels import as_names
from selformula.errors import ConvergenceWarning, DataError, FormulaError, warn
from selformula.inference.parallel import Checkpoint, Outcome, check_count, resolve_seed, run_tasks
from selformula.inference.refitting import Refitter
from selformula.inference.resampling import Resampler
from selformula.models.bootstrap import LEAST_WEIGHT, Bootstrap, Design, Draws, Statistic
from selformula.models.fitted import Builder, FittedCurve
from selformula.models.replicates import PARAMETRIC, Replicator, choose_levels, statistic_of

if TYPE_CHECKING:
    from selformula.models.results import Results


class Resamplable(FittedCurve):
    """A fit or a model average."""

    @property
    def _weights(self) -> Array:
        return np.ones(1)

    def _criteria(self, fit: Results, llf: Array) -> Array:
        """The model's score in replicates with these log-likelihoods; the lower, the more weight."""
        return np.zeros_like(llf)

    def _mix(self, build: Builder, values: Array, weights: Array) -> Array:
        """The members' values on the scale of the answer, combined along the first axis."""
        return values[0]

    def bootstrap(
        self,
        n: int = 1000,
        seed: int | None = None,
        levels: str | Sequence[str] | None = None,
        strata: str | Sequence[str] | None = None,
        n_jobs: int | None = None,
        *,
        positive_tows: bool = False,
        statistic: Callable[[Results], Any] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit to resamples of the catch.

        Args:
            n: The number of replicates.
            seed: Gives the same replicates for any `n_jobs`.
            levels: Some of `("haul", "tow", "fish")`, or `"parametric"`. By default the highest level that has
                replicates. `("haul", "fish")` is Millar's double bootstrap.
            strata: Columns within which hauls, or unpaired tows, are drawn.
            n_jobs: The number of joblib workers; −1 for all cores.
            positive_tows: Draw only among the tows that caught fish.
            statistic: A function of a fit that returns numbers, to be bootstrapped too.
            checkpoint: A file that keeps finished replicates. The same call again resumes from it.
            progress: Whether to show a bar. By default there is one in a terminal or a notebook.

        Examples:
            >>> import selformula as sf
            >>> fit = sf.fit("r ~ logistic(length)", sf.datasets.load_covered_codend())
            >>> boot = fit.bootstrap(50, seed=1)
            >>> boot.params.shape, boot.n_failed
            ((50, 2), 0)
        """
        check_count("n", n, 2)
        if not self._converged:
            raise DataError("the fit did not converge, so it cannot be bootstrapped. Fit a simpler model first.")
        if statistic is not None and self._fits[0] is not self:
            raise FormulaError("statistic= takes one fit. Bootstrap a single model to use it.")
        members = [i for i, weight in enumerate(self._weights) if weight >= LEAST_WEIGHT or i == 0]
        fits = [self._fits[i] for i in members]
        chosen, names = choose_levels(fits[0], levels), as_names(strata)
        resampler, units = _resampler(fits[0], chosen, names, positive_tows)
        kept = Checkpoint(checkpoint) if checkpoint is not None else None
        seed = resolve_seed(kept.header["seed"] if seed is None and kept and kept.header else seed)
        own = statistic_of(statistic, fits[0]) if statistic else None
        task = Replicator(fits, resampler, seed, statistic)
        run = {
            "seed": seed,
            "levels": [*chosen, *names, positive_tows],
            "data": _digest(fits),
            "statistic": None if own is None else [f"{value:.5g}" for value in own[0]],
        }
        outcomes = run_tasks(task, n, n_jobs, progress, "Bootstrap", kept, run)

        done = {number: outcome for number, outcome in enumerate(outcomes) if "failure" not in outcome}
        failures = dict(Counter(outcome["failure"] for outcome in outcomes if "failure" in outcome).most_common())
        if len(done) < 2:
            raise DataError(f"{n - len(done)} of the {n} refits failed, most often because {next(iter(failures))}.")
        draws = [
            _draws(member, refitter, [outcome["fits"][i] for outcome in done.values()])
            for i, (member, refitter) in enumerate(zip(members, task.refitters))
        ]
        design = Design(n, seed, list(chosen), names, positive_tows, *units, list(done), failures)
        result = Bootstrap(self, design, draws, own and _statistic(*own, [o["statistic"] for o in done.values()]))
        if failures:
            warn(result.notes[0], ConvergenceWarning)
        return result


def _resampler(
    fit: Results, levels: tuple[str, ...], strata: list[str], positive_tows: bool
) -> tuple[Resampler | None, tuple[int, int]]:
    """None for the parametric bootstrap; and the number of independent units, with their degrees of freedom."""
    if (strata and not {"haul", "tow"} & set(levels)) or (positive_tows and "tow" not in levels):
        raise FormulaError(f"strata= needs hauls or tows among the levels, and positive_tows= tows; they are {levels}.")
    if levels == (PARAMETRIC,):
        return None, (fit._reference.n_groups, fit._reference.df)
    resampler = Resampler(fit._lead, levels, strata, positive_tows)
    units = resampler.independent_units()
    varies_within_hauls = "fish" in levels or ({"haul", "tow"} <= set(levels) and fit._lead.tally.has_repeated_tows)
    if not units[0] and not varies_within_hauls:
        raise DataError("every stratum holds a single haul or tow, so all resamples are the same. Use wider strata.")
    return resampler, units


def _draws(member: int, refitter: Refitter, refits: list[Outcome]) -> Draws:
    params, llf = (np.array([refit[name] for refit in refits]) for name in ("params", "llf"))
    means = {key: np.array([refit["means"][key] for refit in refits]) for key in refitter.keys}
    return Draws(member, refitter.labels, params, llf, means)


def _statistic(estimate: Array, index: Any, replicates: list[list[float]]) -> Statistic:
    if any(len(replicate) != len(estimate) for replicate in replicates):
        raise FormulaError("statistic= must return as many numbers for each replicate as for the fit.")
    return Statistic(estimate, index, np.array(replicates))


def _digest(fits: Sequence[Results]) -> str:
    """Changes with anything that changes the replicates: the formulas, the rows in their order, the estimates."""
    digest, tally = hashlib.sha256(), fits[0]._lead.tally
    for array in (tally.length, tally.haul, tally.entries.tow, tally.entries.count, tally.entries.weight):
        digest.update(np.asarray(array, dtype=float).tobytes())
    digest.update(
        repr([(fit.model.formula, fit.model._plan.options.bounds, f"{fit.llf:.3f}") for fit in fits]).encode()
    )
    return digest.hexdigest()
