"""A device's `points_file`: a row for each point, and a column for each of its keys."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, get_args

from daq.config.document import Document, KeyPath
from daq.config.point_lists.merged_cells import MergedCells
from daq.config.point_lists.numbers import (
    decimal_marks,
    from_hex,
    is_usual_sentinel,
    plain_integer,
    plain_number,
)
from daq.config.point_lists.sheets import (
    MAX_COLUMNS,
    MAX_ROWS,
    Banner,
    Carried,
    Sheet,
    ShownWithDecimals,
    Unreadable,
    sheets_of,
)
from daq.config.point_lists.vendor_tables import (
    ADDRESS,
    SKIPPED,
    Row,
    Warn,
    is_blank,
    key_for,
    looks_like_a_point,
    settle_addresses,
)
from daq.config.size import Tally, profile_points
from daq.config_types import suggest
from daq.errors import UsageError
from daq.points.config import PointSettings
from daq.profiles.linkless import LinklessSettings
from daq.profiles.registry import find_profile

HEADER_WITHIN = 50  # rows
_REMARKS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")
_INTEGERS = ("register", "ref", "length", "bit", "bit_count", "decimals", "chars_per_register")
_TEXTS: tuple[str, ...] = ("name", "label", "unit", "message", "exponent_from", "decimals_from")
_TEXTS += ("formula", "total", "count", "lethality", "at", "day")
_TRUTHS = dict.fromkeys(("wahr", "vrai", "verdadero", "vero", "waar"), "true")
_TRUTHS |= dict.fromkeys(("falsch", "faux", "falso", "onwaar"), "false")


def add_point_lists(document: Document, data: dict[str, Any]) -> MergedCells:
    """Puts each list's rows under its device's `points`, whose own keys win."""
    read = cache(read_point_list)  # many devices may share one list
    tally, warn = Tally(document), document.warnings.append
    devices, merged = data.get("devices"), MergedCells(document)
    for name, device in devices.items() if isinstance(devices, dict) else ():
        if not isinstance(device, dict):
            continue
        if not isinstance(file := device.get("points_file"), str):
            tally.add(name, device)
            continue
        own = device.get("points") or {}
        if not isinstance(own, dict):
            continue  # validation says so
        path = document.path.parent / Path(file).expanduser()
        if not path.is_file():
            raise UsageError(document.problem(("devices", name, "points_file"), f"no file {path}"))
        spelled = {point.lower(): point for point in profile_points(device)}
        points: dict[str, Any] = {}
        for point, row in read(path, warn, _point_model(device)).items():
            point = spelled.get(point.lower(), point)
            if point in points:
                raise UsageError(f"{row.origin}, column name: '{point}' is repeated")
            points[point] = _nested(row.cells)
            document.rows["devices", name, "points", point] = row.origin
            given = own[point] if isinstance(own.get(point), dict) else {}
            carried = (keys for keys in row.carried if keys[0] not in given)
            merged.add(("devices", name, "points", point), carried)
        device["points"] = _merged(points, own)
        tally.add(name, device)
    return merged


def _point_model(device: dict[str, Any]) -> type[PointSettings]:
    """Its keys are the columns that a list may have."""
    with suppress(ValueError):  # validation says that there is no such profile
        model = find_profile(str(device.get("profile") or "generic").strip().lower()).settings_model
        if issubclass(model, LinklessSettings):
            point: type[PointSettings] = get_args(model.model_fields["points"].annotation)[1]
            return point
    return PointSettings


def _nested(cells: dict[KeyPath, Any]) -> dict[str, Any]:
    point: dict[str, Any] = {}
    for keys, value in cells.items():
        for key in reversed(keys):
            value = {key: value}
        point = _merged(point, value)
    return point


def _merged(base: Any, over: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(over, dict)):
        return base if over is None else over
    return base | {key: _merged(base.get(key), value) for key, value in over.items()}


def read_point_list(
    path: Path, warn: Warn, model: type[PointSettings] = PointSettings
) -> dict[str, Row]:
    sheet, header_row, header = _find_header(path, model)
    where = f"{path}, sheet '{sheet.title}'" if sheet.title else str(path)
    columns = _columns(f"{where}: row {header_row}", header, model)
    rows = list(_rows(where, sheet, header_row, columns, warn))
    if not rows:
        raise UsageError(f"{where}: has no points under its header in row {header_row}")
    settle_addresses(rows, warn)
    numbers = (text for row in rows for keys, text in row.cells.items() if _is_decimal(keys))
    marks = decimal_marks(numbers) or ({"."} if sheet.separator in (",", None) else set())
    points: dict[str, Row] = {}
    for origin, cells, carried in rows:
        if (name := cells.pop(("name",), None)) is None:
            raise UsageError(f"{origin}, column name: is empty; start a remark's row with #")
        if name in points:
            first = points[name].origin.rpartition(": ")[2]
            raise UsageError(f"{origin}, column name: '{name}' is repeated; it is first in {first}")
        for keys, text in cells.items():
            try:
                if keys == ("invalid",):
                    text = _regrouped(text, origin, warn)
                cells[keys] = _value(keys, text, marks)
            except ValueError as error:
                raise UsageError(f"{origin}, column {'.'.join(keys)}: {error}") from None
        points[name] = Row(origin, cells, [keys for keys in carried if keys in cells])
    _refuse_totals(list(points.values()))
    return points


def _refuse_totals(rows: list[Row]) -> None:
    """A sheet's row of totals would pass for a point, at an address that nobody meant."""
    *others, last = (str(row.cells.get(("register",), "")) for row in rows)
    registers = [int(text) for text in others if text.isdecimal()]
    # With a type, or the next address, it is more likely a true point than a sum.
    is_a_sum = len(registers) > 2 and last == str(sum(registers)) != str(max(registers) + 1)
    if is_a_sum and rows[-1].cells.keys().isdisjoint({("type",), ("label",), ("unit",)}):
        advice = "start its name with #, or give it a type if it is a point"
        raise UsageError(f"{rows[-1].origin}, column register: looks like a total; {advice}")


