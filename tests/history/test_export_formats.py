"""CSV that a spreadsheet opens safely, and JSON Lines."""

import csv
import io
import json
from itertools import count

import pytest

from daq.history.export import event_chunks, reading_chunks
from daq.model import Event
from tests.store.rig import OVEN, T0, layout, note, scan

SCAN = scan(OVEN, T0 + 125, -21.5, None)


def cells(chunks, delimiter=","):
    text = b"".join(chunks).decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text, newline=""), delimiter=delimiter))


def test_csv_has_the_mark_and_the_line_ends_that_excel_needs():
    assert b"".join(reading_chunks([SCAN])) == (
        b"\xef\xbb\xbftime,device,point,value,unit,quality\r\n"
        b"2026-01-05T10:00:00.125Z,oven,top,-21.5,\xc2\xb0C,good\r\n"
        b"2026-01-05T10:00:00.125Z,oven,bottom,,\xc2\xb0C,comm_error\r\n"
    )


def test_a_decimal_comma_changes_numbers_only():
    rows = cells(reading_chunks([scan(OVEN, T0, -21.5, "v1.2;b")], decimal_comma=True), ";")
    assert [row["value"] for row in rows] == ["-21,5", "v1.2;b"]
    assert rows[0]["time"] == "2026-01-05T10:00:00.000Z"


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", " =1", "\uff1d1"]
)
def test_text_is_never_a_formula(text):
    (row,) = cells(reading_chunks([scan(layout(text, text, unit=text), T0, text)]))
    assert {row[column] for column in ("device", "point", "value", "unit")} == {"'" + text}
    (row,) = cells(event_chunks([note(T0, text, value=text)]))
    assert row["message"] == row["value"] == "'" + text


@pytest.mark.parametrize("delimiter", ",;")
def test_text_stays_in_its_cell(delimiter):
    text = 'a,=1;=2\t"b"\r\n=3'
    (row,) = cells(event_chunks([note(T0, text)], decimal_comma=delimiter == ";"), delimiter)
    assert row["message"] == text


def test_json_lines_have_the_public_form():
    first, second = map(json.loads, b"".join(reading_chunks([SCAN], "jsonl")).splitlines())
    assert first == {
        "time": "2026-01-05T10:00:00.125Z",
        "device": "oven",
        "point": "top",
        "value": -21.5,
        "unit": "°C",
        "quality": "good",
    }
    assert (second["value"], second["quality"]) == (None, "comm_error")
    event = Event(0, "alarm", "high", "=Hot", "oven", "top", "raised", "warning", 912.5, "plant1-1")
    assert json.loads(b"".join(event_chunks([event], "jsonl"))) == {
        "id": "plant1-1",
        "time": "1970-01-01T00:00:00.000Z",
        "device": "oven",
        "point": "top",
        "kind": "alarm",
        "code": "high",
        "state": "raised",
        "severity": "warning",
        "value": 912.5,
        "message": "=Hot",
    }


def test_an_endless_history_streams():
    seen = []
    endless = (scan(OVEN, time, 1, 2) for time in count(1))
    chunks = reading_chunks(endless, "jsonl", progress=lambda *state: seen.append(state))
    assert [next(chunks).count(b"\n") for _ in range(2)] == [1000, 1000]
    assert seen == [(1000, 500)]
