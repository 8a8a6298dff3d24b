"""Asks a data folder for tables, in this process."""

import json

from daq.history.reader import History
from daq.history.tables.answer import answer
from daq.history.tables.table import Question
from daq.model import Layout, PointInfo

MINUTE = 60_000
HOUR = 60 * MINUTE


def probe(device, *names, unit="°C", interval=1000):
    return Layout(device, tuple(PointInfo(n, n.title(), unit, interval=interval) for n in names))


def exported(folder, format="jsonl", **question):
    history = History(folder, paced=False)
    data = b"".join(answer(history, Question(format=format, **question), lambda rows, time: None))
    assert history.skipped == []
    return data


def rows_of(folder, **question):
    return [json.loads(line) for line in exported(folder, **question).splitlines()]
