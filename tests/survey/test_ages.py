import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import selformula as sf
from selformula.survey.age_length_key import age_classes
from tests.shared import DATA, needs_shared, reference

ONE_STRATUM = {"stratum": [1], "size": [1]}


def survey_of(lengths, counts=1, years=(1,)):
    """Two like tows a year, so the estimate is the counts, and its only error is the key's."""
    tows = pd.DataFrame({"tow": range(2 * len(years)), "year": np.repeat(years, 2), "stratum": 1, "effort": 1})
    fish = pd.DataFrame({"length": lengths, "n": counts}).groupby("length", as_index=False).sum()
    return sf.Survey(tows, fish.merge(tows[["tow"]], "cross"), ONE_STRATUM, effort="effort", count="n", by="year")


def key_of(counts, **options):
    """From {length: the fish of ages 1, 2, …}."""
    rows = [(length, age, n) for length, own in counts.items() for age, n in enumerate(own, 1)]
    return sf.AgeLengthKey(pd.DataFrame(rows, columns=["length", "age", "n"]), count="n", **options)


def grown(rng, n):
    age = rng.integers(1, 7, n)
    length = 60 * (1 - np.exp(-0.3 * age)) * np.exp(0.1 * rng.standard_normal(n))
    return pd.DataFrame(
        {"length": length, "age": age, "tow": rng.integers(12, size=n), "year": rng.integers(2, size=n)}
    )


def classes_of(key, survey):
    fish = survey._tows.fish
    return age_classes(key, survey._tows, fish.tow, fish.length, fish.number)


@needs_shared
@pytest.mark.parametrize("case", (reference("series") or {}).get("ages", []))
def test_the_reference_shares(case):
    path = DATA / "as_saved" / f"{case['data']}.csv"
    key = sf.AgeLengthKey(path, length="len", bin_width=case["bin_width"])
    found = survey_of(pd.read_csv(path)["len"]).at_age(key)
    shares = dict(zip(map(str, found["age"]), found["estimate"] / found["estimate"].sum()))
    assert shares == pytest.approx(case["share_at_age"], rel=1e-3)
    assert "2,166 rows without an age" in key.notes[0]


@pytest.mark.filterwarnings("error::selformula.SelformulaWarning")
def test_the_covariance_is_quinn_and_derisos_where_every_class_has_every_age():
    counts, numbers = np.array([[6, 3, 1], [2, 5, 4], [1, 1, 3]]), np.array([500, 200, 40])
    found = survey_of([10, 11, 12], numbers).at_age(key_of(dict(zip([10, 11, 12], counts))))
    n = counts.sum(axis=1)
    shares = counts / n[:, None]
    expected = sum(N**2 * (np.diag(p) - np.outer(p, p)) / (m - 1) for N, p, m in zip(numbers, shares, n))
    np.testing.assert_allclose(found["estimate"], numbers @ shares)
    np.testing.assert_allclose(found.covariance, expected)
    np.testing.assert_allclose(found["se_key"] ** 2, np.diag(expected))


def test_a_class_of_one_fish_has_the_error_of_the_ages_beside_it():
    found = survey_of([11], 100).at_age(key_of({10: [9], 11: [1], 12: [0, 9]}))
    # Half a fish of age 2 is supposed, over n(n + 1) = 2.
    np.testing.assert_allclose(found[["estimate", "se_key"]], [[100, 50], [0, 50]])


