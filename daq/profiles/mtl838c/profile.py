"""The conversations with an MTL838C."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from daq.errors import DaqError
from daq.modbus.config import LinkSettings
from daq.modbus.requests import (
    ILLEGAL_ADDRESS,
    Conversation,
    NoReply,
    Refused,
    Request,
    Span,
    diagnostic,
    pack_words,
    read_words,
    write_coil,
)
from daq.model import Value
from daq.points.fields import Field, decode_text
from daq.profiles.contract import (
    Context,
    Identity,
    Notice,
    Profile,
    Relearn,
    Setup,
    Unusable,
    Write,
    WrongInstrument,
)
from daq.profiles.mtl838c import registers as reg
from daq.profiles.mtl838c.config import MtlSettings
from daq.profiles.mtl838c.configuration import Channel, Configuration, is_revision
from daq.profiles.mtl838c.formats import FLOAT_ORDERS, FORMAT_CODES
from daq.profiles.mtl838c.jumps import Jumps
from daq.profiles.mtl838c.points import describe

_HEAD = [*(Span("input", reg.REVISIONS + 1 + n, 1) for n in reg.TRANSMITTERS), reg.STATUS.span]
_MEANING = [*reg.COMMON, *(span for number in reg.INPUTS for span in reg.input_spans(number))]
_LOOP_BACK = 0xAABB
_CHECK_INTERVAL_ALONE = 580.0  # leaves time to learn a change within 10 minutes
_FAULT_BITS = (
    reg.INVALID_DATABASE | reg.CJC_RANGE | reg.CJC_DELTA | sum(reg.TRANSMITTER_FAILED.values())
)
_DIAGNOSTICS = {"status": 0x02, "messages": 0x0B, "crc_errors": 0x0C, "exceptions": 0x0D}


def _encode_confirm(value: float) -> Sequence[Request]:
    if value != 1:
        raise ValueError("write 1 to confirm the configuration; nothing takes that back")
    return [write_coil(reg.CONFIRM_COIL, True)]


def is_confirmed() -> Conversation[bool]:
    try:
        yield from reg.STATUS.read()
    except Refused as refusal:
        if refusal.code != reg.UNCONFIRMED:
            raise
        return False
    return True


def _verify_confirm(_: float) -> Conversation[tuple[bool, Value]]:
    confirmed = yield from is_confirmed()
    return confirmed, int(confirmed)


def identified() -> Conversation[Identity]:
    """It works while the instrument is unconfirmed, and cannot be learned."""
    identity = yield from Mtl838c.identify()
    if identity is None:
        raise DaqError(str(WrongInstrument(Mtl838c.called)))
    return identity


_WRITES = (Write("confirm", _encode_confirm, _verify_confirm),)


def _typical() -> dict[int, int]:
    """Two transmitters of type K thermocouples, in °C and IEEE format, with an upscale drive."""
    holding = dict.fromkeys(range(reg.HOLDING_COUNT), 0) | {reg.FITTED: 0x201B, reg.UNIT: 1}
    for number in reg.INPUTS:
        holding[reg.TYPES + number - 1] = 0x0109
        holding[reg.parameter_span("GAIN", number).address] = 0x3F80
    return holding


def _faults_in(status: int) -> int:
    return (status & _FAULT_BITS) | (~status & reg.HIGHWAY_OK)


def _addresses(spans: Sequence[Span]) -> list[int]:
    return [address for span in spans for address in range(span.address, span.end)]


class Mtl838c(Profile):
    settings: MtlSettings

    called = "an MTL838C"
    settings_model = MtlSettings
    point_names = (*(f"input_{number}" for number in reg.INPUTS), "cj_1", "cj_2", "status")
    settings_map = "daq.profiles.mtl838c.settings:MtlMap"
    write_names = ("confirm",)
    unlearned_writes = ("confirm",)
    faults = ("config_unconfirmed",)
    max_block = reg.MAX_BLOCK
    readable = (Span("input", 0, reg.INPUT_COUNT), Span("holding", 0, reg.HOLDING_COUNT))
    illegal = (
        Span("input", reg.INPUT_COUNT, 65_536 - reg.INPUT_COUNT),
        Span("holding", reg.HOLDING_COUNT, 65_536 - reg.HOLDING_COUNT),
    )
    # Coils 1 and 4 wipe the configuration. Coils 0 and 2 have such names, and no stated use.
    never_write = (Span("coil", 0, 3), Span("coil", 4, 2))
    by_hand = (Span("coil", reg.CONFIRM_COIL, 1),)

    def __init__(self, settings: MtlSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._block_size = min(settings.max_block or reg.MAX_BLOCK, reg.MAX_BLOCK)
        self._disabled = {name for name, p in settings.points.items() if p.enabled is False}
        self._watched: dict[int, int] = {}
        self._checks: list[Span] = []
        self._faults = 0
        self._doubted = False
        self._jumps = Jumps((), ())
        self._checked_at = self._signs_of_restart

    @property
    def refresh_interval(self) -> float:
        return _CHECK_INTERVAL_ALONE if self.context.only_master else super().refresh_interval

    def assumed(self) -> Setup:
        # In IEEE format, so that `daq check` shows the heaviest load.
        return self._setup(Configuration(_typical(), (0, 0), self.settings))[0]

    def link_warnings(self, link: LinkSettings) -> list[str]:
        return ["the MTL838C does not speak Modbus ASCII"] if link.framing == "ascii" else []

    def learn(self) -> Conversation[Setup]:
        # First, since an unconfirmed instrument refuses it, and has nothing worth learning.
        head = yield from reg.read_blocks(reg.blocks(_HEAD, self._block_size))
        status, revisions = head[reg.STATUS.address], [head[span.address] for span in _HEAD[:2]]
        self._checked_at = self._signs_of_restart
        holding = yield from reg.read_blocks(reg.blocks(_MEANING, self._block_size))
        configuration = Configuration(holding, revisions, self.settings)
        self._faults = _faults_in(status)
        if not status & reg.INVALID_DATABASE:
            self._report_changes(holding)
        watched = list(reg.COMMON)
        for number in configuration.inputs:
            if f"input_{number}" not in self._disabled:
                watched += reg.input_spans(number)
        learned = {address: holding[address] for address in _addresses(watched)}
        has_changed = bool(self._watched) and learned != self._watched
        self._doubted = self._doubted and not has_changed
        self._watched = learned
        self._checks = reg.blocks(watched, self._block_size)
        setup, temperatures = self._setup(configuration)
        self._jumps = Jumps(temperatures, setup.every_scan)
        # For a moment, the input registers may still hold values of the old configuration.
        return replace(setup, settling=1.2 * reg.RENEWAL) if has_changed else setup

    def refresh(self) -> Conversation[None]:
        # There is no checksum and no change flag: only the registers themselves can tell.
        if self.settings.configuration_check == "rolling" and not self.context.only_master:
            yield from self._check(self._checks[:1])
            self._checks = self._checks[1:] + self._checks[:1]
        else:
            yield from self._check(self._checks)

    def _check(self, blocks: Sequence[Span]) -> Conversation[None]:
        for block in blocks:
            found = yield from reg.read_blocks([block])
            if any(self._watched.get(address, word) != word for address, word in found.items()):
                raise Relearn

    def refused(self, request: Request, refusal: Refused) -> None:
        if refusal.code == reg.UNCONFIRMED and request.function in (2, 3, 4):
            raise Unusable(
                "config_unconfirmed",
                "its configuration is not confirmed, and may have been reset to factory values; "
                "check it and write 1 to 'confirm', or restore a backup",
            )
        # Leaving IEEE format shortens the map. If that was not the cause, it is not asked again.
        if (
            refusal.code == ILLEGAL_ADDRESS
            and request.function == 4
            and self._watched.get(reg.FORMAT) in FLOAT_ORDERS
            and not self._doubted
        ):
            self._doubted = True
            raise Relearn

    def inspect(self, raws: Mapping[Field, Any]) -> Conversation[None]:
        status = raws.get(reg.STATUS)
        if status is None:
            return
        before, self._faults = self._faults, _faults_in(status)
        # After a fault has cleared, the scan's first request may still be from before that.
        if before & ~self._faults or self._faults & ~before & reg.INVALID_DATABASE:
            raise Relearn
        jumped = self._jumps.seen_in(raws)
        if (signs := self._signs_of_restart) != self._checked_at:
            yield from self._check(self._checks)
            self._checked_at = signs
        elif jumped:
            yield from self._check(reg.blocks(reg.COMMON, self._block_size))
        self._jumps.accept()

    @property
    def _signs_of_restart(self) -> tuple[int, int]:
        return self.context.silences, self.context.reconnections

    @classmethod
    def identify(cls) -> Conversation[Identity | None]:
        firmware = None
        try:
            revision, blanks = yield from read_words("input", reg.REVISIONS, 2)
            if not is_revision(revision) or blanks not in (0x2020, 0):
                return None
            firmware = decode_text(pack_words([revision]))
        except Refused as refusal:
            if refusal.code != reg.UNCONFIRMED:
                return None
        try:
            data_format, *tag, fitted, unit = yield from read_words(
                "holding", reg.FORMAT, reg.UNIT - reg.FORMAT + 1
            )
        except Refused:
            return None
        # One of these registers may be damaged, which is what a restore is for.
        signs = (data_format in FORMAT_CODES, fitted >> 12 in (1, 2), unit in reg.TEMPERATURE_UNITS)
        if sum(signs) < 2:
            return None
        return Identity("MTL838C", firmware, decode_text(pack_words(tag)) or None)

    def comms_test(self) -> Conversation[dict[str, Value]]:
        if (yield diagnostic(0, _LOOP_BACK)) != pack_words([0, _LOOP_BACK]):
            raise NoReply("the loop-back test came back altered")
        results: dict[str, Value] = {"loop_back": "passed"}
        for name, sub_function in _DIAGNOSTICS.items():
            results[name] = int.from_bytes((yield diagnostic(sub_function))[2:], "big")
        return results

    def _setup(self, configuration: Configuration) -> tuple[Setup, list[Channel]]:
        given = self.settings
        # Otherwise the alarm maps may be parted from the status word, which is read last.
        whole = given.merge and given.max_gap is None and self._block_size == reg.MAX_BLOCK
        setup, temperatures = describe(configuration, self._disabled, flags_come_last=whole)
        return replace(setup, writes=_WRITES), temperatures

    def _report_changes(self, holding: Mapping[int, int]) -> None:
        now = {
            "data format": [holding[reg.FORMAT]],
            "transmitters": [holding[reg.FITTED]],
            "temperature unit": [holding[reg.UNIT]],
        }
        for number in reg.INPUTS:
            now[f"input_{number}"] = [holding[at] for at in _addresses(reg.input_spans(number))]
        before = self.context.memory.get("configuration", now)
        self.context.memory["configuration"] = now
        if changed := [part for part in now if before.get(part) != now[part]]:
            listed = ", ".join(changed[:6])
            more = f" and {len(changed) - 6} more" if len(changed) > 6 else ""
            message = f"the configuration changed: {listed}{more}"
            self.context.notices.append(Notice("system", "configuration_changed", message))
