"""Paths of a site's load, made of its own past days, since those have its real spikes."""

from datetime import date
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from forecasting.fitting.cache import FitCache
from forecasting.load.profile import CLOSED, WORKING, Closures, by_day, spread
from forecasting.scenarios.copula import Memory, conditioned, fitted_memory
from forecasting.track_record import ERROR_DAYS, TrackRecord
from market.arrays import Bools, Floats, Ints
from market.calendar import DAY, days
from market.known import Known
from market.table import LOAD

PATHS = 32
# A peak is set by a day worse than those just seen. So some paths come again, higher by this many
# standard errors, with these chances in all.
_SHIFTS, _CHANCES, _SHIFTED = np.array([1.0, 2, 3]), np.array([0.08, 0.02, 0.005]), 6
_HALF_LIFE_PATHS, _LEAST_ERROR = 16, 0.005
_LATER_PATHS, _RECENT_WEEKS, _YEAR_DAYS = 16, 6, 364
# How far the whole load may be from that of the days drawn, as a standard deviation.
_LEVEL_DOUBT = 0.06
_SURPRISE_HALF_LIFE_H, _WIDENING_HALF_LIFE_H = 1, 6


class Paths(NamedTuple):
    """Scenarios in MW, with a row each. The first `PATHS` are ordinary, the newest first."""

    weights: Floats
    load_mw: Floats
    power_mw: Floats  # the expected output, whose errors are in `load_mw`
    fallback: str | None


class _Basis(NamedTuple):
    """From yesterday to the horizon's end: the forecasts, and errors in units of their `size`."""

    rows: range
    load_mw: Floats
    power_mw: Floats
    size_mw: Floats
    scores: Floats
    memory: Memory
    rises: Floats  # by lead, of the shifted paths
    recency: Floats  # by age, the weight of a surprise
    lasting: Floats  # by lead, the part of its widening that is left
    fallback: str | None


