"""What `catch.plot()` and `fit.plot_frequencies()` draw."""

import numpy as np
import pytest

import selformula as sf
from selformula.report import canvas
from selformula.report.frequency_plots import class_edges

TABLE = {"day": [1, 1, 1, 2, 2], "length": [10, 11, 13, 10, 11], "a": [1, 2, 3, 4, 0], "$b": [5, 0, 1, None, None]}


@pytest.fixture(autouse=True)
def _offscreen():
    with canvas.offscreen():
        yield


@pytest.fixture(scope="module")
def catch():
    roles = {"haul": "day", "fractions": [0.5, 1], "effort": [2, 1], "absent": "not_fished", "length_unit": "cm"}
    return sf.Catch.from_wide(TABLE, ["a", "$b"], **roles)


def heights(ax):
    return [own.get_data().values.tolist() for own in ax.patches]


def test_frequencies_are_raised_and_say_so(catch):
    first, second = catch.plot()
    assert heights(first) + heights(second) == [[10, 4, 0, 6], [5, 0, 0, 1]]
    assert (first.figure.get_supxlabel(), first.figure.get_supylabel()) == ("length (cm)", "fish caught (raised)")
    assert (second.get_title(), first.texts[0].get_text()) == (r"\$b", "2 hauls\n20 caught\n10 measured\neffort 4")


def test_measured_fish_on_one_axes(catch):
    ax = catch.plot(canvas.panels(1)[0], raised=False)
    assert (heights(ax), ax.get_ylabel()) == ([[5, 2, 0, 3], [5, 0, 0, 1]], "fish measured")


def test_gears_by_hauls(catch):
    axes = catch.plot(by="haul")
    assert [heights(ax) for ax in axes] == [[[2, 4, 0, 6]], [[5, 0, 0, 1]], [[8, 0, 0, 0]], []]
    assert {"did not fish", "day 2"} == {text.get_text() for text in axes[3].texts}


def test_many_hauls_are_strips():
    hauls = np.repeat(np.arange(200), 2)
    catch = sf.Catch.from_wide({"haul": hauls, "length": [10, 11] * 200, "a": hauls % 7}, ["a"], haul="haul")
    ax = catch.plot(by="haul")
    assert ax.collections[0].get_array().filled(0)[0].tolist() == (np.arange(200) % 7).tolist()
    assert len(ax.get_xticks()) <= 24
    with pytest.raises(sf.FormulaError, match="200 levels"):
        catch.plot(by="haul", which="lengths")


def box_of(ax):
    return sorted(set(ax.patches[0].get_path().vertices[:, 1]))


def test_box_plots(catch):
    fish = np.repeat([10, 11, 13], [10, 4, 6])
    assert box_of(catch.plot(which="lengths")) == np.quantile(fish, [0.25, 0.75]).tolist()
    ax = catch.plot(which="catches")
    assert (box_of(ax), ax.get_ylabel()) == ([4, 6], "fish caught per unit of effort")


def test_totals_are_drawn_as_catches():
    totals = sf.Catch.from_totals({"a": [4.5, 0, 1], "b": [2.0, 1.5, 3]}, ["a", "b"])
    assert totals.plot().get_ylabel() == "weight caught per haul"
    with pytest.raises(sf.FormulaError, match="which='catches'"):
        totals.plot(which="frequencies")


def test_a_column_in_place_of_the_axes_is_explained(catch):
    with pytest.raises(sf.FormulaError, match="by="):
        catch.plot("day")


@pytest.mark.parametrize("seed", range(20))
def test_bars_cut_no_recorded_class(seed):
    rng = np.random.default_rng(seed)
    step, start = rng.choice([0.1, 0.5, 1, 2.5]), rng.choice([0, 0.5, 0.25])
    lengths = step * (start + rng.integers(5, rng.choice([30, 900]), 300))
    edges = class_edges(lengths)
    assert edges[0] < lengths.min() and lengths.max() < edges[-1] and len(edges) <= 103
    assert np.abs(lengths[:, None] - edges).min() == pytest.approx(step / 2)


def test_a_pooled_fit_s_frequencies_are_not_called_measured():
    rows = {"haul": [1, 1, 2, 2, 3, 3], "length": [10, 13, 10, 11, 11, 13], "a": [1, 2, 3, 4, 1, 2], "b": [2] * 6}
    catch = sf.Catch.from_wide(rows, ["a", "b"], haul="haul", fractions=[0.5, 1]).pooled(scale=False)
    ax = sf.fit("rho ~ 1", catch).plot_frequencies()[0]
    assert ([bar.get_height() for bar in ax.patches], ax.get_ylabel()) == ([8, 10, 0, 8], "fish (raised)")
