"""An intraday market's prices for a day, as their gap to the last price before them.

The gap is regressed on the shape within the hour, on how the earlier markets moved and on the
forecast columns; what recurs by time of day is added. Past days' errors are the scenarios.
"""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from forecasting.fitting.regression import agreed, fading, ridge, shifted
from market.arrays import Floats, Ints
from market.calendar import DAY, Timeline, days
from market.known import Known

HISTORY_DAYS = 64
LEAST_DAYS = 3
_HALF_LIFE_DAYS, _PATTERN_HALF_LIFE_DAYS = 21, 7
_RIDGE_DAYS = 2
_LARGEST_GAP = 6  # in mean gaps: one spike must not steer a fit


class Features(NamedTuple):
    """One day as a market's gate finds it, a row an interval."""

    last_price: Floats
    size: Floats  # how large gaps tend to be, up to a factor
    features: Floats
    slots: Ints


class GapModel(NamedTuple):
    """`pattern` and `errors` are by time of day, in units of `size`; errors have a row a day."""

    slopes: Floats
    pattern: Floats
    errors: Floats

    def expected(self, day: Features) -> Floats:
        return day.last_price + day.features @ self.slopes + day.size * self.pattern[day.slots]

    def deviations(self, day: Features, count: int) -> Floats:
        """Paths around the expected price: the latest days' errors, and then their opposites."""
        half = self.errors[::-1][np.arange(count // 2) % len(self.errors)][:, day.slots]
        return np.vstack([half, -half]) * day.size


def features_of(known: Known, day: date, earlier: Sequence[Floats]) -> Features:
    """`earlier` is the last price after each earlier market, the day-ahead price first."""
    timeline, rows = known.timeline, known.timeline.rows(day)
    per_hour, last = 3600 // timeline.step_s, earlier[-1]
    hour = np.arange(len(rows)) // per_hour
    counts = np.bincount(hour)

    def hourly(values: Floats) -> Floats:
        return np.asarray(np.bincount(hour, values) / counts)

    def split(values: Floats) -> list[Floats]:
        level = hourly(values)[hour]
        return [level, values - level]

    def bend(values: Floats) -> Floats:
        return shifted(values, 1) + shifted(values, -1) - 2 * values

    middles = (np.arange(len(counts)) + 0.5) * per_hour - 0.5
    ramp = np.interp(np.arange(len(rows)), middles, hourly(earlier[0]))
    features = [split(ramp)[1], bend(last), bend(hourly(last))[hour], *split(last - last.mean())]
    for before, after in pairwise(earlier):
        features += split(after - before)
    apart = np.abs(last - np.median(last))
    size = (apart.mean() + apart) / 2 + 0.1 * np.abs(last).mean() + 1e-6
    yesterday = range(rows.start - timeline.rows_per_day, rows.stop - timeline.rows_per_day)
    mean_size = size.mean()
    for column in known.forecast_columns:
        # Ramps of load and sun make the sawtooth. Until a day's are out, yesterday's serve.
        values = known.values(column, rows)
        if (missing := np.isnan(values)).any():
            values = np.where(missing, known.values(column, yesterday), values)
        within = split(values)[1]
        features.append(np.where(np.isnan(within), 0, within) * mean_size)
    return Features(last, size, np.array(features).T, timeline.slots(rows))


def fitted_gaps(past: Sequence[tuple[Features, Floats]], per_day: int) -> GapModel | None:
    """From some days, the latest last, each with its prices as far as they are known."""
    if len(past) < LEAST_DAYS:
        return None
    found, lengths = [day for day, _ in past], [len(price) for _, price in past]
    size, slots = (
        np.concatenate(parts) for parts in zip(*((d.size, d.slots) for d in found), strict=True)
    )
    gap = np.concatenate([price - day.last_price for day, price in past]) / size
    features = np.vstack([day.features for day in found]) / size[:, None]
    which, seen = np.repeat(np.arange(len(past)), lengths), np.isfinite(gap)
    gap, features, slots, which = gap[seen], features[seen], slots[seen], which[seen]
    bound = _LARGEST_GAP * np.abs(gap).mean()
    gap = gap.clip(-bound, bound)

    weights = fading(len(past), _HALF_LIFE_DAYS)[which]
    slopes = ridge(features, gap, weights, _RIDGE_DAYS * per_day)
    left = gap - features @ slopes
    pattern = _recurring(left, slots, which, per_day)
    errors = np.zeros((len(past), per_day))
    errors[which, slots] = left - pattern[slots]
    return GapModel(slopes, pattern, errors)


def _recurring(left: Floats, slots: Ints, which: Ints, per_day: int) -> Floats:
    """The recent mean by hour and within the hour, each trusted as far as alternate days agree."""
    weights = fading(which[-1] + 1, _PATTERN_HALF_LIFE_DAYS)[which]
    cells = slots + per_day * (which % 2)
    sums, counts = (np.bincount(cells, values, 2 * per_day) for values in (weights * left, weights))
    return agreed((sums / np.maximum(counts, 1e-9)).reshape(2, 24, -1))


def past_days(timeline: Timeline, day: date) -> list[date]:
    return days(max(day - HISTORY_DAYS * DAY, timeline.day_of(0)), day - DAY)
