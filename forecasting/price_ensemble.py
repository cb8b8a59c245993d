"""Day-ahead prices from an ensemble of ridge and boosted models, with calibrated quantiles."""

from datetime import date

import numpy as np
from scipy.special import stdtrit

from forecasting.calibration import error_quantiles
from forecasting.memo import Memo, one_thread
from forecasting.model import LEVELS, Forecast
from forecasting.price_history import fresh_drivers, price_history, within_hours
from forecasting.price_linear import Member, linear_forecast, spread_of
from market.arrays import Floats
from market.calendar import DAY
from market.known import Known

MEMBERS = (Member(20, 1, (0.7, 10)), Member(100, 2, (0.5, 8)))
_LEAST_DAYS = 7
_ERROR_DAYS = 90
_STUDENT = stdtrit(4, LEVELS)


class PriceEnsemble:
    def __init__(self) -> None:
        self._memo = Memo(2000)

    def forecast(self, known: Known, day: date) -> Forecast:
        self._memo.follow(known, ("price_da", *known.forecast_columns))
        with one_thread():
            return self._forecast(known, day)

    def _forecast(self, known: Known, day: date) -> Forecast:
        fresh = fresh_drivers(known, day)
        history = price_history(known, day, fresh, 120)
        hours = known.timeline.slots(known.timeline.rows(day)) * 24 // known.timeline.rows_per_day
        hourly = self._point(known, day, fresh)
        if hourly is None:
            seen = history.prices[history.usable][-7:]
            point = np.median(seen, axis=0)[hours] if len(seen) else np.zeros(len(hours))
            scale = max(spread_of(seen), 1.0) if len(seen) else 50.0
            return Forecast(point, point[:, None] + scale * _STUDENT, "the past week's median")
        point = hourly[hours] + within_hours(known, day, hourly)
        points, errors, ages = [], [], []
        for age in range(min(_ERROR_DAYS, len(history.usable) - 1), 0, -1):
            if history.usable[-1 - age]:
                past = self._point(known, day - age * DAY, fresh)
                if past is not None:
                    points.append(past), errors.append(history.prices[-1 - age] - past)
                    ages.append(age)
        scale = spread_of(history.prices[history.usable][-28:])
        if len(errors) < 5:
            return Forecast(point, point[:, None] + 0.5 * scale * _STUDENT)

        def conditions(p: Floats) -> Floats:
            angle = np.resize(np.arange(24) * np.pi / 12, len(p))
            return np.column_stack([p / scale / 0.6, 1.5 * np.sin(angle), 1.5 * np.cos(angle)])

        weights = np.repeat(0.5 ** (np.array(ages) / 30), 24)
        q = error_quantiles(
            np.ravel(errors), weights, conditions(np.ravel(points)), conditions(hourly)
        )
        q -= q[:, 49:50]
        return Forecast(point, point[:, None] + 1.05 * q[hours])

    def _point(self, known: Known, day: date, fresh: tuple[str, ...]) -> Floats | None:
        def fit() -> Floats | None:
            history = price_history(known, day, fresh, 420)
            if history.usable.sum() < _LEAST_DAYS:
                return None
            return np.mean([linear_forecast(history, member) for member in MEMBERS], axis=0)

        now = min(known.now, known.timeline.calendar.gate(day))
        return self._memo.get((day, now, fresh), fit)
