"""The controller's two kinds of time, as settings."""

from __future__ import annotations

import re
from dataclasses import dataclass

from daq.profiles.despatch import registers as reg
from daq.profiles.despatch.config import TimeScale
from daq.profiles.settings.codings import Shown, Words, unknown
from daq.timespec import parse_duration


@dataclass(frozen=True)
class Duration:
    """Shown as `1h30m`, which keeps its meaning in a controller with the other time scale."""

    scale: TimeScale | None

    def show(self, words: Words) -> Shown:
        seconds = self.scale and reg.decode_time(self.scale, words[0])[0]
        return _spelled(seconds) if isinstance(seconds, int) else unknown(words)

    def parse(self, text: str, held: Words) -> Words:
        if self.scale is None:
            raise ValueError("needs the time scale, which is locked; see 'security_code'")
        if ":" in text or (text.strip() != "0" and not re.search("[a-zA-Z]", text)):
            raise ValueError("should be a time with its units, such as 1h30m or 45s")
        seconds, step = parse_duration(text), reg.SECONDS_A_COUNT[self.scale]
        if not 0 <= seconds < 6000 * step or seconds % step:
            raise ValueError(
                f"should be 0s to {_spelled(5999 * step)}, in steps of {_spelled(step)}, "
                f"while the time scale is {self.scale}"
            )
        high, low = divmod(int(seconds) // step, 60)
        return (high << 8 | low,)


class TimeOfDay:
    def show(self, words: Words) -> Shown:
        hour, minute = divmod(words[0], 256)
        return f"{hour:02}:{minute:02}" if hour < 24 and minute < 60 else unknown(words)

    def parse(self, text: str, held: Words) -> Words:
        if not (match := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", text.strip())):
            raise ValueError("should be a time of day, from 00:00 to 23:59")
        return (int(match[1]) << 8 | int(match[2]),)


def _spelled(seconds: int) -> str:
    parts = zip((seconds // 3600, seconds // 60 % 60, seconds % 60), "hms", strict=True)
    return "".join(f"{count}{letter}" for count, letter in parts if count) or "0s"
