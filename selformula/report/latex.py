"""Tables as LaTeX that needs no packages: aligned on the decimal point, and cut to fit a page."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from selformula.arguments import positive_number
from selformula.errors import FormulaError
from selformula.report.cells import Column, columns_of
from selformula.report.latex_text import for_latex, width_of

# The text of the article class on A4 or Letter is this many cm wide at 10 points, and in proportion at 11 and 12.
TEXT_WIDTH = 12.0
# How many ems of each size go into that width, at whichever of the three holds fewest. All other widths are in ems.
_SIZES = {"": 32.5, r"\small": 35.5, r"\footnotesize": 38.5}
_GAP = 0.9
# Text is wrapped, but to no less than this. It holds the widest piece that `for_latex` leaves unbroken.
_NARROWEST = 8.5
_LINES_OF_A_PAGE = 34
_NUMBER = re.compile(r"([<>-]?[\d,]+)(\.\d+)?(?:e([+-]\d+))?")


@dataclass
class _Sized:
    """A column with the width that it is given."""

    column: Column
    width: float

    @property
    def least(self) -> float:
        numbers = _width_of_numbers(self.column) if self.column.is_numeric else 0.0
        return min(self.width, max(_NARROWEST, numbers))


def _parts(cell: str) -> tuple[str, str, str]:
    """What stands before the point, the point with its decimals, and the power of ten."""
    if found := _NUMBER.fullmatch(cell):
        return found[1], found[2] or "", str(int(found[3])) if found[3] else ""
    return {"-": "–", "inf": "∞", "-inf": "−∞"}.get(cell, cell), "", ""


def _width_of_numbers(column: Column) -> float:
    wholes, decimals, powers = zip(*map(_parts, column.cells), ("", "", ""))
    power = max(map(len, powers))
    return max(map(width_of, wholes)) + max(map(width_of, decimals)) + (2.0 + 0.65 * power if power else 0.1)


def _power(power: str) -> str:
    return rf"${{\times}}10^{{{power}}}$"


def _aligned(column: Column) -> list[str]:
    """For a column that is flush right. Invisible digits fill each number out, which holds in any font."""
    parts = [_parts(cell) for cell in column.cells]
    most = max((len(decimals) for _, decimals, _ in parts), default=0)
    powers = [power for *_, power in parts if power]
    longest = "-" * ("-" in "".join(powers)) + "0" * max((len(own.lstrip("-")) for own in powers), default=0)
    cells = []
    for cell, (whole, decimals, power) in zip(column.cells, parts):
        text = for_latex(whole).replace("${-}$", "$-$") + decimals
        if column.holds_distances and cell == "0":
            text = rf"\textbf{{{text}}}"
        filling = ".".ljust(most, "0")[len(decimals) : most] + (_power(longest) if longest else "")
        text += rf"\rlap{{{_power(power)}}}" if power else ""
        cells.append(text + (rf"\phantom{{{filling}}}" if filling else ""))
    return cells


def _sized(column: Column) -> _Sized:
    cells = _width_of_numbers(column) if column.is_numeric else max(map(width_of, column.cells), default=0.0)
    return _Sized(column, max(cells, width_of(column.header)))


def _total(widths: Sequence[float]) -> float:
    return sum(widths) + _GAP * (len(widths) - 1)


def _narrowed(panel: Sequence[_Sized], room: float) -> list[_Sized]:
    """The widest columns give way first."""
    cap = min(max(own.width for own in panel), room)
    while cap > _NARROWEST and _total([max(min(own.width, cap), own.least) for own in panel]) > room:
        cap -= 0.25
    return [_Sized(own.column, max(min(own.width, cap), own.least)) for own in panel]


def _n_naming(columns: Sequence[Column]) -> int:
    """How many columns name the rows: the index, or else those before `estimate` as in a survey's, or the first."""
    headers = [own.header for own in columns]
    return sum(own.is_index for own in columns) or (headers.index("estimate") if "estimate" in headers else 1)


def _panels(columns: Sequence[_Sized], room: float) -> list[list[_Sized]]:
    """As few tables as will hold the columns, about equally wide. Each repeats the columns that name the rows."""

    def needed(own: _Sized) -> float:
        # A narrow column of long text is worse than one more table.
        return own.least if own.column.is_numeric else min(own.width, max(_NARROWEST, min(own.width / 2, room / 2)))

    names = list(columns[: _n_naming([own.column for own in columns])])
    while names and _total([own.least for own in names]) > room - _NARROWEST - _GAP:
        names.pop()

    def cut(most: float) -> list[list[_Sized]]:
        panels = [list(names)]
        for own in columns[len(names) :]:
            if len(panels[-1]) > len(names) and _total([needed(each) for each in (*panels[-1], own)]) > most:
                panels.append(list(names))
            panels[-1].append(own)
        return panels

    fewest = len(cut(room))
    return next(found for step in range(20, 41) if len(found := cut(room * step / 40)) <= fewest)


