"""Any text as ASCII that pdflatex sets with no packages, and about how wide it then is."""

import re
import unicodedata
from functools import lru_cache

from selformula.console import printable

_GREEK = {
    **{letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδζηθικμνξπρστυφχψω"},
    **{letter: unicodedata.name(letter).split()[-1].title() for letter in "ΓΔΘΞΠΣΥΦΨΩ"},
    "λ": "lambda", "Λ": "Lambda", "ε": "varepsilon", "ϵ": "epsilon", "ς": "varsigma", "ϑ": "vartheta", "ϕ": "phi",
    "ϖ": "varpi", "ϱ": "varrho", "µ": "mu",
}  # fmt: skip
# TeX has no names for the Greek letters that look like Latin ones.
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo"))
_SYMBOLS = {
    "~": "sim", "≥": "geq", "≤": "leq", "±": "pm", "∓": "mp", "×": "times", "÷": "div", "√": "surd", "∞": "infty",
    "≈": "approx", "≠": "neq", "≡": "equiv", "∝": "propto", "·": "cdot", "∙": "cdot", "•": "bullet", "…": "ldots",
    "→": "rightarrow", "←": "leftarrow", "↔": "leftrightarrow", "∑": "Sigma", "∏": "Pi", "∫": "smallint", "∈": "in",
    "∂": "partial", "∆": "Delta", "†": "dagger", "‡": "ddagger", "§": "mathsection", "¶": "mathparagraph",
}  # fmt: skip
_MATHS = {
    **{letter: "\\" + name for letter, name in (_GREEK | _SYMBOLS).items()},
    **{small: "{}^{" + plain + "}" for small, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")},
    **{small: "{}_{" + plain + "}" for small, plain in zip("₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-")},
    "−": "-", "°": r"{}^\circ", "′": "{}'", "″": "{}''", "½": r"\frac12", "¼": r"\frac14", "¾": r"\frac34",
}  # fmt: skip
# LaTeX's default encoding lacks these, and its kernel can change to one that has them.
_OF_T1 = {
    "ð": "dh", "Ð": "DH", "þ": "th", "Þ": "TH", "đ": "dj", "Đ": "DJ", "ŋ": "ng", "Ŋ": "NG", "«": "guillemotleft",
    "»": "guillemotright", "‹": "guilsinglleft", "›": "guilsinglright", "„": "quotedblbase", "‚": "quotesinglbase",
}  # fmt: skip
_COMMANDS = {
    "\\": "textbackslash", "^": "textasciicircum", "|": "textbar", "<": "textless", ">": "textgreater",
    "æ": "ae", "Æ": "AE", "ø": "o", "Ø": "O", "œ": "oe", "Œ": "OE", "ß": "ss", "ł": "l", "Ł": "L", "ı": "i",
    "–": "textendash", "—": "textemdash", "‘": "textquoteleft", "’": "textquoteright", "“": "textquotedblleft",
    "”": "textquotedblright", "¡": "textexclamdown", "¿": "textquestiondown", "£": "pounds", "€": "texteuro",
    "‰": "textperthousand", "©": "copyright",
}  # fmt: skip


def _in_t1(command: str) -> str:
    return rf"{{\fontencoding{{T1}}\selectfont{command}}}"


_LATEX = {
    **_LIKE_LATIN,
    **{special: "\\" + special for special in "&%$#_{}"},
    **{character: f"${{{maths}}}$" for character, maths in _MATHS.items()},
    **{character: rf"\{name}{{}}" for character, name in _COMMANDS.items()},
    **{character: _in_t1("\\" + name) for character, name in _OF_T1.items()},
    "[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}", "\u00a0": "~", "\u2009": r"\,", "\u202f": r"\,",
    "\u2010": "-{}", "\u2011": "-{}",
}  # fmt: skip
_ABOVE = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c", "`'^~=u.\"rHv"))
_BELOW = {"\u0323": "d", "\u0326": "textcommabelow", "\u0327": "c", "\u0328": "k", "\u0331": "b"}
_IN_MATHS = {"\u0301": "acute", "\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0308": "ddot"}

# In ems of Computer Modern, rounded up. Most other fonts are narrower.
_WIDTHS = {
    **dict.fromkeys("il.,:;!|[]‘’", 0.28),
    **dict.fromkeys("fj -", 0.34),
    **dict.fromkeys("Irst()", 0.4),
    **dict.fromkeys("cez", 0.45),
    **dict.fromkeys("0123456789ago*/\\^_`${}“”", 0.5),
    **dict.fromkeys("bdhknpquvxyJS?", 0.56),
    **dict.fromkeys("m%#", 0.84),
    **dict.fromkeys("MWÆŒ—∞→←↔…‰", 1.2),
}
_USUAL_WIDTH, _MARKER_WIDTH = 0.79, 5.3
# A word wider than this may be broken after its punctuation, and a run without any is broken where it gets so wide.
_WIDEST_RUN = 8.0
_LETTER = re.compile(r".[\u0300-\u036f]*", re.DOTALL)


def _accented(letter: str) -> str | None:
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base in _GREEK and marks and all(mark in _IN_MATHS for mark in marks):
        return "$" + "".join(rf"\{_IN_MATHS[mark]}{{" for mark in marks) + _MATHS[base] + "}" * len(marks) + "$"
    base = _LIKE_LATIN.get(base, base)
    above, below = ([table[mark] for mark in marks if mark in table] for table in (_ABOVE, _BELOW))
    is_latin = base.isascii() and base.isalpha()
    if not (is_latin and marks) or len(above) > 1 or len(below) > 1 or len(above + below) < len(marks):
        return None
    text = "\\" + base if above and base in "ij" else base
    for command in above + below:
        text = rf"\{command}{{{text}}}"
    return _in_t1(text) if "k" in below else text


@lru_cache(maxsize=1024)
def _set(letter: str) -> tuple[str, float]:
    """One character with its accents, and its width. What cannot be set is shown by its code points."""
    if letter in _LATEX or letter.isascii():
        return _LATEX.get(letter, letter), _WIDTHS.get(letter, _USUAL_WIDTH)
    if accented := _accented(letter):
        return accented, _WIDTHS.get(unicodedata.normalize("NFD", letter)[0], _USUAL_WIDTH) + 0.1
    if len(letter) == 1 and unicodedata.category(letter) == "Zs":
        return " ", _WIDTHS[" "]
    markers = (rf"\mbox{{[U+{ord(own):04X}]}}" for own in letter)
    return r"\allowbreak{}".join(markers), _MARKER_WIDTH * len(letter)


def _typographic(text: str) -> str:
    text = unicodedata.normalize("NFC", printable(text).replace("\n", "; "))
    text = re.sub(r"(^|[\s(\[=,~])-(?=[\d.]| (?<= - ))", r"\1−", text)
    text = re.sub(r"""(^|[\s(\[=])(['"])""", lambda found: found[1] + {"'": "‘", '"': "“"}[found[2]], text)
    return text.replace("'", "’").replace('"', "”")


def _word(word: str) -> str:
    letters = _LETTER.findall(word)
    pieces = [_set(letter) for letter in letters]
    is_long, run, text = sum(width for _, width in pieces) > _WIDEST_RUN, 0.0, ""
    for previous, letter, (piece, width) in zip(["", *letters], letters, pieces):
        if is_long and previous and (previous in ":|_/+,([" or run + width > _WIDEST_RUN):
            text, run = text + r"\allowbreak{}", 0.0
        elif letter == previous and letter in "-,":
            text += "{}"  # Two of these would be set as one other sign.
        text, run = text + piece, run + width
    return text


def for_latex(text: str) -> str:
    return " ".join(map(_word, _typographic(text).split(" ")))


def width_of(text: str) -> float:
    """In ems, on one line."""
    return sum(_set(letter)[1] for letter in _LETTER.findall(_typographic(text)))
