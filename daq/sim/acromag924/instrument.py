"""The Acromag BusWorks 924MB: four thermocouple or mV inputs, and four outputs."""

from collections.abc import Sequence
from typing import Any, ClassVar

from daq.sim import words
from daq.sim.instrument import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    Instrument,
    numbered,
    require,
)

MAX_REGISTERS = 50
NEGATIVE_ACKNOWLEDGE = 7
WATCHDOG_TIME, WATCHDOG_STATES, TURNAROUND, BREAK_AND_CJC, RANGE, LIMITS, ACCESS = (
    3,
    4,
    5,
    6,
    7,
    8,
    24,
)
HOLDING_SIZE = 123
COIL_MIRROR, INPUT_MIRROR = 2000, 3000
UNLOCK_CALIBRATION, RESET = 0x5E2A, 0xA1D5
MILLIVOLT_RANGE = 8
INPUTS = numbered("input", 0, 3)
IDENTITY = b"\x00\xffACROMAG,9300-026A,924MB-0900,123456A"
# J, K, T, R, S, E, B, N in °C, and ±100 mV: the ends of the range, and the amplifier's gain.
_RANGES = (
    (-210, 760, 16),
    (-200, 1372, 16),
    (-260, 400, 32),
    (-50, 1768, 32),
    (-50, 1768, 32),
    (-200, 1000, 8),
    (260, 1820, 64),
    (-230, 1300, 16),
    (-100, 100, 8),
)
_HIGHEST_VALUE = {0: 247, 1: 9, 2: 2, 5: 65500, 6: 3, 7: 8, 11: 7, 15: 7, 19: 7, 23: 7}


