"""The methods paragraph, checked against the tables that the fits were made from."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import selformula as sf
from selformula.holders import record_of
from selformula.report.methods import methods_of
from tests import simulated

pytestmark = pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
SAVED = Path(__file__).parents[1] / "saved"


def says(item, *phrases, never=()):
    text = item.methods()
    assert "\n" not in text
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert [phrase for phrase in never if phrase in text] == []
    return text


def test_a_mixed_model_of_pairs(pairs_fit, pairs_frame):
    caught = pairs_frame[pairs_frame.a + pairs_frame.b > 0]
    says(
        pairs_fit,
        "the gear a was compared with b",
        f"{caught.a.sum() + caught.b.sum():,} measured fish",
        f"lengths of {caught.length.min():g} to {caught.length.max():g}, from 16 hauls",
        "fractions of 0.5 to 1",
        "modelled as binomial",
        "“rho ~ dn + s(length) + 1|haul”",
        "cubic regression spline with 10 knots",
        "16 levels of haul had normal random effects in log ρ (an intercept)",
        "maximum likelihood, with the random effects integrated out by the Laplace",
        "Satterthwaite",
        f"version {sf.__version__}.",
        never=("effort", "chosen", "REML", "jackknife", "left out"),
    )


@pytest.mark.parametrize(
    "options",
    [{"cov_type": "model"}, {"cov_type": "jackknife"}, {"cluster": "dn"}],
    ids=["normal", "hauls", "clusters"],
)
def test_the_distribution_named_is_that_of_the_intervals(pairs, options):
    fit = sf.fit("rho ~ 1", pairs, **options)
    found = re.search(r"Student's t on (\d+) degree", fit.methods())
    assert ("the normal distribution" in fit.methods()) == (found is None) == (options.get("cov_type") == "model")
    critical = stats.t.ppf(0.975, int(found[1])) if found else stats.norm.ppf(0.975)
    assert np.ptp(fit.conf_int().to_numpy()) / 2 == pytest.approx(critical * fit.bse.iloc[0])
    assert ("each of 2 clusters (dn)" in fit.methods()) == ("cluster" in options)


def test_each_design_describes_itself(codend_fit, gang_fit, self_fit):
    says(codend_fit, "covered-codend", "49 cm", "logistic curve of length", "in L50 (an intercept)")
    says(gang_fit, "SELECT", "5 gears", "60 to 110", "multinomial", "length/mesh", "relative", never=["Laplace"])
    says(self_fit, "SELF", "lognormal population", "of log length", "treated as exact", never=["binomial"])
    grid = sf.fit("r ~ logistic(length)", sf.datasets.load_grid_codend(), bounds={"SR[grid]": 9, "L50": (5, None)})
    says(grid, "2 devices in sequence", "For each of grid and cover", "SR[grid] was fixed at 9", "bounded below by 5")
    gears = sf.datasets.load_smelt_gears()
    says(sf.fit("rho ~ ns(length, 2)", gears), "4 gears", "relative to SKT", "natural cubic spline with 2 df")
    frame = sf.datasets.load_smelt_gears(as_frame=True)
    unmatched = frame.n[~frame.date.isin(frame.date[frame.gear == "SKT"])].sum()
    says(sf.fit("rho[SKT] ~ 1", gears), "taken together", f"A further {unmatched:,} fish had to be left out")


def test_unpaired_pooled_and_binned_catches(pairs):
    says(sf.fit("rho ~ 1", simulated.unpaired(1, tows=4)), "from 8 tows", "each of 8 tows", "t on 6 degrees")
    pooled = sf.fit("rho ~ length", pairs.binned(5, plus=40).pooled(scale=False), cov_type="model")
    says(
        pooled,
        "classes were 5 wide, but for a plus group of 40 and over",
        "raised sums were used as counts",
        "do not allow for the variation between the hauls",
        never=["weighted by the subsampling"],
    )


def test_totals_and_weights(pairs_frame):
    totals = pairs_frame.groupby("haul", as_index=False)[["a", "b"]].sum()
    counted = sf.fit("rho ~ 1; phi ~ 1", sf.Catch.from_totals(totals, ["a", "b"], haul="haul"))
    says(counted, "without lengths", "beta-binomial", never=["each length"])
    weighed = sf.fit("rho ~ 1", sf.Catch.from_totals(totals * [1, 0.37, 0.41], ["a", "b"], haul="haul"))
    says(weighed, "quasi-likelihood", "jackknife", never=["fish", "maximum likelihood", "raised"])


@pytest.mark.parametrize(
    ("unmeasured", "phrase"),
    [("drop", "Fish with no length (7) were left out"), ("raise", "counted but not measured (7) raised")],
)
def test_fish_without_a_length(unmeasured, phrase):
    frame = pd.DataFrame({"gear": list("aaabb"), "length": [20, 30, None, 20, 30], "n": [9, 5, 7, 4, 8], "haul": 1})
    catch = sf.Catch.from_long(frame, gear="gear", gears=["a", "b"], count="n", haul="haul", unmeasured=unmeasured)
    says(sf.fit("rho ~ 1", catch), "26 measured fish", phrase)


def test_a_curve_of_ones_own_and_a_formula_on_several_lines():
    class Weibull(sf.Curve):
        parameters = (sf.Location("L50"), sf.Scale("shape"))

        def log_retention(self, length, L50, shape):
            return np.log(-np.expm1(-np.log(2) * (length / L50) ** shape))

    fit = sf.fit("r ~\n weibull(length);\n\nL50 ~ 1", sf.datasets.load_smelt_codend(), curves=[Weibull])
    says(fit, "user-defined curve (weibull)", "L50 and log(shape)", "“r ~ weibull(length); L50 ~ 1”")
    assert "r ~ weibull(length); L50 ~ 1\n" in str(fit.summary())


def test_selection_averages_and_bootstraps(pairs):
    ranked = sf.compare(["rho ~ 1", "rho ~ length"], pairs, "qaic", c_hat=2)
    says(ranked.best, "chosen by QAIC among 2", "ĉ = 2")
    says(ranked.fits["rho ~ 1"], never=["chosen", "ĉ"])
    says(ranked.average, "averaged over 2 models", "QAIC (ĉ = 2)", f"({ranked.average.weights.iloc[0]:.2f})", "widest")
    boot = ranked.best.bootstrap(5, seed=3, levels=("haul", "fish"), strata="dn")
    drawn = "resampled hauls with replacement within strata of dn, then fish within those"
    says(boot, "5 replicates (seed 3)", drawn, "t on 14 degrees", never=["Wald", "observed information"])
    says(ranked.average.bootstrap(3, seed=1, levels="parametric"), "simulated new counts from the best model")


def test_a_failed_fit_says_so(pairs_fit):
    failed = methods_of(record_of(pairs_fit).with_estimate(converged=False))
    assert "did not converge" in failed
    assert "Confidence intervals" not in failed
    says(sf.load(SAVED / "format_1" / "not_identified.json"), "was not identified")


def test_a_loaded_fit_names_the_version_that_fitted_it(tmp_path, smelt_fit):
    old = sf.load(SAVED / "format_1" / "paired.json")
    says(sf.load(old.save(tmp_path / "old.json")), "version 0.1.0.", "t on 4 degrees of freedom, widened")
    says(old.bootstrap(2, seed=1), f"versions 0.1.0 and {sf.__version__}.")
    assert sf.load(smelt_fit.save(tmp_path / "new.json")).methods() == smelt_fit.methods()
    assert "not recorded" in methods_of(record_of(smelt_fit).with_estimate(version=None))
