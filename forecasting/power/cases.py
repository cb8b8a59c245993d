"""Daylight intervals as rows for trees to learn from."""

from dataclasses import dataclass, fields
from datetime import date
from typing import Self

import numpy as np

from forecasting.fitting.regression import highest, mend, shifted
from forecasting.power.history import TOP_DAYS, on_days
from forecasting.power.supplied import quantile_columns, supplied_spread
from market.arrays import Bools, Floats
from market.calendar import DAY, days
from market.known import Known

_TINY = 1e-12


@dataclass(frozen=True)
class Cases:
    """A row an interval: the ridge forecast, its circumstances and the outcome, in MW."""

    day: Floats  # the date's ordinal
    point: Floats
    clear: Floats  # the most lately given at this time of day
    peak: Floats  # and at any time of day
    daily: Floats  # the day's forecast energy, as a share of a clear day's
    quantile_spread: Floats  # of those supplied; NaN without them
    actual: Floats
    shape: Floats  # features of the ridge forecast
    weather: Floats  # features of the forecast columns and the calendar

    def __len__(self) -> int:
        return len(self.day)

    def where(self, chosen: Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def joined(self, other: Self) -> Self:
        names = [field.name for field in fields(self)]
        return type(self)(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))


def cases_of(
    known: Known, drafts: dict[date, Floats], columns: tuple[str, ...], guides: tuple[str, ...]
) -> Cases:
    """Every interval of some days, in order. A draft is a ridge forecast and a clear day."""
    dates = list(drafts)
    point, clear = np.stack(list(drafts.values()), axis=1)
    ordinals = np.array([[day.toordinal()] for day in dates])
    hour, peak = point.shape[1] // 24, clear.max(axis=1, keepdims=True) + _TINY
    clearness, daily = point / (clear + _TINY), _daily_share(point, clear)
    shape = [clearness, daily, point / peak, clear / peak, _slope(clear, hour) / peak]
    shape += [shifted(clearness, step) - clearness for step in (-hour, hour)]

    angles = (np.arange(point.shape[1]) / point.shape[1], ordinals / 365.25)
    weather = [wave(2 * np.pi * angle) for angle in angles for wave in (np.sin, np.cos)]
    unbroken = days(dates[0] - TOP_DAYS * DAY, dates[-1])
    chosen = ordinals[:, 0] - unbroken[0].toordinal()
    for name in columns:
        column = mend(on_days(known, name, unbroken), point.shape[1] // 4)
        features = _guide_features(column, hour) if name in guides else []
        weather += [each[chosen] for each in (column, _smooth(column, hour), *features)]

    def flat(arrays: list[Floats]) -> Floats:
        return np.array([np.broadcast_to(each, point.shape).ravel() for each in arrays], float)

    actual = on_days(known, "power_mw", dates).clip(0)
    by_level = {
        level: mend(on_days(known, name, dates), point.shape[1] // 4)
        for level, name in quantile_columns(columns).items()
    }
    quantile_spread = supplied_spread(by_level) if by_level else np.full(point.shape, np.nan)
    rows = flat([ordinals, point, clear, peak, daily, quantile_spread, actual])
    return Cases(*[*rows, flat(shape).T, flat(weather).T])


def _guide_features(guide: Floats, hour: int) -> list[Floats]:
    """How clear the sky is forecast to be, and how high the sun, with no need of a position."""
    top = highest(guide, TOP_DAYS)
    clearness = guide / (top + 0.02 * top.max(axis=1, keepdims=True) + _TINY)
    sides = [shifted(guide, step) for step in (-hour, hour)]
    sky = [clearness, _smooth(clearness, hour), _daily_share(guide, top)]
    return [guide, *sides, *sky, top, _slope(top, hour)]


def _daily_share(part: Floats, whole: Floats) -> Floats:
    return np.asarray(part.sum(axis=1, keepdims=True) / (whole.sum(axis=1, keepdims=True) + _TINY))


def _smooth(values: Floats, hour: int) -> Floats:
    return (shifted(values, -hour) + values + shifted(values, hour)) / 3


def _slope(values: Floats, hour: int) -> Floats:
    return shifted(values, hour) - shifted(values, -hour)
