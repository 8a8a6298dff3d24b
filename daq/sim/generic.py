"""A plain Modbus slave: a flow meter, or whatever tables it is given."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from daq.sim import words
from daq.sim.instrument import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    Instrument,
    require,
)

FLOW, INLET, STATUS, SETPOINT = 10, 20, 21, 30
NO_SENSOR = 0x8000
HIGH_FLOW = 60.0


class Generic(Instrument):
    """The four tables are dicts from wire address to value. What is not in them is illegal."""

    KIND = "generic"
    FUNCTIONS = frozenset({1, 2, 3, 4, 5, 6, 8, 15, 16})
    POINTS = ("flow", "inlet")
    FAULTS: ClassVar = {"open_circuit": ("inlet",), "device_failure": ()}
    TAKES_BROADCASTS = True

    def __init__(
        self,
        address: int = 1,
        *,
        holding: Mapping[int, int] | None = None,
        input: Mapping[int, int] | None = None,
        coil: Mapping[int, int] | None = None,
        discrete: Mapping[int, int] | None = None,
        max_registers: int = 125,
        **common: Any,
    ) -> None:
        super().__init__(address, **common)
        self.holding, self.input = dict(holding or {}), dict(input or {})
        self.coil, self.discrete = dict(coil or {}), dict(discrete or {})
        self.max_registers = max_registers
        self._is_meter = all(table is None for table in (holding, input, coil, discrete))
        if self._is_meter:
            self.holding[SETPOINT] = 420
            self.coil.update({0: 1, 1: 0, 2: 0, 3: 0})
            self._update()

    def device_config(self, link: str) -> dict[str, Any]:
        points = {
            "flow": {
                "table": "input",
                "register": FLOW,
                "type": "float32",
                "order": "CDAB",
                "unit": "m3/h",
            },
            "inlet": {
                "register": INLET,
                "type": "int16",
                "scale": 0.1,
                "unit": "°C",
                "invalid": [NO_SENSOR],
            },
            "status": {"register": STATUS, "type": "uint16"},
            "setpoint": {"register": SETPOINT, "type": "uint16", "scale": 0.1, "unit": "m3/h"},
            "pump": {"table": "coil", "register": 0, "type": "bool"},
        }
        return {"link": link, "address": self.address, "points": points if self._is_meter else {}}

    def _update(self, changed: bool = False) -> None:
        if not self._is_meter:
            return
        now, process = self.elapsed, self.process
        pumping = bool(self.coil.get(0))
        swing = 1 + 0.03 * process.wave(0, now, 45) + 0.005 * process.noise(0, now)
        wanted = self.holding.get(SETPOINT, 0) / 10
        flow = self._pins.get("flow", round(wanted * swing, 2) if pumping else 0.0)
        inlet = self._pins.get("inlet", 18.5 + 1.2 * process.wave(1, now, 300))
        broken = self.has_fault("open_circuit", "inlet")
        self.input[FLOW + 1], self.input[FLOW] = words.from_float(flow)
        self.holding[INLET] = NO_SENSOR if broken else words.from_signed(inlet * 10)
        flags = (pumping, flow > HIGH_FLOW, broken)
        self.holding[STATUS] = words.from_bits(flags)
        self.discrete.update(enumerate(map(int, flags)))

    def _look_up(self, table: dict[int, int], start: int, count: int, limit: int) -> list[int]:
        require(1 <= count <= limit, ILLEGAL_VALUE)
        addresses = range(start, start + count)
        require(all(address in table for address in addresses), ILLEGAL_ADDRESS)
        require(not self.has_fault("device_failure"), DEVICE_FAILURE)
        return [table[address] & 0xFFFF for address in addresses]

    def _read_bits(self, function: int, start: int, count: int) -> Sequence[bool]:
        table = self.coil if function == 1 else self.discrete
        return [bool(bit) for bit in self._look_up(table, start, count, 2000)]

    def _read_registers(self, function: int, start: int, count: int) -> Sequence[int]:
        table = self.holding if function == 3 else self.input
        return self._look_up(table, start, count, min(self.max_registers, 125))

    def _write_coils(self, start: int, values: list[bool]) -> None:
        self._look_up(self.coil, start, len(values), 1968)
        self.coil.update(enumerate(map(int, values), start))

    def _write_registers(self, start: int, values: list[int]) -> None:
        self._look_up(self.holding, start, len(values), self.max_registers)
        self.holding.update(enumerate(values, start))

    def _diagnose(self, sub_function: int, data: bytes) -> bytes:
        require(sub_function == 0, ILLEGAL_FUNCTION)
        return data
