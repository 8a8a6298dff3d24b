"""Cuts a stream of bytes into texts, by the recorder's rules. No I/O."""

from __future__ import annotations

import codecs
from typing import NamedTuple

from daq.text_inputs.config import TextInputSettings

BYTES_PER_CHARACTER = 4  # at most, in UTF-8
OVERLONG_TIMEOUT = 3.0  # or noise with no end would swallow the next real text
NOISY_REPLACEMENTS = 3


class Message(NamedTuple):
    text: str
    time: int  # of its first character
    is_cut: bool
    replaced: int

    @property
    def looks_like_noise(self) -> bool:
        return self.is_cut or self.replaced >= NOISY_REPLACEMENTS


class Framer:
    """Call `finish` once no byte has come for `patience` seconds."""

    def __init__(self, settings: TextInputSettings) -> None:
        self._settings = settings
        self._start, end = settings.start.encode("latin-1"), settings.end.encode("latin-1")
        self._ends = (end,) if end else () if settings.timeout else (b"\r", b"\n")
        self._room = settings.max_length * BYTES_PER_CHARACTER + 1
        self._window = max(len(self._start), len(end), 1)
        self._follows_return = False
        self.discard()

    def discard(self) -> None:
        self._kept, self._length, self._time = bytearray(), 0, 0
        self._recent, self._is_open = b"", not self._start

    @property
    def patience(self) -> float | None:
        if not (self._length or (self._start and self._is_open)):
            return None
        return self._settings.timeout or (OVERLONG_TIMEOUT if self._length > self._room else None)

    def feed(self, data: bytes, time: int) -> list[Message]:
        found = []
        for byte in data:
            follows_return, self._follows_return = self._follows_return, False
            if follows_return and byte == 0x0A and not self._start:
                continue  # the reader ends with CR LF, and the config names only the CR
            self._recent = (self._recent + bytes([byte]))[-self._window :]
            if not self._is_open:
                if self._recent.endswith(self._start):
                    self._recent, self._is_open = b"", True
                continue
            if not self._length:
                self._time = time
            self._length += 1
            if len(self._kept) < self._room:
                self._kept.append(byte)
            if end := next((end for end in self._ends if self._recent.endswith(end)), None):
                del self._kept[self._length - len(end) :]
                if end == b"\n" and self._kept.endswith(b"\r"):
                    self._kept.pop()
                found += self.finish()
                self._follows_return = end == b"\r"
                self._is_open |= end == self._start
            elif self._start and self._recent.endswith(self._start):
                self.discard()  # what came before has lost its end
                self._is_open = True
        return found

    def finish(self) -> list[Message]:
        kept, time, most = bytes(self._kept), self._time, self._settings.max_length
        self.discard()
        try:
            whole = codecs.getincrementaldecoder("utf-8")().decode(kept, len(kept) < self._room)
        except UnicodeDecodeError:
            whole = kept.decode("latin-1")
        text = "".join(each if each.isprintable() else "?" for each in whole[:most])
        replaced = text.count("?") - whole[:most].count("?")
        return [Message(text, time, len(whole) > most, replaced)] if text.strip() else []
