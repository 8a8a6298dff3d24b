"""The Eurotherm graphics recorder: its address map and its login."""

import dataclasses
from collections.abc import Sequence
from ipaddress import IPv4Address
from typing import Any
from weakref import WeakKeyDictionary

from daq.sim import words
from daq.sim.eurotherm import indirection, parts
from daq.sim.eurotherm.model import GROUP_COUNT, RecorderModel
from daq.sim.eurotherm.parts import POINTS
from daq.sim.instrument import ILLEGAL_ADDRESS, Refusal, Session, require
from daq.sim.wire.framing import crc16

MAX_READ, MAX_WRITE = 125, 100
ILLEGAL_SUB_FUNCTION, LOGIN_REQUIRED = 0x09, 0x0A
INSTRUMENT, CONFIG, RUNTIME, GROUPS, FEATURES = 0x0001, 0x007B, 0xA1D9, 0xA4D6, 0xCC26
FLOAT_CONFIG, FLOAT_RUNTIME, PERMANENT_ID, END = 0xD4E7, 0xF8C3, 0xFFF0, 0xFFF5
GLOBAL_ACKNOWLEDGE, LOGIN = 0x0020, 0xCC30
COMPANY, MODEL = 0x0500, 0x5100
_FEATURES = (3, 1, 0xCD89, 0xD18A, 0, 4, 32940, 0, 0, 9)
_IDENTITY = (COMPANY, 0x5000, 1, FEATURES)
# Each area's start, the size of its blocks, and their number. Between them all reads as zero.
_AREAS = (
    (INSTRUMENT, CONFIG - INSTRUMENT, 1),
    (CONFIG, parts.CONFIG_SIZE, len(POINTS)),
    (RUNTIME, 3, len(POINTS)),
    (GROUPS, parts.GROUP_SIZE, GROUP_COUNT),
    (FEATURES, len(_FEATURES), 1),
    (FLOAT_CONFIG, parts.FLOAT_CONFIG_SIZE, len(POINTS)),
    (FLOAT_RUNTIME, 4, len(POINTS)),
    (PERMANENT_ID, END - PERMANENT_ID, 1),
)


@dataclasses.dataclass(slots=True)
class _Login:
    accepted: bool = False
    failures: int = 0
    table: indirection.IndirectionTable = dataclasses.field(
        default_factory=indirection.IndirectionTable
    )


