"""The Protocol Plus clock: a weekday and a time, which are entered and then set with a key."""

import time

from daq.sim.despatch import registers as reg

_MINUTES_A_DAY = 24 * 60


class Clock:
    """It starts at the machine's local time."""

    def __init__(self) -> None:
        now = time.localtime()
        day = (now.tm_wday + 1) % 7
        self.seconds = float(((day * 24 + now.tm_hour) * 60 + now.tm_min) * 60 + now.tm_sec)
        self._entered: dict[int, int] = {}

    @property
    def registers(self) -> dict[int, int]:
        day, time_word = self._shown(int(self.seconds // 60))
        return {reg.CLOCK_DAY: day, reg.CLOCK_TIME: time_word, reg.CLOCK_ENTER: 0}

    def advance(self, seconds: float) -> list[tuple[int, int]]:
        """The day and time of each minute that begins meanwhile, up to a week of them."""
        before, self.seconds = int(self.seconds // 60), self.seconds + seconds
        minutes = range(before + 1, int(self.seconds // 60) + 1)
        return [self._shown(minute) for minute in minutes[-7 * _MINUTES_A_DAY :]]

    def write(self, address: int, word: int) -> None:
        if address != reg.CLOCK_ENTER:
            self._entered[address] = word
        elif word:
            new, self._entered = self.registers | self._entered, {}
            hour, minute = divmod(new[reg.CLOCK_TIME], 256)
            self.seconds = 60.0 * ((new[reg.CLOCK_DAY] - 1) * _MINUTES_A_DAY + hour * 60 + minute)

    @staticmethod
    def _shown(minutes: int) -> tuple[int, int]:
        days, rest = divmod(minutes, _MINUTES_A_DAY)
        return days % 7 + 1, rest // 60 << 8 | rest % 60