def _find_header(path: Path, model: type[PointSettings]) -> tuple[Sheet, int, list[str]]:
    heads = [(each, list(itertools.islice(each.rows, HEADER_WITHIN))) for each in sheets_of(path)]
    found = []
    # A header in the config's own words comes first, wherever it is.
    for is_exact in (True, False):
        others = {*model.model_fields, *(() if is_exact else (ADDRESS,))}
        for sheet, head in heads:
            for number, row in enumerate(head, start=1):
                keys = {(not is_exact and key_for(cell)) or _keys(cell)[0] for cell in row}
                if "name" in keys and not keys.isdisjoint(others):
                    rest = itertools.chain(head[number:], sheet.rows)
                    found.append((sheet._replace(rows=rest), number, row))
                    break
        if found:
            break
    if not found:
        raise UsageError(
            f"{path}: has no header in its first {HEADER_WITHIN} rows; it needs a 'name' column, "
            "and others named like a point's keys, such as 'register', 'type' or 'label'"
        )
    if len(found) > 1 and found[0][0].title:
        titles = " and ".join(f"'{sheet.title}'" for sheet, _, _ in found)
        raise UsageError(f"{path}: sheets {titles} are both point lists; keep one in each file")
    return found[0]


def _keys(heading: str) -> KeyPath:
    """`Bit count` is `bit_count`, and `span.low` is `low` under `span`."""
    parts = heading.strip().split(".")
    key = ".".join(re.sub(r"[\s-]+", "_", part.strip().lower()) for part in parts)
    return tuple(re.sub(r"^(span|valid)_", r"\1.", key).split("."))


def _columns(origin: str, header: list[str], model: type[PointSettings]) -> list[KeyPath | None]:
    """None for a column of remarks."""
    columns: list[KeyPath | None] = []
    known = ["name", "report", *model.model_fields]
    own = {_keys(heading)[0] for heading in header}
    if own & {"register", "ref"}:
        own.add(ADDRESS)
    else:
        own.discard(ADDRESS)
        known.append(ADDRESS)
    for heading in header[:MAX_COLUMNS]:
        keys = _keys(heading)
        if keys[0] not in known and (meant := key_for(heading)):
            if meant in own and meant != SKIPPED:
                problem = f"another column gives the {meant}; start one heading with # to skip it"
                raise UsageError(f"{origin}, column {heading.strip()!r}: {problem}")
            keys = (meant,)
        if keys[0] in _REMARKS or keys[0].startswith("#"):
            columns.append(None)
            continue
        if keys != ("",) and keys[0] not in known:
            advice = f"{suggest(keys[0], known)} (a heading that starts with # is skipped)"
            raise UsageError(f"{origin}, column {heading.strip()!r}: is not known; {advice}")
        if keys != ("",) and keys in columns:
            raise UsageError(f"{origin}, column {heading.strip()!r}: is repeated")
        columns.append(keys)
    return columns


