"""Day-ahead prices from ridge, kernel and boosted models, with calibrated quantiles."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import stdtrit

from forecasting.fitting.boosting import Trees, boosted, predicted
from forecasting.fitting.cache import FitCache, one_thread, published_rows
from forecasting.fitting.calibration import error_quantiles
from forecasting.fitting.disk_cache import DiskCache
from forecasting.fitting.regression import fading, shifted
from forecasting.model import LEVELS, Forecast, refit_view
from forecasting.price.gaussian_process import kernel_forecast
from forecasting.price.history import (
    LEAST_DAYS,
    PriceHistory,
    by_clock,
    fresh_drivers,
    pressure,
    price_history,
    spread_of,
    standard,
    within_hours,
    without_idle_drivers,
)
from forecasting.price.ridge import ridge_prices
from market.arrays import Floats, Ints
from market.calendar import DAY
from market.known import Known

_WINDOW_DAYS = 371
_KERNEL_SHARE = 0.7
_RECORD_DAYS, _OUTAGE_RECORD_DAYS = 112, 21
_REFIT_DAYS = 14
_LEAST_TREE_DAYS = 28
_LARGEST_LESSON = 0.25  # in deviations: trees that see clipped errors aim near the median
_WIDENING = 1.05  # a few hundred like errors understate the next one's range
_UNKNOWN_SPREAD = 50.0
_HEAVY_TAILED = stdtrit(4, LEVELS)
_HOURS = np.arange(24)


@dataclass(frozen=True)
class _Draft:
    """The closed-form models' forecast of one day, made from what was known at its gate."""

    prices: Floats  # by local time of day
    spread: float  # of the prices before
    lag_days: int
    features: Floats  # for the trees, a row an hour
    conditions: Floats  # for the quantiles, a row an hour


class PriceEnsemble:
    """A kernel model and a ridge model, averaged; trees and quantiles learn from their errors.

    Those errors are out of sample: each past day is forecast as it would have been at its gate,
    with the forecast columns that the day in hand has.
    """

    def __init__(self, disk_cache: DiskCache | None = None) -> None:
        self._disk_cache = (disk_cache or DiskCache()).within("ensemble")
        self._cache = FitCache(size=8 * _RECORD_DAYS)

    def forecast(self, known: Known, day: date) -> Forecast:
        self._cache.follow(known, ("price_da", *known.forecast_columns))
        with one_thread():
            return self._forecast(known, day)

    def _forecast(self, known: Known, day: date) -> Forecast:
        fresh = fresh_drivers(known, day)
        slots = known.timeline.slots(known.timeline.rows(day))
        hours = slots * 24 // known.timeline.rows_per_day
        draft = self._draft(known, day, fresh)
        if draft is None:
            return _usual_day(price_history(known, day, (), _WINDOW_DAYS), hours)
        # Redoing months of forecasts is not worth it for a column that is out for a day or two.
        usual = fresh_drivers(known.earlier(known.now - 3 * 86400), day - 3 * DAY)
        outage = not set(usual) <= set(fresh)
        point = draft.prices[slots]
        if not outage and (trees := self._trees(known, day, fresh)):
            hourly = draft.prices.reshape(24, -1).mean(axis=1)
            hourly += draft.spread * predicted(trees, draft.features)
            point = (hourly[:, None] + within_hours(known, day, hourly)).ravel()[slots]
        count = _OUTAGE_RECORD_DAYS if outage else _RECORD_DAYS
        errors = _error_quantiles(draft, *self._record(known, day, fresh, count))
        return Forecast(point, point[:, None] + errors[hours])

    def _draft(self, known: Known, day: date, fresh: tuple[str, ...]) -> _Draft | None:
        def make() -> _Draft | None:
            history = price_history(known, day, fresh, _WINDOW_DAYS)
            if history.usable.sum() < LEAST_DAYS:
                return None
            telling = without_idle_drivers(history)
            kernel = kernel_forecast(telling)
            hourly = _KERNEL_SHARE * kernel + (1 - _KERNEL_SHARE) * ridge_prices(telling)
            return _described(history.latest(90), hourly, kernel, within_hours(known, day, hourly))

        at_gate = known.earlier(known.timeline.calendar.gate(day))
        stop = known.timeline.rows(day).stop
        return self._cache.get(
            (day, at_gate.now, published_rows(known, day, fresh)),
            lambda: self._disk_cache.get(at_gate, (day, known.digest(fresh, stop)), make),
            stop,
        )

    def _record(
        self, known: Known, day: date, fresh: tuple[str, ...], count: int
    ) -> tuple[list[_Draft], Floats]:
        """The drafts of the last `count` days with prices and `fresh` columns, and their errors."""
        at_gate = known.earlier(known.timeline.calendar.gate(day))
        prices, *drivers = by_clock(at_gate, ("price_da", *fresh), day - DAY, 2 * _RECORD_DAYS)
        drafts, errors = [], []
        for position in np.flatnonzero(~np.isnan(sum(drivers, prices)[:, 0]))[-count:].tolist():
            if draft := self._draft(known, day - (len(prices) - position) * DAY, fresh):
                drafts.append(draft)
                errors.append(prices[position] - draft.prices)
        return drafts, np.array(errors)

    def _trees(self, known: Known, day: date, fresh: tuple[str, ...]) -> Trees | None:
        view = refit_view(known, day, _REFIT_DAYS)

        def make() -> Trees | None:
            drafts, errors = self._record(view, view.today + DAY, fresh, _RECORD_DAYS)
            if len(drafts) < _LEAST_TREE_DAYS:
                return None
            spreads = np.array([[draft.spread] for draft in drafts])
            lessons = errors.reshape(len(drafts), 24, -1).mean(axis=2) / spreads
            return boosted(
                np.vstack([draft.features for draft in drafts]),
                lessons.clip(-_LARGEST_LESSON, _LARGEST_LESSON).ravel(),
            )

        return self._cache.get(
            ("trees", view.now, fresh),
            lambda: self._disk_cache.get(view, ("trees", fresh), make),
            known.timeline.rows(view.today).stop,
        )


