"""The viewer's Settings page, in headless Chromium."""

from playwright.sync_api import expect

from daq.sim import create
from tests.support.command import Service
from tests.support.servers import HOST, free_port
from tests.web.browsing import PHONE, fits, go
from tests.writes.plant import Plant


def test_a_recipe_is_a_table_and_what_is_locked_is_said(page, tmp_path):
    with Plant(tmp_path) as plant:
        plant.add("oven", create("despatch", security_code=7))
        plant.add("locked", create("despatch"))
        plant.save(web={"listen": (listen := f"{HOST}:{free_port()}")})
        with Service(plant.config):
            page.goto(f"http://{listen}/")
            go(page, "Settings")
            expect(page.locator("#settings h2").first).to_have_text("control")
            page.get_by_label("Filter settings").fill("profile 3 temper")
            card = page.locator("#settings .card", has_text="profile 3")
            expect(card.get_by_role("row").nth(2)).to_have_text("segment 2240 °C")
            page.get_by_label("Filter settings").fill("profile")
            page.set_viewport_size(PHONE)
            assert fits(page)
            page.get_by_label("Instrument").select_option("locked")
            expect(page.locator("#settings-view [role=alert]")).to_contain_text("security_code")
