"""Survey tables as agencies keep them, against hand calculations and R's survey package. The data is invented."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from tests.simulated import edited

pytestmark = pytest.mark.filterwarnings("error::selformula.SelformulaWarning")

TOWS = pd.DataFrame({"tow": [1, 2, 3, 4], "stratum": "A", "swept": [1.0, 2, 1, 1]})
STRATA = pd.DataFrame({"stratum": ["A"], "size": [100]})
# Tow 3 has haddock alone, and tow 4 is empty.
FISH = pd.DataFrame(
    {
        "tow": [1, 1, 1, 2, 2, 3],
        "species": ["cod", "cod", "haddock", "cod", "haddock", "haddock"],
        "length": [30, 40, 20, 30, 25, 20],
        "n": [1, 3, 5, 6, 2, 7],
    }
)
COD = FISH.query("species == 'cod'")
COD_ONLY = {"where": {"species": "cod"}}
CATCHES = TOWS.merge(
    pd.DataFrame(
        {
            "tow": [1, 1, 2, 2, 3],
            "species": ["haddock", "cod", "cod", "haddock", "haddock"],
            "caught": [50, 8, 6, 4, 7],
            "kg": [4.0, 4.38, 1.62, 0.6, 0.5],
        }
    ),
    how="left",
)


def survey(tows=TOWS, lengths=FISH, strata=STRATA, **options):
    return sf.Survey(tows, lengths, strata, **({"effort": "swept", "count": "n"} | options))


def total(*tables, **options):
    return survey(*tables, **options).abundance()["estimate"].item()


def at_length(*tables, **options):
    return survey(*tables, **options).at_length().set_index("length")["estimate"].to_dict()


class TestSpecies:
    @pytest.mark.parametrize("column", ["species", "Scientific name", "ValidAphiaID"])
    def test_several_are_a_warning(self, column):
        with pytest.warns(sf.DataWarning, match=f"several species.*where={{'{column}'"):
            assert total(TOWS, FISH.rename(columns={"species": column})) == pytest.approx(25 * (9 + 4 + 7))

    def test_where_keeps_the_empty_tows(self):
        row = survey(**COD_ONLY).abundance().iloc[0]
        assert row[["estimate", "se"]].tolist() == pytest.approx([175, 100 * pd.Series([4, 3, 0, 0]).sem()])

    def test_faults_in_other_species_stop_nothing(self):
        assert total(TOWS, edited(FISH, 2, n=-9, tow=99), **COD_ONLY) == pytest.approx(175)

    def test_a_row_for_each_tow_and_species(self):
        cod = survey(CATCHES, catch="caught", **COD_ONLY)
        assert cod.at_length()["estimate"].tolist() == pytest.approx([25 * (2 + 3), 25 * 6])
        assert "2 tows with no row for the chosen fish" in cod.notes[0]
        # The haddock's weight in tow 3 must not pass to the cod.
        assert cod.check_weights(sf.LengthWeight.given(1e-5, 3), "kg")["ratio"].item() == pytest.approx(1)
        assert total(CATCHES, None, catch="kg", **COD_ONLY) == pytest.approx(25 * (4.38 + 0.81))
        assert total(CATCHES, tow=["tow"], **COD_ONLY) == pytest.approx(175)

    def test_a_species_column_of_any_name(self):
        tables = (table.rename(columns={"species": "art"}) for table in (CATCHES, FISH))
        assert total(*tables, catch="caught", where={"art": "cod"}) == pytest.approx(275)

    def test_pooled_species_are_each_raised_to_their_own_catch(self):
        expected = {20: 25 * 57, 25: 25 * 2, 30: 25 * 5, 40: 25 * 6}
        assert at_length(CATCHES, catch="caught", where={"species": ["cod", "haddock"]}) == pytest.approx(expected)
        with pytest.warns(sf.DataWarning, match="several species"):
            assert at_length(edited(CATCHES, 5, caught=0), catch="caught") == pytest.approx(expected)

    def test_a_catch_of_all_species_is_not_given_to_one(self):
        assert total(TOWS.assign(caught=[9, 8, 7, 0]), catch="caught", **COD_ONLY) == pytest.approx(175)
        with pytest.raises(sf.DataError, match="not known whether 'caught' counts"):
            survey(TOWS.assign(caught=[58, 10, 7, 0]), catch="caught", **COD_ONLY)
        with pytest.raises(sf.DataError, match="same in all the rows of each tow"):
            survey(CATCHES.assign(caught=[58, 58, 10, 10, 7, 0]), catch="caught", **COD_ONLY)
        with pytest.warns(sf.DataWarning, match="taken to count the chosen"):
            assert total(TOWS.assign(caught=[8, 6, 0, 0]), catch="caught", **COD_ONLY) == pytest.approx(275)

    def test_one_sex_has_its_share_of_the_catch(self):
        tables = TOWS.assign(caught=[8, 6, 14, 0]), COD.assign(sex=["F", "M", "F"])
        # Tow 3 borrows the 8 females in 14 of the others.
        assert total(*tables, catch="caught", where={"sex": "F"}) == pytest.approx(25 * (2 + 3 + 8))

    @pytest.mark.parametrize(
        ("tables", "where", "message"),
        [
            ((TOWS, edited(FISH, 0, species=None)), {"species": "cod"}, "row 0: 'species' is blank"),
            ((TOWS, COD.assign(boat=["a", "a", "b"])), {"boat": "a"}, "add it to the table of tows"),
            ((TOWS.assign(boat="a"), COD.assign(boat=1)), {"boat": "a"}, "its lengths were not"),
            ((TOWS.assign(boat=["a", "a", "a", None]), COD), {"boat": "a"}, "row 3: 'boat' is blank"),
            ((CATCHES, COD.drop(columns="species")), {"species": "cod"}, "all its fish count"),
            ((TOWS, COD), {"species": ["cod", "ling"]}, "no row has species = 'ling'"),
        ],
    )
    def test_doubtful_choices_are_warnings(self, tables, where, message):
        with pytest.warns(sf.DataWarning, match=message):
            survey(*tables, where=where)

    @pytest.mark.parametrize(
        ("tables", "where", "message"),
        [
            ((TOWS, FISH), {"specie": "cod"}, "none of the survey's tables.*'species'"),
            ((TOWS, FISH), {"species": "codd"}, "did you mean 'cod'"),
            ((CATCHES, FISH.assign(species=164712)), {"species": "cod"}, "lengths: no row has species"),
            ((pd.concat([CATCHES, CATCHES[1:2]]), FISH), {"species": "cod"}, "earlier row of this tow"),
            ((CATCHES.assign(year=[1, 2, 1, 1, 1, 1]), FISH), {"species": "cod"}, "tow 1 is duplicated"),
            ((pd.concat([TOWS.assign(year=1), TOWS.assign(year=2)]), COD), {"year": 1}, "Add 'year' to the table"),
        ],
    )
    def test_impossible_choices_are_errors(self, tables, where, message):
        with pytest.raises(sf.DataError, match=message):
            survey(*tables, where=where)

    def test_a_species_that_was_not_measured(self):
        with pytest.warns(sf.DataWarning, match="no row has species = 'haddock'.*without lengths"):
            assert total(CATCHES, COD, catch="caught", where={"species": "haddock"}) == pytest.approx(25 * 59)

    def test_a_column_of_tows_chooses_tows(self):
        tows = TOWS.assign(vessel=list("abab"))
        chosen = survey(tows, where={"vessel": "a", "species": "cod"})
        assert (chosen.abundance()["estimate"].item(), chosen.notes) == (200, [])
        years = pd.concat([TOWS.assign(year=1), TOWS.assign(year=2)])
        assert total(years, COD.assign(year=1), where={"year": 1}) == pytest.approx(175)
        assert total(years, COD.assign(year=1), where={"year": 2}) == 0


class TestRaising:
    SORTED = pd.DataFrame(
        {"tow": [1, 1, 1, 2], "length": [30, 30, 40, 30], "n": [2, 2, 1, 3], "factor": [1.5, 10, 10, 2.2]}
    )
    RAISED = SORTED.assign(n=SORTED["n"] * SORTED["factor"]).drop(columns="factor")

    def test_factors_by_category_and_numbers_raised_already(self):
        expected = {30: 25 * (23 + 3.3), 40: 250}
        assert at_length(TOWS, self.SORTED, raising="factor") == pytest.approx(expected)
        assert at_length(TOWS, self.RAISED) == pytest.approx(expected)
        each_fish = self.SORTED.loc[self.SORTED.index.repeat(self.SORTED["n"])].drop(columns="n")
        assert at_length(TOWS, each_fish, count=None, raising="factor") == pytest.approx(expected)

    def test_factors_in_the_table_of_tows(self):
        assert total(TOWS.assign(factor=[2, 3, None, "#DIV/0!"]), COD, raising="factor") == pytest.approx(25 * 17)
        tows = CATCHES.assign(factor=[10, 2, 1, 2, 1, None])
        assert total(tows, raising="factor", **COD_ONLY) == pytest.approx(275)
        assert total(tows, raising="factor", where={"species": ["cod", "haddock"]}) == pytest.approx(25 * 70)

    def test_rounding_is_no_excess(self):
        assert total(TOWS.assign(caught=[32, 6, 0, 0]), self.RAISED, catch="caught") == pytest.approx(25 * 35)
        whole = COD.assign(n=[34, 67, 6])
        assert total(TOWS.assign(caught=[100, 6, 0, 0]), whole, catch="caught") == pytest.approx(25 * 103)

    @pytest.mark.parametrize("caught", [20, 60])
    def test_a_large_disagreement_is_a_warning(self, caught):
        with pytest.warns(sf.DataWarning, match=f"tow 1 add up to 33, but its 'caught' is {caught}"):
            found = total(TOWS.assign(caught=[caught, 7, 0, 0]), self.SORTED, catch="caught", raising="factor")
        assert found == pytest.approx(25 * (caught + 3.5))

    def test_raising_twice_or_never_is_a_warning(self):
        with pytest.warns(sf.DataWarning, match="raised already"):
            survey(TOWS, self.RAISED.assign(factor=self.SORTED["factor"]), raising="factor")
        with pytest.warns(sf.DataWarning, match="raising='SubFactor'"):
            survey(TOWS, COD.assign(SubFactor=2))

    @pytest.mark.parametrize(
        ("tables", "message"),
        [
            ((TOWS, edited(SORTED, 1, factor=0.1)), "row 1.*at least 1"),
            ((TOWS, edited(SORTED, 1, factor=None)), "row 1.*fish to raise"),
            ((TOWS.assign(factor=2), SORTED), "tows has another value"),
            ((TOWS, RAISED), "no column 'factor'"),
        ],
    )
    def test_bad_factors_are_refused(self, tables, message):
        with pytest.raises(sf.DataError, match=message):
            survey(*tables, raising="factor")

    @pytest.mark.parametrize("lengths", [None, FISH[:0], pd.DataFrame()])
    @pytest.mark.parametrize("missing", ["error", "drop"])
    def test_weights_alone(self, lengths, missing):
        assert total(TOWS.assign(kg=[1.5, 3, 0, 0.2]), lengths, catch="kg", missing=missing) == pytest.approx(80)

    def test_no_lengths_need_a_catch(self):
        with pytest.raises(sf.FormulaError, match="catch= must name"):
            survey(TOWS, None)


class TestStrata:
    TOWS = pd.DataFrame(
        {
            "tow": range(16),
            "year": np.repeat([1, 2], 8),
            "stratum": list("AABBCCDD") * 2,
            "swept": [1.0, 2] * 8,
            "caught": [3, 8, 0, 5, 9, 2, 4, 4, 1, 0, 7, 7, 2, 12, 5, 1],
        }
    )
    FISH = pd.DataFrame({"tow": TOWS["tow"], "length": 20 + TOWS["tow"], "n": TOWS["caught"]})
    # B is in both stocks, and D in none.
    STOCKS = pd.DataFrame(
        {"stock": ["north", "north", "south", "south", None], "stratum": list("ABBCD"), "size": [10, 20, 20, 40, None]}
    )
    AREAS = pd.DataFrame({"year": np.repeat([1, 2], 4), "stratum": list("ABCD") * 2, "size": range(10, 90, 10)})

    def test_areas_that_change_by_year(self):
        # R: svyby(~I(caught/swept), ~year, svydesign(~1, strata=~paste(year, stratum), weights=~I(size/2)), svytotal)
        table = survey(self.TOWS, self.FISH, self.AREAS, by="year").abundance()
        assert table["estimate"].tolist() == pytest.approx([330, 840])
        assert table["se"].tolist() == pytest.approx([129.0348790, 252.2895162])

    def test_stocks_that_share_a_stratum(self):
        # R: as above, on merge(tows, stocks), by ~year + stock.
        both = survey(self.TOWS, self.FISH, self.STOCKS, by=["year", "stock"])
        table = both.abundance()
        assert table["stock"].tolist() == ["north", "south"] * 2
        assert table["estimate"].tolist() == pytest.approx([60, 225, 110, 265])
        assert table["se"].tolist() == pytest.approx([25.49509757, 161.9413474, 35.35533906, 87.32124598])
        assert both.notes == ["4 tows left out ('6', '7', '14', '15'): each lies in no stock."]
        tows = both._tows
        assert (len(tows), tows.unit.max() + 1) == (16, 12)
        assert (pd.Series(tows.labels).groupby(tows.unit).nunique() == 1).all()

    def test_a_stratum_that_no_stock_lists_is_a_warning(self):
        with pytest.warns(sf.DataWarning, match="lacks \\('D'\\), and so in no stock"):
            table = survey(self.TOWS, self.FISH, self.STOCKS.dropna(), by=["year", "stock"]).abundance()
        assert table["estimate"].tolist() == pytest.approx([60, 225, 110, 265])

    def test_weights_by_stock(self):
        lengths = np.array([20.0, 30, 40] * 2)
        weighed = {
            "stock": np.repeat(["north", "south"], 3),
            "length": lengths,
            "weight": lengths * np.repeat([1, 2], 3),
        }
        weights = sf.LengthWeight(weighed, by="stock").fit()
        south = 20 * (23 * 2.5) + 40 * (24 * 9 + 25)
        table = survey(self.TOWS, self.FISH, self.STOCKS, by=["year", "stock"]).biomass(weights)
        assert table["estimate"][:2].tolist() == pytest.approx([5 * (60 + 84) + 10 * 57.5, south])
        alone = survey(self.TOWS, self.FISH, self.STOCKS, where={"stock": "south", "year": 1})
        assert alone.biomass(weights)["estimate"].item() == pytest.approx(south)

    def test_unsampled_goes_by_each_periods_own_strata(self):
        tables = (table[table["tow"] < 14] for table in (self.TOWS, self.FISH))
        tows, fish = tables
        assert survey(tows, fish, self.AREAS[:-1], by="year").notes == []
        with pytest.warns(sf.EstimateWarning, match="stratum D in year 2\\. .*30.8%"):
            survey(tows, fish, self.AREAS, by="year")
        with pytest.warns(sf.EstimateWarning, match="stratum D in year 2, stock deep\\. .*100.0%"):
            survey(tows, fish, edited(self.STOCKS, 4, stock="deep", size=5), by=["year", "stock"])

    def test_one_years_sizes_serve_all_with_a_warning(self):
        with pytest.warns(sf.DataWarning, match="year 1 alone"):
            assert survey(self.TOWS, self.FISH, self.AREAS[:4], by="year").abundance()["estimate"][1] == pytest.approx(
                340
            )

    @pytest.mark.parametrize(
        ("strata", "by", "message"),
        [
            (AREAS[:-1], "year", "tow 14 lies in a stratum that the table of strata lacks for its year"),
            (AREAS, None, "If the rows go by 'year', add it to by="),
            (edited(AREAS, 0, year=None), "year", "row 0: 'year' is blank"),
            (edited(STOCKS, 2, stock="north"), "stock", "one row for each stratum and stock"),
        ],
    )
    def test_faulty_strata_are_refused(self, strata, by, message):
        with pytest.raises(sf.DataError, match=message):
            survey(self.TOWS, self.FISH, strata, by=by)


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_tables_of_many_species_and_stocks_give_the_plain_sums(seed):
    rng = np.random.default_rng(seed)
    tows = pd.DataFrame([(y, 3 * i + t, s) for y in (1, 2) for i, s in enumerate("ABC") for t in range(3)])
    tows = tows.set_axis(["year", "tow", "stratum"], axis=1).assign(swept=rng.uniform(1, 2, 18))
    kinds = pd.MultiIndex.from_product([["cod", "ling"], [1, 2], [20, 30]], names=["species", "category", "length"])
    fish = tows.merge(kinds.to_frame(index=False), how="cross").sample(frac=0.3, random_state=seed)
    fish = fish.assign(n=rng.integers(1, 9, len(fish)), factor=rng.uniform(1, 5, len(fish)))
    fish["caught"] = fish["n"] * fish["factor"]
    catches = tows.merge(fish.groupby(["year", "tow", "species"], as_index=False)["caught"].sum(), how="left")
    strata = pd.DataFrame({"stock": list("nnss") * 2, "stratum": list("ABBC") * 2, "year": np.repeat([1, 2], 4)})
    strata["size"] = rng.uniform(10, 50, 8)
    cod = fish.query("species == 'cod'").merge(strata)
    expected = (
        (cod["caught"] / cod["swept"] * cod["size"] / 3).groupby([cod["year"], cod["stock"], cod["length"]]).sum()
    )
    shuffled = [table.sample(frac=1, random_state=seed) for table in (catches, strata)]
    options = {"tow": ["year", "tow"], "by": ["year", "stock"], "catch": "caught", "raising": "factor"}
    table = survey(shuffled[0], fish, shuffled[1], **options, **COD_ONLY).at_length()
    found = table.set_index(["year", "stock", "length"])["estimate"]
    assert found[found > 0].to_dict() == pytest.approx(expected.to_dict())
