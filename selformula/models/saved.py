"""Saving what users hold, and opening it again."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from selformula.curves.curve import Curve
from selformula.holders import Holder, Record, holder_of
from selformula.storage.files import FilePath
from selformula.storage.loading import read_record
from selformula.storage.saving import write_record


class Saveable(Holder[Record]):
    def save(self, path: FilePath) -> Path:
        """Write everything to a JSON file that `sf.load` reads back without refitting."""
        return write_record(self._record, path)


def load(path: FilePath, curves: Sequence[type[Curve] | Curve] = ()) -> Any:
    """Read a saved fit, comparison, average or bootstrap. Nothing is refitted, and no code is run.

    Args:
        path: A file that `save` wrote.
        curves: The curves of your own that the fit used.

    Examples:
        >>> import pathlib, tempfile
        >>> import selformula as sf
        >>> fit = sf.fit("r ~ logistic(length)", sf.datasets.load_smelt_codend())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sf.load(fit.save(pathlib.Path(folder) / "fit.json")).llf == fit.llf
        True
    """
    return holder_of(read_record(path, curves))
