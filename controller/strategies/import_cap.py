"""Under a charge on peak import: the most that is worth importing in a billing period.

No single day can pay for a peak that the whole period then has the use of. So the peak is chosen
once for the period, and all its plans take that as the grid's limit.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from controller.book import Offer
from controller.dispatch.kernel import values_from
from controller.dispatch.problem import Problem
from controller.plant.site import Command, Site
from controller.reserve import held_by, room_mw
from controller.strategy import Bidder, Controller, Situation
from forecasting.fitting.cache import FitCache
from market.billing import periods
from market.calendar import DAY
from market.known import Known
from market.markets import Markets
from market.table import load_mw
from market.tariff import Tariff

_LEVELS = 21
_LEAST_DAYS = 21


def capped(
    site: Site, tariff: Tariff, markets: Markets, known: Known, rows: range, billed_h: float
) -> Site:
    """The site with the import limit that earns most over `rows`, after their part of the charge.

    A limit is worth what it adds to day-ahead trading or to one downward reserve, whichever is
    more. `billed_h` is the length of the billing period.
    """
    assert tariff.peak is not None
    battery, step_h = site.battery, known.timeline.step_h
    price, power_mw = (known.values(column, rows) for column in ("price_da", "power_mw"))
    priced = np.isfinite(price)
    price, power_mw = price[priced], np.nan_to_num(power_mw[priced])
    per_mw = tariff.peak.per_mw * len(price) * step_h / billed_h
    tariff = tariff.expected(known, rows[-1:])
    revenue = tariff.at_prices(price, power_mw, step_h)
    # Up to the peak that a load sets anyway, imports add nothing to the charge.
    own_mw = load_mw(known, rows)[priced]
    free_mw = min(float((own_mw - power_mw).max(initial=0)), site.import_limit_mw)
    limits_mw = np.linspace(free_mw, min(site.import_limit_mw, free_mw + battery.power_mw), _LEVELS)
    sites = [replace(site, import_limit_mw=mw) for mw in limits_mw.tolist()]

    def traded(site: Site) -> float:
        problem = Problem.build(site, step_h, power_mw * step_h, revenue, load_mwh=own_mw * step_h)
        return float(values_from(problem, np.array([battery.min_mwh]))[0, 0])

    gains = np.array([traded(each) for each in sites])
    gains -= gains[0]
    for stage in markets.reserves:
        if stage.down:
            pay = np.nansum(known.values(stage.price_column, rows)[priced]) * step_h
            gains = np.maximum(gains, [pay * stage.in_lots(room_mw(s, stage, {})) for s in sites])
    return sites[int((gains - per_mw * limits_mw).round(6).argmax())]


@dataclass(frozen=True)
class ImportCap:
    """Chooses a billing period's import limit from as long a stretch before its first gate.

    It does so for the `site` as configured, since a warranty changes a situation's from day to day.
    """

    site: Site
    tariff: Tariff
    markets: Markets
    _latest: FitCache = field(default_factory=lambda: FitCache(4), compare=False, repr=False)

    def within(self, situation: Situation) -> Situation:
        assert self.tariff.peak is not None
        site, timeline = situation.site, situation.known.timeline
        (period,) = periods(timeline, timeline.rows(situation.day), self.tariff.peak.term)
        lead = DAY * max(stage.days_ahead for stage in self.markets.all)
        # Where the data begins late, the choice is made anew each day until there is enough.
        chosen = max(
            timeline.day_of(period.rows.start) - lead, timeline.day_of(0) + _LEAST_DAYS * DAY
        )
        stop = timeline.rows(min(chosen, situation.day - lead)).start
        known = situation.known.earlier(timeline.start(stop))
        rows = range(stop - len(period.rows), stop)
        price = known.values("price_da", rows)
        if np.isfinite(price).sum() < timeline.rows_per_day:
            situation.note("no history of prices to set against the peak charge: no import")
            return replace(situation, site=replace(site, import_limit_mw=0.0))
        billed_h = len(period.rows) * timeline.step_h
        best = self._latest.get(
            (rows, float(np.nansum(price))),
            lambda: capped(self.site, self.tariff, self.markets, known, rows, billed_h),
        )
        return replace(situation, site=replace(site, import_limit_mw=best.import_limit_mw))


@dataclass(frozen=True)
class CappedBidder:
    cap: ImportCap
    bidder: Bidder

    def bid(self, situation: Situation) -> Offer:
        return self.bidder.bid(self.cap.within(situation))


@dataclass(frozen=True)
class CappedController:
    cap: ImportCap
    controller: Controller

    def command(self, situation: Situation) -> Command:
        """However the output turns out, charging gives way before the cap is passed."""
        situation = self.cap.within(situation)
        command, known = self.controller.command(situation), situation.known
        held = held_by(situation.state.book.reserve_in(known.timeline, known.row))
        least_mwh = min(situation.site.envelope(known.timeline.step_h, held).least_mwh, 0.0)
        return command._replace(
            target_mwh=max(command.target_mwh, least_mwh),
            battery_max_mwh=max(command.battery_max_mwh, least_mwh),
            curtail_above_mwh=max(command.curtail_above_mwh, least_mwh),
        )
