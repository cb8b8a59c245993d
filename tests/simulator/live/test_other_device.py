"""On the wall clock, against a device that shares no code and few choices with our mock."""

import asyncio
import struct
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model

from controller.plant.site import Command
from controller.strategy import Strategy
from market.errors import InputError
from simulator.live.operate import operate
from simulator.live.status.log import Status
from tests.simulator.live.rig import Flat, at, config_with, logged

# An older inverter with the meter in its chain, and a battery that takes percentages only.
PV = {
    1: {"Mn": "Acme", "Md": "Sun", "SN": "17"},
    103: {"W": 500, "W_SF": 4},
    120: {"WRtg": 1000, "WRtg_SF": 4},
    123: {"WMaxLimPct": 1000, "WMaxLimPct_SF": -1, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0},
    213: {"W": -5e6},
}
BATTERY = {
    1: {"Mn": "Acme", "Md": "Cell", "SN": "18"},
    802: {"SoC": 500, "SoC_SF": -1, "WHRtg": 1000, "WHRtg_SF": 4},
    704: dict.fromkeys(
        ("WSetEna", "WSetPct", "WSetPct_SF", "WSetEnaRvrt", "WSetRvrtTms"), 0
    ) | {"WSetMod": 1, "WSetPctRvrt": 20},
    702: {"WMaxRtg": 400, "W_SF": 4},
    701: {"W": 0, "W_SF": 3},
}  # fmt: skip
thinking = threading.Event()


class Charging(Flat):
    def command(self, situation):
        thinking.wait(100)
        return Command(0.0, -4.0, -4.0)


charging = Strategy(Charging(), Charging())


