"""A group's trend, tables and overview, in headless Chromium."""

import asyncio
import re
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from playwright.sync_api import expect

from daq.batches import entries
from daq.model import Event, Layout, PointInfo, Quality, Scan
from tests.store.rig import opened, put
from tests.support.command import daq
from tests.support.servers import wait_until
from tests.web.browsing import PHONE, fits, go
from tests.web.rig import HOUR, NO_SENSOR, running

MINUTE = 60_000
START = (int(time.time()) * 1000 // HOUR - 30) * HOUR
ZONES = [f"z{n}" for n in range(32)]
STATES = {0: "Idle", 1: "Heating"}
POINTS = {
    **{
        name: {"register": n, "type": "int16", "unit": "°C", "label": f"Zone {n}"}
        | {"invalid": [NO_SENSOR], "alarms": {"too_hot": {"above": 240}}}
        for n, name in enumerate(ZONES)
    },
    "gas": {"register": 32, "unit": "bar", "alarms": {"off": {"deviation_out": 2, "from": 4}}},
    "mode": {"register": 33, "states": STATES},
    "spare": {"register": 34},
}
GROUPS = {
    "oven": {"label": "Oven 1", "points": [f"meter.{name}" for name in (*ZONES, "gas", "mode")]},
    "few": {"points": ["meter.z1", "meter.mode"]},
}


async def store_two_hours(folder):
    """Zone n is at 100 + n for an hour, then 200 + n. Zone 0 is broken from minute 15 to 45."""
    points = [PointInfo(name, f"Zone {n}", "°C") for n, name in enumerate(ZONES)]
    points += [PointInfo("gas", "gas", "bar"), PointInfo("mode", "mode", states=(*STATES.items(),))]
    layout = Layout("meter", tuple(point._replace(interval=MINUTE) for point in points))
    records = []
    for minute in range(121):
        is_hot, qualities = minute >= 60, bytearray(34)
        values = [100 + 100 * is_hot + n for n in range(32)] + [4, int(is_hot)]
        if 15 <= minute < 45:
            values[0], qualities[0] = None, Quality.OPEN_CIRCUIT
        records.append(Scan(layout, START + minute * MINUTE, values, bytes(qualities)))
    raised = {"state": "raised", "severity": "warning"}
    records += [
        Event(START + 15 * MINUTE, "alarm", "open", "Zone 0 is open", "meter", "z0", **raised),
        Event(START + 20 * MINUTE, "alarm", "open", "Not of the group", "meter", "spare", **raised),
        Event(START + 59 * MINUTE, "write", "written", "Setpoint to 200", "meter", "spare"),
        entries.note("oven", "Door opened", START + 90 * MINUTE, "shift A", START + 2 * HOUR),
        entries.note("other", "Another oven", START + 95 * MINUTE, "shift A", START + 2 * HOUR),
    ]
    async with opened(folder / "data") as store:
        await put(store, records)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("groups")
    with ThreadPoolExecutor() as thread:  # Playwright has an event loop on this one
        thread.submit(asyncio.run, store_two_hours(folder)).result()
    holding = {n: 20 + n for n in range(32)} | {32: 4, 33: 1, 34: 0}
    settings = {"groups": GROUPS, "timezone": "Europe/Berlin", "intervals": {"medium": 0.5}}
    with running(folder, POINTS, holding, **settings) as site:
        yield site


def local(milliseconds, zone="Asia/Kolkata"):
    return datetime.fromtimestamp(milliseconds / 1000, ZoneInfo(zone)).replace(tzinfo=None)


def test_an_engineer_looks_back_at_a_load(page, site):
    page.set_viewport_size({"width": 1440, "height": 900})
    page.goto(f"{site.url}#trend")
    rows, lines, chart = (page.locator(s) for s in (".legend tbody tr", ".line", ".plots svg"))
    expect(rows.nth(5).locator(".value")).to_have_text("25")  # the first group, live

    boxes = page.locator(".times input")
    boxes.first.fill(f"{local(START):%Y-%m-%dT%H:%M}")
    boxes.last.fill(f"{local(START + 2 * HOUR):%Y-%m-%dT%H:%M}")
    statistics = "td:is(.min, .max, .mean, .known)"
    expect(rows.nth(5).locator(statistics)).to_have_text(["105", "205", "155.0", "100%"])
    expect(rows.first.locator(statistics)).to_have_text(["100", "200", "166.7", "75%"])
    assert len(set(lines.evaluate_all("all => all.map((l) => l.getAttribute('stroke'))"))) == 33
    assert [lines.nth(n).get_attribute("d").count("M") for n in (0, 1)] == [2, 1]
    expect(chart.locator(".heading")).to_have_text(["°C", "bar", "mode"])
    expect(chart.locator(".state-name")).to_have_text(["Idle", "Heating"])
    expect(chart.locator(".ink")).to_have_text(["too hot 240"])
    expect(chart).to_contain_text("↓ off 2 · ↑ off 6")
    expect(chart.locator(".mark")).to_have_count(3)
    expect(page.locator("#marks .message")).to_contain_text(["Door opened", "Setpoint", "Zone 0"])

    def point_at(minute):
        grid = chart.locator(".grid").first.bounding_box()
        page.mouse.move(grid["x"] + grid["width"] * minute / 120, grid["y"] + 5)

    point_at(30)
    expect(rows.first.locator(".value")).to_have_text("open circuit")
    expect(rows.nth(31).locator(".value")).to_have_text("131")
    point_at(90)
    expect(rows.last.locator(".value")).to_have_text("Heating")
    expect(page.locator(".tip:visible")).to_contain_text("Door opened")

    page.get_by_role("checkbox", name="Show all").uncheck()
    rows.first.get_by_role("checkbox").check()
    page.reload()
    expect(lines).to_have_count(1)
    expect(chart.locator(".gap")).to_have_count(1)
    with page.expect_download() as download:
        page.get_by_role("button", name="Picture").click()
    picture = download.value.path().read_bytes()
    assert picture.startswith(b"\x89PNG")
    assert struct.unpack(">I", picture[16:20])[0] > 1500
    assert len(picture) > 30_000  # a blank one is smaller

    page.get_by_role("button", name="Table…").click()
    page.get_by_label("Rows").select_option("Every hour")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download", exact=True).click()
    with download.value.path().open("rb") as file:
        head, *table = openpyxl.load_workbook(file).worksheets[0].values
    column = next(n for n, title in enumerate(head) if title.startswith("Zone 5 "))
    assert [row[column] for row in table] == [105, 205]
    assert abs(table[0][0] - local(START, "Europe/Berlin")) < timedelta(seconds=1)

    point_at(70)
    page.mouse.down()
    point_at(100)
    page.mouse.up()
    expect(rows.first.locator(statistics)).to_have_text(["200", "200", "200.0", "100%"])
    page.go_back()
    expect(rows.first.locator(".known")).to_have_text("75%")
    page.get_by_role("button", name="Earlier").click()
    expect(boxes.last).to_have_value(f"{local(START + HOUR):%Y-%m-%dT%H:%M}")
    expect(rows.first.locator(".max")).to_have_text("100")
    page.set_viewport_size(PHONE)
    wait_until(lambda: fits(page))


def test_the_wall_screen_follows_one_group_by_its_changes(page, site):
    answers = []
    page.on("response", lambda reply: "api/live" in reply.url and answers.append(reply))
    page.goto(f"{site.url}#overview?group=few&as=bars")
    expect(page.locator(".tile .value")).to_have_text(["21", "Heating"])
    zone = page.locator(".tile").first

    site.meter.holding[1] = 250
    expect(zone.locator(".badge")).to_have_text("too hot")
    expect(zone.locator(".value")).to_have_text("250")
    fill, notch = (zone.locator(part).bounding_box() for part in (".fill", ".notch"))
    assert (notch["x"] - fill["x"]) / fill["width"] == pytest.approx(240 / 250, abs=0.01)
    site.meter.holding[1] = NO_SENSOR
    expect(zone.locator(".value")).to_have_text("—")
    expect(zone.locator(".quality")).to_have_text("invalid")
    expect(zone.locator(".track")).to_be_hidden()
    assert [point["point"] for point in answers[0].json()["devices"][0]["points"]] == ["z1", "mode"]
    assert "devices" not in answers[-1].json()

    go(page, "Live")
    expect(page.locator(".point")).to_have_count(35)
    page.locator("#live-view").get_by_label("Group").select_option("few")
    expect(page.locator(".point")).to_have_count(2)
    page.goto(f"{site.url}#overview?group=gone")
    expect(page.locator("#overview-view .note")).to_have_text("No group is named “gone”.")
    expect(page.locator("#lost")).to_be_hidden()


def test_comments_and_shelving_from_the_command_line_and_over_http(site):
    site.meter.holding[9] = 300
    wait_until(lambda: any(alarm["point"] == "z9" for alarm in site.alarms()))
    asked = {"by": "shift A", "alarms": [{"device": "meter", "point": "z9", "code": "too_hot"}]}
    for route, slip, cause in (
        ("shelve", {}, "'duration' should be like 30m"),
        ("shelve", {"duration": "8d"}, "up to 7d"),
        ("shelve", {"duration": "soon"}, "'duration'"),
        ("acknowledge", {"comment": 5}, "should be text"),
        ("acknowledge", {"comment": "x" * 501}, "up to 500"),
    ):
        reply = site.post(f"/api/alarms/{route}", asked | slip)
        assert (reply.status, cause in reply.json["error"]) == (400, True), reply.text
    assert "no group is named" in site.get("/api/live?group=ovn").json["error"]

    reply = site.post("/api/alarms/shelve", asked | {"duration": "1h", "comment": "Trial run"})
    assert reply.json == {"shelved": 1, "changed": 0}
    assert site.events("shelved")[0]["message"].endswith(": Trial run")
    daq("ack", site.configure(), "meter.z9", "--comment", "Tür offen")
    assert [a["comment"] for a in site.alarms() if a["point"] == "z9"] == ["Tür offen"]
    assert re.search(r"acknowledged by .*: Tür offen\)$", site.events("too_hot")[0]["message"])


def test_an_open_trend_lives_through_a_change_of_unit_and_a_kill(page, tmp_path):
    points = {"hot": {"register": 0, "unit": "bar", "alarms": {"high": {"above": 5}}}}
    with running(tmp_path, points, {0: 6}, groups={"all": {"points": ["meter.hot"]}}) as site:
        page.goto(f"{site.url}#trend?group=all&span=600")
        expect(page.locator(".plots svg")).to_contain_text("high 5")
        points["hot"] |= {"unit": "kPa", "scale": 100, "alarms": {"high": {"above": 500}}}
        site.reload()
        expect(page.locator(".plots .heading")).to_have_text(["bar", "kPa"])
        expect(page.locator(".legend td.value")).to_have_text(["—", "600"])
        expect(page.locator(".legend td.max")).to_have_text(["6", "600"])
        expect(page.locator(".plots svg")).to_contain_text("high 500")

        wait_until(site.alarms)
        daq("ack", site.configure(), "--all", "--comment", "Known")
        site.service.kill()
        expect(page.locator(".legend td.value").last).to_have_text("stale")
        site.meter.holding[0] = 7
        site.service.start()
        expect(page.locator(".legend td.value").last).to_have_text("700")
        expect(page.locator("#worst-alarm")).to_contain_text(": Known")
