"""The unit of length. It is a label: nothing is converted, and lengths in different units are kept apart."""

import re
from collections.abc import Mapping

from selformula.errors import DataError, FormulaError

_LONGEST = 20
_JUST_LENGTH = "(len|lgth|lngth?|lth)( ?class)?|length[ .]?class"
_SPELLINGS = {
    "mm": "mm|millimet(er|re)s?",
    "cm": "cm|centimet(er|re)s?",
    "m": "met(er|re)s?",
    "in": "inch(es)?",
}


def read_length_unit(given: object) -> str | None:
    if given is None:
        return None
    unit = given.strip() if isinstance(given, str) else ""
    if not (len(unit) <= _LONGEST and unit.isprintable() and any(map(str.isalpha, unit))):
        raise FormulaError(
            f"length_unit= is a label of up to {_LONGEST} characters, such as 'cm', not {given!r:.60}. "
            "Nothing is converted."
        )
    return str(unit)


def labelled(column: str, unit: str | None) -> str:
    """With a unit, the column's name is written as words: `lgth` and `fork_length_mm` are not what a journal prints."""
    if not unit or column.endswith((f"({unit})", f"[{unit}]")):
        return column
    name = re.sub(rf"[ _.]+{re.escape(unit)}$", "", column).replace("_", " ").strip()
    return f"{'length' if re.fullmatch(_JUST_LENGTH, name.casefold()) else name or column} ({unit})"


def unit_in(text: str | None) -> str | None:
    """The one unit that a column's name spells out, as `length_mm` does."""
    words = re.findall(r"[a-z]+", (text or "").casefold())
    found = [unit for unit, spelling in _SPELLINGS.items() if any(re.fullmatch(spelling, word) for word in words)]
    return found[0] if len(found) == 1 else None


def _meant_by(label: str | None) -> str | None:
    """Alone, `m` and `in` are units. Among other words they need not be."""
    return label if label in _SPELLINGS else unit_in(label)


def require_one_unit(labels: Mapping[str, str | None]) -> None:
    """`labels` has the unit of each thing that meets the others. Those that are unknown, or unusual, agree with any."""
    known = [(what, unit) for what, label in labels.items() if (unit := _meant_by(label))]
    for what, unit in known[1:]:
        if unit != known[0][1]:
            raise DataError(
                f"{known[0][0]} is for lengths in {known[0][1]}, and {what} for lengths in {unit}. Nothing is "
                "converted: bring the lengths of both tables to one unit, or correct the unit that is wrong."
            )


def check_weights(unit: str | None, length_weight: object) -> None:
    """A fitted relationship keeps its unit with its table. A plain function has none."""
    attributes = getattr(getattr(length_weight, "table", None), "attrs", {})
    if unit is not None:
        require_one_unit({"the catch": unit, "the length-weight relationship": attributes.get("length_unit")})
