"""From a formula's text to a tree. A formula is data: nothing in it is ever run as Python."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from daq.temperatures import with_unit
from daq.timespec import parse_duration

MAX_LENGTH, MAX_DEPTH = 4000, 30
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_WORDS = ("and", "or", "not", "if", "else", "true", "false")
_TOKEN = re.compile(
    r"""\s*(?:
    (?P<temperature>(?:\d+\.?\d*|\.\d+)\ ?(?:[°º][CF]|℃|℉|K)(?!\w))
    |(?P<number>0[xX][0-9a-fA-F]{1,16}(?!\w)|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))
    |(?P<duration>(?:\d+(?:\.\d+)?[a-zA-Z]+)+(?![\w.]))
    |(?P<name>\w+(?:\.\w+)*)
    |(?P<quoted>`(?:[^`]|``)+`|'(?:[^']|'')+'|"(?:[^"]|"")+")
    |(?P<sign>\*\*|[<>=!]=|[-+*/%<>(),=])
    |(?P<stray>\S))""",
    re.VERBOSE,
)
_ADVICE = {
    "^": "write ** for a power",
    "&": "write 'and'",
    "|": "write 'or'",
    "!": "write 'not', or != for unequal",
    "=": "write == to compare",
    ";": "separate arguments with commas",
    "?": "write 'A if CONDITION else B'",
    ",": "write decimals with a point",
} | dict.fromkeys("`'\"", "the quote is not closed")

Kind = Literal[
    "number", "duration", "temperature", "point", "call", "at_least",
    "negative", "not", "and", "or", "arithmetic", "comparison", "if",
]  # fmt: skip


class FormulaError(ValueError):
    def __init__(self, place: int, problem: str) -> None:
        super().__init__(f"at character {place + 1}: {problem}")


class Node(NamedTuple):
    kind: Kind
    place: int
    value: Any = None  # a number, a name, or the signs between the parts
    parts: tuple[Node, ...] = ()

    def walk(self) -> Iterator[Node]:
        yield self
        for part in self.parts:
            yield from part.walk()


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    """Raises FormulaError."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(MAX_LENGTH, f"a formula has at most {MAX_LENGTH:,} characters")
    parser = _Parser(re.sub(r"^=(?!=)", " ", text))  # as a spreadsheet has it
    tree = parser.expression()
    parser.expect("", "an operator, or the end")
    return tree


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text.rstrip().replace("\N{MINUS SIGN}", "-")):
        kind = str(match.lastgroup)
        word, place = match[kind], match.start(kind)
        if kind == "name" and word.lower() in _WORDS:
            kind, word = "sign", word.lower()
        yield _Token(kind, word, place)
    yield _Token("sign", "", len(text.rstrip()))


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = list(_tokens(text))[::-1]
        self._depth = 0

    def _take(self, *signs: str) -> _Token | None:
        token = self._tokens[-1]
        return self._tokens.pop() if token.kind == "sign" and token.text in signs else None

    def expect(self, sign: str, what: str) -> None:
        if not self._take(sign):
            raise self._surprise(what)

    def _surprise(self, what: str) -> FormulaError:
        _, text, place = self._tokens[-1]
        found = f"found {text[:40]!r}" if text else "the formula ends"
        advice = f"; {_ADVICE[text]}" if text in _ADVICE else ""
        return FormulaError(place, f"expected {what}, but {found}{advice}")

    def _nested(self, rule: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise FormulaError(self._tokens[-1].place, f"nested more than {MAX_DEPTH} deep")
        node = rule()
        self._depth -= 1
        return node

    def expression(self) -> Node:
        node = self._chain("or", ("or",), lambda: self._chain("and", ("and",), self._negation))
        if not self._take("if"):
            return node
        test = self._nested(self.expression)
        self.expect("else", "'else'")
        return Node("if", node.place, parts=(test, node, self._nested(self.expression)))

    def _chain(self, kind: Kind, signs: tuple[str, ...], rule: Callable[[], Node]) -> Node:
        parts, between = [rule()], []
        while token := self._take(*signs):
            between.append(token.text)
            parts.append(rule())
        return Node(kind, parts[0].place, tuple(between), tuple(parts)) if between else parts[0]

    def _negation(self) -> Node:
        if token := self._take("not"):
            return Node("not", token.place, parts=(self._nested(self._negation),))
        return self._chain("comparison", COMPARISONS, self._sum)

    def _sum(self) -> Node:
        return self._chain("arithmetic", ("+", "-"), self._product)

    def _product(self) -> Node:
        return self._chain("arithmetic", ("*", "/", "%"), self._signed)

    def _signed(self) -> Node:
        if token := self._take("-", "+"):
            part = self._nested(self._signed)
            return Node("negative", token.place, parts=(part,)) if token.text == "-" else part
        base = self._atom()
        if self._take("**"):
            return Node("arithmetic", base.place, ("**",), (base, self._nested(self._signed)))
        return base

    def _atom(self) -> Node:
        if self._take("("):
            node = self._nested(self.expression)
            self.expect(")", "an operator or ')'")
            return node
        if token := self._take("true", "false"):
            return Node("number", token.place, float(token.text == "true"))
        if token := self._take("if"):
            self.expect("(", "'(', as in if(CONDITION, A, B)")
            if len(parts := self._arguments()) != 3:
                raise FormulaError(token.place, "write if(CONDITION, A, B)")
            return Node("if", token.place, parts=parts)
        if self._tokens[-1].kind in ("sign", "stray"):
            raise self._surprise("a number, a point or a function")
        token = self._tokens.pop()
        if token.kind == "name" and self._take("("):
            return Node("call", token.place, token.text.lower(), self._arguments())
        return _leaf(token)

    def _arguments(self) -> tuple[Node, ...]:
        parts = [self._argument()]
        while self._take(","):
            parts.append(self._argument())
        self.expect(")", "an operator, a comma or ')'")
        return tuple(parts)

    def _argument(self) -> Node:
        node = self._nested(self.expression)
        if node.kind == "point" and node.value.lower() == "at_least" and self._take("="):
            return Node("at_least", node.place, parts=(self._nested(self.expression),))
        return node


def _leaf(token: _Token) -> Node:
    kind, text, place = token
    if kind == "number":
        number = float(int(text, 16) if text[:2].lower() == "0x" else text)
        if not math.isfinite(number):
            raise FormulaError(place, "the number is too large")
        return Node("number", place, number)
    if kind == "temperature" and (written := with_unit(text)):
        return Node("temperature", place, (float(written[0]), written[1]))
    if kind == "duration":
        try:
            return Node("duration", place, parse_duration(text))
        except ValueError:
            problem = f"{text[:40]!r} is no duration like 30s, 5m or 1h30m; write * to multiply"
            raise FormulaError(place, problem) from None
    if kind == "quoted":
        text = text[1:-1].replace(text[0] * 2, text[0])
    return Node("point", place, text)
