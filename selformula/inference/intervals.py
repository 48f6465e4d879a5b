"""Critical values that allow for few hauls."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.errors import FormulaError


def check_alpha(alpha: float) -> None:
    if not isinstance(alpha, float | np.floating) or not 0 < alpha <= 0.5:
        raise FormulaError(f"alpha is the share left outside the interval, such as 0.05 for 95%, not {alpha!r}.")


@dataclass(frozen=True)
class Reference:
    """The distribution of estimate / se: normal, or with few groups a widened t.

    Maximum likelihood and the plain bootstrap both divide by the number of groups where an unbiased variance
    divides by the degrees of freedom, so t is scaled by the root of their ratio.
    """

    n_groups: int = 0
    df: int = 0

    @property
    def inflation(self) -> float:
        return float(np.sqrt(self.n_groups / self.df)) if self.df else 1.0

    def critical(self, alpha: float) -> float:
        check_alpha(alpha)
        quantile = special.stdtrit(self.df, 1 - alpha / 2) if self.df else special.ndtri(1 - alpha / 2)
        return float(quantile * self.inflation)

    def widening(self, alpha: float) -> float:
        return self.critical(alpha) / Reference().critical(alpha)

    def p_value(self, z: Array) -> Array:
        tail = -np.abs(z) / self.inflation
        return 2 * (special.stdtr(self.df, tail) if self.df else special.ndtr(tail))


def reference_of(estimate: Estimate) -> Reference:
    if estimate.jackknife is not None:
        # Its variance is not too small, so its t needs no widening.
        return Reference(estimate.jackknife.df, estimate.jackknife.df)
    return Reference(estimate.n_groups, estimate.group_df)


def interval_frame(
    name: str, estimate: Array, se: Array, bounds: Array | Sequence[Array], index: pd.Index | None = None
) -> pd.DataFrame:
    return pd.DataFrame({name: estimate, "se": se, "ci_lower": bounds[0], "ci_upper": bounds[1]}, index=index)
