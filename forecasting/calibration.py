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
    likeness /= likeness.sum(axis=1, keepdims=True)
    below = np.cumsum(likeness, axis=1) - likeness / 2
    return np.array([np.interp(LEVELS, shares, errors) for shares in below])
