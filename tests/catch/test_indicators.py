"""The indicators of a catch, against hand calculations, reference values and textbook intervals."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import selformula as sf
from tests import simulated
from tests.shared import DATA, needs_shared, real_catch, reference

pytestmark = pytest.mark.filterwarnings("error::selformula.EstimateWarning")

# Raised, `a` has 20 + 24 fish of length 10 and 60 + 36 of length 20, and `b` has 41 + 60 and 23 + 34.
TWO_HAULS = pd.DataFrame(
    {
        "haul": [1, 1, 2, 2],
        "length": [10, 20, 10, 20],
        "a": [10, 30, 6, 9],
        "b": [41, 23, 30, 17],
        "q_a": [0.5, 0.5, 0.25, 0.25],
        "q_b": [1, 1, 0.5, 0.5],
    }
)


def two_hauls(frame=TWO_HAULS, **roles):
    return sf.Catch.from_wide(frame, ["a", "b"], haul="haul", fractions=["q_a", "q_b"], **roles)


def estimates(catch, *arguments):
    return catch.indicators(*arguments, n=50, seed=1)["estimate"].to_dict()


def long_catch(small, large, gear, **roles):
    """A tow for each pair of counts, at lengths 10 and 20."""
    tows = pd.DataFrame({"tow": range(len(gear)), "gear": list(gear), 10: small, 20: large})
    frame = tows.melt(["tow", "gear"], var_name="length", value_name="n")
    return sf.Catch.from_long(frame, gear="gear", count="n", tow="tow", **({"gears": ["a", "b"]} | roles))


@needs_shared
def test_the_reference_cases():
    cases = reference("gear_trials")["indicators"]
    stow_net = {name: value for name, value in reference("catches")["LgSq"].items() if name != "reader"}
    catches = {
        "LgSq": sf.Catch.from_wide(DATA / "as_saved" / "LgSq.csv", **stow_net),
        "prawn_side_panels": real_catch("prawn_side_panels"),
    }
    assert {case["data"] for case in cases} == set(catches)
    for case in cases:
        known = {name: value for name, value in case.items() if name not in ("data", "minimum_size")}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sf.EstimateWarning)  # Only the estimates have a reference.
            found = estimates(catches[case["data"]], case["minimum_size"], lambda length: length**3)
        assert {name: found[name] for name in known} == pytest.approx(known, rel=1e-4)


def test_a_covered_codend_by_hand():
    assert estimates(two_hauls(cover="b"), 15) == pytest.approx(
        {"nP-": 100 * 44 / 145, "nP+": 100 * 96 / 153, "nRatio": 44 / 96, "nDiscard": 100 * 44 / 140}
    )


def test_two_gears_with_efforts_by_hand():
    assert estimates(two_hauls(effort=[2, 5]), 15) == pytest.approx(
        {
            "nP-": 100 * (44 / 4) / (101 / 10),
            "nP+": 100 * (96 / 4) / (57 / 10),
            "nRatio": 44 / 96,
            "nDiscard": 100 * 44 / 140,
            "nRatio[b]": 101 / 57,
            "nDiscard[b]": 100 * 101 / 158,
        }
    )


def test_weights_by_hand():
    table = {"length": [1, 2, 3, 4], "a": [5, 7, 11, 13], "b": [30, 20, 9, 2]}
    found = estimates(sf.Catch.from_wide(table, ["a", "b"], cover="b"), 2.5, lambda length: 3 * length**2)
    kept, lost = np.array([5 + 28, 99 + 208]), np.array([30 + 80, 81 + 32])
    assert_allclose([found["wP-"], found["wP+"]], 100 * kept / (kept + lost))
    assert_allclose([found["wRatio"], found["wDiscard"]], [33 / 307, 100 * 33 / 340])


def test_a_fitted_length_weight_is_its_power_law(pairs):
    fish = sf.datasets.load_survey().lengths
    fitted = sf.LengthWeight(fish, "weight_kg").fit()
    beta = fitted.table["beta"].iloc[0]
    assert estimates(pairs, 28, fitted) == pytest.approx(estimates(pairs, 28, lambda length: length**beta))
    with pytest.raises(sf.FormulaError, match="without by="):
        pairs.indicators(28, sf.LengthWeight(fish, "weight_kg", by="year").fit())


def test_compartments_lose_fish_to_every_cover():
    frame = sf.datasets.load_grid_codend(as_frame=True)
    raised = pd.DataFrame({gear: frame[gear] / frame[f"q_{gear}"] for gear in ("grid", "cover", "codend")})
    sums = raised.groupby(frame["length"] > 44.5).sum()
    found = estimates(sf.datasets.load_grid_codend(), 44.5)
    assert_allclose([found["nP-"], found["nP+"]], 100 * sums["codend"] / sums.sum(axis=1))
    assert found["nRatio"] == pytest.approx(sums["codend"][False] / sums["codend"][True])


@pytest.mark.parametrize("options", [{}, {"scale": False}, {"by": "dn"}])
def test_pooling_changes_nothing(pairs, options):
    assert_allclose(pairs.pooled(**options).indicators(28, seed=1), pairs.indicators(28, seed=1))


def test_unpaired_tows_by_hand_with_an_empty_one():
    with pytest.warns(sf.EstimateWarning, match="very few hauls"):
        table = long_catch([3, 9, 0, 10, 21], [8, 7, 0, 5, 6], "aaabb").indicators(15, seed=1)
    assert_allclose(table.loc[["nP-", "nP+"], "estimate"], [100 * (12 / 3) / (31 / 2), 100 * (15 / 3) / (11 / 2)])
    assert "5 tows, within gears" in " ".join(table.notes)


def test_a_control_is_the_second_gear():
    catch = long_catch([3, 9, 10, 21], [8, 7, 5, 6], "aabb", gears=None, control="a")
    assert estimates(catch, 15)["nP-"] == pytest.approx(100 * 31 / 12)
    assert estimates(two_hauls(control="a"), 15)["nP-"] == pytest.approx(100 * 101 / 44)


def test_a_plus_group_has_no_weight_and_a_weight_may_take_one_length():
    catch = sf.datasets.load_covered_codend()
    assert estimates(catch, 29.5, lambda x: math.pow(x, 3)) == pytest.approx(estimates(catch, 29.5, lambda x: x**3))
    capped = catch.binned(1, plus=35)
    assert estimates(capped, 30) == pytest.approx(estimates(catch, 30))
    for source in (capped, sf.fit("r ~ logistic(length)", capped.pooled())):
        with pytest.warns(sf.EstimateWarning, match="from 35 up are all weighed at one length"):
            source.indicators(30, length_weight=lambda x: x**3)


def test_one_haul_has_the_binomial_error():
    catch = sf.Catch.from_wide({"length": [10, 20], "a": [301, 800], "b": [699, 200]}, ["a", "b"], cover="b")
    table = catch.indicators(15, n=20_000, seed=1)
    assert table.loc["nP-", "se"] == pytest.approx(100 * np.sqrt(0.301 * 0.699 / 1000), rel=0.03)
    assert_allclose(table.loc["nP-", "ci_lower":] / 100, stats.binomtest(301, 1000).proportion_ci(), atol=0.003)
    assert "there is one haul" in " ".join(table.notes)


@pytest.mark.parametrize("sizes", [(12, 12), (10, 60), (60, 10)])
def test_unpaired_tows_have_welchs_interval(sizes):
    """A gear's own rows owe nothing to the other's tows."""
    a, b = (np.round(1000 + 50 * stats.norm.ppf((np.arange(size) + 0.5) / size)) for size in sizes)
    catch = long_catch([*a, *b], 501, "a" * len(a) + "b" * len(b))
    table = catch.indicators(15, n=40_000, seed=1)
    width = table["ci_upper"] - table["ci_lower"]
    assert width["nP-"] == pytest.approx(
        np.ptp(stats.ttest_ind(a, b, equal_var=False).confidence_interval()) / 10, 0.04
    )
    for row, own in (("nRatio", a), ("nRatio[b]", b)):
        assert width[row] == pytest.approx(np.ptp(stats.ttest_1samp(own, 0).confidence_interval()) / 501, rel=0.04)


def test_a_cluster_is_drawn_as_one_haul():
    frame = simulated.paired_frame(3, hauls=10)
    twice = pd.concat([frame.assign(trip=frame["haul"], haul=frame["haul"] + shift) for shift in (0, 100)])
    single, double = (sf.Catch.from_wide(own, ["a", "b"], haul="haul", fractions=["q", 1]) for own in (frame, twice))
    expected = single.indicators(28, n=10_000, seed=1)
    assert_allclose(double.indicators(28, n=10_000, seed=1, cluster="trip")["se"], expected["se"], rtol=0.04)
    assert_allclose(double.indicators(28, n=10_000, seed=1)["se"], expected["se"] / np.sqrt(2), rtol=0.08)


@pytest.mark.parametrize("seed", range(5))
def test_properties(seed):
    rng, frame = np.random.default_rng(seed), simulated.paired_frame(seed, hauls=8)
    size, unit = rng.choice(simulated.LENGTHS[np.abs(simulated.LENGTHS - 28) < 6]), rng.choice([0.01, 0.1, 10])

    def table(frame, size, gears=("a", "b"), fractions=("q", 1), **options):
        catch = sf.Catch.from_wide(frame, list(gears), haul="haul", fractions=list(fractions))
        return catch.indicators(size, lambda length: length**3, 200, seed, **options)

    found = table(frame, size)
    value = found["estimate"]
    assert ((found["ci_lower"] < value) & (value < found["ci_upper"])).all()
    assert (table(frame, size, alpha=0.5)["ci_upper"] < found["ci_upper"]).all()
    assert value["nDiscard"] == pytest.approx(100 * value["nRatio"] / (1 + value["nRatio"]))
    assert value["nRatio"] / value["nRatio[b]"] == pytest.approx(value["nP-"] / value["nP+"])
    assert value["wDiscard"] < value["nDiscard"]
    assert_allclose(table(frame.assign(length=frame["length"] * unit), size * unit), found)
    assert_allclose(table(frame.sample(frac=1, random_state=seed), size)["estimate"], value)
    swapped = table(frame, size, ("b", "a"), (1, "q"))
    assert_allclose(swapped.loc["nP-", ["ci_lower", "ci_upper"]], 1e4 / found.loc["nP-", ["ci_upper", "ci_lower"]])
    assert_allclose(swapped.loc["nRatio[a]"], found.loc["nRatio"])


@pytest.mark.parametrize(("size", "side"), [(30.2, "below"), (29.8, "reaching")])
def test_a_size_inside_a_class_warns(size, side):
    with pytest.warns(sf.EstimateWarning, match=f"cuts through the length class at 30.*count as {side}"):
        sf.datasets.load_covered_codend().indicators(size, n=20)


def test_a_size_at_the_edge_of_a_class_does_not_warn():
    catch = sf.datasets.load_covered_codend()
    for same in (estimates(catch, 29.5), estimates(catch.binned(5), 30)):
        assert same == pytest.approx(estimates(catch, 30))
    for binned, size in ((catch.binned(4), 30), (catch.binned(5, plus=35), 40)):
        with pytest.warns(sf.EstimateWarning) as caught:
            binned.indicators(size, n=20)
        assert any("before it was binned" in str(warning.message) for warning in caught)


def test_a_size_beyond_the_fish_has_no_interval():
    with pytest.warns(sf.EstimateWarning) as caught:
        table = two_hauls(cover="b").indicators(150, seed=1)
    assert "one unit" in str(caught[0].message) and "No interval for 'nP+'" in str(caught[1].message)
    assert table.loc["nP+"].isna().all() and table.loc["nDiscard", "estimate"] == 100


def test_what_makes_the_numbers_unreliable_warns():
    with pytest.warns(sf.EstimateWarning, match="spread their effort differently"):
        two_hauls(TWO_HAULS.assign(hours=[1, 1, 9, 9]), effort=["hours", 1]).indicators(15)
    with pytest.warns(sf.EstimateWarning, match="Many resamples have none"):
        two_hauls(TWO_HAULS.assign(a=[10, 30, 0, 9])).indicators(15, seed=1)
    with pytest.warns(sf.EstimateWarning, match="single tow"):
        long_catch([3, 9, 10, 21], [8, 7, 5, 6], "aaab").indicators(15, seed=1)


def test_a_haul_that_one_gear_missed_is_left_out():
    extra = TWO_HAULS[:2].assign(haul=3, b=np.nan)
    with pytest.warns(sf.DataWarning, match="40 fish in 1 haul are left out"):
        found = estimates(two_hauls(pd.concat([TWO_HAULS, extra]), absent="not_fished"), 15)
    assert found == pytest.approx(estimates(two_hauls(), 15))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimum_size": "15"}, "minimum_size is a number"),
        ({"minimum_size": np.nan}, "minimum_size is a number"),
        ({"n": 1}, "n is a whole number"),
        ({"seed": -1}, "seed is a whole number"),
        ({"alpha": 95}, "between 0 and 1"),
        ({"cluster": "length"}, "length"),
        ({"length_weight": (0.01, 3)}, "a function of length"),
        ({"length_weight": lambda length: 1.0}, "one weight for each"),
        ({"length_weight": lambda length: length - 12}, "gives -2 at length 10"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises((sf.DataError, sf.FormulaError), match=message):
        two_hauls().indicators(**{"minimum_size": 15} | options)


def test_designs_without_indicators_are_refused():
    with pytest.raises(sf.DataError, match="catch.select"):
        sf.datasets.load_gillnets().indicators(30)
    with pytest.raises(sf.DataError, match="gives no order"):
        long_catch([3, 9, 10, 21], [8, 7, 5, 6], "aabb", gears=None).indicators(15)


def test_the_table_prints_its_notes_and_escapes_labels():
    table = sf.Catch.from_wide(TWO_HAULS.rename(columns={"b": "<b>"}), ["a", "<b>"], haul="haul").indicators(15)
    assert "Lengths up to 10 are below" in repr(table)
    assert "<b>" not in table._repr_html_()
