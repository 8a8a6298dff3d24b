"""The habits of makers' register tables, which point lists are often copied from."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from daq.config.document import KeyPath
from daq.config.point_lists.numbers import from_hex, plain_integer
from daq.config.spellings import type_named
from daq.errors import UsageError

ADDRESS = "address"  # a column that may hold wire addresses or references
SKIPPED = "#"
_HEADINGS = {
    spelling: key
    for key, spellings in {
        "name": "tag tagname point pointname parameter parametername signal signalname variable",
        ADDRESS: "address addr modbusaddress registeraddress modbusregister reg startaddress",
        "ref": "reference modicon",
        "type": "datatype format dataformat",
        "unit": "units uom engunit engunits engineeringunit engineeringunits",
        "scale": "multiplier",
        "order": "byteorder wordorder",
        "table": "registertype",
        SKIPPED: "access r/w rw read/write",  # only 'writable' lets a point be written
    }.items()
    for spelling in spellings.split()
}
_REF = re.compile(r"(?:0|[134][xX:]?)\d{4,5}(?:[.,:/]\d\d?)?")
_WITH_BIT = re.compile(r"(\d+)[.,:/](\d\d?)")
_SHEET_FRACTION = re.compile(r"\d\.\d{14}e[-+]\d+")

Warn = Callable[[str], None]


class Row(NamedTuple):
    origin: str  # for messages
    cells: dict[KeyPath, Any]
    carried: Sequence[KeyPath] = ()  # the cells that are merged with one above


def key_for(heading: str) -> str | None:
    return _HEADINGS.get(re.sub(r"[\s_.-]", "", heading.lower()))


def is_blank(keys: KeyPath, text: str) -> bool:
    """A dash stands for an empty cell."""
    if keys == ("name",):
        return False
    return not text.strip("-\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}") or (
        text.lower() == "n/a" and keys[-1] not in ("label", "message") and keys[0] != "states"
    )


def looks_like_a_point(name: str) -> bool:
    """Such as `#2 burner` or `# of starts`, unlike a row that is switched off, such as `#spare`."""
    return bool(re.match(r"#(\s*\d|\s*of\b|[A-Z]\d*\s)", name, re.IGNORECASE))


def settle_addresses(rows: Sequence[Row], warn: Warn) -> None:
    _address_column(rows, warn)
    _bits_after_a_dot(rows, warn)
    _offset_column(rows, warn)


def _address_column(rows: Sequence[Row], warn: Warn) -> None:
    given = [(row, row.cells.pop((ADDRESS,))) for row in rows if (ADDRESS,) in row.cells]
    texts = [text for _, text in given]
    # 00010 is a coil only beside other references. A stray cell among them is refused later.
    refs = [text for text in map(_ungrouped, texts) if _REF.fullmatch(text)]
    are_refs = 2 * len(refs) > len(texts) and any(text[0] != "0" for text in refs)
    are_refs &= not any(re.fullmatch(r"[134]0000", text) for text in refs)  # no reference ends so
    for row, text in given:
        row.cells["ref" if are_refs else "register",] = text
    if given and not are_refs and not any(_integer(text) == 0 for text in texts):
        warn(
            f"{given[0][0].origin}: the addresses are taken to count from 0, but some manuals "
            "count from 1; check one with `daq probe`, and then head the column 'register'"
        )


def _ungrouped(text: str) -> str:
    return re.sub(r"[ ,.'](?=\d{3}\b)", "", text)


def _integer(text: Any) -> int | None:
    try:
        plain = plain_integer(from_hex(str(text)))
        return int(plain, 16 if "x" in plain.lower() else 10)
    except ValueError:
        return None


def _bits_after_a_dot(rows: Sequence[Row], warn: Warn) -> None:
    """`40001.3` is bit 3. `40001.0` is bit 0, or a whole number that a program wrote as a float."""
    dotted = []
    for row in rows:
        key = ("ref",) if ("ref",) in row.cells else ("register",)
        text = row.cells.get(key, "")
        if _SHEET_FRACTION.fullmatch(text):
            raise UsageError(
                f"{row.origin}, column {key[0]}: as a number, bit .1 cannot be told from bit .10; "
                "put the bit in a column 'bit', or format the cell as text"
            )
        if (match := _WITH_BIT.fullmatch(text)) and ("bit",) not in row.cells:
            dotted.append((row, key, match[1], int(match[2])))
    with_bits = {address for _, _, address, bit in dotted if bit}
    are_floats = not with_bits and any(not _is_bool(row) for row, *_ in dotted)
    for row, key, address, bit in dotted:
        row.cells[key] = address
        table = row.cells.get(("table",), "").lower()
        in_bit_table = address[0] in "01" if key == ("ref",) else table.startswith(("coil", "disc"))
        if bit or (address in with_bits and ("type",) not in row.cells):
            row.cells["bit",] = str(bit)
        elif in_bit_table or not _is_bool(row):
            continue
        elif are_floats or ("writable",) in row.cells:
            warn(
                f"{row.origin}, column {key[0]}: {address}.0 reads as 1 if any bit is set; "
                f"write {address}, with 0 in a column 'bit' if only that bit is meant"
            )
        else:
            row.cells["bit",] = "0"


def _is_bool(row: Row) -> bool:
    return type_named(row.cells.get(("type",), "")) == "bool"


def _offset_column(rows: Sequence[Row], warn: Warn) -> None:
    """In many tables the offset is the address again, and not something to add to the value."""
    filled = [row for row in rows if ("offset",) in row.cells]
    pairs = [
        (address, offset)
        for row in filled
        if (address := _wire_address(row)) is not None
        and (offset := _integer(row.cells["offset",])) is not None
    ]
    if not any(offset for _, offset in pairs):
        return
    cure = "head the column '# offset' to skip it"
    distinct = set(pairs)
    steps = {offset - address for address, offset in pairs}
    if len(distinct) > 1 and len(pairs) == len(filled) and steps in ({0}, {1}):
        for row in filled:
            del row.cells["offset",]
        warn(f"{filled[0].origin}, column offset: repeats the address, so it is not added; {cure}")
        return
    # It may count from another base, or in bytes.
    in_step = max(
        max(Counter(offset - size * (address % 10_000) for address, offset in distinct).values())
        for size in (1, 2)
    )
    is_lone_twin = len(filled) == 1 and steps <= {0, 1} and ("ref",) not in filled[0].cells
    if is_lone_twin or (in_step > 1 and in_step > 0.6 * len(filled)):
        warn(
            f"{filled[0].origin}, column offset: follows the address, but is added to the value; "
            + cure
        )


def _wire_address(row: Row) -> int | None:
    if ("ref",) not in row.cells:
        return _integer(row.cells.get(("register",)))
    ref = re.sub(r"\D", "", row.cells["ref",])
    return int(ref[1:7]) - 1 if len(ref) > 4 else None
