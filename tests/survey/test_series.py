"""Stations, the covariance of estimates, the bootstrap at length, and each model's estimates."""

import pickle

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from tests import simulated
from tests.shared import DATA, needs_shared


def monthly(seed=1, kept=1.0):
    """Simulated tows at fixed stations, whose densities last from month to month."""
    rng = np.random.default_rng(seed)
    grid = pd.MultiIndex.from_product([[2020, 2021], [9, 10, 11], ["a", "b"], range(8)])
    tows = grid.to_frame(index=False, name=["year", "month", "stratum", "station"])
    density = rng.lognormal(2, 0.8, 16)[tows["station"] + 8 * (tows["stratum"] == "b")]
    tows = tows.assign(tow=range(len(tows)), effort=rng.uniform(0.8, 1.2, len(tows)), catch=rng.poisson(density))
    tows = tows[rng.random(len(tows)) < kept]
    fish = pd.DataFrame({"tow": tows["tow"].repeat(tows["catch"])})
    fish["length"] = rng.integers(20, 24, len(fish)) + fish["tow"] % 3
    return tows, fish, pd.DataFrame({"stratum": ["a", "b"], "size": [10, 30]})


def survey_of(tables, **options):
    return sf.Survey(*tables, effort="effort", catch="catch", by=["year", "month"], **options)


def correlation(covariance):
    return np.asarray(covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance))))


def test_a_station_is_the_unit_of_a_sum_over_months():
    tows, *_ = tables = monthly()
    # R: svytotal(~catch, svydesign(~station, strata = ~stratum, weights = ~size / 8, nest = TRUE)), for each year.
    sums = tows.groupby(["year", "stratum", "station"])["catch"].sum().groupby(["year", "stratum"])
    found = survey_of(tables, station="station").index("year")
    assert found["se"].tolist() == pytest.approx(np.hypot(*(sums.sem().unstack() * [10, 30]).T.to_numpy()))
    assert (found["se"] > survey_of(tables).index("year")["se"]).all()
    pd.testing.assert_frame_equal(survey_of(tables, station="station").abundance(), survey_of(tables).abundance())


@pytest.mark.parametrize("seed", range(3))
def test_a_sums_variance_is_the_sum_of_its_parts_covariance(seed, smelt_fit):
    survey = survey_of(monthly(seed, kept=0.8), station="station")
    options = {"selectivity": smelt_fit, "length_range": (22, None)}
    months, years = survey.index(**options).covariance, survey.index("year", **options)
    summed = months.groupby(level="year").sum().T.groupby(level="year").sum()
    assert summed.to_numpy() == pytest.approx(years.covariance.to_numpy())
    assert np.diag(summed) == pytest.approx(years["se_total"] ** 2)
    options["estimator"] = "ratio"
    lengths = survey.at_length(**options).covariance.groupby(level=[0, 1]).sum().T.groupby(level=[0, 1]).sum()
    assert lengths.to_numpy() == pytest.approx(survey.abundance(**options).covariance.to_numpy())


@pytest.mark.parametrize("kept", [1.0, 0.7])
def test_the_bootstrap_redraws_stations(kept):
    survey = survey_of(monthly(kept=kept), station="station")
    drawn, plain = survey.bootstrap(3000, seed=1), survey.abundance()
    assert drawn["se"].tolist() == pytest.approx(plain["se"].tolist(), rel=0.08)
    assert correlation(drawn.covariance) == pytest.approx(correlation(plain.covariance), abs=0.08)


def test_stations_that_cannot_do_their_job_warn():
    tows, *rest = monthly()
    with pytest.warns(sf.DataWarning, match="No 'tow' is towed in two periods"):
        survey_of([tows, *rest], station="tow")
    with pytest.warns(sf.EstimateWarning, match="at one station"):
        found = survey_of([tows.assign(station=1), *rest], station="station").abundance()
    assert found["se"].tolist() == pytest.approx(survey_of([tows, *rest]).abundance()["se"].tolist())


def test_the_bootstrap_at_length_is_that_of_each_length_alone(smelt_fit):
    survey = survey_of(monthly())
    options = {"selectivity": smelt_fit.bootstrap(30, seed=1), "extrapolate": "hold", "estimator": "mean"}
    with pytest.warns(sf.ExtrapolationWarning):
        lengths = survey.replicates(30, 1, at_length=True, **options)
        total = survey.replicates(30, 1, **options)
    alone = survey.replicates(30, 1, length_range=(23, 23), **options)
    assert lengths.xs(23, axis=1, level="length").to_numpy() == pytest.approx(alone.to_numpy())
    assert lengths.T.groupby(level=[0, 1]).sum().T.to_numpy() == pytest.approx(total.to_numpy())
    drawn, plain = survey.bootstrap(2000, seed=1, bin_width=2), survey.at_length(2)
    assert drawn["estimate"].tolist() == pytest.approx(plain["estimate"].tolist())
    assert drawn["se"].tolist() == pytest.approx(plain["se"].tolist(), rel=0.1)


