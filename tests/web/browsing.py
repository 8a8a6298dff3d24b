"""What a user does in the viewer, again and again."""

from playwright.sync_api import expect

PHONE = {"width": 360, "height": 740}


def go(page, view):
    page.locator("nav").get_by_role("link", name=view).click()


def confirm(page, name):
    page.get_by_label("Your name").fill(name)
    page.locator("#ask-confirm").click()
    expect(page.locator("#ask")).to_be_hidden()


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
