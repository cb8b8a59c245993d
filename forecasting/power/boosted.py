"""A solar plant's output from ridge and boosted models, with calibrated quantiles."""

from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np
from scipy.special import ndtri

from forecasting.fitting.cache import FitCache, one_thread, published_rows
from forecasting.fitting.disk_cache import DiskCache
from forecasting.model import LEVELS, Forecast, refit_view
from forecasting.power.cases import Cases, cases_of
from forecasting.power.clear_sky import clear_sky_over
from forecasting.power.correction import Correction, calibrated, fitted_correction
from forecasting.power.forest import Forest, fitted_forest
from forecasting.power.history import (
    LEAST_DAYS,
    PowerHistory,
    forecast_column,
    likeliest_guides,
    measured,
    present_columns,
    window,
)
from forecasting.power.ridge import ridge_power
from market.arrays import Floats
from market.calendar import DAY, days
from market.known import Known

_WINDOW_DAYS = 180
_RECORD_DAYS = 730
_REFIT_DAYS = 28
_MOST_GUIDES = 3
_LEAST_ERROR_DAYS = 7
_STALE_DAYS = 5
_NORMAL = ndtri(LEVELS)


@dataclass(frozen=True)
class _Lessons:
    """One scheduled fit. `point` holds its cases' forecasts, corrected out of sample."""

    last_day: date
    guides: tuple[str, ...]
    cases: Cases
    point: Floats
    correction: Correction
    forest: Forest | None


