"""Today and the days that are sold, as one provisional ledger: measured so far, expected ahead."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from controller.book import ANY_PRICE, Book
from controller.plant.outages import expected_availability
from controller.plant.site import Command, Site
from controller.reserve import held_by
from forecasting.outlook import Outlook
from market.arrays import Floats
from market.known import ORDERS, PLANNED_LIMITS, PLANNED_OUTAGE, Known, Publication, Record
from market.stages import Reserve, Round
from market.table import LOAD, load_mw
from simulator.config.root import Config
from simulator.engine.accounts import Fill
from simulator.live.control.overrides import Overrides
from simulator.live.control.progress import MISSED, Interval, Progress
from simulator.live.exchange.reports import Reports
from simulator.live.settlement import measured_ledger
from simulator.live.state.journal import Bid, Journal
from simulator.results.cash import income

_DAYS_BACK = 7
# The battery makes ready for a block of reserve this long ahead.
_READY_S = 3600


@dataclass(frozen=True)
class Prospect:
    """What the desk knew at one event. Any thread may work out the rest from it.

    `filed` gives planned limits without the overrides, so that others can be tried in their place.
    """

    config: Config
    site: Site
    known: Known
    book: Book
    filed: Callable[[str, range], Floats]
    outlooks: Sequence[Outlook]
    overrides: Overrides
    progress: Progress
    journal: Journal
    reports: Reports
    edition: float = field(default_factory=time.time)  # tells a page to ask for the plan again

    @property
    def first_day(self) -> date:
        return max(self.known.today, self.config.period.start or date.min)

    @cached_property
    def rows(self) -> range:
        last_day = max([self.first_day, *(round_.day for round_ in self.book.offers)])
        return self.known.timeline.span(self.first_day, last_day)

    @property
    def opening_soc(self) -> float:
        first = next(iter(self._measured), self.progress.running)
        return first.opening_mwh / (self.site.battery.energy_mwh or 1.0)

    @cached_property
    def ledger(self) -> pd.DataFrame:
        return self.under(self.overrides, self.progress)

    @cached_property
    def ended(self) -> pd.DataFrame:
        """Today's intervals that are measured."""
        return self.ledger.iloc[: len(self._measured)]

    @cached_property
    def money(self) -> dict[str, float]:
        """Today's revenue so far, by its source."""
        ended = self.ended
        if not len((sources := income(ended)).columns):
            day_ahead = ended["price_da"] * ended["bid_mwh"]
            sources = pd.DataFrame({"day_ahead": day_ahead, "imbalance": ended.revenue - day_ahead})
        return {str(name): float(total) + 0.0 for name, total in sources.sum().items()}

    def under(self, overrides: Overrides, progress: Progress) -> pd.DataFrame:
        """The ledger if, from a reading on, the battery keeps to the position where it is free."""
        timeline, rows, record = self.known.timeline, self.rows, self.record
        traded = {
            round_: self.reports.in_force(round_, bid.offer)
            for round_, bid in self._bids.items()
            if round_.rows.stop <= rows.stop
        }
        offers = {round_: offer for round_, (offer, _) in traded.items() if offer.curves}
        fills = {round_: its for round_, (_, its) in traded.items() if its}
        book = Book()
        for round_, offer in offers.items():
            price = record.values(round_.stage.price_column, round_.rows)
            if isinstance(round_.stage, Reserve) and np.isnan(price).any():
                # It is held in full, and earns nothing until its price is known.
                price = np.full(len(price), ANY_PRICE)
                unpaid = (Fill(n, c.volumes_mw[-1], 0.0) for n, c in enumerate(offer.curves))
                fills.setdefault(round_, tuple(unpaid))
            book = book.offered(round_, offer).cleared(timeline, round_, price)
        intervals = self._measured + self._ahead(book, overrides, progress)
        battery = replace(self.config.storage(), soc_initial=self.opening_soc)
        return measured_ledger(self.config, record, rows, battery, intervals, offers, fills)[0]

    @cached_property
    def record(self) -> Record:
        """What is known, with a stand-in for each price and output that is still to come.

        An imbalance is taken to lose what it did on average in the last week, and never to gain.
        """
        known, rows, per_day = self.known, self.rows, self.known.timeline.rows_per_day
        every = range(rows.stop)
        table = pd.DataFrame({column: known.values(column, every) for column in known.columns})
        week = table.iloc[max(known.row - _DAYS_BACK * per_day, 0) : known.row].copy()
        power_mw, price = pd.Series(np.nan, every), table["price_da"].copy()
        for outlook in self.outlooks:
            power_mw.update(pd.Series(outlook.weights @ outlook.power_mw, outlook.rows))
            price = price.fillna(pd.Series(outlook.price_da, outlook.rows))
        for column in {"power_forecast_mw"} & {*table}:
            power_mw = power_mw.fillna(table[column])
        for column, values in (("power_mw", power_mw), ("price_da", price)):
            same_time = table[column].groupby(table.index % per_day).ffill()
            table[column] = values.fillna(same_time).fillna(0.0)
        for count in (7, 1) if LOAD in table else ():
            table[LOAD] = table[LOAD].groupby(table.index % (count * per_day)).ffill()
        for column, sign in (("price_surplus", -1), ("price_shortfall", 1)):
            cost = (sign * (week[column] - week["price_da"])).clip(lower=0).mean()
            table[column] = table[column].fillna(table["price_da"] + sign * np.nan_to_num(cost))
        for stage in self.config.markets().intraday:
            # An empty cell before a later price is a market that did not take place.
            own = table[stage.price_column]
            table[stage.price_column] = own.where(own.bfill().notna(), table["price_da"])
        for n, interval in enumerate(self._measured):
            for name, part in interval.calls.items():
                table.loc[rows[n], f"activation_{name}"] = part
        for column in {PLANNED_OUTAGE, *PLANNED_LIMITS} & {*table}:
            table[column] = self.filed(column, every)
        limits = {PLANNED_OUTAGE, *PLANNED_LIMITS, *ORDERS}
        rules = {c: known.publication(c) if c in limits else Publication() for c in table}
        return Record(table, known.timeline, rules)

    @cached_property
    def _bids(self) -> dict[Round, Bid]:
        return self.journal.bids(self.known.timeline, self.config.stages(), self.first_day)

    @cached_property
    def _measured(self) -> list[Interval]:
        start = self.known.timeline.start
        return self.journal.intervals(start(self.rows.start), start(self.known.row))

    def _ahead(self, book: Book, overrides: Overrides, progress: Progress) -> list[Interval]:
        timeline, rows = self.known.timeline, self.rows[len(self._measured) :]
        limits = expected_availability(self.record.as_of(self.known.now), rows)
        output_mw, stored_mwh = self.record.values("power_mw", rows), progress.running.stored_mwh
        found, own_mw = [], load_mw(self.record, rows)
        for n, row in enumerate(rows):
            now, end = timeline.start(row), timeline.start(row + 1)
            interval = Interval(now, stored_mwh, stored_mwh)
            if progress.running.start == now:
                interval, now = replace(progress.running), int(progress.reading.instant)
            elif end <= progress.running.start:  # It has ended since the desk last looked.
                interval, now = self.journal.intervals(now, end)[0], end
            elif row < self.known.row:  # The plant is out of reach.
                interval.mark(MISSED)
            ends = sorted({end, *(it.end for it in overrides.values() if now < it.end < end)})
            for until in ends if now < end else ():
                active, hours = overrides.at(now), (until - now) / 3600
                command = active.applied(self._command(book, row, stored_mwh, hours), hours)
                held = held_by(book.reserve_in(timeline, row) if active.battery_mw is None else {})
                own, sun_mwh = active.capping(limits.at(n)), output_mw[n] * hours
                done = self.site.respond(
                    command, sun_mwh, stored_mwh, hours, 0.0, held, 0.0, own, own_mw[n] * hours
                )
                interval.load_mwh += done.load_mwh
                interval.produced_mwh += sun_mwh - done.curtailed_mwh
                interval.curtailed_mwh += done.curtailed_mwh
                interval.battery_mwh += done.battery_mwh
                interval.stored_mwh = stored_mwh = done.stored_mwh
                active.mark(interval)
                now = until
            found.append(interval)
        return found

    def _command(self, book: Book, row: int, stored_mwh: float, hours: float) -> Command:
        """The strategy's, once made; or else cover the coming reserve, and then any position."""
        timeline, battery = self.known.timeline, self.site.battery
        if row == self.known.row and (made := self.journal.command(timeline.start(row))):
            share = hours / timeline.step_h
            return Command(**{name: mwh * share for name, mwh in made._asdict().items()})
        soon = range(row, timeline.row_at(timeline.start(row) + _READY_S) + 1)
        coming = held_by(book.reserve_mw(timeline, soon))
        *_, floor_mwh, ceiling_mwh = self.site.envelope(hours, coming)
        least_mwh = battery.flow_mwh(stored_mwh - np.min(ceiling_mwh))
        most_mwh = battery.flow_mwh(stored_mwh - np.max(floor_mwh))
        if timeline.day_of(row) not in book.cleared_days:
            least_mwh = most_mwh = min(max(0.0, least_mwh), most_mwh)
        sold_mwh = book.sold_in(row) * hours
        spills = self.record.values("price_surplus", range(row, row + 1))[0] < 0
        most_sent_mwh = sold_mwh if spills else math.inf
        return Command(sold_mwh, least_mwh, most_mwh, most_sent_mwh, min(most_mwh, 0.0))
