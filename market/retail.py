"""A retail tariff: what a site pays its supplier and its grid, in place of trading."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from market.arrays import Floats
from market.billing import periods
from market.calendar import Timeline
from market.hours import SHAPE, Hours
from market.known import Known
from market.peaks import PeakCharge, tiered

_HOURS_PER_YEAR = 8760


class Band(NamedTuple):
    """A price by time of use. Each of `tiers` is (from MWh of a month's imports, price)."""

    hours: Hours
    per_mwh: float
    tiers: tuple[tuple[float, float], ...] = ()
    daily_tiers: bool = False  # whether those MWh are for each day of the month


@dataclass(frozen=True)
class Price:
    """Per MWh: `spot` times the day-ahead price, a constant, a column and every band that holds."""

    spot: float = 0.0
    per_mwh: float = 0.0
    column: str | None = None
    bands: tuple[Band, ...] = ()

    @property
    def columns(self) -> dict[str, float]:
        """The columns that it reads, and the factor on each."""
        return {c: n for c, n in (("price_da", self.spot), (self.column, 1.0)) if c and n}

    def of(self, timeline: Timeline, rows: range, values: Callable[[str], Floats]) -> Floats:
        """`values` gives a column over the rows, or scenarios of it."""
        price: Floats = np.full(len(rows), self.per_mwh, float)
        for band in self.bands:
            price += band.per_mwh * band.hours.share(timeline, rows)
        return sum((factor * values(column) for column, factor in self.columns.items()), price)


class Bill(NamedTuple):
    """What is paid in each interval. What is reckoned by the month or year is spread over it."""

    imports: Floats
    exports: Floats  # below zero where they earn
    peaks: Floats
    fixed: Floats


@dataclass(frozen=True)
class Retail:
    """With `netted`, exports offset imports of the same band, in their month or later that year.

    `least_per_month` is a minimum bill.
    """

    imports: Price = Price()
    exports: Price = Price()
    peaks: tuple[PeakCharge, ...] = ()
    per_month: float = 0.0
    per_day: float = 0.0
    least_per_month: float = 0.0
    netted: bool = False
    battery_exports: bool = True

    @property
    def columns(self) -> list[str]:
        return list(self.imports.columns | self.exports.columns)

    @property
    def has_yearly_peak(self) -> bool:
        return any(charge.term == "year" for charge in self.peaks)

    def prices(
        self, timeline: Timeline, rows: range, values: Callable[[str], Floats]
    ) -> tuple[Floats, Floats]:
        """Of imports and of exports, per MWh, before tiers and pairs."""
        bought = self.imports.of(timeline, rows, values)
        if self.netted:
            return bought, Price(bands=self.imports.bands).of(timeline, rows, values)
        return bought, self.exports.of(timeline, rows, values)

    def at_use(self, mean_mw: float, peak_mw: float) -> "Retail":
        """For plans: with the tiers and pairs that hold at this mean import and this peak."""
        hours, month_mwh = _HOURS_PER_YEAR * mean_mw / max(peak_mw, 1e-9), 730 * mean_mw
        charges = [charge.at_use(hours) for charge in self.peaks]
        bands = []
        for band in self.imports.bands:
            used_mwh = 24 * mean_mw if band.daily_tiers else month_mwh
            reached = [band.per_mwh, *(price for mwh, price in band.tiers if mwh < used_mwh)]
            bands.append(Band(band.hours, reached[-1]))
        per_mwh = self.imports.per_mwh + sum(price for _, price in charges)
        imports = replace(self.imports, per_mwh=per_mwh, bands=tuple(bands))
        return replace(self, imports=imports, peaks=tuple(charge for charge, _ in charges))

    def settle(self, known: Known, rows: range, delivered_mwh: Floats) -> Bill:
        """The bill for some whole days."""
        timeline = known.timeline
        taken_mwh, fed_mwh = np.maximum(-delivered_mwh, 0), np.maximum(delivered_mwh, 0)
        bought, sold = self.prices(timeline, rows, lambda column: known.values(column, rows))
        bill = Bill(bought * taken_mwh, 0.0 - sold * fed_mwh, *np.zeros((2, len(rows))))
        for charge in self.peaks:
            for each in charge.billed(timeline, rows, taken_mwh):
                part = each.period.part
                bill.peaks[part] += each.fee / len(rows[part])
                bill.imports[part] += each.per_mwh * taken_mwh[part]
        bands = self.imports.bands
        shares = np.reshape([band.hours.share(timeline, rows) for band in bands], (-1, len(rows)))
        prices, credit_mwh = np.array([band.per_mwh for band in bands]), np.zeros(len(bands))
        for month in periods(timeline, rows, "month"):
            part, count = month.part, len(rows[month.part])
            day_count = round(count * timeline.step_h / 24)
            # Tiers are reached as the month's imports add up; netted, all bands share them.
            used_mwh, own = taken_mwh[part], shares[:, part]
            if self.netted:
                before_mwh = _carried(bands, credit_mwh, int(month.label[-2:]))
                net_mwh = own @ (used_mwh - fed_mwh[part]) - before_mwh
                billed_mwh, credit_mwh = np.maximum(net_mwh, 0), np.maximum(-net_mwh, 0)
                bill.exports[part] += prices @ (credit_mwh - before_mwh) / count
                used_mwh = np.full(count, billed_mwh.sum() / count)
                own = billed_mwh / (billed_mwh.sum() or 1)
            for band, share in zip(bands, own, strict=True):
                length = day_count if band.daily_tiers else month.covered
                extra = length * tiered(used_mwh.cumsum() / length, band.per_mwh, band.tiers)
                bill.imports[part] += share * np.diff(extra, prepend=0)
            bill.fixed[part] = (self.per_month * month.covered + self.per_day * day_count) / count
            if self.least_per_month:
                short = self.least_per_month * month.covered - sum(p[part].sum() for p in bill)
                bill.fixed[part] += max(short, 0) / count
        return bill


def _carried(bands: Sequence[Band], credit_mwh: Floats, month: int) -> Floats:
    """Last month's credits, each in the band that now has its time of day. January has none.

    As in NREL's SAM, that is the first of a weekday's hours 1, 6, 12 and 18 that the band had.
    """
    carried_mwh, cells = np.zeros(len(bands)), np.array([0, 5, 11, 17]) * SHAPE[2] // 24
    held = np.array([band.hours.cells[:, 0, cells] for band in bands])
    for n in np.flatnonzero(credit_mwh) if month > 1 else ():
        times = np.flatnonzero(held[n, month - 2])
        carried_mwh[held[:, month - 1, times[0]].argmax() if len(times) else n] += credit_mwh[n]
    return carried_mwh
