"""Each further market's expected prices and scenarios, at any instant."""

import math
from collections.abc import Callable, Hashable
from datetime import date
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from forecasting.fitting.cache import FitCache, published_rows
from forecasting.fitting.disk_cache import DiskCache
from forecasting.markets.calls import Calls, expected_calls
from forecasting.markets.index import Drift
from forecasting.markets.intraday import (
    HISTORY_DAYS,
    LEAST_DAYS,
    Features,
    GapModel,
    features_of,
    fitted_gaps,
    past_days,
)
from forecasting.markets.reserve import block_prices
from forecasting.model import Forecast
from forecasting.track_record import TrackRecord
from market.arrays import Floats
from market.calendar import DAY, days
from market.known import Known
from market.markets import Markets
from market.stages import DAY_AHEAD, Reserve, Stage

# With no continuous market, the next auction may be half a day away.
_HOURS_TO_NEXT_AUCTION = 12
_Value = TypeVar("_Value")


class _Past(NamedTuple):
    day: date
    found: Features  # by the gate
    complete: bool  # whether all the earlier auctions took place
    price: Floats


class MarketForecaster:
    """Every answer depends on the view alone; what is kept only saves computing it again.

    An intraday market's forecast rests on the earlier ones' prices, or on their forecasts where
    they are not out or the auction was cancelled. Models are fitted at the day-ahead gate.
    """

    def __init__(
        self, markets: Markets, day_ahead: TrackRecord, disk_cache: DiskCache | None = None
    ) -> None:
        self.markets, self.intraday, self._reserves = markets, markets.intraday, markets.reserves
        self._day_ahead, self._disk_cache = day_ahead, disk_cache or DiskCache()
        self._past = FitCache(2 * HISTORY_DAYS * len(self.intraday))
        self._recent = FitCache(30 * len(markets.all))
        self._read: dict[tuple[str, ...], tuple[tuple[str, ...], tuple[str, ...]]] = {}

    def expected(self, known: Known, stage: Stage, rows: range) -> Floats:
        """An energy market's price in some intervals of days whose day-ahead gate has closed."""
        price = self._by_auctions(known, stage, rows)
        if stage in self.markets.continuous and (drift := self._drift(known, stage)):
            stop = known.count(stage.price_column)
            coming = drift.ahead(self._surprises(known, stage, range(stop - drift.memory, stop)))
            first = max(rows.start - stop, 0)
            moved = price[max(stop - rows.start, 0) :][: len(coming[first:])]
            moved += coming[first : first + len(moved)]
        return price

    def deviations(self, known: Known, stage: Stage, day: date, count: int) -> Floats | None:
        """Paths of an intraday market's prices less the expected; None with too little history."""
        model = self._model(known, stage, day)
        return model and model.deviations(self._now(known, stage, day), count)

    def last_price(self, known: Known, day: date, before: Stage | None = None) -> Floats:
        """The price of the last auction that took place, of all or of those `before` a market."""
        return self._published(known, day, self.intraday.index(before) if before else None)[0][-1]

    def reserve(self, known: Known, stage: Reserve, day: date) -> Forecast | None:
        """A row an interval of the day; None if no price of this market is known yet."""

        timeline, others = known.timeline, [other for other in self._reserves if other != stage]
        made = self._kept(known, (stage.name, day), lambda: block_prices(known, stage, day, others))
        block = stage.blocks(timeline.slots(timeline.rows(day)), timeline.step_s)
        return made and Forecast(made.point[block], made.quantiles[block], made.fallback)

    def calls(self, known: Known, stage: Reserve) -> Calls:
        """As learnt at the last midnight."""

        def make() -> Calls:
            timeline = known.timeline
            leads = [s.lead_rows(timeline) + 1 for s in self.markets.continuous]
            rows = min(leads, default=round(_HOURS_TO_NEXT_AUCTION / timeline.step_h))
            midnight = known.earlier(timeline.calendar.instant(known.today))
            return expected_calls(midnight, stage, rows)

        return self._recent.get((stage.name, "calls", known.today), make)

    def warm(self, known: Known, day: date) -> None:
        """Fit the models for `day`, each from the view at its gate. `known` is past them all."""
        timeline = known.timeline
        for stage in self.intraday:
            self._model(known, stage, day)
        for stage in self.markets.continuous:
            self._drift(known.earlier(timeline.calendar.gate(day)), stage)
        for closed, reserve in enumerate(self._reserves):
            at_gate = known.earlier(reserve.rounds(timeline, day)[0].gate)
            for coming in self._reserves[closed:]:
                self.reserve(at_gate, coming, day)

    def _by_auctions(self, known: Known, stage: Stage, rows: range) -> Floats:
        def make() -> Floats:
            return np.concatenate([self._chain(known, d)[stage.name] for d in days(first, last)])

        timeline = known.timeline
        first, last = timeline.day_of(rows.start), timeline.day_of(rows.stop - 1)
        news = known.edition, *map(known.count, self._sources(known)[1])
        done = rows.start - timeline.rows(first).start
        return self._recent.get((stage.name, first, last, news), make)[done:][: len(rows)].copy()

    def _chain(self, known: Known, day: date) -> dict[str, Floats]:
        """By energy market, the day's price: as published, or as expected from the auctions."""

        def make() -> dict[str, Floats]:
            earlier = [self._day_ahead.best_known(known, day)]
            chain = {DAY_AHEAD.name: earlier[0]}
            for stage in self.intraday:
                price, is_auction = earlier[-1].copy(), stage in self.markets.auctions
                traded = slice(-len(stage.traded_rows(known.timeline, day)), None)
                real = stage.day_prices(known, day) if is_auction else np.full(len(price), np.nan)
                if np.isnan(real[traded]).any() and (model := self._model(known, stage, day)):
                    price[traded] = model.expected(features_of(known, day, earlier))[traded]
                price = np.where(np.isnan(real), price, real)
                if is_auction:
                    earlier.append(price)
                chain[stage.name] = price
            return chain

        return self._recent.get((day, published_rows(known, day, self._sources(known)[0])), make)

    def _sources(self, known: Known) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The columns that `_chain` reads, and those of them that come out one by one."""
        if (columns := known.columns) not in self._read:
            auctions = [stage.price_column for stage in self.markets.auctions]
            wanted = ("price_da", *auctions, *known.forecast_columns)
            read = tuple(column for column in wanted if column in columns)
            self._read[columns] = read, tuple(c for c in read if known.publication(c).at is None)
        return self._read[columns]

    def _now(self, known: Known, stage: Stage, day: date) -> Features:
        chain, before = self._chain(known, day), self.markets.auctions[: self.intraday.index(stage)]
        names = [DAY_AHEAD.name, *(s.name for s in before)]
        return features_of(known, day, [chain[name] for name in names])

    def _model(self, known: Known, stage: Stage, day: date) -> GapModel | None:
        def make() -> GapModel | None:
            history = self._history(then, stage, day)
            whole = [past for past in history if past.complete]
            chosen = whole if len(whole) >= 2 * LEAST_DAYS else history
            return fitted_gaps(
                [(past.found, past.price) for past in chosen], known.timeline.rows_per_day
            )

        then = known.earlier(known.timeline.calendar.gate(day))
        return self._kept(then, (stage.name, "model", day), make)

    def _history(self, known: Known, stage: Stage, day: date) -> list[_Past]:
        """The past days that have prices."""

        def found(past: date) -> tuple[Features, bool] | None:
            earlier, complete = self._published(then, past, self.intraday.index(stage))
            return (
                (features_of(then, past, earlier), complete)
                if np.isfinite(earlier[0]).all()
                else None
            )

        history = []
        for past in past_days(known.timeline, day):
            if np.isfinite(price := stage.day_prices(known, past)).any():
                # For an index, that is once all the auctions are over.
                calendar = known.timeline.calendar
                gate = (
                    stage.rounds(known.timeline, past)[0].gate
                    if stage in self.markets.auctions
                    else calendar.instant(past + DAY)
                )
                then = known.earlier(gate)
                if case := self._past.get((stage.name, past, then.now), partial(found, past)):
                    history.append(_Past(past, *case, price))
        return history

    def _published(self, known: Known, day: date, count: int | None) -> tuple[list[Floats], bool]:
        """The last price after each auction, and whether each of them took place."""
        earlier, complete = [known.values("price_da", known.timeline.rows(day))], True
        for stage in self.markets.auctions[:count]:
            real = stage.day_prices(known, day)
            earlier.append(np.where(np.isnan(real), earlier[-1], real))
            complete &= bool(np.isfinite(real).any())
        return earlier, complete

    def _drift(self, known: Known, stage: Stage) -> Drift | None:
        timeline, day = known.timeline, known.latest_gate_day

        def make() -> Drift | None:
            history, model = self._history(then, stage, day), self._model(then, stage, day)
            if model is None:
                return None
            expected = np.concatenate([model.expected(past.found) for past in history])
            real = np.hstack(
                [_index_and_imbalance(then, stage, timeline.rows(past.day)) for past in history]
            )
            delay = math.ceil(known.publication("price_surplus").delay_hours / timeline.step_h)
            return Drift.fit(real - expected, timeline.rows_per_day // 24, delay)

        then = known.earlier(timeline.calendar.gate(day))
        return self._kept(then, (stage.name, "fit", day), make)

    def _kept(self, known: Known, key: Hashable, make: Callable[[], _Value]) -> _Value:
        return self._recent.get((key, known.now), lambda: self._disk_cache.get(known, key, make))

    def _surprises(self, known: Known, stage: Stage, rows: range) -> Floats:
        return _index_and_imbalance(known, stage, rows) - self._by_auctions(known, stage, rows)


def _index_and_imbalance(known: Known, stage: Stage, rows: range) -> Floats:
    imbalance = (known.values("price_surplus", rows) + known.values("price_shortfall", rows)) / 2
    return np.array([known.values(stage.price_column, rows), imbalance])
