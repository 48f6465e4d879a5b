"""where= chooses fish or tows, and keeps the effort of the tows that it empties. Values are worked by hand."""

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.cli import main
from tests.simulated import edited

pytestmark = pytest.mark.filterwarnings("error::selformula.DataWarning")

# Gear a takes 12 cod in 1 + 2 + 3 km, and gear b 12 in 1 + 3 km.
TOWS = pd.DataFrame(
    [
        ("a", 1, "cod", 30, 12, 1, 50),
        ("a", 1, "hake", 30, 3, 1, 50),
        ("a", 2, "hake", 30, 5, 2, 60),
        ("a", 2, "hake", 35, 1, 2, 60),
        ("a", 3, "ling", 30, 7, 3, 70),
        ("b", 4, "cod", 30, 5, 1, 50),
        ("b", 5, "cod", 30, 7, 3, 60),
        ("b", 5, "hake", 30, 4, 3, 60),
    ],
    columns=["gear", "tow", "species", "length", "n", "km", "depth"],
)
COD = {"species": "cod"}
PER_KM, PER_TOW = (12 / 6) / (12 / 4), (12 / 3) / (12 / 2)
# In haul 2 gear a caught only hake, and haul 3 has no cod.
PAIRS = pd.DataFrame(
    [
        (1, "a", "cod", 30, 6),
        (1, "a", "hake", 30, 2),
        (1, "b", "cod", 30, 4),
        (2, "a", "hake", 30, 9),
        (2, "b", "cod", 30, 8),
        (3, "a", "hake", 30, 1),
        (3, "b", "hake", 30, 3),
    ],
    columns=["haul", "gear", "species", "length", "n"],
)


def read(frame=TOWS, **options):
    usual = {"gear": "gear", "count": "n", "tow": "tow", "effort": "km", "gears": ["a", "b"], "where": COD}
    return sf.Catch.from_long(frame, **(usual | options))


def paired(frame=PAIRS, **options):
    return read(frame, **({"haul": "haul", "tow": None, "effort": None} | options))


def rho(catch):
    return pytest.approx(sf.fit("rho ~ 1", catch).predict([30])[0], rel=1e-4)


def with_rows(frame, *rows):
    return pd.concat([frame, pd.DataFrame(rows)], ignore_index=True)


def test_emptied_tows_keep_their_effort_and_covariates():
    catch = read(TOWS.assign(code=TOWS["species"].map({"cod": 1, "hake": 2, "ling": 3})))
    assert rho(catch) == PER_KM
    assert "2 tows with none of the chosen fish" in catch.notes[0]
    empty = catch.to_frame().query("count == 0")
    assert empty[["tow", "effort", "depth", "species"]].to_numpy().tolist() == [[2, 2, 60, "cod"], [3, 3, 70, "cod"]]
    assert empty["code"].isna().all()


def test_a_row_a_fish_and_a_list():
    assert rho(read(TOWS.loc[TOWS.index.repeat(TOWS["n"])].drop(columns="n"), count=None)) == PER_KM
    assert rho(read(where={"species": np.array(["cod", "ling"])})) == (19 / 6) / (12 / 4)


@pytest.mark.parametrize("order", [1, -1])
def test_a_column_of_tows_chooses_tows(order):
    assert rho(read(where=dict([("depth", [50, 70]), ("species", "cod")][::order]))) == (12 / 4) / (5 / 1)
    with pytest.raises(sf.DataError, match="no row has .* and "):
        read(where=dict([("depth", 70), ("species", "cod")][::order]))


def test_a_wide_table():
    frame = pd.DataFrame(
        {"tow": [1, 1, 2, 3], "species": ["cod", "hake", "hake", "hake"], "length": 30, "a": [6, 1, 2, 3]}
    ).assign(b=[4, 1, 2, np.nan], km=[1, 1, 3, 5])
    options = {"tow": "tow", "effort": ["km", 1], "where": COD}
    assert rho(sf.Catch.from_wide(frame, ["a", "b"], absent="not_fished", **options)) == (6 / 9) / (4 / 2)
    assert rho(sf.Catch.from_wide(frame, ["a", "b"], absent="zero", **options)) == (6 / 9) / (4 / 3)
    with pytest.raises(sf.DataError, match="row 3: 'b' is blank.*absent="):
        sf.Catch.from_wide(frame, ["a", "b"], **options)
    hauls = sf.Catch.from_wide(frame, ["a", "b"], haul="tow", where=COD)
    assert rho(hauls) == 6 / 4
    assert set(hauls.to_frame()["tow"]) == {1, 2, 3}


def test_stacked_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        for gear, rows in TOWS.groupby("gear"):
            rows.drop(columns="gear").to_excel(book, sheet_name=gear, index=False)
    # Only the first sheet has ling.
    catch = read(tmp_path / "t.xlsx", sheet=["a", "b"], where={"species": ["cod", "ling"]})
    assert rho(catch) == (19 / 6) / (12 / 4)


@pytest.mark.parametrize("absent", [None, "zero", "not_fished"])
def test_a_gear_that_caught_only_other_fish_did_fish(absent):
    assert rho(paired(absent=absent)) == 6 / 12


def test_a_gear_with_no_rows_at_all_matters_only_beside_chosen_fish():
    assert rho(paired(PAIRS.drop(index=6))) == 6 / 12
    with pytest.raises(sf.DataError, match="gear 'a' has no rows in haul '2'"):
        paired(PAIRS.drop(index=3))
    with pytest.warns(sf.DataWarning, match="8 of the 18 fish"):
        assert rho(paired(edited(PAIRS, 3, n=np.nan), absent="not_fished")) == 6 / 4


