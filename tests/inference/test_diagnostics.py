"""Profile intervals, residuals and other checks of a fit."""

import numpy as np
import pytest
from scipy import optimize, stats

import selformula as sf
from tests import simulated


def test_a_profile_interval_is_where_the_likelihood_has_fallen_by_1_92(smelt_fit):
    table = smelt_fit.profile_intervals(["L50", "SR"])
    for limit in table.loc["L50", ["ci_lower", "ci_upper"]]:
        best = optimize.minimize_scalar(lambda log_SR, at=limit: -smelt_fit.model.loglike([at, log_SR]), (3, 4))
        assert smelt_fit.llf + best.fun == pytest.approx(1.9207, abs=2e-3)
    assert table.loc["SR", "ci_lower"] < np.exp(smelt_fit.params.iloc[1]) < table.loc["SR", "ci_upper"]


def test_the_profile_of_a_variance_can_reach_zero():
    row = sf.fit("rho ~ length + 1|haul", simulated.paired(1, sd=0)).profile_intervals().loc["rho:sd(1|haul)"]
    assert row["ci_lower"] == 0 < row["ci_upper"] < 0.3


@pytest.mark.parametrize(
    ("formula", "catch"),
    [
        ("rho ~ s(length); phi ~ 1", simulated.paired(1, hauls=40, sd=0, phi=5)),
        ("r ~ logistic(length)", simulated.covered(1, L50_sd=0)),
        ("r ~ lognormal(length/mesh)", simulated.gillnets(1)),
        ("r ~ logistic(length); psi ~ lognormal(length); mu ~ date", simulated.frequencies(1)),
    ],
    ids=["beta-binomial", "codend", "SELECT", "SELF"],
)
def test_the_true_model_passes_every_check(formula, catch):
    fit = sf.fit(formula, catch)
    assert stats.kstest(fit.residuals("quantile"), "norm").pvalue > 0.01
    assert fit.goodness_of_fit().pvalue > 0.01
    assert fit.dispersion == pytest.approx(1, abs=0.35)
    assert "overdispersed" not in " ".join(fit.notes)
    again = sf.fit(formula, fit.simulate(seed=1))
    assert again.nobs == fit.nobs
    assert again.llf != fit.llf
    assert (abs(again.params - fit.params) < 4 * fit.bse).all()


def test_selects_residuals_are_mitchells(gang_fit):
    counts = gang_fit.model.endog
    p = np.column_stack([gang_fit.predict(which="share", gear=gear) for gear in gang_fit.model.catch.gears])
    n = counts.sum(axis=1, keepdims=True)
    assert gang_fit.residuals().to_numpy() == pytest.approx(((counts - n * p) / np.sqrt(n * p * (1 - p))).ravel())
    assert gang_fit.residuals().index.names == ["length", "gear"]


def test_overdispersion_is_noted_and_corrected_on_request():
    fit = sf.fit("r ~ logistic(length)", simulated.covered(1, L50_sd=3))
    assert "overdispersed" in str(fit.summary())
    corrected = fit.correct_overdispersion()
    assert corrected.bse.to_numpy() == pytest.approx(fit.bse * np.sqrt(fit.dispersion))
    assert corrected.get_prediction([25]).se == pytest.approx(fit.get_prediction([25]).se * np.sqrt(fit.dispersion))
    assert "overdispersed" not in str(corrected.summary())
    profile, wald = corrected.profile_intervals("L50").iloc[0, 1:], corrected.conf_int().iloc[0]
    assert profile.tolist() == pytest.approx(wald.tolist(), abs=0.05)


def test_the_check_of_k():
    catch = simulated.paired(1, sd=0, fish=600, log_rho=lambda length: np.sin(length / 2.5))
    assert not sf.fit("rho ~ s(length, k=5)", catch).check_k()["enough"].any()
    assert sf.fit("rho ~ s(length, k=15)", catch).check_k()["enough"].all()
