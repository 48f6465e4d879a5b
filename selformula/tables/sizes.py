"""The limits on a file, for formats that hold far more than their own size."""

from dataclasses import dataclass

from selformula import limits
from selformula.errors import DataError
from selformula.tables.files import check_size


@dataclass
class Budget:
    """A running total of the bytes that a file unpacks to. Spend them before they are allocated."""

    source: str
    spent: int = 0

    @property
    def is_spent(self) -> bool:
        return self.spent > limits.FILE_BYTES

    def spend(self, n_bytes: int) -> None:
        self.spent += max(n_bytes, 0)
        check_size(f"{self.source}, unpacked,", self.spent)


def check_columns(source: str, n_columns: int) -> None:
    if n_columns > limits.FILE_COLUMNS:
        raise DataError(f"{source} has more than the limit of {limits.FILE_COLUMNS:,} columns. Put lengths in rows.")
