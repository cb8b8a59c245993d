"""Three days over Modbus on loopback, against the backtest of the same days.

    python -m benchmarks.live [CASE]...
    python -m benchmarks.live --devices
    python -m benchmarks.live --markets [FIRST_DAY]
    python -m benchmarks.live --limits

Each case runs S4 and S5 across a clock change, twice: with the period's power in the controller's
files, and with the controller left to measure it. With --devices, S5 runs one day on each make of
plant that the mock can copy. With --markets, it runs two days in every market, with calls.
With --limits, it runs a week there with planned limits, and an order that only a register shows.
Needs the reference data in ../shared.
"""

import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import SHARED
from controller.book import Offer
from market.bids import Curve
from market.calendar import DAY
from market.known import ORDERS
from simulator.cli.options import EXAMPLES
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.config.yaml_file import read_yaml
from simulator.data.inputs import Inputs, prepare
from simulator.engine.backtest import Result, simulate
from simulator.live.bids import bids_for
from simulator.live.exchange.orders import as_order
from simulator.live.mock.launch import FASTEST, mock_process, script_for
from simulator.live.operate import operate
from simulator.results.folder import csv_text

PERIODS = {"de_15min": ("2024-03-30", "2024-04-01"), "fr_year": ("2017-10-28", "2017-10-30")}
ENERGIES = ["available_mwh", "curtailed_mwh", "battery_mwh", "bid_mwh", "delivered_mwh"]
TOLERANCE_MWH = 0.001
# Of two weeks in May, the day on which the battery charges hardest when nearly full.
DEVICES_CASE, DEVICES_DAY = "de_15min", "2024-05-13"
MARKETS_CASE, MARKETS_DAY = "de_stack", "2024-10-26"
LIMITS_WEEK = {"start": "2024-08-05", "end": "2024-08-11"}
# By column: from and until when on the local clock, and the limit in MW.
LIMITS = {
    "export_limit_planned_mw": [
        ("08-06 10:00", "08-06 15:00", 0),
        ("08-08 11:00", "08-08 16:00", 3),
    ],
    "import_limit_planned_mw": [("08-09 17:00", "08-09 21:00", 0)],
    "export_limit_mw": [("08-07 11:15", "08-07 13:45", 1), ("08-10 19:00", "08-10 20:00", 0)],
}
MAP = read_yaml(EXAMPLES / "mapped.yaml")["scada"]["map"]
# The mock's habits, and the keys under `scada`.
DEVICES: dict[str, tuple[list[str], dict[str, object]]] = {
    "The plain mock": ([], {}),
    "A meter that counts import as positive": ([], {"meter_positive": "import"}),
    "`sleep-blank`": (["sleep-blank"], {}),
    "`sleep-refuse`": (["sleep-refuse"], {}),
    "`sleep-silent`": (["sleep-silent"], {"timeout_seconds": 0.5}),
    "`taper`": (["taper"], {}),
    "`model-124`": (["model-124"], {}),
    "`function-6`": (["function-6"], {}),
    "A hybrid inverter": ([], {"units": {"pv": 1, "battery": 1}}),
    "Three inverters and two batteries": ([], {"units": {"pv": [1, 4, 5], "battery": [2, 6]}}),
    "`slow-counters`, read every 20 s": (["slow-counters"], {"cycle_seconds": 20}),
    "The map of `mapped`": ([], {"map": MAP}),
    "That map, and `slow-counters`": (["slow-counters"], {"map": MAP}),
}


