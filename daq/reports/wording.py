"""Times, numbers and rules, as a report writes them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import tzinfo

import numpy as np

from daq.batches.config import Spec
from daq.batches.model import length_text
from daq.reports.document import Span
from daq.timezones import local_time

HOUR = 3_600_000
MOST_PLACES = 6
VERDICTS = {"pass": "Passed", "fail": "Failed", "not_proven": "Not proven"}
RULES = {"max": "Maximum", "min": "Minimum"}
CAUSES = {
    "no_readings": "No readings",
    "comm_error": "No answer from the instrument",
    "clock_step": "The clock was set",
    "unit_changed": "The unit was changed",
    "uncertain": "Uncertain readings",
    "off": "Switched off",
}


class Times:
    """Around a change of summer time, each time carries its offset."""

    def __init__(self, zone: tzinfo, period: Span) -> None:
        self.zone = zone
        ends = [local_time(time, zone) for time in (period[0] - HOUR, period[1] + HOUR)]
        self._offset = ends[0].utcoffset() if ends[0].utcoffset() == ends[1].utcoffset() else None
        first, last = (local_time(time, zone).date() for time in period)
        self._day = first if first == last else None
        self._start = period[0]

    def full(self, time: int) -> str:
        local = local_time(time, self.zone)
        return f"{local:%Y-%m-%d %H:%M:%S}" + f" {local:%z}" * (local.utcoffset() != self._offset)

    def short(self, time: int) -> str:
        """Without the date, in a report of one day."""
        is_same_day = local_time(time, self.zone).date() == self._day
        return self.full(time)[11:] if is_same_day else self.full(time)

    def stretch(self, start: int | None, end: int | None) -> str:
        if start is None or end is None:
            return ""
        first, last = self.short(start), self.short(end)
        return first if first == last else f"{first} to{' ' if self._day else chr(10)}{last}"

    @property
    def zone_name(self) -> str:
        offset = f"{local_time(self._start, self.zone):%z}"
        if self._offset is None or str(self.zone) in ("UTC", "Etc/UTC"):
            return str(self.zone).removeprefix("Etc/")
        return f"{self.zone} (UTC{offset[:3]}:{offset[3:5]})"


def words(name: str) -> str:
    """`Open circuit` for `open_circuit`. Other letters keep their case."""
    return name[:1].upper() + name[1:].replace("_", " ")


def plain(value: float) -> str:
    if value and not 1e-6 <= abs(value) < 1e15:
        return f"{value:.7g}"
    digits = 15 if float(value).is_integer() else 7
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def amount(value: float, unit: str | None) -> str:
    return f"{plain(value)} {unit or ''}".strip()


def places_of(values: Sequence[float | None]) -> int:
    """The decimal places that show each of these readings as it was read."""
    texts = [plain(value) for value in values if value is not None]
    return max((len(text.partition(".")[2]) for text in texts if "e" not in text), default=0)


def fixed(value: float | None, places: int) -> str:
    if value is None:
        return "no value"
    return plain(value) if "e" in plain(value) else f"{value:z.{places}f}"


def percent(share: float) -> str:
    """Never rounded up to all, or down to none."""
    if share in (0, 1):
        return f"{share:.0%}".replace("%", " %")
    return f"{min(max(int(share * 1000 + 1e-6), 1), 999) / 10:.1f} %"


def some(labels: Sequence[str], most: int = 8) -> str:
    return ", ".join(labels[:most]) + f" and {len(labels) - most} more" * (len(labels) > most)


def requirements(spec: Spec, unit: str | None) -> Iterator[tuple[str, str]]:
    """Each rule's name, and what it asks."""
    if soak := spec.soak:
        times = [
            f"{bound} {length_text(seconds * 1000)}"
            for bound, seconds in (("at least", soak.at_least), ("at most", soak.at_most))
            if seconds
        ]
        how = "in all" if soak.cumulative else "unbroken"
        band = f"{plain(soak.target)} ± {amount(soak.tolerance, unit)}"
        yield "soak", f"{band} for {' and '.join(times)}, {how}"
    if spec.max is not None:
        yield "max", f"Never above {amount(spec.max, unit)}"
    if spec.min is not None:
        yield "min", f"Never below {amount(spec.min, unit)}"
    if ramp := spec.ramp:
        rates = [
            f"{way} at most {amount(rate, unit)}"
            for way, own in (("heating", ramp.heating), ("cooling", ramp.cooling))
            if (rate := own or ramp.at_most)
        ]
        if ramp.at_most and not (ramp.heating or ramp.cooling):
            rates = [f"at most {amount(ramp.at_most, unit)}"]
        over = f", measured over {length_text(ramp.over * 1000)}" if ramp.over else ""
        yield "ramp", words(f"{' and '.join(rates)} in {length_text(ramp.per * 1000)}{over}")
    if spread := spec.spread:
        when = " during the soak" * (spread.during == "soak")
        yield "spread", f"Points at most {amount(spread.at_most, unit)} apart{when}"
    if rule := spec.lethality:
        basis = f"at {amount(rule.reference or 0, unit)}, with z = {amount(rule.z or 0, unit)}"
        yield "lethality", f"At least {plain(rule.at_least)} min {basis}"
