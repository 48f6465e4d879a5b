"""The figures of fitted curves: their bands, panels, guides and names."""

import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.axes import Axes
from scipy import special

import selformula as sf
from selformula.report import scales
from selformula.report.curve_series import Series

pytestmark = pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
LENGTHS = np.arange(10.0, 41)


def marks(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def legend_of(axes):
    return [text.get_text() for ax in np.ravel(axes) if ax.get_legend() for text in ax.get_legend().get_texts()]


def trial(L50s, fish):
    """Simulated codends beside a control, with the counts that their curves expect."""
    table = {name: np.round(fish * special.expit((LENGTHS - L50) / 1.5)) for name, L50 in L50s.items()}
    table = pd.DataFrame({"length": LENGTHS, **table, "control": fish})
    return sf.Catch.from_wide(table, [*L50s, "control"], control="control", length_unit="cm")


@pytest.fixture(scope="module")
def close():
    return trial({"a": 24, "b": 25}, 20)


@pytest.fixture(scope="module")
def close_fit(close):
    return sf.fit("r[a, b] ~ logistic(length)", close)


def test_gears_are_parted_only_where_their_bands_overlap(close_fit, gang_fit):
    assert [ax.get_title() for ax in close_fit.plot()] == ["a", "b"]
    assert legend_of(close_fit.plot(panels=False)) == ["a", "b", "none caught"]
    apart = sf.fit("r[a, b] ~ logistic(length)", trial({"a": 18, "b": 32}, 500))
    assert isinstance(apart.plot(), Axes) and isinstance(gang_fit.plot(), Axes)
    assert len(apart.plot(panels=True)) == 2


def test_panels_that_were_not_asked_for_answer_as_one_axes(close_fit):
    ax = close_fit.plot()
    ax.set_title("Trial")
    ax.set(xlim=(12, 30))
    ax.axvline(22, gid="mine")
    assert ax.figure.get_suptitle() == ax.get_title() == "Trial" and ax.get_xlabel() == "length (cm)"
    assert [(own.get_title(), own.get_xlim(), len(marks(own, "mine"))) for own in ax] == [
        (gear, (12, 30), 1) for gear in "ab"
    ]


def test_a_curve_is_dotted_beyond_its_gears_fish(close_fit, smelt_fit):
    # Of 20 fish, b keeps half a fish at 25 + 1.5 logit(0.025) = 19.5.
    ax = close_fit.plot(gear="b")
    (solid,), (dotted,) = marks(ax, "curve"), marks(ax, "uncaught")[0].get_segments()
    assert solid.get_xdata()[[0, -1]] == pytest.approx([20, 40], abs=0.16)
    assert dotted[[0, -1], 0] == pytest.approx([10, solid.get_xdata()[0]])
    assert dotted[:, 1] == pytest.approx(close_fit.predict(dotted[:, 0], gear="b"))
    assert not marks(smelt_fit.plot(), "uncaught")


def test_gears_with_one_curve_show_the_fish_of_all():
    fit = sf.fit("r ~ logistic(length)", trial({"a": 20, "b": 30}, 1000))
    x, y = np.asarray(fit.plot().collections[0].get_offsets()).T
    # At 25 cm the two codends hold 1,000 fish between them, and the control 1,000.
    met_by_each = 2000 / (1 + 2 * fit.predict([25]))
    assert y[x == 25] == pytest.approx(500 / met_by_each)


def test_a_curve_at_one_mesh_shows_the_fish_of_that_mesh(codend_fit):
    alone = codend_fit.plot(at={"mesh": 110}, guides=False).collections[0].get_offsets()
    _, among = codend_fit.plot(by="mesh", guides=False)
    assert np.array_equal(alone, among.collections[0].get_offsets())


def test_fits_on_the_same_axes_are_named_by_what_differs(close, close_fit, codend_fit):
    probit = sf.fit("r[a, b] ~ probit(length)", close)
    axes = probit.plot(close_fit.plot())
    assert legend_of(axes) == ["r[a, b] ~ logistic(length)", "r[a, b] ~ probit(length)", "none caught"]
    assert [ax.get_title() for ax in axes] == ["a", "b"]
    first, second = marks(axes[1], "curve")
    assert first.get_color() != second.get_color() and first.get_linestyle() != second.get_linestyle()
    ax = codend_fit.plot(codend_fit.plot(at={"mesh": 90}), at={"mesh": 110})
    assert (legend_of(ax), ax.get_title()) == (["mesh = 90", "mesh = 110"], "")
    assert legend_of(codend_fit.plot(label="$new$")) == [r"\$new\$"]


def test_guides_stand_at_the_retention_lengths(smelt_fit):
    a, b = smelt_fit.params["L50:Intercept"], np.exp(smelt_fit.params["log(SR):Intercept"])
    ax = smelt_fit.plot(minimum_size=60)
    tops = [line.get_xydata()[1] for line in ax.lines if line.get_gid() == "guide"]
    assert np.array(tops) == pytest.approx(np.array([[a - b / 2, 0.25], [a, 0.5], [a + b / 2, 0.75]]))
    assert {f"L50 = {a:.1f}", "minimum size 60 mm"} <= {" ".join(text.get_text().split()) for text in ax.texts}
    assert list(marks(ax, "minimum size")[0].get_xdata()) == [60, 60]
    assert not marks(smelt_fit.plot(guides=False), "guide")


def test_there_is_no_guide_for_a_dome_or_a_length_beyond_the_data(gang_fit):
    assert not marks(gang_fit.plot(gear="M80"), "guide")
    ax = sf.fit("r ~ logistic(length)", trial({"a": 39.5}, 1000)).plot()
    assert [text.get_text()[:3] for text in ax.texts] == ["L25", "L50"]


@pytest.mark.parametrize("log", [True, False])
def test_the_axis_holds_the_whole_band(pairs_fit, log):
    for ax, dn in zip(pairs_fit.plot(log=log, alpha=1e-4, minimum_size=25), ("day", "night")):
        bounds = pairs_fit.get_prediction({"length": marks(ax, "curve")[0].get_xdata(), "dn": dn}).conf_int(1e-4)
        assert ax.get_ylim()[0] < bounds.min() and bounds.max() < ax.get_ylim()[1]
        assert marks(ax, "minimum size") and not marks(ax, "band note")


def test_any_band_is_held_whole_or_said_to_run_off():
    rng, x, ax = np.random.default_rng(1), np.linspace(0, 1, 20), pyplot.subplots()[1]
    outcomes = set()
    for scale in ("log", "free") * 20:
        centre, error = rng.normal(0, 2) * x, np.exp(rng.normal(0, 3)) * x**4
        with np.errstate(over="ignore"):
            series = Series(None, x, np.exp(centre), np.exp(centre[:, None] + np.outer(error, [-1, 1])))
        low, high = scales.limits([series], scale)
        ax.set_ylim(low, high)
        scales.note_what_is_not_shown(ax, [series])
        said = {text.get_text()[0] for text in ax.texts}
        assert said == {*"↑" * bool(series.bounds.max() > high), *"↓" * bool(series.bounds.min() < low)}
        assert low < series.y.min() and series.y.max() < high < 1e3 * series.y.max()
        assert not said or error.max() > np.log(4)
        outcomes.add(len(said))
    assert outcomes == {0, 1, 2}


def test_an_absurd_band_leaves_the_fish_legible_and_the_file_sound():
    table = {
        "length": [10, 11, 12, 13, 14, 15, 16, 30],
        "a": [5, 9, 14, 20, 12, 6, 3, 1],
        "b": [7, 9, 10, 12, 9, 3, 1, 0],
    }
    fit, settings = sf.fit("rho ~ poly(length, 3)", sf.Catch.from_wide(table, ["a", "b"])), dict(matplotlib.rcParams)
    ax = fit.plot()
    assert ax.get_ylim()[0] > 0.01 and ax.get_ylim()[1] < 1e5 and len(marks(ax, "band note")) == 2
    ax.figure.savefig(file := io.StringIO(), format="svg")
    outline = ElementTree.fromstring(file.getvalue()).find(".//*[@id='band']//*[@d]").get("d").split()
    assert max(abs(float(word)) for word in outline if not word.isalpha()) < 1e4
    assert dict(matplotlib.rcParams) == settings


def test_refusals(close_fit, codend_fit):
    for keywords, message in [
        ({"panels": "gear"}, "True, False or None"),
        ({"guides": [25]}, "True or False"),
        ({"minimum_size": -1}, "above zero"),
        ({"minimum_size": 20, "against": "mesh"}, "the axis is mesh"),
    ]:
        with pytest.raises(sf.FormulaError, match=message):
            codend_fit.plot(**keywords)
    with pytest.raises(sf.FormulaError, match="needs 2 axes"):
        close_fit.plot(pyplot.subplots()[1], panels=True)
