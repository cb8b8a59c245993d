"""The delivery days that a run covers, and whether the table has all of them."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from market.calendar import DAY, Calendar, Timeline
from market.errors import InputError
from market.table import LOAD, MEASURED, fill_short_holes, runs, timeline_of
from simulator.config.economics import LEAST_DAYS
from simulator.config.market import MarketSection
from simulator.config.root import Config

HISTORY_DAYS = 28
# A file that is cut at midnight UTC lacks a local day, and is still a whole year.
WHOLE_YEAR_DAYS = 360


class Year(NamedTuple):
    """Up to twelve months of delivery days."""

    label: str
    first: date
    last: date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1


def price_years(first: date, last: date) -> list[Year]:
    """The years among these days, of at least `LEAST_DAYS` each.

    They are calendar years, unless counting back from the last day makes more of them.
    """

    def ending_before(day: date) -> list[Year]:
        years = []
        for back in range(day.year - first.year, -1, -1):
            start, stop = ((day - pd.DateOffset(years=n)).date() for n in (back + 1, back))
            label = f"{start.year}" + f"/{stop:%y}" * (f"{start:%m%d}" != "0101")
            years.append(Year(label, max(start, first), min(stop - DAY, last)))
        return [year for year in years if year.days >= LEAST_DAYS]

    def merit(years: list[Year]) -> tuple[int, int]:
        parts = [year.days for year in years if year.days < WHOLE_YEAR_DAYS]
        return len(years) - len(parts), sum(parts)

    return max(map(ending_before, (date(last.year + 1, 1, 1), last + DAY)), key=merit)


def chosen_period(
    config: Config, table: pd.DataFrame, timeline: Timeline, needs: Sequence[str], history_days: int
) -> tuple[date, date]:
    """The period given, or else every whole day after some history."""
    start, end = config.period.start, config.period.end
    if start and end:
        return start, end
    present = np.flatnonzero(table[list(needs)].notna().all(axis=1))
    if not len(present):
        raise InputError(f"No row of the data has all of {', '.join(needs)}. Check their dates.")
    first = timeline.day_of(int(present[0]) - 1) + DAY
    end = end or timeline.day_of(int(present[-1]) + 1) - DAY
    start = start or first + min(history_days, max((end - first).days, 0) // 3) * DAY
    if start > end:
        raise InputError(
            f"The period would run from {start} to {end}. "
            "Give data for at least one whole local day, and a period within it."
        )
    return start, end


def check_coverage(
    column: pd.Series, timeline: Timeline, first_day: date, last_day: date, config: Config
) -> list[str]:
    """Refuse holes in the period; report those in the history, which is merely learnt from."""
    period = timeline.span(first_day, last_day)

    def dates(rows: range) -> str:
        ends = (timeline.local_times(range(row, row + 1))[0] for row in (rows.start, rows.stop))
        return "from {:%Y-%m-%d %H:%M} to {:%Y-%m-%d %H:%M} local time".format(*ends)

    if period.start < 0 or period.stop > len(column):
        raise InputError(
            f"The period is {first_day} to {last_day}, but the data runs "
            f"{dates(range(len(column)))}. Set period.start and period.end to whole days within it."
        )
    holes = [hole for hole in runs(column.isna().to_numpy()) if hole.start < period.stop]
    if inside := [hole for hole in holes if hole.stop > period.start]:
        more = f" (and in {len(inside) - 3} more holes)" if len(inside) > 3 else ""
        raise InputError(
            f"{column.name} is missing {', '.join(map(dates, inside[:3]))}{more}. Only holes of "
            f"up to {config.market.max_hole_hours:g} hours between values are filled. "
            "Supply the values, or choose a period without them."
        )
    if earlier := [hole for hole in holes if hole.start > 0]:
        return [
            f"{column.name} has {len(earlier)} long holes before the period, the longest "
            f"{dates(max(earlier, key=len))}. Only the rest is learnt from."
        ]
    return []


def runnable_period(table: pd.DataFrame, timezone: str) -> tuple[date, date] | None:
    """The most whole days in a row that have every measured column, less some history.

    No day of a year is spent as history, as a sizing needs every season; but with a load, one day
    with no forecast could set the year's peak.
    """
    timeline = timeline_of(table, Calendar(timezone), {})
    measured = table[[name for name in (*MEASURED, LOAD) if name in table]]
    filled, _ = fill_short_holes(measured, timeline, MarketSection().max_hole_hours, set(measured))
    whole = filled.notna().all(axis=1).to_numpy()
    if not whole.any():
        return None
    rows = max(reversed(runs(whole)), key=len)
    first, last = timeline.day_of(rows.start - 1) + DAY, timeline.day_of(rows.stop) - DAY
    earlier_days = int(np.sum(whole[: rows.start])) // timeline.rows_per_day
    history_days = min(HISTORY_DAYS - earlier_days, (last - first).days // 3)
    # Even after a hole, the first bid needs a day or two to look back on.
    later = first + max(history_days, min(2, (last - first).days // 3), 0) * DAY
    years = () if LOAD in table else price_years(first, last)
    first = min([later, *(year.first for year in years)])
    return (first, last) if first <= last else None
