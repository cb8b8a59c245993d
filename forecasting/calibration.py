"""Quantiles from the errors that a model made, out of sample, in like conditions."""

import numpy as np

from forecasting.model import LEVELS
from market.arrays import Floats

_NEAREST = 40


def error_quantiles(errors: Floats, weights: Floats, then: Floats, now: Floats) -> Floats:
    """The quantiles `LEVELS` of past errors, for each row of conditions in `now`.

    `then` holds the conditions of each error. Both are in bandwidths of a Gaussian kernel, which
    widens where few errors are near.
    """
    order = np.argsort(errors, kind="stable")
    errors, weights, then = errors[order], weights[order], then[order]
    distance = (now**2).sum(axis=1)[:, None] + (then**2).sum(axis=1) - 2 * now @ then.T
    rank = min(_NEAREST, len(errors) - 1)
    reach = np.maximum(np.partition(distance, rank, axis=1)[:, rank], 1.0)
    likeness = weights * np.exp(-0.5 * np.minimum(distance / reach[:, None], 60))
    return weighted_quantiles(errors, likeness)


def weighted_quantiles(values: Floats, weights: Floats) -> Floats:
    """The quantiles `LEVELS` of sorted values, under each row of weights."""
    quantiles = np.empty((len(weights), len(LEVELS)))
    for row, each in enumerate(weights):
        counted = np.flatnonzero(each)
        shares = each[counted] / each.sum()
        quantiles[row] = np.interp(LEVELS, np.cumsum(shares) - shares / 2, values[counted])
    return quantiles
