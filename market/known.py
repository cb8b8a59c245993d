"""What is known when: the record of all data, and the view of it as of one instant."""

import copy
import hashlib
from bisect import bisect_right
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, time
from functools import lru_cache

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints, window
from market.calendar import DAY, Calendar, Timeline, days
from market.issues import Issues, forecast_of, stacked

# The part of the battery's power that is out of service.
OUTAGE, PLANNED_OUTAGE = "battery_outage", "battery_outage_planned"
# Limits at the grid connection in MW, to export and to import: a grid operator's orders, and plans.
ORDERS = ("export_limit_mw", "import_limit_mw")
PLANNED_LIMITS = ("export_limit_planned_mw", "import_limit_planned_mw")
LIMITS = (*ORDERS, *PLANNED_LIMITS)
_HASHED_ROWS, _ALL = 256, 2**62
# After the gate, leads are told apart by this many hours, since models are fitted for each.
_LEAD_STEP_H = 3


@dataclass(frozen=True)
class Publication:
    """When a column's values come out.

    Either `delay_hours` after each interval ends, or a whole delivery day at once, at the local
    time `at`, `days_before` that day, and `delay_hours` after that. `from_start` counts the
    delay from each interval's start. `from_issue` counts it from each of a forecast's issues, of
    which none is then known before `at`.
    """

    delay_hours: float = 0.0
    at: time | None = None
    days_before: int = 1
    from_start: bool = False
    from_issue: bool = False

    def instants(self, timeline: Timeline, count: int) -> Ints:
        """When each of the first `count` rows becomes known."""
        if self.at is None:
            ends = timeline.origin + timeline.step_s * (np.arange(1, count + 1) - self.from_start)
            return ends + round(self.delay_hours * 3600)
        instants = np.empty(count, np.int64)
        for day in days(timeline.day_of(0), timeline.day_of(count - 1)):
            rows = timeline.rows(day)
            instants[max(rows.start, 0) : rows.stop] = self.instant(timeline.calendar, day)
        return instants

    def instant(self, calendar: Calendar, day: date) -> int:
        """When a delivery day's values come out, if they come at once."""
        assert self.at is not None
        published = calendar.instant(day - self.days_before * DAY, self.at)
        return published + round(self.delay_hours * 3600)

    def __str__(self) -> str:
        if self.from_issue:
            earliest = f", from {replace(self, from_issue=False)}" if self.at else ""
            return f"{self.delay_hours:g} h after each issue{earliest}"
        if self.at is None:
            edge = "starts" if self.from_start else "ends"
            return f"{self.delay_hours:g} h after the interval {edge}"
        day = {1: "the day before", 0: "the delivery day"}.get(
            self.days_before, f"day D{-self.days_before:+d}"
        )
        later = f"{60 * self.delay_hours:g} min after " if self.delay_hours else ""
        return f"{later}{self.at:%H:%M} on {day}"


def is_forecast(column: str) -> bool:
    return "_forecast" in column and forecast_of(column) == column


def usual_publication(column: str, calendar: Calendar, imbalance_delay_hours: float) -> Publication:
    """When a column comes out unless the user says otherwise."""
    if is_forecast(column):
        return Publication(at=calendar.gate_closure)
    if column == "price_da":
        return Publication(at=calendar.results_at)
    if column in ORDERS:
        return Publication(from_start=True)
    if column in (PLANNED_OUTAGE, *PLANNED_LIMITS):
        return Publication(at=time(0), days_before=7)
    if column in ("price_surplus", "price_shortfall"):
        return Publication(delay_hours=imbalance_delay_hours)
    return Publication()


@lru_cache(maxsize=256)
def _label(*parts: Hashable) -> bytes:
    return repr(parts).encode()


