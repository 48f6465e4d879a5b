"""From results to the console and to files."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from selformula.console import for_console, printable
from selformula.errors import FormulaError, check_folder
from selformula.report import canvas
from selformula.tables.labels import label_of


def show(text: object, end: str = "\n") -> None:
    print(for_console(str(text)), end=end, flush=True)


def show_csv(text: str) -> None:
    """In UTF-8 whatever the console's encoding, since a table is for other programs and its labels must stay whole."""
    text = printable(text, kept="\n\t" if sys.stdout.isatty() else "\n\t\r")
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace"))
    else:
        sys.stdout.write(text)
    sys.stdout.flush()


def remark(text: str) -> None:
    """On stderr, so that a table on stdout stays a table."""
    print(for_console(text, sys.stderr.encoding), file=sys.stderr)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, dict | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def as_json(content: Any) -> str:
    return json.dumps(_plain(content), indent=1, default=label_of)


def check_targets(*paths: str | None, plot: str | None = None) -> None:
    """Before the work, so that a slip in a name does not cost a long run."""
    if plot is not None and Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise FormulaError(f"--plot writes png, pdf or svg, and {plot!r} ends in none of them.")
    for path in filter(None, (*paths, plot)):
        check_folder(path)


def save_plot(draw: Callable[[], Any], path: str) -> None:
    from matplotlib import rc_context

    # Journals ask for TrueType fonts, and for 300 dots an inch.
    with canvas.offscreen(), rc_context({"pdf.fonttype": 42}):
        np.ravel(draw())[0].figure.savefig(path, dpi=300)
    remark(f"Plot written to {path}")
