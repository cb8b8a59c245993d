"""All the markets that a site trades in, as one record."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import time
from functools import cached_property

from market.stages import DAY_AHEAD, Auction, Continuous, DayAhead, Reserve, Stage


@dataclass(frozen=True)
class Markets:
    """The markets by kind, each in closing order. `day_ahead_gate` is a local time."""

    day_ahead: DayAhead = DAY_AHEAD
    auctions: tuple[Auction, ...] = ()  # the intraday ones
    continuous: tuple[Continuous, ...] = ()
    reserves: tuple[Reserve, ...] = ()
    day_ahead_gate: time = time(12)
    imbalance_impact_per_mw: float = field(default=0.0, repr=False)  # no forecast rests on it

    @classmethod
    def of(
        cls,
        day_ahead: DayAhead,
        gate: time,
        others: Iterable[Stage],
        imbalance_impact_per_mw: float,
    ) -> "Markets":
        others = list(others)
        timed = sorted((s for s in others if isinstance(s, Auction)), key=_closes)
        continuous = [stage for stage in others if isinstance(stage, Continuous)]
        return cls(
            day_ahead,
            tuple(stage for stage in timed if not isinstance(stage, Reserve)),
            tuple(sorted(continuous, key=lambda stage: -stage.lead_minutes)),
            tuple(stage for stage in timed if isinstance(stage, Reserve)),
            gate,
            imbalance_impact_per_mw,
        )

    @cached_property
    def all(self) -> tuple[Stage, ...]:
        """Every market, in the order in which they close for any one interval."""
        closing: dict[Stage, tuple[int, time]] = {
            s: _closes(s) for s in (*self.reserves, *self.auctions)
        }
        closing[self.day_ahead] = -1, self.day_ahead_gate
        return (*sorted(closing, key=closing.__getitem__), *self.continuous)

    @cached_property
    def intraday(self) -> tuple[Stage, ...]:
        return (*self.auctions, *self.continuous)

    @property
    def energy(self) -> tuple[Stage, ...]:
        return (self.day_ahead, *self.intraday)

    @property
    def further(self) -> tuple[Stage, ...]:
        """All but the day-ahead auction."""
        return tuple(stage for stage in self.all if stage != self.day_ahead)

    @property
    def moves_prices(self) -> bool:
        return bool(self.imbalance_impact_per_mw or any(s.impact_per_mw for s in self.energy))

    @property
    def by_name(self) -> dict[str, Stage]:
        return {stage.name: stage for stage in self.all}


DAY_AHEAD_ALONE = Markets()


def _closes(auction: Auction) -> tuple[int, time]:
    return -auction.days_before, auction.gate
