"""The markets that a plant trades in: when each closes, what it trades, and how it clears."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, time
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from market.arrays import Floats, Ints
from market.bids import Curve, clear
from market.calendar import DAY, Timeline
from market.known import Known, Publication, Record


class Round(NamedTuple):
    """One closing of a market: the intervals at stake, and when bids are due and results out.

    `gate` and `results` are Unix seconds. `number` counts the stage's rounds that day, from 0.
    """

    stage: "Stage"
    day: date
    rows: range
    gate: int
    results: int
    number: int = 0

    def starts(self, timeline: Timeline) -> Ints:
        """Where each product begins, counted from the first of `rows`."""
        return np.array(self.stage.product_starts(timeline, self.rows)) - self.rows.start

    def least(self, timeline: Timeline, values: Floats | float) -> Floats:
        """In each product, of values by interval."""
        return np.minimum.reduceat(values + np.zeros(len(self.rows)), self.starts(timeline))


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One market. A new kind is a subclass, which the loop and the desk need not know."""

    name: str
    fee_per_mwh: float = field(default=0.0, compare=False, repr=False)
    # By this much, each MW sold lowers its price.
    impact_per_mw: float = field(default=0.0, compare=False, repr=False)
    compulsory: ClassVar[bool] = False  # whether every product needs a bid, if only of zero
    takes_price_limits: ClassVar[bool] = True

    @property
    def key(self) -> str:
        """Where a config sets it up."""
        return f"market.intraday.{self.name}"

    @property
    def days_ahead(self) -> int:
        """From the day of its gates to the delivery day."""
        return 0

    @property
    def energy_price_column(self) -> str:
        """The data column with the price per MWh of the energy that it takes."""
        return self.price_column

    @property
    def price_column(self) -> str:
        return f"price_{self.name}"

    @property
    def bids_file(self) -> str:
        return f"bids_{self.name}"

    @property
    def ledger_column(self) -> str:
        return f"{self.name}_mwh"

    def publications(self) -> dict[str, Publication]:
        """When its columns come out, where that is not at the end of their intervals."""
        return {}

    def rounds(self, timeline: Timeline, day: date) -> list[Round]:
        """Those that trade a delivery day, in order."""
        raise NotImplementedError

    def round_name(self, round_: Round) -> str:
        """Such as 2026-06-02, 2026-06-02-ida1, or 2026-06-02-continuous-057 for the 57th round."""
        return f"{round_.day}-{self.name}"

    def too_late(self, round_: Round) -> int:
        """The instant from which a bid is of no use at all."""
        return round_.results

    def traded_rows(self, timeline: Timeline, day: date) -> range:
        """The intervals of a delivery day that its rounds cover."""
        return timeline.rows(day)

    def day_prices(self, data: Known | Record, day: date) -> Floats:
        """Its price in each interval of a day; NaN where it does not trade, or has no data."""
        rows = data.timeline.rows(day)
        if self.price_column not in data.columns:
            return np.full(len(rows), np.nan)
        price = data.values(self.price_column, rows)
        price[: self.traded_rows(data.timeline, day).start - rows.start] = np.nan
        return price

    def product_starts(self, timeline: Timeline, rows: range) -> Sequence[int]:
        """The first row of each product in a round. An offer has a curve for each."""
        return rows

    def clear(
        self, timeline: Timeline, rows: range, curves: Sequence[Curve], price: Floats
    ) -> Floats:
        """The MW that the market takes in each of a round's intervals.

        Where there is no price, the market did not take place.
        """
        return np.where(np.isfinite(price), clear(curves, price, 1, self.impact_per_mw), 0.0)


@dataclass(frozen=True, kw_only=True)
class DayAhead(Stage):
    """The day-ahead auction. The timeline has its times and products, as forecasts need them."""

    name: str = "day_ahead"
    compulsory = True

    @property
    def key(self) -> str:
        return "market.gate_closure"

    @property
    def days_ahead(self) -> int:
        return 1

    @property
    def price_column(self) -> str:
        return "price_da"

    @property
    def bids_file(self) -> str:
        return "bids"

    @property
    def ledger_column(self) -> str:
        return "bid_mwh"

    def round(self, timeline: Timeline, day: date) -> Round:
        calendar = timeline.calendar
        return Round(self, day, timeline.rows(day), calendar.gate(day), calendar.results(day))

    def rounds(self, timeline: Timeline, day: date) -> list[Round]:
        return [self.round(timeline, day)]

    def round_name(self, round_: Round) -> str:
        return str(round_.day)

    def product_starts(self, timeline: Timeline, rows: range) -> Sequence[int]:
        return rows[:: timeline.rows_per_product(timeline.day_of(rows.start))]

    def clear(
        self, timeline: Timeline, rows: range, curves: Sequence[Curve], price: Floats
    ) -> Floats:
        per_product = timeline.rows_per_product(timeline.day_of(rows.start))
        return clear(curves, price, per_product, self.impact_per_mw)


DAY_AHEAD = DayAhead()


