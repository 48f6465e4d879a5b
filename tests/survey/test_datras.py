"""ICES exchange files: simulated ones that these tests write, and the real ones beside the project."""

import csv
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.survey.datras.hauls import rectangle_at
from tests.shared import DATA, needs_shared, reference

pytestmark = pytest.mark.filterwarnings("ignore:A single tow", "error::selformula.DataWarning")

COD, COD_TSN, PLAICE = 126436, 164712, 127143
KEY = {"Quarter": 1, "Country": "SCO", "Ship": "74E9", "Gear": "GOV", "StNo": 7, "HaulNo": 1, "Year": 2020}
SPECIES = {"SpecCodeType": "W", "SpecCode": COD}
USUAL = {
    "HH": {"StatRec": "39E9", "HaulDur": 30, "HaulVal": "V", "DataType": "R", "StdSpecRecCode": 1}
    | {"BycSpecRecCode": 1, "ShootLat": -9, "ShootLong": -9, "Distance": 4000, "DoorSpread": 50, "Stratum": -9},
    "HL": SPECIES
    | {"SpecVal": 1, "Sex": -9, "TotalNo": -9, "CatIdentifier": 1, "SubFactor": 1, "LngtCode": 1, "LngtClass": 30}
    | {"HLNoAtLngt": 1},
    "CA": SPECIES | {"LngtCode": 1, "LngtClass": 30, "PlusGr": -9, "AgeRings": 2, "CANoAtLngt": 1, "IndWgt": 280},
}
NEW_NAMES = {
    "RecordType": "RecordHeader", "Ship": "Platform", "StNo": "StationName", "HaulNo": "HaulNumber",
    "StatRec": "StatisticalRectangle", "HaulDur": "HaulDuration", "HaulVal": "HaulValidity",
    "SpecCodeType": "SpeciesCodeType", "SpecCode": "SpeciesCode", "SpecVal": "SpeciesValidity",
    "TotalNo": "TotalNumber", "SubFactor": "SubsamplingFactor", "LngtCode": "LengthCode", "LngtClass": "LengthClass",
    "HLNoAtLngt": "NumberAtLength", "CANoAtLngt": "NumberAtLength", "AgeRings": "IndividualAge",
    "IndWgt": "IndividualWeight", "PlusGr": "AgePlusGroup",
}  # fmt: skip


def record(kind, haul, **fields):
    return {"RecordType": kind, **KEY, "HaulNo": haul, **USUAL[kind], **fields}


def hh(haul, **fields):
    return record("HH", haul, **fields)


def hl(haul, **fields):
    return record("HL", haul, **fields)


def ca(haul, **fields):
    return record("CA", haul, **fields)


def text_of(records, names=None, **options):
    tables = [pd.DataFrame([r for r in records if r["RecordType"] == kind]) for kind in ("CA", "HH", "HL")]
    return "".join(t.rename(columns=names or {}).to_csv(index=False, na_rep="-9", **options) for t in tables if len(t))


@pytest.fixture
def read(tmp_path):
    def read(records, species=COD, **keywords):
        (tmp_path / "x.csv").write_text(records if isinstance(records, str) else text_of(records), encoding="utf-8")
        return sf.Survey.from_datras(tmp_path / "x.csv", species, **keywords)

    return read


def estimates(survey, **keywords):
    return list(survey.abundance(**keywords)["estimate"])


def noted(survey, text):
    return any(text in note for note in survey.notes)


# 39E9 has 20 and 0 fish an hour, and 40F1 has 9 and 3: 8 in all.
SMALL = [
    hh(1), hh(2), hh(3, StatRec="40F1", DataType="C", HaulDur=20), hh(4, StatRec="40F1", DataType="S", HaulDur=60),
    hh(5, HaulVal="I"),
    hl(1, HLNoAtLngt=4, SubFactor=2.5), hl(2, SpecCode=PLAICE), hl(3, HLNoAtLngt=9, LngtClass=40),
    hl(4, Sex="M"), hl(4, Sex="F"), hl(4, Sex="F", CatIdentifier=2), hl(5, HLNoAtLngt=500),
    ca(1, CANoAtLngt=2), ca(3, LngtClass=40, AgeRings=4, IndWgt=660, PlusGr="+"), ca(4, AgeRings=-9, IndWgt=-9), ca(5),
]  # fmt: skip
TWO = [hh(1), hh(2), hl(1, HLNoAtLngt=10)]


