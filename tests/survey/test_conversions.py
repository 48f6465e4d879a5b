"""A change of vessel, against hand calculations and a multinomial logit. All data is simulated."""

import warnings
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import selformula as sf
from tests import simulated
from tests.experiments.test_several_gears import GEARS, catch_of, simulate
from tests.survey.test_survey import LENGTHS, STRATA, TOWS, small

pytestmark = pytest.mark.filterwarnings("error::selformula.SelformulaWarning")

NEW_OLD, OLD_FIRST = sf.Factor(2, cv=0.1, gears=("new", "old")), sf.Factor(0.25, cv=0.2, gears=("first", "old"))


def series(gears, length=30, with_lengths=True, catch=1, **columns):
    """A year for each gear. Each tow holds one fish, so a year's estimate is its factor, with no error of its own."""
    years = pd.DataFrame({"year": range(len(gears)), "vessel": gears, "length": length, **columns})
    tows = years.loc[years.index.repeat(3)].assign(tow=range(3 * len(gears)), stratum="s", v=1.0, caught=catch)
    lengths, strata = tows[["tow", "length"]] if with_lengths else None, {"stratum": ["s"], "size": [1.0]}
    return sf.Survey(tows, lengths, strata, effort="v", catch="caught", by="year", gear="vessel")


def factors(survey, **keywords):
    return survey.abundance(**keywords)["estimate"].to_numpy()


def log_covariance(table):
    return table.covariance.to_numpy() / np.outer(table["estimate"], table["estimate"])


def warnings_of(call):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        call()
    return [str(own.message) for own in found]


@pytest.fixture(scope="module")
def pair():
    return sf.fit("rho ~ dn + length", catch_of(simulate(), ["a", "b"]))


@pytest.fixture(scope="module")
def quad():
    return sf.fit("rho ~ length", catch_of(simulate(seed=2)))


def test_a_chain_multiplies_its_factors_and_shares_their_errors():
    survey, keywords = series(["first", "old", "old", "new"]), {"efficiency": [NEW_OLD, OLD_FIRST], "to": "new"}
    table = survey.abundance(**keywords)
    assert table["estimate"].tolist() == pytest.approx([8, 2, 2, 1])
    expected = 0.1**2 * np.outer(*[[1, 1, 1, 0]] * 2) + 0.2**2 * np.outer(*[[1, 0, 0, 0]] * 2)
    assert log_covariance(table) == pytest.approx(expected)
    assert table["ci_upper"][1] == pytest.approx(2 * np.exp(1.959964 * np.sqrt(np.log(1.01))), rel=1e-5)
    assert "3 tows from 'first' to 'old' to 'new'; 6 tows from 'old' to 'new'" in " ".join(table.notes)
    logs = np.log(survey.replicates(4000, seed=1, **keywords).to_numpy())
    assert np.cov(logs.T) == pytest.approx(expected, abs=0.003)
    assert np.exp(logs.mean(axis=0)) == pytest.approx([8, 2, 2, 1], rel=0.01)
    assert logs[:, 1] == pytest.approx(logs[:, 2])


def test_a_mixed_year_is_the_survey_of_its_converted_catches():
    vessel = np.array(["old", "new", "new", "old", "old", "new"])
    raised = TOWS.assign(catch=TOWS["catch"] * np.where(vessel == "old", 2, 1))
    mixed = small(TOWS.assign(vessel=vessel), gear="vessel")
    for estimator in ("total", "ratio", "mean"):
        found = mixed.at_length(efficiency=NEW_OLD, to="new", estimator=estimator)[["estimate", "se"]]
        assert found.to_numpy() == pytest.approx(small(raised).at_length(estimator=estimator)[["estimate", "se"]])


