"""The parts that every report has: its warnings first, pictures that may fail, and the other notes last."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from selformula.errors import ConvergenceWarning, SelformulaWarning, in_prose
from selformula.notes import Kind, Note, Severity, of_kind
from selformula.report.inline_svg import Drawing
from selformula.report.page import Block, Box, Bullets, Heading, Paragraph, Picture, Row, WordTable
from selformula.report.summary import Summary, split_notes
from selformula.report.wording import joined_by_start, sentence

# What the numbers of one part can raise. The rest of the report stands without it.
CANNOT = (ValueError, ArithmeticError, MemoryError)
_MOST_COLUMNS_BESIDE = 3
# In letters.
_MOST_BEFORE_WARNINGS = 600
_CAVEATS = (Kind.OVERDISPERSED, Kind.CAVEAT, Kind.SELECTED)
_FAILURES = {
    Kind.NOT_CONVERGED: "The fit did not converge. Do not use its numbers.",
    Kind.NOT_IDENTIFIED: "The data does not determine this model. Some of its numbers are arbitrary.",
}


@contextmanager
def warnings_as_notes() -> Iterator[list[Note]]:
    """A report raises no warning. The list is filled on leaving, with those that would have been raised."""
    notes: list[Note] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SelformulaWarning)
        yield notes
    # That a fit failed is among its own notes.
    ours = (own for own in caught if issubclass(own.category, SelformulaWarning))
    said = dict.fromkeys(str(own.message) for own in ours if own.category is not ConvergenceWarning)
    notes += [Note(Kind.UNRELIABLE, sentence(text)) for text in _merged(said)]


def _merged(texts: Iterable[str]) -> list[str]:
    """What is said of each of many gears is said once."""
    others = []
    gears: dict[str, list[str]] = {}
    for text in texts:
        if found := re.fullmatch("the curve of (.+) has no (.+)", text):
            gears.setdefault(found[2], []).append(found[1])
        else:
            others.append(text)
    lacking = [
        f"the curves of {in_prose(own)} have no {what}" if own[1:] else f"the curve of {own[0]} has no {what}"
        for what, own in gears.items()
    ]
    return [*lacking, *joined_by_start(others)]


def failure_boxes(notes: Sequence[Note]) -> list[Block]:
    """To stand before any number."""
    found = {title: _distinct(of_kind(notes, kind)) for kind, title in _FAILURES.items()}
    return [Box("failure", title, texts) for title, texts in found.items() if texts]


def warning_boxes(notes: Sequence[Note]) -> list[Block]:
    grave = _distinct(note for note in notes if note.kind.severity is Severity.WARNING and note.kind not in _FAILURES)
    mild = [text for text in _distinct(of_kind(notes, *_CAVEATS)) if text not in grave]
    boxes = [Box("warning", "Warnings." if grave[1:] else "Warning.", grave), Box("caveat", "Bear in mind.", mild)]
    return [box for box in boxes if box.items]


def first_screen(words: Sequence[Block], notes: Sequence[Note], drawn: Block) -> list[Block]:
    """The warnings go before whatever could push them out of sight: a table, or many sentences."""
    tables = [own for own in words if isinstance(own, WordTable)]
    beside = [own for own in tables if len(own.header) <= _MOST_COLUMNS_BESIDE]
    sentences = [own for own in words if own not in tables]
    is_long = sum(len(own.text) for own in sentences if isinstance(own, Paragraph)) > _MOST_BEFORE_WARNINGS
    ordered = [*warning_boxes(notes), *sentences] if is_long else [*sentences, *warning_boxes(notes)]
    return [Row([*ordered, *beside], [drawn]), *(own for own in tables if own not in beside)]


def is_urgent(note: Note) -> bool:
    """Whether it goes into one of the boxes."""
    return note.kind.severity is Severity.WARNING or note.kind in _CAVEATS


def picture(caption: str, draw: Callable[[], Any]) -> Block:
    try:
        return Picture(caption, Drawing.of(draw))
    except CANNOT as error:
        return Paragraph(f"{caption.partition('. ')[0].rstrip('.')}: {sentence(str(error))}", "Not drawn.")


def tables_and_notes(summaries: Sequence[Summary], notes: Sequence[Note]) -> list[Block]:
    """The end of a report. Each note is given once, and the urgent ones of `notes` have been."""
    said = {note.text for note in notes if is_urgent(note)}
    parts = [split_notes(summary) for summary in summaries]
    texts = dict.fromkeys([*(text for _, own in parts for text in own), *(note.text for note in notes)])
    # A comparison repeats a fit's note after the names of the models that have it.
    named = {text.partition(": ")[2] for text in (*texts, *said)}
    rest = [text for text in texts if text not in said and text not in named]
    blocks: list[Block] = [Heading("Tables"), *(bare for bare, _ in parts)]
    return blocks + ([Heading("Other notes" if said else "Notes"), Bullets(rest)] if rest else [])


def _distinct(notes: Iterable[Note]) -> list[str]:
    return list(dict.fromkeys(note.text for note in notes))
