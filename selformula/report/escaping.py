"""Keeps users' text as text in spreadsheets and plots."""

import pandas as pd

from selformula.console import printable


def for_plot(text: object) -> str:
    """Matplotlib reads text between dollar signs as mathematics, and hides labels that start with _."""
    label = printable(str(text)).replace("$", r"\$")
    return " " + label if label.startswith("_") else label


def _for_spreadsheet(cell: object) -> object:
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if risky else cell


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which no cell can be taken for a spreadsheet formula."""
    safe = frame.map(_for_spreadsheet).rename(columns=_for_spreadsheet)
    # With this line ending the writer also quotes cells that hold a lone carriage return.
    return str(safe.to_csv(index=False, lineterminator="\r\n")).replace("\r\n", "\n")
