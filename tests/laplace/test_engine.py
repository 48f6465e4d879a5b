"""The Laplace engine against dense algebra, quadrature and numerical derivatives."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

import selformula as sf
from selformula.assembly.starts import Starts
from selformula.experiments.catalogue import kind_of
from selformula.experiments.frames import plan_for
from selformula.laplace import objective as engine
from selformula.laplace.gridded import GriddedDesign
from selformula.laplace.second_order import chain_rule_information
from selformula.laplace.tiled import TiledDesign
from tests import simulated
from tests.benchmarks.stress import study


def crossed():
    frame = simulated.paired_frame(2, hauls=12, slope_sd=0.3, wiggle=0.2, phi=10)
    frame = frame.assign(trip=(frame["haul"] - 1) // 4, vessel=frame["haul"] % 3)
    return sf.Catch.from_wide(frame, ["a", "b"], haul="haul", fractions=["q", 1])


MODELS = [
    ("rho ~ length", crossed, {}),
    ("rho ~ dn * s(length) + s(length)|haul", crossed, {}),
    ("rho ~ s(length, bs='ps') + s(depth, k=4) + (length||haul); phi ~ s(length) + (1|haul)", crossed, {}),
    ("rho ~ length + (1|trip/haul) + (length|vessel); phi ~ dn", crossed, {}),
    ("r ~ length + (length|haul)", lambda: simulated.covered(1), {"link": "cloglog"}),
    ("r ~ richards(length); L50 ~ mesh + (1|haul); SR ~ 1 + (1|haul); phi ~ 1", lambda: simulated.covered(1), {}),
    ("r ~ doublelogistic(length); L50 ~ 1 + (1|haul); p ~ 1 + (1|haul)", lambda: simulated.controlled(1, hauls=5), {}),
    ("r ~ bilognormal(length/mesh); p ~ log(mesh)", lambda: simulated.gillnets(1), {}),
    ("r[SLS, 20mm, STN] ~ normal(length); r[SKT] ~ probit(length); p ~ 1 + (1|date)", sf.datasets.load_smelt_gears, {}),
    ("r ~ logistic(length); psi ~ gamma(length); mu ~ 1 + (1|date)", lambda: simulated.frequencies(1, fish=300), {}),
    (
        "r ~ gompertz(length); psi ~ normal(length); mu ~ date",
        lambda: simulated.frequencies(1, fish=300),
        {"bin_width": 2},
    ),
]
MIXED = [model for model in MODELS if "|" in model[0]]


def unfitted(formula, catch, options):
    plan = plan_for(formula, catch, options)
    model = getattr(sf, kind_of(plan).model_name(plan))(formula, catch, **options)
    start = Starts(model._estimator.coordinates, model._estimator.objective).first()
    return model, start + 0.03 * np.random.default_rng(0).standard_normal(len(start))


@pytest.mark.parametrize(("formula", "make", "options"), MODELS, ids=[model[0] for model in MODELS])
def test_the_gradient_is_exact(formula, make, options):
    model, x = unfitted(formula, make(), options)
    objective = model._estimator.objective
    numerical = approx_fprime(x, lambda at: objective.at(at).value, 2e-5, centered=True)
    assert objective.at(x).gradient == pytest.approx(numerical.ravel(), rel=2e-5, abs=2e-4)


@pytest.mark.parametrize(("formula", "make", "options"), MODELS, ids=[model[0] for model in MODELS])
def test_the_grid_and_the_tiles_agree(formula, make, options):
    model, x = unfitted(formula, make(), options)
    points = []
    for design in (GriddedDesign, TiledDesign):
        objective = engine.Objective(model._estimator.problem)
        objective.design = design(objective.problem)
        points.append(objective.at(x))
    assert points[0].value == pytest.approx(points[1].value, rel=1e-10)
    assert points[0].gradient == pytest.approx(points[1].gradient, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("formula", "make", "options"), MIXED, ids=[model[0] for model in MIXED])
def test_the_chain_rule_gives_the_gradients_derivative(formula, make, options):
    model, x = unfitted(formula, make(), options)
    objective = model._estimator.objective
    point = objective.at(x)
    information = chain_rule_information(objective, point)
    for direction in np.random.default_rng(1).standard_normal((2, len(x))):
        ahead, behind = (objective.at(x + side * 1e-5 * direction, point).gradient for side in (1, -1))
        assert information @ direction == pytest.approx((ahead - behind) / 2e-5, rel=2e-5, abs=1e-3)


def test_score_and_hessian_are_in_the_users_units():
    fit = sf.fit(
        "rho ~ dn + s(length) + length|haul; phi ~ 1",
        simulated.paired(4, slope_sd=0.4, phi=10, log_rho=lambda x: np.sin(x / 6)),
    )
    assert fit.bse.notna().all()
    at, units = fit.params.to_numpy() + 0.1 * fit.bse.to_numpy(), fit.bse.to_numpy()
    numerical = approx_fprime(np.zeros(len(at)), lambda z: fit.model.loglike(at + z * units), 1e-3, centered=True)
    assert fit.model.score(at) * units == pytest.approx(numerical.ravel(), rel=1e-3, abs=1e-4)
    assert np.sqrt(np.linalg.inv(-fit.model.hessian(fit.params)).diagonal()) == pytest.approx(units, rel=0.01)


def test_the_value_is_a_dense_laplace_approximation():
    fit = sf.fit("rho ~ s(length, k=5) + (1|haul) + (1|vessel)", crossed())
    matrices, params = fit.model.design_matrices, fit.params.copy()
    params[2:] = 0.02, 0.4, 0.3
    columns = [matrices["rho:s(length)"].to_numpy() * params.iloc[2]]
    for name, sd in (("rho:1|haul", params.iloc[3]), ("rho:1|vessel", params.iloc[4])):
        groups = matrices[name].index
        columns.append(sd * (groups.to_numpy()[:, None] == groups.unique().to_numpy()))
    Z, (y, other) = np.hstack(columns), fit.model.endog.T
    frame = simulated.paired_frame(2, hauls=12, slope_sd=0.3, wiggle=0.2, phi=10).query("a + b > 0")
    base = matrices["rho"].to_numpy() @ params[:2].to_numpy() + np.log(frame["q"].to_numpy())
    u = np.zeros(Z.shape[1])
    for _ in range(30):
        p = special.expit(base + Z @ u)
        hessian = np.eye(len(u)) + Z.T @ (Z * ((y + other) * p * (1 - p))[:, None])
        u += np.linalg.solve(hessian, Z.T @ (y - (y + other) * p) - u)
    dense = stats.binom.logpmf(y, y + other, p).sum() - u @ u / 2 - np.linalg.slogdet(hessian)[1] / 2
    assert fit.model.loglike(params) == pytest.approx(dense, abs=1e-7)


def test_the_laplace_approximation_is_near_the_integral():
    frame = simulated.paired_frame(3, hauls=6, fish=400)
    fit = sf.fit("cbind(a, b) ~ 1 + offset(log(q)) + (1|haul)", frame)
    mean, sd = fit.params

    def log_integral(haul):
        a, b, q = haul[["a", "b", "q"]].to_numpy().T

        def joint(u):
            return stats.binom.logpmf(a, a + b, special.expit(mean + sd * u + np.log(q))).sum() + stats.norm.logpdf(u)

        peak = optimize.minimize_scalar(lambda u: -joint(u))
        return np.log(integrate.quad(lambda u: np.exp(joint(u) + peak.fun), peak.x - 4, peak.x + 4)[0]) - peak.fun

    assert fit.llf == pytest.approx(sum(log_integral(haul) for _, haul in frame.groupby("haul")), abs=0.01)


def test_the_search_keeps_an_optimum_where_both_smooths_are_wiggly():
    """Bold steps end 3.3 lower on this simulated study, with both at zero."""
    catch, formula = simulated.paired(25, **study(25)), "rho ~ s(length) + 1|haul; phi ~ s(length)"
    assert sf.fit(formula, catch).llf > sf.fit(formula.replace("phi ~ s(length)", "phi ~ length"), catch).llf + 3


def test_a_very_large_haul_is_cut_into_tiles():
    frame = simulated.paired_frame(5, hauls=14)
    frame = frame.assign(group=frame["haul"].where(frame["haul"] > 8, 0))
    model, x = unfitted("cbind(a, b) ~ s(length) + depth + (length|group)", frame, {})
    problem = model._estimator.problem
    tiled = engine.Objective(problem)
    tiled.design = TiledDesign(problem)
    assert tiled.design.tiles.count > problem.n_groups
    gridded = engine.Objective(problem)
    gridded.design = GriddedDesign(problem)
    assert tiled.at(x).gradient == pytest.approx(gridded.at(x).gradient, rel=1e-6)
