"""The Acromag BusWorks 924MB: four thermocouple or millivolt inputs, and four switched outputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from daq.modbus.config import LinkSettings
from daq.modbus.requests import (
    REPORT_ID,
    Conversation,
    Refused,
    Request,
    Span,
    read_words,
    write_coil,
    write_register,
)
from daq.model import Quality, Severity, Value
from daq.points.fields import Field, decode_text
from daq.points.point import Alarm, Point, Sample
from daq.profiles.contract import Identity, Notice, Profile, Relearn, Setup, Write


class Range(NamedTuple):
    name: str
    low: int
    high: int
    unit: str = "°C"
    counts: int = 10  # in one unit
    decimals: int = 1


_RANGES = {
    0: Range("type J", -210, 760),
    1: Range("type K", -200, 1372),
    2: Range("type T", -260, 400),
    3: Range("type R", -50, 1768),
    4: Range("type S", -50, 1768),
    5: Range("type E", -200, 1000),
    6: Range("type B", 260, 1820),
    7: Range("type N", -230, 1300),
    8: Range("±100 mV", -100, 100, "mV", 200, 3),
}
_CHANNELS = range(4)
_BAUD_RATES = (2400, 4800, 9600, 14_400, 19_200, 28_800, 38_400, 57_600, 76_800, 115_200)

_STATUS, _RANGE = Field("input", 0), Field("input", 1)
_WATCHDOG, _CJC_ON, _BREAK_UPSCALE = 1 << 0, 1 << 1, 1 << 2
_DEFAULT_MODE, _ADC_ERROR, _FLASH_ERROR = 1 << 13, 1 << 14, 1 << 15
_STATUS_BITS = (
    (0, "watchdog_timeout"),
    (1, "cjc_on"),
    (2, "break_upscale"),
    (3, "any_limit"),
    (13, "default_mode"),
    (14, "adc_error"),
    (15, "flash_error"),
)
_STATUS_ALARMS: tuple[tuple[int, str, str, Severity], ...] = (
    (_ADC_ERROR, "adc_error", "has an A/D converter error", "critical"),
    (_FLASH_ERROR, "flash_error", "has a flash checksum error", "critical"),
    (_WATCHDOG, "watchdog_timeout", "has had an I/O watchdog timeout", "warning"),
    (_DEFAULT_MODE, "default_mode", "is in its default communication mode", "info"),
)
# The bits of a channel's own status.
_OUT_OF_RANGE, _LOW, _HIGH = 0b0011, 0b0100, 0b1000
_RANGE_QUALITIES = (Quality.GOOD, Quality.OVER_RANGE, Quality.UNDER_RANGE, Quality.INVALID)

# Holding registers. What is stored there comes into force at the module's next reset.
_STORED = Span("holding", 3, 21)
_STORED_RANGE, _FIRST_LIMIT = Field("holding", 7), 8
_LIMITS = ("high_limit", "low_limit", "deadband")
_STORED_NAMES = (
    "watchdog time",
    "watchdog states",
    "response delay",
    "stored break and CJC setting",
    "stored range",
    *(f"input_{n}_{part}" for n in _CHANNELS for part in (*_LIMITS, "alarm_output")),
)


def _in_force(status: int, code: int) -> dict[str, int]:
    return {"range": code, "CJC": status & _CJC_ON, "break direction": status & _BREAK_UPSCALE}


def _vouched(value: float, status: int) -> Sample:
    if status & _ADC_ERROR:
        return None, Quality.DEVICE_FAULT
    return value, Quality.UNCERTAIN if status & _FLASH_ERROR else Quality.GOOD


def _input(channel: int, learned_code: int) -> Point:
    scale = _RANGES.get(learned_code)
    flags_field = Field("input", 3 + 2 * channel)

    def decode(count: int, flags: int, status: int, code: int) -> Sample:
        if scale is None or status & _ADC_ERROR:
            return None, Quality.DEVICE_FAULT
        if code != learned_code:
            return None, Quality.NO_DATA
        if flags & _OUT_OF_RANGE:
            return None, _RANGE_QUALITIES[flags & _OUT_OF_RANGE]
        return _vouched(count / scale.counts, status)

    def limit(code: str, message: str, mask: int) -> Alarm:
        def test(flags: int, status: int) -> bool | None:
            # A broken thermocouple is driven out of range, and so past a limit.
            if scale is None or status & _ADC_ERROR or flags & _OUT_OF_RANGE:
                return None
            return bool(flags & mask)

        return Alarm(code, message, (flags_field, _STATUS), test)

    return Point(
        f"input_{channel}",
        (Field("input", 2 + 2 * channel, "int16"), flags_field, _STATUS, _RANGE),
        decode,
        label=f"Input {channel}",
        unit=scale.unit if scale else None,
        decimals=scale.decimals if scale else None,
        alarms=(
            limit("high", "is above its high limit", _HIGH),
            limit("low", "is below its low limit", _LOW),
        ),
        bracket=True,
    )


def _cold_junction(number: int) -> Point:
    return Point(
        f"cj_{number}",
        (Field("input", 10 + number, "int16"), _STATUS),
        lambda count, status: _vouched(count / 10, status),
        label=f"Cold junction {number}",
        unit="°C",
        decimals=1,
        group="cj",
    )


def _status_alarm(mask: int, code: str, message: str, severity: Severity) -> Alarm:
    return Alarm(code, message, (_STATUS,), lambda status: bool(status & mask), severity)


def _output_write(channel: int) -> Write:
    def encode(value: float) -> Sequence[Request]:
        if value not in (0, 1):
            raise ValueError("an output takes 1 (on) or 0 (off)")
        return [write_coil(channel, bool(value))]

    def verify(value: float) -> Conversation[tuple[bool, Value]]:
        state = yield from Field("coil", channel).read()
        return state == value, state

    return Write(f"output_{channel}", encode, verify)


def _limit_write(channel: int, part: str, scale: Range) -> Write:
    field = Field("holding", _FIRST_LIMIT + 4 * channel + _LIMITS.index(part), "int16")
    low, high, unit = scale.low, scale.high, scale.unit
    if part == "deadband":
        # A difference must not be converted like a temperature, so its unit is not plain °C.
        low, high, unit = 0, min(high - low, 0x7FFF // scale.counts), unit.replace("°C", "Δ°C")

    def check(_: float) -> Conversation[None]:
        # The limit comes into force with the stored range, which may give it another meaning.
        for register in (_RANGE, _STORED_RANGE):
            if _RANGES.get((yield from register.read())) != scale:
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

    return Write(f"input_{channel}_{part}", encode, verify, unit, check=check)


def _setup(code: int, *, learned: bool) -> Setup:
    """No limit can be written until the range has been learned."""
    writes = [_output_write(channel) for channel in _CHANNELS]
    if code in _RANGES and learned:
        writes += [
            _limit_write(channel, part, _RANGES[code]) for channel in _CHANNELS for part in _LIMITS
        ]
    outputs = (
        Point(f"output_{n}", (Field("coil", n),), label=f"Output {n}", decimals=0, group="status")
        for n in _CHANNELS
    )
    problem = f"input register {_RANGE.address} is {code}, which is no input range"
    return Setup(
        points=(
            *(_input(channel, code) for channel in _CHANNELS),
            *(_cold_junction(number) for number in (0, 1)),
            *outputs,
            Point(
                "status", (_STATUS,), label="Status", decimals=0, group="status", bits=_STATUS_BITS
            ),
        ),
        alarms=tuple((None, _status_alarm(*alarm)) for alarm in _STATUS_ALARMS),
        with_status=(_STATUS, _RANGE),
        writes=tuple(writes),
        problems=() if code in _RANGES else ((None, problem),),
    )


def _report_id() -> Conversation[tuple[int | None, list[str]]]:
    """The slave id, then the maker, firmware, model and serial number."""
    answer = yield REPORT_ID
    parts = [part.strip() for part in decode_text(answer[2:]).split(",")]
    return (answer[0] if answer else None), (parts + [""] * 3)[:4]


class Acromag924(Profile):
    point_names = tuple(point.name for point in _setup(0, learned=False).points)
    write_names = tuple(write.name for write in _setup(0, learned=True).writes)
    output_names = tuple(f"output_{channel}" for channel in _CHANNELS)
    max_block = 50
    readable = (Span("input", 0, 18), Span("holding", 0, 123), Span("coil", 0, 4))
    never_write = (Span("holding", 24, 65_536 - 24),)

    _learned: Mapping[str, int] = {}

    def assumed(self) -> Setup:
        return _setup(0, learned=False)

    def link_warnings(self, link: LinkSettings) -> list[str]:
        warnings = []
        if link.framing == "ascii":
            warnings.append("the 924MB does not speak Modbus ASCII")
        if link.serial and link.baud not in _BAUD_RATES:
            rates = ", ".join(map(str, _BAUD_RATES))
            warnings.append(f"the 924MB cannot be set to {link.baud} baud, only to {rates}")
        if link.serial and link.parity != "none" and link.stop_bits != 1:
            warnings.append("with parity, the 924MB uses one stop bit")
        return warnings

    def learn(self) -> Conversation[Setup]:
        self._learned = now = yield from self._read_configuration()
        before = self.context.memory.get("configuration", now)
        self.context.memory["configuration"] = now
        if changed := ", ".join(name for name in now if before.get(name) != now[name]):
            notice = Notice(
                "system", "configuration_changed", f"the configuration changed: {changed}"
            )
            self.context.notices.append(notice)
        return _setup(now["range"], learned=True)

    def refresh(self) -> Conversation[None]:
        if (yield from self._read_configuration()) != self._learned:
            raise Relearn

    def inspect(self, raws: Mapping[Field, Any]) -> Conversation[None]:
        yield from ()
        if _STATUS in raws and _RANGE in raws:
            in_force = _in_force(raws[_STATUS], raws[_RANGE])
            if not in_force.items() <= self._learned.items():
                raise Relearn

    @classmethod
    def identify(cls) -> Conversation[Identity | None]:
        try:
            slave_id, (maker, firmware, model, _) = yield from _report_id()
        except Refused:
            return None
        if slave_id == 0 and maker.upper() == "ACROMAG" and model.startswith("924MB"):
            return Identity("Acromag 924MB", firmware or None)
        return None

    def comms_test(self) -> Conversation[dict[str, Value]]:
        # Never function 08: it has no loop-back here, and its one sub-function resets the module.
        _, (_, firmware, model, serial_number) = yield from _report_id()
        status = yield from _STATUS.read()
        return {
            "report_id": "passed",
            "model": model,
            "firmware": firmware,
            "serial_number": serial_number,
            "status": status,
        }

    def _read_configuration(self) -> Conversation[dict[str, int]]:
        status, code = yield from self._read(Span("input", 0, 2))
        stored = yield from self._read(_STORED)
        return _in_force(status, code) | dict(zip(_STORED_NAMES, stored, strict=True))

    def _read(self, span: Span) -> Conversation[list[int]]:
        """Keeps to the user's `max_block`, which a gateway may need."""
        limit = self.settings.max_block or self.max_block
        words: list[int] = []
        for address in range(span.address, span.end, limit):
            words += yield from read_words(span.table, address, min(limit, span.end - address))
        return words
