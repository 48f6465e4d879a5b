"""Guesses the parts of a design that change what is estimated: covers, controls, fractions."""

from collections.abc import Sequence

import numpy as np

from selformula.catch.guessing import vocabulary as words
from selformula.catch.guessing.columns import Columns, Guess
from selformula.catch.guessing.vocabulary import says
from selformula.errors import listing


def guess_reference(guess: Guess, gears: Sequence[str], short: Sequence[str]) -> None:
    """`short` are the gears' names without what they all share."""

    def saying(vocabulary: Sequence[str]) -> list[str]:
        return [gear for gear, own in zip(gears, short) if says(gear, vocabulary) or says(own, vocabulary)]

    covers, controls = saying(words.COVER), saying(words.CONTROL)
    codends = [gear for gear in saying(words.CODEND) if gear not in covers]
    if len(covers) == 1 and len(gears) == 2:
        check = f"{covers[0]!r} is taken for a cover, which holds all that escaped. If not, leave out cover=."
        guess.take("cover", covers[0], "by its name", check)
    elif covers and len(codends) == 1 and len(gears) <= 4:
        # The codend's own cover is the last that fish can end in.
        covers = sorted((gear for gear in gears if gear not in codends), key=lambda gear: gear in covers)
        check = f"Fish are taken to meet the covers in the order {listing(covers)}. If not, change cover=."
        guess.take("cover", covers, "by their names, all but the codend are covers", check)
    elif len(controls) == 1:
        check = f"{controls[0]!r} is taken to retain fish of every length. If it is selective too, leave out control=."
        guess.take("control", controls[0], "by its name", check)


def sampling_role(columns: Columns, names: Sequence[str]) -> str | None:
    """By the values: `fractions` if none is above 1, and `raising` if none is below. Zeros mark empty tows."""
    if not all(name in columns.numbers for name in names):
        return None
    values = np.concatenate([columns.known(name) for name in names])
    if not (values := values[values != 0]).size or values.min() < 0:
        return None
    return "fractions" if values.max() <= 1 + 1e-9 else "raising" if values.min() >= 1 - 1e-9 else None


def guess_sampling(columns: Columns, guess: Guess, each: Sequence[str | None]) -> None:
    """`each` has a column for each gear, or None for one whose fish were all measured; or a long table's one."""
    names = [name for name in each if name is not None]
    if role := sampling_role(columns, names):
        meaning = "the share that was measured" if role == "fractions" else "factors that raise the counts"
        guess.take(
            role,
            [name or "1" for name in each],
            f"by name, and no value is {'above' if role == 'fractions' else 'below'} 1",
            f"The values of {listing(names)} are taken as {meaning}, and the counts as not yet raised. "
            "A share goes in fractions=, and its inverse in raising=.",
        )


def say_what_was_not_found(columns: Columns, guess: Guess, unused: Sequence[str]) -> None:
    if not guess.has("cover", "control", "mesh"):
        guess.checks.append(
            "No gear is named like a cover or a control, so the gears are only compared. If one held all the fish that "
            "escaped, pass cover=; if one retains every length, control=."
        )
    if not guess.has("fractions", "raising", "totals"):
        shares = [name for name in unused if sampling_role(columns, [name]) == "fractions"]
        likely = [name for name in shares if columns.known(name).min() > 0 and columns.n_values[name] > 1]
        likely = list(dict.fromkeys([*columns.named(words.SAMPLING, unused), *likely]))
        guess.checks.append(
            "Every fish is taken as measured. If catches were subsampled, pass fractions= or raising="
            + (f"; see {listing(likely)}." if likely else ".")
        )
    if not guess.has("effort") and (efforts := columns.named(words.EFFORT, set(unused) & columns.numbers.keys())):
        guess.checks.append(
            f"The gears' efforts are taken as equal. If not, pass effort=; see {listing(sorted(efforts))}."
        )
