"""The outcome of a comparison: rival models in order, for one catch or for several."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from selformula.errors import DataError, FormulaError, listing
from selformula.models import summaries
from selformula.models.average import Criterion, ModelAverage
from selformula.models.fitted import Saveable
from selformula.models.results import Results
from selformula.report import plots
from selformula.report.files import Location
from selformula.report.page import write_page
from selformula.report.summary import Summary


@dataclass
class Candidate:
    formula: str
    # None if the model could not be fitted at all; the first note then says why.
    fit: Results | None
    notes: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return self.fit is not None and self.fit.converged

    @property
    def all_notes(self) -> list[str]:
        own = self.fit._estimate.notes if self.fit else []
        return [*self.notes, *(note for note in own if not note.startswith("Estimates correlated"))]


def check_same_data(fits: Mapping[str, Results]) -> None:
    (first, lead), *others = fits.items()
    for name, fit in others:
        pair, plans = f"{first!r} and {name!r}", (lead.model._plan, fit.model._plan)
        if (plans[0].kind == "self") != (plans[1].kind == "self"):
            raise FormulaError(
                f"{pair} cannot be ranked: SELF's likelihood is of each gear's lengths, and SELECT's of each "
                "length's split between gears. Rank each kind apart, and compare their curves and residuals."
            )
        if plans[0].options.bin_width != plans[1].options.bin_width:
            raise FormulaError(f"{pair} cannot be ranked, as they use different bins. Give both the same bin_width.")
        if fit._lead.fingerprint != lead._lead.fingerprint:
            how = f"{lead.nobs:,} and {fit.nobs:,} fish" if fit.nobs != lead.nobs else "other lengths, counts or rows"
            raise DataError(
                f"{pair} were fitted to different data ({how}), so their likelihoods cannot be ranked. "
                "Pass formulas and one catch."
            )


class Comparison(Saveable):
    """Rival models of one catch, as `sf.compare` and `sf.compare_efficiency` return them.

    Attributes:
        fits: The fits by name. A model that could not be fitted at all is in `table` only.
        criterion: `"aic"`, `"aicc"`, `"bic"` or `"qaic"`.
        c_hat: The overdispersion that QAIC uses; otherwise 1.
        notes: What concerns the comparison as a whole.
    """

    def __init__(self, candidates: Mapping[str, Candidate], criterion: Criterion, notes: Sequence[str] = ()) -> None:
        self._candidates, self._criterion, self.notes = dict(candidates), criterion, list(notes)
        self.fits = {name: own.fit for name, own in candidates.items() if own.fit is not None}
        self.criterion, self.c_hat = criterion.name, criterion.c_hat
        self._ranked = {name: fit for name, fit in self.fits.items() if fit.converged}
        if self.fits:
            check_same_data(self.fits)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a model, best first: `formula, k_params, llf, aic, delta, weight, converged, notes`.

        Another criterion has a column after `aic`. A model that failed comes last, with no `delta` and no weight.
        """
        candidates = self._candidates
        table = pd.DataFrame(
            {"formula": [own.formula for own in candidates.values()]},
            pd.Index(list(candidates), name="model"),
        )
        for column in ("k_params", "llf", "aic"):
            table[column] = pd.Series({name: getattr(fit, column) for name, fit in self.fits.items()})
        table[self.criterion] = pd.Series(
            {name: self._criterion.of(fit) for name, fit in self.fits.items()}, dtype=float
        )
        scores = table.loc[list(self._ranked), self.criterion]
        table["delta"], table["weight"] = scores - scores.min(), 0.0
        if self._ranked:
            table.loc[scores.index, "weight"] = self._criterion.weights(list(self._ranked.values()))
        table["converged"] = [own.converged for own in candidates.values()]
        table["notes"] = [" ".join(own.all_notes) for own in candidates.values()]
        return table.sort_values("delta", kind="stable")

    def _require_one(self) -> None:
        if not self._ranked:
            raise DataError(f"none of the models converged ({listing(self._candidates)}). See the table's notes.")

    @property
    def _best_name(self) -> str:
        self._require_one()
        return min(self._ranked, key=lambda name: self._criterion.of(self._ranked[name]))

    @property
    def best(self) -> Results:
        """The converged fit with the lowest criterion."""
        return self._ranked[self._best_name]

    @cached_property
    def average(self) -> ModelAverage:
        """The converged fits, averaged by their weights. It predicts, plots and bootstraps as a fit does."""
        self._require_one()
        return ModelAverage(self._ranked, self._criterion)

    def summary(self) -> Summary:
        """The table, with each model's notes beneath it."""
        facts = summaries.data_facts(next(iter(self.fits.values()))._lead) if self.fits else {}
        facts["Criterion"] = self.criterion.upper().replace("CC", "Cc") + (
            f", c-hat {self.c_hat:.3g}" if self.criterion == "qaic" else ""
        )
        sharing: dict[str, list[str]] = {}
        for name in self.table.index:
            for note in self._candidates[name].all_notes:
                sharing.setdefault(note, []).append(name)
        shown = self.table.drop(columns="notes").assign(converged=np.where(self.table["converged"], "yes", "NO"))
        if (shown.index == shown["formula"]).all():
            shown = shown.drop(columns="formula")
        notes = [*self.notes, *(f"{', '.join(names)}: {note}" for note, names in sharing.items())]
        return Summary("Model comparison", facts, {"Models, best first": shown}, notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw each model's distance from the best. Returns the axes."""
        return plots.draw_ranking(self.table["delta"], f"Δ{self.criterion.upper().replace('CC', 'Cc')}", ax)

    def report(self, path: Location) -> Path:
        """Write one HTML file with the data's overview, the table, and the best model's summary and plots."""
        ranking = ("Each model's distance from the best.", self.plot)
        return summaries.write_report(
            path, f"Model comparison: {self._best_name} is best", self.best, [self.summary(), ranking]
        )

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class ComparisonSet(Saveable, Mapping[str, Comparison]):
    """The comparisons of several species or catches. It works as a dict of them."""

    def __init__(self, comparisons: Mapping[str, Comparison]) -> None:
        self._comparisons = dict(comparisons)

    def __getitem__(self, name: str) -> Comparison:
        return self._comparisons[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._comparisons)

    def __len__(self) -> int:
        return len(self._comparisons)

    @property
    def table(self) -> pd.DataFrame:
        """Each model's distance from the best: a row a species, a column a model. NaN if it failed or was not tried."""
        names = dict.fromkeys(name for own in self.values() for name in own._candidates)
        return pd.DataFrame({species: own.table["delta"] for species, own in self.items()}).reindex(list(names)).T

    @property
    def best(self) -> dict[str, Results]:
        """The best fit of each species."""
        return {species: own.best for species, own in self.items()}

    def summary(self) -> Summary:
        """The table, and the reason for each model that failed."""
        notes = [
            f"{species}, {name}: {candidate.all_notes[0]}"
            for species, own in self.items()
            for name, candidate in own._candidates.items()
            if not candidate.converged
        ]
        table = self.table.map(lambda delta: "-" if np.isnan(delta) else f"{delta:.2f}").rename_axis(columns=None)
        criteria = "/".join(dict.fromkeys(own.criterion.upper() for own in self.values()))
        return Summary("Model comparison", {}, {f"Delta {criteria}": table}, notes)

    def report(self, path: Location) -> Path:
        """Write one HTML file with the table, and each species' ranking."""
        each = [own.summary()._retitled(species) for species, own in self.items()]
        return write_page(path, "Model comparison", [self.summary(), *each])

    def __repr__(self) -> str:
        return repr(self.summary())
