import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.report.periods import in_order, titles_of
from selformula.report.time_axis import TimeAxis
from tests import simulated

pytestmark = pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")


@pytest.mark.parametrize(
    ("periods", "steps"),
    [
        ({"year": [2001, 2003, 2010]}, [2, 7]),
        ({"Jahr": ["2001", "2003", "2010"]}, [2, 7]),
        ({"winter": ["2010/11", "2011/12", "2014/15"]}, [1, 3]),
        ({"year": [1, 2, 9]}, [1, 7]),
        ({"month": [9, 12, 3], "year": [2020, 2020, 2021]}, [0.25, 0.25]),
        ({"year": [2020, 2020, 2021], "m": ["Sept.", "DECEMBER", "mar"]}, [0.25, 0.25]),
        ({"Year": [2020, 2020, 2021], "Quarter": [1, 4, 1]}, [0.75, 0.25]),
        ({"survey": ["spring", "Fall", "spring"], "year": [2020, 2020, 2021]}, [0.5, 0.5]),
        ({"period": ["2020-09", "2020-12", "2021-03"]}, [0.25, 0.25]),
        ({"period": pd.PeriodIndex(["2020Q1", "2020Q4", "2021Q1"], freq="Q")}, [0.75, 0.25]),
        ({"period": ["Spring 2020", "Autumn 2020", "Spring 2022"]}, [0.5, 1.5]),
        ({"when": pd.to_datetime(["2020-02-27 00:00", "2020-03-01 12:00", "2020-03-11 12:00"])}, [3.5, 10]),
        ({"when": ["27/02/2020", "01/03/2020", "11/03/2020"]}, [3, 10]),
        ({"when": [20200227, 20200301, 20200311]}, [3, 10]),
        ({"year": [2020] * 3, "month": [2, 3, 3], "day": [27, 1, 11]}, [3, 10]),
        # These say nothing sure of time, and stand in order.
        ({"when": ["01/02/2020", "01/03/2020", "01/09/2020"]}, [1, 1]),
        ({"cruise": [201901, 201902, 202001]}, [1, 1]),
        ({"cruise": ["leg 2", "leg 9", "leg 10"]}, [1, 1]),
        ({"year": [2020, 2020, 2021], "cruise": ["A", "B", "C"]}, [1, 1]),
    ],
)
def test_the_distances_between_periods(periods, steps):
    assert np.diff(TimeAxis.of(pd.DataFrame(periods)).x) == pytest.approx(steps)


def test_any_shuffle_comes_back_in_calendar_order():
    seasons = ["winter", "spring", "summer", "fall"]
    periods = pd.DataFrame({"season": seasons * 2, "year": np.repeat([1999, 2000], 4)})
    for seed in range(5):
        titles = titles_of(in_order(periods.sample(frac=1, random_state=seed)))
        assert titles == [f"{season} {year}" for year in (1999, 2000) for season in seasons]


@pytest.fixture(scope="module")
def seasonal():
    """Spring and fall of 2010 to 2014, without the fall of 2012. The vessel changes during the spring of 2011."""
    tows, fish, _ = simulated.survey_tables(1, [0, 1, 2, 3, 4, 6, 7, 8, 9], tows=2)
    vessel = np.where(tows["tow"] <= 15, "old", "new")
    tows = tows.assign(season=np.where(tows["year"] % 2, "fall", "spring"), year=2010 + tows["year"] // 2, ship=vessel)
    return simulated.survey_of(tows, fish.drop(columns="year"), by=["year", "season"], gear="ship")


def test_panels_gaps_and_converted_periods(seasonal):
    scale = {"efficiency": sf.Factor(2, gears=("new", "old")), "to": "new"}
    spring, fall = seasonal.plot(by="season", **scale)
    assert (spring.get_title(), fall.get_title(), fall.get_ylabel()) == ("spring", "fall", "abundance (fish)")
    table = seasonal.abundance(**scale)
    x, y = fall.lines[1].get_data()
    assert x == pytest.approx([2010, 2011, np.nan, 2013, 2014], abs=0.2, nan_ok=True)
    assert y[~np.isnan(y)] == pytest.approx(table.query("season == 'fall'")["estimate"].to_numpy())
    assert fall.get_ylim()[1] > table["ci_upper"].max()
    assert all(tick == round(tick) for tick in fall.get_xticks())
    assert spring.get_yticklabels()[1].get_text().endswith("illion")
    spans = {own.get_label(): (own.get_x(), own.get_width()) for own in spring.patches}
    assert spans == {"converted from old": (2009.5, 1), "partly converted from old": (2010.5, 1)}


def test_a_second_series_on_one_axes_is_neither_clipped_nor_of_one_colour(seasonal):
    table = seasonal.abundance()
    ax = seasonal.plot(table)
    assert seasonal.plot(table.assign(ci_upper=9 * table["ci_upper"]), ax=ax) is ax
    assert ax.get_ylim()[1] > 9 * table["ci_upper"].max()
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_strata_get_a_line_each(seasonal):
    table = seasonal.abundance(by_stratum=True).query("season == 'spring'")
    lines = {line.get_label(): line.get_ydata() for line in seasonal.plot(table).lines}
    assert lines["slope"] == pytest.approx(table.query("stratum == 'slope'")["estimate"].to_numpy())


def test_what_cannot_be_drawn(seasonal):
    table = seasonal.abundance()
    with pytest.raises(sf.FormulaError, match="did you mean 'season'"):
        seasonal.plot(by="seasons")
    with pytest.raises(sf.DataError, match="several rows"):
        seasonal.plot(pd.concat([table, table]))
    with pytest.raises(sf.DataError, match="no 'season'"):
        seasonal.plot({"all": table, "annual": seasonal.index("year")})
    with pytest.raises(sf.DataError, match="no estimates"):
        seasonal.plot(table.drop(columns="estimate"))


@pytest.mark.parametrize(
    ("effort", "sizes", "estimator", "expected"),
    [
        ("swept_km2", [10, 20, 30], "total", "biomass (kg)"),
        ("swept_km2", [10, 20, 30], "mean", "biomass (kg per tow)"),
        ("swept_m2", [10, 20, 30], "total", "biomass index"),
        ("hours", [0.2, 0.3, 0.5], "total", "biomass (kg per hour)"),
    ],
)
def test_the_unit_is_claimed_only_where_it_follows(effort, sizes, estimator, expected):
    tows, fish, _ = simulated.survey_tables(1, tows=2)
    strata = simulated.STRATA.assign(area_km2=sizes)
    survey = simulated.survey_of(tows.rename(columns={"swept_km2": effort}), fish, strata, effort=effort)
    assert survey.biomass(sf.LengthWeight(fish, "weight_kg").fit(), estimator=estimator).attrs["quantity"] == expected
