"""A reserve product's price in each block of a day."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from forecasting.fitting.regression import carried, earlier, fading, ridge, trailing_mean
from forecasting.model import LEVELS, Forecast
from forecasting.price.history import by_clock
from market.arrays import Floats
from market.known import Known
from market.stages import Reserve

_HISTORY_DAYS, _HALF_LIFE_DAYS = 120, 45
_LEAST_DAYS = 10
_RIDGE_DAYS = 3
FEW_DAYS = "too little reserve price history: the latest prices"


def block_prices(
    known: Known, stage: Reserve, day: date, others: Sequence[Reserve]
) -> Forecast | None:
    """A row for each block of the clock face; None if no price of this market is known yet.

    One ridge regression serves all blocks, on a scale that is logarithmic for all but small prices.
    `others` are the other reserve markets: one that has cleared for `day` says where prices go.
    """
    blocks = 24 // stage.block_hours

    def by_block(column: str) -> Floats:
        (values,) = by_clock(known, (column,), day, _HISTORY_DAYS)
        return values.reshape(len(values), blocks, -1).mean(axis=2)

    price = by_block(stage.price_column)
    price[-1] = np.nan
    if not (priced := np.flatnonzero(np.isfinite(price[:, 0]))).size:
        return None
    unit = 0.2 * np.median(np.abs(price[priced])) + 1e-6
    level, lag = np.arcsinh(carried(price) / unit), len(price) - 1 - priced[-1]
    last = earlier(level, lag)
    if len(priced) < _LEAST_DAYS:
        spread = last[-1, :, None] + np.log(LEVELS / (1 - LEVELS)) / 4
        return Forecast(price[priced[-1]], unit * np.sinh(spread), FEW_DAYS)

    week = trailing_mean(last, 7)
    changes = [
        last - week,
        earlier(last, 1) - week,
        earlier(level, max(7, lag)) - week,
        trailing_mean(last, 28) - week,
    ]
    changes.append(earlier(level, 7 + lag) - earlier(level, max(7, lag)))
    if stage.mean_price_column in known.columns:
        mean = np.arcsinh(carried(by_block(stage.mean_price_column)) / unit)
        gap = np.nan_to_num(earlier(mean, lag) - last)
        changes.append(gap - trailing_mean(gap, 28))
    for column in (other.price_column for other in others if other.price_column in known.columns):
        if np.isfinite((theirs := by_block(column))[-1]).all():
            theirs = np.arcsinh(carried(theirs) / (0.2 * np.nanmedian(np.abs(theirs)) + 1e-6))
            changes.append(theirs - earlier(theirs, lag))
    weekend = (day.weekday() - np.arange(len(price))[::-1, None]) % 7 > 4
    turn = 1.0 * weekend - earlier(weekend * 1.0, lag)
    columns = [*changes, *(change.mean(axis=1, keepdims=True) for change in changes)]
    columns += [turn * is_block for is_block in np.eye(blocks)]
    features = np.stack(np.broadcast_arrays(*columns), axis=-1)

    cases = priced[1:]
    weights = np.repeat(fading(len(price), _HALF_LIFE_DAYS)[cases], blocks)
    past, target = features[cases].reshape(len(weights), -1), (level - week)[cases].ravel()
    slopes = ridge(past, target, weights, _RIDGE_DAYS * blocks)
    errors = np.quantile(target - past @ slopes, LEVELS, weights=weights, method="inverted_cdf")
    quantiles = unit * np.sinh((week[-1] + features[-1] @ slopes)[:, None] + errors)
    return Forecast(quantiles.mean(axis=1), quantiles)
