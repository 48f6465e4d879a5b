"""Writes a file whole or not at all."""

import os
import stat
import uuid
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from selformula.errors import DataError, check_folder

FilePath: TypeAlias = "str | os.PathLike[str]"


def write_atomically(path: FilePath, text: str) -> Path:
    check_folder(path)
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise DataError(f"{path} is not a regular file, and cannot be replaced. Give the name of a file.")
    draft = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex}.tmp")
    try:
        # The draft of a file that exists is private until it has that file's permissions.
        is_replacing = target.exists()
        draft.touch(0o600 if is_replacing else 0o666, exist_ok=False)
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if is_replacing:
            _copy_permissions(target, draft)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
    return Path(path)


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if hasattr(os, "chown"):
        # Only root may give a file away, while any member may give it to a group.
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
        if new.stat().st_gid != status.st_gid:
            # What one group was allowed must not pass to another.
            mode = mode & ~0o070 | (mode & 0o007) << 3
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            os.setxattr(new, "system.posix_acl_access", os.getxattr(old, "system.posix_acl_access"))
    # Some file systems, such as those of memory sticks, have no permissions to keep.
    with suppress(OSError):
        new.chmod(mode)
