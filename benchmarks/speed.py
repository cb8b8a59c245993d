"""Whole commands, side by side with a checkout of an earlier release.

    python -m benchmarks.speed CHECKOUT [run] [stack] [cap] [period] [--days N] [--repeats N]

`--days` cuts each case to its first N days, and makes `period` compare N days with ten times as
many. Each command starts on an empty cache of its own, unless it only changes the battery of the
one before. `--repeats` goes through them all that often, and judges the fastest time of each,
since a shared machine slows single runs. Exits with 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import yaml

from benchmarks.common import CASES

HERE = Path(__file__).resolve().parents[1]
PARTS = ("run", "stack", "cap", "period")
OTHER_BATTERY = ("battery.energy_mwh=15", "battery.power_mw=6")
CAP = "battery.max_cycles_per_day=1"
PERIOD_DAYS = 36
PERIODS = {
    "All markets": (HERE / "configs" / "markets.yaml", date(2023, 1, 1)),
    "A site on a tariff": (CASES / "site_warehouse.yaml", date(2018, 1, 1)),
}


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float  # of the largest process


class Bench:
    """Each part gives rows of a name, two costs, and the bound on their ratio."""

    def __init__(self, old: Path, folder: Path, days: int | None, fastest: dict[str, Cost]) -> None:
        self.old, self.folder, self.days, self.fastest = old, folder, days, fastest
        self.rows: list[str] = []
        self.met = True
        self.case = cache(self._case)

    def run(self) -> None:
        old, new = (self.case(code, "de_15min") for code in (self.old, HERE))
        self.compare("`de_15min` on new data, speed-up", old, new, least=1)

    def stack(self) -> None:
        old, new = (self.case(code, "de_stack") for code in (self.old, HERE))
        self.compare("`de_stack` on new data, speed-up", old, new, least=1.5)
        old, new = (self.case(code, "de_stack", *OTHER_BATTERY) for code in (self.old, HERE))
        self.compare("`de_stack` with another battery, speed-up", old, new, least=2)

    def cap(self) -> None:
        free, capped = self.case(HERE, "de_15min"), self.case(HERE, "de_15min", CAP)
        self.compare("A cap on cycles over none", capped, free, most=2)

    def period(self) -> None:
        days = self.days or PERIOD_DAYS
        for name, (config, first) in PERIODS.items():
            ends = (first + timedelta(count - 1) for count in (days, 10 * days))
            short, long = (
                self.measure(HERE, config, f"period={{start: {first}, end: {end}}}") for end in ends
            )
            self.compare(f"{name}, {10 * days} days over {days}", long, short, most=11)
            ratio = long.peak_mb / short.peak_mb
            megabytes = f"{long.peak_mb:.0f} MB | {short.peak_mb:.0f} MB | {ratio:.2f} |"
            self.judge(f"The same, memory | {megabytes}", "at most 3", ratio <= 3)

    def compile(self, parts: list[str]) -> None:
        """A day of each kind of run, so that no compiling is timed."""
        stack = CASES / "de_stack.yaml", "period.end=2024-07-15"
        for code in (self.old, HERE):
            self.measure(code, *stack, kept="compiling")
            self.measure(code, CASES / "de_15min.yaml", "period.end=2024-03-01")
        if "cap" in parts:
            self.measure(HERE, *stack, CAP, kept="compiling")
        if "period" in parts:
            self.measure(HERE, CASES / "site_warehouse.yaml", "period.end=2018-01-01")

    def _case(self, code: Path, name: str, *settings: str) -> Cost:
        config = CASES / f"{name}.yaml"
        kept = None if CAP in settings else f"{name} {code == HERE}"
        return self.measure(code, config, *self._cut(config), *settings, kept=kept)

    def _cut(self, config: Path) -> list[str]:
        period = yaml.safe_load(config.read_text("utf-8"))["period"]
        if self.days is None:
            return []
        return [f"period.end={min(period['end'], period['start'] + timedelta(self.days - 1))}"]

    def measure(self, code: Path, config: Path, *settings: str, kept: str | None = None) -> Cost:
        """Run S5 as a user would, on the cache named `kept` or else on an empty one."""
        with tempfile.TemporaryDirectory(dir=self.folder) as own:
            forecasts = self.folder / kept if kept else Path(own, "cache")
            variables = os.environ | {"PYTHONPATH": str(code), "PVBESS_CACHE": str(forecasts)}
            words = [sys.executable, "-m", "pvbess", "run", str(config), "--strategy=S5"]
            words += ["--out=out", *(f"--set={setting}" for setting in settings)]
            with Path(own, "log").open("w+") as log:
                started = perf_counter()
                process = subprocess.Popen(words, cwd=own, env=variables, stdout=log, stderr=log)
                _, process.returncode, usage = os.wait4(process.pid, 0)
                wall_s = perf_counter() - started
            if process.returncode:
                sys.exit(f"{' '.join(words)} failed:\n{Path(own, 'log').read_text()}")
        cost = Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
        label = " ".join(["This one" if code == HERE else "The earlier", config.stem, *settings])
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
