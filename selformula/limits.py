"""Sizes past which input is refused before memory is allocated. All lie well above real use."""

import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

FORMULA_CHARACTERS = 10_000
FORMULA_DEPTH = 40
FORMULA_TERMS = 500
INTERACTION_ORDER = 8
BASIS_SIZE = 100
TENSOR_SIZE = 400
POLYNOMIAL_DEGREE = 20
DESIGN_COLUMNS = 2_000
COLUMNS_PER_GROUP = 200
DESIGN_CELLS = 200_000_000
# What a fit may take at its peak out of 4 GB, as assembly/footprint.py reckons it.
DESIGN_BYTES = 3_500_000_000
GEARS = 100
FILE_BYTES = 500_000_000
FILE_COLUMNS = 5_000
# What a table may take while it is read out of 4 GB, as tables/sizes.py reckons it.
FILE_MEMORY = 3_000_000_000
COVARIANCE_ROWS = 10_000
SURVEY_REPLICATES = 100_000_000


def memory_scale() -> float:
    """How many times 4 GB this process may use, and at least 1. The limits on memory grow by it."""
    if sys.platform == "win32":
        return 1.0
    import resource

    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    return max(1.0, min(_machine_memory(), math.inf if own == resource.RLIM_INFINITY else own) / 4.096e9)


@cache
def _machine_memory() -> float:
    """That of the container, if it has less."""
    sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            sizes.append(int(Path("/sys/fs/cgroup", name).read_text(encoding="ascii")))
    return min(sizes)


def file_memory() -> int:
    return int(FILE_MEMORY * memory_scale())


def design_bytes() -> int:
    return int(DESIGN_BYTES * memory_scale())
