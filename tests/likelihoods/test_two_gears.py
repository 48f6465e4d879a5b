"""The shortcuts of the binomial and the beta-binomial."""

import numpy as np
import pytest
from scipy import special, stats

from selformula.likelihoods.betabinomial import BetaBinomialLikelihood
from selformula.likelihoods.binomial import log_coefficient, logistic_parts


@pytest.mark.parametrize("scale", [1.0, 0.7])
def test_rows_share_a_term_only_while_their_phi_is_the_same(scale):
    rng = np.random.default_rng(0)
    counts = scale * rng.poisson(4, (200, 2))
    likelihood, logit = BetaBinomialLikelihood(counts), rng.standard_normal(200)
    for n_values in (1, 3, 1, 2, 5, 7, 11, 200, 1):
        log_phi = rng.normal(2, 1, n_values)[np.arange(200) % n_values]
        a, b = np.exp(log_phi) * special.expit([logit, -logit])
        expected = special.betaln(counts[:, 0] + a, counts[:, 1] + b) - special.betaln(a, b) + log_coefficient(counts)
        assert likelihood(np.stack([logit, log_phi]), 2).value == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("mean", [2, 5000])
def test_the_coefficient_is_scipys_with_or_without_a_table(mean):
    counts = np.random.default_rng(0).poisson(mean, (100, 2)).astype(float)
    total = counts.sum(axis=1)
    assert log_coefficient(counts) == pytest.approx(stats.binom.logpmf(counts[:, 0], total, 0.5) + total * np.log(2))


def test_extreme_logits_keep_their_log_share():
    logit = np.array([-1e4, -705.0, -40.0, 0.0, 40.0, 1e4])
    log_share, share, variance = logistic_parts(logit)
    assert log_share == pytest.approx(special.log_expit(logit), rel=1e-14, abs=1e-15)
    assert share == pytest.approx(special.expit(logit), rel=1e-14, abs=1e-300)
    assert variance == pytest.approx(special.expit(logit) * special.expit(-logit), rel=1e-14, abs=1e-300)
