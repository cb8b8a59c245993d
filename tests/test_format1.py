"""What users stored in format 1 opens in every later release."""

import json
import shutil
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

import pvbess
from simulator.cli.main import main
from simulator.live.bids import bids_for
from simulator.live.operate import operate
from tests.simulator.live.rig import mocked, rows_of


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "format1", tmp_path / "format1"))


@pytest.mark.parametrize("config", ["plant.yaml", "result/config.yaml"])
def test_a_config_still_runs(stored, config):
    ledger = pvbess.backtest(stored / config, overrides={"strategies": "S5"}).ledgers["S5"]
    kept = pd.read_csv(stored / "result" / "S5" / "ledger.csv")
    assert set(kept) <= {"time", *ledger}
    assert ledger["available_mwh"].to_numpy() == pytest.approx(kept["available_mwh"])


def test_stored_decisions_still_earn_the_stored_money(stored):
    """S5 may improve; what its old bids and flows were paid may not change."""
    folder = stored / "result"
    bids, kept = (pd.read_csv(folder / "S5" / f"{n}.csv") for n in ("bids", "ledger"))
    curves = [pvbess.Curve(p["price"], p["volume_mw"]) for _, p in bids.groupby("time")]

    class Replay:
        def bid(self, situation):
            return pvbess.Offer(curves[:24] if situation.day == date(2025, 5, 4) else curves[24:])

        def command(self, situation):
            row = kept.iloc[
                situation.known.row - situation.known.timeline.rows(date(2025, 5, 4)).start
            ]
            return pvbess.Command(0, row["battery_mwh"], row["battery_mwh"], row["delivered_mwh"])

    own = {"replay": pvbess.Strategy(Replay(), Replay())}
    result = pvbess.backtest(folder / "config.yaml", own=own, overrides={"strategies": "S0"})
    figures = json.loads((folder / "summary.json").read_text())["strategies"]
    assert result.ledgers["replay"]["revenue"].to_numpy() == pytest.approx(
        kept["revenue"], abs=1e-4
    )
    for key in ("revenue", "penalty", "ageing_cost", "net"):
        assert result.table().loc["replay", key] == pytest.approx(figures["S5"][key], abs=1e-3)
        assert result.table().loc["S0", key] == pytest.approx(figures["S0"][key], abs=0.01)


def test_a_result_still_gives_its_report(stored):
    assert main(["report", str(stored / "result")]) == 0
    net = json.loads((stored / "result" / "summary.json").read_text())["strategies"]["S5"]["net"]
    assert f"{net:,.0f}" in (stored / "result" / "report.html").read_text(encoding="utf-8")


def test_a_controller_resumes_from_its_state_and_keeps_its_bids(stored):
    config, state = pvbess.load_config(stored / "plant.yaml"), stored / "state"
    bids, intervals = rows_of(state, "bids"), rows_of(state, "intervals")
    commands = rows_of(state, "commands")
    offered_mw = [volumes[-1] for _, volumes in json.loads(bids[-1][1])["curves"]]
    table = bids_for(config, date(2025, 5, 5), state=state).table
    assert list(table.groupby("product")["unrounded_mw"].last()) == pytest.approx(offered_mw)
    assert rows_of(state, "bids") == bids, "reading must not migrate"

    with mocked(config) as rig:
        rig.pass_time(intervals[-1][0] + 2 * 3600)
        result = operate(rig.config, state)
    assert rows_of(state, "bids") == [(*bid, "day_ahead", 0) for bid in bids]
    resumed = rows_of(state, "commands")[: len(commands)]
    assert [row[: len(commands[0])] for row in resumed] == commands
    resumed = rows_of(state, "intervals")[: len(intervals)]
    assert [row[: len(intervals[0])] for row in resumed] == intervals
    assert len(result.ledgers["S5"]) == 48
