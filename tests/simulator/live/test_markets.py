"""Intraday and reserve markets, live: files at each gate, late results, calls and restarts."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import pvbess
from controller.book import NO_OFFER, Offer
from controller.plant.site import Command
from controller.strategy import Strategy
from market.bids import Curve
from market.errors import InputError
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate
from simulator.engine.loop import market_events
from simulator.live.bids import bids_for
from simulator.live.exchange.bid_file import read_bids
from simulator.live.exchange.rounds import bid_path, named_round, round_name
from simulator.live.mock.devices import MockBattery
from simulator.live.operate import operate
from simulator.results.folder import csv_text
from tests.simulator.live.rig import (
    STEP_MWH,
    at,
    command,
    config_with,
    logged,
    mocked,
    rows_of,
    until,
)

DAY = date(2025, 5, 4)
MARKETS = {
    "plant__import_limit_mw": 4,
    "battery__grid_charging": True,
    "market__intraday": {"european": {}, "continuous": {"lead_minutes": 60, "fee_per_mwh": 3}},
    "market__reserve": {
        "fcr": {"gate": "08:00", "direction": "both", "hours_held": 0.25, "lot_mw": 1},
        "afrr_up": {"gate": "09:00", "direction": "up", "pay_as_bid": True, "lot_mw": 1},
        "afrr_down": {"gate": "09:00", "direction": "down", "pay_as_bid": True, "lot_mw": 1},
    },
    "scada__cycle_seconds": 1200,
    "scada__revert_seconds": 3600,
}
FLOWS = [f"{name}_mwh" for name in ("curtailed", "battery", "stored", "position", "called")]
HELD = ["fcr_mw", "afrr_up_mw", "afrr_down_mw"]


class Steady:
    """Offers the same in every product, and leaves the battery to the calls."""

    def bid(self, situation):
        curves = {
            "day_ahead": Curve.fixed(1.0),
            "ida1": Curve.fixed(0.5),
            "continuous": Curve.fixed(-0.25),
            "fcr": Curve.fixed(1.0),
            "afrr_up": Curve((0.5, 1.5), (1.0, 2.0)),
        }
        curve = curves.get(situation.stage)
        return Offer([curve] * len(situation.products)) if curve else NO_OFFER

    def command(self, situation):
        return Command()


steady = Strategy(
    Steady(),
    Steady(),
    bidders=dict.fromkeys(("ida1", "ida2", "continuous", "fcr", "afrr_up"), Steady()),
)
STEADY = config_with(strategies=["tests.simulator.live.test_markets:steady"], **MARKETS)


def gates(inputs):
    period = (inputs.first_day, inputs.last_day)
    events = market_events(inputs.timeline, inputs.config.stages(), period)
    return [round_ for _, round_, is_gate in events if is_gate]


def largest_trade(result):
    """The hour of the first day, from 02:00 on, with the largest continuous trade."""
    return 2 + int(result.ledgers["S5"]["continuous_mwh"].iloc[2:24].abs().argmax())


def assert_same_curves(ours, theirs, atol):
    for one, other in zip(ours.curves, theirs.curves, strict=True):
        prices = np.clip([*one.prices, *other.prices], -500, 4000)
        volumes_mw = [[curve.volume_mw(price) for price in prices] for curve in (one, other)]
        np.testing.assert_allclose(*volumes_mw, atol=atol)


@pytest.fixture(scope="module")
def s5(tmp_path_factory):
    """Two days of S5 in seven markets, live and as a backtest."""
    config = config_with(strategies=["S5"], period__end="2025-05-05", **MARKETS)
    folder = tmp_path_factory.mktemp("markets")
    with mocked(config) as rig:
        live = operate(rig.config, folder / "live")
    live.write(folder / "live")
    backtest = simulate(prepare(config))
    backtest.write(folder / "backtest")
    return config, live, backtest, folder, rig


def test_the_ledger_matches_the_backtests_in_every_market(s5):
    _, live, backtest, _, _ = s5
    ours, theirs = live.ledgers["S5"], backtest.ledgers["S5"]
    traded = [f"{name}_mwh" for name in ("bid", "ida1", "ida2", "ida3", "continuous")]
    assert (theirs[[*traded, "called_mwh"]].abs().sum() > 0.1).all()
    assert theirs["called_mwh"].min() < 0 < theirs["called_mwh"].max()
    assert list(ours) == [*theirs, "marks"]
    assert set(ours["marks"]) == {""}
    columns = [*FLOWS, *HELD, *traded]
    np.testing.assert_allclose(ours[columns], theirs[columns], atol=5 * STEP_MWH)
    nets = [result.figures["strategies"]["S5"]["net"] for result in (live, backtest)]
    assert nets[0] == pytest.approx(nets[1], rel=1e-3)


def test_the_reserve_is_free_at_every_moment(s5):
    _, live, backtest, _, rig = s5
    ledger, timeline = live.ledgers["S5"], backtest.inputs.timeline
    up_mw, down_mw = (ledger["fcr_mw"] + ledger[f"afrr_{way}_mw"] for way in ("up", "down"))
    for stretch in rig.between(at("2025-05-04"), at("2025-05-06")):
        n = timeline.row_at(stretch.start) - backtest.inputs.rows.start
        own_mw = stretch.set_mw - ledger["called_mwh"].iloc[n]
        for flow_mw, most_mw in ((own_mw, 4), (own_mw + stretch.pv_mw, 6)):
            assert -4 + down_mw.iloc[n] - 2e-3 <= flow_mw <= most_mw - up_mw.iloc[n] + 2e-3


def test_it_passes_the_audit(s5, shared):
    out = s5[3] / "live"
    audit = [sys.executable, shared / "tools" / "audit.py", out / "config.yaml", out]
    done = subprocess.run([*audit, "--tolerance", str(STEP_MWH)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_gate_has_its_file(s5):
    names = {path.stem for path in (s5[3] / "live" / "bids").iterdir()}
    markets = ["", "-fcr", "-afrr_up", "-afrr_down", "-ida1", "-ida2", "-ida3"]
    markets += [f"-continuous-{n:03d}" for n in range(1, 25)]
    assert names == {f"2025-05-0{day}{market}" for day in (4, 5) for market in markets}
    table = pd.read_csv(s5[3] / "live" / "bids" / "2025-05-04-continuous-013.csv")
    assert table["local_start"].tolist() == ["2025-05-04T12:00+02:00"]
    assert table["price"].isna().all()


@pytest.mark.parametrize("market", ["afrr_down", None, "ida3", "continuous"])
def test_bid_gives_the_backtests_bids_from_the_data_so_far(s5, market, tmp_path):
    config, _, backtest, folder, _ = s5
    inputs, day = backtest.inputs, DAY if market in ("ida3", "continuous") else date(2025, 5, 5)
    if market == "continuous":
        market += f"-{largest_trade(backtest) + 1}"
    round_ = named_round(config, inputs.timeline, day, market)
    known = inputs.record.as_of(round_.gate)
    (tmp_path / "so-far.csv").write_text(csv_text(known.frame(range(len(inputs.table)))))
    made = bids_for(load_config(config, {"data": str(tmp_path / "so-far.csv")}), day, market=market)
    file = folder / "backtest" / "S5" / f"{round_.stage.bids_file}.csv"
    assert_same_curves(made.order, read_bids(file, inputs.timeline, round_), 1e-6)


def test_bid_takes_the_positions_from_a_folder_of_bid_files(s5, tmp_path, capsys):
    config, live, _, folder, _ = s5
    hour = largest_trade(live)
    soc, market = live.ledgers["S5"]["stored_mwh"].iloc[hour - 2] / 10, f"continuous-{hour + 1:03d}"
    options = ["--day", DAY, "--market", market, "--soc", soc, "--out", tmp_path]
    assert command(config, tmp_path, "bid", *options, "--position", folder / "live" / "bids") == 0
    assert "Replayed" not in capsys.readouterr().out
    ours = pd.read_csv(tmp_path / f"bids-{DAY}-{market}.csv")
    theirs = pd.read_csv(folder / "live" / "bids" / f"{DAY}-{market}.csv")
    assert abs(theirs["volume_mw"][0]) > 0.01
    assert ours["unrounded_mw"][0] == pytest.approx(theirs["volume_mw"][0], abs=1e-4)
    with pytest.warns(UserWarning, match="has no bids for .* 2025-05-04-fcr, so"):
        pvbess.bid(config, DAY, market="afrr_up", soc=0.5, position=tmp_path)


def test_restarts_between_gates_lose_and_repeat_no_bid(s5, tmp_path):
    config, unbroken, backtest, folder, _ = s5
    # Between a gate and its results, between gates, and at a gate.
    stops = ["03 09:15", "03 23:00", "04 09:40", "04 15:20"]
    early, written = None, {}
    with mocked(config) as rig:
        for stop in stops:
            until(rig, tmp_path, f"2025-05-{stop}")
            for path in (tmp_path / "bids").iterdir():
                assert written.setdefault(path, path.stat().st_mtime_ns) == path.stat().st_mtime_ns
            if stop == "04 09:40":
                early = bids_for(config, DAY, market="ida3", state=tmp_path)
        ledger = operate(rig.config, tmp_path).ledgers["S5"]
    rounds, timeline = gates(backtest.inputs), backtest.inputs.timeline
    assert [line["file"] for line in logged(tmp_path, "bid")] == [
        f"{round_name(round_)}.csv" for round_ in rounds
    ]
    assert [row[2] for row in rows_of(tmp_path, "bids")] == ["filed"] * len(rounds)
    for round_ in rounds:
        both = (
            read_bids(bid_path(out, round_), timeline, round_)
            for out in (tmp_path, folder / "live")
        )
        assert_same_curves(*both, 5 * STEP_MWH)
    made = read_bids(bid_path(tmp_path, early.round), timeline, early.round)
    assert_same_curves(early.order, made, 5 * STEP_MWH)
    columns = [*FLOWS, *HELD]
    np.testing.assert_allclose(ledger[columns], unbroken.ledgers["S5"][columns], atol=5 * STEP_MWH)


def test_a_battery_that_cannot_hold_its_reserve_is_run_on_and_reported(tmp_path):
    config = config_with(strategies=["S5"], **MARKETS)
    with mocked(config, "derate=0.25@02:00+9h", "trip@11:00+3h") as rig:
        result = operate(rig.config, tmp_path)
    for start, end, most_mw in (("02:00", "11:00", 1), ("11:00", "14:00", 0)):
        stretches = rig.between(at(f"{DAY} {start}"), at(f"{DAY} {end}"))
        assert max(abs(stretch.set_mw) for stretch in stretches) <= most_mw
    assert any("unanswered" in warning for warning in result.summary["warnings"])
    assert not [
        what
        for what in result.figures["strategies"]["S5"]["fallback_counts"]
        if "solver failed" in what
    ]


def without_calls(config, folder):
    table = prepare(config).table
    (folder / "data.csv").write_text(csv_text(table.drop(columns=table.filter(like="activation"))))
    return load_config(config, {"data": str(folder / "data.csv")})


def test_reserve_that_the_battery_could_not_have_given_is_unpaid(tmp_path):
    """1 MW of fcr and 2 MW of afrr_up need 3 MW upward, which 3 of the 4 MW still give."""
    faults = ["trip@02:00+2h", "trip@06:20+20m", "derate=0.375@09:00+1h", "derate=0.75@11:00+1h"]
    config, out = without_calls(STEADY, tmp_path), tmp_path / "live"
    with mocked(config, *faults, "drop@14:10+100m") as rig:
        result = operate(rig.config, out)
    ledger = result.ledgers["steady"]
    assert ledger[HELD].drop_duplicates().to_numpy().tolist() == [[1, 2, 0]]
    covered = np.ones(24)
    covered[[2, 3, 6, 14, 15]], covered[9] = 0, 1.5 / 3
    price = result.inputs.table.loc[ledger.index, "price_fcr"]
    np.testing.assert_allclose(ledger["uncovered_mw"], 3 * (1 - covered))
    np.testing.assert_allclose(ledger["income_fcr"], price * covered)
    # Paid as bid: 1 MW at 0.5, and another at 1.5.
    assert ledger["income_afrr_up"].sum() == pytest.approx(18.5 * 2)

    # An older state does not say how far the battery was derated, so those hours earn nothing.
    with closing(sqlite3.connect(out / "state.sqlite")) as db:
        for column in ("charge_mw", "discharge_mw"):
            db.execute(f"ALTER TABLE intervals DROP COLUMN {column}")
    assert command(config, tmp_path, "operate", "--out", out, "--settle") == 0
    ledger = pd.read_csv(out / "steady" / "ledger.csv")
    assert ledger["income_afrr_up"].sum() == pytest.approx(17 * 2)


def test_a_tapering_charge_uncovers_downward_reserve_alone(tmp_path):
    """At 97.5 % it charges at 0.4 of its 2 MW, so 0.8 of fcr's 1 MW. It has room for 0.25 h."""
    keys = {"energy_mwh": 20, "power_mw": 2, "soc_max": 1, "soc_initial": 0.975}
    config = load_config(STEADY, {f"battery.{key}": value for key, value in keys.items()})
    with mocked(without_calls(config, tmp_path), habits=["taper"]) as rig:
        ledger = operate(rig.config, tmp_path / "live").ledgers["steady"]
    assert ledger[HELD].drop_duplicates().to_numpy().tolist() == [[1, 1, 0]]
    np.testing.assert_allclose(ledger["uncovered_mw"], 0.2, atol=1e-3)
    np.testing.assert_allclose(ledger["income_afrr_up"], 0.5)


