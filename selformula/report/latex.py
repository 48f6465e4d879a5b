"""Tables as LaTeX that needs no packages: aligned on the decimal point, and cut to fit a page."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from selformula.arguments import positive_number
from selformula.errors import FormulaError
from selformula.report.cells import Column, columns_of
from selformula.report.latex_text import for_latex, width_of

# The text of the article class on A4 or Letter is this many cm wide at 10 points, and in proportion at 11 and 12.
TEXT_WIDTH = 12.0
# How many ems of each size go into that width, at whichever of the three holds fewest. All other widths are in ems.
_SIZES = {"": 32.5, r"\small": 35.5, r"\footnotesize": 38.5, r"\scriptsize": 42.0}
# The least space between columns. It is up to twice this where there is room.
_GAP = 0.7
# Text is wrapped, but to no less than this. It holds the widest piece that `for_latex` leaves unbroken.
_NARROWEST = 8.5
_LINES_OF_A_PAGE = 30
_SIGNS = "†‡§¶•"
_NUMBER = re.compile(r"([<>-]?[\d,]+)(\.\d+)?(?:e([+-]\d+))?")


@dataclass
class _Sized:
    """A column with the width that it is given."""

    column: Column
    width: float

    @cached_property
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
    return max(map(width_of, wholes)) + (3.8 + 0.65 * power if power else max(map(width_of, decimals)) + 0.1)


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
        text = for_latex(whole).replace("${-}$", "$-$")
        if column.holds_distances and cell == "0":
            text = rf"\textbf{{{text}}}"
        if longest:
            # Three decimals and a power of ten are wider than any number's plain decimals.
            text, filling = rf"{text}\rlap{{{decimals}{_power(power) if power else ''}}}", ".000" + _power(longest)
        else:
            text, filling = text + decimals, ".".ljust(most, "0")[len(decimals) : most]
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


def _stem(own: _Sized) -> str:
    """What columns that are read together share, as `ci_lower` and `ci_upper` do, or `BB0` to `BB7`."""
    return re.sub(r"(\d+|_lower|_upper)$", "", own.column.header)


def _panels(columns: Sequence[_Sized], room: float) -> list[list[_Sized]]:
    """As few tables as will hold the columns, about equally wide. Each repeats the columns that name the rows."""

    def needed(panel: Sequence[_Sized]) -> float:
        # A narrow column of long text is worse than one more table.
        return _total([max(own.least, 0 if own.column.is_numeric else min(own.width, room) / 2) for own in panel])

    names = list(columns[: _n_naming([own.column for own in columns])])
    while names and needed(names) > room - _GAP - max((needed([own]) for own in columns[len(names) :]), default=0):
        names.pop()
    rest = columns[len(names) :]

    def cut(groups: Sequence[Sequence[_Sized]], most: float) -> list[list[_Sized]]:
        panels = [list(names)]
        for group in groups:
            if len(panels[-1]) > len(names) and needed([*panels[-1], *group]) > most:
                panels.append(list(names))
            panels[-1] += group
        return panels

    singly, together = [[own] for own in rest], [list(group) for _, group in itertools.groupby(rest, _stem)]
    tries = (cut(groups, room * step / 40) for groups in (together, singly) for step in range(20, 41))
    fewest = cut(singly, room)
    return next((own for own in tries if len(own) <= len(fewest) and max(map(needed, own)) <= room), fewest)


def _boxed(text: str, own: _Sized, position: str) -> tuple[str, int]:
    """The text within its column, and about how many lines it takes."""
    if (width := width_of(text)) <= own.width:
        return for_latex(text), 1
    ragged = r"\raggedleft" if own.column.is_numeric else r"\raggedright"
    box = rf"\parbox[{position}]{{{own.width:.2f}em}}{{{ragged}\strut {for_latex(text)}\strut}}"
    return box, math.ceil(1.25 * width / own.width)


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _tabulars(panel: Sequence[_Sized], headings: Sequence[str]) -> Iterator[str]:
    """A tabular cannot run over a page, so a long table is several, each with the header."""
    header, header_lines = zip(*(_boxed(own.column.header, own, "b") for own in panel))
    columns = [
        [(cell, 1) for cell in _aligned(own.column)]
        if own.column.is_numeric
        else [_boxed(cell, own, "t") for cell in own.column.cells]
        for own in panel
    ]
    alignment = "".join("r" if own.column.is_numeric else "l" for own in panel)
    top = [rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}\hline", _row(header) + r" \hline"]
    n_outer = sum(own.column.is_index for own in panel) - 1
    body: list[str] = []
    used, above = max(header_lines), list[str]()
    for heading, row in zip(headings, zip(*columns)):
        cells, lines = [heading, *(cell for cell, _ in row)], max(lines for _, lines in row)
        if body and used + lines > _LINES_OF_A_PAGE:
            yield "\n".join([*top, *body, r"\hline\end{tabular}"])
            body, used, above = [], max(header_lines), []
        if heading and [heading] != above[:1]:
            body.append(_row([rf"\multicolumn{{{len(panel)}}}{{@{{}}l}}{{\itshape {for_latex(heading)}}}"]))
            used += 1
        repeats = [j <= n_outer and cells[: j + 1] == above[: j + 1] for j in range(len(cells))]
        body.append(_row(["" if is_repeat else cell for cell, is_repeat in zip(cells, repeats)][1:]))
        used, above = used + lines, cells
    yield "\n".join([*top, *body, r"\hline\end{tabular}"])


def _layout(columns: list[_Sized], rooms: Mapping[str, float]) -> tuple[str, list[list[_Sized]]]:
    """The size of type and the panels. The smallest type is only for keeping a table in one piece."""
    *usual, smallest = rooms
    for size in usual:
        if _total([own.width for own in columns]) <= rooms[size]:
            return size, [columns]
    panels = _panels(columns, rooms[usual[-1]])
    if len(panels) > 1 and len(whole := _panels(columns, rooms[smallest])) == 1:
        return smallest, whole
    return usual[-1], panels


def _with_footnote(columns: list[_Sized]) -> tuple[list[_Sized], str]:
    """A last column of a few remarks becomes signs on the rows' names, and a line that explains them."""
    first, last = columns[0].column, columns[-1].column
    remarks = list(dict.fromkeys(filter(None, last.cells)))
    if last.header != "remark" or not first.is_index or columns[1].column.is_index or len(remarks) > len(_SIGNS):
        return columns, ""
    signs = dict(zip(remarks, _SIGNS))
    names = [f"{name}\u2009{signs[remark]}" if remark else name for name, remark in zip(first.cells, last.cells)]
    footnote = for_latex("; ".join(f"{sign}\u00a0{remark}" for remark, sign in signs.items()))
    return [_sized(replace(first, cells=names)), *columns[1:-1]], footnote


