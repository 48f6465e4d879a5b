"""ρ of three or more gears, against a multinomial logit, a known truth and hand calculations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import selformula as sf
from tests.shared import DATA, needs_shared, reference

GEARS = ["a", "b", "c", "d"]
AT = np.array([22.0, 30, 38])
# Each gear's log rate at length 30, and its slope.
LEVEL, SLOPE = np.array([0.5, -0.4, 0.2, 0.0]), np.array([0.04, -0.03, 0.0, 0.0])


def simulate(sd=0.0, hauls=12, seed=1):
    """A simulated quad rig. `sd` is that of a log ratio between hauls."""
    rng = np.random.default_rng(seed)
    haul, length = np.repeat(np.arange(hauls), 11), np.tile(np.arange(20.0, 41, 2), hauls)
    rates = LEVEL + SLOPE * (length[:, None] - 30) + rng.normal(0, sd / np.sqrt(2), (hauls, 4))[haul]
    table = pd.DataFrame(rng.poisson(8 * np.exp(rates)), columns=GEARS)
    return table.assign(haul=haul, length=length, dn=np.where(haul % 2, "night", "day"), q=1 + haul / hauls)


def catch_of(table, gears=GEARS, **options):
    return sf.Catch.from_wide(table, gears, haul="haul", **options)


def with_gaps(table, **options):
    """Each gear, the reference too, misses every sixth haul."""
    long = table.melt(["haul", "length", "dn", "q"], GEARS, "gear", "n")
    long = long[long["haul"] % 6 != long["gear"].map(GEARS.index)]
    options = {"gears": GEARS} | options
    return long, sf.Catch.from_long(long, gear="gear", count="n", haul="haul", absent="not_fished", **options)


@pytest.fixture(scope="module")
def line():
    return sf.fit("ρ ~ length", catch_of(simulate()))


@pytest.fixture(scope="module")
def mixed():
    return sf.fit("ρ ~ length + 1|haul", with_gaps(simulate(0.4))[1])


@needs_shared
def test_the_sablefish_pots():
    case, arguments = reference("formulas")["several_gears"][0], dict(reference("catches")["bio_cleaned_2019"])
    fish = pd.read_csv(DATA / "as_saved" / "bio_cleaned_2019.csv")
    fit = sf.fit(case["formula"], getattr(sf.Catch, arguments.pop("reader"))(fish[fish["length"] > 1], **arguments))
    assert fit.llf == pytest.approx(case["llf"], abs=0.02) and len(fit.params) == case["k_params"]
    for gear, expected in case["log_rho"].items():
        assert fit.predict(case["at"], "link", gear) == pytest.approx(expected, abs=1e-3)


def test_it_is_a_multinomial_logit():
    table = simulate()
    fit = sf.fit("ρ ~ dn + length", catch_of(table))
    long = table.melt(["length", "dn"], GEARS, "gear", "n")
    fish = long.loc[long.index.repeat(long["n"])]
    columns = np.column_stack([np.ones(len(fish)), fish["dn"] == "night", fish["length"]])
    logit = sm.MNLogit(fish["gear"].map("dabc".index).to_numpy(), columns).fit(disp=False)
    assert fit.params.to_numpy() == pytest.approx(logit.params.T.ravel(), abs=1e-5)
    assert fit.bse.to_numpy() == pytest.approx(logit.bse.T.ravel(), rel=1e-3)
    at, row = {"length": 25, "dn": "night"}, np.array([1, 1, 25])
    shares = [fit.predict(at, "share", gear)[0] for gear in "dabc"]
    assert shares == pytest.approx(logit.predict(row[None])[0], abs=1e-5)
    contrast, ratio = np.concatenate([row, -row, 0 * row]), fit.selectivity_ratio("a", "b", at)
    assert ratio.predicted[0] == pytest.approx(shares[1] / shares[2])
    assert ratio.se / ratio.predicted == pytest.approx(np.sqrt(contrast @ logit.cov_params() @ contrast), rel=1e-3)


def test_gears_that_did_not_fish_are_left_out_of_a_haul():
    long, catch = with_gaps(simulate(0.3))
    fit = sf.fit("ρ ~ length + offset(log(q))", catch)
    own = pd.get_dummies(long["gear"], dtype=float)[GEARS[:3]].to_numpy()
    rows = pd.get_dummies(long["haul"] * 100 + long["length"], dtype=float)
    columns = np.column_stack([own, own * long[["length"]].to_numpy(), rows])
    offset = own.sum(axis=1) * np.log(long["q"].to_numpy())
    poisson = sm.GLM(long["n"].to_numpy(), columns, sm.families.Poisson(), offset=offset).fit()
    order = [0, 3, 1, 4, 2, 5]
    assert (np.abs(fit.params.to_numpy() - poisson.params[order]) < 1e-3 * poisson.bse[order]).all()
    assert fit.predict(AT, "link", "b") == pytest.approx(poisson.params[1] + poisson.params[4] * AT, abs=1e-5)
    assert fit.calibration_check()["ratio"].to_numpy() == pytest.approx(1, abs=0.25)


def test_the_reference_does_not_change_the_fit(mixed):
    other = sf.fit("ρ ~ length + 1|haul", with_gaps(simulate(0.4), control="b")[1])
    assert other.llf == pytest.approx(mixed.llf, abs=1e-4)
    first, second = other.get_prediction(AT, gear="a"), mixed.selectivity_ratio("a", "b", AT)
    assert first.conf_int() == pytest.approx(second.conf_int(), rel=2e-3)
    at = {"length": AT, "haul": 5}
    by_haul = mixed.predict(at, gear="a", conditional=True) / mixed.predict(at, gear="b", conditional=True)
    assert other.predict(at, gear="a", conditional=True) == pytest.approx(by_haul, rel=1e-3)


def test_the_sd_is_that_of_a_log_ratio():
    fit = sf.fit("ρ ~ length + 1|haul", catch_of(simulate(0.5, hauls=80)))
    assert fit.params["rho:sd(1|haul)"] == pytest.approx(0.5, rel=0.12)


def test_each_gear_has_its_own_smoothness():
    table = simulate()
    wave = np.sin((table["length"] - 20) / 3.2)
    table["a"] = np.random.default_rng(2).poisson(8 * np.exp(wave))
    fit = sf.fit("ρ ~ s(length)", catch_of(table))
    assert fit.predict(AT, "link", "a") == pytest.approx(np.sin((AT - 20) / 3.2), abs=0.2)
    assert fit.edf["rho[a]:s(length)"] > 4 > 2.5 > fit.edf["rho[c]:s(length)"]


def test_pooled_hauls_give_the_ratio_of_raised_totals():
    table = simulate(0.3)
    fit = sf.fit("ρ ~ 1", catch_of(table, fractions=[0.5, 1, 1, 0.8]).pooled())
    assert fit.cov_type == "jackknife"
    assert fit.predict([30], gear="a") == pytest.approx(table["a"].sum() / 0.5 / (table["d"].sum() / 0.8))


def test_any_two_gears_have_a_ratio(line):
    assert line.selectivity_ratio("d", "a", AT).predicted == pytest.approx(1 / line.predict(AT, gear="a"))
    assert line.selectivity_ratio("d", "d", AT).predicted == pytest.approx(np.ones(3))
    two = sf.fit("ρ ~ length", catch_of(simulate(), ["a", "b"]))
    assert two.selectivity_ratio("a", "b", AT).conf_int() == pytest.approx(two.get_prediction(AT).conf_int())
    assert two.selectivity_ratio("b", "a", AT).predicted == pytest.approx(1 / two.predict(AT))
    with pytest.raises(sf.FormulaError, match="pooled rest"):
        sf.fit("ρ[a] ~ length", catch_of(simulate())).selectivity_ratio("a", "b", AT)


def test_a_survey_is_scaled_to_the_reference(line):
    tows = pd.DataFrame({"tow": list("ABC"), "stratum": "x"})
    lengths = pd.DataFrame({"tow": list("ABC"), "length": AT, "n": [3, 5, 2]})
    survey = sf.Survey(tows, lengths, pd.DataFrame({"stratum": ["x"], "size": [1]}), count="n")
    found = survey.abundance(efficiency=line, gear="a", estimator="mean")["estimate"].iloc[0]
    assert found == pytest.approx((lengths["n"] / line.predict(AT, gear="a")).mean())
    for gear, message in ((None, "scaled to what the reference, 'd'"), ("d", "is the reference itself")):
        with pytest.raises(sf.FormulaError, match=message):
            survey.abundance(efficiency=line, gear=gear, estimator="mean")
    check = line.calibration_check()
    assert list(check.index[:2]) == [("a", "d"), ("d", "a")] and len(check) == 6
    assert check["ratio"].to_numpy() == pytest.approx(1, abs=0.02)


def test_the_jackknife_and_the_bootstrap_are_of_hauls():
    table, formula = simulate(0.4), "ρ ~ length + 1|haul"
    fit = sf.fit(formula, with_gaps(table)[1], cov_type="jackknife")
    refits = [sf.fit(formula, with_gaps(table[table["haul"] != haul])[1]) for haul in range(12)]
    by_hand = np.sqrt(11) * np.log([own.selectivity_ratio("a", "b", AT).predicted for own in refits]).std(axis=0)
    ratio = fit.selectivity_ratio("a", "b", AT)
    assert ratio.se / ratio.predicted == pytest.approx(by_hand, rel=0.02)
    replicates = fit.bootstrap(60, seed=1, n_jobs=1, levels="haul").selectivity_ratio("a", "b", AT).replicates
    assert np.log(replicates).std(axis=0) == pytest.approx(by_hand, rel=0.3)


@pytest.mark.parametrize("gear", ["a", "c", "d"])
def test_a_resample_in_which_a_gear_lacks_a_level_is_no_replicate(gear):
    long = with_gaps(simulate())[0]
    long = long[(long["gear"] != gear) | (long["dn"] == "day") | (long["haul"] == 5)]
    catch = sf.Catch.from_long(long, gear="gear", count="n", haul="haul", gears=GEARS, absent="not_fished")
    with pytest.warns(UserWarning, match="a level of a factor was not drawn"):
        sf.fit("ρ ~ dn + length", catch).bootstrap(20, seed=1, n_jobs=1)


def test_a_tag_frees_the_covariance_of_the_ratios():
    first, second = (sf.fit("ρ ~ length + (1|z|haul)", with_gaps(simulate(0.4), control=own)[1]) for own in "db")
    assert len(first.params) == 6 + 6 and first.llf == pytest.approx(second.llf, abs=1e-3)
    assert first.params["rho[b]:sd(1|haul)"] == pytest.approx(second.params["rho[d]:sd(1|haul)"], rel=0.01)


def test_a_saved_fit_is_the_same(mixed, tmp_path):
    mixed.save(tmp_path / "fit.json")
    opened = sf.load(tmp_path / "fit.json")
    assert opened.get_prediction(AT, gear="c").conf_int() == pytest.approx(
        mixed.get_prediction(AT, gear="c").conf_int()
    )


def test_rival_models(line):
    catch = catch_of(simulate())
    flat = sf.fit("ρ ~ 1", catch)
    assert sf.likelihood_ratio_test(flat, line).pvalue == pytest.approx(
        stats.chi2.sf(2 * (line.llf - flat.llf), 3), 1e-6, 0
    )
    average = sf.compare({"flat": "ρ ~ 1", "line": "ρ ~ length"}, catch).average
    assert average.predict(AT, gear="a") == pytest.approx(line.predict(AT, gear="a"), rel=1e-3)


def test_the_plot_has_a_curve_for_each_gear(mixed):
    ax = mixed.plot(hauls=True)
    assert [own.get_label() for own in ax.lines if own.get_gid() == "curve"] == GEARS[:3]


def test_refusals(line):
    long, catch = with_gaps(simulate())
    for gear in (None, "d"):
        with pytest.raises(sf.FormulaError, match="over the reference 'd'"):
            line.predict(AT, gear=gear)
    with pytest.raises(sf.FormulaError, match="phi needs two gears"):
        sf.fit("ρ ~ length; φ ~ 1", catch)
    with pytest.raises(sf.FormulaError, match="modelled twice"):
        sf.fit("ρ ~ length; ρ[a] ~ 1", catch)
    with pytest.raises(sf.FormulaError, match="gives no order"):
        sf.fit("ρ ~ length", with_gaps(simulate(), gears=None)[1])
    apart = long[(long["haul"] < 6) == long["gear"].isin(["a", "b"])]
    with pytest.raises(sf.DataError, match="no haul with fish links"):
        sf.fit(
            "ρ ~ 1", sf.Catch.from_long(apart, gear="gear", count="n", haul="haul", gears=GEARS, absent="not_fished")
        )


def test_influence_follows_every_gears_ratio():
    table = simulate(hauls=6)
    table.loc[table["haul"] == 2, "c"] *= 4
    assert sf.fit("rho ~ length", catch_of(table)).influence()["curve_shift"].idxmax() == 2
