"""The MTL838C's configuration: its 384 holding registers, and what they mean."""

from collections.abc import Collection
from dataclasses import dataclass

from daq.sim import words
from daq.sim.mtl838c.formats import FORMATS, MILLIVOLTS, SENSORS, CountFormat, FloatFormat, Sensor
from daq.sim.process import fahrenheit

SIZE = 384
DATA_FORMAT, TAG, TRANSMITTERS, UNIT, INPUT_TYPES = 15, 16, 28, 29, 32
IPZERO, GAIN, HIGH, LOW, OPZERO = 64, 128, 192, 256, 320
NO_DRIVE, UPSCALE, DOWNSCALE = 0, 1, 2
UNITS = {"C": 1, "F": 2, "K": 3}
_MTL831C = 3
_USUAL_ALARMS = {"temperature": (-100, 1000), "mV": (-90, 90), "ohm": (1, 1000)}


@dataclass(frozen=True, slots=True)
class InputSetup:
    sensor: Sensor
    safety: int
    offset: int
    ipzero: float
    gain: float
    high: float
    low: float
    opzero: float

    def output(self, measured: float) -> float:
        return self.gain * (measured + self.offset - self.ipzero) + self.opzero


class Database:
    """Inputs are counted from 0 here."""

    def __init__(self, numerand_first: bool) -> None:
        self.registers = [0] * SIZE
        self._numerand_first = numerand_first

    @property
    def format(self) -> FloatFormat | CountFormat:
        # The instrument takes any number into this register; the manual is silent on what then.
        return FORMATS.get(self.registers[DATA_FORMAT], FORMATS[0])

    def is_fitted(self, transmitter: int) -> bool:
        return bool(self.registers[TRANSMITTERS] >> 3 * (transmitter - 1) & 7)

    def fit(self, transmitters: Collection[int]) -> None:
        if not transmitters or not set(transmitters) <= {1, 2}:
            raise ValueError(f"the transmitters must be 1, 2 or both, not {transmitters}")
        fitted = set(transmitters)
        types = sum(_MTL831C << 3 * (number - 1) for number in fitted)
        self.registers[TRANSMITTERS] = types + 4096 * len(fitted)

    def set_tag(self, tag: str) -> None:
        self.registers[TAG : TAG + 12] = words.from_text(tag, 12, b" ")

    def in_unit(self, celsius: float) -> float:
        unit = self.registers[UNIT]
        return fahrenheit(celsius) if unit == 2 else celsius + 273.15 if unit == 3 else celsius

    def measured(self, sensor: Sensor, value: float) -> float:
        return self.in_unit(value) if sensor.quantity == "temperature" else value

    def setup(self, index: int) -> InputSetup:
        safety, code = divmod(self.registers[INPUT_TYPES + index], 256)
        sensor = SENSORS.get(code, MILLIVOLTS)
        offset = sensor.unsigned_offset if self.format.unsigned else 0
        parameters = (self._get(base, index) for base in (IPZERO, GAIN, HIGH, LOW, OPZERO))
        return InputSetup(sensor, safety, offset, *parameters)

    def set_up_input(
        self,
        index: int,
        input_type: int | None = None,
        safety: int | None = None,
        gain: float | None = None,
        ipzero: float | None = None,
        opzero: float = 0,
        high: float | None = None,
        low: float | None = None,
    ) -> None:
        """Type and safety drive stay unless given; the rest go to values that suit the format."""
        old_safety, old_type = divmod(self.registers[INPUT_TYPES + index], 256)
        code = old_type if input_type is None else input_type
        if code not in SENSORS:
            raise ValueError(f"the MTL838C has no input type {code}")
        sensor = SENSORS[code]
        drive = old_safety if safety is None else safety
        self.registers[INPUT_TYPES + index] = code + 256 * drive
        if gain is None:
            counts_millivolts = sensor is MILLIVOLTS and isinstance(self.format, CountFormat)
            gain = self.format.usual_gain * (10 if counts_millivolts else 1)
        if ipzero is None:
            ipzero = 0.9 * sensor.unsigned_offset if self.format.unsigned else 0
        for base, value in ((GAIN, gain), (IPZERO, ipzero), (OPZERO, opzero)):
            self._set(base, index, value)
        setup = self.setup(index)
        usual_low, usual_high = _USUAL_ALARMS[sensor.quantity]
        for base, level, usual in ((HIGH, high, usual_high), (LOW, low, usual_low)):
            measured = self.measured(sensor, usual if level is None else level)
            self._set(base, index, setup.output(measured))

    def load_factory_values(self, data_format: int = 0) -> None:
        self.registers[:] = [0] * SIZE
        self.registers[DATA_FORMAT] = data_format
        self.registers[UNIT] = UNITS["C"]
        self.fit([1])
        self.set_tag("")
        for index in range(32):
            self.set_up_input(index, 0, UPSCALE, gain=1, ipzero=0)

    def _get(self, base: int, index: int) -> float:
        pair = self.registers[base + 2 * index : base + 2 * index + 2]
        return self.format.read_parameter(pair, self._numerand_first)

    def _set(self, base: int, index: int, value: float) -> None:
        pair = self.format.parameter(value, self._numerand_first)
        self.registers[base + 2 * index : base + 2 * index + 2] = pair
