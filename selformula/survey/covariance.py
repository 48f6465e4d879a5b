"""The covariance of a table's estimates, kept as factors until it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from selformula.arrays import Array
from selformula.errors import FormulaError
from selformula.limits import COVARIANCE_ROWS

# Numbers held at a time in an array of estimates × errors.
_CHUNK = 4_000_000


@dataclass(frozen=True)
class Loadings:
    """The estimates' loadings on independent unit errors are `left`, or `left @ right`."""

    left: sparse.csr_array | Array
    right: Array | None = None

    def covariance(self) -> Array:
        if self.right is None:
            product = self.left @ self.left.T
            return np.asarray(product if isinstance(product, np.ndarray) else product.toarray())
        size = self.left.shape[0]
        total, step = np.zeros((size, size)), max(1, _CHUNK // size)
        for start in range(0, self.right.shape[1], step):
            piece = self.left @ self.right[:, start : start + step]
            total += piece @ piece.T
        return total


@dataclass(frozen=True)
class Covariance:
    labels: pd.Index
    sources: Sequence[Loadings]

    def as_frame(self) -> pd.DataFrame:
        size = len(self.labels)
        if size > COVARIANCE_ROWS:
            raise FormulaError(
                f"the covariance of {size:,} estimates is too large; the limit is {COVARIANCE_ROWS:,}. Use wider "
                "classes, leave out by_stratum=, or choose fewer periods with where=."
            )
        values = sum((source.covariance() for source in self.sources if size), np.zeros((size, size)))
        return pd.DataFrame(values, self.labels, self.labels)
