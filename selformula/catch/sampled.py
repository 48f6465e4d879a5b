"""How a catch was sampled: which tows are one deployment, and which make a cluster."""

import numpy as np

from selformula.arrays import Array
from selformula.catch.data import CatchData
from selformula.catch.pooling import by_record
from selformula.catch.tally import Tally
from selformula.errors import DataError
from selformula.notes import Kind, Note
from selformula.tables.labels import combine, encode, first_of_each, is_constant_within

_FEW_CLUSTERS = 8
# Gears share their tows if they all have at least this many of the labels. An empty net may have left no row.
_SHARED_LABELS = 0.8


def codes_by_tow(catch: CatchData, tally: Tally, name: str) -> tuple[Array, list[str]] | None:
    """A column's code for each tow, and its labels. None if it varies within a tow; −1 where it is blank."""
    records = catch.records
    codes, labels = encode(by_record(records, catch.columns[name].values))
    steady = is_constant_within(codes, combine(records.haul, records.gear, records.tow))
    return (codes[tally.tow_record], labels) if steady else None


def codes_by_unit(catch: CatchData, tally: Tally, name: str, unit_of_tow: Array) -> Array | None:
    """A column's code for each tow, if it has one value in each unit."""
    found, used = codes_by_tow(catch, tally, name), tally.used_tows
    return found[0] if found is not None and is_constant_within(found[0][used], unit_of_tow[used]) else None


def smallest_unit(tally: Tally) -> tuple[str, Array]:
    """What a cluster is made of."""
    return ("haul", tally.tow_haul) if tally.n_hauls > 1 else ("tow", np.arange(len(tally.tow_gear)))


def cluster_codes(catch: CatchData, tally: Tally, given: str, used: Array) -> tuple[str, Array]:
    """The column that cluster= names, and its code for each tow. The `used` tows must have one."""
    column, (name, smallest) = catch.column_for("cluster", given), smallest_unit(tally)
    if (codes := codes_by_unit(catch, tally, column, smallest)) is None:
        remedy = "Use a column of hauls or tows" if catch.haul_name or catch.tow else "Give the Catch haul= or tow="
        raise DataError(f"{column!r} varies within a {name}, so it cannot be its cluster. {remedy}.")
    if (codes[used] < 0).any():
        row = catch.records.row[tally.tow_record[used[codes[used] < 0][0]]]
        raise DataError(f"{catch.place(row)}: {column!r} is missing, and every {name} needs its cluster. Fill it in.")
    if len(np.unique(codes[used])) < 2:
        raise DataError(f"{column!r} has a single value, and there must be several clusters. Leave out cluster=.")
    return column, codes


def few_clusters(name: str, count: int) -> list[Note]:
    text = (
        f"There are only {count} clusters of {name!r}, too few for a reliable interval. If the hauls within them are "
        "independent, name the column of hauls in cluster=."
    )
    return [Note(Kind.UNRELIABLE, text)] if count < _FEW_CLUSTERS else []


def shares_tows(catch: CatchData, tally: Tally, is_one_deployment: bool) -> bool:
    """Whether a tow is one deployment of several gears. A codend and its cover are, and so is a wide table's row.

    In a long table the gears' labels can match by chance, as when each gear's tows are numbered from 1. They are
    taken as shared if the catches rise and fall together, which is when it matters.
    """
    if is_one_deployment or not tally.has_repeated_tows:
        return is_one_deployment
    if np.bincount(catch.records.row[catch.records.row >= 0]).max() > 1:
        return True
    haul, gear, label = (values[tally.used_tows] for values in (tally.tow_haul, tally.tow_gear, tally.tow_label))
    net, deployment = combine(haul, gear), combine(haul, label)
    n_gears = np.bincount(haul[first_of_each(net)])[haul]
    if ((np.bincount(deployment)[deployment] == n_gears) & (n_gears > 1)).mean() < _SHARED_LABELS:
        return False
    caught = np.log1p(np.bincount(tally.entries.tow, tally.entries.raised)[tally.used_tows])
    caught -= (np.bincount(net, caught) / np.bincount(net))[net]
    sums, squares, fourths = (np.bincount(deployment, caught**power) for power in (1, 2, 4))
    # The sum of the products of two gears' catches in one tow, against its standard error by chance.
    return bool((sums**2 - squares).sum() / 2 > 1.645 * np.sqrt((squares**2 - fourths).sum() / 2) + 1e-9)
