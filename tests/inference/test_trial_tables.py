"""The deviance test and the retention lengths of a gear trial's paper."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

import selformula as sf
from tests import simulated
from tests.shared import DATA, needs_shared, reference

STOW_NET = {"length": "lgth", "haul": "Haul", "fractions": ["qcodend", "qcover"], "cover": "cover"}


def codend(fish, seed=1, n=20):
    lengths, rng = np.linspace(22, 34, n), np.random.default_rng(seed)
    kept = rng.binomial(fish, simulated.logistic(lengths, 28, 7))
    return {"length": lengths, "codend": kept, "cover": fish - kept}


@pytest.mark.filterwarnings("error::selformula.SelformulaWarning")
def test_the_deviance_is_the_glms_and_is_in_the_summary():
    table = codend(200)
    glm = sm.GLM(
        np.column_stack([table["codend"], table["cover"]]), sm.add_constant(table["length"]), sm.families.Binomial()
    ).fit()
    fit = sf.fit("r ~ logistic(length)", sf.Catch.from_wide(table, ["codend", "cover"], cover="cover"))
    test = fit.deviance_test()
    assert (test.statistic, test.df, test.pvalue) == pytest.approx(
        (glm.deviance, 18, stats.chi2.sf(glm.deviance, 18)), 1e-5
    )
    assert f"{glm.deviance:.3f} on 18 df" in str(fit.summary())


def test_sparse_classes_and_haul_effects_are_warned_of(codend_fit, gang_fit):
    fit = sf.fit("r ~ logistic(length)", sf.Catch.from_wide(codend(2, n=200), ["codend", "cover"], cover="cover"))
    with pytest.warns(sf.EstimateWarning, match="too sparse.*too small"):
        fit.deviance_test()
    assert "too sparse" in str(fit.summary())
    with pytest.warns(sf.EstimateWarning, match="Haul effects"):
        codend_fit.deviance_test()
    assert "Deviance" not in str(codend_fit.summary())
    with pytest.warns(sf.EstimateWarning, match="too large"):
        assert gang_fit.deviance_test().df == gang_fit.df_resid


def test_other_percentages_are_the_logistics_own(smelt_fit):
    L50, SR = smelt_fit.curve_parameters()["estimate"]
    reach = special.logit([0.3, 0.5, 0.725]) * SR / np.log(9)
    for curve in (smelt_fit, smelt_fit.bootstrap(20, seed=1), sf.compare([smelt_fit]).average):
        table = curve.retention_lengths(percent=[30, 50.0, 72.5])
        assert list(table.index) == ["L30", "L50", "L72.5"]
        assert table["estimate"].to_numpy() == pytest.approx(L50 + reach)
    slopes = np.column_stack([np.ones(3), reach])
    errors = np.sqrt(np.diag(slopes @ smelt_fit.cov_params().to_numpy() @ slopes.T))
    assert smelt_fit.retention_lengths(percent=[30, 50, 72.5])["se"].to_numpy() == pytest.approx(errors, rel=1e-4)


@pytest.mark.parametrize("percent", [[], [0], [50, 100], "half", [np.nan]])
def test_a_percentage_lies_between_0_and_100(smelt_fit, percent):
    with pytest.raises(sf.FormulaError, match="between 0 and 100"):
        smelt_fit.retention_lengths(percent=percent)


def test_each_haul_has_its_own_lengths(codend_fit):
    table, params = codend_fit.retention_lengths(conditional=True), codend_fit.params
    mesh = sf.datasets.load_covered_codend(as_frame=True).groupby("haul")["mesh"].first()
    own = params["L50:Intercept"] + params["L50:mesh"] * mesh + codend_fit.random_effects["haul"]["L50:Intercept"]
    L50 = table.xs("L50", level=-1)
    assert L50["estimate"].to_dict() == pytest.approx(own.to_dict())
    at_L50 = codend_fit.get_prediction({"haul": mesh.index, "mesh": mesh, "length": own}, "link", conditional=True)
    SR = codend_fit.curve_parameters().loc["SR"]
    assert L50["se"].to_numpy() == pytest.approx(at_L50.se * SR["estimate"] / np.log(9), rel=1e-4)
    assert table.xs("SR", level=-1)["se"].to_numpy() == pytest.approx(SR["se"], rel=1e-3)
    assert codend_fit.retention_lengths(at={"haul": 3}, conditional=True).equals(table.loc[[3]])
    with pytest.raises(sf.FormulaError, match="no such haul as haul.*99"):
        codend_fit.retention_lengths(at={"haul": [3, 99]}, conditional=True)


def test_a_nets_own_mode_and_a_fit_without_haul_effects(codend_fit, smelt_fit):
    catch = simulated.controlled(1, hauls=6)
    fit = sf.fit("r ~ normal(length); mode ~ 1 + (1|haul)", catch)
    modes = fit.retention_lengths(conditional=True).xs("mode", level=-1)
    effects = fit.random_effects["haul"]["mode:Intercept"]
    assert modes["estimate"].to_numpy() == pytest.approx(fit.params["mode:Intercept"] + effects.to_numpy(), rel=1e-4)
    assert modes["se"].between(0.2 * fit.bse["mode:Intercept"], 4 * fit.bse["mode:Intercept"]).all()
    with pytest.raises(sf.FormulaError, match="haul effects"):
        smelt_fit.retention_lengths(conditional=True)
    with pytest.raises(sf.FormulaError, match="the fit itself"):
        codend_fit.bootstrap(3, seed=1).retention_lengths(conditional=True)


@needs_shared
@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
def test_the_published_fits():
    catch = sf.Catch.from_wide(DATA / "as_saved" / "LgSq.csv", ["codend", "cover"], **STOW_NET)
    for case in reference("gear_trials")["pooled"]:
        fit = sf.fit(case["formula"], catch.pooled(scale=case["scale"]))
        test, lengths = fit.deviance_test(), fit.retention_lengths(percent=[5, 50, 95])["estimate"]
        found = {"deviance": test.statistic, "df": test.df, "p_value": test.pvalue, **lengths}
        assert found == pytest.approx({name: case[name] for name in found}, rel=0.002)


@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
def test_a_haul_has_no_lengths_where_a_column_or_an_effect_follows_the_length():
    frame = sf.datasets.load_covered_codend(as_frame=True).query("haul <= 6")
    frame = frame.assign(square=frame["length"] ** 2 / 100, size=np.where(frame["length"] < 30, "small", "large"))
    catch = sf.Catch.from_wide(frame, ["codend", "cover"], cover="cover", haul="haul")
    for term, message in (("square", "'square' changes"), ("size", "'size' changes"), ("(1|haul:length)", "one curve")):
        with pytest.raises(sf.FormulaError, match=message):
            sf.fit(f"r ~ length + {term} + (1|haul)", catch).retention_lengths(conditional=True)
    fit = sf.fit("r ~ length + I(length^2) + (1|haul)", catch)
    L50 = fit.retention_lengths(percent=50, conditional=True)["estimate"]
    at = {"haul": L50.index.get_level_values(0), "length": L50.to_numpy()}
    assert fit.get_prediction(at, conditional=True).predicted == pytest.approx(0.5, abs=1e-6)
