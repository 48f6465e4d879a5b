"""One printer for text, HTML and LaTeX."""

import html
import numbers
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from selformula.console import for_console, printable
from selformula.report.escaping import for_latex
from selformula.tables.labels import label_of

_WIDTH = 100
# Columns that are compared by their differences, and so keep two decimals at any size.
_TWO_DECIMALS = ("llf", "aic", "aicc", "bic", "qaic", "delta")


def format_number(value: float) -> str:
    if np.isnan(value):
        return "-"
    if 1e4 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:#.4g}".rstrip(".") if value else "0"


def _column(name: str, values: pd.Series) -> tuple[list[str], bool]:
    """A column's cells, and whether it holds numbers."""
    if values.dtype.kind not in "iuf":
        return ["" if v is None else format_number(v) if isinstance(v, float) else str(v) for v in values], False
    filled = values.dropna()
    if name in _TWO_DECIMALS or name == "weight":
        return ["-" if pd.isna(v) else f"{v:.{3 if name == 'weight' else 2}f}" for v in values], True
    if name == "p_value":
        return ["-" if pd.isna(v) else "<0.0001" if v < 1e-4 else f"{v:.4f}" for v in values], True
    if name == "df" and not (filled == np.round(filled)).all():
        return ["-" if pd.isna(v) else ">999" if v > 999 else f"{v:.1f}" for v in values], True
    if (filled == np.round(filled)).all() and (filled.abs() < 1e12).all():
        grouped = "," if (filled.abs() >= 1e4).any() else ""
        return ["-" if pd.isna(v) else f"{v:{grouped}.0f}" for v in values], True
    return [format_number(float(v)) if isinstance(v, numbers.Real) else "-" for v in values], True


def _cells(frame: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """The header and the rows as text, and which columns hold numbers."""
    columns, numeric = [], []
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        for level, name in enumerate(frame.index.names):
            columns.append([str(name or ""), *map(label_of, frame.index.get_level_values(level))])
            numeric.append(False)
    for i, name in enumerate(frame.columns):
        cells, is_numeric = _column(str(name), frame.iloc[:, i])
        columns.append([str(name), *cells])
        numeric.append(is_numeric)
    return [[printable(cell).replace("\n", "; ") for cell in row] for row in zip(*columns)], numeric


def table_as_text(frame: pd.DataFrame) -> str:
    rows, numeric = _cells(frame)
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join(
        "  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in zip(row, widths, numeric)).rstrip()
        for row in rows
    )


def _table_as_html(frame: pd.DataFrame) -> str:
    rows, numeric = _cells(frame)
    lines = [
        "".join(
            f'<{tag} style="text-align:{"right" if right else "left"}">{html.escape(cell)}</{tag}>'
            for cell, right in zip(row, numeric)
        )
        for tag, row in zip(["th"] + ["td"] * len(rows), rows)
    ]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _tabular(rows: Sequence[Sequence[str]], alignment: str, has_header: bool) -> Iterator[str]:
    yield rf"\begin{{tabular}}{{{alignment}}}\hline"
    for i, row in enumerate(rows):
        yield " & ".join(map(for_latex, row)) + (r" \\ \hline" if has_header and not i else r" \\")
    yield "\\hline\\end{tabular}\n"


class Summary:
    """A titled set of facts, tables and notes. It prints as text, and shows as HTML in a notebook."""

    def __init__(
        self, title: str, facts: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], notes: Sequence[str]
    ) -> None:
        self._title, self._notes = title, list(notes)
        self._facts = {k: format_number(v) if isinstance(v, float) else str(v) for k, v in facts.items()}
        self._tables = {caption: table for caption, table in tables.items() if len(table)}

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
        """A LaTeX fragment that needs no packages, with all labels escaped."""
        lines = [
            rf"\subsection*{{{for_latex(self._title)}}}",
            *_tabular(list(self._facts.items()), "lp{10cm}", False),
        ]
        for caption, table in self._tables.items():
            rows, numeric = _cells(table)
            lines.append(rf"\subsubsection*{{{for_latex(caption)}}}")
            lines += _tabular(rows, "".join("r" if right else "l" for right in numeric), True)
        if self._notes:
            lines += [
                r"\begin{itemize}",
                *(rf"\item {for_latex(note)}" for note in self._notes),
                r"\end{itemize}",
            ]
        return "\n".join(lines)

    def __str__(self) -> str:
        return for_console(self.as_text())

    __repr__ = __str__
    _repr_html_ = as_html


def split_notes(summary: Summary) -> tuple[Summary, list[str]]:
    """The summary without its notes, and the notes."""
    return Summary(summary._title, summary._facts, summary._tables, []), summary._notes
