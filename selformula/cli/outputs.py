"""From results to the console and to files."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from selformula.errors import FormulaError
from selformula.report import canvas
from selformula.report.escaping import for_console


def show(text: object, end: str = "\n") -> None:
    print(for_console(str(text)), end=end, flush=True)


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
    return json.dumps(_plain(content), indent=1)


def check_targets(*paths: str | None, plot: str | None = None) -> None:
    """Before the work, so that a slip in a name does not cost a long run."""
    if plot is not None and Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise FormulaError(f"--plot writes png, pdf or svg, and {plot!r} ends in none of them.")
    for path in filter(None, (*paths, plot)):
        if not Path(path).resolve().parent.is_dir():
            raise FormulaError(
                f"{path} cannot be written, as its folder does not exist. Make it, or give another name."
            )


def save_plot(draw: Callable[[], Any], path: str) -> None:
    with canvas.offscreen():
        np.ravel(draw())[0].figure.savefig(path, dpi=150)
    remark(f"Plot written to {path}")
