"""The world and the plant of a backtest: recorded data, and physics that no command overrides."""

import pickle
from collections.abc import Iterator, Mapping

import numpy as np

from controller.book import Book, Offer
from controller.plant.envelope import NOTHING_HELD
from controller.plant.outages import availability
from controller.plant.site import Command, Delivery, Site
from controller.plant.warranty import ends_year, on_day
from controller.reserve import called_in, held_by
from market.arrays import Floats
from market.bids import Curve
from market.calendar import DAY
from market.known import Known, Record
from market.stages import Round
from market.table import load_mw


class RecordedWorld:
    def __init__(self, record: Record) -> None:
        self._record = record

    def at(self, instant: int) -> Known:
        return self._record.as_of(instant)

    def clearing_prices(self, round_: Round) -> Floats:
        return self._record.values(round_.stage.price_column, round_.rows)


class _Offers(Mapping[Round, Offer]):
    """Their curves alone, packed: as objects, years of them would be most of a run's memory."""

    def __init__(self) -> None:
        self._packed: dict[Round, bytes] = {}

    def add(self, round_: Round, offer: Offer) -> None:
        self._packed[round_] = pickle.dumps([(c.prices, c.volumes_mw) for c in offer.curves])

    def __getitem__(self, round_: Round) -> Offer:
        return Offer([Curve.unchecked(*points) for points in pickle.loads(self._packed[round_])])

    def __iter__(self) -> Iterator[Round]:
        return iter(self._packed)

    def __len__(self) -> int:
        return len(self._packed)


class SimulatedPlant:
    """Keeps what it was offered, and for each of `rows` the `Delivery`."""

    def __init__(self, site: Site, record: Record, rows: range) -> None:
        self.offers = _Offers()
        self.deliveries = np.full((len(rows), len(Delivery._fields)), np.nan)
        self._site, self._timeline, self._first_row = site, record.timeline, rows.start
        self._available_mwh = record.values("power_mw", rows) * record.timeline.step_h
        self._load_mwh = load_mw(record, rows) * record.timeline.step_h
        self._stored_mwh, self._drawn_today_mwh = site.battery.initial_mwh, 0.0
        self._availability = availability(record, rows)
        self._today, self._drawn_before_mwh = site, 0.0
        self._command, self._next_midnight = Command(), rows.start
        self._record, self._held, self._called_mwh = record, NOTHING_HELD, 0.0

    def submit(self, round_: Round, offer: Offer) -> None:
        if offer.curves:
            self.offers.add(round_, offer)

    def start(self, row: int, book: Book, command: Command) -> None:
        held_mw = book.reserve_in(self._timeline, row)
        self._command, self._held = command, held_by(held_mw)
        self._called_mwh = called_in(self._record, held_mw, row)

    def finish(self, row: int) -> Delivery:
        if row >= self._next_midnight:
            day = self._timeline.day_of(row)
            self._next_midnight = self._timeline.rows(day).stop
            self._drawn_before_mwh += self._drawn_today_mwh
            if ends_year(self._site, day - DAY):
                self._drawn_before_mwh = 0.0
            self._today = on_day(self._site, day, self._drawn_before_mwh)
            self._drawn_today_mwh = 0.0
        delivery = self._today.respond(
            self._command,
            float(self._available_mwh[row - self._first_row]),
            self._stored_mwh,
            self._timeline.step_h,
            self._drawn_today_mwh,
            self._held,
            self._called_mwh,
            self._availability.at(row - self._first_row),
            float(self._load_mwh[row - self._first_row]),
        )
        self._drawn_today_mwh += max(self._stored_mwh - delivery.stored_mwh, 0.0)
        self._stored_mwh = delivery.stored_mwh
        self.deliveries[row - self._first_row] = delivery
        return delivery