def live(
    config: Config, inputs: Inputs, measured: bool, folder: Path, habits: Sequence[str] = ()
) -> Result:
    with mock_process(script_for(config, FASTEST, patience_s=3600, habits=habits)) as port:
        settings: dict[str, object] = {"scada.port": port, "scada.metrics_port": None}
        if measured or ORDERS[0] in inputs.table:
            table = inputs.table.drop(columns=list(ORDERS), errors="ignore")
            timeline = inputs.timeline
            first_gate = timeline.row_at(timeline.calendar.gate(inputs.first_day))
            unseen = ["power_mw", *table.filter(regex="^activation_")] * measured
            table.loc[table.index[first_gate:], unseen] = np.nan
            (folder / "history.csv").write_text(csv_text(table))
            settings["data"] = str(folder / "history.csv")
        result = operate(load_config(config, settings), folder / "live")
    assert result is not None
    result.write(folder / "live")
    return result


def passes_audit(out: Path) -> bool:
    audit: list[str | Path] = [
        sys.executable,
        SHARED / "tools" / "audit.py",
        out / "config.yaml",
        out,
    ]
    done = subprocess.run([*audit, "--tolerance", str(TOLERANCE_MWH)], capture_output=True)
    return done.returncode == 0


def compare(case: str, name: str) -> None:
    period = dict(zip(("start", "end"), PERIODS[case], strict=True))
    config = load_config(SHARED / "cases" / f"{case}.yaml", {"period": period, "strategies": name})
    inputs = prepare(config)
    backtest = simulate(inputs)
    day = inputs.last_day
    made = backtest.bids[name].loc[inputs.timeline.times(inputs.timeline.rows(day))[0] :]
    curves = [Curve(p["price"].tolist(), p["volume_mw"].tolist()) for _, p in made.groupby("time")]
    same_bids = (
        bids_for(config, day).order.curves == as_order(config, day, Offer(curves), print).curves
    )
    for measured in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            result = live(config, inputs, measured, Path(folder))
            audited = passes_audit(Path(folder) / "live")
        ledger = result.ledgers[name].drop(columns="marks")
        apart_kwh = 1000 * (ledger - backtest.ledgers[name]).abs().max()
        nets = " | ".join(
            f"{r.figures['strategies'][name]['net']:,.2f}" for r in (result, backtest)
        )
        print(
            f"| `{case}` | {name} | {'plant' if measured else 'files'} | "
            f"{apart_kwh[ENERGIES].max():.2f} | {apart_kwh['stored_mwh']:.2f} | {nets} | "
            f"{'passes' if audited else 'FAILS'} | {'same' if same_bids else 'DIFFER'} |",
            flush=True,
        )


def compare_devices() -> None:
    keys = {"period": {"start": DEVICES_DAY, "end": DEVICES_DAY}, "strategies": "S5"}
    config = load_config(SHARED / "cases" / f"{DEVICES_CASE}.yaml", keys)
    inputs = prepare(config)
    backtest = simulate(inputs)
    expected = backtest.figures["strategies"]["S5"]["net"]
    fullest = backtest.ledgers["S5"]["stored_mwh"].max() / config.battery.energy_mwh
    print(f"The backtest nets {expected:,.2f}, and charges to {fullest:.0%}.\n")
    print("| Plant | Net | Against the backtest | Intervals marked | Audit |")
    print("|---|--:|--:|--:|---|")
    for name, (habits, scada) in DEVICES.items():
        with tempfile.TemporaryDirectory() as folder:
            plant = load_config(config, {"scada": scada})
            result = live(plant, inputs, False, Path(folder), habits)
            audit = "passes" if passes_audit(Path(folder) / "live") else "FAILS"
        net, marks = result.figures["strategies"]["S5"]["net"], result.ledgers["S5"]["marks"]
        apart = f"{100 * (net / expected - 1):+z.2f} %"
        print(f"| {name} | {net:,.2f} | {apart} | {(marks != '').sum()} | {audit} |", flush=True)


def in_all_markets(period: Mapping[str, object]) -> Config:
    keys = {"period": period, "strategies": "S5"}
    return load_config(SHARED / "cases" / f"{MARKETS_CASE}.yaml", keys)


