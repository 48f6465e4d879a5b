"""How precise new trials would be. All the data is simulated."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from tests import simulated
from tests.benchmarks.precision import COVERED, direct, trial

pytestmark = pytest.mark.filterwarnings("ignore:A variance rests on only")


@pytest.fixture(scope="module")
def pilot():
    return trial(COVERED, (28, 2, 1.5), 12, 300, np.random.default_rng(1))


def seen_in_trials(fit, read, hauls, **options):
    seen = []
    fit.precision(hauls, statistic=lambda own: seen.append(read(own)) or own.llf, n=4, seed=1, **options)
    assert len(seen) == 5
    return seen[1:]


def test_it_agrees_with_direct_simulation(pilot):
    ours = pilot.precision(16, 80, n=60, seed=1, difference=1).iloc[0]
    theirs = direct(pilot, 16, 80, 1, 60, np.random.default_rng(2))
    # Each is about three standard errors of the difference.
    assert ours["se"] == pytest.approx(theirs["se"], rel=0.39)
    assert ours["width"] == pytest.approx(theirs["width"], rel=0.13)
    assert ours["power"] == pytest.approx(theirs["power"], abs=0.27)


def test_with_very_many_fish_only_the_hauls_count(pilot):
    row = pilot.precision(40, fish=20_000, n=20, seed=1).iloc[0]
    assert row["width"] == pytest.approx(2 * 2.023 * pilot.params["L50:sd(1|haul)"] / np.sqrt(40), rel=0.1)


def test_hauls_fish_and_balance():
    fit = sf.fit("r ~ logistic(length); L50 ~ mesh + (1|haul)", simulated.covered(1, per_mm=0.2))
    assert "L50 at mesh = 90" in fit.precision(6, n=2, seed=1).notes[0]
    for hauls in (6, 28):
        for tally in seen_in_trials(fit, lambda own: own._record.tally, hauls, fish=100):
            meshes = pd.Series(tally.variables["mesh"]).groupby(tally.haul).first()
            assert meshes.value_counts().tolist() == [hauls // 2] * 2
    assert seen_in_trials(fit, lambda own: own.nobs, 24, fish=50) == pytest.approx([1200] * 4, rel=0.04)
    assert seen_in_trials(fit, lambda own: own.nobs, 24) == [2 * fit.nobs] * 4


def test_trips_are_kept_whole():
    catch = sf.Catch.from_wide(simulated.trips(1), ["a", "b"], haul="pair")
    fit = sf.fit("rho ~ 1 + (1|trip) + (1|pair)", catch)
    table = fit.precision([20, 60], n=2, seed=1)
    assert table[["clusters", "mean_hauls"]].to_numpy().tolist() == [[3, 18], [10, 60]]
    groups = seen_in_trials(fit, lambda own: {name: len(v) for name, v in own.random_effects.items()}, 72)
    assert groups == [{"trip": 12, "pair": 72}] * 4
    with pytest.raises(sf.FormulaError, match="at least 12 hauls"):
        fit.precision(6)


@pytest.mark.parametrize(
    ("formula", "catch"),
    [
        ("rho ~ s(length) + (1|haul); phi ~ 1", lambda: simulated.paired(1, phi=20, hauls=10)),
        ("r ~ logistic(length); L50 ~ (1|haul); p ~ haul", lambda: simulated.controlled(2, L50_sd=3)),
        ("r ~ logistic(length); psi ~ normal(length); L50 ~ (1|date)", lambda: simulated.frequencies(1, fish=300)),
    ],
)
@pytest.mark.filterwarnings("ignore::selformula.EstimateWarning")
def test_other_designs(formula, catch):
    table = sf.fit(formula, catch()).precision([8, 24], n=3, seed=1)
    assert not table["failed"].any() and 0 < table.loc[24, "width"] < table.loc[8, "width"]


def test_a_seed_fixes_each_row(pilot):
    table = pilot.precision([6, 10], n=4, seed=3)
    pd.testing.assert_frame_equal(pilot.precision([10.0], n=4.0, seed=3.0, n_jobs=2).loc[[10]], table.loc[[10]])


def test_a_statistic_with_and_without_its_interval(pilot):
    usual, row, number = (
        pilot.precision(10, statistic=own, n=6, seed=1).iloc[0]
        for own in (None, lambda f: f.retention_lengths().loc["L50"], lambda f: f.params["L50:Intercept"])
    )
    assert list(row) == pytest.approx(list(usual))
    assert (number["se"], number["width"]) == pytest.approx((usual["se"], 2 * 2.26216 * usual["se"]), rel=1e-4)


def test_failed_trials_are_counted_and_find_nothing(pilot):
    with pytest.warns(sf.ConvergenceWarning, match="gave no answer"):
        calls = iter([1.0, 1.0, 1.1, np.nan, np.nan])
        table = pilot.precision(10, statistic=lambda _: next(calls), n=4, seed=1, difference=9)
    assert (table.loc[10, "failed"], table.loc[10, "power"]) == (2, 0.5)


def test_it_prints_its_notes_and_draws(pilot):
    table = pilot.precision([12, 6], n=3, seed=1, difference=1)
    assert "taken as true" in repr(table) and "two-sided" in table.summary().as_html()
    for ax, column in zip(table.plot(), ("width", "power"), strict=True):
        assert ax.lines[0].get_xydata().tolist() == [[size, table.loc[size, column]] for size in (6, 12)]


def test_doubtful_variances_warn():
    fit = sf.fit(COVERED, simulated.covered(1, L50_sd=0, hauls=5))
    with pytest.warns(sf.EstimateWarning, match="only 5 hauls"), pytest.warns(sf.EstimateWarning, match="at zero"):
        fit.precision(10, n=2, seed=1)


def test_refusals(pilot):
    for catch in (simulated.covered(1), simulated.covered(1).pooled()):
        with pytest.raises(sf.FormulaError, match="no haul effects"):
            sf.fit("r ~ logistic(length)", catch).precision()
    with pytest.raises(sf.FormulaError, match="overdispersion"):
        pilot.correct_overdispersion(2).precision()
    for name, values in {
        "hauls": ([], 1, [10.5], "ten"),
        "fish": (0, [50, 100]),
        "difference": (np.nan, 99),
        "statistic": ("L50", lambda own: own.params, lambda own: None),
        "at": ({"length": [20, 30]}, {"haul": 1}),
    }.items():
        for value in values:
            with pytest.raises(sf.FormulaError, match=name):
                pilot.precision(**{name: value})
