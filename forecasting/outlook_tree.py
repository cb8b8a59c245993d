"""The short scenario tree of the days after a delivery day, from what is known alone."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import numpy as np

from forecasting.model import Forecast, refit_view
from forecasting.processes.days import History, Seasons, by_day, in_slots, seasonal_mean, whole_days
from forecasting.processes.joint import Paths, Processes
from forecasting.tree import Tree, build_tree
from market.calendar import DAY
from market.known import Known

SLOTS = 24
FEW_DAYS = "terminal value from the mean of a few days"
NO_PRICES = "terminal value of zero, for lack of prices"

_LEAST_DAYS = 10
_WINDOW_DAYS = 56
_HALF_LIFE_DAYS = 14
_REFIT_DAYS = 2
_DAYS, _PATHS, _CLUSTERS = 2, 200, 8


class TreeOutlook(NamedTuple):
    """An hourly tree that starts the day after, or None; and the name of any fallback."""

    tree: Tree | None
    fallback: str | None = None


class TreeForecaster:
    """Serves one table. It knows no battery, so all sizes in a study can share it.

    `price` gives the forecast that bids are made on. Until a day's prices are out, its tree starts
    from that forecast; if the two disagreed, a plan would trade on the difference at midnight.
    """

    def __init__(
        self, capacity_mw: float, seed: int, price: Callable[[Known, date], Forecast] | None = None
    ) -> None:
        self._capacity_mw, self._seed, self._price = capacity_mw, seed, price
        self._fits: dict[int, Processes | None] = {}
        self._outlooks: dict[tuple[date, int], TreeOutlook] = {}

    def warm(self, known: Known, day: date) -> None:
        """Build all the trees for `day` that `known` allows: both, once its prices are out."""
        self.after(known.earlier(known.timeline.calendar.gate(day)), day)
        self.after(known, day)

    def issued(self, known: Known, day: date) -> int:
        """When the latest tree for `day` was made: at its gate, and when its prices came out."""
        calendar = known.timeline.calendar
        moments = (calendar.gate(day), calendar.results(day))
        return max((moment for moment in moments if moment <= known.now), default=known.now)

    def after(self, known: Known, day: date) -> TreeOutlook:
        """The tree of the days after `day`, given the prices up to its end, published or forecast."""
        key = (day, self.issued(known, day))
        if key not in self._outlooks:
            self._outlooks[key] = self._build(known.earlier(key[1]), day)
        return self._outlooks[key]

    def _build(self, known: Known, day: date) -> TreeOutlook:
        processes = self._fitted(refit_view(known, day, _REFIT_DAYS))
        if processes is None:
            return _mean_day(self._history(known, day, _WINDOW_DAYS))
        past = self._history(known, day, 4)
        at_gate = known.now >= known.timeline.calendar.gate(day)
        if self._price and at_gate and not whole_days(past.price)[-1]:
            past.price[-1] = in_slots(
                known.timeline, self._price(known, day).point, day, day, SLOTS
            )
        unseen = 0 if whole_days(past.price)[-1] else 1
        if unseen:
            power_mw = None if past.power_mw is None else past.power_mw[:-1]
            past = History(past.first, past.price[:-1], power_mw)
        rng = np.random.default_rng([self._seed, day.toordinal()])
        price, power_mw = processes.carry_on(past, unseen + _DAYS, _PATHS, rng)
        paths = Paths(price[:, unseen:], np.minimum(power_mw[:, unseen:], self._capacity_mw))
        return TreeOutlook(build_tree(paths, _CLUSTERS))

    def _fitted(self, known: Known) -> Processes | None:
        if known.now not in self._fits:
            history = self._history(known, known.today, _WINDOW_DAYS)
            series = [s for s in (history.price, history.power_mw) if s is not None]
            enough = all(whole_days(s).sum() >= _LEAST_DAYS for s in series)
            fit = Processes.fit(history, Seasons(_HALF_LIFE_DAYS)) if enough else None
            self._fits = {known.now: fit}
        return self._fits[known.now]

    def _history(self, known: Known, last: date, count: int) -> History:
        first = last - (count - 1) * DAY
        price = by_day(known, "price_da", first, last, SLOTS)
        if "power_mw" not in known.columns or not self._capacity_mw:
            return History(first, price)
        return History(first, price, by_day(known, "power_mw", first, last, SLOTS))


def _mean_day(history: History) -> TreeOutlook:
    """With too little to fit, each coming day is taken to be the mean of those seen."""
    if np.isnan(history.price).all():
        return TreeOutlook(None, NO_PRICES)
    weights = np.ones(len(history.price))
    price = seasonal_mean(weights, history.price, float(np.nanmean(history.price)))
    power_mw = 0 * price if history.power_mw is None else seasonal_mean(weights, history.power_mw)
    paths = Paths(np.tile(price, (1, _DAYS, 1)), np.tile(power_mw, (1, _DAYS, 1)))
    return TreeOutlook(build_tree(paths, 1), FEW_DAYS)
