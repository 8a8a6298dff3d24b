"""Whatever daq itself does to a history, it verifies, and so does each seal that it gave out."""

import gzip
from pathlib import Path

import pytest

from daq.clock import now_ms
from daq.history.summaries.summariser import Summariser
from daq.model import Event
from daq.service.housekeeping.seals import send_if_due
from daq.store.config import HistorySettings
from daq.store.seals.outside import seal_covering
from tests.store.rig import (
    DAY,
    OVEN,
    T0,
    drain,
    files_limited_to,
    flip_a_bit,
    layout,
    noise,
    note,
    opened,
    oven_scans,
    put,
    scan,
    sql,
    stored,
)
from tests.store.seal_rig import assert_intact, batch_entry, check, seal

ODD = [1, 1.0, -0.0, None, "Łódź", 2**60, 1e300, 1e-7, True, 21.3]


async def test_a_seal_stays_true_wherever_packing_later_cuts(folder, uptime):
    odd = layout("odd", *(f"p{n}" for n in range(len(ODD) * 6)))
    seals = []
    async with opened(folder) as store:
        for step in range(12):
            records = [*oven_scans(step * 5, 5), note(T0 + step), scan(odd, T0 + step, *ODD * 6)]
            await put(store, [*records, batch_entry(T0 + step)], pack=step in (2, 9))
            uptime.skipped += 400
            seals.append(seal(folder))
            assert_intact(folder, *seals)
        await store.pack()
    outcome = assert_intact(folder, *seals)
    assert (outcome.readings, outcome.events) == (12 * 70, 24)
    assert len(set(seals)) == 12
    assert len(sql(folder, "SELECT * FROM segments")) > 3


async def test_a_clock_that_steps_either_way(folder):
    async with opened(folder) as store:
        await put(store, oven_scans(100, 50))
        first = seal(folder)
        await put(store, [*oven_scans(90, 30), *oven_scans(10**6, 5), *oven_scans(-(10**6), 5)])
        second = seal(folder)
        await store.pack()
    assert_intact(folder, first, second)


async def test_the_seal_for_a_time_covers_it_and_no_later_record_changes_it(folder):
    assert seal_covering(folder) is None
    async with opened(folder) as store:
        assert seal_covering(folder) is None
        for first in (0, 10, 20):
            await put(store, oven_scans(first, 10), pack=True)
        early = seal_covering(folder, T0 + 12_000)
        await put(store, oven_scans(30, 10))
        assert seal_covering(folder, T0 + 12_000) == early
        assert early.until == T0 + 19_000
        assert seal_covering(folder, T0 + 10**9).until == T0 + 39_000


async def test_retention_by_age_down_to_nothing(folder, uptime):
    seals = []
    async with opened(folder, max_age="2d") as store:
        for day in range(6):
            entry = [batch_entry(T0 + day * DAY * 1000)] * (day == 1)
            await put(store, [*oven_scans(day * DAY, 9), note(T0), *entry])
            seals.append(seal(folder))
            uptime.skipped += DAY
            await store.pack()
            for each in seals:
                assert_intact(folder, each, max_age="2d")
        uptime.skipped += 3 * DAY
        await store.pack()
        assert stored(folder) == []
        assert assert_intact(folder, *seals, max_age="2d").outlived == seals
        assert len(sql(folder, "SELECT * FROM seals")) == 2, "the last, and the batch's"
    async with opened(folder, max_age="1y") as store:
        await put(store, oven_scans(9 * DAY, 9), pack=True)
    assert_intact(folder, seals[-1], max_age="1y")


async def test_retention_by_size_and_a_prune_and_a_backup(folder, tmp_path):
    async with opened(folder, max_size="2MB") as store:
        seals = []
        for first in range(0, 2400, 200):
            await put(store, map(noise, range(first, first + 200)), pack=True)
            seals.append(seal(folder))
        assert len(stored(folder)) < 2400
        for each in seals:
            assert_intact(folder, each, max_size="5MB")
        store.configure(HistorySettings(max_size="1MB"))
        assert await store.prune("somebody")
        assert_intact(folder, seals[-1], max_size="1MB")
        assert_intact(folder, seal(folder), max_size="9MB")
    sql(folder, "VACUUM INTO ?", str(tmp_path / "history.db"))
    assert_intact(tmp_path, seals[-1], max_size="1MB")