def test_fish_per_hour_by_hand(read):
    survey = read(text_of(SMALL, quoting=csv.QUOTE_ALL))
    table = survey.abundance()
    assert (table["year"][0], table["estimate"][0]) == (2020, pytest.approx(8))
    assert table["se"][0] == pytest.approx(np.hypot(10, 3) / 2)
    assert survey.tows[["stratum", "catch", "ship"]].to_numpy().tolist()[1:3] == [
        ["39E9", 0, "74E9"],
        ["40F1", 3, "74E9"],
    ]
    assert noted(survey, "1 invalid (I)")


def test_new_names_semicolons_and_a_zip_of_separate_tables(tmp_path):
    with zipfile.ZipFile(tmp_path / "x.zip", "w") as archive:
        for kind in USUAL:
            own = [r for r in SMALL if r["RecordType"] == kind]
            archive.writestr(f"{kind}.csv", text_of(own, NEW_NAMES, sep=";", decimal=","))
        archive.writestr("Disclaimer.txt", "Read this, please.")
        archive.writestr("units.pdf", b"%PDF\0\xff")
    survey = sf.Survey.from_datras(tmp_path / "x.zip", str(COD))
    assert (estimates(survey), len(survey.aged_fish)) == ([pytest.approx(8)], 4)


def test_a_random_series_against_its_truth(read):
    rng, records, truth = np.random.default_rng(3), [], []
    for year, quarter, ship, haul in np.ndindex(2, 2, 2, 8):
        key = {"Year": 2020 + year, "Quarter": 1 + 2 * quarter, "Ship": ["74E9", "26D4"][ship]}
        minutes, kind = rng.integers(15, 40), rng.choice(list("RSCP"))
        rectangle = f"{40 + rng.integers(7 + year)}E7" if haul else "40F0"
        records.append(hh(haul, **key, HaulDur=minutes, DataType=kind, StatRec=rectangle))
        per_hour = 0
        for length in rng.choice(40, rng.integers(4), replace=False) + 20:
            number, factor = rng.integers(1, 9), rng.choice([1, 2.25])
            records.append(hl(haul, **key, LngtClass=length, HLNoAtLngt=number, SubFactor=factor))
            per_hour += number * factor * (1 if kind == "C" else 60 / minutes)
        truth.append((year, quarter, rectangle, per_hour))
    truth = pd.DataFrame(truth).groupby([0, 1, 2])[3].mean().groupby(level=[0, 1]).mean()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Unsampled")
        survey = read(records)
    assert estimates(survey) == pytest.approx(list(truth))
    assert list(survey.abundance().columns[:2]) == ["year", "quarter"]
    assert not noted(survey, "factor")
    assert estimates(read(records, quarter=3)) == pytest.approx(list(truth[:, 1]))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {12.35: 1, 12.75: 1, 12.5: 1, 13: 1, 62.5: 1}),
        ({"bin_width": 10, "length_unit": "mm"}, {125: 3.5, 135: 0.5, **dict.fromkeys(range(605, 650, 10), 0.2)}),
    ],
)
def test_length_classes(read, options, expected):
    classes = [(".", 123), ("0", 125), ("1", 12), ("2", 12), ("5", 60)]
    with warnings.catch_warnings(action="ignore"):
        records = [hh(1, HaulDur=60), *(hl(1, LngtCode=code, LngtClass=lower) for code, lower in classes)]
        table = read(records, **options).at_length()
    assert dict(zip(table["length"], table["estimate"])) == pytest.approx(expected)


def test_one_code_finds_the_others_of_its_species(read):
    records = [hh(1), hh(2), hl(1, ValidAphiaID=COD), hl(2, SpecCodeType="T", SpecCode=COD_TSN, ValidAphiaID=COD)]
    assert estimates(read(records, COD_TSN)) == [2]
    records = [hh(1), hh(2), hl(1), hl(2, SpecCodeType="T", SpecCode=COD_TSN)]
    assert estimates(read(records, [COD, COD_TSN])) == [2]
    with pytest.warns(sf.DataWarning, match="another system of codes"):
        read(records)
    with pytest.warns(sf.DataWarning, match="several species"):
        assert estimates(read([*TWO, hl(1, SpecCode=PLAICE)], [COD, PLAICE])) == [11]


def test_records_that_are_not_fully_measured(read):
    blank = {"LngtCode": -9, "LngtClass": -9, "HLNoAtLngt": -9}
    records = [*TWO, hh(3), hh(4), hl(2, SpecVal=4, TotalNo=20, **blank), hl(3, SpecVal=0), hl(4, SpecVal=10)]
    with pytest.warns(sf.DataWarning, match="2 records left out.*at least 20 fish.*zeros of 2 hauls"):
        assert estimates(read(records)) == [(20 + 2) / 4]
    assert estimates(read(records, unmeasured="drop")) == [(20 + 2) / 2]
    with pytest.warns(sf.DataWarning, match="1 haul left out.*no known number"):
        counted = read(records, unmeasured="count")
    assert list(counted.at_length()["estimate"]) == [pytest.approx((20 + 40 + 2) / 3)]


