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
