"""One round's bids from the data so far, as the backtest and the controller would make them."""

import time
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from controller.book import Book, Offer
from controller.plant.outages import planned_availability
from controller.reserve import fitting_mw
from market.calendar import DAY, Timeline
from market.errors import InputError
from market.stages import DAY_AHEAD, Reserve, Round
from simulator.config.root import Config
from simulator.engine.offers import within_limits
from simulator.live.exchange.bid_file import bid_table, given_offer
from simulator.live.exchange.orders import round_order
from simulator.live.exchange.regelleistung import LAYOUT, needs_energy_bids
from simulator.live.exchange.reports import Reports
from simulator.live.exchange.rounds import named_round, round_name
from simulator.live.state.feed import Feed, StaleData
from simulator.live.state.fit import for_period
from simulator.live.state.journal import Journal
from simulator.live.trading.rehearsal import (
    Rehearsal,
    filed_offer,
    from_journal,
    replay,
    take_position,
)
from simulator.wording import counted, listed

_USUAL_TICK_MW = 0.1
# No market closes further ahead of its delivery day.
_AHEAD = 7 * DAY


@dataclass(frozen=True)
class Bids:
    """`table` is the `order` as a bid file. `basis` says where the plant's state came from."""

    timeline: Timeline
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
    if config.retail:
        raise InputError("A site on `retail` makes no bids. `pvbess operate` runs its battery.")
    if soc is not None and not 0 <= soc <= 1:
        raise InputError(f"--soc {soc:g}: give a fraction from 0 to 1, such as 0.45.")
    desk, first_day = _desk(config, day, market, state)
    round_, feed = desk.round, desk.feed
    if not desk.trades_in(round_):
        raise InputError(f"{desk.name} does not trade in {round_.stage.name}. Use --strategy S5.")
    warnings = [*feed.inputs.warnings, *filter(None, [feed.trouble])]
    is_folder = isinstance(position, Path) and position.is_dir()
    whole = position is not None and (not desk.markets.further or is_folder)
    with threadpool_limits(1):
        offer, sources = None, []
        if state is not None:
            with closing(Journal(state, read_only=True)) as journal:
                offer, source = from_journal(
                    desk, journal, soc is None and position is None, warnings
                )
            sources.append(source)
        elif soc is None or not whole:
            sources.append(replay(desk, first_day, warnings))
        if offer is None:
            if soc is not None:
                desk.charge_to(soc * desk.site.battery.energy_mwh)
                sources.append(f"The state of charge is {soc:.1%}, as given.")
            if position is not None:
                sources.append(take_position(desk, position, warnings))
            if (earlier := desk.bid_earlier_at_gate()) and is_folder:
                names = listed([other.stage.name for other in earlier])
                warnings.append(f"These bids leave room for those in {names}, at the same gate.")
            offer = _bid(desk, warnings)
    order = round_order(desk.config, feed.timeline, round_, offer, warnings.append)
    table = _on_ticks(desk, order, warnings)
    return Bids(feed.timeline, round_, order, table, desk.name, " ".join(sources), warnings)


def energy_bids_for(
    config: Config,
    day: date,
    market: str,
    *,
    state: Path | None = None,
    position: Path | list[float] | None = None,
) -> tuple[Round, str, list[str]]:
    """A reserve round, the exchange's file of the energy bids for what it won, and any warnings.

    `position` is its bid file, a folder with that, or the MW won; or else `state` has them.
    """
    desk = _desk(config, day, market, state)[0]
    round_, feed, name, offer = desk.round, desk.feed, round_name(desk.round), None
    if not needs_energy_bids(config, round_.stage):
        raise InputError(
            "Energy bids are for reserve in one direction, with scada.orders.reserve_layout set "
            f"to {LAYOUT}."
        )
    if isinstance(position, Path) and position.is_dir():
        offer = filed_offer(desk, position, round_)
    elif position is not None:
        offer = given_offer(position, feed.timeline, round_, desk.site, "--position")
    elif state is not None:
        with closing(Journal(state, read_only=True)) as journal:
            if bid := journal.bid(round_):
                offer = Reports(journal, feed).in_force(round_, bid.offer)[0]
    if offer is None:
        raise InputError(
            f"There are no bids for {name}. Give --position its bid file, or the MW won."
        )
    known, warnings = feed.known(max(round_.results, feed.timeline.calendar.results(day))), []
    desk.given[round_] = offer
    desk.bid(known, round_)
    if feed.lacks_award(round_, offer) and not isinstance(position, list):
        warnings.append(f"{name} has no price yet, so all that was offered is taken as won.")
    if np.isnan(known.values("price_da", round_.rows)).any():
        warnings.append(f"price_da has not come for {day}, so its forecast prices the calls.")
    with threadpool_limits(1):
        return round_, desk.energy_bids(known, round_), warnings


