"""Reports in headless Chromium, with the network off."""

import shutil
from itertools import pairwise

import pandas as pd
import pytest
from playwright.sync_api import expect
from pytest import approx

from simulator.config.loading import load_config
from simulator.results.report.build import write_report
from simulator.studies.sizing.study import size
from simulator.sweep.study import sweep
from tests.simulator.results.report.stacked import write_stacked
from tests.simulator.sweep.world import CLOCKWORK, HERE, write_world

MARKUP = "<b id=injected>&amp;"
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
on_a_phone = pytest.mark.parametrize("visit", [PHONE], ids=["phone"], indirect=True)


@pytest.fixture(scope="module")
def stacked(tmp_path_factory):
    write_stacked(out := tmp_path_factory.mktemp("stacked"))
    return out / "report.html"


@pytest.fixture(scope="module")
def sized(tmp_path_factory):
    out = tmp_path_factory.mktemp("sized")
    cheap = load_config(write_world(out), {"economics.cost_per_kw": 100})
    size(cheap, out / "size", [2, 4], [4], strategies=[CLOCKWORK], refine=0, execution=HERE)
    return out / "size/report.html"


@pytest.fixture
def visit(browser, request):
    """Opens a report. The test fails on any console error, and on any request that it makes."""
    context, troubles = browser.new_context(offline=True, **getattr(request, "param", {})), []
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


def spot(chart, across=0.5):
    """A point in a chart's first panel, which is brought to the middle of the screen."""
    panel = chart.locator(".nsewdrag").first
    panel.evaluate("it => it.scrollIntoView({block: 'center'})")
    box = panel.bounding_box()
    return box["x"] + across * box["width"], box["y"] + box["height"] / 2


def zoom_in(page):
    page.mouse.move(*spot(page.locator(".day"), 0.25))
    page.mouse.down()
    page.mouse.move(*spot(page.locator(".day"), 0.75), steps=3)
    page.mouse.up()


def spans(page, start, end):
    script = """([start, end]) => document.querySelector(".day").layout.xaxis.range
        .every((edge, i) => Math.abs(edge - [start, end][i]) < 0.1)"""
    page.wait_for_function(script, arg=[start, end], timeout=10_000)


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


def test_the_position_moves_from_gate_to_gate(stacked, visit):
    page = visit(stacked)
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


def test_sweeps_and_sizings_draw_and_a_file_named_in_html_is_text(tmp_path, sized, visit):
    world, name = write_world(tmp_path), f"{MARKUP}.csv"
    shutil.copy(tmp_path / "t.csv", tmp_path / name)
    sweep(world, {"data": [name, "t.csv"]}, tmp_path / "sweep", execution=HERE)
    page = visit(tmp_path / "sweep/report.html")
    assert page.locator("#injected").count() == 0
    assert name in page.locator("table").first.inner_text()
    assert name in page.locator(".xtick").all_text_contents()

    page = visit(sized)
    assert "4 MWh and 4 MW" in page.locator("h1").inner_text()
    assert page.locator(".heatmap-label").count() == 2


@on_a_phone
def test_the_box_of_figures_closes_when_the_day_or_the_gate_changes(
    tmp_path, made_up_run, stacked, visit
):
    def closes(page, change):
        page.touchscreen.tap(*spot(page.locator(".day")))
        expect(box := page.locator(".day .hoverlayer")).to_contain_text("Day-ahead price")
        change()
        expect(box).to_be_empty(timeout=3000)

    page = visit(stacked)
    closes(page, page.get_by_role("button", name="early").tap)
    made_up_run(tmp_path, ["S5"], "2025-05-01", "2025-05-03")
    page = visit(write_report(tmp_path))
    day = page.get_by_label("Day", exact=True)
    closes(page, lambda: day.fill("2025-05-01" if day.input_value()[-1] != "1" else "2025-05-02"))
    closes(page, page.get_by_label("Next day").tap)


@on_a_phone
def test_a_swipe_over_any_chart_scrolls_the_page_and_zooms_nothing(stacked, visit):
    page = visit(stacked)
    screen = page.context.new_cdp_session(page)
    for chart in page.locator(".js-plotly-plot").all():
        x, y = spot(chart)
        marks, top = chart.locator(".xtick, .ytick").all_text_contents(), page.evaluate("scrollY")
        for step, kind in enumerate(["touchStart", *["touchMove"] * 6, "touchEnd"]):
            points = [{"x": x + 3 * step, "y": y - 15 * step}] * (kind != "touchEnd")
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        page.wait_for_function("top => scrollY > top + 30", arg=top, timeout=5000)
        assert chart.locator(".xtick, .ytick").all_text_contents() == marks