class Record:
    """All the data, the future included. Only the simulator and the oracle hold one."""

    def __init__(
        self, table: pd.DataFrame, timeline: Timeline, publications: Mapping[str, Publication]
    ) -> None:
        self.timeline = timeline
        self.publications = {c: publications[c] for c in table.columns if forecast_of(c) == c}
        self.columns = tuple(self.publications)
        self._values = {column: table[column].to_numpy(float, copy=True) for column in table}
        for values in self._values.values():
            values.flags.writeable = False
        schedules = {p: p.instants(timeline, len(table)) for p in set(self.publications.values())}
        self._published: dict[str, np.ndarray] = {
            column: schedules[p] for column, p in self.publications.items()
        }
        self._issues: dict[str, Issues] = {}
        for column, rule in self.publications.items():
            if rule.from_issue:
                values, issued_s = stacked(column, self._values)
                earliest_s = schedules[rule] if rule.at else 0
                arrival_s = np.maximum(issued_s + round(rule.delay_hours * 3600), earliest_s)
                self._issues[column] = Issues(values, arrival_s)
                self._published[column] = self._issues[column].reached_s
        self._cutoffs: dict[Publication, Ints] = {}
        self._hashes: dict[str, list[bytes]] = {column: [b""] for column in self._values}
        self._source: Record | None = None
        self._news: dict[date, tuple[object, list[int]]] = {}

    def values(self, column: str, rows: range) -> Floats:
        """What really happened, or a forecast's last issue; NaN outside the table."""
        return window(self._values[column], rows)

    def table(self, rows: range) -> pd.DataFrame:
        """Some rows of the table that it was made from, earlier issues included."""
        return pd.DataFrame({column: self.values(column, rows) for column in self._values})

    def renamed(self, sources: Mapping[str, str]) -> "Record":
        """Some of the columns, each under its key in `sources`. The values are shared."""
        record = copy.copy(self)
        record.publications = {new: self.publications[old] for new, old in sources.items()}
        record.columns = tuple(sources)
        record._values = {new: self._values[old] for new, old in sources.items()}
        record._published = {new: self._published[old] for new, old in sources.items()}
        record._hashes = {new: self._hashes[old] for new, old in sources.items()}
        record._issues = {n: self._issues[old] for n, old in sources.items() if old in self._issues}
        record._source, record._news = self._source or self, {}
        return record

    def _cutoffs_s(self, lead: Publication) -> Ints:
        if lead not in self._cutoffs:
            self._cutoffs[lead] = lead.instants(self.timeline, max(map(len, self._values.values())))
        return self._cutoffs[lead]

    def _digest(self, column: str, count: int) -> bytes:
        """Of a column's first rows, or first entries. Each whole block is hashed once."""
        values = self._issues[column].log if column in self._issues else self._values[column]
        values, hashes = values[:count], self._hashes[column]

        def onto(block: int) -> bytes:
            part = values[block * _HASHED_ROWS : (block + 1) * _HASHED_ROWS]
            return hashlib.sha256(hashes[block] + part.tobytes()).digest()

        for block in range(len(hashes), count // _HASHED_ROWS + 1):
            hashes[block : block + 1] = [onto(block - 1)]
        return onto(count // _HASHED_ROWS)

    def _edition(self, instant: int) -> Hashable:
        calendar = self.timeline.calendar
        if (today := calendar.day_of(instant)) not in self._news:
            instants = {calendar.gate(today + DAY), calendar.results(today + DAY)}
            for rule in self.publications.values():
                if rule.at is not None:
                    # A delay may carry an earlier day's news into this one.
                    latest = today + rule.days_before * DAY
                    earliest = latest - int(rule.delay_hours // 24 + 1) * DAY
                    instants |= {rule.instant(calendar, day) for day in days(earliest, latest)}
            self._news[today] = object(), sorted(instants)
        token, news = self._news[today]
        prices = self.publications.get("price_da")
        issued = [issues.arrived(instant) for issues in self._issues.values()]
        published = instant if prices and prices.at is None else bisect_right(news, instant)
        return token, published, *issued

    def as_of(self, instant: int) -> "Known":
        return Known(self, instant)

    def in_hindsight(self) -> "Known":
        return Known(self, 2**62)


class Known:
    """The data as of one instant: the only way that a forecaster or strategy reaches data.

    Values that are not yet published, or are missing, read as NaN. `power_mw` and
    `power_forecast_mw` are already scaled to the plant. A forecast with several issues reads as
    the latest that has arrived or, with a `lead`, that had arrived by that time for its own day.
    """

    __slots__ = ("__record", "_counts", "_edition", "_now", "_today", "lead", "timeline")

    def __init__(self, record: Record, now: int, lead: Publication | None = None) -> None:
        self.__record, self.lead = record, lead
        self._now = now
        self.timeline = record.timeline
        # One decision asks for each of these many times.
        self._counts: dict[str, int] = {}
        self._today: date | None = None
        self._edition: Hashable = None

    @property
    def now(self) -> int:
        """Seconds since 1970 UTC."""
        return self._now

    @property
    def row(self) -> int:
        """The interval that is running, or starts now."""
        return self.timeline.row_at(self._now)

    @property
    def today(self) -> date:
        self._today = self._today or self.timeline.calendar.day_of(self._now)
        return self._today

    @property
    def latest_gate_day(self) -> date:
        """The last delivery day whose gate has closed: today, or tomorrow."""
        tomorrow = self.today + DAY
        return tomorrow if self._now >= self.timeline.calendar.gate(tomorrow) else self.today

    @property
    def edition(self) -> Hashable:
        """Equal for views of one record that differ only in values that come out one by one.

        It changes at midnight, at the day-ahead gate, with any day-ahead price, and whenever a
        whole day's values or an issue come out.
        """
        self._edition = self._edition or self.__record._edition(self._now)
        return self._edition

    @property
    def columns(self) -> tuple[str, ...]:
        return self.__record.columns

    @property
    def forecast_columns(self) -> tuple[str, ...]:
        return tuple(filter(is_forecast, self.columns))

    def publication(self, column: str) -> Publication:
        return self.__record.publications[column]

    def count(self, column: str) -> int:
        """How many rows of a column are published, counted from row 0."""
        if column not in self._counts:
            instants = self.__record._published[column]
            self._counts[column] = int(instants.searchsorted(self._now, "right"))
        return self._counts[column]

    def values(self, column: str, rows: range) -> Floats:
        """A copy of some rows of a column."""
        record, count = self.__record, self.count(column)
        if column not in record._issues:
            return window(record._values[column][:count], rows)
        part = slice(first := max(rows.start, 0), max(min(rows.stop, count), first))
        by_s = np.minimum(record._cutoffs_s(self.lead)[part], self._now) if self.lead else self._now
        values = record._issues[column].latest(part, by_s)
        return window(values, range(rows.start - first, rows.stop - first))

    def last_issue(self, columns: Iterable[str], day: date) -> int:
        """When the latest issue of some columns arrived that can count up to `day`; or else 0."""
        by_s, issues = self._issued_by(day), self.__record._issues
        arrivals = (issues[c].arrivals_s[: issues[c].arrived(by_s)] for c in columns if c in issues)
        return int(max((each[-1] for each in arrivals if len(each)), default=0))

    def _issued_by(self, day: date) -> int:
        if self.lead is None:
            return self._now
        return min(self._now, self.lead.instant(self.timeline.calendar, day))

    def lead_of(self, day: date) -> Publication:
        """How far ahead of `day` it is: its gate until that has passed, then by the clock."""
        calendar, hours = self.timeline.calendar, range(0, 24, _LEAD_STEP_H)
        leads = [Publication(at=calendar.gate_closure)]
        leads += [Publication(at=time(h), days_before=n) for n in (1, 0, -1) for h in hours]
        return next((lead for lead in leads if lead.instant(calendar, day) >= self._now), leads[-1])

    def at_lead_of(self, day: date) -> "Known":
        """The view to learn from for `day`: earlier days' forecasts are as old as its own."""
        return Known(self.__record, self._now, self.lead_of(day)) if self.__record._issues else self

    def frame(self, rows: range) -> pd.DataFrame:
        """A copy of some rows of every column, indexed by UTC time."""
        columns = {column: self.values(column, rows) for column in self.columns}
        return pd.DataFrame(columns, index=self.timeline.times(rows))

    def digest(self, columns: Iterable[str] | None = None, stop: int = _ALL) -> str:
        """A hash of what is known of some columns before row `stop`.

        By default they are all but the grid's limits, on which no forecast rests.
        """
        digest = hashlib.sha256(_label(self.timeline))
        for column in (c for c in self.columns if c not in LIMITS) if columns is None else columns:
            digest.update(_label(column, self.publication(column)))
            count = max(min(self.count(column), stop), 0)
            if issues := self.__record._issues.get(column):
                by_s = (
                    self._now if stop == _ALL else self._issued_by(self.timeline.day_of(stop - 1))
                )
                count = issues.arrived(by_s)
                digest.update(repr(self.lead).encode())
            digest.update(self.__record._digest(column, count))
        return digest.hexdigest()

    def shares_record(self, other: "Known") -> bool:
        """Whether both are views of the same reading of the data."""
        ours, theirs = self.__record, other.__record
        return (ours._source or ours) is (theirs._source or theirs)

    def earlier(self, instant: int) -> "Known":
        """The view as it was at an earlier instant. Asking for a later one gives this view."""
        return Known(self.__record, min(instant, self._now), self.lead)

    def renamed(self, sources: Mapping[str, str]) -> "Known":
        """The same instant's view of some of the columns, each under its key in `sources`."""
        return Known(self.__record.renamed(sources), self._now, self.lead)
