"""Bringing a desk to a gate: by a replay, from a controller's state, or by what a trader gives."""

from dataclasses import replace
from datetime import date
from itertools import takewhile
from pathlib import Path

import numpy as np

from controller.book import NO_OFFER, Book, Offer
from controller.plant.outages import availability
from controller.plant.site import Command, Delivery
from controller.reserve import called_in, held_by
from forecasting.load.prices import expected_values
from market.errors import InputError
from market.known import Known
from market.stages import Reserve, Round
from market.table import LOAD
from simulator.config.root import Config
from simulator.engine.loop import market_events, run_events
from simulator.live.control.overrides import Overrides
from simulator.live.exchange.bid_file import given_offer, offer_of_volumes
from simulator.live.exchange.reports import Reports
from simulator.live.exchange.rounds import round_name
from simulator.live.state.feed import Feed
from simulator.live.state.fit import check_same_plant, plant_facts
from simulator.live.state.journal import UNSENT, Journal
from simulator.live.status.log import local_time
from simulator.live.trading.feed_desk import FeedDesk
from simulator.live.trading.restraints import as_planned
from simulator.wording import counted


class UnfitState(InputError):
    """A controller's state is of another plant or another day."""


class Rehearsal(FeedDesk):
    """The desk, world and plant up to a round's gate, on expected power where the data has none.

    The offers that are `given` were made for real, and are not made again. Those `beside` are
    for reserve that shares the round's gate, and was bid before it though it comes later.
    """

    def __init__(self, config: Config, feed: Feed, round_: Round) -> None:
        super().__init__(config, feed)
        self.round, self.today = round_, feed.timeline.calendar.day_of(round_.gate)
        self._last_day = config.period.end or round_.day
        self.given: dict[Round, Offer] = {}
        self.beside: dict[Round, Offer] = {}
        self._command, self._has_past = Command(), False

    def at(self, instant: int) -> Known:
        return self.feed.known(instant)

    def bid(self, known: Known, round_: Round) -> Offer:
        if round_ not in self.given:
            return super().bid(known, round_)
        self.hold(known, round_, self.given[round_])
        return self.given[round_]

    def was_sent(self, round_: Round) -> bool:
        """What is only replayed clears as in the backtest."""
        return round_ in self.given

    def submit(self, round_: Round, offer: Offer) -> None:
        """The desk keeps its own offers."""

    def start(self, row: int, book: Book, command: Command) -> None:
        self._command = command

    def finish(self, row: int) -> Delivery:
        state, timeline, reserve_mw = self.state, self.feed.timeline, self.reserve_mw(row)
        known, rows = self.feed.known(timeline.start(row + 1)), range(row, row + 1)
        return self.site.respond(
            self._command,
            self.feed.expected_mw(row) * timeline.step_h,
            state.stored_mwh,
            timeline.step_h,
            state.drawn_today_mwh,
            held_by(reserve_mw),
            called_in(known, reserve_mw, row),
            availability(known, rows).at(0),
            float(expected_values(known, LOAD, rows)[0]) * timeline.step_h
            if self.feed.has_load
            else 0.0,
        )

    def events_before(self, first_day: date) -> list[tuple[int, Round, bool]]:
        """The gates and results that come before the round's, for delivery from a day on."""
        period = (first_day, self._last_day)
        events = market_events(self.feed.timeline, self.config.stages(), period)
        return list(takewhile(lambda event: event[1] != self.round, events))

    def sharing_gate(self) -> tuple[list[Round], list[Round]]:
        """The other reserve rounds that close with the round: those before it, and those after."""
        timeline, ours = self.feed.timeline, self.round
        rounds = [r for stage in self.config.stages() for r in stage.rounds(timeline, ours.day)]
        shared = [
            r for r in rounds if r == ours or (r.gate == ours.gate and isinstance(r.stage, Reserve))
        ]
        return shared[: shared.index(ours)], shared[shared.index(ours) + 1 :]

    def bid_earlier_at_gate(self) -> list[Round]:
        """Make the reserve bids that come first at the round's gate, unless they are given.

        So a gate's markets leave each other the same room in whatever order they are asked for.
        """
        lacking = [round_ for round_ in self.sharing_gate()[0] if round_ not in self.given]
        if lacking:
            offers = self.state.book.offers
            self.take_up(self.round.gate, {r: it for r, it in offers.items() if r not in lacking})
        return [round_ for round_ in lacking if self.bid(self.at(round_.gate), round_).curves]

    def run_to_gate(self, first_day: date, since: int | None) -> None:
        gate, period = self.round.gate, (first_day, self._last_day)
        timeline, stages = self.feed.timeline, self.config.stages()
        if since is None or since < gate:
            run_events(timeline, stages, period, self, [(self, self)], since=since, until=gate)
        for instant, round_, is_gate in self.events_before(max(first_day, self.today)):
            if instant == gate:
                (self.bid if is_gate else self.clear_again)(self.at(gate), round_)
        self._has_past = self.today >= first_day

    def charge_to(self, stored_mwh: float) -> None:
        """The cycles that led up to the gate still price the wear of the next."""
        if self._has_past:
            drawn_mwh = self.state.drawn_today_mwh
            self.state = replace(self.state.moved_to(stored_mwh), drawn_today_mwh=drawn_mwh)
        else:
            self.open_at(stored_mwh)


