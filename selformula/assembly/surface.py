"""The marginal log-likelihood and its derivatives, in the user's own parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from selformula.arrays import Array
from selformula.assembly.estimator import Estimator
from selformula.errors import (
    DataError,
    FormulaError,
)
from selformula.laplace.objective import Infeasible, Point


@dataclass
class LikelihoodSurface:
    estimator: Estimator
    # Where the search for the random effects' mode starts.
    optimum: Point | None

    def _in_order(self, params: ArrayLike) -> Array:
        labels = self.estimator.coordinates.labels
        if isinstance(params, pd.Series) and set(params.index) == set(labels):
            params = params[labels]
        values = np.array(params, dtype=float)
        if values.shape != (len(labels),):
            raise FormulaError(f"params needs {len(labels)} values, for {labels}.")
        return values

    def _at(self, params: Array) -> Point:
        return self.estimator.objective.at(self.estimator.coordinates.from_user(params), self.optimum)

    def loglike(self, params: ArrayLike) -> float:
        try:
            return -self._at(self._in_order(params)).value
        except Infeasible:
            return -np.inf

    def score(self, params: ArrayLike) -> Array:
        params, coordinates = self._in_order(params), self.estimator.coordinates
        try:
            point = self._at(params)
        except Infeasible:
            raise DataError("the likelihood is not finite at these parameters, and has no gradient.") from None
        jacobian = coordinates.jacobian(point.x)
        # On a boundary of its covariance, a set of effects has no derivative by the chain rule.
        singular = [
            slot
            for variance in coordinates.variances.values()
            if np.abs(point.x[variance.places.diagonal()]).min() < 1e-4
            for slot in variance.slots
        ]
        jacobian[singular, :], jacobian[:, singular] = 0, 0
        jacobian[singular, singular] = 1
        score = -np.linalg.solve(jacobian.T, point.gradient)
        for variance in coordinates.variances.values():
            score[variance.slots[: len(variance.names)]] *= np.where(
                params[variance.slots[: len(variance.names)]] < 0, -1, 1
            )
        score[singular] = list(self._differences(self.loglike, params, singular))
        return score

    def hessian(self, params: ArrayLike) -> Array:
        params = self._in_order(params)
        hessian = np.array(list(self._differences(self.score, params, range(len(params)))))
        return (hessian + hessian.T) / 2

    def _differences(self, function: Callable[[Array], Any], params: Array, places: Any) -> Iterator[Any]:
        """Central differences, or one-sided ones at a correlation's edge."""
        coordinates = self.estimator.coordinates
        units = np.abs(coordinates.jacobian(np.full(len(params), 0.5)))
        inverse = np.abs(np.linalg.pinv(coordinates.jacobian(np.full(len(params), 0.5)), 1e-30))
        for j in places:
            step = 1e-4 * min(units[j].max(), 1 / max(inverse[:, j].max(), 1e-300)) * (np.arange(len(params)) == j)
            sides = {}
            for sign in (-1, 1):
                try:
                    sides[sign] = function(params + sign * step)
                except FormulaError:
                    sides[0] = function(params)
            yield (sides[max(sides)] - sides[min(sides)]) / (max(max(sides) - min(sides), 1) * step[j])
