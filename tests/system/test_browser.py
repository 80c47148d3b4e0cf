"""The Dagster UI and the report, in Chromium."""

import re
import shutil
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.helpers import serving
from tests.support.small import command

SLOW = 180_000


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        page.set_default_timeout(SLOW)
        yield page
        browser.close()


@pytest.fixture
def ui(project):
    project.append_settings("[update]\nwatch = false\n")
    with serving(project) as address:
        yield address


def test_the_site_leads_to_every_page_and_figure_wide_and_narrow(project, page):
    command(project, "report")
    errors = []
    page.on("pageerror", errors.append)
    page.goto((project.root / "reports/report.html").as_uri())
    expect(page.locator(".lead")).to_contain_text("in 2021 should be no more than")
    addresses = page.eval_on_selector_all("nav a[href$=html]", "links => links.map(a => a.href)")
    assert len(addresses) > 8
    for width in (1400, 390):
        page.set_viewport_size({"width": width, "height": 800})
        for address in addresses:
            page.goto(address)
            widths = page.eval_on_selector_all("img", "all => all.map(one => one.naturalWidth)")
            assert min(widths, default=600) > 500, address
            assert page.evaluate("document.documentElement.scrollWidth") <= width, address
            page.evaluate("scrollTo(0, 100000)")
            expect(page.locator("nav" if width > 1000 else "label[for=menu]")).to_be_in_viewport()
    page.locator("label[for=menu]").click()
    page.locator("nav").get_by_text("Compare assessments").click()
    expect(page.locator("polyline")).to_have_count(8)  # two assessments in four panels
    page.get_by_role("checkbox", name="South").uncheck()
    expect(page.locator("polyline")).to_have_count(4)
    assert errors == []


def test_the_ui_shows_command_line_runs_and_materialises(project, ui, page):
    page.goto(f"{ui}/assets/catch")
    expect(page.get_by_text("Catch by year, season and fleet.").first).to_be_visible(timeout=SLOW)
    expect(page.get_by_text("catch in 2020 (t)").first).to_be_visible(timeout=SLOW)
    page.goto(f"{ui}/assets/catch?view=checks")
    expect(page.get_by_text("no_negative_catch").first).to_be_visible(timeout=SLOW)

    before = project.value("SELECT catch_t FROM results.advice")
    project.replace(
        "otolith.toml", 'shape = "constant_f"', 'shape = "constant_f"\nf_fraction = 0.5'
    )
    page.goto(f"{ui}/assets/limit")
    page.get_by_role("button", name="Materialize").first.click()
    deadline = time.monotonic() + SLOW / 1000
    while project.value("SELECT count(*) FROM history.advice") == 1 and time.monotonic() < deadline:
        page.wait_for_timeout(500)
    assert project.value("SELECT catch_t FROM results.advice") == before / 2
    page.goto(f"{ui}/runs")
    expect(page.get_by_text("Success", exact=True)).to_have_count(2, timeout=SLOW)
