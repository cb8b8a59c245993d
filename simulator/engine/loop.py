"""The market's day as a SimPy event loop. Backtests and live plants both run on it."""

import heapq
from collections.abc import Callable, Generator, Iterator, Sequence
from datetime import date
from typing import Any, Protocol

import simpy

from controller.book import Book, Offer
from controller.plant.site import Command, Delivery
from market.arrays import Floats
from market.calendar import Timeline, days
from market.known import Known
from market.stages import Round, Stage
from simulator.engine.desk import Desk

# Events in the same second happen in this order, as fractions of it.
_INTERVAL_END, _MARKET, _INTERVAL_START = 0.0, 0.25, 0.5
_Process = Generator[simpy.Event, Any, None]


class World(Protocol):
    """Where time and data come from: a record, or a clock and files that grow."""

    def at(self, instant: int) -> Known:
        """The view at `instant`, once it has come."""
        ...

    def clearing_prices(self, round_: Round) -> Floats:
        """The prices that a round's bids clear at. Asked at its results."""
        ...


class Plant(Protocol):
    """A strategy's plant and its books: physics on recorded data, or a real one."""

    def submit(self, round_: Round, offer: Offer) -> None: ...

    def start(self, row: int, book: Book, command: Command) -> None: ...

    def finish(self, row: int) -> Delivery: ...


def run_events(
    timeline: Timeline,
    stages: Sequence[Stage],
    period: tuple[date, date],
    world: World,
    traders: Sequence[tuple[Desk, Plant]],
    *,
    since: int | None = None,
    until: int | None = None,
    day_done: Callable[[date], None] | None = None,
) -> None:
    """Run every event from the instant `since` up to `until`; by default, the whole period.

    An interval that ends at `until` is finished, and nothing else at that instant is begun, so a
    later call with that instant as `since` goes on exactly where this one stopped.
    """
    begin = first_gate(timeline, stages, period[0]) if since is None else since
    env = simpy.Environment(begin)

    def wait(instant: int, order: float) -> simpy.Event:
        return env.timeout(instant + order - env.now)

    def markets() -> _Process:
        for instant, round_, is_gate in market_events(timeline, stages, period):
            if instant < begin:
                continue
            yield wait(instant, _MARKET)
            known = world.at(instant)
            if is_gate:
                for desk, plant in traders:
                    plant.submit(round_, desk.bid(known, round_))
            else:
                price = world.clearing_prices(round_)
                for desk, _ in traders:
                    desk.cleared(known, round_, price)

    def deliveries() -> _Process:
        for day in days(*period):
            rows = timeline.rows(day)
            for row in range(max(rows.start, timeline.row_at(begin)), rows.stop):
                if timeline.start(row) >= begin:
                    yield wait(timeline.start(row), _INTERVAL_START)
                    known = world.at(timeline.start(row))
                    for desk, plant in traders:
                        command = desk.command(known)
                        plant.start(row, desk.state.book, command)
                yield wait(timeline.start(row + 1), _INTERVAL_END)
                for desk, plant in traders:
                    desk.delivered(timeline, row, plant.finish(row))
                if day_done and row == rows[-1]:
                    day_done(day)

    env.process(markets())
    env.process(deliveries())
    env.run(None if until is None else until + _MARKET / 2)


def first_gate(timeline: Timeline, stages: Sequence[Stage], day: date) -> int:
    """With no market, the day's start."""
    events = (instant for instant, *_ in market_events(timeline, stages, (day, day)))
    return next(events, timeline.start(timeline.rows(day).start))


def market_events(
    timeline: Timeline, stages: Sequence[Stage], period: tuple[date, date]
) -> Iterator[tuple[int, Round, bool]]:
    """Every gate and every result in order: its instant, its round, and whether it is the gate.

    At one instant, what began earlier comes first, so a gate knows the results that are out.
    """

    def events(stage: Stage, is_gate: bool) -> Iterator[tuple[int, Round, bool]]:
        for day in days(*period):
            for round_ in stage.rounds(timeline, day):
                yield round_.gate if is_gate else round_.results, round_, is_gate

    streams = [events(stage, is_gate) for stage in stages for is_gate in (True, False)]
    return heapq.merge(*streams, key=lambda event: (event[0], event[1].gate))
