"""One self-contained HTML page: an answer, its warnings, and the sections behind it. All text is escaped here."""

from __future__ import annotations

import html
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from selformula.console import printable
from selformula.report.inline_svg import Drawing
from selformula.report.summary import Summary
from selformula.storage.files import FilePath, write_atomically
from selformula.version import __version__

# 175 mm is the width that A4 has between the margins, and Letter has more. A table's letters shrink to fit it.
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 76em; margin: 1.2em auto;
  padding: 0 1.2em; overflow-wrap: break-word; }
h1 { font-size: 1.6em; line-height: 1.2; margin: 0 0 .3em; }
h2 { font-size: 1.3em; border-bottom: 1px solid #bbb; margin: 1.6em 0 .6em; }
h3 { font-size: 1.1em; margin: 1.4em 0 .4em; }
h4 { font-size: 1em; margin: 1.2em 0 .3em; }
p, ul { max-width: 52em; margin: .6em 0; }
ul { padding-left: 1.2em; }
li + li { margin-top: .3em; }
.aside, figcaption, footer { color: #555; font-size: .9em; }
.aside { max-width: none; margin: .2em 0; }
.row { display: flex; flex-wrap: wrap; gap: 0 2em; align-items: flex-start; }
.words { flex: 1 1 25em; min-width: 0; }
.box { border-left: .3em solid #777; background: #f4f4f4; padding: .4em .8em; margin: .7em 0; max-width: 52em;
  font-size: .94em; }
.box p, .box ul { margin: .15em 0; }
.warning { border-color: #b36b00; background: #fff6e3; }
.failure { border: .15em solid #b00020; background: #fdecee; font-size: 1.05em; }
figure { flex: 1 1 calc(.8 * var(--width)); max-width: min(100%, var(--width)); min-width: 0; margin: .8em 0; }
svg { display: block; width: 100%; height: auto; stroke-linejoin: round; }
.table { overflow-x: auto; margin: .4em 0; }
table { border-collapse: collapse; font-size: .9em; font-variant-numeric: tabular-nums; }
th, td { padding: .15em .6em; border-bottom: 1px solid #e3e3e3; vertical-align: top; text-align: left; }
thead th { border-bottom-color: #777; }
footer { margin: 2em 0 1em; }
@media screen and (max-width: 500px) { body { font-size: 15px; padding: 0 .8em; } h1 { font-size: 1.3em; } }
@page { margin: 16mm; }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0; }
  p, ul, .box { max-width: none; }
  h1, h2, h3, h4 { break-after: avoid; }
  figure, tr, li, .short { break-inside: avoid; }
  .row { display: block; }
  figure { display: inline-block; vertical-align: top; width: min(100%, calc(.64 * var(--width))); margin: .5em 0; }
  .words + figure { width: min(100%, calc(.8 * var(--width))); }
  svg { max-height: 215mm; }
  .table { overflow: visible; }
  table { font-size: min(9pt, calc(175mm / var(--ems))); }
}
"""
# In ems: the width of a letter, on the wide side, and a cell's padding.
_LETTER, _PADDING = 0.66, 1.2
# A table of no more rows is kept on one sheet.
_FEW_ROWS = 15
_MOST_COLUMNS, _COLUMNS_IN_A_PIECE = 16, 11
_CELL = re.compile(r"<t[hd][ >].*?</t[hd]>", re.DOTALL)


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    text: str
    # Set in bold before the text.
    lead: str = ""
    is_aside: bool = False


@dataclass(frozen=True)
class Box:
    """`style` is "failure", "warning" or "caveat"."""

    style: str
    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class WordTable:
    """Cells that are text already."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Picture:
    caption: str
    drawing: Drawing


@dataclass(frozen=True)
class Row:
    """Words and pictures, side by side where there is room."""

    words: Sequence[Block]
    pictures: Sequence[Block]


Block: TypeAlias = Heading | Paragraph | Box | Bullets | WordTable | Picture | Row | Summary


def write_page(path: FilePath, title: str, blocks: Sequence[Block]) -> Path:
    return write_atomically(
        path,
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{_escaped(title)}</title>'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><style>{_STYLE}</style></head><body>\n'
        f"<h1>{_escaped(title)}</h1>\n{_joined(blocks, itertools.count(1))}\n"
        f"<footer>Made with selformula {__version__}.</footer></body></html>\n",
    )


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _joined(blocks: Sequence[Block], numbers: Iterator[int]) -> str:
    return "\n".join(_as_html(block, numbers) for block in blocks)


def _as_html(block: Block, numbers: Iterator[int]) -> str:
    """`numbers` are those of the figures."""
    match block:
        case Heading(text, level):
            return f"<h{level}>{_escaped(text)}</h{level}>"
        case Paragraph(text, lead, is_aside):
            start = '<p class="aside">' if is_aside else "<p>"
            return start + f"<strong>{_escaped(lead)}</strong> " * bool(lead) + f"{_escaped(text)}</p>"
        case Bullets(items):
            return "<ul>" + "".join(f"<li>{_escaped(item)}</li>" for item in items) + "</ul>"
        case Box(style, title, items):
            inside: list[Block] = [Paragraph("", title), Bullets(items)] if items[1:] else [Paragraph(items[0], title)]
            return f'<div class="box {style}">{_joined(inside, numbers)}</div>'
        case WordTable(header, rows):
            body = "\n".join(_cells("td", row) for row in rows)
            return _fitted(f"<table><thead>{_cells('th', header)}</thead><tbody>{body}</tbody></table>")
        case Picture(caption, drawing):
            number = next(numbers)
            return (
                f'<figure style="--width:{drawing.width}px">{drawing.as_element(f"figure{number}", caption)}'
                f"<figcaption>Figure {number}. {_escaped(caption)}</figcaption></figure>"
            )
        case Row(words, pictures):
            left = f'<div class="words">{_joined(words, numbers)}</div>\n' if words else ""
            return f'<div class="row">{left}{_joined(pictures, numbers)}</div>'
    # A summary's text is escaped, so any tag in it is the printer's own.
    lowered = re.sub(r"<(/?)h([23])>", lambda tag: f"<{tag[1]}h{int(tag[2]) + 1}>", block.as_html())
    return re.sub(r"<table.*?</table>", lambda table: _fitted(table[0]), lowered, flags=re.DOTALL)


def _cells(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_escaped(cell)}</{tag}>" for cell in cells) + "</tr>"


def _fitted(table: str) -> str:
    """One of very many columns is cut into several, which each repeat its first."""
    rows = [_CELL.findall(row) for row in table.split("</tr>")[:-1]]
    if not rows or len(rows[0]) <= _MOST_COLUMNS:
        return _with_width(table, rows)
    pieces = []
    for start in range(1, len(rows[0]), _COLUMNS_IN_A_PIECE):
        own = [[row[0], *row[start : start + _COLUMNS_IN_A_PIECE]] for row in rows]
        header, *body = (f"<tr>{''.join(row)}</tr>" for row in own)
        pieces.append(_with_width(f"<table><thead>{header}</thead><tbody>{''.join(body)}</tbody></table>", own))
    return "\n".join(pieces)


def _with_width(table: str, rows: Sequence[Sequence[str]]) -> str:
    """On a screen it scrolls. For paper it carries its least width: that of each column's longest word."""
    longest = (max(map(len, html.unescape(re.sub("<[^>]*>", " ", "".join(own))).split(" "))) for own in zip(*rows))
    ems = sum(_LETTER * letters + _PADDING for letters in longest)
    style = "table short" if len(rows) <= _FEW_ROWS else "table"
    return f'<div class="{style}" style="--ems:{max(ems, 1):.0f}">{table}</div>'
