"""How a survey's fish are shared among classes, such as lengths or ages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from selformula.arrays import Array
from selformula.notes import Note
from selformula.survey.aged_fish import length_class


class SharesError(Protocol):
    """The error of shares that were estimated, as those of an age-length key are."""

    # Of the shares, flattened point by point, on independent unit errors: (points × classes, errors).
    loadings: sparse.csr_array
    # For each error, the sample whose variance it is part of; and each sample's degrees of freedom.
    sample: Array
    df: Array

    def replicates(self, n: int, rng: np.random.Generator) -> Array:
        """Of shape (n, points, classes)."""

    def least_upper(self, totals: sparse.csr_array, variance: Array, alpha: float) -> Array:
        """A floor for the upper limits of sums × classes, which holds where a class was seen seldom or never."""


@dataclass(frozen=True)
class Classes:
    """Fish that are shared out alike have one point. `name` is that of the column of `levels`, if there is one."""

    name: str | None
    levels: Array
    point: Array  # by fish
    shares: sparse.csr_array  # (points, classes)
    error: SharesError | None = None
    notes: Sequence[Note] = ()

    @classmethod
    def single(cls, n_fish: int) -> "Classes":
        return cls(None, np.zeros(1), np.zeros(n_fish, dtype=int), sparse.csr_array(np.ones((1, 1))))

    @classmethod
    def of_lengths(cls, name: str, lengths: Array, bin_width: float | None) -> "Classes":
        """Each length, or classes that are named by their midpoints."""
        named = lengths if bin_width is None else (length_class(lengths, bin_width) + 0.5) * bin_width
        levels, point = np.unique(named, return_inverse=True)
        return cls(
            name,
            levels,
            point,
            sparse.csr_array((np.ones(len(levels)), (np.arange(len(levels)),) * 2), (len(levels),) * 2),
        )