class LoadScenarios:
    """With `power`, the paths carry the errors of load and of output together, as they came."""

    def __init__(self, load: TrackRecord, power: TrackRecord | None, closures: Closures) -> None:
        self._load, self._power, self._closures = load, power, closures
        self._recent, self._errors = FitCache(4), FitCache(ERROR_DAYS + 3)
        usual = 0.5 ** (np.arange(PATHS) / _HALF_LIFE_PATHS)
        usual *= (1 - _CHANCES.sum()) / usual.sum()
        self._weights = np.append(usual, _CHANCES.repeat(_SHIFTED) / _SHIFTED)

    def paths(self, known: Known, last_day: date) -> Paths:
        """From the current interval to the end of `last_day`, given every reading so far."""
        basis = self._recent.get((known.edition, last_day), lambda: self._basis(known, last_day))
        past = range(basis.rows.start, known.row)
        done, expected_mw = len(past), basis.load_mw - basis.power_mw
        observed = (self._net_mw(known, past) - expected_mw[:done]) / basis.size_mw[:done]
        scores = conditioned(basis.scores, basis.memory[:], observed, done)
        scores = np.vstack([scores, scores[: len(basis.rises)] + basis.rises[:, : scores.shape[1]]])
        # Hours that have gone far from their forecast make the next ones less sure too.
        latest = np.nan_to_num(observed[::-1]) ** 2
        wider = np.sqrt(latest @ basis.recency[:done] / basis.recency[:done].sum()) - 1
        if wider > 0:
            scores += wider * basis.lasting[: scores.shape[1]] * (scores - self._weights @ scores)
        load_mw = basis.load_mw[done:] + scores * basis.size_mw[done:]
        return Paths(self._weights, np.maximum(load_mw, 0), basis.power_mw[done:], basis.fallback)

    def later(self, known: Known, first: date, last: date) -> tuple[Floats, Floats]:
        """Paths of load and of output in MW for any days to come, as whole past days.

        Each is the same weekday of a recent week, or of about that time a year ago.
        """
        timeline, today = known.timeline, known.today
        load_mw, power_mw = self._history(known)
        start = timeline.rows(today).start - len(load_mw)
        dates = days(timeline.day_of(start) + DAY, today - DAY)
        starts = np.array([timeline.rows(day).start - start for day in reversed(dates)])
        starts = starts.clip(max=len(load_mw) - timeline.rows_per_day)
        whole = np.isfinite(load_mw[starts[:, None] + np.arange(timeline.rows_per_day)]).all(axis=1)
        rows, ahead = timeline.span(first, last), np.arange((last - first).days + 1)
        if not whole.any():
            return np.zeros((_LATER_PATHS, len(rows))), np.zeros((_LATER_PATHS, len(rows)))
        ages = _ages(whole, ahead + (first - today).days)
        counts = [len(timeline.rows(day)) for day in days(first, last)]
        sources = starts[ages].repeat(counts, axis=1) + timeline.slots(rows)
        level = 1 + _LEVEL_DOUBT * ndtri((np.arange(_LATER_PATHS) + 0.5) / _LATER_PATHS)
        # Last year's days follow half of the load's growth since.
        weeks = 7 * _RECENT_WEEKS * timeline.rows_per_day
        pairs = np.array([load_mw, np.roll(load_mw, _YEAR_DAYS * timeline.rows_per_day)])[
            :, -weeks:
        ]
        now, then = pairs[:, np.isfinite(pairs).all(axis=0)].sum(axis=1) + 1e-9
        growth = np.where(ages > _YEAR_DAYS / 2, np.clip(now / then, 0.5, 2) ** 0.5, 1)
        return load_mw[sources] * (level[:, None] * growth).repeat(counts, 1), power_mw[sources]

    def _history(self, known: Known) -> tuple[Floats, Floats]:
        rows = known.timeline.span(known.today - (_YEAR_DAYS + 50) * DAY, known.today - DAY)
        return known.values(LOAD, rows), np.nan_to_num(known.values("power_mw", rows))

    def _net_mw(self, known: Known, rows: range) -> Floats:
        load_mw = known.values(LOAD, rows)
        return load_mw - known.values("power_mw", rows) if self._power else load_mw

    def _expected_mw(self, known: Known, day: date) -> tuple[Floats, Floats]:
        load_mw = self._load.latest(known, day).point
        return load_mw, self._power.latest(known, day).point if self._power else 0 * load_mw

    def _error_mw(self, known: Known, day: date) -> Floats:
        """Of a day that is over, in its first 24 hours."""

        def make() -> Floats:
            load_mw, power_mw = self._expected_mw(known, day)
            error_mw = self._net_mw(known, known.timeline.rows(day)) - load_mw + power_mw
            if self._load.latest(known, day).fallback:
                error_mw[:] = np.nan  # It says nothing of the errors of the model itself.
            return np.resize(error_mw, known.timeline.rows_per_day)

        return self._errors.get(day, make, known.timeline.rows(day).stop)

    def _basis(self, known: Known, last_day: date) -> _Basis:
        timeline, today, kind = known.timeline, known.today, self._closures.kind
        self._errors.follow(known.earlier(timeline.calendar.instant(today)), (LOAD, "power_mw"))
        past = days(
            max(today - ERROR_DAYS * DAY, min(timeline.day_of(0), today - DAY)), today - DAY
        )
        errors_mw = np.array([self._error_mw(known, day) for day in past])[::-1]
        whole = np.isfinite(errors_mw).all(axis=1)
        works = np.array([kind(day) == WORKING for day in reversed(past)])
        fading = 0.5 ** (np.arange(len(past)) / _HALF_LIFE_PATHS / 1.4)
        sizes_mw = np.array([spread(errors_mw, fading * ((works == w) + 1e-3)) for w in (0, 1)])
        sizes_mw += _LEAST_ERROR * np.nan_to_num(by_day(known, LOAD, past)).mean()
        scores = errors_mw / sizes_mw[works.astype(int)]
        memory = fitted_memory(scores[::-1].ravel(), timeline.step_h)
        parts = []
        for day in days(today - DAY, last_day):
            slots, working = timeline.slots(timeline.rows(day)), kind(day) == WORKING
            load_mw, power_mw = self._expected_mw(known, day)
            alike = whole & (works == working)
            drawn = np.resize(np.flatnonzero(alike if alike.any() else whole), PATHS)
            own, size_mw = np.nan_to_num(scores[drawn][:, slots]), sizes_mw[int(working), slots]
            if kind(day) == CLOSED and day.weekday() < 5 and (worked := whole & works).any():
                # Not every public holiday is kept, so some of its paths are working days.
                usual_mw = by_day(known, LOAD, past)[::-1][np.resize(np.flatnonzero(worked), PATHS)]
                own[1::4] = ((usual_mw[:, slots] - load_mw) / size_mw)[1::4]
            parts.append(np.vstack([load_mw, power_mw, size_mw, own]))
        table, rows = np.hstack(parts), timeline.span(today - DAY, last_day)
        unknown = np.sqrt(1 - memory.correlation(np.arange(1.0, len(rows) + 1)) ** 2)
        rises = np.outer(_SHIFTS.repeat(_SHIFTED), unknown)
        fallback = self._load.latest(known, today).fallback
        halves = 0.5 ** (np.arange(len(rows)) * timeline.step_h)
        recency, lasting = (
            halves ** (1 / h) for h in (_SURPRISE_HALF_LIFE_H, _WIDENING_HALF_LIFE_H)
        )
        return _Basis._make(
            [rows, *table[:3], table[3:], memory, rises, recency, lasting, fallback]
        )


def _ages(whole: Bools, ahead: Ints) -> Ints:
    """For each path, and each of some days `ahead`: its source, in days before yesterday."""
    # Each day to come keeps its draws' pattern, so that plans do not jump from day to day.
    draws = np.random.default_rng(0).random((400, _LATER_PATHS)).T[:, ahead % 400]
    recent = (-ahead - 1) % 7 + 7 * (_RECENT_WEEKS * draws**1.5).astype(int)
    yearly = _YEAR_DAYS - 1 - ahead + 7 * ((5 * draws).astype(int) - 2)
    seasonal = (np.arange(_LATER_PATHS)[:, None] % 3 == 1) | (ahead > 7 * _RECENT_WEEKS)
    ages = np.flatnonzero(whole)[(draws * min(whole.sum(), 7)).astype(int)]
    for better, wanted in ((recent % 7, True), (recent, True), (yearly, seasonal)):
        ages = np.where(wanted & (better >= 0) & whole[better.clip(0)], better, ages)
    return ages
