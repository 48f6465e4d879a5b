import numpy as np
import pandas as pd
import pytest

import selformula as sf
from tests import simulated

pytestmark = pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")


def smooth_of(ax):
    return next(line for line in ax.lines if line.get_gid() == "smooth").get_xydata().T


def test_a_panel_a_gear_holds_the_residuals_of_its_classes(self_fit):
    found = self_fit.residuals(bin_width=5)
    for ax, gear in zip(
        self_fit.plot_residuals(against="length", bin_width=5), self_fit.model.catch.gears, strict=True
    ):
        assert ax.get_title() == gear
        assert np.asarray(ax.collections[0].get_offsets()) == pytest.approx(
            found.xs(gear, level="gear").reset_index("length").to_numpy()
        )


def test_many_hauls_are_drawn_against_length_where_a_missed_slope_shows():
    ax = sf.fit("rho ~ 1", simulated.paired(2, hauls=60, sd=0)).plot_residuals()
    length, mean = smooth_of(ax)
    assert ax.get_ylabel() == "Pearson residual of a"
    assert mean[length < 18].min() > 0.2 and mean[length > 36].max() < -0.1


def test_a_covariate_that_the_model_lacks(pairs):
    fit = sf.fit("rho ~ length", pairs)
    ax = fit.plot_residuals(against="dn")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["day", "night"]
    assert smooth_of(ax)[1][0] > 0.1 > -0.1 > smooth_of(ax)[1][1]
    shares = fit.plot_residuals(against="fitted").collections[0].get_offsets()[:, 0]
    assert np.asarray(shares) == pytest.approx(np.asarray(fit.predict(which="share")))


def test_the_qq_plot(pairs_fit):
    points = pairs_fit.plot_residuals(kind="qq", seed=3).collections[1].get_offsets()
    assert np.asarray(points[:, 1]) == pytest.approx(np.sort(pairs_fit.residuals("quantile", seed=3)))


def test_an_outlier_is_neither_hidden_nor_left_to_flatten_the_rest():
    frame = simulated.covered_frame(1, hauls=3, fish=3000, SR=3)
    frame.loc[3, "codend"] = 9
    fit = sf.fit("r ~ logistic(length)", simulated.codend_catch(frame))
    largest, ax = fit.residuals().max(), fit.plot_residuals(against="length")
    assert 12 < largest < ax.get_ylim()[1] and "log scale" in ax.get_ylabel()
    assert f"+10 to +{largest:.0f}" in [text.get_text() for text in fit.plot_residuals().get_legend().get_texts()]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"against": "dept"}, "did you mean 'depth'"),
        ({"against": "a"}, "no single value"),
        ({"against": "length", "kind": "qq"}, "Leave out"),
        ({"kind": "QQ"}, "'qq'"),
        ({"bin_width": 0}, "bin_width"),
    ],
)
def test_refusals(pairs_fit, given, message):
    with pytest.raises(ValueError, match=message):
        pairs_fit.plot_residuals(**given)


def test_totals_have_no_lengths_to_pool():
    frame = pd.DataFrame({"haul": range(6), "a": [5, 9, 14, 3, 30, 8], "b": [7, 4, 9, 6, 22, 3]})
    fit = sf.fit("rho ~ 1", sf.Catch.from_totals(frame, ["a", "b"], haul="haul"))
    assert len(fit.plot_residuals(kind="qq").collections[1].get_offsets()) == 6
    for given in ({"bin_width": 2}, {"against": "length"}):
        with pytest.raises(sf.FormulaError, match="needs lengths"):
            fit.plot_residuals(**given)
