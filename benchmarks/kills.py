"""Kills the controller at random moments, gates among them, and checks that nothing is lost.

    python -m benchmarks.kills CONFIG [--kills 200] [--seed 0] [--set KEY=VALUE]... [--fault F]...

The config's period runs against the mock. Gates are hit several times, later and later into the
bid, and so are the start and the end of each `order` or `limit` that is given as a fault. The other
kills fall anywhere. Some restarts wait until the plant has reverted. It exits with 1 if a check
fails.
"""

import argparse
import json
import multiprocessing
import sqlite3
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from controller.reserve import activation, held_by
from market.calendar import days
from market.stages import Round
from simulator.cli.options import configured
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.data.inputs import prepare
from simulator.engine.loop import market_events
from simulator.live.exchange.bid_file import read_bids
from simulator.live.exchange.rounds import bid_path
from simulator.live.mock.launch import FASTEST, script_for
from simulator.live.mock.plant import MockPlant, Script, Stretch
from simulator.live.mock.server import serving
from simulator.live.mock.units import MockUnit
from simulator.live.modbus.points import EPOCH
from simulator.live.operate import operate
from simulator.live.settlement import result_so_far
from simulator.live.state.feed import Feed
from simulator.live.state.journal import FILE, Journal
from simulator.live.state.journal_format import records

# Controllers are forked from a process that has imported these, which is most of a start.
PRELOAD = ["simulator.live.operate", "pvlib", "numba.core.cpu", "numba.np.linalg"]
PRELOAD += ["forecasting.power.analog", "forecasting.price.svr"]
AT_GATES, LEAST_AN_AUCTION, MOST_A_GATE, TOLERANCE_MWH = 0.25, 4, 12, 0.003
Rows = dict[str, set[tuple[Any, ...]]]


class Watched(MockPlant):
    """It records all that it does, and its clock never passes `limit`."""

    def __init__(self, script: Script) -> None:
        self.stretches: list[Stretch] = []
        self.steered: set[int] = set()
        self.limit, self.asked, self.turn = script.end, threading.Event(), threading.RLock()
        super().__init__(script, watch=self.stretches.append)

    def catch_up(self) -> None:
        with self.turn:
            super().catch_up()

    def write(self, unit: MockUnit, values: Mapping[str, float]) -> None:
        if beat := values.get("715.ControllerHb"):
            values = {"715.ControllerHb": min(beat, self.limit - EPOCH)}
        with self.turn:
            super().write(unit, values)
            if "704.WSet" in values:
                self.steered.add(self.now)
        self.asked.set()

    def pass_time(self, until: int) -> None:
        with self.turn:
            self.clock.allow(until)
            while self.now < until:
                self.catch_up()


