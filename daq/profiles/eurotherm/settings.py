"""The recorder's channels and groups. Modbus can write nothing of them but the alarm setpoints."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from daq.modbus.requests import ILLEGAL_ADDRESS, Conversation, Span, Table, pack_words
from daq.profiles.eurotherm import registers as reg
from daq.profiles.eurotherm.configuration import (
    ALARM_TYPES,
    normal_unit,
    setpoint_name,
    switched_on,
)
from daq.profiles.eurotherm.writes import limit_unit
from daq.profiles.settings.codings import Choice, Coding, Number, Shown, Words, digits, plain
from daq.profiles.settings.contract import (
    KeyPath,
    Plan,
    Registers,
    Setting,
    SettingsMap,
    read_spans,
)
from daq.profiles.settings.reals import Float32, Real
from daq.temperatures import temperature_symbol

_ENABLES = Choice(dict(enumerate(("off", "unlatched", "latched", "trigger"))))
_TYPES = Choice(dict(enumerate(ALARM_TYPES)))
_TRENDS = Choice({0: "interpolation", 1: "adaptive recording"})
_FORMATS = Choice({0: "numeric", 1: "digital"})
_ZONE = Number(0, 10_000, "%", Fraction(1, 100), 2)
# Registers into a channel's configuration, and from a group's descriptor.
_UNIT, _ALARM_COUNT, _FORMAT, _HEAD = 7, 48, 49, 50
_GROUP_START, _MEMBERS, _GROUP_SIZE = -5, 20, 41


class _Fixed:
    """What cannot be written needs no parsing: any other text is a difference that is left."""

    def parse(self, text: str, held: Words) -> Words:
        raise ValueError("cannot be written")


class _Text(_Fixed):
    def show(self, words: Words) -> Shown:
        return reg.plain_text(pack_words(words))


class _Milliseconds(_Fixed):
    def show(self, words: Words) -> Shown:
        return f"{digits(Fraction(words[0] << 16 | words[1], 1000), 3)} s"


class _Members(_Fixed):
    def show(self, words: Words) -> Shown:
        return ", ".join(channel.name for channel in _members(words)) or "none"


class _Scales(NamedTuple):
    """How a channel's numbers are shown."""

    level: Real
    difference: Real
    rate: Real

    def of(self, alarm_type: int | None) -> Real:
        if alarm_type in (0, 1):
            return self.level
        return self.difference if alarm_type in (2, 3) else self.rate


