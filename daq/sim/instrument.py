"""What all simulated instruments share: request parsing, logs, faults and pinned values."""

import struct
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from daq.sim import words
from daq.sim.process import Process

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
WRITE_FUNCTIONS = frozenset({5, 6, 15, 16, 22, 23})
LOG_LENGTH = 4096
LATE_BY = 2.0
COMMON_FAULTS = ("silence", "power_cycle", "late_reply", "corrupt_reply")


class Refusal(Exception):
    """Answer the request with this Modbus exception code."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


@dataclass(eq=False)
class Session:
    """One connection, or one serial line. An instrument sets `closing` to hang up."""

    local_host: str = "127.0.0.1"
    serial: bool = False
    closing: bool = False


@dataclass(frozen=True, slots=True)
class Request:
    """A line of the log. For function 08, `start` is the sub-function."""

    time: float
    pdu: bytes
    exception: int | None

    @property
    def function(self) -> int:
        return self.pdu[0]

    @property
    def start(self) -> int:
        return int.from_bytes(self.pdu[1:3])

    @property
    def count(self) -> int:
        return 1 if self.function in (5, 6) else int.from_bytes(self.pdu[3:5])


class Instrument:
    """A Modbus slave without any I/O. Subclasses fill in the hooks for their FUNCTIONS."""

    KIND: ClassVar[str]
    FUNCTIONS: ClassVar[frozenset[int]]
    POINTS: ClassVar[tuple[str, ...]] = ()
    # Each fault, and the points that it can be put on. The first of them is the default.
    FAULTS: ClassVar[dict[str, tuple[str, ...]]] = {}
    BOOT_TIME: ClassVar[float] = 2.0
    TAKES_BROADCASTS: ClassVar[bool] = False
    IGNORES_TCP_UNIT: ClassVar[bool] = False

    def __init__(
        self,
        address: int = 1,
        *,
        seed: int = 0,
        clock: Callable[[], float] = time.monotonic,
        delay: float = 0.0,
        boot_time: float | None = None,
    ) -> None:
        lowest = 0 if self.IGNORES_TCP_UNIT else 1
        if not lowest <= address <= 247:
            raise ValueError(f"the address of {self.KIND} must be {lowest} to 247, not {address}")
        self.address = address
        self.clock = clock
        self.delay = delay
        self.boot_time = self.BOOT_TIME if boot_time is None else boot_time
        self.process = Process(seed * 256 + address)
        self.requests: deque[Request] = deque(maxlen=LOG_LENGTH)
        # Logs of their own, so that a flood of good reads cannot push these out.
        self.writes: deque[Request] = deque(maxlen=LOG_LENGTH)
        self.exceptions: deque[Request] = deque(maxlen=LOG_LENGTH)
        self.request_count = 0
        self.counters: Counter[str] = Counter()
        self._started = self._ready_at = clock()
        self._faults: set[tuple[str, str | None]] = set()
        self._pins: dict[str, float] = {}
        self._own_session = Session()

    def handle(self, pdu: bytes, session: Session | None = None) -> bytes | None:
        """The reply to a request, or None for silence."""
        if not pdu:
            return None
        reply, code = None, None
        if self.listening:
            try:
                reply = self._serve(pdu, session or self._own_session)
                self.counters["processed"] += pdu[0] != 8
            except Refusal as refusal:
                code = refusal.code
                reply = bytes([pdu[0] | 0x80, code])
                self.counters["exceptions"] += 1
        entry = Request(self.clock(), pdu, code)
        self.request_count += 1
        self.requests.append(entry)
        if pdu[0] in WRITE_FUNCTIONS:
            self.writes.append(entry)
        if code is not None:
            self.exceptions.append(entry)
        return reply

    def set_fault(self, name: str, on: bool = True, point: str | None = None) -> None:
        """Without a point, a fault goes on at its first point, and off at all of them."""
        known = dict.fromkeys(COMMON_FAULTS, ()) | self.FAULTS
        if name not in known:
            raise ValueError(f"{self.KIND} has no fault {name!r}; it has {', '.join(known)}")
        points = known[name]
        if point is not None and point not in points:
            takes = f"a point from {points[0]} to {points[-1]}" if points else "no point"
            raise ValueError(f"the fault {name} of {self.KIND} takes {takes}, not {point!r}")
        self._update()
        if name == "power_cycle":
            if on:
                self.restart(power_lost=True)
            else:
                self._ready_at = self.clock()
            return
        if on:
            self._faults.add((name, point or (points[0] if points else None)))
        else:
            self._faults -= {f for f in self._faults if f[0] == name and point in (None, f[1])}
        self._fault_switched(name, on)
        self._update(changed=True)

    def has_fault(self, name: str, point: str | None = None) -> bool:
        return (name, point) in self._faults

    def pin(self, point: str, value: float | None) -> None:
        """Hold a measured value (temperatures in °C), or let it go with None."""
        if point not in self.POINTS:
            raise ValueError(f"{self.KIND} has no point {point!r} that can be pinned")
        if value is None:
            self._pins.pop(point, None)
        else:
            self._pins[point] = value
        self._update(changed=True)

    def restart(self, power_lost: bool = False) -> None:
        self._ready_at = self.clock() + self.boot_time
        self.counters.clear()

    def clear_log(self) -> None:
        for log in (self.requests, self.writes, self.exceptions):
            log.clear()

    def device_config(self, link: str) -> dict[str, Any]:
        """The entry under `devices` that reads this instrument."""
        return {"link": link, "address": self.address, "profile": self.KIND}

    @property
    def listening(self) -> bool:
        return not self.has_fault("silence") and self.clock() >= self._ready_at

    @property
    def reply_delay(self) -> float:
        return self.delay + (LATE_BY if self.has_fault("late_reply") else 0)

    @property
    def elapsed(self) -> float:
        return self.clock() - self._started

    def _serve(self, pdu: bytes, session: Session) -> bytes | None:
        function = pdu[0]
        if function not in self.FUNCTIONS:
            raise Refusal(ILLEGAL_FUNCTION)
        self._update()
        if function in (7, 17):
            return pdu[:1] + self._report(function)
        if len(pdu) < 5 or (function <= 6 and len(pdu) > 5):
            raise Refusal(ILLEGAL_VALUE)
        start, count = struct.unpack_from(">HH", pdu, 1)
        if function in (1, 2):
            bits = self._read_bits(function, start, count)
            data = words.from_bits(bits).to_bytes((count + 7) // 8, "little")
            return bytes([function, len(data)]) + data
        if function in (3, 4):
            data = words.to_bytes(self._read_registers(function, start, count))
            return bytes([function, len(data)]) + data
        if function == 8:
            answer = self._diagnose(start, pdu[3:])
            return None if answer is None else pdu[:3] + answer
        self._write(function, start, count, pdu[5:])
        self._update(changed=True)
        return pdu[:5]

    def _write(self, function: int, start: int, field: int, rest: bytes) -> None:
        if function == 5:
            if field not in (0, 0xFF00):
                raise Refusal(ILLEGAL_VALUE)
            self._write_coils(start, [field != 0])
        elif function == 6:
            self._write_registers(start, [field])
        else:
            size = 2 * field if function == 16 else (field + 7) // 8
            if not size or len(rest) != size + 1 or rest[0] != size:
                raise Refusal(ILLEGAL_VALUE)
            if function == 16:
                self._write_registers(start, words.from_bytes(rest[1:]))
            else:
                packed = int.from_bytes(rest[1:], "little")
                self._write_coils(start, [bool(packed >> place & 1) for place in range(field)])

    def _counter(self, name: str) -> bytes:
        return (self.counters[name] & 0xFFFF).to_bytes(2)

    def _update(self, changed: bool = False) -> None:
        """Bring the process up to the clock. `changed`: a pin, fault or setting has moved."""

    def _fault_switched(self, name: str, on: bool) -> None:
        """For faults that are an act, more than a state."""

    def _read_bits(self, function: int, start: int, count: int) -> Sequence[bool]:
        raise Refusal(ILLEGAL_FUNCTION)

    def _read_registers(self, function: int, start: int, count: int) -> Sequence[int]:
        raise Refusal(ILLEGAL_FUNCTION)

    def _write_coils(self, start: int, values: list[bool]) -> None:
        raise Refusal(ILLEGAL_FUNCTION)

    def _write_registers(self, start: int, values: list[int]) -> None:
        raise Refusal(ILLEGAL_FUNCTION)

    def _diagnose(self, sub_function: int, data: bytes) -> bytes | None:
        raise Refusal(ILLEGAL_FUNCTION)

    def _report(self, function: int) -> bytes:
        """The reply to function 07 or 17, after the function code."""
        raise Refusal(ILLEGAL_FUNCTION)


def numbered(stem: str, first: int, last: int) -> tuple[str, ...]:
    return tuple(f"{stem}_{number}" for number in range(first, last + 1))


def require(condition: object, code: int) -> None:
    if not condition:
        raise Refusal(code)
