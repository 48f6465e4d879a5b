"""The straight line that each method comes down to, and standard errors of what is derived from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from selformula.arrays import Array
from selformula.errors import DataError, listing


@dataclass(frozen=True)
class Line:
    """y = a + b·x. The covariance of a and b is NaN for two points."""

    a: float
    b: float
    covariance: Array

    def __call__(self, x: Array) -> Array:
        return self.a + self.b * x


def regress(x: Array, y: Array, used: Array, lengths: Array, what: str, remedy: str, least: int = 3) -> Line:
    if used.sum() < least:
        found = f"only {listing(f'{length:g}' for length in lengths[used])}" if used.any() else "none"
        raise DataError(f"too few usable points for {what}: it needs {least} length classes, and has {found}. {remedy}")
    x, y = x[used], y[used]
    squares = ((x - x.mean()) ** 2).sum()
    b = (x - x.mean()) @ y / squares
    a = y.mean() - b * x.mean()
    variance = ((y - a - b * x) ** 2).sum() / (len(x) - 2) if len(x) > 2 else np.nan
    return Line(float(a), float(b), variance / squares * np.array([[(x**2).mean(), -x.mean()], [-x.mean(), 1]]))


def derived(formulas: Callable[..., Mapping[str, float]], *lines: Line) -> dict[str, tuple[float, float]]:
    """Each value that `formulas` makes of the lines' a and b, with its standard error by the delta method."""
    at = np.array([value for line in lines for value in (line.a, line.b)])
    values = formulas(*at)
    # A complex step gives each derivative to full precision.
    slopes = np.array([list(formulas(*(at + 1e-30j * unit)).values()) for unit in np.eye(len(at))]).imag.T * 1e30
    covariance = linalg.block_diag(*(line.covariance for line in lines))
    errors = np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", slopes, covariance, slopes), 0))
    return {name: (float(value), float(error)) for (name, value), error in zip(values.items(), errors)}


def log_odds_against(share: Array) -> Array:
    """ln(1/S − 1); NaN where S is not strictly between 0 and 1."""
    inside = np.where((share > 0) & (share < 1), share, np.nan)
    return np.log(1 / inside - 1)


def ratio(above: Array, below: Array) -> Array:
    """NaN where the divisor is zero."""
    return above / np.where(below > 0, below, np.nan)
