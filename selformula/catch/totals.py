"""A catch's raised totals, by tow and by length."""

from collections.abc import Sequence

import numpy as np

from selformula.arrays import Array
from selformula.catch.data import CatchData
from selformula.errors import DataError
from selformula.tables.labels import combine, first_of_each


class RaisedCatch:
    """The `kept` records, with empty tows among them, whose effort counts."""

    def __init__(self, catch: CatchData, kept: Array) -> None:
        every = catch.records
        records, tow = every.take(kept), combine(every.haul, every.gear, every.tow)[kept]
        # The tows that are left, by their numbers in the catch's tally.
        self.tows, tow = np.unique(tow, return_inverse=True)
        first, known = first_of_each(tow), ~np.isnan(records.effort)
        self.tow_gear, self.tow_haul = records.gear[first], records.haul[first]
        if not (stated := np.bincount(tow, known)).all():
            row = records.row[records.haul == self.tow_haul[stated.argmin()]].max()
            raise DataError(
                f"{catch.place(row)}: a tow of {catch.gears[self.tow_gear[stated.argmin()]]!r} in this haul has no "
                "effort, and an empty tow counts in the catch per effort. Add a row with its effort and a count of 0."
            )
        self.effort = np.bincount(tow, np.nan_to_num(records.effort)) / stated
        has_fish = records.count > 0
        fish, self.tow = records.take(has_fish), tow[has_fish]
        if not len(fish):
            raise DataError("the gears caught no fish in the hauls that they all fished. Check absent= and haul=.")
        self.lengths, self.at = np.unique(fish.length, return_inverse=True)
        # Where the effort differs between a tow's rows, each is brought to the tow's mean.
        self.count, self.raising = fish.count, self.effort[self.tow] / fish.effort / fish.fraction

    def per_effort(self, gears: Sequence[int]) -> Array:
        """At each length, of these gears' tows together."""
        chosen = np.isin(self.tow_gear, gears)
        raised = np.bincount(self.at, self.count * self.raising * chosen[self.tow])
        return raised / (self.effort[chosen].sum() or 1.0)

    def by_tow(self, summing: Array) -> Array:
        """A row for each tow: the sums that the columns of `summing` make of its lengths, and last its effort."""
        raised = self.count * self.raising
        sums = [np.bincount(self.tow, raised * column[self.at], len(self.tows)) for column in summing.T]
        return np.column_stack([*sums, self.effort])


def fished_by_all(catch: CatchData) -> Array:
    """The records of the hauls, or of the wide rows, that no gear missed."""
    records = catch.records
    site = combine(records.haul, records.row) if catch.rows_stand_alone else combine(records.haul)
    fished = np.zeros((site.max() + 1, len(catch.gears)), dtype=bool)
    fished[site, records.gear] = True
    return np.asarray(fished.all(axis=1))[site]
