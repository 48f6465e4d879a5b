"""Guesses the roles in a table with a column of counts for each gear."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from selformula.catch.column_names import names_weights
from selformula.catch.guessing import vocabulary as words
from selformula.catch.guessing.columns import Columns, Guess, is_of_fish
from selformula.catch.guessing.design import guess_reference, guess_sampling
from selformula.catch.guessing.vocabulary import is_only, says, words_of
from selformula.errors import listing
from selformula.tables.labels import is_constant_within

_MOST_TRIED = 12
# A few faulty counts are for the reader to name. They should not lose a gear.
_SLIPS = 0.1
_NUMBER = re.compile(r"\d+(?:[.,_]\d+)?")


def count_columns(columns: Columns, length: str) -> list[str]:
    """Whole numbers that change from one length to the next, and are not named as something else."""
    units = columns.names_of_units([*words.HAUL, *words.TOW, *words.TRIP], columns.values)
    runs = np.cumsum(np.diff(columns.numbers[length], prepend=np.inf) <= 0)

    def holds_counts(name: str) -> bool:
        if (
            name in (length, *units)
            or not columns.is_whole(name, _SLIPS)
            or columns.n_values[name] < 2
            or is_of_fish(name)
        ):
            return False
        if says(name, words.MEASUREMENT, words.EFFORT) or is_only(name, [*words.LENGTH, *words.MESH]):
            return False
        if (says(name, words.SAMPLING) or is_only(name, ["gear", "treatment", "vessel"])) and columns.known(
            name
        ).min() > 0:
            return False
        if runs[-1] <= columns.n_rows / 3 and is_constant_within(columns.numbers[name], runs):
            return False
        is_row_number = columns.n_rows > 5 and (np.diff(columns.numbers[name]) == 1).all()
        has_hauls = bool(units) and columns.n_groups(units) <= columns.n_rows / 3
        return not (is_row_number or (has_hauls and columns.is_fixed_by(name, units)))

    names = list(filter(holds_counts, columns.values))
    if len(measured := [name for name in names if says(name, words.MEASURED)]) > 1:
        return measured
    filled = {name: np.nan_to_num(columns.numbers[name]) for name in names}
    whole_sum = sum(filled.values())
    sums = [
        name for name in names if says(name, words.TOTAL) or (len(names) > 2 and (2 * filled[name] == whole_sum).all())
    ]
    return [name for name in names if name not in sums] or names


def find_hauls(columns: Columns, length: str, counts: Sequence[str], species: Sequence[str]) -> list[str] | None:
    """The fewest columns within which no length repeats, by preference those named as hauls; or None."""
    others = [name for name in columns.values if name not in (length, *counts) and columns.is_label(name)]
    named = [*columns.names_of_units(words.HAUL, others), *columns.names_of_units(words.TRIP, others)]
    plain = [name for name in others if name not in columns.numbers or columns.is_whole(name)]
    plain = [name for name in plain if not says(name, words.SAMPLING, words.EFFORT, words.TOTAL)]
    tried = list(dict.fromkeys([*named, *sorted(plain, key=lambda name: name in columns.numbers)]))[:_MOST_TRIED]
    choices = [own for size in range(4) for own in itertools.combinations(tried, size)]
    measured = ~np.isnan(columns.numbers[length])
    # A few rows that repeat a length are slips, which the reader will name.
    for slack in (0, 0.01):
        for names in sorted(choices, key=lambda own: bool(named and own) and named[0] not in own):
            if len(np.unique(columns.key([*species, *names, length])[measured])) >= (1 - slack) * measured.sum():
                return list(reversed(names))
    return None


def _shared_start(texts: Sequence[str]) -> str:
    return "".join(own[0] for own in itertools.takewhile(lambda own: len(set(own)) == 1, zip(*texts)))


def short_names(gears: Sequence[str]) -> list[str]:
    """Without the start and the end that all share: `nfine` and `nwide` are `fine` and `wide`."""
    start = _shared_start(gears)
    if not (len(start) == 1 and start.casefold() == "n") and not all(len(words_of(gear)) > 1 for gear in gears):
        return list(gears)
    if len(start) > 1:
        start = re.sub(r"[\d.]+$", "", start)
    rest = [gear.removeprefix(start) for gear in gears]
    end = re.search(r"[ _.(].*|$", _shared_start([own[::-1] for own in rest])[::-1])
    return [own.removesuffix(end[0] if end else "").strip(" _.-") or gear for own, gear in zip(rest, gears)]


def guess_wide(columns: Columns, guess: Guess, counts: list[str], hauls: list[str] | None) -> None:
    short = short_names(counts)
    _guess_meshes(guess, counts)
    guess_reference(guess, counts, short)
    reference = guess.arguments.get("cover", guess.arguments.get("control"))
    order = sorted(range(len(counts)), key=lambda j: counts[j] == reference)
    is_told_by_gear = any(role in guess.told for role in ("fractions", "raising", "totals", "effort", "mesh"))
    if not is_told_by_gear and not guess.has("mesh"):
        counts, short = [counts[j] for j in order], [short[j] for j in order]
    ratio = "" if guess.has("cover", "control", "mesh") else "; rho is each over the last"
    check = "The flags that you gave for each gear are taken to be in the order of counts=." * is_told_by_gear
    guess.take("counts", counts, f"whole numbers that change from one length to the next{ratio}", check)
    others = [name for name in columns.values if name not in counts and _is_named_alike(name, counts)]
    if others:
        guess.checks.append(
            f"{listing(others)} is named like the gears, but does not vary as counts do. It is left out."
        )
    if hauls and len(columns.names_of_units(words.HAUL, hauls)) == len(hauls) == 2 and not guess.has("haul", "tow"):
        outer, inner = sorted(hauls, key=lambda name: np.count_nonzero(np.diff(columns.key([name]))))
        check = f"Each {inner!r} is taken as a repeat within its {outer!r}. If it met other fish, pass both as haul=."
        guess.take("haul", [outer], "by its name")
        guess.take("tow", [inner], "a haul has several, and no length is repeated within one", check)
    elif hauls and not guess.has("tow"):
        guess.take("haul", hauls, f"no length is repeated within {'it' if len(hauls) == 1 else 'them'}")
    elif hauls is None and not guess.has("haul", "tow"):
        guess.checks.append("Lengths are repeated, and no column says in which hauls. Add one, and pass haul=.")
    if any(sampling := _for_each_gear(columns, counts, short, words.SAMPLING)):
        guess_sampling(columns, guess, sampling)
    else:
        _guess_totals(columns, guess, counts, _for_each_gear(columns, counts, short, words.CAUGHT))
    if all(effort := _for_each_gear(columns, counts, short, words.EFFORT)):
        guess.take("effort", effort, "by name, one for each gear")
    _guess_blanks(columns, guess, counts)


def _for_each_gear(
    columns: Columns, counts: list[str], short: list[str], vocabulary: Sequence[str]
) -> list[str | None]:
    """The column that joins each gear's name to one of these words, as `q_cover` and `qcover` do."""

    def stem(name: str, gear: str) -> str | None:
        text, part = (" ".join(words_of(own)) for own in (name, gear))
        glued = len(part) > 1 and (text.startswith(part) or text.endswith(part))
        if f" {part} " in f" {text} ":
            return f" {text} ".replace(f" {part} ", " ", 1)
        return (text.removesuffix(part) if text.endswith(part) else text.removeprefix(part)) if glued else None

    found: list[str | None] = []
    for gear in zip(counts, short):
        stems = [(name, stem(name, own)) for own in gear for name in columns.numbers if name not in counts]
        found.append(next((name for name, own in stems if own and says(own, vocabulary)), None))
    named = [name for name in found if name]
    return found if len(set(named)) == len(named) else [None] * len(counts)


