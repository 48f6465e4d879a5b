"""Rival models of one catch, in order."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from selformula.assembly.coordinates import Coordinates
from selformula.assembly.fitted import NO_RANKING, Fitted
from selformula.assembly.reml import same_fixed_effects
from selformula.errors import (
    DataError,
    FormulaError,
    listing,
)
from selformula.inference.averaging import Average, Criterion
from selformula.notes import Kind, Note, Severity, of_kind, texts


@dataclass
class Candidate:
    formula: str
    # None if the model could not be fitted at all; a note then says why.
    fit: Fitted | None
    notes: list[Note] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return self.fit is not None and self.fit.estimate.converged

    @property
    def all_notes(self) -> list[Note]:
        own = self.fit.estimate.notes if self.fit else []
        return [note for note in (*self.notes, *own) if note.kind.severity > Severity.DETAIL]

    @property
    def failure(self) -> str:
        return " ".join(texts(of_kind(self.all_notes, Kind.NOT_FITTED, Kind.NOT_CONVERGED))[:1])


def check_same_data(fits: Mapping[str, Fitted]) -> None:
    for fit in fits.values():
        fit.plan.catch.require_counts("comparing models, by AIC or any other criterion,", NO_RANKING)
    (first, lead), *others = fits.items()
    for name, fit in others:
        pair, plans = f"{first!r} and {name!r}", (lead.plan, fit.plan)
        if fit.experiment.response != lead.experiment.response:
            raise FormulaError(
                f"{pair} cannot be ranked: SELF's likelihood is of each gear's lengths, and SELECT's of each "
                "length's split between gears. Rank each kind apart, and compare their curves and residuals."
            )
        if plans[0].options.bin_width != plans[1].options.bin_width:
            raise FormulaError(f"{pair} cannot be ranked, as they use different bins. Give both the same bin_width.")
        if bool(of_kind(fit.estimate.notes, Kind.OUTDATED)) != bool(of_kind(lead.estimate.notes, Kind.OUTDATED)):
            raise DataError(f"{pair} cannot be ranked, as one was saved before a correction. Refit it first.")
        if not fit.experiment.has_fish_of(lead.experiment):
            how = (
                f"{lead.experiment.n_fish:,} and {fit.experiment.n_fish:,} fish"
                if fit.experiment.n_fish != lead.experiment.n_fish
                else "other lengths, counts or rows"
            )
            raise DataError(
                f"{pair} were fitted to different data ({how}), so their likelihoods cannot be ranked. "
                "Pass formulas and one catch."
            )
        _check_restricted(pair, lead, fit)


def _coordinates(fit: Fitted) -> Coordinates:
    return Coordinates(fit.structure, fit.plan.options.bounds)


def _check_restricted(pair: str, first: Fitted, second: Fitted) -> None:
    if first.plan.options.reml != second.plan.options.reml:
        raise FormulaError(
            f"{pair} cannot be compared, as one was fitted by REML and one by maximum likelihood. "
            "Refit without reml=True."
        )
    if first.plan.options.reml and not same_fixed_effects(_coordinates(first), _coordinates(second)):
        raise FormulaError(
            f"{pair} cannot be compared: they were fitted by REML, and their curves or fixed effects differ, or are in "
            "other units. Compare them without reml=True, and then refit the one that you choose with it."
        )


class Ranking:
    def __init__(self, candidates: Mapping[str, Candidate], criterion: Criterion, notes: Sequence[Note] = ()) -> None:
        self.candidates, self.criterion, self.notes = dict(candidates), criterion, list(notes)
        self.fits = {name: own.fit for name, own in candidates.items() if own.fit is not None}
        self.ranked = {name: fit for name, fit in self.fits.items() if fit.estimate.converged}
        if self.fits:
            check_same_data(self.fits)

    @cached_property
    def table(self) -> pd.DataFrame:
        candidates, criterion = self.candidates, self.criterion
        formulas = [own.formula for own in candidates.values()]
        table = pd.DataFrame({"formula": formulas}, pd.Index(list(candidates), name="model"))
        for column in ("k_params", "llf"):
            table[column] = pd.Series({name: getattr(fit.estimate, column) for name, fit in self.fits.items()})
        table["aic"] = pd.Series({name: fit.aic for name, fit in self.fits.items()})
        table[criterion.name] = pd.Series(
            {name: criterion.of(name, fit) for name, fit in self.fits.items()}, dtype=float
        )
        scores = table.loc[list(self.ranked), criterion.name]
        table["delta"] = scores - scores.min()
        if criterion.name == "cv":
            errors = {name: criterion.error_of_difference(name, str(scores.idxmin())) for name in self.ranked}
            table["delta_se"] = pd.Series(errors, dtype=float)
        table["weight"] = 0.0
        if self.ranked:
            table.loc[scores.index, "weight"] = criterion.weights(self.ranked)
        table["converged"] = [own.converged for own in candidates.values()]
        table["notes"] = [" ".join(texts(own.all_notes)) for own in candidates.values()]
        return table.sort_values("delta", kind="stable")

    def _require_one(self) -> None:
        if not self.ranked:
            raise DataError(f"none of the models converged ({listing(self.candidates)}). See the table's notes.")

    @property
    def best_name(self) -> str:
        self._require_one()
        return min(self.ranked, key=lambda name: self.criterion.of(name, self.ranked[name]))

    @property
    def best(self) -> Fitted:
        return self.ranked[self.best_name]

    @cached_property
    def winner(self) -> Fitted:
        """The best fit, with a note that it was chosen. It is a copy, since the user may hold the fit itself."""
        best = self.best
        if len(self.ranked) == 1:
            return best
        text = (
            f"This model was chosen by {self.criterion.label} among {len(self.ranked)}. Its intervals and tests ignore "
            "the selection, and can be too sure. For intervals that allow for it, use the comparison's average, or "
            "average.bootstrap()."
        )
        notes = [note for note in best.estimate.notes if note.kind is not Kind.SELECTED]
        winner = best.with_estimate(notes=[*notes, Note(Kind.SELECTED, text)])
        winner.token = best.token
        return winner

    @cached_property
    def chosen(self) -> Fitted:
        """The winner as it is to be reported, with ĉ in its standard errors."""
        return self.criterion.in_errors_of(self.winner)

    @cached_property
    def average(self) -> Average:
        self._require_one()
        return Average(self.ranked, self.criterion)


def choice_of(fit: Fitted) -> tuple[str, int] | None:
    """The criterion's label and the number of rivals, itself included, from the note that a `winner` is saved with."""
    for note in of_kind(fit.estimate.notes, Kind.SELECTED):
        if found := re.match(r"This model was chosen by (\w+) among (\d+)", note.text):
            return found[1], int(found[2])
    return None


@dataclass(eq=False)
class RankingSet:
    """A ranking for each species or catch."""

    rankings: dict[str, Ranking]

    @property
    def table(self) -> pd.DataFrame:
        names = dict.fromkeys(name for own in self.rankings.values() for name in own.candidates)
        deltas = {species: own.table["delta"] for species, own in self.rankings.items()}
        return pd.DataFrame(deltas).reindex(list(names)).T
