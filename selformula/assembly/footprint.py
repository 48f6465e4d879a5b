"""The memory that a fit will take at its peak, reckoned from its sizes before any of it is spent.

The multiples count the copies that the search holds at once. `python -m tests.benchmarks.memory` sets them against
real peaks.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from selformula import limits
from selformula.errors import FormulaError

# A fit that takes fewer bytes is not checked.
_SMALL = 200_000_000
_FEWER_ROWS = "Use wider classes of length, or fewer hauls"


@dataclass
class Footprint:
    n_rows: int
    n_predictors: int
    # The cells of the parts' blocks, and the columns that a row has in all predictors, and of those the fixed ones.
    n_cells: int
    n_slots: int
    n_fixed_slots: int
    n_groups: int
    per_group: int
    n_border: int
    n_fixed: int
    n_variances: int
    is_restricted: bool
    # Whether the engine holds its columns for every row, and not for a few patterns. That is known only once wired.
    is_by_row: bool = False

    def _numbers(self) -> dict[str, float]:
        """By what holds them."""
        k, q, r = self.n_predictors, self.per_group, self.n_border
        by_row = 30 + 60 * (k > 1) + 6 * k**2 + 5 * k**3 * bool(q or r)
        # REML keeps a second problem, with the fixed coefficients in its border.
        twice = 2 if self.is_restricted else 1
        in_search = self.is_by_row * (1 + 1.2 * twice) * self.n_slots + 2 * self.n_fixed_slots
        by_group = q * ((10 + 4 * self.is_by_row) * r + 9 * self.n_fixed + 10 * q + 4 * self.n_variances)
        groups = twice * self.n_groups * by_group
        # The copies that wiring makes are freed before the search starts.
        columns = max(self.n_rows * in_search, 3 * self.n_rows * self.n_slots - groups)
        return {
            "rows": self.n_rows * by_row,
            "columns": 2 * self.n_cells + columns,
            "groups": groups,
            "parameters": (twice * 20 + 3 * self.n_variances) * r**2 + 12 * (self.n_fixed + self.n_variances) ** 2,
        }

    @property
    def peak(self) -> float:
        """In bytes."""
        return 8 * sum(self._numbers().values())

    @property
    def is_large(self) -> bool:
        return self.peak > _SMALL

    def _cause(self, widest: str) -> str:
        numbers = self._numbers()
        shared = self.n_border + self.n_fixed
        return {
            "rows": f"its {self.n_rows:,} rows, with {self.n_predictors} predictors each. {_FEWER_ROWS}, or let "
            "fewer parameters differ by gear",
            "columns": f"{self.n_slots:,} columns on {self.n_rows:,} rows; most from {widest}. {_FEWER_ROWS}, "
            "lower k, or look for a continuous column that became a factor",
            "groups": f"{self.n_groups:,} groups, each with {self.per_group} random effects beside {shared:,} "
            f"coefficients that they share; most from {widest}. Lower k, or leave out a grouping or "
            "its slopes",
            "parameters": f"its {shared + self.n_variances:,} coefficients and variances; most from {widest}. "
            "Join levels, leave out some slopes, or write || for | to leave out the correlations",
        }[max(numbers, key=numbers.__getitem__)]

    def check(self, widest: str) -> None:
        peak = self.peak
        if peak > limits.design_bytes():
            limit = f"the limit of {limits.design_bytes() / 1e9:.3g} GB"
        elif peak > (room := _address_space_left() + 8 * (2 * self.n_cells + 25 * self.n_rows)):
            # The rows and the blocks are part of the peak, and are held already.
            limit = f"the {room / 1e9:.1f} GB that this process's own limit leaves"
        else:
            return
        raise FormulaError(
            f"the fit would need about {peak / 1e9:.1f} GB of memory, past {limit}. Most is for {self._cause(widest)}."
        )


def most_cells() -> int:
    """A design of more would be refused in any case, as wiring it takes five times its cells."""
    return limits.design_bytes() // (5 * 8)


@contextmanager
def memory_in_words() -> Iterator[None]:
    """For a machine with less to spare than the limit allows."""
    try:
        yield
    except MemoryError as error:
        raise FormulaError(
            f"the fit ran out of memory. {_FEWER_ROWS}, lower k, or leave out a grouping; or give it more memory."
        ) from error


def _address_space_left() -> float:
    """Under `ulimit -v`, as a cluster's jobs often are. Only Linux says how much is in use."""
    if sys.platform != "linux":
        return float("inf")
    import resource

    limit, usage = resource.getrlimit(resource.RLIMIT_AS)[0], Path("/proc/self/statm")
    if limit == resource.RLIM_INFINITY or not usage.exists():
        return float("inf")
    return limit - int(usage.read_text(encoding="ascii").split()[0]) * resource.getpagesize()
