"""Overrides, approval and limits: what they do to set-points, plans and bids, over restarts too."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.book import Book, Offer
from controller.plant.outages import expected_availability
from controller.plant.site import Command
from controller.strategy import Strategy
from market.bids import Curve
from market.errors import InputError
from market.stages import Auction
from simulator.live.control.metering import Metering
from simulator.live.control.overrides import Override, Overrides
from simulator.live.control.set_points import set_points
from simulator.live.modbus.readings import Reading, Resolution
from simulator.live.operate import operate
from simulator.live.trading.restraints import within_position
from tests.simulator.live.rig import (
    Flat,
    config_with,
    hours_marked,
    logged,
    mocked,
    round_of,
    rows_of,
    until,
)
from tests.simulator.live.shift import QUICK, Shift, eventually, instant, on_shift
from tests.simulator.live.test_markets import MARKETS, STEADY

TIMELINE, ROUND = round_of(date(2025, 5, 4))
SEEN = {}


class Watching(Flat):
    def bid(self, situation):
        rows = situation.known.timeline.rows(situation.day)
        SEEN[situation.day.day] = situation, expected_availability(situation.known, rows)
        return super().bid(situation)


watching = Strategy(Watching(), Flat())


@given(
    told_mw=st.floats(-4, 4),
    cap_mw=st.floats(0, 6),
    order_mw=st.floats(0, 6),
    sun_mw=st.floats(0, 10),
    stored_mwh=st.floats(0.5, 9.5),
    able_mw=st.floats(0, 4),
)
def test_every_limit_and_order_outranks_an_override(
    told_mw, cap_mw, order_mw, sun_mw, stored_mwh, able_mw
):
    site = config_with().site()
    metering = Metering(site, TIMELINE, Resolution(1e-6, 1e-6), 30, lambda row: 0.0)
    flows = sun_mw, sun_mw, 0, sun_mw, stored_mwh, able_mw, able_mw
    progress = metering.begin(Reading(0, *flows, orders_mw={"export_limit_mw": order_mw}), 0)
    overrides = Overrides(
        battery=Override("power", 3600, "", told_mw), export=Override("cap", 3600, "", cap_mw)
    )
    battery_mw, pv_mw = set_points(metering, progress, Command(), 0.0, 60, {}, overrides)
    assert -1e-6 <= min(pv_mw, sun_mw) + battery_mw <= min(cap_mw, order_mw) + 1e-6
    assert (
        max(min(told_mw, 0), -able_mw) - 1e-9 <= battery_mw <= min(max(told_mw, 0), able_mw) + 1e-9
    )
    assert 0.5 - 1e-5 <= stored_mwh - site.battery.drawn_mwh(battery_mw / 60) <= 9.5 + 1e-5
    if (
        1 < stored_mwh < 9
        and abs(told_mw) <= able_mw
        and 0 <= sun_mw + told_mw <= min(cap_mw, order_mw)
    ):
        assert battery_mw == approx(told_mw, abs=1e-6)


def test_a_killed_controller_resumes_its_override_and_ends_it_on_time(controller, tmp_path):
    out = tmp_path / "live"
    with mocked(config_with(scada__metrics_port=0)) as rig:
        shift, first = Shift(rig, out), controller(rig.config, out)
        shift.go("01:00")
        shift.do("override", kind="power", mw=1, until="02:47")
        shift.go("01:30")
        first.kill()
        first.join()
        second = controller(rig.config, out)
        eventually(lambda: len(logged(out, "started")) == 2)
        shift.go("02:00")
        assert [it["end"] for it in shift.state["overrides"]] == ["2025-05-04T00:47:00Z"]
        shift.go("04:00")
        second.kill()
        second.join()
    assert {s.set_mw for s in rig.between(instant("01:00"), instant("02:47"))} == {1}
    # The hour is already past what was sold, so the battery stops at once.
    assert rig.between(instant("02:47"), instant("03:00"))[0][::2][:2] == (instant("02:47"), 0)
    assert [it["plant_time"] for it in logged(out, "override_ended")] == ["2025-05-04T00:47:00Z"]


def test_plans_and_bids_see_overrides(tmp_path):
    config = config_with(
        strategies=["tests.simulator.live.test_overrides:watching"],
        period__end="2025-05-06",
        market__intraday={"continuous": {"lead_minutes": 60}},
        battery__discharge_efficiency=1,
        **QUICK,
    )
    with on_shift(config, tmp_path, "11:00") as shift:
        shift.do("override", kind="power", mw=0.05, until="2025-05-05 02:30")
        shift.do("override", kind="cap", mw=2, until="2025-05-05 13:30")
        shift.do("override", kind="stop_bids", market="continuous", until="2h")
        shift.go("12:00")
        stored_mwh = shift.rig.plant.stored_mwh
        shift.do("release", name="export")
        shift.go("2025-05-05 12:00")
    situation, limits = SEEN[5]
    assert limits.battery.tolist() == [0, 0, 0.5] + [1] * 21
    assert limits.export_mw.tolist() == [2] * 13 + [4] + [np.inf] * 10
    assert situation.state.stored_mwh == approx(stored_mwh - 14.5 * 0.05, abs=2e-3)
    assert (len(situation.markets.continuous), len(SEEN[6][0].markets.continuous)) == (0, 1)


def test_reserve_under_a_hold_is_foreseen_alarmed_and_unpaid(tmp_path):
    config = config_with(
        strategies=STEADY.strategies, **MARKETS | QUICK | {"market__intraday": None}
    )
    with on_shift(config, tmp_path, "01:00") as shift:
        held_mw = sum(shift.state["reserve_mw"].values())
        effects = shift.do("preview", kind="hold", until="2h")["effects"]
        assert any(
            f"{held_mw:.2f} MW of reserve would be uncovered for 2 h" in it for it in effects
        )
        shift.do("override", kind="hold", until="2h")
        shift.go("02:00")
        code, health = shift.ask("/health")
        assert (code, health["uncovered_mw"]) == (503, held_mw)
        assert "an override is in the way" in health["problems"]["reserve"]
        ledger = shift.finish()
    assert hours_marked(ledger, "held") == [1, 2]
    assert ledger["uncovered_mw"][:3].tolist() == [0, held_mw, held_mw]
    assert ledger["battery_mwh"][1:3].tolist() == approx([0, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("unanswered", "back_at", "status"),
    [("send", "12:03", "filed"), ("withhold", "12:03", "missed"), ("send", "12:30", "missed")],
)
def test_with_no_answer_the_stated_outcome_holds_over_a_restart(
    tmp_path, unanswered, back_at, status
):
    approval = {"markets": "day_ahead", "unanswered": unanswered}
    keys = {"period__end": "2025-05-05", "scada__approval": approval, "scada__metrics_port": 0}
    with mocked(config_with(**keys, scada__cycle_seconds=120), start="2025-05-04T11:58") as rig:
        waiting = until(rig, tmp_path, "2025-05-04 12:02").waiting
        assert "no answer by 2025-05-04 12:08" in waiting["2025-05-05"]
        assert not (tmp_path / "bids").exists()
        rig.pass_time(None)
        rig.pass_time(max(instant(back_at), rig.plant.now))
        after = until(rig, tmp_path, "2025-05-04 12:34")
    assert rows_of(tmp_path, "bids")[-1][2] == status and not after.waiting
    assert (tmp_path / "bids/2025-05-05.csv").exists() == (status == "filed")
    assert ("2025-05-05" in after.problems["gate"]) == (status == "missed")
    filed_at = [line["plant_time"] for line in logged(tmp_path, "bid")]
    assert filed_at == ["2025-05-04T10:08:00Z"] * (status == "filed")


def test_rejected_bids_sell_nothing(tmp_path):
    config = config_with(
        scada__approval={"markets": "day_ahead", "unanswered": "send"},
        scada__metrics_port=0,
        **QUICK,
    )
    with on_shift(config, tmp_path, "2025-05-03 12:01") as shift:
        shift.do("reject", name="2025-05-04")
        assert shift.ask("/api/approve", {"name": "2025-05-04", "reason": "after all"})[0] == 400
        ledger = shift.finish()
    assert not ledger["bid_mwh"].any() and len(hours_marked(ledger, "withheld")) == 24
    assert [*tmp_path.glob("bids/*"), *tmp_path.glob("waiting/*")] == []


def test_limits_cut_the_position_and_a_loss_stops_the_days_bids(tmp_path):
    limits = {"position_mw": 3, "daily_loss": 1000}
    config = config_with(period__end="2025-05-06", scada__limits=limits, **QUICK)
    with mocked(config) as rig:
        until(rig, tmp_path, "2025-05-03 23:00")
        # The first hour loses 1,500, which the second more than makes up for.
        prices = [-3000, 9000] + [0] * 22
        rows = [f"2025-05-04T{n:02}:00+02:00,0.5,{it}\n" for n, it in enumerate(prices)]
        (tmp_path / "traded").mkdir()
        (tmp_path / "traded/2025-05-04.csv").write_text("time,volume_mw,price\n" + "".join(rows))
        ledger = operate(rig.config, tmp_path).ledgers["flat"]
    assert [row[2] for row in rows_of(tmp_path, "bids")] == ["filed", "withheld", "filed"]
    assert ledger["bid_mwh"][24:].tolist() == [0] * 24 + [0.5] * 9 + [3] * 8 + [0.5] * 7
    (alarm,) = (line for line in logged(tmp_path, "problem") if line["kind"] == "loss")
    assert alarm["plant_time"] == "2025-05-03T23:00:00Z"


@given(*[st.lists(st.floats(-9, 9), min_size=2, max_size=2).map(sorted)] * 2, st.floats(0, 6))
def test_no_outcome_takes_the_position_past_its_limit(open_mw, asked_mw, limit_mw):
    later = Auction(name="ida1", gate=TIMELINE.calendar.gate_closure).rounds(TIMELINE, ROUND.day)[0]
    book = Book().offered(ROUND, Offer([Curve((0, 1), open_mw)] * 24))
    asked = Offer([Curve((0, 1), asked_mw)] * 24)
    cut = within_position(asked, later, book, TIMELINE, limit_mw, 0.1).curves[0].volumes_mw
    for sold_mw in open_mw:
        assert all(abs(sold_mw + mw) <= max(limit_mw, abs(sold_mw)) + 1e-5 for mw in cut)
    if max(map(abs, open_mw)) + max(map(abs, asked_mw)) < limit_mw - 0.1:
        assert cut == asked.curves[0].volumes_mw


@pytest.mark.parametrize(
    ("scada", "says"),
    [
        ({"approval": {"markets": "day_ahead"}, "metrics_port": None}, "set metrics_port"),
        ({"approval": {"markets": "day_ahead", "minutes": 10}}, "under bid_grace_minutes"),
        ({"approval": {"markets": "fcr"}}, "approval.markets: There is no market 'fcr'"),
    ],
)
def test_approval_that_could_never_be_given_is_refused(tmp_path, scada, says):
    with pytest.raises(InputError, match=says):
        operate(config_with(scada=scada), tmp_path)
