"""Figures show the fish that they say they show, and nothing in them is written over anything else."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import special

import selformula as sf
from selformula import classical
from selformula.report import canvas

pytestmark = pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
NETS = ["Diamond 90 mm", "Square mesh panel 120 mm", "T90 codend with lastridge ropes", "Standard"]


@pytest.fixture(scope="module")
def table():
    """Simulated covered hauls, with the counts that their curves expect."""
    table = pd.DataFrame(itertools.product(range(1, 19), range(10, 50, 3)), columns=["station", "length"])
    kept = np.round(60 * special.expit((table["length"] - 22 - table["station"] / 2) / 2.5))
    net = np.take(NETS, table["station"] % 4)
    return table.assign(codend=kept, cover=60 - kept, net=net, depth=10 * table["station"], year=table["station"] % 7)


@pytest.fixture(scope="module")
def catch(table):
    return sf.Catch.from_wide(table, ["codend", "cover"], cover="cover", haul="station")


@pytest.fixture(scope="module")
def net_fit(catch):
    return sf.fit("r ~ logistic(length); L50 ~ net", catch)


def assert_nothing_is_covered(ax):
    ax.figure.draw_without_rendering()
    boxes = [own.get_window_extent() for own in (*ax.texts, ax.get_legend()) if own is not None]
    assert boxes and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    for line in (own for own in ax.lines if own.get_gid() in ("curve", "part", "guide", "minimum size")):
        path = line.get_transform().transform_path(line.get_path())
        assert not any(path.intersects_bbox(box, filled=False) for box in boxes)
    for points in (own for own in ax.collections if hasattr(own, "legend_elements")):
        centres = points.get_offset_transform().transform(points.get_offsets())
        assert not any(box.count_contains(centres) for box in boxes)


@pytest.mark.parametrize(("term", "column", "count"), [("C(year)", "year", 7), ("I(depth > 45)", "depth", 2)])
def test_each_level_of_a_factor_of_numbers_has_a_panel_of_its_own_fish(table, catch, term, column, count):
    axes = sf.fit(f"r ~ logistic(length); L50 ~ {term}", catch).plot(guides=False)
    assert len(axes) == count
    level = table["year"] if column == "year" else table["depth"] > 45
    for ax in axes:
        own = level[table[column] == float(ax.get_title().partition(" = ")[2])].iloc[0]
        shares = table[level == own].groupby("length")["codend"].mean() / 60
        assert np.asarray(ax.collections[0].get_offsets())[:, 1] == pytest.approx(shares.to_numpy())


def test_the_user_is_told_when_only_the_first_panel_is_drawn(catch):
    fit = sf.fit("r ~ logistic(length); L50 ~ C(station)", catch)
    with pytest.warns(sf.SelformulaWarning, match=r"only station = 1 is drawn, of 18 panels.*by=\['station'\]"):
        assert fit.plot().get_title() == "station = 1"


def test_a_ratio_is_solid_only_where_both_of_its_gears_caught_fish():
    length = np.arange(10, 31)
    table = {"length": length, "a": 9 * (length <= 25), "b": np.full(21, 9), "c": 9 * (length >= 15)}
    ax = sf.fit("rho ~ length", sf.Catch.from_wide(table, ["a", "b", "c"])).plot(panels=False)
    ends = [line.get_xdata()[[0, -1]] for line in ax.lines if line.get_gid() == "curve"]
    assert np.array(ends) == pytest.approx(np.array([[15, 25], [15, 30]]), abs=0.11)


@pytest.mark.parametrize(
    "keywords",
    [{"panels": False}, {"at": {"net": "Standard"}, "minimum_size": 14}, {"at": {"net": "Standard"}, "log": True}],
)
def test_labels_and_legends_cover_nothing(net_fit, keywords):
    assert_nothing_is_covered(net_fit.plot(**{"minimum_size": 27} | keywords))


def test_a_classical_legend_covers_nothing_and_its_guides_can_be_left_out():
    curve = classical.resultant(classical.knife_edge(12), classical.logistic_product(15, 17, 30, 27))
    assert_nothing_is_covered(curve.plot(minimum_size=20))
    for own in (classical.logistic_product(15, 17, 30, 27), classical.age_ogive(13.2, 14.7, 29.2, 0.607)):
        assert not own.plot(guides=False).texts
    assert len(own.plot().texts) == 3
    with pytest.raises(sf.FormulaError, match="True or False"):
        own.plot(guides="no")


def test_square_root_axes_have_round_ticks_that_stand_apart():
    ax = pyplot.subplots(figsize=(4, 3))[1]
    for top in 10 ** np.random.default_rng(0).uniform(-3, 6, 30):
        canvas.root_axes(ax, top)
        ticks = ax.get_xticks()
        assert len(ticks) >= 3 and ticks[0] == 0 and top / 2 <= ticks[-1] <= top
        assert np.diff(np.sqrt(ticks / top)).min() >= 0.15


def test_plots_of_totals_name_their_scale():
    catch = sf.Catch.from_totals({"pair": range(4), "a": [12, 3, 0, 25], "b": [6, 2, 1, 10]}, ["a", "b"], haul="pair")
    ax = sf.fit("rho ~ 1", catch).plot()
    assert "square-root" in ax.get_xlabel() and "square-root" in ax.get_ylabel()


def test_long_levels_leave_residuals_their_room(net_fit):
    ax = net_fit.plot_residuals(against="net")
    ax.figure.draw_without_rendering()
    assert ax.bbox.height / ax.figure.dpi > 2.5
    assert {own.get_text().replace("\n", " ") for own in ax.get_xticklabels()} == set(NETS)
    assert not any(
        a.overlaps(b) for a, b in itertools.pairwise(own.get_window_extent() for own in ax.get_xticklabels())
    )


def test_haul_means_the_column_of_hauls(net_fit):
    assert net_fit.plot_residuals(against="haul").get_xlabel() == "station"


def test_what_is_no_axes_is_refused(net_fit):
    plots = [net_fit.plot, net_fit.plot_residuals, net_fit.plot_frequencies, classical.knife_edge(15).plot]
    for plot, given in zip(plots, ["net", pyplot.figure(), [["a"], 3], 15]):
        with pytest.raises(sf.FormulaError, match="ax is the axes to draw on"):
            plot(given)


def test_a_relative_curve_from_an_old_file_says_so():
    fit = sf.load(Path(__file__).parents[1] / "saved" / "format_1" / "self_binned.json")
    assert fit.plot().get_ylabel() == "relative retention"


def test_a_survey_draws_a_table_of_lengths_over_length():
    survey = sf.Survey(*sf.datasets.load_survey(), effort="swept_km2", size="area_km2", catch="catch", by="year")
    found = survey.at_length()
    ax = survey.plot(found)
    assert ax.get_xlabel() == "length"
    for line, (year, own) in zip(ax.lines, found.groupby("year"), strict=True):
        assert line.get_label() == str(year)
        assert line.get_xydata() == pytest.approx(own[["length", "estimate"]].to_numpy())