@contextmanager
def acme(deaf=(), battery=BATTERY):
    """Yields its port and the writes that it gets. It acknowledges and drops those in `deaf`."""
    writes = []

    def device(unit, base, models):
        data, names = b"SunS" + struct.pack(">4H", 64999, 2, 1, 1), {}
        for model_id, values in models.items():
            model = Model(model_id)
            model.set_dict(values)
            names |= {base + len(data) // 2 + p.offset: name for name, p in model.points.items()}
            data += model.get_mb()
        registers = [*struct.unpack(f">{len(data) // 2}H", data), 0xFFFF, 0]

        async def hook(function, first, address, count, held, values):
            if values:
                writes.append(
                    (names[address], struct.unpack(">h", struct.pack(">H", values[-1]))[0])
                )
                if names[address] in deaf:
                    values[:] = held[address - first : address - first + count]

        block = SimData(base, values=registers, datatype=DataType.REGISTERS)
        return SimDevice(unit, simdata=[block], action=hook)

    with serving([device(7, 50000, PV), device(9, 0, battery)]) as port:
        yield port, writes


@contextmanager
def serving(devices):
    async def start():
        server = ModbusTcpServer(devices, address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = asyncio.run_coroutine_threadsafe(start(), loop).result()
    try:
        yield server.transport.sockets[0].getsockname()[1]
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def today_at(port, **overrides):
    today = datetime.now(UTC).date()
    scada = {"port": port, "units": {"pv": 7, "battery": 9, "meter": 7}, "metrics_port": None}
    scada |= {"meter_positive": "import", "cycle_seconds": 1, "timeout_seconds": 60}
    period = {"start": today - timedelta(1), "end": today + timedelta(2)}
    strategies = [f"{__name__}:charging"]
    return config_with(scada=scada, period=period, strategies=strategies, **overrides)


def until(condition):
    deadline = time.monotonic() + 300
    return lambda: condition() or time.monotonic() > deadline


def test_it_is_found_by_scanning_steered_and_left_safe(tmp_path):
    status = Status()
    thinking.clear()
    with acme() as (port, writes):

        def done():
            # The timers are refreshed while the strategy is still thinking.
            if writes.count(("WSetRvrtTms", 6)) >= 3:
                thinking.set()
            return ("WSetPct", -100) in writes

        assert operate(today_at(port), tmp_path, status=status, stopped=until(done)) is None
    battery = [write for write in writes if write[0].startswith("WSet")]
    assert battery[:6] == [
        *[("WSetPctRvrt", 0), ("WSetEnaRvrt", 1), ("WSetMod", 0)],
        *[("WSetPct", 0), ("WSetRvrtTms", 6), ("WSetEna", 1)],
    ]
    assert battery.index(("WSetPct", -100)) >= 12
    # Charging at 4 MW makes room for PV up to 10 MW under the export limit of 6 MW.
    assert ("WMaxLimPct", 1000) in writes
    assert [dict(writes)[name] for name in ("WSetPct", "WMaxLimPct", "WMaxLim_Ena")] == [0, 600, 1]
    assert (status.reading.meter_mw, status.reading.stored_mwh) == (5, 5)
    assert logged(tmp_path, "started")[0]["plant"].startswith("Acme Sun 17; Acme Cell 18")
    assert logged(tmp_path, "gate_missed")
    cautions = " ".join(line["message"] for line in logged(tmp_path, "caution"))
    assert "WAval" in cautions
    assert "no fallback value" in cautions


def test_a_write_that_is_acknowledged_and_dropped_is_found_out(tmp_path):
    status = Status()
    thinking.set()
    with acme(deaf=["WSetEna"]) as (port, _):
        stopped = until(lambda: "writing" in status.problems)
        operate(today_at(port), tmp_path, status=status, stopped=stopped)
    assert "acknowledged WSetEna but did not take it" in status.problems["writing"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ({"battery__energy_mwh": 40}, "rated 10, but battery.energy_mwh is 40"),
        ({"plant__capacity_mw": 1}, "rated 10, but plant.capacity_mw is 1"),
        ({"scada__units__meter": 9}, "does not implement point 201.W"),
        ({"scada__units__battery": 3}, "unit 3 has no SunSpec marker"),
        ({"period__start": "2020-01-01", "period__end": "2020-01-02"}, "period ended on 2020"),
    ],
)
def test_a_plant_that_does_not_fit_the_config_is_never_written_to(tmp_path, override, message):
    with acme() as (port, writes), pytest.raises(InputError, match=message):
        operate(today_at(port, **override), tmp_path)
    assert writes == []


def test_a_dry_run_refuses_a_battery_that_could_not_be_controlled(tmp_path):
    without = {model: values for model, values in BATTERY.items() if model != 704}
    with acme(battery=without) as (port, _), pytest.raises(InputError, match=r"704\.WSet or"):
        operate(today_at(port), tmp_path, dry_run=True)
    assert [line["level"] for line in logged(tmp_path, "refused")] == ["error"]


def test_a_restart_with_the_plant_away_says_so_and_still_bids(tmp_path, monkeypatch):
    thinking.set()
    status, wall = Status(), time.time
    ahead_s = [at("2025-05-03 11:50") - wall()]
    monkeypatch.setattr(time, "time", lambda: wall() + ahead_s[0])
    with acme() as (port, _):
        config = today_at(port, period__start="2025-05-04", period__end="2025-05-04")
        operate(config, tmp_path, status=status, stopped=until(lambda: status.reading))
    status, ahead_s[0] = Status(), at("2025-05-03 12:01") - wall()
    operate(config, tmp_path, status=status, stopped=until(lambda: status.last_bid))
    assert (tmp_path / "bids" / "2025-05-04.csv").exists()
    assert "no answer from unit 9" in status.problems["link"]


def test_a_plant_controller_with_registers_of_its_own_is_steered_and_watched(tmp_path):
    """Low words first. PV gives 70,000 × 0.1 kW, and the meter counts it as −7,000.0 kW."""
    held, writes, status = [0x1170, 1, 0, 0, 0xC000, 0xC5DA, 500, 0, 0, 1000, 41], [], Status()

    async def hook(function, first, address, count, registers, values):
        writes.extend([(address, list(values))] if values else [])

    points = {
        "pv_power": {"address": 0, "type": "uint32", "scale": "0.1 kW"},
        "battery_power": {"address": 2, "type": "int32", "scale": "1 W", "sign": -1},
        "meter_power": {"address": 4, "type": "float32", "scale": "1 kW", "sign": -1},
        "soc": {"address": 6, "scale": "0.1 %"},
        "set_point": {"address": 7, "type": "int32", "scale": "1 W", "sign": -1},
        "pv_limit": {"address": 9, "scale": "0.1 %"},
        "watchdog": {"address": 10},
    }
    thinking.set()
    block = SimData(0, values=held, datatype=DataType.REGISTERS)
    with serving([SimDevice(5, simdata=[block], action=hook)]) as port:
        mapped = {"unit": 5, "words": "low_first", "points": points}
        config = today_at(port, scada__units={}, scada__meter_positive="export", scada__map=mapped)
        # Charging at 4 MW is 0x003D0900.
        operate(
            config, tmp_path, status=status, stopped=until(lambda: (7, [0x900, 0x3D]) in writes)
        )
    reading = status.reading
    assert (reading.pv_mw, reading.meter_mw, reading.stored_mwh) == pytest.approx((7, 7, 5))
    counts = [values[0] for address, values in writes if address == 10]
    assert counts == list(range(42, 42 + len(counts)))
    assert [dict(writes)[address] for address in (7, 9)] == [[0, 0], [600]]
    assert writes[-1][0] == 10
