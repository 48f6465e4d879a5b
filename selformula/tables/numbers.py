"""Numbers as people write them: decimal commas, thousands separators, length classes, and blanks."""

import re
from collections.abc import Collection
from typing import cast

import numpy as np

from selformula.arrays import Array

_BLANKS = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "<na>",
    "nat",
    ".",
    "-",
    "--",
    "–",
    "—",
    "?",
    "\\n",
}
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0} \u00a0\u202f\u2009'’]\d{{3}})+"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:{_GROUPED.format(other)}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,3}})?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
# Cells as a program writes them, a line each; and those among them whose mark could part thousands.
_PLAIN = {
    mark: re.compile(rf"(?:-?\d{{1,25}}+(?:[{mark}]\d{{1,25}}+)?+(?:[eE][+-]?\d\d?)?+\n)*+", re.ASCII) for mark in ".,"
}
_EITHER_WAY = re.compile(r"^-?[1-9]\d{0,2}[.,]\d{3}(?:[eE].*)?$", re.MULTILINE)
_CLASS = re.compile(r"[\[(]?\s*([\d.,]+)\s*(?:-|–|—|to)\s*([\d.,]+)\s*[\])]?")
_LONGEST = 60
# Not Unicode's own normal form, which would make 102 of 10².
_NARROW = str.maketrans("０１２３４５６７８９．，＋－−（）［］～〜", "0123456789.,+--()[]--")


def is_blank(text: str) -> bool:
    return text.casefold() in _BLANKS


def is_blank_number(text: str) -> bool:
    """Words that mean a blank among numbers, but could be a level among labels."""
    return text.casefold() in ("none", "missing", "nd", "n.d.")


def _narrow(text: str) -> str:
    return text if text.isascii() else text.translate(_NARROW)


def parse_number(text: str, decimal: str) -> float | None:
    text = _narrow(text)
    if len(text) > _LONGEST or not _NUMBER[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^\deE+\-{decimal}]", "", text).replace(",", "."))


def are_words(cells: Array) -> bool:
    """Whether all begin as no number does, and are not just words for a blank."""
    return (
        set(map(type, cells)) == {str}
        and min(cells) >= ":"
        and max(cells)[0] <= "z"
        and not (any(cell[0] == "[" for cell in cells) or all(map(is_blank_number, cells)))
    )


def _plain_lines(cells: Collection[object], decimal: str) -> str | None:
    """The cells as lines of one text, if all are plain numbers."""
    if set(map(type, cells)) != {str}:
        return None
    text = "\n".join(cast("Collection[str]", cells)) + "\n"
    return text if _PLAIN[decimal].fullmatch(text) and text.count("\n") == len(cells) else None


def parse_plain_numbers(cells: Array, decimal: str) -> Array | None:
    """What `parse_number` gives for each cell, at once; or None, unless all are as a program writes them."""
    if (text := _plain_lines(cells, decimal)) is None:
        return None
    return np.fromiter(map(float, text.replace(",", ".").split() if "," in text else cells), float, len(cells))


def parse_class(text: str, decimal: str) -> float | None:
    """The midpoint of a length class such as 20-22."""
    match = _CLASS.fullmatch(_narrow(text)) if len(text) <= _LONGEST else None
    if match is None:
        return None
    low, high = parse_number(match[1], decimal), parse_number(match[2], decimal)
    return (low + high) / 2 if low is not None and high is not None and low <= high else None


def decimal_evidence(cells: Collection[object]) -> tuple[set[str], str | None]:
    """The decimal marks that some cell can only be read with, and a cell that reads both ways."""
    for mark in ".,":
        if (lines := _plain_lines(cells, mark)) is not None:
            n_marks = lines.count(mark)
            doubtful = _EITHER_WAY.findall(lines) if n_marks else []
            return {mark} if n_marks > len(doubtful) else set(), doubtful[-1] if doubtful else None
    marks: set[str] = set()
    ambiguous = None
    for cell in cells:
        if not isinstance(cell, str) or ("," not in (text := _narrow(cell)) and "." not in text):
            continue
        readings = {
            mark: value
            for mark in ".,"
            if (value := parse_number(cell, mark)) is not None or (value := parse_class(cell, mark)) is not None
        }
        if len(readings) == 1:
            marks.update(readings)
        elif len(set(readings.values())) == 2:
            ambiguous = cell
    return marks, ambiguous
