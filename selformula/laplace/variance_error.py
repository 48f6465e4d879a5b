"""How the error in the groups' estimated covariances passes into the variances of the shared coefficients.

This works on the normal approximation at the mode, and in the entries of Σ = ΛΛ′, not those of Λ. A variance has no
slope in Λ at zero, and would there pass for known; in Σ zero is a point like any other.

With P the restricted likelihood's projection, Q = Z′PZ and Aₖ = ∂Σ/∂θₖ, the information is ½ tr(AₖQAₗQ). A quantity
with the loadings l has the variance l′l, whose slope in θₖ is l′E′AₖEl. E is Z′W times the loadings of η.
"""

import numpy as np

from selformula.arrays import Array
from selformula.laplace.design import flatten
from selformula.laplace.inner import InnerHessian
from selformula.laplace.posterior import Posterior
from selformula.laplace.problem import Factor, Problem

# A direction with a smaller share of the information is not determined, and its error is in effect endless.
_LEAST_INFORMATION = 1e-8
_ENTRIES_AT_ONCE = 2_000_000


def _patterns(factor: Factor, entries: Array, kept: Array) -> Array:
    """Each Aₖ, on the `kept` effects. Σ has the layout of Λ, mirrored."""
    patterns = np.zeros((len(entries), len(kept), len(kept)))
    k, at = np.nonzero(entries[:, None] == factor.parameters)
    rows, columns = np.searchsorted(kept, factor.rows[at]), np.searchsorted(kept, factor.columns[at])
    patterns[k, rows, columns] = patterns[k, columns, rows] = 1
    return patterns


def _traces(left: Array, right: Array) -> Array:
    """tr(leftₖ rightₗ) for all k and l, summed over any batch."""
    return left.reshape(len(left), -1) @ right.mT.reshape(len(right), -1).T


def variance_error(
    problem: Problem, hessian: InnerHessian, given: Posterior, entries: Array
) -> tuple[Array, Array, Array, Array]:
    """Each E′AₖE, a square root of the covariance W of the estimated θ, what ML takes off θ, and Σ WₖₗE′AₖQAₗE.

    The last is Kenward and Roger's term: a variance is concave in θ, so even an unbiased θ makes it too small.
    `given` takes the covariances as known, and `entries` are the places in x of those whose error counts.
    """
    cross, r, n_normals = hessian.cross, problem.border.size, given.shared.shape[1] - given.n_flat
    crossed = np.unique(problem.border.rows[np.isin(problem.border.parameters, entries)])
    in_block = _patterns(problem.block, entries, np.arange(problem.block.size))
    in_border = _patterns(problem.border, entries, crossed)
    grouped, shared = cross.times(given.grouped[:, :, :n_normals], given.shared[:, :n_normals])
    shared = shared[crossed]
    slopes = np.array([flatten(grouped).T @ flatten(a @ grouped) for a in in_block]) + shared.T @ in_border @ shared

    # Q is what each group's own effects leave of Z′WZ, less EE′. Between two groups there is only the latter.
    absorbed = cross.own @ given.local
    own = cross.own - absorbed @ absorbed.mT
    mixed = cross.mixed[:, :, crossed]
    mixed, reduced = mixed - absorbed @ (given.local.mT @ mixed), hessian.reduced[np.ix_(crossed, crossed)]
    between = slopes - shared.T @ in_border @ shared
    information, step = _traces(between, between), max(_ENTRIES_AT_ONCE // max(in_block.size, 1), 1)
    for some in (slice(start, start + step) for start in range(0, len(own), step)):
        rest = own[some] - 2 * grouped[some] @ grouped[some].mT
        information += _traces(in_block[:, None] @ own[some], in_block[:, None] @ rest)
    if len(crossed):
        corner = mixed - grouped @ shared.T
        across = _traces(np.array([flatten(corner).T @ flatten(a @ corner) for a in in_block]), in_border)
        border = in_border @ (reduced - shared @ shared.T)
        information += across + across.T + _traces(border, border)
    information = (information + information.T) / 4

    # The restricted likelihood's score exceeds the plain one's by this, so one scoring step leads from ML to REML.
    excess = np.trace(slopes[:, r:, r:], axis1=1, axis2=2) / 2
    scale = np.sqrt(np.abs(information.diagonal()) + excess**2)
    scale = np.maximum(scale, 1e-10 * max(scale.max(), 1.0))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    root = vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_INFORMATION)) / scale[:, None]

    concavity = np.zeros((n_normals, n_normals))
    for a, b, slope in zip(*(np.tensordot(root.T, each, 1) for each in (in_block, in_border, slopes))):
        in_groups, in_crossed = a @ grouped, b @ shared
        both = (flatten(in_groups).T @ flatten(mixed)) @ in_crossed
        concavity += flatten(in_groups).T @ flatten(own @ in_groups) + both + both.T
        concavity += in_crossed.T @ reduced @ in_crossed - slope @ slope
    return slopes, root, root @ (root.T @ excess), concavity
