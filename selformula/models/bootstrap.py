"""The replicates of a bootstrap, and the intervals that they give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from selformula.arrays import Array
from selformula.errors import EstimateWarning, FormulaError, listing, plural, warn
from selformula.inference.intervals import Reference, interval_frame
from selformula.inference.prediction import Origin, Prediction, ReplicatedPrediction
from selformula.inference.retention import Landmarks
from selformula.models import summaries
from selformula.models.fitted import Builder, FittedCurve, weighted_mean
from selformula.models.replicates import PARAMETRIC
from selformula.report.summary import Summary

if TYPE_CHECKING:
    from selformula.models.resamplable import Resamplable
    from selformula.models.results import Results

# Models with less weight than this are not refitted in the bootstrap of an average.
LEAST_WEIGHT = 1e-3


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
            notes.append(f"Models with a weight under {LEAST_WEIGHT} were not refitted.")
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
