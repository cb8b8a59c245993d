"""A day of a site's load: like days before it, mended by the latest readings and the weather."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.ndimage import uniform_filter1d

from forecasting.model import LEVELS, Forecast
from market.arrays import Bools, Floats, Ints
from market.calendar import DAY, days
from market.hours import public_holidays
from market.known import Known
from market.table import LOAD, SUPPLIED

WORKING, SATURDAY, CLOSED = range(3)
NO_HISTORY = "too little history of the load: its mean so far"
_HISTORY_DAYS, _LEAST_DAYS = 112, 3
_PROFILE_HALF_LIFE_DAYS, _FIT_HALF_LIFE_DAYS = 10, 40
_SAME_WEEKDAY, _OTHER_KIND = 2.0, 1e-3
_RIDGE = 0.02


@dataclass(frozen=True)
class Closures:
    """Whose public holidays a site keeps, and the first and last days of its own shutdowns."""

    region: str | None = None
    shutdowns: tuple[tuple[date, date], ...] = ()

    def kind(self, day: date) -> int:
        shut = any(first <= day <= last for first, last in self.shutdowns)
        if shut or day.weekday() == 6 or day in public_holidays(self.region, day.year):
            return CLOSED
        return SATURDAY if day.weekday() == 5 else WORKING


def by_day(known: Known, column: str, dates: Sequence[date]) -> Floats:
    """A row for each of some days in order, of the 24 hours from its midnight."""
    starts = np.array([known.timeline.rows(day).start for day in dates])
    slots = known.timeline.rows_per_day
    values = known.values(column, range(starts[0], starts[-1] + slots))
    return np.asarray(values[(starts - starts[0])[:, None] + np.arange(slots)])


def spread(errors: Floats, weights: Floats) -> Floats:
    """The usual size of errors by time of day, smoothed over two hours. They have a row a day."""
    seen, width = np.isfinite(errors), errors.shape[1] // 12 + 1
    squares = weights @ np.where(seen, errors, 0) ** 2 / (weights @ seen + 1e-12)
    squares = uniform_filter1d(squares, width, mode="wrap")
    return np.asarray(np.sqrt(squares.clip(0) + 0.02 * squares.mean()) + 1e-9)


@dataclass(frozen=True)
class LoadProfile:
    closures: Closures = Closures()

    def forecast(self, known: Known, day: date) -> Forecast:
        dates = days(day - _HISTORY_DAYS * DAY, day)
        load, slots = by_day(known, LOAD, dates), known.timeline.slots(known.timeline.rows(day))
        load[-1] = np.nan
        seen, whole = np.isfinite(load), np.isfinite(load.sum(axis=1))
        planned = np.array([self.closures.kind(each) for each in dates])
        if (
            whole.sum() < _LEAST_DAYS
            or not whole[(planned == WORKING) == (planned[-1] == WORKING)].any()
        ):
            return _so_far(load, slots)
        kinds, order = _as_seen(planned, load, whole), np.arange(len(dates))
        ages = order[:, None] - order
        # Every day is weighed up as `day` is now, from the whole days before its gate.
        alike = (planned[:, None] == kinds) * (1 + _SAME_WEEKDAY * (ages % 7 == 0))
        alike += np.where(
            (planned[:, None] == WORKING) == (kinds == WORKING), _OTHER_KIND, _OTHER_KIND**2
        )
        weights = alike * (ages > 1) * 0.5 ** (ages / _PROFILE_HALF_LIFE_DAYS)

        def usual(values: Floats) -> Floats:
            total = weights @ np.isfinite(values)
            return np.asarray(weights @ np.nan_to_num(values) / np.where(total, total, np.nan))

        profile = usual(load)
        features = _latest(load - profile, profile, planned, seen[-2])
        for name in known.forecast_columns:
            given = by_day(known, name, dates)
            features.append(given - (profile if name in SUPPLIED[LOAD] else usual(given)))
        # A day with no like day before it has no profile to learn from.
        learnt = np.where(((alike > 1) & (ages > 1)) @ whole, 1.0, 1e-6)
        learnt *= 0.5 ** (ages[-1] / _FIT_HALF_LIFE_DAYS)
        point = profile + _fitted(np.nan_to_num(np.stack(features, -1)), load - profile, learnt)

        errors, learnt = load - point, learnt * np.where(planned == planned[-1], 1.0, 0.01)
        size = spread(errors, learnt)
        scores, chances = (errors / size)[seen := np.isfinite(errors)], (seen * learnt[:, None])
        rank = scores.argsort()
        reached = chances[seen][rank].cumsum()
        levels = np.interp(LEVELS * reached[-1], reached, scores[rank])
        quantiles = point[-1, :, None] + size[:, None] * levels
        return Forecast(point[-1, slots].clip(0), quantiles[slots].clip(0))


def _so_far(load: Floats, slots: Ints) -> Forecast:
    seen = np.isfinite(load)
    values = load[seen] if seen.any() else np.zeros(1)
    point = ((np.nansum(load, axis=0) + 1e-3 * values.mean()) / (seen.sum(axis=0) + 1e-3))[slots]
    quantiles = point[:, None] + np.quantile(values, LEVELS) - np.median(values)
    return Forecast(point, quantiles.clip(0), NO_HISTORY)


def _as_seen(planned: Ints, load: Floats, whole: Bools) -> Ints:
    """The kinds of day, with shutdowns that nobody announced and holidays that were worked."""
    daily = load.mean(axis=1)
    working, closed = (daily[whole & (planned == kind)] for kind in (WORKING, CLOSED))
    if not (len(working) and len(closed)) or np.median(working) <= 1.25 * np.median(closed):
        return planned
    busy = (daily - np.median(closed)) / (np.median(working) - np.median(closed))
    kinds = np.where((planned == WORKING) & (busy < 0.3), CLOSED, planned)
    return np.where((planned == CLOSED) & (busy > 0.7), WORKING, kinds)


def _latest(surprise: Floats, profile: Floats, kinds: Ints, read: Bools) -> list[Floats]:
    """For each day, how the two before it strayed. Of the last, only the slots `read` are out."""
    surprise, profile = np.nan_to_num(surprise), np.nan_to_num(profile)
    earlier, before = (np.pad(surprise, ((lag, 0), (0, 0)))[:-lag] for lag in (2, 1))
    latest = np.flatnonzero(read)[-len(read) // 6 :]
    part = before[:, latest].sum(axis=1) / (np.roll(profile, 1, 0)[:, latest].sum(axis=1) + 1e-9)
    scaled, same = part.clip(-1, 1)[:, None] * profile, (kinds == np.roll(kinds, 1))[:, None]
    levels = (before * read, earlier)
    means = [each.mean(axis=1, keepdims=True) + 0 * profile for each in levels]
    return [scaled * same, scaled * ~same, np.where(read, before, earlier), *means]


def _fitted(features: Floats, target: Floats, day_weights: Floats) -> Floats:
    """A ridge regression's values for every day and slot, fitted to those with a target."""
    x = features.reshape(target.size, -1)
    weighted = x.T * (np.isfinite(target) * day_weights[:, None]).ravel()
    gram = weighted @ x
    penalty = np.diag(_RIDGE * gram.diagonal() + 1e-18)
    slopes = np.linalg.solve(gram + penalty, weighted @ np.nan_to_num(target).ravel())
    # A forecast column that has only just begun to vary must not run away.
    reach = np.nanmax(np.abs(target), initial=0)
    return np.asarray((features @ slopes).clip(-reach, reach))