def compare_limits() -> None:
    config = in_all_markets(LIMITS_WEEK)
    table = prepare(config).table
    for column, spans in LIMITS.items():
        for *ends, limit_mw in spans:
            first, stop = (pd.Timestamp(f"2024-{end}", tz="Europe/Berlin") for end in ends)
            table.loc[(first <= table.index) & (table.index < stop), column] = float(limit_mw)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "limits.csv").write_text(csv_text(table))
        results = compare_markets(load_config(config, {"data": str(path)}), [False])
        results[0].write(Path(folder) / "backtest")
        print(f"\nThe backtest {'passes' if passes_audit(Path(folder) / 'backtest') else 'FAILS'}.")
    for name, result in zip(("backtest", "live run"), results, strict=True):
        ledger = result.ledgers["S5"]
        shut = ledger[table.loc[ledger.index, "export_limit_planned_mw"] == 0]
        sold_mwh, up_mw = shut[["bid_mwh", "position_mwh"]], shut[["fcr_mw", "afrr_up_mw"]]
        over_mwh = ledger["delivered_mwh"] - table.filter(like="export_limit").min(axis=1) / 4
        print(
            f"In {len(shut)} intervals with a planned limit of 0, the {name} sells at most "
            f"{sold_mwh.max(axis=None):zg} MWh and holds {up_mw.max(axis=None):g} MW upward. "
            f"It passes a limit by at most {1000 * over_mwh.max():z.2f} kWh."
        )


def compare_markets(config: Config, measured_or_not: Sequence[bool]) -> list[Result]:
    """Returns the backtest, and then each live run."""
    inputs = prepare(config)
    backtest, stages = simulate(inputs), config.stages()
    theirs = backtest.figures["strategies"]["S5"]
    print(f"The backtest nets {theirs['net']:,.2f}, with {theirs['called_mwh']:.2f} MWh called.\n")
    print("| Power and calls from | Bid files | Reserve, MW | Trades, kWh | Flows, kWh ", end="")
    print("| Stored, kWh | Net | Audit |\n|---" + "|--:" * 6 + "|---|")
    reserve = [s.ledger_column for s in stages if s.ledger_column.endswith("_mw")]
    trades = [s.ledger_column for s in stages if s.ledger_column not in reserve]
    results = [backtest]
    for measured in measured_or_not:
        with tempfile.TemporaryDirectory() as folder:
            result, out = live(config, inputs, measured, Path(folder)), Path(folder) / "live"
            audited, files = passes_audit(out), len(list((out / "bids").iterdir()))
        apart = (result.ledgers["S5"].drop(columns="marks") - backtest.ledgers["S5"]).abs().max()
        groups = (trades, ["curtailed_mwh", "battery_mwh", "called_mwh"], ["stored_mwh"])
        energies = " | ".join(f"{1000 * apart[columns].max():.2f}" for columns in groups)
        print(
            f"| {'plant' if measured else 'files'} | {files} | {apart[reserve].max():g} | "
            f"{energies} | {result.figures['strategies']['S5']['net']:,.2f} | "
            f"{'passes' if audited else 'FAILS'} |",
            flush=True,
        )
        results.append(result)
    return results


if __name__ == "__main__" and sys.argv[1:2] == ["--markets"]:
    start = date.fromisoformat([*sys.argv[2:], MARKETS_DAY][0])
    compare_markets(in_all_markets({"start": start, "end": start + DAY}), [False, True])
elif __name__ == "__main__" and sys.argv[1:] == ["--limits"]:
    compare_limits()
elif __name__ == "__main__" and sys.argv[1:] == ["--devices"]:
    compare_devices()
elif __name__ == "__main__":
    print("| Case | Strategy | Power from | Flows, kWh | Stored, kWh ", end="")
    print("| Net, live | Net, backtest | Audit | `pvbess bid` |")
    print("|---" * 9 + "|")
    for case in sys.argv[1:] or PERIODS:
        for name in ("S4", "S5"):
            compare(case, name)
