"""Files as people save them give the result of a clean one, or a message that names the cause."""

import contextlib
import io
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import selformula as sf
from selformula import limits
from tests.shared import DATA, needs_shared, real_catch

CLEAN = """haul,dn,length,a,b,q
1,day,21,3,8,0.5
1,day,23,1209,1100,0.5
1,day,25,14,13,0.5
2,night,21,1,5,0.25
2,night,23,7,6,0.25
2,night,25,4,2,0.25
"""
HEADER, *ROWS = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def lines(*rows):
    return "\n".join(rows) + "\n"


def read(tmp_path, content, **options):
    path = tmp_path / "catch.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return from_source(path, **options)


def from_source(source, **options):
    return sf.Catch.from_wide(source, ["a", "b"], haul="haul", fractions=["q", 1], **options)


def assert_as_clean(catch):
    fit, clean = (sf.fit("rho ~ dn + length", own) for own in (catch, from_source(pd.read_csv(io.StringIO(CLEAN)))))
    assert fit.llf == pytest.approx(clean.llf)
    assert fit.params.tolist() == pytest.approx(clean.params.tolist())
    assert "2 hauls" in repr(catch)
    return " ".join(fit.notes)


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "runs of spaces": CLEAN.replace(",", "   "),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.replace("night", "nätt").encode("cp1252"),
    "decimal commas": EUROPEAN,
    "decimal commas and thousands": EUROPEAN.replace("1209", "1.209").replace("1100", "1 100"),
    "thousands": CLEAN.replace("1209", '"1,209"'),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "Excel's sep line": "sep=;\n" + EUROPEAN,
    "title": "Trial of May 2020,,,,,\n\n" + CLEAN,
    "blank rows": lines(HEADER, "", *ROWS[:3], ",,,,,", *ROWS[3:], "", ""),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "write.csv's row names": lines('"",' + HEADER, *(f'"{i + 1}",{row}' for i, row in enumerate(ROWS))),
    "write.table's row names": lines(HEADER, *(f'"{i + 1}",{row}' for i, row in enumerate(ROWS))).replace(",", " "),
    "case and spaces in the header": lines(" Haul , DN,LENGTH ,A, b,Q", *ROWS),
    "totals": CLEAN + "Total,,,1238,1134,\n",
    "totals with no label": CLEAN + ",,,1238,1134,\n",
    "length classes": CLEAN.replace(",21,", ",20-22,").replace(",23,", ",22-24,").replace(",25,", ",24–26,"),
    "case in labels": lines(
        HEADER,
        ROWS[0].replace("day", "Day"),
        ROWS[1].replace("day", '"day "'),
        ROWS[2].replace("day", "DAY."),
        *ROWS[3:],
    ),
    "one date spelt in three ways": lines(
        HEADER,
        *(date + row[1:] for date, row in zip(["2020-05-14", "14/05/2020", "14 May 2020", *["2020-05-15"] * 3], ROWS)),
    ),
    "full-width digits": CLEAN.translate(str.maketrans("0123456789.", "０１２３４５６７８９．")),
    "units": lines(HEADER, ",,cm,no.,no.,-", *ROWS),
    "units in brackets": lines(HEADER, "(id),(day/night),[cm],(n),(n),(0-1 scale)", *ROWS),
    "ditto marks": lines(HEADER + ",remark", ROWS[0] + ",torn", *(row + ',"' for row in ROWS[1:])),
    "a ditto mark in the last line": lines(HEADER + ",remark", *(row + ",torn" for row in ROWS[:5])) + ROWS[5] + ',"',
    "ditto marks in the first column": lines("remark," + HEADER, "torn," + ROWS[0], *('",' + row for row in ROWS[1:])),
    "inches": lines(HEADER + ",remark", *(row + ',4" mesh' for row in ROWS)),
    "a remark of two lines": lines(HEADER + ",remark", *(row + ',"torn,\n2, 3 mended"' for row in ROWS)),
    "haul 01 and 1.0": lines(HEADER, "01" + ROWS[0][1:], "1.0" + ROWS[1][1:], *ROWS[2:]),
}
NOTED = {
    "totals": "totals",
    "units": "row 2 holds units",
    "a remark of two lines": "one row of lines 2 to 3",
    "title": "above the table",
    "case in labels": "read as",
    "length classes": "midpoints",
    "Windows-1252": "1252",
}


