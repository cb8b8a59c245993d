"""Bids, and how an energy auction clears them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from market.arrays import Floats

PRICE_TICK = 0.01
DECIMALS = 6
_MOST_STEPS = 5  # between a curve's ends, beside those to its own points
_SCALE = 10.0**DECIMALS


@dataclass(frozen=True, slots=True)
class Curve:
    """One product's bid: the volume sold at each price, linear in between and flat beyond."""

    prices: Sequence[float]
    volumes_mw: Sequence[float]

    def __post_init__(self) -> None:
        try:
            prices, volumes = [*map(float, self.prices)], [*map(float, self.volumes_mw)]
        except TypeError:
            prices = volumes = []
        if len(prices) != len(volumes) or not prices:
            raise ValueError("a bid curve needs one volume for each price, and at least one point")
        if not math.isfinite(sum(prices + volumes) * _SCALE):
            raise ValueError("a bid curve's prices and volumes must be finite")
        # Rounded as in bids.csv, so that the file clears exactly as the backtest did.
        xs, ys = ([round(v * _SCALE) / _SCALE for v in values] for values in (prices, volumes))
        if xs != sorted(set(xs)) or ys != sorted(ys):
            raise ValueError("along a bid curve, prices must rise and volumes never fall")
        object.__setattr__(self, "prices", tuple(xs))
        object.__setattr__(self, "volumes_mw", tuple(ys))

    @classmethod
    def fixed(cls, volume_mw: float) -> "Curve":
        """The same volume at any price."""
        return cls((0.0,), (volume_mw,))

    def volume_mw(self, price: float, impact_per_mw: float = 0.0) -> float:
        """What it sells where the price would be this without it, and falls by each MW sold."""
        if len(self.prices) == 1:
            return self.volumes_mw[0]
        unmoved = np.add(self.prices, np.multiply(impact_per_mw, self.volumes_mw))
        return float(np.interp(price, unmoved, self.volumes_mw))

    def within(self, least_mw: float, most_mw: float) -> "Curve":
        if least_mw <= self.volumes_mw[0] and self.volumes_mw[-1] <= most_mw:
            return self
        return Curve(self.prices, np.clip(self.volumes_mw, least_mw, most_mw).tolist())

    def stepped(self, tick_mw: float, tick_price: float) -> "Curve":
        """In a few steps of whole lots, so that what clears is whole lots too."""
        lots = np.divide(self.volumes_mw, tick_mw)
        levels = np.unique(np.round([*lots, *np.linspace(lots[0], lots[-1], _MOST_STEPS + 1)]))
        if len(levels) == 1:
            return Curve.fixed(levels[0] * tick_mw)
        # Each step is where the curve passes its middle.
        rising = lots + 1e-9 * np.arange(len(lots))
        ticks = np.ceil(
            np.interp((levels[1:] + levels[:-1]) / 2, rising, self.prices) / tick_price - 1e-6
        )
        tops, below = np.unique(ticks, return_index=True)
        points = dict(zip(tops - 1, levels[below], strict=True))
        points |= dict(zip(tops, levels[[*below[1:], -1]], strict=True))
        prices = sorted(points)
        return Curve([at * tick_price for at in prices], [points[at] * tick_mw for at in prices])

    def on_ticks(
        self, tick_mw: float, tick_price: float, least_mw: float, most_mw: float
    ) -> "Curve":
        """The nearest curve that an exchange accepts, still within the limits."""
        lowest, highest = np.ceil(least_mw / tick_mw - 1e-9), np.floor(most_mw / tick_mw + 1e-9)
        volumes = np.clip(np.round(np.divide(self.volumes_mw, tick_mw)), lowest, highest)
        # Points that fall on one tick move apart downwards, which keeps a step at its threshold.
        order = np.arange(len(volumes))
        ticks = np.round(np.divide(self.prices, tick_price)) - order
        ticks = np.minimum.accumulate(ticks[::-1])[::-1] + order
        return Curve((ticks * tick_price).tolist(), (volumes * tick_mw).tolist())


def clear(
    curves: Sequence[Curve], price_da: Floats, product_rows: int, impact_per_mw: float = 0.0
) -> Floats:
    """The power sold in each interval of a day. A product clears at its mean price."""
    sold_mw = np.empty(len(price_da))
    for curve, first in zip(curves, range(0, len(price_da), product_rows), strict=True):
        product = slice(first, first + product_rows)
        price = price_da[first] if product_rows == 1 else price_da[product].mean()
        sold_mw[product] = curve.volume_mw(float(price), impact_per_mw)
    return sold_mw


def product_means(values: Floats, product_rows: int) -> Floats:
    """The mean over each product, along the last axis, of values that start with a product."""
    count = values.shape[-1]
    starts = np.arange(0, count, product_rows)
    return np.add.reduceat(values, starts, axis=-1) / np.diff(starts, append=count)
