"""Likelihoods against SciPy, and their derivatives against differences and automatic ones."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import selformula as sf
from selformula.curves.jets import variable
from selformula.likelihoods.betabinomial import BetaBinomialLikelihood
from selformula.likelihoods.binomial import BinomialLikelihood, log_coefficient
from selformula.likelihoods.derivatives import from_jet
from tests import simulated

counts = st.tuples(st.integers(0, 3000), st.integers(1, 3000)) | st.tuples(st.integers(0, 12), st.integers(1, 12))


@given(counts, st.floats(-6, 6), st.floats(-3, 8))
def test_the_beta_binomial_is_scipys_and_has_the_automatic_derivatives(pair, logit, log_phi):
    table, eta = np.array([pair], dtype=float), np.array([[logit], [log_phi]])
    found = BetaBinomialLikelihood(table)(eta, 3)
    share, phi = special.expit(variable(eta[0], 0, 3)), np.exp(variable(eta[1], 1, 3))
    terms = [(share * phi, pair[0], 1), ((1 - share) * phi, pair[1], 1), (phi, sum(pair), -1)]
    automatic = from_jet(sum(sign * (special.gammaln(a + k) - special.gammaln(a)) for a, k, sign in terms), 2, 3)
    shapes = np.exp(log_phi) * special.expit([logit, -logit])
    assert found.value[0] == pytest.approx(stats.betabinom.logpmf(pair[0], sum(pair), *shapes), abs=1e-7)
    for order in ("first", "second", "third"):
        assert getattr(found, order) == pytest.approx(getattr(automatic, order), rel=1e-6, abs=1e-6)


@given(st.floats(0, 50) | st.just(0.0), st.floats(0.001, 3000), st.floats(-6, 6), st.floats(-3, 8))
def test_the_beta_binomial_of_fractional_counts_is_its_log_gamma_form(y, rest, logit, log_phi):
    table, eta = np.array([[y, rest]]), np.array([[logit], [log_phi]])
    share, phi = special.expit(variable(eta[0], 0, 3)), np.exp(variable(eta[1], 1, 3))
    terms = [(share * phi, y, 1), ((1 - share) * phi, rest, 1), (phi, y + rest, -1)]
    value = sum(sign * (special.gammaln(a + k) - special.gammaln(a)) for a, k, sign in terms) + log_coefficient(table)
    found, automatic = BetaBinomialLikelihood(table)(eta, 3), from_jet(value, 2, 3)
    for order in ("value", "first", "second", "third"):
        assert getattr(found, order) == pytest.approx(getattr(automatic, order), rel=1e-6, abs=1e-6)
    limit = BetaBinomialLikelihood(table)(np.array([[logit], [49.0]]), 2).value
    assert limit == pytest.approx(BinomialLikelihood(table)(eta, 2).value, abs=1e-8)


@given(counts, st.floats(-30, 30))
def test_the_binomial_has_the_automatic_derivatives(pair, logit):
    table, x = np.array([pair], dtype=float), variable(np.array([logit]), 0, 3)
    found = BinomialLikelihood(table)(np.array([[logit]]), 3)
    automatic = from_jet(
        pair[0] * special.log_expit(x) + pair[1] * special.log_expit(-x) + log_coefficient(table), 1, 3
    )
    for order in ("value", "first", "second", "third"):
        assert getattr(found, order) == pytest.approx(getattr(automatic, order), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("log_phi", [15.0, 25.0, 49.0, 200.0])
def test_a_large_phi_loses_no_precision(log_phi):
    y, n, share, phi = 140, 400, special.expit(-0.3), math.exp(log_phi)
    rising = [(share * phi, y, 1), ((1 - share) * phi, n - y, 1), (phi, n, -1)]
    exact = stats.binom.logpmf(y, n, share) + math.fsum(s * math.log1p(i / a) for a, k, s in rising for i in range(k))
    found = BetaBinomialLikelihood(np.array([[y, n - y]], dtype=float))(np.array([[-0.3], [log_phi]]), 2)
    assert found.value[0] == pytest.approx(exact, abs=1e-9)


def test_select_is_the_multinomial(gang_fit):
    frame = sf.datasets.load_gillnets(as_frame=True)
    mode, spread = gang_fit.curve_parameters()["estimate"]
    r = np.exp(-0.5 * (np.log(frame[["length"]].to_numpy() / simulated.MESHES / mode) / spread) ** 2)
    rows = zip(frame.iloc[:, 1:].to_numpy(), r / r.sum(axis=1, keepdims=True))
    assert gang_fit.llf == pytest.approx(sum(stats.multinomial.logpmf(y, y.sum(), p) for y, p in rows))


POPULATIONS = {
    "lognormal": lambda mean, cv: (np.log(mean), cv, stats.lognorm(cv, scale=mean)),
    "normal": lambda mean, cv: (mean, mean * cv, stats.norm(mean, mean * cv)),
    "gamma": lambda mean, cv: (mean, mean * cv, stats.gamma(cv**-2, scale=mean * cv**2)),
}


# SciPy's densities again, which are too slow for quad to call a point at a time.
DENSITIES = {
    "lognormal": lambda x, mean, cv: math.exp(-((math.log(x / mean) / cv) ** 2) / 2) / (x * cv * math.sqrt(math.tau)),
    "normal": lambda x, mean, cv: math.exp(-(((x / mean - 1) / cv) ** 2) / 2) / (mean * cv * math.sqrt(math.tau)),
    "gamma": lambda x, mean, cv: math.exp(
        (math.log(x / mean / cv**2) - x / mean) / cv**2 - math.lgamma(cv**-2) - math.log(x)
    ),
}


def _integral(density, low, high, marks):
    edges = [low, *sorted(mark for mark in marks if low < mark < high), high]
    return sum(
        integrate.quad(density, a, b, epsabs=0, epsrel=1e-10, limit=200)[0] for a, b in itertools.pairwise(edges)
    )


@pytest.mark.parametrize("shape", POPULATIONS)
@pytest.mark.parametrize(("SR", "cv"), [(8, 0.25), (0.02, 0.25), (8, 0.004), (0.05, 0.01), (30, 0.9)])
@pytest.mark.parametrize("support", [None, (20, 33)])
def test_selfs_integral_is_that_of_adaptive_quadrature(shape, SR, cv, support):
    lengths, n = np.array([29.8, 30.0, 30.2, 30.4]), np.array([2, 5, 4, 3])
    catch = sf.Catch.from_wide({"length": lengths, "trawl": n}, ["trawl"])
    model = sf.SELF.from_formula(f"r ~ logistic(length); psi ~ {shape}(length)", catch, support=support)
    mu, sigma, population = POPULATIONS[shape](30.0, cv)

    def density(length):
        return population.pdf(length) * simulated.logistic(length, 29.9, SR)

    marks = [*(29.9 + SR * np.array([-20, -3, 0, 3, 20])), *(30 * (1 + cv * np.array([-12, -3, 0, 3, 12, 60])))]
    ends = support or (0, 1e5)
    total = _integral(lambda x: DENSITIES[shape](x, 30, cv) * simulated.logistic(x, 29.9, SR), *ends, marks)
    assert model.loglike([29.9, np.log(SR), mu, np.log(sigma)]) == pytest.approx(
        n @ np.log(density(lengths) / total), abs=1e-5
    )


def test_binned_self_is_the_multinomial_with_fractions_inside_the_integral():
    frame = pd.DataFrame({"length": [21.0, 23, 25, 27, 29], "n": [4, 9, 14, 6, 2], "q": [0.25, 0.25, 1, 1, 1]})
    catch = sf.Catch.from_wide(frame, ["n"], fractions=["q"])
    model = sf.SELF.from_formula("r ~ logistic(length); psi ~ normal(length)", catch, support=(20, 30), bin_width=2)

    def density(length):
        return stats.norm.pdf(length, 23, 3) * simulated.logistic(length, 22, 5)

    mass = frame["q"] * [integrate.quad(density, middle - 1, middle + 1)[0] for middle in frame["length"]]
    expected = stats.multinomial.logpmf(frame["n"].to_numpy(), 35, mass.to_numpy() / mass.sum())
    assert model.loglike([22, np.log(5), 23, np.log(3)]) == pytest.approx(expected, abs=1e-6)
