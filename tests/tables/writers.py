"""One table as the bytes of each format."""

import datetime
import gzip
import io
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
import rdata
import xlwt


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def saved(write, *arguments, **options):
    buffer = io.BytesIO()
    write(buffer, *arguments, **options)
    return buffer.getvalue()


def csv(frame, **options):
    return frame.to_csv(index=False, **options).encode()


def xls(frame):
    book = xlwt.Workbook()
    page = book.add_sheet("catch")
    for i, row in enumerate([frame.columns, *frame.astype(object).to_numpy()]):
        for j, value in enumerate(row):
            style = "yyyy-mm-dd" if isinstance(value, datetime.date) else "General"
            page.write(i, j, None if pd.isna(value) else value, xlwt.easyxf(num_format_str=style))
    return saved(book.save)


def r_file(write, content):
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder) / "table", content)
        return (Path(folder) / "table").read_bytes()


def for_r(frame):
    return frame.astype({name: object for name in frame if frame[name].dtype.kind == "O"}).set_axis(
        frame.columns.astype(object), axis=1
    )


WRITERS = {
    "csv": csv,
    "european csv": lambda frame: csv(frame, sep=";", decimal=","),
    "tsv in utf-16": lambda frame: frame.to_csv(index=False, sep="\t").encode("utf-16"),
    "gz": lambda frame: gzip.compress(csv(frame)),
    "zip": lambda frame: zipped({"notes.txt": "Made up.", "data/catch.csv": csv(frame)}),
    "xlsx": lambda frame: saved(frame.to_excel, index=False, engine="openpyxl"),
    "xls": xls,
    "ods": lambda frame: saved(frame.to_excel, index=False, engine="odf"),
    "parquet": lambda frame: saved(frame.to_parquet),
    "rds": lambda frame: r_file(rdata.write_rds, for_r(frame)),
    "rda": lambda frame: r_file(rdata.write_rda, {"catch": for_r(frame)}),
    "rda in zip": lambda frame: zipped({"catch.rda": WRITERS["rda"](frame)}),
}
