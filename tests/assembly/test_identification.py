"""Variances that a design cannot determine, against the same model written with those that it can."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import selformula as sf
from selformula.assembly.estimator import Estimator
from selformula.holders import record_of
from selformula.laplace.redundancy import covariance_gram


@pytest.fixture(scope="module")
def catch():
    rng = np.random.default_rng(4)
    rows = pd.DataFrame([(h, length) for h in range(18) for length in range(20, 30)], columns=["pair", "length"])
    pair = rows["pair"]
    rows = rows.assign(dn=np.where(pair % 2, "night", "day"), trip=pair // 3, depth=10 + 20 * (pair % 2))
    rows = rows.assign(year=2020 + pair % 4, size=np.where(rows["length"] < 25, "small", "large"))
    a = rng.binomial(30, expit(rng.normal(0, 0.6, 18)[pair] + rng.normal(0, 0.6, 6)[rows["trip"]]))
    return sf.Catch.from_wide(rows.assign(a=a, b=30 - a), ["a", "b"], haul="pair")


def undetermined_fit(formula, catch, **options):
    with pytest.warns(sf.ConvergenceWarning, match="no catch of this design"):
        return sf.fit(formula, catch, **options)


@pytest.mark.parametrize(
    ("terms", "same", "kept"),
    [
        ("(0+dn|pair)", "(0+dn||pair)", {"sd(dn[day]|pair)": 2, "sd(dn[night]|pair)": 3}),
        ("(dn|pair)", "(0+dn||pair)", {"sd(1|pair)": 2}),
        ("(depth|pair)", "(0+dn||pair)", {}),
        ("(1|pair) + (0+dn||pair)", "(0+dn||pair)", {}),
        ("(1|pair) + (1|trip:pair)", "(1|pair)", {}),
        ("(1|trip) + (1|pair) + (1|dn:pair)", "(1|trip) + (1|pair)", {"sd(1|trip)": 2}),
    ],
)
def test_what_is_determined_is_as_in_the_model_without_the_rest(catch, terms, same, kept):
    fit, plain = undetermined_fit(f"rho ~ dn + {terms}", catch), sf.fit(f"rho ~ dn + {same}", catch)
    assert fit.aic == pytest.approx(plain.aic, abs=1e-4)
    assert sf.Binomial(fit.model.formula, catch).df_model == fit.df_model == plain.df_model
    expected = {"Intercept": 0, "dn[night]": 1} | kept
    errors = {f"rho:{label}": plain.bse.iloc[place] for label, place in expected.items()}
    assert fit.bse.dropna().to_dict() == pytest.approx(errors, rel=1e-3)
    for conditional in (False, True):
        ours, theirs = (own.get_prediction(conditional=conditional).se for own in (fit, plain))
        assert ours == pytest.approx(theirs, rel=1e-3)


def test_a_day_pair_has_no_error_at_night(catch):
    fit = undetermined_fit("rho ~ dn + (0+dn|pair)", catch)
    se = fit.get_prediction({"pair": [0, 0], "dn": ["day", "night"], "length": [25, 25]}, conditional=True).se
    assert np.isfinite(se[0]) and np.isnan(se[1])


@pytest.mark.parametrize("terms", ["(year||pair)", "(size|pair)", "(1|trip/pair)", "(dn|trip)", "s(length)|pair"])
def test_terms_that_are_only_alike_all_count(catch, terms):
    model = sf.Binomial(f"rho ~ 1 + {terms}", catch)
    assert model.df_model + 1 == len(model.exog_names)


def test_holding_one_of_two_determines_the_other(catch):
    fit = sf.fit("rho ~ (1|pair) + (1|trip:pair)", catch, bounds={"rho:sd(1|pair)": (0.2, 0.2)})
    plain = sf.fit("rho ~ (1|pair)", catch)
    assert fit.k_params == 2
    assert fit.bse.iloc[2] * fit.params.iloc[2] == pytest.approx(plain.bse.iloc[1] * plain.params.iloc[1], rel=1e-3)


def test_of_intensities_only_differences_count():
    rng = np.random.default_rng(1)
    rows = pd.MultiIndex.from_product([range(8), (8, 9, 10), range(30, 50, 2)], names=["haul", "mesh", "length"])
    rows = rows.to_frame(index=False)
    effect = rng.normal(0, 0.4, 8)[rows["haul"]] * (rows["mesh"] - 9)
    rows["n"] = rng.poisson(30 * np.exp(effect - (rows["length"] - 4.4 * rows["mesh"]) ** 2 / 50))
    gangs = sf.Catch.from_long(rows.assign(net=rows["mesh"]), gear="net", count="n", haul="haul", mesh="mesh")
    fit = undetermined_fit("r ~ normal(length/mesh); p ~ 0 + (mesh|haul)", gangs)
    plain = sf.fit("r ~ normal(length/mesh); p ~ 0 + (0 + mesh|haul)", gangs)
    assert fit.k_params == plain.k_params
    assert fit.bse.dropna().to_dict() == pytest.approx(plain.bse.to_dict(), rel=1e-3)


def test_the_gram_matrix_is_that_of_the_dense_covariances(catch):
    fit = sf.fit("rho ~ s(length, k=4) + (length|pair) + (dn|trip)", catch, search=False)
    estimator = Estimator(record_of(fit).structure, None)
    problem, design = estimator.problem, estimator.objective.design
    n, q, r = problem.n_groups, problem.block.size, problem.border.size

    def eta(u):
        return design.eta(u[: n * q].reshape(n, q), np.concatenate([u[n * q :], np.zeros(problem.n_fixed)]))[0]

    z = np.array([eta(u) - eta(0 * u) for u in np.eye(n * q + r)]).T
    slopes = []
    for x in np.eye(problem.n_outer):
        block, border = (np.maximum(own.matrix(x), own.matrix(x).T) for own in (problem.block, problem.border))
        grouped, shared = z[:, : n * q], z[:, n * q :]
        slopes.append((grouped @ np.kron(np.eye(n), block) @ grouped.T + shared @ border @ shared.T).ravel())
    gram = covariance_gram(problem, design.cross_products(-np.ones((1, 1, len(z)))))
    assert gram == pytest.approx(np.inner(slopes, slopes), abs=1e-7)
