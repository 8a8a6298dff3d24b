"""What the holding registers say: which inputs exist, and how a register becomes a reading."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from daq.modbus.requests import pack_words
from daq.model import Quality
from daq.points.fields import Field
from daq.points.point import Sample
from daq.profiles.mtl838c import registers as reg
from daq.profiles.mtl838c.config import MtlSettings
from daq.profiles.mtl838c.formats import (
    EXPONENTS,
    FLOAT_ORDERS,
    FORMAT_CODES,
    WordFormat,
    word_format,
)

# What the unsigned formats add, so that they can hold a negative input.
_TEMPERATURE_OFFSET, _MILLIVOLT_OFFSET, _COLD_JUNCTION_OFFSET = 500, 100, 40
_FLOAT_DIGITS = 7


class Nonsense(Exception):
    """Registers that cannot be right. `shared` ones spoil more than one point."""

    def __init__(self, message: str, *, shared: bool = False) -> None:
        super().__init__(message)
        self.shared = shared


class Scaling(NamedTuple):
    """A register holds `gain * (input - input_zero) + output_zero`."""

    gain: float = 1.0
    input_zero: float = 0.0
    output_zero: float = 0.0


class Channel(NamedTuple):
    """An input or a cold junction."""

    field: Field
    convert: Callable[[Any], Sample]
    unit: str | None
    decimals: int | None
    compensated: bool
    is_driven: Callable[[Any], bool] = lambda _: False  # to where an open input is put
    shows_opening: bool = False  # with no safety drive, an open input keeps its last value


def is_revision(word: int) -> bool:
    """A firmware revision is a letter and a digit."""
    text = pack_words([word])
    return text[:1].isalpha() and text[1:].isdigit()


def unsigned_offset(unit: str | None, settings: MtlSettings) -> float:
    return {"mV": _MILLIVOLT_OFFSET, "Ω": settings.resistance_offset}.get(
        unit or "", _TEMPERATURE_OFFSET
    )


def numerand_lead(words: WordFormat, gains: Iterable[Sequence[int]]) -> int:
    """Positive if the numerand comes first: a gain's is too large to be an exponent.

    The order is the instrument's, so one damaged gain is outvoted, and then fails to decode.
    """
    lead = 0
    for pair in gains:
        first, second = map(words.decode, pair)
        if first is not None and second is not None:
            lead += (second in EXPONENTS) - (first in EXPONENTS)
    return lead


class Configuration:
    """Whatever cannot be worked out from the registers raises Nonsense."""

    def __init__(
        self, holding: Mapping[int, int], revisions: Sequence[int], settings: MtlSettings
    ) -> None:
        """`revisions` are the two transmitters' firmware registers."""
        self._holding, self._revisions, self._settings = holding, revisions, settings
        self._words = word_format(holding[reg.FORMAT], settings.negative_half)

    @cached_property
    def transmitters(self) -> tuple[int, ...]:
        """Those that are reported. The config may name one that is not fitted."""
        return tuple(sorted(set(self._settings.transmitters or self._fitted)))

    @cached_property
    def _fitted(self) -> tuple[int, ...]:
        """The config only chooses between what the registers leave possible."""
        word = self._holding[reg.FITTED]
        count, named = word >> 12, tuple(sorted(set(self._settings.transmitters or ())))
        if count == 2:
            return reg.TRANSMITTERS
        typed = tuple(n for n in reg.TRANSMITTERS if word >> 3 * (n - 1) & 0b111)
        heard = tuple(n for n in reg.TRANSMITTERS if is_revision(self._revisions[n - 1]))
        if count == 1:
            lone = [found for found in (typed, heard) if len(found) == 1]
            if len(named) == 1 and (named in lone or not lone):
                return named
            if lone:
                return lone[0]
        elif named:
            return tuple(n for n in named if n in heard)
        raise Nonsense(
            f"holding register {reg.FITTED} is 0x{word:04X}, which does not tell which "
            "transmitters are fitted; mend it, or set 'transmitters'",
            shared=True,
        )

    def _reports(self, transmitter: int) -> bool:
        if transmitter in self.transmitters and transmitter not in self._fitted:
            raise Nonsense(
                f"'transmitters' names transmitter {transmitter}, which by holding register "
                f"{reg.FITTED} is not fitted",
                shared=True,
            )
        return transmitter in self.transmitters

    @cached_property
    def inputs(self) -> tuple[int, ...]:
        """The inputs that are fitted or, while that is not known, may be."""
        return tuple(n for n in reg.INPUTS if self.may_have(reg.transmitter_of(n)))

    def may_have(self, transmitter: int) -> bool:
        try:
            return transmitter in self.transmitters
        except Nonsense:
            return True

    def input(self, number: int) -> Channel | None:
        """None if its transmitter is not fitted."""
        if not self._reports(reg.transmitter_of(number)):
            return None
        field = self._field(number - 1)
        address = reg.TYPES + number - 1
        drive, code = divmod(self._holding[address], 256)
        if code not in reg.INPUT_TYPES or drive > 2:
            raise Nonsense(
                f"holding register {address} gives input type {code} with safety drive {drive}, "
                "which the MTL838C does not have"
            )
        kind = reg.INPUT_TYPES[code]
        as_register = self._settings.reports_register(number)
        try:
            unit = kind.unit or self._temperature_unit()
            scaling = self._scaling(number, unit)
        except Nonsense:
            if not as_register:
                raise
            return self._channel(field, Scaling(), None, kind.compensated)
        factor, offset = reg.FROM_CELSIUS.get(unit, (1, 0))
        limits = [factor * at + offset for at in kind.drive_limits]
        is_driven = self._drive_test(limits, scaling, self._parameter("IPZERO", number))
        if as_register:
            channel = self._channel(field, Scaling(), None, kind.compensated)
        else:
            channel = self._channel(field, scaling, unit, kind.compensated)
        return channel._replace(is_driven=is_driven, shows_opening=drive != 0)

    def _scaling(self, number: int, unit: str) -> Scaling:
        gain, ipzero, opzero = (self._parameter(p, number) for p in ("GAIN", "IPZERO", "OPZERO"))
        if gain == 0:
            raise Nonsense(f"GAIN in {reg.parameter_span('GAIN', number)} is zero")
        offset = unsigned_offset(unit, self._settings) if self._unsigned else 0
        return Scaling(gain, ipzero - offset, opzero)

    def _drive_test(
        self, limits: Sequence[float], scaling: Scaling, ipzero: float
    ) -> Callable[[Any], bool]:
        """Whether a register is at one of the limits, as nearly as the parameters can tell."""
        gain, input_zero, output_zero = scaling
        words = self._words
        # A stored parameter may be rounded by half a step, in a numerand of a twentieth of full.
        error = 10 / words.codes if words else 1e-6
        windows = []
        for limit in limits:
            centre = gain * (limit - input_zero) + output_zero
            slack = error * (abs(centre) + abs(gain * ipzero) + 2 * abs(output_zero))
            slack += 1 if words else 0.001 * abs(gain)
            windows.append((centre - slack, centre + slack))
        (low, high), (other_low, other_high) = windows

        def is_driven(raw: Any) -> bool:
            count = words.decode(raw) if words else raw
            return count is not None and (low < count < high or other_low < count < other_high)

        return is_driven

    def cold_junction(self, transmitter: int) -> Channel | None:
        """None if the transmitter is not fitted."""
        if not self._reports(transmitter):
            return None
        field = self._field(len(reg.INPUTS) + transmitter - 1)
        tenths = Scaling(10, -_COLD_JUNCTION_OFFSET if self._unsigned else 0)
        return self._channel(
            field, tenths if self._words else Scaling(), self._temperature_unit(), True
        )

    @property
    def _unsigned(self) -> bool:
        return self._words is not None and self._words.unsigned

    def _field(self, index: int) -> Field:
        code = self._holding[reg.FORMAT]
        if code not in FORMAT_CODES:
            raise Nonsense(
                f"holding register {reg.FORMAT} is {code}, which is no data format", shared=True
            )
        if self._words:
            return Field("input", reg.VALUES + index)
        return Field("input", reg.VALUES + 2 * index, "float32", FLOAT_ORDERS[code])

    def _temperature_unit(self) -> str:
        code = self._holding[reg.UNIT]
        if code not in reg.TEMPERATURE_UNITS:
            raise Nonsense(
                f"holding register {reg.UNIT} is {code}, which is no temperature unit", shared=True
            )
        return reg.TEMPERATURE_UNITS[code]

    def _pair(self, name: str, number: int) -> tuple[int, int]:
        address = reg.parameter_span(name, number).address
        return self._holding[address], self._holding[address + 1]

    def _parameter(self, name: str, number: int) -> float:
        pair = self._pair(name, number)
        value: float | None
        if self._words:
            numerand, exponent = pair if self._numerand_first else pair[::-1]
            rounded = self._settings.round_parameters
            value = self._words.parameter(numerand, exponent, rounded=rounded)
        else:
            value = self._field(0).unpack(pack_words(pair))
        if value is None:
            raise Nonsense(
                f"{name} in {reg.parameter_span(name, number)} is 0x{pair[0]:04X} 0x{pair[1]:04X}, "
                f"which is no number in data format {self._holding[reg.FORMAT]}"
            )
        return value

    @cached_property
    def _numerand_first(self) -> bool:
        if self._settings.numerand != "auto":
            return self._settings.numerand == "first"
        assert self._words
        lead = numerand_lead(self._words, (self._pair("GAIN", n) for n in self.inputs))
        if lead == 0:
            raise Nonsense(
                "the gains in holding registers 128-191 are zero, or do not tell the numerand "
                "from the exponent; mend them, or set 'numerand'",
                shared=True,
            )
        return lead > 0

    def _channel(
        self, field: Field, scaling: Scaling, unit: str | None, compensated: bool
    ) -> Channel:
        if not self._words:
            convert = _unscaled if scaling == Scaling() else _float_converter(scaling)
            return Channel(field, convert, unit, None, compensated)
        # The margin keeps a gain of 10, which may be stored as 10.01, at one place.
        decimals = max(0, math.ceil(math.log10(abs(scaling.gain)) - 0.01))
        convert = _word_converter(self._words, scaling, decimals, self._settings.trust_range_ends)
        return Channel(field, convert, unit, decimals, compensated)


