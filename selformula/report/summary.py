"""One printer for text, HTML and LaTeX."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from selformula.console import for_console, printable
from selformula.report.cells import Column, columns_of, format_number
from selformula.report.latex import facts_as_latex, table_as_latex
from selformula.report.latex_text import for_latex

_WIDTH = 100


def table_as_text(frame: pd.DataFrame) -> str:
    columns = []
    for own in columns_of(frame):
        width = max(map(len, (own.header, *own.cells)))
        columns.append(
            [cell.rjust(width) if own.is_numeric else cell.ljust(width) for cell in (own.header, *own.cells)]
        )
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns))


def _column_as_html(own: Column) -> list[str]:
    style = f'style="text-align:{"right" if own.is_numeric else "left"}"'
    cells = ("<strong>0</strong>" if own.holds_distances and cell == "0" else html.escape(cell) for cell in own.cells)
    return [f"<th {style}>{html.escape(own.header)}</th>", *(f"<td {style}>{cell}</td>" for cell in cells)]


def _table_as_html(frame: pd.DataFrame) -> str:
    header, *rows = (f"<tr>{''.join(row)}</tr>" for row in zip(*map(_column_as_html, columns_of(frame))))
    return f"<table><thead>{header}</thead>\n<tbody>" + "\n".join(rows) + "</tbody></table>"


class Summary:
    """A titled set of facts, tables and notes. It prints as text, and shows as HTML in a notebook."""

    def __init__(
        self, title: str, facts: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], notes: Sequence[str]
    ) -> None:
        self._title, self._notes = title, list(notes)
        self._facts = {k: format_number(v) if isinstance(v, float) else str(v) for k, v in facts.items()}
        self._tables = {caption: table for caption, table in tables.items() if len(table)}

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables by their captions, as they are shown but not rounded. `sf.to_latex` sets one by itself."""
        return {caption: table.copy() for caption, table in self._tables.items()}

    def as_text(self) -> str:
        """Plain text."""
        indent = max(map(len, self._facts), default=0) + 2
        lines = [self._title, "=" * min(len(self._title), _WIDTH)]
        for name, value in self._facts.items():
            lines += textwrap.wrap(f"{name + ':':{indent}}{value}", _WIDTH, subsequent_indent=" " * indent)
        for caption, table in self._tables.items():
            lines += ["", caption, "-" * len(caption), table_as_text(table)]
        if self._notes:
            lines += ["", "Notes", "-----"]
            lines += [textwrap.fill(f"* {note}", _WIDTH, subsequent_indent="  ") for note in self._notes]
        return printable("\n".join(lines))

    def as_html(self) -> str:
        """An HTML fragment, with all labels escaped."""
        escape = html.escape
        facts = "".join(
            f'<tr><th style="text-align:left">{escape(k)}</th><td style="text-align:left">{escape(v)}</td></tr>'
            for k, v in self._facts.items()
        )
        parts = [f"<h2>{escape(self._title)}</h2>", f"<table>{facts}</table>"]
        parts += [f"<h3>{escape(caption)}</h3>{_table_as_html(table)}" for caption, table in self._tables.items()]
        if self._notes:
            parts.append("<h3>Notes</h3><ul>" + "".join(f"<li>{escape(n)}</li>" for n in self._notes) + "</ul>")
        return "\n".join(parts)

    def as_latex(self) -> str:
        """A LaTeX fragment that needs no packages and fits a page, with all labels escaped."""
        lines = [rf"\subsection*{{{for_latex(self._title)}}}"]
        if self._facts:
            lines.append(facts_as_latex(self._facts))
        for caption, table in self._tables.items():
            lines += [rf"\subsubsection*{{{for_latex(caption)}}}", table_as_latex(table)]
        if self._notes:
            notes = (rf"\item[--] {for_latex(note)}" for note in self._notes)
            lines += [r"\subsubsection*{Notes}", r"\begin{itemize}\raggedright", *notes, r"\end{itemize}"]
        return "\n".join(lines) + "\n"

    def __str__(self) -> str:
        return for_console(self.as_text())

    __repr__ = __str__
    _repr_html_ = as_html


def split_notes(summary: Summary) -> tuple[Summary, list[str]]:
    """The summary without its notes, and the notes."""
    return Summary(summary._title, summary._facts, summary._tables, []), summary._notes
