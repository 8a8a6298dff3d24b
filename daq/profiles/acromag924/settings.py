"""The module's stored settings, which come into force at its next reset."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from daq.modbus.requests import Conversation, Span
from daq.profiles.acromag924 import registers as reg
from daq.profiles.settings.codings import (
    SWITCH,
    Bits,
    Choice,
    Coding,
    Degrees,
    Flags,
    Number,
    Shown,
    Words,
    plain,
    signed,
    unknown,
)
from daq.profiles.settings.contract import (
    KeyPath,
    Plan,
    Registers,
    Setting,
    SettingsMap,
    read_spans,
)

_WATCHDOG_TIME, _BREAK_AND_CJC = 3, 6
_RESET = "write 1 to reset_module, which turns the outputs off"
_RANGES = Choice({code: scale.name for code, scale in reg.RANGES.items()})
_BREAKS = Choice({0: "downscale", 1: "upscale"})
_ALARMS = Choice({0: "off", 1: "low", 2: "high", 3: "low and high"})
_FACTORY = reg.RANGES[0]  # its limits stay in a module whose range alone was changed


class _Timeout(Number):
    def show(self, words: Words) -> Shown:
        return "off" if words[0] == reg.DISABLED else super().show(words)


class _SafeStates:
    """The outputs that a timeout turns on. It turns the others off."""

    _on = Flags({channel: str(channel) for channel in reg.CHANNELS})

    def show(self, words: Words) -> Shown:
        return "unchanged" if words[0] == reg.DISABLED else self._on.show(words)

    def parse(self, text: str, held: Words) -> Words:
        if plain(text) == "unchanged":
            return (reg.DISABLED,)
        try:
            return self._on.parse(text, (0,))
        except ValueError:
            raise ValueError("should be unchanged, none, or any of: 0, 1, 2, 3") from None


class _WithoutRange:
    def show(self, words: Words) -> Shown:
        return unknown(words)

    def parse(self, text: str, held: Words) -> Words:
        raise ValueError("has no unit until the file gives a 'range'")


def _setting(name: str, address: int, coding: Coding, read_only: str | None = None) -> Setting:
    return Setting(tuple(name.split(".")), Span("holding", address, 1), coding, read_only)


_COMMON = (
    replace(_setting("range", reg.STORED_RANGE.address, _RANGES), governs=True),
    _setting("cjc", _BREAK_AND_CJC, Bits(0, 1, SWITCH)),
    _setting("break_direction", _BREAK_AND_CJC, Bits(1, 1, _BREAKS)),
)
_COMMUNICATION = tuple(
    _setting(f"communication.{name}", address, coding, "a write could cut the link")
    for name, address, coding in (
        ("address", 0, Number(1, 247)),
        ("baud", 1, Choice(dict(enumerate(map(str, reg.BAUD_RATES))))),
        ("parity", 2, Choice({0: "none", 1: "odd", 2: "even"})),
        ("response_delay", 5, Number(0, 65_500, "ms", Fraction("0.001085"), 3)),
    )
)


class AcromagMap(SettingsMap):
    def read(self) -> Conversation[Registers]:
        limit = min(self.profile.settings.max_block or reg.STORED.end, reg.STORED.end)
        return read_spans([Span("holding", 0, reg.STORED.end)], limit)

    def declare(self, registers: Registers) -> Sequence[Setting]:
        limit, band = self._codings(registers)
        return [
            *_COMMON,
            *(setting for n in reg.CHANNELS for setting in _input(n, limit, band)),
            _setting("watchdog.time", _WATCHDOG_TIME, _Timeout(1, 65_534, "s", off=0)),
            _setting("watchdog.outputs_on", reg.WATCHDOG_STATES.address, _SafeStates()),
            *_COMMUNICATION,
        ]

    def _codings(self, registers: Registers) -> tuple[Coding, Coding]:
        """Of a limit and of a deadband. They go with the stored range, not the one in force."""
        scale = reg.RANGES.get(registers.get(("holding", reg.STORED_RANGE.address), -1))
        if scale is None:
            return _WithoutRange(), _WithoutRange()
        step, counts = Fraction(1, scale.counts), scale.counts
        widest = min((scale.high - scale.low) * counts, 0x7FFF)
        if scale.unit == "mV":
            volts = Number(scale.low * counts, scale.high * counts, "mV", step, scale.decimals)
            return volts, replace(volts, low=0, high=widest)
        low, high = min(scale.low, _FACTORY.low) * counts, max(scale.high, _FACTORY.high) * counts
        degrees = Degrees(low, high, step=step, decimals=1, unit=self.unit, own="°C")
        return degrees, replace(degrees, low=0, high=widest, is_difference=True)

    def problems(self, plan: Plan) -> Iterable[tuple[KeyPath, str]]:
        changed = {change.setting.span.address: change.setting.path for change in plan.changes}
        limit, _ = self._codings(plan.wanted)
        for at in range(reg.FIRST_LIMIT, reg.STORED.end, 4):
            high, low = plan.wanted["holding", at], plan.wanted["holding", at + 1]
            if signed(low) > signed(high) and at in changed:
                yield changed[at], f"is below the low limit of {limit.show((low,))}"
            elif signed(low) > signed(high) and at + 1 in changed:
                yield changed[at + 1], f"is above the high limit of {limit.show((high,))}"

    def caveat(self, plan: Plan) -> str | None:
        return f"nothing of it is in force until the module is reset: {_RESET}"

    def condition(self) -> Conversation[str | None]:
        yield from ()
        return "what was written comes into force at the next reset or power cut, so finish first"

    def warnings(self) -> Conversation[list[str]]:
        """Of the others, the module does not show what is in force."""
        status, code = (yield from reg.STATUS.read()), (yield from reg.RANGE.read())
        stored, warnings = (yield from self.read()), []
        for setting, word in zip(_COMMON, (code, status >> 1, status >> 1), strict=True):
            in_force = setting.coding.show((word,))
            if setting.coding.show((stored["holding", setting.span.address],)) != in_force:
                warnings.append(
                    f"the stored '{setting.path[0]}' waits for a reset, and {in_force} is in force"
                )
        return warnings


def _input(channel: int, limit: Coding, band: Coding) -> Iterator[Setting]:
    name, first = f"input_{channel}", reg.FIRST_LIMIT + 4 * channel
    for offset, (part, coding) in enumerate(zip(reg.LIMITS, (limit, limit, band), strict=True)):
        setting = _setting(f"{name}.{part}", first + offset, coding)
        yield replace(setting, points=(f"{name}_{part}",))
    at = reg.alarm_output(channel).address
    yield _setting(f"{name}.alarm_output", at, Bits(0, 2, _ALARMS))
    yield _setting(f"{name}.output_in_alarm", at, Bits(2, 1, SWITCH))
