"""A site with a load, live."""

import numpy as np
import pytest

from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate
from simulator.live.operate import operate
from simulator.results.folder import csv_text
from tests.simulator.live.rig import KEYS as PLANT
from tests.simulator.live.rig import at, mocked
from tests.simulator.live.shift import on_shift
from tests.sites import IN_MARKETS, KEYS, ZONE, factory

ENERGIES = [f"{name}_mwh" for name in ("available", "load", "battery", "stored", "delivered")]
# Two steps of the coarsest register, which is 100 W.
STEP_MWH = 2e-4


def config_in(folder, table, overrides):
    (folder / "site.csv").write_text(csv_text(table))
    keys = {"data": folder / "site.csv", "strategies": "S5", "scada": PLANT["scada"]}
    days = {"period": {"start": "2025-03-31", "end": "2025-04-01"}, "scada.cycle_seconds": 1200}
    return load_config(KEYS | keys, days | {"scada.revert_seconds": 3600} | overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        {"retail.peak_so_far_mw": 0.27},
        {"plant": {"capacity_mw": 0, "import_limit_mw": 0.8}, "retail.import": {"per_mwh": 90}}
        | {"retail.export": None},
        IN_MARKETS,
    ],
    ids=["with solar", "with no plant and no prices", "in the markets"],
)
def test_two_days_with_restarts_match_the_backtest(overrides, tmp_path):
    table = factory()[["site_load_mw"]] if "plant" in overrides else factory()
    config, out = config_in(tmp_path, table, overrides), tmp_path / "out"
    with mocked(config) as rig:
        for stop in ("2025-03-31 10:20", "2025-04-01 09:00"):
            operate(rig.config, out, stopped=lambda stop=stop: rig.plant.now >= at(stop))
        live = operate(rig.config, out)
    live.write(out)
    ours, theirs = live.ledgers["S5"], simulate(prepare(config)).ledgers["S5"]
    assert theirs["battery_mwh"].abs().sum() > 0.2
    np.testing.assert_allclose(ours[ENERGIES], theirs[ENERGIES], atol=STEP_MWH)
    assert ours["revenue"].sum() == pytest.approx(theirs["revenue"].sum(), rel=1e-3)
    assert set(ours["marks"]) == {""}


def test_the_load_is_measured_where_the_files_end(tmp_path):
    table, keys = factory(), {"period.end": "2025-03-31"}
    with mocked(config_in(tmp_path, table, keys)) as rig:
        so_far = table.copy()
        so_far.loc["2025-03-30 22:00Z":, ["site_load_mw", "power_mw"]] = np.nan
        config = config_in(tmp_path, so_far, keys | {"scada.port": rig.config.scada.port})
        ledger = operate(config, tmp_path / "out").ledgers["S5"]
    truth = table.loc[ledger.index]
    np.testing.assert_allclose(ledger["load_mwh"], truth["site_load_mw"], atol=STEP_MWH)
    assert -ledger["delivered_mwh"].min() < truth.eval("site_load_mw - power_mw").max() - 0.05


@pytest.mark.parametrize("keys", [{}, IN_MARKETS], ids=["on retail", "in the markets"])
def test_the_operator_sees_the_site_and_a_hold_outranks_the_peak(keys, tmp_path):
    config = config_in(tmp_path, factory(), keys | {"period.end": "2025-03-31"})
    with on_shift(config, tmp_path / "out", "2025-03-31 08:00") as shift:
        state = shift.state
        assert not state["problems"] and (state["position_mw"] is None) == (not keys)
        if keys:
            net = shift.ask("/api/plan")[1]["available"]
            assert max(net["values"]) < 0, "the load is above the output all day"
        else:
            assert shift.set_mw > 0.01
        shift.do("override", kind="hold", until="2025-03-31 10:00")
        ledger = shift.finish().tz_convert(ZONE)
    assert ledger["battery_mwh"]["2025-03-31 09:00"] == 0