@pytest.mark.parametrize("by_plant", [False, True])
def test_calls_come_from_the_plant_and_are_answered_once(by_plant, tmp_path, monkeypatch):
    """The files know nothing of these calls: 1 MW × ±30 % and 2 MW × 5 % give 0.4 and −0.2."""
    if by_plant:
        told = MockBattery.set_mw.fget

        def with_response(battery):
            return told(battery) + (rig.plant.now >= at("2025-05-04")) * clock["call.fcr"] / 1e4

    with mocked(STEADY) as rig:
        script, clock = rig.plant.script, rig.plant.units[247]
        hours = script.timeline.slots(range(len(script.power_mw)))
        calls = {"fcr": np.where(hours % 2, -0.3, 0.3), "afrr_up": np.full(len(hours), 0.05)}
        rig.plant.script = replace(script, calls=script.calls | calls)
        registers = {"fcr": 40200, "afrr_up": 40201, "afrr_down": 40201}
        keys = {"unit": 247, "registers": registers, "answered_by_plant": ["fcr"] * by_plant}
        if by_plant:
            monkeypatch.setattr(MockBattery, "set_mw", property(with_response))
        result = operate(load_config(rig.config, {"scada.calls": keys}), tmp_path)
    ledger, expected_mwh = result.ledgers["steady"], [0.4, -0.2] * 12
    np.testing.assert_allclose(ledger["called_mwh"], expected_mwh, atol=1e-9)
    np.testing.assert_allclose(ledger["battery_mwh"], expected_mwh, atol=STEP_MWH)
    for stretch in rig.between(at("2025-05-04"), at("2025-05-05")):
        hour = (stretch.start - at("2025-05-04")) // 3600
        assert stretch.battery_mw == pytest.approx(expected_mwh[hour], abs=1e-3)
    np.testing.assert_allclose(ledger["position_mwh"], 1 + 0.5 - 0.25)
    assert result.inputs.table.loc[ledger.index, "activation_fcr"].tolist() == pytest.approx(
        [0.3, -0.3] * 12
    )


