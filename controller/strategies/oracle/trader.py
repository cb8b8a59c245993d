"""The oracle: a yardstick that knows power and prices in advance, and bids what it delivers."""

from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np

from controller.book import Offer
from controller.dispatch.problem import Schedule, Storage
from controller.dispatch.value_curve import WORTHLESS, ValueCurve
from controller.long_run.cycle_budget import budgeted
from controller.plant.site import Command, Site
from controller.plant.warranty import ends_year, on_day, year_of
from controller.reserve import held_by
from controller.strategies.oracle.hindsight import Hindsight
from controller.strategies.oracle.planner import Planner
from controller.strategies.paper.bidders import fixed_offer
from controller.strategy import Situation, State
from market.arrays import Floats
from market.bids import Curve, product_means
from market.known import Record
from market.markets import Markets
from market.stages import DAY_AHEAD, Reserve, Stage
from market.tariff import Tariff


class Oracle:
    """Both bidder and controller. It trades the markets in turn, each at its true prices.

    Each intraday market replans a day, to the closing charge of the day-ahead plan.
    """

    def __init__(
        self,
        record: Record,
        site: Site,
        period: tuple[date, date],
        tariff: Tariff,
        markets: Markets,
        terminal: ValueCurve = WORTHLESS,
        use_kernel: bool = True,
    ) -> None:
        self._truth = Hindsight(record, site, period, tariff, markets)
        self._planner = Planner(self._truth, site, terminal, use_kernel)

    def bid(self, situation: Situation) -> Offer:
        truth = self._truth
        assert situation.round is not None
        stage, rows = situation.round.stage, situation.round.rows
        if isinstance(stage, Reserve):
            starts = np.subtract(stage.product_starts(truth.timeline, rows), truth.rows.start)
            price = np.nan_to_num(truth.record.values(stage.price_column, truth.rows)[starts])
            points = zip(
                np.floor(1e6 * price + 1e-3) / 1e6, truth.holding[stage][starts], strict=True
            )
            return Offer([Curve([price], [mw]) for price, mw in points])
        volumes_mw = self._course[1][stage][truth.within(rows)] / truth.timeline.step_h
        return fixed_offer(volumes_mw, len(situation.products[0]))

    def command(self, situation: Situation) -> Command:
        return self._course[0][situation.known.row - self._truth.rows.start]

    @cached_property
    def _course(self) -> tuple[list[Command], dict[Stage, Floats]]:
        """Run the whole period: each interval's command, and the MWh sold in each market."""
        truth = self._truth
        state, commands = State.opening(truth.site.battery.initial_mwh), []
        sold_mwh: dict[Stage, Floats] = {
            stage: np.zeros(len(truth.rows)) for stage in truth.markets.energy
        }
        first, width = 0, self._planner.days_at_once
        while first < len(truth.days):
            planner = replace(self._planner, planned=self._budgeted(truth.days[first], state))
            planned = planner.day_ahead(state, first)
            shadow_price = planner.planned.battery.shadow_price
            origin = truth.timeline.rows(truth.days[first]).start
            for day in truth.days[first : first + width]:
                rows = truth.timeline.rows(day)
                run = _run(planned)[:, rows.start - origin : rows.stop - origin]
                part = truth.within(rows)
                site = on_day(truth.site, day, state.drawn_before_mwh, shadow_price)
                if truth.markets.intraday:
                    run = self._trade_on(replace(planner, planned=site), day, state, run, sold_mwh)
                for row, flow, wanted in zip(
                    range(part.start, part.stop), *run.tolist(), strict=True
                ):
                    called = float(truth.called_mwh[row])
                    own = flow - called
                    commands.append(Command(0.0, own, own, wanted - called, max(own, 0.0)))
                    delivery = site.respond(
                        commands[-1],
                        float(truth.available_mwh[row]),
                        state.stored_mwh,
                        truth.timeline.step_h,
                        state.drawn_today_mwh,
                        held_by({stage: float(mw[row]) for stage, mw in truth.holding.items()}),
                        called,
                        truth.availability.at(row),
                        float(truth.load_mw[row]) * truth.timeline.step_h,
                    )
                    if not truth.markets.intraday:
                        sold_mwh[DAY_AHEAD][row] = delivery.delivered_mwh - called
                    state = state.moved_to(delivery.stored_mwh)
                state, first = state.after_day(day, ends_year(truth.site, day)), first + 1
                if ends_year(truth.site, day):  # The next year has its own cycles.
                    break
        return commands, sold_mwh

    def _budgeted(self, day: date, state: State) -> Site:
        """The site with the cap and shadow price that any yearly cycle budget sets on `day`."""
        truth = self._truth
        if (site := truth.site).battery.max_cycles_per_year is None:
            return site
        rest = truth.timeline.span(day, year_of(site, day)[1])
        data = truth.record.in_hindsight()
        return budgeted(site, truth.tariff, day, state.drawn_before_mwh, data, rest).delivering

    def _trade_on(
        self, planner: Planner, day: date, state: State, run: Floats, sold_mwh: dict[Stage, Floats]
    ) -> Floats:
        """Enter a day's day-ahead plan in `sold_mwh`, and then each intraday market's changes."""
        truth = self._truth
        rows, per_product = truth.timeline.rows(day), truth.timeline.rows_per_product(day)
        part, storage = truth.within(rows), Storage.of(truth.site.battery)
        called_mwh, run = truth.called_mwh[part], run.copy()
        battery_mwh, delivered_mwh = run
        position_mwh = product_means(delivered_mwh - called_mwh, per_product).repeat(per_product)[
            : len(rows)
        ]
        sold_mwh[DAY_AHEAD][part] = position_mwh
        closing_mwh = state.stored_mwh - storage.drawn_mwh(battery_mwh).sum()
        for stage in truth.markets.intraday:
            price = stage.day_prices(truth.record, day)
            if not (is_open := np.isfinite(price)).any():
                continue
            first, then = int(is_open.argmax()), state
            for drawn_mwh in storage.drawn_mwh(battery_mwh[:first]).tolist():
                then = then.moved_to(then.stored_mwh - drawn_mwh)
            # Where the market has a hole, straying from the position must not pay.
            cost = np.where(is_open, stage.fee_per_mwh, np.nanmax(price) - np.nanmin(price) + 1)
            price = np.where(is_open, price, truth.price[part])
            owed_mwh = position_mwh + called_mwh
            revenue = truth.revenue(
                rows[first:], price[first:], owed_mwh[first:], cost[first:], stage.impact_per_mw
            )
            run[:, first:] = _run(planner.intraday(rows[first:], then, revenue, closing_mwh))
            trade_mwh = (delivered_mwh - called_mwh - position_mwh) * is_open
            sold_mwh[stage][part], position_mwh = trade_mwh, position_mwh + trade_mwh
        return run


def _run(schedule: Schedule) -> Floats:
    """A one-scenario schedule as two rows of MWh: the battery's flow, and delivery."""
    return np.vstack([schedule.battery_mwh, schedule.delivered_mwh])
