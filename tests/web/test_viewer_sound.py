"""The alarm sound, and a notification's link, in headless Chromium."""

import re

from playwright.sync_api import expect

from tests.support.receivers import Hook
from tests.support.servers import wait_until
from tests.web.browsing import PHONE, confirm, fits, go
from tests.web.rig import INLET, running

# Notes each pitch that is really played, and lets the test run the beeper's timer.
LISTEN = """
window.notes = [];
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (at) {
  notes.push(this.frequency.value);
  start.call(this, at);
};
const every = setInterval;
window.setInterval = (run, ms) => (run.name === "sound" ? (window.beep = run) : every(run, ms));
"""


def test_the_link_shows_the_alarm_and_the_viewer_sounds_until_it_is_acknowledged(page, tmp_path):
    def heard():
        return page.evaluate("notes.length = 0, beep(), notes")

    page.add_init_script(LISTEN)
    page.set_viewport_size(PHONE)
    with (
        Hook() as hook,
        running(tmp_path, sinks={"n": {"type": "notify", "urls": hook.url()}}) as site,
    ):
        site.meter.holding[INLET] = 955
        wait_until(lambda: hook.bodies)
        page.goto(re.search(r"Trend: (\S+)", hook.bodies[0])[1])
        expect(page.locator("#marks .kind")).to_have_text(["raised"])
        expect(page.locator(".legend:visible")).to_contain_text("Water inlet")
        button = page.locator("#sound")
        expect(button).to_have_text("Sound off")
        assert heard() == []

        expect(button).to_be_hidden()
        go(page, "Alarms")
        button.click()
        expect(button).to_have_text("Sound on")
        assert heard() == [988] * 3 and fits(page)
        page.reload()
        go(page, "Alarms")
        expect(button).to_have_text("Sound on")
        expect(page).to_have_title("(1) plant1 · daq")
        assert heard() == [988] * 3

        page.locator("#alarms .alarm").get_by_role("button", name="Acknowledge").click()
        confirm(page, "Anna")
        expect(page).to_have_title("plant1 · daq")
        assert heard() == []
        button.click()
        expect(button).to_have_text("Sound off")
