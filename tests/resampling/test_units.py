"""The jackknife and the bootstrap take the units that were sampled. The truths are refits made by hand."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import selformula as sf
from tests import simulated


def wide(frame, **options):
    return sf.Catch.from_wide(frame, ["a", "b"], **{"haul": "pair"} | options)


def by_hand(frame, unit, refit, strata=None):
    variance = 0
    for _, stratum in frame.groupby(strata) if strata else [(0, frame)]:
        values = np.array([refit(frame[frame[unit] != own]) for own in stratum[unit].unique()])
        variance += (len(values) - 1) * values.var(axis=0)
    return np.sqrt(variance)


@pytest.fixture(scope="module")
def trips():
    return simulated.trips(1)


@pytest.mark.parametrize(
    ("formula", "unit", "pooled"),
    [
        ("rho ~ length", "pair", False),
        ("rho ~ length", "trip", False),
        ("rho ~ length", "pair", True),
        ("rho ~ length", "trip", True),
        ("rho ~ length + (1|pair); phi ~ 1", "trip", False),
        ("rho ~ length + (1|trip/pair)", "trip", False),
    ],
)
def test_the_jackknife_is_that_of_refits_by_hand(trips, formula, unit, pooled):
    def fitted(frame, **options):
        return sf.fit(formula, wide(frame).pooled() if pooled else wide(frame), **options)

    fit = fitted(trips, cov_type="jackknife", cluster=unit)
    right = by_hand(trips, unit, lambda rest: fitted(rest, cov_type="model").predict([24, 36], "link"))
    table = fit.get_prediction([24, 36], "link").summary_frame()
    assert table["se"].to_numpy() == pytest.approx(right, rel=0.01)
    reach = stats.t.ppf(0.975, trips[unit].nunique() - 1) * table["se"]
    assert (table["ci_upper"] - table["predicted"]).tolist() == pytest.approx(reach.tolist())
    assert fit.t_test([1, 24] + [0] * (len(fit.params) - 2)).sd.item() == pytest.approx(table["se"][0])


def test_unpaired_tows_are_left_out_within_their_gear_by_default():
    frame = simulated.capped_tows(2, 8)

    def log_ratio(rest):
        rates = (rest["n"] / rest["q"]).groupby(rest["gear"]).sum() / rest.drop_duplicates("tow").groupby(
            "gear"
        ).km.sum()
        return np.log(rates["a"] / rates["b"])

    fit = sf.fit("rho ~ 1", simulated.capped_catch(frame))
    assert fit.cov_type == "jackknife"
    assert fit.bse.iloc[0] == pytest.approx(by_hand(frame, "tow", log_ratio, "gear"), rel=1e-3)
    assert "t on 14 df" in str(fit.summary())
    assert sf.compare(["rho ~ 1", "rho ~ length"], fit.model.catch).fits["rho ~ 1"].bse.equals(fit.bse)
    assert fit.correct_overdispersion(4.0).bse.equals(fit.bse)


def test_retention_lengths_and_smooths_take_the_jackknife():
    frame = sf.datasets.load_covered_codend(as_frame=True)

    def fitted(rest, formula="r ~ logistic(length)", **options):
        catch = sf.Catch.from_wide(rest, ["codend", "cover"], haul="haul", fractions=[1, "q_cover"], cover="cover")
        return sf.fit(formula, catch.pooled(), **options)

    right = by_hand(frame, "haul", lambda rest: fitted(rest, cov_type="model").retention_lengths()["estimate"])
    assert fitted(frame).retention_lengths()["se"].to_numpy() == pytest.approx(right, rel=0.03)
    smooth = fitted(frame, "r ~ s(length)")
    jackknife, drawn = (own.get_prediction([30], "link").se for own in (smooth, smooth.bootstrap(200, seed=1)))
    assert jackknife == pytest.approx(drawn, rel=0.2)


def test_a_level_of_one_haul_gets_no_standard_error(trips):
    catch = wide(trips.assign(sea=np.where(trips["pair"] == 0, "rough", "calm")))
    with pytest.warns(sf.EstimateWarning, match="single haul"):
        fit = sf.fit("rho ~ sea", catch, cov_type="jackknife")
    assert np.isnan(fit.get_prediction({"sea": ["calm", "rough"]}).se).tolist() == [False, True]


def test_one_haul_has_no_jackknife(smelt_fit):
    with pytest.raises(sf.DataError, match="needs several"):
        smelt_fit.model.fit(cov_type="jackknife")


def test_the_note_on_overdispersion_says_how_much_wider(trips):
    plain, jackknifed = (sf.fit("rho ~ 1", wide(trips), cov_type=kind) for kind in ("model", "jackknife"))
    said = float(re.search(r"([\d.]+) times wider", " ".join(plain.notes))[1])
    assert said == pytest.approx(np.ptp(jackknifed.conf_int().iloc[0]) / np.ptp(plain.conf_int().iloc[0]), abs=0.06)
    assert not any("overdispersed" in note for note in jackknifed.notes)


@pytest.mark.parametrize(
    ("formula", "options"),
    [("rho ~ 1 + (1|trip/pair)", {}), ("rho ~ 1 + (1|pair) + (1|trip)", {}), ("rho ~ 1", {"cluster": "trip"})],
)
def test_the_bootstrap_draws_whole_trips(trips, formula, options):
    sums = trips.groupby("trip")[["a", "b"]].sum()
    right = np.log(sums["a"] / sums["b"]).std(ddof=0) / np.sqrt(8)
    boot = sf.fit(formula, wide(trips)).bootstrap(100, seed=1, **options)
    assert boot.bse["rho:Intercept"] == pytest.approx(right, rel=0.2)
    assert re.search("Resampled: +trip", str(boot.summary()))


def test_a_trip_drawn_twice_is_two_trips(trips):
    fit = sf.fit("rho ~ 1 + (1|trip/pair)", wide(trips))
    boot = fit.bootstrap(3, seed=1, statistic=lambda refit: [len(own) for own in refit.random_effects.values()])
    assert (boot.statistic.replicates == [8, 48]).all()
    assert fit.bootstrap(50, seed=1, cluster="pair").bse.iloc[0] < 0.6 * fit.bse.iloc[0]
    assert "not used for strata" in " ".join(fit.bootstrap(3, seed=1, strata="dn").notes)


def test_few_clusters_are_a_warning_and_bad_ones_an_error():
    fit = sf.fit("rho ~ 1 + (1|trip/pair)", wide(simulated.trips(1, n_trips=4)))
    with pytest.warns(sf.EstimateWarning, match="only 4 clusters"):
        fit.bootstrap(3, seed=1)
    with pytest.raises(sf.DataError, match="varies within a haul"):
        fit.bootstrap(3, cluster="length")
    with pytest.raises(sf.FormulaError, match="level 'haul'"):
        fit.bootstrap(3, cluster="trip", levels="fish")


@pytest.mark.parametrize("form", ["wide", "long"])
def test_tows_that_the_gears_share_are_drawn_whole(form):
    """Strings differ tenfold in their catch, and hardly at all in its split."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"string": range(30), "length": 30, "day": np.arange(30) // 10})
    frame["b"] = np.round(rng.lognormal(5, 1, 30))
    frame["a"] = 2 * frame["b"]
    catch = wide(frame, haul="day", tow="string")
    if form == "long":
        table = frame.melt(["string", "length", "day"], var_name="gear", value_name="n")
        catch = sf.Catch.from_long(table, gear="gear", count="n", haul="day", tow="string", gears=["a", "b"])
    assert sf.fit("rho ~ 1", catch).bootstrap(20, seed=1, levels=("haul", "tow")).bse.iloc[0] < 1e-3


