"""Replicates that are fitted together are those that would be fitted one by one."""

import tracemalloc
from dataclasses import replace

import joblib
import numpy as np
import pytest
import statsmodels.api as sm

import selformula as sf
from selformula.arrays import multinomial_within
from selformula.holders import record_of
from selformula.inference.points import Points
from selformula.inference.quantities import Quantities
from selformula.resampling import batches
from selformula.resampling.jackknife import leave_one_out
from selformula.resampling.parallel import stream
from selformula.resampling.refitting import Refitter
from selformula.resampling.replicator import Replicator
from selformula.resampling.resampler import make_resampler
from selformula.resampling.simulation import simulate_tally
from selformula.tables.labels import combine
from tests import simulated
from tests.curves.test_curves import Weibull
from tests.simulated_totals import weighed_pairs

pytestmark = pytest.mark.filterwarnings("ignore::selformula.EstimateWarning")
DOUBLE = ("haul", "fish")
PAIRS = simulated.paired(1, hauls=8)


def replicator(fit, levels):
    record = record_of(fit)
    return Replicator([record], levels and make_resampler(record.structure, levels), 3, None, None)


def whole_refit(task, number):
    """From the resample's own tally, design and likelihood, to a fit's full accuracy."""
    rng, own, resampler = stream(task.seed, number), task.refitters[0], task.resampler
    if resampler is None:
        return own.refit(*simulate_tally(own.structure, own.estimate, rng), whole=True)
    return own.refit(*resampler.sample(resampler.draw_top(rng), rng), whole=True)


def weights():
    table = weighed_pairs(1, uneven=0.3)
    return sf.Catch.from_totals(table, ["new", "old"], haul="pair", effort=["new_effort", "old_effort"], weighed=True)


