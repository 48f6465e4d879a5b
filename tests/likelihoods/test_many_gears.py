"""The likelihoods that work on many gears at once, against plain jets and numerical derivatives."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import selformula as sf
from selformula.assembly.starts import Starts
from selformula.curves.domes import BiNormal, ExpLogistic
from selformula.curves.equation import UserEquation
from selformula.curves.ogives import CLogistic, Logistic
from selformula.likelihoods import frequencies, multinomial
from selformula.likelihoods.binomial import log_coefficient
from selformula.likelihoods.derivatives import from_jet
from selformula.likelihoods.shares import (
    GearTerms,
    ShareLikelihood,
    log_rates,
    log_sum,
    seed_predictors,
    weighted_rates,
)
from tests import simulated

ORDERS = ("value", "first", "second", "third")


class OnVectors(sf.Curve):
    parameters = (sf.Location("L50"), sf.Scale("SR"))

    def log_retention(self, length, L50, SR):
        return special.log_expit((np.array([float(own) for own in length]) - L50) / SR)


TWO_BELLS, DOME, LINE, GRID, USERS = BiNormal(), ExpLogistic(), Logistic(), CLogistic(), UserEquation(OnVectors())
# The gears, and a typical value for each predictor.
GANGS = {
    "one curve": ([GearTerms(TWO_BELLS, (0, 1, 2, 3, 4))] * 4, [27, 1.5, 34, 2, -1]),
    "a mode each": ([GearTerms(TWO_BELLS, (j, 3, 4, 5, 6)) for j in range(3)], [24, 26, 28, 1.5, 34, 2, -1]),
    "intensities and a control": (
        [GearTerms(DOME, (0, 1, 2), 6), GearTerms(), GearTerms(DOME, (0, 3, 2)), GearTerms(LINE, (2, 4), 5)],
        [-1, -1, 27, -0.5, 2, 0.3, -0.2],
    ),
    "one intensity for two": (
        [GearTerms(LINE, (0, 1), k) for k in (2, 2, None)] + [GearTerms(intensity=2)],
        [30, 2, 1],
    ),
    "compartments": (
        [
            GearTerms(GRID, (0, 1, 2), side="escaped"),
            GearTerms(LINE, (3, 4), side="escaped", kept_by=(0,)),
            GearTerms(kept_by=(0, 1)),
        ],
        [33, 2, 1, 28, 1.5],
    ),
    "a user's curve": ([GearTerms(USERS, (0, 1), k) for k in (2, None, None)], [30, 1, 0.2]),
}


def assert_matches_differences(likelihood, eta, step, tolerance):
    found = likelihood(eta, 3)
    for k, move in enumerate(step * np.eye(len(eta))[:, :, None]):
        up, down = likelihood(eta + move, 2), likelihood(eta - move, 2)
        for lower, higher in itertools.pairwise(ORDERS):
            exact, numerical = getattr(found, higher), (getattr(up, lower) - getattr(down, lower)) / (2 * step)
            assert np.abs(exact[k] - numerical).max() < tolerance * np.abs(exact).max()


@pytest.mark.parametrize("name", GANGS)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_multinomial_has_the_derivatives_of_plain_jets(name, seed, monkeypatch):
    monkeypatch.setattr(multinomial, "_CELLS", 1)
    (gears, typical), rng, n_rows = GANGS[name], np.random.default_rng(seed), 70
    weights = rng.uniform(0.2, 2, (n_rows, len(gears)))
    weights[:, 1:] *= rng.random((n_rows, len(gears) - 1)) > 0.2 * seed
    counts = rng.poisson(4 * weights).astype(float)
    lengths = list(np.where(weights > 0, rng.uniform(18, 45, weights.shape), 30).T)
    constant = rng.random(len(typical)) < 0.4
    eta = np.array(typical)[:, None] + rng.normal(0, 0.2, (len(typical), n_rows)) * ~constant[:, None]
    likelihood = ShareLikelihood(counts, weights, gears, lengths, constant, None)

    logs = weighted_rates(log_rates(gears, lengths, seed_predictors(eta, constant, 3)), weights)
    plain = sum(log * count for log, count in zip(logs, counts.T)) - log_sum(logs) * counts.sum(axis=1)
    expected = from_jet(plain + log_coefficient(counts), len(eta), 3)
    for order in range(4):
        found = likelihood(eta, order)
        for part in ORDERS[: order + 1]:
            assert np.allclose(getattr(found, part), getattr(expected, part), rtol=1e-9, atol=1e-9)
    if seed:
        assert_matches_differences(likelihood, eta, 1e-5, 1e-6)


def self_likelihood(formula, **options):
    """Simulated: three gears on three dates, of which one measured a fraction of its small fish."""
    rng, length, date = np.random.default_rng(3), np.tile(np.arange(15.0, 46), 3), np.repeat([1, 2, 3], 31)
    present, fraction = 400 * stats.norm.pdf(length, 26 + date, 6), np.where(length < 25, 0.5, 1)
    kept = {"a": simulated.logistic(length, 26, 6) * fraction, "b": stats.norm.pdf(length, 28, 6) * 12, "c": date != 2}
    frame = pd.DataFrame({gear: rng.poisson(present * share) for gear, share in kept.items()})
    frame = frame.assign(length=length, date=date, q=fraction)
    catch = sf.Catch.from_wide(frame, list(kept), haul="date", fractions=["q", 1, 1], control="c")
    estimator = sf.SELF(formula, catch, **options)._estimator
    x = Starts(estimator.coordinates, estimator.objective).first()
    predictors, pattern = estimator.problem.predictors, estimator.problem.pattern
    eta = np.array([own.offset + (x[own.shared_index] @ own.shared)[pattern] for own in predictors])
    return estimator.problem.likelihood, eta + rng.normal(0, 0.02, eta.shape)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("r[a] ~ logistic(length); r[b] ~ explogistic(length); psi ~ lognormal(length); mu ~ date", {}),
        ("r[a] ~ richards(length); r[b] ~ normal(length); psi ~ gamma(length)", {"bin_width": 2}),
        ("r ~ logistic(length); L50 ~ gear; psi ~ normal(length)", {"support": (10, 60)}),
    ],
)
@np.errstate(divide="ignore", invalid="ignore")
def test_self_has_exact_derivatives_and_the_same_value_in_a_batch(formula, options, monkeypatch):
    likelihood, eta = self_likelihood(formula, **options)
    assert_matches_differences(likelihood, eta, 1e-4, 1e-5)

    monkeypatch.setattr(frequencies, "_BATCH", 7)
    etas = [eta, *(eta + 0.2 * move for move in np.eye(len(eta))[:, :, None]), eta]
    assert likelihood.totals(etas) == pytest.approx([likelihood(own, 0).value.sum() for own in etas], abs=1e-7)
    assert likelihood(eta, 2).value == pytest.approx(likelihood(eta, 0).value, abs=1e-9)


@pytest.mark.parametrize("SR", [1e-3, 1e-6])
@pytest.mark.parametrize("curve", ["logistic", "probit"])
def test_selfs_slope_at_a_knife_edge_is_the_density_there(curve, SR):
    lengths, n = np.array([30.0, 32, 34, 36]), np.array([9, 5, 4, 2])
    catch = sf.Catch.from_wide({"length": lengths, "trawl": n}, ["trawl"])
    model = sf.SELF.from_formula(f"r ~ {curve}(length); psi ~ normal(length)", catch)
    population = stats.norm(28, 5)
    expected = n.sum() * population.pdf(29.3) / integrate.quad(population.pdf, 29.3, np.inf)[0]
    assert model.score([29.3, np.log(SR), 28, np.log(5)])[0] == pytest.approx(expected, rel=1e-5)