@pytest.mark.filterwarnings("ignore::selformula.DataWarning")
@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_a_clean_one(tmp_path, form):
    assert NOTED.get(form, "") in assert_as_clean(read(tmp_path, FORMS[form]))


@pytest.mark.filterwarnings("ignore::selformula.DataWarning")
@pytest.mark.parametrize(
    "form", ["totals", "length classes", "case in labels", "trailing separators", "write.csv's row names"]
)
def test_a_frame_that_pandas_read_gives_the_same(form):
    assert_as_clean(from_source(pd.read_csv(io.StringIO(FORMS[form]))))


def test_units_are_not_taken_for_the_header(tmp_path):
    (tmp_path / "catch.csv").write_text(lines("length,weight", "cm,kg", "20,0.1"))
    assert sf.read_table(tmp_path / "catch.csv").to_dict("list") == {"length": [20], "weight": [0.1]}


def test_a_list_in_one_column_does_not_make_thousands_of_another(tmp_path):
    (tmp_path / "catch.csv").write_text(lines("area,nets", '1.234,"1,2"', "1.187,3"))
    with pytest.raises(sf.DataError, match="decimal="):
        sf.read_table(tmp_path / "catch.csv")


def test_a_file_with_no_header_needs_names(tmp_path):
    with pytest.raises(sf.DataError, match="names="):
        read(tmp_path, lines(*ROWS))
    assert_as_clean(read(tmp_path, lines(*ROWS), names=HEADER.split(",")))


@pytest.mark.parametrize("blank", ["NA", "n/a", "NaN", "#N/A", "-", ".", ""])
def test_na_and_its_kin_are_blanks(tmp_path, blank):
    text = CLEAN + f"2,night,27,{blank},{blank},0.25\n"
    with pytest.raises(sf.DataError, match="row 8: 'a' is blank"):
        read(tmp_path, text)
    assert_as_clean(read(tmp_path, text, absent="zero"))


def test_hauls_01_and_1_stay_apart_where_each_has_its_own_rows(tmp_path):
    catch = read(tmp_path, lines(HEADER, *ROWS[:3], *("01" + row[1:] for row in ROWS[3:])))
    assert "kept apart" in assert_as_clean(catch)


def test_workbooks(tmp_path):
    frame, path = pd.read_csv(io.StringIO(CLEAN)), tmp_path / "catch.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"remarks": ["calm sea"]}).to_excel(book, sheet_name="Notes", index=False)
        frame.to_excel(book, sheet_name="May", index=False, startrow=2)
        for gear, q in (("a", frame["q"]), ("b", 1)):
            frame[["haul", "dn", "length"]].assign(n=frame[gear], q=q).to_excel(book, sheet_name=gear, index=False)
    assert_as_clean(from_source(path))
    assert_as_clean(from_source(path, sheet="may"))
    assert_as_clean(
        sf.Catch.from_long(path, gear="gear", count="n", haul="haul", fractions="q", sheet=["a", "b"], gears=["a", "b"])
    )
    with pytest.raises(sf.DataError, match="no sheet 'June'"):
        from_source(path, sheet="June")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (CLEAN + "2,night,27,4\n", "row 8: 4 cells"),
        (CLEAN.replace("2,night,23", '2,"night,23'), "quotation mark"),
        (CLEAN.replace("1,day,23", '1,"day,23').replace("1,day,25", '1,day",25'), "row 3: a quoted cell runs on"),
        (CLEAN.replace("1,day,23", '",day,23').replace("1,day,25", '",day,25'), "row 3: 'haul' is \", a ditto mark"),
        (CLEAN.replace("2,night,23", "#REF!,night,23"), "row 6: 'haul' is #REF!"),
        (CLEAN.replace("1209", "10²"), "not a number"),
        (lines(HEADER, "1,day,cm,3,8,0.5", *ROWS), "row 2: 'length' is 'cm'"),
        (CLEAN.replace("dn", "a"), "two columns are called 'a'"),
        (CLEAN.replace(",25,", ",25+,"), "closed class"),
        (CLEAN.replace(",", ";").replace("0.25", "1").replace("0.5", "1").replace("1209", "1,209"), "decimal="),
        (b"\xd0\xcf\x11\xe0 old Excel", "xlsx"),
        (b"PK\x03\x04 not a workbook", "not a readable xlsx"),
    ],
)
def test_an_unusable_file_is_explained(tmp_path, content, message):
    with pytest.raises(sf.DataError, match=message):
        read(tmp_path, content)


