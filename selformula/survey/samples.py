"""Matches samples of single fish, weighed or aged, to a survey's tows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch.column_names import names_kinds_of_fish
from selformula.errors import DataError, listing
from selformula.notes import Kind, Note
from selformula.survey.columns import places_among
from selformula.survey.species import species_in
from selformula.survey.tows import Tows
from selformula.tables.table import Table


def groups_of(groups: pd.DataFrame, columns: Mapping[str, Array], size: int) -> Array:
    """For each of some rows, its row of `groups`; −1 where there is none."""
    found, own = np.zeros(size, dtype=int), np.zeros(len(groups), dtype=int)
    for name, values in groups.items():
        levels = pd.unique(values.to_numpy())
        own = own * (len(levels) + 1) + places_among(values.to_numpy(), levels) + 1
        found = found * (len(levels) + 1) + places_among(columns[str(name)], levels) + 1
    return np.asarray(pd.Index(own).get_indexer(found))


def columns_of_tows(tows: Tows, by: Sequence[str], what: str) -> dict[str, Array]:
    for name in (name for name in by if not tows.table.has(name)):
        remedy = (
            f"Estimate one at a time, with where={{{name!r}: ...}} in the survey."
            if names_kinds_of_fish(name)
            else "Add it."
        )
        raise DataError(f"{what} goes by {name!r}, and the table of tows has no such column. {remedy}")
    return {name: tows.table.variable(name) for name in by}


def other_species(tows: Tows, sample: Table, what: str) -> list[Note]:
    """A warning, not yet announced, if a column of species that both have holds none in common."""
    for name, own in species_in(sample, np.ones(len(sample), dtype=bool)).items():
        if len(surveyed := tows.species.get(name, own[:0])) and len(own) and (places_among(own, surveyed) < 0).all():
            text = f"The survey is of {listing(surveyed, 3)}, and {what} of {listing(own, 3)}. Choose the same in both."
            return [Note(Kind.SUSPECT_DATA, text)]
    return []