def _is_named_alike(name: str, counts: Sequence[str]) -> bool:
    """As `M152` is beside `M102`. It may be a gear that caught nothing."""
    return bool(_NUMBER.search(name)) and _NUMBER.sub("", name) in {_NUMBER.sub("", own) for own in counts}


def _guess_totals(columns: Columns, guess: Guess, counts: Sequence[str], each: Sequence[str | None]) -> None:
    totals = [name for name in each if name and not names_weights(name)]
    if len(totals) == len(counts):
        short_of = np.concatenate([columns.numbers[a] < columns.numbers[b] for a, b in zip(totals, counts)])
        if short_of.mean() < 0.02:
            check = f"{listing(totals)} are taken as the whole catches, of which the counts were measured."
            guess.take("totals", totals, "by name, and they are at least the counts", check)


def _guess_meshes(guess: Guess, counts: Sequence[str]) -> None:
    numbers = [_NUMBER.findall(name) for name in counts]
    if any(len(own) != 1 for own in numbers) or len({_NUMBER.split(name)[0].casefold() for name in counts}) > 1:
        return
    sizes = [re.sub("[,_]", ".", own[0]) for own in numbers]
    values = np.sort(np.array(sizes, dtype=float))
    is_named = says(counts[0], ["m", *words.MESH])
    are_serial = (np.diff(values) == 1).all() and (values[0] <= 1 or not is_named)
    are_years = values[0] > 1900
    if not (are_serial or are_years) and np.diff(values, prepend=0).all() and (len(counts) > 2 or is_named):
        check = "The numbers in the gears' names are taken as their mesh or hook sizes. If not, leave out mesh=."
        guess.take("mesh", sizes, "the numbers in their names", check)


def _guess_blanks(columns: Columns, guess: Guess, counts: Sequence[str]) -> None:
    if not (blank := [name for name in counts if pd.isna(columns.values[name]).any()]):
        return
    hauls = columns.found(guess.told.get("haul", guess.arguments.get("haul", ())))
    fill_hauls = all(is_constant_within(np.isnan(columns.numbers[name]), columns.key(hauls)) for name in blank)
    has_zeros = any((columns.numbers[name] == 0).any() for name in counts)
    if fill_hauls if hauls else has_zeros:
        reason = "the blanks fill whole hauls" if hauls else "no fish is written as 0 elsewhere"
        check = f"A blank in {listing(blank)} is taken as a gear not fishing. If it caught none, pass absent='zero'."
        guess.take("absent", "not_fished", reason, check)
    else:
        check = f"A blank in {listing(blank)} is taken as no fish. If the gear did not fish, pass absent='not_fished'."
        guess.take("absent", "zero", "the blanks lie among counts", check)
