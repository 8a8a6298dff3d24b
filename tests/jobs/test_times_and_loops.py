"""Timed jobs under a fake clock, the loop guard, and edges that were only found."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from daq.jobs.config import PrinterSettings, Trigger
from daq.jobs.loops import LoopGuard
from daq.jobs.printer import page
from daq.jobs.timetable import Timetable

BERLIN = ZoneInfo("Europe/Berlin")


def ms(text):
    return int(datetime.fromisoformat(text).timestamp() * 1000)


class Clock:
    def __init__(self, start, **when):
        self.trigger, self.time, self.now, self.seen = Trigger(**when), ms(start), 0.0, []
        self.start(None)

    def start(self, saved):
        self.table = Timetable(self.trigger, BERLIN, saved, self.time, self.now)
        self.look()

    def look(self):
        if due := self.table.due(self.time, self.now):
            moment = f"{datetime.fromtimestamp(due.time / 1000, BERLIN):%d %H:%M %Z}"
            self.seen.append((moment, due.why_missed) if due.why_missed else moment)

    def run(self, minutes):
        for _ in range(minutes * 6):
            self.time, self.now = self.time + 10_000, self.now + 10
            self.look()
        return self

    def step(self, minutes):
        self.time += minutes * 60_000
        self.look()
        return self

    def restart(self, minutes):
        self.time += minutes * 60_000
        self.start(self.table.saved())
        return self


def test_a_time_that_summer_time_skips_or_doubles_comes_once():
    spring = Clock("2026-03-29T00:00+01:00", at="02:30").run(30 * 60)
    assert spring.seen == ["29 03:30 CEST", "30 02:30 CEST"]
    autumn = Clock("2026-10-25T00:00+02:00", at="02:30").run(30 * 60)
    assert autumn.seen == ["25 02:30 CEST", "26 02:30 CET"]


def test_shifts_keep_to_local_time():
    clock = Clock("2026-03-28T23:00+01:00", every="8h").run(17 * 60)
    assert clock.seen == ["29 00:00 CET", "29 08:00 CEST", "29 16:00 CEST"]


@pytest.mark.parametrize("when", [{"at": "06:00"}, {"every": "1h"}])
def test_no_restart_or_clock_step_repeats_a_time(when):
    clock = Clock("2026-01-05T05:58+01:00", **when).run(3)
    clock.restart(0).run(1).step(-5).run(10).restart(-10).run(15)
    assert clock.seen == ["05 06:00 CET"]


@pytest.mark.parametrize("when", [{"at": "06:00"}, {"every": "1h"}])
def test_a_time_that_was_passed_over_is_missed(when):
    start = "2026-01-05T05:58+01:00"
    assert Clock(start, **when).restart(2).seen == [("05 06:00 CET", "daq was not running")]
    assert Clock(start, **when).step(30).seen == [("05 06:00 CET", "the clock was set past it")]
    assert Clock(start, **when).step(-24 * 60 + 5).run(1).seen == []


def test_an_interval_goes_on_after_the_clock_is_set_back_a_year():
    clock = Clock("2027-01-05T06:00+01:00", every="10m").run(10).step(-365 * 1440).run(30)
    assert len(clock.seen) == 4


def test_a_loop_that_leaves_no_trace_is_stopped_by_its_rate():
    guard = LoopGuard()
    assert not any(guard.why_stop("slow", (), 10, 31 * n) for n in range(100))
    assert [bool(guard.why_stop("a", (), 10, n)) for n in range(11)] == [False] * 10 + [True]
    assert list(guard.why_stop("b", ("x", "b", "c"), 10, 0)) == ["b", "c"]


def test_a_page_wraps_and_no_text_steers_the_printer():
    settings = PrinterSettings(host="printer.example", width=24, after="\\x0c")
    lines = ["Öfen 180 °C ± 5\x1b@", "", "one two three four five six"]
    expected = b"Ofen 180 C +/- 5 @\r\n\r\none two three four five\r\nsix\r\n\x0c"
    assert page(settings, lines) == expected
    assert page(PrinterSettings(host="p", encoding="cp437"), ["5 °C"]) == b"5 \xf8C\r\n"
