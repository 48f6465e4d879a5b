"""Text that any console can show."""

import sys
import unicodedata

GREEK = {
    "α": "alpha", "β": "beta", "δ": "delta", "μ": "mu", "ρ": "rho", "σ": "sigma", "φ": "phi", "ψ": "psi",
    "Δ": "Delta",
}  # fmt: skip


def printable(text: str, kept: str = "\n") -> str:
    """Without the control characters that a terminal would act on."""
    return "".join(c if c in kept or unicodedata.category(c) != "Cc" else " " for c in text)


def for_console(text: str, encoding: str | None = None) -> str:
    """Spell out what the console cannot show."""
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    text = printable(text)
    for letter, name in GREEK.items():
        if not letter.encode(encoding, "ignore"):
            text = text.replace(letter, name)
    return text.encode(encoding, "backslashreplace").decode(encoding)
