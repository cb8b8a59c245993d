"""Plants as they are sold: each must earn what the backtest earns."""

import json
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from controller.plant.battery import Battery
from market.errors import InputError
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate
from simulator.live.control.alarms import lasting_mw
from simulator.live.mock.launch import script_for
from simulator.live.modbus.readings import Reading
from simulator.live.modbus.sharing import shared
from simulator.live.operate import operate
from simulator.live.status.log import Status
from tests.simulator.live.rig import at, config_with, logged, mocked

SEVERAL = {"pv": [1, 4, 5], "battery": [2, 6]}
PLANTS = {
    "import is positive": ([], {"meter_positive": "import"}),
    "asleep, blank": (["sleep-blank"], {}),
    "asleep, refusing": (["sleep-refuse"], {}),
    "taper": (["taper"], {}),
    "model 124": (["model-124"], {}),
    "function 6": (["function-6"], {}),
    "hybrid": ([], {"units": {"pv": 1, "battery": 1}}),
    "a meter on the battery's unit": ([], {"units": {"meter": 2}}),
    "several, asleep": (["sleep-refuse"], {"units": SEVERAL}),
    "hybrids and more": (["function-6"], {"units": {"pv": [1, 4], "battery": [4, 2]}}),
}


def plant_with(**scada):
    timing = {"cycle_seconds": 1200, "revert_seconds": 3600}
    return load_config(config_with(), {f"scada.{k}": v for k, v in (timing | scada).items()})


@pytest.fixture(scope="module")
def backtest():
    result = simulate(prepare(config_with()))
    ledger = result.ledgers["flat"]
    assert ledger["stored_mwh"].max() > 9.2, "it must reach the taper"
    assert ledger["battery_mwh"][ledger["available_mwh"] == 0].sum() > 2, "and sell in the dark"
    return result.figures["strategies"]["flat"]["net"]


@pytest.mark.parametrize(("habits", "scada"), PLANTS.values(), ids=PLANTS)
def test_a_days_net_is_within_a_hundredth_of_the_backtests(tmp_path, backtest, habits, scada):
    with mocked(plant_with(**scada), habits=habits) as rig:
        result = operate(rig.config, tmp_path)
    assert result.figures["strategies"]["flat"]["net"] == pytest.approx(backtest, rel=0.01)
    assert logged(tmp_path, "problem") == []
    ledger = result.ledgers["flat"]
    assert set(ledger["marks"]) == {""}
    truth = rig.truth(ledger)
    assert (ledger[list(truth)] - truth).abs().max(axis=None) < 0.003
    assert max(s.limit_mw + s.set_mw for s in rig.stretches[1:]) <= 6.003 or habits == ["taper"]


def test_a_battery_alone_needs_no_inverter(tmp_path):
    keys = {"plant.capacity_mw": 0, "plant.import_limit_mw": 4, "battery.grid_charging": True}
    config = load_config(plant_with(), keys)
    with mocked(config) as rig:
        rig.plant.sleeps = lambda unit: unit is rig.plant.units[1]
        ledger = operate(rig.config, tmp_path).ledgers["flat"]
    # Of 5 MWh, 0.5 stay, and the rest comes out at 95 %.
    assert ledger["delivered_mwh"].sum() == pytest.approx(4.275, abs=0.002)
    assert "PV" not in logged(tmp_path, "started")[0]["plant"]


@pytest.mark.parametrize("habit", ["sleep-blank", "sleep-refuse", "sleep-silent"])
def test_it_starts_in_the_dark_and_finds_the_inverter_at_dawn(tmp_path, habit):
    config = plant_with(timeout_seconds=0.5 if habit == "sleep-silent" else 60)
    (tmp_path / "bids").mkdir()
    rows = "".join(f"2025-05-04T{hour:02d}:00+02:00,0.5\n" for hour in range(24))
    (tmp_path / "bids" / "2025-05-04.csv").write_text("time,volume_mw\n" + rows)
    with mocked(config, start="2025-05-04T04:00", habits=[habit]) as rig:
        operate(rig.config, tmp_path, stopped=lambda: rig.plant.now > at("2025-05-04 07:00"))
    first = rig.between(at("2025-05-04 04:00"), at("2025-05-04 05:00"))[-1]
    assert (first.available_mw, first.battery_mw) == (0, pytest.approx(0.5, abs=0.001))
    assert logged(tmp_path, "started")[0]["plant"].startswith("?; ")
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as db:
        (text,) = db.execute("SELECT json FROM facts WHERE name = 'plant'").fetchone()
    assert json.loads(text)["identity"].startswith("pvbess mock PV")
    assert any("704.WMaxLimPct" in values for values in rig.writes)