def test_a_call_with_no_register_is_refused(tmp_path):
    with mocked(STEADY) as rig, pytest.raises(InputError, match=r"afrr_up .* scada\.calls"):
        keys = {"unit": 247, "registers": {"fcr": 40200}}
        operate(load_config(rig.config, {"scada.calls": keys}), tmp_path)


def test_late_results_are_stood_in_for_and_a_cancelled_auction_trades_nothing(tmp_path):
    table = prepare(load_config(STEADY, {"period.end": "2025-05-05"})).table
    out, data = tmp_path / "live", tmp_path / "data.csv"
    today = table.index >= pd.Timestamp(at("2025-05-04"), unit="s", tz="UTC")
    late = table.copy()
    late.loc[today, ["price_ida1", "price_afrr_up", "price_continuous"]] = np.nan
    data.write_text(csv_text(late))
    with mocked(STEADY) as rig:
        config = load_config(rig.config, {"data": str(data)})
        status = until(rig, out, "2025-05-04 03:30", config)
        assert status.position_mw == 1.25
        assert {s.name: mw for s, mw in status.reserve_mw.items()} == {"fcr": 1, "afrr_up": 2}
        assert all(f"{name} prices" in status.problems["prices"] for name in ("ida1", "afrr_up"))
        assert "continuous" not in status.problems["prices"]

        # The next day's ida1 shows that this one's was cancelled. Only the first step has won.
        late.loc[today, "price_afrr_up"] = 1.0
        late.loc[late.index[today][24], "price_ida1"] = 50.0
        data.write_text(csv_text(late))
        status = until(rig, out, "2025-05-04 05:30", config)
        assert (status.position_mw, status.problems) == (0.75, {})
        assert {s.name: mw for s, mw in status.reserve_mw.items()} == {"fcr": 1, "afrr_up": 1}
        assert operate(config, out) is None, "the index has not come"
    data.write_text(csv_text(late.assign(price_continuous=table["price_continuous"])))
    assert command(config, tmp_path, "operate", "--out", out, "--settle") == 0
    ledger = pd.read_csv(out / "steady" / "ledger.csv")
    assert (set(ledger["ida1_mwh"]), set(ledger["continuous_mwh"])) == ({0}, {-0.25})


