"""Answers a request, whichever way it came."""

from __future__ import annotations

import time
from collections.abc import Coroutine
from typing import Any

import structlog

from daq.errors import DaqError, UsageError
from daq.modbus.requests import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Refused
from daq.modbus_server import requests
from daq.modbus_server.config import ServerSettings
from daq.modbus_server.maps.addresses import LOGIN
from daq.modbus_server.maps.image import Image
from daq.modbus_server.maps.indirection import is_indirect
from daq.modbus_server.maps.plain import PlainMap
from daq.modbus_server.maps.recorder import RecorderMap
from daq.modbus_server.plant import Live, Plant
from daq.modbus_server.requests import Asked, refusal
from daq.modbus_server.seldom import Seldom
from daq.modbus_server.session import Remainder, Session
from daq.modbus_server.talk_through import TalkThrough

log = structlog.get_logger()

Reply = bytes | Coroutine[Any, Any, bytes]
REMAINDER_LASTS = 1.0
_OWN_FUNCTIONS = (3, 4, 6, 8, 16)
_LOOP_BACK = b"\x08\0\0"


class Responder:
    settings: ServerSettings

    def __init__(self, live: Live, talk_through: TalkThrough) -> None:
        self._live, self._talk_through = live, talk_through
        self._maps: dict[int, Image] = {}
        self._recorder: RecorderMap | None = None
        self._seldom = Seldom()

    def configure(self, settings: ServerSettings, plant: Plant) -> None:
        self.settings, self._maps = settings, {}
        self._talk_through.configure(settings.talk_through)
        if settings.registers:
            unit = settings.registers_address or settings.address
            self._maps[unit] = PlainMap(settings, plant, self._live)
        if settings.channels:
            self._maps[settings.address] = recorder = RecorderMap(settings, plant, self._live)
            if self._recorder:
                recorder.succeed(self._recorder, time.monotonic())
            self._recorder = recorder

    def close(self) -> None:
        self._talk_through.configure({})

    def outdate(self, device: str) -> None:
        """It has a new scan."""
        for image in self._maps.values():
            image.outdate(device)

    def serves(self, unit: int) -> bool:
        settings = self.settings
        return unit in self._maps or unit == settings.address or self._talk_through.passes(unit)

    def answer(self, session: Session, unit: int, pdu: bytes, now: float) -> Reply:
        """The reply's PDU, or a coroutine that gives it."""
        try:
            reply = self._answer(session, unit, pdu, now)
        except Exception as error:
            return self._refusal(session, pdu, error)
        return reply if isinstance(reply, bytes) else self._awaited(session, pdu, reply)

    async def _awaited(
        self, session: Session, pdu: bytes, reply: Coroutine[Any, Any, bytes]
    ) -> bytes:
        try:
            return await reply
        except Exception as error:
            return self._refusal(session, pdu, error)

    def _refusal(self, session: Session, pdu: bytes, error: Exception) -> bytes:
        """No request may stop the recording, not even one that meets a fault of daq's."""
        if isinstance(error, Refused):
            return refusal(pdu, error.code)
        if self._seldom.is_due(type(error).__name__):
            is_bug = not isinstance(error, DaqError)
            log.error("a master's request failed", by=session.who, why=str(error), exc_info=is_bug)
        is_usage = isinstance(error, UsageError)
        return refusal(pdu, ILLEGAL_VALUE if is_usage else requests.DEVICE_FAILURE)

    def _answer(self, session: Session, unit: int, pdu: bytes, now: float) -> Reply:
        if not self.serves(unit):
            raise Refused(requests.NO_RESPONSE)
        login = self.settings.login
        is_locked = login is not None and session.login != login
        if self._talk_through.passes(unit):
            if is_locked:
                raise Refused(requests.LOGIN_REQUIRED)
            return self._talk_through.answer(session, unit, pdu)
        if pdu[0] not in _OWN_FUNCTIONS:
            raise Refused(requests.ILLEGAL_FUNCTION)
        asked, image = requests.parse(pdu), self._maps.get(unit)
        if asked.span is None:
            if not pdu.startswith(_LOOP_BACK):
                raise Refused(requests.ILLEGAL_SUB_FUNCTION)
            return pdu
        _, address, count = asked.span
        if asked.function == 16 and address == LOGIN and (login or image is self._recorder):
            self._log_in(session, asked)
            return pdu[:5]
        if is_locked:
            raise Refused(requests.LOGIN_REQUIRED)
        if image is None:
            raise Refused(ILLEGAL_ADDRESS)
        tables = session.indirection if image is self._recorder else None
        if not is_indirect(address, count):
            tables = None
        if not asked.data:
            if tables:
                data = tables.read(image, address, count, now)
            else:
                data = _untorn(session, image, address, count, now)
            return bytes((asked.function, len(data))) + data
        by = f"{session.who} via Modbus"
        if tables:
            stores = tables.write(image, address, asked.data, by, now)
        else:
            stores = image.write(address, asked.data, by, now)
        for other in self._maps.values() if len(self._maps) > 1 else ():
            other.outdate_writable()
        return self._once_stored(pdu[:5]) if stores else pdu[:5]

    def _log_in(self, session: Session, asked: Asked) -> None:
        if (login := self.settings.login) and not session.log_in(login, asked.data):
            if self._seldom.is_due(session.peer):
                log.warning("a master's login is wrong", master=session.peer)
            raise Refused(ILLEGAL_ADDRESS)

    async def _once_stored(self, reply: bytes) -> bytes:
        await self._live.groups.stored()
        return reply


def _untorn(session: Session, image: Image, address: int, count: int, now: float) -> bytes:
    """A master that reads a number in two requests gets both parts from the same scan."""
    data, end = image.read(address, count, now), address + count
    rest = image.get(end, image.value_ends.get(end, end) - end)
    kept, session.remainder = session.remainder, None
    if kept and kept.image is image and kept.address == address and now < kept.until:
        whole = kept.data + (data + rest)[len(kept.data) :]
        data, rest = whole[: len(data)], whole[len(data) :]
    if rest:
        session.remainder = Remainder(image, end, rest, now + REMAINDER_LASTS)
    return data
