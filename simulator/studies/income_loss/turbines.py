"""Turbine power curves, each as a share of its own peak."""

from pathlib import Path

import numpy as np
import pandas as pd

from market.arrays import Floats
from market.errors import InputError
from market.reading.files import read_grids
from market.reading.grid import Coded, Grid, Text
from market.reading.numbers import parse_numbers
from market.reading.options import Options
from market.reading.reader import about
from market.reading.text import listed, name_key
from simulator.config.studies import TurbineSection

_COLUMNS = ["turbine", "wind_speed_ms", "power_kw"]


def output_share(turbine: TurbineSection, curves: pd.DataFrame | None, speed_ms: Floats) -> Floats:
    """From the turbine's measured curve, or with no curves by the cube law up to rated speed.

    A measured curve gives nothing below its first point and holds its last until cut-out.
    """
    if curves is None:
        rise = (speed_ms**3 - turbine.cut_in_ms**3) / (turbine.rated_ms**3 - turbine.cut_in_ms**3)
    else:
        curve = curves[curves["turbine"] == turbine.name].sort_values("wind_speed_ms")
        shares = curve["power_kw"] / curve["power_kw"].max()
        rise = np.interp(speed_ms, curve["wind_speed_ms"], shares, left=0)
    return rise.clip(0, 1) * (speed_ms <= turbine.cut_out_ms)


def read_curves(path: Path, names: list[str]) -> pd.DataFrame:
    """The named turbines' rows of a table with the columns turbine, wind_speed_ms and power_kw."""
    with about(path):
        grid, (turbines, *numbers) = _body(path)
        found = Coded.of(turbines).map(str, object)
        if absent := [name for name in names if name not in set(found)]:
            known = listed([name for name in dict.fromkeys(found) if name]) or "none"
            raise InputError(f"it has no turbine {absent[0]}. Name one that it has: {known}.")
        rows = np.flatnonzero(np.isin(found, names))
        curves = pd.DataFrame({"turbine": found[rows]})
        for column, cells in zip(_COLUMNS[1:], numbers, strict=True):
            curves[column] = _numbers(cells.take(rows), grid.take(rows))
        for name, curve in curves.groupby("turbine"):
            speeds_ms = curve["wind_speed_ms"]
            if len(curve) < 2 or speeds_ms.duplicated().any() or curve["power_kw"].max() <= 0:
                raise InputError(f"{name} needs two or more wind speeds, each once, and power.")
    return curves


def _body(path: Path) -> tuple[Grid, list[Text]]:
    """The rows below the header, and their cells in our three columns."""
    wanted = [name_key(column) for column in _COLUMNS]
    for grid in read_grids(path):
        for position, row in enumerate(grid.head):
            if set(wanted) <= set(header := [name_key(cell) for cell in row]):
                body = grid.take(slice(position + 1, None))
                return body, [body.columns[header.index(key)] for key in wanted]
    raise InputError(f"income_loss.power_curves needs the columns {', '.join(_COLUMNS)}.")


def _numbers(cells: Text, grid: Grid) -> Floats:
    def place(row: int) -> str:
        return f"row {grid.lines[row]}"

    try:
        decimal = grid.decimal or ("point" if grid.separator == "," else None)
        values = parse_numbers(cells, Options(), place, lambda: decimal).values
    except InputError as error:
        # The reader's cures are options of `data`, which do not apply here.
        problem = str(error).partition(". ")[0]
        raise InputError(f"{problem}. Write plain numbers, such as 1650 or 4.5.") from None
    if (missing := ~np.isfinite(values)).any():
        raise InputError(f"{place(int(missing.argmax()))} lacks a number. Fill it in or remove it.")
    return values
