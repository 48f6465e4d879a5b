"""A refit has the fit's labels, and `statistic=` is matched by them. The catches are simulated."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.tables.copies import mark_copies
from tests import simulated
from tests.resampling.test_readouts import SELF, drawn_hauls

pytestmark = pytest.mark.filterwarnings("ignore:Nothing was resampled")


@pytest.fixture(scope="module")
def frame():
    """Hauls are numbered 0, 10, 20..., so that no label is a position."""
    frame = simulated.paired_frame(1, hauls=5, sd=0.8)
    return frame.assign(haul=10 * (frame["haul"] - 1))


@pytest.fixture(scope="module")
def catch(frame):
    return sf.Catch.from_wide(frame, ["a", "b"], haul="haul")


@pytest.fixture(scope="module")
def log_ratios(frame):
    sums = frame.groupby("haul")[["a", "b"]].sum()
    return np.log(sums["a"] / sums["b"]).to_numpy()


def drew(fit, boot):
    return np.array([np.isin(range(5), drawn) for drawn in drawn_hauls(fit, boot)])


def test_copies_never_take_a_label_that_is_in_use():
    assert mark_copies([3, "a", 3, 3], taken=["3 (copy 2)"]) == [3, "a", "3 (copy 3)", "3 (copy 4)"]


@pytest.mark.parametrize(
    "statistic",
    [
        lambda refit: refit.params,
        lambda refit: dict(refit.params),
        lambda refit: refit.params.to_frame("value"),
        lambda refit: {"all": refit.params},
        lambda refit: [refit.params],
    ],
)
def test_each_haul_keeps_its_own_value(catch, log_ratios, statistic):
    fit = sf.fit("rho ~ 0 + haul", catch)
    boot = fit.bootstrap(6, seed=1, statistic=statistic)
    present = drew(fit, boot)
    assert boot.statistic.replicates == pytest.approx(np.where(present, log_ratios, np.nan), abs=1e-3, nan_ok=True)
    worst = (~present).sum(axis=0)
    assert f"rho:haul[{10 * worst.argmax()}]" in (notes := " ".join(boot.notes))
    assert f" in {worst.max()}" in notes
    assert "leave out its own sampling" in notes


def test_a_contrast_is_lacking_where_its_reference_was_not_drawn(catch):
    fit = sf.fit("rho ~ haul", catch)
    boot = fit.bootstrap(10, seed=1, statistic=lambda refit: refit.params)
    present = drew(fit, boot)
    assert 0 < present[:, 0].sum() < 10
    right = np.where(present & present[:, :1], fit.params, np.nan)
    assert boot.statistic.replicates == pytest.approx(right, abs=1e-3, nan_ok=True)


def test_intensities_that_lose_their_baseline_are_lacking():
    frame = simulated.controlled(1, hauls=5, p_sd=0.5).to_frame()
    frame["area"] = np.where(frame["haul"] == 1, "east", np.where(frame["haul"] < 4, "north", "west"))
    catch = sf.Catch.from_long(frame, gear="gear", count="count", haul="haul", control="control")
    fit = sf.fit("r ~ logistic(length); p ~ area", catch)
    boot = fit.bootstrap(10, seed=1)
    assert boot.params["log(p):Intercept"].notna().tolist() == drew(fit, boot)[:, 0].tolist()


def test_a_refit_can_be_read_like_any_fit(catch):
    fit, refits = sf.fit("rho ~ length + (1|haul)", catch), []
    boot = fit.bootstrap(2, seed=1, statistic=lambda refit: refits.append(refit) or refit.random_effects["haul"])
    assert np.array_equal(np.isfinite(boot.statistic.replicates), drew(fit, boot))
    refit, drawn = refits[1], 10 * drawn_hauls(fit, boot)[0]
    effects = refit.random_effects["haul"]["rho:Intercept"]
    twice = pd.Series(drawn).mode()[0]
    assert len(effects) == 5
    assert effects.loc[twice] == pytest.approx(effects.loc[f"{twice} (copy 2)"], abs=1e-5)
    own, typical = (refit.predict({"length": 20, "haul": twice}, "link", conditional=c) for c in (True, False))
    assert own - typical == pytest.approx(effects.loc[twice])
    assert set(refit.residuals().index.get_level_values("haul")) == set(effects.index)
    assert "5 hauls" in str(refit.summary())


def test_clusters_keep_their_labels():
    frame = simulated.trips(1, pairs=3, trip_sd=1.0)
    catch = sf.Catch.from_wide(frame.assign(trip=frame["trip"].str[1].astype(int) + 1), ["a", "b"], haul="pair")
    fit = sf.fit("rho ~ 1 + (1|trip/pair)", catch)
    boot = fit.bootstrap(5, seed=1, statistic=lambda refit: refit.random_effects["trip"] + refit.params.iloc[0])
    assert (
        np.nanmax(np.abs(boot.statistic.replicates - boot.statistic.predicted)) < 0.3 * boot.statistic.predicted.std()
    )
    nested = fit.bootstrap(5, seed=1, statistic=lambda refit: refit.random_effects["trip:pair"])
    assert (
        np.isfinite(nested.statistic.replicates).sum(axis=1) == 3 * np.isfinite(boot.statistic.replicates).sum(axis=1)
    ).all()


def test_a_bound_on_a_haul_follows_it_and_its_copies(catch):
    fit, refits = sf.fit("rho ~ 0 + haul", catch, bounds={"rho:haul[10]": (3, 3)}), []
    fit.bootstrap(10, seed=1, statistic=lambda refit: refits.append(refit.params) or 0)
    params = pd.concat(refits)
    assert "rho:haul[10 (copy 2)]" in params
    assert np.array_equal(np.isclose(params, 3), params.index.str.startswith("rho:haul[10"))


def test_an_age_key_reads_the_month_of_a_redrawn_date():
    key = {"month": [4, 5, 6, 7], "length": [40, 45, 50, 55]}
    assert not sf.fit(SELF, simulated.frequencies(1, fish=600), age_key=key).bootstrap(3, seed=1).n_failed


def test_asking_for_a_haul_that_was_not_drawn_is_counted(catch):
    fit = sf.fit("rho ~ 0 + haul", catch)
    with pytest.warns(sf.EstimateWarning, match="replicates lack"):
        boot = fit.bootstrap(10, seed=1, statistic=lambda refit: refit.params["rho:haul[20]"])
    assert np.array_equal(np.isfinite(boot.statistic.replicates[:, 0]), drew(fit, boot)[:, 2])
    assert boot.n_failed == 0


@pytest.mark.parametrize(
    ("formula", "statistic", "message"),
    [
        ("rho ~ 1", lambda refit: refit.predict(), "as many numbers"),
        ("rho ~ 1", lambda refit: pd.Series(refit.predict()), "as many numbers"),
        ("rho ~ 1", lambda refit: {"all": refit.predict()}, "as many numbers"),
        ("rho ~ 1", lambda refit: refit.residuals().droplevel("haul"), "same label"),
        ("rho ~ 1", lambda refit: {"name": "cod"}, "a number or several"),
        ("rho ~ I(haul > 15)", None, "another name"),
    ],
)
def test_what_cannot_be_matched_is_an_error(catch, formula, statistic, message):
    with pytest.raises(sf.FormulaError, match=message):
        sf.fit(formula, catch).bootstrap(5, seed=1, statistic=statistic)
