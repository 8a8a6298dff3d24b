"""A formula, bound to its inputs and ready to be worked out."""

from __future__ import annotations

import math
from collections.abc import Callable

from daq.computed.functions import ARITHMETIC, COMPARISONS, PLAIN, ROLLING, SUMMARIES
from daq.computed.inputs import GOOD, INVALID, NO_DATA, UNCERTAIN, Input, Names, Source, conversion
from daq.computed.syntax import FormulaError, Node, parse
from daq.computed.windows import DELTA_H_OVER_R, Window
from daq.config_types import suggest

LONGEST_WINDOW = 366 * 86_400
Term = Callable[[], float]
InputKey = tuple[Source, str | None, bool]
WindowKey = tuple[InputKey, float, float | None]


class _Unknown(Exception):
    """Too few of the inputs have a value."""


class Feeds:
    """The inputs and windows that formulas share. Those of `old` go on where they were."""

    def __init__(self, old: Feeds | None = None) -> None:
        self.inputs: dict[InputKey, Input] = {}
        self.windows: dict[WindowKey, Window] = {}
        self._old_windows: dict[WindowKey, Window] = old.windows if old else {}

    def input(self, key: InputKey) -> Input:
        if key not in self.inputs:
            self.inputs[key] = Input(*key)
        return self.inputs[key]

    def window(self, key: WindowKey) -> Window:
        if key not in self.windows:
            self.windows[key] = self._old_windows.get(key) or Window(*key[1:])
        return self.windows[key]


