"""Restricted maximum likelihood, against glmmTMB and exact results. The catches are simulated unless they are named."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import selformula as sf
from selformula.cli import main
from selformula.errors import DataError, FormulaError
from tests import simulated
from tests.shared import needs_shared, real_catch, reference

MIXED = "rho ~ length + dn + (1|haul)"


@pytest.fixture(scope="module")
def catch():
    frame = simulated.paired_frame(3, hauls=8, slope_sd=0.3, phi=10).query("a + b > 0")
    return sf.Catch.from_wide(frame, ["a", "b"], haul="haul")


@pytest.fixture(scope="module")
def fit(catch):
    return sf.fit(MIXED, catch, reml=True)


# glmmTMB(cbind(a, b) ~ ..., family=binomial or betabinomial, REML=TRUE): logLik, the parameters, and vcov's errors.
GLMMTMB = [
    (MIXED, -358.348585, [0.119455, -0.011941, 0.594482, 0.270546], [0.273190, 0.007543, 0.234155]),
    ("rho ~ length + (length|haul)", -358.133993, [0.584708, -0.017486, 1.001707, 0.035295], [0.442801, 0.015511]),
    (f"{MIXED}; phi ~ 1", -351.662491, [0.211169, -0.015204, 0.577933, 2.828065, 0.255246], [0.299753, 0.008705]),
    ("rho ~ length; phi ~ 1", -359.583873, [0.612358, -0.017953, 2.368350], [0.247966, 0.008715]),
]


@pytest.mark.parametrize(("formula", "llf", "params", "errors"), GLMMTMB, ids=[case[0] for case in GLMMTMB])
def test_it_agrees_with_glmmtmb(catch, formula, llf, params, errors):
    fit = sf.fit(formula, catch, reml=True)
    assert fit.converged and fit.llf == pytest.approx(llf, abs=1e-4)
    assert fit.params.to_numpy()[: len(params)] == pytest.approx(params, rel=1e-3)
    assert fit.bse.to_numpy()[: len(errors)] == pytest.approx(errors, rel=1e-3)
    assert fit.model.loglike(fit.params) == pytest.approx(fit.llf)


@needs_shared
def test_the_reference_fits():
    for case in reference("formulas")["reml"]:
        fit = sf.fit(case["formula"], real_catch(case["data"]), **case["options"])
        assert fit.converged and fit.params[list(case["params"])].to_dict() == pytest.approx(case["params"], rel=0.01)


@pytest.mark.parametrize(
    ("formula", "make"),
    [
        ("rho ~ length; phi ~ length", lambda: simulated.paired(2, hauls=6, phi=8)),
        ("rho ~ s(length, k=5) + (length|haul); phi ~ 1", lambda: simulated.paired(2, hauls=8, slope_sd=0.3, phi=8)),
        ("r ~ logistic(length); L50 ~ mesh + (1|haul); SR ~ 1 + (1|haul)", lambda: simulated.covered(1, SR_sd=0.2)),
        ("r ~ logistic(length); p ~ 1 + (1|haul)", lambda: simulated.controlled(1, hauls=5)),
        ("r ~ logistic(length); psi ~ gamma(length); mu ~ 1 + (1|date)", lambda: simulated.frequencies(1, fish=300)),
    ],
)
def test_the_gradient_is_exact(formula, make):
    fit = sf.fit(formula, make(), reml=True)
    estimator = fit.model._estimator
    x = estimator.coordinates.from_user(fit.params.to_numpy())
    x += 0.02 * np.random.default_rng(0).standard_normal(len(x))
    numerical = approx_fprime(x, lambda at: estimator.objective.at(at).value, 1e-4, centered=True)
    assert fit.converged
    assert estimator.objective.at(x).gradient == pytest.approx(numerical.ravel(), rel=2e-4, abs=5e-4)


def test_large_balanced_hauls_get_the_sample_sd_and_students_interval():
    caught = np.round(1e6 / (1 + np.exp(-np.array([0.1, 0.9, -0.3, 0.5, 0.6]))))
    frame = pd.DataFrame({"haul": range(5), "length": 30, "a": caught, "b": 1e6 - caught})
    fit = sf.fit("rho ~ 1 + (1|haul)", sf.Catch.from_wide(frame, ["a", "b"], haul="haul"), reml=True)
    logits = np.log(frame["a"] / frame["b"])
    assert fit.params.to_numpy() == pytest.approx([logits.mean(), logits.std()], rel=1e-3)
    exact = stats.ttest_1samp(logits, 0).confidence_interval()
    assert fit.conf_int().iloc[0].to_numpy() == pytest.approx(np.array(exact), rel=2e-3)


def test_the_summary_says_so_and_a_saved_fit_remembers(fit, catch, tmp_path):
    for own in (fit, sf.load(fit.save(tmp_path / "fit.json"))):
        assert "REML" in str(own.summary()) and "bias of ML" not in str(own.summary())
        assert own.model.loglike(own.params) == pytest.approx(fit.llf)
    assert "REML" not in str(sf.fit(MIXED, catch).summary())


def test_a_held_coefficient_is_an_offset(catch):
    held = sf.fit(MIXED, catch, reml=True, bounds={"rho:length": -0.02})
    offset = sf.fit("rho ~ offset(-0.02 * length) + dn + (1|haul)", catch, reml=True)
    assert sf.compare([held, offset]).table["delta"].max() < 1e-4


def test_the_fixed_effects_have_no_range_and_no_profile(fit, catch):
    with pytest.raises(FormulaError, match="cannot be kept in a range"):
        sf.fit(MIXED, catch, reml=True, bounds={"rho:length": (-1, 0)})
    with pytest.raises(FormulaError, match="no profile"):
        fit.profile_intervals("rho:length")
    with pytest.raises(FormulaError, match="True or False"):
        sf.fit(MIXED, catch, reml="yes")
    sd, low, high = fit.profile_intervals("rho:sd(1|haul)").iloc[0]
    assert low < sd < high < 2


def test_a_fixed_effect_that_runs_off_is_refused():
    frame = simulated.paired_frame(3, hauls=8)
    frame.loc[frame["dn"] == "night", "a"] = 0
    with pytest.raises(DataError, match=r"does not determine 'rho:dn\[night\]'"):
        sf.fit(MIXED, sf.Catch.from_wide(frame, ["a", "b"], haul="haul"), reml=True)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("rho ~ length + (1|haul)", {"reml": True}),
        ("rho ~ I(length / 10) + dn", {"reml": True}),
        ("rho ~ length + dn + offset(log(length))", {"reml": True}),
        ("rho ~ length + dn", {"reml": True, "bounds": {"rho:length": 0}}),
        ("rho ~ length + dn", {}),
    ],
)
def test_other_fixed_effects_and_ml_fits_cannot_be_compared(fit, catch, formula, options):
    other = sf.fit(formula, catch, **options)
    for attempt in (lambda: sf.compare([fit, other]), lambda: sf.likelihood_ratio_test(fit, other)):
        with pytest.raises(FormulaError, match="REML"):
            attempt()


def test_other_curves_and_the_standard_ladder_are_refused(catch):
    with pytest.raises(FormulaError, match="REML"):
        sf.compare(["r ~ logistic(length)", "r ~ probit(length)"], simulated.covered(1), reml=True)
    with pytest.raises(FormulaError, match="REML"):
        sf.compare_efficiency(catch, reml=True)


def test_variances_can_be_compared(fit, catch):
    models = sf.compare(["rho ~ dn + length", MIXED, f"{MIXED}; phi ~ 1"], catch, reml=True)
    assert np.isfinite(models.average.predict({"length": [20, 30], "dn": "day"})).all()
    smaller = sf.fit("rho ~ dn + length", catch, reml=True)
    assert sf.likelihood_ratio_test(smaller, fit).statistic == pytest.approx(2 * (fit.llf - smaller.llf))


def test_a_smooths_likelihood_does_not_go_by_the_units_of_its_basis():
    straight = simulated.paired(1, hauls=8, log_rho=lambda length: length / 50)
    fits = [sf.fit(f"rho ~ s(length, k={k}) + (1|haul)", straight, reml=True) for k in (5, 10)]
    assert sf.compare(fits).table["delta"].max() < 0.2
    assert abs(fits[0].check_k()["llf_gain"].iloc[0]) < 0.1


def test_resamples_are_fitted_by_reml():
    catch, formula = simulated.paired(5, hauls=6, sd=0.7), "rho ~ 1 + (1|haul)"
    fits = [sf.fit(formula, catch, reml=reml) for reml in (False, True)]
    plain, restricted = (own.bootstrap(20, seed=1, levels="haul").params.iloc[:, 1].to_numpy() for own in fits)
    assert np.median(restricted / plain) == pytest.approx(np.sqrt(6 / 5), rel=0.03)
    jackknifed = sf.fit(formula, catch, reml=True, cov_type="jackknife")
    assert jackknifed.bse.iloc[0] == pytest.approx(fits[1].bse.iloc[0], rel=0.1)


def test_a_smooth_calibrates_a_survey_and_has_its_diagnostics():
    fit = sf.fit("rho ~ s(length, k=5) + (1|haul)", simulated.paired(1, hauls=8), reml=True)
    plain = sf.fit("rho ~ s(length, k=5) + (1|haul)", simulated.paired(1, hauls=8))
    survey = simulated.survey_of(*simulated.survey_tables(1)[:2])
    ours, theirs = (survey.abundance(efficiency=own, gear="a").iloc[0] for own in (fit, plain))
    assert ours["estimate"] == pytest.approx(theirs["estimate"], rel=0.02) and ours["se"] > 0
    assert np.isfinite(fit.influence().select_dtypes(float)).all(axis=None)
    assert fit.bootstrap(10, seed=1, levels="parametric").params.notna().all(axis=None)


def test_the_command_line(tmp_path, capsys):
    simulated.paired_frame(1, hauls=6).to_csv(tmp_path / "pairs.csv", index=False)
    assert (
        main(["fit", str(tmp_path / "pairs.csv"), "cbind(a, b) ~ length + (1|haul)", "--haul", "haul", "--reml"]) == 0
    )
    assert "REML" in capsys.readouterr().out
