"""Saves an MTL838C's configuration, and writes it back."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from daq.errors import DaqError, UsageError
from daq.modbus.requests import (
    Conversation,
    ModbusError,
    NoReply,
    Refused,
    Span,
    pack_words,
    read_bytes,
    write_coil,
    write_registers,
)
from daq.profiles.mtl838c import registers as reg
from daq.profiles.mtl838c.formats import FORMAT_CODES
from daq.profiles.mtl838c.profile import identified, is_confirmed
from daq.profiles.settings.contract import RestoreFailed, RestoreMismatch

VERSION = 1
_WRITE_DISABLED = (0x01, 0x07)  # chapters 9 and 5 of the manual name different codes
_FIRST_PARAMETER = reg.PARAMETERS["IPZERO"]
# The data format goes first, since it gives the parameters their meaning. CFGTEST has no stated
# use, so it is left alone.
_BINARY = (
    Span("holding", reg.FORMAT, 1),
    Span("holding", 0, reg.FORMAT),
    Span("holding", reg.TAG, reg.CFGTEST - reg.TAG),
    Span("holding", reg.TYPES, _FIRST_PARAMETER - reg.TYPES),
)
_PARAMETERS = reg.blocks(
    Span("holding", address, 2) for address in range(_FIRST_PARAMETER, reg.HOLDING_COUNT, 2)
)
EVERYTHING = (Span("holding", 0, reg.TYPES), _BINARY[-1], *_PARAMETERS)


def _failure(error: ModbusError) -> type[DaqError]:
    """Silence leaves the outcome open."""
    return RestoreFailed if isinstance(error, Refused) else DaqError


def read_configuration() -> Conversation[dict[str, Any]]:
    """Every holding register, as JSON. If `confirmed` is false, they may be factory values."""
    identity = yield from identified()
    try:
        holding = yield from reg.read_blocks(EVERYTHING)
        again = yield from reg.read_blocks(EVERYTHING)
    except Refused as refusal:
        if refusal.code != reg.UNCONFIRMED:
            raise
        raise DaqError("the instrument will not show an unconfirmed configuration") from None
    if again != holding:
        raise DaqError("the configuration changed while it was being read; try again")
    return {
        "profile": "mtl838c",
        "version": VERSION,
        "tag": identity.tag,
        "firmware": identity.firmware,
        "confirmed": (yield from is_confirmed()),
        "holding": [holding[address] for address in range(reg.HOLDING_COUNT)],
    }


def saved_registers(saved: Any) -> list[int]:
    """The holding registers of a backup. Raises UsageError if it is not fit to be restored."""
    if not isinstance(saved, dict) or saved.get("profile") != "mtl838c":
        raise UsageError("this is not a backup of an MTL838C")
    if saved.get("version") != VERSION:
        raise UsageError(f"the backup's 'version' is not {VERSION}; a later daq may have made it")
    holding = saved.get("holding")
    if not isinstance(holding, list) or len(holding) != reg.HOLDING_COUNT:
        raise UsageError(f"the backup's 'holding' should list {reg.HOLDING_COUNT} registers")
    for address, word in enumerate(holding):
        if type(word) is not int or not 0 <= word <= 0xFFFF:
            raise UsageError(f"the backup's register {address} is no whole number from 0 to 65535")
    for address, meaning, sensible in (
        (reg.FORMAT, "data format", holding[reg.FORMAT] in FORMAT_CODES),
        (reg.FITTED, "set of transmitters", holding[reg.FITTED] >> 12 in (1, 2)),
        (reg.UNIT, "temperature unit", holding[reg.UNIT] in reg.TEMPERATURE_UNITS),
    ):
        if not sensible:
            raise UsageError(
                f"the backup's register {address} is {holding[address]}, which is no {meaning}"
            )
    return holding


def clear_configuration() -> Conversation[bool]:
    """Makes a live instrument unconfirmed, so that it gives nobody values by mixed settings."""
    yield from identified()
    if not (yield from is_confirmed()):
        return False
    # Write protection does not cover the coil, so it would wipe what cannot be put back.
    unchanged = yield from read_bytes("holding", reg.SPARE, 1)
    try:
        yield write_registers(reg.SPARE, unchanged)
    except Refused as refusal:
        state = "write-protected" if refusal.code in _WRITE_DISABLED else "not writable"
        raise RestoreFailed(
            f"the instrument's configuration is {state}: {refusal}; nothing was changed"
        ) from refusal
    try:
        yield write_coil(reg.CLEAR_COIL, True, repeatable=False)
    except Refused as refusal:
        raise RestoreFailed(
            f"the instrument refuses to clear its configuration: {refusal}; nothing was changed"
        ) from refusal
    except NoReply:
        pass  # it may have fallen silent already
    return True


def is_cleared() -> Conversation[bool]:
    return not (yield from is_confirmed())


def condition() -> Conversation[str]:
    if (yield from is_confirmed()):
        return "the instrument is live, and gives readings by the settings that it holds now"
    return "the instrument is unconfirmed, and gives no readings until a restore succeeds"


def restore_configuration(saved: Any) -> Conversation[None]:
    """Writes a backup, reads it back, and then confirms it. Raises DaqError if any step fails."""
    holding = saved_registers(saved)
    yield from identified()
    yield from _write(holding)
    try:
        yield from _verify(holding, _BINARY, "daq did not confirm it")
        try:
            yield from _verify(holding, _PARAMETERS, "daq did not confirm it")
            hidden = False
        except Refused as refusal:
            # By §8.3, though not by §9.3, the parameters cannot be read until they are confirmed.
            if refusal.code != reg.UNCONFIRMED:
                raise
            hidden = True
        yield write_coil(reg.CONFIRM_COIL, True)
        if hidden:
            warning = "it had to be confirmed to be read back, so do not trust its readings"
            yield from _verify(holding, _PARAMETERS, warning)
        confirmed = yield from is_confirmed()
    except ModbusError as error:
        raise _failure(error)(
            f"the configuration was written, but checking and confirming it failed: {error}; "
            "restore it again"
        ) from error
    if not confirmed:
        raise RestoreFailed("the configuration was written, but the instrument does not confirm it")


def _write(holding: Sequence[int]) -> Conversation[None]:
    for step, span in enumerate((*_BINARY, *_PARAMETERS)):
        try:
            yield write_registers(span.address, pack_words(holding[span.address : span.end]))
        except ModbusError as error:
            if step == 0 and isinstance(error, Refused) and error.code in _WRITE_DISABLED:
                raise RestoreFailed(
                    f"the instrument's configuration is write-protected: {error}; "
                    "nothing was changed"
                ) from error
            raise _failure(error)(
                f"writing {span} failed: {error}; the configuration may be partly restored, "
                "so restore it again before you trust a reading"
            ) from error


def _verify(holding: Sequence[int], spans: Iterable[Span], outcome: str) -> Conversation[None]:
    for address, word in (yield from reg.read_blocks(spans)).items():
        if word != holding[address]:
            raise RestoreMismatch(
                f"the restore failed: holding register {address} reads {word}, not "
                f"{holding[address]}; {outcome}"
            )
