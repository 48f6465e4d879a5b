"""Critical values that allow for few hauls, with degrees of freedom for each quantity."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate, VarianceError
from selformula.errors import FormulaError
from selformula.sparse_columns import SparseColumns, in_pieces, sums_of_squares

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
    unbiased = [variance * own.inflation**2 for variance, own in parts]
    total = sum(unbiased)
    errors = [_share(variance, total) * np.sqrt(2 / own.t_df) for variance, (_, own) in zip(unbiased, parts)]
    return Reference.matching(
        sum(error**2 for error in errors) if independent else sum(errors) ** 2,
        np.maximum(_share(total, sum(variance for variance, _ in parts)), 1),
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


def _slopes(error: VarianceError, rows: Array) -> Array:
    """Of each row's log variance in θ, from rows of loadings on the error's basis."""
    unit = _share(rows, np.linalg.norm(rows, axis=1, keepdims=True))
    return np.reshape([((unit @ form) * unit).sum(axis=1) for form in error.slopes], (len(error.slopes), len(rows))).T


def _effective_share(error: VarianceError, slopes: Array) -> Array:
    """How much of a variance's squared error and shortfall counts: all of it, unless the groups hardly differ.

    No estimate falls below the variance that is left with the groups alike. Near that floor t's heavy tail is absent,
    and plain Satterthwaite rejects a true null far too seldom. The rule is empirical, and gives way least with the
    fewest groups, where a large variance is often estimated as zero. tests/benchmarks/wald.py measures it.
    """
    members = [error.grouping == code for code in np.unique(error.grouping)]
    doubts = [((slopes[:, own] @ error.root[own]) ** 2).sum(axis=1) for own in members]
    floors = [np.clip(1 - slopes[:, own] @ error.theta[own], 0, 1) for own in members]
    floor = _share(sum(doubt * own for doubt, own in zip(doubts, floors)), sum(doubts))
    df = Reference.matching(((slopes @ error.root) ** 2).sum(axis=1), 1.0).df
    return 1 - floor**2 * df / (df + 2)


def _satterthwaite(error: VarianceError, rows: Array) -> Reference:
    """For rows of loadings on the error's basis."""
    slopes = _slopes(error, rows)
    df, share = Reference.matching(((slopes @ error.root) ** 2).sum(axis=1), 1.0).df, _effective_share(error, slopes)
    # Near the floor, the error in θ is one-sided and too wide for a second-order term, which so fades faster.
    concavity = share * _share(((rows @ error.concavity) * rows).sum(axis=1), (rows**2).sum(axis=1))
    # No variance can lose more degrees of freedom than there are coefficients and variances.
    most = (len(error.coefficients) + len(error.theta)) / df
    shortfall = np.clip(slopes @ error.shortfall + concavity, 0, most)
    return Reference.matching(2 * share / df, 1 + share * shortfall)


def reference_of_loadings(estimate: Estimate, loadings: Array, sums: Any = None) -> Reference:
    """For quantities of the population, from a row of loadings for each; or for `sums`, a matrix, times them."""
    if (error := own_error(estimate)) is None:
        return reference_of(estimate)
    if isinstance(loadings, SparseColumns) and sums is None:
        pieces = [_satterthwaite(error, own.T) for own in in_pieces(error.basis.T @ loadings.T[: len(error.basis)])]
        return Reference(np.concatenate([own.n_groups for own in pieces]), np.concatenate([own.df for own in pieces]))
    rows = loadings[:, : len(error.basis)] @ error.basis
    return _satterthwaite(error, rows if sums is None else sums @ rows)


def reference_in_groups(estimate: Estimate, loadings: Array, own: Array, priors: Mapping[str, Array]) -> Reference:
    """For quantities that hold groups' own effects, whose variances before any data are `priors`, by key.

    The variance of a group's effect rests on the estimated one as far as the effect is shrunk: wholly for a group
    with no fish, and not at all for one with very many.
    """
    if (error := own_error(estimate)) is None:
        return reference_of(estimate)
    steep = loadings[:, : len(error.basis)]
    common = sums_of_squares((error.basis.T @ steep.T).T)
    rest, prior = np.maximum(sums_of_squares(steep) - common, 0) + own, sum(priors.values())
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

    The rows are turned into independent ones with degrees of freedom of their own, as by Fai and Cornelius. The error
    in their correlations is allowed for too, which makes the test Hotelling's where that is exact. The answer is the
    same however the hypothesis is written.
    """
    if (jackknife := estimate.jackknife) is not None:
        rank = max(int(np.linalg.matrix_rank(np.atleast_2d(contrasts))), 1)
        return Reference(jackknife.df, max(jackknife.df - rank + 1, 1))
    if (error := own_error(estimate)) is None:
        return reference_of(estimate)
    contrasts, n_fixed = np.atleast_2d(np.asarray(contrasts, dtype=float)), len(error.coefficients)
    rows = contrasts[:, :n_fixed] @ error.coefficients
    _, values, unit = np.linalg.svd(_share(rows, np.linalg.norm(rows, axis=1, keepdims=True)), full_matrices=False)
    unit = unit[values > 1e-10]
    if contrasts[:, n_fixed:].any() or not len(unit):
        return reference_for(estimate, contrasts).widest()
    forms = np.tensordot(error.root.T, unit @ error.slopes @ unit.T, 1)
    spreads, turn = np.linalg.eigh((forms @ forms).sum(axis=0))
    unit, forms = turn.T @ unit, turn.T @ forms @ turn
    each, share = _satterthwaite(error, unit), _effective_share(error, _slopes(error, unit))
    of_correlations = share * (spreads - (forms.diagonal(axis1=1, axis2=2) ** 2).sum(axis=0))
    return _sum_of_squares(Reference(each.n_groups, np.maximum(each.df * (1 - of_correlations), 1)))


def _sum_of_squares(each: Reference) -> Reference:
    """The scaled F that has the 5% and 1% points of a sum of squared t's, whose variances err together.

    Matching the mean instead gives the whole sum the tail of its worst term, and beside three vessels never rejects.
    """
    if np.ptp(each.df) <= 1e-6 * each.df[0]:
        return Reference(float(each.n_groups.mean()), float(each.df[0]))
    scores, q = np.linspace(-5.5, 5.5, 111), len(each.df)
    weights = special.softmax(-(scores**2) / 2)
    scales = each.n_groups / special.chdtri(each.df, special.ndtr(scores)[:, None])
    # Given the variances, the sum is close to a multiple of χ².
    multiple = (scales**2).sum(axis=1) / scales.sum(axis=1)
    terms = scales.sum(axis=1) / multiple

    def log_point(tail: float) -> float:
        return optimize.brentq(lambda x: weights @ special.chdtrc(terms, np.exp(x) / multiple) - tail, -10, 50)

    near, far = log_point(0.05), log_point(0.01)

    def excess(log_df: float) -> float:
        return float(np.diff(np.log(special.fdtri(q, np.exp(log_df), [0.95, 0.99])))[0]) - (far - near)

    least, most = np.log([each.df.min(), each.df.max()])
    df = np.exp(least if excess(least) <= 0 else most if excess(most) >= 0 else optimize.brentq(excess, least, most))
    return Reference(float(df * np.exp(near) / (q * special.fdtri(q, df, 0.95))), float(df))


def interval_frame(
    name: str, estimate: Array, se: Array, bounds: Array | Sequence[Array], index: pd.Index | None = None
) -> pd.DataFrame:
    return pd.DataFrame({name: estimate, "se": se, "ci_lower": bounds[0], "ci_upper": bounds[1]}, index=index)
