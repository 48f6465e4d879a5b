"""Haul effects that are correlated across parts. The data is simulated, except for the haddock reference."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import selformula as sf
from selformula.holders import record_of
from selformula.inference.linearised import LinearisedFit
from selformula.inference.points import Points
from selformula.inference.quantities import Quantities
from tests import simulated
from tests.shared import needs_shared, real_catch, reference

FRYER = "r ~ logistic(length); L50 ~ 1 + (1|a|haul); SR ~ 1 + (1|a|haul)"
APART = FRYER.replace("|a|", "|")
COR = "L50,log(SR):cor(1,1|haul)"
LENGTHS = np.arange(12.0, 46.0, 2)


def frame(seed=1, hauls=24, correlation=0.8, fish=60):
    rng = np.random.default_rng(seed)
    effects = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], hauls)
    kept = simulated.logistic(LENGTHS, 28 + 2 * effects[:, :1], 7 * np.exp(0.3 * effects[:, 1:]))
    codend, haul = rng.binomial(fish, kept).ravel(), np.repeat(np.arange(hauls), len(LENGTHS))
    length = np.tile(LENGTHS, hauls)
    return pd.DataFrame(
        {"haul": haul, "trip": haul // 3, "length": length, "z": (length - 28) / 10, "x": np.cos(haul)}
        | {"codend": codend, "cover": fish - codend}
    )


def catch_of(table):
    return sf.Catch.from_wide(table, ["codend", "cover"], haul="haul", cover="cover")


@cache
def fitted(formula=FRYER):
    return sf.fit(formula, catch_of(frame()))


def covariance_of(sds, correlations):
    matrix = np.zeros((len(sds), len(sds)))
    matrix[np.triu_indices(len(sds), 1)] = correlations
    return (matrix + matrix.T + np.eye(len(sds))) * np.outer(sds, sds)


def laplace(log_likelihood, covariance):
    """One group's integral, with numerical derivatives."""
    root = np.linalg.cholesky(covariance)

    def cost(u):
        return u @ u / 2 - log_likelihood(root @ u)

    mode = optimize.minimize(cost, np.zeros(len(root)), jac="3-point").x
    return -cost(mode) - np.linalg.slogdet(approx_hess3(mode, cost, 1e-3))[1] / 2


def binomial(rows, L50, SR):
    length, codend, cover = rows[["length", "codend", "cover"]].to_numpy().T
    return stats.binom.logpmf(codend, codend + cover, simulated.logistic(length, L50, SR)).sum()


@needs_shared
def test_the_haddock_match_tmb():
    (case,) = reference("formulas")["correlated_parts"]
    fit = sf.fit(case["formula"], real_catch(case["data"]))
    assert (fit.llf, fit.k_params) == (pytest.approx(case["llf"], abs=1e-3), case["k_params"])
    found = fit.params[["L50:sd(1|haul)", "log(SR):sd(1|haul)", COR]]
    assert list(found) == pytest.approx([case["sd_L50"], case["sd_log_SR"], case["correlation"]], abs=1e-3)


def test_slopes_and_their_gradient_match_a_laplace_integral_by_hand():
    table = frame(hauls=4)
    model = sf.fit("r ~ logistic(length); L50 ~ (z|a|haul); SR ~ (1|a|haul)", catch_of(table), search=False).model
    params = np.array([28, 2, 1.5, 0.5, 0.2, 0.3, 0.6, -0.2])
    covariance = covariance_of(params[2:5], params[5:])
    by_hand = sum(
        laplace(lambda b, rows=rows: binomial(rows, 28 + b[0] + b[1] * rows["z"], np.exp(2 + b[2])), covariance)
        for _, rows in table.groupby("haul")
    )
    assert model.loglike(params) == pytest.approx(by_hand, abs=1e-3)
    assert model.score(params) == pytest.approx(approx_fprime(params, model.loglike, 1e-4, centered=True), abs=1e-4)


