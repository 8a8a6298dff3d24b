"""Numbers as spreadsheets in any country write them, turned into the config's own form."""

from __future__ import annotations

import re
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}\b)")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_HEX = re.compile(r"(?:&h|\$|16#)([0-9a-f]+)|([0-9a-f]+)h", re.IGNORECASE)


def _tidy(text: str) -> str:
    return _SPACES.sub("", text.replace("\N{MINUS SIGN}", "-"))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be decimal ones."""
    tidy = (text for text in map(_tidy, cells) if not _EITHER_WAY.fullmatch(text))
    return {match[1] for text in tidy if (match := _DECIMAL.fullmatch(text))}


def plain_number(text: str, marks: set[str]) -> str:
    """Raises ValueError if it could be read in two ways. What is no number is left as it is."""
    text = _tidy(text)
    if (match := _EITHER_WAY.fullmatch(text)) and marks != {match[1]}:
        raise _ambiguous(text, match[1])
    if _DECIMAL.fullmatch(text):
        return text.replace(",", ".")
    if match := _GROUPED.fullmatch(text):
        return match[1].replace(match[2], "") + (f".{match[3]}" if match[3] else "")
    return text


def is_usual_sentinel(text: str) -> bool:
    """Whether it is a row of nines, or near the end of an integer type's range."""
    digits = text.lstrip("+-")
    if not digits.isdecimal() or len(digits) > 20:
        return False
    return set(digits) == {"9"} or any(
        abs(int(digits) - 2**n) < 9 for n in (15, 16, 31, 32, 63, 64)
    )


def from_hex(text: str) -> str:
    match = _HEX.fullmatch(text)
    return f"0x{match[1] or match[2]}" if match else text


def plain_integer(text: str) -> str:
    text = _tidy(text)
    if match := _EITHER_WAY.fullmatch(text):
        if text.endswith("000"):
            raise _ambiguous(text, match[1])
        return text.replace(match[1], "")
    return re.sub(r"\.0+$", "", plain_number(from_hex(text), set()))


def _ambiguous(text: str, mark: str) -> ValueError:
    whole, rest = text.split(mark)
    small = f"{whole}{mark}{rest}0" if int(rest) else whole
    return ValueError(f"'{text}' could be read in two ways; write {whole}{rest} or {small}")
