"""From tokens to a tree, by recursive descent."""

import re
import unicodedata
from collections.abc import Callable

from selformula import limits
from selformula.errors import FormulaError
from selformula.formula.scanner import Token, scan
from selformula.formula.spellings import read_smooth
from selformula.formula.tree import Call, Chain, Constant, Name, Node, Parenthesised, Statement

GREEK = {"ρ": "rho", "φ": "phi", "ψ": "psi", "μ": "mu", "σ": "sigma", "δ": "delta"}
_TRUTH = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_SUM, _BAR, _PRODUCT = ("+", "-"), ("|", "||"), ("*", "/")
_COMPARISON = ("<", "<=", ">", ">=", "==", "!=")
_GEAR = re.compile(r"""\s*(?:`([^`]*)`|"([^"]*)"|'([^']*)'|([^,]*?))\s*(?:,|$)""")


def parse(formula: str, old_meanings: bool = False) -> list[Statement]:
    return _Parser(scan(formula, old_meanings)).statements()


class _Parser:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.at, self.depth = tokens, 0, 0

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def sees(self, *symbols: str) -> bool:
        return self.next.kind == "symbol" and self.next.value in symbols

    def take(self) -> Token:
        token = self.next
        self.at = min(self.at + 1, len(self.tokens) - 1)
        return token

    def complain(self, expected: str) -> FormulaError:
        found = "the end of the formula" if self.next.kind == "end" else repr(self.next.span.text[:40])
        return self.next.span.error(f"expected {expected}, but found {found}.")

    def expect(self, symbol: str, expected: str) -> Token:
        if not self.sees(symbol):
            raise self.complain(expected)
        return self.take()

    def statements(self) -> list[Statement]:
        statements = []
        while self.next.kind != "end":
            if self.sees(";"):
                self.take()
                continue
            statements.append(self.statement())
            if self.next.kind != "end" and not self.sees(";"):
                raise self.complain("an operator such as +, or a ; before the next part")
        if not statements:
            raise FormulaError("the formula is empty. Write one such as 'rho ~ s(length)'.")
        return statements

    def statement(self) -> Statement:
        if self.next.kind != "name":
            raise self.complain("what is modelled, such as rho or r, on the left of ~")
        head = first = self.take()
        link = ""
        if head.value != "cbind" and self.sees("("):
            link, _ = head.value, self.take()
            if self.next.kind != "name":
                raise self.complain("what is modelled, as in log(rho)")
            head = self.take()
        counts: tuple[Node, ...] = ()
        target = unicodedata.normalize("NFKC", head.value)
        span = head.span
        gears: tuple[str, ...] = ()
        if target == "cbind" and self.sees("("):
            call = self.call(head)
            counts = call.arguments
            if len(counts) != 2 or call.keywords or not all(node.names() for node in counts):
                raise call.span.error("cbind takes two columns of counts, as in cbind(a, b) or cbind(a, n - a).")
            gears = tuple(node.name if isinstance(node, Name) else node.text for node in counts)
            span = call.span
        elif self.next.kind == "gears":
            token = self.take()
            gears = tuple("".join(found) for found in _GEAR.findall(token.value.strip())[:-1])
            if not gears or not all(gears):
                raise token.span.error("list gears between the brackets, with commas, as in r[a, b].")
            span = span.to(token.span)
        if link:
            span = first.span.to(self.expect(")", "a closing parenthesis, as in log(rho) or log(SR[a])").span)
        self.expect("~", "a ~, as in 'rho ~ s(length)'")
        # At the top, as the papers write it, a bar binds tighter than a plus.
        right = self.chain(_SUM, lambda: self.chain(_BAR, self.product), signed=True)
        return Statement(GREEK.get(target, target), gears, right, span, link, counts)

    def chain(self, symbols: tuple[str, ...], operand: Callable[[], Node], signed: bool = False) -> Node:
        start = self.next.span
        operators = [self.take().value if signed and self.sees(*symbols) else ""]
        operands = [operand()]
        while self.sees(*symbols):
            operators.append(self.take().value)
            operands.append(operand())
        if operators == [""]:
            return operands[0]
        if set(operators[1:]) <= set(_BAR):
            # Between two bars stands a tag, which is no column.
            operands[1:-1] = [Constant(own.span, own.name) if isinstance(own, Name) else own for own in operands[1:-1]]
        return Chain(start.to(operands[-1].span), tuple(operators), tuple(operands))

    def enclosed(self) -> Node:
        """Inside parentheses a bar binds loosest, as in lme4."""
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            raise self.next.span.error(
                f"parentheses are nested past the limit of {limits.FORMULA_DEPTH}. Compute a column beforehand."
            )
        inner = self.chain((*_BAR, *_COMPARISON), lambda: self.chain(_SUM, self.product, signed=True))
        self.depth -= 1
        return inner

    def product(self) -> Node:
        return self.chain(_PRODUCT, lambda: self.chain((":",), self.power))

    def power(self) -> Node:
        sign = self.take() if self.depth and self.sees("-") else None
        node = self.atom()
        if self.sees("^"):
            self.take()
            minus = self.take() if self.sees("-") else None
            exponent = self.atom()
            if minus:
                exponent = Chain(minus.span.to(exponent.span), ("-",), (exponent,))
            node = Chain(node.span.to(exponent.span), ("", "^"), (node, exponent))
        return Chain(sign.span.to(node.span), ("-",), (node,)) if sign else node

    def atom(self) -> Node:
        if self.sees("("):
            start = self.take().span
            inner = self.enclosed()
            return Parenthesised(start.to(self.expect(")", "a closing parenthesis").span), inner)
        if self.next.kind not in ("number", "text", "name", "quoted"):
            raise self.complain("a term, such as a column's name")
        token = self.take()
        if token.kind in ("number", "text"):
            return Constant(token.span, float(token.value) if token.kind == "number" else token.value)
        if token.kind == "name" and self.sees("("):
            return self.call(token)
        if token.kind == "name" and token.value in _TRUTH:
            return Constant(token.span, _TRUTH[token.value])
        return Name(token.span, token.value)

    def call(self, head: Token) -> Call:
        self.take()
        arguments: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self.sees(")"):
            if arguments or keywords:
                self.expect(",", "a comma or a closing parenthesis")
            after = self.tokens[min(self.at + 1, len(self.tokens) - 1)]
            if self.next.kind == "name" and (after.kind, after.value) == ("symbol", "="):
                key, _ = self.take(), self.take()
                if key.value in keywords:
                    raise key.span.error(f"{key.value}= is given twice. Keep one.")
                keywords[key.value] = self.enclosed()
            else:
                arguments.append(self.enclosed())
        call = Call(head.span.to(self.take().span), head.value, tuple(arguments), keywords)
        return read_smooth(call) if call.function == "s" else call
