"""Critical values that allow for few hauls, with degrees of freedom for each quantity."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate, VarianceError
from selformula.errors import FormulaError

# Degrees of freedom at which Student's t is the normal.
MANY = 1e6


def check_alpha(alpha: float) -> None:
    if not isinstance(alpha, float | np.floating) or not 0 < alpha <= 0.5:
        raise FormulaError(f"alpha is the share left outside the interval, such as 0.05 for 95%, not {alpha!r}.")


@dataclass(frozen=True, eq=False)
class Reference:
    """The distribution of estimate / se: normal, or with few groups a widened t. Arrays give one for each point.

    Maximum likelihood and the plain bootstrap both divide by the number of groups where an unbiased variance
    divides by the degrees of freedom, so t is scaled by the root of their ratio. Neither need be whole, and a `df`
    of 0 means the normal.
    """

    n_groups: Any = 0
    df: Any = 0

    @classmethod
    def of(cls, df: Any, inflation: Any) -> Reference:
        return cls(df * inflation**2, df)

    @classmethod
    def matching(cls, error: Any, bias: Any) -> Reference:
        """Satterthwaite's t, from the squared CV of an estimated variance and the factor that makes it unbiased."""
        df = np.clip(2 / np.maximum(error, 1 / MANY), 1, MANY)
        return cls(df * bias, df)

    @property
    def inflation(self) -> Any:
        return np.sqrt(np.where(self.df, self.n_groups / self.t_df, 1.0))[()]

    @property
    def t_df(self) -> Any:
        """`df`, with infinity for the normal."""
        return np.where(self.df, self.df, np.inf)[()]

    def __getitem__(self, points: Any) -> Reference:
        return Reference(self.n_groups[points], self.df[points]) if np.ndim(self.df) else self

    def critical(self, alpha: float) -> Any:
        check_alpha(alpha)
        quantile = np.where(self.df, special.stdtrit(self.t_df, 1 - alpha / 2), special.ndtri(1 - alpha / 2))
        return quantile * self.inflation

    def widening(self, alpha: float) -> Any:
        return self.critical(alpha) / Reference().critical(alpha)

    def p_value(self, z: Array) -> Array:
        tail = -np.abs(z) / self.inflation
        return 2 * np.where(self.df, special.stdtr(self.t_df, tail), special.ndtr(tail))

    def widest(self) -> Reference:
        """That of the point with the largest critical value."""
        return self[np.argmax(self.critical(0.05))] if np.size(self.df) else Reference()


def wider(*references: Reference) -> Reference:
    """At each point, the one with the largest critical value."""
    chosen = references[0]
    for own in references[1:]:
        is_wider = own.critical(0.05) > chosen.critical(0.05)
        chosen = Reference(
            np.where(is_wider, own.n_groups, chosen.n_groups)[()], np.where(is_wider, own.df, chosen.df)[()]
        )
    return chosen


def reference_of_sum(parts: Sequence[tuple[Array, Reference]], independent: bool) -> Reference:
    """Of a sum of estimated variances. Those from the same hauls are not `independent`, and err together."""
    total = sum(variance for variance, _ in parts)
    shares = [(_share(variance, total), own) for variance, own in parts]
    errors = [share * np.sqrt(2 / own.t_df) for share, own in shares]
    return Reference.matching(
        sum(error**2 for error in errors) if independent else sum(errors) ** 2,
        1 + sum(share * (own.inflation**2 - 1) for share, own in shares),
    )


def _share(part: Any, total: Any) -> Array:
    """0 where there is no variance to share, or it is not known."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.divide(part, total), posinf=0.0, neginf=0.0)


def reference_of(estimate: Estimate) -> Reference:
    """One for the whole fit: the jackknife's, or that of the smallest grouping."""
    if estimate.jackknife is not None:
        # Its variance is not too small, so its t needs no widening.
        return Reference(estimate.jackknife.df, estimate.jackknife.df)
    return Reference(estimate.n_groups, estimate.group_df)


def own_error(estimate: Estimate) -> VarianceError | None:
    """What gives each quantity its own reference; None where all have `reference_of`."""
    return estimate.variance_error if estimate.jackknife is None else None


def _satterthwaite(error: VarianceError, rows: Array) -> Reference:
    """For rows of loadings on the error's basis."""
    unit = _share(rows, np.linalg.norm(rows, axis=1, keepdims=True))
    spread = sum((((unit @ form) * unit).sum(axis=1) ** 2 for form in error.errors), np.zeros(len(rows)))
    df = Reference.matching(spread, 1.0).df
    # No variance can lose more degrees of freedom than there are coefficients.
    shortfall = np.clip(((unit @ error.shortfall) * unit).sum(axis=1), 0, len(error.coefficients) / df)
    return Reference(df * (1 + shortfall), df)


