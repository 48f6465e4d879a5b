"""How a member that does not apply is refused. A property's refusal is an AttributeError too, as `hasattr` needs."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn, TypeVar

from selformula.errors import DataError, FormulaError

Value = TypeVar("Value")

BY_ROW = "with random effects the likelihood is no sum over rows. For robust errors, use bootstrap()."


class NotOffered(NotImplementedError, AttributeError):
    """A property of statsmodels' that these models do not have."""


class NotOfThisResult(FormulaError, AttributeError):
    """A property that only a result made in another way has."""


class NotInThisData(DataError, AttributeError):
    """A property that this data does not give."""


def not_offered(name: str, reason: str, kind: type[NotImplementedError] = NotImplementedError) -> NoReturn:
    raise kind(f"{name} does not apply to these models: {reason}")


def refused_property(name: str, reason: str) -> property:
    return property(lambda self: not_offered(name, reason, NotOffered), doc="Not offered.")


def may_refuse(getter: Callable[[Any], Value]) -> Callable[[Any], Value]:
    """Goes beneath `@property`, where the getter can raise one of the package's errors."""

    @wraps(getter)
    def get(self: Any) -> Value:
        try:
            return getter(self)
        except FormulaError as error:
            raise NotOfThisResult(*error.args) from None
        except DataError as error:
            raise NotInThisData(*error.args) from None

    return get
