"""Edits by somebody who knows the format, and mends the checksums."""

import asyncio
import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from daq.errors import UsageError
from daq.history.summaries.stored import PERIOD
from daq.history.summaries.summariser import Summariser
from daq.store.format import blocks, journal
from daq.store.format.database import checked
from daq.store.format.layouts import Layouts
from daq.store.retention import remove_oldest
from daq.store.seals import chain, removals
from daq.store.space.shortening import Retention
from tests.store.rig import DAY, OVEN, T0, layout, note, opened, oven_scans, put, scan, sql
from tests.store.seal_rig import assert_intact, batch_entry, check, seal
from tests.support.command import daq

HOUR = 3600
# Three segments and three journal rows, each of 60 scans, a message and a batch's entry
STARTS = [T0 + n * 12 * HOUR * 1000 for n in range(6)]
PACKED, UNPACKED = STARTS[1], STARTS[4]


async def record(folder, scans=oven_scans):
    async with opened(folder) as store:
        for n, start in enumerate(STARTS):
            events = [note(start + 1), batch_entry(start + 2)]
            await put(store, [*scans(n * 12 * HOUR, 60), *events], pack=n < 3)
        await Summariser(store, folder, paced=False).catch_up()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    asyncio.run(record(folder := tmp_path_factory.mktemp("sealed")))
    return folder


@pytest.fixture
def history(original, folder):
    shutil.copytree(original, folder)
    return folder


@pytest.fixture
def db(history):
    with closing(sqlite3.connect(history / "history.db", isolation_level=None)) as db:
        yield db


def mend(db, table, where, change):
    rowid, data = db.execute(f"SELECT rowid, data FROM {table} WHERE {where}").fetchone()
    new = change(data)
    assert new != data
    db.execute(f"UPDATE {table} SET data = ? WHERE rowid = ?", (new, rowid))


def swap(old, new):
    return lambda data: journal.seal(journal.unseal(data).replace(old, new))


def forged_block(first_seq, start):
    gatherer, layout_id = journal.RunGatherer(), Layouts().intern(OVEN).id
    scans = (scan(OVEN, start + n * 1000, 180.0, 180.0) for n in range(60))
    rows = (journal.encode_scan(first_seq + n, layout_id, each) for n, each in enumerate(scans))
    gatherer.add(journal.seal(b"".join(rows)))
    return next(blocks.pack(gatherer.runs[0], lambda: None))


def put_block(db, first_seq, start):
    db.execute("REPLACE INTO blocks VALUES (?,?,?,?,?,?,?)", forged_block(first_seq, start))


def put_event(db, sequence, event):
    row = sequence, event.time, None, None, journal.encode_event(event)
    db.execute("REPLACE INTO events VALUES (?,?,?,?,?)", row)


def set_progress(db, last_seq=None, running=None):
    old = db.execute("SELECT last_seq, running, newest_time FROM progress").fetchone()
    new = checked(last_seq or old[0], running or old[1], old[2])
    db.execute("UPDATE progress SET last_seq = ?, running = ?, newest_time = ?, crc = ?", new)


def cut_tail(db):
    db.executescript("DELETE FROM journal WHERE last_seq > 310; DELETE FROM events WHERE seq > 310")
    set_progress(db, 310)


def cut_head(db, record=lambda db: None):
    assert remove_oldest(db, 62, [], record) == 62


def relabel(db):
    other = Layouts().intern(layout("oven", "top", "bottom", unit="°F"))
    db.execute("INSERT INTO layouts VALUES (?, 372, 'oven', ?)", (other.id, other.data))


def reorder(db, first):
    db.execute("UPDATE events SET seq = -seq WHERE seq IN (?1, ?1 + 1)", (first,))
    db.execute("UPDATE events SET seq = 2 * ?1 + 1 + seq WHERE seq < 0", (first,))


def nudge_summary(data):
    plain = blocks.decompress(data)
    cells = np.frombuffer(plain, "<f8", offset=4).reshape(8, -1).copy()
    cells[0] *= 1.000001  # the areas, which give the means
    return blocks.compress([plain[:4] + cells.tobytes()])


def hide_from_the_index(db):
    """Builds the index without one event, and then says that it is the whole one."""
    (whole,) = db.execute("SELECT sql FROM sqlite_master WHERE name = 'events_by_time'").fetchone()
    db.executescript(f"""DROP INDEX events_by_time; {whole} WHERE seq != 123;
        PRAGMA writable_schema = ON;
        UPDATE sqlite_master SET sql = '{whole}' WHERE name = 'events_by_time'""")


