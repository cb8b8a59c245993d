"""What this plant's imbalance costs, learnt from the market's past.

Solar plants miss their forecasts together, so imbalance prices move against a plant just when it
needs them. The model is linear in the day-ahead price, the plant's own error and the latest
published spreads.
"""

from dataclasses import dataclass

import numpy as np

from market.arrays import Floats
from market.known import Known
from market.table import PRICES

_RIDGE_HOURS = 100
_TAIL = 0.005
_HORIZONS_H = np.array([0, 1, 2, 3, 5, 8, 12, 24, 48])


@dataclass(frozen=True)
class SpreadModel:
    """Costs per MWh against the day-ahead price: of a surplus (row 0) and a shortfall (row 1)."""

    by_price: Floats  # 2 × 3: on 1, the price's distance from `price_level` and its size
    by_error: Floats  # 2: on the plant's error in MW
    noise_by_price: Floats  # 3: the mean size of what is left unexplained
    by_latest: Floats  # 2 × rows ahead: on the latest residual, and on the last day's mean one
    price_level: float
    price_range: tuple[float, float]
    residual_limit: float

    def expected(self, price_da: Floats, error_mw: Floats) -> Floats:
        """Both costs, stacked before the shape of `error_mw`."""
        terms = _price_terms(price_da, self.price_level, self.price_range)
        usual = np.moveaxis(terms @ self.by_price.T, -1, 0).reshape(2, -1, price_da.shape[-1])
        return usual + self.by_error[:, None, None] * error_mw

    def noise(self, price_da: Floats) -> Floats:
        terms = _price_terms(price_da, self.price_level, (-np.inf, np.inf))
        return np.maximum(terms @ self.noise_by_price, self.noise_by_price[0] / 2)

    def drift(self, residuals: Floats, first_horizon: int, count: int) -> Floats:
        """How far the last day's residuals move both imbalance prices over the coming rows."""
        residuals = residuals[residuals == residuals]
        drift = np.zeros(count)
        if len(residuals):
            weights = self.by_latest[:, first_horizon : first_horizon + count]
            drift[: weights.shape[1]] = residuals[-1] * weights[0] + residuals.mean() * weights[1]
        return drift

    def residuals(self, known: Known, rows: range, error_mw: Floats) -> Floats:
        """How much higher than expected the imbalance prices were."""
        price, surplus, shortfall = (known.values(column, rows) for column in PRICES)
        expected = self.expected(price, np.where(error_mw == error_mw, error_mw, 0))[:, 0]
        return (surplus + shortfall) / 2 - price - (expected[1] - expected[0]) / 2


def fitted_spreads(known: Known, rows: range, error_mw: Floats) -> SpreadModel | None:
    """Fit on some past rows, given the plant's errors in them. None with under a day of prices."""
    step_h, per_day = known.timeline.step_h, known.timeline.rows_per_day
    price, surplus, shortfall = (known.values(column, rows) for column in PRICES)
    usable = np.isfinite(price + surplus + shortfall)
    if usable.sum() < per_day:
        return None
    costs = np.array([price - surplus, shortfall - price])[:, usable]
    # One spike in two months would otherwise set the whole fit.
    costs = costs.clip(*np.quantile(costs, [_TAIL, 1 - _TAIL], axis=1, keepdims=True))
    level, (low, high) = float(np.median(price[usable])), np.quantile(price[usable], [0.01, 0.99])
    terms = _price_terms(price[usable], level, (low, high))
    features = np.column_stack([terms, np.nan_to_num(error_mw[usable])])
    coefficients = _ridge(features, costs.T, step_h).T
    left = costs - coefficients @ features.T
    noise = _ridge(terms, np.abs(left).mean(axis=0), step_h)

    residual = np.zeros(len(price))
    residual[usable] = (left[1] - left[0]) / 2
    limit = 2.5 * float(residual[usable].std())
    latest = residual.clip(-limit, limit)
    recent = np.column_stack(
        [latest, np.convolve(latest, np.ones(per_day) / per_day)[: len(price)]]
    )
    lags = np.maximum(np.rint(_HORIZONS_H / step_h), 1).astype(int)
    weights = np.array([_ridge(recent[:-lag], residual[lag:], step_h, False) for lag in lags])
    by_latest = np.array([np.interp(np.arange(lags[-1]), lags, w.clip(0, 1)) for w in weights.T])
    return SpreadModel(
        coefficients[:, :3], coefficients[:, 3], noise, by_latest, level, (low, high), limit
    )


def assumed_spreads(price_da: Floats) -> SpreadModel:
    """With no history: either side costs a fifth of the price."""
    cost = 0.2 * float(np.abs(price_da).mean()) + 1
    by_price = np.array([[cost, 0, 0], [cost, 0, 0]])
    return SpreadModel(by_price, np.zeros(2), np.zeros(3), np.zeros((2, 0)), 0.0, (0.0, 0.0), 0.0)


def _price_terms(price: Floats, level: float, limits: tuple[float, float]) -> Floats:
    terms = np.ones((*price.shape, 3))
    terms[..., 1] = price.clip(*limits) - level
    terms[..., 2] = np.abs(terms[..., 1])
    return terms


def _ridge(features: Floats, target: Floats, step_h: float, intercept: bool = True) -> Floats:
    """Least squares, each slope drawn to zero by some hours' worth of evidence."""
    squares = features.T @ features
    pull = _RIDGE_HOURS / step_h * np.diag(squares) / max(len(features), 1) + 1e-9
    pull[0] *= not intercept
    return np.linalg.solve(squares + np.diag(pull), features.T @ target)
