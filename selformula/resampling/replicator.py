"""One bootstrap replicate: a resample of the catch, and each model refitted to it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from selformula.arrays import Array
from selformula.assembly.estimator import one_blas_thread
from selformula.assembly.fitted import Fitted
from selformula.catch.tally import Tally
from selformula.errors import (
    DataError,
    EstimateWarning,
    FormulaError,
    warn,
)
from selformula.resampling.batches import Batches
from selformula.resampling.haul_values import HaulReader
from selformula.resampling.parallel import Outcome, stream
from selformula.resampling.refitting import Refit, Refitter
from selformula.resampling.replicates import PARAMETRIC
from selformula.resampling.resampler import LEVELS, Recount, Resampler
from selformula.resampling.reweighting import Reweighter, refit_sample
from selformula.resampling.simulation import simulate_tally
from selformula.resampling.statistic import UserStatistic
from selformula.tables.labels import as_names


def choose_levels(fit: Fitted, levels: str | Sequence[str] | None, has_clusters: bool) -> tuple[str, ...]:
    """By default the highest level with replicates, whose resampling takes in the variation of those below."""
    tally = fit.tally
    if levels is None:
        if tally.n_hauls > 1 or has_clusters:
            return ("haul",)
        if tally.has_repeated_tows:
            return ("tow",)
        return (PARAMETRIC,) if fit.estimate.n_groups else ("fish",)
    chosen = as_names(levels)
    for level in (own for own in ("fish", PARAMETRIC) if own in chosen):
        fit.plan.catch.require_counts(f"the level {level!r}", "Resample hauls or tows, as is the default.")
    if chosen == [PARAMETRIC]:
        return (PARAMETRIC,)
    if not chosen or not all(level in LEVELS for level in chosen):
        raise FormulaError(f"levels= is some of {LEVELS}, or 'parametric', not {levels!r}.")
    if "haul" in chosen and tally.n_hauls < 2 and not has_clusters:
        reason = "there is one haul only, so hauls cannot be resampled. Give the Catch haul=, or change levels=."
        if not (chosen := [level for level in chosen if level != "haul"]):
            raise DataError(reason)
        warn(reason, EstimateWarning)
    if chosen == ["tow"] and not tally.has_repeated_tows:
        raise DataError("no gear has several tows in a haul, so there are none to resample. Give the Catch tow=.")
    return tuple(level for level in LEVELS if level in chosen)


class Replicator:
    def __init__(
        self,
        fits: Sequence[Fitted],
        resampler: Resampler | None,
        seed: int,
        statistic: UserStatistic | None,
        reader: HaulReader | None,
    ) -> None:
        """With no resampler, replicates are simulated from the first fit."""
        self.resampler, self.seed, self.statistic = resampler, seed, statistic
        top = resampler.top if resampler is not None and "haul" in resampler.levels else None
        self.refitters = [Refitter(fit.structure, fit.estimate, top, reader=reader) for fit in fits]
        first = fits[0].tally
        if not all(np.array_equal(fit.tally.source, first.source) for fit in fits):
            raise DataError(
                "these models were fitted to different Catch objects. Pass formulas and one catch to compare."
            )
        with one_blas_thread():
            quick = [Reweighter.of(own) if self._may_be_quick(own) else None for own in self.refitters]
        self.reweighters = quick if resampler is not None else [None] * len(quick)
        self.batches = Batches(fits[0].experiment, quick, self._recount)

    def _may_be_quick(self, refitter: Refitter) -> bool:
        """A statistic needs the whole refit, and a simulated catch has a quick way only without random effects."""
        return self.statistic is None and not (self.resampler is None and refitter.has_effects)

    def _recount(self, number: int) -> Recount:
        rng, lead = stream(self.seed, number), self.refitters[0]
        if self.resampler is None:
            return Recount.of(lead.structure.experiment, *simulate_tally(lead.structure, lead.estimate, rng))
        return self.resampler.recount(self.resampler.draw_top(rng), rng)

    def __call__(self, number: int) -> Outcome:
        return self._outcome(number, self.batches.refits(number))

    def singly(self, number: int) -> Outcome:
        """The same replicate without its batch, as earlier versions did it. Their searches stopped a little sooner."""
        return self._outcome(number, [None] * len(self.refitters))

    def _outcome(self, number: int, known: Sequence[Refit | None]) -> Outcome:
        try:
            refits = [own for own in known if own] if all(known) else list(self._refits(number, known))
        except (DataError, FormulaError) as error:
            return {"failure": str(error).splitlines()[0]}
        outcome: Outcome = {
            "fits": [
                {"llf": own.llf, "params": own.params.tolist(), "means": {k: v.tolist() for k, v in own.means.items()}}
                for own in refits
            ]
        }
        if self.statistic is not None and refits[0].whole is not None:
            outcome |= self.statistic(refits[0].whole)
        if refits[0].hauls is not None:
            outcome["hauls"] = [own.tolist() for own in refits[0].hauls]
        return outcome

    def _refits(self, number: int, known: Sequence[Refit | None]) -> Iterator[Refit]:
        resampler, lead, rng = self.resampler, self.refitters[0], stream(self.seed, number)
        top = resampler.draw_top(rng) if resampler else np.empty(0)
        times = resampler.times(top) if resampler else None

        @cache
        def sample() -> tuple[Tally, Array]:
            if resampler is None:
                return simulate_tally(lead.structure, lead.estimate, rng)
            return resampler.sample(top, rng)

        for refit, refitter, reweighter in zip(known, self.refitters, self.reweighters):
            yield refit or refit_sample(refitter, reweighter, times, sample, bool(self.statistic))
