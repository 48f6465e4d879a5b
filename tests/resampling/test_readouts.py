"""What is read off a bootstrap: CVs, curve parameters, intensities and populations. The catches are simulated."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import selformula as sf
from selformula.holders import record_of
from selformula.resampling.fingerprints import digests_of_version_1
from selformula.resampling.parallel import stream
from selformula.resampling.replicates import Replicates
from selformula.resampling.resampler import make_resampler
from tests import simulated

COLUMNS = ["estimate", "se", "cv", "ci_lower", "ci_upper"]
SELF = "r ~ logistic(length); psi ~ lognormal(length); mu ~ date"


def drawn_hauls(fit, boot):
    """For each replicate, the places of the hauls that it drew."""
    resampler = make_resampler(record_of(fit).structure, ("haul",))
    return [resampler.draw_top(stream(boot.seed, number)) for number in boot.params.index]


@pytest.fixture(scope="module")
def controlled():
    return simulated.controlled(1, hauls=6, L50_sd=0, p_sd=0.5)


@pytest.fixture(scope="module")
def self_boot(self_fit):
    return self_fit.bootstrap(200, seed=1, levels=("haul", "fish"))


def test_a_cv_is_of_the_parameter_and_does_not_depend_on_units():
    frame, found = simulated.covered_frame(1, hauls=6), []
    for unit in (1, 10):
        catch = simulated.codend_catch(frame.assign(length=frame["length"] * unit))
        fit = sf.fit("r ~ logistic(length); SR ~ mesh", catch)
        found.append(fit.bootstrap(15, seed=1, levels="fish"))
    assert found[0].cv.to_numpy() == pytest.approx(found[1].cv.to_numpy(), rel=0.01)
    assert found[1].cv["log(SR):mesh"] == pytest.approx(found[1].bse["log(SR):mesh"] / abs(fit.params["log(SR):mesh"]))


@pytest.mark.parametrize(
    ("formula", "options", "inverses"),
    [
        ("rho ~ dn + length", {}, [np.exp, np.exp, np.positive]),
        ("rho ~ 0 + dn + (1|haul)", {}, [np.exp, np.exp, np.positive]),
        ("r ~ dn + length", {}, [expit, np.exp, np.positive]),
        ("r ~ 0 + dn + length", {}, [expit, expit, np.positive]),
        ("r ~ dn + length", {"link": "cloglog"}, [lambda x: -np.expm1(-np.exp(x)), np.positive, np.positive]),
    ],
)
def test_levels_contrasts_and_slopes_each_have_their_cv(pairs_frame, formula, options, inverses):
    cover = {"cover": "b"} if formula.startswith("r ") else {}
    fit = sf.fit(formula, sf.Catch.from_wide(pairs_frame, ["a", "b"], haul="haul", **cover), **options)
    boot = fit.bootstrap(10, seed=1)
    right = [f(boot.params[name]).std() / abs(f(fit.params[name])) for name, f in zip(boot.params, inverses)]
    assert boot.cv.to_numpy() == pytest.approx(right)


def test_a_cv_that_a_few_replicates_make_is_a_warning():
    frame = pd.DataFrame({"length": [20, 30], "a": [30, 30], "b": [10, 20]})
    boot = sf.fit("cbind(a, b) ~ 1", frame).bootstrap(10, seed=1)
    assert "extreme" not in " ".join(boot.notes)
    record = record_of(boot)
    wild = replace(record.draws[0], params=record.draws[0].params + 12 * (np.arange(len(boot.params)) == 0)[:, None])
    with pytest.warns(sf.EstimateWarning, match="extreme replicates make up the CV of 'rho:Intercept'"):
        assert type(boot)(Replicates(record.source, record.scheme, [wild], None)).cv.iloc[0] > 1000


def test_curve_parameters_are_the_fits_with_the_replicates_spread(controlled):
    fit = sf.fit("r ~ logistic(length); p ~ 1", controlled)
    boot = fit.bootstrap(20, seed=1)
    table, split = boot.curve_parameters(), expit(boot.params["log(p):Intercept"])
    assert list(table) == COLUMNS
    pd.testing.assert_series_equal(table["estimate"], fit.curve_parameters()["estimate"])
    assert table.loc["split", "se"] == pytest.approx(split.std())
    assert table.loc["SR", "cv"] == pytest.approx(boot.cv["log(SR):Intercept"])
    # What hauls share comes from every replicate.
    shares = boot.intensities().xs("test", level="gear")
    assert shares["se"].to_numpy() == pytest.approx(split.std())
    assert (shares["replicates"] == 20).all()
    assert "On the natural scale" in str(boot.summary())
    pd.testing.assert_frame_equal(boot.calibration_check(), fit.calibration_check())


def test_each_hauls_intensity_has_its_own_binomial_error(controlled):
    fit = sf.fit("r ~ logistic(length); p ~ haul", controlled, bounds={"L50": (26, 26), "SR": (6, 6)})
    table = fit.bootstrap(100, seed=1, levels=("haul", "fish")).intensities()
    assert list(table) == [*COLUMNS, "replicates"]
    assert table["estimate"].to_numpy() == pytest.approx(fit.intensities().stack().to_numpy())
    own, catch = table.xs("test", level="gear"), controlled.to_frame().groupby(["haul", "length"])["count"].sum()
    split = own["estimate"].reindex(catch.index, level="haul")
    odds = split / (1 - split) * simulated.logistic(catch.index.get_level_values("length").to_numpy(), 26, 6)
    information = (catch * odds / (1 + odds) ** 2).groupby("haul").sum()
    ratio = own["se"] / (own["estimate"] * (1 - own["estimate"]) / np.sqrt(information))
    assert ratio.mean() == pytest.approx(1, abs=0.12)
    assert ratio.between(0.7, 1.3).all()


@pytest.mark.parametrize("p", ["haul", "1 + (1|haul)", "length + (1|haul)"])
def test_intensities_come_from_the_replicates_that_drew_the_haul(controlled, p):
    fit = sf.fit(f"r ~ logistic(length); p ~ {p}", controlled)
    boot = fit.bootstrap(10, seed=1)
    with pytest.warns(sf.EstimateWarning, match="leave out its own sampling"):
        table = boot.intensities()
    times = sum(np.isin(range(6), drawn) for drawn in drawn_hauls(fit, boot))
    assert table["replicates"].groupby("haul").max().tolist() == times.tolist()
    assert "leave out its own sampling" in " ".join(boot.notes)
    with pytest.warns(sf.EstimateWarning, match="own statistic leave out"):
        whole = fit.bootstrap(10, seed=1, statistic=lambda refit: refit.intensities()).statistic.summary_frame()
    assert whole["se"].reindex(table.index).to_numpy() == pytest.approx(table["se"].to_numpy(), rel=0.1, abs=1e-3)


def test_a_populations_mean_has_the_error_of_its_own_fish(self_fit, self_boot):
    table, own = self_boot.population(), self_fit.population()
    pd.testing.assert_frame_equal(table[["mean", "cv"]], own[["mean", "cv"]])
    assert (table["mean_se"] / own["mean_se"]).between(0.75, 1.25).all()
    assert table["mean_cv"].to_numpy() == pytest.approx(table["mean_se"] / table["mean"])
    assert table["mean"].between(table["mean_ci_lower"], table["mean_ci_upper"]).all()
    assert "Population" in str(self_boot.summary())


def test_the_pooled_length_distribution_varies_with_the_hauls_drawn(self_fit, self_boot):
    each, pooled = self_boot.length_distribution(by_haul=True), self_boot.length_distribution()
    pd.testing.assert_frame_equal(each.iloc[:, :3], self_fit.length_distribution(by_haul=True))
    assert each["share"].between(each["ci_lower"], each["ci_upper"]).mean() > 0.95
    between = each["share"].xs(20, level="length").std(ddof=0) / 2
    assert pooled.loc[20, "se"] == pytest.approx(between, rel=0.25)
    assert each["se"].xs(20, level="length").max() < between / 3


def test_a_season_that_was_not_drawn_costs_the_others_nothing():
    frame = simulated.frequencies(1, fish=800).to_frame()
    frame["season"] = np.where(frame["date"] == "2020-04-01", "early", "late")
    catch = sf.Catch.from_long(frame, gear="gear", count="count", haul="date", control="seine")
    fit = sf.fit(f"{SELF}; sigma ~ season", catch)
    options = {"seed": 2, "levels": ("haul", "fish")}
    boot, plain = (
        fit.bootstrap(12, statistic=lambda refit: refit.population()["cv"], **options),
        fit.bootstrap(12, **options),
    )
    drew = np.array([np.isin(range(4), drawn) for drawn in drawn_hauls(fit, boot)])
    assert not drew[:, 0].all()
    assert np.array_equal(np.isfinite(boot.statistic.replicates), drew)
    assert boot.statistic.se == pytest.approx(plain.population()["cv_se"].to_numpy(), rel=0.02)
    assert boot.params["log(sigma):Intercept"].notna().tolist() == drew[:, 0].tolist()
    pd.testing.assert_frame_equal(boot.params, plain.params, rtol=0.02, atol=1e-3)


def test_they_survive_saving_checkpoints_and_workers(self_fit, tmp_path):
    options = {"seed": 1, "levels": ("haul", "fish"), "statistic": lambda refit: refit.population()[["mean", "cv"]]}
    boot, path = self_fit.bootstrap(6, **options), tmp_path / "run.jsonl"
    self_fit.bootstrap(3, checkpoint=path, **options)
    for other in (
        sf.load(boot.save(tmp_path / "boot.json")),
        self_fit.bootstrap(6, checkpoint=path, n_jobs=2, **options),
    ):
        pd.testing.assert_frame_equal(other.population(), boot.population())
        pd.testing.assert_frame_equal(other.statistic.summary_frame(), boot.statistic.summary_frame())
        assert other.notes == boot.notes


def as_released(path, fit):
    """Take from a checkpoint what the first release did not write."""
    header, *lines = map(json.loads, path.read_text().splitlines())
    run = {key: header["run"][key] for key in ("seed", "levels", "sampling", "statistic")}
    run["data"] = min(digests_of_version_1([record_of(fit)]))
    run["statistic"] = run["statistic"] and [f"{value:.5g}" for value in run["statistic"]["estimate"]]
    header = {"format": header["format"], "version": 1, "run": run}
    lines = [{"number": line["number"], "outcome": line["outcome"]} for line in lines]
    for outcome in (line["outcome"] for line in lines):
        del outcome["hauls"]
        if "by_label" in outcome:
            outcome["statistic"] = outcome.pop("by_label")[::-1]
    path.write_text("".join(json.dumps(line) + "\n" for line in (header, *lines)))


def test_an_older_checkpoint_resumes_and_refuses_only_what_it_lacks(self_fit, tmp_path):
    path, options = tmp_path / "run.jsonl", {"seed": 1, "levels": ("haul", "fish")}
    self_fit.bootstrap(3, checkpoint=path, **options)
    as_released(path, self_fit)
    boot = self_fit.bootstrap(5, checkpoint=path, **options)
    pd.testing.assert_frame_equal(boot.curve_parameters(), self_fit.bootstrap(5, **options).curve_parameters())
    with pytest.raises(sf.DataError, match="Run it again"):
        boot.population()
    assert "population is not shown" in str(boot.summary())


@pytest.mark.parametrize(
    "options", [{"levels": "fish"}, {"levels": ("haul", "fish"), "statistic": lambda refit: refit.population()["mean"]}]
)
def test_an_older_checkpoint_gives_what_can_be_had_from_it(self_fit, tmp_path, options):
    """Shared coefficients are enough, and a statistic of hauls that was kept by position is done again."""
    first = self_fit.bootstrap(5, seed=1, checkpoint=tmp_path / "run.jsonl", **options)
    as_released(tmp_path / "run.jsonl", self_fit)
    again = self_fit.bootstrap(5, seed=1, checkpoint=tmp_path / "run.jsonl", **options)
    pd.testing.assert_frame_equal(again.population(), first.population())
    assert str(again.summary()) == str(first.summary())


def test_what_makes_no_sense_is_refused(controlled, smelt_fit, pairs):
    boot = smelt_fit.bootstrap(3, seed=1)
    average = sf.compare(["rho ~ 1", "rho ~ length"], pairs).average.bootstrap(3, seed=1)
    new_effects = sf.fit("r ~ logistic(length); p ~ 1 + (1|haul)", controlled).bootstrap(3, 1, "parametric")
    for call, message in [
        (boot.intensities, "only a SELECT"),
        (boot.population, "only a SELF"),
        (boot.length_distribution, "statistic="),
        (average.curve_parameters, "single model"),
        (new_effects.intensities, "new random effects"),
    ]:
        with pytest.raises(sf.FormulaError, match=message):
            call()
