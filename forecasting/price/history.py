"""Prices and their drivers laid out by local day and hour, and the shape within the hour."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from forecasting.fitting.regression import carried, fading, mend, shifted, trailing_mean
from market.arrays import Bools, Floats
from market.calendar import DAY, days
from market.known import Known

_UNLIKE_DAY = 0.4  # what a weekday tells of a weekend's sawtooth, and the reverse
LEAST_DAYS = 7
_DRIVER_DAYS = 180
_ALWAYS_KEPT = 3


@dataclass(frozen=True)
class PriceHistory:
    """A row a day up to and including `day`, and a column an hour. No value is missing.

    `drivers` stacks the forecast columns, of which the first `fresh` are published for `day`.
    `usable` marks the days whose prices and fresh drivers are real, not carried forward.
    `lag_days` is how far back the latest published prices lie, usually 1.
    """

    day: date
    prices: Floats
    drivers: Floats
    fresh: int
    usable: Bools
    lag_days: int

    def latest(self, count: int) -> Self:
        """The days from the `count`-th last usable one on."""
        first = np.flatnonzero(self.usable)[-count:][0]
        prices, usable = self.prices[first:], self.usable[first:]
        return replace(self, prices=prices, drivers=self.drivers[:, first:], usable=usable)


@dataclass(frozen=True)
class Squeeze:
    """An asinh transform, which tames spikes for a fit.

    Prices within `softness` deviations of the centre stay nearly as they are. The way back can
    explode, so it stops a deviation beyond the prices seen.
    """

    centre: float
    spread: float
    softness: float
    lowest: float
    highest: float

    @classmethod
    def fitted(cls, prices: Floats, softness: float) -> Self:
        spread = spread_of(prices)
        bounds = float(prices.min()) - spread, float(prices.max()) + spread
        return cls(float(np.median(prices)), spread, softness, *bounds)

    def apply(self, prices: Floats) -> Floats:
        return self.softness * np.arcsinh((prices - self.centre) / self.spread / self.softness)

    def undo(self, squeezed: Floats) -> Floats:
        stretched = self.softness * np.sinh(np.clip(squeezed / self.softness, -20, 20))
        return np.clip(self.centre + self.spread * stretched, self.lowest, self.highest)


def spread_of(prices: Floats) -> float:
    """A standard deviation that spikes hardly move, above zero."""
    low, high = np.quantile(prices, (0.1, 0.9))
    return float(max((high - low) / 2.56, 0.05 * prices.std(), 1e-6))


def standard(columns: Floats, weights: Floats) -> Floats:
    """Columns × days × hours with a mean of 0 and a deviation of 1 over the weighted days.

    A column that has been constant becomes zero, and a wild value stops at 6.
    """
    shares = weights / weights.sum()
    mean = columns.mean(axis=2) @ shares
    centred = columns - mean[:, None, None]
    deviation = np.sqrt((centred**2).mean(axis=2) @ shares)
    deviation[deviation <= 1e-9 * np.abs(mean)] = np.inf
    return np.clip(centred / deviation[:, None, None], -6, 6)


def pressure(drivers: Floats, prices: Floats, weights: Floats) -> Floats:
    """The mix of the drivers that moves prices: residual load, where they are load, sun and wind.

    It is fitted on departures from the past week, so that fuel prices and seasons drop out.
    """
    root = np.sqrt(weights)[:, None]
    moves = np.array([((d - trailing_mean(d, 7)) * root).ravel() for d in (prices, *drivers)])
    gram = moves @ moves.T
    mix = np.linalg.solve(gram[1:, 1:] + 2 * np.eye(len(drivers)), gram[1:, 0])
    return standard(np.tensordot(mix, drivers, 1)[None], weights)[0]


def without_idle_drivers(history: PriceHistory) -> PriceHistory:
    """Drop the fresh drivers that don't move prices, such as most of a plant's weather columns.

    The weakest goes first, until three are left or all have a t-statistic of 3 in a regression of
    day-to-day changes. Its standard errors are clustered by day, as a day's hours err together.
    """
    if history.fresh <= _ALWAYS_KEPT:
        return history
    usable, kept = history.usable, list(range(history.fresh))
    prices = history.prices[usable]
    moves = np.diff(Squeeze.fitted(prices, 2.0).apply(prices), axis=0)
    changes = np.diff(standard(history.drivers, usable * 1.0)[:, usable], axis=1)
    while len(kept) > _ALWAYS_KEPT:
        flat = changes[kept].reshape(len(kept), -1)
        inverse = np.linalg.inv(flat @ flat.T + 2 * np.eye(len(kept)))
        slopes = inverse @ flat @ moves.ravel()
        pulls = (changes[kept] * (moves - (slopes @ flat).reshape(moves.shape))).sum(axis=2)
        strength = np.abs(slopes) / (np.linalg.norm(inverse @ pulls, axis=1) + 1e-12)
        if strength.min() >= 3:
            break
        del kept[strength.argmin()]
    drivers = history.drivers[[*kept, *range(history.fresh, len(history.drivers))]]
    return replace(history, drivers=drivers, fresh=len(kept))


def by_clock(known: Known, columns: tuple[str, ...], day: date, count: int) -> list[Floats]:
    """Each column as days × local times of day, for up to `count` days that end with `day`.

    The hour that a clock change skips repeats its neighbour; of a doubled hour, the first counts.
    """
    timeline, width = known.timeline, known.timeline.rows_per_day
    first = min(max(day - (count - 1) * DAY, timeline.day_of(0)), day)
    spans = [timeline.rows(each) for each in days(first, day)]
    whole = timeline.span(first, day)
    places = np.array([span.start - whole.start for span in spans])[:, None] + np.arange(width)
    for position, span in enumerate(spans):
        if len(span) != width:
            found = np.maximum.accumulate(timeline.slots(span)).searchsorted(np.arange(width))
            places[position] = span.start - whole.start + np.minimum(found, len(span) - 1)
    return [mend(known.values(column, whole)[places], width // 4) for column in columns]


def _driver_names(known: Known) -> tuple[str, ...]:
    """The plant's own forecast only counts where no other column speaks of the sun."""
    names = known.forecast_columns
    if any("solar" in name for name in names):
        return tuple(name for name in names if name != "power_forecast_mw")
    return names