def test_the_double_bootstrap_of_pooled_hauls_is_wider_than_that_of_hauls(pairs):
    fit = sf.fit("rho ~ dn + length", pairs.pooled("dn"))
    hauls, both = (fit.bootstrap(150, seed=1, levels=own) for own in (None, ("haul", "fish")))
    assert (hauls.levels, hauls.n_failed) == (("haul",), 0)
    assert hauls.bse.to_numpy() == pytest.approx(fit.bse.to_numpy(), rel=0.3)
    assert both.bse["rho:length"] > hauls.bse["rho:length"]
    slow = fit.bootstrap(5, seed=1, statistic=lambda refit: 0)
    assert np.abs((slow.params - hauls.params[:5]) / fit.bse).max().max() < 0.05


def test_an_age_key_by_haul_serves_a_haul_drawn_twice():
    catch = simulated.frequencies(1, fish=300)
    key = {"date": sorted(set(catch.to_frame()["date"])), "length": [45, 50, 55, 60]}
    fit = sf.fit("r ~ logistic(length); psi ~ lognormal(length); mu ~ date", catch, age_key=key)
    assert fit.bootstrap(4, seed=1).n_failed == 0


def test_a_joint_test_by_the_jackknife_is_hotellings(trips):
    fit = sf.fit("rho ~ dn + length", wide(trips), cluster="trip")
    slopes = fit.params.iloc[1:]
    squared = slopes @ np.linalg.solve(fit.cov_params().iloc[1:, 1:], slopes)
    assert fit.wald_test(list(slopes.index)).pvalue == pytest.approx(stats.f.sf(squared * 6 / (7 * 2), 2, 6))
