"""What a table's values say of its columns, and the record of a guess."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array
from selformula.catch.column_names import names_kinds_of_fish, names_species
from selformula.catch.guessing import vocabulary as words
from selformula.catch.guessing.vocabulary import is_only, rank_in, says
from selformula.errors import DataError, listing
from selformula.tables.labels import combine, encode, is_constant_within
from selformula.tables.table import Table, find_name


@dataclass
class Guess:
    """`arguments` are a reader's, and hold no counts or gear if the table does not look like a trial's."""

    # What the user said, which stands.
    told: Mapping[str, Any]
    arguments: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    # What no table can settle, and changes the answer.
    checks: list[str] = field(default_factory=list)

    def take(self, argument: str, value: Any, reason: str, check: str = "") -> None:
        rivals = next((own for own in _RIVALS if argument in own), (argument,))
        if not any(own in self.told for own in rivals):
            self.arguments[argument], self.reasons[argument] = value, reason
            self.checks += [check] * bool(check)

    @property
    def chosen_on(self) -> list[str]:
        return list(dict(self.told.get("where", ())))

    def has(self, *arguments: str) -> bool:
        return any(own in self.arguments or own in self.told for own in arguments)


_RIVALS = (("fractions", "raising", "totals"), ("cover", "control"))


class Columns:
    def __init__(self, table: Table) -> None:
        self.table, self.n_rows = table, len(table)
        self.values = {name: table.column(name).values for name in table.cells if name not in table.repeated}
        self.numbers = {name: own for name in self.values if (own := self._as_numbers(name)) is not None}
        self.n_values = {name: len(pd.unique(own[~pd.isna(own)])) for name, own in self.values.items()}
        self._codes = {name: combine(own) for name, own in self.values.items()}

    def _as_numbers(self, name: str) -> Array | None:
        """A few slips do not make a column one of labels. The reader will name them."""
        values = self.values[name]
        if values.dtype != object:
            return values.astype(float) if values.dtype.kind in "fiu" and not pd.isna(values).all() else None
        if says(name, words.LENGTH):
            try:
                return self.table.numbers(name, classes=True)
            except DataError:
                pass
        legible = self.table.legible_numbers(name)
        return legible if np.isfinite(legible).sum() > 0.8 * (~pd.isna(values)).sum() else None

    def known(self, name: str) -> Array:
        return self.numbers[name][np.isfinite(self.numbers[name])]

    def found(self, names: Iterable[str]) -> list[str]:
        return [own for name in names if (own := find_name(name, self.values))]

    def key(self, names: Iterable[str]) -> Array:
        return combine(np.zeros(self.n_rows, dtype=int), *(self._codes[name] for name in names))

    def n_groups(self, names: Iterable[str]) -> int:
        return int(self.key(names).max()) + 1

    def is_fixed_by(self, name: str, names: Iterable[str]) -> bool:
        filled = ~pd.isna(self.values[name])
        return is_constant_within(self._codes[name][filled], self.key(names)[filled])

    def is_whole(self, name: str, slips: float = 0.0) -> bool:
        if name not in self.numbers:
            return False
        known = self.known(name)
        return bool(len(known) and ((known >= 0) & (np.abs(known - known.round()) < 1e-6)).mean() >= 1 - slips)

    def is_label(self, name: str) -> bool:
        """Whether it could name hauls or gears: it is filled in, and has far fewer values than rows."""
        is_filled = pd.isna(self.values[name]).mean() < 0.02
        return is_filled and 1 < self.n_values[name] <= self.n_rows / 2 and not is_of_fish(name)

    def named(self, vocabulary: Sequence[str], among: Iterable[str] | None = None) -> list[str]:
        """The columns with one of these words, the likeliest first."""
        ranks = {name: rank_in(name, vocabulary) for name in (self.values if among is None else among)}
        ranked = [(not is_only(name, vocabulary), rank, name) for name, rank in ranks.items() if rank is not None]
        return [own[-1] for own in sorted(ranked, key=lambda own: own[:2])]

    def names_of_units(self, vocabulary: Sequence[str], among: Iterable[str]) -> list[str]:
        """`tow` and `trip code` name units. `tow depth` describes them."""
        labels = (name for name in among if self.is_label(name) and (name not in self.numbers or self.is_whole(name)))
        return [
            name for name in self.named(vocabulary, labels) if is_only(name, [*words.HAUL, *words.TRIP, *vocabulary])
        ]

    def labels(self, name: str) -> list[str]:
        return encode(self.values[name])[1]


def is_of_fish(name: str) -> bool:
    return names_kinds_of_fish(name) or says(name, words.REMARK)


def choose_species(columns: Columns, guess: Guess) -> list[str]:
    """The columns of species, each with its commonest kept, unless the user chose."""
    names = [name for name in columns.values if names_species(name) and columns.n_values[name] > 1]
    for name in names[:1] if not set(names) & set(columns.found(guess.chosen_on)) else ():
        codes, labels = encode(columns.values[name])
        ranked = [labels[i] for i in np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")]
        guess.arguments["where"] = {name: ranked[0]}
        guess.reasons["where"] = "a curve is for one species, and this one has the most rows"
        guess.checks.append(f"Only {ranked[0]!r} is kept. {name!r} also has {listing(ranked[1:], 5)}.")
    return names
