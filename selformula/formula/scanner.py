"""From a formula's text to tokens."""

import re
import unicodedata
from dataclasses import dataclass, field, replace

from selformula import limits
from selformula.errors import FormulaError


@dataclass(frozen=True)
class Span:
    """A stretch of a formula, kept so that an error can point at it."""

    source: str
    start: int
    end: int
    # The text is from a file of format 1, and is read as it was then.
    old_meanings: bool = field(default=False, compare=False)

    def to(self, other: "Span") -> "Span":
        return Span(self.source, self.start, other.end, self.old_meanings)

    @property
    def text(self) -> str:
        return self.source[self.start : self.end]

    def error(self, message: str) -> FormulaError:
        begin = max(self.source.rfind("\n", 0, self.start) + 1, self.start - 80)
        line = self.source[begin : self.start + 100].split("\n")[0]
        shown = "".join(character if character.isprintable() else " " for character in line)
        width = max(1, min(self.end, begin + len(line)) - self.start)
        return FormulaError(f"{message}\n    {shown}\n    {' ' * (self.start - begin)}{'^' * width}")


@dataclass(frozen=True)
class Token:
    kind: str
    value: str
    span: Span


_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))
    |(?P<name>[^\W\d][\w.]*)
    |`(?P<quoted>[^`\n]+)`
    |"(?P<text>[^"\n]*)"|'(?P<text2>[^'\n]*)'
    |\[(?P<gears>(?:`[^`\n]*`|[^\]`\n])*)\]
    |(?P<symbol>\|\||\*\*|<=|>=|==|!=|[~+\-*/:^|(),;=<>\n])""",
    re.VERBOSE,
)
_LOOKALIKES = {"−": "-", "∼": "~", "×": "*"}
_NOT_OFFERED = {
    "%in%": 'For b nested in a, write a/b or a:b. For a set of levels, write I((f == "a") + (f == "b")).',
    "%%": 'For a cycle, write s(hour, bs="cc", period=24), or compute the column beforehand.',
    ".": "Name each column that the model should hold, as in 'rho ~ length + depth'.",
    "&": "Multiply the conditions, as in I((depth > 50) * (length > 30)).",
    "!": "Write I(x == FALSE).",
    "$": "Write the column's name alone.",
}
_CONTINUES = {"~", "+", "-", "*", "/", ":", "^", "|", "||"}


def scan(formula: str, old_meanings: bool = False) -> list[Token]:
    if not isinstance(formula, str):
        kind = type(formula).__name__
        remedy = {"list": " Join its parts with ';'.", "PyCapsule": " In R, put it in quotes."}.get(kind, "")
        raise FormulaError(f"a formula is text, such as 'rho ~ s(length)', not {kind}.{remedy}")
    if len(formula) > limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"the formula has {len(formula):,} characters, past the limit of {limits.FORMULA_CHARACTERS:,}. "
            "Use a factor in place of many indicator columns."
        )
    tokens, at = [], 0
    while at < len(formula):
        if formula[at] in _LOOKALIKES:
            tokens.append(Token("symbol", _LOOKALIKES[formula[at]], Span(formula, at, at + 1)))
            at += 1
            continue
        match = _TOKEN.match(formula, at)
        if match is None:
            raise _unexpected(formula, at)
        kind = str(match.lastgroup)
        if kind != "space":
            value = "^" if match[kind] == "**" and kind == "symbol" else match[kind]
            tokens.append(Token(kind.rstrip("2"), value, Span(formula, at, match.end())))
        at = match.end()
    if old_meanings:
        tokens = [replace(token, span=replace(token.span, old_meanings=True)) for token in tokens]
    return [*_join_lines(tokens), Token("end", "", Span(formula, at, at + 1))]


def _unexpected(formula: str, at: int) -> FormulaError:
    character = formula[at]
    if character in "`\"'[":
        return Span(formula, at, at + 1).error(f"this {character} is never closed, or holds nothing.")
    for spelling, advice in _NOT_OFFERED.items():
        if formula.startswith(spelling, at) and not formula[at + 1 : at + 2].isdigit():
            return Span(formula, at, at + len(spelling)).error(f"{spelling!r} is not offered. {advice}")
    name = repr(character) if character.isprintable() else unicodedata.name(character, repr(character))
    return Span(formula, at, at + 1).error(
        f"unexpected {name}. A column name that starts with a digit or holds odd characters goes in backticks."
    )


def _join_lines(tokens: list[Token]) -> list[Token]:
    """A new line ends a part, unless it stands inside parentheses or next to an operator."""
    joined: list[Token] = []
    depth = 0
    for token, following in zip(tokens, [*tokens[1:], None]):
        if token.kind == "symbol":
            depth += {"(": 1, ")": -1}.get(token.value, 0)
            if token.value == "\n":
                neighbours = (t for t in (*joined[-1:], following) if t and t.kind == "symbol")
                if depth > 0 or any(t.value in _CONTINUES for t in neighbours):
                    continue
                token = Token("symbol", ";", token.span)
        joined.append(token)
    return joined
