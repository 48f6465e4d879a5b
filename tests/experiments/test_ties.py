"""tie=, on a simulated trial of two codends beside a control."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import selformula as sf
from selformula.cli import main
from tests.simulated import LENGTHS, logistic

BOTH = "r[a, b] ~ logistic(length)"


@cache
def frame():
    rng, length = np.random.default_rng(1), np.tile(LENGTHS, 6)
    rates = {"a": logistic(length, 24, 6), "b": logistic(length, 31, 6), "control": 1 + 0 * length}
    haul = np.repeat(np.arange(6), len(LENGTHS))
    counts = {gear: rng.poisson(25 * rate) for gear, rate in rates.items()}
    return pd.DataFrame({"haul": haul, "length": length, "depth": haul % 3} | counts)


def fit_of(formula=BOTH, tie="SR", **options):
    catch = sf.Catch.from_wide(frame(), ["a", "b", "control"], haul="haul", control="control", mesh=[80, 100, 20])
    return sf.fit(formula, catch, tie=tie, **options)


def test_it_matches_a_multinomial_fit_by_hand():
    counts, length = frame()[["a", "b", "control"]].to_numpy(), frame()["length"].to_numpy()

    def cost(x):
        rates = np.column_stack([logistic(length, x[0], x[2]), logistic(length, x[1], x[2]), np.ones(len(length))])
        return -stats.multinomial.logpmf(counts, counts.sum(axis=1), rates / rates.sum(axis=1, keepdims=True)).sum()

    best, fit = optimize.minimize(cost, [24, 31, 6], method="Nelder-Mead"), fit_of()
    assert (fit.llf, fit.k_params) == (pytest.approx(-best.fun, abs=1e-4), 3)
    found = fit.curve_parameters()["estimate"][["L50[a]", "L50[b]", "SR[a]", "SR[b]"]]
    assert list(found) == pytest.approx([*best.x, best.x[2]], abs=1e-3)
    assert np.asarray(fit.predict([30.0], gear="b")) == pytest.approx(logistic(30, *best.x[1:]), abs=1e-4)
    assert "SR is tied: 'a', 'b' share it." in [note.replace(" and ", ", ") for note in fit.notes]


@pytest.mark.parametrize(
    ("formula", "tie", "same"),
    [
        ("r[a] ~ logistic(length); r[b] ~ logistic(length)", ["SR"], "L50 ~ mesh"),
        ("r[b] ~ logistic(length); r ~ logistic(length)", ("SR", "SR"), "L50 ~ mesh"),
        (f"{BOTH}; SR ~ depth + (1|haul)", "SR", "L50 ~ mesh; SR ~ depth + (1|haul)"),
        (f"{BOTH}; SR[a, b] ~ mesh", "SR", "L50 ~ mesh; SR ~ mesh"),
        (BOTH, ["L50", "SR"], "L50 ~ 1"),
    ],
)
def test_it_equals_one_curve_with_a_gear_variable(formula, tie, same):
    tied, one = fit_of(formula, tie), fit_of(f"r ~ logistic(length); {same}", None)
    assert (tied.llf, tied.k_params) == (pytest.approx(one.llf, abs=1e-4), one.k_params)


def test_different_curves_share_a_name():
    fit = fit_of("r[a] ~ clogistic(length); r[b] ~ logistic(length)", bounds={"contact": 1 - 1e-9})
    assert fit.llf == pytest.approx(fit_of().llf, abs=1e-3)


@pytest.mark.parametrize("name", ["SR", "SR[b]"])
def test_bounds_starts_and_profiles_take_either_name(name):
    assert list(fit_of(bounds={name: 5}).curve_parameters()["estimate"][["SR[a]", "SR[b]"]]) == pytest.approx([5, 5])
    fit = fit_of(start_params={name: 9}, search=False)
    assert fit.llf == pytest.approx(fit_of().llf)
    assert fit.profile_intervals(name).loc[name, "ci_lower"] < 6


def test_nested_tests_rankings_bootstraps_and_files(tmp_path):
    tied, free = fit_of(), fit_of(tie=None)
    test = sf.likelihood_ratio_test(tied, free)
    assert (test.df, test.pvalue) == (1, pytest.approx(stats.chi2.sf(2 * (free.llf - tied.llf), 1)))
    with pytest.raises(sf.FormulaError, match="not nested"):
        sf.likelihood_ratio_test(tied, fit_of(f"{BOTH}; SR ~ depth", "L50"))
    assert set(sf.compare([tied, free]).table.index) == {BOTH, f"{BOTH} (tied: SR)"}
    table = tied.bootstrap(40, seed=1).curve_parameters()
    assert list(table.loc["SR[a]"]) == list(table.loc["SR[b]"])
    tied.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(sf.load(tmp_path / "fit.json").curve_parameters(), tied.curve_parameters())


def test_the_command_line(tmp_path, capsys):
    frame().to_csv(tmp_path / "trial.csv", index=False)
    flags = ["--counts", "a,b,control", "--control", "control", "--haul", "haul", "--tie", "SR"]
    assert not main(["fit", str(tmp_path / "trial.csv"), BOTH, *flags])
    assert "SR is tied" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (BOTH, {"tie": "sr"}, "no parameter of a curve here.*'SR'"),
        (BOTH, {"tie": [1]}, "a parameter's name or a list"),
        (BOTH, {"bounds": {"SR[a]": 5, "SR[b]": 6}}, "different bounds"),
        (f"{BOTH}; SR[b] ~ depth", {}, "one formula for all gears"),
        ("r ~ logistic(length)", {}, "nothing to tie"),
        ("r[a] ~ clogistic(length); r[b] ~ logistic(length)", {"tie": "contact"}, "nothing to tie"),
        ("r[a, b] ~ length", {}, "named curves"),
    ],
)
def test_what_cannot_be_tied_is_refused(formula, options, message):
    with pytest.raises(sf.FormulaError, match=message):
        fit_of(formula, **options)
