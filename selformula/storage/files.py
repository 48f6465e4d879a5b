"""Writes a file whole or not at all."""

import os
import uuid
from pathlib import Path
from typing import TypeAlias

from selformula.errors import DataError

FilePath: TypeAlias = "str | os.PathLike[str]"


def write_atomically(path: FilePath, text: str) -> Path:
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise DataError(f"{path} is not a regular file, and cannot be replaced. Give the name of a file.")
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
    return Path(path)