def test_by_tows_the_error_is_that_of_the_tows_means():
    ages = np.array([[1, 1, 1, 1], [1, 1, 1, 2], [2, 2, 2, 2], [1, 2, 2, 2], [1, 1, 1, 1]])
    fish = pd.DataFrame({"length": np.repeat([10, 11], 20), "age": [*ages.ravel()] * 2, "tow": np.arange(40) // 4 % 5})
    found = survey_of([10, 11], [70, 30]).at_age(sf.AgeLengthKey(fish, tow="tow"))
    np.testing.assert_allclose(found["se_key"], 100 * (ages == 1).mean(axis=1).std(ddof=1) / np.sqrt(5))


def test_an_age_that_was_not_found_may_be_as_many_as_poissons_limit():
    fish = pd.DataFrame({"year": [1] * 19 + [2] * 3, "length": [10] * 21 + [11], "age": [1] * 20 + [2, 2]})
    error = classes_of(sf.AgeLengthKey(fish, by="year"), survey_of([10])).error
    upper = error.least_upper(sparse.csr_array([[1000.0]]), np.zeros(2), 0.05)
    # The twentieth fish would stand for 50.
    np.testing.assert_allclose(upper, [1000, -np.log(0.025) * 50])


def test_classes_hold_their_lower_ends_and_plus_holds_the_old():
    fish = {"length": [0.3, 0.39, 0.4, 0.7], "age": [0, 2, 3, 9]}
    table = sf.AgeLengthKey(fish, bin_width=0.1, plus=3).table
    assert list(table) == ["length", "n", 0, 1, 2, 3]
    np.testing.assert_allclose(table, [[0.35, 2, 0.5, 0, 0.5, 0], [0.45, 1, 0, 0, 0, 1], [0.75, 1, 0, 0, 0, 1]])


@pytest.mark.filterwarnings("error::selformula.SelformulaWarning")
def test_gaps_are_interpolated_and_ends_held():
    key, lengths = key_of({10: [4], 14: [0, 2, 2]}), [8, 10, 11, 14, 15]
    with pytest.warns(sf.EstimateWarning, match=r"hold 60.0% of the fish.*\(20.0% of the fish\) copied"):
        found = survey_of(lengths, [10, 20, 40, 20, 10]).at_age(key)
    np.testing.assert_allclose(found["estimate"], [10 + 20 + 30, 5 + 10 + 5, 5 + 10 + 5])
    assert any("hold 3.0% of the fish" in note for note in survey_of(lengths, [1, 50, 1, 47, 1]).at_age(key).notes)


@pytest.mark.filterwarnings("ignore::selformula.EstimateWarning")
def test_a_filled_class_has_more_error_than_the_one_it_copies():
    key = key_of({10: [50], 20: [0, 50], 21: [0, 50], 30: [0, 0, 50]})
    assert survey_of([10, 30]).at_age(key)["se_key"].max() < 0.03
    assert survey_of([15, 30]).at_age(key)["se_key"].max() > 0.25


def test_each_group_has_its_own_key():
    fish = pd.DataFrame({"year": ["2", "2", "1", "1"], "length": [10, 11] * 2, "age": [2, 2, 1, 2]})
    key = sf.AgeLengthKey(fish, by="year")
    assert survey_of([10, 11], [7, 3], (1, 2)).at_age(key)["estimate"].tolist() == [7, 3, 0, 10]
    with pytest.raises(sf.DataError, match="no fish of year = 3 were aged"):
        survey_of([10], years=(1, 3)).at_age(key)
    with pytest.raises(sf.DataError, match="goes by 'sex'"):
        survey_of([10]).at_age(sf.AgeLengthKey(fish.assign(sex="f"), by="sex"))


@pytest.mark.filterwarnings("ignore::selformula.EstimateWarning")
@pytest.mark.parametrize(("seed", "n", "tow"), [(1, 25, None), (2, 25, "tow"), (3, 500, None), (4, 500, "tow")])
def test_a_key_only_moves_fish_between_ages(seed, n, tow):
    rng = np.random.default_rng(seed)
    key = sf.AgeLengthKey(grown(rng, n), bin_width=3, by="year", tow=tow)
    survey = survey_of(grown(rng, 300)["length"], years=(0, 1))
    found = survey.at_age(key)
    np.testing.assert_allclose(found.groupby("year")["estimate"].sum(), 300)
    np.testing.assert_allclose(found.covariance.sum(), 0, atol=1e-8)
    drawn = classes_of(key, survey).error.replicates(50, rng)
    assert drawn.min() >= 0
    np.testing.assert_allclose(drawn.sum(axis=2), 1)
    if n > 100:
        np.testing.assert_allclose(survey.bootstrap(600, 1, at_age=key)["se"], found["se_key"], rtol=0.2)


def test_counts_are_so_many_rows():
    fish = grown(np.random.default_rng(5), 300).round()
    counted = fish.groupby(["tow", "length", "age"], as_index=False).size()
    survey = survey_of(fish["length"])
    for tow in (None, "tow"):
        keys = sf.AgeLengthKey(fish, tow=tow), sf.AgeLengthKey(counted, count="size", tow=tow)
        np.testing.assert_allclose(*(survey.at_age(key) for key in keys))


def test_lengths_in_another_unit():
    fish = grown(np.random.default_rng(6), 300)
    key = sf.AgeLengthKey(fish, bin_width=5)
    assert not any("unit" in note for note in survey_of(fish["length"]).at_age(key, length_range=(0, 18)).notes)
    with pytest.raises(sf.DataError, match="in one unit"):
        survey_of(10 * fish["length"]).at_age(key)
    with pytest.warns(sf.SelformulaWarning) as said:
        survey_of(fish["length"] / 2.54).at_age(key)
    assert any("in one unit" in str(warning.message) for warning in said)


@pytest.mark.filterwarnings("error::selformula.SelformulaWarning")
def test_the_surveys_classes_must_fit_into_the_keys():
    fish = grown(np.random.default_rng(7), 600)
    midpoints = fish["length"] // 2 * 2 + 1
    exact = survey_of(fish["length"]).at_age(key := sf.AgeLengthKey(fish, bin_width=4))
    for lengths in (midpoints, midpoints - 1):
        np.testing.assert_allclose(survey_of(lengths).at_age(key)["estimate"], exact["estimate"])
    for width in (1, 5):
        with pytest.warns(sf.EstimateWarning, match="a multiple of 2"):
            survey_of(midpoints).at_age(sf.AgeLengthKey(fish, bin_width=width))
        survey_of(midpoints).at_age(sf.AgeLengthKey(fish.assign(length=midpoints), bin_width=width))


FISH = {"length": [10, 11, 12], "age": [1, 2, 2]}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"age": [1, -9, 2]}, {}, "row 1.*cannot be negative"),
        ({"age": [1, 1.5, 2]}, {}, "whole ages"),
        ({"age": [1, 999, 2]}, {}, "too old"),
        ({"age": [None] * 3}, {}, "no fish has both"),
        ({"length": [10, 0, 12]}, {}, "above zero"),
        ({"n": [1, 2.5, 1]}, {"count": "n"}, "unraised"),
        ({"n": [1, None, 1]}, {"count": "n"}, "Write its count"),
        ({"year": [1, None, 1]}, {"by": "year"}, "needs its group"),
        ({}, {"bin_width": 0}, "bin_width"),
        ({}, {"plus": 2.5}, "plus"),
        ({}, {"by": "age"}, "different columns"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises((sf.DataError, sf.FormulaError), match=message):
        sf.AgeLengthKey(FISH | change, **options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"species": ["cod", "cod", "hake"]}, {}, "several species"),
        ({"age": [1, 2, 99]}, {"plus": 2}, "age 99 is far"),
        ({"count": [1, 2, 3]}, {}, "count= is not given"),
        ({}, {"bin_width": 50}, "in one class"),
    ],
)
def test_likely_slips_warn(change, options, message):
    with pytest.warns(sf.DataWarning, match=message):
        sf.AgeLengthKey(FISH | change, **options)


@pytest.mark.filterwarnings("error::selformula.SelformulaWarning")
def test_the_summary_and_the_plot():
    fish = FISH | {"species": ["cod", "hake", "cod"]}
    key = sf.AgeLengthKey(fish, plus=2, where={"species": "cod"})
    assert "1 to 2+" in repr(key)
    assert key.plot().collections[0].get_offsets().tolist() == [[10.5, 1], [12.5, 2]]


def test_an_estimate_of_zero_has_an_upper_limit():
    fish = pd.DataFrame({"year": [1] * 19 + [2] * 3, "length": [10] * 21 + [11], "age": [1] * 20 + [2, 2]})
    survey, key = survey_of([10], 1000), sf.AgeLengthKey(fish, by="year")
    for table in (survey.at_age(key), survey.bootstrap(20, 1, at_age=key)):
        np.testing.assert_allclose(table[["estimate", "ci_upper"]], [[1000, 1000], [0, -np.log(0.025) * 50]])
