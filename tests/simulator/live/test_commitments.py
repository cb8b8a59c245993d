"""A grid operator's order, reserve that was won and trades that were made are never lost."""

import shutil
import time
from datetime import date

import numpy as np
import pandas as pd
import pytest

from controller.book import NO_OFFER, Offer
from controller.plant.site import Command
from controller.strategy import Strategy
from market.bids import Curve
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.live.operate import operate
from simulator.live.status.log import Status
from simulator.results.folder import csv_text, read_summary
from tests.simulator.live.rig import at, command, config_with, logged, mocked, rows_of, until
from tests.simulator.live.test_other_device import acme, thinking, today_at

DAY = date(2025, 5, 4)


class Modest:
    """Sells 1 MW, offers 1 MW of fcr at 2 and two steps of afrr_up, and rests the battery."""

    def bid(self, situation):
        curves = {"fcr": Curve([2], [1]), "afrr_up": Curve([0.5, 1.5], [1, 2]), "ida1": None}
        curve = curves.get(situation.stage, Curve.fixed(1.0))
        return Offer([curve] * len(situation.products)) if curve else NO_OFFER

    def command(self, situation):
        return Command()


class Greedy:
    """Offers 5 MW upward; and downward, as much as 9 MWh leave beside what is held."""

    def bid(self, situation):
        held = situation.reserve_mw(situation.known.timeline.rows(situation.day))
        mw = 5 if situation.stage == "afrr_up" else min(5, 8 - max(held.get("afrr_up", [0])))
        return Offer([Curve([1], [mw])] * len(situation.products))


modest = Strategy(Modest(), Modest(), bidders=dict.fromkeys(("ida1", "fcr", "afrr_up"), Modest()))
greedy = Strategy(Modest(), Modest(), bidders=dict.fromkeys(("afrr_up", "afrr_down"), Greedy()))
GRID = {"plant__import_limit_mw": 5, "battery__grid_charging": True, "battery__power_mw": 5}
MODEST = config_with(
    strategies=[f"{__name__}:modest"],
    market__intraday={"ida1": {"gate": "15:00", "fee_per_mwh": 0.5}},
    market__reserve={
        "fcr": {"gate": "08:00", "direction": "both", "hours_held": 0.25, "lot_mw": 1},
        "afrr_up": {"gate": "09:00", "direction": "up", "pay_as_bid": True, "lot_mw": 1},
    },
    scada__cycle_seconds=3600,
    scada__revert_seconds=10800,
    **GRID,
)


def on_file(config, folder, **columns):
    """With no calls, and these prices."""
    table = prepare(load_config(config, {"period.end": "2025-05-05"})).table
    table = table.drop(columns=table.filter(like="activation")).assign(**columns)
    (folder / "data.csv").write_text(csv_text(table))
    return load_config(config, {"data": str(folder / "data.csv")}), table


@pytest.fixture(scope="module")
def _a_day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    config = on_file(MODEST, folder, price_ida1=40.0, price_fcr=10.0, price_afrr_up=8.0)[0]
    with mocked(config) as rig:
        until(rig, folder / "eve", "2025-05-03 23:00")
        shutil.copytree(folder / "eve", folder / "live")
        operate(rig.config, folder / "live")
    return config, folder


@pytest.fixture
def day(_a_day, tmp_path):
    """Settles a day that has run, after `traded` has been filled. Gives the ledger and warnings."""
    out = shutil.copytree(_a_day[1] / "live", tmp_path / "live")
    (out / "traded").mkdir()

    def settle(*options, config=_a_day[0]):
        assert command(config, tmp_path, "operate", "--out", out, "--settle", *options) == 0
        return pd.read_csv(out / "modest" / "ledger.csv"), " ".join(read_summary(out)["warnings"])

    settle.traded, settle.config, settle.out = out / "traded", _a_day[0], out
    return settle


