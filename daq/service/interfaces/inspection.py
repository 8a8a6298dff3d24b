"""Looks at devices for a person, through the service's links or a command's own. It only reads."""

from __future__ import annotations

import asyncio
import contextlib
import struct
from collections import deque
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from daq.control.channel import Handler
from daq.errors import UsageError
from daq.modbus.requests import (
    MAX_REGISTERS,
    READ_FUNCTIONS,
    Conversation,
    LinkDown,
    ModbusError,
    NoReply,
    Refused,
    Request,
    Span,
    Table,
    as_words,
    diagnostic,
    read_request,
    standard_table,
)
from daq.model import Value
from daq.points.planner import Limits, overlap
from daq.pollers.device import Device
from daq.pollers.poller import Poller
from daq.profiles.contract import Context, Profile, Relearn, Unusable
from daq.profiles.registry import find_profile, profile_names
from daq.service.parts import Parts

Json = dict[str, Any]
MAX_TRACED = 500  # frames


def handlers(parts: Parts) -> dict[str, Handler]:
    async def test(user: str, device: str) -> Json:
        return await comms_test(parts.links.poller_of(device), device)

    async def probe(user: str, device: str, table: Table, register: int, count: int) -> Json:
        span = Span(table, register, count)
        return await read_registers(parts.links.poller_of(device), device, span)

    return {"comms_test": test, "probe": probe}


def instrument_profiles() -> dict[str, type[Profile]]:
    """Those that may recognise a unit."""
    found = {}
    for name in profile_names():
        with contextlib.suppress(ValueError):  # it cannot be loaded, so no config can use it
            found[name] = find_profile(name)
    return {name: kind for name, kind in found.items() if kind is not Profile}


async def comms_test(poller: Poller, name: str) -> Json:
    station = poller.stations[name]
    device = station.device
    test = device.profile.comms_test() if device.overrides("comms_test") else _read_test(device)
    try:
        results = await poller.converse(name, test)
    except (ModbusError, Unusable) as error:
        return {"passed": False, "problem": _reason(device, diagnostic(0), error), "results": {}}
    station.diagnostics.counts["comms_tests"] += 1
    return {"passed": True, "problem": None, "results": results}


def _read_test(device: Device) -> Conversation[dict[str, Value]]:
    """Function 08 may do anything to an unknown device, so it gets a read that it gets anyway."""
    if not (stages := device.stages(device.priorities)):
        raise NoReply("it has no enabled point to test with")
    span = device.plan(stages[0]).reads[0].span
    yield read_request(span)
    return {"read": str(span)}


async def read_registers(poller: Poller, name: str, span: Span) -> Json:
    """The `words`, with None for each that holds a password, or the `problem`; and the `trace`."""
    most = min(MAX_REGISTERS, Limits().max_size(span.table))
    fits = 0 <= span.address < span.end <= 65_536 and span.size <= most
    if not (fits and standard_table(span.table) in READ_FUNCTIONS):
        raise UsageError(f"a probe reads 1 to {most} addresses, from 0 to 65535")
    device, link = poller.stations[name].device, poller.link
    is_known = type(device.profile) is not Profile
    plain = span._replace(table=standard_table(span.table))
    suspects = [] if is_known else list((await asyncio.to_thread(instrument_profiles)).values())
    trace: deque[tuple[str, str]] = deque(maxlen=MAX_TRACED)

    def tracer(what: str, frame: str) -> None:
        trace.append((what, frame))

    def conversation() -> Conversation[list[int | None]]:
        link.tracer = tracer  # only now that it is its turn
        try:
            secret = [*device.profile.secret, *(yield from _secrets_among(suspects, plain))]
            if plain != span and _is_near(plain, secret):
                raise NoReply("this instrument has no registers of 32 bits")
            return (yield from _read_around(span, secret))
        finally:
            if link.tracer is tracer:
                link.tracer = None

    try:
        words, problem = await poller.converse(name, conversation()), None
    except (ModbusError, Unusable) as error:
        words, problem = [], _reason(device, read_request(span), error)
    return {"words": words, "problem": problem, "trace": list(trace)}


def _secrets_among(kinds: Sequence[type[Profile]], span: Span) -> Conversation[Sequence[Span]]:
    """Asks a unit with no profile what it is, if some instrument keeps a password here."""
    for kind in kinds:
        if _is_near(span, kind.secret):
            try:
                if (yield from kind.identify()):
                    return kind.secret
            except LinkDown:
                raise
            except ModbusError:
                pass
    return ()


def _is_near(span: Span, secret: Sequence[Span]) -> bool:
    # After a timeout on a serial line, the link may read one register more, to get back in step.
    return any(overlap(span._replace(size=max(span.size, 2)), each) for each in secret)


def _read_around(span: Span, secret: Sequence[Span]) -> Conversation[list[int | None]]:
    def is_secret(address: int) -> bool:
        return any(overlap(Span(span.table, address, 1), each) for each in secret)

    words: list[int | None] = []
    for hidden, addresses in groupby(range(span.address, span.end), is_secret):
        part = Span(span.table, span.address + len(words), len(list(addresses)))
        if hidden:
            words += [None] * part.size
        else:
            answer = yield read_request(part, secret=_is_near(part, secret))
            words += struct.unpack(f">{part.byte_count // 2}H", as_words(part, answer))
    return words


def _reason(device: Device, request: Request, error: Exception) -> str:
    """What the profile makes of a refusal. A copy is asked, since asking may change its state."""
    if isinstance(error, Refused):
        try:
            type(device.profile)(device.settings, Context()).refused(request, error)
        except Unusable as meaning:
            return str(meaning)
        except Relearn:
            pass
    return str(error)