def reference_of_loadings(estimate: Estimate, loadings: Array) -> Reference:
    """For quantities of the population, from a row of loadings for each."""
    if (error := own_error(estimate)) is None:
        return reference_of(estimate)
    return _satterthwaite(error, loadings[:, : len(error.basis)] @ error.basis)


def reference_in_groups(estimate: Estimate, loadings: Array, own: Array, priors: Mapping[str, Array]) -> Reference:
    """For quantities that hold groups' own effects, whose variances before any data are `priors`, by key.

    The variance of a group's effect rests on the estimated one as far as the effect is shrunk: wholly for a group
    with no fish, and not at all for one with very many.
    """
    if (error := own_error(estimate)) is None:
        return reference_of(estimate)
    steep = loadings[:, : len(error.basis)]
    common = ((steep @ error.basis) ** 2).sum(axis=1)
    rest, prior = np.maximum((steep**2).sum(axis=1) - common, 0) + own, sum(priors.values())
    shrunk = rest * np.minimum(_share(rest, prior), 1)
    parts = [(shrunk * _share(variance, prior), Reference(*error.groups[key])) for key, variance in priors.items()]
    parts += [(common, reference_of_loadings(estimate, loadings)), (rest - shrunk, Reference())]
    return reference_of_sum(parts, independent=False)


def reference_for(estimate: Estimate, contrasts: Array) -> Reference:
    """For each row of contrasts of `params`. An SD or a correlation has the degrees of freedom of its groups."""
    if (error := own_error(estimate)) is None:
        return reference_of(estimate)
    contrasts, n_fixed = np.atleast_2d(np.asarray(contrasts, dtype=float)), len(error.coefficients)
    rows = contrasts[:, :n_fixed] @ error.coefficients
    parts = [((rows**2).sum(axis=1) * (estimate.c_hat or 1.0), _satterthwaite(error, rows))]
    for place, label in enumerate(estimate.labels[n_fixed:], n_fixed):
        # One on a boundary has no variance, and still needs its groups' reference for a profile.
        variance = np.nan_to_num(estimate.covariance[place, place]) or 1.0
        parts.append((contrasts[:, place] ** 2 * variance, Reference(*error.groups.get(label, (0, 0)))))
    return reference_of_sum(parts, independent=False)


def joint_reference(estimate: Estimate, contrasts: Array) -> Reference:
    """For testing q rows of contrasts at once: Wald's statistic / (q × inflation²) is F on q and `df`.

    The rows are turned into independent ones with degrees of freedom of their own, and F is given the mean of their
    squares, as by Fai and Cornelius. The error in their correlations is allowed for too, which makes the test
    Hotelling's where that is exact. The answer is the same however the hypothesis is written.
    """
    if (error := own_error(estimate)) is None:
        return reference_of(estimate)
    contrasts, n_fixed = np.atleast_2d(np.asarray(contrasts, dtype=float)), len(error.coefficients)
    rows = contrasts[:, :n_fixed] @ error.coefficients
    _, values, unit = np.linalg.svd(_share(rows, np.linalg.norm(rows, axis=1, keepdims=True)), full_matrices=False)
    unit = unit[values > 1e-10]
    if contrasts[:, n_fixed:].any() or not len(unit):
        return reference_for(estimate, contrasts).widest()
    forms = unit @ error.errors @ unit.T
    spreads, turn = np.linalg.eigh((forms @ forms).sum(axis=0))
    each = _satterthwaite(error, turn.T @ unit)
    of_correlations = spreads - ((turn.T @ forms @ turn).diagonal(axis1=1, axis2=2) ** 2).sum(axis=0)
    df = np.maximum(each.df * (1 - of_correlations), 1)
    # With 2 degrees of freedom or fewer a square has no mean, and the heaviest tail decides.
    common = 2 + 1 / np.mean(1 / (df - 2)) if df.min() > 2 else df.min()
    return Reference(float(common * np.mean(each.n_groups / df)), float(common))


def interval_frame(
    name: str, estimate: Array, se: Array, bounds: Array | Sequence[Array], index: pd.Index | None = None
) -> pd.DataFrame:
    return pd.DataFrame({name: estimate, "se": se, "ci_lower": bounds[0], "ci_upper": bounds[1]}, index=index)
