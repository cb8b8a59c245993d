"""A state of format 3, with orders, reports and an override, opens in later releases."""

import shutil
from pathlib import Path

import pytest

import pvbess
from simulator.live.operate import operate
from tests.simulator.live.rig import at, hours_marked, logged, mocked, rows_of


def test_a_controller_resumes_with_its_orders_and_its_reports(tmp_path):
    for name in ("format2", "format3"):
        shutil.copytree(Path(__file__).parent / name, tmp_path / name)
    config, state = pvbess.load_config(tmp_path / "format3/plant.yaml"), tmp_path / "format3/state"
    before = {table: rows_of(state, table) for table in ("bids", "commands", "intervals")}
    with mocked(config, "limit=0.1@12:00+3h", start="2025-05-04T13:00") as rig:
        result = operate(rig.config, state)
    for name, rows in before.items():
        assert set(rows) <= {row[: len(rows[0])] for row in rows_of(state, name)}
    ledger = result.ledgers["S5"]
    assert hours_marked(ledger, "order") == [9, 10, 12, 13, 14]
    assert hours_marked(ledger, "capped") == [13]
    assert max(s.limit_mw for s in rig.between(0, at("2025-05-04 15:00"))) == pytest.approx(1)
    # The fills are only in the state: 1 MW at 150, and 0.5 MW at 160.
    assert (ledger["ida1_mwh"].sum(), ledger["income_ida1"].iloc[20]) == (1.5, pytest.approx(230))
    assert ledger["afrr_up_mw"].tolist() == [0] * 16 + [1] * 8
    assert logged(state, "energy_bids") == [], "they were written before"
