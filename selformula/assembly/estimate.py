"""The outcome of a fit as plain data, in the user's units: all that results need, and all that is saved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from selformula.arrays import Array
from selformula.notes import Note


@dataclass
class Effect:
    """The coefficients of one block of a design, for each level of its grouping."""

    mean: Array  # (levels, columns)
    # On unit normals that all effects share. The last few stand for directions that the data leaves flat.
    loadings: Array  # (levels, columns, normals)
    # On unit normals of each level's own, for the grouping that the engine treats in blocks.
    local: Array | None
    # A square root of the covariance of a random block. Blocks with one tag each have their rows of a joint root.
    root: Array | None


@dataclass
class Jackknife:
    """The spread of the refits that each leave out one unit. It takes the place of the effects' own loadings."""

    unit: str
    n_units: int
    df: int
    # For each block that the units share, of shape (columns, normals). The last `n_flat` normals stand for the
    # coefficients that some refit lacked.
    loadings: dict[str, Array]
    n_flat: int


@dataclass
class VarianceError:
    """How a quantity's variance suffers from the groups' covariances being estimated: Satterthwaite's ingredients.

    θ stands for the k variances and covariances, in the engine's units.
    """

    # Orthonormal columns that span the loadings of the population's coefficients, of shape (normals, m).
    basis: Array
    # The variance's derivatives in θ, as quadratic forms in the quantity's loadings times `basis`: (k, m, m).
    slopes: Array
    # What the variance loses on average by being concave in θ, as one more such form.
    concavity: Array
    # θ, a square root of its covariance, what maximum likelihood takes off it, and a code for each one's grouping.
    theta: Array
    root: Array
    shortfall: Array
    grouping: Array
    # The loadings of the fixed coefficients, which come first in `params`, of shape (coefficients, m).
    coefficients: Array
    # The number of groups and their degrees of freedom, by a grouped effect's key and by the labels of its variances.
    groups: dict[str, list[int]]


class _WhenRead:
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, estimate: Estimate | None, owner: type | None = None) -> VarianceError | None:
        value = None if estimate is None else vars(estimate).get(self.name)
        if callable(value):
            value = vars(estimate)[self.name] = value()
        return value

    def __set__(self, estimate: Estimate, value: VarianceError | Callable[[], VarianceError] | None) -> None:
        vars(estimate)[self.name] = value


@dataclass
class Estimate:
    labels: list[str]
    params: Array
    # NaN in the rows and columns of the parameters in `marks`.
    covariance: Array
    # Why a parameter has no standard error: "held", "on a bound", "boundary" or "not determined".
    marks: dict[str, str]
    llf: float
    k_params: int
    converged: bool
    notes: list[Note]
    effects: dict[str, Effect]
    n_flat: int
    # Effective degrees of freedom, by smooth or random term and in total.
    edf: dict[str, float]
    total_edf: float
    # The fewest groups behind a random term, and the degrees of freedom between them; 0 without any.
    # REML's variances are those of as many groups as degrees of freedom, and so its two numbers are equal.
    n_groups: int
    group_df: int
    # The overdispersion that the variances have been multiplied by; None if they are not corrected.
    c_hat: float | None = None
    jackknife: Jackknife | None = None
    # None without grouped effects, and in fits from format 1, where every quantity has `group_df`.
    # Only intervals and tests need it, and most of a comparison's fits are never asked for any.
    variance_error: _WhenRead = _WhenRead()
    # Of the package that made it; None if a saved file does not say.
    version: str | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"variance_error": self.variance_error}

    def marked(self, *marks: str) -> list[str]:
        return [label for label in self.labels if self.marks.get(label) in marks]

    @property
    def means(self) -> dict[str, Array]:
        return {key: effect.mean for key, effect in self.effects.items()}

    @property
    def flat_normals(self) -> int:
        """How many of the last normals of a prediction stand for what the data does not determine."""
        return self.n_flat + (self.jackknife.n_flat if self.jackknife else 0)
