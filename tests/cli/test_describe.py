"""`selformula describe`: the summary, and the guess at an unknown file's flags. The tables are simulated."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.catch.guessing.columns import Columns
from selformula.catch.guessing.roles import guess_roles
from selformula.cli import main
from selformula.cli.describe import first_formula
from selformula.cli.messages import with_flags
from selformula.holders import record_of
from selformula.tables.table import Table
from tests.survey.test_datras import COD, hh, hl, text_of


def hauls(seed=0, **names):
    """Three hauls with counts `a` and `b`, under other names if those are given."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"haul": np.repeat([1, 2, 3], 8), "length": np.tile(np.arange(20, 36, 2), 3)})
    rising = np.tile(np.linspace(0.1, 6, 8), 3)
    table = table.assign(a=rng.poisson(rising), b=rng.poisson(6.1 - rising), depth=np.repeat([40, 55, 61], 8))
    return table.rename(columns=names)


def long(**columns):
    table = hauls().melt(["haul", "length"], ["a", "b"], "gear", "n")
    return table.assign(**columns)


def guessed(table, **told):
    return guess_roles(Columns(Table(table)), told)


@pytest.fixture
def run(capsys):
    def run(*words):
        status = main(["describe", *map(str, words)])
        said = capsys.readouterr()
        return status, said.out + said.err

    return run


def commands_in(text):
    return [shlex.split(line)[1:] for line in text.splitlines() if line.startswith("  selformula ")]


SHARES, FACTORS = np.repeat([1, 0.5, 0.25], 8), np.repeat([1, 2, 4], 8)
AB = {"counts": ["a", "b"], "haul": ["haul"]}
LONG = {"gear": "gear", "count": "n", "haul": ["haul"], "gears": ["a", "b"]}


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (hauls().assign(total=lambda t: t.a + t.b, both2=lambda t: t.a + t.b), AB),
        (hauls().assign(q_a=SHARES, qb=1).rename(columns={"qb": "q.b"}), AB | {"fractions": ["q_a", "q.b"]}),
        (hauls().assign(q_b=FACTORS), AB | {"raising": ["1", "q_b"]}),
        (hauls().assign(q_a=FACTORS, q_b=SHARES), AB),
        (hauls().assign(aSwept=SHARES, bSwept=SHARES), AB | {"effort": ["aSwept", "bSwept"]}),
        (hauls().assign(a_total=lambda t: 2 * t.a, b_total=lambda t: t.b), AB | {"totals": ["a_total", "b_total"]}),
        (hauls(a="nCover", b="nCodend"), AB | {"counts": ["nCodend", "nCover"], "cover": "nCover"}),
        (hauls(b="Ctrl"), AB | {"counts": ["a", "Ctrl"], "control": "Ctrl"}),
        (hauls(a="M60", b="M7.5"), AB | {"counts": ["M60", "M7.5"], "mesh": ["60", "7.5"]}),
        (hauls(a="net1", b="net2"), AB | {"counts": ["net1", "net2"]}),
        (hauls(length="TL (mm)"), AB | {"length": "TL (mm)", "length_unit": "mm"}),
        (hauls(length="x", haul="y"), AB | {"length": "x", "haul": ["y"]}),
        (pd.concat([hauls().assign(trip="A"), hauls(1).assign(trip="B")]), AB | {"haul": ["trip", "haul"]}),
        (
            pd.concat([hauls().assign(species="cod"), hauls(1)[:8].assign(species="hake")]),
            AB | {"where": {"species": "cod"}},
        ),
        (hauls().assign(a=lambda t: t.a.where(t.haul > 1)), AB | {"absent": "not_fished"}),
        (hauls().assign(a=lambda t: t.a.where(t.a > 0)), AB | {"absent": "zero"}),
        (
            long(raising=np.tile(FACTORS, 2), distance=np.tile(SHARES, 2)),
            LONG | {"raising": ["raising"], "effort": "distance"},
        ),
        (long()[8:], LONG | {"absent": "not_fished"}),
        (long(haul=np.repeat(range(6), 8)), {"gear": "gear", "count": "n", "tow": ["haul"], "gears": ["a", "b"]}),
        (long().drop(columns="n"), {"gear": "gear", "haul": ["haul"], "gears": ["a", "b"]}),
        ({"pair": [1, 2, 3], "new": [4.5, 0, 2], "old": [1, 2, 3.5]}, {"catches": ["new", "old"], "haul": ["pair"]}),
        (hauls().drop(columns="b"), {}),
    ],
)
def test_guesses(table, expected):
    guess = guessed(table)
    assert guess.arguments == expected
    # Whether they were found or not, the user hears of them.
    checks = " ".join(guess.checks)
    if expected and "mesh" not in expected:
        assert "cover=" in checks or "control=" in checks
        assert "raising=" in checks or "whole catches, of which" in checks


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_rows_and_columns_does_not_matter(seed):
    table = (
        hauls(seed)
        .assign(q_a=SHARES, q_b=1)
        .sample(frac=1, random_state=seed)
        .sample(frac=1, axis=1, random_state=seed)
    )
    found = guessed(table).arguments
    assert (dict(zip(found["counts"], found["fractions"])), found["haul"]) == ({"a": "q_a", "b": "q_b"}, ["haul"])


