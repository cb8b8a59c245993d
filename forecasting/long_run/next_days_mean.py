"""The expected prices of the days after a given one, by direct regression on how that day went.

An autoregression is fitted to the next slot, and is a poor guide a day or two ahead. This says
where the simulated paths are centred; the processes say how they spread.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import scipy

from forecasting.long_run.seasons import weekdays, whole_days
from market.arrays import Floats

_LEVEL_HALF_LIFE_DAYS, _SCALE_HALF_LIFE_DAYS = 7, 21
_RIDGE = 3.0
_BOUND = 3.0  # standard deviations; one spike must not steer a fit or a forecast
_SETTLING_DAYS = 3


@dataclass(frozen=True)
class FollowingDays:
    """A ridge regression for each day ahead and hour, on deviations from the recent level.

    Series have a row a day and 24 columns. `drivers` are forecasts, of wind or load for example,
    which say where things were heading as the day closed.
    """

    coefficients: Floats  # by day ahead, hour and feature

    @classmethod
    def fit(
        cls, first: date, price: Floats, drivers: Sequence[Floats], days: int
    ) -> "FollowingDays":
        level, scale = _recent(price)
        features, whole = _features(first, price, drivers), whole_days(price)
        settled = whole & (whole.cumsum() > _SETTLING_DAYS)
        coefficients = []
        for ahead in range(1, days + 1):
            rows = np.flatnonzero(settled[:-ahead] & whole[ahead:])
            x, y = features[:, rows], _bounded(price[rows + ahead], level[rows], scale[rows])
            gram = x.swapaxes(1, 2) @ x + _RIDGE * np.eye(x.shape[2])
            coefficients.append(np.linalg.solve(gram, x.swapaxes(1, 2) @ y.T[..., None])[..., 0])
        return cls(np.array(coefficients))

    def expected(self, first: date, price: Floats, drivers: Sequence[Floats]) -> Floats:
        """By day and hour, for the days after the last row of `price`."""
        level, scale = _recent(price)
        deviation = (self.coefficients * _features(first, price, drivers)[:, -1]).sum(axis=2)
        return np.asarray(level[-1] + scale[-1] * deviation.clip(-_BOUND, _BOUND))


def _features(first: date, price: Floats, drivers: Sequence[Floats]) -> Floats:
    """By hour, day and feature. Only the last feature, that hour's own price, differs by hour."""
    own = _bounded(price, *_recent(price))
    shared = [own[:, -2:], *(own[:, h].mean(axis=1) for h in np.s_[6:10, 17:22, :])]
    for driver in drivers:
        deviation = _bounded(driver, *_recent(driver))
        shared += [deviation[:, [-4, -1]], deviation.mean(axis=1)]
    columns = np.column_stack([*shared, 2 * np.eye(7)[weekdays(first, len(price))]])
    return np.concatenate([np.broadcast_to(columns, (24, *columns.shape)), own.T[..., None]], 2)


def _recent(series: Floats) -> tuple[Floats, Floats]:
    """As of each day: every hour's usual level, and the usual size of deviations from it."""
    level = _fading_mean(series, _LEVEL_HALF_LIFE_DAYS)
    squares = np.nan_to_num((series - level) ** 2).mean(axis=1)
    squares = np.where(whole_days(series), squares, np.nan)
    scale = np.sqrt(_fading_mean(squares[:, None], _SCALE_HALF_LIFE_DAYS))
    return level, scale + 1e-9 * (1 + abs(level).max(axis=1, keepdims=True))


def _fading_mean(values: Floats, half_life_days: float) -> Floats:
    parts = np.stack([np.nan_to_num(values), ~np.isnan(values)])
    total, weight = scipy.signal.lfilter([1], [1, -(0.5 ** (1 / half_life_days))], parts, axis=1)
    return np.asarray(total / np.maximum(weight, 1e-300))


def _bounded(series: Floats, level: Floats, scale: Floats) -> Floats:
    return np.nan_to_num((series - level) / scale).clip(-_BOUND, _BOUND)
