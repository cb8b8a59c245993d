"""Charges on the highest import of a billing period."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.billing import Period, Term, periods
from market.calendar import Timeline, days
from market.hours import Hours

ALL_YEAR = tuple(range(1, 13))
_WATT = 1e-6
# By a charge's name and by ISO day, the daily peaks in MW that can still count.
DailyPeaks = Mapping[str, Mapping[str, float]]


class Ratchet(NamedTuple):
    """At least `share` of the highest peak of the `months` before is billed."""

    share: float
    months: int = 11
    set_in: tuple[int, ...] = ALL_YEAR  # the months whose peaks count


class Billed(NamedTuple):
    """One period of one charge. `row` first had the highest import, and `fee` is for its part."""

    period: Period
    row: int
    peak_mw: float
    billed_mw: float
    fee: float
    per_mwh: float


@dataclass(frozen=True)
class PeakCharge:
    """On the mean of a period's `highest_days` daily peaks. A part of a period pays pro rata.

    A peak is the mean import over `minutes`, or over one interval. `steps` are (up to MW, fee), and
    `tiers` (from MW, price per MW). Of two `pairs` of prices per MW and per MWh, the second holds
    from `pair_hours` of use a year. `so_far_mw` was set in the first period, before its rows.
    """

    per_mw: float
    term: Term = "month"
    highest_days: int = 1
    steps: tuple[tuple[float, float], ...] = ()
    tiers: tuple[tuple[float, float], ...] = ()
    pairs: tuple[tuple[float, float], ...] = ()
    pair_hours: float = 2500.0
    during: Hours | None = None
    minutes: int | None = None
    least_mw: float = 0.0
    ratchet: Ratchet | None = None
    billed_in: tuple[int, ...] = ALL_YEAR
    so_far_mw: float = 0.0
    name: str = "peak"

    def fee(self, billed_mw: Any) -> Any:
        """For a whole period. One that passes the last step pays that step's fee."""
        fee = self.per_mw * billed_mw + tiered(billed_mw, self.per_mw, self.tiers)
        if not self.steps:
            return fee
        levels_mw, fees = np.array(self.steps).T
        return fee + fees[levels_mw[:-1].searchsorted(billed_mw - _WATT)]

    def at_use(self, hours: float) -> tuple["PeakCharge", float]:
        """The charge, and its price per MWh, where a year's energy is `hours` times the peak."""
        if not self.pairs:
            return self, 0.0
        per_mw, per_mwh = self.pairs[bool(hours >= self.pair_hours)]
        return replace(self, per_mw=per_mw, pairs=()), per_mwh

    def counts(self, timeline: Timeline, rows: range) -> Bools:
        """Which intervals can set the peak."""
        return _counts(self.during, timeline, rows)

    def block_rows(self, timeline: Timeline) -> int:
        return max(60 * (self.minutes or 0) // timeline.step_s, 1)

    def floor_mw(self, earlier: Sequence[tuple[int, float]]) -> float:
        """The least that is billed, after these calendar months and their peaks, in order."""
        share, months, set_in = self.ratchet or Ratchet(0.0)
        counted = (share * mw for month, mw in earlier[-months:] if month in set_in)
        return max([self.least_mw, *counted])

    def billed(self, timeline: Timeline, rows: range, imported_mwh: Floats) -> Iterator[Billed]:
        """Each period of some whole days in which the charge applies."""
        counts, block = self.counts(timeline, rows), self.block_rows(timeline)
        every_mw = imported_mwh.reshape(-1, block).mean(axis=1).repeat(block) / timeline.step_h
        import_mw, earlier = every_mw * counts, list[tuple[int, float]]()
        for period, month, starts in _periods(timeline, rows, self.term):
            part = period.part
            before = [self.so_far_mw] * self.highest_days * bool(self.so_far_mw and not earlier)
            daily_mw = np.sort([*before, *np.maximum.reduceat(import_mw[part], starts)])
            peak_mw = float(daily_mw[-self.highest_days :].mean())
            billed_mw = max(peak_mw, self.floor_mw(earlier))
            earlier.append((month, peak_mw))
            if month in self.billed_in and counts[part].any():
                yearly_mwh = imported_mwh[part].sum() / period.covered
                charge, per_mwh = self.at_use(yearly_mwh / max(every_mw[part].max(), peak_mw, 1e-9))
                row = rows[part][(import_mw[part] > import_mw[part].max() - _WATT).argmax()]
                fee = charge.fee(billed_mw)
                yield Billed(period, row, peak_mw, billed_mw, float(fee) * period.covered, per_mwh)

    def settle(self, timeline: Timeline, rows: range, imported_mwh: Floats) -> Floats:
        """What is paid, below zero. Every interval of a period bears an equal part of its fee."""
        paid = np.zeros(len(rows))
        for each in self.billed(timeline, rows, imported_mwh):
            paid[each.period.part] = -each.fee / len(rows[each.period.part])
        return paid

    def noted(self, peaks: DailyPeaks, day: date, import_mw: float) -> DailyPeaks:
        """With an import that counts, and without the days that it leaves too low to matter."""
        own, today = peaks.get(self.name, {}), day.isoformat()
        if import_mw <= own.get(today, 0.0):
            return peaks
        label = today[: 7 if self.term == "month" else 4]
        others = sorted((mw, d) for d, mw in own.items() if d.startswith(label) and d != today)
        beaten = {d for _, d in others[: -self.highest_days]}
        kept = {d: mw for d, mw in own.items() if d not in beaten}
        return {**peaks, self.name: kept | {today: import_mw}}


def tiered(amount: Any, price: float, tiers: Sequence[tuple[float, float]]) -> Any:
    """What `tiers` of (from, price) add to the cost of an amount at the first `price`."""
    extra = 0.0 * amount
    for start, own in tiers:
        extra, price = extra + (own - price) * np.maximum(amount - start, 0), own
    return extra


@lru_cache(maxsize=64)
def _counts(during: Hours | None, timeline: Timeline, rows: range) -> Bools:
    return during.share(timeline, rows) > 0 if during else np.ones(len(rows), bool)


@lru_cache(maxsize=8)
def _periods(timeline: Timeline, rows: range, term: Term) -> list[tuple[Period, int, Ints]]:
    """Each period with its first month, and where its days begin within its part of the rows."""
    found = []
    for period in periods(timeline, rows, term):
        own = rows[period.part]
        covered = days(timeline.day_of(own[0]), timeline.day_of(own[-1]))
        starts = np.array([timeline.rows(day).start for day in covered]) - own.start
        found.append((period, covered[0].month, starts.clip(0)))
    return found
