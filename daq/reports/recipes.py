"""The recipes that watched instruments ran, and changes to their settings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from daq.history.reader import History
from daq.history.settings import SettingsRecord, settings_during
from daq.model import Value
from daq.reports.document import Column, Span, Table
from daq.reports.wording import Times, words

MAX_CHANGES = 500
MAX_RECIPES = 10


def tables(history: History, devices: Iterable[str], period: Span, times: Times) -> Iterator[Table]:
    for device in devices:
        if record := settings_during(history, device, *period):
            first_seen = dict(reversed([(key, time) for time, key in record.recipes]))
            for key in sorted(first_seen, key=first_seen.__getitem__)[:MAX_RECIPES]:
                yield _recipe(device, key, first_seen[key], record, times)
            yield _changes(device, record, period, times)


def _recipe(device: str, key: str, time: int, record: SettingsRecord, times: Times) -> Table:
    parts: dict[str, list[str]] = {}
    earlier = {each.setting: each.new for each in record.changes if each.seen <= time}
    for name, value in record._replace(values=record.values | earlier).under(key).items():
        part, _, setting = name.rpartition(".")
        parts.setdefault(_name(part) or "General", []).append(f"{_name(setting)}: {_shown(value)}")
    rows = [(part, "; ".join(values)) for part, values in parts.items()]
    remark = f"First seen running at {times.short(time)}. "
    remark += "The values are the last that were read before." if rows else "It could not be read."
    title = f"Recipe of {device}: {_name(key).lower()}"
    return Table(title, [Column("Part"), Column("Settings")], rows, remark)


def _changes(device: str, record: SettingsRecord, period: Span, times: Times) -> Table:
    rows = [
        (
            times.stretch(each.after, each.seen),
            _name(each.setting),
            *map(_shown, (each.old, each.new)),
        )
        for each in record.changes[:MAX_CHANGES]
    ]
    remarks = [] if rows else ["None was seen."]
    if more := len(record.changes) - len(rows):
        remarks.append(f"These are the first {MAX_CHANGES}. The history has {more:,} more.")
    if record.known_from > period[0]:
        remarks.append(f"The settings are known only from {times.short(record.known_from)}.")
    if record.checked < period[1]:
        remarks.append(f"A change after {times.short(record.checked)} would not be known yet.")
    columns = [Column(name) for name in ("Changed between", "Setting", "Was", "Became")]
    return Table(f"Changes to the settings of {device}", columns, rows, " ".join(remarks))


def _name(setting: str) -> str:
    return words(setting.replace(".", ", "))


def _shown(value: Value) -> str:
    return "not in use" if value is None else str(value)
