"""From arguments back to a command that can be pasted into a POSIX shell."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

_PAIRS = ("where", "rename")


def flag_of(argument: str) -> str:
    return "--" + argument.replace("_", "-")


def flags_of(arguments: Mapping[str, Any]) -> list[str]:
    words = []
    for name, value in arguments.items():
        if isinstance(value, bool):
            words.append(flag_of(name if value else f"no_{name}"))
            continue
        if name in _PAIRS:
            texts = [f"{column}={own}" for column, own in (value.items() if isinstance(value, Mapping) else value)]
        else:
            texts = [",".join(own.replace(",", "\\,") for own in value) if isinstance(value, list) else str(value)]
        for text in texts:
            # Standing alone, it would be taken for a flag.
            words += [f"{flag_of(name)}={text}"] if text.startswith("-") else [flag_of(name), text]
    return words


def command_line(command: str, path: str, words: Sequence[str]) -> str:
    path = f"./{path}" if path.startswith("-") else path
    return shlex.join(["selformula", command, *(["--datras"] if command == "abundance" else []), path, *words])
