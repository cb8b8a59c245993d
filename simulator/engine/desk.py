"""One strategy's trading desk: it asks the strategy, checks the answers and keeps the state."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from datetime import date
from time import perf_counter
from typing import TypeVar

import numpy as np

from controller.book import NO_OFFER, Offer
from controller.dispatch.solvers.linear import SolverError
from controller.dispatch.value_curve import ValueCurve
from controller.long_run.cycle_budget import RECENT_DAYS, Budgeted, budgeted
from controller.plant.site import Command, Delivery, Site
from controller.plant.warranty import ends_year, year_of
from controller.strategies.paper.bidders import QuantileBidder
from controller.strategy import Situation, State, Strategy
from forecasting.outlook import Outlook
from market.arrays import Floats
from market.calendar import DAY, Timeline
from market.errors import InputError
from market.known import Known
from market.stages import DAY_AHEAD, Round
from market.table import LOAD
from simulator.engine.forecasts import Models
from simulator.engine.offers import check_form, within_limits
from simulator.engine.terminals import Terminals

log = logging.getLogger("pvbess")
_Answer = TypeVar("_Answer")
_MOST_SAVED_FAILURES = 20


class Desk:
    """`state` is all that is needed to resume; the counters are for the summary.

    `ticks` are the steps of volume in MW and of price, if bids are to be rounded.
    """

    def __init__(
        self,
        name: str,
        strategy: Strategy,
        site: Site,
        ticks: tuple[float, float] | None,
        models: Models,
        terminals: Terminals,
    ) -> None:
        self.name, self.strategy, self.site = name, strategy, site
        self.state = State.opening(self.site.battery.initial_mwh)
        self.fallbacks: Counter[str] = Counter()
        self.failures: dict[int, dict[str, Floats]] = {}
        self.seconds = {"forecast": 0.0, "bid": 0.0, "dispatch": 0.0}
        self.used_forecasts = False
        self._ticks, self.models, self.terminals = ticks, models, terminals
        self._noted: set[tuple[str, date]] = set()
        self._budgeted: dict[tuple[date, date], Budgeted] = {}

    def bid(self, known: Known, round_: Round) -> Offer:
        """At a gate: the round's offer, within the plant's limits and on any ticks."""
        if (bidder := self.strategy.bidder_for(round_.stage)) is None:
            return NO_OFFER
        situation = self._situation(known, round_.day, round_)
        try:
            offer = self._timed("bid", bidder.bid, situation)
        except SolverError as error:
            day_ahead = round_.stage.compulsory
            instead = "bid the solar quantile" if day_ahead else f"no bid in {round_.stage.name}"
            self._failed(known, error, f"solver failed: {instead}")
            offer = QuantileBidder().bid(situation) if day_ahead else NO_OFFER
        check_form(self.name, offer, round_, known.timeline)
        if not offer.curves:
            return NO_OFFER
        offer, cut = within_limits(offer, round_, known, self.site, self.state.book, self._ticks)
        if cut:
            self.note(cut)
        self.enter(round_, offer)
        return offer

    def enter(self, round_: Round, offer: Offer) -> None:
        self.state = self.state.with_(book=self.state.book.offered(round_, offer))

    def cleared(self, known: Known, round_: Round, price: Floats) -> None:
        """At a round's results: what the market took of its offer."""
        if round_ in (book := self.state.book).offers:
            self.state = self.state.with_(book=book.cleared(known.timeline, round_, price))

    def command(self, known: Known) -> Command:
        """At an interval's start."""
        situation = self._situation(known, known.today)
        try:
            command = self._timed("dispatch", self.strategy.controller.command, situation)
        except SolverError as error:
            self._failed(known, error, "solver failed: battery idle")
            return Command()
        if not isinstance(command, Command):
            raise InputError(f"Strategy {self.name} must return a Command for each interval.")
        if any(map(math.isnan, (*command, command.peak_mwh))):
            self.fallbacks["command was not a number: battery idle"] += 1
            return Command()
        return command

    def delivered(self, timeline: Timeline, row: int, delivery: Delivery) -> None:
        """At an interval's end."""
        sold_mwh = self.state.book.sold_in(row) * timeline.step_h
        imbalance_mwh = delivery.delivered_mwh - sold_mwh - delivery.called_mwh
        self.state = self.state.moved_to(delivery.stored_mwh, imbalance_mwh)
        if retail := self.terminals.tariff.retail:
            import_mwh = max(-delivery.delivered_mwh, 0.0)
            self.state = self.state.metered(retail.peaks, timeline, row, import_mwh)
        if row + 1 == timeline.rows(day := timeline.day_of(row)).stop:
            self.state = self.state.after_day(day, ends_year(self.site, day))
            self._noted = {note for note in self._noted if note[1] > day}

    def _situation(self, known: Known, day: date, round_: Round | None = None) -> Situation:
        def outlook() -> Outlook:
            if self.terminals.tariff.retail:
                raise InputError(f"Strategy {self.name}: on `retail` there is no market's outlook.")
            started = perf_counter()
            at_gate = round_ is not None and round_.stage == DAY_AHEAD
            last_day = day if at_gate else max(self.state.book.cleared_days, default=known.today)
            made = self.models.outlook(known, last_day, at_gate)
            self.seconds["forecast"] += perf_counter() - started
            self.used_forecasts = True
            for fallback in made.fallbacks:
                self._note_once(fallback, day)
            return made

        def terminal(ending: date) -> ValueCurve:
            started = perf_counter()
            curve, fallback = self.terminals.after(known, ending)
            self.seconds["forecast"] += perf_counter() - started
            if fallback:
                self._note_once(fallback, ending)
            return curve

        markets, loads = self.models.markets, self.models.loads if LOAD in known.columns else None
        site = self.site
        if site.battery.max_cycles_per_year is not None:
            budget = self._budget(known, day)
            site = budget.bidding if round_ else budget.delivering
        return Situation(
            known, site, self.state, day, outlook, terminal, self.note, round_, markets, loads
        )

    def _budget(self, known: Known, day: date) -> Budgeted:
        """For `day`'s year. It is settled once a day, on the days that are over."""
        today, (first, _) = known.today, year_of(self.site, day)
        if (today, first) not in self._budgeted:
            self._budgeted = {key: it for key, it in self._budgeted.items() if key[0] == today}
            drawn_mwh = self.state.drawn_before_mwh if first <= today else 0.0
            sample = known.timeline.span(today - RECENT_DAYS * DAY, today - DAY)
            self._budgeted[today, first] = budgeted(
                self.site, self.terminals.tariff, max(today, first), drawn_mwh, known, sample
            )
        return self._budgeted[today, first]

    def _timed(
        self, stage: str, decide: Callable[[Situation], _Answer], situation: Situation
    ) -> _Answer:
        """Book a decision's time, less that of the forecasts that it asked for."""
        started = perf_counter() - self.seconds["forecast"]
        try:
            return decide(situation)
        finally:
            self.seconds[stage] += perf_counter() - self.seconds["forecast"] - started

    def note(self, fallback: str) -> None:
        self.fallbacks[fallback] += 1

    def _note_once(self, fallback: str, day: date) -> None:
        if (fallback, day) not in self._noted:
            self._noted.add((fallback, day))
            self.note(fallback)

    def _failed(self, known: Known, error: SolverError, fallback: str) -> None:
        self.note(fallback)
        if len(self.failures) < _MOST_SAVED_FAILURES:
            self.failures[known.now] = error.data
            when = np.datetime64(known.now, "s")
            log.warning("%s at %sZ: %s (%s).", self.name, when, fallback, error)
