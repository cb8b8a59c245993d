"""A model's forecasts as they were issued at each gate, and how they turned out."""

from datetime import date

import numpy as np

from forecasting.fitting.cache import FitCache
from forecasting.fitting.disk_cache import DiskCache
from forecasting.model import Forecast, Model
from forecasting.scenarios.copula import to_scores
from market.arrays import Floats
from market.calendar import DAY, days
from market.known import Known

ERROR_DAYS = 60


class TrackRecord:
    """Makes each forecast once, from the view as it was then, whenever it is first asked for."""

    def __init__(self, model: Model, column: str, disk_cache: DiskCache | None = None) -> None:
        self.model, self._column, self._disk_cache = model, column, disk_cache or DiskCache()
        # A day has up to three editions, and only the last two months are ever looked back on.
        self._issued, self._scores = FitCache(3 * ERROR_DAYS + 9), FitCache(ERROR_DAYS + 3)

    def at_gate(self, known: Known, day: date) -> Forecast:
        return self._issue(known.earlier(known.timeline.calendar.gate(day)), day)

    def latest(self, known: Known, day: date) -> Forecast:
        """The gate's forecast, or a new one if forecast columns have come out since."""
        calendar = known.timeline.calendar
        rules = map(known.publication, known.forecast_columns)
        instants = [calendar.gate(day), known.last_issue(known.forecast_columns, day)]
        instants += [rule.instant(calendar, day) for rule in rules if rule.at is not None]
        issued = max(instant for instant in instants if instant <= known.now)
        return self._issue(known.earlier(max(issued, instants[0])), day)

    def best_known(self, known: Known, day: date) -> Floats:
        """A day's published values, and the gate's forecast for any that are not out."""
        values = known.values(self._column, known.timeline.rows(day))
        if (missing := np.isnan(values)).any():
            values[missing] = self.at_gate(known, day).point[missing]
        return values

    def past_scores(self, known: Known, last_day: date) -> Floats:
        """The normal scores of what happened over the last two months."""
        by_day = [self._day_scores(known, day) for day in _past_days(known, last_day)]
        return np.concatenate([np.empty(0), *by_day])

    def past_errors(self, known: Known) -> tuple[range, Floats]:
        """The last two months' rows up to tonight, and each outcome less its gate's forecast."""
        points = [self.at_gate(known, day).point for day in _past_days(known, known.today)]
        point = np.concatenate([np.empty(0), *points])
        stop = known.timeline.rows(known.today).stop
        rows = range(stop - len(point), stop)
        return rows, known.values(self._column, rows) - point

    def _issue(self, known: Known, day: date) -> Forecast:
        def make() -> Forecast:
            made = self.model.forecast(known, day)
            quantiles = np.array(made.quantiles, float, order="C")
            return Forecast(np.array(made.point, float), quantiles, made.fallback)

        return self._issued.get((day, known.now), lambda: self._disk_cache.get(known, day, make))

    def _day_scores(self, known: Known, day: date) -> Floats:
        def make() -> Floats:
            forecast = self.at_gate(known, day)
            scores = to_scores(forecast.quantiles, known.values(self._column, rows))
            return scores * np.nan if forecast.fallback else scores

        rows = known.timeline.rows(day)
        return self._scores.get(day, make) if known.count(self._column) >= rows.stop else make()


def _past_days(known: Known, last_day: date) -> list[date]:
    return days(max(last_day - (ERROR_DAYS - 1) * DAY, known.timeline.day_of(0)), last_day)
