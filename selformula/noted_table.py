"""A table of results that carries its notes."""

import html
import textwrap
from collections.abc import Iterable

import pandas as pd

from selformula.console import for_console


class NotedTable(pd.DataFrame):
    """What is computed from one is a plain DataFrame, as the notes may no longer describe it."""

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    @property
    def notes(self) -> list[str]:
        """What a reader of the numbers must know. They are also in `attrs["notes"]`."""
        return list(self.attrs.get("notes", []))


def text_above_notes(table: str, notes: Iterable[str]) -> str:
    listed = (textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  ") for note in notes)
    return for_console("\n".join([table, "", *listed]))


def html_above_notes(table: str, notes: Iterable[str]) -> str:
    listed = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
    return f"{table}<ul>{listed}</ul>"
