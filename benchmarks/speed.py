"""Whole commands, side by side with a checkout of commit 95d01f9.

    python -m benchmarks.speed CHECKOUT [run] [stack] [cap] [size] [period] [--days N] [--repeats N]

`run`, `stack` and `cap` share their runs. `--days` cuts each case to its first N days, and makes
`period` compare N days with ten times as many. Each command starts on an empty cache of its own,
unless it is said to follow another. `--repeats` goes through them all that often, and judges the
fastest time of each, since a shared machine slows single runs. Exits with 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import yaml

from benchmarks.common import CASES

HERE = Path(__file__).resolve().parents[1]
PARTS = ("run", "stack", "cap", "size", "period")
OTHER_BATTERY = ("battery.energy_mwh=15", "battery.power_mw=6")
CAP = "battery.max_cycles_per_day=1"
# The defaults of 95d01f9, so that both answer the same question.
COSTS = ("economics.cost_per_kw=100", "economics.running_cost_fraction=0.015")
PERIOD_DAYS = 60


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float  # of the largest process
    summary: dict[str, Any]


class Bench:
    """Each part gives rows of a name, two costs, and the bound on their ratio."""

    def __init__(self, old: Path, folder: Path, days: int | None, fastest: dict[str, Cost]) -> None:
        self.old, self.folder, self.days, self.fastest = old, folder, days, fastest
        self.rows: list[str] = []
        self.met = True
        self.case = cache(self._case)

    def run(self) -> None:
        old = self.case(self.old, "run", "de_15min")
        self.compare("S5 on new data, speed-up", old, self.case(HERE, "run", "de_15min"), least=2)
        old = self.case(self.old, "run", "de_15min", *OTHER_BATTERY)
        self.compare("S5 with another battery, speed-up", old, self.again(*OTHER_BATTERY), least=3)

    def stack(self) -> None:
        old, new = self.case(self.old, "run", "de_15min"), self.case(HERE, "run", "de_stack")
        self.compare("`de_stack` over 95d01f9's `de_15min`", new, old, most=1)

    def cap(self) -> None:
        free, capped = self.case(HERE, "run", "de_15min"), self.case(HERE, "run", "de_15min", CAP)
        self.compare("A cap on cycles over none", capped, free, most=2)

    def size(self) -> None:
        old, new = (self.case(code, "size", "de_15min", *COSTS) for code in (self.old, HERE))
        self.compare("`size`, speed-up", old, new, least=3)
        for label, best in (("95d01f9", old.summary["best"]), ("This one", new.summary["best"])):
            print(
                f"{label}: {best['energy_mwh']:g} MWh, {best['power_mw']:g} MW, NPV "
                f"{best['npv']:,.0f} ({best['npv_low']:,.0f} to {best['npv_high']:,.0f})"
            )
        low, high = old.summary["best"]["npv_low"], old.summary["best"]["npv_high"]
        inside = low <= (npv := new.summary["best"]["npv"]) <= high
        self.judge(f"Its NPV | {npv:,.0f} | | |", f"{low:,.0f} to {high:,.0f}", inside)

    def period(self) -> None:
        def lasting(days: int) -> Cost:
            period = f"period={{start: 2023-01-01, end: {date(2023, 1, 1) + timedelta(days - 1)}}}"
            return self.measure(HERE, "run", HERE / "configs" / "markets.yaml", period)

        days = self.days or PERIOD_DAYS
        short, long = lasting(days), lasting(10 * days)
        self.compare(f"All markets, {10 * days} days over {days}", long, short, most=11)
        ratio = long.peak_mb / short.peak_mb
        megabytes = f"{long.peak_mb:.0f} MB | {short.peak_mb:.0f} MB | {ratio:.2f} |"
        self.judge(f"The same, memory | {megabytes}", "at most 3", ratio <= 3)

    def compile(self, parts: list[str]) -> None:
        """A day of each kind of run, so that no compiling is timed."""
        day = "period={start: 2024-07-15, end: 2024-07-15}"
        if parts != ["period"]:
            self.measure(self.old, "run", CASES / "de_15min.yaml", "period.end=2024-03-01")
        self.measure(HERE, "run", CASES / "de_stack.yaml", day, kept="compiling")
        if "cap" in parts:
            self.measure(HERE, "run", CASES / "de_stack.yaml", day, CAP, kept="compiling")

    def again(self, *settings: str) -> Cost:
        """On the cache that the plain run left."""
        self.case(HERE, "run", "de_15min")
        config = CASES / "de_15min.yaml"
        return self.measure(HERE, "run", config, *self._cut(config), *settings, kept="de_15min")

    def _case(self, code: Path, command: str, name: str, *settings: str) -> Cost:
        config = CASES / f"{name}.yaml"
        kept = name if (code, command, settings) == (HERE, "run", ()) else None
        return self.measure(code, command, config, *self._cut(config), *settings, kept=kept)

    def _cut(self, config: Path) -> list[str]:
        period = yaml.safe_load(config.read_text("utf-8"))["period"]
        if self.days is None:
            return []
        return [f"period.end={min(period['end'], period['start'] + timedelta(self.days - 1))}"]

    def measure(
        self, code: Path, command: str, config: Path, *settings: str, kept: str | None = None
    ) -> Cost:
        """Run a command as a user would, on the cache named `kept` or else on an empty one."""
        with tempfile.TemporaryDirectory(dir=self.folder) as own:
            forecasts = self.folder / kept if kept else Path(own, "cache")
            variables = os.environ | {"PYTHONPATH": str(code), "PVBESS_CACHE": str(forecasts)}
            words = [sys.executable, "-m", "pvbess", command, str(config), "--strategy=S5"]
            words += ["--out=out", *(f"--set={setting}" for setting in settings)]
            with Path(own, "log").open("w+") as log:
                started = perf_counter()
                process = subprocess.Popen(words, cwd=own, env=variables, stdout=log, stderr=log)
                _, process.returncode, usage = os.wait4(process.pid, 0)
                wall_s = perf_counter() - started
            if process.returncode:
                sys.exit(f"{' '.join(words)} failed:\n{Path(own, 'log').read_text()}")
            summary = json.loads(Path(own, "out", "summary.json").read_text("utf-8"))
        cost = Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, summary)
        label = " ".join(["95d01f9" if code == self.old else "This one", command, config.stem])
        label = " ".join([label, *settings])
        print(f"{label}: {_seconds(cost)}, {cost.peak_mb:.0f} MB", flush=True)
        self.fastest[label] = min(cost, self.fastest.get(label, cost), key=lambda c: c.wall_s)
        return self.fastest[label]

    def compare(self, name: str, a: Cost, b: Cost, least: float = 0, most: float = 0) -> None:
        wall, cpu = a.wall_s / b.wall_s, a.cpu_s / b.cpu_s
        self.judge(
            f"{name} | {_seconds(a)} | {_seconds(b)} | {wall:.2f} | {cpu:.2f}",
            f"at least {least}" if least else f"at most {most}",
            wall >= least if least else wall <= most,
        )

    def judge(self, figures: str, target: str, met: bool) -> None:
        self.rows.append(f"| {figures} | {target}{'' if met else ': missed'} |")
        self.met &= met


def _seconds(cost: Cost) -> str:
    return f"{cost.wall_s:.1f} s ({cost.cpu_s:.1f} CPU)"


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--days", type=int)
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    if not (options.checkout / "pvbess").is_dir():
        parser.error(f"{options.checkout} is no checkout of pvbess")
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part named {unknown.pop()}")
    fastest: dict[str, Cost] = {}
    parts = options.parts or list(PARTS)
    for repeat in range(max(options.repeats, 1)):
        with tempfile.TemporaryDirectory() as folder:
            bench = Bench(options.checkout.resolve(), Path(folder), options.days, fastest)
            if not repeat:
                bench.compile(parts)
            for part in parts:
                getattr(bench, part)()
    print("\n| Ratio | Of | To | Wall | CPU | Target |\n|---|--:|--:|--:|--:|---|")
    print(*bench.rows, sep="\n")
    return 0 if bench.met else 1


if __name__ == "__main__":
    sys.exit(main())
