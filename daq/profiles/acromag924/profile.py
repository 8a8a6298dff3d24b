"""What is said to the 924MB, and when."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from daq.modbus.config import LinkSettings
from daq.modbus.requests import REPORT_ID, Conversation, Refused, Span, read_words
from daq.model import Value
from daq.points.fields import Field, decode_text
from daq.points.planner import overlap
from daq.profiles.acromag924 import registers as reg
from daq.profiles.acromag924 import writes
from daq.profiles.acromag924.config import AcromagSettings
from daq.profiles.acromag924.points import Watchdog, all_points, device_alarms
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import (
    WITHOUT_FUNCTION_17,
    Caveat,
    Context,
    Identity,
    Notice,
    Profile,
    Relearn,
    Setup,
    WrongInstrument,
)


def _in_force(status: int, code: int) -> dict[str, int]:
    return {
        "range": code,
        "CJC": status & reg.CJC_ON,
        "break direction": status & reg.BREAK_UPSCALE,
    }


def _report_id() -> Conversation[tuple[int | None, list[str]]]:
    """The slave id, then the maker, firmware, model and serial number."""
    answer = yield REPORT_ID
    parts = [part.strip() for part in decode_text(answer[2:]).split(",")]
    return (answer[0] if answer else None), (parts + [""] * 3)[:4]


class Acromag924(Profile):
    settings: AcromagSettings
    settings_model = AcromagSettings
    point_names = tuple(point.name for point in all_points(0, Watchdog(), needs_cjc=True))
    write_names = tuple(write.name for write in writes.named_writes(reg.RANGES[0], Watchdog()))
    output_names = tuple(f"output_{channel}" for channel in reg.CHANNELS)
    max_block = 50
    readable = (Span("input", 0, 18), Span("holding", 0, 123), Span("coil", 0, 4))
    never_write = (Span("holding", 24, 65_536 - 24),)
    by_hand = (Span("holding", 0, 3), Span("holding", 5, 1))  # the link settings
    settings_map = "daq.profiles.acromag924.settings:AcromagMap"

    def __init__(self, settings: DeviceSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._learned: Mapping[str, int] = {}
        self._watchdog = Watchdog()

    def assumed(self) -> Setup:
        return self._setup(0, learned=False)

    def link_warnings(self, link: LinkSettings) -> list[str]:
        warnings = []
        if link.framing == "ascii":
            warnings.append("the 924MB does not speak Modbus ASCII")
        if link.serial and link.baud not in reg.BAUD_RATES:
            rates = ", ".join(map(str, reg.BAUD_RATES))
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
        return self._setup(now["range"], learned=True)

    def refresh(self) -> Conversation[None]:
        if (yield from self._read_configuration()) != self._learned:
            raise Relearn

    def before_scan(self) -> Conversation[None]:
        if self._learned.get("watchdog time", 0) not in (0, reg.DISABLED):
            self._watchdog.note((yield from reg.STATUS.read()))

    def inspect(self, raws: Mapping[Field, Any]) -> Conversation[None]:
        yield from ()
        if reg.STATUS in raws and reg.RANGE in raws:
            in_force = _in_force(raws[reg.STATUS], raws[reg.RANGE])
            if not in_force.items() <= self._learned.items():
                raise Relearn
            self._watchdog.report()

    def require_identity(self) -> Conversation[None]:
        if self.settings.identify and not (yield from self.identify()):
            raise WrongInstrument("an Acromag 924MB", WITHOUT_FUNCTION_17)

    def check_generic(self, span: Span) -> Conversation[None]:
        if span.table == "coil" and span.address in reg.CHANNELS:
            yield from writes.require_free_output(span.address, self._watchdog)

    def generic_caveat(self, span: Span) -> Conversation[Caveat | None]:
        yield from ()
        return writes.UNTIL_RESET if overlap(span, Span("holding", 0, reg.STORED.end)) else None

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
        status = yield from reg.STATUS.read()
        self._watchdog.note(status)
        return {
            "report_id": "passed",
            "model": model,
            "firmware": firmware,
            "serial_number": serial_number,
            "status": status,
        }

    def _setup(self, code: int, *, learned: bool) -> Setup:
        scale = reg.RANGES.get(code)
        needs_cjc = self.settings.cjc == "module" and scale is not None and scale.unit != "mV"
        problem = f"input register {reg.RANGE.address} is {code}, which is no input range"
        return Setup(
            all_points(code, self._watchdog, needs_cjc),
            device_alarms(self._watchdog, needs_cjc),
            with_status=(reg.STATUS, reg.RANGE),
            writes=tuple(writes.named_writes(scale if learned else None, self._watchdog)),
            problems=() if scale else ((None, problem),),
        )

    def _read_configuration(self) -> Conversation[dict[str, int]]:
        status = yield from reg.STATUS.read()  # alone and first, for the watchdog's flag
        self._watchdog.note(status)
        code = yield from reg.RANGE.read()
        stored = yield from self._read(reg.STORED)
        return _in_force(status, code) | dict(zip(reg.STORED_NAMES, stored, strict=True))

    def _read(self, span: Span) -> Conversation[list[int]]:
        """Keeps to the user's `max_block`, which a gateway may need."""
        limit = self.settings.max_block or self.max_block
        words: list[int] = []
        for address in range(span.address, span.end, limit):
            words += yield from read_words(span.table, address, min(limit, span.end - address))
        return words
