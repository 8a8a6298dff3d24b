"""Signing in to the viewer as a user, in headless Chromium."""

from playwright.sync_api import expect

from tests.support.servers import wait_until
from tests.users.rig import PASSWORD, user
from tests.web.rig import INLET, SETPOINT, TOKEN, running


def test_a_viewer_looks_and_an_operator_acknowledges_by_name(page, tmp_path):
    def sign_in(login, password=PASSWORD):
        page.get_by_label("User", exact=True).fill(login)
        page.get_by_label("Password").fill(password)
        page.get_by_role("button", name="Sign in").click()

    users = {"wall": user("viewer"), "sam": user("operator", name="Sam <Łoś>")}
    with running(
        tmp_path, holding={INLET: 950, SETPOINT: 0}, users=users, web={"token": TOKEN}
    ) as site:
        page.goto(site.url)
        sign_in("wall", "a guess")
        expect(page.get_by_role("alert")).to_have_text("The user name or the password is wrong.")
        sign_in("wall")
        acknowledge = page.locator("#worst-alarm").get_by_role("button", name="Acknowledge")
        expect(acknowledge).to_be_disabled()
        page.get_by_role("button", name="Sign out wall").click()

        sign_in("Sam")
        expect(page.get_by_role("button", name="Sign out sam")).to_be_visible()
        acknowledge.click()
        expect(page.locator("#ask-name")).to_have_value("Sam <Łoś>")
        expect(page.locator("#ask-name")).to_be_disabled()
        page.locator("#ask-confirm").click()
        by = wait_until(lambda: site.alarms()[0]["acknowledged_by"])
        assert by == "Sam <Łoś> (user sam, HTTP 127.0.0.1)"

        del users["sam"]
        site.reload(token=TOKEN)
        expect(page.locator("#lost")).to_contain_text("You are signed out.")
