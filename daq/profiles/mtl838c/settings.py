"""The MTL838C's settings. A change to what its values mean is made while it is unconfirmed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from daq.errors import UsageError
from daq.modbus.requests import Conversation, Span
from daq.profiles.contract import Profile
from daq.profiles.mtl838c import backup, codings
from daq.profiles.mtl838c import registers as reg
from daq.profiles.mtl838c.config import MtlSettings
from daq.profiles.mtl838c.configuration import numerand_lead, unsigned_offset
from daq.profiles.mtl838c.formats import FLOAT_ORDERS, WordFormat, word_format
from daq.profiles.mtl838c.profile import is_confirmed
from daq.profiles.settings.codings import Bits, Choice, Coding, Text
from daq.profiles.settings.contract import (
    Change,
    KeyPath,
    Plan,
    Registers,
    RestoreFailed,
    Setting,
    SettingsMap,
    Step,
    read_spans,
)
from daq.profiles.settings.reals import Float32, Real, Storage, exactly

_ALL = Span("holding", 0, reg.HOLDING_COUNT)
_POWER, _HIGH_ALARMS, _LOW_ALARMS = 30, 192, 256
# No register holds these two, so they are kept at addresses that the instrument does not have.
_NUMERAND, _CONFIRMED = reg.HOLDING_COUNT, reg.HOLDING_COUNT + 1
_NOT_KNOWN, _FIRST, _SECOND = range(3)
_ORDERS = Choice({_NOT_KNOWN: "not known", _FIRST: "first", _SECOND: "second"})
_TRANSMITTERS = Choice({0: "none", 1: "earlier model 1", 2: "earlier model 2", 3: "MTL831C"})
_DRIVES = Choice({0: "off", 1: "upscale", 2: "downscale"})


def _setting(name: str, at: int, coding: Coding, size: int = 1, governs: bool = False) -> Setting:
    return Setting(tuple(name.split(".")), Span("holding", at, size), coding, governs=governs)


_COMMON = (
    _setting("tag", reg.TAG, Text(24, b" "), 12),
    _setting("data_format", reg.FORMAT, codings.DATA_FORMATS, governs=True),
    _setting("numerand", _NUMERAND, _ORDERS, governs=True),
    _setting("unit", reg.UNIT, Choice(reg.TEMPERATURE_UNITS), governs=True),
    _setting("line_frequency", _POWER, Choice({0: "50 Hz", 1: "60 Hz"})),
    _setting("spare", 0, codings.Hexadecimal(), reg.FORMAT),
    _setting("transmitters.count", reg.FITTED, Bits(12, 4, Choice({1: "1", 2: "2"})), governs=True),
    _setting("transmitters.type_1", reg.FITTED, Bits(0, 3, _TRANSMITTERS), governs=True),
    _setting("transmitters.type_2", reg.FITTED, Bits(3, 3, _TRANSMITTERS), governs=True),
)


class MtlMap(SettingsMap):
    permission = "confirm"
    why_unread = "the instrument will not show it while its configuration is unconfirmed"
    done = "written, read back and confirmed"

    def __init__(self, profile: Profile, unit: str) -> None:
        super().__init__(profile, unit)
        self._declared: dict[object, list[Setting]] = {}

    @property
    def _config(self) -> MtlSettings:
        assert isinstance(self.profile.settings, MtlSettings)
        return self.profile.settings

    def _format(self, registers: Registers) -> WordFormat | None:
        return word_format(registers.holding(reg.FORMAT) or 0, self._config.negative_half)

    def read(self) -> Conversation[Registers]:
        limit = max(2, min(self._config.max_block or reg.MAX_BLOCK, reg.MAX_BLOCK) // 2 * 2)
        registers = yield from read_spans(backup.EVERYTHING, limit, (reg.UNCONFIRMED,))
        given = {"first": _FIRST, "second": _SECOND}.get(self._config.numerand)
        registers["holding", _NUMERAND] = given or _order(registers, self._format(registers))
        registers["holding", _CONFIRMED] = yield from is_confirmed()
        return registers

    def declare(self, registers: Registers) -> Sequence[Setting]:
        code = registers.holding(reg.FORMAT)
        storage: Storage = Float32(code == 1) if code in FLOAT_ORDERS else codings.NoFormat()
        if form := self._format(registers):
            storage = codings.NumerandAndExponent(form, registers.holding(_NUMERAND) != _SECOND)
        settings = list(_COMMON)
        for number in reg.INPUTS:
            # A restore declares them all again for each change of type or scaling.
            words = map(registers.words, (*reg.COMMON, *reg.input_spans(number)))
            key = number, storage, *words
            if key not in self._declared:
                self._declared[key] = list(self._input(number, registers, storage))
            settings += self._declared[key]
        return settings

    def _input(self, number: int, registers: Registers, storage: Storage) -> Iterator[Setting]:
        name, at = f"input_{number}", reg.TYPES + number - 1
        yield _setting(f"{name}.type", at, Bits(0, 8, codings.INPUT_TYPES), governs=True)
        yield _setting(f"{name}.safety_drive", at, Bits(8, 8, _DRIVES))

        kind = reg.INPUT_TYPES.get((registers.holding(at) or 0) & 0xFF)
        own = kind and (kind.unit or reg.TEMPERATURE_UNITS.get(registers.holding(reg.UNIT) or 0))
        form = self._format(registers)
        offset = exactly(unsigned_offset(own, self._config) if form and form.unsigned else 0)
        is_fitted = (registers.holding(reg.FITTED) or 0) >> 3 * (reg.transmitter_of(number) - 1) & 7
        found = []
        for key, parameter, coding in (
            ("gain", "GAIN", codings.Gain(storage) if is_fitted else Real(storage)),
            ("input_zero", "IPZERO", Real(codings.Scaled(storage, -offset))),
            ("output_zero", "OPZERO", Real(storage)),
        ):
            span = reg.parameter_span(parameter, number)
            yield Setting((name, key), span, coding, governs=True)
            words = registers.words(span)
            found.append(None if words is None else coding.number(words))

        gain, input_zero, output_zero = found
        as_input = None
        if kind and own and gain and input_zero is not None and output_zero is not None:
            scaled = codings.Scaled(storage, *map(exactly, (input_zero, gain, output_zero)))
            as_input = Real(scaled, own) if kind.unit else Real(scaled, self.unit, own)
        level = codings.Level(
            Real(storage, "scaled"), as_input, self._config.reports_register(number)
        )
        yield _setting(f"{name}.high_alarm", _HIGH_ALARMS + 2 * (number - 1), level, 2)
        yield _setting(f"{name}.low_alarm", _LOW_ALARMS + 2 * (number - 1), level, 2)

    def problems(self, plan: Plan) -> Iterable[tuple[KeyPath, str]]:
        held, wanted = plan.held["holding", _NUMERAND], plan.wanted["holding", _NUMERAND]
        if self._format(plan.wanted) and held and wanted != held:
            yield ("numerand",), f"is {_ORDERS.names[held]} in this instrument"
        elif self._format(plan.wanted) and not wanted:
            yield (
                ("data_format",),
                "needs 'numerand: first' or 'second' beside it, since this instrument does not "
                "show now which register of a parameter comes first",
            )

    def steps(self, plan: Plan) -> Sequence[Step]:
        if plan.given is not None and plan.held["holding", _CONFIRMED]:
            changes = [change for change in plan.changes if change.setting.span.end <= _ALL.end]
            if not any(change.setting.governs for change in changes):
                return super().steps(plan._replace(changes=changes))
        elif plan.given is not None:
            self._require_whole(plan)
        holding = Registers({("holding", reg.CFGTEST): 0} | plan.wanted).words(_ALL)
        if holding is None:
            raise ValueError(f"the file leaves out a setting, and {self.why_unread}")
        saved = {"profile": "mtl838c", "version": backup.VERSION, "holding": list(holding)}
        try:
            backup.saved_registers(saved)  # now, and not once the instrument has been cleared
        except UsageError:
            raise ValueError(
                "the file must give the 'data_format', 'unit' and 'transmitters', since those in "
                "the instrument make no sense"
            ) from None
        return (
            Step(backup.clear_configuration, until=backup.is_cleared),
            Step(partial(backup.restore_configuration, saved), plan.changes),
        )

    def _require_whole(self, plan: Plan) -> None:
        """Or the restore would confirm factory values that nobody has looked at."""
        given = {*(plan.given or ()), ("spare",), ("numerand",)}
        for setting in self.declare(plan.wanted):
            if setting.path not in given:
                raise ValueError(
                    "the instrument is unconfirmed and may hold factory values, so the file must "
                    f"give every setting, and it leaves out {'.'.join(setting.path)}"
                )

    def write(self, change: Change, plan: Plan) -> Conversation[None]:
        yield from super().write(change, plan)
        if not (yield from is_confirmed()):
            raise RestoreFailed("it was written, but the instrument now asks to be confirmed")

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
        if order := _order(registers, word_format(registers["holding", reg.FORMAT])):
            registers["holding", _NUMERAND] = order
        return registers


def _order(registers: Registers, form: WordFormat | None) -> int:
    gains = (registers.words(reg.parameter_span("GAIN", number)) for number in reg.INPUTS)
    lead = numerand_lead(form, filter(None, gains)) if form else 0
    return _FIRST if lead > 0 else _SECOND if lead < 0 else _NOT_KNOWN
