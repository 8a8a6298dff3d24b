"""Reports over a real history, as poppler reads and draws them."""

import io
import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from daq.errors import UsageError
from daq.history.reader import History
from daq.model import Layout, Scan
from daq.reports import curves, happenings
from daq.reports.compose import compose
from daq.reports.document import Chart
from daq.reports.make import report_lines
from daq.reports.subject import Period, Site
from daq.reports.wording import Times, percent
from daq.timezones import find_zone
from tests.reports.rig import poppler, running, text_of
from tests.store.rig import T0

HOUR = 3_600_000


def missing(text, *wanted):
    return [each for each in wanted if each not in text]


def main_chart(oven, batch):
    site = Site.of(oven.config)
    blocks = compose(History(site.data_dir), site, batch).blocks
    return next(each for each in blocks if isinstance(each, Chart))


async def test_a_cure_that_passes(tmp_path):
    async with running(tmp_path, reports={"company": "Łódź <1> & Co"}) as oven:
        oven.event("alarm", "old", "Door switch is faulty", "oven", None, "raised", "warning")
        oven.run(1, 999)
        oven.run(1, 100)
        batch = oven.start(load="<b>4711</b> &amp;", part="Δ ő Жук")
        oven.event("write", "sending", "about to be sent", "oven", "setpoint")
        oven.event("write", "written", "oven.setpoint = 180 by Ana", "oven", "setpoint")
        oven.event("alarm", "hot", "Of another oven", "other", "z1", "raised", "warning")
        oven.event("system", "sink_failed", "No customer's concern")
        oven.run(10, 100)
        oven.keeper.note("oven1", "Bag checked", "Ana")
        oven.run(50, 184)
        await oven.finish()
        oven.run(1, 100)
        oven.run(1, 888)
        path = await oven.report(batch.id)
    text = text_of(path)
    assert not missing(
        text,
        *("Łódź <1> & Co", "<b>4711</b> &amp;", "Δ ő Жук", "PASSED", "Page 1 of"),
        *("2026-01-05 11:02:00", "Europe/Berlin (UTC+01:00)", "11:12:00 to 12:02:00"),
        "Zone 1 oven.z1 100.0 184.0 170.00 °C 100 %",  # (10 * 100 + 50 * 184) / 60
        *("Pressure * oven.bar 6.25", "1 11:12:00 Ana Bag checked", "oven.setpoint = 180 by Ana"),
        *("Active at the start Warning oven: Door switch", "+0.5 °C at 100 °C; -1.5 °C at 300 °C"),
    )
    assert not re.search(r"999\.|888\.|another oven|concern|about to be sent|Gap ", text)
    assert batch.digest in text.replace(" ", "")
    assert len(poppler("pdfimages", "-list", path).splitlines()) == 2  # only its headings


async def test_a_gap_is_drawn_listed_and_never_bridged(tmp_path):
    async with running(tmp_path) as oven:
        batch = oven.start()
        oven.run(20)
        oven.run(10, broken=[2])
        oven.run(30)
        await oven.finish()
        path, chart = await oven.report(batch.id), main_chart(oven, batch)
    assert not missing(
        text_of(path), "NOT PROVEN", "11:20:00 to 11:30:00 10 min Open circuit Zone 2"
    )
    second = chart.curves[1]
    inside = (second.times > T0 + 20 * 60_000) & (second.times < T0 + 30 * 60_000)
    assert inside.any() and np.isnan(second.values[inside]).all()
    page = np.array(Image.open(io.BytesIO(poppler("pdftoppm", "-r", "150", "-l", "1", path))))
    counts = (page == (0xFD, 0xEE, 0xCF)).all(axis=2).sum(axis=0)
    frame = 150 / 72 * 86, 150 / 72 * 549.3
    shaded = (np.flatnonzero(counts > 100) - frame[0]) / (frame[1] - frame[0])
    assert (shaded.min(), shaded.max()) == pytest.approx((20 / 60, 30 / 60), abs=0.01)


