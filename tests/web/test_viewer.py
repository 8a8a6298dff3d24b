"""The viewer, in headless Chromium."""

import re
import struct
from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from tests.support.proxy import Proxy
from tests.support.servers import wait_until
from tests.web.browsing import PHONE, confirm, fits, go
from tests.web.rig import INLET, NO_SENSOR, PEAK, TOKEN, running, store_two_months

MARKUP = "<img src=x onerror=alert(1)>"
COLOURED = """() => [...document.querySelectorAll("body *")].filter((node) => {
  const { color, backgroundColor } = getComputedStyle(node);
  return node.checkVisibility() && [color, backgroundColor].some((text) => {
    const channels = text.match(/[\\d.]+/g).slice(0, 3);
    return Math.max(...channels) - Math.min(...channels) > 30;
  });
}).length"""


def test_a_fault_its_alarm_and_the_acknowledgement(page, tmp_path):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    with running(tmp_path) as site:
        page.goto(site.url)
        inlet = page.locator("[data-point='meter/inlet']")
        expect(inlet).to_have_text(re.compile(r"Water inlet.*18\.7°Cgood<?\d+ s"))
        wait_until(lambda: page.evaluate(COLOURED) == 0, what="a page without colour")

        site.meter.holding[INLET] = NO_SENSOR
        expect(inlet.locator(".quality")).to_have_text("invalid")
        expect(inlet.locator(".value")).to_have_text("—")
        expect(page.locator("#worst-alarm")).to_contain_text(re.compile("warning.*Water inlet"))
        expect(page).to_have_title("(1) plant1 · daq")
        assert page.evaluate(COLOURED) > 0

        go(page, "Alarms")
        alarm = page.locator("#alarms .alarm")
        expect(alarm).to_contain_text("Active · unacknowledged")
        alarm.get_by_role("button", name="Acknowledge").click()
        page.get_by_label("Comment").fill("Cable cut.\nFitter called")
        confirm(page, "shift A")
        expect(alarm).to_contain_text(re.compile("acknowledged by shift A.*: Cable cut. Fitter"))
        alarm.get_by_role("button", name="Shelve").click()
        page.get_by_label("For", exact=True).select_option("8 hours")
        confirm(page, "shift A")
        expect(page.locator("#worst-alarm")).to_have_attribute("data-calm", re.compile("1 shelved"))
        until = datetime.fromisoformat(site.alarms()[0]["shelved_until"])
        assert 7.9 < (until - datetime.now(UTC)) / timedelta(hours=1) <= 8
        alarm.get_by_role("button", name="Unshelve").click()
        confirm(page, "shift A")
        site.meter.holding[INLET] = 190
        expect(page.locator("#no-alarms")).to_have_text("No alarms.")

        go(page, "Events")
        expect(page.locator("#events .kind")).to_contain_text(["cleared", "acknowledged", "raised"])
        with page.expect_download() as download:
            page.get_by_role("link", name="Download CSV").click()
        assert "Cable cut. Fitter called" in download.value.path().read_text(encoding="utf-8")

        go(page, "Live")
        inlet.get_by_role("link").click()
        expect(page.locator(".legend td.value")).to_have_text("19.0")
        expect(page.locator("#marks .kind")).to_have_text(["cleared", "acknowledged", "raised"])
        expect(page.locator(".plots .line")).to_have_attribute("d", re.compile("M.*M"))

        go(page, "Diagnostics")
        expect(page.locator("[data-subject=meter] [data-counter=good]")).to_have_text(
            re.compile("good[1-9]")
        )
        assert fits(page)
        page.get_by_role("button", name="Reset counters").click()
        confirm(page, "shift B")
        assert "shift B" in wait_until(lambda: site.events("diagnostics_reset"))[0]["message"]
    assert all(url.startswith(site.url) for url in requested)


