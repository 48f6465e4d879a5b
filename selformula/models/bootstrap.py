"""The bootstrap of a fit or of a model average."""

from __future__ import annotations

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from selformula.arrays import Array
from selformula.errors import ConvergenceWarning, DataError, EstimateWarning, FormulaError, listing, plural, warn
from selformula.inference.intervals import Reference, interval_frame
from selformula.inference.parallel import Checkpoint, check_count, resolve_seed, run_tasks
from selformula.inference.prediction import Origin, Prediction, ReplicatedPrediction
from selformula.inference.resampling import Resampler
from selformula.inference.retention import Landmarks
from selformula.models import summaries
from selformula.models.fitted import Builder, FittedCurve, weighted_mean
from selformula.models.replicates import PARAMETRIC, Replicator, choose_levels, statistic_of
from selformula.report.summary import Summary

if TYPE_CHECKING:
    from selformula.models.results import Results

# Models with less weight than this are not refitted in the bootstrap of an average.
_LEAST_WEIGHT = 1e-3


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
        members = [i for i, weight in enumerate(self._weights) if weight >= _LEAST_WEIGHT or i == 0]
        fits = [self._fits[i] for i in members]
        if statistic is not None and self._fits[0] is not self:
            raise FormulaError("statistic= takes one fit. Bootstrap a single model to use it.")
        chosen = choose_levels(fits[0], levels)
        names = [strata] if isinstance(strata, str) else list(strata or ())
        if (names and not {"haul", "tow"} & set(chosen)) or (positive_tows and "tow" not in chosen):
            raise FormulaError(
                f"strata= needs hauls or tows among the levels, and positive_tows= tows; they are {chosen}."
            )
        resampler = None if chosen == (PARAMETRIC,) else Resampler(self._lead, chosen, names, positive_tows)
        units = resampler.independent_units() if resampler else (fits[0]._reference.n_groups, fits[0]._reference.df)
        if (
            resampler
            and "fish" not in chosen
            and not units[0]
            and not ("tow" in chosen and self._lead.tally.has_repeated_tows and "haul" in chosen)
        ):
            raise DataError(
                "every stratum holds a single haul or tow, so all resamples are the same. Use wider strata."
            )
        kept = Checkpoint(checkpoint) if checkpoint is not None else None
        seed = resolve_seed(kept.header["seed"] if seed is None and kept and kept.header else seed)
        own_statistic = statistic_of(statistic, fits[0]) if statistic else None
        task = Replicator(fits, resampler, seed, statistic)
        run = {
            "seed": seed,
            "levels": [*chosen, *names, positive_tows],
            "data": _digest(fits),
            "statistic": None if own_statistic is None else [f"{value:.5g}" for value in own_statistic[0]],
        }
        outcomes = run_tasks(task, n, n_jobs, progress, "Bootstrap", kept, run)
        done = [outcome for outcome in outcomes if "failure" not in outcome]
        failures = dict(Counter(outcome["failure"] for outcome in outcomes if "failure" in outcome).most_common())
        if len(done) < 2:
            raise DataError(f"{n - len(done)} of the {n} refits failed, most often because {next(iter(failures))}.")
        draws = [
            Draws(
                member,
                refitter.labels,
                np.array([outcome["fits"][i]["params"] for outcome in done]),
                np.array([outcome["fits"][i]["llf"] for outcome in done]),
                {key: np.array([outcome["fits"][i]["means"][key] for outcome in done]) for key in refitter.keys},
            )
            for i, (member, refitter) in enumerate(zip(members, task.refitters))
        ]
        numbers = [number for number, outcome in enumerate(outcomes) if "failure" not in outcome]
        design = Design(n, seed, list(chosen), names, positive_tows, *units, numbers, failures)
        found = None
        if own_statistic is not None:
            if any(len(outcome["statistic"]) != len(own_statistic[0]) for outcome in done):
                raise FormulaError("statistic= must return as many numbers for each replicate as for the fit.")
            found = Statistic(*own_statistic, np.array([outcome["statistic"] for outcome in done]))
        result = Bootstrap(self, design, draws, found)
        if failures:
            warn(result.notes[0], ConvergenceWarning)
        return result


