"""What an estimate is of, with its unit where that is known."""

import re

import numpy as np

from selformula.survey.estimators import INDEX
from selformula.survey.expansion import Expansion

_WEIGHTS = {"kg": "kg|kilo(gram(me)?)?s?", "g": "g|gram(me)?s?", "t": "mt|tonnes?", "lb": "lbs?|pounds?"}
_EFFORTS = {"hour": "hours?|hrs?", "minute": "minutes?|mins?", "km²": "km2", "m²": "m2", "m³": "m3", "ha": "ha"}


def _unit_in(column: str | None, spellings: dict[str, str]) -> str | None:
    words = re.findall(r"[a-z]+[23]?", (column or "").casefold())
    found = [unit for unit, spelling in spellings.items() if any(re.fullmatch(spelling, word) for word in words)]
    return found[0] if len(found) == 1 else None


def quantity_of(expansion: Expansion) -> str:
    """Such as `biomass (kg)` or `abundance at lengths 30 and over (fish per hour)`."""
    name, bracket, unit = _of_all_lengths(expansion).partition(" (")
    return f"{name}{' at ' * bool(expansion.lengths_counted)}{expansion.lengths_counted}{bracket}{unit}"


def _of_all_lengths(expansion: Expansion) -> str:
    """Units are read from the names of the columns."""
    request, tows = expansion.request, expansion.tows
    name, unit = "abundance", "fish"
    if request.is_weight:
        column = tows.names.catch if expansion.lines is None else expansion.lines.weight
        name, unit = "biomass", _unit_in(column, _WEIGHTS) or ""
    per, effort, size = "", _unit_in(tows.effort_name, _EFFORTS), _unit_in(tows.names.size, _EFFORTS)
    if request.estimator == "mean":
        per = "tow"
    elif (
        request.estimator == INDEX
        or tows.names.effort is None
        or any(own.is_relative for own in expansion.calibrations)
    ):
        return f"{name} index"
    elif np.allclose(np.bincount(tows.cell_period, tows.cell_size), 1):
        # Sizes that sum to 1 are weights, and leave a mean catch per effort.
        per = effort or "unit of effort"
    elif effort != size and (effort in ("hour", "minute") or (effort and size)):
        return f"{name} index"
    if not unit:
        return f"{name} per {per}" if per else name
    return f"{name} ({unit} per {per})" if per else f"{name} ({unit})"
