"""What a strategy has offered in every market, and what the markets took."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, cast

import numpy as np

from market.arrays import Floats, window
from market.bids import Curve
from market.calendar import Timeline
from market.stages import DayAhead, Reserve, Round, Stage

# A clearing price at which every step of a reserve offer wins.
ANY_PRICE = 1e18


@dataclass(frozen=True)
class Offer:
    """A round's bids, one curve a product, and the battery flow planned for each interval, if any.

    With no curves, it sits an intraday or reserve round out. `memo` is for whatever else the
    day-ahead bidder wants to tell its controller, or itself at the next gate.
    """

    curves: Sequence[Curve]
    schedule_mwh: Sequence[float] = ()
    memo: Mapping[str, float] = field(default_factory=dict)

    @property
    def has_volume(self) -> bool:
        return any(any(curve.volumes_mw) for curve in self.curves)


NO_OFFER = Offer(())


@dataclass(frozen=True)
class Book:
    """Offers and fills for delivery days that have not ended. Each entry gives a new book.

    `fills` has, by stage and day, the day's first row and the MW taken in each of its intervals.
    """

    offers: Mapping[Round, Offer] = field(default_factory=dict)
    fills: Mapping[tuple[Stage, date], tuple[int, Floats]] = field(default_factory=dict)
    open_rounds: tuple[Round, ...] = ()  # offered, and not yet cleared
    # Answers that no intraday trade changes. Books that differ only in such trades share them.
    _found: dict[Hashable, Any] = field(default_factory=dict, compare=False, repr=False)

    def offered(self, round_: Round, offer: Offer) -> "Book":
        waiting = self.open_rounds if round_ in self.offers else (*self.open_rounds, round_)
        return Book({**self.offers, round_: offer}, self.fills, waiting, self._kept_by(round_))

    def cleared(self, timeline: Timeline, round_: Round, price: Floats) -> "Book":
        """With a round's offer cleared at these prices. No other round's fill is touched."""
        stage, rows, whole = round_.stage, round_.rows, timeline.rows(round_.day)
        before = self.fills.get((stage, round_.day))
        taken_mw = before[1].copy() if before else np.zeros(len(whole))
        part = slice(rows.start - whole.start, rows.stop - whole.start)
        taken_mw[part] = stage.clear(timeline, rows, self.offers[round_].curves, price)
        fills = {**self.fills, (stage, round_.day): (whole.start, taken_mw)}
        waiting = tuple(other for other in self.open_rounds if other != round_)
        return Book(self.offers, fills, waiting, self._kept_by(round_))

    def _kept_by(self, round_: Round) -> dict[Hashable, Any]:
        return {} if isinstance(round_.stage, DayAhead | Reserve) else self._found

    def after_day(self, day: date) -> "Book":
        return Book(
            {round_: offer for round_, offer in self.offers.items() if round_.day > day},
            {key: fill for key, fill in self.fills.items() if key[1] > day},
            tuple(round_ for round_ in self.open_rounds if round_.day > day),
        )

    @property
    def cleared_days(self) -> list[date]:
        """The days whose day-ahead results are out, in order."""
        if "days" not in self._found:
            self._found["days"] = sorted(d for s, d in self.fills if isinstance(s, DayAhead))
        return list(self._found["days"])

    def won_mw(self, rows: range) -> dict[Reserve, Floats]:
        """Each reserve product won so far in some intervals."""
        won: dict[Reserve, Floats] = {}
        for (stage, _), (start, mw) in self.fills.items():
            first, stop = max(rows.start, start), min(rows.stop, start + len(mw))
            if first < stop and isinstance(stage, Reserve):
                part = slice(first - rows.start, stop - rows.start)
                won.setdefault(stage, np.zeros(len(rows)))[part] = mw[first - start : stop - start]
        return won

    def sold_mw(self, rows: range) -> Floats:
        """The net MW sold in all energy markets, by interval."""
        start, sold_mw = self._position
        return window(sold_mw, range(rows.start - start, rows.stop - start), 0.0)

    def sold_in(self, row: int) -> float:
        """`sold_mw` for one interval."""
        start, sold_mw = self._position
        return float(sold_mw[row - start]) if 0 <= row - start < len(sold_mw) else 0.0

    @cached_property
    def _position(self) -> tuple[int, Floats]:
        """The first row with a fill of energy, and the net position from there on."""
        fills = [fill for key, fill in self.fills.items() if not isinstance(key[0], Reserve)]
        first = min((start for start, _ in fills), default=0)
        sold_mw = np.zeros(max((start + len(mw) for start, mw in fills), default=0) - first)
        for start, mw in fills:
            sold_mw[start - first : start - first + len(mw)] += mw
        return first, sold_mw

    def reserve_mw(self, timeline: Timeline, rows: range) -> dict[Reserve, Floats]:
        """Each reserve product held. An offer whose results are not out counts as won in full."""
        held = self.won_mw(rows)
        for round_ in self.open_rounds:
            if isinstance(stage := round_.stage, Reserve):
                held.setdefault(stage, np.zeros(len(rows)))
                if rows.start < round_.rows.stop and round_.rows.start < rows.stop:
                    price = np.full(len(round_.rows), ANY_PRICE)
                    won = Book({round_: self.offers[round_]}).cleared(timeline, round_, price)
                    held[stage] += won.won_mw(rows).get(stage, 0.0)
        return held

    @property
    def reserve_key(self) -> Hashable:
        """The same for books that differ only in intraday trades."""
        return cast(Hashable, self._found.setdefault("key", object()))

    def reserve_in(self, timeline: Timeline, row: int) -> Mapping[Reserve, float]:
        """`reserve_mw` for one interval."""
        if row not in self._found:
            rows, last = timeline.rows(timeline.day_of(row)), None
            held = self.reserve_mw(timeline, rows)
            for each, *mw in zip(rows, *(mw.tolist() for mw in held.values()), strict=True):
                if mw != last:
                    block, last = dict(zip(held, mw, strict=True)), mw
                self._found[each] = block
        return cast(Mapping[Reserve, float], self._found[row])