def _members(words: Words) -> list[reg.Channel]:
    return [c for c in reg.CHANNELS if words[c.place // 16] >> c.place % 16 & 1]


def _in_use(channel: reg.Channel) -> tuple[Table, int]:
    """No register holds it, so it is kept in the table that is never read."""
    return "input", channel.place


def _fixed(path: KeyPath, address: int, coding: Coding, size: int = 1) -> Setting:
    return Setting(path, Span("holding", address, size), coding, "it is set at the recorder")


def _floats(channel: reg.Channel) -> int:
    """The span's two ends and the zone's come before the setpoints."""
    return channel.setpoint(1).address - 8


def _alarms(registers: Registers, channel: reg.Channel) -> Sequence[int]:
    return reg.ALARM_NUMBERS[: registers.holding(channel.configuration + _ALARM_COUNT) or 0]


class RecorderMap(SettingsMap):
    why_unread = "the recorder refuses to show it"

    def read(self) -> Conversation[Registers]:
        limit = min(self.profile.settings.max_block or reg.MAX_BLOCK, reg.MAX_BLOCK)

        def read(*spans: Span) -> Conversation[Registers]:
            return read_spans(spans, max(2, limit // 2 * 2), (ILLEGAL_ADDRESS,))

        groups = (Span("holding", g.descriptor + _GROUP_START, _GROUP_SIZE) for g in reg.GROUPS)
        registers = yield from read(reg.DESCRIPTOR.span, *groups)
        used = {c for c in reg.CHANNELS if self._is_named(c)}
        for group in reg.GROUPS:
            if words := registers.words(Span("holding", group.descriptor + _MEMBERS, 16)):
                used.update(_members(words))
        others = [channel for channel in reg.CHANNELS if channel not in used]
        used |= yield from switched_on(reg.Reader(limit), others)
        for channel in reg.CHANNELS:
            registers[_in_use(channel)] = int(channel in used)
            if channel not in used:
                continue
            registers.update((yield from read(Span("holding", channel.configuration, _HEAD))))
            count, first = len(_alarms(registers, channel)), channel.alarm_enable(1)
            spans = [Span("holding", _floats(channel), 8 + 2 * count)]
            if count:
                spans.append(Span("holding", first, channel.alarm_enable(count) + 2 - first))
            registers.update((yield from read(*spans)))
        return registers

    def _is_named(self, channel: reg.Channel) -> bool:
        points = self.profile.settings.points
        named = (channel.name, *(setpoint_name(channel, n) for n in reg.ALARM_NUMBERS))
        return any(name in points and points[name].enabled is not False for name in named)

    def declare(self, registers: Registers) -> Sequence[Setting]:
        settings = [_fixed(("descriptor",), reg.DESCRIPTOR.address, _Text(), 10)]
        for channel in reg.CHANNELS:
            if registers.get(_in_use(channel)):
                settings += self._channel(channel, registers)
        for group in reg.GROUPS:
            name, at = f"group_{group.number}", group.descriptor
            if registers.holding(at) is not None:  # not every recorder has six
                settings += [
                    _fixed((name, "descriptor"), at, _Text(), 10),
                    _fixed((name, "points"), at + _MEMBERS, _Members(), 16),
                    _fixed((name, "trend_type"), at + _GROUP_START, _TRENDS),
                    _fixed((name, "trend_rate"), at + _GROUP_START + 1, _Milliseconds(), 2),
                    _fixed((name, "archive_rate"), at + _GROUP_START + 3, _Milliseconds(), 2),
                ]
        return settings

    def _channel(self, channel: reg.Channel, registers: Registers) -> Iterator[Setting]:
        name, at, scales = channel.name, channel.configuration, self._scales(channel, registers)
        yield _fixed((name, "descriptor"), at + 28, _Text(), 10)
        yield _fixed((name, "unit"), at + _UNIT, _Text(), 3)
        yield _fixed((name, "span_low"), _floats(channel) + 2, scales.level, 2)
        yield _fixed((name, "span_high"), _floats(channel), scales.level, 2)
        yield _fixed((name, "zone_low"), at + 3, _ZONE)
        yield _fixed((name, "zone_high"), at + 2, _ZONE)
        yield _fixed((name, "decimals"), at + 5, Number(0, 9))
        yield _fixed((name, "colour"), at + 6, Number(0, 55))
        yield _fixed((name, "format"), at + _FORMAT, _FORMATS)
        if registers.holding(at + _FORMAT):
            yield _fixed((name, "open_text"), at + 12, _Text(), 4)
            yield _fixed((name, "closed_text"), at + 20, _Text(), 4)
        for number in _alarms(registers, channel):
            path, enable = (name, f"alarm_{number}"), channel.alarm_enable(number)
            alarm_type = registers.holding(enable + 1)
            yield _fixed((*path, "enable"), enable, _ENABLES)
            yield _fixed((*path, "type"), enable + 1, _TYPES)
            yield Setting(
                (*path, "setpoint"),
                channel.setpoint(number).span,
                scales.of(alarm_type),
                None if alarm_type in _TYPES.names else "the alarm's type is not known",
                points=(setpoint_name(channel, number),),
            )

    def _scales(self, channel: reg.Channel, registers: Registers) -> _Scales:
        """They are converted exactly when the channel's readings are."""
        words = registers.words(Span("holding", channel.configuration + _UNIT, 3)) or ()
        own = normal_unit(reg.plain_text(pack_words(words)))
        point = self.profile.settings.points.get(channel.name)
        as_it_is = Real(Float32(), own)
        if not (symbol := temperature_symbol(limit_unit(own, point))):
            return _Scales(as_it_is, as_it_is, as_it_is)
        level, difference = (Real(Float32(), self.unit, symbol, each) for each in (False, True))
        return _Scales(level, difference, as_it_is)

    def problems(self, plan: Plan) -> Iterable[tuple[KeyPath, str]]:
        """A setpoint that was meant for another type of alarm would be a false limit."""
        for setting, _, _ in plan.changes:
            channel = next(c for c in reg.CHANNELS if c.name == setting.path[0])
            enable = channel.alarm_enable(int(setting.path[1].removeprefix("alarm_")))
            held = str(_TYPES.show((plan.held["holding", enable + 1],)))
            meant = (plan.given or {}).get((*setting.path[:2], "type"), held)
            if plain(meant) != held:
                yield setting.path, f"is for another type of alarm: the recorder has '{held}'"
