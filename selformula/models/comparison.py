"""The outcome of a comparison: rival models in order, for one catch or for several."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from selformula.assembly.fitted import Fitted
from selformula.holders import holder_of, new_holder
from selformula.inference import species_tables
from selformula.inference.ranking import Ranking, RankingSet
from selformula.models.average import ModelAverage
from selformula.models.refusals import may_refuse
from selformula.models.results import Results
from selformula.models.saved import Saveable
from selformula.notes import Kind, Note, announce, texts
from selformula.report import pictures, reports, summaries
from selformula.report.canvas import Panels
from selformula.report.cells import with_distances
from selformula.report.summary import Summary
from selformula.storage.files import FilePath


class CorrectedBest(Results):
    """The best fit by QAIC, with ĉ in its standard errors."""

    def __init__(self, uncorrected: Results, record: Fitted) -> None:
        super().__init__(uncorrected.model, record)
        self._uncorrected = uncorrected

    def correct_overdispersion(self, c_hat: float | None = None) -> Results:
        """The same fit, with this ĉ in place of the comparison's. By default it is `dispersion`, but at least 1."""
        return self._uncorrected.correct_overdispersion(c_hat)


class Comparison(Saveable[Ranking]):
    """Rival models of one catch, as `sf.compare` and `sf.compare_efficiency` return them.

    Attributes:
        fits: The fits by name, without QAIC's ĉ. A model that could not be fitted at all is in `table` only.
        criterion: `"aic"`, `"aicc"`, `"bic"`, `"qaic"` or `"cv"`.
        c_hat: The overdispersion that QAIC uses; otherwise 1.
        notes: What concerns the comparison as a whole.
    """

    def __init__(self, record: Ranking) -> None:
        super().__init__(record)
        fits = record.fits | ({record.best_name: record.winner} if record.ranked else {})
        self.fits: dict[str, Results] = {name: holder_of(fit) for name, fit in fits.items()}
        self.criterion, self.c_hat, self.notes = record.criterion.name, record.criterion.c_hat, texts(record.notes)

    @property
    def table(self) -> pd.DataFrame:
        """A row a model, best first: `formula, k_params, llf, aic, delta, weight, converged, notes`.

        Another criterion has a column after `aic`, and `"cv"` adds `delta_se`, the standard error of `delta`.
        A model that failed comes last, with no `delta` and no weight.
        """
        return self._record.table

    @cached_property
    @may_refuse
    def best(self) -> Results:
        """The converged fit with the lowest criterion, and under QAIC with ĉ in its standard errors.

        Its intervals ignore the selection. Those of `average` do not.
        """
        ranking = self._record
        winner = self.fits[ranking.best_name]
        if ranking.criterion.old_intervals and ranking.criterion.c_hat > 1:
            text = "This comparison was saved when standard errors left out c-hat, and keeps them. Run it again."
            Note(Kind.UNRELIABLE, text).announce()
        return winner if ranking.chosen is ranking.winner else CorrectedBest(winner, ranking.chosen)

    @cached_property
    @may_refuse
    def average(self) -> ModelAverage:
        """The converged fits, averaged by their weights. It predicts, plots and bootstraps as a fit does."""
        announce(self._record.average.notes)
        return ModelAverage(self._record.average)

    def summary(self) -> Summary:
        """The table, with each model's notes beneath it."""
        return summaries.of_ranking(self._record)

    def plot(self, ax: Panels | None = None) -> Any:
        """Draw each model's distance from the best. Returns the axes."""
        return pictures.plot_ranking(self._record, ax)

    def report(self, path: FilePath) -> Path:
        """Write one HTML page: the curve and numbers of `average`; then the ranking, and the best model's checks."""
        return reports.report_ranking(self._record, path)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class ComparisonSet(Saveable[RankingSet], Mapping[str, Comparison]):
    """The comparisons of several species or catches. It works as a dict of them."""

    def __init__(self, record: RankingSet) -> None:
        super().__init__(record)
        self._comparisons: dict[str, Comparison] = {name: holder_of(own) for name, own in record.rankings.items()}

    def __getitem__(self, name: str) -> Comparison:
        return self._comparisons[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._comparisons)

    def __len__(self) -> int:
        return len(self._comparisons)

    @property
    def table(self) -> pd.DataFrame:
        """Each model's distance from the best of all, extensions included: a row a species, a column a model.

        It is NaN if the model failed or was not tried.
        """
        return with_distances(self._record.table)

    @property
    def standard_table(self) -> pd.DataFrame:
        """Miller's Table 2: `table` without the extensions by a covariate, and from the best of the rest."""
        return with_distances(species_tables.standard_table(self._record))

    @property
    @may_refuse
    def extended_table(self) -> pd.DataFrame:
        """Miller's Table 3: each species' best standard model and its extensions, by `species` and `model`.

        The columns are `rho`, `phi`, `k_params`, and `delta` from the best of the species' rows.
        """
        return with_distances(species_tables.extended_table(self._record), "delta")

    @property
    @may_refuse
    def best(self) -> dict[str, Results]:
        """The best fit of each species."""
        return {species: own.best for species, own in self.items()}

    def summary(self) -> Summary:
        """`standard_table`, any `extended_table`, and the reason for each model that failed."""
        return summaries.of_rankings(self._record)

    def report(self, path: FilePath) -> Path:
        """Write one HTML page: each species' curve, numbers and warnings; then the checks, methods and rankings."""
        return reports.report_rankings(self._record, path)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


new_holder.register(Ranking, Comparison)
new_holder.register(RankingSet, ComparisonSet)
