"""Times as people type them, in Berlin, on 5 January 2026 at 11:00 local time."""

import re

import pytest

from daq.errors import UsageError
from daq.model import iso_time
from daq.timespec import parse_time
from tests.store.rig import T0

pytestmark = pytest.mark.usefixtures("berlin")


@pytest.mark.parametrize(
    ("expected", "spellings"),
    [
        ("2026-01-05T10:00:00.000Z", ["now", " NOW ", "11:00", "today 11:00"]),
        ("2026-01-05T08:00:00.000Z", ["-2h", "\u22122h", "now-2h", "2 hours ago", "-120min"]),
        ("2026-01-05T08:30:00.000Z", ["-1h30m", "-1.5h", "2026-01-05 9:30", "20260105T0930"]),
        ("2026-01-04T23:00:00.000Z", ["2026-01-05", "2026/1/5", "2026.01.05", "20260105", "Today"]),
        ("2026-01-04T13:30:00.000Z", ["yesterday 14:30", "2026-01-04\u00a014:30:00"]),
        ("2026-07-01T12:30:00.000Z", ["2026-07-01 14:30", "2026-07-01 12:30 UTC"]),
        ("2026-07-01T12:30:00.000Z", ["2026-07-01T07:30-05:00", "2026-07-01 18:00 +0530"]),
        ("2026-01-05T10:00:00.125Z", ["2026-01-05T10:00:00.125Z", "2026-01-05 11:00:00,125"]),
        ("1970-01-01T00:00:00.000Z", ["1970-01-01T00:00Z"]),
    ],
)
def test_a_time_is_read(expected, spellings):
    assert {iso_time(parse_time(text, T0)) for text in spellings} == {expected}


def test_an_end_date_includes_its_day_even_a_short_one():
    assert iso_time(parse_time("2026-03-29", T0, end=True)) == "2026-03-29T22:00:00.000Z"
    assert parse_time("2026-01-05 11:00", T0, end=True) == T0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("01/05/2026", "day or the month first"),
        ("5.1.26 14:30", "day or the month first"),
        ("-1M", "minutes or months"),
        ("-3 months", "unknown unit"),
        ("2h", "write -2h"),
        ("-99999y", "more than 1000 years"),
        ("2026-10-25 02:30", "2026-10-25T02:30:00+01:00 or 2026-10-25T02:30:00+02:00"),
        ("2026-03-29 02:30", "change of the clocks"),
        *(
            (text, "is not a time: write it like")
            for text in [
                "",
                "soon",
                "2026-02-30",
                "2026-01-05 25:00",
                "2026-01-05 14.30",
                "2026-01-05 14:30.15",
                "2026-01-05 2:30 pm",
                "2026-01-05 14:30 CET",
                "1767607200",
                "0000-01-01",
            ]
        ),
    ],
)
def test_a_doubtful_time_is_refused_with_the_cause(text, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        parse_time(text, T0)
