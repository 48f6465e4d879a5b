"""From a table to a guess at the arguments that would read it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from selformula.catch.column_names import names_weights
from selformula.catch.guessing import vocabulary as words
from selformula.catch.guessing.columns import Columns, Guess, choose_species
from selformula.catch.guessing.design import say_what_was_not_found
from selformula.catch.guessing.long import find_gear, guess_long
from selformula.catch.guessing.vocabulary import is_only, says
from selformula.catch.guessing.wide import count_columns, find_hauls, guess_wide
from selformula.catch.length_units import unit_in
from selformula.errors import listing
from selformula.tables.labels import as_names


def guess_roles(columns: Columns, told: Mapping[str, Any], gear: str | None = None) -> Guess:
    """`gear` is a column that is known to name the gears. If no trial is found, the checks say what is lacking."""
    guess = Guess(told)
    length = _guess_length(columns, guess)
    if length is None:
        return _without_lengths(columns, told)
    species = choose_species(columns, guess)
    chosen_on = [*species, *columns.found(guess.chosen_on)]
    counts = [name for name in count_columns(columns, length) if name not in chosen_on]
    hauls = find_hauls(columns, length, counts, chosen_on) if len(counts) > 1 else None
    gears = [gear] if gear else [name for name in find_gear(columns, length) if name not in (*chosen_on, *counts)]
    has_zeros = len(counts) > 1 and all(columns.known(name).min() == 0 for name in counts)
    if gear is None and "count" not in told and (hauls is not None or (has_zeros and not gears)):
        guess_wide(columns, guess, counts, hauls)
    elif gears:
        guess_long(columns, guess, length, gears, counts)
    else:
        lacking = (
            f"{length!r} looks like lengths, but no column names gears, and no two hold whole counts. For a survey's "
            "lengths, see selformula abundance. For a trial, pass counts= or gear=."
        )
        return Guess(told, checks=[lacking])
    used = [name for own in guess.arguments.values() for name in as_names(own)]
    say_what_was_not_found(columns, guess, [name for name in columns.values if name not in (length, *used)])
    return guess


def _guess_length(columns: Columns, guess: Guess) -> str | None:
    if "length" in guess.told:
        name = columns.table.find(guess.told["length"])
        columns.numbers[name] = columns.table.numbers(name, classes=True)
        return name
    varied = [name for name in columns.numbers if columns.n_values[name] > 1 and columns.known(name).min() >= 0]
    of_gears = [*words.GEAR, *words.HAUL, *words.EFFORT, *words.GEAR_NAMES, "wire", "warp", "line", "wing", "door"]
    named = [
        name for name in columns.named(words.LENGTH, varied) if not says(name, of_gears) and not names_weights(name)
    ]
    # A unit alone, as in `M60 mm`, or a size, says little.
    strong = [name for name in named if says(name, words.LENGTH[:-3]) or is_only(name, words.LENGTH)]
    stepping = [name for name in varied if _rises_in_steps(columns, name)]
    if not (likely := strong or stepping):
        return None
    name = likely[0]
    check = f"The lengths could also be in {listing(likely[1:])}." if likely[1:] else ""
    if not strong:
        check = f"No column is named like a length, and {name!r} is taken for it. {check}".strip()
    if name.casefold() != "length" or check:
        guess.take("length", name, "by its name" if strong else "it rises in equal steps", check)
    if unit := unit_in(name):
        guess.take("length_unit", unit, "it is in that name")
    return name


def _rises_in_steps(columns: Columns, name: str) -> bool:
    """As classes of length do, and not from 1 as the numbers of rows or pots do."""
    steps = np.diff(columns.known(name)).round(6)
    if len(steps) < 3 or says(name, words.HAUL, words.TRIP, words.MEASUREMENT, words.IDENTIFIER, ["stratum", "area"]):
        return False
    sizes, times = np.unique(steps[steps > 0], return_counts=True)
    is_serial = columns.known(name).min() <= 1 and ((steps == 1).all() or name != next(iter(columns.values)))
    return bool(len(sizes) and times.max() > 0.5 * len(steps) and not is_serial)


def _without_lengths(columns: Columns, told: Mapping[str, Any]) -> Guess:
    guess = Guess(told)
    numeric = [name for name in columns.numbers if not says(name, words.SAMPLING, words.EFFORT)]
    catches = [name for name in numeric if says(name, words.GEAR_NAMES) and not says(name, words.COVER)]
    if len(catches) != 2:
        guess.checks.append(
            "No column looks like lengths. If one is, pass length=. For each gear's total catch, pass catches=. "
            "A table of tows goes in tows=, beside the lengths; for a survey, see selformula abundance."
        )
        return guess
    check = "No column looks like lengths, so these are taken as whole catches. If one is, pass length=."
    guess.take("catches", catches, "they are named like gears", check)
    species = choose_species(columns, guess)
    units = [name for name in columns.named(words.HAUL) if is_only(name, words.HAUL)]
    for name in [name for name in units if columns.n_groups([*species, name]) == columns.n_rows][:1]:
        guess.take("haul", [name], "it has a row for each")
    say_what_was_not_found(columns, guess, [name for name in columns.values if name not in catches])
    return guess
