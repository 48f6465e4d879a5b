"""The columns of a survey's tables, and the matching of one table's labels to another's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from selformula.arrays import Array, equal_pairs
from selformula.catch.fields import read_groups
from selformula.tables.labels import as_names, combine, label_of, match_key
from selformula.tables.table import Table


@dataclass(frozen=True)
class Names:
    """The columns, by their role."""

    tow: str | Sequence[str]
    stratum: str
    effort: str | None
    size: str
    catch: str | None
    count: str | None
    length: str
    by: Sequence[str]
    gear: str | None = None
    station: str | None = None
    raising: str | None = None

    @property
    def of_design(self) -> list[str]:
        """Those that say which tow it is, and where, when and by what it was made."""
        return [*as_names(self.tow), self.stratum, *self.by, *as_names(self.gear), *as_names(self.station)]

    def tow_labels(self, table: Table) -> Array:
        return np.asarray(read_groups(table, self.tow, "tow", np.zeros(len(table), dtype=int))[1])


def places_among(values: Array, known: Array) -> Array:
    """Where each label stands among the known ones, allowing for its spelling; −1 if it is not there."""
    codes, distinct = pd.factorize(values)
    labels = [label_of(label) for label in known]
    exact = {label: i for i, label in enumerate(labels)}
    found = [exact.get(label_of(label), -1) for label in distinct]
    if -1 in found:
        near = pd.Series(range(len(labels)), [match_key(label) for label in labels])
        single = near[~near.index.duplicated(keep=False)].to_dict()
        found = [i if i >= 0 else single.get(match_key(label_of(label)), -1) for i, label in zip(found, distinct)]
    return np.array([*found, -1], dtype=int)[codes]


def matching_rows(columns: Sequence[Array], known: Sequence[Array]) -> tuple[Array, Array]:
    """Each pair of a row and a known row that agree in all the columns, in the order of the rows."""
    codes = []
    for values, theirs in zip(columns, known):
        levels = pd.factorize(theirs)[1]
        codes.append(
            np.concatenate([places_among(values, levels) + 2, (pd.factorize(theirs)[0] + 2) * pd.notna(theirs)])
        )
    own, theirs = np.split(combine(*codes), [len(columns[0])])
    return equal_pairs(own, theirs)


def codes_of(table: Table, names: Sequence[str]) -> Array:
    """One code for each combination of these columns' values. A blank is a value like any other."""
    columns = (pd.factorize(table.column(table.find(name)).values)[0] + 1 for name in names)
    return combine(np.zeros(len(table), dtype=int), *columns)


def is_among(table: Table, name: str, names: Sequence[str]) -> bool:
    """Whether some of these names, as the user spelt them, means this column."""
    return any(table.has(other) and table.find(other) == table.find(name) for other in names)