def replay(desk: Rehearsal, first_day: date, warnings: list[str]) -> str:
    timeline = desk.feed.timeline
    desk.run_to_gate(first_day, None)
    if desk.today < first_day:
        return "No earlier day of the period to replay: nothing is sold today."
    rows = range(timeline.rows(first_day).start, timeline.row_at(desk.round.gate))
    if unknown := int(np.isnan(desk.feed.filed("power_mw", rows)).sum()):
        warnings.append(f"The replay estimates {counted(unknown, 'interval')} that power_mw lacks.")
    return (
        f"Replayed from {first_day}, the period's start, which leaves {desk.state.stored_mwh:.2f} "
        "MWh stored at the gate. For the real plant's, give --state, or --soc and --position."
    )


def from_journal(
    desk: Rehearsal, journal: Journal, unchanged: bool, warnings: list[str]
) -> tuple[Offer | None, str]:
    """Bring the desk to the gate; or return the offer that the controller has already made."""
    plant, progress, calendar = journal.fact("plant"), journal.progress(), desk.config.calendar()
    try:
        check_same_plant(journal, desk.feed, plant_facts(desk.config, desk.feed))
    except InputError as error:
        raise UnfitState(str(error)) from None
    if unchanged and (made := journal.bid(desk.round)) and made.status not in UNSENT:
        return made.offer, f"These are the bids that the controller made, from {journal.path}."
    if plant is None or progress is None:
        raise UnfitState(f"{journal.path} has no reading of the plant yet.")
    today, gate, feed = desk.today, desk.round.gate, desk.feed
    first_day = min(date.fromisoformat(plant["first_day"]), desk.round.day)
    now, since = int(progress.reading.instant), desk.restore(journal)
    read_at = local_time(now, calendar.shown_timezone)
    if {calendar.day_of(now), calendar.day_of(since or now)} != {today}:
        raise UnfitState(f"{journal.path} was last at {read_at}, and the gate is on {today}.")
    feed.learn(journal.intervals(), plant["resolution_mw"])
    if since is None:
        desk.open_at(progress.running.opening_mwh)
    feed.take_orders(feed.timeline.row_at(now), progress.reading.orders_mw)
    overrides = Overrides.kept_in(journal).at(now)
    feed.take_plans(as_planned(overrides, feed, feed.timeline.row_at(now)))
    warnings += (f"{it} by the controller's operator: {it.reason}" for it in overrides.values())
    bids, reports = journal.bids(feed.timeline, desk.config.stages(), today), Reports(journal, feed)
    desk.reported = {round_ for round_ in bids if round_ in reports}
    warnings += filter(None, [reports.trouble])
    for instant, round_, is_gate in desk.events_before(max(first_day, today)):
        if round_ in bids:
            desk.given[round_] = reports.in_force(round_, bids[round_].offer)[0]
        elif is_gate and instant < now and not round_.stage.compulsory:
            desk.given[round_] = NO_OFFER  # It closed before the controller began.
    if since is not None:
        reached = min(since, gate)
        desk.take_up(reached, {r: offer for r, offer in desk.given.items() if r.gate < reached})
    desk.run_to_gate(first_day, since)
    return None, f"State of charge and position are from {journal.path}, as at {read_at}."


def take_position(desk: Rehearsal, position: Path | list[float], warnings: list[str]) -> str:
    timeline, today = desk.feed.timeline, desk.today
    if isinstance(position, Path) and position.is_dir():
        desk.take_up(desk.round.gate, _filed_offers(desk, position, warnings))
        return f"The positions are from the bid files in {position}."
    sold = desk.markets.day_ahead.round(timeline, today)
    offer = replace(
        given_offer(position, timeline, sold, desk.site, "--position"), memo=desk.state.memo
    )
    others = {
        round_: other
        for round_, other in desk.state.book.offers.items()
        if round_.day > today or round_.stage in desk.markets.reserves
    }
    desk.take_up(desk.round.gate, {sold: offer} | others)
    if not desk.markets.further:
        return "Today's position is as given."
    return (
        "Today's net position is as given. For reserve and later days too, give a folder of bids."
    )


def filed_offer(desk: Rehearsal, folder: Path, round_: Round) -> Offer | None:
    """From a file named as `bid` or `operate` would."""
    paths = (folder / f"{prefix}{round_name(round_)}.csv" for prefix in ("bids-", ""))
    path = next(filter(Path.exists, paths), None)
    return given_offer(path, desk.feed.timeline, round_, desk.site, str(path)) if path else None


def _filed_offers(desk: Rehearsal, folder: Path, warnings: list[str]) -> dict[Round, Offer]:
    """A round with no file was sat out, unless its gate is still open."""
    timeline, offers, absent = desk.feed.timeline, {}, []
    before, after = desk.sharing_gate()
    for round_ in (round_ for _, round_, is_gate in desk.events_before(desk.today) if is_gate):
        if offer := filed_offer(desk, folder, round_):
            offers[round_] = desk.given[round_] = offer
        elif round_.stage not in desk.markets.continuous and round_ not in before:
            absent.append(round_name(round_))
            offers[round_] = offer_of_volumes(timeline, round_, [0.0])
    desk.beside = {r: offer for r in after if (offer := filed_offer(desk, folder, r))}
    if absent:
        warnings.append(f"{folder} has no bids for {', '.join(absent)}, so nothing is sold there.")
    return offers
