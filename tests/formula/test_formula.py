"""The formula language: its algebra, its bases, its messages and its limits."""

import contextlib

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, interpolate

import selformula as sf
from selformula.formula import splines
from selformula.formula.parser import parse
from selformula.formula.terms import expand
from tests import simulated


def labels(formula, catch):
    return (
        (sf.BetaBinomial if "phi" in formula or "φ" in formula else sf.Binomial).from_formula(formula, catch).exog_names
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("ρ ~ length; φ ~ 1", "rho ~ length\nphi ~ 1"),
        ("rho ~ dn * length", "rho ~ dn + length + dn:length"),
        ("rho ~ dn * length - dn:length", "rho ~ dn + length"),
        ("rho ~ dn / length", "rho ~ dn + dn:length"),
        ("rho ~ 0 + dn", "rho ~ dn - 1"),
        ("rho ~ (dn + length + depth)^2", "rho ~ dn * length + dn * depth + length:depth"),
        ("rho ~ dn + length|haul", "rho ~ dn + (1 + length|haul)"),
        ("rho ~ dn * s(length)", "rho ~ dn + s(length, by=dn)"),
        ("rho ~ depth * s(length)", "rho ~ depth + s(length) + s(length, by=depth)"),
        ("rho ~ (1|dn/haul)", "rho ~ (1|dn) + (1|dn:haul)"),
        ("rho ~ (length||haul)", "rho ~ (1|haul) + (0 + length|haul)"),
    ],
)
def test_two_spellings_make_one_model(pairs, first, second):
    assert sorted(labels(first, pairs)) == sorted(labels(second, pairs))


@pytest.mark.parametrize(
    ("terms", "k_params"),
    [
        ("s(length)|haul", 5),
        ("s(length)||haul", 4),
        ("dn * s(length)", 6),
        ("s(length) + s(depth, k=4)", 5),
        ("poly(length, 3)", 4),
    ],
)
def test_parameters_are_counted(pairs, terms, k_params):
    assert len(labels(f"rho ~ {terms}", pairs)) == k_params


@pytest.mark.parametrize(
    "terms", ["dn * length", "0 + dn:length + I(length * depth)", "C(q) * dn + log(length)", "dn:C(q)"]
)
def test_the_parametric_columns_span_patsys(pairs, pairs_frame, terms):
    ours = sf.Binomial.from_formula(f"rho ~ {terms}", pairs).design_matrices["rho"].to_numpy()
    rows = pairs_frame.query("a + b > 0").astype({"dn": object})
    theirs = np.asarray(patsy.dmatrix(terms.replace("log", "np.log"), rows))
    assert ours.shape == theirs.shape
    assert np.linalg.matrix_rank(np.hstack([ours, theirs])) == ours.shape[1]


def test_the_cubic_regression_basis_is_patsys():
    knots, x = np.array([5.0, 9, 12, 20, 31, 44]), np.linspace(5, 44, 40)
    theirs = patsy.cr(x, knots=knots[1:-1], lower_bound=5, upper_bound=44)
    assert splines.cubic_regression_basis(x, knots) == pytest.approx(np.asarray(theirs), abs=1e-10)
    assert np.diff(splines.cubic_regression_basis(np.array([44.0, 50, 56]), knots), 2, axis=0) == pytest.approx(
        0, abs=1e-10
    )


def test_the_p_spline_basis_is_scipys():
    knots, x = np.linspace(10, 40, 7), np.linspace(10, 40, 31)
    theirs = interpolate.BSpline.design_matrix(x, np.arange(-5.0, 56, 5), 3).toarray()
    assert splines.p_spline_basis(x, knots) == pytest.approx(theirs, abs=1e-12)


