"""The report of a survey's estimates: the latest, then the calibration, the lengths, the methods and the table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from selformula.errors import plural
from selformula.inference.estimated_curve import EstimatedCurve
from selformula.notes import Kind, Note, of_kind
from selformula.report import periods
from selformula.report.answers import Answer
from selformula.report.context import notes_of_curve, scope_of, title_of
from selformula.report.frequency_plots import class_edges
from selformula.report.page import Block, Box, Heading, Paragraph, WordTable, write_page
from selformula.report.reports import curve_pictures, methods_paragraph
from selformula.report.sections import (
    failure_boxes,
    first_screen,
    picture,
    tables_and_notes,
    warning_boxes,
    warnings_as_notes,
)
from selformula.report.summary import Summary
from selformula.report.wording import Interval, level_of, number
from selformula.storage.files import FilePath
from selformula.survey import pictures
from selformula.survey.classes import Classes
from selformula.survey.expansion import Expansion, Request
from selformula.survey.intervals import with_intervals
from selformula.survey.methods import methods_of_survey, sizes_in_words
from selformula.survey.quantity import quantity_of
from selformula.survey.tabulation import Grouping, Tabulation
from selformula.tables.labels import describe_setting, label_of

_MOST_IN_WORDS, _MOST_ROWS, _MOST_PANELS, _MOST_LINES = 2, 12, 6, 16
# Of a table that has no `estimate`, the column to tell.
_OTHER_COLUMNS = ("ratio", "needed")


@dataclass(frozen=True)
class Origin:
    """A table as it was made, and the sums behind it."""

    table: pd.DataFrame
    title: str
    notes: Sequence[Note]
    tabulation: Tabulation


def report_estimates(origin: Origin, path: FilePath) -> Path:
    # The estimate has given its warnings, and has them among its notes.
    with warnings_as_notes():
        report = _Report(origin)
        blocks = [*report.lead(), *report.calibration(), *report.lengths(), *report.methods()]
    summary = Summary(origin.title, {}, {"Estimates": origin.table}, [])
    notes = [note for note in origin.notes if note.kind is not Kind.METHOD]
    return write_page(path, f"{origin.title}, from the survey", [*blocks, *tables_and_notes([summary], notes)])


class _Report:
    def __init__(self, origin: Origin) -> None:
        self.origin, self.table, self.tabulation = origin, origin.table, origin.tabulation
        self.tows, self.expansion = origin.tabulation.tows, origin.tabulation.expansion
        self.request, self.level = self.expansion.request, level_of(self.expansion.request.alpha)
        self.by = [name for name in self.tows.names.by if name in self.tabulation.grouping.keys]
        # Strata, and lengths or ages.
        self.parts = [name for name in self.tabulation.keys if name not in self.by]
        self.quantity = quantity_of(self.expansion)
        self.name, _, unit = self.quantity.partition(" (")
        self.unit = f" {unit.rstrip(')')}".rstrip()
        self.curves = [own.source for own in self.expansion.calibrations if isinstance(own.source, EstimatedCurve)]
        self.has_models = {"model", "relative"} <= set(self.table)
        self.is_series = "estimate" in self.table and not self.parts

    def _summed(self, request: Request, bin_width: float | None = None, at_length: bool = False) -> Tabulation:
        """Over the strata, by the table's periods."""
        expansion = Expansion(self.tows, replace(request, by_stratum=False), at_length)
        grouping = None if self.by == list(self.tows.names.by) else Grouping.summed(self.tows, False, self.by)
        classes = Classes.of_lengths(self.tows.names.length, expansion.length, bin_width) if at_length else None
        return Tabulation(expansion, self.tabulation.units, classes, grouping)

    def _total(self, request: Request) -> pd.DataFrame:
        return with_intervals(self._summed(request), request.alpha)[0]

    @cached_property
    def own(self) -> pd.DataFrame:
        """The table; or its first part, which is the best model's."""
        return self.table.iloc[: self.tabulation.n_rows]

    @cached_property
    def series(self) -> pd.DataFrame:
        """A row for each period."""
        return self.own if self.is_series else self._total(self.request)

    @cached_property
    def uncalibrated(self) -> pd.DataFrame:
        return self._total(self.request.uncalibrated)

    @cached_property
    def latest(self) -> pd.DataFrame:
        """The rows of the last year or date, with all its months or stocks. All rows, if no column is a time."""
        if not self.by:
            return self.series
        rows = self.series.loc[periods.in_order(self.series[self.by]).index]
        for name in self.by:
            labels = list(map(label_of, rows[name]))
            readers = (periods.as_years, periods.as_dates, periods.as_year_and_part)
            if periods.is_called(name, "years?|yr") or any(read(labels) is not None for read in readers):
                keys = periods.sort_keys(name, rows[name])
                return rows[[key == max(keys) for key in keys]]
        return rows

    def _names(self, rows: pd.DataFrame) -> list[str]:
        return periods.titles_of(rows[self.by]) if self.by else ["the survey"] * len(rows)

    def _of_period(self, table: pd.DataFrame, row: pd.DataFrame) -> pd.DataFrame:
        return table.merge(row[self.by], on=self.by) if self.by else table

    def lead(self) -> list[Block]:
        notes = self.origin.notes
        of_curves = [note for curve in self.curves for note in of_kind(notes_of_curve(curve), Kind.NOT_IDENTIFIED)]
        failures = failure_boxes([Note(note.kind, f"In the calibration: {note.text}") for note in of_curves])
        if failed := of_kind(notes, Kind.NOT_CONVERGED):
            failures.append(Box("failure", "The calibration failed.", [note.text for note in failed]))
            words: list[Block] = [Paragraph("No estimate is quoted, as it would rest on a fit that did not converge.")]
        else:
            words = [*self._of_other_table(), *self._latest(), *self._largest_part(), *self._course()]
        tables = {"uncalibrated": self.uncalibrated} if self.request.is_calibrated else {}
        tables["calibrated" if tables else ""] = self.series
        drawn = picture(f"The {self.name} of each period, with {self.level} intervals.", lambda: self._draw(tables))
        sizes = Paragraph(sizes_in_words(self.tows), is_aside=True)
        return [*failures, sizes, *first_screen(words, notes, drawn), *self._picture_of_parts()]

    def _draw(self, tables: dict[str, pd.DataFrame]) -> Any:
        named = {label: table.copy() for label, table in tables.items()}
        for table in named.values():
            table.attrs["quantity"] = self.quantity
        months = [name for name in self.by if periods.as_part_of_year(name, list(map(label_of, self.series[name])))]
        by = months[:1] if len(self.by) > 1 and months and self.series[months[0]].nunique() <= _MOST_PANELS else None
        return pictures.time_series(self._total, Request(), self.tows, named, None, by)

    def _latest(self) -> list[Block]:
        rows, name = self.latest.iloc[-_MOST_ROWS:], "calibrated " * self.request.is_calibrated + self.name
        values = [Interval(*own) for own in rows[["estimate", "ci_lower", "ci_upper"]].to_numpy()]
        errors = rows["se_total" if "se_total" in rows else "se"] / rows["estimate"].where(rows["estimate"] > 0)
        cvs = ["none" if np.isnan(own) else f"{number(100 * own, 2)}%" for own in errors]
        found, blocks = list(zip(self._names(rows), values, cvs)), list[Block]()
        for period, value, cv in found[-1:] if len(found) > _MOST_IN_WORDS else found:
            text = f"For {period}, the {name} is {value.in_words(self.unit, self.level)}, with a CV of {cv}."
            blocks.append(
                Paragraph(text if value.estimate else f"For {period}, the estimate is 0, as no fish were found.")
            )
        if len(found) > _MOST_IN_WORDS:
            cells = [[period, value.in_words(), cv] for period, value, cv in found]
            blocks.append(WordTable(["", self.quantity, "CV"], cells))
        return [*blocks, Paragraph(self._errors_held())]

    def _errors_held(self) -> str:
        rows = self.series
        shares = {"share_gear": "the calibration", "share_weight": "the weights"}
        held = [name for column, name in shares.items() if column in rows]
        held += ["the calibration"] * bool("se_gear" in rows and rows["se_gear"].any())
        text = "The interval and the CV hold the survey's sampling error"
        text += f", and the error of {' and of '.join(held)}." if held else " alone."
        if not self.is_series and "share_tows" in self.table:
            text += " They are by formula, while those of the table are from the bootstrap."
        if self.has_models:
            low, high = (number(own) for own in self.table["relative"].agg(["min", "max"]))
            text += (
                f" They are under the best model, {self.table['model'].iloc[0]}. The models' estimates are {low} to "
                f"{high} times its own."
            )
        return text

    def _course(self) -> list[Block]:
        """Stocks or months would make the least and the most those of different things."""
        if len(self.series) < 3 or len(self.latest) > 1 or self.series["estimate"].nunique() < 2:
            return []
        least, most = (self.series.loc[[own]] for own in self.series["estimate"].agg(["idxmin", "idxmax"]))
        low, high = (f"{number(own['estimate'].item())}{self.unit} in {self._names(own)[0]}" for own in (least, most))
        return [Paragraph(f"Over the {plural(len(self.series), 'period')}, the estimate runs from {low} to {high}.")]

    def _largest_part(self) -> list[Block]:
        if not self.parts or "estimate" not in self.table:
            return []
        period = self.latest.iloc[-1:]
        rows = self._of_period(self.own, period)
        if not rows["estimate"].max() > 0:
            return []
        top = rows.loc[[rows["estimate"].idxmax()]].to_dict("records")[0]
        value = Interval(top["estimate"], top["ci_lower"], top["ci_upper"]).in_words(self.unit)
        where = describe_setting({name: top[name] for name in self.parts})
        return [
            Paragraph(f"For {self._names(period)[0]}, the highest of the table's estimates is {value}, at {where}.")
        ]

    def _of_other_table(self) -> list[Block]:
        if "estimate" in self.table:
            return []
        values = self.table[next(name for name in _OTHER_COLUMNS if name in self.table)].dropna()
        ends = [f"{own:,.0f}" if values.name == "needed" else number(own) for own in values.agg(["min", "max"])]
        span = ends[0] if ends[0] == ends[1] else f"from {ends[0]} to {ends[1]}"
        return [Paragraph(f"{span}.", f"{self.origin.title}:")] if len(values) else []

    def _picture_of_parts(self) -> list[Block]:
        """Lengths have a section of their own."""
        if self.has_models and self.is_series:
            name, tables = "model", dict(list(self.table.groupby("model", sort=False))[:_MOST_LINES])
        elif len(self.parts) == 1 and self.parts != [self.tows.names.length] and "estimate" in self.table:
            name, tables = self.parts[0], {"": self.own}
            if len(self.series) > 1 and self.own[name].nunique() > _MOST_LINES:
                return []
        else:
            return []
        return [picture(f"The estimates by {name}.", lambda: self._draw(tables))]

    def calibration(self) -> list[Block]:
        if not self.request.is_calibrated:
            return []
        period = self.latest.iloc[-1:]
        after, before = (self._of_period(own, period)["estimate"].item() for own in (self.series, self.uncalibrated))
        blocks: list[Block] = [Heading("Calibration")]
        if before > 0 and not of_kind(self.origin.notes, Kind.NOT_CONVERGED):
            text = (
                f"For {self._names(period)[0]}, the calibration takes the {self.name} from {number(before)} to "
                f"{number(after)}{self.unit}, a factor of {number(after / before)}."
            )
            blocks.append(Paragraph(text))
        for curve in self.curves:
            blocks += [Heading(title_of(curve), 3), Paragraph(" ".join(scope_of(curve)))]
            own = [note for note in notes_of_curve(curve) if note not in self.origin.notes]
            blocks += [*warning_boxes(own), *curve_pictures(Answer(curve))[:1]]
        return blocks

    def lengths(self) -> list[Block]:
        lengths = self.expansion.length
        if np.isnan(lengths).all():
            return []
        shown = periods.in_order(self.series[self.by]).iloc[-_MOST_PANELS:] if self.by else self.series
        if len(self.by) > 1:
            shown = self.latest.iloc[-_MOST_PANELS:]
        known = np.unique(lengths[~np.isnan(lengths)])
        edges = class_edges(known)
        width = float(edges[1] - edges[0]) if len(edges) <= len(known) else None

        def at_length(request: Request) -> pd.DataFrame:
            tabulation = self._summed(request, width, at_length=True)
            table = self._of_period(tabulation.keys.assign(estimate=tabulation.estimate), shown)
            # The periods that an index was summed over.
            table = table.assign(**{name: "all" for name in self.tows.names.by if name not in self.by})
            table.attrs["quantity"] = self.quantity
            return table

        last = f", in the last {plural(len(shown), 'period')}" * (len(shown) < len(self.series))
        request = replace(self.request, by_stratum=False)
        drawn = picture(
            f"The {self.name} at length{last}.", lambda: pictures.lengths(at_length, request, self.tows, None)
        )
        return [Heading("Lengths"), drawn]

    def methods(self) -> list[Block]:
        survey = Paragraph(methods_of_survey(self.expansion, self.origin.notes, "share_tows" in self.table))
        curves = [replace(methods_paragraph(own), lead="The calibration.") for own in self.curves]
        return [Heading("Methods"), survey, *curves]
