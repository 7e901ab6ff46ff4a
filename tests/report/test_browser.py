"""The pages in headless Chromium: the one on PATH, or the one that FEEDERPLAN_BROWSER names."""

import contextlib
import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from feederplan.report.index_pages import render_sweep
from feederplan.report.page import render_report
from tests.report.samples import ODD_NAMES, oddly_named, sample, sweep_table

pytestmark = pytest.mark.slow

PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ("--disable-gpu", "--disable-quic", "--disable-background-networking")
PATIENCE_MS = 180_000
# The middle of a chart's point on the screen.
POINT = """(chart, [x, y]) => {
    chart.scrollIntoView();
    const box = chart.getBoundingClientRect(), {xaxis, yaxis} = chart._fullLayout;
    return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
}"""


@pytest.fixture(scope="module")
def browser():
    named = os.environ.get("FEEDERPLAN_BROWSER")
    program = next(filter(None, map(shutil.which, [named] if named else PROGRAMS)), None)
    if program is None:
        is_required = os.environ.get("FEEDERPLAN_REQUIRE_BROWSER") == "1"
        (pytest.fail if is_required else pytest.skip)("no Chromium is installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@contextlib.contextmanager
def opened(browser, folder, html):
    """The page with its charts drawn. It may log no error, and ask for nothing but itself."""
    file, errors, requests = folder / "page.html", [], []
    file.write_text(html, encoding="utf-8")
    with contextlib.closing(browser.new_page(offline=True)) as page:
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda said: said.type == "error" and errors.append(said.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        assert errors == []
        page.wait_for_selector("body[data-charts=drawn]")
        yield page
    assert (errors, requests) == ([], [file.as_uri()])


def drawn_charts(page):
    shapes = "chart => chart.querySelectorAll('.cartesianlayer :is(.js-line, .point)').length"
    return [chart.evaluate(shapes) > 0 for chart in page.locator(".chart").all()]


def test_a_report_draws_its_charts_and_keeps_names_as_text(browser, tmp_path):
    with opened(browser, tmp_path, render_report(oddly_named(sample(robust=True)))) as page:
        assert drawn_charts(page) == [True] * 8
        assert page.inner_text("h1") == ODD_NAMES[0]
        assert page.locator("#limits").bounding_box()["y"] < page.viewport_size["height"] - 250
        network = page.locator("#network .chart")
        for x, name in zip((0, 50, 100), ODD_NAMES, strict=True):
            page.mouse.move(*network.evaluate(POINT, [x, 0]))
            network.locator(".hovertext").filter(has_text=name).wait_for()
            assert page.locator("img, svg a").count() == 0


def test_a_failed_run_draws_its_charts(browser, tmp_path):
    with opened(browser, tmp_path, render_report(sample(holds=False))) as page:
        assert set(drawn_charts(page)) == {True}
        assert "verified" not in page.inner_text("body").lower()


def test_a_sweep_draws_its_curves(browser, tmp_path):
    with opened(browser, tmp_path, render_sweep(sweep_table())) as page:
        assert drawn_charts(page) == [True, True]