def _unscaled(raw: Any) -> Sample:
    return (None, Quality.INVALID) if raw is None else (raw, Quality.GOOD)


def _float_converter(scaling: Scaling) -> Callable[[Any], Sample]:
    gain, input_zero, output_zero = scaling

    def convert(raw: float | None) -> Sample:
        if raw is None:
            return None, Quality.INVALID
        value = (raw - output_zero) / gain + input_zero
        # Seven digits of the largest term: a subtraction makes no new ones.
        largest = max(abs(raw / gain), abs(input_zero), abs(value)) or 1.0
        places = _FLOAT_DIGITS - 1 - math.floor(math.log10(largest))
        return round(value, places) + 0.0, Quality.GOOD

    return convert


def _word_converter(
    words: WordFormat, scaling: Scaling, decimals: int, trust_ends: bool
) -> Callable[[Any], Sample]:
    gain, input_zero, output_zero = scaling
    # An input beyond the format stops at its end, so that number says only 'at least this much'.
    low, high = words.ends if gain > 0 else words.ends[::-1]
    clipped = {} if trust_ends else {low: Quality.UNDER_RANGE, high: Quality.OVER_RANGE}

    def convert(word: int) -> Sample:
        count = words.decode(word)
        if count is None:
            return None, Quality.INVALID
        if count in clipped:
            return None, clipped[count]
        # Adding zero turns -0.0 into 0.0.
        return round((count - output_zero) / gain + input_zero, decimals) + 0.0, Quality.GOOD

    return convert