class Trial:
    def __init__(self, config: Config, plant: Watched, out: Path, seed: int) -> None:
        self.config, self.plant, self.out = config, plant, out
        self.random, self.kills = np.random.default_rng(seed), Counter[str]()
        self.rows: Rows = {"intervals": set(), "commands": set(), "bids": set()}
        self.files: set[tuple[str, bytes]] = set()
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(PRELOAD)

    def start(self) -> BaseProcess:
        self.plant.asked.clear()
        process = self._context.Process(target=operate, args=(self.config, self.out), daemon=True)
        process.start()
        return process

    def kill(self, moment: int, within_s: float, kind: str) -> None:
        """Run until the plant's clock shows `moment`, and then for a random part of `within_s`."""
        plant = self.plant
        plant.limit, process = moment, self.start()
        while plant.now < moment or not plant.asked.is_set():
            if not process.is_alive():
                sys.exit(f"The controller ended by itself, with exit code {process.exitcode}.")
            time.sleep(0.002)
        time.sleep(self.random.uniform(0, within_s))
        process.kill()
        process.join()
        self.kills[kind] += 1
        for table, rows in self.kept().items():
            self.rows[table] |= rows
        self.files |= {(p.name, p.read_bytes()) for p in (self.out / "bids").glob("[!.]*.csv")}

    def kill_at_gate(self, round_: Round, most: int) -> None:
        for attempt in range(most):
            self.kill(round_.gate, 0.02 * 640 ** (attempt / max(most - 1, 1)), "at gates")
            if bid_path(self.out, round_).exists():
                return
            self.kills["before the bid was filed"] += 1

    def kill_at_order(self, instant: int, times: int) -> None:
        for attempt in range(times):
            self.kill(instant, 0.02 * 3**attempt, "at orders")

    def kept(self) -> Rows:
        columns = {"intervals": "*", "commands": "*", "bids": "day, stage, round, json"}
        with closing(sqlite3.connect(self.out / FILE)) as db:
            found = {t: records(db.execute(f"SELECT {n} FROM {t}")) for t, n in columns.items()}
        return {table: {tuple(row.items()) for row in rows} for table, rows in found.items()}

    def run(self, rounds: list[Round], kills: int) -> None:
        script, plant, random = self.plant.script, self.plant, self.random
        revert_s = self.config.scada.timing(script.timeline.step_s, script.speed)[1]
        most = min(MOST_A_GATE, max(round(AT_GATES * kills / len(rounds)), 1))
        gates, last = list(rounds), script.end - 2 * revert_s
        orders = sorted(edge for fault in script.faults for edge in (fault.start, fault.end))
        while (
            left := kills - sum(self.kills[k] for k in ("at gates", "at orders", "elsewhere"))
        ) > 0:
            # The earliest of as many uniform moments as there are kills left.
            begin = max(plant.now, script.first_delivery - revert_s)
            moment = max(begin + int((last - begin) * random.beta(1, left)), plant.now)
            if orders and orders[0] <= min([moment, *(round_.gate for round_ in gates)]):
                self.kill_at_order(orders.pop(0), min(3, left))
                continue
            if gates and gates[0].gate <= moment:
                # Of the many gates of continuous trading, only some are hit.
                if gates[0].stage.takes_price_limits:
                    self.kill_at_gate(gates[0], min(max(most, LEAST_AN_AUCTION), left))
                elif random.random() < AT_GATES * kills / len(rounds):
                    self.kill_at_gate(gates[0], min(most, left))
                del gates[0]
                continue
            self.kill(moment, 0.04, "elsewhere")
            away_s = random.choice([0, revert_s // 3, 1.5 * revert_s], p=[0.8, 0.15, 0.05])
            # Time stops at a gate: one that passes while the controller is down is rightly missed.
            ahead = (round_.gate for round_ in rounds if round_.gate >= moment)
            back = min(moment + int(away_s), last, *ahead, *orders)
            self.kills["away until it reverted"] += back - moment > revert_s
            plant.pass_time(max(back, moment))
        plant.limit, process = script.end, self.start()
        process.join()


def checks(trial: Trial, rounds: list[Round]) -> dict[str, bool]:
    config, out, script = trial.config, trial.out, trial.plant.script
    with closing(Journal(out, read_only=True)) as journal:
        bids, result = [journal.bid(r) for r in rounds], result_so_far(journal, Feed(config))
    assert result is not None
    (ledger,), final, site = result.ledgers.values(), trial.kept(), script.site
    lines = [json.loads(line) for line in (out / "log.jsonl").read_text("utf-8").splitlines()]
    filed = Counter(line["file"] for line in lines if line["event"] == "bid")
    did, battery = pd.DataFrame(trial.plant.stretches), site.battery
    did = did.assign(
        meter_mw=did["pv_mw"] + did["battery_mw"], h=(did["end"] - did["start"]) / 3600
    )
    did = did[did["start"] >= script.first_delivery]
    apart_mwh = max(
        abs((did["meter_mw"] * did["h"]).sum() - ledger["delivered_mwh"].sum()),
        abs((did["battery_mw"] * did["h"]).sum() - ledger["battery_mwh"].sum()),
        abs(did["stored_mwh"].iloc[-1] - ledger["stored_mwh"].iloc[-1]),
    )
    # The mock holds the limits itself, so it is the set-points that tell.
    over_mw = (np.minimum(did["available_mw"], did["limit_mw"]) + did["set_mw"]).max()
    print(f"Books against the plant: {1000 * apart_mwh:.2f} kWh apart at most.")
    print(f"Most export asked for: {over_mw:.4f} of {site.export_limit_mw:g} MW.")
    return _reserve_and_orders(trial, ledger, did) | {
        "Every gate has its bid, filed": all(bid and bid.status == "filed" for bid in bids)
        and all(bid_path(out, round_).exists() for round_ in rounds),
        "No bid was made twice": max(filed.values()) == 1
        and all((out / "bids" / name).read_bytes() == data for name, data in trial.files),
        "No bid, command or interval on disk was lost or changed": all(
            rows <= final[table] for table, rows in trial.rows.items()
        ),
        "Every interval is in the ledger": len(ledger) * script.timeline.step_s
        == script.end - script.first_delivery,
        "The books hold the plant's energy": apart_mwh <= TOLERANCE_MWH,
        "No set-point was beyond the battery's power": did["set_mw"].abs().max()
        <= battery.power_mw + 1e-9,
        "No set-points were beyond the export limit": over_mw <= site.export_limit_mw + 0.003,
        "The charge stayed in its band": did["stored_mwh"]
        .between(battery.min_mwh - 1e-9, battery.max_mwh + 1e-9)
        .all(),
    }


def _reserve_and_orders(trial: Trial, ledger: pd.DataFrame, did: pd.DataFrame) -> dict[str, bool]:
    """What the bid files won is cleared here, and set against the ledger and the set-points."""
    config, script, inputs = trial.config, trial.plant.script, prepare(trial.config)
    timeline, record, held_mw = inputs.timeline, inputs.record, {}
    for stage in config.markets().reserves:
        rounds = [stage.rounds(timeline, day)[0] for day in days(inputs.first_day, inputs.last_day)]
        offers = (read_bids(bid_path(trial.out, round_), timeline, round_) for round_ in rounds)
        held_mw[stage] = np.concatenate(
            [
                stage.clear(
                    timeline, r.rows, offer.curves, record.values(stage.price_column, r.rows)
                )
                for r, offer in zip(rounds, offers, strict=True)
            ]
        )
    place = (did["start"] - script.first_delivery).to_numpy() // timeline.step_s
    held = held_by({s: mw[place] for s, mw in held_mw.items()})
    power_mw = script.site.battery.power_mw
    called_mw = sum(
        activation(record, s, inputs.rows)[place] * mw[place] for s, mw in held_mw.items()
    )
    own_mw = (did["set_mw"] - called_mw).where(did["set_mw"] != 0, 0.0)
    # A set-point may run on into the next block while the controller is down.
    steered = did["start"].isin(trial.plant.steered)
    free = (own_mw + held.up_mw <= power_mw + 0.003) & (held.down_mw - own_mw <= power_mw + 0.003)
    print(f"Reserve held: {sum(mw.sum() for mw in held_mw.values()) * timeline.step_h:g} MW h.")
    obeyed = lifted = True
    for fault in script.faults:
        limit_mw = fault.value * (script.site.capacity_mw if fault.kind == "limit" else 1)
        during = did[did["start"].between(fault.start, fault.end, "left")]
        # Whenever the controller is down, the battery rests and PV is still within the order.
        obeyed &= during["meter_mw"].max() <= limit_mw + 0.003 < during["available_mw"].max()
        obeyed &= fault.kind != "limit" or during["limit_mw"].max() <= limit_mw + 0.003
        after = did[did["start"].between(fault.end, fault.end + 4 * 3600, "left")]
        lifted &= after["meter_mw"].max() > limit_mw + 0.003
    return {
        "All reserve won is in the ledger": all(
            np.array_equal(ledger[stage.ledger_column], mw) for stage, mw in held_mw.items()
        ),
        "Every set-point left the reserve free": bool(free[steered].all() and steered.any()),
        f"Each of {len(script.faults)} orders was kept to": bool(obeyed),
        "After each, it fed in more again": lifted,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--fault", action="append", default=[])
    given = parser.parse_args()
    inputs = prepare(configured(given.config, given.set))
    config, period = inputs.config, (inputs.first_day, inputs.last_day)
    events = market_events(inputs.timeline, config.stages(), period)
    rounds = [round_ for _, round_, is_gate in events if is_gate]
    plant = Watched(script_for(config, FASTEST, given.fault, patience_s=86400))
    with tempfile.TemporaryDirectory() as folder, serving(plant) as port:
        scada = {"host": "127.0.0.1", "port": port, "clock": "auto", "metrics_port": None}
        config = load_config(config, {f"scada.{key}": value for key, value in scada.items()})
        trial = Trial(config, plant, Path(folder), given.seed)
        trial.run(rounds, given.kills)
        print(f"{len(rounds)} gates. Kills:", ", ".join(f"{n} {k}" for k, n in trial.kills.items()))
        results = checks(trial, rounds)
    for name, passed in results.items():
        print(f"{'passes' if passed else 'FAILS '}  {name}")
    return 0 if all(results.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
