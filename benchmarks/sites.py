"""Sites with a load: `cases` audits and times S5 on each, and `bills` sets ours beside PySAM's."""

import argparse
import json
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import CASES, SHARED, audited, case
from benchmarks.peers.environments import installed
from market.calendar import Calendar
from market.known import Record
from market.table import LOAD, timeline_of
from market.urdb import read_urdb

_ALWAYS, _AFTERNOONS = [[0] * 24] * 12, [[0] * 12 + [1] * 7 + [0] * 5] * 12
_TIERS = {
    "energyratestructure": [
        [{"rate": 0.12, "max": 9000}, {"rate": 0.1, "adj": 0.005, "max": 16000}, {"rate": 0.08}]
    ],
    "energyweekdayschedule": _ALWAYS,
    "energyweekendschedule": _ALWAYS,
    "flatdemandstructure": [[{"rate": 9, "max": 50}, {"rate": 14}], [{"rate": 21}]],
    "flatdemandmonths": [0] * 5 + [1] * 4 + [0] * 3,
}
_BY_TIME = {
    "energyratestructure": [
        [{"rate": 0.08, "max": 12000}, {"rate": 0.11}],
        [{"rate": 0.2, "max": 12000}, {"rate": 0.26}],
    ],
    "energyweekdayschedule": _AFTERNOONS,
    "demandratestructure": [
        [{"rate": 1, "max": 40}, {"rate": 2}],
        [{"rate": 12, "max": 40}, {"rate": 7}],
    ],
    "demandweekdayschedule": _AFTERNOONS,
    "demandweekendschedule": _ALWAYS,
}
OWN = {
    "tiers": _TIERS,
    "tiers, ratchet": _TIERS | {"lookbackpercent": 0.85, "lookbackrange": 6},
    "tiers by time of use": _TIERS | _BY_TIME,
    "the same, net metering": _TIERS | _BY_TIME | {"dgrules": "Net Metering"},
    "tiers, minimum bill": _TIERS | {"mincharge": 4000, "minchargeunits": "$/month"},
}


def cases() -> None:
    for path in sorted(CASES.glob("site_*.yaml")):
        audited(path.stem, "defaults", {"strategies": ["S0", "S5", "oracle"]})


def bills(environments: Path) -> None:
    """On the warehouse's 2018, as a year of 365 days of 24 hours that begins on a Monday."""
    inputs = case("site_warehouse")
    load_mw, power_mw = (inputs.record.values(c, inputs.rows) for c in (LOAD, "power_mw"))
    table = pd.DataFrame(index=pd.date_range("2018", periods=len(load_mw), freq="15min", tz="UTC"))
    timeline = timeline_of(table, Calendar(), {})
    known, rows = Record(table, timeline, {}).in_hindsight(), range(len(table))
    tariffs: dict[str, Any] = {
        path.stem: json.loads(path.read_text("utf-8"))
        for path in sorted((SHARED / "data" / "tariffs").glob("*.json"))
    }
    tariffs |= OWN
    flows_mw = {"load alone": load_mw, "with solar": load_mw - power_mw}
    runs = [(name, flow) for name in tariffs for flow in flows_mw]
    requests = [
        (_as_netted(tariffs[name]), (1000 * flows_mw[flow]).tolist()) for name, flow in runs
    ]
    command = [installed("NREL-PySAM", environments), Path(__file__).parent / "peers" / "bills.py"]
    done = subprocess.run(command, input=json.dumps(requests), text=True, capture_output=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    for (name, flow), theirs in zip(runs, json.loads(done.stdout), strict=True):
        bill = read_urdb(tariffs[name])[0].settle(known, rows, -flows_mw[flow] * timeline.step_h)
        ours = np.bincount(table.index.month - 1, np.sum(bill, axis=0))
        print(
            f"{name:<26}{flow:<12}{ours.sum():>12,.2f} against {sum(theirs):>12,.2f}, "
            f"a month at most {np.abs(ours - theirs).max():.4f} apart"
        )


def _as_netted(tariff: dict[str, Any]) -> dict[str, Any]:
    return tariff | ({"dgrules": "Net Metering"} if tariff.get("usenetmetering") else {})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sites", description=__doc__)
    parser.add_argument("part", choices=("cases", "bills"))
    parser.add_argument("--environments", type=Path, default=Path.home() / ".cache/pvbess-peers")
    options = parser.parse_args()
    cases() if options.part == "cases" else bills(options.environments.resolve())