def table_as_latex(frame: pd.DataFrame, width: float = TEXT_WIDTH) -> str:
    columns, headings = [_sized(column) for column in columns_of(frame)], [""] * len(frame)
    rooms = {size: ems * width / TEXT_WIDTH for size, ems in _SIZES.items()}
    footnote = ""
    if _total([own.width for own in columns]) > rooms[r"\small"]:
        columns, footnote = _with_footnote(columns)
    if frame.index.nlevels > 1 and _total([own.width for own in columns]) > rooms[r"\small"]:
        # The outer labels save a column by standing above their rows, as the species do in Miller's Table 3.
        outer = columns[0].column
        name = "" if outer.header in ("", "species") else f"{outer.header}: "
        if columns[0].width + width_of(name) < 0.9 * rooms[""] and all(outer.cells):
            columns, headings = columns[1:], [name + cell for cell in outer.cells]
    size, panels = _layout(columns, rooms)
    panels = [_narrowed(panel, rooms[size]) for panel in panels]
    spare = min((rooms[size] - _total([own.width for own in panel])) / len(panel) for panel in panels)
    tabulars = [tabular for panel in panels for tabular in _tabulars(panel, headings)] + [footnote] * bool(footnote)
    body = "\\par\\medskip\n".join(rf"\noindent {tabular}" for tabular in tabulars)
    gap = _GAP + min(max(spare, 0), _GAP)
    spacing = rf"\setlength{{\tabcolsep}}{{{gap / 2:.2f}em}}\renewcommand{{\arraystretch}}{{1.1}}"
    return f"{{{size}{spacing}%\n{body}\\par}}\n"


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
