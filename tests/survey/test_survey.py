"""Survey estimates against worked examples, textbook formulas and a simulated population."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import selformula as sf
from tests import simulated
from tests.shared import DATA, needs_shared, reference
from tests.simulated import edited

TOWS = pd.DataFrame(
    {
        "tow": list("ABCDEF"),
        "stratum": list("xxxyyy"),
        "effort": [1.0, 2, 1, 1, 2, 2],
        "catch": [4, 6, 0, 1, 2, 8],
        "dn": ["day", "night"] * 3,
    }
)
LENGTHS = pd.DataFrame({"tow": list("AABDEFF"), "length": [20, 30, 30, 20, 30, 20, 40], "n": [1, 1, 6, 1, 2, 3, 1]})
STRATA = pd.DataFrame({"stratum": ["x", "y"], "size": [100, 300]})


def small(tows=TOWS, lengths=LENGTHS, strata=STRATA, **options):
    return sf.Survey(tows, lengths, strata, **({"effort": "effort", "catch": "catch", "count": "n"} | options))


@pytest.fixture(scope="module")
def tables():
    return sf.datasets.load_survey()


@pytest.fixture(scope="module")
def survey(tables):
    return simulated.survey_of(*tables)


@pytest.fixture(scope="module")
def weights(tables):
    return sf.LengthWeight(tables.lengths, weight="weight_kg", by="year").fit()


@pytest.fixture(scope="module")
def efficiency():
    return sf.fit("rho ~ dn * length + 1|pair", sf.datasets.load_twin_trawl())


def test_the_estimators_are_the_textbooks():
    density, catch = (TOWS["catch"] / TOWS["effort"]).groupby(TOWS["stratum"]), TOWS.groupby("stratum")["catch"]
    size = np.array([100, 300])
    for estimator, by_stratum, weight in (("total", density, size), ("mean", catch, size / 400)):
        row = small().abundance(estimator=estimator).iloc[0]
        assert row["estimate"] == pytest.approx(weight @ by_stratum.mean())
        assert row["se"] == pytest.approx(np.hypot(*(weight * by_stratum.sem())))
        assert 0 < row["ci_lower"] < row["estimate"] < row["ci_upper"]
    assert small().abundance(estimator="ratio")["estimate"][0] == pytest.approx(100 * 10 / 4 + 300 * 11 / 5)
    assert small().index()["estimate"][0] == pytest.approx(size @ catch.mean())
    assert small().abundance(by_stratum=True)["estimate"].tolist() == pytest.approx(list(size * density.mean()))
    assert "sampling error alone" in repr(small().abundance())


def test_newmans_appendix_c():
    tows = pd.DataFrame({"tow": [336, 337, 338, 339], "stratum": 1, "effort": [4.7556, 5.1488, 3.8597, 2.2117]})
    survey = sf.Survey(
        tows, {"tow": [336, 338], "length": [49, 49]}, {"stratum": [1], "size": [81_000]}, effort="effort"
    )
    row = survey.abundance(
        selectivity=lambda length: 1 / (1 + math.exp(3.89 - 0.0585 * length)), estimator="ratio"
    ).iloc[0]
    assert row["estimate"] == pytest.approx(38_360, abs=1)
    assert round(row["cv"], 2) == 0.82
    assert row[["var_capture", "var_tows"]].tolist() == pytest.approx([541_248_696, 452_710_045], rel=1e-4)


def test_measured_fish_are_raised_to_the_catch():
    table = small().at_length().set_index("length")["estimate"]
    assert table[20] == pytest.approx(100 * 2 / 3 + 300 * (1 + 6 / 2) / 3)
    assert table.sum() == pytest.approx(small().abundance()["estimate"][0])
    assert small().abundance(length_range=(25, None))["estimate"][0] == pytest.approx(table[30] + table[40])
    assert small().at_length(bin_width=20)["length"].tolist() == [30, 50]


def test_a_tow_without_lengths_borrows_from_its_stratum_or_its_period():
    one = small(lengths=LENGTHS.query("tow != 'B'"))
    assert "stratum and period ('B')" in one.notes[0]
    assert one.at_length(by_stratum=True).query("stratum == 'x'")["estimate"].tolist() == pytest.approx(
        [350 / 3, 350 / 3, 0]
    )
    assert "of the period" in small(lengths=LENGTHS.query("tow > 'C'")).notes[0]
    none = small(lengths=LENGTHS[:0])
    assert none.abundance()["estimate"][0] == pytest.approx(small().abundance()["estimate"][0])
    with pytest.raises(sf.DataError, match="tow A has fish"):
        none.at_length()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"tows": edited(TOWS, 1, stratum=None)}, "tow B has no stratum"),
        ({"tows": edited(TOWS, 1, stratum="z")}, "tow B lies in a stratum.*'z'"),
        ({"tows": edited(TOWS, 1, effort=None)}, "tow B has no effort"),
        ({"tows": edited(TOWS, 1, effort=0)}, "tow B has an effort of zero"),
        ({"tows": edited(TOWS, 1, catch=5)}, "tow B has more fish measured than caught"),
        ({"lengths": edited(LENGTHS, 1, tow="Q")}, "tow Q, which is unknown"),
    ],
)
def test_a_faulty_tow_is_named_or_dropped_on_request(tables, message):
    with pytest.raises(sf.DataError, match=message):
        small(**tables)
    assert "left out" in small(**tables, missing="drop").abundance().notes[0]


def test_a_duplicated_tow_is_always_an_error():
    with pytest.raises(sf.DataError, match="tow A is duplicated"):
        small(edited(TOWS, 1, tow="A"), missing="drop")


def test_tows_can_be_named_by_two_columns():
    tows, lengths = (pd.concat([table.assign(year=year) for year in (1, 2)]) for table in (TOWS, LENGTHS))
    table = small(tows, lengths, tow=["year", "tow"], by="year").abundance(length_range=(25, None))
    assert table["estimate"].to_numpy() == pytest.approx(small().abundance(length_range=(25, None))["estimate"][0])


def test_blank_efforts_can_be_filled():
    tows = edited(TOWS, 2, effort=None)
    for fill, effort in ((1, 4), ("mean", 4.5)):
        assert small(tows, missing_effort=fill).abundance(estimator="ratio")["estimate"][0] == pytest.approx(
            1000 / effort + 660
        )


def test_thin_strata_get_a_note():
    with pytest.warns(sf.EstimateWarning, match="stratum z.*too low"):
        small(strata=pd.DataFrame({"stratum": list("xyz"), "size": [100, 300, 100]}))
    with pytest.warns(sf.EstimateWarning, match="single tow: stratum x.*se is too small"):
        assert np.isfinite(small(TOWS.drop(index=[1, 2]), LENGTHS.query("tow != 'B'")).bootstrap(20)["se"][0])


def test_a_column_of_counts_that_is_not_used_is_noticed():
    with pytest.warns(sf.DataWarning, match="count='n'"):
        small(count=None)


def test_efficiency_follows_each_tows_covariates(efficiency):
    fish = LENGTHS.merge(TOWS).merge(STRATA)
    raised = fish["n"] * fish["catch"] / fish.groupby("tow")["n"].transform("sum")
    expected = (raised * efficiency.predict(fish) / fish["effort"] * fish["size"] / 3).sum()
    assert small().abundance(efficiency=efficiency, gear="rockhopper")["estimate"][0] == pytest.approx(expected)


def test_calibration_is_the_same_whichever_gear_came_first(survey, efficiency):
    swapped = sf.fit(efficiency.model.formula, efficiency.model.catch.select(["rockhopper", "chain"]))
    first, second = (survey.abundance(efficiency=fit, gear="rockhopper")["estimate"] for fit in (efficiency, swapped))
    assert first.to_numpy() == pytest.approx(second, rel=1e-4)


def test_the_wrong_kind_of_curve_is_refused(efficiency, smelt_fit, gang_fit):
    for keywords, message in (
        ({"selectivity": efficiency}, "Pass it as efficiency="),
        ({"efficiency": smelt_fit}, "Pass it as selectivity="),
        ({"efficiency": sf.classical.logistic(15, 18)}, "Pass it as selectivity="),
        ({"efficiency": efficiency}, "gear="),
        ({"selectivity": gang_fit}, "gear="),
        ({"selectivity": lambda length: 2.0}, "at most 1"),
        ({"selectivity": sf.classical.knife_edge(25)}, "length 20, where the selectivity is 0"),
        ({"selektivity": smelt_fit}, "did you mean"),
    ):
        with pytest.raises(ValueError, match=message):
            small().abundance(**keywords)
    with pytest.raises(sf.DataError, match="depends on 'dn'"):
        small(TOWS.drop(columns="dn")).abundance(efficiency=efficiency, gear="chain")
    with pytest.warns(sf.EstimateWarning, match="up to scale"):
        small().abundance(selectivity=gang_fit, gear="M60")


def test_lengths_beyond_the_experiment_are_flagged_and_can_be_held(smelt_fit):
    with pytest.warns(sf.ExtrapolationWarning, match="9 of 21 fish"):
        held, extended = (
            small().at_length(selectivity=smelt_fit, extrapolate=how)["estimate"][0] for how in ("hold", "extend")
        )
        assert extended / held == pytest.approx(smelt_fit.predict([21.25]) / smelt_fit.predict([20]))


def test_a_few_fish_with_a_tiny_retention_get_a_warning():
    with pytest.warns(sf.EstimateWarning, match="dominate"):
        small().abundance(selectivity=lambda length: np.where(length > 35, 0.002, 1))


def test_length_weight_is_a_bias_corrected_regression(tables, weights):
    fish = tables.lengths.query("year == 2019").dropna()
    line = sm.OLS(np.log(fish["weight_kg"]), sm.add_constant(np.log(fish["length"]))).fit()
    variance = line.ssr / len(fish)
    expected = [np.exp(line.params.iloc[0] + variance / 2), line.params.iloc[1], variance**0.5]
    assert weights.table.loc[0, ["alpha", "beta", "sigma"]].tolist() == pytest.approx(expected)
    assert weights.conf_int().loc[0, ["beta_lower", "beta_upper"]].tolist() == pytest.approx(
        line.conf_int().iloc[1].tolist()
    )
    row = weights.predict({"length": [25], "year": 2019}).iloc[0]
    theirs = line.get_prediction([1, np.log(25)])
    assert row["predicted"] == pytest.approx(np.exp(theirs.predicted_mean[0] + variance / 2))
    assert row["se"] / row["predicted"] == pytest.approx(theirs.se_mean[0], rel=0.01)
    assert len(weights.plot()) == 6
    assert "left out" in str(weights.summary())


def test_a_weight_in_another_unit_is_noticed(tables):
    with pytest.warns(sf.DataWarning, match="row 0"):
        sf.LengthWeight(edited(tables.lengths, 0, weight_kg=200), weight="weight_kg").fit()


def test_biomass_its_ratio_and_the_check_against_the_weighed_catch(survey, weights, efficiency):
    check = survey.check_weights(weights, "catch_kg")
    assert check["weighed"].sum() / check["from_lengths"].sum() == pytest.approx(1, abs=0.03)
    ratio = survey.biomass_ratio(weights, efficiency=lambda length: 4)
    assert ratio["ratio"].to_numpy() == pytest.approx(0.25)
    assert ratio["uncalibrated"].to_numpy() == pytest.approx(survey.biomass(weights)["estimate"])


def test_the_annual_index_sums_the_months(tables):
    tows = tables.tows.assign(half=tables.tows["tow"] % 2)
    survey = simulated.survey_of(tows, tables.lengths, by=["year", "half"])
    assert survey.index("year")["estimate"].to_numpy() == pytest.approx(
        survey.index().groupby("year")["estimate"].sum()
    )


def test_tows_needed_grow_with_the_square_of_the_precision(survey):
    table = survey.tows_needed(0.1)
    assert table["needed"].to_numpy() == pytest.approx(np.ceil(36 * (table["cv"] / 0.1) ** 2))
    assert (table["needed_optimal"] <= table["needed"]).all()


def test_the_estimate_of_a_simulated_population_is_unbiased():
    def retention(length, dn=None):
        return simulated.logistic(length, 18, 8)

    tows, fish, truth = simulated.survey_tables(1, range(150), 8, retention)
    survey, weights = simulated.survey_of(tows, fish), sf.LengthWeight(fish, "weight_kg").fit()
    for name, table in (
        ("abundance", survey.abundance(selectivity=retention)),
        ("biomass", survey.biomass(weights, selectivity=retention)),
    ):
        errors = table["estimate"] / truth[name] - 1
        assert abs(errors.mean()) < 2.5 * errors.sem()
        assert errors.std() == pytest.approx((table["se"] / truth[name]).mean(), rel=0.15)


def test_the_bootstrap_of_tows_alone_gives_the_formulas_error(survey):
    for estimator in ("total", "ratio", "mean"):
        boot = survey.bootstrap(3000, seed=1, estimator=estimator)
        assert boot["se"].to_numpy() == pytest.approx(survey.abundance(estimator=estimator)["se"], rel=0.06)
    pd.testing.assert_frame_equal(boot, survey.bootstrap(3000, seed=1, estimator="mean"))


def test_newmans_third_level_matches_the_first_term_of_his_variance(survey):
    keywords = {"selectivity": lambda length: 0.1, "estimator": "ratio"}
    boot, formula = survey.bootstrap(3000, seed=1, **keywords), survey.abundance(**keywords)
    assert boot["share_capture"].to_numpy() == pytest.approx(formula["var_capture"] / formula["se"] ** 2, rel=0.15)


def test_the_combined_bootstrap_adds_the_gear_and_the_weights(survey, weights):
    gear = sf.fit("rho ~ 1|haul", simulated.paired(1, hauls=8, sd=0.6)).bootstrap(100, seed=1)
    table = survey.bootstrap(1000, seed=1, length_weight=weights, efficiency=gear, gear="b")
    plain = survey.biomass(weights, efficiency=gear, gear="b")
    assert table["estimate"].to_numpy() == pytest.approx(plain["estimate"])
    assert table["cv"].to_numpy() == pytest.approx(np.hypot(plain["cv"], gear.bse.iloc[0]), rel=0.15)
    assert table.filter(like="share_").sum(axis=1).to_numpy() == pytest.approx(1)
    assert (table["share_weight"] < table["share_gear"]).all()
    replicates = survey.replicates(1000, seed=1, length_weight=weights, efficiency=gear, gear="b")
    assert replicates.std().to_numpy() == pytest.approx(table["se"])


def test_a_fit_or_an_average_is_bootstrapped_on_the_way(survey):
    ranked = sf.compare(["rho ~ dn + 1|haul", "rho ~ dn + length + 1|haul"], simulated.paired(1, night=-0.5))
    for source in (ranked.best, ranked.average):
        assert (survey.bootstrap(20, seed=1, efficiency=source, gear="b")["share_gear"] > 0.02).all()


def test_plots(survey, efficiency):
    ax = survey.plot(efficiency=efficiency, gear="rockhopper")
    assert [line.get_label() for line in ax.lines] == ["uncalibrated", "calibrated"]
    assert ax.lines[0].get_ydata() == pytest.approx(survey.abundance()["estimate"])
    assert len(survey.plot_lengths(efficiency=efficiency, gear="rockhopper", bin_width=2)) == 6
    assert len(small().plot({"bootstrap": small().bootstrap(20)}).lines) == 1


@needs_shared
@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
class TestRealSurveys:
    @pytest.fixture
    def smelt(self):
        files = (DATA / f"smelt_survey_{name}.csv" for name in ("tows", "lengths", "areas"))
        return sf.Survey(
            *files,
            stratum="area",
            effort="volume_m3",
            size="volume_m3",
            catch="catch",
            count="n",
            by=["year", "month"],
        )

    def test_smelt(self, smelt, smelt_fit):
        expected, table = (
            pd.DataFrame(reference("surveys")["smelt"]),
            smelt.abundance(selectivity=smelt_fit, estimator="ratio"),
        )
        for column in ("year", "month", "estimate", "se"):
            assert table[column].to_numpy() == pytest.approx(expected[column], rel=0.002)
        assert smelt.index()["estimate"].to_numpy() / 12_334_818.4 == pytest.approx(
            expected["index"], rel=0.002, abs=0.005
        )
        assert (table["estimate"] / expected["published"] - 1).abs().median() < 0.01

    def test_smelt_intervals_are_near_newmans_table_4(self, smelt, smelt_fit):
        # In thousands, for September to December of 1990, 1991, 1993 and 1995 (Newman 2008).
        lower = [141, 129, 361, 21, 260, 488, 599, 79, 1016, 1198, 288, 510, 530, 1561, 1481, 247]
        upper = [1109, 459, 1549, 137, 1048, 1817, 1894, 319, 4841, 5647, 959, 1319, 1507, 4542, 4303, 968]
        table = smelt.bootstrap(1000, seed=1, selectivity=smelt_fit, estimator="ratio").query(
            "year in (1990, 1991, 1993, 1995)"
        )
        for column, published in (("ci_lower", lower), ("ci_upper", upper)):
            assert (table[column] / 1000 / published - 1).abs().median() < 0.1

    def test_lingcod(self):
        files = [DATA / f"lingcod_survey_{name}.csv" for name in ("tows", "fish", "strata")]
        survey = sf.Survey(*files, effort="swept_km2", size="area_km2", catch="catch_n", by="year", missing="drop")
        weights, expected = (
            sf.LengthWeight(files[1], weight="weight_kg", by="year").fit(),
            pd.DataFrame(reference("surveys")["lingcod"]),
        )
        found = weights.table.set_index("year")
        for prefix, keywords in (("", {}), ("calibrated_", {"efficiency": lambda length: np.exp(1 - 0.01 * length)})):
            for name, table in (
                ("abundance", survey.abundance(**keywords)),
                ("biomass", survey.biomass(weights, **keywords)),
            ):
                found[[prefix + name, f"{prefix}{name}_se"]] = table[["estimate", "se"]].to_numpy()
        pd.testing.assert_frame_equal(
            found.loc[expected["year"], expected.columns[1:]],
            expected.set_index("year"),
            rtol=0.002,
            atol=0,
            check_dtype=False,
        )
