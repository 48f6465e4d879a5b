"""The reference values, on real data and from default starts. They come from TMB, selfisher and SciPy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import selformula as sf
from tests.shared import DATA, needs_shared, real_catch, reference

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")]
STUDIES, CURVES = reference("paired_tows"), reference("curves")
PAIRED = [(study, model) for study in STUDIES for model in study["models"]]


@pytest.mark.parametrize(("study", "model"), PAIRED, ids=[f"{s['data']}-{m['name']}" for s, m in PAIRED])
def test_paired_tows(study, model):
    fit = sf.fit(model["formula"], real_catch(study["data"], study.get("species")))
    assert fit.converged
    assert fit.k_params == model["k_params"]
    assert fit.llf == pytest.approx(model["llf"], abs=0.02)
    assert fit.model.loglike(fit.params) == pytest.approx(fit.llf, abs=1e-5)
    prediction = fit.get_prediction(study["at"], which="link")
    assert np.isfinite(prediction.se).all()
    if "log_rho" in model:
        assert prediction.predicted == pytest.approx(model["log_rho"], abs=0.02)
    if "se" in model:
        assert prediction.se == pytest.approx(model["se"], rel=0.05)


@pytest.mark.parametrize("study", STUDIES, ids=[study["data"] for study in STUDIES])
def test_the_table_of_13_has_the_reference_optima(study):
    table = sf.compare_efficiency(real_catch(study["data"], study.get("species"))).table
    assert table["converged"].all()
    for model in study["models"][:13]:
        assert table.loc[model["name"], "formula"] == model["formula"]
        assert table.loc[model["name"], "llf"] == pytest.approx(model["llf"], abs=0.02)


@pytest.mark.parametrize("case", CURVES, ids=[f"{case['data']}-{case['formula'][:60]}" for case in CURVES])
def test_curves(case):
    fit = sf.fit(case["formula"], real_catch(case["data"]), **case.get("options", {}))
    assert fit.converged
    assert fit.k_params == case["k_params"]
    assert -case.get("below", 0.02) <= fit.llf - case["llf"] <= case.get("above", 0.02)
    assert "Parameters" in str(fit.summary())
    for name in {"L50", "SR", "mode"} & case.keys():
        assert fit.retention_lengths(case.get("gear")).loc[name, "estimate"] == pytest.approx(case[name], rel=0.002)


def test_the_haul_bootstrap_is_far_wider_than_the_naive_interval():
    fit = sf.fit("r ~ logistic(length)", real_catch("haddock_covered_codend"))
    naive, boot = (own.retention_lengths().loc["L50"] for own in (fit, fit.bootstrap(300, seed=1)))
    assert boot["ci_upper"] - boot["ci_lower"] > 4 * (naive["ci_upper"] - naive["ci_lower"])
    assert "overdispersed" in str(fit.summary())


def test_the_stow_net_as_the_page_on_other_packages_gives_it():
    """Against statsmodels' GLM on the rows that each package fits."""
    path, fractions = DATA / "as_saved" / "LgSq.csv", ["qcodend", "qcover"]
    frame, gears = pd.read_csv(path).query("total > 0"), ["codend", "cover"]
    catch = sf.Catch.from_wide(path, gears, length="lgth", haul="Haul", fractions=fractions, cover="cover")
    raised = (frame[gears] / frame[fractions].to_numpy()).groupby(frame["lgth"]).sum()
    scaled = raised * frame[gears].sum().sum() / raised.sum().sum()
    for own, counts, offset in (
        (catch, frame.set_index("lgth")[gears], np.log(frame["qcodend"] / frame["qcover"]).to_numpy()),
        (catch.pooled(), scaled, None),
        (catch.pooled(scale=False), raised, None),
    ):
        lengths = sm.add_constant(counts.index.to_numpy(dtype=float))
        glm = sm.GLM(counts.to_numpy(), lengths, sm.families.Binomial(), offset=offset).fit()
        fit, (a, b) = sf.fit("r ~ logistic(length)", own, cov_type="model"), glm.params
        gradient = np.array([-1 / b, a / b**2])
        expected = [-a / b, np.sqrt(gradient @ glm.cov_params() @ gradient)]
        assert fit.retention_lengths().loc["L50", ["estimate", "se"]].tolist() == pytest.approx(expected, rel=1e-3)
        assert (fit.deviance_test().statistic, fit.aic) == pytest.approx((glm.deviance, glm.aic), abs=1e-3)