def test_markup_from_a_config_a_device_or_an_operator_stays_text(page, tmp_path):
    text = MARKUP.encode()
    holding = dict(enumerate([950, *struct.unpack(f">{len(text) // 2}H", text)]))
    points = {
        "hot": {"register": 0, "label": MARKUP, "unit": "<b>", "alarms": {"high": {"above": 1}}},
        "batch": {"register": 1, "type": "text", "length": len(text) // 2},
    }
    with running(tmp_path, points, holding) as site:
        page.goto(site.url)

        def shows(selector, text=MARKUP):
            expect(page.locator(selector).first).to_contain_text(text)
            assert page.locator("img").count() == 0

        shows("[data-point='meter/batch'] .value")
        shows("[data-point='meter/hot'] .label")
        shows("[data-point='meter/hot'] .unit", "<b>")
        shows("#worst-alarm")
        page.locator("[data-point='meter/hot'] .label").click()
        shows("#trend-view h2")
        shows(".legend .label")
        shows("#marks .message")
        shows("#add-point")
        shows(".plots svg", "<b>")
        go(page, "Alarms")
        page.get_by_role("button", name="Acknowledge all").click()
        shows("#ask-detail")
        confirm(page, MARKUP)
        shows("#alarms .status")
        go(page, "Events")
        shows("#events")


def test_it_says_when_it_has_lost_the_service(page, tmp_path):
    with running(tmp_path, web={"token": TOKEN}) as site, Proxy(site.port) as network:
        page.goto(f"{network.url}/#live")
        for token in ("wrong", TOKEN):
            page.get_by_label("Token").fill(token)
            page.get_by_role("button", name="Sign in").click()
            if token == "wrong":
                expect(page.get_by_role("alert")).to_have_text("The token is wrong.")
        banner, quality = page.locator("#lost"), page.locator("[data-point='meter/inlet'] .quality")

        def is_live():
            expect(quality).to_have_text("good")
            expect(banner).to_be_hidden()

        def is_lost(why):
            expect(banner).to_be_visible()
            expect(banner).to_contain_text(f"{why} Nothing here is live")
            expect(quality).to_have_text("stale")
            expect(page).to_have_title("No connection · plant1 · daq")

        is_live()
        network.swallow()  # no error comes, as when a cable is pulled
        is_lost("No connection to daq.")
        network.up().cut()
        is_live()
        site.reload(token="another")
        is_lost("You are signed out.")
        site.service.kill()
        is_lost("No connection to daq.")


def test_an_old_value_and_a_failing_store_are_not_shown_as_normal(page, tmp_path):
    def in_trouble(route):
        live = site.api("live") | {"problem": "the disk is full"}
        inlet, setpoint = live["devices"][0]["points"]
        inlet |= {"age": 300}
        setpoint |= {"age": 300, "quality": "comm_error", "value": None, "text": None}
        route.fulfill(json=live)

    with running(tmp_path) as site:
        page.route("**/api/live*", in_trouble)
        page.goto(site.url)
        expect(page.locator(".point .state")).to_have_text(["stale5 min", "comm error5 min"])
        expect(page.locator(".point .value").first).to_have_css(
            "text-decoration-line", "line-through"
        )
        expect(page.locator("#problem")).to_contain_text("the disk is full")
        page.unroute_all(behavior="wait")


def test_a_phone_with_a_thousand_points_and_months_of_history(page, tmp_path):
    store_two_months(tmp_path)
    points = {f"tc_{n}": {"register": n, "unit": "°C"} for n in range(1000)}
    holding = {n: n for n in range(1000)}
    page.set_viewport_size(PHONE)
    with running(tmp_path, points, holding, intervals={"medium": 1}) as site:
        page.goto(site.url)
        expect(page.locator(".point")).to_have_count(1000)
        assert fits(page)
        page.get_by_label("Filter", exact=True).fill("TC_999")
        expect(page.locator("#point-count")).to_have_text("1 of 1,000 points")
        expect(page.locator(".point:visible .value")).to_have_text("999")

        go(page, "Trend")
        page.get_by_label("Add a point").select_option("kiln/top")
        expect(page.locator("#trend-view .chart")).to_be_visible()
        page.get_by_role("button", name="30 d").click()
        expect(page.locator(".plots .gap")).to_have_count(2)
        expect(page.locator(".plots svg")).to_contain_text("1000")  # the axis reaches the peak
        page.get_by_role("button", name="Table…").click()
        page.get_by_label("Rows").select_option("Every reading")
        page.get_by_label("Layout").select_option("A row for each point")
        page.get_by_label("File").select_option("CSV")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download", exact=True).click()
        assert f",{PEAK}," in download.value.path().read_text(encoding="utf-8")
        assert fits(page)

        for view, content in (("Events", "#events .event"), ("Diagnostics", ".counters .value")):
            go(page, view)
            expect(page.locator(content).first).to_be_visible()
            assert fits(page), view