def test_the_fraction_of_an_emptied_tow():
    by_species = paired(PAIRS.assign(q=[1, 0.5, 1, 0.1, 1, 1, 1]), fractions="q")
    assert rho(by_species) == 6 / 12
    by_tow = paired(PAIRS.assign(q=[0.5, 0.5, 1, 0.5, 1, 1, 1]), fractions="q")
    assert rho(by_tow) == 12 / 12
    assert "keep their 'q'" in by_tow.notes[0]


def test_no_hauls_and_no_tows():
    frame = with_rows(PAIRS, {"gear": "c", "species": "hake", "length": 30, "n": 2})
    assert rho(paired(frame, haul=None)) == 6 / 12
    assert paired(frame, haul=None, gears=None).gears == ["a", "b"]
    with pytest.raises(sf.DataError, match="gear 'c' has no fish"):
        paired(frame, haul=None, gears=["a", "c"])


def test_blank_cells():
    assert rho(read(with_rows(TOWS, {"gear": "b", "tow": 6, "n": 0, "km": 2}))) == 1
    with pytest.warns(sf.DataWarning, match="row 4: 'species' is blank"):
        assert rho(read(edited(TOWS, 4, species=None))) == PER_KM
    with pytest.warns(sf.DataWarning, match="row 5: 'depth' is blank"):
        read(edited(TOWS, 5, depth=np.nan), where=COD | {"depth": [50, 60]})


def test_tows_that_each_caught_one_species():
    with pytest.warns(sf.DataWarning, match="it chose tows, and left out 2 tows"):
        assert rho(read(TOWS.drop(index=[1, 7]))) == (12 / 1) / (12 / 4)


@pytest.mark.parametrize(("name", "effort", "expected"), [("Cruise", None, PER_TOW), ("season", "km", PER_KM)])
def test_tow_labels_that_repeat_across_a_chosen_column(name, effort, expected):
    later = TOWS.assign(tow=TOWS["tow"] + 1, km=TOWS["km"] + 0.5)
    frame = pd.concat([TOWS.assign(**{name: 1}), later.assign(**{name: 2})], ignore_index=True)
    assert rho(read(frame, effort=effort, where=COD | {name: 1})) == expected
    both = COD | {name: [1, 2]}
    with pytest.raises(sf.DataError) if effort else pytest.warns(sf.DataWarning) as said:
        read(frame, effort=effort, where=both)
    assert f"tow=['{name}', 'tow']" in str(said.value if effort else said[0].message)
    assert rho(read(frame, effort=effort, where=both, tow=[name, "tow"])) == (9 / 13.5 if effort else PER_TOW)


def test_labels_that_differ_only_in_spelling(tmp_path):
    frame = with_rows(TOWS, {"gear": "a", "tow": 1, "species": "ling", "length": 30, "n": 2, "km": 1})
    frame.assign(tow=frame["tow"].replace({1: "1.1", 3: "1.10"})).to_csv(tmp_path / "t.csv", index=False)
    assert rho(read(tmp_path / "t.csv")) == PER_KM


@pytest.mark.parametrize("row", [1, 2])
@pytest.mark.parametrize(
    "fault", [{"n": -1}, {"n": 2.5}, {"n": "many"}, {"length": "big"}, {"km": 0}, {"km": "?!"}, {"tow": None}, {"q": 9}]
)
def test_faults_in_other_species_do_not_matter(row, fault):
    assert rho(read(edited(TOWS.assign(q=1), row, **fault), fractions="q")) == PER_KM


def test_a_slip_in_a_column_of_tows_is_noticed():
    frame = pd.concat([TOWS.assign(area="north"), TOWS.assign(area="south", tow=TOWS["tow"] + 5)], ignore_index=True)
    assert rho(read(frame, where=COD | {"area": "north"})) == PER_KM
    with pytest.warns(sf.DataWarning, match="row 0: 'area' varies within this tow"):
        read(edited(frame, 1, area="nrth"), where=COD | {"area": "north"})


def test_an_emptied_tow_needs_its_effort():
    with pytest.raises(sf.DataError, match="row 4: this tow has none of the chosen fish.*'km'"):
        read(edited(TOWS, 4, km=np.nan))


def test_plain_tables_only_lose_rows():
    assert len(sf.read_table(TOWS, where=COD)) == 3


def test_the_command_line(tmp_path, capsys):
    frame = with_rows(TOWS.query("species != 'ling'"), {"gear": "a", "tow": 3, "n": 0, "km": 3})
    frame.to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "models.txt").write_text("rho ~ 1\n")
    flags = ["--gear", "gear", "--gears", "a,b", "--count", "n", "--tow", "tow", "--effort", "km"]
    saved = ["--save", str(tmp_path / "out.json")]
    main(["fit", str(tmp_path / "t.csv"), "rho ~ 1", *flags, *saved, "--where", "species=cod"])
    assert sf.load(saved[1]).predict([30])[0] == pytest.approx(PER_KM, rel=1e-4)
    main(
        [
            "compare",
            str(tmp_path / "t.csv"),
            *flags,
            *saved,
            "--models",
            str(tmp_path / "models.txt"),
            "--species",
            "species",
        ]
    )
    assert sf.load(saved[1])["cod"].best.predict([30])[0] == pytest.approx(PER_KM, rel=1e-4)