def test_a_missing_or_oversized_file(tmp_path):
    with pytest.raises(sf.DataError, match="cannot be opened"):
        from_source(tmp_path / "nowhere.csv")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(sf.DataError, match="limit"):
        from_source(tmp_path / "huge.csv")


cells = st.sampled_from(
    ["", "1", "2", "0", "21", "0.5", "1,5", "1e400", "-3", "NA", "x", '"', "Total", "20-22", "#", "é", "\0", "a"]
)
tables = st.tuples(st.sampled_from(",;\t "), st.lists(st.lists(cells, min_size=5, max_size=7), max_size=6)).map(
    lambda t: lines(HEADER.replace(",", t[0]), *map(t[0].join, t[1])).encode()
)
damaged = st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 9), st.binary(max_size=4)).map(
    lambda t: CLEAN.encode()[: t[0]] + t[2] + CLEAN.encode()[t[0] + t[1] :]
)


@settings(max_examples=500)
@given(st.binary(max_size=200) | tables | damaged)
def test_any_bytes_give_a_catch_or_our_error(tmp_path, content):
    with contextlib.suppress(sf.DataError), warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.DataWarning)
        assert read(tmp_path, content, absent="zero").to_frame()["count"].sum() > 0


@needs_shared
@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
class TestFilesAsTheirOwnersSavedThem:
    FOLDER = DATA / "as_saved"

    @pytest.mark.parametrize(
        ("name", "counts", "options", "clean"),
        [
            ("Clark113_20min.dat", ["codend", "cover"], {"length": "lenclass", "cover": "cover"}, "haddock_clark"),
            ("haddock.dat", ["nwide", "nfine"], {"length": "Lengths", "control": "nfine"}, "haddock_alternate_hauls"),
        ],
    )
    def test_the_same_fish_give_the_same_fit(self, name, counts, options, clean):
        catches = sf.Catch.from_wide(self.FOLDER / name, counts, **options), real_catch(clean)
        saved, expected = (sf.fit("r ~ logistic(length)", catch) for catch in catches)
        assert saved.llf == pytest.approx(expected.llf)

    def test_stacked_experiments_with_no_header(self):
        nets = [f"net{i}" for i in range(6)]
        options = {"names": ["length", *nets], "mesh": [76, 89, 102, 76, 89, 102], "absent": "not_fished"}
        fit = sf.fit("r ~ normal(length/mesh)", sf.Catch.from_wide(self.FOLDER / "Trammel.dat", nets, **options))
        assert fit.converged
        assert fit.nobs == pd.read_csv(self.FOLDER / "Trammel.dat", sep="\t", header=None).iloc[:, 1:].sum().sum()

    def test_a_sheet_for_each_gear(self):
        sheets = ["32 square trawl", "35 square trawl"]
        columns = {"count": "No.school", "length": "CL", "haul": "Day", "raising": "Sf.school"}
        path = self.FOLDER / "SchoolPrawnLenFreqs.xlsx"
        catch = sf.Catch.from_long(path, gear="trawl", sheet=sheets, gears=sheets, absent="not_fished", **columns)
        assert catch.to_frame()["count"].sum() == sum(pd.read_excel(path, own)["No.school"].sum() for own in sheets)
        assert sf.fit("rho ~ s(length) + 1|Day", catch).converged

    def test_a_title_row_and_a_covariate_called_phi(self):
        path = self.FOLDER / "snowcrab_title_row.csv"
        catch = sf.Catch.from_wide(
            path, ["meas.n", "meas.b"], length="width", haul="station", effort=["area.n", "area.b"]
        )
        fit = sf.fit("rho ~ s(width) + phi + 1|station; phi ~ phi", catch)
        assert fit.converged
        assert {"rho:phi", "log(phi):phi"} <= set(fit.params.index)
