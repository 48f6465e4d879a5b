"""Reads the table of lengths: the fish that were measured in each tow, and what they say of its catch."""

import re
from copy import copy

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch import mistakes
from selformula.catch.column_names import names_kinds_of_fish, names_species
from selformula.catch.fields import ROUNDING, read_lengths
from selformula.errors import DataError, listing, plural
from selformula.notes import Kind, Note
from selformula.survey.choosing import Choice
from selformula.survey.columns import is_among, matching_rows, places_among
from selformula.tables.labels import combine, first_of_each, label_of
from selformula.tables.table import Table

# Raised numbers and the catch may differ by this share through rounding, of the numbers or of their factors.
_SLACK = 0.05
_FACTOR = re.compile(r"(raising|raise|expansion|sub.?sampling)([ _.]?factor)?|sub.?factor", re.I)


class Measured:
    """Arrays run over the rows of the table. `number` holds any raising factor, but is not yet raised to `catch`.

    Attributes:
        tow: The row of the table of tows, or −1.
        wanted: Whether where= chose the row. The others have a share in the catch.
        is_raised: Whether the numbers claim to be the whole catch.
    """

    def __init__(self, table: Table, tows: Table, labels: Array, choice: Choice, drop: bool) -> None:
        self.table, self.tows, self.labels, self.choice = table, tows, labels, choice
        self.names, self.notes = choice.names, list[Note]()
        names, self._own_labels = self.names, self.names.tow_labels(table)
        self.tow, self.length = places_among(self._own_labels, labels), read_lengths(table, names.length)
        self.wanted = np.logical_and.reduce([np.ones(len(table), dtype=bool), *choice.wanted.values()])
        table.refuse(
            self.length == 0,
            names.length,
            "but a fish's length is above zero. Correct it; for no value, leave a blank.",
        )
        self.number = self._read_numbers()
        self._check_tows_known(drop)
        self._note_mistakes()
        self.is_raised = names.raising is not None or not _are_whole(self.number)
        self.number = np.where(self.tow >= 0, self.number, 0.0)
        if names.raising is not None:
            self._apply_factors(names.raising)

    def totals(self, rows: Array | bool = True) -> Array:
        return np.bincount(np.maximum(self.tow, 0), self.number * rows, len(self.labels)) * 1.0

    def own_catch(self) -> Array:
        """Each tow's catch, where the table of tows gives none."""
        if self.names.count is None:
            self.table.refuse(
                np.isnan(self.length) & (self.tow >= 0),
                self.names.length,
                "which may be a fish or an empty tow. Pass catch=, or remove the row.",
            )
        return self.totals()

    def exceeds(self, catch: Array, kept: Array) -> Array:
        """The tows with more fish measured than caught. Raised numbers that are far from the catch get a warning."""
        self._settle_whose_catch(catch, kept)
        has_length = ~np.isnan(self.length)
        measured = self.totals(has_length)
        if not self.is_raised:
            # Raised numbers may have been rounded to whole ones, each by up to a half.
            rows = np.bincount(self.tow[self.number > 1], minlength=len(catch))
            excess = measured > catch + np.minimum(rows / 2, _SLACK * catch) + 1e-6
            if (rounded := kept & ~excess & (measured > catch + 1e-6)).any():
                text = f"The numbers at length are just above the catch in {plural(rounded.sum(), 'tow')}"
                self.notes.append(Note(Kind.READING, f"{text}, as rounding would leave them, and were scaled to it."))
            return np.asarray(excess)
        gap = np.where(kept & (measured > 0) & (catch > 0), self._gap(self.totals(), catch), 0)
        if (gap > 0).any():
            worst = int(gap.argmax())
            self._warn(
                f"{self.tows.place(worst)}: the raised numbers of tow {label_of(self.labels[worst])} add up to "
                f"{self.totals()[worst]:,.6g}, but its {self.names.catch!r} is {catch[worst]:,.6g} "
                f"({plural((gap > 0).sum(), 'such tow')} in all). They were scaled to the catch. If the numbers are "
                "right, leave out catch=."
            )
        return np.asarray((measured > 0) & (catch == 0))

    def weigh_kinds(self, kept: Array) -> None:
        """Where a tow's catch is given for each species, bring each species' fish to its own."""
        part, name = self._parts(), self.names.catch
        if part is None or name is None:
            return
        catch, rows = self.choice.parts.numbers(name), (self.number > 0) & ~np.isnan(self.length) & kept[self.tow]
        self.table.refuse(
            rows & ((part < 0) | (catch[part] == 0)),
            next(filter(self.table.has, self.choice.kinds)),
            "but the table of tows has no catch of these fish in this tow. Add it.",
        )
        measured = np.bincount(part[rows], self.number[rows], len(catch))
        if not self.is_raised:
            excess = measured > (1 + _SLACK) * catch
            self.choice.parts.refuse(excess, name, "but more of these fish were measured. Correct it, or the lengths.")
        self.number[rows] *= catch[part[rows]] / measured[part[rows]]
        if unmeasured := np.nansum(catch[measured == 0]):
            text = (
                f"{unmeasured:,.0f} fish of kinds that were not measured in their tow take the lengths of the others."
            )
            self.notes.append(Note(Kind.READING, text))

    def _warn(self, text: str) -> None:
        self.notes.append(Note(Kind.SUSPECT_DATA, text).announce())

    def _gap(self, numbers: Array, catch: Array) -> Array:
        """How far they differ beyond what rounding explains."""
        return np.abs(numbers - catch) - (np.maximum(1, _SLACK * catch) if self.is_raised else 1e-6)

    def _read_numbers(self) -> Array:
        table, name = self.table, self.names.count
        if name is None:
            return np.ones(len(table))
        number = table.numbers(name)
        table.refuse_merged(name)
        table.refuse(number < 0, name, "but a count cannot be negative. Correct it; for no value, leave a blank.")
        table.refuse(number > 1e12, name, "which is too large for a count of fish. Check the column.")
        table.refuse(
            np.isnan(number) & ~np.isnan(self.length), name, "but the row has a length. Write its count, or 0."
        )
        number = np.nan_to_num(number)
        if _are_whole(number):
            return np.round(number)
        if self.names.raising is None:
            self.notes.append(Note(Kind.READING, f"{name!r} has decimals, so its numbers are taken as raised already."))
        return number

    def _check_tows_known(self, drop: bool) -> None:
        if not (stray := (self.tow < 0) & self.wanted).any():
            return
        if not drop:
            row = int(stray.argmax())
            raise DataError(
                f"{self.table.place(row)}: these lengths are of tow {label_of(self._own_labels[row])}, which is "
                "unknown to the table of tows. Add the tow, or pass missing='drop' to leave such lengths out."
            )
        unknown = listing(dict.fromkeys(map(label_of, self._own_labels[stray])), 4)
        self.notes.append(Note(Kind.READING, f"The lengths of unknown tows were left out ({unknown})."))

    def _note_mistakes(self) -> None:
        table, names, number = self.table, self.names, self.number * self.wanted
        measured = ~np.isnan(self.length) & (number > 0)
        found = list(mistakes.stray_length(table, self.length[measured], np.flatnonzero(measured)))
        if names.count is not None:
            found += mistakes.duplicated_rows(table, number, combine(self.tow + 1, self.length), certain=True)
        else:
            found += mistakes.unused_column(table, "count")
        if names.catch is None and names.raising is None:
            found += mistakes.unused_column(self.tows, "catch")
        if names.catch is None and names.raising is None and _are_whole(number):
            found += (
                f"{own.source} has a column {name!r}, but raising= is not given, so the counts are taken as the whole "
                f"catch. Unless they are raised already, pass raising={name!r}."
                for own in (table, self.tows)
                for name in filter(_FACTOR.fullmatch, own.cells)
                if (own.legible_numbers(name) > 1).any()
            )
        for text in found:
            self._warn(text)

    def _parts(self) -> Array | None:
        """Each row's place among the rows for a tow and species; None unless both tables tell several apart."""
        parts = self.choice.parts
        kinds = [name for name in parts.cells if name in self.choice.kinds or names_kinds_of_fish(name)]
        if not self.choice.kinds or not any(map(self.table.has, self.choice.kinds)):
            return None
        kinds, tow = list(filter(self.table.has, kinds)), places_among(self.names.tow_labels(parts), self.labels)
        known = [tow, *map(parts.variable, kinds)]
        if len(first_of_each(tow)) == len(tow) or len(first_of_each(combine(*known))) < len(tow):
            return None
        rows, found = matching_rows([self.tow, *map(self.table.variable, kinds)], known)
        part = np.full(len(self.table), -1)
        part[rows] = found
        return part

    def _apply_factors(self, name: str) -> None:
        table, needed = self.table, self.number > 0
        if not table.has(name) and not self.tows.has(name):
            table.find(name)
        part = self._parts()
        tows, row = (self.tows, self.tow) if part is None else (self.choice.parts, part)
        if table.has(name):
            factor = _read_factors(table, name, needed)
            if tows.has(name):
                theirs = np.append(tows.legible_numbers(name), np.nan)[row]
                table.refuse(
                    needed & (np.abs(theirs - factor) > 1e-6 * factor),
                    name,
                    "but the table of tows has another value. Keep the column in one table; if there were two stages "
                    "of sampling, give their product.",
                )
        else:
            table.refuse(
                needed & (row < 0), self.names.length, f"but the tows have no {name!r} for these fish. Add it."
            )
            factor = _read_factors(tows, name, np.isin(np.arange(len(tows)), row[needed]))[row]
        raised = needed & (factor > 1)
        if not _are_whole(self.number[raised]) and _are_whole(self.number[raised] / factor[raised], 0.01):
            self._warn(
                f"The numbers in {self.names.count!r} are all multiples of {name!r}, so they look raised already, and "
                "were raised again. If so, leave out raising=."
            )
        self.number = self.number * np.where(needed, factor, 0)

    def _settle_whose_catch(self, catch: Array, kept: Array) -> None:
        """`catch` may count the fish that where= passed over. It is shared out, or theirs are set aside."""
        choice, name = self.choice, self.names.catch
        # The sexes or sizes of a species are sampled together, but each species at a rate of its own.
        apart = [
            column
            for column in choice.unshared
            if names_species(column)
            or not (names_kinds_of_fish(column) or is_among(self.table, column, [self.names.length]))
        ]
        own = np.logical_and.reduce([np.ones(len(self.table), dtype=bool), *map(choice.wanted.__getitem__, apart)])
        everything, chosen = self.totals(), self.totals(own)
        mixed, gap = kept & (everything > chosen), self._gap(everything, catch)
        if mixed.any() and (gap[kept & (everything > 0)] > 0).any():
            too_many = mixed & (gap > 0) & (everything > catch)
            if too_many.sum() <= mixed.sum() / 2 or (mixed & (chosen == 0) & (catch > 0)).any():
                raise DataError(
                    f"{self.tows.source} has no column {listing(apart)}, so it is not known whether {name!r} counts "
                    "the chosen fish or all of them. Add the column, so that each row's catch is of one value. "
                    "Or leave out catch=, and pass raising= if not all fish were measured."
                )
            self._warn(
                f"{name!r} is too small to count all the measured fish, so it is taken to count the chosen ones. "
                f"To confirm that, add {listing(apart)} to the table of tows."
            )
            self.number = self.number * own
        if (self.totals(~self.wanted)[kept] > 0).any():
            text = (
                f"{name!r} counts other fish too, and the chosen ones have their share of those measured in each tow."
            )
            self.notes.append(Note(Kind.READING, text))


def _are_whole(numbers: Array, tolerance: float = ROUNDING) -> bool:
    return bool((np.abs(numbers - np.round(numbers)) <= tolerance).all())


def _read_factors(table: Table, name: str, needed: Array) -> Array:
    """Rows without fish need none, and often hold what a division by zero leaves."""
    rest = copy(table)
    rest.keep(needed)
    factors = np.full(len(table), np.nan)
    factors[needed] = rest.numbers(name)
    table.refuse(needed & pd.isna(factors), name, "but it has fish to raise. Fill it in, with 1 if all were measured.")
    table.refuse(
        factors < 1 - ROUNDING, name, "but a raising factor is at least 1. For a sampled fraction, give 1/fraction."
    )
    return factors
