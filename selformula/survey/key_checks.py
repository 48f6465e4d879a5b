"""What a reader must know of how well a key suits a survey's lengths."""

from collections.abc import Iterator

import numpy as np

from selformula.arrays import Array
from selformula.errors import DataError
from selformula.notes import Kind, Note
from selformula.survey.aged_fish import AgedFish
from selformula.survey.tows import Tows

# More than this share of a period's fish in filled classes is a warning.
_MUCH_FILLED = 0.1
# Longest fish that differ by more than this factor suggest two units; inches and centimetres differ by 2.54.
_OTHER_UNIT = 2.2
# Fewer distinct lengths than this may lie on a coarse grid by chance.
_SHOWS_A_GRID = 8


def check_units(fish: AgedFish, length: Array) -> Iterator[Note]:
    """By the upper ends of the lengths, since a key and a catch may fairly differ in their small fish."""
    aged, caught = np.quantile(fish.lengths, 0.98), np.quantile(length, 0.98)
    if max(aged / caught, caught / aged) > _OTHER_UNIT:
        ranges = (
            f"lengths run from {length.min():g} to {length.max():g} in the survey, and from "
            f"{fish.lengths.min():g} to {fish.lengths.max():g} in the key"
        )
        if length.max() < fish.lengths.min() or length.min() > fish.lengths.max():
            raise DataError(f"{ranges}. Give both in one unit, or age fish of the survey's lengths.")
        yield Note(Kind.SUSPECT_DATA, f"The {ranges}. Check that both are in one unit.")


def check_classes(fish: AgedFish, length: Array) -> Iterator[Note]:
    """A survey's class that straddles the key's would take the ages of only a part of itself."""
    distinct = np.unique(length.round(6))
    if len(distinct) < _SHOWS_A_GRID:
        return
    step = np.diff(distinct).min()
    is_coarse = step > fish.bin_width / 4 and _are_whole((distinct - distinct[0]) / step)
    if is_coarse and not _are_whole(fish.bin_width / step) and not _are_whole((fish.lengths - distinct[0]) / step):
        yield Note(
            Kind.UNRELIABLE,
            f"The survey's lengths are in classes of {step:g}, which do not fit into the key's classes of "
            f"{fish.bin_width:g}, so fish take the ages of other lengths. Make bin_width= a multiple of {step:g}.",
        )


def _are_whole(values: Array | float) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=0, atol=1e-3))


def check_filling(tows: Tows, tow: Array, number: Array, is_filled: Array, is_beyond: Array) -> Iterator[Note]:
    if not is_filled.any():
        return
    period = tows.period[tow]
    shares = np.bincount(period, number * is_filled) / np.maximum(np.bincount(period, number), 1e-300)
    worst = int(shares.argmax())
    most = f", and {_percent(shares[worst])} in {tows.describe_period(worst)}" * (len(tows.periods) > 1)
    filled, beyond = (number[own].sum() / max(number.sum(), 1e-300) for own in (is_filled, is_beyond))
    text = (
        f"Length classes with no aged fish hold {_percent(filled)} of the fish{most}. Their shares at age were filled "
        f"in: interpolated between the nearest aged classes, or beyond those ({_percent(beyond)} of the fish) copied "
        "from the nearest."
    )
    if shares[worst] > _MUCH_FILLED:
        yield Note(Kind.UNRELIABLE, f"{text} Use a larger bin_width=, wider groups in by=, or length_range=.")
    else:
        yield Note(Kind.CAVEAT, text)


def _percent(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"
