"""The Despatch Protocol Plus oven controller."""

from collections.abc import Sequence
from typing import Any, ClassVar

from daq.sim import words
from daq.sim.despatch import registers as reg
from daq.sim.despatch.clock import Clock
from daq.sim.despatch.oven import AMBIENT, HELD, STOPPED, Oven
from daq.sim.instrument import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    Instrument,
    Session,
    numbered,
    require,
)
from daq.sim.process import fahrenheit

MAX_REGISTERS = 50
EVENT_INPUTS = numbered("event_input", 1, 4)
IDENTITY = b"\x01V05.0"
_ALARM_RELAY, _CYCLE_RELAY, _EVENT_RELAY = 1, 2, 3
_RESTART = b"\x08\x00\x01"
_COUNTERS = {12: "bus_errors", 13: "exceptions", 14: "processed", 15: "unanswered", 18: "overruns"}


class Despatch(Instrument):
    """It starts in profile 1. `security_code` is the level 2 password, which is otherwise 2.

    The hi-limit relay is on while all is well, and after a trip it stays off until Reset is
    pressed. The manual does not say what the run key's register shows: here it is the state, or
    without `shows_run_state` the last word written to it.
    """

    KIND = "despatch"
    FUNCTIONS = frozenset({1, 2, 3, 4, 6, 8, 16, 17})
    POINTS = ("pv", "hi_limit_pv", "cj", "output", *EVENT_INPUTS)
    FAULTS: ClassVar = {
        "open_circuit": ("pv", "hi_limit_pv"),
        "ad_fault": (),
        "eeprom_fault": (),
        "config_change": (),
    }
    TAKES_BROADCASTS = True

    def __init__(
        self,
        address: int = 1,
        *,
        security_code: int | None = None,
        level_1_code: int = 1,
        running: bool = True,
        repeat: bool = True,
        hours: bool = False,
        hi_limit_on_when_safe: bool = True,
        shows_run_state: bool = True,
        **common: Any,
    ) -> None:
        super().__init__(address, **common)
        level_2_code = 2 if security_code is None else security_code
        if not (0 <= level_1_code <= 999 and 0 <= level_2_code <= 999):
            raise ValueError("a security code must be 0 to 999")
        self._security_code = security_code
        self._hi_limit_on_when_safe = hi_limit_on_when_safe
        self._shows_run_state = shows_run_state
        self._usual_scale = int(hours)
        self.holding = reg.usual_setup()
        self.holding |= {reg.PASSWORD_1: level_1_code, reg.PASSWORD_2: level_2_code}
        self.holding |= {reg.UNIT_ADDRESS: address, reg.TIME_SCALE: self._usual_scale}
        self.oven = Oven(self.holding, repeat)
        self.time_of_week = Clock()
        self.reset_count, self.power_down_count = 3, 2
        self._listen_only = self._tripped = False
        self._alarms = [False] * 4
        self._relays: list[bool] = []
        self._inputs: dict[int, int] = {}
        self._updated_at = 0.0
        if running:
            self.oven.press_run_hold()

    def set_alarm(self, number: int, kind: int, degrees_f: int, latching: bool = False) -> None:
        """Make a relay an alarm. Kinds: 0 high, 1 low, 2 above, 3 below, 4 off the setpoint."""
        level = words.from_signed(degrees_f)
        setup = (_ALARM_RELAY, 2 * latching, kind, level, level)
        self.holding.update(enumerate(setup, reg.RELAYS + reg.RELAY_SIZE * (number - 1)))

    def device_config(self, link: str) -> dict[str, Any]:
        code = {} if self._security_code is None else {"security_code": self._security_code}
        return super().device_config(link) | code

    def restart(self, power_lost: bool = False) -> None:
        super().restart(power_lost)
        self.holding[reg.SECURITY_CODE] = self.holding[reg.KEYPAD_LOCK] = 0
        self._listen_only = False
        self.reset_count += 1
        self.power_down_count += power_lost
        recovery = self.holding[reg.POWER_FAIL_RECOVERY]  # stop, restart, hold or resume
        if self.oven.state != STOPPED:
            if recovery <= 1:
                self.oven.stop()
            if recovery == 1:
                self.oven.press_run_hold()
            elif recovery == 2:
                self.oven.state = HELD
        elif power_lost and self.holding[reg.POWER_UP_START]:
            self.oven.start(self.holding[reg.POWER_UP_MODE])

    @property
    def listening(self) -> bool:
        return super().listening and bool(self.holding[reg.COMMS_ENABLED])

    def _serve(self, pdu: bytes, session: Session) -> bytes | None:
        if not self._listen_only:
            return super()._serve(pdu, session)
        if pdu.startswith(_RESTART):
            self.restart()
        return None

    def _fault_switched(self, name: str, on: bool) -> None:
        if name == "config_change":
            self.holding[reg.DISPLAY_UNIT] = int(on)
            self.holding[reg.TIME_SCALE] = self._usual_scale ^ on

    def _update(self, changed: bool = False) -> None:
        now, oven = self.elapsed, self.oven
        oven.advance(now - self._updated_at)
        for day, time in self.time_of_week.advance(now - self._updated_at):
            is_armed = self.holding[reg.MODE] == reg.WAITING and self.holding[reg.AUTO_START]
            if is_armed and self.holding[reg.AUTO_START + 2 * day] == time:
                oven.start(self.holding[reg.AUTO_START + 2 * day - 1])
        self.holding |= self.time_of_week.registers
        self._updated_at = now
        pv, pv_status = self._measure("pv", oven.temperature + 0.6 * self.process.noise(0, now))
        hi_pv, hi_status = self._measure("hi_limit_pv", pv if not pv_status else oven.temperature)
        tripped = self._tripped or hi_pv > oven.hi_limit
        oven.beeping |= tripped and not self._tripped
        self._tripped = tripped
        heat = (oven.setpoint - AMBIENT) / 8 + 2 * (oven.setpoint - pv)
        output = self._pins.get("output", 0 if oven.state == STOPPED or tripped else heat)
        junction = fahrenheit(self._pins.get("cj", self.process.cold_junction(0, now)))
        events = self._switch_relays(pv)
        self._inputs = {
            0: words.from_signed(pv),
            1: words.from_signed(oven.setpoint),
            2: words.from_signed(oven.hi_limit),
            3: words.from_signed(pv_status),
            5: words.from_signed(hi_pv),
            6: words.from_signed(hi_status),
            7: words.clamp(10 * output, 0, 1000),
            8: int(tripped != self._hi_limit_on_when_safe),
            9: words.from_signed(reg.highest_hi_limit(self.holding)),
            11: words.from_signed(reg.SENSOR_RANGE[1]),
            12: words.from_signed(reg.SENSOR_RANGE[0]),
            128: oven.segment,
            129: oven.time_left,
            130: oven.loops_left,
            131: int(oven.soaking),
            144: words.from_signed(10 * junction),
            146: self.reset_count & 0xFFFF,
            147: self.power_down_count & 0xFFFF,
            148: words.from_bits(self._alarms),
            149: events,
            150: int(oven.cycle_complete),
            151: int(oven.beeping),
        }
        if self._shows_run_state:
            self.holding[reg.RUN_KEY] = oven.state

    def _measure(self, point: str, live: float) -> tuple[int, int]:
        bottom, top = reg.SENSOR_RANGE
        if self.has_fault("open_circuit", point):
            return top, 1
        value = fahrenheit(self._pins[point]) if point in self._pins else live
        return words.clamp(value, bottom, top), (value > top) - (value < bottom)

    def _switch_relays(self, pv: int) -> int:
        """Work out alarms and relays, and return the event bits."""
        self._relays, events = [], []
        deviation = 0 if self.oven.state == STOPPED else pv - self.oven.setpoint
        for index in range(4):
            first = reg.RELAYS + reg.RELAY_SIZE * index
            use, action, kind, level, band, _, by_temperature, event_level = (
                words.to_signed(self.holding[first + offset]) for offset in range(reg.RELAY_SIZE)
            )
            tests = (pv > level, pv < level, deviation > band, -deviation > band)
            alarm = use == _ALARM_RELAY and (tests[kind] if kind < 4 else abs(deviation) > band)
            self.oven.beeping |= alarm and not self._alarms[index]
            latched = self._alarms[index] and action >= 2 and self.oven.beeping
            self._alarms[index] = alarm or latched
            event = pv > event_level if by_temperature else bool(self.oven.events >> index & 1)
            events.append(use == _EVENT_RELAY and event)
            ended = use == _CYCLE_RELAY and self.oven.cycle_complete
            active = self._alarms[index] or events[-1] or ended
            self._relays.append(bool(use) and active != bool(action & 1))
        return words.from_bits(events)

    def _check_access(self, addresses: range) -> None:
        require(1 <= len(addresses) <= MAX_REGISTERS, ILLEGAL_VALUE)
        holding = self.holding
        code = holding[reg.SECURITY_CODE]
        level = 2 if code == holding[reg.PASSWORD_2] else int(code == holding[reg.PASSWORD_1])
        for address in addresses:
            allowed = address in reg.LEGAL and reg.level_needed(holding, address) <= level
            require(allowed, ILLEGAL_ADDRESS)

    def _read_bits(self, function: int, start: int, count: int) -> Sequence[bool]:
        require(count, ILLEGAL_VALUE)
        require(start + count <= 4, ILLEGAL_ADDRESS)
        inputs = [bool(self._pins.get(point)) for point in EVENT_INPUTS]
        return (self._relays if function == 1 else inputs)[start : start + count]

    def _read_registers(self, function: int, start: int, count: int) -> Sequence[int]:
        addresses = range(start, start + count)
        if function == 3:
            self._check_access(addresses)
            return [self.holding[address] for address in addresses]
        require(1 <= count <= MAX_REGISTERS, ILLEGAL_VALUE)
        require(reg.LEGAL_INPUTS.issuperset(addresses), ILLEGAL_ADDRESS)
        return [self._inputs.get(address, 0) for address in addresses]

    def _write_registers(self, start: int, values: list[int]) -> None:
        self._check_access(range(start, start + len(values)))
        writes = {a: value for a, value in enumerate(values, start) if a not in reg.RESERVED}
        stopped = self.oven.state == STOPPED
        require(stopped or reg.WRITABLE_WHILE_RUNNING.issuperset(writes), ILLEGAL_ADDRESS)
        in_setup = self.holding[reg.MODE] == reg.SETUP
        require(not (in_setup and {reg.PASSWORD_1, reg.PASSWORD_2} & set(writes)), ILLEGAL_ADDRESS)
        require(all(reg.accepts(self.holding, *write) for write in writes.items()), ILLEGAL_VALUE)
        for address, value in writes.items():
            if address == reg.RUN_KEY:
                self.holding[address] = value
                if value == 0:
                    self.oven.stop()
                elif value in (1, 2):
                    self.oven.press_run_hold()
            elif address == reg.SEGMENT_ADVANCE:
                if value:
                    self.oven.next_segment()
            elif reg.CLOCK_DAY <= address <= reg.CLOCK_ENTER:
                self.time_of_week.write(address, value)
            elif address == reg.ACKNOWLEDGE:
                self.oven.beeping &= not value
                self._tripped &= not value
            else:
                self.holding[address] = value
        self.address = writes.get(reg.UNIT_ADDRESS, self.address)

    def _diagnose(self, sub_function: int, data: bytes) -> bytes | None:
        if sub_function in _COUNTERS:
            return self._counter(_COUNTERS[sub_function])
        require(sub_function in (0, 1, 2, 4, 10), ILLEGAL_FUNCTION)
        if sub_function == 1:
            self.restart()
        elif sub_function == 2:
            faults = self.has_fault("eeprom_fault") << 2 | self.has_fault("ad_fault") << 7
            return faults.to_bytes(2)
        elif sub_function == 4:
            self._listen_only = True
            return None
        elif sub_function == 10:
            self.counters.clear()
        return data

    def _report(self, function: int) -> bytes:
        return bytes([len(IDENTITY)]) + IDENTITY
