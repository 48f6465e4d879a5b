"""The flags of `abundance` give what the library's arguments do. The data is simulated."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.cli import main
from tests.survey.test_datras import ca, hh, hl, text_of
from tests.survey.test_series import monthly, survey_of

SURVEY = "abundance tows.csv --effort effort fish.csv strata.csv --catch catch --by year,month"
CHANGE = "--gear-column vessel --factor new,old,2,0.1 --to new --extrapolate 21,"
SCALE = {"efficiency": sf.Factor(2, 0.1, gears=("new", "old")), "to": "new"}


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tows, fish, strata = monthly()
    tows["vessel"] = np.where(tows["year"] == 2020, "old", "new")
    fish["age"] = np.where(np.arange(len(fish)) % 5, np.nan, (fish["length"] - 19 + fish["tow"] % 2) // 2)
    for name, table in {"tows": tows, "fish": fish, "strata": strata}.items():
        table.to_csv(f"{name}.csv", index=False)
    return tows, fish, strata


@pytest.fixture
def check(capsys):
    def check(command, expected):
        assert main(shlex.split(command)) == 0, capsys.readouterr().err
        found = pd.read_csv(io.StringIO(capsys.readouterr().out))
        pd.testing.assert_frame_equal(found, pd.DataFrame(expected), check_dtype=False)

    return check


def test_a_change_of_vessel_to_numbers_at_age(tables, check):
    survey, key = survey_of(tables, gear="vessel"), sf.AgeLengthKey(tables[1], bin_width=2, by=None, plus=2)
    expected = survey.at_age(key, **SCALE)
    check(f"{SURVEY} {CHANGE} --age age --bin-width 2 --plus 2 --covariance v.csv --plot ages.png", expected)
    assert pd.read_csv("v.csv", index_col=[0, 1, 2]).to_numpy() == pytest.approx(expected.covariance.to_numpy())
    check(f"{SURVEY} {CHANGE} --at-length --bootstrap 9 --seed 1", survey.bootstrap(9, 1, at_length=True, **SCALE))


def test_a_sum_over_months_in_weight(tables, check):
    expected = survey_of(tables, station="station").index("year", length_weight=sf.LengthWeight.given(0.01, 3))
    check(f"{SURVEY} --station station --estimator index --sum-by year --length-weight 0.01,3", expected)


def test_one_species_and_its_own_key(tables, check):
    tows, cod, strata = tables
    pd.concat([cod.assign(species="cod"), cod.assign(species="hake", age=9)]).to_csv("fish.csv", index=False)
    tows.assign(catch=2 * tows["catch"]).to_csv("tows.csv", index=False)
    expected = sf.Survey(tows, cod, strata, effort="effort", catch="catch", where={"year": 2021}).at_age(
        sf.AgeLengthKey(cod)
    )
    check(
        "abundance tows.csv fish.csv strata.csv --effort effort --catch catch --where species=cod --where year=2021 "
        "--age age",
        expected,
    )


def test_a_saved_ratio_of_weights_converts_a_survey_of_weights(tables, check, capsys):
    pairs = pd.DataFrame({"new": [12, 31, 7, 25, 77, 9, 40, 18], "old": [5, 22, 6, 10, 49, 3, 20, 9]})
    pairs.to_csv("pairs.csv", index=False)
    assert main(shlex.split("fit pairs.csv 'rho ~ 1' --catches new,old --weighed --save fit.json")) == 0
    capsys.readouterr()
    tows = tables[0].assign(catch=tables[0]["catch"] * 0.37)
    tows.to_csv("tows.csv", index=False)
    survey = survey_of([tows, None, tables[2]])
    expected = survey.abundance(efficiency=sf.load("fit.json"), gear="old")
    assert expected["estimate"].tolist() == pytest.approx((survey.abundance()["estimate"] * 219 / 124).tolist())
    check(SURVEY.replace("fish.csv", "--efficiency fit.json --gear old"), expected)


def test_no_lengths(tables, check):
    check(SURVEY.replace("fish.csv", ""), survey_of(tables).abundance())


@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
def test_each_models_estimates(tables, check):
    models = sf.compare({"flat": "rho ~ 1", "line": "rho ~ length"}, sf.datasets.load_twin_trawl())
    models.save("models.json")
    expected = survey_of(tables).sensitivity(models, gear="chain")
    check(f"{SURVEY} --sensitivity models.json --gear chain --plot models.png", expected)


def test_an_exchange_file(tmp_path, check):
    path = tmp_path / "exchange.csv"
    path.write_text(text_of([hh(1), hh(2), hl(1), hl(2), ca(1), ca(2)]))
    code = hl(1)["SpecCode"]
    survey = sf.Survey.from_datras(path, code)
    check(
        f"abundance --datras '{path}' --species {code} --age age",
        survey.at_age(sf.AgeLengthKey(survey.aged_fish, tow="tow")),
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--plus 3", "--plus goes with --age"),
        ("--species 1", "--species goes with --datras"),
        ("--sum-by year", "goes with --estimator index"),
        ("--at-length --age age", "do not go together"),
        ("--datras x.zip --species 1", "takes the place of other files"),
        ("more.csv", "in that order"),
        ("--gear-column vessel --factor new,old,2", "--to"),
    ],
)
def test_flags_that_do_not_fit(tables, capsys, flags, message):
    assert main(shlex.split(f"{SURVEY} {flags}")) == 2
    assert message in capsys.readouterr().err
