"""Guesses the roles in a table with a column that names the gear."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from selformula.catch.guessing import vocabulary as words
from selformula.catch.guessing.columns import Columns, Guess
from selformula.catch.guessing.design import guess_reference, guess_sampling
from selformula.catch.guessing.vocabulary import is_only, says
from selformula.errors import listing
from selformula.tables.labels import encode

_MOST_GEARS = 20
# A gear that fished a haul would hardly miss so many fish.
_SURE_CATCH = 5


def find_gear(columns: Columns, length: str) -> list[str]:
    """The columns that could name the gears, the likeliest first."""
    few = [name for name in columns.values if name != length and columns.is_label(name)]
    few = [
        name for name in few if columns.n_values[name] <= _MOST_GEARS and not says(name, words.SAMPLING, words.EFFORT)
    ]
    texts = [name for name in few if name not in columns.numbers]
    by_values = [name for name in texts if any(says(label, words.GEAR_NAMES) for label in columns.labels(name))]
    by_name = [
        name for name in columns.named(words.GEAR, few) if name in texts or is_only(name, [*words.GEAR, *words.LENGTH])
    ]
    others = [
        name for name in texts if not says(name, words.HAUL, words.TRIP, words.MEASUREMENT, ["stratum", "season"])
    ]
    return list(dict.fromkeys([*by_values, *by_name, *sorted(others, key=columns.n_values.__getitem__)]))


def guess_long(columns: Columns, guess: Guess, length: str, gears: Sequence[str], counts: Sequence[str]) -> None:
    gear, labels = gears[0], columns.labels(gears[0])
    rivals = f"The gears are taken to be {listing(labels, 4)}. They could also be in {listing(gears[1:])}."
    is_named = says(gear, words.GEAR, ["sheet"])
    doubt = (
        rivals
        if gears[1:]
        else ""
        if is_named
        else f"Nothing says that {gear!r} names gears: it has {listing(labels, 4)}."
    )
    guess.take("gear", gear, f"{'by its name; ' * is_named}it has {len(labels)} values", doubt)
    count = _guess_count(columns, guess, [name for name in counts if name != gear])
    if says(gear, words.MESH) and gear in columns.numbers:
        guess.take("mesh", gear, "the gears are named by their sizes")
    else:
        guess_reference(guess, labels, labels)
    rest = [name for name in columns.values if name not in (length, gear, count)]
    units = columns.found([*guess.told.get("haul", ()), *guess.told.get("tow", ())])
    if not guess.has("haul", "tow"):
        units = _guess_units(columns, guess, gear, rest)
    numeric = [name for name in rest if name in columns.numbers and name not in units]
    for name in columns.named(words.SAMPLING, numeric)[:1]:
        guess_sampling(columns, guess, [name])
    for name in columns.named(words.EFFORT, numeric):
        is_code = says(name, words.IDENTIFIER) or (is_only(name, ["area"]) and columns.is_whole(name))
        if units and not is_code and columns.known(name).min() > 0 and columns.is_fixed_by(name, [*units, gear]):
            guess.take("effort", name, "by its name; it has one value in each tow")
            break
    hauls = columns.found(guess.told.get("haul", guess.arguments.get("haul", ())))
    _guess_absent(columns, guess, gear, hauls, count)
    # With several gears all are compared with the last, so it is the one that the table says most of.
    if len(labels) > 2:
        fullest = labels[int(np.bincount(encode(columns.values[gear])[0].clip(0)).argmax())]
        labels = sorted(labels, key=lambda label: label == fullest)
    # Labels are matched whatever their spacing, and a command must stay on one line.
    labels = [" ".join(label.split()) for label in labels]
    if not guess.has("cover", "control", "mesh") and "".join(labels).isprintable():
        guess.take("gears", labels, "rho is each over the last" + ", which has most rows" * (len(labels) > 2))


def _guess_count(columns: Columns, guess: Guess, counts: Sequence[str]) -> str | None:
    """Most counts at a length are small, which tells them from the number of a fish or of a pot."""
    small = [name for name in counts if columns.known(name).min() <= 1]
    named = [name for name in columns.named(words.COUNT, counts) if name in small or is_only(name, words.COUNT)]
    named = [name for name in named if not _is_serial(name)]
    zeros = [name for name in small if (columns.numbers[name] == 0).any()]
    if likely := named or zeros:
        check = f"The counts could also be in {listing(likely[1:])}." if likely[1:] else ""
        guess.take("count", likely[0], "by its name" if named else "whole numbers, with zeros among them", check)
        return likely[0]
    if not guess.has("count"):
        guess.checks.append("Each row is taken as one fish. If a column counts them, pass count=.")
    return None


def _is_serial(name: str) -> bool:
    """`pot no` numbers pots, where `no fish` counts fish."""
    first, *rest = words.words_of(name)
    return bool(rest) and rest[-1] in words.IDENTIFIER and first not in ("catch", "total", "measured")


def _guess_units(columns: Columns, guess: Guess, gear: str, rest: Sequence[str]) -> list[str]:
    trips = columns.names_of_units(words.TRIP, rest)
    serial = [name for name in rest if _is_serial(name) and columns.is_label(name) and name not in trips]
    # Rows of one haul lie together, where the numbers of pots or fish come round again.
    serial = [name for name in serial if np.count_nonzero(np.diff(columns.key([name]))) < 2 * columns.n_values[name]]
    named = list(dict.fromkeys([*columns.names_of_units(words.HAUL, rest), *columns.names_of_units(words.TOW, rest)]))
    units = [name for name in [*named, *serial] if not (columns.is_fixed_by(name, [gear]))]

    def pairs_gears(names: Sequence[str]) -> bool:
        return columns.n_groups([*names, gear]) >= 1.3 * columns.n_groups(names)

    def within_trips(name: str) -> list[str]:
        """With the trip before it, if its numbers start again."""
        return [*[trip for trip in trips if columns.n_groups([trip, name]) > 1.2 * columns.n_values[name]][:1], name]

    paired = next((name for name in units if pairs_gears(within_trips(name))), None)
    if paired is not None and len(key := within_trips(paired)) > 1 and is_only(paired, words.TOW):
        guess.take(
            "haul",
            key[:1],
            "it holds several gears",
            f"The gears are taken to have met the same fish in each {key[0]!r}.",
        )
        guess.take("tow", [paired], "its numbers start again in each")
        return key
    if paired is not None:
        check = "" if paired in named else f"The gears are taken to have met the same fish in each {paired!r}."
        guess.take("haul", key := within_trips(paired), "each holds several gears", check)
        tows = [name for name in named if name not in key and is_only(name, [*words.TOW, "haul"])]
        tows = [name for name in tows if not columns.is_fixed_by(name, [*key, gear])][:1]
        if tows:
            guess.take("tow", tows, "a gear has several in a haul")
        return [*key, *tows]
    if units:
        check = "The tows are taken as unpaired. If a column says which met the same fish, pass it as haul=."
        guess.take("tow", key := within_trips(units[0]), "each holds one gear", check)
        return key
    for trip in (name for name in trips if pairs_gears([name])):
        guess.take(
            "haul", [trip], "it holds several gears", f"The gears are taken to have met the same fish in each {trip!r}."
        )
        return [trip]
    guess.checks.append(
        "No column looks like hauls or tows, so intervals will not allow for them. If one is, pass haul= or tow=."
    )
    return []


def _guess_absent(columns: Columns, guess: Guess, gear: str, hauls: Sequence[str], count: str | None) -> None:
    fish = np.ones(columns.n_rows) if count is None else np.nan_to_num(columns.numbers[count])
    rows = pd.Series(fish).groupby([columns.key(hauls), columns.key([gear])]).sum().unstack()
    lacking = rows.isna().to_numpy()
    if not lacking.any():
        return
    share = (rows.mean() / rows.mean().sum()).to_numpy()
    expected = (rows.sum(axis=1).to_numpy() / (~lacking @ share).clip(1e-9))[:, None] * share
    start = "A gear with no rows in a haul is taken"
    if (fish == 0).any() or np.median(expected[lacking]) > _SURE_CATCH or guess.has("tow", "effort"):
        check = f"{start} not to have fished there. If it caught nothing, pass absent='zero'."
        guess.take("absent", "not_fished", "some gears are missing from whole hauls", check)
    else:
        check = f"{start} to have caught nothing. If it did not fish there, pass absent='not_fished'."
        guess.take("absent", "zero", "gears are missing where they would catch few", check)
