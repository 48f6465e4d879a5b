"""Numbers as they arrive. NumPy has scalars of its own, and R sends 5.0 for 5."""

import math
from numbers import Real
from typing import Any, TypeGuard

from selformula.errors import FormulaError

# What R's missing integer is, once reticulate has passed it on.
R_MISSING_INTEGER = -(2**31)


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def is_whole(value: object) -> TypeGuard[float]:
    return is_number(value) and math.isfinite(value) and value == int(value)


def whole_number(name: str, value: Any, least: int) -> int:
    if not is_whole(value) or value < least:
        raise FormulaError(f"{name} is a whole number, at least {least}, not {value!r}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if not (is_number(value) and 0 < value < math.inf):
        raise FormulaError(f"{name} is a number above zero, not {value!r}.")
    # By way of its text, so that a float32 of 0.1 is 0.1.
    return float(str(value))