def test_an_inverter_that_is_silent_by_day_is_not_taken_to_sleep(tmp_path):
    status = Status()
    with mocked(plant_with(), start="2025-05-04T11:00", habits=["sleep-refuse"]) as rig:
        operate(rig.config, tmp_path / "a", status=status, stopped=lambda: status.reading)
        rig.plant.sleeps = lambda unit: unit is rig.plant.units[1]
        with pytest.raises(InputError, match="unit 1 has no SunSpec marker"):
            operate(rig.config, tmp_path / "b")
        status = Status()
        operate(rig.config, tmp_path / "a", status=status, stopped=lambda: status.mode == "safe")
    assert "held safe" in status.problems["data"]


def test_silence_at_the_first_base_does_not_end_the_scan(tmp_path):
    status = Status()
    config = plant_with(timeout_seconds=0.5, units={"pv": 1, "battery": 1, "meter": None})
    with mocked(config, habits=["base-50000"]) as rig:
        operate(rig.config, tmp_path, status=status, stopped=lambda: status.reading)
    assert status.reading.stored_mwh == 5


@pytest.mark.parametrize(
    ("habits", "positive", "said"),
    [(["swapped-counters"], "export", "counters disagree"), ([], "import", "meter_positive")],
)
def test_a_meter_that_disagrees_is_a_problem(tmp_path, habits, positive, said):
    status = Status()
    with mocked(config_with(), habits=habits) as rig:
        config = load_config(rig.config, {"scada.meter_positive": positive})
        late = at("2025-05-03 14:00")
        operate(config, tmp_path, status=status, stopped=lambda: rig.plant.now > late)
    assert said in status.problems["meter_doubted"]


def test_the_mocks_meter_counts_export_as_export_whichever_sign_its_power_has():
    with mocked(plant_with(meter_positive="import")) as rig:
        rig.pass_time(at("2025-05-03 13:00"))
        meter = SunSpecModbusClientDeviceTCP(3, "127.0.0.1", rig.config.scada.port, timeout=60)
        meter.scan()
    model = meter.models[203][0]
    assert model.W.cvalue < 0 < model.TotWhExp.cvalue - model.TotWhImp.cvalue


def test_a_stock_client_reads_the_hybrid_and_is_refused_crossed_bounds():
    with mocked(plant_with(units={"pv": 1, "battery": 1})) as rig:
        hybrid = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", rig.config.scada.port, timeout=60)
        hybrid.scan()
        storage, inputs = hybrid.models[124][0], hybrid.models[160][0]
        for name, value in (("OutWRte", -25), ("StorCtl_Mod", 2)):
            storage.points[name].cvalue = value
            storage.write()
        inputs.read()
        storage.InWRte.cvalue = 10
        with pytest.raises(Exception, match="exception: 3"):
            storage.write()
    assert [(m.IDStr.value, m.DCW.cvalue) for m in inputs.module[1:]] == [
        *(("StCha 2", 1e6), ("StDisCha 3", 0))
    ]


def test_with_function_6_no_half_of_a_set_point_is_ever_written(tmp_path):
    with mocked(plant_with(), habits=["function-6"]) as rig:
        with ModbusTcpClient("127.0.0.1", port=rig.config.scada.port, timeout=60) as client:
            assert client.write_registers(40002, [1], device_id=2).exception_code == 1
        operate(rig.config, tmp_path, stopped=lambda: rig.plant.now > at("2025-05-04 00:30"))
    assert not any("704.WSet" in values for values in rig.writes)
    assert any(values.get("704.WSetPct") == 12.5 for values in rig.writes)


@pytest.mark.parametrize(
    ("stored_mwh", "charge_mw", "discharge_mw", "planned_mw"),
    [(9.4, 0.5, 4, 4), (0.8, 4, 0.5, 4), (9.4, 0.5, 2, 2), (5, 1, 4, 1), (9.4, 0, 0, 0)],
)
def test_a_taper_is_no_derating(stored_mwh, charge_mw, discharge_mw, planned_mw):
    reading = Reading(0, 0, 0, 0, 0, stored_mwh, charge_mw, discharge_mw)
    assert lasting_mw(Battery(10, 4), reading) == planned_mw


def test_what_one_device_cannot_take_goes_to_the_others():
    assert shared(6, [2, 1, 1, 0], [2, 5, 1.5, 9]) == pytest.approx([2, 2.5, 1.5, 0])


@given(st.floats(0, 50), st.lists(st.tuples(st.floats(1e-3, 9), st.floats(0, 9)), max_size=5))
def test_shares_add_up_and_keep_to_their_caps(total, devices):
    caps = [cap for _, cap in devices]
    parts = shared(total, [weight for weight, _ in devices], caps)
    assert sum(parts) == pytest.approx(min(total, sum(caps)), abs=1e-9)
    assert all(-1e-9 <= part <= cap for part, cap in zip(parts, caps, strict=True))


@pytest.mark.parametrize("habits", [["nap"], ["sleep-blank", "sleep-silent"]])
def test_a_bad_habit_names_its_cure(habits):
    with pytest.raises(InputError, match="sleep"):
        script_for(config_with(), habits=habits)
