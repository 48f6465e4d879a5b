"""A Wald test of each term of the population, in which a smooth's line and its wiggles count together.

A smooth is tested on about as many directions as it has effective degrees of freedom, with its Bayesian covariance,
after Wood (2013, Biometrika 100). The other directions are shrunk to nothing, and would only dilute the test.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from selformula.arrays import Array
from selformula.assembly.estimate import Estimate
from selformula.assembly.fitted import Fitted
from selformula.assembly.optimum import standard_errors
from selformula.assembly.structure import ModelMatrix
from selformula.formula.matrices import Block
from selformula.formula.terms import Term, key_of
from selformula.inference.intervals import Reference, joint_reference, own_error, reference_of

# A smaller fraction of a degree of freedom does not earn a direction of its own.
_LEAST_FRACTION = 0.05


@dataclass
class TermContrasts:
    """What is zero if a term has no effect: by block, weights of shape (contrasts, the block's columns)."""

    name: str
    term: Term
    weights: dict[str, Array]
    # Why it has no test, if that is known beforehand.
    obstacle: str = ""
    # A smooth with no line, such as a cyclic one, is nothing when its one variance is zero.
    is_one_variance: bool = False

    def __len__(self) -> int:
        return len(next(iter(self.weights.values())))

    def holds(self, name: str) -> bool:
        return any(name == node.text or name in (own.name for own in node.names()) for node in self.term)


@dataclass
class TermTest:
    """`chi_squared` / (df × inflation²) is F on `df` and the reference's degrees of freedom."""

    chi_squared: float
    df: int
    reference: Reference
    obstacle: str = ""
    # On the boundary of a variance, the null distribution is an even mixture of that F and zero.
    on_boundary: bool = False


def contrasts_of_terms(fit: Fitted) -> Iterator[TermContrasts]:
    for matrix in fit.structure.matrices:
        shared = [block for block in matrix.blocks if block.grouping is None]
        for term in {key_of(term): term for block in shared for term in block.terms}.values():
            yield _contrasts(fit, matrix, term)


def _contrasts(fit: Fitted, matrix: ModelMatrix, term: Term) -> TermContrasts:
    estimate, (fixed, *others), prefix = fit.estimate, matrix.blocks, matrix.part.prefix
    labels = [f"{prefix}:{label}" for label in fixed.labels]
    free = np.array([label in estimate.labels and estimate.marks.get(label) != "held" for label in labels], dtype=bool)
    is_own = free & np.array([key_of(own) == key_of(term) for own in fixed.terms], dtype=bool)
    smooths = [own for own in others if own.grouping is None and key_of(own.terms[0]) == key_of(term)]
    counts = [_rank(estimate, matrix.key(block)) for block in smooths]
    if not is_own.any() and not any(counts):
        counts = [1] * len(smooths)

    fish = np.sqrt(np.bincount(fit.experiment.unit, fit.experiment.counts.sum(axis=1))[matrix.row])
    shapes = [_shapes(block, fixed.values[free], fish, count) for block, count in zip(smooths, counts)]
    start, size = int(is_own.sum()), int(is_own.sum()) + sum(len(wiggles) for _, wiggles in shapes)
    weights = {matrix.key(fixed): np.pad(np.eye(len(labels))[is_own], ((0, size - start), (0, 0)))}
    for block, (trend, wiggles) in zip(smooths, shapes):
        own = weights[matrix.key(block)] = np.zeros((size, len(block.labels)))
        own[: is_own.sum()], own[start : start + len(wiggles)] = trend[is_own[free]], wiggles
        start += len(wiggles)

    marks = {estimate.marks.get(label) for label, own in zip(labels, is_own) if own}
    obstacle = "it is on a bound or a boundary" if marks & {"boundary", "on a bound"} else ""
    name = f"{prefix}:{':'.join(node.text for node in term) or 'Intercept'}"
    return TermContrasts(
        name, term, weights, obstacle if size else "it is held or redundant", len(smooths) == 1 and not is_own.any()
    )


def _rank(estimate: Estimate, key: str) -> int:
    """Wood's tr(2F − F²), rounded up, from the share of each direction's prior variance that the data leaves."""
    effect = estimate.effects[key]
    if effect.root is None or not effect.root.any():
        return 0
    steep = effect.loadings[0, :, : effect.loadings.shape[-1] - estimate.n_flat]
    left = np.linalg.svd(np.linalg.pinv(effect.root) @ steep, compute_uv=False) ** 2 / (estimate.c_hat or 1.0)
    return int(np.ceil(np.maximum(1 - left**2, 0).sum() - _LEAST_FRACTION))


def _shapes(block: Block, fixed: Array, fish: Array, count: int) -> tuple[Array, Array]:
    """What a penalised block adds to each fixed coefficient, and the `count` directions that add most beyond that."""
    columns, lines = (block.values * fish).T, (fixed * fish).T
    sizes = np.maximum(np.linalg.norm(lines, axis=0), 1e-300)
    trend = np.linalg.lstsq(lines / sizes, columns)[0] / sizes[:, None]
    _, values, directions = np.linalg.svd(columns - lines @ trend, full_matrices=False)
    return trend, directions[values > 1e-8 * np.linalg.norm(columns)][:count]


def wald_of(fit: Fitted, terms: Sequence[TermContrasts]) -> TermTest:
    """The test that none of these terms has an effect."""
    estimate, jackknife = fit.estimate, fit.estimate.jackknife
    size, tested = sum(map(len, terms)), [own for own in terms if len(own)]
    if obstacle := next((own.obstacle for own in tested or terms if own.obstacle), ""):
        return TermTest(np.nan, size, Reference(), obstacle)

    def applied(by_key: dict[str, Array]) -> Array:
        return np.concatenate([sum(rows @ by_key[key] for key, rows in own.weights.items()) for own in tested])

    effect = applied({key: mean[0] for key, mean in estimate.means.items()})
    loadings = applied({key: own.loadings[0] for key, own in estimate.effects.items()})
    steep, flat = np.split(loadings, [loadings.shape[1] - estimate.n_flat], axis=1)
    is_refitted = False
    if jackknife is not None and all(key in jackknife.loadings for own in tested for key in own.weights):
        refitted, is_refitted = applied(jackknife.loadings), True
        steep, lacking = np.split(refitted, [refitted.shape[1] - jackknife.n_flat], axis=1)
        flat = np.hstack([flat, lacking])
    errors = standard_errors(np.hstack([steep, flat]), flat.shape[1])
    if np.isnan(errors + effect).any():
        return TermTest(np.nan, size, Reference(), "the data does not determine all of it")
    if jackknife is not None and is_refitted and size > jackknife.df:
        return TermTest(np.nan, size, Reference(), f"the jackknife has too few {jackknife.unit}s for so many columns")

    # A smooth whose variance is exactly zero has neither an effect nor an error.
    errors = np.where(errors > 0, errors, 1.0)
    vectors, values, _ = np.linalg.svd(steep / errors[:, None], full_matrices=False)
    kept = values > 1e-6
    chi_squared = float((((vectors.T @ (effect / errors))[kept] / values[kept]) ** 2).sum())
    df = max(int(kept.sum()), 1)
    on_boundary = len(tested) == 1 and tested[0].is_one_variance
    if jackknife is not None and is_refitted:
        # Hotelling's T², since the whole covariance is estimated from the units.
        return TermTest(chi_squared, df, Reference(jackknife.df, jackknife.df - df + 1), on_boundary=on_boundary)
    return TermTest(chi_squared, df, _reference(estimate, loadings), on_boundary=on_boundary)


def _reference(estimate: Estimate, loadings: Array) -> Reference:
    if (error := own_error(estimate)) is None:
        return reference_of(estimate)
    # The contrasts join the coefficients, so that those of a smooth get their degrees of freedom as any others do.
    rows = np.vstack([loadings[:, : len(error.basis)] @ error.basis, error.coefficients[len(loadings) :]])
    extended = replace(estimate, variance_error=replace(error, coefficients=rows))
    return joint_reference(extended, np.eye(len(loadings), len(rows)))
