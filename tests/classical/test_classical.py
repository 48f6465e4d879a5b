"""The worked examples of chapter 6 of FAO's stock assessment manual, to its rounding."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import selformula as sf
from selformula import classical
from tests import simulated
from tests.survey.test_survey import small

BREAM = sf.datasets.load_threadfin_bream(as_frame=True)
TILAPIA = sf.datasets.load_tilapia(as_frame=True)
SAMPLE = [column for _, column in sf.datasets.load_catch_at_length().items()]
OGIVE = classical.logistic(15, 18)
MIDPOINTS = np.arange(12.5, 22)
BIASED = [0, 1, 5, 13, 24, 30, 26, 17, 6, 2]


def bream(**options):
    return classical.ogive(
        BREAM["length"], BREAM["codend"], BREAM["cover"], **({"mesh": 4, "use": (10.5, 16.5)} | options)
    )


def tilapia(**options):
    return classical.holt(
        TILAPIA["length"], TILAPIA.iloc[:, 1:], **({"mesh": [8.1, 9.1], "use": (20.5, 23.5)} | options)
    )


def two_sided():
    lengths = np.arange(10.0, 50)
    kept = simulated.logistic(lengths, 18, 4) * simulated.logistic(lengths, 40, -6)
    return classical.two_logistics(lengths, 500 * kept, 1000 * OGIVE(lengths), OGIVE, left=(10, 21), right=(36, 50))


def test_example_21_threadfin_bream():
    curve = bream()
    assert (round(curve.L50, 1), round(curve.selection_factor, 1)) == (13.2, 3.3)
    assert curve([curve.L25, curve.L50, curve.L75]) == pytest.approx([0.25, 0.5, 0.75])
    assert curve.selection_range == pytest.approx(curve.L75 - curve.L25)
    assert round(curve.for_mesh(3).L50, 1) == 9.9
    used = curve.worksheet.query("used")
    assert curve.estimates.loc["S2", "se"] == pytest.approx(stats.linregress(used["length"], used["y"]).stderr)
    assert bream(use=None).worksheet.query("not used")["length"].tolist() == [9.5, 17.5]


def test_example_22_tilapia():
    holt = tilapia()
    assert (round(holt.a, 2), round(holt.b, 3), round(holt.variance, 3)) == (-41.91, 1.894, 1.358)
    # The manual's 2.573 is worked from its rounded slope.
    assert round(holt.selection_factor * holt.b / 1.894, 3) == 2.573
    assert holt.optimum_lengths == pytest.approx([20.84, 23.41], abs=0.005)
    sheet = holt.worksheet
    assert sheet["y"][1:8].tolist() == pytest.approx([-4.5, -3.096, -1.234, 0.891, 2.51, 2.583, 3.308], abs=6e-4)
    # Its curves are worked from that 2.573, which moves their peaks by 0.005 cm.
    assert sheet["S_8.1"][:8].tolist() == pytest.approx(
        [0.1333, 0.5164, 0.9583, 0.8519, 0.3627, 0.0739, 0.0072, 0.0003], abs=2e-3
    )
    assert sheet["S_9.1"][1:].tolist() == pytest.approx(
        [0.0036, 0.0443, 0.2611, 0.7373, 0.997, 0.6458, 0.2003, 0.0304, 0.0021], abs=2e-3
    )
    assert sheet["N_8.1"][:6].tolist() == pytest.approx([52, 174, 208, 214, 328, 392], rel=0.012)
    assert sheet["N_9.1"][2:8].tolist() == pytest.approx([203, 203, 393, 358, 348, 409], rel=0.012)


def test_holts_model_for_many_meshes_gives_back_its_truth():
    lengths, meshes = np.arange(15.0, 45), np.array([9.0, 7, 8, 10, 11])
    population = 1e4 * np.exp(-lengths / 12)
    catches = population[:, None] * np.exp(-((lengths[:, None] - 3.2 * meshes) ** 2) / (2 * 6.25))
    holt = classical.holt(lengths, catches, meshes)
    assert (holt.selection_factor, holt.variance) == pytest.approx((3.2, 6.25))
    assert holt(lengths).max() == pytest.approx(1)
    assert np.ptp(holt.population_index / population) == pytest.approx(0, abs=1e-8)
    assert len(holt.plot_regression().lines) == 4


def test_the_hanging_ratio_of_a_square_mesh():
    assert round(classical.hanging_ratio(100 * np.sqrt(2), 100, 2), 3) == 0.707


def test_the_product_of_two_logistics():
    curve = two_sided()
    assert pytest.approx((18, 20, 40, 37), abs=0.15) == (curve.L50, curve.L75, curve.D50, curve.D75)
    # Figure 6.2.2.2: this product is nearly a normal curve.
    x = np.arange(5.0, 15.1)
    sheet = classical.logistic_product(7.645, 8.483, 12.355, 11.517)
    product = simulated.logistic(x, 7.645, 1.676) * simulated.logistic(x, 12.355, -1.676)
    assert sheet(x) == pytest.approx(product / product.max())
    assert np.corrcoef(sheet(x), np.exp(-((x - 10) ** 2) / 8))[0, 1] > 0.99


def test_knife_edge_and_resultant():
    assert classical.knife_edge(OGIVE)([14.9, 15, 30]).tolist() == [0, 1, 1]
    recruitment = classical.logistic(13, 15)
    both = classical.resultant(recruitment, OGIVE)
    assert recruitment(both.L50) * OGIVE(both.L50) == pytest.approx(0.5)


def test_the_age_ogive_and_back():
    by_age = classical.age_ogive(15, 18, Linf=50, K=0.3)
    assert (by_age.t50, by_age.t75) == pytest.approx((1.1889, 1.4876), abs=5e-5)
    # The manual's T1 and T2 are worked from its rounded ages.
    assert pytest.approx((4.3727, 3.6779), abs=6e-4) == (by_age.T1, by_age.T2)
    by_length = classical.length_ogive(1.1889, 1.4876, Linf=50, K=0.3)
    assert pytest.approx((4.3727, 3.6779), abs=1e-4) == (by_length.T1, by_length.T2)
    assert (round(by_length.L50, 1), round(by_length.L75, 1), round(by_age.S2, 4)) == (15, 18, 0.3662)
    assert by_age.at_age(2) == pytest.approx(OGIVE(50 * (1 - np.exp(-0.6))))
    assert by_age.at_age([1, 2], exact=False) == pytest.approx(by_age.at_age([1, 2]), abs=0.02)


def test_example_23_the_catch_curve():
    curve = classical.catch_curve(*SAMPLE, Linf=50, K=0.3, use=(23, 43))
    assert (round(curve.Z, 1), round(curve.L50, 1), round(curve.L75, 1)) == (1, 15, 18)
    assert pytest.approx((4.39, 3.70), abs=0.01) == (curve.T1, curve.T2)
    row = curve.worksheet.iloc[5]
    assert row[["t", "dt", "y", "S_obs", "y_ogive", "S_est"]].tolist() == pytest.approx(
        [1.095, 0.186, np.log(258 / 0.1853), 0.416, 0.34, 0.42], abs=0.006
    )


def test_the_default_range_is_stated_and_shown():
    curve = classical.catch_curve(*SAMPLE, Linf=50, K=0.3)
    assert (round(curve.Z, 1), curve.use) == (1, (22, 44))
    assert "No use= was given" in curve.notes[0]
    assert "22 to 44" in curve.plot().get_legend().get_texts()[0].get_text()


def test_selection_and_mortality_lead_to_each_other():
    rates = classical.mortality_at_length(np.arange(10.0, 45), OGIVE, F_max=0.8, M=0.2)
    assert rates.Z[5] == pytest.approx(0.6)
    pattern = classical.selection_from_mortality(np.arange(10.0, 45), Z=rates.Z, M=0.2)
    assert pattern([15.2, 17.8]) == pytest.approx([0.5, 0.75], abs=1e-3)
    assert pytest.approx(18, abs=0.01) == pattern.ogive(use=(10, 22)).L75


def test_table_6_7_1_the_adjusted_sample():
    rounded, exact = (classical.adjust(MIDPOINTS, BIASED, OGIVE, rounded=flag) for flag in (True, False))
    assert rounded.adjusted.tolist() == [0, 3, 11, 24, 38, 42, 33, 20, 7, 2]
    assert (rounded.total, round(rounded.mean, 1), round(rounded.sd, 2), round(exact.mean, 2)) == (
        180,
        17.3,
        1.64,
        17.35,
    )
    assert (round(exact.mean_observed, 1), round(exact.sd_observed, 2)) == (17.6, 1.6)


def test_example_24_in_one_call():
    result = classical.correct_for_selection(*SAMPLE, use=(23, 43))
    assert round(classical.powell_wetherall(*SAMPLE, use=(23, 43)).Linf, 1) == round(result.Linf, 1) == 49.7
    assert round(result.L50, 1) in (14.8, 14.9)
    assert round(result.L75, 1) == 17.8
    assert result.adjusted[:11] == pytest.approx([1121, 1000, 887, 777, 689, 604, 526, 459, 398, 342, 289], rel=0.03)


def test_table_6_7_2_takes_the_ogive_from_its_own_classes():
    curve = classical.catch_curve(*SAMPLE, Linf=49.7, K=1, use=(29, 39), use_ogive=(3, 25))
    assert curve.worksheet.query("used_ogive")["length"].tolist() == list(range(4, 25, 2))
    # The manual regresses its own columns, rounded to two decimals.
    assert pytest.approx((4.428, 12.492), abs=0.01) == (curve.T1, curve.T2)
    assert (round(curve.L50, 1), round(curve.L75, 1)) == (14.8, 17.8)
    assert curve.Z == classical.catch_curve(*SAMPLE, Linf=49.7, K=1, use=(29, 39)).Z
    whole = classical.correct_for_selection(*SAMPLE, use=(29, 39), use_ogive=(5, 21))
    assert whole.worksheet.query("used_ogive")["length"].tolist() == list(range(6, 21, 2))


LOWER = np.arange(8.0, 54, 2)
# Simulated, with Z = 1.2. The values expected of it are from lm() in R.
CATCH = np.array([8, 32, 117, 348, 629, 694, 612, 502, 400, 312, 238, 176, 126, 87, 57, 34, 19, 9, 3, 1, 0, 0, 0])


@pytest.mark.filterwarnings("ignore::selformula.EstimateWarning")
@pytest.mark.parametrize("written", [1, 1.5, 1.9])
@pytest.mark.parametrize("kept", [slice(None), np.arange(23) != 1])
def test_classes_with_inclusive_limits_are_contiguous(written, kept):
    lower, catch = LOWER[kept], CATCH[kept]
    for method in (
        classical.powell_wetherall,
        classical.correct_for_selection,
        lambda *sample: classical.catch_curve(*sample, 50, 0.3),
    ):
        gapped, plain = method(lower, lower + written, catch), method(lower, lower + 2, catch)
        pd.testing.assert_frame_equal(gapped.estimates, plain.estimates)
        assert sum("read as contiguous" in note for note in gapped.notes) == 1
        assert not any("contiguous" in note for note in plain.notes)
        assert any("'10 to 12'" in note for note in plain.notes) == (len(lower) < 23)
    assert classical.powell_wetherall(lower, lower + written, catch).Linf == pytest.approx(50.8985, abs=1e-3)


def test_z_needs_no_ogive():
    sample = LOWER[7:20], LOWER[7:20] + 2, CATCH[7:20]
    curve = classical.catch_curve(*sample, 50, 0.3, use=(23, 43))
    assert pytest.approx(1.1963, abs=1e-4) == curve.Z
    assert "no ogive" in str(curve.summary())
    assert curve.plot().get_xlabel()
    with pytest.raises(AttributeError, match="no ogive"):
        _ = curve.L50
    for call in (
        lambda: curve(20),
        curve.plot_ogive,
        lambda: small().at_length(selectivity=curve),
        lambda: classical.knife_edge(curve),
        lambda: classical.correct_for_selection(*sample, use=(23, 43)),
        lambda: classical.catch_curve(*sample, 50, 0.3, use=(23, 43), use_ogive=(0, 24)),
    ):
        with pytest.raises(sf.DataError, match="use_ogive"):
            call()


@pytest.mark.parametrize("use", [None, (23, 43), (23, None)])
def test_empty_classes_past_linf_change_nothing(use):
    padded, cut = (classical.catch_curve(LOWER[:n], LOWER[:n] + 2, CATCH[:n], 50, 0.3, use=use) for n in (23, 20))
    pd.testing.assert_frame_equal(padded.estimates, cut.estimates)
    assert padded.worksheet["S_est"].iloc[-1] == 1
    assert np.isfinite([*padded.plot().get_xlim(), *padded.plot_ogive().get_ylim()]).all()


def test_a_known_maximum_f_gives_the_curve_of_fish_that_are_never_fully_selected():
    lengths = np.arange(10.0, 19)
    pattern = classical.selection_from_mortality(lengths, Z=0.2 + 0.8 * OGIVE(lengths), M=0.2, F_max=0.8)
    assert pattern(lengths) == pytest.approx(OGIVE(lengths))
    ogive = pattern.ogive()
    assert (pattern.F_max, ogive.L50, ogive.L75) == pytest.approx((0.8, 15, 18))
    assert ogive.worksheet["used"].all()
    with pytest.raises(sf.DataError, match="at length 18, above F_max"):
        classical.selection_from_mortality(lengths, 0.8 * OGIVE(lengths), F_max=0.5)


def test_holt_takes_a_range_for_each_pair():
    frame = simulated.gillnet_frame(1)
    length, ranges = frame["length"], [(23, 33), (27, 37)]
    catches, meshes = frame[["M80", "M60", "M70"]], [80, 60, 70]
    listed = classical.holt(length, catches, meshes, use=ranges)
    for pair, (low, high) in zip(listed.pairs.itertuples(), ranges):
        own = frame[length.between(low, high)]
        line = stats.linregress(own["length"], np.log(own[f"M{pair.large:g}"] / own[f"M{pair.small:g}"]))
        assert (pair.a, pair.b) == pytest.approx((line.intercept, line.slope))
    named = classical.holt(length, catches, meshes, use={(80, 70): ranges[1], (60, 70): ranges[0]})
    assert named.selection_factor == listed.selection_factor
    partly = [classical.holt(length, catches, meshes, use=use) for use in ([None, ranges[1]], {(70, 80): ranges[1]})]
    assert partly[0].variance == partly[1].variance != listed.variance
    for use in (ranges[:1], {(60, 80): (20, 30)}, {60: (20, 30)}, [(20, 30), 40]):
        with pytest.raises(sf.FormulaError, match="use="):
            classical.holt(length, catches, meshes, use=use)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bream(use=(10, 12)), "too few usable points.*'10.5', '11.5'"),
        (lambda: classical.ogive(BREAM["length"], BREAM["cover"], BREAM["codend"]), "wrong sign"),
        (lambda: classical.ogive([1, 2, 3], [1, 2], [3, 2, 1]), "2 values"),
        (lambda: classical.ogive([1, 2, 3], [1, -2, 3], [3, 2, 1]), "value 2 of retained"),
        (lambda: classical.holt([10, 11, 12, 13], [[5, 0], [3, 0], [0, 4], [0, 6]], [4, 5]), "do not overlap"),
        (lambda: tilapia(mesh=[9.1, 8.1]), "wrong sign"),
        (lambda: classical.catch_curve(*SAMPLE, Linf=47, K=0.3), "at or above Linf"),
        (lambda: classical.catch_curve(*SAMPLE, Linf=50, K=0.3, use=(3, 15)), "wrong sign"),
        (lambda: classical.age_ogive(15, 18, Linf=17, K=0.3), "at or above Linf"),
        (lambda: classical.adjust(MIDPOINTS, BIASED, classical.knife_edge(15)), "retains none"),
    ],
)
def test_a_fault_is_named(call, message):
    with pytest.raises(sf.DataError, match=message):
        call()


RESULTS = {
    "ogive": bream,
    "holt": tilapia,
    "two logistics": two_sided,
    "knife edge": lambda: classical.knife_edge(15),
    "resultant": lambda: classical.resultant(OGIVE, bream()),
    "age ogive": lambda: classical.age_ogive(15, 18, 50, 0.3),
    "length ogive": lambda: classical.length_ogive(1, 1.5, 50, 0.3),
    "catch curve": lambda: classical.catch_curve(*SAMPLE, 50, 0.3),
    "pattern": lambda: classical.selection_from_mortality([20, 30, 40], [0.1, 0.4, 0.5]),
    "corrected": lambda: classical.correct_for_selection(*SAMPLE),
    "powell": lambda: classical.powell_wetherall(*SAMPLE),
    "mortality": lambda: classical.mortality_at_length(MIDPOINTS, OGIVE, 1),
    "adjusted": lambda: classical.adjust(MIDPOINTS, BIASED, OGIVE),
}


@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_every_result_prints_plots_and_if_a_curve_calibrates(name):
    result = RESULTS[name]()
    assert isinstance(result.worksheet, pd.DataFrame)
    assert "Worksheet" in str(result.summary())
    assert result.plot().get_xlabel()
    if callable(result):
        plain, corrected = (small().at_length(selectivity=own)["estimate"] for own in (None, result))
        assert (plain / corrected).to_numpy() == pytest.approx(result([20, 30, 40]))
