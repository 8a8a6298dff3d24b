"""Points that load, but would probably give a false number."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator
from functools import cache, partial

from daq.config.point_lists.numbers import is_usual_sentinel
from daq.config.root import Config
from daq.config.walk import in_point_lists
from daq.config_types import Doubt
from daq.modbus.requests import BIT_TABLES
from daq.points.config import PointSettings
from daq.points.generic import field_of, scaling_of
from daq.points.planner import overlap
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Context
from daq.profiles.registry import find_profile
from daq.temperatures import temperature_symbol

MOST_OF_A_KIND = 10  # for one device; a slip in a column repeats in every row
_LIKE_DEGREES = re.compile(r"[o°]?[cf]|(deg(rees?)? ?)?(c|f|celsius|fahrenheit)", re.IGNORECASE)
_REF_TABLES = {1: "discrete", 3: "input", 4: "holding"}


def doubts_of_points(config: Config) -> Iterator[Doubt]:
    for name, doubt in in_point_lists(config.devices, partial(_of_device, config)):
        yield doubt._replace(keys=("devices", name, "points", *doubt.keys))


def _of_device(config: Config, name: str) -> Iterator[Doubt]:
    device, hexadecimal = config.devices[name], config.source.hexadecimal
    points = {
        point: own
        for point, own in device.points.items()
        if (own.register is not None or own.ref) and (own.enabled is not False or own.writable)
    }
    keys = ("devices", name, "points")
    in_decimal = {n: p for n, p in points.items() if (*keys, n) not in hexadecimal}
    for kind in (
        _references(device, in_decimal),
        _overlaps(points),
        _never_written(device, points),
        *(_each(points, check) for check in _POINT_CHECKS),
    ):
        found = list(kind)
        if more := found[MOST_OF_A_KIND:]:
            cause = f"{more[0].cause} (the last shown of {len(found)} such points)"
            found[MOST_OF_A_KIND:] = [more[0]._replace(cause=cause)]
        yield from found


def _each(points: dict[str, PointSettings], check: PointCheck) -> Iterator[Doubt]:
    for name, point in points.items():
        for doubt in check(point):
            yield doubt._replace(keys=(name, *doubt.keys))


def _references(device: DeviceSettings, points: dict[str, PointSettings]) -> Iterator[Doubt]:
    @cache
    def has_high_addresses() -> bool:
        setup = find_profile(device.profile)(device, Context()).assumed()
        return any(field.address > 30_000 for point in setup.points for field in point.fields)

    for name, point in points.items():
        first, number = divmod(point.register or 0, 10_000)
        table = _REF_TABLES.get(first)
        if not (table and number) or point.table not in (None, table):
            continue
        is_bit = point.data_type == "bool" and point.bit is None
        if (table != "discrete" or is_bit) and not has_high_addresses():
            yield Doubt(
                (name, "register"),
                f"{point.register} looks like a reference, but is sent as the wire address",
                f"put it under 'ref' to read {table} {number - 1}, "
                f"or write 0x{point.register:X} if the wire address is meant",
            )


def _never_written(device: DeviceSettings, points: dict[str, PointSettings]) -> Iterator[Doubt]:
    for never in find_profile(device.profile).once_writable:
        for name, point in points.items():
            if point.writable and overlap(field_of(point).span, never):
                cause = f"a write to {never} could cut the link, so each one is refused"
                yield Doubt((name, "writable"), cause, "remove it, and use the keypad")


def _overlaps(points: dict[str, PointSettings]) -> Iterator[Doubt]:
    reach: tuple[str, PointSettings] | None = None  # the point that ends last, so far
    reached: tuple[str, int] = "", 0  # its table, and its end
    for name, point in sorted(points.items(), key=lambda each: (each[1].location, -each[1].width)):
        table, address = point.location
        if table in BIT_TABLES or point.enabled is False:
            continue
        end = reached[1] if reached[0] == table else 0
        if reach and address < end and (doubt := _overlap(name, point, *reach)):
            yield doubt
        if (own_end := field_of(point).span.end) > end:
            reach, reached = (name, point), (table, own_end)


def _overlap(name: str, point: PointSettings, other: str, wider: PointSettings) -> Doubt | None:
    keys = (name, "ref" if point.ref else "register")
    for whole, one, two in ((name, point, wider), (other, wider, point)):
        if one.data_type == "bool" and one.bit is None and two.bit is not None:
            cause = f"'{whole}' is 1 if any bit is set, though other points take single bits of it"
            return Doubt((whole, "type"), cause, "give it a 'bit', such as 'bit: 0'")
    is_float = "float" in wider.data_type
    if (point.location, point.width) == (wider.location, wider.width):
        if is_float == ("float" in point.data_type) or point.bit is not None:
            return None  # two views of one value
    elif point.width == 1 and (point.bit is not None or point.bits) and "int" in wider.data_type:
        return None
    return Doubt(
        keys,
        f"'{name}' overlaps '{other}', a {wider.data_type} of {wider.width} registers, "
        "so one of them reads garbage",
        "check both addresses and types against the manual",
    )


def _float_with_decimals(point: PointSettings) -> Iterator[Doubt]:
    if point.decimals and "float" in point.data_type:
        yield Doubt(
            ("decimals",),
            f"divides this float by {10**point.decimals}, and does not set the digits shown",
            f"remove it, or write 'scale: {10**-point.decimals:.{point.decimals}f}' to divide",
        )


def _offset_is_address(point: PointSettings) -> Iterator[Doubt]:
    if point.ref and point.offset and point.offset - point.location[1] in (0, 1):
        yield Doubt(
            ("offset",),
            f"{point.offset:g} looks like the address of {point.ref}, but is added to the value",
            "remove it, or write the address under 'register' if the sum is meant",
        )


def _unsigned(point: PointSettings) -> Iterator[Doubt]:
    if not point.data_type.startswith("uint") or point.bit is not None or point.bits or point.span:
        return
    unit, scaling = point.unit or "", scaling_of(point)
    if scaling and scaling.offset <= -20:
        return  # an offset that large is how an unsigned register reaches below zero
    symbol = temperature_symbol(unit)
    is_degrees = symbol in ("°C", "°F") or _LIKE_DEGREES.fullmatch(unit)
    levels = [
        point.min,
        *(end for each in point.alarms.values() for end in (each.above, each.below)),
    ]
    reaches_below = scaling and min(scaling.scale, scaling.offset) < 0
    if point.type is None and (is_degrees or (symbol and point.difference)):
        cause = "a temperature with no 'type' is unsigned, so one below zero reads as a huge number"
    elif point.type is None and any(sentinel < 0 for sentinel in point.invalid):
        cause = "has a negative 'invalid', but with no 'type' it is unsigned"
    elif not (symbol or reaches_below) and any(level and level < 0 for level in levels):
        cause = f"has a negative limit, but as {point.data_type} it is never below zero"
        yield Doubt(("type",), cause, f"write 'type: {point.data_type[1:]}', or change the limit")
        return
    else:
        return
    yield Doubt(("type",), cause, "add 'type: int16', or 'type: uint16' if it is never negative")


def _order_of_one_register(point: PointSettings) -> Iterator[Doubt]:
    if point.type is None and point.order in ("CDAB", "DCBA"):
        cause = f"{point.order} orders two registers, but with no 'type' only one is read"
        yield Doubt(("order",), cause, "add the 'type', such as float32 or uint32")


def _sentinels(point: PointSettings) -> Iterator[Doubt]:
    for one, two in itertools.pairwise(point.invalid):
        if 0 < abs(one) < 100 <= two < 1000 and is_usual_sentinel(f"{one}{two}"):
            cause = f"is two values, {one} and {two}"
            yield Doubt(("invalid",), cause, f"write {one}{two} if it is one, or swap the two")
    if point.bit is None or point.bit_count == 1 or point.bit_count == 16 * point.width:
        return
    mask = (1 << point.bit_count) - 1
    for sentinel in map(int, point.invalid):
        if sentinel > mask and sentinel == mask << point.bit:
            cause = f"0x{sentinel:X} is compared with the whole register, so other bits can hide it"
            yield Doubt(("invalid",), cause, f"write the field's own value, 0x{mask:X}")


PointCheck = Callable[[PointSettings], Iterator[Doubt]]
_POINT_CHECKS: tuple[PointCheck, ...] = (
    _float_with_decimals,
    _offset_is_address,
    _unsigned,
    _order_of_one_register,
    _sentinels,
)
