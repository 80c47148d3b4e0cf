"""The Dagster UI and the report, in Chromium."""

import re
import shutil
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.helpers import serving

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


def test_the_report_shows_its_sections_in_order_with_every_figure(finished, page):
    page.goto((finished.root / "reports/report.html").as_uri())
    assert page.locator("h2").all_inner_texts()[:6] == [
        "Status and advice",
        "Verdict",
        "Trajectories",
        "Kobe plot",
        "Fits to the data",
        "Diagnostics",
    ]
    expect(page.locator(".card.limit")).to_contain_text(
        f"{finished.value('SELECT catch_t FROM results.advice'):,.0f} t"
    )
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) == 14
    assert min(widths) > 500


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
