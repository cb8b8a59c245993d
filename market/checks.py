"""Checks on a table before a run: the mistakes that leave a backtest running, and wrong.

Each returns warnings in plain words, and is quiet on sound data. docs/data.md lists the limits.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from market.arrays import Floats
from market.generators import SOLAR, Generator, Kind, quantile_level
from market.known import is_forecast
from market.markets import DAY_AHEAD_ALONE, Markets
from market.price_checks import check_prices, repeats, stuck
from market.reading.series import utc_text
from market.sun import clear_sky
from market.table import runs

_NIGHT_SHARE, _SUNLESS_SHARE = 0.02, 0.2
_SHIFT_H = 0.65
_FEWEST_DAYS, _FEWEST_WIND_DAYS = 5, 28
_MOST_DAYS = 370
_STUCK_H = 4
_DARK_DAYS = 7


def check_table(
    table: pd.DataFrame,
    *,
    capacity_mw: float | None,
    latitude: float | None,
    longitude: float | None,
    generators: Sequence[Generator] = SOLAR,
    markets: Markets = DAY_AHEAD_ALONE,
) -> list[str]:
    """Warnings about a table on a regular UTC index. Power is scaled, but not yet clipped."""
    if len(table) < 2:
        return []
    step_s = int((table.index[1] - table.index[0]).total_seconds())
    warnings = _coverage(table)
    if len(generators) > 1:
        for power in _powers(table, Generator()):
            warnings += _size(power, capacity_mw, step_s)
    for generator in generators:
        whole = len(generators) == 1
        key = "plant.capacity_mw" if whole else f"plant.generators_mw.{generator.kind}"
        for power in _powers(table, generator):
            warnings += _size(power, capacity_mw if whole else generator.capacity_mw, step_s, key)
        warnings += _by_kind(table, generator, step_s, latitude, longitude)
        warnings += _quantiles(table, generator)
    return warnings + check_prices(table, markets, step_s)


def _powers(table: pd.DataFrame, generator: Generator) -> list[pd.Series]:
    names = (generator.column, generator.forecast_column)
    return [table[name] for name in names if name in table and table[name].notna().any()]


def _by_kind(
    table: pd.DataFrame,
    generator: Generator,
    step_s: int,
    latitude: float | None,
    longitude: float | None,
) -> list[str]:
    """Nothing is known of the habits of a plant of kind `other`: it may idle, or run flat."""
    powers, warnings = _powers(table, generator), []
    if generator.kind == "wind" and len(powers) == 2:
        warnings += _against_forecast(powers[0], powers[1], step_s)
    if generator.kind == "solar" and powers and latitude is not None and longitude is not None:
        # A year shows every season, and the sun's position is the slow part.
        last = table.index.get_loc(powers[0].last_valid_index()) + 1
        year = slice(max(last - _MOST_DAYS * 86400 // step_s, 0), last)
        sun = clear_sky(table.index[year], step_s, latitude, longitude)
        for power in powers:
            warnings += _against_sun(power.iloc[year], sun, step_s, longitude)
    if generator.kind != "other" and generator.column in table:
        warnings += _stuck_output(table[generator.column], generator.kind, step_s)
    return warnings


def _against_forecast(power: pd.Series, forecast: pd.Series, step_s: int) -> list[str]:
    """Wind has no clock of its own, so a wrong one shows only against the forecast."""
    hour = max(3600 // step_s, 1)
    if (power + forecast).count() < _FEWEST_WIND_DAYS * 24 * hour:
        return []
    misses = {h: (power - forecast.shift(h * hour)).std() for h in range(-14, 15)}
    best = min(misses, key=lambda h: misses[h])
    # Fronts come an hour early or late often enough.
    if abs(best) < 2 or not misses[best] < 0.97 * misses[0]:
        return []
    return [
        f"{power.name} runs about {abs(best)} h {'behind' if best > 0 else 'ahead of'} "
        f"{forecast.name}. Check the time zone and label (start or end) of both."
    ]


def _quantiles(table: pd.DataFrame, generator: Generator) -> list[str]:
    if generator.forecast_column not in table:
        return []
    warnings, point = [], table[generator.forecast_column]
    for name in filter(quantile_level, generator.own(table.columns)):
        ratio = table[name].quantile(0.999) / (point.quantile(0.999) or np.nan)
        if ratio > 5 or 0 < ratio < 0.05:
            warnings.append(
                f"{name} peaks at {ratio:.2g} times {point.name}. Are both in MW, and of one plant?"
            )
    return warnings


def _coverage(table: pd.DataFrame) -> list[str]:
    """Holes in measured columns stop a run, or are filled and counted. Forecasts may have any."""
    warnings = []
    for name in filter(is_forecast, table.columns):
        missing = table[name].isna().to_numpy()
        if missing.all():
            warnings.append(f"{name} has no values in the span of the other data, and is no help.")
        elif missing.mean() > 0.1:
            hole = max(runs(missing), key=len)
            warnings.append(
                f"{name} covers only {1 - missing.mean():.0%} of the data. Its longest hole "
                f"is from {utc_text(table.index[hole.start])} to "
                f"{utc_text(table.index[hole.stop - 1])}."
            )
    return warnings


def _size(
    power: pd.Series, capacity_mw: float | None, step_s: int, key: str = "plant.capacity_mw"
) -> list[str]:
    name, peak = power.name, power.quantile(0.999)
    if -power.quantile(0.001) > max(peak, 0):
        return [
            f"{name} is mostly negative, and would count as no output. If the meter counts "
            "export as negative, give its source `scale: -1`."
        ]
    if peak <= 0:
        return [f"{name} is never above zero. Check that it is the right column."]
    if not capacity_mw:
        return []
    ratio = peak / capacity_mw
    found = f"{name} peaks at {peak:,.4g} MW, and {key} is {capacity_mw:g}."
    if ratio > 1.25:
        unit = "W" if ratio > 1e5 else "kW" if ratio > 100 else None
        cause = f"Is it in {unit}?" if unit else "Check its unit and plant.power_scale."
        return [f"{found} Everything above the capacity is cut off. {cause}"]
    # A few winter weeks in the north stay far below the capacity.
    months = power.dropna().index.month.nunique()
    if ratio < (0.4 if months >= 7 else 0.08):
        energy = (
            f" Is it energy per {step_s // 60} minutes?" if step_s < 3600 and ratio > 0.01 else ""
        )
        return [f"{found}{energy} Check its unit and plant.power_scale."]
    if power.max() > 3 * capacity_mw:
        return [
            f"{name} jumps to {power.max():,.4g} MW at {utc_text(power.idxmax())}, which is cut to "
            "the capacity. If it is a logger's error code, name it under `missing`."
        ]
    return []


def _against_sun(power: pd.Series, sun: Floats, step_s: int, longitude: float) -> list[str]:
    output = power.clip(lower=0).to_numpy()
    if not np.nansum(output) > 0:
        return []
    shifts = _daily_shifts_h(power, sun, longitude)
    cure = "Check its time zone and label (start or end), and the plant's longitude."
    night = np.nansum(output[sun == 0]) / np.nansum(output)
    shift = shifts.median() if len(shifts) >= _FEWEST_DAYS else 0.0
    runs_off = f"{abs(shift):.1f} h {'behind' if shift > 0 else 'ahead of'} the sun"
    if night > _NIGHT_SHARE:
        also = f", and it runs about {runs_off}" if abs(shift) > _SHIFT_H else ""
        if night > _SUNLESS_SHARE and power.name in ("power_mw", "power_forecast_mw"):
            cure += " If the plant is not solar, set plant.kind."
        return [f"{night:.0%} of {power.name} falls at night at the plant's position{also}. {cure}"]
    summer = shifts[shifts.index.month.isin((4, 5, 6, 7, 8, 9))]
    winter = shifts[shifts.index.month.isin((11, 12, 1, 2))]
    if min(len(summer), len(winter)) >= _FEWEST_DAYS:
        gap = summer.median() - winter.median()
        if abs(gap) > _SHIFT_H:
            return [
                f"Against the sun, {power.name} runs {abs(gap):.1f} h "
                f"{'later' if gap > 0 else 'earlier'} from April to September than from November "
                "to February. Check whether its clock follows summer time."
            ]
    if abs(shift) > _SHIFT_H:
        return [f"{power.name} runs about {runs_off} at the plant's position. {cure}"]
    return []


def _daily_shifts_h(power: pd.Series, sun: Floats, longitude: float) -> pd.Series:
    """For each whole solar day, how long after the sun's day the plant's day is centred.

    Both are capped at a tenth of their peak. That leaves dawn and dusk to decide, which depend
    far less than the peak does on clouds and on the way that the panels face.
    """
    solar = power.index.tz_localize(None) + pd.Timedelta(hours=longitude / 15)
    turn = np.exp(2j * np.pi * ((solar - solar.normalize()) / pd.Timedelta(days=1)).to_numpy())
    day, days = pd.factorize(solar.normalize())
    angles = []
    for values in (power.clip(lower=0).to_numpy(), sun):
        peak = pd.Series(values).groupby(day).transform("max").to_numpy()
        weighted = np.minimum(values, peak / 10) * turn
        angles.append(np.bincount(day, weighted.real) + 1j * np.bincount(day, weighted.imag))
    rows = np.bincount(day)
    usable = (rows == rows.max()) & (np.abs(angles[0] * angles[1]) > 0)
    return pd.Series(np.angle(angles[0] * np.conj(angles[1]))[usable] * 12 / np.pi, days[usable])


def _stuck_output(column: pd.Series, kind: Kind, step_s: int) -> list[str]:
    values, same, peak, warnings = column.to_numpy(), repeats(column), column.quantile(0.999), []
    dark = [r for r in runs(values <= 0) if len(r) * step_s >= _DARK_DAYS * 86400]
    if dark and peak > 0:
        warnings.append(
            f"{column.name} is zero for {len(dark[0]) * step_s // 86400} days from "
            f"{utc_text(column.index[dark[0].start])}. Was the plant down, or its logger?"
        )
    # Nights and calms are flat. So is output at its limit, for half a day of sun or days of gale,
    # and a farm with some turbines down has a lower limit.
    top, longest_h = (0.95, 14) if kind == "solar" else (0.75, 120)
    flat_top = np.zeros(len(values), bool)
    for run in runs(same & (values > top * peak)):
        flat_top[run.start : run.stop] = len(run) * step_s < longest_h * 3600
    same &= (values > 0.01 * peak) & ~flat_top
    return warnings + stuck(column, same, _STUCK_H, step_s)
