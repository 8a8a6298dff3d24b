"""The buttons of jobs, and who may press them."""

from playwright.sync_api import expect

from tests.users.rig import PASSWORD, user
from tests.web.browsing import PHONE, fits, go
from tests.web.rig import BEARER, SETPOINT, TOKEN, running

JOBS = {
    "cool": {
        "label": "Cool the <oven>",
        "when": {"button": "Cool down", "role": "operator"},
        "do": {"write": "meter.setpoint", "value": 40},
    },
    "heat": {"when": "button", "do": {"write": "meter.setpoint", "value": 900}},
    "guard": {
        "when": {"raised": "meter.inlet.too_hot"},
        "do": {"write": "meter.setpoint", "value": 0},
    },
}
PRESS = """async (body) => {
  const options = { method: "POST", headers: { "Content-Type": "application/json" } };
  return (await fetch("api/jobs/run", { ...options, body: JSON.stringify(body) })).status;
}"""


def test_a_button_asks_first_and_needs_its_role(page, tmp_path):
    users, web = {"sam": user("operator", name="Sam")}, {"token": TOKEN, "writes": True}
    with running(tmp_path, users=users, web=web, jobs=JOBS) as site:
        page.goto(site.url)
        page.get_by_label("User", exact=True).fill("sam")
        page.get_by_label("Password").fill(PASSWORD)
        page.get_by_role("button", name="Sign in").click()
        go(page, "Jobs")
        expect(page.get_by_role("button", name="heat")).to_be_disabled()
        refused = [{"job": "heat"}, {"job": "guard"}, {"job": "cool", "does": "something else"}]
        assert [page.evaluate(PRESS, body) for body in refused] == [403, 404, 409]
        assert site.post("/api/jobs/run", {"job": "cool", "by": "Nobody"}).status == 401

        page.get_by_role("button", name="Cool down").click()
        expect(page.locator("#ask-detail")).to_have_text("This will set meter.setpoint to 40.")
        assert not site.meter.writes
        page.locator("#ask-confirm").click()
        expect(page.locator(".job", has_text="Cool the <oven>")).to_contain_text("pressed by Sam")
        assert site.meter.holding[SETPOINT] == 40
        assert "by job cool (pressed by Sam (user sam" in site.events("written")[0]["message"]
        page.set_viewport_size(PHONE)
        assert fits(page)

        reply = site.post("/api/jobs/run", {"job": "heat", "by": "A script"}, BEARER)
        assert (reply.json["outcome"], site.meter.holding[SETPOINT]) == ("done", 900)