def test_a_table_keeps_its_covariance_when_pickled_or_says_that_it_has_none():
    survey = survey_of(monthly())
    found = survey.abundance()
    assert pickle.loads(pickle.dumps(found)).covariance.to_numpy() == pytest.approx(np.diag(found["se"] ** 2))
    with pytest.raises(sf.FormulaError, match="no covariance"):
        _ = survey.tows_needed(0.2).covariance


def test_no_fish_in_range_gives_empty_or_zero_tables():
    survey = survey_of(monthly(), station="station")
    assert survey.at_length(length_range=(90, 99)).empty
    assert survey.bootstrap(5, seed=1, at_length=True, length_range=(90, 99)).empty
    assert not survey.bootstrap(5, seed=1, length_range=(90, 99))["estimate"].any()


@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
def test_sensitivity_gives_each_models_estimates():
    survey = simulated.survey_of(*sf.datasets.load_survey())
    models = sf.compare({"flat": "rho ~ 1", "line": "rho ~ length"}, sf.datasets.load_twin_trawl())
    found = survey.sensitivity(models, gear="rockhopper")
    for name, own in found.groupby("model"):
        alone = survey.abundance(efficiency=models.fits[name], gear="rockhopper")
        assert own[list(alone)].to_numpy() == pytest.approx(alone.to_numpy())
        assert (own["weight"] == models.table.loc[name, "weight"]).all()
    assert (found["relative"][found["delta"] == 0] == 1).all()
    pd.testing.assert_frame_equal(survey.sensitivity(models.fits, gear="rockhopper"), found)
    with pytest.raises(sf.FormulaError, match="comparison of one species"):
        survey.sensitivity(models.best)


@needs_shared
@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
def test_a_smooth_raises_newmans_abundance_by_half():
    files = (DATA / f"smelt_survey_{name}.csv" for name in ("tows", "lengths", "areas"))
    columns = {"stratum": "area", "effort": "volume_m3", "size": "volume_m3", "catch": "catch", "count": "n"}
    survey = sf.Survey(*files, **columns, by=["year", "month"])
    models = sf.compare({"logistic": "r ~ length", "smooth": "r ~ s(length)"}, sf.datasets.load_smelt_codend())
    found = survey.sensitivity(models, estimator="ratio").query("model == 'logistic'")
    assert found["delta"].iloc[0] == pytest.approx(65, abs=1)
    assert 1 / found["relative"].median() == pytest.approx(1.5, abs=0.1)


def test_periods_are_drawn_in_order_whichever_series_lacks_one():
    survey = survey_of(monthly())
    found = survey.abundance()
    axes = survey.plot({"late": found[found["month"] > 9], "early": found[found["month"] == 9]})
    assert [label.get_text()[:3] for label in axes.get_xticklabels()][:3] == ["Sep", "Oct", "Nov"]


def test_an_unmeasured_tow_borrows_from_its_own_gear():
    tows = pd.DataFrame({"tow": [1, 2, 3], "stratum": "a", "effort": 1, "catch": 10, "ship": ["old", "old", "new"]})
    fish, strata = pd.DataFrame({"tow": [1, 3], "length": [40, 10]}), {"stratum": ["a"], "size": [3]}
    options = {"effort": "effort", "catch": "catch", "gear": "ship"}
    scale = {"efficiency": sf.Factor(lambda length: np.where(length < 20, 10, 1), gears=("new", "old")), "to": "new"}
    assert sf.Survey(tows, fish, strata, **options).abundance(**scale)["estimate"][0] == pytest.approx(30)
    with pytest.warns(sf.EstimateWarning, match="another gear's"):
        sf.Survey(tows, fish[1:], strata, **options)


@pytest.mark.parametrize("column", ["species", "SVSPP", "SPECIES_CD", "espèce"])
def test_a_key_or_weights_of_another_species_warn(column):
    tows, fish, strata = monthly()
    fish = fish.assign(age=fish["length"] // 11, weight=fish["length"] ** 3 * (1 + fish["tow"] % 2 / 10))
    both = pd.concat([fish.assign(**{column: name}) for name in ("cod", "hake")])
    with pytest.warns(sf.DataWarning, match="several species"):
        sf.Survey(tows.drop(columns="catch"), both, strata, effort="effort")
    cod = sf.Survey(tows.drop(columns="catch"), both, strata, effort="effort", where={column: "cod"})
    with pytest.warns(sf.DataWarning, match="the key of 'hake'"):
        cod.at_age(sf.AgeLengthKey(both, where={column: "hake"}))
    with pytest.warns(sf.DataWarning, match="fit of 'hake'"):
        cod.biomass(sf.LengthWeight(both, where={column: "hake"}).fit())
    assert not any("survey is of" in note for note in cod.at_age(sf.AgeLengthKey(both, where={column: "cod"})).notes)


def test_an_overdispersed_ratio_of_counts_warns():
    counts = {"new": [400, 20, 310, 90, 15, 260], "old": [100, 90, 300, 10, 70, 60]}
    fit = sf.fit("rho ~ 1", sf.Catch.from_totals(counts, ["new", "old"]))
    with pytest.warns(sf.EstimateWarning, match="overdispersed"):
        survey_of(monthly()).abundance(efficiency=fit, gear="old")