@on_a_phone
def test_a_wide_table_starts_with_the_npv_and_keeps_its_row_names(sized, visit):
    table = visit(sized).locator(".scroll").first
    npv = table.locator("th", has_text="NPV").bounding_box()
    assert npv["x"] + npv["width"] <= 390
    name = table.locator("td").first
    start = name.bounding_box()["x"]
    assert table.evaluate("it => (it.scrollLeft = 999, it.scrollLeft)") > 100
    assert name.bounding_box()["x"] == approx(start, abs=1)


@pytest.mark.parametrize("visit", [{}, PHONE], ids=["desktop", "phone"], indirect=True)
def test_charts_and_tables_are_whole_on_a4(tmp_path, made_up_run, stacked, visit):
    # Chromium tells of the print medium while the page is laid out for paper.
    watch = """() => matchMedia("print").addEventListener("change", ({ matches }) => {
        if (matches) window.printed = [...document.querySelectorAll(".main-svg, table")]
          .filter((it) => it.checkVisibility())
          .map((it) => [it, it.closest("section")].map((box) => box.getBoundingClientRect().width));
    })"""
    made_up_run(tmp_path, [f"strategy_{n}" for n in range(9)], "2025-05-01", "2025-05-01")
    for path in (stacked, write_report(tmp_path)):
        page = visit(path)
        before = page.locator(".day .main-svg").first.bounding_box()["width"]
        page.evaluate(watch)
        page.pdf(format="A4")
        widths = page.evaluate("printed")
        # 210 mm are 794 pixels.
        assert widths and all(500 < own <= room + 1 < 794 for own, room in widths)
        assert page.locator(".day .main-svg").first.bounding_box()["width"] == before


def test_a_days_money_is_split_by_source_beside_a_named_baseline(stacked, visit):
    page = visit(stacked)
    assert page.locator("output").inner_text() == (
        "Monday, 5 May 2025: own netted an estimated 184 EUR. That is 184 EUR more than the 0 EUR "
        "of an idle battery."
    )
    assert [" ".join(row.split()) for row in page.locator(".split tr").all_inner_texts()] == [
        "The day's money EUR own S0 Gain",
        "Shifting 25 0 25",
        "Intraday auction early 20 0 20",
        "Continuous intraday index, estimate 5 0 5",
        "Upward reserve up 135 0 135",
        "Fees −1 0 −1",
        "Net 184 0 184",
    ]


def test_a_day_that_trails_s0_is_not_called_a_loss_of_that_much(tmp_path, made_up_run, visit):
    made_up_run(tmp_path, ["S0", "S5"], "2025-05-01", "2025-05-01")
    for name, hourly in (("S0", 100), ("S5", 10)):
        path = tmp_path / name / "ledger.csv"
        pd.read_csv(path).assign(revenue=hourly).to_csv(path, index=False)
    # S5 also has wear of 100.
    assert visit(write_report(tmp_path)).locator("output").inner_text() == (
        "Thursday, 1 May 2025: S5 netted 140 EUR. That is 2,260 EUR less than the 2,400 EUR of S0, "
        "the plant with its battery idle."
    )


def test_a_new_gate_keeps_the_zoom_and_the_hidden_lines(stacked, visit):
    page = visit(stacked)
    hidden = "day => day.data.filter(it => it.visible === 'legendonly').map(it => it.name)"
    for count, name in enumerate(("Position after index", "Day-ahead price")):
        page.locator(".day .traces", has_text=name).locator("[class$=toggle]").click()
        is_hidden = f"n => ({hidden})(document.querySelector('.day'))[n]"
        page.wait_for_function(is_hidden, arg=count)
        page.wait_for_timeout(400)  # Or the next click would be a double one.
    zoom_in(page)
    for gate in ("Day-ahead", "early"):
        page.get_by_role("button", name=gate, exact=True).click()
    spans(page, 6, 18)
    assert page.locator(".day").evaluate(hidden) == ["Position after early", "Day-ahead price"]


def test_zooming_out_shows_all_of_a_day_of_any_length(tmp_path, made_up_run, visit):
    # S0 alone has no typical day, so the explorer opens on the first, which has 24 hours.
    made_up_run(tmp_path, ["S0"], "2025-10-25", "2025-10-26")
    page = visit(write_report(tmp_path))
    zoom_in(page)
    page.get_by_label("Next day").click()
    spans(page, 0, 25)
    for zoom_out in (
        page.locator(".day").get_by_label("Reset axes").click,
        lambda: page.mouse.dblclick(*spot(page.locator(".day"))),
    ):
        zoom_in(page)
        spans(page, 6.25, 18.75)
        page.wait_for_timeout(400)
        zoom_out()
        spans(page, 0, 25)
