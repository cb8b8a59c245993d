"""The short scenario tree of the days after a delivery day, from what is known alone."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from forecasting.fitting.cache import FitCache
from forecasting.fitting.disk_cache import DiskCache
from forecasting.long_run.next_days_mean import FollowingDays
from forecasting.long_run.paths import Paths, Processes
from forecasting.long_run.plant_history import farm_forecast, plant_history
from forecasting.long_run.seasons import History, Seasons, in_slots, seasonal_mean, whole_days
from forecasting.long_run.tree import Tree, build_tree
from forecasting.model import Forecast, refit_view
from market.arrays import Floats
from market.calendar import DAY
from market.generators import SOLAR, Generator, stem_of
from market.known import Known

SLOTS = 24
FEW_DAYS = "too little history: terminal value from the mean day"
NO_PRICES = "no prices: terminal value of zero"

_LEAST_DAYS = 10
_RECENT_DAYS, _HALF_LIFE_DAYS = 56, 14
_REGRESSION_DAYS = 365
_REFIT_DAYS = 4
_MOST_DRIVERS = 6
_DAYS, _PATHS, _CLUSTERS = 3, 150, 20

PriceForecast = Callable[[Known, date], Forecast]


class TreeOutlook(NamedTuple):
    """An hourly tree that starts the day after, or None; and the name of any fallback."""

    tree: Tree | None
    fallback: str | None = None


class _Fit(NamedTuple):
    processes: Processes
    following: FollowingDays


class TreeForecaster:
    """Serves one table. It knows no battery, so all sizes in a study can share it.

    `price` gives the forecast that bids are made on. Until a day's prices are out, its tree starts
    from that forecast; if the two disagreed, a plan would trade on the difference at midnight.
    """

    def __init__(
        self,
        capacity_mw: float,
        seed: int,
        price: PriceForecast | None = None,
        generators: Sequence[Generator] = SOLAR,
        disk_cache: DiskCache | None = None,
    ) -> None:
        self._generators, self._disk_cache = generators, disk_cache or DiskCache()
        self._capacity_mw, self._seed, self._price = capacity_mw, seed, price
        self._fits, self._outlooks = FitCache(1), FitCache(4)

    def warm(self, known: Known, day: date) -> None:
        """Build all the trees for `day` that `known` allows: both, once its prices are out."""
        self.after(known.earlier(known.timeline.calendar.gate(day)), day)
        self.after(known, day)

    def issued(self, known: Known, day: date) -> int:
        """When the latest tree for `day` was made: at its gate, and when its prices came out."""
        calendar = known.timeline.calendar
        if (results := calendar.results(day)) <= known.now:
            return results
        return min(calendar.gate(day), known.now)

    def after(self, known: Known, day: date) -> TreeOutlook:
        """The tree of the days after `day`, given that day's prices, published or forecast."""
        then = known.earlier(self.issued(known, day))
        return self._outlooks.get(
            (day, then.now), lambda: self._disk_cache.get(then, day, lambda: self._build(then, day))
        )

    def _build(self, known: Known, day: date) -> TreeOutlook:
        then = refit_view(known, day, _REFIT_DAYS)
        fit = self._fits.get(then.now, lambda: self._fitted(then.at_lead_of(then.today + DAY)))
        past, drivers = self._history(known, day, _RECENT_DAYS)
        if fit is None or whole_days(past.price).sum() < _LEAST_DAYS:
            return _mean_day(past)
        rng = np.random.default_rng([self._seed, day.toordinal()])
        if not whole_days(past.price)[-1]:
            if self._price and known.now >= known.timeline.calendar.gate(day):
                forecast = self._price(known, day).point
                past.price[-1] = in_slots(known.timeline, forecast[None], day, day, SLOTS)[0, 0]
            else:
                before = past.first, past.price[:-1], [driver[:-1] for driver in drivers]
                past.price[-1] = fit.following.expected(*before)[0]
        if past.farm_mw is not None:
            # Wind lasts, so the paths start from the supplied forecast for the day's end.
            expected_mw = farm_forecast(known, self._generators, past.first, day, SLOTS)
            np.copyto(past.farm_mw, expected_mw, where=np.isnan(past.farm_mw))
        price, power_mw = fit.processes.carry_on(past, _DAYS, _PATHS, rng)
        price += fit.following.expected(past.first, past.price, drivers) - price.mean(axis=0)
        paths = Paths(price, np.minimum(power_mw, self._capacity_mw))
        return TreeOutlook(build_tree(paths, _CLUSTERS))

    def _fitted(self, known: Known) -> _Fit | None:
        long, drivers = self._history(known, known.today, _REGRESSION_DAYS)
        recent, _ = self._history(known, known.today, _RECENT_DAYS)
        # Spikes are judged against the whole year.
        recent = recent._replace(price=long.price[-_RECENT_DAYS:])
        if any(whole_days(s).sum() < _LEAST_DAYS for s in (recent.price, *_outputs(recent))):
            return None
        return _Fit(
            Processes.fit(recent, Seasons(_HALF_LIFE_DAYS)),
            FollowingDays.fit(long.first, long.price, drivers, _DAYS),
        )

    def _history(self, known: Known, last: date, count: int) -> tuple[History, list[Floats]]:
        """Prices and power, and the table's forecast columns."""
        first = last - (count - 1) * DAY
        generators = self._generators if self._capacity_mw and "power_mw" in known.columns else ()
        power_mw, farm_mw = plant_history(known, generators, first, last, SLOTS)
        # The plant's own forecast of wind says where prices head; that of the sun does not.
        windy = [each.forecast_column for each in generators if each.kind == "wind"]
        drivers = [name for name in known.forecast_columns if name in windy or not stem_of(name)]
        rows = known.timeline.span(first, last)
        values = np.array(
            [known.values(name, rows) for name in ["price_da", *drivers[:_MOST_DRIVERS]]]
        )
        values[0] = _without_spikes(values[0])
        price, *series = in_slots(known.timeline, values, first, last, SLOTS)
        return History(first, price, power_mw, farm_mw=farm_mw), series


def _outputs(history: History) -> list[Floats]:
    return [series for series in (history.power_mw, history.farm_mw) if series is not None]


def _without_spikes(price: Floats) -> Floats:
    """A few hours at the price cap would otherwise be expected back for weeks."""
    if np.isnan(price).all():
        return price
    low, high = np.nanquantile(price, [0.01, 0.99])
    return price.clip(low - (high - low) / 2, high + (high - low) / 2)


def _mean_day(history: History) -> TreeOutlook:
    """With too little to fit, each coming day is taken to be the mean of those seen."""
    if np.isnan(history.price).all():
        return TreeOutlook(None, NO_PRICES)
    weights = np.ones(len(history.price))
    price = seasonal_mean(weights, history.price, float(np.nanmean(history.price)))
    power_mw = sum((seasonal_mean(weights, series) for series in _outputs(history)), 0 * price)
    paths = Paths(np.tile(price, (1, _DAYS, 1)), np.tile(power_mw, (1, _DAYS, 1)))
    return TreeOutlook(build_tree(paths, 1), FEW_DAYS)