def _boxed(text: str, own: _Sized, position: str) -> tuple[str, int]:
    """The text within its column, and about how many lines it takes."""
    if (width := width_of(text)) <= own.width:
        return for_latex(text), 1
    ragged = r"\raggedleft" if own.column.is_numeric else r"\raggedright"
    box = rf"\parbox[{position}]{{{own.width:.2f}em}}{{{ragged}\strut {for_latex(text)}\strut}}"
    return box, math.ceil(1.25 * width / own.width)


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _tabulars(panel: Sequence[_Sized]) -> Iterator[str]:
    """A tabular cannot run over a page, so a long table is several, each with the header."""
    header, header_lines = zip(*(_boxed(own.column.header, own, "b") for own in panel))
    columns = [
        [(cell, 1) for cell in _aligned(own.column)]
        if own.column.is_numeric
        else [_boxed(cell, own, "t") for cell in own.column.cells]
        for own in panel
    ]
    pages: list[list[list[str]]] = [[]]
    used = max(header_lines)
    for row in zip(*columns):
        cells, lines = zip(*row)
        if pages[-1] and used + max(lines) > _LINES_OF_A_PAGE:
            pages.append([])
            used = max(header_lines)
        pages[-1].append(list(cells))
        used += max(lines)
    alignment = "".join("r" if own.column.is_numeric else "l" for own in panel)
    n_outer = sum(own.column.is_index for own in panel) - 1
    for rows in pages:
        body = [
            _row(["" if j < n_outer and row[: j + 1] == above[: j + 1] else cell for j, cell in enumerate(row)])
            for row, above in zip(rows, [[], *rows])
        ]
        top = [rf"\begin{{tabular}}[t]{{@{{}}{alignment}@{{}}}}\hline", _row(header) + r" \hline"]
        yield "\n".join([*top, *body, r"\hline\end{tabular}"])


def table_as_latex(frame: pd.DataFrame, width: float = TEXT_WIDTH) -> str:
    columns = [_sized(column) for column in columns_of(frame)]
    rooms = {size: ems * width / TEXT_WIDTH for size, ems in _SIZES.items()}
    whole = _total([own.width for own in columns])
    size = next((size for size, room in rooms.items() if whole <= room), r"\footnotesize")
    panels = [columns] if whole <= rooms[size] else _panels(columns, rooms[size])
    tabulars = [tabular for panel in panels for tabular in _tabulars(_narrowed(panel, rooms[size]))]
    body = "\\par\\medskip\n".join(rf"\noindent{tabular}" for tabular in tabulars)
    return (
        f"{{{size}\\setlength{{\\tabcolsep}}{{{_GAP / 2}em}}\\renewcommand{{\\arraystretch}}{{1.1}}%\n{body}\\par}}\n"
    )


def facts_as_latex(facts: Mapping[str, str]) -> str:
    """A list, so that a long formula wraps and may run over a page."""
    label = min(max(map(width_of, facts)), 12.0)
    layout = (
        rf"\setlength{{\labelwidth}}{{{label:.2f}em}}\setlength{{\labelsep}}{{1em}}"
        rf"\setlength{{\leftmargin}}{{{label + 1:.2f}em}}\setlength{{\itemsep}}{{0pt}}\setlength{{\parsep}}{{0pt}}"
    )
    items = (rf"\item[{{{for_latex(name)}}}\hfill] {for_latex(value)}" for name, value in facts.items())
    return "\n".join([rf"\begin{{list}}{{}}{{{layout}}}\raggedright", *items, r"\end{list}"])


def to_latex(table: pd.DataFrame | pd.Series | str, *, width: float = TEXT_WIDTH) -> str:
    """Any table as a LaTeX fragment that pdflatex compiles with no packages. Text, such as `methods()`, is escaped.

    Numbers are rounded as in a summary, and aligned on the decimal point. A table that is too wide is set smaller,
    wrapped, and at last cut into several; so is one that is too long for a page.

    Args:
        table: A DataFrame or a Series, such as one of a summary's `tables`.
        width: The room for it in cm, at 10 points. The default suits the article class on A4 and Letter.

    Examples:
        >>> import selformula as sf
        >>> print(sf.to_latex("L50 ≥ 30 for 95% of ø"))
        L50 ${\\geq}$ 30 for 95\\% of \\o{}
    """
    width = positive_number("width=", width)
    if isinstance(table, str):
        return for_latex(table)
    if isinstance(table, pd.Series):
        table = table.to_frame("" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise FormulaError(
            f"to_latex takes a DataFrame, a Series or text, not a {type(table).__name__}. A summary has as_latex() and "
            "tables, and a prediction has summary_frame()."
        )
    if not len(table.columns):
        raise FormulaError("this table has no columns, so there is nothing to set.")
    if width < TEXT_WIDTH / 2:
        raise FormulaError(f"width= is in cm, and a table needs at least {TEXT_WIDTH / 2:g}, not {width:g}.")
    return table_as_latex(table, width)
