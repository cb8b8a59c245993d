"""How the reader's time grows with a file, and how soon it refuses one that is past a limit.

Run: python -m benchmarks.reader [--days 3653]
"""

import argparse
import gzip
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from market.errors import InputError
from market.reading.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS
from market.reading.options import Options
from market.reading.reader import read_series
from simulator.config.yaml_file import read_yaml
from simulator.data.sources import load_table

ZONE = "Europe/Berlin"


def minutes(days: int) -> pd.DatetimeIndex:
    return pd.date_range("2015-01-01", periods=days * 1440, freq="min", tz=ZONE, unit="s")


def numbers(count: int, seed: int) -> pa.Array:
    return pa.array(np.random.default_rng(seed).normal(80, 60, count).round(2))


def written(times: pd.DatetimeIndex, style: str) -> pa.Array:
    return pc.strftime(pa.array(times.tz_localize(None)), style)


def write(path: Path, columns: dict[str, pa.Array], separator: str) -> None:
    style = pyarrow.csv.WriteOptions(delimiter=separator, quoting_style="none")
    pyarrow.csv.write_csv(pa.table(columns), path, style)


def own_table(path: Path, days: int) -> Callable[[], object]:
    times = minutes(days).tz_convert("UTC")
    names = ("power_mw", "price_da", "price_surplus", "price_shortfall")
    columns = {name: numbers(len(times), seed) for seed, name in enumerate(names)}
    write(path, {"time": written(times, "%Y-%m-%dT%H:%M:%SZ"), **columns}, ",")
    return lambda: load_table(path, ZONE)


def local_export(path: Path, days: int) -> Callable[[], object]:
    times = minutes(days)
    starts, ends = (written(t, "%d.%m.%Y %H:%M") for t in (times, times.shift(1)))
    values = pc.replace_substring(numbers(len(times), 0).cast(pa.string()), ".", ",")
    write(path, {"Zeit": pc.binary_join_element_wise(starts, ends, " - "), "Wert": values}, ";")

    def read() -> None:
        series = read_series(path, "Wert", Options(timezone=ZONE))
        assert np.array_equal(series.start_s, times.asi8)

    return read


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def oversized(folder: Path) -> dict[str, Path]:
    names = (
        "size",
        "rows",
        "columns",
        "gzip expansion",
        "workbook expansion",
        "YAML nesting",
        "YAML aliases",
    )
    paths = {name: folder / f"{n}{'.yaml' * ('YAML' in name)}" for n, name in enumerate(names)}
    with paths["size"].open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    paths["rows"].write_bytes(b"2024-01-01T00:00Z,1\n" * (MAX_ROWS + 1))
    paths["columns"].write_bytes((b"2024-01-01T00:00Z" + b",1" * MAX_COLUMNS + b"\n") * 1000)
    paths["gzip expansion"].write_bytes(gzip.compress(b"0" * 2**24) * 200)
    with zipfile.ZipFile(paths["workbook expansion"], "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("[Content_Types].xml", "")
        book.writestr("xl/worksheets/sheet1.xml", b"<row/>" * 2**25)
    paths["YAML nesting"].write_text("a: " + "[" * 100_000)
    levels = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(12)]
    paths["YAML aliases"].write_text("\n".join(["a0: &a0 x", *levels]))
    return paths


def refuse(path: Path) -> None:
    try:
        read_yaml(path) if path.suffix else read_series(path, "2")
    except InputError as error:
        assert "limit" in str(error), error
    else:
        raise AssertionError(f"{path} was accepted")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=3653, help="of the largest file")
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("| File | Rows | MB | CPU seconds |\n|---|--:|--:|--:|")
        for label, make in (("Our table, 4 columns", own_table), ("Local export", local_export)):
            make(folder / "data.csv", 2)()  # Imports and zone tables load once.
            for part in (days // 100, days // 10, days):
                seconds = cpu_seconds(make(folder / "data.csv", part))
                size_mb = (folder / "data.csv").stat().st_size / 1e6
                print(f"| {label} | {part * 1440:,} | {size_mb:,.0f} | {seconds:.2f} |", flush=True)
        print("\n| Past the limit on | CPU seconds to refuse |\n|---|--:|")
        for label, path in oversized(folder).items():
            print(f"| {label} | {cpu_seconds(partial(refuse, path)):.2f} |")


if __name__ == "__main__":
    main()