def test_any_tree_of_factors_recovers_the_gears_powers():
    rng = np.random.default_rng(1)
    for _ in range(5):
        power, to = rng.lognormal(0, 0.5, 6), rng.integers(6)
        edges = [rng.permutation([gear, rng.integers(gear)]) for gear in rng.permutation(range(1, 6))]
        tree = [sf.Factor(power[a] / power[b], gears=(a, str(b))) for a, b in edges]
        fished = rng.integers(6, size=4)
        assert factors(series(fished * 1.0), efficiency=tree, to=to) == pytest.approx(power[to] / power[fished])


def test_a_survey_of_one_gear():
    plain = factors(small())
    for keywords, factor in (
        ({"efficiency": NEW_OLD, "gear": "old"}, 2),
        ({"efficiency": [NEW_OLD], "gear": "NEW "}, 0.5),
        ({"efficiency": sf.Factor(3, 0.1)}, 3),
        ({"efficiency": (NEW_OLD, OLD_FIRST), "gear": "new", "to": "first"}, 1 / 8),
    ):
        assert factors(small(), **keywords) == pytest.approx(plain * factor)
    assert factors(series(["new"]), efficiency=NEW_OLD) == pytest.approx(0.5)


def test_a_function_converts_in_either_direction_and_can_be_held():
    survey, curve = series(["old"] * 3 + ["new"], [10, 30, 50, 50]), lambda length: length / 10
    named = sf.Factor(curve, cv=0.1, gears=("new", "old"))
    assert factors(survey, efficiency=curve, to="new") == pytest.approx([1, 3, 5, 1])
    assert factors(survey, efficiency=named, to="old") == pytest.approx([1, 1, 1, 0.2])
    for hold, expected in (((20, 40), [2, 3, 4, 1]), ([None, 40], [1, 3, 4, 1]), ((20, None), [2, 3, 5, 1])):
        assert factors(survey, efficiency=named, to="new", extrapolate=hold) == pytest.approx(expected)
    assert "below 20, for 3 of 9 fish" in repr(survey.abundance(efficiency=named, to="new", extrapolate=(20, None)))
    assert factors(small(), selectivity=lambda length: length / 50, extrapolate=(25, 25)) == 2 * factors(small())


def test_only_converted_tows_need_covariates_or_count_as_extrapolated(pair):
    survey = series(["b", "b", "a"], [30, 36, 90], dn=["day", "night", None])
    expected = pair.predict({"length": [30, 36], "dn": ["day", "night"]})
    assert factors(survey, efficiency=pair, to="a") == pytest.approx([*expected, 1])
    with pytest.raises(sf.DataError, match="tow 6 has no 'dn', which the conversion from 'a' to 'b' depends on"):
        survey.abundance(efficiency=pair, to="b")
    beyond, edge = series(["b", "a"], 90, dn="day"), pair.predict({"length": 38, "dn": "day"})[0]
    with pytest.warns(sf.ExtrapolationWarning, match="from 'b' to 'a': 3 of 3 fish"):
        beyond.abundance(efficiency=pair, to="a", extrapolate=(None, 45))
    assert factors(beyond, efficiency=pair, to="a", extrapolate=(22, 38)) == pytest.approx([edge, 1])
    untouched = survey.bootstrap(10, seed=1, efficiency=pair, to="a", length_range=(80, None))
    assert untouched["estimate"].tolist() == pytest.approx([0, 0, 1])


def test_a_fit_of_several_gears_links_any_two_with_one_error(quad):
    fish = simulate(seed=2).melt("length", GEARS, "gear", "n")
    fish = fish.loc[fish.index.repeat(fish["n"])]
    logit = sm.MNLogit(fish["gear"].map(GEARS.index).to_numpy(), sm.add_constant(fish["length"].to_numpy())).fit(disp=0)
    at_26 = np.kron(np.eye(4)[:, 1:], [1, 26])
    for to in ("b", "d"):
        table, contrasts = series(GEARS, 26).abundance(efficiency=quad, to=to), at_26[GEARS.index(to)] - at_26
        assert table["estimate"].tolist() == pytest.approx(np.exp(contrasts @ logit.params.T.ravel()), rel=1e-4)
        assert log_covariance(table) == pytest.approx(contrasts @ logit.cov_params() @ contrasts.T, rel=1e-3, abs=1e-12)


