"""Reads text files in the encodings that editors and spreadsheets save."""

import codecs
import re
from pathlib import Path

from daq.errors import UsageError

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What other code pages look like when they are read as Windows-1252.
_GARBLED = re.compile(
    r"[^\0-\x7f]{3}"  # a Cyrillic, Greek or East Asian word
    r"|[a-z][£¥¹³¼½¾¿„†‡‰Ÿ][a-z]"  # a Central European, DOS or Mac letter
    r"|[ø¡][CF]\b"  # the degree sign of DOS, and of a Mac
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise UsageError(f"{path}: is larger than the limit of {limit:,} bytes")
    return data


def read_text(path: Path, limit: int) -> str:
    """The file's text, with plain newlines."""
    data = read_bytes(path, limit)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        raise UsageError(f"{path}: is not valid {encoding} text; save it as UTF-8") from None
    if "\0" in text:
        raise UsageError(f"{path}: is not a text file; save it as UTF-8 text")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if encoding == "cp1252" and (odd := _GARBLED.search(text)):
        line = text.count("\n", 0, odd.start()) + 1
        raise UsageError(f"{path}:{line}: its encoding cannot be told; save it as UTF-8")
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        # Any real UTF-8 character shows a damaged or mixed file, which Windows-1252 would garble.
        return "cp1252" if data.decode(errors="ignore").isascii() else "utf-8"
    return "utf-8"
