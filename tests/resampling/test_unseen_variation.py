"""Errors that leave out variation between tows, hauls or trips say so. All data is simulated."""

import warnings

import numpy as np
import pytest

import selformula as sf
from tests import simulated
from tests.resampling.test_units import by_hand, wide
from tests.survey.test_survey import small

pytestmark = pytest.mark.filterwarnings("error::selformula.EstimateWarning")


@pytest.fixture(scope="module")
def trips():
    frame = simulated.trips(1)
    return frame.assign(week=frame["trip"].str[1:].astype(float))


@pytest.fixture(scope="module")
def tows():
    frame = simulated.capped_tows(2, 6)
    return frame.assign(zone=np.where(frame["tow"].str[1:] == "0", "x", "y"))


def log_ratio(frame):
    return np.log(frame["a"].sum() / frame["b"].sum())


@pytest.mark.parametrize("levels", ["parametric", "fish"])
@pytest.mark.parametrize("unit", ["haul", "tow", "trip"])
def test_replicates_that_skip_the_sampled_units_warn(trips, tows, unit, levels, tmp_path):
    catch = {"haul": wide(trips).pooled(), "tow": simulated.capped_catch(tows), "trip": wide(trips)}[unit]
    fit = sf.fit("rho ~ 1", catch, cluster="trip" if unit == "trip" else None)
    said = f"does not resample the {unit}s"
    with pytest.warns(sf.EstimateWarning, match=said):
        narrow = fit.bootstrap(10, seed=1, levels=levels)
    narrow.save(tmp_path / "boot.json")
    assert said in " ".join(sf.load(tmp_path / "boot.json").notes)
    assert said not in " ".join(fit.bootstrap(3, seed=1).notes)


def test_a_survey_warns_of_such_replicates(trips):
    with pytest.warns(sf.EstimateWarning):
        narrow = sf.fit("rho ~ 1", wide(trips).pooled()).bootstrap(10, seed=1, levels="parametric")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pytest.warns(sf.EstimateWarning, match="does not resample the hauls"):
            small().abundance(efficiency=narrow, gear="b")
        with pytest.warns(sf.EstimateWarning, match="does not resample the hauls"):
            small().bootstrap(10, seed=1, efficiency=narrow, gear="b")


def test_haul_effects_need_hauls_or_new_effects(trips):
    fit = sf.fit("rho ~ 1 + (1|pair)", wide(trips))
    assert "does not resample" not in " ".join(fit.bootstrap(3, seed=1, levels="parametric").notes)
    with pytest.warns(sf.EstimateWarning, match="does not resample the hauls"):
        fit.bootstrap(3, seed=1, levels="fish")


def test_replicates_of_fish_say_that_they_lack_c_hat(trips):
    fit = sf.fit("rho ~ 1", wide(trips[trips["pair"] == 0])).correct_overdispersion(4.0)
    assert "leave out the fit's correction" in " ".join(fit.bootstrap(3, seed=1).notes)


def test_pooling_by_a_column_that_the_formula_lacks_makes_no_strata(trips):
    catch, right = wide(trips).pooled("trip"), by_hand(trips, "pair", log_ratio)
    with pytest.warns(sf.EstimateWarning, match="pass cluster='trip'") as caught:
        fit = sf.fit("rho ~ 1", catch)
    of_trips = by_hand(trips, "trip", log_ratio)
    assert fit.bse.iloc[0] == pytest.approx(right, rel=1e-3)
    assert f"{of_trips / right:.1f} times" in str(caught[0].message)
    with pytest.warns(sf.EstimateWarning, match="pass cluster='trip'"):
        assert fit.bootstrap(60, seed=1).bse.iloc[0] == pytest.approx(right, rel=0.2)
    assert sf.fit("rho ~ 1", catch, cluster="trip").bse.iloc[0] == pytest.approx(of_trips, rel=1e-3)
    assert "pass cluster" not in " ".join(fit.bootstrap(3, seed=1, cluster="trip").notes)
    assert sf.compare(["rho ~ 1", "rho ~ trip"], catch).fits["rho ~ 1"].bse.iloc[0] == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "by"), [("rho ~ dn", ["dn", "trip"]), ("rho ~ length", "trip"), ("rho ~ week", "week")]
)
def test_levels_that_the_formula_does_not_explain_warn(trips, formula, by):
    with pytest.warns(sf.EstimateWarning, match="The 8 levels of .* differ"):
        sf.compare([formula], wide(trips).pooled(by))


def test_levels_that_do_not_differ_get_a_note_and_modelled_ones_none():
    catch = wide(simulated.trips(1, trip_sd=0)).pooled("trip")
    assert "does not use 'trip'" in " ".join(sf.fit("rho ~ 1", catch).notes)
    assert "cluster=" not in " ".join(sf.fit("rho ~ trip", catch).notes)


def test_the_bootstrap_warns_of_units_with_no_peer(trips, tows):
    fit = sf.fit("rho ~ zone", simulated.capped_catch(tows), cov_type="model")
    for levels in (None, ("tow", "fish")):
        with pytest.warns(sf.EstimateWarning, match=r"2 tows \('a0', 'b0'\) had no other"):
            fit.bootstrap(3, seed=1, levels=levels)
    with pytest.warns(sf.EstimateWarning, match=r"2 tows \('a0', 'b0'\) had no other with the same stratum"):
        sf.fit("rho ~ 1", simulated.capped_catch(tows)).bootstrap(3, seed=1, strata="zone")
    with pytest.warns(sf.EstimateWarning, match=r"1 haul \('0'\) had no other with the same stratum"):
        sf.fit("rho ~ 1", wide(trips.assign(first=trips["pair"] == 0))).bootstrap(3, seed=1, strata="first")


def test_tows_that_are_held_for_being_empty_are_no_fault(tows):
    fit = sf.fit("rho ~ 1", simulated.capped_catch(tows.assign(n=tows["n"] * (tows["tow"] != "a0"))))
    assert "no other" not in " ".join(fit.bootstrap(3, seed=1, positive_tows=True).notes)
