"""The instruments that share one line or port, and which of them answers a frame."""

from collections.abc import Iterable
from dataclasses import dataclass

from daq.sim.instrument import WRITE_FUNCTIONS, Instrument, Session
from daq.sim.wire.framing import Frame, Framer, TcpFramer

_TARGET_DID_NOT_RESPOND = 0x0B


@dataclass(frozen=True, slots=True)
class Answer:
    data: bytes
    delay: float


class Bus:
    def __init__(self, instruments: Instrument | Iterable[Instrument], gateway: bool = False):
        if isinstance(instruments, Instrument):
            instruments = [instruments]
        self.instruments = list(instruments)
        self._gateway = gateway
        addresses = [instrument.address for instrument in self.instruments]
        for address in addresses:
            if addresses.count(address) > 1:
                raise ValueError(f"two instruments have the address {address}")

    def answer(self, frame: Frame | None, framer: Framer, session: Session) -> Answer | None:
        for instrument in self.instruments:
            instrument.counters["bus_errors" if frame is None else "bus_messages"] += 1
        if frame is None:
            return None
        over_tcp = isinstance(framer, TcpFramer)
        if frame.unit == 0 and not over_tcp:
            self._broadcast(frame.pdu, session)
            return None
        target = self._find(frame.unit, over_tcp)
        pdu = target.handle(frame.pdu, session) if target else None
        if target and pdu is not None:
            damaged = target.has_fault("corrupt_reply")
            return Answer(framer.reply(frame, pdu, damaged), target.reply_delay)
        if self._gateway and over_tcp:
            refusal = bytes([frame.pdu[0] | 0x80, _TARGET_DID_NOT_RESPOND])
            return Answer(framer.reply(frame, refusal), 0)
        return None

    def _find(self, unit: int, over_tcp: bool) -> Instrument | None:
        for instrument in self.instruments:
            if instrument.address == unit:
                return instrument
        # A recorder on its own port answers to any unit id. On a shared one it takes only the
        # two that mean "the server itself", so that the other addresses stay empty.
        alone = len(self.instruments) == 1 and not self._gateway
        if over_tcp and (alone or unit in (0, 255)):
            return next((i for i in self.instruments if i.IGNORES_TCP_UNIT), None)
        return None

    def _broadcast(self, pdu: bytes, session: Session) -> None:
        if pdu[0] in WRITE_FUNCTIONS:
            for instrument in self.instruments:
                if instrument.TAKES_BROADCASTS:
                    instrument.handle(pdu, session)
                    instrument.counters["unanswered"] += 1
