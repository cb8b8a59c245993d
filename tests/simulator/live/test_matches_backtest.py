"""What was backtested is what runs."""

import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

from controller.book import Offer
from market.bids import Curve
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate
from simulator.live.bids import bids_for
from simulator.live.exchange.bid_file import read_bids
from simulator.live.exchange.orders import as_order
from simulator.live.operate import operate
from simulator.results.folder import csv_text, read_summary
from tests.simulator.live.rig import STEP_MWH, at, config_with, mocked, round_of

ENERGIES = [
    f"{name}_mwh" for name in ("available", "curtailed", "battery", "stored", "bid", "delivered")
]


@pytest.fixture(
    scope="module",
    params=[("S4", "2025-10-25", "2025-10-27", 73), ("S5", "2025-03-29", "2025-03-31", 71)],
    ids=["S4 in autumn", "S5 in spring"],
)
def both(request, tmp_path_factory):
    """Three days with a clock change, live and as a backtest."""
    name, start, end, hours = request.param
    config = config_with(
        strategies=[name],
        period={"start": start, "end": end},
        controller__terminal="sdp",
        scada__cycle_seconds=1200,
        scada__revert_seconds=3600,
    )
    out = tmp_path_factory.mktemp("live")
    with mocked(config) as rig:
        live = operate(rig.config, out)
    live.write(out)
    assert len(live.ledgers[name]) == hours
    return name, config, live, simulate(prepare(config)), out, rig


def test_the_ledger_matches_to_a_register_step_or_two(both):
    name, _, live, backtest, _, rig = both
    ours, theirs = live.ledgers[name], backtest.ledgers[name]
    assert theirs["battery_mwh"].abs().sum() > 1
    assert ours.index.equals(theirs.index)
    assert list(ours) == [*theirs, "marks"]
    np.testing.assert_allclose(ours[ENERGIES], theirs[ENERGIES], atol=2 * STEP_MWH)
    assert set(ours["marks"]) == {""}
    nets = [result.figures["strategies"][name]["net"] for result in (live, backtest)]
    assert nets[0] == pytest.approx(nets[1], rel=1e-3)
    rig.assert_limits_hold()


def test_the_folder_is_a_backtests_with_a_bid_file_a_day(both):
    name, config, _, _, out, _ = both
    summary = read_summary(out)
    assert summary["command"] == "run"
    assert summary["live"]["marks"] == {}
    assert (out / "report.html").stat().st_size > 1000
    assert len(list((out / "bids").iterdir())) == 3
    day = config.period.end
    filed = read_bids(out / "bids" / f"{day}.csv", *round_of(day))
    assert filed == read_bids(out / name / "bids.csv", *round_of(day))


def test_it_passes_the_audit(both, shared):
    out = both[4]
    audit = [sys.executable, shared / "tools" / "audit.py", out / "config.yaml", out]
    done = subprocess.run([*audit, "--tolerance", str(STEP_MWH)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_bid_gives_the_backtests_bids_from_the_data_so_far(both, tmp_path):
    name, config, _, backtest, _, _ = both
    inputs, day = backtest.inputs, config.period.end
    known = inputs.record.as_of(inputs.timeline.calendar.gate(day))
    (tmp_path / "so-far.csv").write_text(csv_text(known.frame(range(len(inputs.table)))))
    made = bids_for(load_config(config, {"data": str(tmp_path / "so-far.csv")}), day)
    products = made.table.groupby("time")
    theirs = backtest.bids[name].loc[made.table.index[0] :].groupby("time")
    assert list(products.groups) == list(theirs.groups)
    for (_, ours), (_, curve) in zip(products, theirs, strict=True):
        # An exchange clears only within its limits.
        prices = np.clip([-500, *curve["price"], 4000], -500, 4000)
        expected_mw = np.interp(prices, curve["price"], curve["volume_mw"])
        ordered = made.order.curves[ours["product"].iloc[0] - 1]
        np.testing.assert_allclose([ordered.volume_mw(p) for p in prices], expected_mw, atol=1e-6)
        assert ours["unrounded_mw"].tolist() == list(ordered.volumes_mw)
        np.testing.assert_allclose(ours["volume_mw"], ordered.volumes_mw, atol=0.05 + 1e-9)
        np.testing.assert_allclose(ours["price"], ordered.prices, atol=0.05)
    assert made.basis.startswith(f"Replayed from {config.period.start}")


def test_bid_given_the_backtests_charge_gives_the_backtests_bids(both):
    name, config, _, backtest, _, _ = both
    day, ledger = config.period.end, backtest.ledgers[name]
    gate = pd.Timestamp(config.calendar().gate(day), unit="s", tz="UTC")
    soc = ledger["stored_mwh"][ledger.index < gate].iloc[-1] / config.battery.energy_mwh
    theirs = backtest.bids[name].loc[gate + pd.Timedelta(hours=12) :].groupby("time")
    curves = [Curve(p["price"].tolist(), p["volume_mw"].tolist()) for _, p in theirs]
    expected = as_order(config, day, Offer(curves), print).curves
    assert bids_for(config, day, soc=soc).order.curves == expected
    assert bids_for(config, day, soc=0.1 if soc > 0.5 else 0.9).order.curves != expected


def test_a_stop_and_a_restart_change_nothing(tmp_path):
    timing = {"scada__cycle_seconds": 1200, "scada__revert_seconds": 3600}
    config = config_with(strategies=["S5"], period__end=date(2025, 5, 5), **timing)
    with mocked(config) as rig:
        for stop in ("2025-05-03 15:00", "2025-05-04 12:00", "2025-05-04 19:20"):
            operate(rig.config, tmp_path, stopped=lambda stop=stop: rig.plant.now >= at(stop))
        ledger = operate(rig.config, tmp_path).ledgers["S5"]
    backtest = simulate(prepare(config)).ledgers["S5"]
    np.testing.assert_allclose(ledger[ENERGIES], backtest[ENERGIES], atol=2 * STEP_MWH)
    assert set(ledger["marks"]) == {""}
