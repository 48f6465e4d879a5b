"""Residuals of wider classes, and the smooth and the envelope that they are judged by."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import selformula as sf
from selformula.experiments.cells import Cells
from selformula.inference import residuals
from selformula.inference.residual_patterns import Scatter, normal_envelope
from tests import simulated

pytestmark = pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")

N, Y, P = np.array([4, 7, 3]), np.array([1, 6, 2]), np.array([0.1, 0.6, 0.85])


def one_pool(phi, n=N, y=Y):
    observed, shares = np.column_stack([y, n - y]) * 1.0, np.column_stack([P, 1 - P])
    log_phi, zeros = None if phi is None else np.full(3, np.log(phi)), np.zeros((3, 2), dtype=int)
    return Cells(observed, shares, zeros == 0, np.arange(3), zeros, zeros, log_phi, zeros[:, 0])


class Always:
    def __init__(self, value):
        self.random = lambda shape: np.full(shape, value)


@pytest.mark.parametrize("phi", [None, 3.0])
def test_a_pool_by_enumeration(phi):
    def family(p):
        return (stats.binom, (N, p)) if phi is None else (stats.betabinom, (N, p * phi, (1 - p) * phi))

    def loglike(shift):
        kind, shape = family(special.expit(special.logit(P) + shift))
        return kind.logpmf(Y, *shape).sum()

    cells, (kind, shape) = one_pool(phi), family(P)
    outcomes = np.array(list(itertools.product(*map(range, N + 1))))
    chance, total = kind.pmf(outcomes, *shape).prod(axis=1), outcomes.sum(axis=1)
    mean = chance @ total
    assert residuals.pearson(cells)[0, 0] == pytest.approx((9 - mean) / np.sqrt(chance @ (total - mean) ** 2))
    ends = [stats.norm.cdf(residuals.quantile(cells, Always(u))[0, 0]) for u in (0, 1)]
    assert ends == pytest.approx([chance[total < 9].sum(), chance[total <= 9].sum()])
    best = optimize.minimize_scalar(lambda shift: -loglike(shift), bounds=(-5, 5))
    assert residuals.deviance_terms(cells, True)[0, 0] == pytest.approx(2 * (-best.fun - loglike(0)))


def test_a_pool_of_very_many_fish_is_normal():
    cells = one_pool(None, np.full(3, 20_000), np.array([2050, 12_040, 17_020]))
    assert residuals.quantile(cells, Always(0.5)) == pytest.approx(residuals.pearson(cells), abs=0.002)


@pytest.mark.parametrize("kind", residuals.KINDS)
def test_classes_of_the_recorded_width_change_nothing(pairs_fit, gang_fit, kind):
    for fit, width in ((pairs_fit, 1), (gang_fit, 2)):
        pd.testing.assert_series_equal(fit.residuals(kind, bin_width=width), fit.residuals(kind), atol=1e-6)


def test_a_gang_by_hand(gang_fit):
    raw, pearson = gang_fit.residuals("response"), gang_fit.residuals()
    table = pd.DataFrame({"raw": raw, "variance": (raw / pearson) ** 2}).reset_index()
    sums = table.groupby([19 + (table["length"] - 16) // 6 * 6, "gear"]).sum()
    found = gang_fit.residuals(bin_width=6).sort_index()
    assert list(found.index) == list(sums.index)
    assert found.to_numpy() == pytest.approx((sums["raw"] / np.sqrt(sums["variance"])).to_numpy())


def test_pooled_hauls_keep_their_covariates_apart(pairs):
    fit = sf.fit("rho ~ dn + length", pairs.pooled(by="dn"))
    assert len(fit.residuals(bin_width=10)) == 2 * 4


def test_widths_that_make_no_sense(gang_fit):
    with pytest.raises(sf.FormulaError, match="cuts the length classes"):
        gang_fit.residuals(bin_width=3)


def test_pooled_beta_binomial_residuals_are_standard():
    fit = sf.fit("rho ~ length; phi ~ 1", simulated.paired(3, hauls=100, sd=0, phi=4, log_rho=lambda x: 3 - x / 10))
    assert fit.residuals(bin_width=4).std() == pytest.approx(1, abs=0.06)
    assert stats.kstest(fit.residuals("quantile", bin_width=4), "norm").pvalue > 0.01


def test_the_smooth_of_sparse_residuals_is_centred_and_has_its_standard_error():
    rng, x = np.random.default_rng(4), np.tile(np.arange(30.0), 100)
    p = special.expit(-4 + x / 20)
    variance, ones = p * (1 - p), np.ones(len(x))
    trends = [
        Scatter((rng.binomial(1, p) - p) / np.sqrt(variance), ones, variance, np.sqrt(variance)).smooth(x)
        for _ in range(150)
    ]
    z = np.array([own.mean / own.se for own in trends])
    assert np.isfinite(z).mean() > 0.9
    assert (np.nanmean(z), np.nanstd(z)) == pytest.approx((0, 1), abs=0.08)


@pytest.mark.parametrize("n", [1, 12, 500])
def test_the_envelope_holds_whole_samples(n):
    scores, low, high = normal_envelope(n)
    samples = np.sort(np.random.default_rng(5).standard_normal((1000, n)))
    places = stats.norm.ppf((np.arange(1, n + 1) - 0.375) / (n + 0.25))
    inside = (samples >= np.interp(places, scores, low)) & (samples <= np.interp(places, scores, high))
    assert inside.all(axis=1).mean() == pytest.approx(0.95, abs=0.03)
