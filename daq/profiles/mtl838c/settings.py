"""The MTL838C's settings. A restore clears it, writes every register, and confirms it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from daq.modbus.requests import Conversation, Span
from daq.profiles.mtl838c import backup
from daq.profiles.mtl838c import registers as reg
from daq.profiles.settings.codings import Choice
from daq.profiles.settings.contract import Plan, Registers, Setting, SettingsMap, Step, read_spans

_ALL = Span("holding", 0, reg.HOLDING_COUNT)


class MtlMap(SettingsMap):
    permission = "confirm"
    why_unread = "the instrument will not show it while its configuration is unconfirmed"
    done = "written, read back and confirmed"

    def read(self) -> Conversation[Registers]:
        return read_spans(backup.EVERYTHING, reg.MAX_BLOCK, (reg.UNCONFIRMED,))

    def declare(self, registers: Registers) -> Sequence[Setting]:
        unit = Span("holding", reg.UNIT, 1)
        return [Setting(("unit",), unit, Choice(reg.TEMPERATURE_UNITS), "it is not restored yet")]

    def steps(self, plan: Plan) -> Sequence[Step]:
        """Even with no change, since the instrument may be waiting to be confirmed."""
        if (holding := plan.wanted.words(_ALL)) is None:
            raise ValueError(f"the file leaves out a setting, and {self.why_unread}")
        saved = {"profile": "mtl838c", "version": backup.VERSION, "holding": list(holding)}
        return (
            Step(backup.clear_configuration, until=backup.is_cleared),
            Step(partial(backup.restore_configuration, saved), plan.changes),
        )

    def condition(self) -> Conversation[str | None]:
        return backup.condition()

    def warnings(self) -> Conversation[list[str]]:
        if (yield from backup.is_cleared()):
            return ["this configuration is not confirmed, so it may hold factory values"]
        return []

    def read_image(self) -> Conversation[dict[str, Any] | None]:
        return backup.read_configuration()

    @classmethod
    def from_image(cls, saved: Any) -> Registers:
        registers = Registers()
        registers.put(_ALL, backup.saved_registers(saved))
        return registers
