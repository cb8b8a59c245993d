"""A desk whose data arrives as it goes, and sometimes late."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.book import ANY_PRICE, Book, Offer
from market.arrays import Floats
from market.calendar import DAY
from market.known import Known
from market.stages import Reserve, Round
from simulator.config.root import Config
from simulator.engine.desk import Desk
from simulator.engine.forecasts import Forecasts, forecast_settings
from simulator.engine.strategies import label, strategy_named
from simulator.engine.terminals import Terminals
from simulator.live.exchange.bid_file import offer_of_volumes
from simulator.live.exchange.orders import round_order
from simulator.live.exchange.regelleistung import energy_text
from simulator.live.state.feed import Feed
from simulator.live.state.journal import Journal
from simulator.live.trading.restraints import within_position

LATE_PRICES = "day-ahead prices were late: position taken from the price forecast"
CUT = "bid cut to scada.limits.position_mw"


class FeedDesk(Desk):
    """`unpriced` are the auctions whose outcome is a guess until their prices come.

    What is `reported` was traded, whether or not its market has a price.
    """

    def __init__(self, config: Config, feed: Feed) -> None:
        strategy = strategy_named(name := config.strategies[0], config)
        models = Forecasts(forecast_settings(config)).models(strategy.paper_forecasts)
        terminals = Terminals(config, models)
        super().__init__(
            label(name), strategy, config.site(), config.market.ticks, models, terminals
        )
        self.config, self.markets, self.feed = config, config.markets(), feed
        self.unpriced: set[Round] = set()
        self.reported: set[Round] = set()

    def trades_in(self, round_: Round) -> bool:
        return self.strategy.bidder_for(round_.stage) is not None

    def was_sent(self, round_: Round) -> bool:
        return True

    def order(self, known: Known, round_: Round) -> Offer:
        """The strategy's bid as the exchange will hold it. Raises if the data is too old."""
        self.feed.check_recent(min(round_.day, known.today + DAY))
        book, offer = self.state.book, Desk.bid(self, known, round_)
        limit_mw = self.config.scada.limits.position_mw
        if limit_mw is not None and offer.curves and not isinstance(round_.stage, Reserve):
            tick_mw, asked = self.config.market.volume_tick_mw or 1e-6, offer
            offer = within_position(asked, round_, book, known.timeline, limit_mw, tick_mw)
            if offer != asked:
                self.note(CUT)
        return round_order(self.config, known.timeline, round_, offer, self.note)

    def energy_bids(self, known: Known, round_: Round) -> str:
        """The exchange's file for the reserve that a round has won."""
        assert isinstance(round_.stage, Reserve)
        won_mw = self.state.book.won_mw(round_.rows).get(round_.stage, np.zeros(len(round_.rows)))
        price = self.models.forecaster.price.best_known(known, round_.day)
        return energy_text(self.config, known.timeline, round_, won_mw, price)

    def late_forecasts(self, known: Known, round_: Round) -> list[str]:
        """Only for the energy auctions, which rest on them most."""
        if round_.stage not in (self.markets.day_ahead, *self.markets.auctions):
            return []
        return self.feed.late_forecasts(known, round_.day)

    def cleared(self, known: Known, round_: Round, price: Floats) -> None:
        if round_ not in self.state.book.offers:
            return
        stage, missing = round_.stage, np.isnan(price)
        # A hole before a later price is a market that did not take place, unless we are bound.
        if missing.any() and not (stage.compulsory or self._is_bound(round_)):
            missing = self.feed.awaited(stage.price_column, round_.rows)
        if missing.any():
            guess, fallback = self._stand_in(known, round_)
            price = np.where(missing, guess, price)
            if (
                fallback
                and round_ not in self.unpriced
                and (stage.compulsory or round_ not in self.reported)
            ):
                self.note(fallback)
                self.unpriced.add(round_)
        else:
            self.unpriced.discard(round_)
        super().cleared(known, round_, price)

    def clear_again(self, known: Known, round_: Round) -> None:
        self.cleared(known, round_, self.clearing_prices(round_))

    def clearing_prices(self, round_: Round) -> Floats:
        return self.feed.filed(round_.stage.price_column, round_.rows)

    def hold(self, known: Known, round_: Round, offer: Offer) -> None:
        """Enter an offer in place of the round's last, and clear it if the results are due."""
        if not offer.curves and round_ in self.state.book.offers:
            offer = offer_of_volumes(self.feed.timeline, round_, [0.0])
        if offer.curves:
            self.enter(round_, offer)
            if round_.results <= known.now:
                self.clear_again(known, round_)

    def take_up(self, instant: int, offers: Mapping[Round, Offer]) -> None:
        """Make the book that these offers, and no others, have left by an instant."""
        known, self.state = self.feed.known(instant), replace(self.state, book=Book())
        for round_, offer in offers.items():
            if round_.day >= known.today:
                self.hold(known, round_, offer)

    def reserve_mw(self, row: int) -> Mapping[Reserve, float]:
        return self.state.book.reserve_in(self.feed.timeline, row)

    def forget_forecasts(self) -> None:
        """They were made from data that has since changed."""
        self.models = Forecasts(forecast_settings(self.config)).models(self.models.paper)
        self.terminals = Terminals(self.config, self.models)

    def restore(self, journal: Journal) -> int | None:
        """Take up a journal's state. Returns the instant to go on from, if there is one."""
        if (checkpoint := journal.checkpoint()) is None:
            return None
        (since, self.state), timeline = checkpoint, self.feed.timeline
        bids = journal.bids(timeline, self.config.stages(), timeline.calendar.day_of(since))
        self.take_up(since, {r: bid.offer for r, bid in bids.items() if r.gate < since})
        return since

    def open_at(self, stored_mwh: float) -> None:
        """Set the stored energy, with no cycles before it."""
        self.state = replace(self.state, stored_mwh=stored_mwh, residue_mwh=(stored_mwh,))

    def _is_bound(self, round_: Round) -> bool:
        offer = self.state.book.offers[round_]
        may_have_won = self.was_sent(round_) and self.feed.lacks_award(round_, offer)
        return may_have_won or round_ in self.reported

    def _stand_in(self, known: Known, round_: Round) -> tuple[Floats | float, str | None]:
        """The price to clear at until the real one comes, and the fallback that this is, if any."""
        if (stage := round_.stage) == self.markets.day_ahead:
            return self.models.forecaster.price.at_gate(known, round_.day).point, LATE_PRICES
        if stage in self.markets.reserves:
            return ANY_PRICE, f"{stage.name} prices were late: all that was offered is held"
        if stage in self.markets.auctions:
            expected = self.models.markets.expected(known, stage, round_.rows)
            return expected, f"{stage.name} prices were late: trades taken from the price forecast"
        return 0.0, None  # A trade at an index is made before the index is out.