def test_the_penalty_is_the_integral_of_the_squared_second_derivative(pairs):
    model = sf.Binomial.from_formula("rho ~ s(length)", pairs)
    penalty = model.penalties["rho:s(length)"]
    knots, values = penalty.index.to_numpy(), np.random.default_rng(0).normal(size=10)
    assert knots == pytest.approx(np.quantile(simulated.LENGTHS, np.linspace(0, 1, 10)))
    bend = interpolate.CubicSpline(knots, values, bc_type="natural").derivative(2)
    assert values @ penalty.to_numpy() @ values == pytest.approx(
        integrate.quad(lambda x: bend(x) ** 2, 10, 49, points=knots)[0]
    )
    assert model.design_matrices["rho:s(length)"].sum().to_numpy() == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("ρ ~ s(lenght) + 1|haul", r"no column 'lenght'; did you mean 'length'\?\n.*\n {10}\^{6}"),
        ("", "empty"),
        ("rho ~ length +", "the end of the formula"),
        ("rho ~ (length", "closing parenthesis"),
        ("rho ~ length depth", "operator"),
        ("rho length", "~"),
        ("rho ~ length^2", r"I\(length\^2\)"),
        ("rho ~ sine(length)", "unknown function 'sine'"),
        ("rho ~ s(length, bs='tp')", r"not offered. Write s\(length\)"),
        ("rho ~ s(length) * s(depth)", "two smooths"),
        ("rho ~ s(dn)", "holds text"),
        ("rho ~ I(depth + length) + depth + s(length)", "collinear with"),
        ("rho ~ depth + I(2 * depth)", r"'I\(2\*depth\)' is collinear with 'depth'"),
        ("rho ~ 1|haul + length|haul", "occurs twice"),
        ("rho ~ 1; rho ~ length", "twice"),
        ("rho ~ 1; L50 ~ 1", "does not apply"),
        ("rho ~ 1; p ~ 1", "does not apply"),
        ("r ~ logistic(length)", "cover=.*control=.*mesh="),
        ("rho ~ " + "length + " * 2000 + "1", "limit"),
        ("rho ~ " + "(" * 100 + "length" + ")" * 100, "limit"),
        ("rho ~ " + " * ".join(f"I(length + {i})" for i in range(30)), "limit"),
        ("rho ~ s(length, k=100000)", "limit"),
        ("rho ~ poly(length, 500)", "limit"),
        ("rho ~ C(length) * C(depth) * C(haul)", "limit.*continuous column"),
    ],
    ids=lambda text: text[:40],
)
def test_a_fault_is_named(pairs, formula, message):
    with pytest.raises(sf.FormulaError, match=message):
        sf.fit(formula, pairs)


@pytest.mark.parametrize("attack", ["__import__('os').mkdir('{}')", "I(open('{}', 'w'))", "`open('{}', 'w')`"])
def test_a_formula_is_never_run(pairs, tmp_path, attack):
    with pytest.raises(sf.FormulaError):
        sf.fit("rho ~ " + attack.format(tmp_path / "made"), pairs)
    assert not list(tmp_path.iterdir())


def test_a_column_name_is_never_run(pairs_frame, tmp_path):
    name = f"open('{tmp_path / 'made'}', 'w')"
    fit = sf.fit(f"cbind(a, b) ~ `{name}` * length", pairs_frame.rename(columns={"dn": name}))
    assert fit.k_params == 4
    assert not list(tmp_path.iterdir())


def test_text_booleans_and_dates_are_factors(pairs_frame):
    frame = pairs_frame.assign(
        deep=pairs_frame["depth"] > 80, day=pd.to_datetime("2020-01-01") + pd.to_timedelta(pairs_frame["haul"] % 3, "D")
    )
    assert list(sf.fit("cbind(a, b) ~ deep + day + C(dn, ref='night')", frame).params.index[1:]) == [
        "rho:deep[True]",
        "rho:day[2020-01-02]",
        "rho:day[2020-01-03]",
        "rho:C(dn)[day]",
    ]


PIECES = [*"~+-*/:^|(),;=[]`'\n01 ", "||", "rho", "phi", "r", "p", "s(", "poly(", "offset(", "C(", "I(", "log("]
PIECES += ["k=", "by=", "2", "1e400", "length", "dn", "haul", "depth", "cbind(a, b)", "logistic("]
soup = st.lists(st.sampled_from(PIECES), max_size=14).map("".join)
terms = st.recursive(
    st.sampled_from(["length", "dn", "haul", "depth", "gear", "1", "0", "2", "'x'", "s(length, k=4)"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from([*"+-*/:|^<", "||", "=="]), inner).map(" ".join)
        | st.tuples(st.sampled_from(["", "s", "I", "C", "log", "offset", "exp"]), inner).map(
            lambda t: f"{t[0]}({t[1]})"
        )
    ),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.text(max_size=60) | soup | soup.map("rho ~ ".__add__))
def test_any_text_parses_or_gives_our_error(text):
    with contextlib.suppress(sf.FormulaError):
        assert all(expand(statement.right) is not None for statement in parse(text))


@settings(max_examples=250)
@given(terms | soup)
def test_any_formula_makes_a_model_or_gives_our_error(pairs, text):
    with contextlib.suppress(sf.FormulaError, sf.DataError):
        model = sf.Binomial.from_formula(f"rho ~ {text}", pairs)
        assert np.isfinite(model.exog).all()
