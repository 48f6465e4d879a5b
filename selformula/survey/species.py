"""Notices several species in a table that is taken as one."""

from collections.abc import Sequence

import pandas as pd

from selformula.arrays import Array
from selformula.catch.column_names import names_species
from selformula.errors import listing
from selformula.notes import Kind, Note
from selformula.survey.columns import is_among
from selformula.tables.labels import label_of
from selformula.tables.table import Table


def species_columns(table: Table) -> list[str]:
    return [name for name in table.cells if names_species(name) and name not in table.repeated]


def pooled_species(table: Table, rows: Array, by: Sequence[str], chosen_on: Sequence[str]) -> list[Note]:
    """A warning if these rows hold several species; only a note where the user listed them. It is not announced."""
    columns = species_columns(table)
    if any(is_among(table, name, by) for name in columns):
        return []
    asked = [name for name in columns if is_among(table, name, chosen_on)]
    for name in asked or columns:
        found = pd.factorize(table.column(name).values[rows])[1]
        if len(found) > 1:
            text = f"{table.source} holds several species in {name!r} ({listing(map(label_of, found), 4)})"
            if asked:
                return [Note(Kind.READING, f"{text}, which were pooled as where= asks.")]
            return [
                Note(Kind.SUSPECT_DATA, f"{text}, and they were pooled. To keep one, pass where={{{name!r}: ...}}.")
            ]
    return []


def species_in(table: Table, rows: Array) -> dict[str, Array]:
    """The species of these rows, by each column that names them."""
    return {name.casefold(): pd.factorize(table.variable(name)[rows])[1] for name in species_columns(table)}