async def test_one_reading_in_a_day_still_shows_and_a_change_of_unit_does_not(tmp_path):
    async with running(tmp_path) as oven:
        batch = oven.start()
        oven.run(600)
        oven.run(1 / 6, 250)
        oven.unit = "°F"
        oven.run(600, 356)
        await oven.finish()
        first, _ = main_chart(oven, batch).curves
    assert first.unit == "°C"
    assert set(first.values[~np.isnan(first.values)].round(6)) == {180, 250}


async def test_corrections_signatures_and_a_running_batch(tmp_path):
    async with running(tmp_path) as oven:
        batch = oven.start(load="4711")
        oven.run(10, 195)
        early = await oven.report(batch.id)
        await oven.finish()
        await oven.keeper.add_signature(batch.id, "Eve", "reviewed")
        await oven.keeper.correct(batch.id, {"load": "4712"}, "Ana", "misread")
        await oven.keeper.add_signature(batch.id, "Joe", "approved")
        late, again = await oven.report(batch.id), await oven.report(batch.id)
    names = [path.name.removeprefix(batch.id) for path in (early, late, again)]
    assert names == [".not-final.pdf", ".rev4.pdf", ".rev4.copy2.pdf"]
    assert "NOT FINAL" in text_of(early) and not re.search("Passed|PASSED", text_of(early))
    assert not missing(
        text_of(late),
        *("FAILED", "revision 4", "Ana Load 4711 4712 misread"),
        *("Eve 2026-01-05 11:10:00 No longer holds", "Joe 2026-01-05 11:10:00 Holds"),
    )


async def test_much_of_everything_stays_on_the_paper(tmp_path, monkeypatch):
    monkeypatch.setattr(happenings, "MAX_ROWS", 60)
    fields = {"zh": "上海材料", "he": "שלום", "long": "W" * 200}
    async with running(tmp_path, zones=32, label="Oven " * 99, reports={"paper": "Letter"}) as oven:
        oven.label = lambda n: f"Thermocouple {n} " + "on the trailing edge " * (int(n) % 9)
        batch = oven.start(**fields)
        oven.keeper.note("oven1", "A long note. " * 70, "Ana")
        for n in range(70):
            oven.event("alarm", "hot", f"Alarm {n}.", "oven", "z2", "raised", "critical")
            oven.run(1 / 6)
        oven.event("message", "text", "\U0010ff00 \x1b[2J " + "word " * 3000, "oven")
        await oven.finish()
        path = await oven.report(batch.id)
        lines = report_lines(Site.of(oven.config), batch.id, 40)
    text = text_of(path)
    assert not missing(
        text,
        *("上海材料", "שלום", "[U+10FF00]", "has no font", "Alarm 59.", "The history has 10 more"),
        *("Points 25 to 32 of 32", "oven.z32", "Alarms, continued"),
    )
    assert text.count("word") == 3000
    pages = re.findall(r"Page (\d+) of (\d+)", text)
    assert pages == [(str(n), str(len(pages))) for n in range(1, len(pages) + 1)]
    boxes = re.findall(
        r'xMax="([\d.]+)" yMax="([\d.]+)"', poppler("pdftotext", "-bbox", path, "-").decode()
    )
    right, bottom = np.array(boxes, float).max(axis=0)
    assert right < 612 - 28 and bottom < 792 - 25
    assert max(map(len, lines)) == 40 and "\x1b" not in "".join(lines)
    assert any(line.startswith("FAILED") for line in lines)