def test_a_blank_factor_is_one_only_if_the_total_agrees(read):
    with pytest.warns(sf.DataWarning, match="1 record left out as not fully measured"):
        survey = read([*TWO, *(hl(2, SubFactor=-9, HLNoAtLngt=5, TotalNo=total) for total in (5, 50))])
    assert estimates(survey) == [15]


def test_the_total_decides_on_a_repeated_record(read):
    meant, copied, unknown = hl(2, TotalNo=2), hl(2, TotalNo=30, HLNoAtLngt=30), hl(2, HLNoAtLngt=100)
    with pytest.warns(sf.DataWarning, match=r"duplicates an earlier record \(1 such row") as caught:
        assert estimates(read([*TWO, *[meant, copied, unknown] * 2])) == [10 + 2 + 30 + 200]
    assert len(caught) == 2


def test_warnings(read):
    faults = {
        "recorded only some species": [hh(3, StdSpecRecCode=2), hl(3, SpecCode=PLAICE)],
        "cruise with no HL record": [hh(3, Ship="26D4")],
        "no HH record has their haul": [hl(9)],
        "cruises with no HH record": [ca(1, Ship="58G2")],
        "differ from TotalNo": [hl(2, TotalNo=40, HLNoAtLngt=4)],
        "has no duration": [hh(4, HaulDur=-9)],
        "has no DataType": [hh(5, DataType=-9)],
        "has no rectangle": [hh(6, StatRec=-9)],
        "multiples of 10 mm": [hl(1, LngtCode=".", LngtClass=length) for length in range(200, 260, 10)],
    }
    with pytest.warns(sf.DataWarning) as caught:
        survey = read([*TWO, *(record for own in faults.values() for record in own)])
    assert [sum(fault in str(warning.message) for warning in caught) for fault in faults] == [1] * len(faults)
    assert estimates(survey) == [2 * (10 + 4 + 6) / 4]


def test_stations_with_no_oxygen(read):
    records = [*TWO, hh(3, HaulVal="N", HaulDur=0), hh(4, HaulVal="N", HaulDur=-9, DataType=-9)]
    with pytest.warns(sf.EstimateWarning, match="2 stations with no oxygen"):
        assert estimates(read(records)) == [10]
    assert estimates(read(records, validity=["V", "N"])) == [5]


def test_a_blank_rectangle_is_that_of_the_position(read):
    assert list(read([*TWO, hh(3, StatRec=-9, ShootLat=54.2, ShootLong=-9)]).tows["stratum"])[2] == "37E1"
    assert [rectangle_at(*at) for at in [(55.39, 17.37), (60.57, -2.27), (55.7, 20.1)]] == ["39G7", "50E7", "40H0"]


def test_own_strata_and_effort(read, tmp_path):
    (tmp_path / "strata.csv").write_text("StatRec,km2\n39E9,100\n40E9,7\n", encoding="utf-8")
    own = {"strata": tmp_path / "strata.csv", "size": "km2", "effort": "door_swept_km2"}
    with pytest.raises(sf.DataError, match=r"row 9 of x\.csv.*40F1"):
        read(SMALL, **own)
    with pytest.warns(sf.EstimateWarning, match="Unsampled"):
        survey = read(SMALL, **own, missing="drop")
    assert (estimates(survey), len(survey.aged_fish)) == ([pytest.approx(100 * 5 / 0.2)], 2)
    areas = {"39e9": "North", "40F1": "South"}
    strata = {"stratum": ["North", "South"], "size": [1, 3], "stock": ["a", "b"]}
    assert estimates(read(SMALL, stratum=areas, strata=strata, by=["Year", "stock"])) == pytest.approx([10, 18])
    assert estimates(read(SMALL, stratum={"40F1": 1}, missing="drop")) == [pytest.approx(6)]
    assert estimates(read(SMALL, stratum="Country", effort=lambda hauls: hauls["minutes"] * 0 + 1)) == [4]


def test_sizes_sum_to_one_after_hauls_are_dropped(read):
    records = [*TWO, hh(3, StatRec="40F1", Distance=-9)]
    assert estimates(read(records, effort="door_swept_km2", missing="drop")) == [pytest.approx(25)]
    assert estimates(read(records, effort="door_swept_km2", missing_effort=0.2)) == [pytest.approx(12.5)]


