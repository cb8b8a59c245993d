"""How long sizing takes, how it scales, and whether its figures and intervals hold.

    python -m benchmarks.sizing speed      25 sizes of S5 on fr_year, with two workers and with one
    python -m benchmarks.sizing advice     the default sizing of de_15min, checked by a plain run
    python -m benchmarks.sizing paths      price paths against scaled prices, under each contract
    python -m benchmarks.sizing coverage   how often a backtest's intervals hold the true difference

The first three need the reference data in ../shared. Add `--set period.end=DATE` for a quick try.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.common import CASES
from pvbess import backtest
from simulator.cli.options import EXAMPLES
from simulator.config.loading import parse_overrides

GRID = ("--energy-mwh", "2.5,5,10,20,40", "--power-mw", "1,2,4,7,10", "--refine", "0")
MONEY = ("revenue", "penalty", "ageing_cost", "net", "net_with_premium")
CENT = 0.005
CONTRACTS = (
    "contracts={}",
    "market.premium={per_mwh: 20}",
    "contracts.ppa={price_per_mwh: 55, share: 0.7}",
    "contracts.cfd={strike_per_mwh: 55, reference: month}",
    "contracts.sliding_premium={strike_per_mwh: 45}",
    "contracts.optimiser={share: 0.1, floor_per_mw_year: 30000}",
)
FACTORS = (0.7, 1.3)
MARKETS = 200


def pvbess(out: Path, *arguments: object) -> tuple[float, dict[str, Any]]:
    """Run a command as a user would. Returns its wall time in seconds, and its summary."""
    command = [sys.executable, "-m", "pvbess", *map(str, arguments), "--out", str(out)]
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started, json.loads((out / "summary.json").read_text("utf-8"))


def describe(label: str, seconds: float, summary: dict[str, Any]) -> None:
    points = summary["points"]
    if points["reused"]:
        sys.exit("Points were kept from before, so the time means nothing. Give an empty --out.")
    print(
        f"{label}: {points['computed']} backtests in {seconds / 60:.1f} minutes; "
        f"sets of forecasts made: {points['forecast_sets']}",
        flush=True,
    )


def speed(out: Path, settings: list[str]) -> bool:
    seconds = {}
    for workers in (2, 1):
        options = (*GRID, "--workers", workers, *settings)
        seconds[workers], summary = pvbess(
            out / f"{workers}", "size", CASES / "fr_year.yaml", *options
        )
        describe(f"--workers {workers}", seconds[workers], summary)
    same = len({(out / f"{workers}" / "results.csv").read_bytes() for workers in seconds}) == 1
    print(f"Two workers run at {seconds[1] / seconds[2]:.2f} times the speed of one.")
    print(f"Their results are {'the same' if same else 'DIFFERENT'}.\n{summary['answer']}")
    return same


def advice(out: Path, settings: list[str]) -> bool:
    case = CASES / "de_15min.yaml"
    seconds, summary = pvbess(out / "size", "size", case, *settings)
    describe("de_15min", seconds, summary)
    print(summary["answer"], *summary["cautions"], sep="\n", flush=True)
    size = {f"battery.{key}": summary["best"][key] for key in ("energy_mwh", "power_mw")}
    wear = {"battery.wear_cost_per_kwh": summary["config"]["battery"]["wear_cost_per_kwh"]}
    at_size = [f"--set={key}={value}" for key, value in (size | wear).items()]
    _, plain = pvbess(out / "run", "run", case, "--strategy", "S5", *settings, *at_size)
    point = pd.read_csv(out / "size" / "results.csv", index_col=list(size)).loc[
        tuple(size.values())
    ]
    gap = max(abs(point[key] - plain["strategies"]["S5"][key]) for key in MONEY)
    print(f"A plain run of that size differs by at most {gap:.6f} {summary['currency']}.")
    return bool(gap < CENT)


def paths(out: Path, settings: list[str]) -> bool:
    """A path keeps the dispatch, and S5 does not. With no grid charging, contracts bind it most."""
    scenarios = {f"run {factor}": {"price_scale": factor} for factor in FACTORS}
    path = {f"path {factor}": {"income_path": {"day_ahead": factor}} for factor in FACTORS}
    options = [
        "--energy-mwh=10",
        "--power-mw=5",
        "--refine=0",
        "--set=battery.grid_charging=false",
    ]
    options += [f"--set=economics.scenarios={json.dumps(scenarios | path)}", *settings]
    gaps = []
    for contract in CONTRACTS:
        _, summary = pvbess(out, "size", CASES / "dk1.yaml", *options, f"--set={contract}")
        found, line = summary["scenarios"], f"{contract}: NPV {summary['best']['npv']:,.0f}"
        for factor in FACTORS:
            by_path, by_run = (found[f"{kind} {factor}"]["npv"] for kind in ("path", "run"))
            gaps.append((by_path - by_run) / summary["best"]["investment"])
            line += f"; at {factor}, path {by_path:,.0f} and backtest {by_run:,.0f}"
        print(line, flush=True)
    print(f"Paths are off by {min(gaps):+.1%} to {max(gaps):+.1%} of the investment.")
    return max(map(abs, gaps)) < 0.02


def coverage(_: Path, settings: list[str]) -> bool:
    """Each seed draws another three weeks of one market. The truth is their mean."""
    keys = {"strategies": "S0,S1,S5", "period.end": "2025-05-21"}
    keys |= parse_overrides(setting.removeprefix("--set=") for setting in settings)
    rows = []
    for seed in range(MARKETS):
        found = backtest(EXAMPLES / "demo.yaml", overrides=keys | {"seed": seed}).summary[
            "confidence"
        ]
        rows.append({"what": "the battery with S5", "sign": 1} | found["battery"]["S5"])
        for pair in found["differences"]:
            more, less = sorted((pair["strategy"], pair["against"]), reverse=True)
            rows.append(
                {"what": f"{more} less {less}", "sign": 1 - 2 * (pair["against"] == more)} | pair
            )
    table = pd.DataFrame(rows)
    truth = (table["sign"] * table["total"]).groupby(table["what"]).transform("mean") * table[
        "sign"
    ]
    held = truth.between(table["low"], table["high"]).groupby(table["what"]).mean()
    print(
        f"Of {MARKETS} intervals of 90 %, these parts held the truth:", held.to_string(), sep="\n"
    )
    return bool(held.between(0.82, 0.96).all())


def main() -> int:
    parts = {part.__name__: part for part in (speed, advice, paths, coverage)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--out", type=Path, help="keep the result folders here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        # numba compiles on first use and keeps the code on disk; that is not what is timed.
        pvbess(Path(scratch, "warm"), "run", "--strategy", "S5", "--set", "period.end=2025-05-02")
        part = parts[arguments.part]
        agreed = part(arguments.out or Path(scratch), [f"--set={item}" for item in arguments.set])
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
