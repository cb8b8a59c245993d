"""The table of market data: its layout, its holes, and what-if prices."""

from collections.abc import Container, Mapping
from datetime import date
from typing import TypeVar

import numpy as np
import pandas as pd

from market.arrays import Bools, Floats
from market.calendar import Calendar, Timeline
from market.errors import InputError
from market.generators import stem_of
from market.issues import as_columns, forecast_of, value_columns
from market.known import LIMITS, OUTAGE, PLANNED_OUTAGE, Known, Record, is_forecast

IMBALANCE_PRICES = ("price_surplus", "price_shortfall")
SINGLE_PRICE = "price_imbalance"
PRICES = ("price_da", *IMBALANCE_PRICES)
POWERS = ("power_mw", "power_forecast_mw")
MEASURED = ("power_mw", *PRICES)
LOAD, METERED = "site_load_mw", ("site_import_mw", "site_export_mw")
# For each column that is forecast, the names under which users supply a forecast of their own.
SUPPLIED = {
    "power_mw": ("power_forecast_mw",),
    "price_da": ("price_da_forecast", "price_forecast"),
    LOAD: ("site_load_forecast_mw",),
}
NAMED = (*MEASURED, LOAD, *METERED, SINGLE_PRICE, OUTAGE, PLANNED_OUTAGE, *LIMITS)
TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
_LARGEST = 1e12
_Column = TypeVar("_Column")