class Eurotherm(RecorderModel):
    """With a `password`, even an empty one, each connection must log in.

    The digest is keyed by `key_address`, or else by the IPv4 address that the master connected
    to (127.0.0.1 on a pty). `old_firmware` is before 3.0; `failure_bit` is 9 or 7.
    """

    KIND = "eurotherm"
    FUNCTIONS = frozenset({3, 4, 6, 8, 16})
    IGNORES_TCP_UNIT = True

    def __init__(
        self,
        address: int = 1,
        *,
        username: str = "Engineer",
        password: str | None = None,
        key_address: str | None = None,
        old_firmware: bool = False,
        failure_bit: int = 9,
        tag: str = "Furnace recorder",
        **common: Any,
    ) -> None:
        super().__init__(address, **common)
        self.username, self.password, self.tag = username, password, tag
        self._key_address = key_address and str(IPv4Address(key_address))
        self._old_firmware = old_firmware
        self._failure_bit = failure_bit
        self._logins: WeakKeyDictionary[Session, _Login] = WeakKeyDictionary()
        self._table = indirection.IndirectionTable()  # of the host that is being served

    def device_config(self, link: str) -> dict[str, Any]:
        login = {"username": self.username, "password": self.password}
        return super().device_config(link) | ({} if self.password is None else login)

    def restart(self, power_lost: bool = False) -> None:
        super().restart(power_lost)
        for session in self._logins:
            session.closing = not session.serial
        self._logins.clear()

    def _fault_switched(self, name: str, on: bool) -> None:
        super()._fault_switched(name, on)
        if name == "logout" and on:
            for login in self._logins.values():
                login.accepted = False

    def _serve(self, pdu: bytes, session: Session) -> bytes | None:
        if session.closing and session is not self._own_session:
            return None
        login = self._logins.setdefault(session, _Login())
        self._table = login.table
        if pdu[0] == 16 and int.from_bytes(pdu[1:3]) == LOGIN:
            self._log_in(pdu[6:], login, session)
            return None if self._old_firmware else pdu[:5]
        if pdu[0] in (3, 4, 6, 16):
            require(self.password is None or login.accepted, LOGIN_REQUIRED)
        return super()._serve(pdu, session)

    def _log_in(self, data: bytes, login: _Login, session: Session) -> None:
        login.accepted = self.password is None
        if self.password is not None:
            local = "127.0.0.1" if ":" in session.local_host else session.local_host
            digest = parts.password_digest(self.password, self._key_address or local)
            expected = words.encode_text(self.username) + b"\0" + digest.to_bytes(2)
            login.accepted = data == expected + b"\0" * (len(expected) % 2)
        login.failures = 0 if login.accepted else login.failures + 1
        if not login.accepted:
            session.closing = login.failures >= 3 and not session.serial
            raise Refusal(LOGIN_REQUIRED if self._old_firmware else ILLEGAL_ADDRESS)

    def _diagnose(self, sub_function: int, data: bytes) -> bytes:
        require(sub_function == 0, ILLEGAL_SUB_FUNCTION)
        return data

    def _read_registers(self, function: int, start: int, count: int) -> Sequence[int]:
        require(1 <= count <= MAX_READ and 0 < start <= END - count, ILLEGAL_ADDRESS)
        values: list[int] = []
        while len(values) < count:
            if indirection.START <= (address := start + len(values)) < indirection.END:
                values.append(self._table.read(address, self._register_at))
                continue
            area, index, offset = _locate(address)
            values += [0] if area is None else self._block(area, index)[offset:]
        return values[:count]

    def _register_at(self, address: int) -> int:
        area, index, offset = _locate(address)
        return 0 if area is None else self._block(area, index)[offset]

    def _block(self, area: int, index: int) -> list[int]:
        if area == INSTRUMENT:
            return self._instrument_block()
        if area == GROUPS:
            return self.groups[index].block()
        if area == FEATURES:
            return list(_FEATURES)
        if area == PERMANENT_ID:
            # The manual does not give the checksum's method.
            return [*_IDENTITY, int.from_bytes(crc16(words.to_bytes(_IDENTITY)))]
        channel = self.channels[POINTS[index]]
        if area == CONFIG:
            return channel.config_block()
        if area == FLOAT_CONFIG:
            return channel.float_config_block()
        value, status = self._reading(channel)
        shown = [channel.scaled(value)] if area == RUNTIME else words.from_float(value)
        return [*shown, status, channel.alarm_word]

    def _instrument_block(self) -> list[int]:
        failures = (parts.HARDWARE_ERROR, parts.RANGING_ERROR)
        failed = any(self._reading(self.channels[point])[1] in failures for point in POINTS[:75])
        disk = self.has_fault("disk_missing") << 3 | self.has_fault("disk_full") << 4
        block = [MODEL, *words.from_text(self.tag[:20], 20)]
        block += [failed << self._failure_bit | disk, self.config_counter & 0xFFFF]
        block += parts.time_stamp(self._wall_time) * 2 + [0] * 75
        return block + [1] + [0] * 13 + [COMPANY, MODEL]

    def _write(self, function: int, start: int, field: int, rest: bytes) -> None:
        if function == 6:
            require(self._write_parameter(start, [field]), ILLEGAL_ADDRESS)
        else:
            super()._write(function, start, field, rest)

    def _write_registers(self, start: int, values: list[int]) -> None:
        require(len(values) <= MAX_WRITE and 0 < start <= END - len(values), ILLEGAL_ADDRESS)
        done = 0
        while done < len(values):  # §2.2.3: what cannot be written is dropped without a word
            done += self._write_parameter(start + done, values[done:]) or 1

    def _write_parameter(self, address: int, values: list[int]) -> int:
        """Write the one parameter that starts here. Returns its registers, or 0 if refused."""
        if indirection.START <= address < indirection.END:
            return self._table.write(address, values[0])
        if address == GLOBAL_ACKNOWLEDGE:
            if values[0] == 1:
                self.acknowledge()
            return 1
        area, index, offset = _locate(address)
        if area == GROUPS:
            return self._write_group(index + 1, offset, values)
        channel = self.channels[POINTS[index]]
        if (area, offset) in ((RUNTIME, 2), (FLOAT_RUNTIME, 3)):
            for place in range(4):
                if values[0] >> 4 * place & 4:
                    self.acknowledge(channel.name, place + 1)
            return 1
        size = 2 if area in (FLOAT_CONFIG, FLOAT_RUNTIME) else 1
        if len(values) < size:
            return 0
        number = words.to_float(values[:2]) if size == 2 else channel.unscaled(values[0])
        setpoints = {CONFIG: parts.ALARM_SETPOINTS, FLOAT_CONFIG: (8, 10, 12, 14)}.get(
            area or 0, ()
        )
        if offset in setpoints:
            channel.alarms[setpoints.index(offset)].setpoint = number
            self.config_counter += 1
        elif area in (RUNTIME, FLOAT_RUNTIME) and offset == 0 and channel.written is not None:
            channel.written = number
        else:
            return 0
        return size

    def _write_group(self, number: int, offset: int, values: list[int]) -> int:
        group = self.groups[number - 1]
        text = values[: parts.TEXT_REGISTERS]
        field, within = divmod(offset - parts.FIELDS, 2 * parts.TEXT_REGISTERS)
        if offset == parts.WRITE_TEXT:
            self.post_message(words.to_text(text)[:30], number)
            return len(text)
        if 0 <= field < len(group.fields) and within == 0:
            group.fields[field] = words.to_text(text)
            return len(text)
        if offset == parts.TEXT_LENGTH and values[0] == 0 and group.parts:
            group.parts.popleft()
        elif offset == parts.BATCH_START and values[0] == 1:
            self.start_batch(number)
        elif offset == parts.BATCH_STOP and values[0] == 1:
            self.stop_batch(number)
        return int(offset in (parts.TEXT_LENGTH, parts.BATCH_START, parts.BATCH_STOP))


def _locate(address: int) -> tuple[int | None, int, int]:
    """The area, the block within it, and the register within that."""
    for start, size, count in _AREAS:
        if start <= address < start + size * count:
            return start, *divmod(address - start, size)
    return None, 0, 0
