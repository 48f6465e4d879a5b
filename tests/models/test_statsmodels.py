"""The members that statsmodels defines: against hand calculations, against each other, and with bad arguments."""

import inspect
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import selformula as sf
from selformula.laplace import descent, search
from selformula.models.refusals import may_refuse

pytestmark = pytest.mark.filterwarnings("ignore::selformula.ConvergenceWarning")
A, B = "rho:C(vessel)[A]", "rho:C(vessel)[B]"
NIGHT, SD = "rho:dn[night]", "rho:sd(1|pair)"


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(2)
    rows = pd.DataFrame([(h, length) for h in range(15) for length in range(20, 26)], columns=["pair", "length"])
    pair = rows["pair"]
    a = rng.binomial(30, expit(rng.normal(0, 0.7, 15)[pair] + rng.normal(0, 0.3, 15)[pair] * (rows["length"] - 22)))
    return rows.assign(dn=np.where(pair % 2, "night", "day"), vessel=np.array(list("ABC"))[pair % 3], a=a, b=30 - a)


def catch_of(rows):
    return sf.Catch.from_wide(rows, ["a", "b"], haul="pair")


@pytest.fixture(scope="module")
def fit(rows):
    return sf.fit("rho ~ dn + length + (length|pair)", catch_of(rows))


@pytest.fixture(scope="module")
def separated():
    table = pd.DataFrame({"length": [20, 21, 22], "vessel": list("ABC"), "a": [10, 20, 0], "b": [10, 10, 15]})
    return sf.fit("cbind(a, b) ~ C(vessel, ref='C')", table)


def test_a_contrast_beside_a_separated_level(separated, tmp_path):
    variance = 1 / 10 + 1 / 10 + 1 / 20 + 1 / 10
    loaded = sf.load(separated.save(tmp_path / "fit.json"))
    for own, c_hat in ((separated, 1), (loaded, 1), (separated.correct_overdispersion(3), 3)):
        assert own.bse.isna().all()
        assert own.t_test(f"{A} - {B}").sd.item() ** 2 == pytest.approx(variance * c_hat, rel=1e-4)
        assert own.cov_params([0, 1, -1]) == pytest.approx(variance * c_hat, rel=1e-4)
        for cov_p in (None, own.cov_params()):
            test = own.wald_test(f"{A} = {B}", cov_p)
            assert test.statistic == pytest.approx(np.log(2) ** 2 / variance / c_hat, rel=1e-4)
    levels = separated.cov_params([[1, 1, 0], [1, 0, 1], [1, 0, 0]])
    assert levels[:2, :2] == pytest.approx(np.diag([0.2, 0.15]), abs=1e-5)
    assert np.isnan(levels[2]).all() and np.isnan(separated.t_test(A).pvalue)
    with pytest.raises(sf.DataError, match="not determined"):
        separated.wald_test([A, B])


@pytest.mark.parametrize(
    ("terms", "cov_type"), [("+ (1|pair)", "model"), ("", "jackknife"), ("+ (1|pair)", "jackknife")]
)
def test_the_reference_level_does_not_matter(rows, terms, cov_type):
    catch = catch_of(rows.assign(a=rows["a"] * (rows["vessel"] != "C")))
    by_c, by_b = (sf.fit(f"rho ~ C(vessel, ref='{ref}') + length {terms}", catch, cov_type=cov_type) for ref in "CB")
    ours, theirs = [f"{A} - {B}", "rho:length"], [A, "rho:length"]
    assert by_c.cov_params(ours) == pytest.approx(by_b.cov_params(column=theirs).to_numpy(), rel=2e-3, abs=1e-6)
    assert by_c.t_test(ours).pvalue == pytest.approx(by_b.pvalues[theirs].to_numpy(), rel=1e-2)
    assert by_c.wald_test(ours).pvalue == pytest.approx(by_b.wald_test(theirs).pvalue, rel=1e-2)


def test_a_fit_from_format_1_has_its_estimable_contrasts():
    fit = sf.load(Path(__file__).parents[1] / "saved" / "format_1" / "not_identified.json")
    # A lognormal's mode is confounded with the slope of log p, and the data has only slope - log(mode) / spread².
    mode, spread = fit.params.iloc[0], np.exp(fit.params.iloc[1])
    held = sf.fit(fit.model.formula, fit.model.catch, bounds={"mode": (mode, mode)})
    assert fit.t_test([-1 / mode / spread**2, 0, 1]).sd.item() == pytest.approx(held.bse.iloc[2], rel=1e-3)
    assert np.isnan(fit.t_test([0, 0, 1]).sd)