class Acromag924(Instrument):
    """A written holding register takes effect only at the next reset, the limits too.

    With `stray_bits`, channel status words carry the undefined bit of the manual's example.
    """

    KIND = "acromag924"
    FUNCTIONS = frozenset({1, 3, 4, 5, 6, 8, 15, 16, 17})
    POINTS = (*INPUTS, "cj_0", "cj_1")
    FAULTS: ClassVar = {
        "open_circuit": INPUTS,
        "ad_fault": (),
        "flash_fault": (),
        "default_mode": (),
        "config_change": (),
    }
    TAKES_BROADCASTS = True

    def __init__(
        self,
        address: int = 1,
        *,
        input_range: int = 0,
        upscale_break: bool = True,
        stray_bits: bool = False,
        **common: Any,
    ) -> None:
        super().__init__(address, **common)
        self.holding = [address, 2, 0, 0, 0xFFFF, 0, 2 * upscale_break + 1]
        self.holding += [0] * (ACCESS + 1 - len(self.holding))
        self.holding += [0xC000, 0x7000] * ((HOLDING_SIZE - ACCESS - 1) // 2)
        self.outputs = [False] * 4
        self._stray_bits = 0x80 if stray_bits else 0
        self._high, self._low = [False] * 4, [False] * 4
        self._last_access = self.clock()
        self._watchdog_fault = False
        self._image: list[int] = []
        self._usual_range = input_range
        self.set_range(input_range)

    def set_range(self, input_range: int) -> None:
        """Put a range, 0 to 8, in force at once, with its limits at the ends."""
        if not 0 <= input_range < len(_RANGES):
            raise ValueError(f"the input range must be 0 to 8, not {input_range}")
        self.holding[RANGE] = input_range
        low, high, _ = _RANGES[input_range]
        for point in INPUTS:
            self.set_limits(point, high=high, low=low)

    def set_limits(self, point: str, *, high: float, low: float, deadband: float = 1) -> None:
        """Put limits, in °C or mV, in force at once."""
        scale = _counts_per_unit(self.holding[RANGE])
        first = LIMITS + 4 * INPUTS.index(point)
        limits = [words.from_signed(value * scale) for value in (high, low, deadband)]
        self.holding[first : first + 3] = limits
        self._in_force = self.holding[:ACCESS]
        self._update()

    def restart(self, power_lost: bool = False) -> None:
        super().restart(power_lost)
        self.holding[ACCESS] = 0
        self._in_force = self.holding[:ACCESS]
        self.address = self.holding[0]
        self.outputs[:] = [False] * 4
        self._high, self._low = [False] * 4, [False] * 4
        self._last_access = self.clock()

    @property
    def reply_delay(self) -> float:
        return super().reply_delay + self._in_force[TURNAROUND] * 1.085e-6

    def _fault_switched(self, name: str, on: bool) -> None:
        if name == "config_change":
            other = 1 if self._usual_range == MILLIVOLT_RANGE else MILLIVOLT_RANGE
            self.set_range(other if on else self._usual_range)
            self.restart()

    def _update(self, changed: bool = False) -> None:
        setup, now = self._in_force, self.elapsed
        scale, gain = _counts_per_unit(setup[RANGE]), _RANGES[setup[RANGE]][2]
        channels, raw = [], []
        for index in range(4):
            value, range_bits = self._measure(index, now)
            if not (setup[BREAK_AND_CJC] & 1 or range_bits or setup[RANGE] == MILLIVOLT_RANGE):
                value -= self._junction(index // 2, now)
            count = words.from_signed(value * scale)
            limit_bits = self._check_limits(index, words.to_signed(count))
            channels += [count, limit_bits | range_bits | self._stray_bits]
            millivolts = value if setup[RANGE] == MILLIVOLT_RANGE else 0.041 * value
            raw.append(_converter_count(millivolts / 1000 * gain))
        junctions = [self._junction(index, now) for index in range(2)]
        raw += [_converter_count(0.65 - 0.002 * celsius) for celsius in junctions]
        self._check_watchdog()
        status = (
            self.has_fault("flash_fault") << 15
            | self.has_fault("ad_fault") << 14
            | self.has_fault("default_mode") << 13
            | any(self._high + self._low) << 3
            | setup[BREAK_AND_CJC] << 1
            | self._watchdog_fault
        )
        tenths = [words.from_signed(10 * celsius) for celsius in junctions]
        self._image = [status, setup[RANGE], *channels, *tenths, *raw]

    def _junction(self, index: int, now: float) -> float:
        return self._pins.get(f"cj_{index}", self.process.cold_junction(index, now))

    def _measure(self, index: int, now: float) -> tuple[float, int]:
        input_range = self._in_force[RANGE]
        bottom, top, _ = _RANGES[input_range]
        if self.has_fault("open_circuit", INPUTS[index]):
            beyond = 0.02 * (top - bottom)
            value = top + beyond if self._in_force[BREAK_AND_CJC] & 2 else bottom - beyond
        elif input_range == MILLIVOLT_RANGE:
            value = self._pins.get(INPUTS[index], self.process.millivolts(index, now))
        else:
            value = self._pins.get(INPUTS[index], self.process.oven(index, now) + max(bottom, 0))
        return value, (value > top) | (value < bottom) << 1

    def _check_limits(self, index: int, count: int) -> int:
        first = LIMITS + 4 * index
        high, low, deadband, action = map(words.to_signed, self._in_force[first : first + 4])
        is_high = self._high[index] = count > high - deadband * self._high[index]
        is_low = self._low[index] = count < low + deadband * self._low[index]
        if action & 3:
            alarm = bool((is_high and action & 2) or (is_low and action & 1))
            self.outputs[index] = alarm == bool(action & 4)  # a failsafe output is on when well
        return is_high << 3 | is_low << 2

    def _check_watchdog(self) -> None:
        seconds, states = self._in_force[WATCHDOG_TIME], self._in_force[WATCHDOG_STATES]
        self._watchdog_fault = 0 < seconds < 0xFFFF and self.clock() - self._last_access > seconds
        if self._watchdog_fault and states != 0xFFFF:
            self.outputs[:] = [bool(states >> index & 1) for index in range(4)]

    def _read_bits(self, function: int, start: int, count: int) -> Sequence[bool]:
        require(count, ILLEGAL_VALUE)
        require(start + count <= 4, ILLEGAL_ADDRESS)
        self._last_access = self.clock()
        return self.outputs[start : start + count]

    def _read_registers(self, function: int, start: int, count: int) -> Sequence[int]:
        require(count, ILLEGAL_VALUE)
        if function == 3:
            require(count <= MAX_REGISTERS, NEGATIVE_ACKNOWLEDGE)
            if start >= INPUT_MIRROR:
                return self._read_registers(4, start - INPUT_MIRROR, count)
            if start >= COIL_MIRROR:
                return [0xFFFF * on for on in self._read_bits(1, start - COIL_MIRROR, count)]
        table = self.holding if function == 3 else self._image
        require(start + count <= len(table), ILLEGAL_ADDRESS)
        if function == 4 and start < 10 and start + count > 2:
            self._last_access = self.clock()
            self._update()  # which clears the watchdog's flag, even in this reply
            table = self._image
        return table[start : start + count]

    def _write_coils(self, start: int, values: list[bool]) -> None:
        require(start + len(values) <= 4, ILLEGAL_ADDRESS)
        self.outputs[start : start + len(values)] = values
        self._last_access = self.clock()

    def _write_registers(self, start: int, values: list[int]) -> None:
        if start >= COIL_MIRROR:
            require(start < COIL_MIRROR + 4, ILLEGAL_ADDRESS)
            require(set(values) <= {0, 0xFF00}, ILLEGAL_VALUE)
            self._write_coils(start - COIL_MIRROR, [value != 0 for value in values])
            return
        end = start + len(values)
        writable = HOLDING_SIZE if self.holding[ACCESS] == UNLOCK_CALIBRATION else ACCESS + 1
        require(end <= writable, ILLEGAL_ADDRESS)
        for address, value in enumerate(values, start):
            require((address == 0) <= value <= _HIGHEST_VALUE.get(address, 0xFFFF), ILLEGAL_VALUE)
        self.holding[start:end] = values
        if self.holding[ACCESS] == RESET:
            self.restart()

    def _diagnose(self, sub_function: int, data: bytes) -> bytes:
        require(sub_function == 1, ILLEGAL_FUNCTION)
        self.restart()
        return data

    def _report(self, function: int) -> bytes:
        return bytes([len(IDENTITY)]) + IDENTITY


def _counts_per_unit(input_range: int) -> int:
    return 200 if input_range == MILLIVOLT_RANGE else 10


def _converter_count(volts: float) -> int:
    return words.clamp(32768 * volts / 1.235 + 32768, 0, 0xFFFF)
