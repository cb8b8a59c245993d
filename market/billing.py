"""Money that is reckoned by the local calendar month or year."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from market.arrays import Floats
from market.calendar import DAY, Timeline
from market.known import ORDERS, PLANNED_LIMITS, Known, Record

Term = Literal["month", "year"]
_HOURS_PER_YEAR = 8760


class Period(NamedTuple):
    """A whole month or year, and the `part` that it takes of the rows that were asked about."""

    label: str
    rows: range
    part: slice

    @property
    def covered(self) -> float:
        return (self.part.stop - self.part.start) / len(self.rows)


def periods(timeline: Timeline, rows: range, term: Term) -> Iterator[Period]:
    row = rows.start
    while row < rows.stop:
        day = timeline.day_of(row)
        if term == "year":
            first, after, label = date(day.year, 1, 1), date(day.year + 1, 1, 1), f"{day:%Y}"
        else:
            first, label = day.replace(day=1), f"{day:%Y-%m}"
            after = (first + 31 * DAY).replace(day=1)
        whole = timeline.span(first, after - DAY)
        yield Period(label, whole, slice(row - rows.start, min(whole.stop, rows.stop) - rows.start))
        row = whole.stop


@dataclass(frozen=True)
class MarketValue:
    """A period's mean day-ahead price, weighted by a column if one is named.

    `published` has official values by a period's label. They come out afterwards, so only
    settlement reads them.
    """

    term: Term = "month"
    weighted_by: str | None = None
    published: Mapping[str, float] = field(default_factory=dict, hash=False)

    def settled(self, known: Known, rows: range) -> Floats:
        """By interval, its period's value: as published, or from all the data that there is."""
        values = np.empty(len(rows))
        for label, whole, part in periods(known.timeline, rows, self.term):
            given = self.published.get(label)
            values[part] = self.mean(known, whole)[0] if given is None else given
        return values

    def expected(self, known: Known, rows: range) -> Floats:
        """The period so far, and for what is left of it, the latest stretch of the same length."""
        values, stop = np.empty(len(rows)), known.count("price_da")
        for _, whole, part in periods(known.timeline, rows, self.term):
            so_far, seen = self.mean(known, whole)
            lately, _ = self.mean(known, range(stop - len(whole), stop))
            values[part] = seen * so_far + (1 - seen) * lately
        return values

    def mean(self, known: Known, rows: range) -> tuple[float, float]:
        """The mean, and the fraction of the rows that it rests on. Without weights it is plain."""
        price = known.values("price_da", rows)
        weights = known.values(self.weighted_by, rows) if self.weighted_by else np.ones(len(rows))
        priced = np.isfinite(price)
        both = priced & np.isfinite(weights)
        if (total := (weights := weights[both].clip(0)).sum()) > 0:
            return float(price[both] @ weights / total), float(both.mean())
        return float(price[priced].mean()) if priced.any() else 0.0, float(both.mean())


@dataclass(frozen=True)
class Compensation:
    """For each MWh of output that an order cut: `per_mwh`, and `spot` times the day-ahead price."""

    per_mwh: float
    spot: float
    export_limit_mw: float

    def cut_mwh(
        self, available_mwh: Floats, curtailed_mwh: Floats, record: Record, rows: range
    ) -> Floats:
        """What was curtailed, as far as the order alone kept it from the grid."""
        order_mw, planned_mw = (
            np.fmin(record.values(c, rows) if c in record.columns else np.inf, self.export_limit_mw)
            for c in (ORDERS[0], PLANNED_LIMITS[0])
        )
        step_h = record.timeline.step_h
        barred_mwh = np.minimum(available_mwh, planned_mw * step_h) - order_mw * step_h
        # Of what the other limits would have cut anyway, nothing is owed.
        own_mwh = curtailed_mwh - np.maximum(available_mwh - planned_mw * step_h, 0)
        return np.asarray(np.maximum(np.minimum(barred_mwh, own_mwh), 0))


@dataclass(frozen=True)
class OptimiserShare:
    """An optimiser keeps a share s of a period's revenue M, and may guarantee a floor L.

    The owner has max(L, (1 − s) M), or L + (1 − s) max(0, M − L) if only what is `above_floor` is
    shared. A loss is not shared.
    """

    share: float
    floor_per_year: float | None = None
    above_floor: bool = False
    term: Term = "year"

    def floor(self, hours: float) -> float:
        return (self.floor_per_year or 0.0) * hours / _HOURS_PER_YEAR

    def settle(self, timeline: Timeline, rows: range, earned: Floats) -> Floats:
        """What the owner has beyond `earned`. Each interval bears its share, and equal parts."""
        paid = np.empty(len(rows))
        for period in periods(timeline, rows, self.term):
            own = earned[period.part]
            revenue = float(own.sum())
            floor = self.floor(len(own) * timeline.step_h)
            kept = revenue - self.share * max(revenue - floor * self.above_floor, 0.0)
            if self.floor_per_year is not None:
                kept = max(kept, floor)
            paid[period.part] = (kept - revenue) / len(own) - self.share * (own - own.mean())
        return paid
