"""The command line: arguments in, library calls out."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from selformula.cli.arguments import parse_arguments
from selformula.errors import DataError, FormulaError, SelformulaWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Exits with 0 on success, 1 if the fit did not converge, and 2 for a user's mistake."""
    arguments = parse_arguments(argv)
    try:
        # Imported late, so that --help and mistakes in the arguments need not wait for SciPy.
        from selformula.cli import abundance, commands, describe
        from selformula.cli.messages import with_flags
        from selformula.console import for_console

        def tell(kind: str, message: object) -> None:
            print(for_console(f"{kind}: {message}", sys.stderr.encoding), file=sys.stderr)

        def show_warning(message: Any, *_: Any, **__: Any) -> None:
            tell("warning", with_flags(str(message)))

        with warnings.catch_warnings():
            warnings.simplefilter("default", SelformulaWarning)
            warnings.showwarning = show_warning
            try:
                module = {"abundance": abundance, "describe": describe}.get(arguments.command)
                command = module.run if module else getattr(commands, arguments.command)
                status: int = command(arguments)
                sys.stdout.flush()
            except BrokenPipeError:
                # The reader, such as head, has had enough. Python would complain again as it shuts down.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                return 0
            except (DataError, FormulaError, OSError) as error:
                tell("error", with_flags(str(error)))
                return 2
        return status
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
