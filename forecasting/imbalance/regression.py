"""What this plant's imbalance costs, learnt from the market's past.

Solar plants miss their forecasts together, so imbalance prices move against a plant just when it
needs them. The model is linear in the day-ahead price, the plant's own error and the latest
published spreads, with a pattern by time of day.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from forecasting.fitting.regression import agreed, ridge
from market.arrays import Floats, Ints, compiled
from market.calendar import Timeline
from market.known import Known
from market.table import PRICES

_RIDGE_HOURS = 300
_TAIL = 0.005
_PATTERN_DAYS = 365
_LEAST_NOISE = 0.05  # of the price: margins are counted in noise, so it must not vanish
_HORIZONS_H = np.array([0, 1, 2, 3, 5, 8, 12, 24, 48])


@dataclass(frozen=True)
class SpreadModel:
    """Costs per MWh against the day-ahead price: of a surplus (row 0) and a shortfall (row 1)."""

    by_price: Floats  # 2 × the terms of `_price_terms`
    by_slot: Floats  # 2 × the rows of a day
    by_error: Floats  # 2: on the plant's error in MW
    by_latest: Floats  # 2 × rows ahead: on the latest residual, and on the last day's mean one
    noise: Floats  # the mean size of what is left unexplained, on the same terms
    price_marks: Floats  # a low, the middle and a high price of the past
    assumed: bool = False

    def usual(self, price_da: Floats, slots: Ints) -> Floats:
        """Both costs and their noise, stacked, for paths of prices and no error."""
        terms = _price_terms(price_da, self.price_marks)
        costs = np.tensordot(self.by_price, terms, 1) + self.by_slot[:, None, slots]
        # The costs stop at the prices that were seen; their noise does not.
        gap = price_da - self.price_marks[1]
        noise = self.noise[0] + self.noise[1] * gap + self.noise[2] * np.abs(gap)
        return np.concatenate([costs, np.maximum(noise, self.noise[0] / 2)[None]])

    def drift(self, residuals: Floats, first_horizon: int, count: int) -> Floats:
        """How far the last day's residuals move both imbalance prices over the coming rows."""
        return _drift(self.by_latest, residuals, first_horizon, count)


@compiled
def _drift(weights: Floats, residuals: Floats, first: int, count: int) -> Floats:
    drift = np.zeros(count)
    if len(residuals):
        latest, mean = residuals[-1], residuals.mean()
        for t in range(min(count, weights.shape[1] - first)):
            drift[t] = latest * weights[0, first + t] + mean * weights[1, first + t]
    return drift


def fitted_spreads(known: Known, rows: range, error_mw: Floats) -> SpreadModel | None:
    """Fit on some past rows, given the plant's errors in them. None with under a day of prices."""
    timeline = known.timeline
    price, surplus, shortfall = (known.values(column, rows) for column in PRICES)
    usable = np.isfinite(price + surplus + shortfall)
    if usable.sum() < timeline.rows_per_day:
        return None
    slots, lasting = timeline.slots(rows)[usable], _yearly_pattern(known, rows.stop)
    costs = np.array([price - surplus, shortfall - price])[:, usable] - lasting[:, slots]
    # One spike in two months would otherwise set the whole fit.
    costs = costs.clip(*np.quantile(costs, [_TAIL, 1 - _TAIL], axis=1, keepdims=True))
    marks = np.quantile(price[usable], [0.01, 0.5, 0.99])
    terms = _price_terms(price[usable], marks)
    features = np.vstack([terms, np.nan_to_num(error_mw[usable])])
    coefficients = _ridge(features, costs.T, timeline.step_h).T
    lean = (coefficients[1, :-1] - coefficients[0, :-1]) / 2
    shrinkage = lean * (1 - _lasting(features, (costs[1] - costs[0]) / 2, timeline.step_h))
    coefficients[:, :-1] += np.outer([1, -1], shrinkage)
    left = costs - coefficients @ features
    by_slot = np.array([_daily_pattern(values, slots, timeline) for values in left])
    left -= by_slot[:, slots]
    noise = _ridge(terms, np.abs(left).mean(axis=0), timeline.step_h)
    noise[0] = max(noise[0], _LEAST_NOISE * np.abs(price[usable]).mean())
    residual = np.zeros(len(rows))
    residual[usable] = (left[1] - left[0]) / 2
    by_latest = _persistence(residual, timeline)
    by_slot += lasting
    return SpreadModel(coefficients[:, :-1], by_slot, coefficients[:, -1], by_latest, noise, marks)


