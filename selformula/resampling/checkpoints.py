"""The file that keeps finished replicates: a JSON line that says what is being run, then a line for each."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from selformula.errors import DataError, check_folder
from selformula.resampling.parallel import Outcome

_FORMAT = "selformula checkpoint"
# Version 1 has no checksums, and its header leaves out covariates, meshes and most options.
VERSION = 2
_OPENING = json.dumps({"format": _FORMAT}).removesuffix("}").encode()


def _checksum(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        check_folder(path)
        self.path, self.version = Path(path), VERSION
        # What the header says of the run; None until there is one.
        self.run: dict[str, Any] | None = None
        self.finished: dict[int, Outcome] = {}
        # The replicates whose lines have no checksum.
        self.unsigned: set[int] = set()
        # The numbers of the lines that cannot be used.
        self.damaged: list[int] = []
        content = self.path.read_bytes() if self.path.is_file() else b""
        # An interrupted write leaves a last line without its end, which is done again.
        self._whole = content.rfind(b"\n") + 1
        if not self._whole and _OPENING.startswith(content[: len(_OPENING)]):
            return
        header, *lines = content[: self._whole].split(b"\n")
        self._read_header(header)
        run = _checksum(self.run)
        for place, line in enumerate(lines, 2):
            if line.strip() and not self._read_line(line, run):
                self.damaged.append(place)

    def _read_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            self.version, self.run = header["version"], header["run"]
            is_ours = header["format"] == _FORMAT and self.version <= VERSION
            if self.version == 1:
                is_whole = {"seed", "levels", "data", "statistic"} <= header["run"].keys()
            else:
                is_whole = header.get("checksum") == _checksum(self.run)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            is_ours, is_whole = line.startswith(_OPENING), False
        if not is_ours:
            raise DataError(
                f"{self.path} is not a checkpoint of this version of selformula. Give checkpoint= another file."
            )
        if not is_whole:
            raise DataError(
                f"{self.path}, line 1, which says what was run, is damaged or was edited. "
                "Restore it, or give checkpoint= another file."
            )

    def _read_line(self, text: bytes, run: str) -> bool:
        try:
            line = json.loads(text)
            number, outcome = line["number"], line["outcome"]
            is_unsigned = self.version == 1 and "checksum" not in line
            if not is_unsigned and line["checksum"] != _checksum(run, number, outcome):
                return False
        except (ValueError, KeyError, TypeError, RecursionError):
            return False
        if not (isinstance(number, int) and number >= 0 and isinstance(outcome, dict)):
            return False
        if is_unsigned and self.finished.get(number, outcome) != outcome:
            # Two lines claim one replicate, and nothing tells which is right.
            del self.finished[number]
            self.unsigned.discard(number)
            return False
        self.finished[number] = outcome
        (self.unsigned.add if is_unsigned else self.unsigned.discard)(number)
        return True

    def refuse(self, difference: str) -> NoReturn:
        raise DataError(
            f"{self.path} is from another run: {difference}. "
            "Repeat that call to resume it, or give checkpoint= another file."
        )

    @contextmanager
    def appending(self, run: dict[str, Any]) -> Iterator[Callable[[int, Outcome], None]]:
        """Gives a function that keeps a replicate. `run` becomes the header, if there is none yet."""
        with self.path.open("a", encoding="utf-8", newline="") as file:

            def write(line: dict[str, Any]) -> None:
                file.write(json.dumps(line) + "\n")
                file.flush()

            file.truncate(self._whole)
            if self.run is None:
                self.run = run
                write({"format": _FORMAT, "version": VERSION, "run": run, "checksum": _checksum(run)})
            # A line's checksum takes in the header's, so a line from another file does not pass.
            own = _checksum(self.run)
            yield lambda number, outcome: write(
                {"number": number, "outcome": outcome, "checksum": _checksum(own, number, outcome)}
            )
