"""What a survey drew at random within each stratum: its tows, or stations that it tows again and again."""

from dataclasses import dataclass

import numpy as np

from selformula.arrays import Array
from selformula.errors import plural
from selformula.notes import Kind, Note
from selformula.survey.tows import Tows
from selformula.tables.labels import combine, first_of_each


@dataclass(frozen=True)
class Units:
    of_tow: Array
    # For each unit, the sample whose spread it adds to: a stratum's stations, or else a cell's tows.
    sample: Array
    # How many each cell has.
    in_cell: Array
    notes: list[Note]

    @classmethod
    def of(cls, tows: Tows) -> "Units":
        unit, sample, notes = combine(tows.unit), tows.cell, []
        if tows.station is not None:
            sample = tows.cell_stratum[tows.cell]
            station = combine(sample, tows.station)
            n_tows, n_stations = np.bincount(tows.cell), distinct_in(tows.cell, station)
            alone = (n_stations == 1) & (n_tows > 1)
            unit = combine(station, np.where(alone[tows.cell], unit + 1, 0))
            notes = _station_notes(tows, station, alone, (n_stations < n_tows) & ~alone)
        return cls(unit, combine(sample[first_of_each(unit)]), distinct_in(tows.cell, unit), notes)

    @property
    def are_tows(self) -> bool:
        return len(self.sample) == len(self.of_tow)


def distinct_in(group: Array, member: Array) -> Array:
    """How many different members each group has."""
    return np.bincount(group[first_of_each(combine(group, member))])


def _station_notes(tows: Tows, station: Array, alone: Array, repeated: Array) -> list[Note]:
    text = "Stations are the sampled units within each stratum, so periods that share stations are correlated."
    if repeated.any():
        text += " Several tows at one station in one period count as one unit in its se."
    notes = [Note(Kind.METHOD, text)]
    if len(tows.periods) > 1 and distinct_in(station, tows.period).max() == 1:
        text = f"No {tows.names.station!r} is towed in two periods, so those count as independent. Check its labels."
        notes.append(Note(Kind.SUSPECT_DATA, text).announce())
    if alone.any():
        text = (
            f"All of a stratum's tows are at one station in {plural(alone.sum(), 'case')}, the first in "
            f"{tows.describe_period(tows.cell_period[alone.argmax()])}. Those tows count as independent, so se is too "
            "small. Join such a stratum to a neighbour."
        )
        notes.append(Note(Kind.UNRELIABLE, text).announce())
    return notes
