"""Checks on a site's load: a wrong clock shows against working hours, and a wrong unit by size."""

import numpy as np
import pandas as pd

# The middle of a working day, on the local clock. Two shifts reach the later end.
_EARLIEST_H, _LATEST_H = 9.5, 15.5
_SEASONS_APART_H = 0.7
_FEWEST_DAYS = 28


def check_load(load: pd.Series, timezone: str, sizes_mw: dict[str, float]) -> list[str]:
    """Warnings. `sizes_mw` has the keys of the config that a load is of a size with."""
    if not (peak_mw := load.quantile(0.999)) > 0:
        return [f"{load.name} is never above zero. Check that it is the right column."]
    warnings = [
        f"{load.name} peaks at {peak_mw:,.4g} MW, and {key} is {mw:g}. Check the unit of both."
        for key, mw in sizes_mw.items()
        if mw and not 0.02 < peak_mw / mw < 200
    ]
    load = load.dropna().tz_convert(timezone)
    cure = "Check its time zone and label (start or end)."
    if (middle := _midday_h(load)) < _EARLIEST_H or middle > _LATEST_H:
        warnings.append(
            f"What working days add to {load.name} is centred on {middle:.0f}:00 local time. If "
            f"the site works by day, its clock is wrong. {cure}"
        )
    offsets = load.index.tz_localize(None) - load.index.tz_convert(None)
    summer = offsets > offsets.min()
    if abs(apart := _midday_h(load[summer]) - _midday_h(load[~summer])) > _SEASONS_APART_H:
        warnings.append(
            f"The working day in {load.name} is {abs(apart):.1f} h "
            f"{'later' if apart > 0 else 'earlier'} in summer time than in winter. Unless cooling "
            "or heating explains that, check whether its clock follows summer time."
        )
    return warnings


def _midday_h(load: pd.Series) -> float:
    """The centre of the hours in which weekdays take more than Sundays; NaN if there are none."""
    times = load.index
    if times.normalize().nunique() < _FEWEST_DAYS:
        return np.nan
    hours, weekday = times.hour + times.minute / 60, times.day_of_week
    working, sunday = (load[on].groupby(hours[on]).median() for on in (weekday < 5, weekday == 6))
    extra = (working - sunday).dropna()
    # Capped, so that the start and the end of work decide, and not the afternoon's heat.
    busy = (extra - extra.min()).clip(upper=np.ptp(extra) / 2)
    turn = (busy * np.exp(2j * np.pi * (busy.index + np.diff(busy.index[:2]) / 2) / 24)).sum()
    if extra.mean() < 0.1 * working.mean() or abs(turn) < 0.35 * busy.sum():
        return np.nan
    return float(np.angle(turn) * 12 / np.pi % 24)