def test_what_the_user_said_stands():
    guess = guessed(hauls(b="cover", length="x").assign(q_a=SHARES), length="x", control="a", raising=["1", "2"])
    assert guess.arguments == {"counts": ["a", "cover"], "haul": ["haul"]}


def test_the_user_s_species_and_classes_of_length_are_kept(run, tmp_path):
    table = pd.concat([hauls().assign(species="cod"), hauls(1).assign(species="hake")])
    table.assign(x=[f"{own}-{own + 2}" for own in table.pop("length")]).to_csv(tmp_path / "a.csv", index=False)
    text = run(tmp_path / "a.csv", "--where", "species=hake", "--length", "x")[1]
    assert "--counts a,b --length x --haul haul --where species=hake\n" in text


def test_the_suggested_commands_run_and_keep_text_as_text(run, tmp_path):
    names = {"a": "-it's $(a), 1", "b": "cover; β", "haul": "haul no"}
    hauls(**names).to_csv(path := tmp_path / "a & b.csv", index=False)
    status, text = run(path, "--length-unit", "cm")
    describing, fitting = commands_in(text)
    assert (status, describing[1]) == (0, str(path))
    assert "This is a guess" in text
    assert "whole numbers from 20 to 34" in text
    status, text = run(*describing[1:], "--by", "haul no", "--format", "json")
    rows = json.loads(text)["summary"]
    assert [row["caught"] for row in rows if row["gear"] == names["a"]] == hauls().groupby("haul")["a"].sum().tolist()
    assert "Lengths are in cm." in text
    assert fitting[2] == "r ~ logistic(length); L50 ~ 1 + (1|`haul no`)"
    assert main(fitting) == 0


def test_a_sheet_for_each_gear(run, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as book:
        for gear, own in long().groupby("gear"):
            own.drop(columns="gear").to_excel(book, sheet_name=f"net {gear}", index=False)
    text = run(path)[1]
    assert "sheet 'net b': 24 rows" in text
    assert f"net a,3,0,{hauls()['a'].sum()}," in run(*commands_in(text)[0][1:], "--format", "csv")[1]


def test_a_file_with_no_header(run, tmp_path):
    hauls()[["length", "a", "b"]][:8].to_csv(path := tmp_path / "gang.dat", sep="\t", index=False, header=False)
    assert "--names column1,column2,column3 --counts column2,column3 --length column1" in run(path)[1]


def test_a_rule_under_the_header_and_a_faulty_count_lose_no_gear(run, tmp_path):
    header, *rows = hauls().assign(c=[2.5, *hauls(1)["a"][1:]]).to_csv(index=False).splitlines()
    (path := tmp_path / "a.csv").write_text("\n".join([header, "-,-,-,-,-,-", *rows]))
    assert "--counts a,b,c --haul haul" in run(path)[1]


def test_a_net_that_caught_nothing_is_mentioned():
    assert "'M80' is named like the gears" in " ".join(guessed(hauls(a="M60", b="M70").assign(M80=0)).checks)


def test_an_exchange_file_goes_to_abundance(run, tmp_path):
    (path := tmp_path / "x.csv").write_text(text_of([hh(1), hh(2), hl(1), hl(2)]))
    (command,) = commands_in(run(path)[1])
    assert command[:4] == ["abundance", "--datras", str(path), "--species"]
    assert command[4] == str(COD)
    assert main(command) == 0


def test_a_table_that_is_no_trial_gets_no_command(run, tmp_path):
    hauls()[["haul", "depth"]].to_csv(path := tmp_path / "tows.csv", index=False)
    status, text = run(path)
    assert (status, commands_in(text)) == (0, [])
    assert "pass --length" in text
    assert run(path, "--format", "csv")[0] == 2


def test_a_guess_that_fails_says_why(run, tmp_path):
    hauls().to_csv(tmp_path / "a.csv")
    assert "do not yet read the file" in run(tmp_path / "a.csv", "--haul", "hual")[1]


def test_formulas_suit_the_design():
    data = sf.datasets
    catches = (data.load_gillnets(), data.load_grid_codend(), data.load_smelt_gears(), data.load_smelt_codend())
    assert [first_formula(record_of(own)) for own in catches] == [
        "r ~ lognormal(length/mesh)",
        "r[grid] ~ logistic(length); r[cover] ~ logistic(length)",
        "rho ~ s(length) + (1|date)",
        "r ~ logistic(length)",
    ]


def test_remedies_become_flags():
    assert with_flags("Pass bin_width=1, or where={'gear': ...}.") == "Pass --bin-width 1, or --where gear=...."