def _described(history: PriceHistory, hourly: Floats, kernel: Floats, within: Floats) -> _Draft:
    """A draft, with what its errors may depend on, in units that carry across months."""
    recent = history.prices[history.usable][-28:]
    centre, spread = np.median(recent), spread_of(recent)
    weights = fading(len(history.usable), 30) * history.usable
    drivers = standard(history.drivers[: history.fresh], weights)
    load = pressure(drivers, np.arcsinh((history.prices - centre) / spread), weights)
    neighbouring = (shifted(hourly, 1) + shifted(hourly, -1)) / 2
    marks = (0, centre, hourly.mean(), hourly.min(), hourly.max(), kernel, neighbouring)
    marks_before = (recent[-1], recent[-1, -1], recent[-7:].mean(axis=0))
    features = [
        *((hourly - mark) / spread for mark in marks + marks_before),
        np.full(24, (hourly.mean() - centre) / spread),
        np.full(24, history.day.weekday()),
        _HOURS,
        *(load[-1] - mark for mark in (0, load[-2], load[-1].mean())),
        *drivers[:, -1],
    ]
    conditions = [
        1.7 * (hourly - centre) / spread,
        np.arcsinh(5 * hourly / spread),  # prices stick at zero
        np.sin(_HOURS * np.pi / 12),
        np.cos(_HOURS * np.pi / 12),
    ]
    prices = (hourly[:, None] + within).ravel()
    return _Draft(prices, spread, history.lag_days, np.array(features).T, np.array(conditions).T)


def _error_quantiles(draft: _Draft, past: list[_Draft], errors: Floats) -> Floats:
    """For each hour, from past errors in like hours, rescaled to how large errors are lately."""
    count = len(past)
    if count < 5:
        return np.tile(0.5 * draft.spread * _HEAVY_TAILED, (24, 1))
    # One interval of each hour, in turn, is as telling as all of them.
    errors = errors.reshape(count, 24, -1)
    errors = errors[np.arange(count), :, np.arange(count) % errors.shape[2]]
    sizes = np.abs(errors).mean(axis=1)
    lately = np.convolve(np.append(sizes.mean(), sizes), fading(count + 1, 7)[::-1])[: count + 1]
    scales = (lately / np.cumsum(fading(count + 1, 7)[::-1]) + 1e-9) ** 0.6
    quantiles = error_quantiles(
        (errors / scales[:-1, None]).ravel(),
        np.repeat(fading(count, 40), 24),
        np.vstack([each.conditions for each in past]),
        draft.conditions,
    )
    staleness = max(draft.lag_days / past[-1].lag_days, 1) ** 0.25
    return _WIDENING * staleness * scales[-1] * (quantiles - quantiles[:, [49]])


def _usual_day(history: PriceHistory, hours: Ints) -> Forecast:
    seen = history.prices[history.usable]
    if len(seen):
        point, spread = np.median(seen, axis=0)[hours], spread_of(seen)
        rule = "the median price of the few days seen"
    else:
        point = np.zeros(len(hours))
        spread = _UNKNOWN_SPREAD
        rule = "a price of zero, none being known"
    return Forecast(point, point[:, None] + spread * _HEAVY_TAILED, rule)
