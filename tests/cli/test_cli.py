"""The command line, as a user runs it."""

import io
import json
import os
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import selformula as sf
from selformula.cli import main
from tests import simulated
from tests.shared import DATA, needs_shared

PAIRS = "pairs.csv --counts a,b --haul haul --fractions q,1"
SURVEY = "abundance tows.csv lengths.csv strata.csv --effort swept_km2 --size area_km2 --catch catch --by year"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, pairs_frame):
    monkeypatch.chdir(tmp_path)
    pairs_frame.to_csv("pairs.csv", index=False)
    for name, table in sf.datasets.load_survey()._asdict().items():
        table.to_csv(f"{name}.csv", index=False)

    def run(command, status=0):
        assert main(shlex.split(command)) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


def test_the_demo(run, tmp_path):
    output = run("demo")
    for expected in ("simulated", "BB6b", "Parameters", "selformula-demo.html", "Calibrated biomass"):
        assert expected in output.out
    assert not output.err
    assert (tmp_path / "selformula-demo.html").is_file()


def test_fit_in_each_format(run, pairs_fit, tmp_path):
    command = f"fit {PAIRS} '{pairs_fit.model.formula}'"
    assert run(command).out.strip() == str(pairs_fit.summary())
    content = json.loads(run(f"{command} --format json --report out.html --plot out.png").out)
    assert (content["llf"], content["k_params"], content["params"]) == (
        pytest.approx(pairs_fit.llf),
        5,
        pytest.approx(dict(pairs_fit.params)),
    )
    assert (tmp_path / "out.html").is_file() and (tmp_path / "out.png").is_file()
    table = pd.read_csv(io.StringIO(run(f"{command} --format csv --bootstrap 5 --seed 1").out))
    assert table["bootstrap_se"].tolist() == pytest.approx(pairs_fit.bootstrap(5, seed=1).bse.tolist())


def test_fit_reaches_every_design(run, gang_fit, self_fit):
    sf.datasets.load_gillnets(as_frame=True).to_csv("gang.csv")
    self_fit.model.catch.to_frame().to_csv("fish.csv")
    simulated.covered_frame(1).to_csv("codend.csv")
    for arguments, llf in (
        ("gang.csv 'r ~ lognormal(length/mesh)' --counts M60,M70,M80,M95,M110 --mesh 60,70,80,95,110", gang_fit.llf),
        (f"fish.csv '{self_fit.model.formula}' --gear gear --haul date --control seine --support 0,", self_fit.llf),
        (
            "codend.csv 'r ~ richards(length)' --counts codend,cover --cover cover --fractions "
            "1,q_cover --bound delta=1",
            sf.fit("r ~ length", simulated.covered(1)).llf,
        ),
        (
            "pairs.csv 'cbind(a, b) ~ 1' --where dn=day",
            sf.fit("cbind(a, b) ~ 1", pd.read_csv("pairs.csv").query("dn == 'day'")).llf,
        ),
    ):
        assert json.loads(run(f"fit {arguments} --format json").out)["llf"] == pytest.approx(llf)


def test_compare(run, tmp_path):
    assert len(pd.read_csv(io.StringIO(run(f"compare {PAIRS} --covariate dn --format csv").out))) == 15
    (tmp_path / "models.txt").write_text("# two rivals\nline: ρ ~ dn:length\nrho ~ 1\n", encoding="utf-8")
    assert [row["model"] for row in json.loads(run(f"compare {PAIRS} --models models.txt --format json").out)] == [
        "line",
        "rho ~ 1",
    ]
    (tmp_path / "models.txt").write_text("rho ~ length\nrho ~ 1\n")
    assert "night" in run(f"compare {PAIRS} --models models.txt --species dn").out


def test_indicators_in_each_format(run, pairs):
    command = f"indicators {PAIRS} --minimum-size 28 --length-weight 0.01,3 --bootstrap 300 --seed 1"
    expected = pairs.indicators(28, lambda length: length**3, 300, 1)
    assert run(command).out.rstrip() == repr(expected)
    output, content = run(f"{command} --format csv"), json.loads(run(f"{command} --format json").out)
    for table in (pd.read_csv(io.StringIO(output.out)), pd.DataFrame(content["indicators"])):
        pd.testing.assert_frame_equal(table.set_index("indicator"), expected.rename_axis("indicator"))
    assert content["notes"] == expected.notes and expected.notes[0] in output.err
    assert "only 2 clusters" in run(f"{command} --cluster dn").err