def test_ships_and_gears(read):
    records = [*TWO, hh(1, Ship="26D4", Gear="TVL"), hl(1, Ship="26D4", Gear="TVL", HLNoAtLngt=4)]
    with pytest.warns(sf.EstimateWarning, match="taken to fish alike"):
        read(records)
    survey = read(records, gear="Platform")
    factor = sf.Factor(2, gears=("74E9", "26D4"))
    assert estimates(survey, efficiency=[factor], to="74E9") == [pytest.approx((20 + 2 * 8) / 3)]
    assert estimates(read(records, where={"Gear": "tvl"})) == [8]


def test_aged_fish_make_a_key(read):
    survey = read([*SMALL, ca(4, AgeRings=99), ca(-9, LngtCode=".", LngtClass=302)])
    fish = survey.aged_fish
    assert list(fish["length"]) == [30.5, 30.5, 40.5, 30.5, 30.5, 30.25]
    assert list(fish["age"].fillna(-1)) == [2, 2, 4, -1, -1, 2]
    assert (fish["plus_group"].sum(), fish["weight"].isna().sum()) == (1, 1)
    assert noted(survey, "plus=4")
    with warnings.catch_warnings(action="ignore"):
        ages = survey.at_age(sf.AgeLengthKey(fish, by="year"))
    assert dict(zip(ages["age"], ages["estimate"]))[4] == pytest.approx(9 / 4)


def test_files_are_joined_but_may_not_overlap(tmp_path):
    paths = [tmp_path / f"{survey}.csv" for survey in ("NS-IBTS", "BTS")]
    for path in paths:
        path.write_text(text_of([{**r, "Survey": path.stem} for r in TWO]), encoding="utf-8")
    assert list(sf.Survey.from_datras(paths, COD).abundance()["survey"]) == ["BTS", "NS-IBTS"]
    with pytest.raises(sf.DataError, match="is there already"):
        sf.Survey.from_datras(paths[:1] * 2, COD)


def test_a_quarter_without_the_species_is_zero(read):
    assert estimates(read([*TWO, hh(1, Quarter=3), hl(1, Quarter=3, SpecCode=PLAICE)], quarter=3)) == [0]


def test_a_haul_is_known_in_any_spelling(read):
    assert estimates(read([hh(1), hl("1.0", StNo="007", Country="Ｓco", Gear="GOV.")])) == [2]


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        (SMALL, {"species": 1}, r"no catch of species 1.*WoRMS.*'126436', '127143'"),
        (SMALL, {"quarter": 2}, "no haul has quarter = 2; the hauls have '1'"),
        (SMALL, {"by": "yeer"}, "did you mean 'year'"),
        (SMALL, {"stratum": "Stratum"}, "row 7: haul .* has no stratum"),
        ([hh(1, HaulVal="I"), hl(1)], {}, "no haul is valid"),
        ([hh(1)], {}, "no HL records"),
        ([hh(1, StatRec="3.90E+10"), hl(1)], {}, "row 2.*spreadsheet"),
        ([hh(1), hl(1, LngtCode=3)], {}, "row 4: LngtCode is '3'"),
        ([hh(1), hl(1, HLNoAtLngt="x")], {}, "row 4: 'HLNoAtLngt' is 'x'"),
        ([hh(1), hl(1, HLNoAtLngt=-2)], {}, "row 4: HLNoAtLngt is -2"),
        (text_of(TWO).replace("SubFactor", "Other"), {}, "no field 'SubFactor' or 'SubsamplingFactor'"),
        (text_of(TWO)[:-12], {}, "row 5: 14 cells"),
        (text_of(TWO).replace("\nHH", "\nHL", 1), {}, "row 3: a record of type HH"),
        ("tow,length\n1,2\n", {}, "not a DATRAS exchange file"),
    ],
    ids=lambda value: None if isinstance(value, dict) else "",
)
def test_errors(read, records, options, message):
    with pytest.raises(sf.DataError, match=message):
        read(records, **options)


@needs_shared
def test_the_reference():
    """tests/benchmarks/datras.py compares the other real files with plain pandas."""
    (case,) = reference("series")["datras"]
    survey = sf.Survey.from_datras(DATA / "as_saved" / case["file"], case["species"], case["quarter"])
    fish = survey._tows.fish
    found = [len(survey.tows), survey.tows["catch"].sum(), np.average(fish.length, weights=fish.number)]
    expected = [case[name] for name in ("hauls", "fish", "mean_length", "per_hour_over_rectangles")]
    assert [*found, *estimates(survey)] == pytest.approx(expected, rel=1e-4)
