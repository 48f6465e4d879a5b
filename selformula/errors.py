"""The package's errors and warnings."""

import difflib
import errno
import os
import sys
import warnings
from collections.abc import Collection, Iterable
from types import FrameType


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause, the place and the remedy."""


class FormulaError(ValueError):
    """A formula or an option is malformed, or does not fit the data."""


class MissingFolderError(FileNotFoundError, DataError):
    """A file cannot be written where it was asked for."""

    def __str__(self) -> str:
        return f"{self.filename} cannot be written, as its folder does not exist. Make it, or give another name."


class SelformulaWarning(UserWarning):
    """The base of the package's warnings."""


class DataWarning(SelformulaWarning):
    """The data can be used, but looks like one of the field's common mistakes."""


class ConvergenceWarning(SelformulaWarning):
    """A fit did not converge, or the data does not determine it."""


class ExtrapolationWarning(SelformulaWarning):
    """A curve was used outside the lengths that it was fitted to."""


class EstimateWarning(SelformulaWarning):
    """An estimate rests on less than it seems to, or leaves something out."""


def warn(message: str, category: type[SelformulaWarning]) -> str:
    """Warn at the user's own line. The message is returned, to be kept as a note."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("selformula."):
        frame, level = frame.f_back, level + 1
    if frame is None:
        # Called from R, where all calls would count as one line, and so warn only once in a session.
        warnings.warn_explicit(message, category, "<selformula>", 1)
    else:
        warnings.warn(message, category, stacklevel=level)
    return message


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items, and count the rest."""
    names = [repr(str(item)[:60]) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def in_prose(items: Iterable[object]) -> str:
    """All the items, unquoted: 'a, b and c'."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def suggestion(name: str, known: Iterable[object]) -> str:
    """The end of a message about an unknown name: the nearest known one, or the choices."""
    choices = [str(choice) for choice in known]
    nearest = difflib.get_close_matches(name[:100], [choice[:100] for choice in choices], n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"the choices are {listing(choices, 15)}."


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of an argument's few words."""
    if not isinstance(value, str) or value not in choices:
        raise FormulaError(f"{argument}={value!r} is not known; use one of {listing(choices, 15)}.")


def check_folder(path: str | os.PathLike[str]) -> None:
    """Refuse to write a file in a folder that is not there."""
    if not os.path.isdir(os.path.dirname(os.path.realpath(path))):
        raise MissingFolderError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(path))


def plural(count: float, noun: str) -> str:
    """A count with its noun: '1 tow', '1,200 tows'."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"