def run(*statements):
    return lambda db: db.executescript(";".join(statements))


IN_JOURNAL, SUMMARISED = "last_seq = 310", f"start = {PACKED // PERIOD * PERIOD}"
EDITS = {
    "journal value": (UNPACKED, lambda db: mend(db, "journal", IN_JOURNAL, swap(b".5,", b".6,"))),
    "journal row removed": (UNPACKED, run(f"DELETE FROM journal WHERE {IN_JOURNAL}")),
    "journal row hidden": (UNPACKED, run(f"UPDATE journal SET max_time = 0 WHERE {IN_JOURNAL}")),
    "journal seal": (UNPACKED, run(f"UPDATE journal SET seal = NULL WHERE {IN_JOURNAL}")),
    "journal event": (UNPACKED, lambda db: mend(db, "events", "seq = 309", swap(b"Door", b"Lid"))),
    "journal event removed": (UNPACKED, run("DELETE FROM events WHERE seq = 309")),
    "journal event added": (UNPACKED, lambda db: put_event(db, 300, note(UNPACKED))),
    "journal events reordered": (UNPACKED, lambda db: reorder(db, 309)),
    "block": (PACKED, lambda db: put_block(db, 63, PACKED)),
    "block removed": (PACKED, run("DELETE FROM blocks WHERE first_seq = 63")),
    "block added": (PACKED, lambda db: put_block(db, 64, PACKED + 500)),
    "block added before": (PACKED, lambda db: put_block(db, -99, PACKED)),
    "block added behind": (PACKED, lambda db: put_block(db, 9999, PACKED)),
    "block hidden": (PACKED, run("UPDATE blocks SET min_time = 0 WHERE first_seq = 63")),
    "block as text": (PACKED, run("UPDATE blocks SET data = CAST(data AS TEXT)")),
    "block's trend": (
        PACKED,
        run("UPDATE blocks SET summary = (SELECT summary FROM blocks LIMIT 1)"),
    ),
    "segment removed": (
        PACKED,
        run(
            "DELETE FROM blocks WHERE first_seq = 63; DELETE FROM events WHERE seq IN (123, 124)",
            "DELETE FROM segments WHERE last_seq = 124; DELETE FROM seals WHERE last_seq = 124",
        ),
    ),
    "event": (PACKED, lambda db: mend(db, "events", "seq = 123", swap(b"Door", b"Lid"))),
    "event removed": (PACKED, run("DELETE FROM events WHERE seq = 123")),
    "event moved": (PACKED, run("UPDATE events SET device = 'other' WHERE seq = 123")),
    "event added behind": (PACKED, lambda db: put_event(db, 999, note(PACKED))),
    "event added before": (PACKED, lambda db: put_event(db, 0, batch_entry(PACKED))),
    "events reordered": (PACKED, lambda db: reorder(db, 123)),
    "batch": (PACKED, lambda db: mend(db, "events", "seq = 124", swap(b"4711", b"4712"))),
    "index": (PACKED, hide_from_the_index),
    "unit": (PACKED, lambda db: mend(db, "layouts", "1", lambda d: d.replace(b"0C", b"0F"))),
    "layout's device": (PACKED, run("UPDATE layouts SET device = 'other'")),
    "layout removed": (PACKED, run("DELETE FROM layouts")),
    "layout added": (None, relabel),
    "summary": (PACKED, lambda db: mend(db, "summaries", SUMMARISED, nudge_summary)),
    "tail": (STARTS[5], cut_tail),
    "head": (STARTS[0], cut_head),
    "head and its seal": (STARTS[0], lambda db: (cut_head(db), run("DELETE FROM seals")(db))),
    "retention's record": (None, run("UPDATE seal_limits SET max_age = 1")),
    "seals emptied": (PACKED, run("DELETE FROM seals")),
    "seals dropped": (PACKED, run("DROP TABLE seals")),
    "seals dropped, in format 1": (PACKED, run("DROP TABLE seals; PRAGMA user_version = 1")),
    "all seals dropped": (PACKED, run("DROP TABLE seals; DROP TABLE seal_start")),
    "start moved": (None, run("UPDATE seal_start SET after = 372")),
    "garbage": (None, run("UPDATE seals SET flaws = 7, running = 'x'")),
}


