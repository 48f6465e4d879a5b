"""One self-contained HTML page of summaries and figures."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from selformula.report.summary import Summary
from selformula.storage.files import FilePath, write_atomically
from selformula.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 66em; margin: 2em auto; padding: 0 1em; }
h2 { border-bottom: 1px solid #ccc; margin-top: 1.6em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto; }
th, td { padding: .15em .7em; border-bottom: 1px solid #eee; }
figure { margin: 1.5em 0; } img { max-width: 100%; } figcaption, footer { color: #555; }
"""


def _figure_as_html(caption: str, figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    caption, width = html.escape(caption), round(figure.get_figwidth() * 96)
    return f'<figure><img src="{source}" alt="{caption}" width="{width}"><figcaption>{caption}</figcaption></figure>'


def write_page(path: FilePath, title: str, sections: Sequence[Summary | tuple[str, Figure]]) -> Path:
    body = [s.as_html() if isinstance(s, Summary) else _figure_as_html(*s) for s in sections]
    return write_atomically(
        path,
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{html.escape(title)}</title>'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style></head><body>\n'
        + "\n".join([f"<h1>{html.escape(title)}</h1>", *body])
        + f"\n<footer>Made with selformula {__version__}.</footer></body></html>\n",
    )
