"""Keeps users' text as text in consoles, LaTeX, spreadsheets and plots."""

import sys
import unicodedata

import pandas as pd

_GREEK = {
    "α": "alpha", "β": "beta", "δ": "delta", "μ": "mu", "ρ": "rho", "σ": "sigma", "φ": "phi", "ψ": "psi",
    "Δ": "Delta",
}  # fmt: skip
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": "; ",
    **{special: "\\" + special for special in "&%$#_{}"},
    **{letter: f"$\\{name}$" for letter, name in _GREEK.items()},
}  # fmt: skip


def printable(text: str) -> str:
    """Without the control characters that a terminal would act on."""
    return "".join(c if c == "\n" or unicodedata.category(c) != "Cc" else " " for c in text)


def for_console(text: str, encoding: str | None = None) -> str:
    """Spell out what the console cannot show."""
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    text = printable(text)
    for letter, name in _GREEK.items():
        if not letter.encode(encoding, "ignore"):
            text = text.replace(letter, name)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def for_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in printable(text))


def for_plot(text: object) -> str:
    """Matplotlib reads text between dollar signs as mathematics, and hides labels that start with _."""
    label = printable(str(text)).replace("$", r"\$")
    return " " + label if label.startswith("_") else label


def _for_spreadsheet(cell: object) -> object:
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if risky else cell


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which no cell can be taken for a spreadsheet formula."""
    safe = frame.map(_for_spreadsheet).rename(columns=_for_spreadsheet)
    # With this line ending the writer also quotes cells that hold a lone carriage return.
    return str(safe.to_csv(index=False, lineterminator="\r\n")).replace("\r\n", "\n")