def _digest(fits: Sequence[Results]) -> str:
    """Changes with anything that changes the replicates: the formulas, the rows in their order, the estimates."""
    digest, tally = hashlib.sha256(), fits[0]._lead.tally
    for array in (tally.length, tally.haul, tally.entries.tow, tally.entries.count, tally.entries.weight):
        digest.update(np.asarray(array, dtype=float).tobytes())
    digest.update(
        repr([(fit.model.formula, fit.model._plan.options.bounds, f"{fit.llf:.3f}") for fit in fits]).encode()
    )
    return digest.hexdigest()


@dataclass
class Design:
    """How the replicates were drawn, and which succeeded."""

    n: int
    seed: int
    levels: list[str]
    strata: list[str]
    positive_tows: bool
    n_units: int
    unit_df: int
    numbers: list[int]
    failures: dict[str, int]


@dataclass
class Draws:
    """One model's refits. `member` is its place among the fits behind the curve."""

    member: int
    labels: list[str]
    params: Array
    llf: Array
    means: dict[str, Array]


@dataclass
class Statistic:
    estimate: Array
    index: list[Any] | None
    replicates: Array


class Bootstrap(FittedCurve):
    """The replicates of a fit or a model average, as their `bootstrap` returns them.

    Estimates are the original fit's. Standard errors and intervals come from the replicates.

    Attributes:
        n: The number of replicates that were tried.
        n_failed: How many could not be refitted. They are left out.
        failures: The reasons, with their counts.
        seed: The seed, also where none was given.
        levels: What was resampled.
    """

    def __init__(self, source: Resamplable, design: Design, draws: list[Draws], statistic: Statistic | None) -> None:
        self._source, self._design, self._draws, self._statistic = source, design, draws, statistic
        self.n, self.seed, self.levels = design.n, design.seed, tuple(design.levels)
        self.n_failed, self.failures = design.n - len(design.numbers), design.failures
        self._reference = Reference(design.n_units, design.unit_df)
        self._origin = Origin(object(), source._lead.fingerprint)
        self._members = [source._fits[own.member] for own in draws]

    @property
    def _fits(self) -> Sequence[Results]:
        return self._source._fits

    @cached_property
    def _weights(self) -> Array:
        """Of shape (models, replicates, 1): each replicate weighs the models afresh."""
        scores = np.array([self._source._criteria(fit, own.llf) for fit, own in zip(self._members, self._draws)])
        return softmax(-scores / 2, axis=0)[:, :, None]

    def _replicated(self, estimate: Array, replicates: Array, index: Any) -> ReplicatedPrediction:
        return ReplicatedPrediction(estimate, replicates, self._reference, self._origin, index)

    def _evaluate(self, build: Builder, index: Any) -> ReplicatedPrediction:
        values = []
        for fit, own in zip(self._members, self._draws):
            quantity = build(fit._lead)
            if any(block.grouping for linear in quantity.inputs for block in linear.blocks.values()):
                raise FormulaError(
                    "replicates have hauls of their own, so a bootstrap cannot predict with conditional=True."
                )
            with np.errstate(all="ignore"):
                values.append(quantity.inverse(quantity.replicates(own.means)) + np.zeros((len(own.llf), 1)))
        replicates = self._source._mix(build, np.array(values), self._weights)
        return self._replicated(self._source._evaluate(build, index).predicted, replicates, index)

    def _landmarks(self, gear: Any, at: Mapping[str, Any]) -> Prediction:
        estimate = self._source._landmarks(gear, at)
        tables = [Landmarks(fit._lead, gear, at).find(own.means) for fit, own in zip(self._members, self._draws)]
        replicates = weighted_mean(
            np.array([table.reindex(columns=estimate._index) for table in tables]), self._weights
        )
        if (lacking := np.isnan(replicates).sum(axis=0)).any():
            names = ", ".join(estimate._index[lacking > 0]) + ("" if gear is None else f" of {gear}")
            message = f"up to {lacking.max()} of {len(replicates)} replicates have no {names}, and are left out there."
            warn(message, EstimateWarning)
        return self._replicated(estimate.predicted, replicates, estimate._index)

    @property
    def params(self) -> pd.DataFrame:
        """A row for each replicate that succeeded, and a column for each parameter that hauls share."""
        if self._source._fits[0] is not self._source:
            raise FormulaError("a model average has no parameters of its own. Use get_prediction or retention_lengths.")
        return pd.DataFrame(
            self._draws[0].params, pd.Index(self._design.numbers, name="replicate"), self._draws[0].labels
        )

    @property
    def _parameters(self) -> ReplicatedPrediction:
        params = self.params
        replicates = np.where(params.columns.isin(self._undetermined), np.nan, params)
        return self._replicated(self._fits[0].params[params.columns].to_numpy(), replicates, params.columns)

    @property
    def _undetermined(self) -> list[str]:
        return [name for fit in self._members for name, mark in fit._estimate.marks.items() if mark == "not determined"]

    @property
    def bse(self) -> pd.Series:
        """The parameters' standard errors."""
        return pd.Series(self._parameters.se, self.params.columns)

    @property
    def cv(self) -> pd.Series:
        """The parameters' coefficients of variation."""
        return pd.Series(self._parameters.cv, self.params.columns)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The parameters' percentile intervals, in columns 0 and 1."""
        return pd.DataFrame(self._parameters.conf_int(alpha), self.params.columns)

    @property
    def statistic(self) -> ReplicatedPrediction:
        """What `statistic=` returned, with `replicates`, `se` and `summary_frame()`."""
        if self._statistic is None:
            raise FormulaError("this bootstrap was run without statistic=. Run it again with one.")
        return self._replicated(self._statistic.estimate, self._statistic.replicates, self._statistic.index)

    @property
    def notes(self) -> list[str]:
        """What a reader of the numbers must know."""
        design, notes = self._design, []
        if self.n_failed:
            reasons = "; ".join(f"{count} as {reason.rstrip('.')}" for reason, count in list(self.failures.items())[:3])
            notes.append(
                f"{self.n_failed} of {self.n} refits failed and are left out, which can bias the intervals: {reasons}."
            )
        if self._undetermined:
            notes.append(
                f"The data does not determine {listing(self._undetermined)}. Their replicates are arbitrary too, so "
                "do not trust the intervals of what depends on them."
            )
        tally = self._lead.tally
        if self.levels != (PARAMETRIC,) and "haul" not in self.levels and tally.n_hauls > 1:
            notes.append("Hauls were not resampled, so the intervals leave out the variation between them.")
        if 0 < design.n_units < 6:
            notes.append(f"Only {design.n_units} independent units were resampled, too few for a reliable interval.")
        if len(design.numbers) < 200:
            notes.append(f"{len(design.numbers)} replicates give rough limits only. Use 1,000 for a result.")
        if len(self._members) < len(self._fits):
            notes.append(f"Models with a weight under {_LEAST_WEIGHT} were not refitted.")
        return notes

    def summary(self, alpha: float = 0.05) -> Summary:
        """What was resampled, the failures, and the estimates with their intervals."""
        design, notes = self._design, self.notes
        facts = {"Formula": " | ".join(fit.model.formula for fit in self._members)} | summaries.data_facts(self._lead)
        facts["Resampled"] = ", then ".join(self.levels) + (
            f", within {', '.join(design.strata)}" if design.strata else ""
        )
        facts["Replicates"] = f"{self.n:,}, of which {self.n_failed:,} failed; seed {self.seed}"
        widened = f", widened for {plural(design.n_units, 'unit')}" if design.unit_df else ""
        facts["Intervals"] = f"{100 * (1 - alpha):g}% percentile{widened}"
        tables = {}
        parts = {"Parameters": self._parameters} if self._fits[0] is self._source else {}
        for caption, own in (parts | ({"Statistic": self.statistic} if self._statistic else {})).items():
            tables[caption] = interval_frame("estimate", own.predicted, own.se, own.conf_int(alpha).T, own._index)
            tables[caption].insert(2, "cv", own.cv)
        return Summary("Bootstrap", facts, tables | summaries.retention_table(self, alpha, notes), notes)

    def __repr__(self) -> str:
        return f"<Bootstrap: {self.n:,} replicates, {self.n_failed:,} failed, of {self._source!r}>"
