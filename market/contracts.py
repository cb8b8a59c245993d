"""Payments for each MWh, on top of what the markets pay for it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from market.arrays import Bools, Floats
from market.billing import MarketValue

PREMIUM = "premium"


@dataclass(frozen=True)
class Contract:
    """Pays `share` × (strike − reference) on each MWh.

    The reference is a `MarketValue`; or the `interval`'s day-ahead price, which makes the strike a
    fixed price; or None, which makes it a fixed premium. `on_output` meters it at the plant, before
    the battery. It lapses for the whole of any run of negative prices that lasts `negative_hours`:
    0 for every negative interval, None for never. With `calendar_hours`, a run is of whole hours
    on the clock whose mean price is negative.
    """

    name: str
    strike_per_mwh: float
    share: float = 1.0
    negative_hours: float | None = None
    reference: MarketValue | Literal["interval"] | None = "interval"
    one_sided: bool = False
    on_output: bool = False
    calendar_hours: bool = False

    @classmethod
    def premium(cls, per_mwh: float, negative_hours: float | None = 0.0) -> "Contract":
        return cls(PREMIUM, per_mwh, negative_hours=negative_hours, reference=None)

    @property
    def market_value(self) -> MarketValue | None:
        return self.reference if isinstance(self.reference, MarketValue) else None

    def rates(self, price_da: Floats, step_h: float, market_value: Floats | None = None) -> Floats:
        """What it pays per MWh, zero where it lapses."""
        return np.where(self.lapsed(price_da, step_h), 0.0, self.in_force(price_da, market_value))

    def lapsed(self, price_da: Floats, step_h: float) -> Bools:
        """Time is the last axis of `price_da`, which ends on a full hour, as a day does."""
        if self.negative_hours is None:
            return np.zeros(price_da.shape, bool)
        if self.calendar_hours:
            price_da = _hourly_means(price_da, round(1 / step_h))
        return _in_long_run(price_da < 0, step_h, self.negative_hours)

    def in_force(self, price_da: Floats, market_value: Floats | None) -> Floats:
        """What it pays per MWh if it has not lapsed. `market_value` is by interval, or for all."""
        assert (market_value is None) == (self.market_value is None)
        reference = price_da * bool(self.reference) if market_value is None else market_value
        gap = self.strike_per_mwh - reference
        return self.share * (np.maximum(gap, 0) if self.one_sided else gap)


def _hourly_means(price: Floats, per_hour: int) -> Floats:
    """Each interval has its hour's mean. Only the first hour may be a part of one."""
    steps = price.shape[-1]
    starts = np.union1d(0, np.arange(steps % per_hour, steps, per_hour))
    counts = np.diff(starts, append=steps)
    # Prices that cancel to the cent are not negative.
    means = (np.add.reduceat(price, starts, axis=-1) / counts).round(9)
    return np.repeat(means, counts, axis=-1)


def _in_long_run(negative: Bools, step_h: float, least_h: float) -> Bools:
    rows = np.arange(negative.shape[-1])
    before = np.maximum.accumulate(np.where(negative, -1, rows), axis=-1)
    after = np.minimum.accumulate(np.where(negative, len(rows), rows)[..., ::-1], axis=-1)
    run_h = (after[..., ::-1] - before - 1) * step_h
    return np.asarray(negative & (run_h >= least_h - 1e-9))
