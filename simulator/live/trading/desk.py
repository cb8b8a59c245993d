"""The event loop's world, desk and plant when they are live.

After a restart the loop goes through its events again from the last checkpoint. A decision that
is in the journal is then taken from there, and one whose time has passed is not made.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from controller.book import NO_OFFER, Book, Offer
from controller.plant.site import Command, Delivery
from controller.strategy import Situation
from market.calendar import DAY, Timeline, days
from market.known import Known
from market.stages import Reserve, Round, Stage
from simulator.config.root import Config
from simulator.live.control.alarms import lasting_mw
from simulator.live.control.cycle import Follower
from simulator.live.control.progress import MISSED, Interval, Progress
from simulator.live.control.set_points import called_mw
from simulator.live.control.steering import RunningCommand
from simulator.live.exchange.rounds import bid_deadline, bid_path, round_name
from simulator.live.state.feed import Feed, StaleData
from simulator.live.state.journal import MADE, NOT_BID, UNSENT, WAITING, Bid, Journal
from simulator.live.status.log import Status, iso_utc
from simulator.live.trading import restraints
from simulator.live.trading.approvals import Approvals
from simulator.live.trading.feed_desk import CUT, FeedDesk
from simulator.live.trading.filing import Filing
from simulator.live.trading.prospect import Prospect
from simulator.live.trading.revisions import Revisions, logged
from simulator.wording import money


class LiveDesk(FeedDesk):
    """Its own `World` and `Plant` too, since all three share the journal and the follower."""

    def __init__(
        self, config: Config, feed: Feed, journal: Journal, follower: Follower, status: Status
    ) -> None:
        super().__init__(config, feed)
        self._journal, self._follower, self._status = journal, follower, status
        self._folder, self._timeline = journal.path.parent, feed.timeline
        self._first_row = feed.timeline.rows(config.period.start or date.min).start
        self._resolution_mw = journal.fact("plant")["resolution_mw"]
        self._began = journal.fact("plant")["began"]
        self._learnt_until, self._position_mwh = 0, 0.0
        self._reserve_mw: Mapping[Reserve, float] = {}
        self._outdated = False
        self._learn(2**62)
        self.since = self.restore(journal)
        self.fallbacks = Counter(journal.fact("fallbacks") or {})
        self._revisions = Revisions(self, journal, status, self.since)
        self._keep_data()
        self.shift = follower.shift
        self.approvals = Approvals(config, self._timeline, journal, status)
        if self.since is not None:
            self.approvals.resume(self.since)
        self._filing = Filing(self, journal, status)
        self.prospect: Prospect | None = None

    @property
    def progress(self) -> Progress | None:
        return self._follower.progress

    def coming_rounds(self, stage: Stage) -> list[Round]:
        """Those that the strategy will bid in, over the next week."""
        now, period = int(self._status.now or 0), self.config.period
        today = self._timeline.calendar.day_of(now)
        ahead = days(
            max(today, period.start or today), min(today + 9 * DAY, period.end or date.max)
        )
        rounds = (round_ for day in ahead for round_ in stage.rounds(self._timeline, day))
        return [round_ for round_ in rounds if round_.gate > now and self.trades_in(round_)]

    # The world.

    def at(self, instant: int) -> Known:
        self._wait(instant)
        return self._look(instant)

    def _wait(self, instant: int) -> None:
        """Meanwhile, take up what the operator does."""
        follower, news = self._follower, self.shift.news
        while True:
            follower.run_until(self.approvals.next_deadline(instant), news.is_set)
            if follower.now >= instant:
                return
            news.clear()
            self._look(int(follower.now))

    def _look(self, instant: int) -> Known:
        self._learn(instant)
        self._read_files(instant)
        if progress := self._follower.progress:
            row = self._timeline.row_at(progress.running.start)
            self.feed.take_orders(row, progress.reading.orders_mw)
        overrides, running = self._status.overrides, self._timeline.row_at(instant)
        self.feed.take_plans(restraints.as_planned(overrides, self.feed, running))
        known = self.feed.known(instant)
        self._revisions.revise(known)
        if self._publish(known):
            self._status.problem("loss", self._loss())
        for verdict in self.approvals.verdicts(self._follower.now):
            bid = self._filing.after(verdict, self._follower.now)
            self._journal.keep_bid(verdict.round, bid, self.fallbacks)
            self.approvals.close(verdict.round)
            self._close(known, verdict.round, bid)
        return known

    def _publish(self, known: Known) -> bool:
        """Unless this is an event that a restart goes through long after its time.

        A site on a retail tariff has sold nothing, so it has no prospect.
        """
        late_s = self._timeline.step_s + 60 * self.config.scada.bid_grace_minutes
        if self.config.retail or self.progress is None or self._follower.now - known.now > late_s:
            return False
        self.prospect = Prospect(
            self.config,
            self.site,
            known,
            self.state.book,
            self.feed.filed,
            [*self.models.outlooks.values()],
            self._status.overrides,
            self.progress,
            self._journal,
            self._revisions.reports,
        )
        return True

    # The desk.

    def bid(self, known: Known, round_: Round) -> Offer:
        kept, path = self._journal.bid(round_), bid_path(self._folder, round_)
        deadline = bid_deadline(self.config, round_)
        ours = self.trades_in(round_) and deadline >= self._began
        if not (kept or ours or round_.stage.compulsory):
            return NO_OFFER
        in_time = self._follower.now <= deadline
        if kept and (kept.status != MADE or in_time or path.exists()):
            bid = kept
        elif in_time:
            try:
                bid = self._new_bid(known, round_)
            except StaleData as error:
                bid = self._filing.missed(round_, "data too old", str(error))
        else:
            bid = self._filing.missed(round_)
        if bid is not kept:
            self._journal.keep_bid(round_, bid, self.fallbacks)
        self._close(known, round_, bid)
        return bid.offer

    def command(self, known: Known) -> Command:
        self._match_plant(known)
        if (command := self._journal.command(known.now)) is not None:
            return command
        if self._follower.now >= known.now + self._timeline.step_s:
            return Command()
        command, position_mwh = super().command(known), self._sold_mwh(known.row)
        self._journal.keep_command(known.now, position_mwh, command, self.fallbacks)
        finite: dict[str, Any] = {
            k: v if math.isfinite(v) else None for k, v in command._asdict().items()
        }
        self._publish(known)
        self._status.log("command", start=iso_utc(known.now), position_mwh=position_mwh, **finite)
        return command

    def delivered(self, timeline: Timeline, row: int, delivery: Delivery) -> None:
        super().delivered(timeline, row, delivery)
        self._journal.keep_checkpoint(timeline.start(row + 1), self.state)
        self._status.counts["fallbacks"] = sum(self.fallbacks.values())

    # The plant.

    def submit(self, round_: Round, offer: Offer) -> None:
        status = kept.status if (kept := self._journal.bid(round_)) else NOT_BID
        if status == MADE:
            self._filing.filed(round_, offer)
        elif status == WAITING:
            self.approvals.ask(round_, offer)
        elif status not in UNSENT and round_.stage == self.markets.day_ahead:
            self._status.last_bid = round_.day.isoformat()

    def start(self, row: int, book: Book, command: Command) -> None:
        self._position_mwh, status = self._sold_mwh(row), self._status
        price = float(self.feed.filed("price_da", range(row, row + 1))[0])
        status.position_mw = (
            None if self.config.retail else self._position_mwh / self._timeline.step_h
        )
        status.price_da = None if math.isnan(price) else price
        end = self._timeline.start(row + 1)
        self._reserve_mw = self.reserve_mw(row)
        status.reserve_mw = self._reserve_mw
        drawn_mwh = self.state.drawn_today_mwh
        self._follower.follow(RunningCommand(command, end, drawn_mwh, self._reserve_mw))

    def finish(self, row: int) -> Delivery:
        self._wait(self._timeline.start(row + 1))
        start, stored_mwh = self._timeline.start(row), self.state.stored_mwh
        # While the plant is out of reach, its intervals stay open until its counters are read.
        found = self._journal.intervals(start, start + 1)
        interval = found[0] if found else Interval(start, stored_mwh, stored_mwh, marks=[MISSED])
        status = self._status
        status.counts.update(intervals=1, missed_intervals=int(MISSED in interval.marks))
        status.recent.append((interval, self._position_mwh))
        called_mwh = called_mw(self._reserve_mw, interval.calls) * self._timeline.step_h
        delivery = interval.delivery._replace(called_mwh=called_mwh)
        measured = delivery._asdict() if found else {}
        status.log("interval", start=iso_utc(start), marks=interval.marks, **measured)
        return delivery

    def _loss(self) -> str | None:
        """Once passed, the limit holds for the rest of the day."""
        limit, prospect = self.config.scada.limits.daily_loss, self.prospect
        if not (limit and prospect and (prospect.ended["revenue"].cumsum() < -limit).any()):
            return None
        amount = money(limit, self.config.market.currency)
        return f"Today's loss has passed {amount}, so no more bids are made today."

    def _new_bid(self, known: Known, round_: Round) -> Bid:
        offer = NO_OFFER if self._filing.barred(round_) else self._fresh_offer(known, round_)
        # Bidding may have been stopped while the strategy was thinking.
        if why := self._filing.barred(round_):
            return self._filing.withheld(round_, why)
        return Bid(offer, WAITING if self.approvals.are_needed(round_, offer) else MADE)

    def _close(self, known: Known, round_: Round, bid: Bid) -> None:
        self.hold(known, round_, bid.offer)
        self._revisions.close(round_, bid)
        self._revisions.revise(known)
        self._publish(known)

    def _situation(self, known: Known, day: date, round_: Round | None = None) -> Situation:
        situation, overrides = super()._situation(known, day, round_), self._status.overrides
        if round_ and overrides.battery_mw:
            stored_mwh = restraints.left_mwh(overrides, self.site, self.state.stored_mwh, known.now)
            situation = replace(situation, state=self.state.moved_to(stored_mwh))
        return restraints.without_stopped(situation, overrides)

    def _fresh_offer(self, known: Known, round_: Round) -> Offer:
        day = round_.day
        # Fitting afresh for each continuous trade would hold up every command.
        if self._outdated and round_.stage not in self.markets.continuous:
            self.forget_forecasts()
            self._outdated = False
        self._match_plant(known)
        cuts, offer = self.fallbacks[CUT], self.order(known, round_)
        if self.fallbacks[CUT] > cuts:
            message = f"The bids for {round_name(round_)} are cut to the limit on the position."
            self._status.log("position_limit", message, warning=True, **logged(round_))
        for column in self.late_forecasts(known, round_):
            self.note(f"{column} was late: bid without it")
            message = f"{column} has not come for {day}; bidding without it."
            self._status.log("late_forecast", message, warning=True, column=column, day=day)
        return offer

    def _match_plant(self, known: Known) -> None:
        """Plan with the battery as it is: its power now, and its charge unless that is history."""
        if (progress := self._follower.progress) is None:
            return
        site = self.config.site()
        able_mw = lasting_mw(site.battery, progress.reading)
        site = replace(site, battery=replace(site.battery, power_mw=able_mw))
        self.site, start = site, self._timeline.start(known.row)
        ended = self._journal.intervals(start, start + 1)
        opening_mwh = (ended[0] if ended else progress.running).opening_mwh
        if known.row <= self._first_row:
            self.open_at(opening_mwh)
        elif progress.running.start >= start and opening_mwh != self.state.stored_mwh:
            self.state = self.state.moved_to(opening_mwh)

    def _sold_mwh(self, row: int) -> float:
        return self.state.book.sold_in(row) * self._timeline.step_h

    def _learn(self, until: int) -> None:
        if intervals := self._journal.intervals(self._learnt_until, until):
            self.feed.learn(intervals, self._resolution_mw)
            self._learnt_until = intervals[-1].start + 1

    def _read_files(self, instant: int) -> None:
        """Forecasts are made again at once if today's or tomorrow's inputs have changed since
        they were due, and at the next auction if anything else has."""
        before = self.feed.known(instant)
        changed = self.feed.refresh(instant)
        self._status.problem("files", self.feed.trouble)
        if not changed:
            return
        self._keep_data()
        self._status.log("files")
        then = instant - 1
        old, new = before.earlier(then), self.feed.known(then)
        rows = self._timeline.span(old.today, old.today + DAY)
        self._outdated = True
        auctions = [s.price_column for s in (*self.markets.auctions, *self.markets.reserves)]
        if old.columns != new.columns or not all(
            np.array_equal(old.values(name, rows), new.values(name, rows), equal_nan=True)
            for name in ("price_da", *auctions, *new.forecast_columns)
            if name in new.columns
        ):
            self.forget_forecasts()
        self._revisions.clear_again(new)

    def _keep_data(self) -> None:
        if self.config.data is not None:
            self._journal.keep_data(self.feed.inputs.table)
