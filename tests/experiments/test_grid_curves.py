"""The curves `excluder` and `mixlogistic` with every kind of term, interval, plot and file, on simulated trials."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import selformula as sf
from tests.simulated import logistic

HAULS, LENGTHS, AT = 8, np.arange(16.0, 71, 2), np.array([26.0, 36.0, 46.0, 54.0])
SPEED = np.arange(HAULS) % 2
GEARS, FRACTIONS = ["grid", "cover", "codend"], ["q1", "q2", "q3"]
FORMULA = "r[grid] ~ excluder(length); r[cover] ~ mixlogistic(length)"


def excluder(x, L50=52, SR=6, contact=0.8):
    return contact * (1 - logistic(x, L50, SR))


def mixture(x, L50=26, SR=4, L50_2=42, SR_2=5, weight=0.4):
    return weight * logistic(x, L50, SR) + (1 - weight) * logistic(x, L50_2, SR_2)


def shares(grid, codend):
    return np.column_stack([1 - grid, grid * (1 - codend), grid * codend])


def simulated(seed, shift=0.0):
    """`shift` moves the grid's L50 in each haul. A haul's compartments are subsampled, each by its own fraction."""
    rng, haul = np.random.default_rng(seed), np.repeat(np.arange(HAULS), len(LENGTHS))
    x, fractions = np.tile(LENGTHS, HAULS), rng.uniform(0.3, 1, (HAULS, 3))[haul]
    counts = rng.poisson(120 * fractions * shares(excluder(x, 52 + (shift + np.zeros(HAULS))[haul]), mixture(x)))
    frame = pd.DataFrame(np.hstack([counts, fractions]), columns=[*GEARS, *FRACTIONS])
    return frame.assign(length=x, haul=haul, speed=SPEED[haul])


def catch_of(frame):
    return sf.Catch.from_wide(frame, GEARS, cover=GEARS[:2], haul="haul", fractions=FRACTIONS)


@pytest.fixture(scope="module")
def fit():
    return sf.fit(FORMULA, catch_of(simulated(1)))


@pytest.mark.parametrize("tie", [[], ["SR"]])
def test_the_optimum_is_that_of_direct_maximisation(tie):
    frame = simulated(1)
    x, counts = frame["length"].to_numpy(), frame[GEARS].to_numpy()

    def loss(values):
        values = np.insert(values, 4, values[1]) if tie else values
        expected = shares(excluder(x, *values[:3]), mixture(x, *values[3:])) * frame[FRACTIONS].to_numpy()
        return -stats.multinomial.logpmf(counts, counts.sum(axis=1), expected / expected.sum(axis=1)[:, None]).sum()

    start = np.delete([52, 6, 0.8, 26, 4, 42, 5, 0.4], [4] if tie else [])
    direct = optimize.minimize(loss, start, bounds=np.outer(start, [0.7, 1.24]))
    fit = sf.fit(FORMULA, catch_of(frame), tie=tie)
    assert (fit.llf, fit.k_params) == (pytest.approx(-direct.fun, abs=1e-3), len(start))


def test_a_term_and_haul_effects():
    effects = np.random.default_rng(0).normal(0, 1.5, HAULS)
    shift = effects - 6 * SPEED
    fit = sf.fit(f"{FORMULA}; L50[grid] ~ speed + (1|haul)", catch_of(simulated(2, shift)))
    assert fit.converged
    own = fit.retention_lengths("grid", percent=40, conditional=True)["estimate"].xs("L40", level=-1)
    assert own.to_numpy() == pytest.approx(52 + shift, abs=1)
    for speed in (0, 1):
        truth = excluder(AT, 52 + shift[speed == SPEED].mean()) * mixture(AT)
        assert fit.predict({"length": AT, "speed": speed}, gear="codend") == pytest.approx(truth, abs=0.03)


def test_the_jackknife_by_hand():
    frame = simulated(3, np.random.default_rng(0).normal(0, 1.5, HAULS)).query("haul < 4")
    fit = sf.fit(FORMULA, catch_of(frame), cov_type="jackknife")
    left = np.array([sf.fit(FORMULA, catch_of(frame[frame["haul"] != haul])).params for haul in range(4)])
    assert fit.bse.to_numpy() == pytest.approx(np.sqrt(3 * left.var(axis=0)), rel=0.02)


@pytest.mark.parametrize("levels", ["haul", "parametric"])
def test_bootstraps_agree_with_a_model_that_is_true(fit, levels, tmp_path):
    boot = fit.bootstrap(40, seed=1, levels=levels)
    loaded = sf.load(boot.save(tmp_path / "boot.json"))
    for gear in GEARS:
        own = boot.get_prediction(AT, gear=gear)
        assert 0.6 < np.median(own.se / fit.get_prediction(AT, gear=gear).se) < 1.5
        assert loaded.get_prediction(AT, gear=gear).conf_int() == pytest.approx(own.conf_int())


def test_a_saved_fit_draws_the_truth(fit, tmp_path):
    loaded = sf.load(fit.save(tmp_path / "fit.json"))
    assert str(loaded.summary()) == str(fit.summary())
    curves = [line.get_data() for line in loaded.plot().lines if line.get_gid() == "curve"]
    for (x, y), truth in zip(curves, (excluder, mixture, lambda x: excluder(x) * mixture(x)), strict=True):
        assert y == pytest.approx(truth(x), abs=0.04)


def test_the_retention_lengths_are_those_of_the_whole_curve(fit):
    for gear in ("grid", "cover"):
        lengths = fit.retention_lengths(gear)["estimate"]
        assert fit.predict(lengths[["L25", "L50", "L75"]].to_numpy(), gear=gear) == pytest.approx([0.25, 0.5, 0.75])
        assert lengths["SR"] == pytest.approx(abs(lengths["L75"] - lengths["L25"]))


def test_contact_cancels_against_a_free_split():
    rng, x = np.random.default_rng(4), np.arange(20.0, 71)
    frame = pd.DataFrame({"length": x, "test": rng.poisson(200 * excluder(x)), "control": rng.poisson(200, len(x))})
    catch = sf.Catch.from_wide(frame, ["test", "control"], control="control")
    assert sf.fit("r ~ excluder(length)", catch).predict(AT) == pytest.approx(excluder(AT), abs=0.04)
    with pytest.warns(sf.ConvergenceWarning, match="Not identified.*contact"):
        sf.fit("r ~ excluder(length); p ~ 1", catch)
