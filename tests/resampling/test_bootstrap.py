"""The bootstrap at each of its levels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import selformula as sf
from selformula.arrays import multinomial_within
from selformula.holders import record_of
from selformula.resampling.parallel import stream
from selformula.resampling.resampler import make_resampler
from tests import simulated


def resample(fit, levels, seed=0, **options):
    resampler, rng = make_resampler(record_of(fit).structure, levels, **options), stream(seed)
    return resampler.sample(resampler.draw_top(rng), rng)[0]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 50)), min_size=1, max_size=20))
def test_fish_stay_in_their_tow_and_their_lengths(members):
    group, counts = np.array(members).T
    drawn = multinomial_within(group, np.bincount(group, counts), counts, stream(1))
    assert np.bincount(group, drawn).tolist() == np.bincount(group, counts).tolist()
    assert not drawn[counts == 0].any()


def test_a_haul_drawn_twice_is_two_hauls_within_its_stratum(pairs_fit):
    sample = resample(pairs_fit, ("haul",), strata=["dn"])
    hauls = pd.DataFrame({"haul": sample.variables["haul"], "dn": sample.variables["dn"]}).drop_duplicates()
    assert hauls["dn"].value_counts().to_dict() == {"day": 8, "night": 8}
    assert len(np.unique(sample.source)) < len(sample)


def test_tows_are_drawn_within_haul_and_gear():
    fit = sf.fit("rho[STN] ~ length", sf.datasets.load_smelt_gears())
    sample, original = resample(fit, ("tow",)), record_of(fit).structure.tally
    assert sample.weights == pytest.approx(original.weights[np.argsort(original.haul, kind="stable")])
    assert sample.counts.sum() != original.counts.sum()
    positive = resample(fit, ("tow",), positive_tows=True).entries
    assert np.count_nonzero(np.bincount(positive.tow, positive.count)) == np.count_nonzero(
        np.bincount(original.entries.tow, original.entries.count)
    )


def test_a_replicate_is_the_fit_of_its_resample(pairs_frame, pairs):
    fit = sf.fit("rho ~ length + (length|haul)", pairs)
    drawn = make_resampler(record_of(fit).structure, ("haul",)).draw_top(stream(5, 0))
    frame = pd.concat([pairs_frame[pairs_frame["haul"] == haul + 1].assign(haul=i) for i, haul in enumerate(drawn)])
    direct = sf.fit("cbind(a, b) ~ length + offset(log(q)) + (length|haul)", frame.reset_index(drop=True))
    assert (abs(fit.bootstrap(2, seed=5).params.iloc[0] - direct.params) < 0.03 * direct.bse).all()


@pytest.mark.parametrize("name", ["pairs_fit", "codend_fit"])
def test_hauls_as_weights_give_what_copies_of_them_give(name, request):
    fit = request.getfixturevalue(name)
    weighted, copied = (
        fit.bootstrap(10, seed=1, statistic=own).get_prediction(which="link") for own in (None, lambda f: 0)
    )
    assert (np.abs(weighted.replicates - copied.replicates) < 0.1 * copied.se).all()


@pytest.mark.parametrize("levels", ["fish", "parametric"])
def test_without_haul_variation_it_matches_the_models_errors(levels):
    fit = sf.fit("r ~ logistic(length)", simulated.covered(1, hauls=2, L50_sd=0))
    boot = fit.bootstrap(250, seed=1, levels=levels)
    assert boot.bse.to_numpy() == pytest.approx(fit.bse.to_numpy(), rel=0.15)
    assert boot.retention_lengths()["se"]["L50"] == pytest.approx(boot.bse["L50:Intercept"], rel=1e-3)
    assert boot.cv.to_numpy() == pytest.approx(fit.bse.to_numpy() / [fit.params["L50:Intercept"], 1], rel=0.15)


def test_the_haul_bootstrap_sees_the_variation_that_a_fixed_model_misses():
    catch = simulated.covered(1, hauls=30, L50_sd=2.5)
    naive, mixed = sf.fit("r ~ logistic(length)", catch), sf.fit("r ~ logistic(length); L50 ~ 1 + (1|haul)", catch)
    error = naive.bootstrap(150, seed=1, levels=("haul", "fish")).bse["L50:Intercept"]
    assert error == pytest.approx(mixed.bse["L50:Intercept"], rel=0.35)
    assert error > 4 * naive.bse["L50:Intercept"]


def test_unpaired_tows_are_resampled_within_gear():
    catch = simulated.unpaired(1, tows=20)
    fit, totals = sf.fit("rho ~ 1", catch), catch.to_frame().groupby(["gear", "tow"])["count"].sum().groupby("gear")
    boot = fit.bootstrap(150, seed=1)
    assert boot.levels == ("tow",)
    assert boot.bse.iloc[0] == pytest.approx(np.hypot(*(totals.sem() / totals.mean())), rel=0.15)
    assert "leaving out each of 40 tows" in str(fit.summary())


def test_coefficients_of_single_hauls_are_not_shared(self_fit):
    boot = self_fit.bootstrap(3, seed=1)
    assert list(boot.params) == ["L50:Intercept", "log(SR):Intercept", "log(sigma):Intercept"]
    with pytest.raises(sf.FormulaError, match="single hauls"):
        boot.predict({"length": [25], "date": "2020-04-01"}, which="population")
    assert self_fit.bootstrap(3, seed=1, levels="parametric").params.shape == (3, 7)


def test_any_function_of_a_fit(smelt_fit):
    boot = smelt_fit.bootstrap(
        20, seed=1, statistic=lambda fit: {"L50": fit.retention_lengths().loc["L50", "estimate"]}
    )
    assert boot.statistic.replicates[:, 0] == pytest.approx(boot.params["L50:Intercept"].to_numpy())
    assert list(boot.statistic.summary_frame().index) == ["L50"]


def test_bands_and_differences(pairs_fit):
    boot = pairs_fit.bootstrap(150, seed=1, strata="dn")
    day, night = (boot.get_prediction({"length": np.arange(12.0, 45, 2), "dn": dn}, "link") for dn in ("day", "night"))
    low, high = day.conf_int(simultaneous=True).T
    assert ((low <= day.replicates) & (day.replicates <= high)).all(axis=1).mean() >= 0.95
    assert night.difference(day).se == pytest.approx(boot.bse["rho:dn[night]"])


def test_failed_refits_are_counted_and_shown(pairs_frame):
    frame = pairs_frame.assign(rare=pairs_frame["haul"] == 1)
    with pytest.warns(sf.ConvergenceWarning, match="refits failed"):
        boot = sf.fit("cbind(a, b) ~ rare + (1|haul)", frame).bootstrap(30, seed=1)
    assert 0 < boot.n_failed == 30 - len(boot.params)
    assert "strata=" in str(boot.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "whole number"),
        ({"levels": "pair"}, "levels="),
        ({"levels": "tow"}, "several tows"),
        ({"strata": "length"}, "varies within a haul"),
        ({"strata": "haul"}, "single haul"),
        ({"strata": "haul", "levels": ("haul", "tow")}, "single haul"),
        ({"strata": "x"}, "no such column"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_a_fault_is_named(pairs_fit, options, message):
    with pytest.raises(ValueError, match=message):
        pairs_fit.bootstrap(**({"n": 5} | options))
