"""tows= joins a table of tows, and totals= turns whole catches into fractions. Values are worked by hand."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.cli import main

pytestmark = pytest.mark.filterwarnings("error::selformula.DataWarning", "ignore::selformula.EstimateWarning")

# Gear a takes 12 / 0.5 + 6 in 1 + 2 + 3 km, and gear b 5 + 7 / 0.25 in 1 + 3 km.
FISH = pd.DataFrame({"tow": [1, 1, 2, 4, 5], "length": [30, 35, 30, 30, 35], "n": [8, 4, 6, 5, 7]})
TOWS = pd.DataFrame(
    {
        "tow": [1, 2, 3, 4, 5],
        "gear": list("aaabb"),
        "km": [1, 2, 3, 1, 3],
        "q": [0.5, 1, 0, 1, 0.25],
        "depth": [50, 60, 70, 50, 60],
    }
)
RATIO = (30 / 6) / (33 / 4)


def read(fish=FISH, tows=TOWS, **options):
    usual = {"gear": "gear", "count": "n", "tow": "tow", "effort": "km", "fractions": "q", "gears": ["a", "b"]}
    return sf.Catch.from_long(fish, tows=tows, **(usual | options))


def per_effort(catch):
    frame = catch.to_frame()
    raised = (frame["count"] / frame["fraction"]).groupby(frame["gear"]).sum()
    rate = raised / frame.groupby(["gear", "tow"])["effort"].first().groupby("gear").sum()
    return pytest.approx(rate["a"] / rate["b"])


def test_tows_with_no_fish_count_as_empty():
    catch = read()
    assert sf.fit("rho ~ 1", catch).predict([30])[0] == pytest.approx(RATIO, rel=1e-4)
    assert catch.to_frame().query("tow == 3")[["count", "effort", "depth"]].values.tolist() == [[0, 3, 70]]
    assert "1 tow with no rows of fish" in " ".join(catch.notes)


def test_a_joined_catch_is_saved_whole(tmp_path):
    fit = sf.fit("rho ~ 1", read())
    fit.save(tmp_path / "fit.json")
    assert sf.load(tmp_path / "fit.json").bootstrap(5, seed=1).params.equals(fit.bootstrap(5, seed=1).params)


def test_a_row_for_each_fish():
    fish = FISH.loc[FISH.index.repeat(FISH["n"])].drop(columns="n")
    assert per_effort(read(fish, count=None)) == RATIO


def test_columns_may_be_in_either_table_or_in_both():
    fish = FISH.merge(TOWS[["tow", "gear", "q", "depth"]])
    assert per_effort(read(fish, TOWS.drop(columns="q"))) == RATIO
    assert per_effort(read(fish.assign(q=[0.5, None, None, 1, 0.25]))) == RATIO


def test_each_file_has_its_own_decimal_mark_and_spelling(tmp_path):
    FISH.to_csv(tmp_path / "fish.csv", index=False)
    tows = TOWS.assign(tow=[f"0{tow}" for tow in TOWS["tow"]]).rename(columns=str.upper)
    tows.to_csv(tmp_path / "tows.csv", index=False, sep=";", decimal=",")
    assert per_effort(read(tmp_path / "fish.csv", tmp_path / "tows.csv").select(["a", "b"])) == RATIO
    assert read(FISH, tmp_path / "tows.csv").to_frame()["DEPTH"].sum() == 340
    coded = read(tmp_path / "fish.csv", TOWS.assign(area=list("12312")))
    assert set(coded.to_frame()["area"]) == set("123")


def test_other_names_for_columns_and_gears():
    tows = TOWS.assign(gear=TOWS["gear"].map({"a": "red", "b": "blue"})).rename(columns={"tow": "station"})
    fish = FISH.merge(TOWS[["tow", "gear"]])
    assert per_effort(read(fish, tows, rename={"station": "tow", "red": "a", "blue": "b"})) == RATIO
    with pytest.raises(sf.DataError, match="'green', which is no column or gear"):
        read(fish, tows, rename={"station": "tow", "green": "a"})


@pytest.mark.parametrize(
    ("fish", "tows", "message"),
    [
        (FISH, TOWS.drop(index=1), r"row 2: the table of tows has no row for tow '2'"),
        (FISH, TOWS.iloc[[0, 1, 2, 3, 4, 1]], "are both for tow '2'.*Delete one"),
        (FISH, TOWS.assign(tow=[1, 2, 2, 4, 5]), "are both for tow '2'.*differ in 'km'"),
        (FISH.assign(km=[1, 1, 2, 1, 4]), TOWS, "row 4: 'km' is '4', but it is '3' in the table of tows, row 4"),
        (FISH.assign(year=2020), TOWS.assign(year=2021), "'year' is '2020', but it is '2021'"),
        (FISH.assign(gear=list("aaabb")), TOWS.drop(columns="gear"), "tow '3' has no fish.*'gear' is not known"),
        (FISH.assign(gear=list("aabbb")), TOWS, "no row for tow '2', gear 'b'"),
        (FISH, TOWS.rename(columns={"tow": "station"}), "share no column.*rename="),
        (FISH, TOWS.assign(km=[1, -2, 3, 1, 3]), r"with the table of tows, row 1\): 'km' is -2"),
        (FISH, TOWS.assign(km=[1, 2, None, 1, 3]), "no clear effort"),
        (FISH, TOWS.assign(tow=[1, 2, None, 4, 5]), "table of tows, row 2: 'tow' is blank"),
    ],
)
def test_tables_that_do_not_fit_together(fish, tows, message):
    with pytest.raises(sf.DataError, match=message):
        read(fish, tows)


def test_a_covariate_that_disagrees_is_refused_where_it_is_used():
    catch = read(FISH.assign(depth=55))
    assert "disagree in 'depth'" in " ".join(catch.notes)
    with pytest.raises(sf.DataError, match="'depth' is '55', but it is '50'"):
        sf.fit("rho ~ depth", catch)


def test_where_chooses_fish_from_one_table_and_tows_from_the_other():
    hake = pd.DataFrame({"tow": [1, 6], "length": 40, "n": 9, "species": "hake"})
    fish = pd.concat([FISH.assign(species="cod"), hake], ignore_index=True)
    more = pd.DataFrame({"tow": [6, 7], "gear": "b", "km": [4, 9], "q": 1, "valid": ["yes", "no"]})
    tows = pd.concat([TOWS.assign(valid="yes"), more], ignore_index=True)
    assert per_effort(read(fish, tows, where={"species": "cod", "valid": "yes"})) == RATIO * 2


def test_tow_numbers_that_start_again_in_a_cruise_that_is_not_chosen():
    fish = pd.concat([FISH.assign(cruise=1), FISH.assign(cruise=2, tow=FISH["tow"] + 1)], ignore_index=True)
    tows = pd.concat([TOWS.assign(cruise=1), TOWS.assign(cruise=2, km=7)], ignore_index=True)
    assert per_effort(read(fish, tows, where={"cruise": 1})) == RATIO


def test_unmeasured_fish():
    fish = pd.concat([FISH, pd.DataFrame({"tow": [2], "n": [30]})], ignore_index=True)
    assert per_effort(read(fish, unmeasured="raise")) == RATIO * 2


class TestPairs:
    WIDE = pd.DataFrame({"haul": [1, 1, 2, 2], "length": [30, 35] * 2, "a": [3, 9, 0, 0], "b": [6, 4, 5, 2]})
    HAULS = pd.DataFrame({"haul": [1, 2, 3], "km_a": [1, 2, 3], "km_b": [2, 2, 2], "depth": [50, 60, 70]})

    def test_a_wide_table_equals_the_merged_one(self):
        options = {"counts": ["a", "b"], "haul": "haul", "effort": ["km_a", "km_b"]}
        joined = sf.Catch.from_wide(self.WIDE, tows=self.HAULS, **options)
        merged = sf.Catch.from_wide(self.WIDE.merge(self.HAULS), **options)
        assert sf.fit("rho ~ length", joined).llf == pytest.approx(sf.fit("rho ~ length", merged).llf)
        assert joined.to_frame().query("haul == 3")["effort"].tolist() == [3, 2]

    def test_a_gear_with_no_rows_in_a_listed_haul(self):
        fish = self.WIDE.melt(["haul", "length"], var_name="gear", value_name="n").query("n > 0")
        options = {"gear": "gear", "gears": ["a", "b"], "count": "n", "haul": "haul", "effort": "km_b"}
        with pytest.raises(sf.DataError, match="absent="):
            sf.Catch.from_long(fish, tows=self.HAULS, **options)
        by_gear = self.HAULS.merge(pd.DataFrame({"gear": ["a", "b"]}), how="cross")
        for tows, absent, expected in (
            (self.HAULS, "zero", 12 / 17),
            (by_gear, None, 12 / 17),
            (by_gear.drop(index=2), None, 12 / 10),
        ):
            catch = sf.Catch.from_long(fish, tows=tows, absent=absent, **options)
            assert sf.fit("rho ~ 1", catch).predict([30])[0] == pytest.approx(expected, rel=1e-4)

    def test_an_empty_net_keeps_its_mesh(self):
        fish = self.WIDE.melt(["haul", "length"], var_name="gear", value_name="n").query("n > 0")
        nets = self.HAULS.merge(pd.DataFrame({"gear": ["a", "b"]}), how="cross")
        fish = fish.assign(size=np.where(fish["gear"] == "a", 60, 80))
        frame = sf.Catch.from_long(fish, gear="gear", count="n", haul="haul", mesh="size", tows=nets).to_frame()
        assert frame.groupby("gear")["mesh"].agg(set).tolist() == [{60}, {80}]


class TestTotals:
    CAUGHT = TOWS.drop(columns="q").assign(caught=[24, 6, 0, 5, 28])

    def test_of_tows(self):
        assert per_effort(read(tows=self.CAUGHT, fractions=None, totals="caught")) == RATIO

    def test_a_tow_with_a_catch_and_no_lengths_is_not_empty(self):
        tows = self.CAUGHT.assign(caught=[24, 6, 30, 5, 28])
        assert per_effort(read(tows=tows, fractions=None, totals="caught")) == RATIO * 2
        with pytest.warns(sf.DataWarning, match="counts as empty, but its 'caught' is 30"):
            read(tows=tows, fractions=None)

    def test_of_rows(self):
        table = {"length": [30, 35, 40], "a": [4, 5, 0], "all_a": [40.5, 5, 0], "b": [2, 3, 1], "all_b": [4, 3, 1]}
        frame = sf.Catch.from_wide(table, ["a", "b"], totals=["all_a", "all_b"]).to_frame()
        assert frame["fraction"].tolist() == pytest.approx([4 / 40.5, 1, 1, 0.5, 1, 1])

    def test_of_each_species_in_a_tow(self):
        fish = pd.concat([FISH.assign(species="cod"), FISH.assign(species="hake")], ignore_index=True)
        tows = pd.concat([self.CAUGHT.assign(species="cod"), self.CAUGHT.assign(species="hake", caught=99)])
        options = {"fractions": None, "totals": "caught", "where": {"species": "cod"}}
        assert per_effort(read(fish, tows, **options)) == RATIO
        with pytest.raises(sf.DataError, match="not known which it counts"):
            read(fish, self.CAUGHT, **options)

    @pytest.mark.parametrize(("caught", "message"), [(3, "well below"), (None, "Fill in"), (-1, "negative")])
    def test_that_cannot_be_right(self, caught, message):
        with pytest.raises(sf.DataError, match=message):
            read(tows=self.CAUGHT.assign(caught=[caught, 6, 0, 5, 28]), fractions=None, totals="caught")


class TestFractionsOfZero:
    TABLE = pd.DataFrame({"haul": [1, 1, 2, 2], "length": [30, 35] * 2, "a": [3, 9, 0, 0], "b": [6, 4, 5, 2]})

    @pytest.mark.parametrize(
        ("role", "cell"),
        [("fractions", 0), ("raising", 0), ("raising", np.inf), ("raising", "Inf"), ("raising", "#DIV/0!")],
    )
    def test_where_the_gear_caught_nothing(self, role, cell, tmp_path):
        self.TABLE.assign(q=[1, 1, cell, cell]).to_csv(tmp_path / "pairs.csv", index=False)
        self.TABLE.assign(q=[1, 1, cell, cell]).to_excel(tmp_path / "pairs.xlsx", index=False)
        for name in ("pairs.csv", "pairs.xlsx"):
            catch = sf.Catch.from_wide(tmp_path / name, ["a", "b"], haul="haul", **{role: ["q", 1]})
            assert sf.fit("rho ~ 1", catch).predict([30])[0] == pytest.approx(12 / 17, rel=1e-4)
            assert "fished and caught nothing" in " ".join(catch.notes)
        with pytest.raises(sf.DataError, match="row 1: 'q' is .* the row has fish"):
            sf.Catch.from_wide(self.TABLE.assign(q=[1, cell, 1, 1]), ["a", "b"], haul="haul", **{role: ["q", 1]})

    def test_a_length_with_no_fish_takes_the_nearest_fraction(self):
        table = {"length": [20, 25, 30, 40, 45], "a": [0, 7, 0, 3, 0], "b": [1] * 5, "q": [0, 0.2, 0, 0.5, 0]}
        frame = sf.Catch.from_wide(table, ["a", "b"], fractions=["q", 1]).to_frame()
        assert frame["fraction"][:5].tolist() == [0.2, 0.2, 0.2, 0.5, 0.5]


def test_the_command_line(tmp_path, capsys):
    with pd.ExcelWriter(tmp_path / "trial.xlsx") as book:
        FISH.to_excel(book, sheet_name="fish", index=False)
        TOWS.rename(columns={"tow": "station"}).to_excel(book, sheet_name="tows", index=False)
    flags = "--gear gear --gears a,b --count n --tow tow --effort km --fractions q --rename station=tow --format csv"
    path = str(tmp_path / "trial.xlsx")
    for more in ([], ["--tows-sheet", "tows"], ["--binned", "10", "--plus", "40"]):
        assert not main(["fit", path, "rho ~ 1", "--tows", path, *flags.split(), *more])
        assert float(capsys.readouterr().out.splitlines()[1].split(",")[1]) == pytest.approx(np.log(RATIO), rel=1e-4)