def in_layout(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """Float columns on a gapless UTC index, from a frame with a `time` column or a time index."""
    if "issued" in (*frame.columns, *frame.index.names):
        return _with_issues(frame.reset_index(), where)
    if "time" in frame.columns:
        frame = frame.set_index("time")
    times = _utc_times(frame.index, where)
    if times.has_duplicates:
        repeated = times[times.duplicated()][0]
        raise InputError(f"{where}: {repeated:{TIME_FORMAT}} appears twice. Keep one row a time.")
    if frame.columns.has_duplicates:
        raise InputError(f"{where}: a column name appears twice. Keep one of each.")
    columns = {}
    for name in map(str, frame.columns):
        if is_ours(name) or pd.api.types.is_numeric_dtype(frame[name]):
            values = pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
            bad = frame[name].notna().to_numpy() & ~(np.abs(values) < _LARGEST)
            if bad.any():
                raise InputError(
                    f"{where}: {name} is '{frame[name].iloc[bad.argmax()]}' at "
                    f"{times[bad.argmax()]:{TIME_FORMAT}}. Give a number, or leave it empty."
                )
            columns[name] = values
    table = in_order(pd.DataFrame(with_both_sides(columns), index=times)).sort_index()
    return table.reindex(_regular_times(table.index, where))


def _with_issues(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """From a row for each issue and time. Forecasts with no time of issue come out as usual."""
    frame = frame.rename(columns={} if "time" in frame else {"index": "time"})
    issued = frame.pop("issued")
    times = _utc_times(pd.Index(frame.pop("time") if "time" in frame else []), where)
    frame, timed = frame.drop(columns="index", errors="ignore"), issued.notna().to_numpy()
    names = [name for name in frame if is_forecast(str(name)) and frame[name][timed].notna().any()]
    by_time = frame.drop(columns=names).groupby(times)
    if differing := [name for name, count in by_time.nunique().max().items() if count > 1]:
        raise InputError(
            f"{where}: {differing[0]} has several values for one time. Only a column with "
            "_forecast in its name may have several issues."
        )
    table = in_layout(by_time.first(), where)
    for name in names:
        keys = {
            "issued": _utc_times(pd.Index(issued[timed]), where).asi8,
            "time": times[timed].asi8,
        }
        rows = pd.DataFrame(keys).assign(value=pd.to_numeric(frame[name][timed], "coerce").array)
        rows = rows.dropna().drop_duplicates()
        if rows.duplicated(list(keys)).any() or frame[name][~timed].notna().any():
            raise InputError(f"{where}: give {name} one number for each time and time of issue.")
        table = table.assign(**as_columns(name, rows, table.index))
    return in_order(table)


def load_mw(data: Record | Known, rows: range) -> Floats:
    """The site's own load; zero where the data has none."""
    return np.nan_to_num(data.values(LOAD, rows)) if LOAD in data.columns else np.zeros(len(rows))


def is_ours(name: str) -> bool:
    """Whether a column has a meaning by its name alone, and so must be readable."""
    return name in NAMED or is_forecast(forecast_of(name)) or bool(stem_of(name))


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    """One order of columns, so that equal data gives equal bytes."""
    return table[[name for name in MEASURED if name in table] + sorted({*table} - {*MEASURED})]


def with_both_sides(columns: Mapping[str, _Column]) -> dict[str, _Column]:
    """A single imbalance price as that of a surplus and of a shortfall, where those are lacking."""
    rest = dict(columns)
    if SINGLE_PRICE not in rest or all(name in rest for name in IMBALANCE_PRICES):
        return rest
    return dict.fromkeys(IMBALANCE_PRICES, rest.pop(SINGLE_PRICE)) | rest


def _utc_times(index: pd.Index, where: str) -> pd.DatetimeIndex:
    cure = (
        "Give a `time` column or index of interval starts that carry their zone, "
        "as in 2025-06-01T10:00+02:00."
    )
    # pandas takes a time with no zone as UTC, even among zoned ones, and 01/02 as January.
    each = index[:1] if isinstance(index, pd.DatetimeIndex) else index
    try:
        zoned = len(index) > 0 and all(pd.Timestamp(time).tzinfo is not None for time in each)
        times = pd.DatetimeIndex(
            pd.to_datetime(index, utc=True, format="ISO8601") if zoned else [], name="time"
        )
    except (ValueError, TypeError) as error:
        raise InputError(f"{where}: the times cannot be read. {cure}") from error
    if not zoned or times.hasnans:
        raise InputError(f"{where}: the times are missing or have no time zone. {cure}")
    return times.as_unit("s")


def _regular_times(times: pd.DatetimeIndex, where: str) -> pd.DatetimeIndex:
    if len(times) < 2:
        raise InputError(f"{where}: a table needs at least two rows.")
    gaps_s = np.diff(times.asi8)
    step_s = int(np.quantile(gaps_s, 0.5, method="lower"))
    if (off := gaps_s % step_s != 0).any():
        raise InputError(
            f"{where}: the step is {step_s / 60:g} minutes, but "
            f"{times[off.argmax() + 1]:{TIME_FORMAT}} is off it. Resample to one step."
        )
    if (gaps_s.sum() // step_s) > 1000 * len(times):
        raise InputError(
            f"{where}: the times jump after {times[gaps_s.argmax()]:{TIME_FORMAT}}. Mend that date."
        )
    return pd.date_range(times[0], times[-1], freq=f"{step_s}s", name="time", unit="s")


def timeline_of(
    table: pd.DataFrame, calendar: Calendar, product_minutes: Mapping[date, int]
) -> Timeline:
    """`product_minutes` has the length of a day-ahead product from each of some days on."""
    origin, second = (int(time.timestamp()) for time in table.index[:2])
    step_s = second - origin
    if step_s < 300 or step_s % 60 or 3600 % step_s:
        raise InputError(
            f"The data's step is {step_s / 60:g} minutes. "
            "Resample it to 5, 10, 15, 20, 30 or 60 minutes."
        )
    for minutes in product_minutes.values():
        if 60 * minutes % step_s:
            raise InputError(
                f"market.product_minutes is {minutes}, "
                f"but must be a multiple of the data's step, {step_s // 60} minutes."
            )
    products = sorted((day, 60 * minutes // step_s) for day, minutes in product_minutes.items())
    return Timeline(calendar, origin, step_s, tuple(products))


def runs(mask: Bools) -> list[range]:
    """The stretches where `mask` holds."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return [range(first, stop) for first, stop in zip(edges[::2], edges[1::2], strict=True)]


def fill_short_holes(
    table: pd.DataFrame,
    timeline: Timeline,
    max_hours: float,
    columns: Container[str] = MEASURED,
    solar: Container[str] = ("power_mw",),
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Fill holes in measured columns from earlier values only, and count the filled intervals.

    `solar` power repeats the same time of the day before, an imbalance price its last distance from
    the day-ahead price, and the rest their last value. Interpolating would show a strategy the
    value that ends the hole before it is published.
    """
    table, filled = table.copy(), {}
    for column in [name for name in table if name in columns and not is_forecast(name)]:
        values = table[column].to_numpy(copy=True)
        count = 0
        for hole in runs(np.isnan(values)):
            inside = hole.start > 0 and hole.stop < len(values)
            if inside and len(hole) * timeline.step_h <= max_hours + 1e-9:
                for row in hole:
                    source = row - timeline.rows_per_day
                    repeats = column in solar and source >= 0 and not np.isnan(values[source])
                    values[row] = values[source if repeats else row - 1]
                    if column in IMBALANCE_PRICES and "price_da" in table:
                        values[row] += np.diff(table["price_da"].iloc[row - 1 : row + 1])[0]
                count += len(hole)
        if count:
            table[column], filled[column] = values, count
    return table, filled


def scale_prices(table: pd.DataFrame, price_scale: float, spread_scale: float) -> pd.DataFrame:
    """Multiply day-ahead prices, and imbalance prices' distance from them (Carriere 2019, 8.2)."""
    if price_scale == spread_scale == 1 or "price_da" not in table:
        return table
    price = table["price_da"]
    scaled = {
        column: price * price_scale + (table[column] - price) * spread_scale
        for column in PRICES
        if column in table
    }
    for name in SUPPLIED["price_da"]:
        scaled |= {c: table[c] * price_scale for c in value_columns(name, table) if c in table}
    return table.assign(**scaled)