def test_a_grouping_in_the_border_is_integrated_like_one_in_blocks():
    tagged = "r ~ logistic(length); L50 ~ (1|a|trip) + (0 + x|a|trip){}; SR ~ (1|a|trip)"
    blocks, border = (
        sf.fit(tagged.format(more), catch_of(frame()), search=False) for more in ("", " + (1|haul) + (0 + z|haul)")
    )
    assert "L50:cor(1,x|trip)" in blocks.params
    params = pd.Series([28, 2, 1.5, 0.5, 0.2, 0.3, 0.6, -0.2], blocks.params.index)
    wider = params.reindex(border.params.index, fill_value=0.0)
    assert border.model.loglike(wider) == pytest.approx(blocks.model.loglike(params), abs=1e-6)
    wider[wider == 0] = 0.4
    numerical = approx_fprime(wider.to_numpy(), border.model.loglike, 1e-4, centered=True)
    assert border.model.score(wider) == pytest.approx(numerical, abs=1e-3)


def test_a_tag_within_a_part_is_one_term():
    catch = simulated.paired(1, slope_sd=0.3)
    tagged = sf.fit("rho ~ length + (1|2|haul) + (0 + length|2|haul)", catch)
    pd.testing.assert_series_equal(tagged.params, sf.fit("rho ~ length + (length|haul)", catch).params, atol=1e-4)


def test_the_truth_is_found_and_the_correlation_is_an_interior_null():
    fit, apart = fitted(), fitted(APART)
    low, high = fit.conf_int().loc[COR]
    assert 0 < low < 0.8 < high < 1
    assert fit.model.loglike([*apart.params, 0]) == pytest.approx(apart.llf)
    test = sf.likelihood_ratio_test(apart, fit)
    assert (test.df, test.pvalue) == (1, pytest.approx(stats.chi2.sf(2 * (fit.llf - apart.llf), 1)))
    one = sf.likelihood_ratio_test(fitted("r ~ logistic(length); L50 ~ (1|haul)"), fit)
    assert "mixture of 1 and 2" in one.method
    with pytest.raises(sf.FormulaError, match="not nested"):
        sf.likelihood_ratio_test(fit, fitted(APART + " + x + trip"))
    assert np.sqrt(np.diag(np.linalg.inv(-fit.model.hessian(fit.params)))) == pytest.approx(fit.bse, rel=1e-2)


def test_simulated_hauls_have_correlated_effects():
    drawn = [sf.fit(FRYER, fitted().simulate(seed), search=False).params[COR] for seed in range(8)]
    assert np.mean(drawn) == pytest.approx(fitted().params[COR], abs=0.12)


def test_a_haul_varies_by_the_joint_covariance():
    fit = fitted()
    record, (L50, log_SR, *sds, correlation) = record_of(fit), fit.params
    covariance = covariance_of(sds, [correlation])
    (joint,) = LinearisedFit(record, {}).blocks
    assert joint.root @ joint.root.T == pytest.approx(covariance)
    effects = fit.random_effects["haul"].loc[3]
    L50, SR = L50 + effects["L50:Intercept"], np.exp(log_SR + effects["log(SR):Intercept"])
    at = pd.DataFrame({"length": [35.0], "haul": [3]})
    assert np.asarray(fit.predict(at, conditional=True)) == pytest.approx(simulated.logistic(35, L50, SR))
    slopes = -2 * np.log(3) / SR * np.array([1, 35 - L50])
    link = Quantities(Points(record.structure, at), True).build("link", None)
    (variance,) = link.group_variances(record.estimate).values()
    assert variance == pytest.approx(slopes @ covariance @ slopes)


def test_the_order_of_the_parts_does_not_matter():
    first, second = (
        sf.fit(formula, simulated.paired(1, slope_sd=0.3))
        for formula in ("rho ~ (1|a|haul) + (0 + length|a|haul)", "rho ~ (0 + length|a|haul) + (1|a|haul)")
    )
    assert [first.llf, *first.edf] == pytest.approx([second.llf, *second.edf], abs=1e-3)


@pytest.mark.filterwarnings("ignore:Applied to the experiment")
def test_a_survey_carries_the_error_of_the_curve():
    tows = pd.DataFrame({"tow": range(50), "stratum": "s", "v": 1.0, "length": 28})
    survey = sf.Survey(tows, tows[["tow", "length"]], {"stratum": ["s"], "size": [1.0]}, effort="v")
    row, curve = survey.abundance(selectivity=fitted()).iloc[0], fitted().get_prediction([28]).summary_frame().iloc[0]
    assert row["estimate"] == pytest.approx(1 / curve["predicted"])
    assert row["se_gear"] == pytest.approx(curve["se"] / curve["predicted"] ** 2, rel=0.1)


