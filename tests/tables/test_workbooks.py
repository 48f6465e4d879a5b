"""A workbook's cells mean what they hold. The catches are made up, and the right values counted by hand."""

import datetime
import zipfile

import openpyxl
import pytest

import selformula as sf

COUNTS = [["length", "a", "b"], [20, 5, 7], [21, 6, 8], [22, 4, 9]]
TWO_SPECIES = [["species", "length", "a", "b"]] + [
    [name if length == 20 else None, length, 5, 7] for name in ("hake", "cod") for length in (20, 21, 22)
]


@pytest.fixture
def book(tmp_path):
    def write(rows, merged=(), change=lambda sheet: None, xml=None):
        workbook, path = openpyxl.Workbook(), tmp_path / "catch.xlsx"
        for row in rows:
            workbook.active.append(row)
        for cells in merged:
            workbook.active.merge_cells(cells)
        change(workbook.active)
        workbook.save(path)
        if xml:
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name).replace(b"<v />", b"<v></v>") for name in archive.namelist()}
            with zipfile.ZipFile(path, "w") as archive:
                for name, content in parts.items():
                    for old, new in xml.items():
                        content = content.replace(old.encode(), new.encode())
                    archive.writestr(name, content)
        return path

    return write


def wide(path, **options):
    return sf.Catch.from_wide(path, ["a", "b"], **options)


def fish(catch):
    return catch.to_frame()["count"].sum()


def beside(name, *cells):
    return [[*row, cell] for row, cell in zip(COUNTS, [name, *cells])]


@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_a_number_is_a_number(book, decimal):
    rows = [["length", "area", "nets"], [20, 1.234, "1,2"], [21, 1.25, "3"]]
    assert sf.read_table(book(rows), decimal=decimal)["area"].tolist() == [1.234, 1.25]


def test_only_the_text_among_numbers_has_a_decimal_mark(book):
    assert sf.read_table(book(beside("area", 1.234, "2,5", "NA")))["area"].tolist()[:2] == [1.234, 2.5]


@pytest.mark.filterwarnings("ignore::selformula.EstimateWarning")
def test_an_emptied_tow_keeps_its_typed_effort(book):
    rows = [["species", "tow", "gear", "length", "n", "area"], ["cod", 1, "a", 20, 4, "2,5"]]
    rows += [["dab", 1, "a", 20, 1, "2,5"], ["dab", 2, "a", 20, 3, 1.234], ["cod", 3, "b", 20, 4, 1]]
    catch = sf.Catch.from_long(
        book(rows), gear="gear", count="n", tow="tow", effort="area", gears=["a", "b"], where={"species": "cod"}
    )
    assert sf.fit("rho ~ 1", catch).predict([20]).item() == pytest.approx(1 / 3.734, rel=1e-4)


def test_merged_cells_fill_their_rows(book):
    catch = wide(book(TWO_SPECIES, ["A2:A4", "A5:A7"]), where={"species": "hake"})
    assert fish(catch) == 36
    assert "4 cells took the value of a merged cell" in " ".join(catch.notes)


def test_a_merged_title_and_a_header_of_two_rows(book):
    path = book([["Trial of May"], ["length", "number"], [None, "a", "b"], *COUNTS[1:]], ["A1:C1", "A2:A3", "B2:C2"])
    assert fish(wide(path)) == 39
    assert list(sf.read_table(path)) == ["length", "a", "b"]


@pytest.mark.parametrize(("cells", "message"), [("B2:B3", "row 3: 'a' is 5, from a cell merged"), ("B2:C2", "across")])
def test_a_merged_count_is_not_counted_twice(book, cells, message):
    with pytest.raises(sf.DataError, match=message):
        wide(book(COUNTS, [cells]), absent="zero")


def test_hidden_rows_are_read_and_noted(book):
    catch = wide(book(COUNTS, change=lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True)))
    assert fish(catch) == 39
    assert "1 hidden row" in " ".join(catch.notes)


def test_styled_empty_cells_are_neither_columns_nor_rows(book):
    def colour(sheet):
        for cell in ("XFD1", "XFD3", "A90000"):
            sheet[cell].fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")

    assert sf.read_table(book(COUNTS, change=colour)).shape == (3, 3)


@pytest.mark.parametrize(("cell", "message"), [("#REF!", "#REF!"), ("#N/A", "#N/A"), ("=1+1", "a formula")])
def test_a_cell_with_no_value_is_refused_only_where_it_is_used(book, cell, message):
    path = book(beside("x", 1, cell, 1))
    assert fish(wide(path)) == 39
    uses = [
        lambda: wide(path, haul="x"),
        lambda: wide(path, effort=["x", 1]),
        lambda: wide(path, where={"x": 1}),
        lambda: sf.Catch.from_wide(path, ["a", "x"], absent="zero"),
        lambda: sf.fit("rho ~ x", wide(path)),
    ]
    for use in uses:
        with pytest.raises(sf.DataError, match=f"row 3: 'x' is {message}"):
            use()
    with pytest.warns(sf.DataWarning, match=message):
        frame = sf.read_table(path)
    with pytest.raises(sf.DataError, match=message):
        wide(frame, haul="x")


def test_errors_filled_down_past_the_data_are_no_rows(book):
    assert fish(wide(book([*beside("x", 1, 1, 1), [None, None, None, "#DIV/0!"]]))) == 39


def test_a_formula_is_its_stored_value(book):
    rows = [*COUNTS, [23, "=12+30", 0]]
    assert fish(wide(book(rows, xml={"<v></v>": "<v>42</v>"}))) == 81
    assert fish(wide(book(rows, xml={'<c r="B5">': '<c r="B5" t="str">'}), absent="zero")) == 39
    assert fish(wide(book(rows, xml={"<v></v>": "<v>0</v>", 'fullCalcOnLoad="1"': ""}))) == 39
    # As XlsxWriter leaves it: a 0 in place of the value, and a request to recalculate.
    with pytest.raises(sf.DataError, match="no stored value"):
        wide(book(rows, xml={"<v></v>": "<v>0</v>"}))


def test_dates_durations_and_truths(book):
    rows = [["length", "day", "towed", "valid"], [20, datetime.date(2020, 5, 14), datetime.timedelta(minutes=90), True]]
    assert sf.read_table(book(rows)).iloc[0].tolist() == [20, "2020-05-14", 1.5, "True"]


def test_a_bare_number_among_durations_has_no_unit(book):
    half = datetime.timedelta(minutes=30)
    with pytest.raises(sf.DataError, match="row 4: 'towed' is 30, a bare number"):
        wide(book(beside("towed", half, half, 30)), effort=["towed", 1])