def test_averages_and_bootstraps_are_conversions(quad):
    average = sf.compare([quad, sf.fit("rho ~ 1", quad.model.catch)]).average
    survey, last = series(["a", "c", "e", "b"], 26), sf.Factor(2, gears=("e", "a"))
    for source in (average, quad.bootstrap(12, seed=1)):
        table = survey.abundance(efficiency=[last, source], to="b")
        ratios = [source.selectivity_ratio("b", gear, [26]) for gear in "ac"]
        a, c = (own.predicted[0] for own in ratios)
        assert table["estimate"].tolist() == pytest.approx([a, c, a / 2, 1])
        assert table["se_gear"][:2].tolist() == pytest.approx([own.se[0] for own in ratios], rel=0.02)
        assert log_covariance(table)[0, 2] == pytest.approx(log_covariance(table)[0, 0])
    drawn = survey.replicates(12, seed=1, efficiency=[last, source], to="b").to_numpy()
    assert drawn[:, :2] == pytest.approx(np.hstack([own.replicates for own in ratios]))


def test_the_check_is_made_in_the_direction_used():
    frame = simulated.paired_frame(1, hauls=12, sd=0)
    frame["a"] = np.random.default_rng(1).poisson(frame["a"] * np.where(frame["haul"] % 3, 1, 12))
    typical = sf.fit("rho ~ 1 + 1|haul", sf.Catch.from_wide(frame, ["a", "b"], haul="haul"))
    for to, other in permutations("ab"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            notes = series(["a", "b"]).abundance(efficiency=typical, to=to).notes
        assert [note for note in notes if "own catch in" in note and f"catch in {other}, the curve" in note]
    assert "own catch" not in repr(series(["a"]).abundance(efficiency=typical, to="a"))


def test_a_tiny_ratio_dominates_only_as_a_curve_of_length():
    survey = small(TOWS.assign(vessel=list("baabba")), gear="vessel")
    steep = sf.Factor(lambda length: np.where(length > 25, 1, 500), gears=("a", "b"))
    with pytest.warns(sf.EstimateWarning, match="dominate"):
        survey.abundance(efficiency=steep, to="a")
    assert factors(survey, efficiency=sf.Factor(500, gears=("a", "b")), to="a") > 100 * factors(small())


def test_conversions_from_the_same_fish_warn():
    def found(seed):
        first, second = catch_of(simulate(), ["a", "b"]), catch_of(simulate(seed=seed), ["b", "c"]).pooled()
        fits = [sf.fit("rho ~ 1", catch) for catch in (first, second)]
        return warnings_of(lambda: series(["a", "c"]).abundance(efficiency=fits, to="c"))

    assert "from 'a' to 'b' and the conversion from 'b' to 'c' come from the same fish" in found(1)[0]
    assert not found(2)


def test_gears_are_never_mixed_quietly():
    survey, lines = series(["old", "new"]), sf.LengthWeight(sf.datasets.load_survey().lengths, "weight_kg").fit()
    for keywords in ({}, {"efficiency": []}, {"selectivity": lambda length: 0.5}):
        with pytest.warns(sf.EstimateWarning, match="change of gear looks like a change in the stock"):
            survey.abundance(**keywords)
    assert survey.biomass_ratio(lines, efficiency=NEW_OLD, to="new")["ratio"].tolist() == pytest.approx([0.5, 1])
    assert len(survey.plot_lengths(efficiency=NEW_OLD, to="new", extrapolate=(20, 40))) == 2
    assert "is not used" in repr(survey.abundance(efficiency=[NEW_OLD, OLD_FIRST], to="new"))


def retained_by_two():
    length = np.arange(16.0, 45, 2)
    expected = {"a": 300 * simulated.logistic(length, 26, 5), "b": 500 * simulated.logistic(length, 30, 5), "c": 300}
    rng = np.random.default_rng(1)
    return pd.DataFrame({gear: rng.poisson(own, len(length)) for gear, own in expected.items()}).assign(
        haul=1, length=length
    )


def test_a_selectivity_is_that_of_each_tows_gear_or_of_the_one_it_is_brought_to():
    warnings.filterwarnings("ignore", "The curve is known only up to scale")
    nets = sf.fit("r ~ lognormal(length / mesh)", simulated.gillnets(1))
    first, second = nets.model.catch.gears[1:3]
    retention = np.array([nets.predict([33], gear=gear)[0] for gear in (first, second)])
    assert factors(series([first, second], 33), selectivity=nets) == pytest.approx(1 / retention)
    converted = {"efficiency": sf.Factor(2, gears=(second, "old")), "to": second, "selectivity": nets}
    assert factors(series(["old", second], 33), **converted) == pytest.approx([2, 1] / retention[1])
    with pytest.raises(sf.FormulaError, match="none for 'old'"):
        series(["old", second], 33).abundance(selectivity=nets)
    rig = sf.fit("r ~ logistic(length); L50 ~ gear; p ~ gear", catch_of(retained_by_two(), GEARS[:3], control="c"))
    with pytest.warns(sf.EstimateWarning, match="p is not applied"):
        found = factors(series(["a", "b"]), selectivity=rig)
    assert found == pytest.approx([1 / rig.predict([30], gear=gear)[0] for gear in "ab"])
    with pytest.raises(sf.FormulaError, match="none for 'c'"):
        series(["a", "c"]).abundance(selectivity=rig)
    frame = simulated.covered_frame(1, L50_sd=0, per_mm=0.2).rename(columns={"mesh": "vessel"})
    by_vessel = sf.fit("r ~ logistic(length); L50 ~ C(vessel)", simulated.codend_catch(frame))
    survey, retention = series([90, 110]), by_vessel.predict({"length": 30, "vessel": [90, 110]})
    assert factors(survey, selectivity=by_vessel) == pytest.approx(1 / retention)
    converted = {"efficiency": sf.Factor(2, gears=(110, 90)), "to": "110", "selectivity": by_vessel}
    assert factors(survey, **converted) == pytest.approx([2, 1] / retention[1])
    tows = TOWS.assign(net=list("aaabbb"), vessel=[90, 94, 98, 102, 106, 110])
    by_number = sf.fit("r ~ logistic(length); L50 ~ vessel", by_vessel.model.catch)
    with pytest.warns(sf.EstimateWarning, match="One selectivity is applied"):
        small(tows, gear="net").abundance(selectivity=by_number, length_range=(30, 30))


def test_total_catches_need_no_lengths_and_must_be_of_one_kind(pair):
    totals = pd.DataFrame({"new": [5, 9, 14, 3, 8, 6], "old": [2, 4, 9, 1, 3, 5]})
    counts, weights = (sf.fit("rho ~ 1", sf.Catch.from_totals(totals * unit, ["new", "old"])) for unit in (1, 0.1))
    counted, weighed = (series(["old", "new"], with_lengths=False, catch=catch) for catch in (1, 0.5))
    assert factors(counted, efficiency=counts, to="new", extrapolate="hold") == pytest.approx([45 / 24, 1], rel=1e-5)
    assert factors(weighed, efficiency=NEW_OLD, to="old") == pytest.approx([0.5, 0.25])
    for table in (
        weighed.abundance(efficiency=weights, to="new"),
        weighed.bootstrap(8, 1, efficiency=weights, to="new"),
    ):
        assert table["estimate"].tolist() == pytest.approx([45 / 48, 0.5], rel=1e-5)
        assert table.attrs["title"] == "Calibrated biomass"
    for estimate, source, message in (
        (counted.abundance, weights, "ratio of weights converts"),
        (weighed.abundance, counts, "ratio of numbers converts weights"),
        (series(["old"]).at_length, counts, "every length alike"),
    ):
        with pytest.warns(sf.EstimateWarning, match=message):
            estimate(efficiency=source, to="new")
    for source in (pair, sf.Factor(np.sqrt, gears=("a", "b"))):
        with pytest.raises(sf.DataError, match="no lengths, which the conversion from 'b' to 'a' needs"):
            series(["b", "a"], with_lengths=False, dn="day").abundance(efficiency=source, to="a")
    with pytest.raises(sf.DataError, match="no lengths, which length_range= needs"):
        counted.abundance(efficiency=NEW_OLD, to="new", length_range=(20, None))


def test_what_is_not_plain_is_refused(quad):
    survey, rest = series(["first", "old", "new"]), sf.fit("rho[a] ~ 1", quad.model.catch)
    both, direct = [NEW_OLD, OLD_FIRST], sf.Factor(8, gears=("new", "first"))
    for keywords, message in (
        ({"efficiency": both}, "by to="),
        ({"efficiency": both, "to": "new", "gear": "old"}, "Leave out gear="),
        ({"efficiency": both, "to": "nwe"}, "did you mean 'new'"),
        ({"efficiency": NEW_OLD, "to": "new"}, "no chain of conversions leads from 'first' to 'new'"),
        ({"to": "new"}, "from 'first', 'old' to 'new'"),
        ({"efficiency": [*both, direct], "to": "new"}, r"efficiency\[2\]; and 'first' to 'old' to 'new'"),
        ({"efficiency": [*both, NEW_OLD], "to": "new"}, "two chains"),
        ({"efficiency": np.sqrt, "to": "new"}, "does not say which gears"),
        ({"efficiency": [NEW_OLD, sf.Factor(4)], "to": "new"}, "does not say which gears"),
        ({"efficiency": [*both, rest], "to": "new"}, "pooled rest"),
        ({"efficiency": [NEW_OLD, 4], "to": "new"}, r"sf.Factor\(4"),
        ({"efficiency": both, "to": "new", "selectivity": NEW_OLD}, "Pass it as efficiency="),
        *(({"extrapolate": own}, "extrapolate=") for own in ((40, 20), (1, 2, 3), 20, None, "flat", (np.nan, 3))),
    ):
        with pytest.raises(sf.FormulaError, match=message):
            survey.abundance(**keywords)
    for keywords, message in (
        ({"efficiency": NEW_OLD}, "say which of 'new', 'old'"),
        ({"efficiency": NEW_OLD, "gear": "odl"}, "did you mean 'old'"),
        ({"efficiency": NEW_OLD, "to": "new"}, "needs the gear that made each tow"),
        ({"efficiency": both, "gear": "old"}, "by to="),
    ):
        with pytest.raises(sf.FormulaError, match=message):
            sf.Survey(TOWS, LENGTHS, STRATA, count="n", catch="catch").abundance(**keywords)


def test_a_factor_checks_its_arguments(quad):
    for ratio in (0, -1, np.inf, np.nan, "2", True, quad):
        with pytest.raises(sf.FormulaError, match="Factor"):
            sf.Factor(ratio)
    for cv in (-0.1, np.nan, "10%"):
        with pytest.raises(sf.FormulaError, match="cv is"):
            sf.Factor(2, cv)
    for gears in ("ab", {"a", "b"}, ("a",), ("a", "A"), (1, "1.0"), ("a", None), 3):
        with pytest.raises(sf.FormulaError, match="two different labels"):
            sf.Factor(2, gears=gears)
    with pytest.warns(sf.DataWarning, match="write 0.1"):
        sf.Factor(2, cv=10)