def _rows(
    where: str, sheet: Sheet, header_row: int, columns: list[KeyPath | None], warn: Warn
) -> Iterator[Row]:
    count = 0
    for number, row in enumerate(sheet.rows, start=header_row + 1):
        filled = [(index, cell) for index, cell in enumerate(row) if cell.strip()]
        own = [(index, cell) for index, cell in filled if not isinstance(cell, Carried)]
        if len(own) == 1 and (own[0][1].lstrip().startswith("#") or isinstance(own[0][1], Banner)):
            continue
        if not any(index >= len(columns) or columns[index] for index, _ in own):
            continue
        origin, cells = f"{where}: row {number}", {}
        for index, cell in filled:
            keys = columns[index] if index < len(columns) else ("",)
            if keys == ("",):
                hint = "; is a decimal comma not quoted?" if sheet.separator == "," else ""
                raise UsageError(f"{origin}, column {index + 1}: has no heading{hint}")
            if isinstance(cell, Unreadable):
                raise UsageError(f"{origin}, column {'.'.join(keys or [str(index + 1)])}: {cell}")
            if keys and not is_blank(keys, text := " ".join(cell.split())):
                is_address = keys[0] in ("ref", "register", ADDRESS)
                cells[keys] = (
                    f"{text}.0" if is_address and isinstance(cell, ShownWithDecimals) else text
                )
        if (count := count + 1) > MAX_ROWS:
            raise UsageError(f"{where}: has more than the limit of {MAX_ROWS:,} rows")
        if all(keys in (_keys(text), (key_for(text),)) for keys, text in cells.items()):
            continue  # the header again
        if not (name := cells.get(("name",), "")).startswith("#"):
            carried = (columns[index] for index, cell in filled if isinstance(cell, Carried))
            yield Row(origin, cells, [keys for keys in carried if keys])
        elif len(cells) > 1 and looks_like_a_point(name):
            warn(
                f"{origin}, column name: '{name}' starts with #, so the row is skipped; "
                "rename the point without #, or start it with ## to leave it out"
            )


def _regrouped(text: str, origin: str, warn: Warn) -> str:
    """A space may part two sentinels, or the thousands of one."""

    def settle(match: re.Match[str]) -> str:
        whole = match[0].replace(" ", "")
        if is_usual_sentinel(whole) or " 0" in match[0]:
            return whole
        warn(
            f"{origin}, column invalid: '{match[0]}' is read as several values; "
            f"write {whole} if it is one, or else put | between them"
        )
        return match[0]

    return re.sub(r"(?<![\w.])[1-9]\d{0,2}( \d{3})+(?!\w)", settle, text)


def _is_decimal(keys: KeyPath) -> bool:
    return keys[0] not in ("bits", "states") and keys[-1] not in (*_TEXTS, *_INTEGERS)


def _value(keys: KeyPath, text: str, marks: set[str]) -> Any:
    if keys == ("invalid",):
        return [plain_number(from_hex(part), marks) for part in re.split(r"\s*[;|]\s*|, | ", text)]
    if keys == ("states",):
        pairs = _pairs(text, "0=Off; 1=Heating")
        if len(states := {plain_integer(number): name for number, name in pairs}) < len(pairs):
            raise ValueError("names one number twice")
        return states
    if keys == ("correction",):
        pairs = _pairs(text, "100=0.5; 300=-1.5 (a reading, and what to add)")
        return [[plain_number(number, marks) for number in pair] for pair in pairs]
    if keys[-1] in _INTEGERS:
        return plain_integer(text)
    if _is_decimal(keys):
        return _TRUTHS.get(text.lower()) or plain_number(text, marks)
    return text


def _pairs(text: str, example: str) -> list[list[str]]:
    # A comma may be a decimal mark or part of a name, so it parts pairs only before another one.
    parts = re.split(r"[;|]|, (?=[-+]?\d[^ ;|=:]{0,20}(?: ?°?[CFK])? ?[=:])", text)
    pairs = [re.split(r" ?[=:] ?", part.strip(), maxsplit=1) for part in parts if part.strip()]
    # Lines of one cell arrive joined by spaces, and must not pass for one long name.
    if any(len(pair) != 2 or re.search(r"\d ?[=:]", pair[1]) for pair in pairs):
        raise ValueError(f"should be like {example}")
    return pairs
