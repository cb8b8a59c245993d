"""A period as the oracle knows it, and the reserve and import limits that it settles on first."""

from datetime import date
from functools import cached_property

import numpy as np

from controller.dispatch.problem import Problem, with_impact
from controller.dispatch.value_curve import ValueCurve
from controller.plant.outages import availability
from controller.plant.site import Site
from controller.reserve import activation, held_by, through_each
from controller.strategies.import_cap import capped
from controller.strategies.reserve_choice import Holding, ReserveChoice, Terms
from forecasting.markets.calls import NO_CALLS, expected_calls
from market.arrays import Floats
from market.billing import periods
from market.calendar import days
from market.known import Record
from market.markets import Markets
from market.revenue import Revenue, Support
from market.table import MEASURED, load_mw
from market.tariff import Tariff


class Hindsight:
    """A period's true output, prices and outages. Arrays have a column for each of `rows`."""

    def __init__(
        self,
        record: Record,
        site: Site,
        period: tuple[date, date],
        tariff: Tariff,
        markets: Markets,
    ) -> None:
        self.record, self.site, self.timeline = record, site, record.timeline
        self.days, self.rows = days(*period), record.timeline.span(*period)
        power_mw, self.price, surplus, shortfall = (record.values(c, self.rows) for c in MEASURED)
        self.available_mwh = power_mw * record.timeline.step_h
        self.load_mw = load_mw(record, self.rows)
        self.tariff = tariff = tariff.settled(record.in_hindsight(), self.rows)
        self.support = tariff.support(self.price, power_mw, record.timeline.step_h)
        # Within a long product, surplus and shortfall are equal, so each bears half the cost.
        gaps = np.maximum(self.price - surplus, 0) + np.maximum(shortfall - self.price, 0)
        self.unevenness_cost = gaps / 2 + 0.01
        self.availability = availability(record, self.rows)
        self.has_long_products = any(self.timeline.rows_per_product(d) > 1 for d in self.days)
        self.markets, self._reserves = markets, markets.reserves

    def within(self, rows: range) -> slice:
        return slice(rows.start - self.rows.start, rows.stop - self.rows.start)

    def revenue(
        self,
        rows: range,
        price: Floats,
        owed_mwh: Floats | float = 0.0,
        fee: Floats | float = 0.0,
        impact_per_mw: float = 0.0,
    ) -> Revenue:
        """R for `rows`: delivery beyond or short of `owed_mwh` trades at `price`, with `fee`."""
        support = Support(*(rates[self.within(rows)] for rates in self.support))
        view = self.tariff.revenue(price, support, owed_mwh, fee, fee)
        return with_impact(view, owed_mwh, impact_per_mw, self.site, self.timeline.step_h, price)

    @cached_property
    def _sites(self) -> list[Site]:
        """By interval, the site with the import limit that is worth its peak charge."""
        site, tariff, sites = self.site, self.tariff, []
        if not (tariff.peak and tariff.grid_charging and site.battery.energy_mwh):
            return [site] * len(self.rows)
        for _, whole, part in periods(self.timeline, self.rows, tariff.peak.term):
            known, rows = self.record.in_hindsight(), self.rows[part]
            billed_h = len(whole) * self.timeline.step_h
            sites += [capped(site, tariff, self.markets, known, rows, billed_h)] * len(rows)
        return sites

    @cached_property
    def holding(self) -> Holding:
        """The MW of reserve, chosen day by day against the last energy market's prices."""
        holding: Holding = {stage: np.zeros(len(self.rows) + 1) for stage in self._reserves}
        battery = self.site.battery
        for day in self.days if self._reserves and battery.energy_mwh else ():
            rows = self.timeline.rows(day)
            part, price = self.within(rows), self.price[self.within(rows)]
            for stage in self.markets.intraday:
                price = np.where(
                    np.isnan(later := stage.day_prices(self.record, day)), price, later
                )
            site, in_service = self._sites[part.start], availability(self.record, rows)
            energy = Problem.build(
                site,
                self.timeline.step_h,
                self.available_mwh[part],
                self.revenue(rows, price),
                envelope=site.envelope(self.timeline.step_h, availability=in_service),
                terminal=ValueCurve.flat(max(float(price[[0, -1]].mean()), 0.0)),
            )
            before = self.site.envelope(
                1.0, held_by({s: mw[part.start - 1] for s, mw in holding.items()})
            )
            opening = (battery.initial_mwh,) * 2 if day == self.days[0] else before[-2:]
            # It knows the prices of capacity, but takes calls to be as in the weeks before.
            known = self.record.as_of(self.timeline.start(rows.stop))
            pay = {s: self.record.values(s.price_column, rows) for s in holding}
            terms = {
                s: Terms(np.nan_to_num(pay[s], nan=-1e9), expected_calls(known, s, 1)) for s in pay
            }
            if not any(stage.activation_column in known.columns for stage in pay):
                terms = {stage: own._replace(calls=NO_CALLS) for stage, own in terms.items()}
            fee = self.markets.energy[-1].fee_per_mwh
            choice = ReserveChoice(
                site, self.timeline, rows, energy, terms, opening, price, fee, in_service
            )
            for stage, mw in choice.best({}, [*pay]).items():
                holding[stage][part] = mw
        return holding

    @cached_property
    def called_mwh(self) -> Floats:
        calls = (activation(self.record, s, self.rows) * mw[:-1] for s, mw in self.holding.items())
        return sum(calls, np.zeros(len(self.rows))) * self.timeline.step_h

    @cached_property
    def bounds_mwh(self) -> Floats:
        """The period's envelope, a row a bound, on flows that include the calls."""
        held = through_each(held_by(self.holding)) if self.holding else held_by({})
        bounds = np.array(
            [
                b + np.zeros(len(self.rows))
                for b in self.site.envelope(
                    self.timeline.step_h, held, self.availability, self.load_mw
                )
            ]
        )
        bounds[2] += [(s.least_mw - self.site.least_mw) * self.timeline.step_h for s in self._sites]
        bounds[:4] += np.outer([-1, 1, 1, 1], self.called_mwh)
        return bounds