def _desk(
    config: Config, day: date, market: str | None, state: Path | None
) -> tuple[Rehearsal, date]:
    """For a round, and the first day of its period."""
    if state is None:
        feed = Feed(config)
    else:
        with closing(Journal(state, read_only=True)) as journal:
            feed = Feed.of(config, journal)
    round_ = _round_to_bid(config, feed, day, market)
    first_day = min(config.period.start or feed.inputs.first_day, day)
    settled = for_period(feed, first_day, max(config.period.end or day + _AHEAD, day))
    return Rehearsal(settled, feed, round_), first_day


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
    offer = _beside(desk, desk.order(known, round_), warnings)
    for column in desk.late_forecasts(known, round_):
        warnings.append(f"{column} has not come for {round_.day}; the bids do without it.")
    warnings += [f"Fell back {counted(n, 'time')}: {what}." for what, n in desk.fallbacks.items()]
    return offer


def _beside(desk: Rehearsal, offer: Offer, warnings: list[str]) -> Offer:
    """Cut to what the battery can hold beside the reserve that was bid out of turn."""
    stage, rows, timeline = desk.round.stage, desk.round.rows, desk.feed.timeline
    if not (isinstance(stage, Reserve) and desk.beside and offer.curves):
        return offer
    for round_, other in desk.beside.items():
        desk.enter(round_, other)
    others_mw = {
        s: mw for s, mw in desk.state.book.reserve_mw(timeline, rows).items() if s != stage
    }
    planned = planned_availability(desk.at(desk.round.gate), rows)._replace(battery=1.0)
    room_mw = fitting_mw(desk.site, stage, others_mw, planned)
    most_mw = stage.in_lots(desk.round.least(timeline, room_mw))
    curves = [c.within(0.0, mw) for c, mw in zip(offer.curves, most_mw.tolist(), strict=True)]
    if curves != list(offer.curves):
        names = listed([round_.stage.name for round_ in desk.beside])
        warnings.append(f"The bids are cut to the room that those for {names} leave.")
    return replace(offer, curves=tuple(curves))


def _on_ticks(desk: Rehearsal, offer: Offer, warnings: list[str]) -> pd.DataFrame:
    """The desk rounds to the config's tick. With none, the usual one is applied here."""
    market, site, timeline, round_ = desk.config.market, desk.site, desk.feed.timeline, desk.round
    table = bid_table(timeline, round_, offer)
    if market.volume_tick_mw or round_.stage in desk.markets.reserves or not offer.curves:
        return table
    ticks = _USUAL_TICK_MW, market.price_tick
    if round_.stage == DAY_AHEAD:
        rounded = within_limits(offer, round_, desk.at(round_.gate), site, Book(), ticks)[0]
    else:  # A trade may already take the position to a limit, so none is made larger.
        ends_mw = ((min(c.volumes_mw[0], 0.0), max(c.volumes_mw[-1], 0.0)) for c in offer.curves)
        rounded = Offer(
            [c.on_ticks(*ticks, *e) for c, e in zip(offer.curves, ends_mw, strict=True)]
        )
    warnings.append(
        f"Volumes are rounded to {_USUAL_TICK_MW} MW, and unrounded_mw has the backtest's. "
        "Set market.volume_tick_mw so that the backtest rounds them too."
    )
    return bid_table(timeline, round_, rounded).assign(unrounded_mw=table["volume_mw"].to_numpy())