@dataclass(frozen=True, kw_only=True)
class Auction(Stage):
    """One round a day, at a local time. An intraday auction has a product an interval."""

    gate: time
    days_before: int = 1
    results_minutes: int = 30
    delivery_from: time = time(0)

    @property
    def days_ahead(self) -> int:
        return self.days_before

    def publications(self) -> dict[str, Publication]:
        results = Publication(self.results_minutes / 60, self.gate, self.days_before)
        return {self.price_column: results}

    def rounds(self, timeline: Timeline, day: date) -> list[Round]:
        gate = timeline.calendar.instant(day - self.days_before * DAY, self.gate)
        rows = self.traded_rows(timeline, day)
        return [Round(self, day, rows, gate, gate + 60 * self.results_minutes)]

    def traded_rows(self, timeline: Timeline, day: date) -> range:
        first = timeline.row_at(timeline.calendar.instant(day, self.delivery_from) - 1) + 1
        return range(first, timeline.rows(day).stop)


@dataclass(frozen=True, kw_only=True)
class Continuous(Stage):
    """One trade an interval, with no price limit, which settles at an index.

    A trader knows at once what was filled, though the index comes out only when the interval ends.
    """

    lead_minutes: int
    takes_price_limits = False

    def round_name(self, round_: Round) -> str:
        return f"{super().round_name(round_)}-{round_.number + 1:03d}"

    def too_late(self, round_: Round) -> int:
        return round_.gate + 60 * self.lead_minutes

    def lead_rows(self, timeline: Timeline) -> int:
        return 60 * self.lead_minutes // timeline.step_s

    def rounds(self, timeline: Timeline, day: date) -> list[Round]:
        rows, lead_s = timeline.rows(day), 60 * self.lead_minutes
        gates = (timeline.start(row) - lead_s for row in rows)
        return [Round(self, day, rows[n : n + 1], gate, gate, n) for n, gate in enumerate(gates)]


@dataclass(frozen=True, kw_only=True)
class Reserve(Auction):
    """A capacity auction, in blocks of the local clock. Its prices are per MW and hour.

    A curve's points are steps: the total MW offered at up to each price.
    """

    direction: Literal["up", "down", "both"]
    block_hours: int = 4
    pay_as_bid: bool = False
    hours_held: float = 1.0  # MWh kept in store, or free, for each MW sold
    power_factor: float = 1.0  # MW of the battery's power that each MW sold ties up
    lot_mw: float = 0.0  # offers are multiples of this; 0 allows any size
    # The fine is this many times the pay of what goes uncovered.
    fine_factor: float = field(default=0.0, compare=False, repr=False)

    @property
    def key(self) -> str:
        return f"market.reserve.{self.name}"

    @property
    def ledger_column(self) -> str:
        return f"{self.name}_mw"

    @property
    def activation_column(self) -> str:
        return f"activation_{self.name}"

    @property
    def mean_price_column(self) -> str:
        return f"{self.price_column}_mean"

    @property
    def energy_price_column(self) -> str:
        return f"{self.price_column}_energy"

    @property
    def up(self) -> bool:
        return self.direction != "down"

    @property
    def down(self) -> bool:
        return self.direction != "up"

    def publications(self) -> dict[str, Publication]:
        results = super().publications()[self.price_column]
        return dict.fromkeys((self.price_column, self.mean_price_column), results)

    def blocks(self, slots: Ints, step_s: int) -> Ints:
        """The block that each slot of the clock face lies in, both counted from a midnight."""
        return slots * step_s // (3600 * self.block_hours)

    def product_starts(self, timeline: Timeline, rows: range) -> Sequence[int]:
        # The running maximum keeps a repeated hour in the block that it first fell in.
        blocks = np.maximum.accumulate(self.blocks(timeline.slots(rows), timeline.step_s))
        return (rows.start + np.flatnonzero(np.diff(blocks, prepend=-1))).tolist()

    def clear(
        self, timeline: Timeline, rows: range, curves: Sequence[Curve], price: Floats
    ) -> Floats:
        return self.awards(timeline, rows, curves, price)[0]

    def awards(
        self, timeline: Timeline, rows: range, curves: Sequence[Curve], price: Floats
    ) -> tuple[Floats, Floats]:
        """By interval, the MW won and their pay for an hour."""
        starts = np.subtract(self.product_starts(timeline, rows), rows.start)
        won = np.zeros((2, len(starts)))
        for block, (curve, clearing) in enumerate(zip(curves, price[starts], strict=True)):
            if steps := int(np.count_nonzero(np.less_equal(curve.prices, clearing))):
                taken_mw = np.diff(curve.volumes_mw[:steps], prepend=0)
                paid = curve.prices[:steps] if self.pay_as_bid else np.full(steps, clearing)
                won[:, block] = curve.volumes_mw[steps - 1], taken_mw @ paid
        held_mw, pay = np.repeat(won, np.diff(starts, append=len(rows)), axis=1)
        return held_mw, pay

    def in_lots(self, offered_mw: Floats) -> Floats:
        """The MW rounded down to whole lots."""
        return (
            np.floor(offered_mw / self.lot_mw + 1e-6) * self.lot_mw if self.lot_mw else offered_mw
        )
