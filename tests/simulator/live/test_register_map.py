"""A plant controller with registers of its own."""

from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient

from market.errors import InputError
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate
from simulator.live.modbus.points import Point
from simulator.live.operate import operate
from simulator.live.status.log import Status
from tests.simulator.live.rig import at, config_with, logged, mocked, until

EXAMPLE = Path(__file__).parents[3] / "configs" / "mapped.yaml"
MAP = yaml.safe_load(EXAMPLE.read_text(encoding="utf-8"))["scada"]["map"]
MAPPED = config_with(scada__map=MAP, scada__cycle_seconds=1800, scada__revert_seconds=5400)


def changed(config, name, **keys):
    return load_config(config, {f"scada.map.points.{name}.{k}": v for k, v in keys.items()})


def test_with_swapped_words_and_inverted_signs_a_day_is_the_backtests(tmp_path):
    with mocked(MAPPED) as rig:
        result = operate(rig.config, tmp_path)
    nets = [r.figures["strategies"]["flat"]["net"] for r in (result, simulate(prepare(MAPPED)))]
    assert nets[0] == pytest.approx(nets[1], rel=1e-3)
    rig.assert_limits_hold()
    rig.assert_books_are_true(result.ledgers["flat"])
    assert logged(tmp_path, "problem") == []


def test_the_mock_serves_the_map_and_only_a_moving_watchdog_keeps_a_set_point():
    """1.5 MW of discharge is −150,000 steps, 0xFFFDB610, and −1,500.0 as a float is 0xC4BB8000."""
    with mocked(MAPPED) as rig, ModbusTcpClient("127.0.0.1", port=rig.config.scada.port) as client:

        def power():
            return client.read_input_registers(104, count=2, device_id=1).registers

        def feed(count):
            client.write_registers(200, [0xB610, 0xFFFD, 2], device_id=1)
            client.write_register(210, count, device_id=1)

        client.write_register(203, 0, device_id=1)
        feed(1)
        assert (rig.plant.flows().battery_mw, power()) == (1.5, [0x8000, 0xC4BB])
        rig.pass_time(at("2025-05-03 13:00"))
        feed(1)
        rig.pass_time(at("2025-05-03 13:31"))
        assert rig.plant.flows().set_mw == 0
        refusals = [
            client.read_holding_registers(40000, device_id=1),
            client.read_holding_registers(104, device_id=1),
            client.write_register(0, 1, device_id=2),
            client.write_register(203, 10001, device_id=1),
        ]
    assert [reply.exception_code for reply in refusals] == [2, 2, 2, 3]


def test_a_map_may_name_one_device_or_only_the_grid_beside_sunspec(tmp_path):
    points = {
        "pv_power": {"address": 0, "type": "float64", "scale": "MW"},
        "pv_limit": {"address": 4, "type": "uint32", "scale": "1 kW"},
        "watchdog_timeout": {"address": 6, "scale": "1 s"},
        "export_limit": {"unit": 2, "address": 7, "scale": "1 %"},
    }
    faults = ["order=3@11:00+20m", "limit=0.1@11:20+20m"]
    with mocked(
        config_with(scada__map={"points": points}), *faults, start="2025-05-04T11:00"
    ) as rig:
        until(rig, tmp_path, "2025-05-04 12:00")
    assert [line["export_mw"] for line in logged(tmp_path, "grid_limits")] == [3, 1, 6]
    assert logged(tmp_path, "started")[0]["plant"].startswith("pvbess mock pv by scada.map; pvbess")


def test_a_dry_run_shows_each_point_and_refuses_one_that_cannot_be_right(tmp_path):
    status = Status()
    with mocked(MAPPED) as rig:
        operate(rig.config, tmp_path, dry_run=True, status=status, stopped=lambda: status.reading)
        for name, keys, said in [
            (
                "pv_power",
                {"words": "high_first"},
                "pv_power, at register 100 of unit 1, holds EA60 0000",
            ),
            ("soc", {"scale": "1 %"}, "which would be 5000 %"),
            ("soc", {"address": 111}, "exception 2, for soc"),
            ("set_point", {"type": "int16"}, "set_point cannot hold 4 MW as int16"),
        ]:
            with pytest.raises(InputError, match=said):
                operate(changed(rig.config, name, **keys), tmp_path, dry_run=True)
    assert rig.writes == []
    shown = [line["message"] for line in logged(tmp_path, "map")]
    assert len(shown) == len(MAP["points"])
    assert "soc, at register 108 of unit 1, holds 1388: 50 %." in shown


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("points.soc.scale", 0.1, "a step with its unit"),
        ("points.soc.scale", "1 kW", "needs a scale such as 0.1 %"),
        ("points.soc.address", 107, "soc and points.meter_power share register 107"),
        ("points.set_point.input", True, "cannot be an input register"),
        ("points.set_point.type", "uint32", "can be negative"),
        ("points.sco", {"address": 9}, "choose from pv_power"),
        ("points", {"soc": MAP["points"]["soc"]}, "battery_power is missing"),
        ("points", {n: MAP["points"][n] for n in ("pv_power", "pv_limit")}, "go with a watchdog"),
    ],
)
def test_a_bad_map_names_its_cure(key, value, cure):
    with pytest.raises(InputError, match=cure):
        load_config(MAPPED, {f"scada.map.{key}": value})


@given(st.integers(1 - 2**31, 2**31 - 1))
def test_low_first_swaps_the_words_and_nothing_else(number):
    point, (high, low) = Point("p", 0, 2, "int32", low_first=True), divmod(number % 2**32, 2**16)
    assert (point.encode(number), point.decode([low, high])) == ([low, high], number)
