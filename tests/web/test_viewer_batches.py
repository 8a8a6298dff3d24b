"""The Batches page, from a load's start to its signed report."""

import re

from playwright.sync_api import expect

from tests.reports.rig import text_of
from tests.users.rig import PASSWORD, user
from tests.web.browsing import PHONE, fits, go
from tests.web.rig import INLET, TOKEN, running

GROUPS = {
    "bath": {
        "label": "Bath <1>",
        "points": ["meter.inlet"],
        "batch": {"fields": ["load", "part"], "spec": "warm"},
    }
}
SPECS = {"warm": {"soak": {"target": 20, "tolerance": 5, "at_least": 1}, "max": 30}}


def fill(page, opener, verb, **boxes):
    page.get_by_role("button", name=opener).click()
    for label, text in boxes.items():
        page.locator(".batch-form").get_by_label(re.compile(f"^{label}")).fill(text)
    page.locator(".batch-form").get_by_role("button", name=verb, exact=True).click()


def test_two_loads(page, tmp_path):
    users = {"qa": user("engineer", name="Quality")}
    with running(tmp_path, groups=GROUPS, specs=SPECS, users=users, web={"token": TOKEN}) as site:
        page.goto(site.url)
        page.get_by_label("User", exact=True).fill("qa")
        page.get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")
        go(page, "Batches")
        group, record = page.locator(".batch-group"), page.locator("#batch-record")
        fill(page, "Start…", "Start", Load="<b>4711</b>")
        expect(group).to_contain_text(re.compile(r"Soak so far: [1-9]\d* s, in the band now"))
        fill(page, "Note…", "Add", Note="Stirred")
        fill(page, "Stop…", "Stop")
        expect(record.locator(".card-head").first).to_contain_text("PassedBath <1> · Load <b>4711")
        expect(record).to_contain_text("Stirred")
        expect(record.locator(".zone")).to_have_count(1)

        page.get_by_role("button", name="Sign…").click()
        page.get_by_label("Meaning").select_option("approved")
        for password, problems in ("a wrong one", 1), (PASSWORD, 0):
            page.get_by_label("Password").fill(password)
            page.get_by_role("button", name="Sign", exact=True).click()
            expect(page.locator(".batch-form .trouble:visible")).to_have_count(problems)
        expect(record).to_contain_text("ApprovedHolds")
        fill(page, "Correct…", "Correct", Part="Rib", Reason="Left out")
        expect(record).to_contain_text("No longer holds")
        with page.expect_download() as download:
            page.get_by_role("link", name="Report").click()
        assert download.value.suggested_filename.endswith("-1.rev3.pdf")
        assert "Load <b>4711</b> Part Rib" in text_of(download.value.path())

        page.get_by_role("link", name="All batches").click()
        fill(page, "Start…", "Start", Load="4712")
        expect(group).to_contain_text("Load 4712")
        site.meter.holding[INLET] = 350
        expect(group).to_contain_text("It can no longer pass. Water inlet went above 30 °C")
        fill(page, "Stop…", "Stop")
        expect(record).to_contain_text("The highest reading was 35 °C")
        page.get_by_role("link", name="All batches").click()
        fill(page, "Mark out…", "Mark out", Load="4710", Reason="Forgotten")
        expect(record).to_contain_text(re.compile("Marked out afterwards.*Forgotten"))
        page.set_viewport_size(PHONE)
        assert fits(page)

        page.get_by_role("link", name="All batches").click()
        rows = page.locator(".batch-row")
        expect(rows).to_have_count(3)
        assert fits(page)
        with page.expect_download() as download:
            fill(page, "Shift report…", "Download")
        assert "Load: 4712" in text_of(download.value.path())
        for load in "4711", "4712":
            page.get_by_label("Find").fill(load)
            expect(rows).to_have_text([re.compile(load)])
            rows.get_by_role("checkbox").check()
        page.get_by_role("button", name="Lay 2 over each other").click()
        labels = page.locator("#batch-overlay .legend .label")
        expect(labels).to_have_text(["Load <b>4711</b> · Passed", "Load 4712 · Failed"])