class Formula:
    """Temperatures enter it in `symbol`; without one, in the unit of its own constants, if any."""

    def __init__(self, text: str, names: Names, feeds: Feeds, symbol: str | None = None) -> None:
        """Raises FormulaError."""
        self.tree = parse(text)
        self.symbol = _working_unit(self.tree, symbol)
        self.sources: dict[Source, None] = {}
        self.temperatures: list[Source] = []  # those that must be one
        self._names, self._feeds = names, feeds
        self._needs: dict[Input, None] = {}
        self._term = self._build(self.tree)
        self._needed = tuple(self._needs)
        self._now, self._quality = 0.0, GOOD
        del self._names, self._feeds, self._needs

    def evaluate(self, now: float) -> tuple[float | None, int]:
        """The value and its quality. `now` is on the monotonic clock."""
        self._now, self._quality = now, GOOD
        for each in self._needed:
            if each.quality or now > each.stale_at:
                if (quality := each.quality_at(now)) > UNCERTAIN:
                    return None, quality
                self._quality = UNCERTAIN
        try:
            value = self._term()
        except _Unknown:
            return None, NO_DATA
        except (ArithmeticError, ValueError):
            return None, INVALID
        return (value, self._quality) if math.isfinite(value) else (None, INVALID)

    def _input(self, node: Node, is_kelvin: bool = False) -> tuple[InputKey, Input]:
        try:
            source = self._names.find(node.value)
        except ValueError as error:
            raise FormulaError(node.place, str(error)) from None
        key = source, "K" if is_kelvin else self.symbol, is_kelvin
        found = self._feeds.input(key)
        self.sources[source] = self._needs[found] = None
        return key, found

    def _build(self, node: Node) -> Term:
        kind, value = node.kind, node.value
        if kind == "point":
            source = self._input(node)[1]
            return lambda: source.value
        if kind in ("number", "duration", "temperature"):
            number: float = value[0] if kind == "temperature" else value
            return lambda: number
        if kind == "call":
            return self._call(node)
        if kind == "at_least":
            problem = "at_least goes last in min, max, mean, median or spread"
            raise FormulaError(node.place, problem)
        return _operation(node, [self._build(part) for part in node.parts])

    def _call(self, node: Node) -> Term:
        name = node.value
        if name in ROLLING:
            return self._rolling(node)
        if name in SUMMARIES:
            if node.parts[-1].kind == "at_least" and name != "sum":
                return self._of_the_good(node)
            if any(part.kind == "duration" for part in node.parts) and f"rolling_{name}" in ROLLING:
                raise FormulaError(node.place, f"over time, write {ROLLING[f'rolling_{name}']}")
            summary, terms = SUMMARIES[name], [self._build(part) for part in node.parts]
            return lambda: summary([term() for term in terms])
        if name not in PLAIN:
            near = suggest(name, [*SUMMARIES, *PLAIN, *ROLLING])
            raise FormulaError(node.place, f"no function is named '{name}'; {near}")
        function, least, most = PLAIN[name]
        if not least <= len(node.parts) <= most:
            count = f"{least} or {most}" if most > least else least
            raise FormulaError(node.place, f"{name} takes {count} argument{'s' * (most > 1)}")
        terms = [self._build(part) for part in node.parts]
        return lambda: float(function(*[term() for term in terms]))

    def _of_the_good(self, node: Node) -> Term:
        *parts, last = node.parts
        summary, least = SUMMARIES[node.value], last.parts[0].value
        if last.parts[0].kind != "number" or least not in range(1, len(parts) + 1):
            raise FormulaError(last.place, f"at_least is a whole number from 1 to {len(parts)}")
        members, outer = [], self._needs
        for part in parts:
            self._needs = {}
            members.append((self._build(part), tuple(self._needs)))
        self._needs = outer

        def of_the_good() -> float:
            values, is_uncertain = [], self._quality != GOOD
            for term, needed in members:
                self._quality = GOOD
                if not any(each.quality_at(self._now) for each in needed):
                    try:
                        value = term()
                    except _Unknown:
                        continue
                    if self._quality == GOOD:
                        values.append(value)
            if len(values) < least:
                raise _Unknown
            self._quality = UNCERTAIN if is_uncertain or len(values) < len(members) else GOOD
            return summary(values)

        return of_the_good

    def _rolling(self, node: Node) -> Term:
        name, parts = node.value, node.parts
        last = {"rate": ["duration"], "mkt": ["number"]}.get(name, [])
        kinds = [part.kind for part in parts]
        if kinds not in (["point", "duration"], ["point", "duration", *last]):
            raise FormulaError(node.place, f"write {ROLLING[name]}")
        if not 1 <= parts[1].value <= LONGEST_WINDOW:
            raise FormulaError(parts[1].place, "a window is from 1s to 366d long")
        key, _ = self._input(parts[0], is_kelvin=name == "mkt")
        activation, convert = None, None
        per = parts[2].value if name == "rate" and parts[2:] else 1.0
        if name == "mkt":
            activation = parts[2].value if parts[2:] else DELTA_H_OVER_R
            if not 1000 <= activation <= 50_000:
                raise FormulaError(parts[2].place, "ΔH/R is in kelvin, from 1000 to 50000")
            convert = conversion("K", self.symbol or self._names.temperature_symbol)
            self.temperatures.append(key[0])
        window = self._feeds.window((key, parts[1].value, activation))

        def rolling() -> float:
            if (result := window.result(name)) is None:
                raise _Unknown
            if result[1]:
                self._quality = UNCERTAIN
            return _finite(convert(result[0]) if convert else result[0] * per)

        return rolling


def _working_unit(tree: Node, symbol: str | None) -> str | None:
    for node in tree.walk():
        if node.kind == "temperature":
            symbol = symbol or node.value[1]
            if node.value[1] != symbol:
                raise FormulaError(node.place, f"this formula works in {symbol}; write it in that")
    return symbol


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise OverflowError
    return value


def _operation(node: Node, terms: list[Term]) -> Term:
    first, *rest = terms
    match node.kind:
        case "negative":
            return lambda: -first()
        case "not":
            return lambda: float(not first())
        case "and":
            return lambda: float(all(term() for term in terms))
        case "or":
            return lambda: float(any(term() for term in terms))
        case "if":
            return lambda: rest[0]() if first() else rest[1]()
    table = ARITHMETIC if node.kind == "arithmetic" else COMPARISONS
    steps = [(table[sign], term) for sign, term in zip(node.value, rest, strict=True)]

    def arithmetic() -> float:
        value = first()
        for apply, term in steps:
            value = _finite(apply(value, term()))
        return value

    def comparison() -> float:
        left = first()
        for holds, term in steps:
            right = term()
            # 21.3 - 21.1 is 0.2 to everybody but a binary float.
            if not holds(right if math.isclose(left, right, rel_tol=1e-12) else left, right):
                return 0.0
            left = right
        return 1.0

    return arithmetic if node.kind == "arithmetic" else comparison
