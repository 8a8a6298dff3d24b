"""The recorder's named writes. It drops an invalid write without an error, so most read back."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

from daq.modbus.requests import Conversation, Request, write_register, write_registers
from daq.model import Value
from daq.points.config import PointSettings
from daq.points.fields import Field, decode_text
from daq.points.scaling import temperature_symbol
from daq.profiles.contract import Caveat, Write
from daq.profiles.eurotherm import registers as reg
from daq.profiles.eurotherm.config import encode_text
from daq.profiles.eurotherm.configuration import (
    ALARM_TYPES,
    Configuration,
    acknowledge_name,
    setpoint_name,
)
from daq.profiles.eurotherm.registers import ALARM_NUMBERS, FIELD_NUMBERS, Channel, Group

Verdict = Conversation[tuple[bool, Value]]
_FIELD_LENGTH, _MESSAGE_LENGTH = 60, 30
_FLOAT32_MAX = 3.4028234e38


def fixed_writes(in_use: Collection[Channel] = ()) -> Iterator[Write]:
    """Those that are there whatever the configuration."""

    def all_acknowledged(_value: float) -> Verdict:
        for channel in in_use:
            word = yield from channel.alarm_word.read()
            if any(reg.alarm_bits(word, n) & reg.UNACKNOWLEDGED for n in ALARM_NUMBERS):
                return False, 0
        return True, 1

    verify = all_acknowledged if in_use else None
    yield _command("acknowledge", reg.ACKNOWLEDGE_ALL.address, verify, repeatable=False)
    for group in reg.GROUPS:
        name = group.batch_name
        yield _batch_start(group)
        yield _command(f"{name}_stop", group.batch_stop, _batch_is(group, 0), repeatable=True)
        yield _message(group)
        for number in FIELD_NUMBERS:
            yield _batch_field(group.batch_field_name(number), group.batch_field(number))


def channel_writes(found: Configuration, named: Mapping[str, PointSettings]) -> Iterator[Write]:
    for channel, config in found.channels.items():
        if config.refused:
            continue
        yield _float(channel.name, channel.value, config.unit)
        yield _acknowledge(channel)
        unit = limit_unit(config.unit, named.get(channel.name))
        for number in ALARM_NUMBERS:
            # Other types' setpoints may be differences: with no unit, they are never converted.
            alarm = config.alarm(number)
            name = setpoint_name(channel, number)
            if alarm is None or alarm.type >= len(ALARM_TYPES):
                yield Write(name, _of_unknown_type)
            else:
                yield _float(name, channel.setpoint(number), unit if alarm.is_absolute else None)


def _of_unknown_type(_value: float) -> list[Request]:
    raise ValueError("the recorder does not tell this alarm's type, so the unit is not known")


def limit_unit(own: str | None, settings: PointSettings | None) -> str | None:
    """A setpoint is converted exactly when its point's readings are."""
    if settings is None:
        return own
    if settings.difference or not settings.convert:
        return None
    return own if temperature_symbol(own) else settings.unit or own


def _command(
    name: str, address: int, verify: Callable[[float], Verdict] | None = None, *, repeatable: bool
) -> Write:
    def encode(value: float) -> list[Request]:
        if value != 1:
            raise ValueError(f"write 1 to carry out '{name}'")
        return [write_register(address, 1, repeatable=repeatable)]

    return Write(name, encode, verify)


def _batch_is(group: Group, running: int) -> Callable[[float], Verdict]:
    def verify(_value: float) -> Verdict:
        done = (yield from group.batch_running.read()) == running
        return done, int(done)

    return verify


def _batch_start(group: Group) -> Write:
    def check(_value: float) -> Conversation[None]:
        if (yield from group.batch_running.read()):
            raise ValueError("a batch is already running in this group; stop it first")

    name = f"{group.batch_name}_start"
    start = _command(name, group.batch_start, _batch_is(group, 1), repeatable=False)
    return replace(start, check=check)


def _terminated(text: str, limit: int) -> bytes:
    """One or two NULs, so that the text fills whole registers."""
    data = encode_text(text, limit)
    return data + bytes(2 - len(data) % 2)


def _message(group: Group) -> Write:
    def encode(text: str) -> list[Request]:
        if not text.strip():
            raise ValueError("a message cannot be empty")
        data = _terminated(text, _MESSAGE_LENGTH)
        return [write_registers(group.write_text, data, repeatable=False)]

    def caveat(_text: str) -> Conversation[Caveat]:
        yield from ()
        return Caveat("written", "the recorder acknowledges even a text that it drops")

    return Write(f"message_{group.number}", encode, is_text=True, caveat=caveat)


def _batch_field(name: str, field: Field) -> Write:
    def encode(text: str) -> list[Request]:
        return [write_registers(field.address, _terminated(text, _FIELD_LENGTH))]

    def verify(text: str) -> Verdict:
        held = decode_text((yield from field.read()))
        return held == decode_text(_terminated(text, _FIELD_LENGTH)), held

    return Write(name, encode, verify, is_text=True)


def _float(name: str, field: Field, unit: str | None) -> Write:
    def encode(value: float) -> list[Request]:
        if not abs(value) <= _FLOAT32_MAX:
            raise ValueError("it does not fit a 32-bit float")
        return [write_registers(field.address, field.pack(value))]

    def verify(value: float) -> Verdict:
        held = yield from field.read()
        return held == field.unpack(field.pack(value)), held

    return Write(name, encode, verify, unit=unit)


def _acknowledge(channel: Channel) -> Write:
    def encode(number: float) -> list[Request]:
        if number not in ALARM_NUMBERS:
            raise ValueError("write the number of the alarm, 1 to 4")
        word = reg.ACKNOWLEDGE << 4 * (int(number) - 1)
        # A second try could acknowledge an alarm that came after the first.
        return [write_register(channel.alarm_word.address, word, repeatable=False)]

    def verify(number: float) -> Verdict:
        word = yield from channel.alarm_word.read()
        done = not reg.alarm_bits(word, int(number)) & reg.UNACKNOWLEDGED
        return done, int(number) if done else None

    return Write(acknowledge_name(channel), encode, verify)


NAMES = frozenset(write.name for write in fixed_writes()) | {
    name
    for channel in reg.CHANNELS
    for name in (
        channel.name,
        acknowledge_name(channel),
        *(setpoint_name(channel, number) for number in ALARM_NUMBERS),
    )
}
OUTPUT_NAMES = frozenset(channel.name for channel in reg.CHANNELS) | {
    group.batch_field_name(number) for group in reg.GROUPS for number in FIELD_NUMBERS
}
