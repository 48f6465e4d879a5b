"""Refits models without random effects to many resamples at once.

Such a model sees of a resample only the counts and weights of its rows, and which of the fit's rows each repeats.
Resamples are numbered, and a batch is always the same run of numbers, so that not even rounding depends on the number
of workers or on where a run was resumed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from selformula.arrays import Array
from selformula.experiments.experiment import Experiment
from selformula.laplace.batched import Stack, minimise_each
from selformula.likelihoods.betabinomial import BetaBinomialLikelihood
from selformula.likelihoods.binomial import BinomialLikelihood, log_coefficient
from selformula.likelihoods.derivatives import Likelihood, Weighted
from selformula.likelihoods.shares import ShareLikelihood, peaks_differ
from selformula.resampling.refitting import Refit
from selformula.resampling.resampler import Recount
from selformula.resampling.reweighting import Reweighter
from selformula.sparse_columns import SparseColumns
from selformula.tables.labels import combine, first_of_each

_FIRST_RESAMPLES, _MOST_RESAMPLES = 8, 64
# The most numbers in an array of a batch: its rows' second derivatives, or a weighted design for each resample.
_MOST_NUMBERS = 200_000
# A batch seeks a dome's peak in every row, and a single refit only once. With more rows, that costs more than it saves.
_MOST_PEAKS = 400
# The gain in log-likelihood at which the last step is taken: a two-hundredth of a standard error, or a thousandth.
_GAIN_TOLERANCE, _PRECISE_TOLERANCE = 1e-5, 5e-7


def _links(weights: Array) -> Array:
    """Which gears fished together in these rows, directly or through others."""
    linked = weights.T @ weights > 0
    for _ in range(len(linked).bit_length()):
        linked = linked @ linked
    return np.asarray(linked)


@dataclass
class _Rows:
    """Those with fish, of several resamples end to end. `origin` is the fit's row behind each."""

    n_resamples: int
    resample: Array
    origin: Array
    counts: Array
    weights: Array
    times: Array | None
    # Whether every row has the weights that it has in the fit.
    keeps_weights: bool

    @classmethod
    def of(cls, recounts: Sequence[Recount], experiment: Experiment) -> _Rows:
        """A resample is left out whole if a row has lost a gear, or if its gears are no longer linked."""
        resample = np.repeat(np.arange(len(recounts)), [len(own.rows) for own in recounts])
        origin, counts, weights = (
            np.concatenate([getattr(own, name) for own in recounts]) for name in ("rows", "counts", "weights")
        )
        fitted, ones = experiment.weights.take(origin, axis=0), np.ones(counts.shape[1])
        kept, keeps_weights = counts @ ones > 0, np.array_equal(weights, fitted)
        if not keeps_weights:
            kept &= ~np.isin(resample, resample[kept & ((weights > 0) != (fitted > 0)).any(axis=1)])
        if not experiment.weights.all():
            in_fit = _links(experiment.weights)
            pieces = np.split(fitted * kept[:, None], np.cumsum([len(own.rows) for own in recounts])[:-1])
            kept &= np.array([np.array_equal(_links(own), in_fit) for own in pieces])[resample]
        chosen = np.flatnonzero(kept)
        each_times = [own.times for own in recounts if own.times is not None]
        times = np.concatenate(each_times)[chosen] if each_times else None
        counts, weights = counts.take(chosen, axis=0), weights.take(chosen, axis=0)
        return cls(len(recounts), resample[chosen], origin[chosen], counts, weights, times, keeps_weights)

    @cached_property
    def log_coefficient(self) -> Array:
        """The part of each resample's log-likelihood that no parameter changes."""
        by_row = log_coefficient(self.counts)
        return np.bincount(self.resample, by_row if self.times is None else by_row * self.times, self.n_resamples)

    def added(self, kind: Array, experiment: Experiment) -> _Rows:
        """With one row for each kind of the fit's rows."""
        first = first_of_each(kind)
        cell, size = self.resample * len(first) + kind[self.origin], self.n_resamples * len(first)
        counts = np.column_stack(
            [np.bincount(cell, own if self.times is None else own * self.times, size) for own in self.counts.T]
        )
        cells = np.flatnonzero(counts @ np.ones(counts.shape[1]))
        origin = first[cells % len(first)]
        counts, weights = counts.take(cells, axis=0), experiment.weights.take(origin, axis=0)
        return _Rows(self.n_resamples, cells // len(first), origin, counts, weights, None, True)


def _likelihood(experiment: Experiment, is_logit_linear: bool, rows: _Rows, chosen: Array | slice) -> Likelihood:
    """As the experiment's own, except that no predictor is the same in all rows."""
    counts = rows.counts[chosen]
    likelihood: Likelihood
    if is_logit_linear:
        likelihood = (BinomialLikelihood if experiment.dispersion is None else BetaBinomialLikelihood)(counts)
    else:
        arguments = [values[rows.origin[chosen]] for values in experiment.column_arguments]
        constant = [False] * len(experiment.predictors)
        likelihood = ShareLikelihood(
            counts, rows.weights[chosen], experiment.gears, arguments, constant, experiment.dispersion
        )
    return likelihood if rows.times is None else Weighted(likelihood, rows.times[chosen])


class _Model:
    def __init__(self, reweighter: Reweighter) -> None:
        self.reweighter, self.problem = reweighter, reweighter.estimator.problem
        self.experiment = experiment = reweighter.refitter.structure.experiment
        # The formula's own offsets. That of the weights is each resample's.
        self.offset = np.array([own.offset for own in self.problem.predictors])
        self.is_logit_linear = experiment.offset is not None
        if experiment.offset is not None:
            self.offset[0] -= experiment.offset
        # Rows of one kind have the same shares at any parameters. Without φ, only the sum of their counts matters.
        self.kind = None
        if experiment.dispersion is None:
            shares = experiment.weights / experiment.weights.sum(axis=1, keepdims=True)
            arguments = [] if self.is_logit_linear else experiment.column_arguments
            kind = combine(self.problem.pattern, *self.offset, *shares.T, *arguments)
            # Numbered by their first rows, so that rivals with the same kinds have the same numbers.
            self.kind = combine(first_of_each(kind)[kind])

    @property
    def numbers_per_resample(self) -> int:
        predictors = self.problem.predictors
        return max(len(self.problem.pattern) * len(predictors) ** 2, *(own.shared.size for own in predictors))

    @property
    def seeks_many_peaks(self) -> bool:
        n_rows = len(self.problem.pattern) if self.kind is None else self.kind.max() + 1
        if n_rows <= _MOST_PEAKS or not peaks_differ(self.experiment.gears):
            return False
        curves = (own.curve for own in self.experiment.plan.curves)
        with np.errstate(all="ignore"):
            return any(np.ndim(own.log_peak([np.full(1, 0.5)] * len(own.parameters))) for own in curves)

    def refit(self, rows: _Rows, constant: Array | float) -> list[Refit | None]:
        """`constant` is what the log-likelihood of `rows` lacks of the resamples' own."""
        problem, reweighter, offset = self.problem, self.reweighter, self.offset.take(rows.origin, axis=1)
        if self.is_logit_linear:
            offset[0] += np.log(rows.weights[:, 0] / rows.weights[:, 1])
        likelihood_of = partial(_likelihood, self.experiment, self.is_logit_linear, rows)
        stack = Stack(rows.n_resamples, rows.resample, problem.pattern[rows.origin], offset, likelihood_of)
        tolerance = _PRECISE_TOLERANCE if reweighter.refitter.precise else _GAIN_TOLERANCE
        try:
            x, values = minimise_each(problem, stack, reweighter.start.clip(problem.lower, problem.upper), tolerance)
        except (TypeError, ValueError):
            if all(own.curve.definition is own.curve for own in self.experiment.plan.curves):
                raise
            # A user's curve may branch on a parameter, and so take one value of it at a time.
            return [None] * rows.n_resamples
        if (problem.lower == problem.upper).any():
            # The curvature in the free coefficients does not show that a held one has lost its level.
            for i in np.flatnonzero(~np.isnan(values)):
                values[i] = values[i] if reweighter.keeps_rank(np.unique(stack.pattern[stack.member == i])) else np.nan
        fixed = reweighter.estimator.coordinates.fixed
        means = {own.matrix.key(own.matrix.blocks[0]): x[:, own.places] @ own.transform.T for own in fixed}
        params = np.hstack([table[:, own.kept] for own, table in zip(fixed, means.values())])
        return [
            None if np.isnan(llf) else Refit(llf, params[i], {key: means[key][i] for key in reweighter.refitter.keys})
            for i, llf in enumerate((constant - values).tolist())
        ]


def _suits(reweighter: Reweighter, experiment: Experiment) -> bool:
    own, problem = reweighter.refitter.structure.experiment, reweighter.estimator.problem
    return (
        not problem.has_integral
        and not any(isinstance(predictor.shared, SparseColumns) for predictor in problem.predictors)
        # Most resamples of a fit that is flat, or on an edge, are so too, and would be handed back.
        and set(reweighter.refitter.estimate.marks.values()) <= {"held"}
        and reweighter.refitter.reader is None
        and np.array_equal(own.column, experiment.column)
        and np.array_equal(own.counts, experiment.counts)
        and np.array_equal(own.weights, experiment.weights)
    )


def _power_of_two(number: int) -> int:
    """The largest that is not above it, or 1."""
    return 1 << max(number.bit_length() - 1, 0)


class Batches:
    def __init__(
        self,
        experiment: Experiment,
        reweighters: Sequence[Reweighter | None],
        recount: Callable[[int], Recount],
        end: int | None = None,
    ) -> None:
        """`recount` gives the resample of a number, of the `experiment`'s rows. There is none from `end` on."""
        self.experiment, self.recount, self.end = experiment, recount, end
        models = (_Model(own) if own and _suits(own, experiment) else None for own in reweighters)
        self.models = [None if own is None or own.seeks_many_peaks else own for own in models]
        widest = max((own.numbers_per_resample for own in self.models if own), default=_MOST_NUMBERS)
        self.size = _power_of_two(min(_MOST_NUMBERS // widest, _MOST_RESAMPLES))
        # How many numbers a worker should get together. Beside models that go singly, a batch is cheap to do twice.
        self.together = self.size if all(self.models) else 1
        self._last: dict[int, tuple[Refit | None, ...]] = {}

    def refits(self, number: int) -> tuple[Refit | None, ...]:
        """Of each model. None where it must be refitted by itself, which also finds why it fails, if it does."""
        if not any(self.models):
            return (None,) * len(self.models)
        if number not in self._last:
            numbers = self._batch_of(number)
            self._last = dict(zip(numbers, zip(*self._refit_all([self.recount(own) for own in numbers]))))
        return self._last[number]

    def _batch_of(self, number: int) -> range:
        """Where there is no end, the first batches are small, so that a short run does little in vain."""
        size = self.size if self.end else min(self.size, max(_power_of_two(number), _FIRST_RESAMPLES))
        first = number - number % size
        return range(first, min(first + size, self.end or first + size))

    def _refit_all(self, recounts: list[Recount]) -> list[Sequence[Refit | None]]:
        rows = _Rows.of(recounts, self.experiment)
        refits: list[Sequence[Refit | None]] = []
        # Rival models mostly have the same kinds of row.
        kind, added = np.empty(0), rows
        for model in self.models:
            if model is None:
                refits.append([None] * len(recounts))
            elif model.kind is None or not rows.keeps_weights:
                refits.append(model.refit(rows, 0.0))
            else:
                if not np.array_equal(kind, model.kind):
                    kind, added = model.kind, rows.added(model.kind, self.experiment)
                refits.append(model.refit(added, rows.log_coefficient - added.log_coefficient))
        return refits
