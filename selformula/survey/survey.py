"""A stratified survey, and the estimates that it gives."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import fields, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, Unpack

import numpy as np
import pandas as pd

from selformula.arguments import is_number, positive_number, whole_number
from selformula.arrays import Array
from selformula.errors import DataError, FormulaError, check_choice, plural, suggestion
from selformula.notes import Kind, Note, texts
from selformula.resampling.calibration_check import LengthRange
from selformula.resampling.parallel import resolve_seed
from selformula.storage.files import FilePath
from selformula.survey import pictures
from selformula.survey.age_length_key import AgeLengthKey, age_classes
from selformula.survey.calibration import CurveLike
from selformula.survey.classes import Classes
from selformula.survey.conversions import Conversions
from selformula.survey.datras.exchange import Paths
from selformula.survey.datras.hauls import Effort, Stratification
from selformula.survey.datras.reading import Choices, Species, read_datras
from selformula.survey.effort_needed import tows_for
from selformula.survey.estimates import Estimates, sources_of_error, with_notes
from selformula.survey.estimators import INDEX
from selformula.survey.expansion import Expansion, Request
from selformula.survey.intervals import loose_limits, with_intervals
from selformula.survey.length_weight import LengthWeightResults
from selformula.survey.quantity import quantity_of
from selformula.survey.resampling import SurveyReplicates
from selformula.survey.sensitivity import Models, sensitivity
from selformula.survey.tabulation import Grouping, Tabulation
from selformula.survey.thin_strata import thin_strata_notes
from selformula.survey.tows import Names, read_tows
from selformula.survey.units import Units
from selformula.tables.labels import as_names
from selformula.tables.table import FileOptions, Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_P = ParamSpec("_P")
_R = TypeVar("_R")

_OPTIMISTIC = Note(Kind.CAVEAT, "The variances are this survey's own estimates, so the optimal figure is optimistic.")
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


def _required(key: object) -> AgeLengthKey:
    if not isinstance(key, AgeLengthKey):
        raise FormulaError(f"numbers at age need an sf.AgeLengthKey, not a {type(key).__name__}.")
    return key


class Survey:
    """A stratified survey, from a table each of tows, lengths and strata.

    All estimates take these keywords:

    - `selectivity`: a retention r, by which catches are divided; `efficiency`: a ρ, by which they are multiplied.
      Either is a fit, a model average, a bootstrap, a classical result or a function of length. An efficiency may
      also be a `Factor`, or a list of conversions that make chains.
    - `gear`: the survey's own gear, among those of the fit; `to`: the gear that every tow is brought to.
    - `estimator`: `"total"` (Σ size × the mean of catch/effort), `"ratio"` (Σ size × Σcatch/Σeffort) or `"mean"`
      (the stratified mean per tow).
    - `extrapolate`: `"extend"` the curve beyond the experiment's lengths, `"hold"` it flat there, or hold it
      outside (low, high).
    - `length_range`: (low, high), the lengths to count; `by_stratum`: a row for each stratum; `alpha`.

    Args:
        tows: A row for each tow, empty ones included. Like the next two, it is a DataFrame or a path.
        lengths: A row for each tow and length, or for each fish. None if there are only catches, which may be weights.
        strata: A row for each stratum, and for each value of any `by` columns that it has.
        size: The column of `strata` with each one's area or volume, in the units of `effort`.
        tow: The column, in `tows` and `lengths`, that names the tow; or several, such as `["year", "tow"]`.
        stratum: The column, in `tows` and `strata`, that names the stratum.
        effort: The column of `tows` with the area or volume swept.
        catch: The column of `tows` with the whole catch in numbers. None means that all fish were measured.
        count: The column of `lengths` with the number measured, or raised already. None means a row for each fish.
        length: The column of lengths.
        by: The columns that make up a period, such as `["year", "month"]`. One that only `strata` has, such as a
            stock, makes sets of strata.
        gear: The column of `tows` with each one's vessel or net, if that changed.
        station: The column of `tows` that names stations which are towed in several periods.
        raising: The column, in `lengths` or `tows`, of factors that raise the counts.
        missing_effort: A number for blank efforts, or `"mean"` for that of their stratum and period.
        missing: `"drop"` leaves out, with a note, tows that would otherwise be an error.
        **file_options: `where`, such as `{"species": "cod"}`, chooses fish, tows or strata, and keeps the empty
            tows. `encoding`, `separator` and `decimal` are for all three files. For more, use `read_table` first.

    Attributes:
        notes: What was left out, filled in or borrowed, and the strata with one tow or none.
        aged_fish: The single fish of `from_datras`, for `AgeLengthKey` and `LengthWeight`. Otherwise None.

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
        self._units = Units.of(self._tows)
        self._own_notes = [*self._tows.notes, *thin_strata_notes(self._tows), *self._units.notes]
        self.notes = texts(self._own_notes)
        self.aged_fish: pd.DataFrame | None = None

    @classmethod
    def from_datras(
        cls,
        path: Paths,
        species: Species,
        quarter: int | Sequence[int] | None = None,
        *,
        where: Mapping[str, Any] | None = None,
        validity: str | Sequence[str] = "V",
        unmeasured: str = "omit",
        strata: Source | None = None,
        stratum: Stratification = "rectangle",
        size: str = "size",
        effort: Effort = "hours",
        by: str | Sequence[str] | None = None,
        gear: str | None = None,
        station: str | None = None,
        length_unit: str = "cm",
        bin_width: float | None = None,
        missing_effort: float | str | None = None,
        missing: str = "error",
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
    ) -> Survey:
        """Read ICES DATRAS exchange files. By default `abundance()` is fish per hour, averaged over rectangles.

        A field of the hauls goes by its name in `tows`, or by ICES's old or new one.

        Args:
            path: An exchange file, zipped or not, or a list of them.
            species: A TSN or WoRMS code, or a list of them.
            quarter: The quarter, or quarters, to keep.
            where: The values that hauls must have, such as `{"gear": "GOV"}`.
            validity: The values of `HaulVal` to keep. `["V", "N"]` adds the stations with no oxygen, as zeros.
            unmeasured: For records that are not fully measured: `"omit"` them, `"count"` their totals as caught, or
                `"drop"` their hauls.
            strata: A row for each stratum, with its `size`. None gives equal sizes that sum to 1 in each period.
            stratum: A field of the hauls, a dict from rectangles to strata, or a function of the hauls.
            size: The column of `strata` with each one's size.
            effort: A field such as `"door_swept_km2"` or `"wing_swept_km2"`, or a function of the hauls.
            by: The fields that make up a period. None is the year, with the survey and quarter if there are several.
            gear: The field, such as `"ship"` or `"gear"`, that conversions go by.
            station: As for `Survey`, like `missing_effort` and `missing`.
            length_unit: `"cm"` or `"mm"`. A length is the midpoint of its class.
            bin_width: The one width, in that unit, to bring all classes to.
            encoding: As for `read_table`, like `separator` and `decimal`.
        """
        given = locals()
        choices = Choices(**{field.name: given[field.name] for field in fields(Choices)})
        reading = read_datras(path, choices, FileOptions(encoding=encoding, separator=separator, decimal=decimal))
        survey = cls(**reading.arguments)
        survey._own_notes = reading.all_notes(survey._own_notes)
        survey.notes, survey.aged_fish = texts(survey._own_notes), reading.aged_fish_of(survey.tows)
        survey._tows.length_unit = length_unit
        survey._tows.effort_name = effort if isinstance(effort, str) else None
        return survey

    @property
    def tows(self) -> pd.DataFrame:
        """A copy of the table of tows, without those that were left out."""
        table = self._tows.table
        return pd.DataFrame({name: table.column(name).values for name in table.cells})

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
        return self._finished(self._tabulation(Request.of(locals()), at_length=True, bin_width=bin_width))

    @_checks_keywords
    def at_age(
        self,
        key: AgeLengthKey,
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
        """The estimate at each age: the fish are calibrated at length, and then shared among the ages by the key.

        `se_key` is the key's error, and `se_total` gives the interval. The table's `covariance` is that between ages.
        """
        return self._finished(self._tabulation(Request.of(locals()), key=_required(key)))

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
        request = replace(Request.of(locals()), estimator=INDEX)
        grouping = None if by is None else Grouping.summed(self._tows, by_stratum, as_names(by))
        return self._finished(Tabulation(Expansion(self._tows, request), self._units, grouping=grouping), " index")

    @_checks_keywords
    def bootstrap(
        self,
        n: int = 1000,
        seed: int | None = None,
        *,
        at_length: bool = False,
        bin_width: float | None = None,
        at_age: AgeLengthKey | None = None,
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
        `at_length=True`, or a `bin_width`, gives a row for each length, and `at_age=key` one for each age.

        Returns:
            `estimate, se, cv, ci_lower, ci_upper`, and each source's share of the variance: `share_tows`, and as they
                apply `share_capture`, `share_gear`, `share_weight` and `share_key`.
        """
        tabulation = self._tabulation(Request.of(locals()), at_length, bin_width, at_age)
        draws = SurveyReplicates(tabulation, whole_number("n", n, 2), resolve_seed(seed), n_jobs, progress)
        table, covariance = draws.table()
        notes = [*self._notes(tabulation), draws.method]
        return with_notes(table, tabulation.title, notes, tabulation, covariance, quantity_of(tabulation.expansion))

    @_checks_keywords
    def replicates(
        self,
        n: int = 1000,
        seed: int | None = None,
        *,
        at_length: bool = False,
        bin_width: float | None = None,
        at_age: AgeLengthKey | None = None,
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
        tabulation = self._tabulation(Request.of(locals()), at_length, bin_width, at_age)
        draws = SurveyReplicates(tabulation, whole_number("n", n, 2), resolve_seed(seed), n_jobs, progress)
        return pd.DataFrame(draws.varying(draws.sources), columns=tabulation.labels)

    @_checks_keywords
    def sensitivity(
        self,
        models: Models,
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
        """The estimates under each model of a comparison, with its `delta`, `weight`, and size `relative` to the best.

        Args:
            models: A comparison, or a list or dict of fits. Each is the efficiency or the selectivity, as it is a
                ratio or a retention. Any `efficiency=` holds the other conversions of a chain.
        """
        return sensitivity(self._estimates, models, dict(locals()))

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
        plain, calibrated = self._tabulation(request.uncalibrated), self._tabulation(request)
        columns = {"uncalibrated": plain.estimate, "calibrated": calibrated.estimate}
        return self._ratios(calibrated, columns, "Uncalibrated over calibrated biomass")

    def check_weights(self, length_weight: LengthWeightResults, weighed: str, estimator: str = "total") -> Estimates:
        """Biomass from the `weighed` catch, a column of tows, over that `from_lengths`: a `ratio` near 1."""
        tows, tabulation = self._tows, self._tabulation(Request.of(locals(), needs_weights=True).as_caught)
        weights = tows.table.numbers(weighed)
        weights = np.where(np.isnan(weights) & (tows.catch == 0), 0.0, weights)
        for tow in np.flatnonzero(~(weights >= 0))[:1]:
            raise DataError(f"{tows.name(tow)} has fish, but its {weighed!r} is blank or negative. Correct it.")
        columns = {
            "weighed": np.bincount(tows.period, weights * tabulation.expansion.design.weight),
            "from_lengths": tabulation.estimate,
        }
        return self._ratios(tabulation, columns, "Weighed over computed biomass")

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
        tabulation = self._tabulation(Request.of(locals()))
        notes = [_OPTIMISTIC, *self._notes(tabulation)]
        return with_notes(tows_for(tabulation, cv), f"Tows needed for a CV of {cv:g}", notes, tabulation)

    @_checks_keywords
    def plot(
        self,
        estimates: Mapping[str, pd.DataFrame] | pd.DataFrame | None = None,
        *,
        ax: Axes | Sequence[Axes] | None = None,
        by: str | Sequence[str] | None = None,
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
    ) -> Any:
        """Draw the time series with its intervals, calibrated beside uncalibrated. Returns the axes.

        Args:
            estimates: Tables to draw, by name, such as those of `bootstrap`. Without them, the keywords say what to
                estimate: abundance, or with `length_weight=` biomass. Those of `at_length` are drawn over length,
                a line for each period.
            ax: The axes to draw in, one for each panel.
            by: Columns of the tables, such as the month or the season, whose values get a panel each.
        """
        return pictures.time_series(self._estimates, Request.of(locals()), self._tows, estimates, ax, by)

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
        return pictures.lengths(lambda own: self.at_length(bin_width, **vars(own)), request, self._tows, ax)

    @_checks_keywords
    def report(
        self,
        path: FilePath,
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
    ) -> Path:
        """Write one HTML page of the abundance, or with `length_weight=` the biomass.

        For any other table, such as that of `bootstrap` or `at_age`, call its own `report(path)`.
        """
        return self._estimates(Request.of(locals())).report(path)

    def _tabulation(
        self, request: Request, at_length: bool = False, bin_width: float | None = None, key: AgeLengthKey | None = None
    ) -> Tabulation:
        if not isinstance(at_length, bool | np.bool_):
            raise FormulaError(f"at_length= is True or False, not {at_length!r}. For wider classes, pass bin_width=.")
        if bin_width is not None:
            at_length, bin_width = True, positive_number("bin_width=", bin_width)
        if at_length and key is not None:
            raise FormulaError("the rows are lengths or ages, not both. The key has its own bin_width.")
        expansion = Expansion(self._tows, request, needs_lengths=at_length or key is not None)
        classes = None
        if key is not None:
            classes = age_classes(_required(key), self._tows, expansion.tow, expansion.length, expansion.parts)
        elif at_length:
            classes = Classes.of_lengths(self._tows.names.length, expansion.length, bin_width)
        return Tabulation(expansion, self._units, classes)

    def _estimates(self, request: Request) -> Estimates:
        return self._finished(self._tabulation(request))

    def _finished(self, tabulation: Tabulation, kind: str = "") -> Estimates:
        table, covariance = with_intervals(tabulation, tabulation.expansion.request.alpha)
        notes = [*self._notes(tabulation), *sources_of_error(tabulation, table), *loose_limits(table)]
        quantity = quantity_of(tabulation.expansion)
        return with_notes(table, tabulation.title + kind, notes, tabulation, covariance, quantity)

    def _ratios(self, tabulation: Tabulation, columns: dict[str, Array], title: str) -> Estimates:
        table = tabulation.keys.assign(**columns)
        above, below = (table[name] for name in columns)
        return with_notes(
            table.assign(ratio=above / below.where(below > 0)), title, [*tabulation.notes, *self._own_notes], tabulation
        )

    def _notes(self, tabulation: Tabulation) -> list[Note]:
        notes = [*tabulation.notes, *self._own_notes]
        if self._tows.names.effort is None and tabulation.expansion.request.estimator in ("total", "ratio"):
            text = "No effort= was given, so each tow counts as one unit of size, and this is an index."
            notes.insert(0, Note(Kind.UNRELIABLE, text).announce())
        if (tabulation.estimate == 0).any():
            text = "Where no fish were caught, the estimate and its interval are zero."
            if tabulation.classes.error is not None:
                text = "Where no fish of an age were caught and aged, the estimate is zero."
            notes.append(Note(Kind.CAVEAT, f"{text} That does not show that none were there."))
        return notes

    def __repr__(self) -> str:
        tows = self._tows
        design = f"{len(tows.strata)} strata and {plural(len(tows.periods), 'period')}"
        catch = tows.catch[np.unique(tows.unit, return_index=True)[1]]
        held = f"a catch of {catch.sum():,.4g}" if tows.is_weighed else f"{catch.sum():,.0f} fish"
        return f"<Survey: {plural(len(catch), 'tow')} with {held}, in {design}>"
