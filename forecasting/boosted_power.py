"""A solar plant's output from ridge and boosted models, with calibrated quantiles."""

from datetime import date

import numpy as np
from scipy.special import ndtri

from forecasting.calibration import error_quantiles
from forecasting.memo import Memo, one_thread
from forecasting.model import LEVELS, Forecast
from forecasting.power_linear import PowerHistory, linear_forecast
from forecasting.regression import mend
from market.arrays import Floats
from market.calendar import DAY
from market.known import Known
from market.sun import clear_sky

_LEAST_DAYS = 5
_WINDOW_DAYS = 120


class BoostedPower:
    def __init__(self, capacity_mw: float | None, position: tuple[float, float] | None) -> None:
        self._capacity_mw = np.inf if capacity_mw is None else capacity_mw
        self._position = position
        self._memo = Memo(3000)

    def forecast(self, known: Known, day: date) -> Forecast:
        self._memo.follow(known, ("power_mw", *known.forecast_columns))
        with one_thread():
            forecast = self._forecast(known, day)
        return Forecast(
            np.clip(forecast.point, 0, self._capacity_mw),
            np.clip(forecast.quantiles, 0, self._capacity_mw),
            forecast.fallback,
        )

    def _forecast(self, known: Known, day: date) -> Forecast:
        timeline = known.timeline
        guides = self._guides(known, day)
        today = self._linear(known, day, guides)
        if today is None:
            return self._simple(known, day)
        point, clear = today
        past = []
        for age in range(1, 91):
            then = day - age * DAY
            rows = timeline.rows(then)
            actual = known.values("power_mw", rows)
            if np.isnan(actual).all() or any(np.isnan(known.values(g, rows)).all() for g in guides):
                continue
            if (made := self._linear(known, then, guides)) is not None:
                keep = ~np.isnan(actual) & (made[1] > 0)
                table = np.column_stack(
                    [actual, *made, np.full((len(rows), 2), (made[1].max(), age))]
                )
                past.append(table[keep])
        if len(past) < 5 or not clear.any() or not sum(map(len, past)):
            return Forecast(point, point[:, None] + 0.15 * clear[:, None] * ndtri(LEVELS))
        actual, points, clears, peaks, ages = np.concatenate(past).T
        lit = clear > 0
        quantiles = np.zeros((len(point), 99))
        errors = error_quantiles(
            (actual - points) / clears,
            0.5 ** (ages / 30),
            np.column_stack([points / clears / 0.15, np.sqrt(clears / peaks) / 0.15]),
            np.column_stack(
                [point[lit] / clear[lit] / 0.15, np.sqrt(clear[lit] / clear.max()) / 0.15]
            ),
        )
        quantiles[lit] = point[lit, None] + clear[lit, None] * errors
        return Forecast(point, quantiles)

    def _simple(self, known: Known, day: date) -> Forecast:
        rows = known.timeline.rows(day)
        point, rule = np.zeros(len(rows)), "zero"
        if self._position and np.isfinite(self._capacity_mw):
            point, rule = 0.5e-3 * self._capacity_mw * self._sun(known, rows), "half of clear sky"
        if "power_forecast_mw" in known.columns:
            supplied = known.values("power_forecast_mw", rows)
            if not np.isnan(supplied).all():
                point, rule = np.where(np.isnan(supplied), point, supplied), "the supplied forecast"
        point = np.maximum(point, 0)
        return Forecast(point, point[:, None] * (1 + 0.3 * ndtri(LEVELS)), rule)

    def _sun(self, known: Known, rows: range) -> Floats:
        timeline, size = known.timeline, 64 * known.timeline.rows_per_day

        def block(number: int) -> Floats:
            times = timeline.times(range(number * size, (number + 1) * size))
            return clear_sky(times, timeline.step_s, *self._position)

        numbers = range(rows.start // size, rows.stop // size + 1)
        blocks = [self._memo.get(("sun", n), lambda n=n: block(n)) for n in numbers]
        return np.concatenate(blocks)[rows.start % size :][: len(rows)]

    def _layout(self, known: Known, day: date):
        timeline = known.timeline
        rows, width = timeline.rows(day), timeline.rows_per_day
        count = int(np.clip(rows.start // width + 1, 1, _WINDOW_DAYS))
        whole = range(rows.start - count * width, rows.stop)
        return whole, width * np.arange(count + 1)[:, None] + np.arange(len(rows))

    def _guides(self, known: Known, day: date) -> tuple[str, ...]:
        whole, places = self._layout(known, day)
        power = known.values("power_mw", whole)[places]
        found = {}
        for name in known.forecast_columns:
            guide = mend(known.values(name, whole)[places], places.shape[1] // 4)
            both = ~np.isnan(guide + power)
            if np.isnan(guide[-1, 0]) or both.sum() < _LEAST_DAYS * places.shape[1]:
                continue
            a, b = guide[both], power[both]
            likeness = a @ b / (np.sqrt((a @ a) * (b @ b)) + 1e-300)
            if likeness > 0.85 and not any(
                np.corrcoef(a, o[both])[0, 1] > 0.9999 for _, o in found.values()
            ):
                found[name] = likeness, guide
        return tuple(sorted(found, key=lambda name: -found[name][0]))[:2]

    def _linear(self, known: Known, day: date, guides: tuple[str, ...]):
        at_gate = known.earlier(known.timeline.calendar.gate(day))

        def fit():
            whole, places = self._layout(known, day)
            power = at_gate.values("power_mw", whole)[places]
            columns = [mend(known.values(g, whole)[places], places.shape[1] // 4) for g in guides]
            if (~np.isnan(sum(columns, power))).sum() < _LEAST_DAYS * places.shape[1]:
                return None
            sun = self._sun(known, whole)[places] if self._position else None
            lag = known.timeline.rows(day).start - at_gate.count("power_mw")
            return linear_forecast(
                PowerHistory(power, sun, columns, 3600 // known.timeline.step_s, lag)
            )

        return self._memo.get((day, at_gate.now, guides), fit)
