"""The way in from R: the example and the page in R itself, and here what reticulate is known to send."""

import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from tests import simulated

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```r\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
NO_RETICULATE = 77
NA_INTEGER = -(2**31)
NA_REAL = np.array([0x7FF00000000007A2], dtype=np.uint64).view(float)


def cannot_run(reason):
    (pytest.fail if os.environ.get("SELFORMULA_REQUIRE_R") else pytest.skip)(reason)


def test_the_example_and_the_page_in_r(tmp_path):
    if not shutil.which("Rscript"):
        cannot_run("R is not installed")
    script = (ROOT / "examples" / "from_r.R").read_text(encoding="utf-8")
    blocks = BLOCK.findall((ROOT / "docs" / "from-r.md").read_text(encoding="utf-8"))
    files = {"example.R": re.sub(r"(?m)^REPLICATES <- \d+", "REPLICATES <- 8", script)}
    files |= {f"block{i}.R": code for i, (code, _) in enumerate(blocks, 1)}
    for name, code in files.items():
        (tmp_path / name).write_text(code, encoding="utf-8")
    # The C locale is the hardest on Greek.
    settings = {"RETICULATE_PYTHON": sys.executable, "PYTHONPATH": str(Path(sf.__file__).parents[1]), "LC_ALL": "C"}
    run = subprocess.run(
        ["Rscript", ROOT / "tests" / "from_r.R", *files],
        cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True, errors="replace",
    )  # fmt: skip
    if run.returncode == NO_RETICULATE:
        cannot_run("R lacks reticulate, or it cannot embed this Python")
    assert run.returncode == 0, run.stderr
    assert run.stderr.count("such as 777") == 2
    assert "RuntimeWarning" not in run.stderr

    for i, (_, printed) in enumerate(blocks, 1):
        assert (tmp_path / f"block{i}.R.out").read_text().split() == printed.split()
    assert (tmp_path / "efficiency.pdf").stat().st_size
    assert "Binomial model" in (tmp_path / "example.R.out").read_text()

    found = pd.read_csv(tmp_path / "predictions.csv")
    catch = sf.Catch.from_wide(tmp_path / "example.R.tows.csv", ["new", "old"], haul="pair", fractions=["q_new", 1])
    boot = sf.fit("rho ~ period + s(length) + (1|pair)", catch).bootstrap(8, seed=1)
    expected = boot.get_prediction(found[["length", "period"]]).summary_frame()
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-6)
    np.testing.assert_allclose(found["predicted"], found["truth"], rtol=0.25)


@pytest.fixture
def table():
    return pd.DataFrame({"haul": [1, 1, 2, 2], "length": [20, 30] * 2, "a": [5, 9, 4, 8], "b": 5, "z": [1, 1, 3, 3]})


@pytest.mark.parametrize("dtype", ["int32", "int64", "Int32", "float64", "object", "category"])
@pytest.mark.parametrize("column", ["haul", "a", "z"])
def test_a_missing_integer_is_a_blank(table, column, dtype):
    table[column] = pd.Series([*table[column][:2], NA_INTEGER, NA_INTEGER]).astype(dtype)
    with pytest.raises(sf.DataError, match=f"row 2: '{column}' is (blank|missing)"):
        sf.fit("rho ~ z", sf.Catch.from_wide(table, ["a", "b"], haul="haul"))


def test_a_missing_double_sets_off_no_warning(table):
    table["a"] = np.concatenate([[5.0, 9, 4], NA_REAL])
    assert "38 fish" in repr(sf.Catch.from_wide(table, ["a", "b"], haul="haul", absent="zero"))


@pytest.mark.parametrize("lengths", [[60, NA_INTEGER], NA_INTEGER, True, [60, True], {"length": [60, NA_INTEGER]}])
def test_nothing_is_predicted_at_a_missing_length(smelt_fit, lengths):
    with pytest.raises(sf.DataError, match="is missing|no length"):
        smelt_fit.predict(lengths)


@pytest.mark.parametrize("role", ["fractions", "raising", "effort", "mesh"])
def test_a_plain_na_is_no_measure(table, role):
    with pytest.raises(sf.DataError, match="True is neither"):
        sf.Catch.from_wide(table, ["a", "b"], haul="haul", **{role: [1, True]})


@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
def test_a_statistic_that_is_sometimes_na(smelt_fit):
    def replicates(otherwise, usually=lambda fit: fit.llf):
        boot = smelt_fit.bootstrap(6, 1, statistic=lambda fit: otherwise if fit.llf < smelt_fit.llf else usually(fit))
        return boot.statistic.replicates

    assert np.isnan(replicates(np.nan)).any()
    np.testing.assert_array_equal(replicates(NA_INTEGER), replicates(np.nan))
    assert replicates(True, lambda fit: False).sum() == np.isnan(replicates(np.nan)).sum()
    with pytest.raises(sf.FormulaError, match="NA_real_"):
        replicates(True)


@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
@pytest.mark.parametrize(("reader", "rows"), [(sf.Catch.from_wide, [0, 1, 2, 3]), (sf.Catch.from_totals, [0, 2])])
def test_a_measure_can_go_by_the_names_of_the_gears(table, reader, rows):
    table = table.loc[rows, ["haul", "a", "b", "z"] + ["length"] * (len(rows) > 2)].assign(z=2)
    catch = reader(table, ["a", "b"], haul="haul", effort={"b": "z", "a": 5})
    assert sf.fit("rho ~ 1", catch).params.iloc[0] == pytest.approx(np.log(table.a.sum() / 5 / (table.b.sum() / 2)))
    for wrong in ({"a": 1}, {"a": 1, "c": 2}, {"a": 1, "b": 1, "c": 2}):
        with pytest.raises(sf.DataError, match="the gears are 'a', 'b'"):
            reader(table, ["a", "b"], haul="haul", effort=wrong)


def test_successive_years_are_labels_and_not_a_range():
    """reticulate takes a range for the numbers of the rows, and adds one to each."""
    with warnings.catch_warnings(action="ignore"):
        years = simulated.survey_of(*sf.datasets.load_survey()).abundance().covariance.index
    assert years[0] > 2000 and (np.diff(years) == 1).all() and not isinstance(years, pd.RangeIndex)


def test_the_parts_of_a_formula_in_a_list(pairs):
    with pytest.raises(sf.FormulaError, match="Join its parts with ';'"):
        sf.fit(["rho ~ 1", "phi ~ 1"], pairs)


def test_a_vector_of_one_is_a_single_value(table):
    wide = sf.Catch.from_wide(table, "a", haul="haul", fractions=0.5, effort="z")
    assert wide.to_frame().equals(
        sf.Catch.from_wide(table, ["a"], haul="haul", fractions=[0.5], effort=["z"]).to_frame()
    )
    long = table.melt(["haul", "length"], ["a", "b"], "gear", "n").replace({"gear": {"a": "new"}})
    assert list(sf.Catch.from_long(long, gear="gear", count="n", haul="haul", gears="new").gears) == ["new"]
    assert list(sf.compare("rho ~ 1", sf.Catch.from_wide(table, ["a", "b"], haul="haul")).fits) == ["rho ~ 1"]


def test_a_classical_curve_at_a_missing_length():
    np.testing.assert_allclose(sf.classical.logistic(15, 18)([15, NA_INTEGER]), [0.5, np.nan])
