"""From a config to a mock plant, and running one beside the controller."""

import multiprocessing
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

import numpy as np

from controller.reserve import activation
from market.calendar import DAY
from market.errors import InputError
from market.known import ORDERS
from market.table import load_mw
from simulator.config.register_map import ROLES
from simulator.config.root import Config
from simulator.data.inputs import prepare
from simulator.engine.loop import first_gate
from simulator.live.mock.faults import local_instant, parse_fault
from simulator.live.mock.habits import MODEL_124, parse_habits
from simulator.live.mock.plant import MockPlant, Script
from simulator.live.mock.server import serving
from simulator.live.modbus.points import EPOCH
from simulator.live.modbus.readings import Misfit
from simulator.live.modbus.register_map import mapped_points

FASTEST = 1e9


def script_for(
    config: Config,
    speed: float = 1.0,
    faults: Sequence[str] = (),
    start: str | None = None,
    patience_s: float = 10.0,
    reports_available: bool = True,
    habits: Sequence[str] = (),
) -> Script:
    """The config's period as a mock plays it: by default, from its first gate."""
    if not 0 < speed <= FASTEST:
        raise InputError(f"--speed {speed:g}: give a number above 0, up to {FASTEST:g}.")
    if not 0 <= patience_s <= 86400:
        raise InputError(f"--patience {patience_s:g}: give from 0 to 86400 seconds.")
    config.refuse("The mock plant", "plant.coupling", "battery.max_cycles_per_year")
    site, inputs = config.site(), prepare(config, needs=("power_mw",))
    timeline, calendar = inputs.timeline, inputs.timeline.calendar
    rows, first_delivery = range(len(inputs.table)), calendar.instant(inputs.first_day)
    end = timeline.start(rows.stop)
    if config.period.end:
        end = timeline.start(timeline.rows(inputs.last_day).stop)
    begin = first_gate(timeline, config.stages(), inputs.first_day)
    earliest = min(begin, timeline.origin, calendar.instant(inputs.first_day - DAY))
    if start:
        begin = (
            int(time.time()) if start == "now" else local_instant(start, calendar, first_delivery)
        )
    if begin < EPOCH:
        raise InputError("SunSpec's clock begins in 2000. Choose a later period.")
    if not earliest <= begin < end:
        raise InputError(
            f"--start {start} is before the data or after {inputs.last_day}. Choose a time between."
        )
    planned = tuple(parse_fault(text, calendar, max(begin, first_delivery)) for text in faults)
    for text, fault in zip(faults, planned, strict=True):
        if fault.end <= begin or fault.start >= end:
            raise InputError(f"--fault {text} is outside the period. Choose a time within it.")
    if MODEL_124 in habits and (config.scada.maps("battery") or config.scada.maps("heartbeat")):
        raise InputError(f"--habit {MODEL_124} is a SunSpec battery's, and scada.map has this one.")
    if keys := config.scada.map:
        try:
            for name in keys.points:
                mapped_points(keys, site, ROLES[name].device)
        except Misfit as error:
            raise InputError(f"{error}.") from None
    power_mw = np.nan_to_num(inputs.record.values("power_mw", rows))
    times = (begin, first_delivery, end)
    return Script(
        site,
        timeline,
        power_mw,
        config.scada,
        *times,
        speed,
        patience_s,
        planned,
        reports_available,
        parse_habits(habits),
        {stage.name: activation(inputs.record, stage, rows) for stage in config.markets().reserves},
        {
            c: np.nan_to_num(inputs.record.values(c, rows), nan=np.inf)
            for c in ORDERS
            if c in inputs.table
        },
        load_mw(inputs.record, rows),
    )


@contextmanager
def mock_process(script: Script) -> Iterator[int]:
    """A mock in a process of its own, on a free loopback port. It never outlives this process."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(script, theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        yield ours.recv()
    finally:
        ours.close()
        process.join(10)
        process.kill()


def _serve(script: Script, parent: Connection) -> None:
    # Ctrl-C reaches both processes, and the controller still has the safe state to send.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    with serving(MockPlant(script)) as port, suppress(EOFError, OSError):
        parent.send(port)
        parent.recv()
