"""A mock on loopback whose clock waits for the controller, and checks on what it saw."""

import json
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pymodbus.client import ModbusTcpClient

from controller.book import Offer
from controller.plant.site import Command
from controller.strategy import Strategy
from market.bids import Curve
from market.calendar import Timeline
from market.stages import DAY_AHEAD
from simulator.cli.main import main
from simulator.config.loading import config_text, load_config
from simulator.live.mock.launch import FASTEST, script_for
from simulator.live.mock.plant import MockPlant
from simulator.live.mock.server import serving
from simulator.live.modbus.points import EPOCH
from simulator.live.operate import operate
from simulator.live.status.log import Status

# The coarsest register of a 10 MW, 10 MWh plant: 1 kW for an hour, or 0.01 % of charge.
STEP_MWH = 1e-3
KEYS = {
    "synthetic": True,
    "period": {"start": "2025-05-04", "end": "2025-05-04"},
    "plant": {"capacity_mw": 10, "export_limit_mw": 6, "latitude": 50.5, "longitude": 10.5},
    "battery": {"energy_mwh": 10, "power_mw": 4, "soc_initial": 0.5},
    "market": {"timezone": "Europe/Berlin"},
    "controller": {"terminal": "none"},
    "strategies": ["tests.simulator.live.rig:flat"],
    "scada": {
        "cycle_seconds": 600,
        "revert_seconds": 1800,
        "timeout_seconds": 120,
        "metrics_port": None,
    },
}


def config_with(**overrides):
    return load_config(KEYS, {key.replace("__", "."): value for key, value in overrides.items()})


def round_of(day, config=None):
    """A timeline by the hour, and its day-ahead round for a day."""
    timeline = Timeline((config or config_with()).calendar(), 0, 3600)
    return timeline, DAY_AHEAD.round(timeline, day)


def at(text):
    """An instant from a time in Berlin."""
    return int(pd.Timestamp(text, tz="Europe/Berlin").timestamp())


class Flat:
    """Sells 0.5 MW at night and up to 5.5 MW by day. The battery holds the meter there."""

    def bid(self, situation):
        timeline = situation.known.timeline
        hours = timeline.local_times(timeline.rows(situation.day)).hour
        day, night = Curve((-500, 500), (4.5, 5.5)), Curve.fixed(0.5)
        return Offer([day if 9 <= hour < 17 else night for hour in hours])

    def command(self, situation):
        sold_mwh = float(situation.position_mwh()[0])
        return Command(sold_mwh, -1.0, 4.0, sold_mwh + 0.5, -1.0)


flat = Strategy(Flat(), Flat())


@dataclass
class Rig:
    """`config` points at the mock. `stretches` is all that the plant did."""

    config: object = None
    plant: MockPlant = None
    stretches: list = field(default_factory=list)
    steered_at: set = field(default_factory=set)
    writes: list = field(default_factory=list)

    def pass_time(self, until):
        """Let the clock run on with no set-point refreshed; for None, as far as it already may."""
        unit = self.config.scada.units.spare
        address = self.plant.units[unit]._points["715.ControllerHb"].address
        with ModbusTcpClient("127.0.0.1", port=self.config.scada.port, timeout=120) as client:
            if until:
                client.write_registers(
                    address, list(divmod(until - EPOCH, 1 << 16)), device_id=unit
                )
            client.read_holding_registers(address, device_id=unit)
        assert until in (None, self.plant.now)

    def between(self, start, end):
        found = [s for s in self.stretches if start <= s.start < end]
        assert found
        return found

    def truth(self, ledger):
        """What the plant really did in the hours of a ledger."""
        frame = pd.DataFrame(self.stretches)
        hours = (frame["end"] - frame["start"]) / 3600
        hour = pd.to_datetime(frame["start"], unit="s", utc=True).dt.floor("h")
        energies = {
            "available_mwh": frame["available_mw"] * hours,
            "battery_mwh": frame["battery_mw"] * hours,
            "delivered_mwh": (frame["pv_mw"] + frame["battery_mw"]) * hours,
        }
        truth = pd.DataFrame(energies).groupby(hour).sum()
        return truth.assign(stored_mwh=frame["stored_mwh"].groupby(hour).last()).loc[ledger.index]

    def assert_limits_hold(self):
        """In what the plant did, and also in what it was told, which it could have refused."""
        site = self.config.site()
        battery, told = site.battery, 0
        for s in self.stretches:
            assert battery.min_mwh - 1e-9 <= s.stored_mwh <= battery.max_mwh + 1e-9
            assert -1e-9 <= s.pv_mw + s.battery_mw <= site.export_limit_mw + 1e-9
            assert abs(s.set_mw) <= battery.power_mw + 1e-9
            if s.start in self.steered_at:
                told += 1
                assert s.limit_mw + s.set_mw <= site.export_limit_mw + STEP_MWH
                assert abs(s.battery_mw - s.set_mw) <= 10 * STEP_MWH, s
        assert told > 20

    def assert_books_are_true(self, ledger):
        truth = self.truth(ledger)
        seen = ~ledger["marks"].str.contains("missed")
        for column in ("battery_mwh", "delivered_mwh", "stored_mwh"):
            np.testing.assert_allclose(ledger[column][seen], truth[column][seen], atol=STEP_MWH)
        for column in ("battery_mwh", "delivered_mwh"):
            assert abs(ledger[column].sum() - truth[column].sum()) <= STEP_MWH


@contextmanager
def mocked(config, *faults, on_stretch=None, on_write=None, **options):
    rig = Rig()

    def watch(stretch):
        rig.stretches.append(stretch)
        if on_stretch:
            on_stretch(stretch)

    class Watched(MockPlant):
        def write(self, unit, values):
            rig.writes.append(values)
            refreshed = self.functions[-1].expires == self.now + config.scada.revert_seconds
            if refreshed and EPOCH + values.get("715.ControllerHb", 0) > self.now:
                rig.steered_at.add(self.now)
            if on_write:
                on_write(values)
            super().write(unit, values)

    script = script_for(config, FASTEST, faults, **{"patience_s": 3600, **options})
    rig.plant = Watched(script, watch=watch)
    with serving(rig.plant) as port:
        rig.config = load_config(config, {"scada.port": port})
        yield rig


def rows_of(out, table):
    with closing(sqlite3.connect(out / "state.sqlite")) as db:
        return db.execute(f"SELECT * FROM {table} ORDER BY 1").fetchall()


def logged(out, event):
    lines = map(json.loads, (out / "log.jsonl").read_text(encoding="utf-8").splitlines())
    return [line for line in lines if line["event"] == event]


def hours_marked(ledger, mark):
    marked = ledger["marks"].str.split().map(lambda marks: mark in marks)
    return ledger.index[marked].tz_convert("Europe/Berlin").hour.tolist()


def until(rig, out, time, config=None):
    """Operate until a time in Berlin, and give the status then."""
    status = Status()
    operate(config or rig.config, out, status=status, stopped=lambda: rig.plant.now >= at(time))
    return status


def command(config, folder, name, *options):
    (folder / "plant.yaml").write_text(config_text(config.model_dump(mode="json")))
    return main([name, str(folder / "plant.yaml"), *map(str, options)])
