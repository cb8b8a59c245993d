"""Series with their own steps and spans, onto one regular grid."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints
from market.errors import InputError
from market.issues import as_columns
from market.reading.limits import MAX_CELLS, MAX_ROWS, refuse_above
from market.reading.series import Series, step_text, utc_index, utc_text
from market.reading.steps import distinct
from market.reading.text import quoted
from market.table import LOAD, MEASURED, PRICES

STEPS_S = (300, 600, 900, 1200, 1800, 3600)
_USUAL_SETTLEMENT_S = 900
_LEAST_COVER = 0.6


def on_grid(series: Series, grid: range, least_cover: float = 1.0) -> Floats:
    """The time-weighted mean in each interval of `grid`, which counts seconds.

    That keeps a power's energy and is an hour's price from its quarters. An interval is NaN unless
    values cover `least_cover` of it.
    """
    offset_s = series.start_s - grid.start
    means = np.full(len(grid), np.nan)
    if (series.duration_s == grid.step).all() and not (offset_s % grid.step).any():
        inside = (offset_s >= 0) & (series.start_s < grid.stop)
        means[offset_s[inside] // grid.step] = series.values[inside]
        return means
    # Cut at the edges of both, so that each piece lies in one interval of each.
    stop_s = offset_s + series.duration_s
    span_s = len(grid) * grid.step
    edges = distinct(np.concatenate([offset_s, stop_s, np.arange(0, span_s + 1, grid.step)]))
    edges = edges[(edges >= 0) & (edges <= span_s)]
    source = np.searchsorted(offset_s, edges[:-1], "right") - 1
    known = (source >= 0) & (edges[:-1] < stop_s[source]) & ~np.isnan(series.values[source])
    target, length_s = edges[:-1][known] // grid.step, np.diff(edges)[known]
    covered_s = np.bincount(target, length_s, len(grid))
    weighted = series.values[source[known]] * (length_s / covered_s[target])
    enough = covered_s >= least_cover * grid.step
    means[enough] = np.bincount(target, weighted, len(grid))[enough]
    return means


def _issues_on_grid(series: Series, issued_s: Ints, grid: range) -> pd.DataFrame:
    """Rows of `issued`, `time` and `value`. The issues are laid end to end, and averaged as one."""
    firsts = np.flatnonzero(np.diff(issued_s, prepend=-1))
    from_s = series.start_s[firsts] - (series.start_s[firsts] - grid.start) % grid.step
    stop_s = np.maximum.reduceat(series.start_s + series.duration_s, firsts)
    counts = -((from_s - stop_s) // grid.step)
    refuse_above(MAX_ROWS, counts.sum(), f"intervals in the issues of {quoted(series.name)}")
    moved_s = (np.cumsum(counts) - counts) * grid.step - from_s
    start_s = series.start_s + np.repeat(moved_s, np.diff(firsts, append=len(issued_s)))
    laid = range(0, counts.sum() * grid.step, grid.step)
    values = on_grid(replace(series, start_s=start_s), laid, _LEAST_COVER)
    time_s = np.arange(len(laid)) * grid.step - np.repeat(moved_s, counts)
    issued_s = np.repeat(issued_s[firsts], counts)
    return pd.DataFrame({"issued": issued_s, "time": time_s, "value": values})


def aligned(
    columns: Mapping[str, Series],
    timezone: str,
    step_s: int | None = None,
    traded: Collection[str] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """One table of all the series, and notes on those that changed step.

    `traded` are the prices of further markets with a product for each interval.
    """
    prices = {*PRICES, *traded}
    step_s = step_s or common_step(columns, prices)
    grid = _grid(columns, step_s, timezone)
    table, notes, index = {}, [], utc_index(np.arange(grid.start, grid.stop, grid.step))
    for name, series in columns.items():
        # A price needs all its parts. A logger may lose a reading or two.
        if series.issued_s is None:
            table[name] = on_grid(series, grid, 1.0 if name in prices else _LEAST_COVER)
        else:
            table |= as_columns(name, _issues_on_grid(series, series.issued_s, grid), index)
        if change := _change(name, series, grid):
            if name in traded and series.steps_s[-1] > step_s:
                change += " Its products are then split, as no trader can, which flatters results."
            notes.append((change, name))
    changes = {change: [name for c, name in notes if c == change] for change, _ in notes}
    return pd.DataFrame(table, index), [
        f"{', '.join(n)}: {change}" for change, n in changes.items()
    ]


def common_step(columns: Mapping[str, Series], prices: Collection[str]) -> int:
    """The prices' shortest step, unless power is coarser.

    Power that is repeated over finer steps would be known to a strategy before it has happened.
    """
    finest = {name: series.steps_s[0] for name, series in columns.items()}
    prices_s = [step_s for name, step_s in finest.items() if name in prices]
    step_s = max(min(prices_s or finest.values()), finest.get("power_mw", 0))
    if step_s < STEPS_S[0]:
        return _USUAL_SETTLEMENT_S
    return next((usual_s for usual_s in STEPS_S if usual_s >= step_s), step_s)


def _grid(columns: Mapping[str, Series], step_s: int, timezone: str) -> range:
    """From the first measured interval to the last of any column: forecasts may run ahead."""
    measured = {name: columns[name] for name in (*MEASURED, LOAD) if name in columns} or dict(
        columns
    )
    late = max(measured, key=lambda name: measured[name].start_s[0])
    early = min(measured, key=lambda name: measured[name].stop_s)
    if late in MEASURED and measured[late].start_s[0] >= measured[early].stop_s:
        raise InputError(
            f"{early} ends at {utc_text(measured[early].stop_s)}, before {late} starts at "
            f"{utc_text(measured[late].start_s[0])}. Give files of the same period."
            + " If the output is simulated, give its source `typical_year: true`."
            * ("power_mw" in (early, late))
        )
    first_s = min(int(series.start_s.min()) for series in measured.values())
    lead = columns.get("price_da") or next(iter(measured.values()))
    if lead.steps_s[0] == step_s:
        phase_s = int(np.median(lead.start_s % step_s))
    else:
        phase_s = int(datetime(2024, 1, 1, tzinfo=ZoneInfo(timezone)).timestamp())
    first_s -= (first_s - phase_s) % step_s
    grid = range(first_s, max(series.stop_s for series in columns.values()), step_s)
    if len(grid) > MAX_ROWS or len(grid) * len(columns) > MAX_CELLS:
        raise InputError(
            f"the data runs from {utc_text(grid.start)} to {utc_text(grid.stop)}, which makes more "
            f"than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Is a date mistyped?"
        )
    return grid


def _change(name: str, series: Series, grid: range) -> str:
    """What happened to a series on its way to the grid, if anything."""
    step = step_text(grid.step)
    finer = [step_text(step_s) for step_s in series.steps_s if step_s < grid.step]
    coarser = [step_text(step_s) for step_s in series.steps_s if step_s > grid.step]
    changes = []
    if finer:
        changes.append(f"values of {' and '.join(finer)} are averaged to {step}.")
    if coarser:
        changes.append(f"values of {' and '.join(coarser)} are repeated every {step}.")
        if name == "power_mw":
            changes.append("That makes output look steadier than it is, which flatters results.")
        elif name == "price_da":
            changes.append("market.product_minutes says how often a bid may change.")
    off = series.start_s[(series.start_s - grid.start) % grid.step != 0]
    if not changes and len(off):
        changes.append(
            f"times off the step of {step}, such as {utc_text(off[0])}, are averaged onto it."
        )
    return " ".join(changes)