def test_missed_gates_and_reports_in_further_markets(tmp_path, capsys):
    out = tmp_path / "live"

    def report(text):
        return command(STEADY, tmp_path, "operate", "--out", out, "--traded", text)

    # The first start is after fcr's gate, which is no failure; an outage then covers ida1's.
    with mocked(STEADY, start="2025-05-03T08:40") as rig:
        assert until(rig, out, "2025-05-03 14:00").problems == {}
        rig.pass_time(at("2025-05-03 16:00"))
        status = until(rig, out, "2025-05-04 01:30")
        assert list(status.problems) == ["gate"]
        assert "2025-05-04-ida1" in status.problems["gate"]
        assert status.position_mw == 0.75
        assert not list((out / "bids").glob("*-ida[13].csv")), "one is missed, and one not traded"

        for text in ("ida1=-2", "afrr_up=1,2,0,0,0,0", "continuous-3=0", "ida2=0.125"):
            assert report(f"2025-05-04-{text}") == 0
        status = until(rig, out, "2025-05-04 02:30")
        assert (status.position_mw, status.problems) == (1 - 2 + 0.125, {})
        for text, cure in {
            "ida9=0": "Choose from fcr",
            "continuous=0": "continuous-1 to continuous-24",
            "continuous-20=0": "once that is past",
            "afrr_up=5": "beyond what the plant can hold",
        }.items():
            assert report(f"2025-05-04-{text}") == 2
            assert cure in " ".join(capsys.readouterr().err.split())
        with pytest.raises(InputError, match=r"was begun with market\.reserve"):
            operate(load_config(rig.config, {"market.reserve": None}), out)
        result = operate(rig.config, out)
    ledger, figures = result.ledgers["steady"], result.figures["strategies"]["steady"]
    assert ledger["afrr_up_mw"].tolist() == [1] * 4 + [2] * 4 + [0] * 16
    assert ledger["continuous_mwh"][:4].tolist() == [-0.25, -0.25, 0, -0.25]
    assert (set(ledger["ida1_mwh"]), set(ledger["fcr_mw"])) == ({-2}, {0})
    assert figures["fallback_counts"] == {"gate missed: nothing bid in ida1": 1}
    # Paid as bid: 1 MW at 0.5, then with another at 1.5. Calls are settled as imbalance.
    pay = ledger["income_afrr_up"] - ledger["called_mwh"] * ledger["price_surplus"]
    np.testing.assert_allclose(pay[:8], [0.5] * 4 + [2.0] * 4, atol=1e-5)
