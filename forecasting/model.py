"""What every model of power or price provides."""

from dataclasses import dataclass
from datetime import date
from typing import Protocol

import numpy as np

from market.arrays import Floats, compiled
from market.calendar import DAY
from market.known import Known

LEVELS = np.arange(1, 100) / 100


@dataclass(frozen=True)
class Forecast:
    """A distribution for each interval, in MW or per MWh.

    `quantiles` has a row an interval and a column for each of `LEVELS`, never falling along a row.
    `fallback` names the simple rule that stood in, if the model had too little to learn from.
    """

    point: Floats
    quantiles: Floats
    fallback: str | None = None


class Model(Protocol):
    def forecast(self, known: Known, day: date) -> Forecast:
        """The forecast for every interval of a delivery day, finite whatever data is missing.

        It depends on the arguments alone, not on earlier calls, so a resumed run and a live plant
        get the backtest's forecasts. Fits may be cached.
        """
        ...


def refit_view(known: Known, day: date, every_days: int) -> Known:
    """The data as of the latest scheduled refit for `day`. Its `now` is a key to cache the fit by.

    Refits follow the calendar, not the start of a run.
    """
    refit_day = day - day.toordinal() % every_days * DAY
    return known.earlier(known.timeline.calendar.gate(refit_day))


@compiled
def quantile_at(quantiles: Floats, levels: Floats) -> Floats:
    """Each row's quantile at that row's level, linear between `LEVELS` and flat beyond them."""
    values = np.empty(len(levels))
    last = quantiles.shape[1] - 1
    for row in range(len(levels)):
        place = min(max(levels[row] * (last + 2) - 1, 0.0), last)
        below = min(int(place), last - 1)
        rise = quantiles[row, below + 1] - quantiles[row, below]
        values[row] = quantiles[row, below] + (place - below) * rise
    return values
