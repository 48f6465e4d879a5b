"""Says where pooled gears did not meet the same fish. `level` is each record's, among those pooled apart."""

from collections.abc import Sequence

import numpy as np

from selformula.arrays import Array
from selformula.catch.records import Records
from selformula.catch.tally import Tally
from selformula.errors import plural
from selformula.notes import Kind, Note
from selformula.tables.labels import combine

# The change in a ratio of catches that is worth a warning.
_MUCH = 1.05


def uneven_hauls(records: Records, level: Array, gears: Sequence[object]) -> list[Note]:
    haul = combine(level, records.haul)
    fished, in_level = (np.zeros((len(records), len(gears)), dtype=bool) for _ in range(2))
    fished[haul, records.gear] = in_level[level, records.gear] = True
    uneven = np.unique(records.haul[(fished[haul] != in_level[level]).any(axis=1)])
    text = (
        f"In {plural(len(uneven), 'haul')}, some gears did not fish, so the pooled gears did not meet the same "
        "fish. Keep the hauls that all gears fished, or pool within a column that sets the others apart, with by=."
    )
    return [Note(Kind.SUSPECT_DATA, text)] if len(uneven) else []


def uneven_effort(tally: Tally, level: Array, gears: Sequence[object]) -> list[Note]:
    """A gear that put more of its effort where the fish were seems the better one."""
    entries, level, n_tows = tally.entries, level[tally.tow_record], len(tally.tow_gear)
    haul = combine(level, tally.tow_haul)
    caught, effort = (np.zeros((haul.max() + 1, len(gears))) for _ in range(2))
    np.add.at(caught, (haul, tally.tow_gear), np.bincount(entries.tow, entries.raised, n_tows))
    rows = np.maximum(np.bincount(entries.tow, minlength=n_tows), 1)
    np.add.at(effort, (haul, tally.tow_gear), np.bincount(entries.tow, entries.effort, n_tows) / rows)
    worst, pair = 1.0, (0, 0)
    for code in np.unique(level):
        hauls = np.unique(haul[level == code])
        used = np.flatnonzero(caught[hauls].any(axis=0))
        shared = np.ix_(hauls[(effort[np.ix_(hauls, used)] > 0).all(axis=1)], used)
        fish, fished = caught[shared], effort[shared]
        if not fish.size or not fish.any(axis=0).all():
            continue
        # Each gear's catch per effort as it is pooled, over that with every gear's effort spread alike.
        spread = fished / fished.sum(axis=0)
        gain = fish.sum(axis=0) / (fish / spread * spread.mean(axis=1, keepdims=True)).sum(axis=0)
        if gain.max() / gain.min() > worst:
            worst, pair = gain.max() / gain.min(), (used[gain.argmax()], used[gain.argmin()])
    text = (
        f"The gears spread their effort differently over the hauls, so pooling raises {gears[pair[0]]!r} against "
        f"{gears[pair[1]]!r} by {worst - 1:.0%}. Fit the hauls unpooled, with haul effects or cov_type='jackknife'."
    )
    return [Note(Kind.SUSPECT_DATA, text)] if worst > _MUCH else []