def test_resampling_and_saving(tmp_path):
    fit = fitted()
    assert fit.goodness_of_fit().pvalue > 0.01
    assert fit.bootstrap(20, seed=1).params[COR].median() == pytest.approx(fit.params[COR], abs=0.15)
    assert 0.4 < sf.fit(FRYER, catch_of(frame()), cov_type="jackknife").bse[COR] / fit.bse[COR] < 2.5
    fit.save(tmp_path / "fit.json")
    again = sf.load(tmp_path / "fit.json")
    assert str(again.summary()) == str(fit.summary())
    assert sf.fit(FRYER, again.simulate(1)).llf == pytest.approx(sf.fit(FRYER, fit.simulate(1)).llf)


@pytest.mark.filterwarnings("ignore::selformula.ConvergenceWarning")
@pytest.mark.parametrize(
    ("formula", "catch"),
    [
        (FRYER + "; p ~ 1 + (1|a|haul)", lambda: simulated.controlled(1)),
        ("rho ~ length + (1|a|haul); phi ~ (1|a|haul)", lambda: simulated.paired(1, phi=8)),
        (
            "r ~ logistic(length); psi ~ lognormal(length); mu ~ (1|a|date); sigma ~ (1|a|date)",
            lambda: simulated.frequencies(1, dates=5, fish=300),
        ),
    ],
)
def test_other_parts_take_a_tag(formula, catch):
    fit, apart = (sf.fit(own, catch()) for own in (formula, formula.replace("|a|", "|")))
    assert fit.llf >= apart.llf - 1e-4
    params = apart.params.reindex(fit.params.index, fill_value=0.0)
    assert fit.model.loglike(params) == pytest.approx(apart.llf, abs=1e-5)
    params[[":sd(" in label or ":cor(" in label for label in params.index]] = 0.2
    numerical = approx_fprime(params.to_numpy(), fit.model.loglike, 1e-5, centered=True)
    assert fit.model.score(params) == pytest.approx(numerical, rel=1e-3, abs=1e-3)
    assert 0 < fit.goodness_of_fit().pvalue <= 1
    fit.simulate(1)


@pytest.mark.parametrize(
    ("formula", "k_params"),
    [("r ~ lognormal(length/mesh); spread ~ (1|a|set); p ~ 0 + (1|a|set)", 8), ("rho ~ length + (1|a|set)", 7)],
)
def test_tagged_effects_of_gears_do_not_depend_on_the_reference_gear(formula, k_params):
    rng, gears = np.random.default_rng(1), ["M70", "M80", "M95"]
    table = pd.concat(simulated.gillnet_frame(seed, mode=rng.normal(0.42, 0.01)).assign(set=seed) for seed in range(10))
    table[gears] = rng.binomial(table[gears], rng.uniform(0.3, 1, (10, 3))[table["set"]])
    first, second = (
        sf.fit(formula, sf.Catch.from_wide(table, own, haul="set", mesh=[int(name[1:]) for name in own]))
        for own in (gears, gears[::-1])
    )
    assert (first.k_params, first.llf) == (k_params, pytest.approx(second.llf, abs=1e-3))


def test_a_perfect_correlation_is_a_boundary():
    fit = sf.fit(FRYER, catch_of(frame(seed=2, hauls=8, correlation=1.0)))
    assert f"{COR} is at its boundary of +1." in fit.notes


def test_a_lone_tag_is_noted():
    fit = fitted("r ~ logistic(length); L50 ~ (1|a|haul)")
    assert any("on one term only" in note for note in fit.notes)
    assert fit.llf == pytest.approx(fitted("r ~ logistic(length); L50 ~ (1|haul)").llf)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ("L50 ~ (1|a|haul); SR ~ (1|a|trip)", "two groupings, 'haul' and 'trip'"),
        ("L50 ~ (1|a|trip/haul)", "two groupings"),
        ("L50 ~ (1|trip|haul)", "1\\|trip/haul"),
        ("L50 ~ (z||a|haul)", "keeps them apart"),
        ("L50 ~ (1|a|b|haul)", "a tag between two"),
        ("L50 ~ (1|a|haul) + (z|a|haul)", "occurs twice for L50"),
        ("L50 ~ (z|haul) + (1|a|haul); SR ~ (1|a|haul)", "occurs twice for L50"),
    ],
)
def test_what_a_tag_cannot_mean_is_refused(parts, message):
    with pytest.raises(sf.FormulaError, match=message):
        fitted(f"r ~ logistic(length); {parts}")