def fresh_drivers(known: Known, day: date) -> tuple[str, ...]:
    """The forecast columns that are published for `day`, and share enough past days with prices."""
    names = _driver_names(known)
    prices, *drivers = by_clock(known, ("price_da", *names), day, _DRIVER_DAYS)
    usable = ~np.isnan(prices[:-1, 0])
    least = max(LEAST_DAYS, min(usable.sum() // 4, 2 * LEAST_DAYS))
    fresh = []
    for name, driver in zip(names, drivers, strict=True):
        present = ~np.isnan(driver[:, 0])
        if present[-1] and (usable & present[:-1]).sum() >= least:
            fresh.append(name)
            usable &= present[:-1]
    return tuple(fresh)


def price_history(known: Known, day: date, fresh: tuple[str, ...], count: int) -> PriceHistory:
    """Up to `count` days as of the gate for `day`, but with the `fresh` columns as of `known`.

    A column that is not yet out for `day` stays in if it is for the day before: it tells how much
    of that day's price was passing weather.
    """
    at_gate = known.earlier(known.timeline.calendar.gate(day))
    others = tuple(name for name in _driver_names(known) if name not in fresh)
    prices, *stale = map(_hourly, by_clock(at_gate, ("price_da", *others), day, count))
    drivers = list(map(_hourly, by_clock(known, fresh, day, count)))
    usable = ~np.isnan(sum(drivers, prices)[:, 0])
    priced = np.flatnonzero(~np.isnan(prices[:, 0]))
    lag_days = int(len(prices) - 1 - priced[-1]) if len(priced) else 1
    drivers += [driver for driver in stale if not np.isnan(driver[-29:-1, 0]).any()]
    stacked = np.array([carried(driver) for driver in drivers]).reshape(-1, *prices.shape)
    return PriceHistory(
        day, np.nan_to_num(carried(prices)), np.nan_to_num(stacked), len(fresh), usable, lag_days
    )


def _hourly(by_slot: Floats) -> Floats:
    return by_slot.reshape(len(by_slot), 24, -1).mean(axis=2)


def within_hours(known: Known, day: date, hourly: Floats) -> Floats:
    """How far each interval of `day` lies from the price of its hour, a row an hour.

    Prices within an hour follow the ramp between the hours around it, plus a sawtooth that recurs
    daily, and differs at weekends. Both are learnt from the last days, so repeated hourly prices
    give exactly zero.
    """
    timeline = known.timeline
    parts = timeline.rows_per_day // 24
    if parts == 1:
        return np.zeros((24, parts))
    (prices,) = by_clock(known.earlier(timeline.calendar.gate(day)), ("price_da",), day, 29)
    seen = ~np.isnan(prices[:, 0])
    weekend = (day.weekday() + np.arange(1 - len(prices), 1)) % 7 > 4
    prices, alike = prices[seen].reshape(-1, 24, parts), weekend[seen] == weekend[-1]
    varied = np.ptp(prices, axis=2).any(axis=1)
    if not varied[-1:].any():
        return np.zeros((24, parts))
    means = np.vstack([prices[varied].mean(axis=2), hourly])
    departures = prices[varied] - means[:-1, :, None]
    ramps = np.stack([shifted(means, 1) - means, shifted(means, -1) - means], axis=2)
    weights = fading(len(departures), 7) * np.where(alike[varied], 1, _UNLIKE_DAY)
    root = np.sqrt(weights)[:, None, None]
    past = (ramps[:-1] * root).reshape(-1, 2), (departures * root).reshape(-1, parts)
    followed = ramps @ np.linalg.lstsq(*past)[0]
    sawtooth = np.tensordot(weights, departures - followed[:-1], 1) / (weights.sum() + 1)
    return np.asarray(followed[-1] + sawtooth)