class BoostedPower:
    """Ridge models mend a supplied forecast; trees and quantiles learn from their errors.

    Those errors are out of sample: each past day is forecast as it would have been at its gate,
    with the forecast columns that the day in hand has.
    """

    def __init__(
        self,
        capacity_mw: float | None,
        position: tuple[float, float] | None,
        disk_cache: DiskCache | None = None,
    ) -> None:
        self._disk_cache = (disk_cache or DiskCache()).within("boosted", capacity_mw, position)
        self._capacity_mw, self._position = capacity_mw, position
        self._drafts, self._fits = FitCache(size=6 * _RECORD_DAYS), FitCache(size=6)

    def forecast(self, known: Known, day: date) -> Forecast:
        for cache in (self._drafts, self._fits):
            cache.follow(known, ("power_mw", *known.forecast_columns))
        with one_thread():
            made = self._forecast(known, day)
        # The hour that a clock change adds repeats the one 24 hours before.
        times = np.arange(len(known.timeline.rows(day))) % len(made.point)
        point, quantiles = (
            a[times].clip(0, self._capacity_mw) for a in (made.point, made.quantiles)
        )
        return Forecast(point, quantiles, made.fallback)

    def _forecast(self, known: Known, day: date) -> Forecast:
        columns = present_columns(known, day)
        draft = self._draft(known, day, columns)
        if draft is None:
            return self._simple_rule(known, day, columns)
        point, clear = draft.copy()
        quantiles, lit = np.zeros((len(point), len(LEVELS))), clear > 0
        if lit.any():
            lessons = self._lessons(known, day, columns)
            today = cases_of(known, {day: draft}, columns, lessons.guides).where(lit)
            at_gate = known.earlier(known.timeline.calendar.gate(day))
            since = self._past_cases(at_gate, lessons.last_day + DAY, columns, lessons.guides)
            point[lit], quantiles[lit] = _finished(lessons, since, today)
        return Forecast(point, quantiles)

    def _lessons(self, known: Known, day: date, columns: tuple[str, ...]) -> _Lessons:
        view = refit_view(known, day, _REFIT_DAYS)

        def make() -> _Lessons:
            guides = tuple(name for name in likeliest_guides(view) if name in columns)
            guides = guides[:_MOST_GUIDES]
            cases = self._past_cases(view, view.today - _RECORD_DAYS * DAY, columns, guides)
            correction, point = fitted_correction(cases)
            forest = fitted_forest(cases, point) if guides else None
            return _Lessons(_last_measured_day(view), guides, cases, point, correction, forest)

        return self._fits.get(
            (view.now, columns),
            lambda: self._disk_cache.get(view, columns, make),
            known.timeline.rows(view.today).stop,
        )

    def _past_cases(
        self, known: Known, first_day: date, columns: tuple[str, ...], guides: tuple[str, ...]
    ) -> Cases:
        """The measured daylight intervals from `first_day` on, one of each hour in turn."""
        timeline, drafts = known.timeline, {}
        for day in days(max(first_day, timeline.day_of(0)), _last_measured_day(known)):
            if (draft := self._draft(known, day, columns)) is not None:
                drafts[day] = draft
        dark: dict[date, Floats] = {known.today: np.zeros((2, timeline.rows_per_day))}
        cases = cases_of(known, drafts or dark, columns, guides)
        in_turn = (np.arange(len(cases)) + cases.day) % (timeline.rows_per_day // 24) == 0
        return cases.where(in_turn & (cases.clear > 0) & ~np.isnan(cases.actual))

    def _draft(self, known: Known, day: date, columns: tuple[str, ...]) -> Floats | None:
        """The ridge forecast and the clear day's output, from the measurements at the gate."""
        at_gate = known.earlier(known.timeline.calendar.gate(day))
        stop = window(known, day, 1).stop
        rank = partial(self._disk_cache.get, at_gate, "guides", partial(likeliest_guides, at_gate))
        ranked = self._drafts.get(("guides", at_gate.now), rank, stop)
        names = tuple(name for name in ranked if name in columns)[:_MOST_GUIDES]

        def make() -> Floats | None:
            rows = window(known, day, _WINDOW_DAYS)
            power = measured(at_gate, rows)
            guides = [forecast_column(known, name, day, rows) for name in names]
            shared = np.isfinite(sum(guides, power)).sum()
            if shared < LEAST_DAYS * power.shape[1] or any(np.isnan(g[-1, 0]) for g in guides):
                return None
            sun = self._sun(known, rows).reshape(power.shape) if self._position else None
            lag = known.timeline.rows(day).start - at_gate.count("power_mw")
            return np.array(ridge_power(PowerHistory(power, sun, guides, lag)))

        def cached() -> Floats | None:
            guides = known.digest(names, known.timeline.rows(day).stop)
            return self._disk_cache.get(at_gate, (day, guides), make)

        key = (day, at_gate.now, published_rows(known, day, names))
        return self._drafts.get(key, cached, stop)

    def _simple_rule(self, known: Known, day: date, columns: tuple[str, ...]) -> Forecast:
        rows = window(known, day, _WINDOW_DAYS)
        power = measured(known.earlier(known.timeline.calendar.gate(day)), rows)
        counts = np.isfinite(power).sum(axis=0)
        if "power_forecast_mw" in columns:
            point = forecast_column(known, "power_forecast_mw", day, rows)[-1].clip(0)
            rule = "the supplied power forecast"
        elif counts.all():
            point, rule = np.nansum(power, axis=0) / counts, "the mean output of the few days seen"
        elif self._position and self._capacity_mw:
            point = 0.5 * self._capacity_mw * self._sun(known, rows[-len(counts) :]) / 1000
            rule = "half of a clear sky's output"
        else:
            point, rule = np.zeros(len(counts)), "no output, none being known"
        return Forecast(point, point[:, None] * (1 + 0.35 * _NORMAL), rule)

    def _sun(self, known: Known, rows: range) -> Floats:
        assert self._position is not None
        return clear_sky_over(known.timeline, rows, self._position)


def _last_measured_day(known: Known) -> date:
    return known.timeline.day_of(known.count("power_mw")) - DAY


def _finished(lessons: _Lessons, since: Cases, today: Cases) -> tuple[Floats, Floats]:
    """The point and the quantiles of `today`, given the cases `since` the lessons were drawn."""
    corrected, past = lessons.correction.point(since.joined(today)), lessons.cases.joined(since)
    point = corrected[len(since) :]
    if len(np.unique(past.day)) < _LEAST_ERROR_DAYS:
        return point, point[:, None] + 0.15 * today.clear[:, None] * _NORMAL
    quantiles = calibrated(past, np.append(lessons.point, corrected[: len(since)]), today, point)
    # The ridge models lean on recent measurements, and their past errors had them.
    stale = np.clip((today.day[0] - past.day[-1] - 2) / _STALE_DAYS, 0, 1)
    quantiles += 0.1 * stale * (quantiles - quantiles[:, [49]])
    if lessons.forest is None or lessons.forest.outgrown(today):
        return point, quantiles
    share = max(lessons.forest.share, 0.85 * stale)
    direct = lessons.forest.quantiles(today)
    return point + share * (direct[:, 49] - point), quantiles + share * (direct - quantiles)
