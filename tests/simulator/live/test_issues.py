"""A vendor's file that holds only its two latest issues, and is replaced as the plant runs."""

import numpy as np
import pandas as pd

from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate
from simulator.live.operate import operate
from tests.simulator.live.rig import STEP_MWH, at, config_with, mocked
from tests.support import issues_of


def test_issues_are_taken_up_as_they_come_and_outlast_a_restart(tmp_path):
    timing = {"scada__cycle_seconds": 1200, "scada__revert_seconds": 3600}
    config = config_with(strategies=["S2"], **timing)
    table = prepare(config).table.loc["2025-04-20":].filter(regex="^power_mw|^price")
    issues, files = issues_of(table["power_mw"]), [tmp_path / "table.csv", tmp_path / "vendor.csv"]
    issued_s = (issues["issued"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    table.to_csv(files[0])
    issues.to_csv(files[1], index=False)
    config = load_config(config, {"data": {"file": files}, "synthetic": False})
    backtest = simulate(prepare(config)).ledgers["S2"]

    written = [issued_s[issued_s <= at("2025-05-03 12:00")].max()]
    issues[issued_s <= written[0]].to_csv(files[1], index=False)
    unaided = simulate(prepare(config)).ledgers["S2"]

    def deliver(stop=None):
        if (latest := issued_s[issued_s <= rig.plant.now].max()) > written[-1]:
            issues[issued_s.between(latest - 6 * 3600, latest)].to_csv(files[1], index=False)
            written.append(latest)
        return stop is not None and rig.plant.now >= at(stop)

    with mocked(config) as rig:
        operate(rig.config, tmp_path / "out", stopped=lambda: deliver("2025-05-04 05:00"))
        live = operate(rig.config, tmp_path / "out", stopped=deliver).ledgers["S2"]
    assert len(written) > 4
    np.testing.assert_allclose(live["battery_mwh"], backtest["battery_mwh"], atol=2 * STEP_MWH)
    assert (unaided["battery_mwh"] - backtest["battery_mwh"]).abs().max() > 20 * STEP_MWH