def test_a_limit_that_someone_else_has_lowered_is_never_raised(tmp_path):
    def meddle(stretch):
        percent = {at("2025-05-04 10:20"): 0, at("2025-05-04 12:40"): 100}.get(stretch.end)
        if percent is not None:
            rig.plant.units[1]["704.WMaxLimPct"] = percent

    (tmp_path / "bids").mkdir()
    rows = "".join(f"2025-05-04T{hour:02d}:00+02:00,5\n" for hour in range(24))
    (tmp_path / "bids" / f"{DAY}.csv").write_text("time,volume_mw\n" + rows)
    with mocked(config_with(), start="2025-05-04T10:00", on_stretch=meddle) as rig:
        before = until(rig, tmp_path, "2025-05-04 10:50")
        rig.pass_time(at("2025-05-04 11:40"))  # Long enough for our timers to run out.
        again = until(rig, tmp_path, "2025-05-04 12:10")
        after = until(rig, tmp_path, "2025-05-04 13:10")
    ordered = rig.between(at("2025-05-04 10:20"), at("2025-05-04 12:40"))
    assert min(s.available_mw for s in ordered) > 4
    assert {(s.limit_mw, s.pv_mw + s.battery_mw) for s in ordered} == {(0, 0)}
    assert list(before.problems) == list(again.problems) == ["pv_limit"]
    assert after.problems == {}
    assert rig.stretches[-1].pv_mw > 4


def test_counters_that_move_every_five_minutes_do_not_make_it_deliver_more(tmp_path):
    """It has sold 0.5 MW in the dark."""
    config = config_with(scada__cycle_seconds=100, scada__revert_seconds=600)
    with mocked(config, habits=["slow-counters"]) as rig:
        until(rig, tmp_path, "2025-05-03 12:01")
        rig.pass_time(at("2025-05-04 00:00"))
        status = until(rig, tmp_path, "2025-05-04 02:02")
    flows_mw = [s.battery_mw for s in rig.between(at("2025-05-04 00:00"), at("2025-05-04 02:00"))]
    assert flows_mw == pytest.approx([0.5] * len(flows_mw), abs=0.002)
    booked_mwh = [interval.battery_mwh for interval, _ in status.recent]
    assert booked_mwh == pytest.approx([0.5, 0.5], abs=0.001)
    assert logged(tmp_path, "problem") == []


def test_reserve_that_was_bid_is_held_until_a_price_or_a_report_settles_it(tmp_path, capsys):
    config, table = on_file(MODEST, tmp_path, price_fcr=10.0)
    hole = table.index.tz_convert("Europe/Berlin").date == DAY
    (tmp_path / "data.csv").write_text(csv_text(table.assign(price_fcr=np.where(hole, np.nan, 10))))
    out = tmp_path / "live"
    with mocked(config) as rig:
        status = until(rig, out, "2025-05-04 13:30")
        assert {stage.name: mw for stage, mw in status.reserve_mw.items()}["fcr"] == 1
        assert "fcr prices for 2025-05-04" in status.problems["prices"]
        assert operate(rig.config, out) is None
    assert command(config, tmp_path, "operate", "--out", out, "--settle") == 0
    assert "a report of what 2025-05-04-fcr won" in capsys.readouterr().err
    with mocked(load_config(config, {"period.end": "2025-05-05"}), start="2025-05-05T00:00") as rig:
        assert "2025-05-04-fcr" in until(rig, out, "2025-05-05 01:30").problems["prices"]
        report = ["--out", out, "--traded", f"{DAY}-fcr=1,1,0,0,0,0", "--settle"]
        assert command(config, tmp_path, "operate", *report) == 0
        assert "prices" not in until(rig, out, "2025-05-05 02:30").problems
    # With no clearing price, it is paid no more than it asked.
    ledger = pd.read_csv(out / "modest" / "ledger.csv")
    assert ledger["income_fcr"].tolist() == [2] * 8 + [0] * 16


