"""Quantiles from the errors that a model made, out of sample, in like conditions."""

import numpy as np
from scipy.spatial.distance import cdist

from forecasting.model import LEVELS
from market.arrays import Floats, compiled

_NEAREST = 40
_PRIOR_DAYS = 4  # how much it takes for the record to count as much as the nominal levels


def likeness(then: Floats, now: Floats) -> Floats:
    """How like each row of conditions in `then` is to each in `now`, a row for each of the latter.

    Conditions are in bandwidths of a Gaussian kernel, which widens where few are near.
    """
    distance = cdist(now, then, "sqeuclidean")
    rank = min(_NEAREST, len(then) - 1)
    reach = np.maximum(np.partition(distance, rank, axis=1)[:, [rank]], 1.0)
    distance *= -0.5 / reach
    return np.asarray(np.exp(distance.clip(-30, out=distance), out=distance))


def error_quantiles(
    errors: Floats, weights: Floats, then: Floats, now: Floats, levels: Floats = LEVELS
) -> Floats:
    """Quantiles of past errors, made in the conditions `then`, for each row of conditions `now`."""
    order = np.argsort(errors, kind="stable")
    return weighted_quantiles(errors[order], weights[order] * likeness(then[order], now), levels)


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats = LEVELS) -> Floats:
    """Quantiles of sorted values, under each row of weights."""
    return _quantiles(values, np.ascontiguousarray(weights), levels)


@compiled
def _quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """Each value stands at the middle of its weight, and the levels between are interpolated."""
    quantiles = np.empty((len(weights), len(levels)))
    places, counted = np.empty(len(values)), np.empty(len(values))
    for row, each in enumerate(weights):
        total, count = 0.0, 0
        for i, weight in enumerate(each):
            if weight:
                places[count], counted[count] = total + weight / 2, values[i]
                total, count = total + weight, count + 1
        quantiles[row] = np.interp(levels * total, places[:count], counted[:count])
    return quantiles


def recalibrated_levels(ranks: Floats, weights: Floats) -> Floats:
    """The levels to ask for so as to get `LEVELS`, given where past outcomes ranked, from 0 to 1.

    Only the width is mended, so the ranks are mirrored. Weights count in days.
    """
    ranks, weights = np.append(ranks, 1 - ranks), np.tile(weights, 2) / 2
    order, trust = np.argsort(ranks, kind="stable"), weights.sum() / (weights.sum() + _PRIOR_DAYS)
    return np.asarray(
        LEVELS + trust * (weighted_quantiles(ranks[order], weights[None, order])[0] - LEVELS)
    )