def names(finding, time):
    first, last = sorted([finding.first or 0, 2**62 if finding.last is None else finding.last])
    return first <= time + 59_000 and time <= last


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_found_and_its_period_named(history, db, name):
    time, edit = EDITS[name]
    edit(db)
    found = check(history).findings
    assert found
    assert time is None or any(names(finding, time) for finding in found)
    if name in ("journal value", "block", "event", "batch", "summary"):
        assert all(f.last - f.first <= PERIOD for f in found), "and no more than that period"


@pytest.mark.parametrize(
    "name", [name for name in EDITS if name.startswith(("journal", "tail", "seals", "all"))]
)
async def test_running_on_and_packing_hide_nothing(history, db, name):
    EDITS[name][1](db)
    db.close()
    async with opened(history) as store:
        await put(store, oven_scans(4 * DAY, 5), pack=True)
    assert check(history).findings


@pytest.mark.parametrize(
    "edit",
    [
        lambda db: mend(db, "events", "seq = 124", swap(b"4711", b"4712")),
        run("DELETE FROM events WHERE seq = 124"),
        run("DELETE FROM events WHERE seq = 124; DELETE FROM seals WHERE last_seq = 124"),
        lambda db: put_event(db, 100, batch_entry(PACKED)),
        lambda db: put_event(db, 100, note(PACKED)),
        lambda db: put_block(db, 63, PACKED),
    ],
)
async def test_batch_records_stay_sealed_when_their_readings_are_gone(history, db, uptime, edit):
    before = seal(history, PACKED)
    async with opened(history, max_age="1d") as store:
        uptime.skipped += 2 * DAY
        await store.prune("somebody")
    assert sql(history, "SELECT * FROM blocks") == []
    assert_intact(history, before, max_age="1d")
    edit(db)
    assert check(history, max_age="1d").findings


async def test_only_an_outside_seal_finds_a_history_that_was_rebuilt(history, tmp_path):
    seals = seal(history, PACKED), seal(history)
    assert_intact(history, *seals)
    await record(tmp_path)
    assert_intact(tmp_path)
    for each in seals:
        assert [finding.kind for finding in check(tmp_path, each).findings] == ["seal"]


async def test_or_a_tail_that_was_recorded_anew(history, db):
    before, earlier = seal(history), seal(history, PACKED)
    cut_tail(db)
    db.execute("UPDATE progress SET seal = ?", (chain.head_of_rows(db),))
    assert_intact(history, earlier)
    assert "cut off" in check(history, before).findings[0].what

    scans = oven_scans(60 * HOUR, 60)
    scans[30] = scan(OVEN, scans[30].time, 180.0, scans[30].values[1])
    async with opened(history) as store:
        await put(store, [*scans, note(STARTS[5] + 1), batch_entry(STARTS[5] + 2)], pack=True)
    assert_intact(history, earlier)
    assert check(history, before).findings


@pytest.mark.parametrize("limits", [Retention(max_age=1), Retention(max_size=1e5)])
def test_or_a_head_cut_off_with_a_forged_record_of_retention(history, db, limits):
    before = seal(history)
    cut_head(db, lambda db: removals.record_removal(db, limits))
    assert_intact(history)
    (finding,) = check(history, before).findings
    assert names(finding, STARTS[0])


def test_or_one_made_to_look_old(history, db):
    before = seal(history)
    set_progress(db, running=1e9)
    cut_head(db, lambda db: removals.record_removal(db, Retention(max_age=10 * 365 * DAY)))
    assert_intact(history, max_age="10y")
    assert check(history, before, max_age="10y").findings


def test_every_character_of_a_seal_counts_but_not_how_it_was_copied(history):
    true = seal(history)
    for at, digit in enumerate(true):
        assert check(history, true[:at] + ("1" if digit == "0" else "0") + true[at + 1 :]).findings
    assert_intact(history, f" {true[:8]}-{true[8:32].upper()}\n{true[32:]} ")
    with pytest.raises(UsageError, match="64 characters"):
        check(history, true[:-1])


def test_the_command(history, db):
    config = history.parent / "daq.yaml"
    config.write_text(f"data_dir: {history}\n")
    said = daq("verify", config, "--seal", seal(history)).stdout
    assert "intact: 720 readings and 12 events" in said
    assert seal(history) in said
    put_block(db, 63, PACKED)
    said = daq("verify", config, code=1).stdout
    assert "From 2026-01-05T22:00:00.000Z to 2026-01-05T22:00:59.000Z: readings or" in said
    facts = json.loads(daq("verify", config, "--json", code=1).stdout)
    assert (facts["intact"], facts["seal"], facts["findings"][0]["kind"]) == (
        False,
        None,
        "changed",
    )