def test_reserve_that_cannot_be_covered_is_an_alarm(_a_day, tmp_path, capsys):
    config, out = _a_day[0], shutil.copytree(_a_day[1] / "eve", tmp_path / "live")
    for report in ("fcr=4", "afrr_up=0,5,0,0,0,0"):
        assert (
            command(config, tmp_path, "operate", "--out", out, "--traded", f"{DAY}-{report}") == 0
        )
    with mocked(config, start="2025-05-03T23:00") as rig:
        ahead = until(rig, out, "2025-05-04 01:30").problems
        during = until(rig, out, "2025-05-04 05:30").problems
        after = until(rig, out, "2025-05-04 09:30").problems
    said = "from 2025-05-04 04:00 CEST: 4 MW of fcr and 5 MW of afrr_up is more than the battery"
    assert (list(ahead), sorted(during)) == (["reserve_ahead"], ["reserve", "reserve_ahead"])
    assert said in ahead["reserve_ahead"]
    assert after == {}
    assert said in capsys.readouterr().err.splitlines()[-1]


def test_fills_add_up_and_are_booked_at_their_own_prices(day):
    """Hour 1: 1 × 50 + 1.5 × 60. Hour 2: 45 − 30. Hour 3, with no price: 2 × (40 − 2 × 2)."""
    fills = ["01:00+02:00,1.0,50", "01:00+02:00,1.5,60", "02:00+02:00,-1,30", "02:00+02:00,1,45"]
    rows = "".join(f"{DAY}T{fill}\n" for fill in [*fills, "03:00+02:00,1,", "03:00+02:00,1,"])
    (day.traded / f"{DAY}-ida1.csv").write_text("time,volume_mw,price\n" + rows)
    ledger = day()[0]
    assert ledger["ida1_mwh"][:5].tolist() == [0, 2.5, 0, 2, 0]
    assert ledger["income_fees"][:5].tolist() == [0, -1.25, -1, -1, 0]
    moving = load_config(day.config, {"market.intraday.ida1.impact_per_mw": 2})
    assert day(config=moving)[0]["income_ida1"][:5].tolist() == [0, 140, 15, 72, 0]


def test_reserve_fills_add_up_and_may_be_priced_by_the_block(day, tmp_path):
    """Four hours at 48 per MW are 12 an hour, for 1 + 2 MW."""
    rows = ["Zeit;Volume (kW);Price (EUR/MW)", *(f"{DAY}T04:00+02:00;{n}000;48,00" for n in (1, 2))]
    (tmp_path / "won.csv").write_text("\r\n".join(rows), "utf-16")
    ledger = day("--traded", f"{DAY}-fcr={tmp_path / 'won.csv'}")[0]
    assert ledger[["fcr_mw", "income_fcr"]][3:5].to_numpy().tolist() == [[0, 0], [3, 36]]


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("fcr.csv", "time,volume_mw\n", "2025-05-04-fcr.csv cannot be read"),
        ("fcr.csv", f"time,volume_mw\n{DAY}T00:00+02:00,0\n{DAY}T05:00+02:00,2\n", "line 3 is at"),
        ("fcr.csv", f"time,volume_mw,side\n{DAY}T00:00+02:00,2,Buy\n", "buying from selling"),
        ("fcr.csv", f"time,volume_mw\n{DAY} 00:00,2\n", "no time zone"),
        ("FCR.csv", f"time,volume_mw\n{DAY}T00:00+02:00,2\n", "FCR.csv is named for no round"),
    ],
    ids=["only a header", "no product", "sides", "no zone", "misnamed"],
)
def test_a_bad_report_releases_nothing_and_is_named_in_the_ledger(day, name, text, said):
    (day.traded / f"{DAY}-{name}").write_text(text)
    ledger, warnings = day()
    assert set(ledger["fcr_mw"]) == {1}
    assert said in warnings
    assert (ledger["marks"] == "unread_report").all() == (name == "fcr.csv")