async def test_a_full_disk(folder):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 5))
        with files_limited_to(8192):
            for n in range(5, 9):
                store.append(noise(n))
                assert not await store._flush()
        await put(store, oven_scans(9, 5))
        assert_intact(folder)
        await store.pack()
    assert assert_intact(folder).readings == 420


async def test_a_commit_that_reached_the_disk_but_reported_an_error(folder):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 5))
        writer = store._disk.writer

        class Doubtful:
            def __init__(self, db):
                self.db = db

            def __getattr__(self, name):
                return getattr(self.db, name)

            def execute(self, statement, *given):
                result = self.db.execute(statement, *given)
                if statement == "COMMIT":
                    raise OSError("no answer")
                return result

        writer._db = Doubtful(writer._db)
        await put(store, [*oven_scans(5, 5), note(T0)])
    assert assert_intact(folder).readings == 20


async def test_a_released_history_is_sealed_from_its_upgrade(folder):
    folder.mkdir()
    packed = Path(__file__).with_name("format-1.db.gz").read_bytes()
    (folder / "history.db").write_bytes(gzip.decompress(packed))
    assert not check(folder).is_sealed
    assert check(folder, "0" * 64).findings
    before = now_ms()
    async with opened(folder) as store:
        assert before <= assert_intact(folder).upgraded <= now_ms()
        await put(store, oven_scans(10**6, 5))
        first = seal(folder)
        await store.pack()
    assert_intact(folder, first)
    sql(folder, "UPDATE blocks SET max_time = ? WHERE rowid = 1", T0 + 10**9)
    assert check(folder).findings, "a reading of a sealed time, smuggled in among the older ones"


async def test_summaries(folder):
    slow = [scan(OVEN, T0 + n * 60_000, n / 7, None if n % 9 else n) for n in range(1500)]
    async with opened(folder) as store:
        await put(store, slow, pack=True)
        assert await Summariser(store, folder, paced=False).catch_up() > 3
        assert_intact(folder)
        await put(store, [scan(layout("oven", "top", unit="°F"), T0 + 5, 1.5)])
        assert_intact(folder)
        await store.pack()
    assert_intact(folder)


@pytest.mark.parametrize("hole", [None, "journal", "blocks"])
async def test_a_file_that_was_carried_over_names_its_holes_as_recorded_damage(folder, hole):
    async with opened(folder) as store:
        for first in range(0, 50, 10):
            await put(store, oven_scans(first, 10), pack=first < 20)
        if hole:
            sql(folder, f"DELETE FROM {hole} WHERE min_time IN (?, ?)", T0 + 10_000, T0 + 30_000)
        store._disk.damage = "a bad sector"
        await put(store, oven_scans(50, 10))
        for _ in range(2):
            outcome = check(folder)
            assert [f.kind for f in outcome.findings] == ["missing"] * bool(hole)
            assert all(map(outcome.recorded_at, outcome.findings))
            await store.pack()


async def test_a_rotten_row_is_recorded_damage(folder):
    async with opened(folder) as store:
        for first in range(0, 30, 10):
            await put(store, oven_scans(first, 10))
        flip_a_bit(folder, "journal", 1)
        await store.pack()
    outcome = check(folder)
    (finding,) = outcome.findings
    assert (finding.kind, finding.first, finding.last) == ("damaged", T0 + 10_000, T0 + 19_000)
    assert outcome.recorded_at(finding)


async def test_sinks_get_a_seal_each_hour_of_running_across_restarts(folder, uptime):
    sent = []
    for _ in range(5):
        async with opened(folder) as store:
            feed = store.feed("broker")
            uptime.skipped += 1700
            await put(store, oven_scans(len(sent), 1))
            await send_if_due(store, folder)
            await send_if_due(store, folder)
            await store.committed()
            sent.append([r.value for r in await drain(feed) if isinstance(r, Event)])
    assert [len(each) for each in sent] == [0, 0, 1, 0, 1]
    assert_intact(folder, *sent[2], *sent[4])
