"""Paths of price and weather that could have been, from models fitted to the record."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from market.arrays import Floats, Ints
from simulator.studies.income_loss.dlm import Dlm, NormalScores, Structure

SEASON_DAYS = 30


class Sample(NamedTuple):
    """A row an interval, a column a path. Weather is wind speed, or the plant's power."""

    price: Floats
    weather: Floats
    basis: Floats


class Scenarios:
    """Price leans on the day's weather as it does in the record; the rest of it has its own model.

    The paper draws the two independently, which hides that windy and sunny days are cheap.
    """

    def __init__(
        self, price: Floats, weather: Floats, slots: Ints, step_h: float, product_rows: int = 1
    ) -> None:
        self._day_rows, self._product_rows = round(24 / step_h), product_rows
        count = max(round(len(price) / self._day_rows / SEASON_DAYS), 1)
        seasons = np.arange(len(price)) * count // len(price)
        self._price, self._weather = (NormalScores(x, seasons, slots) for x in (price, weather))
        daily = self._daily(self._weather.scores[:, None])[:, 0]
        self.correlation = float(
            np.mean(daily * np.nan_to_num(self._price.scores)).clip(-0.99, 0.99)
        )
        self._rest = np.sqrt(1 - self.correlation**2)
        own = (self._price.scores - self.correlation * daily) / self._rest
        self.models = {
            "price": Dlm(own, Structure.of_price(step_h)),
            "weather": Dlm(self._weather.scores, Structure.of_weather(step_h)),
        }

    def _daily(self, weather: Floats) -> Floats:
        """Mean scores over the surrounding day, scaled to unit variance.

        An hour's gust or cloud at one site does not move the market.
        """
        shown = np.where(np.isnan(self._weather.scores)[:, None], 0.0, weather)
        means = uniform_filter1d(shown, self._day_rows, axis=0)
        return means / (np.sqrt(np.mean(means**2)) or 1.0)

    def sample(self, paths: int, random: np.random.Generator) -> Sample:
        own, weather = (model.simulate(paths, random) for model in self.models.values())
        price = self.correlation * self._daily(weather) + self._rest * own
        # A price that moved within a product would give storage a spread that no market has.
        price = price[np.arange(len(price)) // self._product_rows * self._product_rows]
        # A policy sees a score only where the series shows it: not the clouds at night.
        seen_price = price * ~np.isnan(self._price.scores)[:, None]
        seen_weather = weather * ~np.isnan(self._weather.scores)[:, None]
        basis = np.stack([np.ones_like(price), seen_price, seen_weather], axis=-1)
        return Sample(self._price.values(price), self._weather.values(weather), basis)
