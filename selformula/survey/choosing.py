"""Applies where= to a survey's tables. It chooses tows, strata or fish, and a tow that it empties stays as a zero."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch.column_names import names_kinds_of_fish, names_species, names_trips
from selformula.errors import DataError, listing, plural, suggestion
from selformula.notes import Kind, Note
from selformula.survey.columns import Names, codes_of, is_among, places_among
from selformula.survey.species import pooled_species, species_columns
from selformula.tables.labels import as_names, combine, first_of_each, is_constant_within, label_of
from selformula.tables.table import Table

# Catches of two species may be equal by chance while they add up to fewer fish than this.
_EQUAL_BY_CHANCE = 10


class Choice:
    """Leaves a row for each chosen tow in `tows`, and takes from `lengths` and `strata` the rows that do not matter.

    Attributes:
        kinds: The columns of tows, such as the species, for whose values a tow has several rows.
        parts: Those rows, as far as they were chosen.
        unshared: The columns that choose fish, though `catch` is not given for each of their values. The fish that they
            pass over stay in `lengths`, for the catch to be shared out.
        wanted: For each of `unshared`, the rows of `lengths` that it chooses.
        strata: The rows of the table of strata that were chosen.
        constants: The one chosen value of each column that the tows lack.
    """

    def __init__(
        self, tows: Table, lengths: Table, strata: Table, names: Names, where: Mapping[str, Any] | None
    ) -> None:
        if not isinstance(where, Mapping | None):
            raise DataError(f"where= needs a dict from columns to values, and got {where!r}.")
        self.names, self.notes, self._tows, self._lengths = names, list[Note](), tows, lengths
        self._where = {label_of(name): value for name, value in (where or {}).items()}
        self.constants: dict[str, Any] = {}
        for name in self._where:
            self._check_values(name, [tows, lengths, strata])
        self.kinds = [name for name in tows.cells if name not in tows.repeated and self._tells_kinds(name)]
        self._of_tows = [name for name in self._where if tows.has(name) and tows.find(name) not in self.kinds]
        self.unshared = [
            name
            for name in self._where
            if names.catch is not None and lengths.has(name) and not tows.has(name) and not names_trips(name)
        ]
        self._choose_strata(strata)
        self._choose_lengths(self._choose_tows())
        self.wanted = {name: self._meets(lengths, name) for name in self.unshared}
        self.parts = tows
        if self.kinds:
            self._gather_kinds(by_stratum=not any(map(strata.has, self.kinds)))
        self._note_species()

    def _warn(self, text: str) -> None:
        self.notes.append(Note(Kind.SUSPECT_DATA, text).announce())

    def _meets(self, table: Table, name: str) -> Array:
        # Reading it first raises any fault of the column, so that the error below can only be for want of a match.
        table.variable(name)
        try:
            return table.conditions({name: self._where[name]})[0][table.find(name)]
        except DataError:
            return np.zeros(len(table), dtype=bool)

    def _check_values(self, name: str, tables: list[Table]) -> None:
        """The first table with the column must have the value. Later ones may lack it, as a year may have no fish."""
        having = [table for table in tables if table.has(name)]
        if not having:
            known = dict.fromkeys(column for table in tables for column in table.cells)
            raise DataError(f"where= names {name!r}, which none of the survey's tables has; {suggestion(name, known)}")
        met, unmatched = having[0].conditions({name: self._where[name]})
        for text in unmatched:
            self._warn(text)
        if names_kinds_of_fish(name) and len(self._lengths) and self._lengths.has(name):
            # The two tables may spell the species differently, as a name and a code.
            try:
                self._require_rows(self._lengths, [name])
            except DataError as error:
                if self.names.catch is None:
                    raise
                self._warn(f"{error} The catches were taken without lengths.")
        chosen = pd.unique(having[0].variable(name)[met[having[0].find(name)]])
        if len(chosen) == 1 and having[0] is not self._tows:
            self.constants[name] = chosen[0]

    def _tells_kinds(self, name: str) -> bool:
        tows, names = self._tows, self.names
        asked = [other for other in self._where if is_among(tows, name, [other])]
        if is_among(tows, name, names.of_design):
            # Kept apart by the user, unless just one is asked for.
            return names_species(name) and any(
                len(pd.unique(tows.variable(name)[self._meets(tows, other)])) == 1 for other in asked
            )
        if asked and names_kinds_of_fish(name):
            return True
        if not (names_species(name) or asked) or names_trips(name):
            return False
        tow, values = self._tow_codes([name], by_stratum=True), codes_of(tows, [name])
        # Rows of one label with different efforts are different tows.
        return not is_constant_within(values, tow) and (
            names_species(name) or is_constant_within(codes_of(tows, as_names(names.effort)), tow)
        )

    def _tow_codes(self, kinds: list[str], by_stratum: bool) -> Array:
        """Tows of different trips can bear one label. They stay apart here, to be refused as duplicates."""
        tows, names = self._tows, self.names
        design = [name for name in names.of_design if by_stratum or name != names.stratum]
        columns = [tows.find(name) for name in (*design, *filter(names_trips, tows.cells)) if tows.has(name)]
        labels = [
            tows.likely_identifiers(name, np.zeros(len(tows), dtype=int))
            for name in map(tows.find, as_names(names.tow))
            if name not in kinds
        ]
        others = codes_of(tows, [name for name in columns if name not in kinds])
        return combine(others, *(pd.factorize(values)[0] + 1 for values in labels))

    def _chosen(self, table: Table, columns: list[str], matters: Array) -> Array:
        """The rows that meet these conditions, with a warning of those that a blank keeps from it."""
        met = {name: self._meets(table, name) for name in columns}
        blank = {name: pd.isna(table.variable(name)) for name in columns}
        possible = np.logical_and.reduce([matters, *(met[name] | blank[name] for name in columns)])
        for name in columns:
            if (lost := possible & blank[name]).any():
                self._warn(
                    f"{table.place(int(lost.argmax()))}: {name!r} is blank, so the row was not chosen "
                    f"({plural(lost.sum(), 'such row')} in all). If they belong to what you chose, fill them in."
                )
        return np.asarray(np.logical_and.reduce([np.ones(len(table), dtype=bool), *met.values()]))

    def _require_rows(self, table: Table, columns: list[str]) -> None:
        if columns:
            table.conditions({name: self._where[name] for name in columns})

    def _choose_strata(self, table: Table) -> None:
        columns = [name for name in self._where if table.has(name)]
        self.strata = self._chosen(table, columns, np.zeros(len(table), dtype=bool))
        if not self.strata.any():
            self._require_rows(table, columns)
        # Another year's rows must not vouch for a stratum that the chosen year lacks.
        relevant = self._chosen(table, [name for name in columns if name in self._of_tows], np.zeros(len(table), bool))
        table.keep(relevant)
        self.strata = self.strata[relevant]

    def _choose_tows(self) -> Array:
        """Returns which rows of the lengths are of the tows that were left out."""
        tows, lengths = self._tows, self._lengths
        if not self._of_tows:
            return np.zeros(len(lengths), dtype=bool)
        chosen = self._chosen(tows, self._of_tows, np.ones(len(tows), dtype=bool))
        if not chosen.any():
            self._require_rows(tows, self._of_tows)
        elsewhere, alike = np.zeros(len(lengths), dtype=bool), np.ones(len(tows), dtype=bool)
        in_both = [name for name in self._of_tows if lengths.has(name)]
        for name in in_both:
            elsewhere |= ~self._meets(lengths, name) & pd.notna(lengths.variable(name))
            alike &= self._meets(tows, name)
        labels = self.names.tow_labels(tows)
        codes, distinct = pd.factorize(labels)
        is_chosen = np.bincount(codes, chosen) > 0
        of_lengths = places_among(self.names.tow_labels(lengths), distinct)
        measured = np.isin(codes, of_lengths[~elsewhere])
        for row in np.flatnonzero(is_chosen[codes] & alike & ~chosen & measured)[:1]:
            lacking = listing(name for name in self._of_tows if not lengths.has(name))
            raise DataError(
                f"{tows.place(row)}: tow {label_of(labels[row])} was not chosen, but another of that name was, so it "
                f"is not known which the lengths are of. Add {lacking} to the table of lengths."
            )
        alone = np.bincount(codes, ~chosen)[codes] == 0
        for row in np.flatnonzero(alone & ~measured & np.isin(codes, of_lengths))[:1]:
            self._warn(
                f"{tows.place(row)}: tow {label_of(labels[row])} was chosen, but its lengths were not, as they have "
                f"another value of {listing(in_both)}. If they are of this tow, correct it."
            )
        tows.keep(chosen)
        return np.asarray(elsewhere | ((of_lengths >= 0) & ~is_chosen[of_lengths]))

    def _has_fish(self) -> Array:
        lengths, names = self._lengths, self.names
        if names.count is None:
            return np.asarray(pd.notna(lengths.cells[lengths.find(names.length)]))
        return lengths.legible_numbers(names.count) > 0

    def _choose_lengths(self, of_other_tows: Array) -> None:
        tows, lengths = self._tows, self._lengths
        lengths.keep(~of_other_tows)
        columns = [name for name in self._where if lengths.has(name) and name not in self._of_tows]
        self._chosen(lengths, columns, self._has_fish())
        for name in (name for name in columns if not tows.has(name) and not names_kinds_of_fish(name)):
            self._check_describes_fish(name)
        plain = [name for name in columns if name not in self.unshared]
        lengths.keep(self._chosen(lengths, plain, np.zeros(len(lengths), dtype=bool)))

    def _check_describes_fish(self, name: str) -> None:
        lengths, met = self._lengths, self._meets(self._lengths, name)
        tow = places_among(self.names.tow_labels(lengths), pd.unique(self.names.tow_labels(self._tows)))
        emptied = np.setdiff1d(tow[(tow >= 0) & ~met], tow[met])
        if len(emptied) and is_constant_within(codes_of(lengths, [name]), tow):
            self._warn(
                f"Only the table of lengths has {name!r}, so it chose fish, and left {plural(len(emptied), 'tow')} "
                "without any. If it describes whole tows, add it to the table of tows."
            )

    def _gather_kinds(self, by_stratum: bool) -> None:
        """From a row for each tow and species to a row for each tow."""
        tows, names = self._tows, self.names
        asked = [name for name in self._where if tows.has(name) and name not in self._of_tows]
        catch = np.zeros(len(tows)) if names.catch is None else tows.legible_numbers(names.catch)
        chosen, tow = self._chosen(tows, asked, catch > 0), self._tow_codes(self.kinds, by_stratum)
        emptied = np.bincount(tow, chosen) == 0
        speaking = np.flatnonzero(chosen | emptied[tow])
        self._check_kinds(tow, chosen, catch)
        for name in (name for name in (names.stratum, names.effort) if name is not None):
            values = pd.Series(tows.variable(name)[speaking])
            differs = np.zeros(len(tows), dtype=bool)
            differs[speaking] = values.notna() & (values != values.groupby(tow[speaking]).transform("first"))
            tows.refuse(differs, name, "but an earlier row of this tow has another value. Give each tow one.")

        self.parts = copy(tows)
        self.parts.keep(chosen)
        first, several = speaking[first_of_each(tow[speaking])], np.bincount(tow, chosen) > 1
        fixed = [*names.of_design, *as_names(names.effort)]
        cells: dict[str, Array] = {}
        for name, values in tows.cells.items():
            if name in self.kinds and chosen.any():
                cells[name] = _replaced(values[first], emptied, values[chosen][0])
                cells[name] = _replaced(cells[name], several, None)
            elif name in tows.repeated or is_among(tows, name, fixed):
                continue
            elif not is_constant_within(codes_of(tows, [name]), tow):
                # Such a column, as the weight of the catch, describes a species and not the tow.
                cells[name] = _replaced(values[first], emptied | several, None)
        if names.catch is not None:
            own = self.parts.numbers(names.catch)
            self.parts.refuse((own < 0) & several[tow[chosen]], names.catch, "but a catch is not negative. Correct it.")
            cells[tows.find(names.catch)] = np.bincount(tow[chosen], own, len(first)) * 1.0
        tows.keep(first)
        tows.cells |= cells
        if emptied.any():
            text = f"{plural(emptied.sum(), 'tow')} with no row for the chosen fish kept as empty."
            self.notes.append(Note(Kind.READING, text))

    def _check_kinds(self, tow: Array, chosen: Array, catch: Array) -> None:
        tows, names, kinds = self._tows, self.names, listing(self.kinds)
        kind = codes_of(tows, self.kinds)
        repeats = pd.Series(combine(tow, kind)).duplicated().to_numpy() & chosen
        if repeats.any() and is_constant_within(
            codes_of(tows, self._other_kinds())[chosen], combine(tow, kind)[chosen]
        ):
            tows.refuse(repeats, self.kinds[0], "as in an earlier row of this tow. Keep one row for each.")
        mixed = (np.bincount(tow)[tow] > 1) & (np.bincount(tow, catch > 0)[tow] > 0)
        if np.nansum(catch[mixed]) >= _EQUAL_BY_CHANCE and is_constant_within(catch[mixed], tow[mixed]):
            raise DataError(
                f"{tows.source}: {names.catch!r} is the same in all the rows of each tow, so it is not known which "
                f"fish it counts. Give the catch of each value of {kinds}, or leave out catch=."
            )
        others = ~chosen & pd.notna(tows.variable(self.kinds[0]))
        if others.any() and tow.max() + 1 == len(tow):
            self._warn(
                f"No tow has two values of {kinds}, and those with another value count as empty "
                f"({plural(others.sum(), 'tow')}). If they did not fish for what you chose, remove them."
            )
        if others.any() and len(self._lengths) and not any(map(self._lengths.has, self.kinds)):
            self._warn(
                f"The table of lengths has no column {kinds}, so all its fish count as the chosen ones. If it holds "
                "others too, add the column."
            )

    def _other_kinds(self) -> list[str]:
        """Columns such as the sex or the size category, by which one species' catch may be split."""
        return [name for name in self._tows.cells if names_kinds_of_fish(name) and name not in self._tows.repeated]

    def _note_species(self) -> None:
        lengths, parts, names = self._lengths, self.parts, self.names
        by = [name for name in names.by if parts.has(name)]
        wanted = np.logical_and.reduce([self._has_fish(), *self.wanted.values()])
        notes = pooled_species(lengths, wanted, by, list(self._where))
        notes = notes or pooled_species(parts, np.ones(len(parts), dtype=bool), by, list(self._where))
        self.notes += [note.announce() for note in notes]
        for name in (name for name in species_columns(parts) if name not in self.kinds and is_among(parts, name, by)):
            if len(set(np.bincount(codes_of(parts, [name])))) > 1:
                self._warn(
                    f"The values of {name!r} have different numbers of tows, so empty tows look to be missing, and "
                    f"the estimates too high. Estimate one at a time, with where={{{name!r}: ...}}."
                )


def _replaced(cells: Array, rows: Array, value: Any) -> Array:
    if not rows.any():
        return cells
    return np.where(rows, np.nan if value is None and cells.dtype != object else value, cells)
