"""What a strategy is given and what it returns. The same objects run backtests and live plants."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from controller.book import Book, Offer
from controller.dispatch.value_curve import ValueCurve
from controller.plant.ageing import extended
from controller.plant.envelope import NOTHING_HELD
from controller.plant.outages import expected_availability
from controller.plant.site import Command, Site
from controller.reserve import held_by
from forecasting.load.scenarios import LoadScenarios
from forecasting.markets.calls import NO_CALLS, Calls
from forecasting.markets.forecaster import MarketForecaster
from forecasting.outlook import Outlook
from market.arrays import Floats
from market.calendar import Timeline
from market.known import Known
from market.markets import DAY_AHEAD_ALONE, Markets
from market.peaks import DailyPeaks, PeakCharge
from market.stages import DAY_AHEAD, Reserve, Round, Stage


@dataclass(frozen=True)
class State:
    """Everything that carries over from one event to the next. Strategies keep nothing themselves.

    A live controller stores every field by its name, so give a new one a default.
    """

    stored_mwh: float
    residue_mwh: tuple[float, ...]  # the rainflow residue: turning points of stored energy
    drawn_today_mwh: float = 0.0
    imbalance_mwh: float = 0.0  # since the first day, both ways
    book: Book = field(default_factory=Book)
    drawn_before_mwh: float = 0.0  # on the earlier days of the warranty's year
    peaks_mw: DailyPeaks = field(default_factory=dict)
    hour_mwh: tuple[float, ...] = ()  # the imports of this hour, under a retail tariff's peaks

    @classmethod
    def opening(cls, stored_mwh: float) -> "State":
        return cls(stored_mwh, (stored_mwh,))

    def with_(self, **changes: Any) -> "State":
        """`dataclasses.replace` in a tenth of the time, as every event makes new states."""
        state = object.__new__(State)
        state.__dict__.update(self.__dict__, **changes)
        return state

    def moved_to(self, stored_mwh: float, imbalance_mwh: float = 0.0) -> "State":
        return self.with_(
            stored_mwh=stored_mwh,
            residue_mwh=extended(self.residue_mwh, stored_mwh),
            drawn_today_mwh=self.drawn_today_mwh + max(self.stored_mwh - stored_mwh, 0.0),
            imbalance_mwh=self.imbalance_mwh + abs(imbalance_mwh),
        )

    def metered(
        self, charges: Iterable[PeakCharge], timeline: Timeline, row: int, import_mwh: float
    ) -> "State":
        """With an interval's import counted towards each peak."""
        rows = timeline.rows(day := timeline.day_of(row))
        place = (row - rows.start) % (3600 // timeline.step_s)
        hour_mwh, peaks_mw = (*self.hour_mwh[:place], import_mwh), self.peaks_mw
        for charge in charges:
            if charge.counts(timeline, rows)[row - rows.start]:
                block = charge.block_rows(timeline)
                so_far_mw = sum(hour_mwh[-1 - place % block :]) / block / timeline.step_h
                peaks_mw = charge.noted(peaks_mw, day, so_far_mw)
        return replace(self, peaks_mw=peaks_mw, hour_mwh=hour_mwh)

    def after_day(self, day: date, ends_year: bool = False) -> "State":
        before_mwh = 0.0 if ends_year else self.drawn_before_mwh + self.drawn_today_mwh
        book = self.book.after_day(day)
        return replace(self, drawn_today_mwh=0.0, book=book, drawn_before_mwh=before_mwh)

    @property
    def offers(self) -> dict[date, Offer]:
        """The day-ahead offers for today and tomorrow, once submitted."""
        return {r.day: o for r, o in self.book.offers.items() if r.stage.name == DAY_AHEAD.name}

    @property
    def memo(self) -> Mapping[str, float]:
        """The memo of the latest day-ahead offer."""
        return offers[max(offers)].memo if (offers := self.offers) else {}


@dataclass(frozen=True)
class Situation:
    """All that a strategy may know at one event.

    `day` is the delivery day at stake: tomorrow at the gate, today in real time. `outlook()` gives
    the forecasts from the current interval on, `terminal(day)` the worth of energy stored when a
    day ends, and `note(name)` counts a fallback in the summary.
    """

    known: Known
    site: Site
    state: State
    day: date
    outlook: Callable[[], Outlook]
    terminal: Callable[[date], ValueCurve]
    note: Callable[[str], None]
    round: Round | None = None  # at a gate
    prices: MarketForecaster | None = None
    loads: LoadScenarios | None = None  # where the site has a load

    @property
    def stage(self) -> str | None:
        """The name of the market whose gate this is."""
        return self.round and self.round.stage.name

    @property
    def markets(self) -> Markets:
        return self.prices.markets if self.prices else DAY_AHEAD_ALONE

    @property
    def products(self) -> list[range]:
        """At a gate, the intervals of each product. An offer has a curve for each."""
        if self.round is None:
            return []
        rows = self.round.rows
        starts = self.round.stage.product_starts(self.known.timeline, rows)
        return [range(*ends) for ends in pairwise([*starts, rows.stop])]

    def calls(self, stages: Iterable[Reserve]) -> dict[Reserve, Calls]:
        """What is expected of these products' calls."""
        return {s: self.prices.calls(self.known, s) if self.prices else NO_CALLS for s in stages}

    def position_limits_mw(self) -> tuple[Floats, Floats]:
        """At a gate, the least and the most that the grid is expected to take in each product."""
        assert self.round is not None
        limits_mw = self.site.ratings_mw(expected_availability(self.known, self.round.rows))[2:]
        taken, fed = (self.round.least(self.known.timeline, mw) for mw in limits_mw)
        return -taken, fed

    def expected_price(self) -> Floats:
        """At a gate, what each of `products` is expected to clear at. NaN if nothing is known."""
        if self.round is None or self.prices is None:
            raise ValueError("only a gate has an expected price")
        stage, rows = self.round.stage, self.round.rows
        if isinstance(stage, Reserve):
            forecast = self.prices.reserve(self.known, stage, self.day)
            price = forecast.point if forecast else np.full(len(rows), np.nan)
        else:
            price = self.prices.expected(self.known, stage, rows)
        return np.array(
            [price[p.start - rows.start : p.stop - rows.start].mean() for p in self.products]
        )

    def load_mw(self, rows: range) -> Floats:
        """Three rows, for intervals from now on: the site's expected load, a low and a high one."""
        if self.loads is None or not rows:
            return np.zeros((3, len(rows)))
        paths = self.loads.paths(self.known, self.known.timeline.day_of(rows[-1]))
        load_mw = paths.load_mw[:, rows.start - self.known.row : rows.stop - self.known.row]
        return np.array([paths.weights @ load_mw, load_mw.min(axis=0), load_mw.max(axis=0)])

    def expected_state(self, available_mwh: Floats, first_row: int) -> State:
        """The state after some intervals with this output, if the battery holds the position."""
        timeline, state = self.known.timeline, self.state
        rows = range(first_row, first_row + len(available_mwh))
        book, step_h = state.book, timeline.step_h
        availability = expected_availability(self.known, rows)
        flows_mwh = zip(available_mwh.tolist(), self.load_mw(rows)[0].tolist(), strict=True)
        before, held, called_mw = None, NOTHING_HELD, 0.0
        for n, (output_mwh, load_mw) in enumerate(flows_mwh):
            if (held_mw := book.reserve_in(timeline, rows[n])) is not before:
                before, held, calls = held_mw, held_by(held_mw), self.calls(held_mw).values()
                called_mw = sum(c.mean * mw for c, mw in zip(calls, held_mw.values(), strict=True))
            delivery = self.site.respond(
                Command(book.sold_in(rows[n]) * step_h, -np.inf, np.inf),
                output_mwh,
                state.stored_mwh,
                step_h,
                state.drawn_today_mwh,
                held,
                called_mw * step_h,
                availability.at(n),
                load_mw * step_h,
            )
            state = state.moved_to(delivery.stored_mwh)
        if rows and timeline.day_of(rows.stop) != self.known.today:
            return replace(state, drawn_today_mwh=0.0)
        return state

    def reserve_mw(self, rows: range) -> dict[str, Floats]:
        """By market, the reserve that is held in some intervals, or offered and not yet cleared."""
        held = self.state.book.reserve_mw(self.known.timeline, rows)
        return {stage.name: mw for stage, mw in held.items()}

    def position_mwh(self) -> Floats:
        """What is sold in each interval, from the current one to the end of the cleared days."""
        book, timeline = self.state.book, self.known.timeline
        if not (cleared := book.cleared_days):
            return np.zeros(0)
        rows = range(self.known.row, timeline.rows(cleared[-1]).stop)
        return book.sold_mw(rows) * timeline.step_h


class Bidder(Protocol):
    def bid(self, situation: Situation) -> Offer:
        """The bids for `situation.products`, at their gate."""
        ...


class Controller(Protocol):
    def command(self, situation: Situation) -> Command:
        """What the plant is to do in the interval that starts now."""
        ...


@dataclass(frozen=True)
class Strategy:
    """A bidder and a controller. `paper_forecasts` picks the models that `auto` stands for.

    `bidder` is for the day-ahead auction, and `bidders` for the other markets, by their names. The
    strategy sits out any market that it has no bidder for.
    """

    bidder: Bidder
    controller: Controller
    paper_forecasts: bool = False
    bidders: Mapping[str, Bidder] = field(default_factory=dict, hash=False)

    def bidder_for(self, stage: Stage) -> Bidder | None:
        return self.bidder if stage == DAY_AHEAD else self.bidders.get(stage.name)
