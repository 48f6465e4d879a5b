"""The limits on a file: on the bytes that it unpacks to, and on the memory that its table would take."""

from dataclasses import dataclass, field

from selformula import limits
from selformula.errors import DataError

# Bytes at the peak, from the file to a catch. A loose row or cell is an object of its own, and costs that much more.
ROW, CELL, TEXT = 300, 24, 200
LOOSE_ROW, LOOSE_CELL = 500, 100


@dataclass
class Budget:
    """Running totals for one file, with all that it holds. Add to them before the memory is allocated."""

    source: str
    spent: int = 0
    held: int = 0
    room: int = field(default_factory=limits.file_memory)

    @property
    def is_spent(self) -> bool:
        return self.spent > limits.FILE_BYTES or self.held > self.room

    def spend(self, n_bytes: int) -> None:
        """Count bytes that the file unpacks to."""
        self.spent += max(n_bytes, 0)
        check_size(f"{self.source}, unpacked,", self.spent)

    def hold(self, rows: int = 0, cells: int = 0, texts: int = 0, *, loose: bool = False, n_bytes: int = 0) -> None:
        """Count the memory for rows, their cells, and the distinct texts among those."""
        self.held += rows * (ROW + loose * LOOSE_ROW) + cells * (CELL + loose * LOOSE_CELL) + texts * TEXT + n_bytes
        if self.held > self.room:
            raise DataError(
                f"{self.source} would take more than the limit of {self.room / 1e9:.3g} GB of memory to read. "
                "Split it, by species for instance, leave out columns that are not needed, or pass a DataFrame."
            )


def check_size(source: str, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise DataError(
            f"{source} holds more than the limit of {limits.FILE_BYTES:,} bytes. "
            "Split it, by species for instance, or pass a DataFrame."
        )


def check_columns(source: str, n_columns: int) -> None:
    if n_columns > limits.FILE_COLUMNS:
        raise DataError(f"{source} has more than the limit of {limits.FILE_COLUMNS:,} columns. Put lengths in rows.")
