"""Time and memory of whole commands: `python -m benchmarks.scaling [start] [cases] [years]`."""

import os
import subprocess
import sys
import tempfile
from time import perf_counter

from benchmarks.common import CASES


def measure(label: str, *arguments: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        started = perf_counter()
        command = [sys.executable, "-m", "pvbess", *arguments]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{label} failed")
        print(
            f"| {label} | {perf_counter() - started:.2f} | {usage.ru_maxrss / 1024:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    parts = sys.argv[1:] or ["start", "cases", "years"]
    print("| Command | Seconds | Peak MB |\n|---|---|---|")
    if "start" in parts:
        measure("`pvbess --help`", "--help")
        measure("The demo, compiling if it must", "run")
        measure("The demo", "run")
    if "cases" in parts:
        for name, names in (("fr_year", "S0,S1,S2,S3,S4"), ("de_15min", "S0,S1,S2,S3,S4,S5")):
            measure(
                f"{names} on {name}",
                "run",
                str(CASES / f"{name}.yaml"),
                "--set",
                f"strategies={names}",
            )
    if "years" in parts:
        for years in (1, 10):
            period = f"period={{start: 2015-01-01, end: {2014 + years}-12-31}}"
            measure(
                f"S5, {years} synthetic hourly years",
                "run",
                "--set",
                period,
                "--set",
                "strategies=S5",
            )
