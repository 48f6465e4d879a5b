"""Tests of nested models."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import selformula as sf
from tests import simulated


def test_the_likelihood_ratio_test():
    catch = simulated.paired(2, hauls=8, fish=60, sd=0.6)
    line, both, mixed = (sf.fit(f"rho ~ {terms}", catch) for terms in ("length", "dn + length", "length + 1|haul"))
    assert sf.likelihood_ratio_test(both, line).pvalue == pytest.approx(stats.chi2.sf(2 * (both.llf - line.llf), 1))
    test = sf.likelihood_ratio_test(line, mixed)
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (mixed.llf - line.llf), 1) / 2)
    assert "boundary" in str(test)
    with pytest.raises(sf.FormulaError, match="not nested.*dn"):
        sf.likelihood_ratio_test(sf.fit("rho ~ dn", catch), mixed)


def _nets(**options):
    frame = simulated.gillnet_frame(1)
    return sf.Catch.from_wide(frame, list(frame)[1:], mesh=simulated.MESHES, **options)


def _pairs(gears=("a", "b"), shuffle=False, **options):
    frame = simulated.paired_frame(3, hauls=12, fish=120, phi=30)
    frame = frame.assign(trip=(frame["haul"] - 1) // 3, pair=frame["haul"] + 100)
    options = {"fractions": ["q" if gear == "a" else 1 for gear in gears]} | options
    frame = frame.sample(frac=1, random_state=1).reset_index(drop=True) if shuffle else frame
    return sf.Catch.from_wide(frame, list(gears), haul="haul", **options)


def _two_codends():
    rng, lengths = np.random.default_rng(4), np.tile(simulated.LENGTHS, 6)
    haul = np.repeat(range(6), len(simulated.LENGTHS))
    kept = simulated.logistic(lengths, 26 + rng.normal(0, 1.5, 6)[haul], 6)
    counts = {"a": rng.poisson(15 * kept), "b": rng.poisson(15 * kept), "c": rng.poisson(15, len(kept))}
    frame = pd.DataFrame({"haul": haul, "length": lengths} | counts)
    return sf.Catch.from_wide(frame, ["a", "b", "c"], haul="haul", control="c")


class Weibull(sf.Curve):
    parameters = (sf.Location("L50"), sf.Scale("shape"))

    def log_retention(self, length, L50, shape):
        return np.log(-np.expm1(-np.log(2) * (length / L50) ** shape))


CATCHES = {
    "pairs": _pairs,
    "swapped": lambda: _pairs(("b", "a")),
    "shuffled": lambda: _pairs(shuffle=True),
    "no fractions": lambda: _pairs(fractions=None),
    "more effort": lambda: _pairs(effort=[2, 1]),
    "codend": lambda: simulated.covered(1, hauls=8, fish=200),
    "nets": _nets,
    "uneven nets": lambda: _nets(effort=[1, 2, 1, 1, 1]),
    "two codends": _two_codends,
    "frequencies": lambda: simulated.frequencies(1, dates=2, fish=500),
}
LOGISTIC, SELF = "r ~ logistic(length)", "r ~ logistic(length); psi ~ lognormal(length)"
SD = "rho:sd(1|haul)"


FITTED = {}


def fits(catch, *models):
    """A model is a formula, or a formula and its options, among which may be another catch."""
    for place, model in enumerate(models):
        formula, options = (model, {}) if isinstance(model, str) else model
        # By its place too, so that the two of a pair are never one object.
        if (key := repr((catch, place, model))) not in FITTED:
            options = dict(options)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sf.SelformulaWarning)
                FITTED[key] = sf.fit(formula, CATCHES[options.pop("catch", catch)](), **options)
        yield FITTED[key]


def held(formula, name, value):
    return formula, {"bounds": {name: value}}


@pytest.mark.parametrize(
    ("catch", "small", "large", "edges"),
    [
        ("pairs", "rho ~ 0", "rho ~ 1", 0),
        ("pairs", "rho ~ 1 + offset(length/100)", "rho ~ length", 0),
        ("pairs", "rho ~ length", "rho ~ poly(length, 2)", 0),
        ("pairs", "rho ~ length", ("rho ~ length + dn", {"catch": "swapped"}), 0),
        ("pairs", "rho ~ dn", ("rho ~ dn + (1|haul)", {"catch": "shuffled"}), 1),
        ("pairs", "rho ~ 1", ("rho ~ length", {"catch": "more effort"}), 0),
        ("pairs", "rho ~ dn + (1|haul)", "rho ~ dn + (0 + dn||haul)", 0),
        ("pairs", held("rho ~ 1|haul", SD, 0.4), "rho ~ 1|haul", 0),
        ("pairs", held("rho ~ 1|haul", SD, 0), "rho ~ 1|haul", 1),
        ("pairs", held("rho ~ 1|haul", SD, 0.1), held("rho ~ 1|haul", SD, (0.1, 2)), 1),
        ("pairs", "rho ~ 1", held("rho ~ length", "rho:length", (None, 0)), 1),
        ("pairs", "rho ~ 1|haul", "rho ~ 1|trip/pair", 1),
        ("pairs", "rho ~ length + length||haul", "rho ~ length + length|haul", 0),
        ("pairs", "rho ~ length + 1|haul", "rho ~ length + length|haul", 1),
        ("pairs", "rho ~ length", "rho ~ length + length||haul", 2),
        ("pairs", "rho ~ length", "rho ~ length + length|haul", 3),
        ("pairs", "rho ~ length", "rho ~ s(length)", 1),
        ("pairs", "rho ~ 1", "rho ~ 1; phi ~ 1", 1),
        ("pairs", "rho ~ 1", "rho ~ 1; phi ~ dn", 2),
        ("pairs", "rho ~ 1; phi ~ 1", "rho ~ 1; phi ~ dn", 0),
        ("pairs", held("rho ~ 1; phi ~ 1", "phi", 10), "rho ~ 1; phi ~ 1", 0),
        ("codend", LOGISTIC, "r ~ richards(length)", 0),
        ("codend", "r ~ length", "r ~ richards(length)", 0),
        ("codend", "r ~ length + mesh + 1|haul", "r ~ logistic(length); L50 ~ mesh + 1|haul; SR ~ mesh", 0),
        ("codend", "r ~ gompertz(length)", "r ~ richards(length)", 1),
        ("codend", LOGISTIC, "r ~ clogistic(length)", 1),
        ("codend", held("r ~ clogistic(length)", "contact", 0.95), "r ~ clogistic(length)", 0),
        ("codend", held("r ~ clogistic(length)", "contact", 1), "r ~ clogistic(length)", 1),
        ("codend", held("r ~ richards(length)", "delta", 1), f"{LOGISTIC}; L50 ~ mesh", 0),
        ("codend", LOGISTIC, "r ~ poly(length, 2)", 0),
        ("codend", "r ~ probit(length)", ("r ~ length * mesh", {"link": "probit"}), 0),
        ("codend", f"{LOGISTIC}; L50 ~ 1|haul", "r ~ length + length|haul", 1),
        ("codend", "r ~ logistic(length - mesh/10)", f"{LOGISTIC}; L50 ~ mesh", 0),
        ("codend", "r ~ logistic(length/mesh)", f"{LOGISTIC}; L50 ~ mesh; SR ~ mesh", 0),
        ("codend", *((f"r ~ weibull(length){more}", {"curves": [Weibull]}) for more in ("", "; L50 ~ mesh")), 0),
        ("nets", "r ~ normal(length/mesh)", "r ~ normal(length); mode ~ mesh; spread ~ offset(log(mesh))", 0),
        ("nets", "r ~ normal(length/mesh)", "r ~ normal(length); mode ~ 0 + mesh; spread ~ log(mesh)", 0),
        ("nets", "r ~ lognormal(length/mesh)", "r ~ lognormal(length); mode ~ mesh", 0),
        ("nets", "r ~ gamma(length/mesh)", ("r ~ gamma(length/mesh); p ~ 1", {"catch": "uneven nets"}), 0),
        ("two codends", LOGISTIC, "r[a, b] ~ logistic(length)", 0),
        ("two codends", LOGISTIC, "r[a] ~ explogistic(length); r[b] ~ logistic(length)", 1),
        ("two codends", f"{LOGISTIC}; p ~ 1", f"{LOGISTIC}; p ~ 1|haul", 1),
        ("frequencies", SELF, f"{SELF}; mu ~ date", 0),
    ],
)
def test_only_what_the_null_puts_on_a_boundary_counts(catch, small, large, edges):
    small, large = fits(catch, small, large)
    test, df = sf.likelihood_ratio_test(large, small), large.k_params - small.k_params
    assert test.statistic == pytest.approx(max(2 * (large.llf - small.llf), 0))
    assert ("boundary" in " ".join(test.notes)) == (edges > 0)
    if " as F " not in test.method:
        tails = [stats.chi2.sf(test.statistic, df - k) if df > k else test.statistic < 1e-6 for k in range(edges + 1)]
        assert test.pvalue == pytest.approx(stats.binom.pmf(range(edges + 1), edges, 0.5) @ tails, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("catch", "small", "large", "reason"),
    [
        ("pairs", "rho ~ 1 + offset(length/10)", "rho ~ dn", "offset"),
        ("pairs", held("rho ~ length", "rho:length", -0.01), "rho ~ dn", "held value"),
        ("pairs", "rho ~ 1", ("rho ~ dn", {"catch": "no fractions"}), "fraction"),
        ("pairs", "rho ~ 1", held("rho ~ length", "rho:length", (-1, -0.001)), "bounds on 'rho'"),
        ("pairs", "rho ~ 1", held("rho ~ 1|haul", SD, (0.1, 2)), "bounds"),
        ("pairs", "rho ~ 1", held("rho ~ dn + 1|haul", SD, 0.3), "holds an SD"),
        ("pairs", "rho ~ 1", held("rho ~ 1; phi ~ 1", "phi", (1, 100)), "keep phi"),
        ("pairs", "rho ~ 1; phi ~ 1", "rho ~ dn + length", "lacks 'phi'"),
        ("pairs", "rho ~ 1|trip", "rho ~ dn + 1|haul", "trip"),
        ("pairs", "rho ~ 1 + length|haul", "rho ~ dn * length + length||haul", "variances"),
        ("pairs", "rho ~ s(length)", "rho ~ dn * s(length)", "variances"),
        ("pairs", "rho ~ s(length, k=5)", "rho ~ dn + s(length)", "variances"),
        ("codend", "r ~ probit(length)", "r ~ richards(length)", "no special case"),
        ("codend", "r ~ length", ("r ~ length + mesh", {"link": "probit"}), "cannot match"),
        ("codend", "r ~ clogistic(length)", "r ~ poly(length, 3)", "cannot match"),
        ("codend", "r ~ logistic(log(length))", "r ~ richards(length)", "arguments"),
        ("codend", LOGISTIC, held("r ~ clogistic(length)", "contact", (0.5, 0.99)), "keep contact"),
        ("codend", LOGISTIC, held("r ~ richards(length); L50 ~ mesh", "delta", 2), "held value"),
        ("codend", f"{LOGISTIC}; SR ~ 1|haul", "r ~ length + length|haul", "not normal"),
        ("nets", "r ~ normal(length/mesh)", "r ~ normal(length); mode ~ mesh", "spread"),
        ("nets", "r ~ gamma(length/mesh)", "r ~ lognormal(length); mode ~ mesh", "no special case"),
        ("nets", "r ~ gamma(length/mesh)", ("r ~ gamma(length); mode ~ mesh", {"catch": "uneven nets"}), "effort"),
        ("two codends", f"{LOGISTIC}; L50 ~ 1|haul", "r[a, b] ~ logistic(length); L50 ~ 1|haul", "variances"),
        ("frequencies", SELF, f"{LOGISTIC}; psi ~ gamma(length); mu ~ date", "psi"),
        ("frequencies", SELF, (f"{SELF}; mu ~ date", {"support": (5, 90)}), "support"),
    ],
)
def test_what_is_not_nested_is_refused(catch, small, large, reason):
    with pytest.raises(sf.FormulaError, match=f"not nested: .*{reason}.*\\. So "):
        sf.likelihood_ratio_test(*fits(catch, small, large))


@pytest.mark.parametrize(
    ("catch", "small", "large", "message"),
    [
        ("codend", ("r ~ weibull(length)", {"curves": [Weibull]}), f"{LOGISTIC}; L50 ~ mesh", "special case"),
        ("nets", "r ~ lognormal(length/mesh)", "r ~ normal(log(length)); mode ~ log(mesh)", "special case"),
        (
            "nets",
            "r ~ lognormal(length/mesh); p ~ 0 + offset(log(mesh))",
            "r ~ lognormal(length); mode ~ mesh",
            "special case",
        ),
        ("nets", "r ~ normal(length/mesh)", "r ~ binormal(length/mesh)", "mode2.*no effect"),
        ("pairs", "rho ~ 1", "rho ~ 1; phi ~ length", "slopes of phi"),
    ],
)
def test_a_doubt_is_a_warning(catch, small, large, message):
    small, large = fits(catch, small, large)
    with pytest.warns(sf.EstimateWarning, match=message) as caught:
        test = sf.likelihood_ratio_test(small, large)
    assert str(caught[0].message) in test.notes


@pytest.mark.parametrize("levels", [2, 3])
def test_a_term_between_few_large_hauls_gets_the_analysis_of_variance_of_their_log_ratios(levels):
    rng, group = np.random.default_rng(levels), np.arange(9) % levels
    a = rng.binomial(100_000, special.expit(0.4 * group + rng.normal(0, 0.4, 9))[:, None], (9, 2))
    frame = pd.DataFrame({"haul": np.repeat(range(9), 2), "length": [20, 30] * 9, "a": a.ravel()})
    frame = frame.assign(b=100_000 - frame["a"], area=[f"area {group[haul]}" for haul in frame["haul"]])
    catch = sf.Catch.from_wide(frame, ["a", "b"], haul="haul")
    null, between, within = (sf.fit(f"rho ~ {terms} + 1|haul", catch) for terms in ("1", "area", "length"))
    ratios = special.logit(a.mean(axis=1) / 100_000)
    exact = stats.f_oneway(*(ratios[group == level] for level in range(levels))).pvalue
    assert sf.likelihood_ratio_test(null, between).pvalue == pytest.approx(exact, rel=0.02)
    test = sf.likelihood_ratio_test(null, within)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1), rel=0.01)


def test_saved_fits_are_tested_alike(tmp_path):
    pair = list(fits("pairs", "rho ~ 1|haul", "rho ~ dn + 1|haul"))
    for i, fit in enumerate(pair):
        fit.save(tmp_path / f"{i}.json")
    opened = sf.likelihood_ratio_test(sf.load(tmp_path / "0.json"), sf.load(tmp_path / "1.json"))
    assert opened.pvalue == pytest.approx(sf.likelihood_ratio_test(*pair).pvalue)


def test_a_variance_that_the_larger_model_takes_to_zero_does_not_lend_degrees_of_freedom():
    rng, night = np.random.default_rng(0), np.arange(6) % 2
    a = rng.binomial(2000, special.expit(0.5 * night))
    frame = pd.DataFrame({"haul": range(6), "length": 20, "a": a, "b": 2000 - a, "night": night})
    small, large = (
        sf.fit(f"rho ~ {terms} + 1|haul", sf.Catch.from_wide(frame, ["a", "b"], haul="haul"))
        for terms in ("1", "night")
    )
    test = sf.likelihood_ratio_test(small, large)
    assert test.pvalue > 0.5 * stats.f.sf(4 * np.expm1(test.statistic / 6), 1, 4)


def test_equal_variances_in_very_few_hauls_are_a_warning():
    catch = simulated.paired(1, hauls=6)
    with pytest.warns(sf.EstimateWarning, match="With 6 it is too small"):
        sf.likelihood_ratio_test(*(sf.fit(f"rho ~ 1 + {term}", catch) for term in ("1|haul", "(0 + dn||haul)")))
