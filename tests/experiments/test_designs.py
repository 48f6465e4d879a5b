"""SELECT and SELF, and what users read off a selection curve."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import selformula as sf
from tests import simulated

GEARS = "r[SLS, 20mm, STN] ~ explogistic(length); r[SKT] ~ logistic(length); "


@pytest.fixture(scope="module")
def four_gears():
    with pytest.warns(sf.ConvergenceWarning, match="SR.SKT"):
        return sf.fit(GEARS + "p ~ date", sf.datasets.load_smelt_gears())


def test_a_test_gear_beside_a_control_gives_back_its_truth():
    fit = sf.fit("r ~ logistic(length); L50 ~ 1 + (1|haul); p ~ 1 + (1|haul)", simulated.controlled(1, hauls=150))
    assert fit.curve_parameters()["estimate"].tolist() == pytest.approx([26, 6, 1.2, 1.2 / 2.2], rel=0.04)
    assert fit.params[-2:].tolist() == pytest.approx([1.5, 0.2], rel=0.2)


def test_a_gang_gives_back_its_truth(gang_fit):
    table = gang_fit.curve_parameters()
    assert (abs(table["estimate"] - [0.42, 0.16]) < 3 * table["se"]).all()
    assert (table["se"] < 0.005).all()
    modes = gang_fit.retention_lengths()["estimate"].xs("mode", level=1)
    assert modes.to_numpy() == pytest.approx(gang_fit.params["mode:Intercept"] * np.array(simulated.MESHES))
    assert gang_fit.predict({"length": [42.0], "mesh": [100]}) == pytest.approx(1, abs=0.01)


def test_two_modes_are_found_from_default_starts():
    def curve(x):
        return np.exp(-0.5 * ((x - 0.36) / 0.03) ** 2) + 0.4 * np.exp(-0.5 * ((x - 0.5) / 0.06) ** 2)

    fit = sf.fit("r ~ binormal(length/mesh)", simulated.gillnets(1, fish=8000, curve=curve))
    x = np.linspace(0.3, 0.6, 7)
    assert fit.predict(x * 80, gear="M80") == pytest.approx(
        curve(x) / curve(np.linspace(0.3, 0.5, 999)).max(), abs=0.05
    )


def test_self_gives_back_its_truth(self_fit):
    assert self_fit.curve_parameters()["estimate"].tolist() == pytest.approx([30, 8, 0.25], rel=0.06)
    population = self_fit.population()
    assert population["mean"].to_numpy() == pytest.approx(np.exp(3.2 + 0.1 * np.arange(4) + 0.25**2 / 2), rel=0.02)
    assert population["cv"].to_numpy() == pytest.approx(0.254, rel=0.04)
    at = {"length": [25.0], "date": "2020-04-01"}
    assert self_fit.predict(at, which="population") == pytest.approx(
        stats.lognorm.pdf(25, 0.25, scale=np.exp(3.2)), rel=0.05
    )
    assert self_fit.length_distribution(by_haul=True)["share"].groupby("date").sum().to_numpy() == pytest.approx(1)


def test_binned_self_agrees_with_the_density_form(self_fit):
    binned = sf.fit(self_fit.model.formula, self_fit.model.catch, bin_width=1)
    assert binned.params.to_numpy() == pytest.approx(self_fit.params.to_numpy(), rel=0.01, abs=0.002)
    with pytest.raises(sf.FormulaError, match="different bins"):
        sf.compare([binned, self_fit])


def test_an_age_key_leaves_out_older_fish(self_fit):
    key = {"month": [4, 5, 6, 7], "length": [36, 40, 44, 48]}
    fit = sf.fit(self_fit.model.formula, self_fit.model.catch, age_key=key)
    assert f"{self_fit.nobs - fit.nobs:,} older fish" in " ".join(fit.notes)
    assert fit.population()["mean"].to_numpy() == pytest.approx(self_fit.population()["mean"].to_numpy(), rel=0.02)


def test_select_and_self_cannot_be_ranked(self_fit):
    with pytest.raises(sf.FormulaError, match="SELF.*SELECT"):
        sf.compare([self_fit, sf.fit("r ~ logistic(length); p ~ 1", self_fit.model.catch)])


def test_the_four_gear_study(four_gears):
    assert (four_gears.k_params, round(four_gears.llf, 1)) == (26, -329.4)
    shares = four_gears.intensities()
    assert shares.shape == (10, 4)
    assert shares.sum(axis=1).to_numpy() == pytest.approx(1)
    assert shares.loc["2012-09-27", "SLS"] == 0
    ratio = four_gears.selectivity_ratio("20mm", "STN", [20.0, 30.0]).predicted
    assert ratio == pytest.approx(four_gears.predict([20, 30], gear="20mm") / four_gears.predict([20, 30], gear="STN"))
    with pytest.raises(sf.FormulaError, match="gear="):
        four_gears.predict([20])


def test_an_undetermined_parameter_has_no_standard_error_even_by_bootstrap(four_gears):
    boot = four_gears.bootstrap(4, seed=1, levels=("tow", "fish"), positive_tows=True)
    assert np.isnan([four_gears.bse["log(SR[SKT]):Intercept"], boot.bse["log(SR[SKT]):Intercept"]]).all()
    assert "does not determine" in " ".join(boot.notes)
    assert list(boot.params) == list(four_gears.params.index)


def test_one_gear_against_the_rest():
    frame = simulated.gillnet_frame(1)
    fit = sf.fit("rho[M80] ~ poly(length, 2)", simulated.gillnets(1))
    pooled = frame.assign(rest=frame.iloc[:, 1:].sum(axis=1) - frame["M80"])
    expected = sf.fit("rho ~ poly(length, 2)", sf.Catch.from_wide(pooled, ["M80", "rest"], effort=[1, 4]))
    assert fit.params.to_numpy() == pytest.approx(expected.params.to_numpy())


def test_intensities_include_effort_but_not_fractions():
    frame = simulated.gillnet_frame(1)[["length", "M70", "M80"]]
    catch = sf.Catch.from_wide(frame, ["M70", "M80"], mesh=[70, 80], effort=[1, 3], fractions=[0.5, 1])
    shares = sf.fit("r ~ lognormal(length/mesh); p ~ 0 + offset(log(mesh))", catch).intensities()
    assert shares.iloc[0].tolist() == pytest.approx([70 / 310, 240 / 310])


def test_the_implied_population_is_the_simulated_one(gang_fit):
    table = gang_fit.length_distribution()
    density = stats.norm.pdf(table.index, 34, 11)
    assert table["share"].to_numpy() == pytest.approx(density / density.sum(), abs=0.022)


def test_adjusted_catches_are_raised_and_divided(smelt_fit):
    table = smelt_fit.adjusted_catch()
    assert table["adjusted"].to_numpy() == pytest.approx(table["catch"] / smelt_fit.predict(table["length"]))
    assert table["catch"].sum() == 243


def test_impossible_designs_are_explained(self_fit):
    apart = pd.DataFrame({"length": [10, 12, 14, 16], "codend": [0, 0, 7, 9], "cover": [5, 8, 0, 0]})
    with pytest.raises(sf.DataError, match="perfect separation"):
        sf.fit("r ~ logistic(length)", sf.Catch.from_wide(apart, ["codend", "cover"], cover="cover"))
    with pytest.raises(sf.DataError, match="one mesh"):
        sf.fit("r ~ normal(length/mesh)", simulated.gillnets(1).select(["M70"]))
    with pytest.raises(sf.FormulaError, match="no gear 'SKY'; did you mean 'SKT'"):
        sf.fit(GEARS.replace("SKT", "SKY"), sf.datasets.load_smelt_gears())
    with pytest.raises(sf.DataError, match="outside the support, 20 to 40"):
        sf.fit(self_fit.model.formula, self_fit.model.catch, support=(20, 40))
