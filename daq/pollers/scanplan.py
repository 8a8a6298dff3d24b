"""A scan, worked out once: its requests, and how their replies become values. No I/O."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from daq.config_types import PRIORITIES, Priority
from daq.modbus.requests import Span, read_request
from daq.model import Condition, Layout, Quality, Value
from daq.points.fields import Field, Unpacker
from daq.points.planner import Limits, Read, covers, plan_reads
from daq.pollers.catalog import Catalog, Item, Watch


@dataclass(frozen=True, eq=False)
class Stage:
    """Items that are read as one scan, at one priority."""

    priority: Priority
    items: tuple[Item, ...]
    serves: frozenset[Priority]  # the priorities of its items


def stages(catalog: Catalog, due: Collection[Priority], limits: Limits) -> list[Stage]:
    """Splits what is due into scans, most urgent first.

    Lower priorities ride in the requests that a higher one needs anyway. What needs requests of
    its own is a later scan, so that it cannot make the urgent one late.
    """
    left = {item: item.spans(limits) for item in catalog.items if item.priority in due}
    always = [field.span for field in catalog.setup.every_scan]
    found = []
    for priority in PRIORITIES:
        urgent = {span for item in left if item.priority == priority for span in left[item]}
        if not urgent:
            continue
        urgent.update(always)
        reads = plan_reads([*always, *(span for spans in left.values() for span in spans)], limits)
        read = {span for r in reads if not urgent.isdisjoint(r.wanted) for span in r.wanted}
        items = tuple(item for item, spans in left.items() if read.issuperset(spans))
        found.append(Stage(priority, items, frozenset(item.priority for item in items)))
        for item in items:
            del left[item]
    return found


def _offset(field: Field, read: Span) -> int:
    return read._replace(size=field.address - read.address).byte_count


class ScanPlan:
    """The raw values of a scan are a list of slots. The first ones are the points' first fields."""

    def __init__(self, device: str, catalog: Catalog, stage: Stage, limits: Limits) -> None:
        spans = {item: item.spans(limits) for item in stage.items}
        self.joined_scales = {
            each[0]
            for item, each in spans.items()
            if item.point and item.point.decimals_of and limits.may_join(each) and len(each) == 1
        }
        always = catalog.setup.every_scan
        main = plan_reads(
            [*(field.span for field in always), *(s for each in spans.values() for s in each)],
            limits,
        )
        # What vouches for the whole scan comes last, so that it shows a change made meanwhile.
        for vouching in always:
            main.sort(key=lambda read: vouching.span in read.wanted)
        read_of = {span: read for read in main for span in read.wanted}

        def home(item: Item, field: Field) -> Read:
            return read_of[next(span for span in spans[item] if covers(span, field.span))]

        points = [(item, item.point) for item in stage.items if item.point]
        # Flags that come in another request than their value are also read on its other side.
        apart = {
            (item, flag): main.index(home(item, flag)) > main.index(home(item, point.fields[0]))
            for item, point in points
            if point.bracket
            for flag in point.fields[1:]
            if home(item, flag) != home(item, point.fields[0])
        }
        before = plan_reads([flag.span for (_, flag), late in apart.items() if late], limits)
        after = plan_reads([flag.span for (_, flag), late in apart.items() if not late], limits)
        self.reads = [*before, *main, *after]
        self.requests = [read_request(read.span) for read in self.reads]
        self.layout = Layout(device, tuple(item.info for item in stage.items if item.info))

        number = {read: len(before) + index for index, read in enumerate(main)}
        self._slots = [(p.fields[0], number[home(item, p.fields[0])]) for item, p in points]
        self._slot_of = {slot: index for index, slot in enumerate(self._slots)}

        def slots(item: Item, fields: Sequence[Field]) -> list[int]:
            return [self._slot(field, number[home(item, field)]) for field in fields]

        def other_side(item: Item, flag: Field) -> int:
            start, reads = (0, before) if apart[item, flag] else (len(before) + len(main), after)
            index = next(n for n, read in enumerate(reads) if flag.span in read.wanted)
            return self._slot(flag, start + index)

        vital = [self._slot(field, number[read_of[field.span]]) for field in always]
        self._steps = []
        self._scales_apart = []  # a point, and its scale as read on either side of it
        self._needs = []  # for each point, the reads without which it has no value
        for index, (item, point) in enumerate(points):
            first = slots(item, point.fields)
            second = [
                other_side(item, field) if (item, field) in apart else slot
                for field, slot in zip(point.fields, first, strict=True)
            ]
            if point.decimals_of and second != first:
                self._scales_apart.append((index, first[1], second[1]))
            if point.decode:
                self._steps.append((index, point.decode, first, second if second != first else []))
            self._needs.append(sorted({self._slots[s][1] for s in (*first, *second, *vital)}))

        self._watches = [
            (watch, slots(item, watch.alarm.fields)) for item, _ in points for watch in item.watches
        ]
        for item in stage.items:
            slots(item, item.fields)  # `inspect` sees every field
        self._vital_reads = {self._slots[slot][1] for slot in vital}
        self._device_watches = self._covered_watches(catalog, number)
        self.has_watches = bool(self._watches or self._device_watches)

        starts = [0]
        for read in self.reads:
            starts.append(starts[-1] + read.span.byte_count)
        self._unpacker = Unpacker(
            [
                (field, starts[read] + _offset(field, self.reads[read].span))
                for field, read in self._slots
            ]
        )
        self._all_good = bytes(len(points))

    def _slot(self, field: Field, read: int) -> int:
        if (field, read) not in self._slot_of:
            self._slot_of[field, read] = len(self._slots)
            self._slots.append((field, read))
        return self._slot_of[field, read]

    def _covered_watches(
        self, catalog: Catalog, number: Mapping[Read, int]
    ) -> list[tuple[Watch, list[int]]]:
        def holder(span: Span) -> int | None:
            return next((n for read, n in number.items() if covers(read.span, span)), None)

        found = []
        for item in catalog.device_items:
            placed = [(f, read) for f in item.fields if (read := holder(f.span)) is not None]
            if len(placed) == len(item.fields):
                found.append((item.watches[0], [self._slot(*place) for place in placed]))
        return found

    def unpack(self, answers: Sequence[bytes]) -> list[Any]:
        """The slots, from each read's registers. Those of a failed read are never looked at."""
        return self._unpacker.unpack(b"".join(answers))

    def by_field(self, raws: list[Any], failed: Mapping[int, Quality]) -> dict[Field, Any]:
        slots = zip(self._slots, raws, strict=True)
        return {field: raw for (field, read), raw in slots if read not in failed}

    def values(self, raws: list[Any], failed: Mapping[int, Quality]) -> tuple[list[Value], bytes]:
        values = raws[: len(self._all_good)]
        if not (failed or self._steps or None in values):
            return values, self._all_good
        qualities = bytearray(self._all_good)
        if failed:
            for index, reads in enumerate(self._needs):
                qualities[index] = max(failed.get(read, Quality.GOOD) for read in reads)
        for index, decode, first, second in self._steps:
            if not qualities[index]:
                value, quality = decode(*[raws[slot] for slot in first])
                if second and quality.has_value:
                    quality = max(quality, decode(*[raws[slot] for slot in second])[1])
                values[index], qualities[index] = value, quality
        for index, one, other in self._scales_apart:
            if raws[one] != raws[other] and not failed.keys() & self._needs[index]:
                qualities[index] = Quality.INVALID
        for index, value in enumerate(values):
            if qualities[index] > Quality.UNCERTAIN:
                values[index] = None
            elif value is None or (type(value) is float and not math.isfinite(value)):
                values[index], qualities[index] = None, Quality.INVALID
        return values, bytes(qualities)

    def point_conditions(self, raws: list[Any], failed: Mapping[int, Quality]) -> list[Condition]:
        return [
            condition
            for watch, slots in self._watches
            if (condition := self._test(watch, slots, raws, failed))
        ]

    def device_conditions(
        self, raws: list[Any], failed: Mapping[int, Quality]
    ) -> list[tuple[Condition, int]]:
        """Each with the number of the read that showed it."""
        return [
            (condition, self._slots[slots[0]][1])
            for watch, slots in self._device_watches
            if (condition := self._test(watch, slots, raws, failed))
        ]

    def _test(
        self, watch: Watch, slots: list[int], raws: list[Any], failed: Mapping[int, Quality]
    ) -> Condition | None:
        if failed and not failed.keys().isdisjoint(
            self._vital_reads.union(self._slots[slot][1] for slot in slots)
        ):
            return None
        active = watch.alarm.test(*[raws[slot] for slot in slots])
        return None if active is None else watch.states[bool(active)]
