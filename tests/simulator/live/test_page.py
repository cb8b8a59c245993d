"""The operator's page in Chromium: from each control to the plant's registers and the ledger."""

import pytest
from playwright.sync_api import expect
from pytest import approx

from tests.simulator.live.rig import config_with, hours_marked, logged
from tests.simulator.live.shift import QUICK, eventually, on_shift

MARKUP = "<img id=injected src=x> & co"
SCREENS = {
    "desktop": {},
    "phone": {"viewport": {"width": 375, "height": 700}, "has_touch": True, "is_mobile": True},
    "keyboard": {},
}
CONFIG = config_with(
    period__end="2025-05-05",
    scada__approval={"markets": "day_ahead"},
    scada__metrics_port=0,
    **QUICK,
)
expect.set_options(timeout=60_000)


class Operator:
    """Works the page by mouse, by touch, or by Tab and Enter alone."""

    def __init__(self, page, way):
        self.page, self.way = page, way

    def reach(self, element):
        expect(element).to_be_visible()
        for _ in range(60):
            if element.evaluate("it => it === document.activeElement"):
                return
            self.page.keyboard.press("Tab")
        pytest.fail(f"Tab never reaches {element}")

    def press(self, name):
        element = self.page.get_by_role("button", name=name)
        element = element.or_(self.page.locator("summary", has_text=name))
        if self.way == "keyboard":
            self.reach(element)
            self.page.keyboard.press("Enter")
        else:
            element.tap() if self.way == "phone" else element.click()

    def fill(self, opener, **fields):
        self.press(opener)
        for name, text in (fields | {"reason": MARKUP}).items():
            element = self.page.locator(f"[name={name}]")
            self.reach(element) if self.way == "keyboard" else element.focus()
            self.page.keyboard.insert_text(text)

    def confirm(self):
        self.press("Confirm")
        expect(self.page.locator("dialog")).to_be_hidden()

    def override(self, opener, says, unchanged, **fields):
        self.fill(opener, **fields)
        self.press("Show what it would do")
        expect(self.page.locator("#effects")).to_contain_text(says)
        assert unchanged()
        self.confirm()


@pytest.mark.parametrize("way", SCREENS)
def test_each_control_reaches_the_plant_and_the_ledger(browser, tmp_path, way):
    page, troubles = browser.new_page(**SCREENS[way]), []
    page.on("pageerror", troubles.append)
    user = Operator(page, way)
    with on_shift(CONFIG, tmp_path, "2025-05-03 12:01", "trip@05:00+1h") as shift:
        ours = (shift.status.endpoint, "blob:", "data:")
        page.on("request", lambda sent: sent.url.startswith(ours) or troubles.append(sent.url))
        page.goto(shift.status.link)
        with page.expect_download() as download:
            user.press("Download 2025-05-04")
        assert not (tmp_path / "bids").exists()
        user.fill("Approve 2025-05-04")
        user.confirm()
        assert eventually((filed := tmp_path / "bids/2025-05-04.csv").exists)
        assert download.value.path().read_bytes() == filed.read_bytes()

        # At night, the battery gives the 0.5 MW that is sold.
        shift.go("01:00")
        user.override("Hold the", "0.50 MWh of what", lambda: shift.set_mw == 0.5, until="02:00")
        eventually(lambda: shift.set_mw == 0)
        shift.go("02:00")
        user.override("Set its", "more than the", lambda: shift.set_mw == 0.5, mw="2", until="3h")
        eventually(lambda: shift.set_mw == 2)
        shift.go("03:00")
        expect(page.locator("#notices")).to_contain_text(f"2 MW until 4 May, 05:00: {MARKUP}")
        user.fill("End battery")
        user.confirm()
        eventually(lambda: shift.set_mw == 0.5)

        user.press("Bids and fills")
        user.fill("Report fills 2025-05-04", volumes_mw="0.25")
        user.confirm()
        shift.go("04:00")
        assert shift.set_mw == 0.25
        shift.go("05:30")
        user.press("Log")
        expect(page.locator("#alarms")).to_contain_text("The battery is off")
        expect(page.locator("#log")).to_contain_text(MARKUP)

        shift.go("11:00")
        was = shift.limit_percent
        user.override(
            "Cap the", "curtailed", lambda: shift.limit_percent == was, mw="0", until="1h"
        )
        # What the battery takes stays behind the meter. The plant has 10 MW.
        eventually(lambda: shift.limit_percent == approx(-10 * shift.set_mw, abs=0.02))
        user.override("Stop bidding", "for 2025-05-05", lambda: True, until="13:00")
        expect(page.locator("#plan .cartesianlayer")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth <= screen.width")
        assert page.locator("#injected").count() == 0 and "token" not in page.url
        expect(page.locator("#lost")).to_be_hidden()
        ledger = shift.finish()
    expect(page.locator("#lost")).to_contain_text("No contact with the controller since")
    page.close()

    assert troubles == []
    assert [hours_marked(ledger, mark) for mark in ("held", "capped")] == [[1], [11]]
    # It was ended within the fourth hour, if only just.
    assert hours_marked(ledger, "set_power") == [2, 3]
    assert ledger["battery_mwh"].iloc[:5].tolist() == approx([0.5, 0, 2, 0.5, 0.25], abs=2e-3)
    assert ledger["delivered_mwh"].iloc[11] == approx(0, abs=2e-3)
    assert ledger["bid_mwh"].tolist() == [0.25] * 24 + [0] * 24
    assert ledger["marks"].str.contains("withheld").tolist() == [False] * 24 + [True] * 24
    assert not (tmp_path / "bids/2025-05-05.csv").exists()
    events = ("approved", "override", "fills")
    assert [line["reason"] for event in events for line in logged(tmp_path, event)] == [MARKUP] * 6
