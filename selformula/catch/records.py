"""The arrays behind a catch: one record for each count, or for each tow that caught nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from selformula.arrays import Array


@dataclass(frozen=True)
class Records:
    # The row of the user's table that holds the record's covariates; −1 for a zero that absent= implies.
    row: Array
    haul: Array
    # The tow's label within its haul, as a code. Gears can share one.
    tow: Array
    gear: Array
    length: Array  # NaN in the record of an empty tow
    count: Array
    effort: Array  # NaN where blank, like the fraction
    fraction: Array
    mesh: Array

    @property
    def has_mesh(self) -> bool:
        return not np.isnan(compact(self.mesh)).all()

    def take(self, index: Array) -> Records:
        if index.dtype == bool and index.all():
            return self
        return Records(*(getattr(self, field.name)[index] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.row)


def joined(pieces: Sequence[Records]) -> Records:
    return Records(*(_stacked([getattr(piece, field.name) for piece in pieces]) for field in fields(Records)))


def _is_broadcast(values: Array) -> bool:
    return len(values) > 0 and values.strides == (0,)


def _stacked(pieces: Sequence[Array]) -> Array:
    """One number that stands for a whole column goes on doing so."""
    if all(map(_is_broadcast, pieces)) and len({piece[:1].tobytes() for piece in pieces}) == 1:
        return np.broadcast_to(pieces[0][0], sum(map(len, pieces)))
    return np.concatenate(pieces)


def compact(values: Array) -> Array:
    """A column for a question about all its values: the one value alone, if it is known to have no other."""
    return values[:1] if _is_broadcast(values) else values
