"""What users type from R means what it does there, or is answered with our equivalent. All data is simulated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.cli import main

SAVED = Path(__file__).parents[1] / "saved" / "format_1"


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(3)
    rows = [(h, length, h % 2 == 0, 40.0 + h * h, 0.1 * h) for h in range(8) for length in range(20, 36, 2)]
    table = pd.DataFrame(rows, columns=["pair", "length", "night", "depth", "z"])
    table["a"] = rng.poisson(30 * np.exp(0.5 * table.night + rng.normal(0, 0.4, 8)[table.pair]))
    table["b"] = rng.poisson(30, len(table))
    return table.assign(n=table.a + table.b, dn=np.where(table.night, "night", "day"), one=table.night * 1)


@pytest.fixture(scope="module")
def catch(table):
    return sf.Catch.from_wide(table, ["a", "b"], haul="pair")


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("rho ~ I(night == 1)", "rho ~ one"),
        ("rho ~ I(0 != night)", "rho ~ one"),
        ("rho ~ I(night == 'TRUE')", "rho ~ one"),
        ("rho ~ I(night > 0)", "rho ~ one"),
        ("rho ~ I(one == TRUE)", "rho ~ one"),
        ("rho ~ I(length * night)", "rho ~ length:one"),
        ("rho ~ as.factor(one)", "rho ~ dn"),
        ("rho ~ offset(z) + length + (offset( z ))", "rho ~ length + offset(z)"),
        ("rho ~ length + (dn - length)", "rho ~ length + dn"),
        ("rho ~ s(pair, bs='re')", "rho ~ (1|pair)"),
        ("rho ~ s(factor(pair), bs='re')", "rho ~ (1|factor(pair))"),
        ("rho ~ s(length, pair, bs='re')", "rho ~ (0 + length|pair)"),
        ("rho ~ s(pair, length, bs='re')", "rho ~ (0 + length|pair)"),
        ("rho ~ s(pair, by=length, bs='re')", "rho ~ (0 + length|pair)"),
        ("rho ~ s(pair, by=dn, bs='re')", "rho ~ (0 + dn||pair)"),
        ("rho ~ s(dn, pair, bs='re')", "rho ~ (1|dn:pair)"),
        ("log(ρ) ~ length; log(ϕ) ~ 1", "rho ~ length; phi ~ 1"),
        ("log(rho[b]) ~ length", "rho[b] ~ length"),
        ("rho ~ scale(length, 30, 5)", "rho ~ I((length - 30) / 5)"),
    ],
)
def test_two_spellings_give_one_fit(catch, theirs, ours):
    first, second = sf.fit(theirs, catch), sf.fit(ours, catch)
    assert first.llf == pytest.approx(second.llf)
    assert first.params.to_numpy() == pytest.approx(second.params.to_numpy(), abs=1e-6)


def test_scale_is_frozen_wherever_it_stands(table, catch, tmp_path):
    scaled = table.assign(x=(table.depth - table.depth.mean()) / table.depth.std())
    by_hand = sf.fit("cbind(a, b) ~ x + I(x^2) + offset(x)", scaled, haul="pair")
    fit = sf.fit("rho ~ scale(depth) + I(scale(depth)^2) + offset(scale(depth))", catch)
    assert fit.params.to_numpy() == pytest.approx(by_hand.params.to_numpy())
    for own in (fit, sf.load(fit.save(tmp_path / "fit.json"))):
        assert own.predict(scaled[:2], which="share") == pytest.approx(by_hand.predict(scaled[:2], which="share"))
    ours, theirs = (own.bootstrap(3, seed=1).params.to_numpy() for own in (fit, by_hand))
    assert ours == pytest.approx(theirs, abs=1e-4)


def test_cbind_computes_its_counts_from_a_frame_a_file_and_the_command_line(table, catch, tmp_path, capsys):
    formula, path = "cbind(a, n - a) ~ length + dn + s(pair, bs='re')", tmp_path / "pairs.csv"
    table.drop(columns="b").to_csv(path, index=False, sep=";", decimal=",")
    right = sf.fit("rho ~ length + dn + (1|pair)", catch).llf
    for data in (table, path):
        fit = sf.fit(formula, data)
        assert fit.llf == pytest.approx(right)
    assert sf.load(fit.save(tmp_path / "fit.json")).model.catch.gears == ["a", "n-a"]
    assert main(["fit", str(path), formula, "--haul", "pair"]) == 0
    assert f"{right:.2f}" in capsys.readouterr().out
    with pytest.raises(sf.DataError, match="row 0: n-a is -1, from n = .* cannot be negative"):
        sf.fit(formula, table.assign(n=table.a - 1))


def test_a_parameter_may_be_written_on_its_own_link():
    codends = sf.datasets.load_covered_codend()
    assert sf.fit("r ~ logistic(length); log(SR) ~ 1", codends).llf == pytest.approx(
        sf.fit("logit(r) ~ length", codends).llf
    )
    for formula, message in {
        "r ~ logistic(length); log(L50) ~ 1": "L50 takes no link",
        "r ~ logistic(length); logit(SR) ~ 1": "SR has the log link",
        "logit(r) ~ logistic(length)": "r takes no link",
        "probit(r) ~ length": "pass link=",
        "r ~ logistic(scale(length))": "belongs in a term",
        "r ~ t2(length, length)": r"te\(x, y\)",
    }.items():
        with pytest.raises(sf.FormulaError, match=message):
            sf.fit(formula, codends)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(length, pair, bs='fs')", r"s\(length\)\|pair"),
        ("s(length, bs='tp')", r"Write s\(length\)"),
        ("s(length, depth)", r"te\(length, depth\)"),
        ("t2(length, depth)", r"te\(x, y\)"),
        ("relevel(dn, ref='night')", r"C\(f, ref="),
        ("length %in% dn", "a/b"),
        (".", "Name each column"),
        ("diag(length|pair)", r"x\|\|group"),
        ("dn:s(pair, bs='re')", "random term"),
        ("scale(length, centre=TRUE)", "center=TRUE"),
        ("scale(0 * length)", "divide by zero"),
    ],
)
def test_what_is_not_offered_gets_our_equivalent(catch, terms, message):
    with pytest.raises(sf.FormulaError, match=message):
        sf.fit(f"rho ~ {terms}", catch)


@pytest.mark.parametrize(
    ("terms", "note"),
    [
        ("length - depth", "'- depth' removes nothing"),
        ("-length + length", "'- length' removes nothing"),
        ("(dn - depth):length", "'- depth' removes nothing"),
        ("offset(z) + offset(z)", "offset(z) is repeated, and counts once"),
        ("s(length, k=4) + s(length, k=6)", "The first is used"),
        ("dn * s(length)", "s(length) is fitted for each level of dn"),
        ("I(dn == 'nihgt')", "is 'False' in every row"),
        ("s(length, pair, bs='re')", "is read as (0+length|pair)"),
    ],
)
def test_no_term_vanishes_without_a_note(catch, terms, note):
    assert note in " ".join(sf.fit(f"rho ~ {terms}", catch).notes)


def test_terms_that_do_their_work_get_no_note(catch):
    notes = sf.fit("rho ~ dn * length - dn:length - 1 + I(length^2 - depth) + offset(z)", catch).notes
    assert not [note for note in notes if note.startswith("In ")]


@pytest.mark.parametrize("name", ["repeated_offset", "boolean_equals_one", "minus_in_parentheses"])
def test_a_fit_from_format_1_keeps_its_meaning_and_says_so(name, tmp_path):
    shares = json.loads((SAVED / f"{name}.expected").read_text(encoding="utf-8"))["shares"]
    path = SAVED / f"{name}.json"
    for _ in range(2):
        with pytest.warns(sf.EstimateWarning, match="a refit would differ"):
            old = sf.load(path)
            assert np.asarray(old.predict(which="share")) == pytest.approx(shares, rel=1e-9)
        path = old.save(tmp_path / "again.json")
    assert abs(sf.fit(old.model.formula, old.model.catch).llf - old.llf) > 1e-3


def test_a_formula_with_no_terms_has_a_summary(catch):
    assert "0 parameters" in str(sf.fit("rho ~ 0", catch).summary())