def assumed_spreads(cost: float, timeline: Timeline) -> SpreadModel:
    """With no history: the same cost on both sides, at all times."""
    by_price, by_slot = np.zeros((2, 3)), np.full((2, timeline.rows_per_day), cost)
    noise = np.array([cost, 0, 0])
    return SpreadModel(by_price, by_slot, np.zeros(2), np.zeros((2, 0)), noise, np.zeros(3), True)


def _yearly_pattern(known: Known, stop: int) -> Floats:
    """Both costs by time of day over the last year. Two months are too few to show a small one."""
    timeline = known.timeline
    rows = range(max(stop - _PATTERN_DAYS * timeline.rows_per_day, 0), stop)
    price, surplus, shortfall = (known.values(column, rows) for column in PRICES)
    lean = (surplus + shortfall) / 2 - price
    usable = np.isfinite(lean)
    lean = lean[usable].clip(*np.quantile(lean[usable], [_TAIL, 1 - _TAIL]))
    return np.outer([-1, 1], _daily_pattern(lean, timeline.slots(rows)[usable], timeline))


def _price_terms(price: Floats, marks: Floats) -> Floats:
    """1, the price's distance from the middle of the past's, and the size of that distance."""
    gap = price.clip(marks[0], marks[2]) - marks[1]
    return np.array([np.ones(price.shape), gap, np.abs(gap)])


def _lasting(features: Floats, lean: Floats, step_h: float) -> float:
    """How far the earlier and the later half agree on which way an imbalance is cheaper."""
    early, late = (
        _ridge(features[:, half], lean[half], step_h)[:-1] @ features[:-1]
        for half in np.array_split(np.arange(len(lean)), 2)
    )
    return float(np.clip(early @ late / (((early + late) ** 2).sum() / 4 + 1e-12), 0, 1))


def _daily_pattern(values: Floats, slots: Ints, timeline: Timeline) -> Floats:
    """The mean by hour and within the hour, each trusted as far as alternate days agree on it."""
    per_day = timeline.rows_per_day
    cells = slots + per_day * (np.arange(len(slots)) // per_day % 2)
    counts = np.maximum(np.bincount(cells, minlength=2 * per_day), 1)
    halves = (np.bincount(cells, values, 2 * per_day) / counts).reshape(2, 24, -1)
    return agreed(gaussian_filter1d(halves, 0.7, axis=1, mode="wrap"))


def _persistence(residual: Floats, timeline: Timeline) -> Floats:
    bound, per_day = 2.5 * residual.std(), timeline.rows_per_day
    latest = residual.clip(-bound, bound)
    recent = np.array([latest, np.convolve(latest, np.ones(per_day) / per_day)[: len(latest)]])
    lags = np.maximum(np.rint(_HORIZONS_H / timeline.step_h), 1).astype(int)
    weights = np.array([_carried(recent[:, :-lag], residual[lag:], timeline) for lag in lags])
    return np.array([np.interp(np.arange(lags[-1]), lags, w) for w in weights.T])


def _carried(recent: Floats, later: Floats, timeline: Timeline) -> Floats:
    """Weights on the recent residuals, shrunk by their noise, of which each day is one draw."""
    weights = _ridge(recent, later, timeline.step_h, False).clip(0, 1)
    expected, day = weights @ recent, np.arange(len(later)) // timeline.rows_per_day
    noise = (np.bincount(day, expected * (later - expected)) ** 2).sum()
    return weights * max(1 - len(weights) * noise / ((expected @ later) ** 2 + 1e-12), 0)


def _ridge(features: Floats, target: Floats, step_h: float, intercept: bool = True) -> Floats:
    """Least squares on a row a feature, each slope drawn to zero by some hours' evidence."""
    penalty = np.full(len(features), _RIDGE_HOURS / step_h)
    penalty[0] *= not intercept
    return ridge(features.T, target, np.ones(len(target)), penalty) if len(target) else 0 * penalty
