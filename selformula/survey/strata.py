"""The table of strata: their sizes, which may change by period, and the stocks that they make up."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.notes import Kind, Note
from selformula.survey.columns import Names, codes_of, matching_rows, places_among
from selformula.tables.labels import combine, is_constant_within, label_of, whole
from selformula.tables.table import Table


class Strata:
    """Arrays run over the rows of the table.

    Attributes:
        labels: The distinct strata, among which `stratum` is each row's place.
        shared: The columns of `by` that the tows have too, such as the year.
        own: Those that only this table has, such as the stock.
        used: The rows that were chosen and are in some stock. The others only show that their tows are no mistake.
    """

    def __init__(self, table: Table, tows: Table, names: Names, chosen: Array) -> None:
        self.notes = list[Note]()
        labels = table.variable(names.stratum)
        table.refuse(pd.isna(labels), names.stratum, "but every stratum needs a name. Fill it in.")
        self.stratum, self.labels = pd.factorize(whole(labels))
        columns = {name: table.variable(name) for name in names.by if table.has(name)}
        self.own = {name: values for name, values in columns.items() if not tows.has(name)}
        self.shared = {
            name: values
            for name, values in columns.items()
            if tows.has(name) and not self._is_a_remark(table, name, values, tows.variable(name))
        }
        self.used = np.logical_and.reduce([chosen, *map(pd.notna, self.own.values())])
        for name, values in self.shared.items():
            table.refuse(pd.isna(values) & self.used, name, f"but the sizes go by it. Give a row for each {name}.")
        self._refuse_repeats(table, names)
        self.size = table.numbers(names.size)
        table.refuse(~(self.size > 0) & self.used, names.size, "but a stratum's size must be above zero. Correct it.")

    def rows_of(self, stratum: Array, periods: Mapping[str, Array]) -> tuple[Array, Array]:
        """Each pair of a tow and a row that it lies in, from the tows' places among `labels` and their periods."""
        return matching_rows([stratum, *(periods[name] for name in self.shared)], [self.stratum, *self.shared.values()])

    def _is_a_remark(self, table: Table, name: str, values: Array, of_tows: Array) -> bool:
        """One value for all strata, where the tows have others, says when the sizes were measured."""
        distinct = pd.factorize(values)[1]
        if len(distinct) > 1 or (places_among(of_tows[pd.notna(of_tows)], distinct) == 0).all():
            return False
        if len(distinct):
            text = (
                f"{table.source} has sizes for {name} {label_of(distinct[0])} alone, and they were used for every "
                f"{name}. Give a row for each stratum and {name}, or remove the column."
            )
            self.notes.append(Note(Kind.SUSPECT_DATA, text).announce())
        return True

    def _refuse_repeats(self, table: Table, names: Names) -> None:
        by = [*self.shared, *self.own]
        key = combine(self.stratum, codes_of(table, by))
        repeats = pd.Series(np.where(self.used, key, -1)).duplicated().to_numpy() & self.used
        if not repeats.any():
            return
        remedy = f"Keep one row for each {' and '.join(['stratum', *by])}."
        for name in (name for name in table.cells if name not in table.repeated and name != table.find(names.size)):
            if is_constant_within(np.flatnonzero(self.used), combine(key, codes_of(table, [name]))[self.used]):
                remedy += f" If the rows go by {name!r}, add it to by=, or choose one with where={{{name!r}: ...}}."
                break
        table.refuse(repeats, names.stratum, f"which is there already. {remedy}")
