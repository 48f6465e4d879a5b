"""The model that is quadratic in the covariances, and the factors of the inner Hessian's blocks."""

import numpy as np
import pytest
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from selformula.laplace.covariances import CovarianceMap, CovarianceModel
from selformula.laplace.inner import NotPositiveDefinite, inverse_roots
from selformula.laplace.problem import Factor, Problem

NONE = np.empty(0, dtype=int)
# One fixed effect, a lone variance and a covariance of two effects.
TRIANGLES = [np.array([[1]]), np.array([[2, -1], [3, 4]])]
EMPTY, LIMIT = Factor(0, NONE, NONE, NONE), np.full(5, np.inf)
MAPPING = CovarianceMap(Problem(None, [], NONE, NONE, 1, 1, EMPTY, EMPTY, TRIANGLES, -LIMIT, LIMIT))


def quadratic(seed, best):
    """An objective that is least at the entries `best`, which need not make a covariance, and its model."""
    root = np.random.default_rng(seed).standard_normal((5, 8))
    curvature = 5 * root @ root.T + 100 * np.eye(5)

    def objective(x):
        gap = np.array([x[0], x[1] ** 2, x[2] ** 2, x[2] * x[3], x[3] ** 2 + x[4] ** 2]) - best
        return gap @ curvature @ gap / 2

    x = np.array([0.3, -0.4, 0.8, 0.2, 0.5])
    slope = curvature @ (MAPPING.entries(x) - best)
    return objective, CovarianceModel(MAPPING, x, MAPPING.jacobian(x).T @ slope, slope, curvature, np.ones(5))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("best", [[0.1, 0.2, 0.5, 0.1, 0.3], [0.1, -0.1, 0.5, 0.1, 0.3], [0.1, 0.2, 0.5, 0.3, 0.15]])
def test_one_step_reaches_the_optimum_inside_or_on_a_boundary(seed, best):
    objective, model = quadratic(seed, np.array(best))
    assert model.gradient == pytest.approx(approx_fprime(model.x, objective, centered=True), abs=1e-5)
    assert model.information() == pytest.approx(approx_hess3(model.x, objective), abs=1e-3)
    found = model.minimum(np.ones(5, dtype=bool), is_close=True)
    assert objective(found) == pytest.approx(optimize.minimize(objective, model.x).fun, abs=1e-6)
    assert model.promise(found) == pytest.approx(objective(model.x) - objective(found))
    assert found[1] < 0


def test_a_step_keeps_what_is_held_and_does_not_leap_from_afar():
    _, model = quadratic(0, np.array([0.1, -0.1, 0.5, 0.1, 0.3]))
    assert model.minimum(np.ones(5, dtype=bool), is_close=False) is None
    assert model.minimum(np.arange(5) > 1, is_close=False)[:2].tolist() == model.x[:2].tolist()


@pytest.mark.parametrize(("n_groups", "q"), [(1, 0), (7, 1), (3, 2), (600, 5)])
def test_the_blocks_factors_are_lapacks(n_groups, q):
    rng = np.random.default_rng(q)
    columns, block = rng.standard_normal((n_groups, q, 3)), np.tril(rng.standard_normal((q, q)))
    own = columns @ columns.mT
    roots, log_determinants = inverse_roots(own, block, 1.0)
    whole = np.eye(q) + block.T @ own @ block
    np.testing.assert_allclose(roots.mT @ roots, np.linalg.inv(whole), atol=1e-12)
    np.testing.assert_allclose(log_determinants, np.linalg.slogdet(whole)[1], atol=1e-12)
    if q:
        with pytest.raises(NotPositiveDefinite):
            inverse_roots(-1e6 * own, block, 1.0)
