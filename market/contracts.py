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
    0 for every negative interval, None for never.
    """

    name: str
    strike_per_mwh: float
    share: float = 1.0
    negative_hours: float | None = None
    reference: MarketValue | Literal["interval"] | None = "interval"
    one_sided: bool = False
    on_output: bool = False

    @classmethod
    def premium(cls, per_mwh: float, negative_hours: float | None = 0.0) -> "Contract":
        return cls(PREMIUM, per_mwh, negative_hours=negative_hours, reference=None)

    @property
    def market_value(self) -> MarketValue | None:
        return self.reference if isinstance(self.reference, MarketValue) else None

    def rates(self, price_da: Floats, step_h: float, market_value: Floats | None = None) -> Floats:
        """What it pays per MWh, zero where it lapses. Time is the last axis of `price_da`."""
        lapsed = _lapsed(price_da, step_h, self.negative_hours)
        return np.where(lapsed, 0.0, self.in_force(price_da, market_value))

    def in_force(self, price_da: Floats, market_value: Floats | None) -> Floats:
        """What it pays per MWh if it has not lapsed. `market_value` is by interval, or for all."""
        assert (market_value is None) == (self.market_value is None)
        reference = price_da * bool(self.reference) if market_value is None else market_value
        gap = self.strike_per_mwh - reference
        return self.share * (np.maximum(gap, 0) if self.one_sided else gap)


def _lapsed(price_da: Floats, step_h: float, negative_hours: float | None) -> Bools:
    if negative_hours is None:
        return np.zeros(price_da.shape, bool)
    negative = price_da < 0
    rows = np.arange(price_da.shape[-1])
    before = np.maximum.accumulate(np.where(negative, -1, rows), axis=-1)
    after = np.minimum.accumulate(np.where(negative, len(rows), rows)[..., ::-1], axis=-1)
    run_h = (after[..., ::-1] - before - 1) * step_h
    return np.asarray(negative & (run_h >= negative_hours - 1e-9))
