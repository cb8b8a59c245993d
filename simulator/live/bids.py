"""One round's bids from the data so far, as the backtest and the controller would make them."""

import time
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from controller.book import Offer
from market.bids import Curve
from market.calendar import DAY
from market.errors import InputError
from market.stages import DAY_AHEAD, Round
from simulator.config.root import Config
from simulator.live.exchange.bid_file import bid_table
from simulator.live.exchange.orders import round_order
from simulator.live.exchange.rounds import named_round
from simulator.live.state.feed import Feed, StaleData
from simulator.live.state.fit import for_period
from simulator.live.state.journal import Journal
from simulator.live.trading.rehearsal import Rehearsal, from_journal, replay, take_position
from simulator.wording import counted

_USUAL_TICK_MW = 0.1
# No market closes further ahead of its delivery day.
_AHEAD = 7 * DAY


@dataclass(frozen=True)
class Bids:
    """`table` is the `order` as a bid file. `basis` says where the plant's state came from."""

    round: Round
    order: Offer
    table: pd.DataFrame
    strategy: str
    basis: str
    warnings: list[str]


def usual_day(config: Config, market: str | None) -> date:
    """The delivery day that a market trades today."""
    stage = config.markets().by_name.get((market or "").partition("-")[0], DAY_AHEAD)
    return config.calendar().day_of(int(time.time())) + stage.days_ahead * DAY


def bids_for(
    config: Config,
    day: date,
    *,
    market: str | None = None,
    state: Path | None = None,
    soc: float | None = None,
    position: Path | list[float] | None = None,
) -> Bids:
    """A market's bids for delivery on `day`, from what is known at its gate. Default: day-ahead.

    `state` is the folder of `pvbess operate`. `soc` is the state of charge at the gate. `position`
    is what is sold on the gate's day, as a bid file or in MW, or else a folder of earlier bid
    files. They override the state; what neither gives comes from a replay of the period.
    """
    if soc is not None and not 0 <= soc <= 1:
        raise InputError(f"--soc {soc:g}: give a fraction from 0 to 1, such as 0.45.")
    seen = None
    if state is not None:
        with closing(Journal(state, read_only=True)) as journal:
            seen = journal.data()
    feed = Feed(config, seen)
    round_ = _round_to_bid(config, feed, day, market)
    first_day = min(config.period.start or feed.inputs.first_day, day)
    settled = for_period(feed, first_day, max(config.period.end or day + _AHEAD, day))
    desk = Rehearsal(settled, feed, round_)
    if not desk.trades_in(round_):
        raise InputError(f"{desk.name} does not trade in {round_.stage.name}. Use --strategy S5.")
    warnings = [*feed.inputs.warnings, *filter(None, [feed.trouble])]
    is_folder = isinstance(position, Path) and position.is_dir()
    whole = position is not None and (not desk.markets.further or is_folder)
    with threadpool_limits(1):
        offer, sources = None, []
        if state is not None:
            with closing(Journal(state, read_only=True)) as journal:
                offer, source = from_journal(desk, journal, soc is None and position is None)
            sources.append(source)
        elif soc is None or not whole:
            sources.append(replay(desk, first_day, warnings))
        if offer is None:
            if soc is not None:
                desk.charge_to(soc * desk.site.battery.energy_mwh)
                sources.append(f"The state of charge is {soc:.1%}, as given.")
            if position is not None:
                sources.append(take_position(desk, position, warnings))
            offer = _bid(desk, warnings)
    order = round_order(settled, round_, offer, warnings.append)
    table = _on_ticks(desk, order, warnings)
    return Bids(round_, order, table, desk.name, " ".join(sources), warnings)


def _round_to_bid(config: Config, feed: Feed, day: date, market: str | None) -> Round:
    stage = config.markets().by_name.get(market or "", DAY_AHEAD)
    early = max(stage.days_ahead - 1, 0) if day.year > 1 else 0
    try:
        feed.check_recent(day - early * DAY)
    except StaleData as error:
        raise InputError(f"{error} Bring the data up to date, or choose another --day.") from None
    return named_round(config, feed.timeline, day, market, time.time())


def _bid(desk: Rehearsal, warnings: list[str]) -> Offer:
    round_, known = desk.round, desk.at(desk.round.gate)
    offer = desk.order(known, round_)
    for column in desk.late_forecasts(known, round_):
        warnings.append(f"{column} has not come for {round_.day}; the bids do without it.")
    warnings += [f"Fell back {counted(n, 'time')}: {what}." for what, n in desk.fallbacks.items()]
    return offer


def _on_ticks(desk: Rehearsal, offer: Offer, warnings: list[str]) -> pd.DataFrame:
    """The desk rounds to the config's tick. With none, the usual one is applied here."""
    market, site, timeline, round_ = desk.config.market, desk.site, desk.feed.timeline, desk.round
    table = bid_table(timeline, round_, offer)
    if market.volume_tick_mw or round_.stage in desk.markets.reserves or not offer.curves:
        return table

    def limits_mw(curve: Curve) -> tuple[float, float]:
        if round_.stage == DAY_AHEAD:
            return -site.import_limit_mw, site.export_limit_mw
        # A trade may already take the position to a limit, so none is made larger.
        return min(curve.volumes_mw[0], 0.0), max(curve.volumes_mw[-1], 0.0)

    rounded = Offer(
        [c.on_ticks(_USUAL_TICK_MW, market.price_tick, *limits_mw(c)) for c in offer.curves]
    )
    warnings.append(
        f"Volumes are rounded to {_USUAL_TICK_MW} MW, and unrounded_mw has the backtest's. "
        "Set market.volume_tick_mw so that the backtest rounds them too."
    )
    return bid_table(timeline, round_, rounded).assign(unrounded_mw=table["volume_mw"].to_numpy())
