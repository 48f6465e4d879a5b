"""Work that is done in pieces, to save memory, gives what it does whole."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.survey import calibration, replicated_curve, resampling
from tests import simulated

pytestmark = pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")


@pytest.fixture(scope="module")
def curves():
    models = sf.compare(["rho ~ length + 1|pair", "rho ~ dn + length + 1|pair"], sf.datasets.load_twin_trawl())
    drawn = {"hauls": models.best.bootstrap(6, seed=1), "parametric": models.best.bootstrap(4, 1, "parametric")}
    return {"fit": models.best, "average": models.average, "of average": models.average.bootstrap(4, seed=1)} | drawn


@pytest.mark.parametrize("name", ["fit", "average", "hauls", "parametric", "of average"])
def test_points_and_replicates_in_pieces(curves, name, monkeypatch):
    survey = simulated.survey_of(*sf.datasets.load_survey())
    options = {"efficiency": curves[name], "gear": "rockhopper"}
    calls = [lambda: survey.at_length(10, **options)]
    calls += [lambda: survey.bootstrap(9, 1, **options)] * (name not in ("fit", "average"))
    whole = [call() for call in calls]
    monkeypatch.setattr(calibration, "_POINTS_AT_A_TIME", 40)
    monkeypatch.setattr(replicated_curve, "_CHUNK", 200)
    for call, expected in zip(calls, whole):
        pd.testing.assert_frame_equal(found := call(), expected, rtol=1e-7)
        pd.testing.assert_frame_equal(found.covariance, expected.covariance, rtol=1e-7)


def test_replicates_times_fish_are_never_held(monkeypatch):
    rng, n_fish, n = np.random.default_rng(0), 10_000, 400
    tows = pd.DataFrame({"tow": range(100), "stratum": 1, "effort": 1.0})
    fish = {"tow": rng.integers(100, size=n_fish), "length": rng.uniform(15, 45, n_fish)}
    survey = sf.Survey(tows, fish, {"stratum": [1], "size": [1]}, effort="effort")
    pairs = {"length": [10, 20, 30, 50], "a": [30, 40, 50, 60], "b": [40, 40, 40, 40]}
    curve = sf.fit("rho ~ length", sf.Catch.from_wide(pairs, ["a", "b"])).bootstrap(n, 1, "parametric")
    for module in (replicated_curve, resampling):
        monkeypatch.setattr(module, "_CHUNK", 100_000)
    tracemalloc.start()
    try:
        survey.abundance(efficiency=curve, gear="b")
        survey.bootstrap(n, 1, efficiency=curve, gear="b")
        assert tracemalloc.get_traced_memory()[1] < 8 * n * n_fish / 2
    finally:
        tracemalloc.stop()


def test_too_many_replicates_of_too_many_rows_are_refused():
    with pytest.raises(sf.FormulaError, match="too many to hold"):
        simulated.survey_of(*sf.datasets.load_survey()).bootstrap(10**6, at_length=True)
