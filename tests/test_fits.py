"""Fits against statsmodels' GLM, published figures and known truths, and what they must not depend on."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults

import selformula as sf
from selformula.laplace import descent, search
from tests import simulated
from tests.benchmarks.stress import study

AT = {"length": [15.0, 25.0, 40.0], "dn": ["day", "night", "night"]}


@pytest.fixture(scope="module")
def glm_and_fit(pairs, pairs_frame):
    rows = pairs_frame.query("a + b > 0")
    glm = smf.glm("a + b ~ dn * length", rows, offset=np.log(rows["q"]), family=sm.families.Binomial()).fit()
    return glm, sf.fit("rho ~ dn * length", pairs)


def test_a_fixed_model_is_statsmodels_glm(glm_and_fit):
    glm, fit = glm_and_fit
    for name in ("params", "bse", "pvalues", "llf", "aic", "deviance", "df_model", "df_resid"):
        assert np.asarray(getattr(fit, name)) == pytest.approx(np.asarray(getattr(glm, name)), rel=1e-3), name
    assert fit.conf_int().to_numpy() == pytest.approx(glm.conf_int().to_numpy(), rel=1e-3)
    assert fit.predict(which="share") == pytest.approx(glm.fittedvalues.to_numpy(), rel=1e-4)
    assert fit.residuals().to_numpy() == pytest.approx(glm.resid_pearson.to_numpy(), abs=1e-3)
    assert fit.residuals("deviance").to_numpy() == pytest.approx(glm.resid_deviance.to_numpy(), abs=1e-3)
    assert fit.bic == pytest.approx(-2 * glm.llf + 4 * np.log(fit.model.endog.sum()))


def test_predictions_and_contrasts_are_the_glms(glm_and_fit):
    glm, fit = glm_and_fit
    theirs, ours = glm.get_prediction(pd.DataFrame(AT), which="linear"), fit.get_prediction(AT)
    assert ours.conf_int() == pytest.approx(np.exp(theirs.conf_int()), rel=1e-4)
    contrast = np.eye(4)[2:]
    assert fit.wald_test(contrast).pvalue == pytest.approx(glm.wald_test(contrast, scalar=True).pvalue, rel=1e-2)
    assert fit.t_test([0, 1, 0, 20]).sd == pytest.approx(glm.t_test([0, 1, 0, 20]).sd, rel=1e-4)
    day, night = (fit.get_prediction({"length": [20.0], "dn": dn}) for dn in ("day", "night"))
    assert night.ratio(day).conf_int() == pytest.approx(np.exp(glm.t_test([0, 1, 0, 20]).conf_int()), rel=1e-4)


@pytest.mark.parametrize(
    ("link", "theirs"), [("logit", "Logit"), ("probit", "Probit"), ("cloglog", "CLogLog"), ("loglog", "LogLog")]
)
def test_each_link_is_the_glms(link, theirs):
    frame = sf.datasets.load_smelt_codend(as_frame=True).query("codend + cover > 0")
    glm = smf.glm(
        "codend + cover ~ length", frame, family=sm.families.Binomial(getattr(sm.families.links, theirs)())
    ).fit()
    fit = sf.fit("r ~ length", sf.datasets.load_smelt_codend(), link=link)
    assert fit.llf == pytest.approx(glm.llf)
    assert fit.params.to_numpy() == pytest.approx(glm.params.to_numpy(), rel=1e-3)


def test_subsampling_is_right_under_another_link():
    catch = simulated.covered(1, fish=5000, L50_sd=0, curve=lambda x, *_: 1 - np.exp(-np.exp(-6 + 0.2 * x)))
    assert sf.fit("r ~ length", catch, link="cloglog").params.tolist() == pytest.approx([-6, 0.2], rel=0.02)


def test_newmans_table_1():
    fit = sf.fit("r ~ length", sf.datasets.load_smelt_codend())
    assert fit.params.tolist() == pytest.approx([-3.8943, 0.05849], rel=1e-4)
    assert fit.bse.tolist() == pytest.approx([0.495, 0.00935], rel=1e-3)


def test_a_line_and_the_named_curve_give_the_same_lengths(smelt_fit):
    line = sf.fit("r ~ length", smelt_fit.model.catch)
    pd.testing.assert_frame_equal(line.retention_lengths(), smelt_fit.retention_lengths(), rtol=1e-3)
    assert smelt_fit.retention_lengths().loc["L50", "se"] == pytest.approx(smelt_fit.bse["L50:Intercept"], rel=1e-4)


def test_a_mixed_beta_binomial_gives_back_its_truth():
    fit = sf.fit(
        "rho ~ dn + s(length) + length|haul; phi ~ 1", simulated.paired(1, hauls=200, slope_sd=0.24, phi=15, night=-0.5)
    )
    x = np.arange(14.0, 44, 4)
    assert fit.predict({"length": x, "dn": "day"}, which="link") == pytest.approx(simulated.true_log_rho(x), abs=0.12)
    assert fit.params["rho:dn[night]"] == pytest.approx(-0.5, abs=0.12)
    assert fit.params["rho:sd(length|haul)"] == pytest.approx(0.03, rel=0.2)
    assert fit.predict([20], which="phi") == pytest.approx(15, rel=0.15)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([0.01, 10.0]))
def test_units_order_and_names_do_not_matter(seed, unit):
    frame = simulated.paired_frame(seed, hauls=10, slope_sd=0.2, phi=20)
    other = frame.sample(frac=1, random_state=seed).assign(
        length=lambda f: f["length"] * unit, haul=lambda f: "h" + (99 - f["haul"]).astype(str)
    )
    first, second = (
        sf.fit("rho ~ s(length) + s(length)|haul; phi ~ 1", sf.Catch.from_wide(table, gears, haul="haul", fractions=q))
        for table, gears, q in ((frame, ["a", "b"], ["q", 1]), (other, ["b", "a"], [1, "q"]))
    )
    x = np.array([18.0, 28, 38])
    assert second.llf == pytest.approx(first.llf, abs=1e-3)
    assert second.predict(x * unit) == pytest.approx(1 / first.predict(x), rel=2e-3)
    assert second.predict(x * unit, gear="a") == pytest.approx(first.predict(x), rel=2e-3)


def test_boundaries_are_converged_fits_with_a_note():
    frame = pd.DataFrame({"haul": np.repeat(range(6), 8), "length": np.tile(range(20, 28), 6), "a": 20, "b": 10})
    fit = sf.fit("cbind(a, b) ~ s(length) + 1|haul; phi ~ 1", frame)
    assert fit.converged
    assert fit.llf == pytest.approx(sf.fit("cbind(a, b) ~ 1", frame).llf, abs=1e-4)
    assert fit.bse.notna().tolist() == [True, True, False, False, False]
    assert fit.edf["rho:s(length)"] == pytest.approx(1, abs=1e-3)
    assert all(words in " ".join(fit.notes) for words in ("straight line", "adds no variation", "in effect binomial"))
    assert np.isfinite(fit.t_test("rho:Intercept").pvalue)


def test_conditional_predictions_add_the_random_effects(pairs_fit):
    at = {"length": [25.0], "dn": "day", "haul": 3}
    own, population = (pairs_fit.predict(at, which="link", conditional=conditional) for conditional in (True, False))
    assert own - population == pytest.approx(pairs_fit.random_effects["haul"].loc[3, "rho:Intercept"])


def test_new_data_is_checked(pairs_fit):
    with pytest.raises(sf.DataError, match="'dusk', a level that the fit has not seen"):
        pairs_fit.predict({"length": [20], "dn": "dusk"})
    with pytest.raises(sf.DataError, match="needs 'dn'"):
        pairs_fit.predict([20])
    with pytest.warns(sf.ExtrapolationWarning, match="10 to 49"):
        pairs_fit.predict({"length": [60], "dn": "day"})


def test_a_simultaneous_band_is_wider(pairs_fit):
    prediction = pairs_fit.get_prediction({"length": np.arange(12.0, 45), "dn": "day"})
    assert (np.diff(prediction.conf_int(simultaneous=True)) > 1.1 * np.diff(prediction.conf_int())).all()


def test_parameters_can_be_bounded_or_held(smelt_fit):
    catch = smelt_fit.model.catch
    bounded, held = (sf.fit("r ~ logistic(length)", catch, bounds={"L50": bound}) for bound in ((50, 60), 60))
    assert bounded.params["L50:Intercept"] == pytest.approx(60)
    assert bounded.llf == pytest.approx(held.llf)
    assert (bounded.k_params, held.k_params) == (2, 1)
    assert np.isnan(bounded.bse["L50:Intercept"])
    assert "On a bound" in bounded.notes[0]
    assert sf.fit("r ~ richards(length)", catch, bounds={"delta": 1}).llf == pytest.approx(smelt_fit.llf)


def test_start_params(smelt_fit):
    for start in ({"L50": 40, "SR": 5}, [70, 3]):
        assert sf.fit(
            "r ~ logistic(length)", smelt_fit.model.catch, start_params=start, search=False
        ).llf == pytest.approx(smelt_fit.llf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"serach": False}, "did you mean 'search'"),
        ({"link": "probit"}, "log link"),
        ({"support": (1, 9)}, "SELF"),
        ({"bounds": {"L50": 3}}, "no parameter"),
        ({"haul": "haul"}, "plain table"),
    ],
)
def test_an_option_that_does_not_apply_is_refused(pairs, options, message):
    with pytest.raises(sf.FormulaError, match=message):
        sf.fit("rho ~ length", pairs, **options)


def test_the_classes(pairs, pairs_fit, gang_fit, self_fit):
    for fit, kind in ((pairs_fit, sf.Binomial), (gang_fit, sf.SELECT), (self_fit, sf.SELF)):
        assert type(fit.model) is kind
        assert isinstance(fit.model, GenericLikelihoodModel)
        assert isinstance(fit, GenericLikelihoodModelResults)
        assert fit.model.loglike(fit.params) == pytest.approx(fit.llf)
        assert pickle.loads(pickle.dumps(fit)).model.loglike(fit.params) == pytest.approx(fit.llf)
    with pytest.raises(sf.FormulaError, match="BetaBinomial"):
        sf.Binomial.from_formula("rho ~ 1; phi ~ 1", pairs)
    with pytest.raises(sf.FormulaError, match="'method'"):
        pairs_fit.model.fit(method="nm")


def test_every_inherited_member_is_ours_or_harmless(pairs_fit):
    harmless = {"endog_names", "exog_names"}
    for ours, base in ((sf.Binomial, GenericLikelihoodModel), (type(pairs_fit), GenericLikelihoodModelResults)):
        for name in {name for name in dir(base) if not name.startswith("_")} - harmless:
            assert next(c for c in ours.__mro__ if name in vars(c)).__module__.startswith("selformula"), name
    with pytest.raises(NotImplementedError, match="bootstrap"):
        _ = pairs_fit.bsejac
    test = pairs_fit.t_test("rho:dn[night]")
    assert test.pvalue == pytest.approx(pairs_fit.pvalues["rho:dn[night]"])
    assert test.conf_int()[0] == pytest.approx(pairs_fit.conf_int().loc["rho:dn[night]"].to_numpy())
    assert pairs_fit.wald_test("rho:dn[night]").pvalue == pytest.approx(test.pvalue)
    assert "c0" in str(test)


def test_a_fit_that_did_not_converge_says_so_everywhere(pairs, monkeypatch, tmp_path):
    monkeypatch.setattr(search, "descend", lambda *args, **options: descent.descend(*args, **options, max_steps=1))
    with pytest.warns(sf.ConvergenceWarning):
        fit = sf.fit("rho ~ s(length) + length|haul", pairs, search=False)
    assert not fit.converged
    assert all("NOT CONVERGED" in text for text in (repr(fit), str(fit.summary()), fit.plot().texts[0].get_text()))
    with pytest.warns(sf.ConvergenceWarning):
        sf.load(fit.save(tmp_path / "fit.json")).predict([20])
    with pytest.raises(sf.DataError, match="did not converge"):
        fit.bootstrap(10)
    monkeypatch.undo()
    with pytest.warns(sf.ConvergenceWarning):
        ranked = sf.compare({"failed": fit, "poor": sf.fit("rho ~ 1", pairs)})
    assert ranked.table["converged"].to_dict() == {"poor": True, "failed": False}
    assert ranked.best is ranked.fits["poor"]


def test_a_start_on_the_ridge_between_two_optima_is_followed():
    catch = simulated.paired(59, **study(59))
    inner, outer = (sf.fit(f"rho ~ s(length) + {own}|haul; phi ~ s(length)", catch) for own in ("1", "s(length)"))
    assert outer.llf > inner.llf - 0.005


@pytest.mark.parametrize(
    ("seed", "formula", "nested"),
    [
        pytest.param(348, "s(length)|haul; phi ~ 1", "s(length)|haul", id="all variances zero, and phi infinite"),
        pytest.param(407, "1|haul; phi ~ s(length)", "1|haul; phi ~ 1", id="the inner mode is lost on the way"),
    ],
)
def test_hard_studies_converge(seed, formula, nested):
    catch = simulated.paired(seed, **study(seed))
    outer, inner = (sf.fit(f"rho ~ s(length) + {terms}", catch) for terms in (formula, nested))
    assert outer.converged
    assert outer.llf > inner.llf - 0.005


def test_a_wiggly_phi_is_kept_from_a_false_optimum():
    catch = simulated.paired(191, **study(191))
    fit = sf.fit("rho ~ s(length); phi ~ s(length)", catch)
    assert fit.converged
    assert fit.llf == pytest.approx(sf.fit("rho ~ s(length); phi ~ length", catch).llf, abs=1e-3)
    assert "held to a straight line" in fit.notes[0]
