"""Points and links as manuals and other programs spell them, turned into the config's own keys."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from daq.config.document import Document, KeyPath
from daq.config.point_lists.numbers import is_usual_sentinel
from daq.errors import UsageError

_TYPES = {
    spelling: kind
    for kind, spellings in {
        "bool": "bit boolean",
        "int16": "int short i16 s16 sint16 signedshort",
        "uint16": "uint word ushort u16 unsignedshort",
        "int32": "dint long i32 s32 sint32 signedlong",
        "uint32": "udint dword ulong u32 unsignedlong",
        "int64": "lint i64 s64 sint64",
        "uint64": "ulint lword qword u64",
        "float32": "float real single f32 fp32 real32 floatingpoint",
        "float64": "double lreal f64 fp64 real64",
        "bcd16": "bcd",
        "text": "string ascii",
    }.items()
    for spelling in spellings.split()
}
_TABLES = {"coils": "coil", "discreteinput": "discrete", "discreteinputs": "discrete"}
for _table in ("holding", "input"):
    _TABLES |= {f"{_table}register": _table, f"{_table}registers": _table}
_TABLES |= {"0x": "coil", "1x": "discrete", "3x": "input", "4x": "holding"}
_KINDS = {"signed": "int", "unsigned": "uint", "float": "float", "real": "float", "uint": "uint"}
_REF = re.compile(r"([0134])[xX:](\d{4,5})|([134])(\d{5})")
_WITH_BIT = re.compile(r"(\d+|[34][xX]\d{4,5})[.:/](\d\d?)")


def mappings(data: Any, *path: str) -> Iterator[tuple[KeyPath, dict[str, Any]]]:
    """The mappings at a path in data that has not been checked yet. `*` is any key."""
    if isinstance(data, dict):
        if not path:
            yield (), data
            return
        for key in data if path[0] == "*" else path[:1]:
            for keys, found in mappings(data.get(key), *path[1:]):
                yield (key, *keys), found


def respell(document: Document, data: dict[str, Any]) -> None:
    for path in (("links", "*"), ("text_inputs", "*"), ("printers", "*"), ("modbus_server",)):
        for keys, link in mappings(data, *path):
            _line_format(document, keys, link)
    for keys, point in mappings(data, "devices", "*", "points", "*"):
        if isinstance(kind := point.get("type"), str):
            point["type"] = type_named(kind)
        if isinstance(table := point.get("table"), str):
            point["table"] = _TABLES.get(_letters(table), table)
        if isinstance(given := point.get("invalid"), str | list):
            point["invalid"] = list(map(_sentinel, [given] if isinstance(given, str) else given))
        _address(document, keys, point)
    for _, placed in mappings(data, "modbus_server", "registers", "*"):
        if isinstance(kind := placed.get("type"), str):
            placed["type"] = type_named(kind)


def _sentinel(given: Any) -> Any:
    whole = "".join(str(given).split())
    return whole if is_usual_sentinel(whole) else given


def _letters(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.lower())


@lru_cache(maxsize=256)
def type_named(text: str) -> str:
    """`REAL`, `U16` or `32-bit signed integer` by the config's name. All else is left as it is."""
    word = _letters(text)
    if (size := re.findall(r"\d+", word)) in (["16"], ["32"], ["64"]):
        rest = re.sub(r"\d+(bits?)?", "", word)
        kind = _KINDS.get(rest) or _KINDS.get(re.sub(r"int(eger)?", "", rest) or "signed")
        if kind and rest:
            return kind + str(size[0])
    return _TYPES.get(word, text.strip().lower())


def _address(document: Document, keys: KeyPath, point: dict[str, Any]) -> None:
    key = "ref" if point.get("ref") else "register"
    if point.get(key) is None and point.get("offset") and keys in document.rows:
        problem = (
            "is added to the value, so it needs 'register' or 'ref' beside it; "
            "if it is the address, counted from 0, head the column 'register'"
        )
        raise UsageError(document.problem((*keys, "offset"), problem))
    if not isinstance(text := point.get(key), str):
        return
    if (dotted := _WITH_BIT.fullmatch(text)) and "bit" not in point:
        # 100.0 may be a whole number that has been through a spreadsheet.
        if int(dotted[2]) or point.get("type") == "bool":
            if key == "register" and dotted[0].endswith(".0") and keys not in document.rows:
                cure = "write it as a whole number, with 'bit: 0' if only that bit is meant"
                document.warn((*keys, key), f"{text} reads as 1 if any bit is set", cure)
                return
            point["bit"] = dotted[2]
        elif key == "ref":
            problem = f"for bit 0 add 'type: bool'; for the whole register write {dotted[1]}"
            raise UsageError(document.problem((*keys, key), problem))
        point[key] = text = dotted[1]
    if key == "register" and text.lower().startswith("0x"):
        document.hexadecimal.add(keys)
    elif (ref := _REF.fullmatch(text)) and (key == "ref" or int(text[0])):
        del point[key]
        point["ref"] = "".join(filter(None, ref.groups()))
    elif key == "register" and point.get("table") == "coil" and re.fullmatch(r"0\d{4,5}", text):
        cure = f"write it under 'ref', or write {int(text)} if it counts from 0"
        document.warn((*keys, key), f"{text} looks like a reference, which counts from 1", cure)


def _line_format(document: Document, keys: KeyPath, link: dict[str, Any]) -> None:
    if "format" not in link:
        return
    given = re.fullmatch(
        r"([78])([neo])([12])", re.sub(r"[\s,/-]", "", str(link["format"]).lower())
    )
    if not given or not link.get("serial"):
        problem = "should be like 8N1 or 8E1 (data bits, parity, stop bits), on a 'serial' link"
        raise UsageError(document.problem((*keys, "format"), problem))
    del link["format"]
    for key, value in zip(("data_bits", "parity", "stop_bits"), given.groups(), strict=True):
        if not str(link.setdefault(key, value)).lower().startswith(value):
            raise UsageError(document.problem((*keys, key), "differs from 'format'; give only one"))
        document.lines.setdefault((*keys, key), document.line_of((*keys, "format")))
