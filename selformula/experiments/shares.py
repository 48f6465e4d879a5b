"""Experiments in which gears share the fish of each haul and length."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np
from scipy.special import expit

from selformula.arrays import Array, multinomial_within
from selformula.catch.tally import Tally
from selformula.curves.parameters import Scale
from selformula.errors import (
    DataError,
    FormulaError,
    listing,
    plural,
)
from selformula.experiments.cells import Cells
from selformula.experiments.experiment import RAISED_FIRST, Experiment
from selformula.experiments.pearson import ChiSquare, chi_square_of_shares
from selformula.experiments.plan import Part, Plan
from selformula.experiments.planner import Planner
from selformula.experiments.samples import bin_edges
from selformula.formula.terms import Terms
from selformula.likelihoods.betabinomial import BetaBinomialLikelihood
from selformula.likelihoods.binomial import BinomialLikelihood
from selformula.likelihoods.derivatives import Likelihood
from selformula.likelihoods.shares import ShareLikelihood, log_rates, log_sum, weighted_rates
from selformula.notes import Kind, Note
from selformula.tables.labels import combine, first_of_each, is_constant_within

# The shares of the fish that may tell nothing before there is a warning. A haul that one gear fished is rightly left
# out, and fish that a covariate sets apart could have been used.
_MOST_LOST_TO_HAULS, _MOST_LOST_TO_COVARIATES = 0.25, 0.05


class SharedCatch(Experiment):
    """Column j takes wⱼpⱼrⱼ / Σₖ wₖpₖrₖ of a row's fish. The subclasses say what p and r are."""

    response = "each length's split between gears"

    def __init__(self, plan: Plan, tally: Tally | None = None) -> None:
        super().__init__(plan, tally)
        self._is_resample = tally is not None

    @classmethod
    def read(cls, planner: Planner) -> None:
        if len(planner.catch.gears) < 2:
            raise DataError(
                f"the catch has one gear, {planner.catch.gears[0]!r}, and a curve cannot be told from the population "
                "by one gear or one mesh alone. Add the other meshes, a control or a cover."
            )
        n_columns = cls._read_rates(planner)
        if statement := planner.take("phi"):
            if n_columns > 2:
                raise statement.span.error("phi needs two gears. Keep two with catch.select, or use random effects.")
            planner.plan.parts.append(Part(Scale("phi"), planner.terms(statement, for_all_gears=True)))

    @classmethod
    @abstractmethod
    def _read_rates(cls, planner: Planner) -> int:
        """Read the curve, and give the number of columns that share the catch."""

    @classmethod
    def model_name(cls, plan: Plan) -> str:
        return "BetaBinomial" if plan.has_dispersion else "Binomial"

    @abstractmethod
    def _shares_in_words(self) -> str:
        """What the expected shares are made of."""

    def _distribution_in_words(self) -> str:
        name = "multinomial" if not self.is_binomial else "binomial"
        if self.plan.has_dispersion:
            name = "beta-binomial, with its precision φ (the sum of the two shape parameters) on the log scale"
        what = "the fish of each length" if self.plan.catch.has_lengths else "the fish"
        between = "compartments" if self.is_one_deployment else "gears"
        return f"Given their total, the split of {what} between the {between} was modelled as {name}."

    def likelihood_in_words(self) -> list[str]:
        entries, sentences = self.tally.entries, [self._distribution_in_words(), self._shares_in_words()]
        effort = self.tally.sum_by_gear(entries.effort) @ np.eye(self.column.max() + 1)[self.column]
        known = []
        if ((effort > 0) & ~np.isclose(effort, effort.max(axis=1, keepdims=True), 1e-9, 0)).any():
            known.append("fishing effort" if np.ptp(entries.effort) else "the numbers of tows")
        if has_fractions := self.plan.catch.pooling is None and self.tally.is_subsampled:
            known.append("the subsampling fractions")
        if known:
            sentences.append(f"The expected shares were weighted by {' and '.join(known)}, taken as known.")
        if has_fractions and self.raises_tows:
            sentences.append(RAISED_FIRST)
        if alone := self.tally.counts[(self.weights > 0).sum(axis=1) < 2].sum():
            sentences.append(
                f"Of the catch, {self.plan.catch.amount(alone)} had no other gear's to be compared with, and so did "
                "not inform the fit."
            )
        return sentences

    def unused_in_words(self, amount: str) -> str:
        covariates = self.tally.variables.keys() - {self.plan.catch.length, self.plan.catch.haul}
        same = " at the same values of the covariates" * bool(covariates)
        return f"A further {amount.removeprefix('a ')} had to be left out, for lack of a catch to compare with{same}."

    def _usable(self, tally: Tally) -> Array:
        kept = tally.counts.sum(axis=1) > 0
        if self.column.max() > 1:
            return kept & ((tally.weights[kept] > 0).sum(axis=1) > 1).any()
        both = (tally.weights @ (self.column == 0) > 0) & (tally.weights @ (self.column == 1) > 0)
        if (alone := kept & ~both).any():
            left_out = f"{plural(alone.sum(), 'row')} with {self.plan.catch.amount(tally.counts[alone].sum())} left out"
            self.notes.append(Note(Kind.READING, f"{left_out}, as only one side of the comparison fished there."))
        return kept & both

    def fit_notes(self) -> list[Note]:
        return [] if self._is_resample else [Note(Kind.FISH_LOST, text) for text in self._losses()]

    def _losses(self) -> Iterator[str]:
        """Said if many fish are in rows that one side fished alone, where they tell nothing of the shares."""
        plan = self.plan
        tally = plan.catch.tally(self.variables(plan), self.keeps_empty_rows)
        if tally is self.tally and self.weights.all():
            return
        fish = np.bincount(tally.entries.row, tally.entries.count, len(tally))
        row, column = tally.entries.row, self.column[tally.tow_gear[tally.entries.tow]]

        def lost(group: Array) -> float:
            fished = np.zeros((group.max() + 1, self.column.max() + 1), dtype=bool)
            fished[group[row], column] = True
            return float(fish[fished.sum(axis=1)[group] < 2].sum())

        def amount(number: float) -> str:
            if plan.catch.is_weighed:
                return f"Catches that make up {number / fish.sum():.0%} of the weight"
            return f"{number:,.0f} of the {fish.sum():,.0f} fish ({number / fish.sum():.0%})"

        to_hauls = lost(tally.haul)
        if to_hauls > _MOST_LOST_TO_HAULS * fish.sum():
            yield (
                f"{amount(to_hauls)} are not used, as their hauls have nothing to compare them with. If the gears "
                "fished apart, give the Catch tow= in place of haul=. If not, leave those hauls out with where=."
            )
        covariates = {name: own for name, own in tally.variables.items() if name != plan.catch.length}
        to_covariates = lost(combine(tally.haul, *covariates.values())) - to_hauls
        if to_covariates > _MOST_LOST_TO_COVARIATES * fish.sum():
            names = [name for name, own in covariates.items() if lost(combine(tally.haul, own)) > to_hauls]
            names = names or [name for name, own in covariates.items() if not is_constant_within(own, tally.haul)]
            rivals = " Models that are compared all lose them, to be ranked on the same fish." * bool(plan.kept_apart)
            yield (
                f"{amount(to_covariates)} are not used: tows are compared only at equal values of {listing(names)}, "
                f"and theirs have no match in another gear.{rivals} Add a column to the table that holds a few classes "
                "which all gears fished, and use that in its place; or leave it out."
            )

    def _model_rows(self) -> tuple[Array, Array, Array]:
        rows = np.arange(len(self.tally))
        return rows, rows, self.tally.weights > 0

    @property
    def _is_logit_linear(self) -> bool:
        """Whether the logit of the share is the first predictor plus the log of the weights' ratio."""
        return False

    @property
    def offset(self) -> Array | None:
        return np.log(self.weights[:, 0] / self.weights[:, 1]) if self._is_logit_linear else None

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.likelihood_of(slice(None))

    def likelihood_of(self, rows: Array | slice) -> Likelihood:
        if self._is_logit_linear:
            return (BinomialLikelihood if self.dispersion is None else BetaBinomialLikelihood)(self.counts[rows])
        constant = [all(self.plan.parts[i].terms == Terms() for i in parts) for parts, _ in self.predictors]
        arguments = [values[rows] for values in self.column_arguments]
        return ShareLikelihood(self.counts[rows], self.weights[rows], self.gears, arguments, constant, self.dispersion)

    def recounted(self, tally: Tally) -> Experiment | None:
        other = copy(self)
        vars(other).pop("likelihood", None)
        other.tally, (other.counts, other.weights) = tally, self._merged(tally)
        return other if np.array_equal(other.weights > 0, self.weights > 0) else None

    @property
    def n_free_cells(self) -> int:
        return int(np.count_nonzero(self.weights)) - len(self.weights)

    @property
    def is_binomial(self) -> bool:
        return self.counts.shape[1] == 2

    def is_separated(self, log_likelihoods: Array, wholly: bool) -> bool:
        if wholly:
            return bool(log_likelihoods.sum() > -1e-3)
        return bool(((log_likelihoods > -1e-6) & (self.fished.sum(axis=1) > 1)).mean() > 0.02)

    def share_column(self, gear: int | None) -> int:
        if gear is None and not self.is_binomial:
            raise FormulaError(f"there is a share for each of {listing(self.plan.gear_labels)}. Say which with gear=.")
        return 0 if gear is None else int(self.column[gear])

    def _pooled_ratio(self, weights: Array, column: int) -> tuple[Array, Array, Array]:
        """Mantel and Haenszel's, which sparse hauls do not bias."""
        share = weights[:, column] / weights.sum(axis=1)
        return self.counts[:, column] * (1 - share), self.counts[:, 1 - column] * share, self.counts.sum(axis=1)

    def shares(self, eta: Array) -> Array:
        """The expected share of each column of counts."""
        with np.errstate(all="ignore"):
            rates = log_rates(self.gears, self.column_arguments, list(eta))
            weighted = weighted_rates(rates, self.weights)
            return np.exp(np.array(weighted) - log_sum(weighted)).T

    def cells(self, eta: Array, bin_width: float | None = None) -> Cells:
        shape = self.counts.shape
        lengths, pool = (self.tally.length, None) if bin_width is None else self._wider_classes(bin_width)
        return Cells(
            self.counts,
            self.shares(eta),
            self.weights > 0,
            np.arange(shape[0]),
            np.broadcast_to(lengths[:, None], shape),
            np.broadcast_to(first_of_each(self.column), shape),
            None if self.dispersion is None else eta[self.dispersion],
            pool,
        )

    def _wider_classes(self, width: float) -> tuple[Array, Array]:
        """Each row's midpoint and pool. Hauls stay apart, and so do covariates unless they go with the length."""
        self.plan.catch.require_lengths("bin_width=", "Leave it out.")
        tally = self.tally
        edges = bin_edges(tally.length, width)
        place = np.searchsorted(edges, tally.length, side="right") - 1
        classes = combine(tally.haul, tally.length)
        apart = (values for values in tally.variables.values() if not is_constant_within(values, classes))
        return edges[place] + width / 2, combine(tally.haul, *apart, place)

    def chi_square(self, cells: Cells, least: float) -> ChiSquare:
        # A covariate that changes with every length cannot hold classes apart.
        steady = [v for n, v in self.tally.variables.items() if n != self.plan.catch.length and v.dtype == object]
        return chi_square_of_shares(cells, combine(self.tally.haul, *steady), least)

    def draw(self, eta: Array, rng: np.random.Generator) -> tuple[Tally, Array]:
        cells, tally = self.cells(eta), self.tally
        shares = cells.probability
        if cells.log_phi is not None:
            shapes = np.maximum(shares * np.exp(np.minimum(cells.log_phi, 30))[:, None], 1e-300)
            # A gamma variate of tiny shape underflows, so its log is drawn.
            logs = np.log(rng.gamma(shapes + 1)) + np.log(rng.random(shapes.shape)) / shapes
            shares = expit(logs - logs[:, ::-1])
        entries = tally.entries
        cell = entries.row, self.column[tally.tow_gear[entries.tow]]
        chance = shares[cell] * entries.weight / self.weights[cell]
        return tally.with_counts(
            multinomial_within(entries.row, np.bincount(entries.row, entries.count), chance, rng)
        ), np.arange(len(tally))


class TwoSides(SharedCatch):
    """The plan's focal gear is one column, and all the rest are the other."""

    def _columns(self, n_gears: int) -> Array:
        return (np.arange(n_gears) != self.plan.focal).astype(int)

    @cached_property
    def column_arguments(self) -> list[Array]:
        return [np.ascontiguousarray(self.arguments[:, self.plan.focal])] * 2
