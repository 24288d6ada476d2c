"""The portal's main paths in Debian's Chromium, on the campus of `make demo KEEP=1`."""

import re
import shutil
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect, sync_playwright

from slicebroker.api import kinds
from slicebroker.api.quantity import parse_quantity
from slicebroker.api.times import parse_time
from testbed.e2e.campus import TENANT, campus
from testbed.e2e.stack import Stack
from testbed.servers.portal import Portal

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Debian's chromium")
ZONE = ZoneInfo("Asia/Tokyo")
LATER = datetime.now(ZONE).replace(hour=14, minute=0, second=0, microsecond=0) + timedelta(40)
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("campus")) as stack:
        stack.start_operator()
        with campus(stack) as (stack.tenants, stack.administrators):
            yield stack
            assert "Traceback" not in stack.tenants.tail(9999) + stack.administrators.tail(9999)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        # Chromium calls no service of its maker's, because it can resolve no name.
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=[offline])


@pytest.fixture
def page(browser):
    """A page that fails its test if a script fails, or if the content policy refuses anything."""
    context, faults = browser.new_context(timezone_id=ZONE.key), []
    context.set_default_timeout(60_000)
    opened = context.new_page()
    opened.on("pageerror", faults.append)
    opened.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    yield opened
    context.close()
    assert not faults


def visit(page, url):
    page.goto(url)
    expect(page.get_by_text(f"Times are in {ZONE.key}")).to_be_visible()


def press(page, name):
    page.get_by_role("button", name=name).click()


def named(demo, prefix):
    requests = demo.plane.cluster.items(kinds.REQUEST.path(namespace=TENANT))
    return [each for each in requests if each["metadata"]["name"].startswith(prefix)]


def test_a_tenant_picks_an_hour_books_once_moves_extends_and_cancels(demo, page):
    visit(page, f"{demo.tenants.url}/n/{TENANT}/?from={LATER.date()}")
    page.locator(".track").first.locator(".hour").nth(14).click()
    page.get_by_label("Name").fill("talk")
    press(page, "See the price")
    expect(page.get_by_role("cell", name="ran-cpu")).to_be_visible()
    page.get_by_role("button", name="Book for").dblclick()
    expect(page.get_by_role("heading", name="talk Scheduled")).to_be_visible()
    (request,) = named(demo, "talk")
    assert parse_time(request["spec"]["startTime"]) == LATER.timestamp()

    page.get_by_label("New start").fill(f"{LATER.date()}T16:00")
    press(page, "Price the move")
    press(page, "Move for")
    expect(page.get_by_text("16:00 to 17:00 JST", exact=False).first).to_be_visible()
    press(page, "Price the extension")
    press(page, "Extend for")
    expect(page.get_by_role("heading", name="talk-3")).to_be_visible()
    page.get_by_role("link", name="Cancel this slice").click()
    press(page, "Yes, cancel it")
    expect(page.get_by_role("heading", name="Your slices")).to_be_visible()
    assert not named(demo, "talk")

    page.get_by_role("link", name="Reports").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download as CSV").click()
    assert ",talk," in download.value.path().read_text()


def test_by_keyboard_a_tenant_takes_advice_and_watches_its_slice_become_active(demo, page):
    visit(page, f"{demo.tenants.url}/n/{TENANT}/book")
    page.get_by_role("link", name="Week").last.focus()  # it is the stop before the name
    for text in ("keys", "1", "90"):
        page.keyboard.press("Tab")
        page.keyboard.type(text)
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("SLAUnachievable")
    page.get_by_role("button", name="Book for").first.press("Enter")
    expect(page.get_by_role("heading", name="keys Active")).to_be_visible()
    expect(page.get_by_text("Met", exact=True)).to_be_visible()
    (status,) = (each["status"] for each in named(demo, "keys"))
    link = parse_quantity(status["allocation"]["transport"]) / 10**6
    assert status["delivered"]["throughputMbps"] < link  # or it would soon be LimitBypassed


def test_the_week_keeps_the_users_for_another_class_and_for_the_form(demo, page):
    visit(page, f"{demo.tenants.url}/n/{TENANT}/?users=3&throughput=2")
    page.get_by_role("link", name="campus-saver").click()
    expect(page.get_by_role("heading", name="What campus-saver can promise")).to_be_visible()
    expect(page.get_by_label("Users")).to_have_value("3")
    page.get_by_label("Users").fill("4")
    press(page, "Book a slice")
    expect(page.get_by_role("combobox", name="Class")).to_have_value("campus-saver")
    expect(page.get_by_label("Users")).to_have_value("4")


def test_an_administrator_sees_the_trouble_the_week_and_the_charges(demo, page):
    visit(page, demo.administrators.url)
    row = page.get_by_role("row", name="library/reading-room")
    expect(row).to_contain_text("SLAMissed")
    expect(page.get_by_text(re.compile("^Maintenance antenna-works"))).to_be_visible()
    page.get_by_role("link", name="events/concert").locator("rect").click()
    expect(page.get_by_role("heading", name="concert Scheduled")).to_be_visible()
    page.get_by_role("link", name="Charges").click()
    expect(page.get_by_role("row", name="security")).to_be_visible()


def test_after_signing_in_on_a_phone_no_page_is_wider_than_its_screen(demo, page, tmp_path):
    portal = Portal(demo.plane.kubeconfig, tmp_path / "log", "--bearer-tokens")
    try:
        page.set_viewport_size({"width": 360, "height": 740})
        visit(page, portal.url)
        page.get_by_label("Token").fill(demo.plane.cluster.credentials.authorization)
        press(page, "Sign in")
        expect(page.get_by_role("heading", name="campus")).to_be_visible()
        own = ("", "book", "slices", "slices/detector", "series/lectures", "reports")
        for path in ("site/", "site/?days=1", "site/charges", *(f"n/{TENANT}/{p}" for p in own)):
            assert page.goto(f"{portal.url}/{path}").ok
            assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
        assert "token" not in page.evaluate("document.cookie")
    finally:
        portal.kill()