def test_a_held_coefficient_is_a_constant(rows):
    fit = sf.fit("rho ~ length", catch_of(rows), bounds={"rho:length": (0.1, 0.1)})
    assert fit.t_test([[1, 20], [0, 1]]).sd == pytest.approx([fit.bse.iloc[0], np.nan], nan_ok=True)


def test_t_tests_are_the_table_of_parameters(fit):
    test = fit.t_test(np.eye(len(fit.params)))
    assert fit.bse.notna().all()
    assert test.sd == pytest.approx(fit.bse.to_numpy())
    assert test.tvalue == pytest.approx(fit.tvalues.to_numpy())
    assert test.pvalue == pytest.approx(fit.pvalues.to_numpy(), nan_ok=True)
    assert test.conf_int(0.1) == pytest.approx(fit.conf_int(0.1).to_numpy())
    assert test.summary_frame().iloc[:, -2:].to_numpy() == pytest.approx(fit.conf_int().to_numpy())
    for label, limits in fit.conf_int().iterrows():
        for limit in limits:
            assert fit.t_test({label: limit}).pvalue == pytest.approx(0.05)
            assert fit.f_test(f"-2 * {label} = {-2 * limit}").pvalue == pytest.approx(0.05)
    with pytest.raises(sf.FormulaError, match="likelihood_ratio_test"):
        fit.wald_test(SD)


def test_a_covariance_that_is_given_is_treated_as_the_fits_own(fit):
    both, covariance = [NIGHT, "rho:length"], fit.cov_params()
    plain = fit.wald_test(both)
    assert fit.wald_test(both, covariance.iloc[::-1, ::-1]).pvalue == plain.pvalue
    assert fit.wald_test(both, covariance * 2).statistic == pytest.approx(plain.statistic / 2)
    assert fit.wald_test(both, invcov=np.linalg.inv(fit.cov_params(both))).pvalue == pytest.approx(plain.pvalue)
    assert fit.wald_test([*both, f"{NIGHT} + rho:length"]).statistic == pytest.approx(plain.statistic)
    for few in (True, False):
        single = fit.t_test(NIGHT, covariance * 2, use_t=few)
        assert fit.wald_test(NIGHT, covariance * 2, use_f=few).pvalue == pytest.approx(single.pvalue)


def test_every_way_to_write_constraints_is_as_in_a_glm(rows):
    fit = sf.fit("rho ~ dn + length", catch_of(rows))
    columns = pd.DataFrame({"rho:Intercept": 1.0, NIGHT: 1.0 * (rows["dn"] == "night"), "rho:length": rows["length"]})
    glm = sm.GLM(rows[["a", "b"]].to_numpy(), columns.to_numpy(), sm.families.Binomial()).fit()
    pair = np.array([[0, 1, -2], [0.5, 0, 0]]), np.array([0.1, -0.2])
    for given in (
        pair,
        (pd.DataFrame(pair[0], columns=columns.columns).iloc[:, ::-1], pair[1]),
        f"{NIGHT} - 2 * rho:length = 1e-1, rho:Intercept / 2 = -.2",
        f"({NIGHT} = (rho:length + 0.05) * 2), (0.2 + 0.5*rho:Intercept)",
        [f"{NIGHT}-0.1=2*rho:length", "rho:Intercept/2+0.2"],
    ):
        ours, theirs = fit.t_test(given), glm.t_test(pair)
        assert ours.summary_frame().to_numpy() == pytest.approx(theirs.summary_frame().to_numpy(), rel=1e-3)
        for options in ({}, {"use_f": True}, {"df_constraints": 1}, {"scalar": False}):
            ours, theirs = (own.wald_test(c, **{"scalar": True} | options) for own, c in ((fit, given), (glm, pair)))
            assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-3)
            assert ours.df_denom == theirs.df_denom
            assert ours.pvalue == pytest.approx(theirs.pvalue, rel=1e-2)
    assert fit.t_test(f"{NIGHT} = rho:length = 0").effect.shape == (2,)
    for options in ({"r_matrix": pair[0], "other": [0, 0, 1]}, {"r_matrix": [0, 1, 1], "scale": 2}):
        assert fit.cov_params(**options) == pytest.approx(np.asarray(glm.cov_params(**options)), rel=1e-3)
    assert fit.cov_params(column=NIGHT) == fit.cov_params(column=1) == pytest.approx(glm.bse[1] ** 2, rel=1e-3)
    assert fit.conf_int(cols=NIGHT).equals(fit.conf_int(cols=[False, True, False]))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: f.t_test("dn[night]"), "did you mean 'rho:dn\\[night\\]'"),
        (lambda f: f.wald_test("rho:length = 2 * rho:sd(1|pairs)"), "did you mean 'rho:sd\\(1\\|pair\\)'"),
        (lambda f: f.t_test("rho:lengths"), "did you mean 'rho:length'"),
        (lambda f: f.t_test({"length": 1}), "did you mean"),
        (lambda f: f.t_test("print('run')"), "no parameter"),
        (lambda f: f.t_test("rho:length * rho:length"), "not linear"),
        (lambda f: f.t_test("rho:length / 0"), "zero"),
        (lambda f: f.t_test("rho:length ="), "is expected"),
        (lambda f: f.t_test("(rho:length = 1) + 1"), "equation"),
        (lambda f: f.t_test("(" * 5000), "too deeply"),
        (lambda f: f.t_test("1 = 2"), "holds no parameter"),
        (lambda f: f.t_test([]), "rows of 6"),
        (lambda f: f.t_test(None), "rows of 6"),
        (lambda f: f.t_test([[1, 0], [1]]), "must be numbers"),
        (lambda f: f.t_test((np.eye(6), [1, 2])), "one finite value"),
        (lambda f: f.t_test(NIGHT, np.eye(2)), "cov_p needs"),
        (lambda f: f.t_test(NIGHT, f.cov_params().iloc[::-1]), "symmetric"),
        (lambda f: f.t_test(NIGHT, use_t="yes"), "True or False"),
        (lambda f: f.t_test(NIGHT).conf_int(95), "alpha"),
        (lambda f: f.wald_test("rho:length = 1, rho:length = 2"), "contradict"),
        (lambda f: f.wald_test(NIGHT, invcov=np.eye(2)), "invcov"),
        (lambda f: f.wald_test(NIGHT, df_constraints=0), "df_constraints"),
        (lambda f: f.conf_int(cols=9), "has 6"),
        (lambda f: f.cov_params(column=["night"]), "no parameter"),
        (lambda f: f.cov_params(other=np.eye(6)), "r_matrix"),
        (lambda f: f.cov_params(scale=0), "positive"),
        (lambda f: f.model.loglike(f.params.rename({NIGHT: "rho:night"})), "did you mean"),
        (lambda f: f.model.loglike(f.params.iloc[1:]), "no value for"),
        (lambda f: f.model.score(f.params * np.nan), "finite"),
        (lambda f: f.model.hessian("x"), "must be numbers"),
    ],
)
def test_bad_arguments_fail_in_our_words(fit, call, words):
    with pytest.raises(sf.FormulaError, match=words):
        call(fit)


