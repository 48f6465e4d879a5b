"""Reads the fish that were aged, and counts them by group, length class and age."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch import mistakes
from selformula.catch.fields import read_groups, read_lengths
from selformula.errors import DataError, plural
from selformula.notes import Kind, Note, announce
from selformula.tables.labels import combine, describe_setting, first_of_each, whole
from selformula.tables.table import Table

_OLDEST = 500


def length_class(lengths: Array, bin_width: float) -> Array:
    """k, for the lengths in [k·w, (k + 1)·w)."""
    return np.floor(lengths / bin_width + 1e-9).astype(np.int64)


class AgedFish:
    """A cell is a length class of one group that has aged fish. Cells are in order of group, then length.

    `lengths`, `number`, `cell`, `age` (a place in `ages`) and `tow` run over the rows that are used.
    """

    def __init__(
        self,
        table: Table,
        age: str,
        length: str,
        count: str | None,
        tow: str | Sequence[str] | None,
        by: Sequence[str],
        bin_width: float,
        plus: int | None,
    ) -> None:
        self.age_name, self.length_name, self.by, self.bin_width, self.plus = age, length, by, bin_width, plus
        self.table = table
        ages, self.lengths, self.number = _usable_rows(table, age, length, count)
        columns = {name: table.variable(name) for name in by}
        for name, values in columns.items():
            table.refuse(pd.isna(values), name, "but every aged fish needs its group. Fill it in.")
        group = combine(np.zeros(len(table), dtype=int), *columns.values())
        first = first_of_each(group)
        self.groups = pd.DataFrame({name: whole(values[first]) for name, values in columns.items()}, range(len(first)))
        self.tow = None if tow is None else combine(group, np.asarray(read_groups(table, tow, "tow", group)[1]))

        capped = np.minimum(ages, plus or np.inf).astype(int)
        self.ages, self.age = np.arange(capped.min(), capped.max() + 1), capped - capped.min()
        classes = length_class(self.lengths, bin_width)
        self.cell = combine(group, classes)
        first = first_of_each(self.cell)
        self.cell_group, self.cell_class = group[first], classes[first]
        self.counts = np.zeros((len(first), len(self.ages)))
        np.add.at(self.counts, (self.cell, self.age), self.number)
        self.n = self.counts.sum(axis=1)
        self.shares = self.counts / self.n[:, None]

        suspect = [*mistakes.stray_length(table, self.lengths, np.arange(len(table))), *_stray_age(table, ages)]
        if count is None:
            suspect += mistakes.unused_column(table, "count")
        if len(self.n) == len(self.groups) and len(self.ages) > 1:
            suspect.append(
                f"All the aged fish of a key are in one class, {bin_width:g} wide, so length says nothing of age. "
                "Give a smaller bin_width=, in the unit of the lengths."
            )
        self.notes = [Note(Kind.READING, text) for text in dict.fromkeys(table.notes)]
        self.notes += announce(Note(Kind.SUSPECT_DATA, text) for text in suspect)

    def name(self, group: int) -> str:
        return describe_setting({str(name): values[group] for name, values in self.groups.items()})

    @property
    def mean_class(self) -> Array:
        """For each age, over all groups. An age that was not found lies between its neighbours."""
        found = self.counts.sum(axis=0) > 0
        means = self.cell_class @ self.counts[:, found] / self.counts[:, found].sum(axis=0)
        return np.asarray(np.interp(self.ages, self.ages[found], means))

    def cells_around(self, group: Array, classes: Array) -> tuple[Array, Array]:
        """The group's nearest cells at or below each class, and at or above it. Beyond its ends, both are the end."""
        span = max(self.cell_class.max(), classes.max(initial=0)) + 2
        own, wanted = self.cell_group * span + self.cell_class, group * span + classes
        ends = np.searchsorted(self.cell_group, group), np.searchsorted(self.cell_group, group, "right") - 1
        return np.clip(np.searchsorted(own, wanted, "right") - 1, *ends), np.clip(np.searchsorted(own, wanted), *ends)


def _usable_rows(table: Table, age: str, length: str, count: str | None) -> tuple[Array, Array, Array]:
    """The ages, lengths and counts of the rows that have all three. The table keeps only those rows."""
    ages, lengths = table.numbers(age), read_lengths(table, length)
    table.refuse(ages < 0, age, "but an age cannot be negative. If it is a code for no age, leave a blank.")
    table.refuse(ages > _OLDEST, age, "which is too old for a fish. If it is a code for no age, leave a blank.")
    table.refuse(ages % 1 > 0, age, "but a key takes whole ages. Round them down to age classes.")
    table.refuse(lengths <= 0, length, "but it must be above zero. Correct it; for no value, leave a blank.")
    known = ~np.isnan(ages + lengths)
    number = np.ones(len(table)) if count is None else table.numbers(count)
    if count is not None:
        table.refuse(known & np.isnan(number), count, "but the row has an age. Write its count, or 0.")
        table.refuse_merged(count)
        wrong = known & ((number < 0) | (number % 1 > 0))
        table.refuse(
            wrong, count, "but a count of aged fish is a whole number. Give the fish that were aged, unraised."
        )
    used = known & (number > 0)
    if not used.any():
        raise DataError(f"{table.source}: no fish has both {age!r} and {length!r}. Check the columns.")
    if not known.all():
        table.notes.append(f"{plural((~known).sum(), 'row')} without an age or a length left out of the key.")
    table.keep(used)
    return ages[used], lengths[used], number[used]


def _stray_age(table: Table, ages: Array) -> Iterator[str]:
    """A code such as 99 would pass unseen into a plus group."""
    found = np.unique(ages)
    for gap in np.flatnonzero(found[1:] > 2 * found[:-1] + 10)[:1]:
        yield (
            f"{table.place(int((ages == found[gap + 1]).argmax()))}: age {found[gap + 1]:g} is far from the rest, of "
            f"which the nearest is {found[gap]:g}. If it is a code for no age, leave a blank."
        )
