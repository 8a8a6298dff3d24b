"""The MTL838C multiplexer receiver, with one or two MTL831C transmitters."""

from collections.abc import Collection, Sequence
from typing import Any, ClassVar

from daq.sim import words
from daq.sim.instrument import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    Instrument,
    numbered,
    require,
)
from daq.sim.mtl838c import database as db
from daq.sim.mtl838c.formats import FORMATS, CountFormat, Sensor

MAX_REGISTERS = 60
REFRESH = 0.5
NEGATIVE_ACKNOWLEDGE = 7
FACTORY_RESET, CONFIRM, FACTORY_RESET_KEEPING_FORMAT = 1, 3, 4
TYPE_K_COMPENSATED = 9
INPUTS = numbered("input", 1, 32)
TRANSMITTERS = numbered("transmitter", 1, 2)
_COUNTERS = {11: "bus_messages", 12: "bus_errors", 13: "exceptions"}


class Mtl838c(Instrument):
    """By default 32 type K thermocouples in °C, as IEEE floats, with upscale safety drives.

    Three options choose between readings of the manual: `numerand_first` (which register is
    the 'upper' one), `write_protected` (exception 07), and `hide_unconfirmed_parameters`
    (§8.3 refuses to read them, §9.3 does not).
    """

    KIND = "mtl838c"
    FUNCTIONS = frozenset({1, 2, 3, 4, 5, 6, 7, 8, 16})
    POINTS = (*INPUTS, "cj_1", "cj_2")
    FAULTS: ClassVar = {
        "open_circuit": INPUTS,
        "unflagged_open": INPUTS,  # driven, with open sensor detection off
        "transmitter_failed": TRANSMITTERS,
        "highway_lost": (),
        "cjc_range": (),
        "cjc_delta": (),
        "unconfirmed": (),
        "config_lost": (),
        "config_change": (),
    }

    def __init__(
        self,
        address: int = 1,
        *,
        data_format: int = 0,
        unit: str = "C",
        transmitters: Collection[int] = (1, 2),
        input_type: int = TYPE_K_COMPENSATED,
        tag: str = "Oven rack",
        numerand_first: bool = True,
        write_protected: bool = False,
        hide_unconfirmed_parameters: bool = False,
        **common: Any,
    ) -> None:
        super().__init__(address, **common)
        self._database = db.Database(numerand_first)
        self.holding = self._database.registers
        self.confirmed = True
        self.write_protected = write_protected
        self._hide_unconfirmed_parameters = hide_unconfirmed_parameters
        self._saved: dict[str, list[int]] = {}
        self._last: dict[str, float] = {}
        self._decoded_from: list[int] = []
        self._setups: list[db.InputSetup] = []
        self._image: list[int] = []
        self._tick = -1
        self._database.set_tag(tag)
        self.holding[db.INPUT_TYPES : db.INPUT_TYPES + 32] = [input_type + 256 * db.UPSCALE] * 32
        self.configure(data_format=data_format, unit=unit, transmitters=transmitters)

    def configure(
        self,
        *,
        data_format: int | None = None,
        unit: str | None = None,
        transmitters: Collection[int] | None = None,
    ) -> None:
        """As from the vendor's PC software: all scaling is renewed, and nothing needs CONFIRM."""
        if data_format is not None and data_format not in FORMATS:
            known = ", ".join(map(str, FORMATS))
            raise ValueError(f"the MTL838C has no data format {data_format}; it has {known}")
        if unit is not None and unit not in db.UNITS:
            raise ValueError(f"the unit must be C, F or K, not {unit!r}")
        if transmitters is not None:
            self._database.fit(transmitters)
        if data_format is not None:
            self.holding[db.DATA_FORMAT] = data_format
        if unit is not None:
            self.holding[db.UNIT] = db.UNITS[unit]
        for index in range(32):
            self._database.set_up_input(index)
        self._update()

    def configure_input(self, point: str, **settings: Any) -> None:
        """Set `input_type`, `safety`, `gain`, `ipzero`, `opzero`, `high` or `low`.

        Alarm levels are in °C, mV or ohms. Scaling and levels that are not given are reset.
        """
        self._database.set_up_input(INPUTS.index(point), **settings)
        self._update()

    def _fault_switched(self, name: str, on: bool) -> None:
        if name in ("config_lost", "config_change"):
            if not on:
                self.holding[:] = self._saved.pop(name, self.holding)
            elif name not in self._saved:
                self._saved[name] = self.holding.copy()
                if name == "config_lost":
                    self._database.load_factory_values()
                else:
                    self.configure(unit="F" if self.holding[db.UNIT] == db.UNITS["C"] else "C")
        if name in ("config_lost", "unconfirmed"):
            self.confirmed = not on

    def _update(self, changed: bool = False) -> None:
        if self.holding != self._decoded_from:
            self._decoded_from = self.holding.copy()
            self._setups = [self._database.setup(index) for index in range(32)]
            changed = True
        tick = int(self.elapsed / REFRESH)
        if changed or tick != self._tick:
            self._tick = tick
            self._image = self._input_registers(tick * REFRESH)

    def _input_registers(self, now: float) -> list[int]:
        database, data_format = self._database, self._database.format
        fitted = [database.is_fitted(number) for number in (1, 2)]
        lost = self.has_fault("highway_lost")
        failed = [
            present and (lost or self.has_fault("transmitter_failed", name))
            for present, name in zip(fitted, TRANSMITTERS, strict=True)
        ]
        values: list[int] = []
        high = low = broken = 0
        for index, (point, setup) in enumerate(zip(INPUTS, self._setups, strict=True)):
            if not fitted[index // 16]:
                values += data_format.value(0)
                continue
            is_open = self.has_fault("open_circuit", point)
            dead = is_open or failed[index // 16] or self.has_fault("unflagged_open", point)
            value = self._sample(point, self._signal(setup.sensor, index, now), frozen=dead)
            if dead and setup.safety in (db.UPSCALE, db.DOWNSCALE):
                upwards = setup.safety == db.UPSCALE
                value = setup.sensor.upscale if upwards else setup.sensor.downscale
            output = setup.output(database.measured(setup.sensor, value))
            values += data_format.value(output)
            bit = 1 << 31 - index
            high |= bit * (output > setup.high)
            low |= bit * (output < setup.low)
            broken |= bit * is_open
        for index in range(2):
            live = round(self.process.cold_junction(index, now), 2)
            degrees = database.in_unit(self._sample(f"cj_{index + 1}", live, failed[index]))
            if isinstance(data_format, CountFormat):
                degrees = 10 * (degrees + (40 if data_format.unsigned else 0))
            values += data_format.value(degrees if fitted[index] else 0)
        cjc = (self.has_fault("cjc_range"), self.has_fault("cjc_delta"))
        errors = words.from_bits((*failed, False, *cjc, broken, low, high))
        invalid = self.has_fault("config_lost") and not self.confirmed
        status = errors << 8 | (not lost) << 6 | invalid << 3 | bool(errors)
        revisions = "A3  " + "".join("A2" if present else "  " for present in fitted)
        maps = [half for bits in (high, low, broken) for half in divmod(bits, 0x10000)]
        return [*words.from_text(revisions, 4), 0, status, 0, 0, *maps, *values]

    def _signal(self, sensor: Sensor, index: int, now: float) -> float:
        if sensor.quantity == "mV":
            return round(self.process.millivolts(index, now), 3)
        celsius = self.process.oven(index, now)
        return round(100 + 0.385 * celsius if sensor.quantity == "ohm" else celsius, 2)

    def _sample(self, point: str, live: float, frozen: bool) -> float:
        if not frozen or point not in self._last:
            self._last[point] = self._pins.get(point, live)
        return self._last[point]

    def _read_bits(self, function: int, start: int, count: int) -> Sequence[bool]:
        if function == 1:
            require(1 <= count <= 5 and start + count <= 6, ILLEGAL_ADDRESS)
            return [coil == CONFIRM and self.confirmed for coil in range(start, start + count)]
        require(1 <= count <= 512 and start + count <= 16 * len(self._image), ILLEGAL_ADDRESS)
        require(self.confirmed, DEVICE_FAILURE)
        flags = range(start, start + count)
        return [bool(self._image[flag // 16] >> 15 - flag % 16 & 1) for flag in flags]

    def _read_registers(self, function: int, start: int, count: int) -> Sequence[int]:
        table = self.holding if function == 3 else self._image
        require(1 <= count <= MAX_REGISTERS and start + count <= len(table), ILLEGAL_ADDRESS)
        if function == 4 or (self._hide_unconfirmed_parameters and start + count > db.IPZERO):
            require(self.confirmed, DEVICE_FAILURE)
        return table[start : start + count]

    def _write_coils(self, start: int, values: list[bool]) -> None:
        require(start <= 5, ILLEGAL_ADDRESS)
        if values[0] and start == CONFIRM:
            self.confirmed = True
            self._saved.pop("config_lost", None)
            self._faults -= {("config_lost", None), ("unconfirmed", None)}
        elif values[0] and start in (FACTORY_RESET, FACTORY_RESET_KEEPING_FORMAT):
            kept = self.holding[db.DATA_FORMAT] if start == FACTORY_RESET_KEEPING_FORMAT else 0
            self._database.load_factory_values(kept)
            self.confirmed = False
            self.restart()

    def _write_registers(self, start: int, values: list[int]) -> None:
        require(start < db.SIZE and len(values) <= MAX_REGISTERS, ILLEGAL_ADDRESS)
        require(not self.write_protected, NEGATIVE_ACKNOWLEDGE)
        if start + len(values) > db.SIZE:
            return  # §9.9: confirmed to the master, but not carried out
        old_format = self.holding[db.DATA_FORMAT]
        self.holding[start : start + len(values)] = values
        if self.holding[db.DATA_FORMAT] != old_format:
            self.confirmed = False

    def _report(self, function: int) -> bytes:
        return bytes([self._image[5] & 0xFF])

    def _diagnose(self, sub_function: int, data: bytes) -> bytes:
        if sub_function in _COUNTERS:
            return self._counter(_COUNTERS[sub_function])
        require(sub_function in (0, 2, 10), ILLEGAL_VALUE)
        if sub_function == 10:
            self.counters.clear()
        return self._image[5].to_bytes(2) if sub_function == 2 else data
