"""The market's clock. Local time lives here; everything else counts UTC seconds or rows."""

from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from market.arrays import Ints

DAY = timedelta(days=1)


@dataclass(frozen=True)
class Calendar:
    """When delivery days begin and their auctions happen. Instants are seconds since 1970 UTC."""

    timezone: str = "UTC"
    gate_closure: time = time(12)
    results_at: time = time(13)
    local_timezone: str | None = None  # where people's clocks differ from that of the market's day

    @property
    def shown_timezone(self) -> str:
        """The zone in which times are shown to people, and in which they type them."""
        return self.local_timezone or self.timezone

    def instant(self, day: date, clock: time = time(0)) -> int:
        return _instant(self.timezone, day, clock)

    def day_of(self, instant: int) -> date:
        return _day_of(self.timezone, instant)

    def gate(self, day: date) -> int:
        """When bids for delivery on `day` are due."""
        return self.instant(day - DAY, self.gate_closure)

    def results(self, day: date) -> int:
        """When the prices for delivery on `day` come out."""
        # A gate in the hour that the clock skips must still come first.
        return max(self.instant(day - DAY, self.results_at), self.gate(day) + 60)


@dataclass(frozen=True)
class Timeline:
    """Numbers the intervals: row 0 starts at `origin`, and rows run on without end both ways."""

    calendar: Calendar
    origin: int
    step_s: int
    products: tuple[tuple[date, int], ...] = ()  # from each of these days, the rows of a product
    _rows_by_day: dict[date, range] = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def step_h(self) -> float:
        return self.step_s / 3600

    @property
    def product_rows(self) -> int:
        """The rows of a day-ahead product, after any changes."""
        return self.rows_per_product(date.max)

    def rows_per_product(self, day: date) -> int:
        return next((rows for first, rows in reversed(self.products) if first <= day), 1)

    def product_starts(self, rows: range) -> list[int]:
        """The first row of each day-ahead product of some whole days."""
        covered = days(self.day_of(rows[0]), self.day_of(rows[-1]))
        return [row for day in covered for row in self.rows(day)[:: self.rows_per_product(day)]]

    @property
    def rows_per_day(self) -> int:
        """Rows in 24 hours. A delivery day may have an hour more or less: see `rows`."""
        return 86400 // self.step_s

    def start(self, row: int) -> int:
        return self.origin + row * self.step_s

    def row_at(self, instant: int) -> int:
        """The interval that is running at `instant`."""
        return (instant - self.origin) // self.step_s

    def day_of(self, row: int) -> date:
        return self.calendar.day_of(self.start(row))

    def rows(self, day: date) -> range:
        """The intervals of a local delivery day."""
        if day not in self._rows_by_day:
            # The first row that starts at or after each midnight.
            first, stop = (self.row_at(self.calendar.instant(d) - 1) + 1 for d in (day, day + DAY))
            self._rows_by_day[day] = range(first, stop)
        return self._rows_by_day[day]

    def span(self, first: date, last: date) -> range:
        """The intervals from one delivery day to another, both included."""
        return range(self.rows(first).start, self.rows(last).stop)

    def times(self, rows: range) -> pd.DatetimeIndex:
        """Interval starts in UTC."""
        seconds = self.origin + np.arange(rows.start, rows.stop, rows.step) * self.step_s
        return pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC", name="time")

    def local_times(self, rows: range) -> pd.DatetimeIndex:
        return self.times(rows).tz_convert(self.calendar.timezone)

    def slots(self, rows: range) -> Ints:
        """Each row's place on the local clock face, from 0 to `rows_per_day` − 1."""
        if not rows:
            return np.zeros(0, np.int64)
        first, last = self._wall_s(rows[0]), self._wall_s(rows[-1])
        # No clock changes and changes back within a fortnight.
        if last - first == (len(rows) - 1) * self.step_s < 14 * 86400:
            return np.arange(first, last + 1, self.step_s) % 86400 // self.step_s
        half = len(rows) // 2
        return np.concatenate([self.slots(rows[:half]), self.slots(rows[half:])])

    def _wall_s(self, row: int) -> int:
        return self.start(row) + _offset_s(self.calendar.timezone, self.start(row))


def days(first: date, last: date) -> list[date]:
    """Every day from `first` to `last`, both included."""
    return [*map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))]


# The event loop asks for the same few days and instants many times over.
@lru_cache(maxsize=1024)
def _instant(timezone: str, day: date, clock: time) -> int:
    return int(datetime.combine(day, clock, ZoneInfo(timezone)).timestamp())


@lru_cache(maxsize=1024)
def _offset_s(timezone: str, instant: int) -> int:
    offset = datetime.fromtimestamp(instant, ZoneInfo(timezone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


@lru_cache(maxsize=64)
def _day_of(timezone: str, instant: int) -> date:
    return datetime.fromtimestamp(instant, ZoneInfo(timezone)).date()
