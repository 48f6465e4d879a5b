"""The report of the indicators around a minimum size."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from selformula.catch.indicators import IndicatorCase, IndicatorSet
from selformula.errors import plural
from selformula.inference.indicators import CurveIndicators
from selformula.notes import Kind, Note, of_kind, texts
from selformula.report import canvas, frequency_plots
from selformula.report.canvas import Panels
from selformula.report.context import intervals_of, notes_of_curve, scope_of
from selformula.report.page import Block, Heading, Paragraph, WordTable, write_page
from selformula.report.plots import Labels
from selformula.report.reports import methods_paragraph
from selformula.report.sections import failure_boxes, first_screen, picture, tables_and_notes, warnings_as_notes
from selformula.report.summary import Summary
from selformula.report.wording import Interval, level_of
from selformula.storage.files import FilePath
from selformula.version import __version__

_MOST_IN_WORDS, _MOST_PANELS = 2, 12
_MEASURES = {"n": "number", "w": "weight"}


def report_indicators(found: IndicatorSet, path: FilePath) -> Path:
    notes, methods = list(found.notes), [Paragraph(_methods(found))]
    words = _answer(found)
    with warnings_as_notes():
        if isinstance(found, CurveIndicators):
            curve = found.curve
            notes = [*notes_of_curve(curve), *notes, *_extrapolation(found)]
            methods.insert(0, methods_paragraph(curve))
            taken = "The fish that meet the gear are taken as known."
            words.append(Paragraph(" ".join(filter(None, [*scope_of(curve), taken, intervals_of(curve)]))))
            if not curve.converged:
                words = [Paragraph("No estimate is quoted. The figure and table show only where the search stopped.")]
        else:
            words.append(Paragraph("These describe the total catch, raised and per unit of effort, and use no curve."))
        caption = "The lengths on each side of the minimum size."
        caption += f" Only the first {_MOST_PANELS} cases are drawn." * (len(found.cases) > _MOST_PANELS)
        drawn = picture(caption, partial(_draw, found))
    blocks: list[Block] = [*failure_boxes(notes), *first_screen(words, notes, drawn), Heading("Methods")]
    facts = {"Minimum size": found.catch.with_unit(found.minimum_size), "Intervals": level_of(found.alpha)}
    summary = Summary("Indicators", facts, {"Estimates": found.table, "What the rows mean": _meanings(found)}, [])
    rest = [note for note in notes if note.kind is not Kind.METHOD]
    title = f"The catch below and from a minimum size of {found.catch.with_unit(found.minimum_size)}"
    return write_page(path, title, [*blocks, *methods, *tables_and_notes([summary], rest)])


def _extrapolation(found: CurveIndicators) -> list[Note]:
    with warnings_as_notes() as raised:
        for points in found.points:
            found.curve.warn_of(points)
    return raised


def _value(case: IndicatorCase, name: str) -> Interval:
    return Interval(*case.table.loc[name, ["estimate", "ci_lower", "ci_upper"]])


def _measures(found: IndicatorSet) -> list[str]:
    return [letter for letter in _MEASURES if f"{letter}P-" in found.cases[0].table.index]


def _answer(found: IndicatorSet) -> list[Block]:
    level, measures = level_of(found.alpha), _measures(found)
    if len(found.cases) > _MOST_IN_WORDS:
        what = "retained" if found.is_share else f"caught, of those in {found.cases[0].other}"
        text = (
            f"P- and P+ are the percentages {what}, for the fish below the minimum size and for those from it. Discard "
            f"is the percentage of the catch that is below it. All are by number, with {level} intervals."
        )
        rows = [
            [case.name, *(_value(case, f"n{name}").in_words("%") for name in ("P-", "P+", "Discard"))]
            for case in found.cases
        ]
        return [Paragraph(text), WordTable(["", "P-", "P+", "Discard"], rows)]
    blocks: list[Block] = []
    for case in found.cases:
        for letter in measures:
            below = _value(case, f"{letter}P-").in_words("%", "" if blocks else level)
            above, discard = (_value(case, letter + name).in_words("%") for name in ("P+", "Discard"))
            if found.is_share:
                text = f"{case.gear} retains {below} of the fish below the minimum size, and {above} of those from it."
            else:
                text = (
                    f"{case.gear} catches {below} as much as {case.other} of the fish below the minimum size, and "
                    f"{above} as much of those from it."
                )
            text = f"By {_MEASURES[letter]}, {text} Of its catch, {discard} is below the size"
            if (other := f"{letter}Discard[{case.other}]") in case.table.index:
                text += f", against {_value(case, other).in_words('%')} for {case.other}"
            blocks.append(Paragraph(f"{text}.", f"{case.name}:" if case.name and letter == "n" else ""))
    return blocks


def _meanings(found: IndicatorSet) -> pd.DataFrame:
    share = "the percentage retained" if found.is_share else "the gear's catch as a percentage of the other's,"
    meanings = {
        "P-": f"{share} of the fish below the minimum size",
        "P+": "the same, of the fish from the minimum size",
        "Ratio": "the fish caught below the size, over those caught from it",
        "Discard": "the percentage of the catch that is below the size",
        "n, w": "by number, and by weight",
    }
    return pd.Series(meanings).rename_axis("row").to_frame("meaning")


def _methods(found: IndicatorSet) -> str:
    catch = found.catch
    if isinstance(found, CurveIndicators):
        start = "The indicators were computed by applying that curve to a population."
    else:
        records = catch.records
        hauls = "" if catch.haul_name is None else f" in {plural(len(np.unique(records.haul)), 'haul')}"
        start = (
            f"The indicators were computed with selformula {__version__}, as ratios of sums of the raised catch. "
            f"The catch held {catch.amount(records.count.sum())} with lengths{hauls}."
        )
    return " ".join([start, *dict.fromkeys(texts(of_kind(found.notes, Kind.METHOD)))])


def _draw(found: IndicatorSet) -> Panels:
    panels = {case.name: _in_classes(case.at_length) for case in found.cases[:_MOST_PANELS]}
    what = "number of fish" if isinstance(found, CurveIndicators) else "raised catch per unit of effort"
    axes = list(np.ravel(frequency_plots.draw_frequencies(panels, Labels(found.catch.length_label, what), None)))
    for own in axes:
        canvas.minimum_size(own, found.minimum_size, found.catch.length_unit)
    return canvas.returned(axes)


def _in_classes(table: pd.DataFrame) -> pd.DataFrame:
    edges = frequency_plots.class_edges(lengths := table.index.to_numpy(dtype=float))
    middles = (edges[:-1] + edges[1:]) / 2
    sums = table.groupby(np.digitize(lengths, edges[1:-1])).sum()
    return sums.reindex(range(len(middles)), fill_value=0.0).set_axis(middles)
