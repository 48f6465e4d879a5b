"""R's files, xls, ods, Parquet, archives and other libraries' frames. The R files come from r/write.R."""

import bz2
import contextlib
import datetime
import gzip
import io
import lzma
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import rdata
import xlwt

import selformula as sf
from selformula import limits
from selformula.cli import main
from selformula.experiments.options import _age_key
from tests.shared import DATA, needs_shared
from tests.tables.test_files import CLEAN, assert_as_clean, from_source
from tests.tables.writers import WRITERS, for_r, r_file, saved, zipped

R = Path(__file__).parent / "r"
FRAME = pd.read_csv(io.StringIO(CLEAN))


@pytest.fixture
def file(tmp_path):
    def write(content, name="catch.dat"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


def cells(frame):
    return {name: [None if pd.isna(cell) else cell for cell in frame[name]] for name in frame}


@pytest.mark.parametrize("path", [*sorted(R.glob("catch_*")), R / "workspace.RData"], ids=lambda path: path.name)
def test_r_files(path):
    assert_as_clean(from_source(path))


def test_r_types():
    with pytest.warns(sf.DataWarning, match="'nested' is an R list"):
        table = sf.read_table(R / "types.rds")
    assert cells(table.drop(columns=["nested", "flag", "time"])) == {
        "rownames": ["x", "y", "z"],
        "whole": [1, None, 3],
        "real": [1.234, None, None],
        "text": ["Tromsø", None, "b"],
        "latin": ["Åland", "é", None],
        "level": ["20", None, "10"],
        "na_level": ["x", None, "y"],
        "day": ["2021-03-04", None, "1969-12-31"],
        "soak": [0.5, None, 1.5],
        "falling": [3, 2, 1],
        "deferred": ["100000", None, "7"],
        "scaled": [-1, 0, 1],
        "pair.a": [1, 2, 3],
        "pair.b": [4, 5, 6],
        "big": [1, None, 2],
    }
    assert list(map(str, cells(table)["flag"])) == ["True", "None", "False"]
    assert table["time"][0].startswith("2021-07-01T00:30")


def test_r_objects_are_chosen_by_columns_or_by_name():
    path = R / "workspace.RData"
    assert cells(sf.read_table(path, sheet="trial$tows")) == {"tow": [1, 2], "depth": [50, 80]}
    assert cells(sf.read_table(path, sheet="counted")) == {"length": [20, 22], "a": [1, 0], "b": [1, 1]}
    nets = sf.Catch.from_wide(path, ["m60", "m70"], length="rownames").to_frame()
    plain = {"rownames": [20, 22.5, 25], "m60": [1, 5, 2], "m70": [0, 3, 7]}
    assert cells(nets) == cells(sf.Catch.from_wide(plain, ["m60", "m70"], length="rownames").to_frame())
    with pytest.raises(sf.DataError, match="holds the tables 'catch', 'nets'.*sheet="):
        sf.read_table(path)
    with pytest.raises(sf.DataError, match="object 'catch': no column 'bb'"):
        sf.Catch.from_wide(path, ["a", "bb"], haul="haul")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("function.rds", {}, "no data frame or matrix"),
        ("endless.rds", {}, "more than the limit"),
        ("workspace.RData", {"sheet": "cach"}, "did you mean 'catch'"),
        ("catch_gzip.rds", {"sheet": "catch"}, "Leave out sheet="),
        ("catch_gzip.rds", {"names": ["a"]}, "names= does not apply"),
    ],
)
def test_r_refusals(name, options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.read_table(R / name, **options)


@needs_shared
@pytest.mark.parametrize(
    ("name", "column", "rows", "total"),
    [
        ("ccmhsampdat.rda", "test1", 190, 4129),
        ("ccmhsdat.rda", "cover", 1920, 4009),
        ("compcrab.rda", "total", 563, 665),
        ("Expt4Tailor.RData", "freqB", 370, 163),
    ],
)
def test_real_r_files(name, column, rows, total):
    """R: nrow(x) and sum(x[[column]])."""
    table = sf.read_table(DATA / "as_saved" / name)
    assert (len(table), table[column].sum()) == (rows, total)


def ods(*rows):
    spaces = {name: f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0" for name in ("office", "table", "text")}
    spaces["calcext"] = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
    declared = " ".join(f'xmlns:{name}="{space}"' for name, space in spaces.items())
    content = (
        f'<office:document-content {declared}><office:body><office:spreadsheet><table:table table:name="catch">'
        f"{''.join(rows)}</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    return zipped({"content.xml": content, "META-INF/manifest.xml": ""})


def row(*values, attributes=""):
    own = (value if str(value).startswith("<") else cell(value) for value in values)
    return f"<table:table-row {attributes}>{''.join(own)}</table:table-row>"


def cell(value, attributes="", comment=""):
    kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
    return (
        f"<table:table-cell office:value-type={kind} {attributes}>{comment}<text:p>{value}</text:p></table:table-cell>"
    )


def awkward_ods():
    comment = "<office:annotation><text:p>torn</text:p></office:annotation>"
    covered = cell("old").replace("table-cell", "covered-table-cell")
    padding = '<table:table-cell table:number-columns-repeated="16000"/>'
    return ods(
        row("haul", "length", "a", "b", "c", padding),
        row(cell("A", 'table:number-rows-spanned="2"', comment), 1.234, cell(3, 'table:number-columns-repeated="3"')),
        row(covered, 22, 4, 5, cell("#N/A", 'calcext:value-type="error"'), attributes='table:visibility="collapse"'),
        row(padding, attributes='table:number-rows-repeated="1048000"'),
    )


def awkward_xls():
    book = xlwt.Workbook()
    book.add_sheet("about").write(0, 0, "Made up")
    page = book.add_sheet("catch")
    for i, values in enumerate([["length", "a", "b", "c"], [1.234, 3, 3, 3], [22, 4, 5]]):
        for j, value in enumerate(values, start=1):
            page.write(i, j, value)
    page.write(0, 0, "haul")
    page.write_merge(1, 2, 0, 0, "A")
    page.row(2).set_cell_error(4, 0x2A)
    page.row(2).hidden = True
    return saved(book.save)


@pytest.mark.parametrize("write", [awkward_ods, awkward_xls])
def test_merged_hidden_and_error_cells(file, write):
    catch = sf.Catch.from_wide(file(write()), ["a", "b"], haul="haul")
    plain = {"haul": ["A", "A"], "length": [1.234, 22], "a": [3, 4], "b": [3, 5]}
    expected = sf.Catch.from_wide(plain, ["a", "b"], haul="haul").to_frame()
    assert cells(catch.to_frame()[list(expected)]) == cells(expected)
    assert "1 hidden row" in " ".join(catch.notes)
    with pytest.raises(sf.DataError, match="row 3: 'c' is #N/A"):
        sf.Catch.from_wide(file(write()), ["a", "c"], haul="haul", absent="zero")


def test_ods_repeats_and_formulas(file):
    twice = row(20, 1, 2, attributes='table:number-rows-repeated="2"')
    assert sf.read_table(file(ods(row("length", "a", "b"), twice)))["b"].tolist() == [2, 2]
    content = ods(row("length", "a", "b"), row(20, 1, '<table:table-cell table:formula="of:=1+1"/>'))
    with pytest.raises(sf.DataError, match="no stored value"):
        sf.Catch.from_wide(file(content), ["a", "b"], absent="zero")


def test_xls_dates_and_durations(file):
    book = xlwt.Workbook()
    page = book.add_sheet("tows")
    for j, (name, value, style) in enumerate([("day", datetime.date(2021, 3, 4), "d/m/yy"), ("soak", 1.5, "[h]:mm")]):
        page.write(0, j, name)
        page.write(1, j, value, xlwt.easyxf(num_format_str=style))
    assert cells(sf.read_table(file(saved(book.save)))) == {"day": ["2021-03-04"], "soak": [36]}


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("kind", ["european csv", "xlsx"])
def test_compressed_files(file, compress, kind):
    assert_as_clean(from_source(file(compress(WRITERS[kind](FRAME)))))


def test_members_of_a_zip(file):
    clutter = {"__MACOSX/._catch.csv": b"\0\5", "units.pdf": b"%PDF\0", "about.txt": "Made up.\nDo not cite this."}
    members = clutter | {"data/catch.csv": CLEAN}
    assert len(sf.read_table(file(zipped(members)))) == 6
    members["tows.csv"] = "haul,depth\n1,50\n"
    assert "'data/catch.csv' was read, and not" in assert_as_clean(from_source(file(zipped(members))))
    path = file(zipped(members | {"again.xls": WRITERS["xls"](FRAME)}))
    with pytest.raises(sf.DataError, match="'data/catch.csv', 'again.xls'. Choose one with sheet="):
        from_source(path)
    for sheet in ("catch", "catch.csv", "data/catch.csv", "again.xls/catch"):
        assert_as_clean(from_source(path, sheet=sheet))
    with pytest.raises(sf.DataError, match="did you mean 'tows.csv'"):
        from_source(path, sheet="tow.csv")
    with pytest.raises(sf.DataError, match="file 'new.xlsx' is not a readable.*sheet="):
        from_source(file(zipped(members | {"new.xlsx": b"PK\3\4 cut short"})))
    with pytest.raises(sf.DataError, match="holds no file"):
        from_source(file(zipped({})))


def many_rows():
    return saved(pd.DataFrame({"a": np.zeros(3_000_000), "b": 1}).to_parquet)


def long_texts():
    column = pa.DictionaryArray.from_arrays(np.zeros(20_000, np.int32), ["x" * 10_000])
    return saved(lambda buffer: pq.write_table(pa.table({"a": column}), buffer, store_schema=False))


LARGE = {
    "gz": lambda: gzip.compress(b"1,2\n" * 8_000_000, 1),
    "bz2": lambda: bz2.compress(b"1" * 1_000_000) * 30,
    "zip": lambda: zipped({"about.txt": "Made up.", "catch.txt": b"1,2\n" * 8_000_000}),
    "rds": lambda: gzip.compress(b"X\n\0\0\0\3" + b"\0\4\0\x09\0\0\0\1a" * 100_000),
    "ods rows": lambda: ods(row(1, 2, attributes='table:number-rows-repeated="900000000"')),
    "ods columns": lambda: ods(row(cell(1, 'table:number-columns-repeated="900000000"'))),
    "parquet rows": many_rows,
    "parquet texts": long_texts,
}


@pytest.mark.parametrize("kind", LARGE)
def test_the_limit_is_met_before_the_memory_is_spent(file, monkeypatch, kind):
    path = file(LARGE[kind]())
    monkeypatch.setattr(limits, "FILE_BYTES", 5_000_000)
    arrow = pa.total_allocated_bytes()
    tracemalloc.start()
    try:
        with pytest.raises(sf.DataError, match="unpacked, holds more than the limit") as refusal:
            sf.read_table(path)
        # Reading any file reserves the limit. The traceback keeps alive whatever Arrow had allocated.
        assert refusal.tb and tracemalloc.get_traced_memory()[1] + pa.total_allocated_bytes() - arrow < 6_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["gz", "zip", "xls", "ods", "parquet", "rds", "bare rds"])
@pytest.mark.filterwarnings("ignore::selformula.errors.SelformulaWarning")
def test_damaged_files_get_our_error(file, kind):
    content = (R / "catch_plain.rds").read_bytes() if kind == "bare rds" else WRITERS[kind](FRAME)
    for share in (0.1, 0.3, 0.9):
        with pytest.raises(sf.DataError, match="catch.dat"):
            sf.read_table(file(content[: int(share * len(content))]))
    rng = np.random.default_rng(1)
    for _ in range(25):
        damaged = bytearray(content)
        damaged[rng.integers(len(content))] = rng.integers(256)
        with contextlib.suppress(sf.DataError):
            sf.read_table(file(bytes(damaged)))


def test_parquet_keeps_a_named_index(file):
    for index in (pd.RangeIndex(1, 7, name="row"), pd.Index([1, 2, 3, 4, 5, 6], name="row", dtype="int8")):
        assert sf.read_table(file(saved(FRAME.set_axis(index).to_parquet)))["row"].tolist() == [1, 2, 3, 4, 5, 6]
    assert list(sf.read_table(file(saved(FRAME.iloc[[3, 0, 1]].to_parquet)))) == list(FRAME)


def test_without_pyarrow(file):
    script = f"""
import sys
sys.modules["pyarrow"] = None
import datetime, polars as pl, selformula as sf
frame = pl.DataFrame({{"n": [1, None], "gear": pl.Series(["a", "b"], dtype=pl.Categorical)}})
print(sf.read_table(frame.with_columns(day=datetime.date(2021, 3, 4))).iloc[0].tolist()[1:])
sf.read_table({str(file(WRITERS["parquet"](FRAME)))!r})
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert run.stdout.strip() == "['a', '2021-03-04']"
    assert "pip install 'selformula[parquet]'" in run.stderr


def polars(frame):
    return pl.from_arrow(pa.table(frame))


@pytest.mark.parametrize("convert", [pa.table, polars])
def test_columns_of_other_frames(convert):
    tags = pa.array([2**53 + 1, None, 2**53 + 3] * 2)
    frame = convert(pa.table(FRAME).append_column("tag", tags).append_column("parts", pa.array([[1, 2]] * 6)))
    assert_as_clean(from_source(frame))
    with pytest.raises(sf.DataError, match="'parts' is a list"):
        sf.Catch.from_wide(frame, ["a", "parts"], haul="haul")
    assert cells(sf.read_table(frame.select(["a", "tag"])))["tag"][:3] == [str(2**53 + 1), None, str(2**53 + 3)]


@pytest.mark.parametrize("convert", [pa.table, polars])
def test_other_frames_as_new_data(convert):
    fit = sf.fit("cbind(a, b) ~ dn + length", convert(FRAME), haul="haul")
    new = pd.DataFrame({"length": [22.0, 24.0], "dn": ["night", "day"]})
    assert list(fit.predict(convert(new))) == list(fit.predict(new))
    with pytest.raises(sf.DataError, match="'length' is missing"):
        fit.predict(convert(new.assign(length=[22, None])))


def test_a_dict_of_species(file):
    species = {"cod": polars(FRAME), "hake": file(WRITERS["rds"](FRAME)), "ling": FRAME}
    formulas = ["cbind(a, b) ~ 1", "cbind(a, b) ~ length"]
    compared = sf.compare(formulas, species, haul="haul", n_jobs=1)
    for name in ("cod", "hake"):
        pd.testing.assert_frame_equal(compared[name].table, compared["ling"].table)


def test_an_age_key(file):
    key = pd.DataFrame({"month": [4, 5], "length": [50, 55.5]})
    for given in (polars(key), pa.table(key), file(WRITERS["rds"](key))):
        assert _age_key(given) == {"month": ["4", "5"], "length": [50, 55.5]}


def test_a_survey_from_one_workspace(file):
    tables = dict(zip(["tows", "lengths", "strata"], sf.datasets.load_survey()))
    path = file(r_file(rdata.write_rda, {name: for_r(own) for name, own in tables.items()}))
    options = {"effort": "swept_km2", "size": "area_km2", "catch": "catch", "by": "year"}
    expected = sf.Survey(*tables.values(), **options).abundance()
    weights = sf.LengthWeight(tables["lengths"], weight="weight_kg").fit().predict([30])
    for sources in ([path] * 3, [polars(own) for own in tables.values()]):
        pd.testing.assert_frame_equal(sf.Survey(*sources, **options).abundance(), expected)
        found = sf.LengthWeight(sources[1], weight="weight_kg").fit().predict(pl.DataFrame({"length": [30.0]}))
        pd.testing.assert_frame_equal(found, weights)


def test_the_command_line(capsys):
    assert not main(["fit", str(R / "workspace.RData"), "rho ~ length", "--counts", "a,b", "--haul", "haul"])
    assert "length" in capsys.readouterr().out