def test_a_report_that_is_spoilt_counts_as_last_read_after_a_restart_too(_a_day, tmp_path):
    config, out = _a_day[0], shutil.copytree(_a_day[1] / "eve", tmp_path / "live")
    assert command(config, tmp_path, "operate", "--out", out, "--traded", f"{DAY}-fcr=2") == 0
    with mocked(config, start="2025-05-03T23:00") as rig:
        until(rig, out, "2025-05-04 00:30")
        (out / "traded" / f"{DAY}-fcr.csv").write_text("time,volume_mw\n")
        (out / "traded" / "fcr.xlsx").write_text("")
        status = until(rig, out, "2025-05-04 01:30")
    assert {stage.name: mw for stage, mw in status.reserve_mw.items()}["fcr"] == 2
    assert all(part in status.problems["traded"] for part in ("as last read", "fcr.xlsx"))


def test_markets_that_share_a_gate_may_be_bid_in_any_order(tmp_path, capsys):
    """An hour of 5 MW upward takes 5.26 of the 9 MWh, which leaves 3 whole MW downward."""
    keys = {"gate": "09:00", "lot_mw": 1}
    reserve = {f"afrr_{way}": keys | {"direction": way} for way in ("up", "down")}
    config = config_with(strategies=[f"{__name__}:greedy"], market__reserve=reserve, **GRID)

    def bid(way):
        options = ["--day", DAY, "--soc", 0.5, "--position", tmp_path, "--out", tmp_path]
        assert command(config, tmp_path, "bid", "--market", f"afrr_{way}", *options) == 0
        return pd.read_csv(tmp_path / f"bids-{DAY}-afrr_{way}.csv")["volume_mw"].tolist()

    assert (bid("down"), bid("up")) == ([3] * 6, [5] * 6)
    # By hand, 5 MW downward in the first block take 4.75 MWh, and leave room for 4 MW upward.
    (tmp_path / f"bids-{DAY}-afrr_down.csv").write_text(f"time,volume_mw\n{DAY}T00:00+02:00,5\n")
    assert bid("up") == [4] + [5] * 5
    assert "cut to the room" in capsys.readouterr().err


def test_a_wall_clock_that_leaps_for_a_moment_misses_no_gate(tmp_path, monkeypatch):
    thinking.set()
    status, wall, looks = Status(), time.time, []
    ahead_s = [at("2025-05-03 11:00") - wall()]
    monkeypatch.setattr(
        time, "time", lambda: wall() + ahead_s[0] + 2 * 86400 * (0 < len(looks) < 8)
    )

    def stopped():
        if status.reading:
            looks.append(dict(status.problems))
        return len(looks) > 12

    with acme() as (port, _):
        config = today_at(port, period__start="2025-05-04", period__end="2025-05-09")
        operate(config, tmp_path, status=status, stopped=stopped)
        assert rows_of(tmp_path, "bids") == []
        operate(config, tmp_path, stopped=lambda: True)
    assert any("leapt by +48.00 hours" in problems.get("clock", "") for problems in looks)
    assert "clock" not in status.problems


def test_the_fcr_file_has_each_bid_and_its_price_for_the_block(tmp_path):
    options = ["--day", DAY, "--soc", 0.5, "--position", tmp_path, "--out", tmp_path]
    for market in ("fcr", "afrr_up"):
        assert command(MODEST, tmp_path, "bid", "--market", market, *options) == 0
    fcr, afrr = (pd.read_csv(tmp_path / f"bids-{DAY}-{name}.csv") for name in ("fcr", "afrr_up"))
    assert fcr[["price_per_mw_hour", "price_per_mw_block"]].to_numpy().tolist() == [[2, 8]] * 6
    assert afrr[["volume_mw", "step_mw"]][:2].to_numpy().tolist() == [[1, 1], [2, 1]]
