"""Lets `python -m selformula` stand for the command."""

import sys

from selformula.cli import main

if __name__ == "__main__":
    sys.exit(main())