def test_several_covers_in_each_command(run, tmp_path):
    sf.datasets.load_grid_codend(as_frame=True).to_csv("grid.csv", index=False)
    catch, formula = sf.datasets.load_grid_codend(), "r[grid] ~ clogistic(length); r[cover] ~ logistic(length)"
    flags = "grid.csv --counts codend,cover,grid --cover grid,cover --haul haul --fractions q_codend,q_cover,q_grid"
    (tmp_path / "models.txt").write_text(formula)
    fit = sf.fit(formula, catch)
    assert json.loads(run(f"fit {flags} '{formula}' --format json --save fit.json").out)["llf"] == pytest.approx(
        fit.llf
    )
    assert json.loads(run(f"compare {flags} --models models.txt --format json").out)[0]["llf"] == pytest.approx(fit.llf)
    survey = simulated.survey_of(*sf.datasets.load_survey())
    with pytest.warns(sf.ExtrapolationWarning):
        corrected = survey.abundance(selectivity=fit, gear="codend")
    for command, expected in (
        (f"indicators {flags} --minimum-size 44.5 --format csv", catch.indicators(44.5)),
        (f"{SURVEY} --selectivity fit.json --gear codend", corrected),
    ):
        found = pd.read_csv(io.StringIO(run(command).out))
        assert found["estimate"].tolist() == pytest.approx(expected["estimate"].tolist(), rel=1e-4)


def test_abundance_takes_a_saved_fit(run, pairs_fit, tmp_path):
    run(f"fit {PAIRS} '{pairs_fit.model.formula}' --save fit.json")
    tables = sf.datasets.load_survey()
    expected = simulated.survey_of(*tables).abundance(efficiency=pairs_fit, gear="b")
    output = run(f"{SURVEY} --efficiency fit.json --gear b")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(output.out)), pd.DataFrame(expected))
    assert "sampling error alone" in output.err
    run(
        f"{SURVEY} --efficiency fit.json --gear b --weight weight_kg --weight-by year --bootstrap 9 -o "
        "out.csv --plot out.png"
    )
    assert "share_weight" in pd.read_csv(tmp_path / "out.csv")
    assert "length" in run(f"{SURVEY} --at-length --by-stratum --format text").out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"fit {PAIRS} 'rho ~ s(lenght)'", "did you mean 'length'"),
        (f"fit {PAIRS} 'r ~ logistic(length)'", "--cover"),
        ("fit pairs.csv 'rho ~ 1'", "--counts"),
        ("fit nowhere.csv 'rho ~ 1' --counts a,b", "cannot be opened"),
        ("fit pairs.csv 'rho ~ 1' --counts a,b --raising q,1", "pass --fractions instead"),
        (f"fit {PAIRS} 'rho ~ 1' --report nowhere/out.html", "folder"),
        (f"compare {PAIRS} --covariate nd", "no column 'nd'"),
        (f"compare {PAIRS} --models pairs.csv", "line 1"),
        (f"indicators {PAIRS} --minimum-size 0", "--minimum-size is a number above zero"),
        (f"indicators {PAIRS} --minimum-size 28 --length-weight 0,3", "--length-weight gives 0"),
        (f"{SURVEY} --selectivity pairs.csv", "not a file that selformula saved"),
    ],
)
def test_a_mistake_exits_2_with_a_message(run, command, message):
    assert message in run(command, status=2).err


def test_greek_on_an_ascii_pipe(run):
    command = [sys.executable, "-m", "selformula", "fit", *PAIRS.split(), "ρ ~ 1"]
    assert b"rho ~ 1" in subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})


def test_help_imports_nothing_heavy():
    errors = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "selformula", "--help"], capture_output=True, check=True
    ).stderr
    assert b"numpy" not in errors


@needs_shared
def test_the_real_day_night_table(run):
    output = run(
        f"compare {DATA / 'haddock_day_night.csv'} --counts test1,test2 --haul pair --covariate dn --format csv"
    )
    table = pd.read_csv(io.StringIO(output.out))
    assert table["converged"].all()
    assert table["formula"].str.contains("dn").sum() == 2