def patchy_gears(hauls=range(9)):
    """Each haul lacks one of three gears."""
    frame = simulated.paired_frame(2, hauls=9).assign(c=lambda t: t["a"] // 2 + t["b"] // 3)
    long = frame.melt(["haul", "length"], ["a", "b", "c"], "gear", "n")
    long = long[(long["gear"].map("abc".index) != long["haul"] % 3) & long["haul"].isin(hauls)]
    return sf.Catch.from_long(long, gear="gear", count="n", haul="haul", gears=["a", "b", "c"], absent="not_fished")


@pytest.mark.parametrize(
    ("formula", "catch", "levels", "options"),
    [
        ("rho ~ poly(length, 3) + offset(log(depth))", lambda: PAIRS, DOUBLE, {}),
        ("rho ~ 0", lambda: PAIRS, DOUBLE, {}),
        ("rho ~ length + depth", lambda: PAIRS, ("haul",), {"bounds": {"rho:depth": 0.01}}),
        ("rho ~ poly(length, 2)", PAIRS.pooled, DOUBLE, {}),
        ("rho ~ length; phi ~ 1", lambda: simulated.paired(1, hauls=8, phi=4), DOUBLE, {}),
        ("rho ~ length; phi ~ 1", lambda: simulated.paired(1, hauls=8, phi=4), ("haul",), {}),
        ("rho ~ length", lambda: simulated.capped_catch(simulated.capped_tows(1, 5)), ("tow", "fish"), {}),
        ("rho ~ depth", weights, ("haul",), {}),
        ("rho ~ length", patchy_gears, DOUBLE, {}),
        ("r ~ logistic(length)", lambda: simulated.covered(1, hauls=6), None, {}),
        ("r ~ logistic(length); L50 ~ depth", lambda: depths(simulated.covered_frame(1, hauls=6)), DOUBLE, {}),
        ("r ~ logistic(length)", lambda: simulated.controlled(1, hauls=6), DOUBLE, {}),
        ("r ~ lognormal(length/mesh)", lambda: simulated.gillnets(1), ("fish",), {}),
    ],
)
def test_a_batch_gives_each_resample_its_own_optimum(formula, catch, levels, options):
    task = replicator(sf.fit(formula, catch(), **options), levels)
    for number in (0, 7):
        (quick,), whole = task.batches.refits(number), whole_refit(task, number)
        errors = np.sqrt(np.nan_to_num(whole.whole.estimate.covariance.diagonal()))
        assert quick.llf == pytest.approx(whole.llf, abs=1e-6)
        assert (np.abs(quick.params - whole.params) <= 1e-3 * errors + 1e-12).all()
        for key, mean in whole.means.items():
            assert quick.means[key] == pytest.approx(mean, abs=1e-3 * errors.max(initial=0))


def depths(frame):
    return simulated.codend_catch(frame.assign(depth=np.sqrt(frame["haul"] + 1.0)))


def test_a_replicate_is_the_glm_of_its_resample():
    task = replicator(sf.fit("rho ~ length", PAIRS), DOUBLE)
    rng = stream(task.seed, 20)
    tally = task.resampler.sample(task.resampler.draw_top(rng), rng)[0]
    tally = tally.keep(tally.counts.any(axis=1))
    offset = np.log(tally.weights[:, 0] / tally.weights[:, 1])
    glm = sm.GLM(tally.counts, sm.add_constant(tally.length), sm.families.Binomial(), offset).fit()
    (refit,) = task.batches.refits(20)
    assert [refit.llf, *refit.params] == pytest.approx([glm.llf, *glm.params], abs=1e-6)


def test_fish_are_drawn_within_each_copy_of_a_haul_of_a_cluster():
    catch = sf.Catch.from_wide(simulated.trips(1).sample(frac=0.7, random_state=1), ["a", "b"], haul="pair")
    resampler = make_resampler(record_of(sf.fit("rho ~ 1", catch)).structure, DOUBLE, ["trip"])
    top = np.array([3, 0, 3, 7])
    plain = resampler.sample(top, None)[0]
    haul, count = combine(plain.tow_haul[plain.entries.tow]), plain.entries.count
    expected = multinomial_within(haul, np.bincount(haul, count), count, stream(1))
    assert np.array_equal(resampler.sample(top, stream(1))[0].entries.count, expected)


def rare_level():
    frame = simulated.paired_frame(1, hauls=6)
    return sf.Catch.from_wide(frame.assign(dn=np.where(frame["haul"] == 2, "night", "day")), ["a", "b"], haul="haul")


def nearly_separated():
    """By night one haul alone has fish in the second gear."""
    frame = simulated.paired_frame(1, hauls=8)
    frame.loc[(frame["dn"] == "night") & (frame["haul"] != frame.query("dn == 'night'")["haul"].min()), "b"] = 0
    return sf.Catch.from_wide(frame, ["a", "b"], haul="haul")


def chained_gears():
    """One haul alone links the third gear to the others."""
    return patchy_gears([2, 3, 5, 8])


@pytest.mark.parametrize(
    ("formula", "catch", "options"),
    [
        ("rho ~ dn", rare_level, {}),
        ("rho ~ dn", rare_level, {"bounds": {"rho:dn[night]": 0.1}}),
        ("rho ~ dn", nearly_separated, {}),
        ("rho ~ 1", chained_gears, {}),
        (
            "rho ~ 1",
            lambda: simulated.paired(1, hauls=8, sd=0, log_rho=simulated.flat(0)),
            {"bounds": {"rho:Intercept": (-0.12, 0.12)}},
        ),
    ],
)
def test_what_is_aliased_separated_or_bounded_is_left_to_the_general_way(formula, catch, options):
    task = replicator(sf.fit(formula, catch(), **options), DOUBLE)
    left = [number for number in range(8) if task.batches.refits(number) == (None,)]
    assert 0 < len(left) < 8
    for number in range(8):
        together, singly = task(number), task.singly(number)
        if number in left:
            assert together == singly
        else:
            assert together["fits"][0]["llf"] == pytest.approx(singly["fits"][0]["llf"], abs=2e-4)


def test_a_users_curve_may_branch_on_a_parameter():
    class Capped(Weibull):
        def log_retention(self, length, L50, shape):
            return super().log_retention(length, L50, shape if shape < 1e5 else 1e5 + 0 * shape)

    catch = simulated.covered(1, hauls=4)
    capped, plain = (
        sf.fit(f"r ~ {own.__name__.lower()}(length)", catch, curves=[own], search=False).bootstrap(3, seed=1).params
        for own in (Capped, Weibull)
    )
    assert capped.to_numpy() == pytest.approx(plain.to_numpy(), rel=1e-3)


@pytest.fixture(scope="module")
def average():
    return sf.compare_polynomials(
        simulated.paired(1, hauls=8, sd=0.1, log_rho=simulated.flat(0)), 2, subsets=True
    ).average


def test_an_average_needs_no_refit_of_its_own_and_no_run_changes_a_digit(average, tmp_path, monkeypatch):
    def replicates(n, **options):
        return average.bootstrap(n, seed=1, levels=DOUBLE, **options).get_prediction([20, 30]).replicates

    monkeypatch.setattr(Refitter, "refit", None)
    monkeypatch.setattr(batches, "_MOST_RESAMPLES", 8)
    whole = replicates(20)
    replicates(11, checkpoint=tmp_path / "run")
    with joblib.parallel_backend("threading"):
        assert np.array_equal(replicates(20, checkpoint=tmp_path / "run", n_jobs=2), whole)


@pytest.mark.parametrize("catch", [PAIRS, PAIRS.pooled()])
def test_a_jackknife_in_batches_is_that_of_single_refits(catch, monkeypatch):
    fit = record_of(sf.fit("rho ~ poly(length, 2)", catch))
    with monkeypatch.context() as patched:
        patched.setattr(batches, "_suits", lambda *_: False)
        singly = leave_one_out(fit)
    monkeypatch.setattr("selformula.resampling.jackknife.refit_sample", None)
    assert leave_one_out(fit).params == pytest.approx(singly.params, abs=1e-5)


def test_a_prediction_holds_little_but_its_replicates(average):
    boot = average.bootstrap(8, seed=1)
    record, copies, lengths = record_of(boot), 250, np.linspace(15, 45, 500)
    draws = [
        replace(own, llf=np.tile(own.llf, copies), means={k: np.tile(v, (copies, 1)) for k, v in own.means.items()})
        for own in record.draws
    ]
    many = type(record)(record.source, replace(record.scheme, numbers=list(range(8 * copies))), draws, None)
    tracemalloc.start()
    replicates = many.values_of(lambda own: Quantities(Points.of(own, lengths)).build("curve", None), slice(None))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(draws) > 5 and peak < 3 * replicates.nbytes
    assert replicates[-8:] == pytest.approx(boot.get_prediction(lengths).replicates, rel=1e-12)
