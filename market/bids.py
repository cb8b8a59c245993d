"""Bids, and how an energy auction clears them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import ge, gt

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
        rounded = tuple([round(value * _SCALE) / _SCALE for value in prices + volumes])
        xs, ys = rounded[: len(prices)], rounded[len(prices) :]
        if any(map(ge, xs, xs[1:])) or any(map(gt, ys, ys[1:])):
            raise ValueError("along a bid curve, prices must rise and volumes never fall")
        object.__setattr__(self, "prices", xs)
        object.__setattr__(self, "volumes_mw", ys)

    @classmethod
    def unchecked(cls, prices: Sequence[float], volumes_mw: Sequence[float]) -> "Curve":
        """From the fields of another curve."""
        curve = object.__new__(cls)
        object.__setattr__(curve, "prices", prices)
        object.__setattr__(curve, "volumes_mw", volumes_mw)
        return curve

    @classmethod
    def fixed(cls, volume_mw: float) -> "Curve":
        """The same volume at any price."""
        return cls((0.0,), (volume_mw,))

    def volume_mw(self, price: float, impact_per_mw: float = 0.0) -> float:
        """What it sells where the price would be this without it, and falls by each MW sold."""
        prices, volumes_mw = self.prices, self.volumes_mw
        if len(prices) == 1:
            return volumes_mw[0]
        if impact_per_mw:
            prices = [at + impact_per_mw * mw for at, mw in zip(prices, volumes_mw, strict=True)]
        # Most curves clear at an end, and numpy is slow to start.
        if price <= prices[0] or price >= prices[-1]:
            return volumes_mw[0 if price <= prices[0] else -1]
        return float(np.interp(price, prices, volumes_mw))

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
    prices = price_da if product_rows == 1 else product_means(price_da, product_rows)
    sold_mw = [c.volume_mw(p, impact_per_mw) for c, p in zip(curves, prices.tolist(), strict=True)]
    return np.array(sold_mw).repeat(product_rows)[: len(price_da)]


def product_means(values: Floats, product_rows: int) -> Floats:
    """The mean over each product, along the last axis, of values that start with a product."""
    count = values.shape[-1]
    starts = np.arange(0, count, product_rows)
    return np.add.reduceat(values, starts, axis=-1) / np.diff(starts, append=count)