def test_more_constraints_than_the_jackknife_has_units(rows):
    fit = sf.fit("rho ~ C(length)", catch_of(rows[rows["pair"] < 4]), cov_type="jackknife")
    with pytest.warns(sf.EstimateWarning, match="rank 3"):
        assert fit.wald_test(np.eye(6)).df_num == 3


def test_the_likelihood_matches_parameters_by_label(fit):
    assert fit.model.loglike(fit.params[::-1].to_dict()) == pytest.approx(fit.llf)
    assert np.linalg.inv(-fit.hessv) == pytest.approx(fit.cov_params().to_numpy(), rel=1e-2, abs=1e-6)


def test_hasattr_and_getmembers(fit, separated, gang_fit, self_fit):
    for own in (fit, separated, gang_fit, self_fit):
        assert "params" in dict(inspect.getmembers(own)) and "formula" in dict(inspect.getmembers(own.model))
        assert not hasattr(own, "bsejac")
    with pytest.raises(NotImplementedError, match="bootstrap") as caught:
        _ = fit.covjhj
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), AttributeError)


@pytest.mark.parametrize("kind", [sf.FormulaError, sf.DataError])
def test_a_property_that_refuses_keeps_its_kind_of_error(kind):
    class Held:
        @property
        @may_refuse
        def value(self):
            raise kind("why")

    assert not hasattr(Held(), "value")
    with pytest.raises(kind, match="why"):
        _ = Held().value


def test_getmembers_of_averages_bootstraps_and_comparisons(rows, monkeypatch):
    ranked = sf.compare(["rho ~ 1", "rho ~ length"], catch_of(rows))
    boot, averaged = ranked.best.bootstrap(3, seed=1), ranked.average.bootstrap(3, seed=1)
    monkeypatch.setattr(search, "descend", lambda *args, **options: descent.descend(*args, **options, max_steps=1))
    failed = sf.compare(["rho ~ length + (length|pair)"], catch_of(rows), search=False)
    both = sf.compare({"cod": ranked, "hake": failed})
    for own in (ranked, ranked.average, boot, averaged, failed, both):
        assert "save" in dict(inspect.getmembers(own))
    assert not (hasattr(boot, "statistic") or hasattr(averaged, "bse") or hasattr(failed, "best"))
    with pytest.raises(sf.FormulaError, match="statistic="):
        _ = boot.statistic
