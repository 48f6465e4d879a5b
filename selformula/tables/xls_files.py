"""A sheet of Excel's old format, xls, as a grid of typed cells.

It is read with xlrd, because calamine gives an error cell as a blank, and a blank count can mean zero.
"""

import datetime
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

from selformula.errors import DataError
from selformula.tables.grid import TOP_ROWS, Grid, Unreadable, choose_sheet
from selformula.tables.sheets import Span, filled_rows, sheet_grid


def is_xls(content: bytes) -> bool:
    """Excel 4 and some older databases write the records bare, without the container."""
    return re.match(rb"\xd0\xcf\x11\xe0|\x09[\0\x02\x04\x08][\x04\x06\x08\x10]\0", content) is not None


def read_xls(content: bytes, source: str, wanted: Collection[str], sheet: Any, encoding: str | None) -> Grid:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=content,
            logfile=io.StringIO(),
            encoding_override=encoding,
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
        tops: dict[str, list[Any]] = {title: [] for title in book.sheet_names()}
        for title in tops if sheet is None else ():
            tops[title] = list(islice(filled_rows(_values(book.sheet_by_name(title)), source), TOP_ROWS))
            if book.on_demand and len(tops) > 1:
                book.unload_sheet(title)
        page = book.sheet_by_name(choose_sheet(source, tops, wanted, sheet))
        source = f"{source}, sheet {page.name!r}"
        merged = [Span(left + 1, top + 1, right, bottom) for top, bottom, left, right in page.merged_cells]
        hidden = [row + 1 for row, about in page.rowinfo_map.items() if about.hidden]
        return sheet_grid(source, list(filled_rows(_values(page), source)), merged, hidden)
    except DataError:
        raise
    except Exception as error:  # xlrd meets damage with whatever Python raises.
        raise DataError(
            f"{source} is a damaged or encrypted Excel file ({error!s:.120}). Save it as plain xlsx or as CSV."
        ) from None


def _values(page: Any) -> Iterator[list[Any]]:
    for row in range(page.nrows):
        yield [_value(cell, page.book) for cell in page.row(row)]


def _value(cell: Any, book: Any) -> Any:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_NUMBER:
        return int(cell.value) if cell.value.is_integer() and abs(cell.value) < 2**53 else cell.value
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return Unreadable(xlrd.error_text_from_code.get(cell.value, "an error"))
    if cell.ctype != xlrd.XL_CELL_DATE:
        return cell.value
    style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
    try:
        if re.search(r"\[(h+|m+|s+)\]", style, re.IGNORECASE):
            return datetime.timedelta(milliseconds=round(cell.value * 86_400_000))
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
    except (OverflowError, ValueError):
        return Unreadable(str(cell.value), "formatted as a date, and is none. Correct the cell or its format.")
    return moment.time() if 0 <= cell.value < 1 else moment
