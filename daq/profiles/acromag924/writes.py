"""The module's named writes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from daq.modbus.requests import Conversation, Request, write_coil, write_register
from daq.model import Value
from daq.points.fields import Field
from daq.profiles.acromag924 import registers as reg
from daq.profiles.acromag924.points import Watchdog
from daq.profiles.contract import Caveat, Write

UNTIL_RESET = Caveat(
    "pending",
    "it is not in force until the module is reset, and the setting that it had at its last reset "
    "still applies",
)


def named_writes(scale: reg.Range | None, watchdog: Watchdog) -> Iterator[Write]:
    """No limit can be written until the range is known."""
    for channel in reg.CHANNELS:
        yield _output_write(channel, watchdog)
    yield Write("reset_module", _encode_reset, warning="a reset turns the module's outputs off")
    if scale:
        for channel in reg.CHANNELS:
            yield from (_limit_write(channel, part, scale) for part in reg.LIMITS)


def require_free_output(channel: int, watchdog: Watchdog) -> Conversation[None]:
    """The module's own control of an output takes precedence over a master's."""
    status = yield from reg.STATUS.read()
    watchdog.note(status)
    if status & reg.WATCHDOG and (yield from reg.WATCHDOG_STATES.read()) != reg.DISABLED:
        raise ValueError(
            "the module's watchdog has timed out, and holds the outputs in their safe states "
            "until an input is read"
        )
    setting = reg.alarm_output(channel)
    if (yield from setting.read()) & reg.ALARM_DRIVES_OUTPUT:
        raise ValueError(
            f"the module's own alarm drives this output; disable that in {setting.span}, "
            "and reset the module first"
        )


def _encode_reset(value: float) -> Sequence[Request]:
    if value != 1:
        raise ValueError("write 1 to reset the module, which turns its outputs off")
    return [write_register(reg.RESET_REGISTER, reg.RESET_WORD, repeatable=False)]


def _until_reset(_: float) -> Conversation[Caveat]:
    yield from ()
    return UNTIL_RESET


def _output_write(channel: int, watchdog: Watchdog) -> Write:
    def encode(value: float) -> Sequence[Request]:
        if value not in (0, 1):
            raise ValueError("an output takes 1 (on) or 0 (off)")
        return [write_coil(channel, bool(value))]

    def verify(value: float) -> Conversation[tuple[bool, Value]]:
        state = yield from Field("coil", channel).read()
        return state == value, state

    def check(_: float) -> Conversation[None]:
        return require_free_output(channel, watchdog)

    return Write(f"output_{channel}", encode, verify, check=check)


def _limit_write(channel: int, part: str, scale: reg.Range) -> Write:
    field = Field("holding", reg.FIRST_LIMIT + 4 * channel + reg.LIMITS.index(part), "int16")
    low, high, unit = scale.low, scale.high, scale.unit
    if part == "deadband":
        # A difference must not be converted like a temperature, so its unit is not plain °C.
        low, high, unit = 0, min(high - low, 0x7FFF // scale.counts), unit.replace("°C", "Δ°C")

    def check(_: float) -> Conversation[None]:
        # The limit comes into force with the stored range, which may give it another meaning.
        for register in (reg.RANGE, reg.STORED_RANGE):
            if reg.RANGES.get((yield from register.read())) != scale:
                raise ValueError(
                    f"the range in {register.span} is no longer {scale.name}; "
                    "reset the module first"
                )

    def encode(value: float) -> Sequence[Request]:
        slack = 0.5 / scale.counts
        if not low - slack < value < high + slack:
            raise ValueError(f"the {scale.name} range allows {low} to {high} {unit}")
        return [write_register(field.address, round(value * scale.counts) & 0xFFFF)]

    def verify(value: float) -> Conversation[tuple[bool, Value]]:
        count = yield from field.read()
        return count == round(value * scale.counts), count / scale.counts

    return Write(f"input_{channel}_{part}", encode, verify, unit, check=check, caveat=_until_reset)