@pytest.mark.parametrize("packs", [1, 2])
async def test_a_batch_outlives_its_readings(tmp_path, packs):
    async with running(tmp_path) as oven:
        batch = oven.start()
        oven.run(30)
        await oven.store.pack()
        oven.run(30, 182)
        await oven.finish()
        oven.run(1)
        await oven.store.pack()
        oven.run(1)
    with closing(sqlite3.connect(oven.config.data_dir / "history.db")) as db, db:
        last = db.execute("SELECT last_seq FROM segments ORDER BY 1").fetchall()[packs - 1]
        db.execute("DELETE FROM blocks WHERE first_seq <= ?", last)
        db.execute("DELETE FROM segments WHERE last_seq <= ?", last)
    async with running(tmp_path) as oven:
        text = text_of(await oven.report(batch.id))
    what = " before 2026-01-05 11:30:00" if packs == 1 else ""
    assert not missing(text, "PASSED", f"batch{what} are no longer kept", "180.0 182.0 181.00")
    assert ("Not in the history" in text) == (packs == 1)
    assert "Gap " not in text and "Alarms None" not in text


async def test_a_period(tmp_path):
    async with running(tmp_path) as oven:
        oven.run(30, 100)
        batch = oven.start(load="4711")
        oven.run(60)
        await oven.finish()
        oven.run(30, broken=[1])
        oven.run(1, 999)
        path = await oven.report(Period.of(oven.config, "oven1", T0, T0 + 2 * HOUR))
        empty = await oven.report(
            Period.of(oven.config, "oven1", T0 - 9000 * HOUR, T0 - 300 * HOUR)
        )
        for start, end in (oven.now, oven.now + HOUR), (T0, T0), (T0 - 9000 * HOUR, T0):
            with pytest.raises(UsageError, match="a report's period"):
                await oven.report(Period.of(oven.config, "oven1", start, end))
    assert path.name == "oven1-20260105-1100-to-20260105-1300.pdf"
    assert not missing(
        text_of(path),
        "Zone 1 oven.z1 100.0 180.0 153.33 °C 75.0 %",
        f"{batch.id} 11:30:00 12:30:00 Passed Load: 4711",
    )
    assert not missing(text_of(empty), "has no values of these points", "no value no value")


async def test_a_long_period_has_the_figures_of_its_readings(tmp_path):
    async with running(tmp_path) as oven:
        layout, start = Layout("oven", (oven.info("oven", "z1")._replace(interval=HOUR),)), T0 + 7
        for n in range(301):
            oven.store.append(Scan(layout, start + n * HOUR, [n], bytes(1)))
        await oven.keeper.stored()
    history, period = History(oven.config.data_dir), (start, start + 300 * HOUR)
    ((_, summary, _, gaps),) = curves.read(history, [("oven", "z1")], period, {})
    assert (summary.min, summary.max, summary.mean, summary.coverage, gaps) == (
        0,
        299,
        149.5,
        1,
        [],
    )


def test_the_hour_that_comes_twice_and_shares_that_round():
    change = 1_792_890_000_000  # 2026-10-25T01:00:00Z
    times = Times(find_zone("Europe/Berlin"), (change - HOUR, change + HOUR))
    assert (
        times.stretch(change - HOUR // 2, change + HOUR // 2) == "02:30:00 +0200 to 02:30:00 +0100"
    )
    assert [percent(each) for each in (0, 1e-6, 0.99999, 1)] == ["0 %", "0.1 %", "99.9 %", "100 %"]


async def test_a_note_that_came_after_a_signature_says_so(tmp_path):
    async with running(tmp_path) as oven:
        oven.start()
        oven.run(1)
        oven.keeper.note("oven1", "Seen by the signer.", "Ana")
        batch = await oven.finish()
        batch = await oven.keeper.add_signature(batch.id, "Quality", "approved")
        oven.now += 1000
        oven.keeper.note("oven1", "Slipped in.", "Ana", batch.end)
        await oven.keeper.stored()
        (notes,) = [
            block
            for block in compose(oven.keeper.history(), Site.of(oven.config), batch).blocks
            if getattr(block, "title", None) == "Notes"
        ]
    assert ["after the batch was first signed" in row[-1] for row in notes.rows] == [False, True]
