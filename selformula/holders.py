"""What users hold is a thin class around a plain record. Its members are promised, and the record's are not."""

from functools import singledispatch
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

Record = TypeVar("Record")
# By the identity of the record, which its holder keeps alive.
_HELD: WeakValueDictionary[int, Any] = WeakValueDictionary()


class Holder(Generic[Record]):
    def __init__(self, record: Record) -> None:
        self._record = record
        _HELD[id(record)] = self


def record_of(holder: Holder[Record]) -> Record:
    return holder._record


def record_in(item: object, kind: type[Record]) -> Record | None:
    """For the folders that cannot import a holder's class: its record, if the item holds one of this kind."""
    return item._record if isinstance(item, Holder) and isinstance(item._record, kind) else None


@singledispatch
def new_holder(record: object) -> Any:
    """Each holder registers itself here for its type of record."""
    raise TypeError(f"nothing holds a {type(record).__name__}")


def holder_of(record: object) -> Any:
    """The one that the user has already, if there is one, so that a fit in a comparison is the fit that went in."""
    held = _HELD.get(id(record))
    return new_holder(record) if held is None else held
