"""Reports in headless Chromium, with the network off."""

import shutil
from itertools import pairwise

import pandas as pd
import pytest
from pytest import approx

from simulator.config.loading import load_config
from simulator.results.report.build import write_report
from simulator.studies.sizing.study import size
from simulator.sweep.study import sweep
from tests.simulator.results.report.stacked import write_stacked
from tests.simulator.sweep.world import CLOCKWORK, HERE, write_world

MARKUP = "<b id=injected>&amp;"


@pytest.fixture
def visit(browser):
    """Opens a report. The test fails on any console error, and on any request that it makes."""
    context, troubles = browser.new_context(offline=True), []
    context.set_default_timeout(120_000)
    page = context.new_page()
    page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
    page.on("pageerror", troubles.append)
    page.on("request", lambda sent: sent.url.endswith("/report.html") or troubles.append(sent.url))

    def opened(path):
        page.goto(path.as_uri())
        charts = page.locator(".chart").count()
        assert charts and page.locator(".chart .cartesianlayer").count() == charts
        return page

    yield opened
    context.close()
    assert troubles == []


def drawn(page, name):
    """A line of the explorer, without the points that pad it."""
    script = "(day, name) => day.data.find((trace) => trace.name === name).y.slice(1, -1)"
    return page.locator(".day").evaluate(script, name)


def test_the_day_explorer_shows_the_ledger_in_local_time(tmp_path, made_up_run, visit):
    made_up_run(tmp_path, ["S0", "S5", MARKUP], "2025-10-25", "2025-10-27", minutes=15)
    page = visit(write_report(tmp_path))
    page.get_by_label("Strategy", exact=True).select_option(MARKUP)
    page.get_by_label("Day", exact=True).fill("2025-10-25")
    assert page.get_by_label("Previous day").is_disabled()
    page.get_by_label("Next day").click()

    caption = page.locator("output").inner_text()
    assert "26 October 2025 (25 hours)" in caption and MARKUP in caption
    ledger = pd.read_csv(tmp_path / MARKUP / "ledger.csv", index_col="time")
    day = ledger["2025-10-25T22:00:00Z":"2025-10-26T22:45:00Z"]
    assert len(day) == 100
    assert drawn(page, "Battery") == approx(list(4 * day["battery_mwh"]), abs=1e-3)
    assert drawn(page, "Delivered") == approx(list(4 * day["delivered_mwh"]), abs=2e-3)
    assert drawn(page, "Charge at the end") == approx(list(10 * day["stored_mwh"]), abs=0.01)
    assert drawn(page, "Day-ahead price") == approx(list(day["price_da"]), abs=0.006)
    ticks = page.locator(".day .xtick").all_text_contents()
    assert ticks[:4] == ["00:00", "02:00", "02:00", "04:00"]

    page.get_by_label("Best day").click()
    best = page.get_by_label("Day", exact=True).input_value()
    page.get_by_label("Worst day").click()
    assert page.get_by_label("Day", exact=True).input_value() != best

    assert page.locator("#injected").count() == 0
    assert MARKUP in page.locator("table").first.inner_text()
    assert MARKUP in page.locator(".legendtext").all_text_contents()
    assert MARKUP in page.locator(".annotation-text").all_text_contents()


def test_the_position_moves_from_gate_to_gate(tmp_path, visit):
    write_stacked(tmp_path)
    page = visit(tmp_path / "report.html")
    page.set_viewport_size({"width": 390, "height": 800})
    assert "an estimated" in page.locator("output").inner_text()
    assert drawn(page, "Day-ahead bid, as cleared")[12] == 3
    assert drawn(page, "Position after index")[12] == 0
    assert drawn(page, "up") == [1] * 12 + [0] * 12
    page.get_by_role("button", name="early").click()
    assert drawn(page, "Position after early")[12] == 1
    assert drawn(page, "Price of early")[12] == 40
    assert "index" not in page.locator(".day").text_content()
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_no_marks_of_an_axis_run_together_on_a_phone(tmp_path, made_up_run, visit):
    made_up_run(tmp_path, ["S0", "S5"], "2025-05-01", "2025-05-01")
    ledger = pd.read_csv(tmp_path / "S0/ledger.csv")
    gains = {"battery_mwh": ledger["battery_mwh"] + 100 / ledger["price_da"]}
    ledger.assign(**gains, revenue=ledger["revenue"] - 270).to_csv(tmp_path / "S5/ledger.csv")
    page = visit(write_report(tmp_path))
    page.set_viewport_size({"width": 390, "height": 800})
    page.reload()
    marks = page.get_by_role("figure", name="Where the money came from").locator(".xtick text")
    turned = "rotate" in marks.first.get_attribute("transform").replace("rotate(0", "")
    boxes = [mark.bounding_box() for mark in marks.all()]
    assert turned or all(a["x"] + a["width"] <= b["x"] for a, b in pairwise(boxes))


def test_sweeps_and_sizings_draw_and_a_file_named_in_html_is_text(tmp_path, visit):
    world, name = write_world(tmp_path), f"{MARKUP}.csv"
    shutil.copy(tmp_path / "t.csv", tmp_path / name)
    sweep(world, {"data": [name, "t.csv"]}, tmp_path / "sweep", execution=HERE)
    page = visit(tmp_path / "sweep/report.html")
    assert page.locator("#injected").count() == 0
    assert name in page.locator("table").first.inner_text()
    assert name in page.locator(".xtick").all_text_contents()

    cheap = load_config(world, {"economics.cost_per_kw": 100})
    size(cheap, tmp_path / "size", [2, 4], [4], strategies=[CLOCKWORK], refine=0, execution=HERE)
    page = visit(tmp_path / "size/report.html")
    assert "4 MWh and 4 MW" in page.locator("h1").inner_text()
    assert page.locator(".heatmap-label").count() == 2
