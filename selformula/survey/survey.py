"""A stratified survey, and the estimates that it gives."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import fields, replace
from functools import wraps
from typing import TYPE_CHECKING, ParamSpec, TypeVar, Unpack

import numpy as np
import pandas as pd

from selformula.arguments import is_number, positive_number, whole_number
from selformula.arrays import Array
from selformula.errors import DataError, FormulaError, check_choice, listing, plural, suggestion
from selformula.notes import Kind, Note, texts
from selformula.resampling.calibration_check import LengthRange
from selformula.resampling.parallel import resolve_seed
from selformula.survey import pictures
from selformula.survey.calibration import CurveLike
from selformula.survey.conversions import Conversions
from selformula.survey.estimates import Estimates, with_intervals, with_notes
from selformula.survey.estimators import INDEX, SUMS
from selformula.survey.expansion import Expansion, Request
from selformula.survey.length_weight import LengthWeightResults
from selformula.survey.resampling import SurveyReplicates
from selformula.survey.thin_strata import thin_strata_notes
from selformula.survey.tows import Names, read_tows
from selformula.tables.labels import as_names, label_of
from selformula.tables.table import FileOptions, Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_P = ParamSpec("_P")
_R = TypeVar("_R")

_SAMPLING_ONLY = Note(
    Kind.METHOD,
    "se is the survey's sampling error alone. bootstrap() adds that of the gear's curve and of the weights.",
)
_WITH_GEAR = Note(
    Kind.METHOD,
    "se is the survey's sampling error alone, and se_gear that of the gear's curve. The interval is from both, "
    "se_total. All rows share the curve, so its error does not average out over them.",
)
_WEIGHTS_KNOWN = Note(Kind.METHOD, "The weights are taken as known. bootstrap() adds their error.")
# The keywords that one estimate lacks, and why.
_INAPPLICABLE = {
    "length_weight": "abundance is in numbers. For weights, use biomass(length_weight).",
    "estimator": "the index has one definition. Leave out estimator=, or use abundance().",
}


def _checks_keywords(method: Callable[_P, _R]) -> Callable[_P, _R]:
    """Refuse a keyword that the method lacks with advice, where Python would raise a bare TypeError."""
    own, shared = inspect.signature(method).parameters, [field.name for field in fields(Request)]

    @wraps(method)
    def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        for name in sorted(keywords.keys() - own, key=lambda name: name not in _INAPPLICABLE):
            raise FormulaError(_INAPPLICABLE.get(name, f"there is no keyword {name!r}; {suggestion(name, shared)}"))
        return method(*arguments, **keywords)

    return checked


class Survey:
    """A stratified survey, from a table each of tows, lengths and strata.

    All estimates take these keywords:

    - `selectivity`: a retention r, by which catches are divided; `efficiency`: a ρ, by which they are multiplied.
      Either is a fit, a model average, a bootstrap, a classical result or a function of length.
    - `gear`: the survey's own gear, among those of the fit.
    - `estimator`: `"total"` (Σ size × the mean of catch/effort), `"ratio"` (Σ size × Σcatch/Σeffort) or `"mean"`
      (the stratified mean per tow).
    - `extrapolate`: `"extend"` the curve beyond the experiment's lengths, or `"hold"` it flat.
    - `length_range`: (low, high), the lengths to count; `by_stratum`: a row for each stratum; `alpha`.

    Args:
        tows: A row for each tow, empty ones included. Like the next two, it is a DataFrame or a path.
        lengths: A row for each tow and length, or for each fish.
        strata: A row for each stratum.
        size: The column of `strata` with each one's area or volume, in the units of `effort`.
        tow: The column, in `tows` and `lengths`, that names the tow; or several, such as `["year", "tow"]`.
        stratum: The column, in `tows` and `strata`, that names the stratum.
        effort: The column of `tows` with the area or volume swept.
        catch: The column of `tows` with the whole catch in numbers. None means that all fish were measured.
        count: The column of `lengths` with the number measured. None means a row for each fish.
        length: The column of lengths.
        by: The columns of `tows` that make up a period, such as `["year", "month"]`.
        missing_effort: A number for blank efforts, or `"mean"` for that of their stratum and period.
        missing: `"drop"` leaves out, with a note, tows that would otherwise be an error.
        **file_options: `encoding`, `separator` or `decimal` for all three files. For more, use `read_table` first.

    Attributes:
        notes: What was left out, filled in or borrowed, and the strata with one tow or none.

    Examples:
        >>> import selformula as sf
        >>> tables = sf.datasets.load_survey()
        >>> survey = sf.Survey(*tables, effort="swept_km2", size="area_km2", catch="catch", by="year")
        >>> list(survey.abundance().columns)
        ['year', 'estimate', 'se', 'cv', 'ci_lower', 'ci_upper']
    """

    def __init__(
        self,
        tows: Source,
        lengths: Source | None,
        strata: Source,
        *,
        size: str = "size",
        tow: str | Sequence[str] = "tow",
        stratum: str = "stratum",
        effort: str | None = None,
        catch: str | None = None,
        count: str | None = None,
        length: str = "length",
        by: str | Sequence[str] | None = None,
        gear: str | None = None,
        station: str | None = None,
        raising: str | None = None,
        missing_effort: float | str | None = None,
        missing: str = "error",
        **file_options: Unpack[FileOptions],
    ) -> None:
        check_choice("missing", missing, ("error", "drop"))
        is_effort = is_number(missing_effort) and 0 < missing_effort < np.inf
        if missing_effort is not None and (effort is None or not (is_effort or missing_effort == "mean")):
            raise FormulaError(
                f"missing_effort= is a number above zero or 'mean', and needs effort=; it is {missing_effort!r}."
            )
        names = Names(tow, stratum, effort, size, catch, count, length, as_names(by), gear, station, raising)
        self._tows = read_tows(tows, lengths, strata, names, missing_effort, missing == "drop", file_options)
        self._own_notes = [*self._tows.notes, *thin_strata_notes(self._tows)]
        self.notes = texts(self._own_notes)

    @_checks_keywords
    def abundance(
        self,
        *,
        selectivity: CurveLike | None = None,
        efficiency: Conversions | None = None,
        gear: Hashable = None,
        to: Hashable = None,
        estimator: str = "total",
        extrapolate: str | LengthRange = "extend",
        length_range: LengthRange | None = None,
        by_stratum: bool = False,
        alpha: float = 0.05,
    ) -> Estimates:
        """The number of fish in each period: its columns, then `estimate, se, cv, ci_lower, ci_upper`.

        `se` and `cv` are the survey's own. A calibration adds `se_gear`, and `se_total`, which gives the interval.
        With `estimator="ratio"` and a selectivity, `var_tows` and `var_capture` are the two parts of the variance.
        """
        return self._estimates(Request.of(locals()))

    @_checks_keywords
    def biomass(
        self,
        length_weight: LengthWeightResults,
        *,
        selectivity: CurveLike | None = None,
        efficiency: Conversions | None = None,
        gear: Hashable = None,
        to: Hashable = None,
        estimator: str = "total",
        extrapolate: str | LengthRange = "extend",
        length_range: LengthRange | None = None,
        by_stratum: bool = False,
        alpha: float = 0.05,
    ) -> Estimates:
        """As `abundance`, with each fish at the mean weight for its length."""
        return self._estimates(Request.of(locals(), needs_weights=True))

    @_checks_keywords
    def at_length(
        self,
        bin_width: float | None = None,
        *,
        selectivity: CurveLike | None = None,
        efficiency: Conversions | None = None,
        gear: Hashable = None,
        to: Hashable = None,
        length_weight: LengthWeightResults | None = None,
        estimator: str = "total",
        extrapolate: str | LengthRange = "extend",
        length_range: LengthRange | None = None,
        by_stratum: bool = False,
        alpha: float = 0.05,
    ) -> Estimates:
        """The estimate at each length, or in classes of `bin_width` named by their midpoints. Zeros are included."""
        bin_width = None if bin_width is None else positive_number("bin_width=", bin_width)
        expansion = Expansion(self._tows, Request.of(locals()), needs_lengths=True)
        lengths = expansion.length
        classes = lengths if bin_width is None else (np.floor(lengths / bin_width + 1e-9) + 0.5) * bin_width
        return self._finished(expansion, self._sums(expansion, classes), self._rows(expansion, classes), " at length")

    @_checks_keywords
    def index(
        self,
        by: str | Sequence[str] | None = None,
        *,
        selectivity: CurveLike | None = None,
        efficiency: Conversions | None = None,
        gear: Hashable = None,
        to: Hashable = None,
        length_weight: LengthWeightResults | None = None,
        extrapolate: str | LengthRange = "extend",
        length_range: LengthRange | None = None,
        by_stratum: bool = False,
        alpha: float = 0.05,
    ) -> Estimates:
        """Σ size × the mean catch per tow, whatever the effort.

        Args:
            by: Some of the survey's own `by`, over the rest of which the index is summed: `"year"` makes an
                annual index from monthly ones.
        """
        expansion = Expansion(self._tows, replace(Request.of(locals()), estimator=INDEX))
        table, rows = self._sums(expansion), self._rows(expansion)
        if by is not None:
            kept = as_names(by)
            if not kept or not set(kept) <= set(self._tows.names.by):
                raise FormulaError(
                    f"by= takes some of the columns in the Survey's by=, {self._tows.names.by}, not {by!r}."
                )
            sizes = self._tows.periods.groupby(kept).size()
            if sizes.nunique() > 1:
                short = listing(map(label_of, sizes.index[sizes < sizes.max()]))
                text = f"Fewer periods are summed for {short}, whose index is too low by that."
                expansion.notes.append(Note(Kind.UNRELIABLE, text).announce())
            kept += [self._tows.names.stratum] * expansion.request.by_stratum
            groups = table.groupby(kept, as_index=False)
            table, rows = groups[SUMS].sum(), groups.ngroup().to_numpy()[rows]
        return self._finished(expansion, table, rows, " index")

    @_checks_keywords
    def bootstrap(
        self,
        n: int = 1000,
        seed: int | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
        selectivity: CurveLike | None = None,
        efficiency: Conversions | None = None,
        gear: Hashable = None,
        to: Hashable = None,
        length_weight: LengthWeightResults | None = None,
        estimator: str = "total",
        extrapolate: str | LengthRange = "extend",
        length_range: LengthRange | None = None,
        by_stratum: bool = False,
        alpha: float = 0.05,
    ) -> Estimates:
        """Abundance, or with `length_weight=` biomass, with every source of error in its `se` and percentile interval.

        Tows are resampled within strata, and joined to replicates of the gear's curve and of the weights. A fit is
        bootstrapped on the way, with `n_jobs` workers; pass a bootstrap to choose how, or to use it again.

        Returns:
            `estimate, se, cv, ci_lower, ci_upper`, and each source's share of the variance: `share_tows`, and as they
                apply `share_capture`, `share_gear` and `share_weight`.
        """
        expansion, draws = self._draws(n, seed, n_jobs, progress, locals())
        table, alpha = self._sums(expansion).drop(columns=SUMS[1:]), expansion.request.alpha
        replicates = draws.varying(draws.sources)
        table["se"] = replicates.std(axis=0, ddof=1)
        table["cv"] = table["se"] / table["estimate"].where(table["estimate"] > 0)
        alone = np.array(
            [(draws.varying([s]) if len(draws.sources) > 1 else replicates).var(axis=0) for s in draws.sources]
        )
        own_variance = alone[np.array(draws.sources) != "gear"].sum(axis=0)
        table["ci_lower"], table["ci_upper"] = draws.limits(replicates, own_variance, alpha)
        for source, variance in zip(draws.sources, alone):
            table[f"share_{source}"] = variance / np.where(
                table["se"] > 1e-9 * table["estimate"], alone.sum(axis=0), np.nan
            )
        method = (
            f"se and the intervals come from {draws.n:,} replicates (seed {draws.seed}) of: {', '.join(draws.sources)}."
        )
        return with_notes(table, expansion.request.title, [*self._notes(expansion, table), Note(Kind.METHOD, method)])

    @_checks_keywords
    def replicates(
        self,
        n: int = 1000,
        seed: int | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
        selectivity: CurveLike | None = None,
        efficiency: Conversions | None = None,
        gear: Hashable = None,
        to: Hashable = None,
        length_weight: LengthWeightResults | None = None,
        estimator: str = "total",
        extrapolate: str | LengthRange = "extend",
        length_range: LengthRange | None = None,
        by_stratum: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The replicates behind `bootstrap`: a row each and a column a period, for trends and ratios."""
        expansion, draws = self._draws(n, seed, n_jobs, progress, locals())
        keys = self._keys(expansion.request.by_stratum)
        return pd.DataFrame(
            draws.varying(draws.sources), columns=keys.set_index(list(keys)).index if len(keys.columns) else None
        )

    @_checks_keywords
    def biomass_ratio(
        self,
        length_weight: LengthWeightResults,
        *,
        selectivity: CurveLike | None = None,
        efficiency: Conversions | None = None,
        gear: Hashable = None,
        to: Hashable = None,
        estimator: str = "total",
        extrapolate: str | LengthRange = "extend",
        length_range: LengthRange | None = None,
        by_stratum: bool = False,
        alpha: float = 0.05,
    ) -> Estimates:
        """Each period's `uncalibrated` and `calibrated` biomass, and their `ratio`: the gear's efficiency in weight."""
        request = Request.of(locals(), needs_weights=True)
        if not request.is_calibrated:
            raise FormulaError("the ratio needs a curve to calibrate by. Pass efficiency= or selectivity=.")
        plain = Expansion(self._tows, request.uncalibrated)
        expansion = Expansion(self._tows, request)
        columns = {"uncalibrated": self._sums(plain)["estimate"], "calibrated": self._sums(expansion)["estimate"]}
        return self._ratios(expansion, columns, "Uncalibrated over calibrated biomass")

    def check_weights(self, length_weight: LengthWeightResults, weighed: str, estimator: str = "total") -> Estimates:
        """Biomass from the `weighed` catch, a column of tows, over that `from_lengths`: a `ratio` near 1."""
        tows, expansion = self._tows, Expansion(self._tows, Request.of(locals(), needs_weights=True))
        weights = tows.table.numbers(weighed)
        weights = np.where(np.isnan(weights) & (tows.catch == 0), 0.0, weights)
        for tow in np.flatnonzero(~(weights >= 0))[:1]:
            raise DataError(f"{tows.name(tow)} has fish, but its {weighed!r} is blank or negative. Correct it.")
        cells = expansion.design.by_cell(np.arange(len(tows)), np.zeros(len(tows)), weights, np.zeros(len(tows)))
        columns = {
            "weighed": np.bincount(tows.cell_period, cells["estimate"]),
            "from_lengths": self._sums(expansion)["estimate"],
        }
        return self._ratios(expansion, columns, "Weighed over computed biomass")

    @_checks_keywords
    def tows_needed(
        self,
        cv: float,
        *,
        selectivity: CurveLike | None = None,
        efficiency: Conversions | None = None,
        gear: Hashable = None,
        to: Hashable = None,
        length_weight: LengthWeightResults | None = None,
        estimator: str = "total",
        extrapolate: str | LengthRange = "extend",
        length_range: LengthRange | None = None,
        by_stratum: bool = False,
        alpha: float = 0.05,
    ) -> Estimates:
        """The tows that each period would need for this CV of its sampling error.

        Returns:
            The `tows` and `cv` as they are; `needed`, with tows spread as now; and `needed_optimal`, with
                them spread by Neyman's allocation.
        """
        if not (is_number(cv) and 0 < cv <= 1):
            raise FormulaError(f"cv is a share, such as 0.2 for 20%, not {cv!r}.")
        tows, expansion = self._tows, Expansion(self._tows, Request.of(locals()))
        by_stratum = expansion.request.by_stratum
        cells = expansion.design.by_cell(
            expansion.tow, np.zeros(len(expansion.tow)), expansion.value, expansion.capture
        )
        row = np.arange(len(tows.cell_period)) if by_stratum else tows.cell_period
        n, variance = (
            np.bincount(tows.cell),
            np.bincount(cells["cell"], cells["var_tows"] + cells["var_capture"], len(row)),
        )
        now = with_intervals(self._sums(expansion), 0.05)
        target = (cv * now["estimate"].where(now["se"] > 0)) ** 2
        table = self._keys(by_stratum).assign(tows=np.bincount(row, n).astype(int), cv=now["cv"])
        table["needed"] = np.ceil(table["tows"] * now["se"] ** 2 / target - 1e-9)
        table["needed_optimal"] = np.ceil(np.bincount(row, np.sqrt(variance * n)) ** 2 / target - 1e-9)
        notes = [
            Note(Kind.CAVEAT, "The variances are this survey's own estimates, so the optimal figure is optimistic.")
        ]
        return with_notes(table, f"Tows needed for a CV of {cv:g}", [*notes, *self._notes(expansion, now)])

    @_checks_keywords
    def plot(
        self,
        estimates: Mapping[str, pd.DataFrame] | None = None,
        *,
        ax: Axes | None = None,
        selectivity: CurveLike | None = None,
        efficiency: Conversions | None = None,
        gear: Hashable = None,
        to: Hashable = None,
        length_weight: LengthWeightResults | None = None,
        estimator: str = "total",
        extrapolate: str | LengthRange = "extend",
        length_range: LengthRange | None = None,
        by_stratum: bool = False,
        alpha: float = 0.05,
    ) -> Axes:
        """Draw the time series with its intervals, calibrated beside uncalibrated. Returns the axes.

        Args:
            estimates: Tables to draw, by name, such as those of `bootstrap`. Without them, the keywords say what to
                estimate: abundance, or with `length_weight=` biomass.
            ax: The axes to draw in.
        """
        return pictures.time_series(self._estimates, Request.of(locals()), self._tows.names.by, estimates, ax)

    @_checks_keywords
    def plot_lengths(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        bin_width: float | None = None,
        selectivity: CurveLike | None = None,
        efficiency: Conversions | None = None,
        gear: Hashable = None,
        to: Hashable = None,
        length_weight: LengthWeightResults | None = None,
        estimator: str = "total",
        extrapolate: str | LengthRange = "extend",
        length_range: LengthRange | None = None,
        by_stratum: bool = False,
        alpha: float = 0.05,
    ) -> Axes | Array:
        """Draw the numbers at length in a panel for each period, calibrated over uncalibrated. Returns the axes."""
        request = Request.of(locals())
        return pictures.lengths(lambda own: self.at_length(bin_width, **vars(own)), request, self._tows.names, ax)

    def _draws(
        self, n: int, seed: int | None, n_jobs: int | None, progress: bool | None, arguments: Mapping[str, object]
    ) -> tuple[Expansion, SurveyReplicates]:
        n = whole_number("n", n, 2)
        expansion = Expansion(self._tows, Request.of(arguments))
        return expansion, SurveyReplicates(expansion, n, resolve_seed(seed), n_jobs, progress)

    def _keys(self, by_stratum: bool) -> pd.DataFrame:
        tows = self._tows
        if not by_stratum:
            return tows.periods.copy()
        return (
            tows.periods.iloc[tows.cell_period]
            .reset_index(drop=True)
            .assign(**{tows.names.stratum: tows.strata[tows.cell_stratum]})
        )

    def _sums(self, expansion: Expansion, classes: Array | None = None) -> pd.DataFrame:
        """Estimates and variances for each period or cell, and each class."""
        by_stratum = expansion.request.by_stratum
        levels, group = (
            ([0], np.zeros(len(expansion.tow), dtype=int))
            if classes is None
            else np.unique(classes, return_inverse=True)
        )
        cells = expansion.design.by_cell(expansion.tow, group, expansion.value, expansion.capture)
        keys, cell = self._keys(by_stratum), cells["cell"].to_numpy()
        row = (cell if by_stratum else self._tows.cell_period[cell]) * len(levels) + cells["group"].to_numpy()
        table = keys.iloc[np.repeat(np.arange(len(keys)), len(levels))].reset_index(drop=True)
        if classes is not None:
            table[self._tows.names.length] = np.tile(levels, len(keys))
        return table.assign(**{name: np.bincount(row, cells[name], len(table)) * 1.0 for name in SUMS})

    def _rows(self, expansion: Expansion, classes: Array | None = None) -> Array:
        """The row of `_sums` that each fish is in."""
        row = (self._tows.cell if expansion.request.by_stratum else self._tows.period)[expansion.tow]
        if classes is None:
            return row
        levels, group = np.unique(classes, return_inverse=True)
        return row * len(levels) + group

    def _estimates(self, request: Request) -> Estimates:
        expansion = Expansion(self._tows, request)
        return self._finished(expansion, self._sums(expansion), self._rows(expansion), "")

    def _finished(self, expansion: Expansion, sums: pd.DataFrame, rows: Array, kind: str) -> Estimates:
        request = expansion.request
        gears = expansion.gear_variances(rows, len(sums)) if request.is_calibrated else None
        table = with_intervals(sums, request.alpha, gears)
        method = [_WITH_GEAR, *[_WEIGHTS_KNOWN] * (request.length_weight is not None)] if gears else [_SAMPLING_ONLY]
        return with_notes(table, request.title + kind, [*self._notes(expansion, table), *method])

    def _ratios(self, expansion: Expansion, columns: dict[str, Array | pd.Series], title: str) -> Estimates:
        table = self._keys(expansion.request.by_stratum).assign(**columns)
        above, below = (table[name] for name in columns)
        return with_notes(
            table.assign(ratio=above / below.where(below > 0)), title, [*expansion.all_notes, *self._own_notes]
        )

    def _notes(self, expansion: Expansion, table: pd.DataFrame) -> list[Note]:
        notes = [*expansion.all_notes, *self._own_notes]
        if self._tows.names.effort is None and expansion.request.estimator in ("total", "ratio"):
            text = "No effort= was given, so each tow counts as one unit of size, and this is an index."
            notes.insert(0, Note(Kind.UNRELIABLE, text).announce())
        if (table["estimate"] == 0).any():
            text = "Where no fish were caught, the estimate and its interval are zero."
            notes.append(Note(Kind.CAVEAT, f"{text} That does not show that none were there."))
        return notes

    def __repr__(self) -> str:
        tows = self._tows
        design = f"{len(tows.strata)} strata and {plural(len(tows.periods), 'period')}"
        return f"<Survey: {plural(len(tows), 'tow')} with {tows.catch.sum():,.0f} fish, in {design}>"
