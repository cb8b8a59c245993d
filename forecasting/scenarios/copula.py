"""A Gaussian copula: forecast errors as normal scores that stay correlated in time."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from forecasting.model import LEVELS
from market.arrays import Floats, compiled

SCORES = ndtri(LEVELS)
_MEMORIES_H = np.geomspace(0.25, 64, 17)
_FIT_HOURS = 10
_PRIOR_DAYS = 2


class Memory(NamedTuple):
    """Errors as a slow and a fast first-order autoregression, each with a share of the variance."""

    slow_share: float
    slow_keep: float
    fast_keep: float

    def correlation(self, lags: Floats) -> Floats:
        return self.slow_share * self.slow_keep**lags + (1 - self.slow_share) * self.fast_keep**lags

    def scores(self, noise: Floats) -> Floats:
        """Turn two blocks of white noise, a row a path, into paths with this correlation."""
        slow, fast = _remembered(noise[0], self.slow_keep), _remembered(noise[1], self.fast_keep)
        return math.sqrt(self.slow_share) * slow + math.sqrt(1 - self.slow_share) * fast


@compiled
def _remembered(shocks: Floats, keep: float) -> Floats:
    """A first-order autoregression along each row, with a variance of 1 throughout."""
    paths, fresh = shocks.copy(), math.sqrt(1 - keep**2)
    for t in range(1, paths.shape[1]):
        for path in range(len(paths)):
            paths[path, t] = keep * paths[path, t - 1] + fresh * shocks[path, t]
    return paths


def fitted_memory(scores: Floats, step_h: float) -> Memory:
    """The least-squares fit to the autocorrelation of past scores, which may have holes.

    Two days' worth of a four-hour memory is mixed in, so that it works with no history.
    """
    lags = np.arange(1, round(_FIT_HOURS / step_h) + 1)
    present = np.isfinite(scores)
    values = np.where(present, scores, 0)
    values /= math.sqrt(values @ values / max(present.sum(), 1)) or 1
    products = np.array([values[lag:] @ values[:-lag] for lag in lags])
    pairs = np.array([np.count_nonzero(present[lag:] & present[:-lag]) for lag in lags])
    prior = _PRIOR_DAYS * 12 / step_h
    observed = (products + prior * np.exp(-lags * step_h / 4)) / (pairs + prior)

    keeps = np.exp(-step_h / _MEMORIES_H)
    slow, fast = (keeps[i] for i in np.tril_indices(len(keeps), -1))
    weights = (pairs + prior) / lags
    gap, rest = slow[:, None] ** lags - fast[:, None] ** lags, observed - fast[:, None] ** lags
    share = np.clip((gap * rest) @ weights / (gap**2 @ weights), 0, 1)
    best = int(((rest - share[:, None] * gap) ** 2 @ weights).argmin())
    return Memory(float(share[best]), float(slow[best]), float(fast[best]))


@compiled
def to_scores(quantiles: Floats, values: Floats) -> Floats:
    """Where each value fell in its forecast. NaN if it is missing or the forecast had no spread."""
    scores = np.full(len(values), np.nan)
    for t, value in enumerate(values):
        row = quantiles[t]
        if value == value and row[-1] - row[0] > 1e-9:
            below = 0
            while below < len(row) and row[below] < value:
                below += 1
            above = below
            while above < len(row) and row[above] == value:
                above += 1
            if above > below:
                scores[t] = SCORES[(below + above - 1) // 2]
            elif below == 0 or below == len(row):
                scores[t] = SCORES[0] if below == 0 else SCORES[-1]
            else:
                part = (value - row[below - 1]) / (row[below] - row[below - 1])
                scores[t] = SCORES[below - 1] + part * (SCORES[below] - SCORES[below - 1])
    return scores


@compiled
def from_scores(quantiles: Floats, scores: Floats) -> Floats:
    """The values that paths of scores stand for."""
    values = np.empty(scores.shape)
    last = quantiles.shape[1] - 1
    for t in range(scores.shape[1]):
        if quantiles[t, 0] == quantiles[t, last]:
            values[:, t] = quantiles[t, 0]
            continue
        for path in range(len(scores)):
            level = 0.5 * math.erfc(-scores[path, t] / math.sqrt(2))
            place = min(max(level * (last + 2) - 1, 0.0), last)
            below = min(int(place), last - 1)
            rise = quantiles[t, below + 1] - quantiles[t, below]
            values[path, t] = quantiles[t, below] + (place - below) * rise
    return values


@compiled
def conditioned(paths: Floats, memory: tuple[float, ...], observed: Floats, first: int) -> Floats:
    """The paths from column `first` on, bent to agree with the scores observed so far.

    A Kalman filter on each path's distance from the observations, which makes every path an exact
    draw from the conditional distribution.
    """
    share, slow_keep, fast_keep = memory
    slow, fast = np.zeros(len(paths)), np.zeros(len(paths))
    slow_var, fast_var, covariance = share, 1 - share, 0.0
    bent = np.empty((len(paths), paths.shape[1] - first))
    for t in range(paths.shape[1]):
        seen = t < len(observed) and observed[t] == observed[t]
        total = slow_var + fast_var + 2 * covariance + 1e-6
        slow_gain, fast_gain = (slow_var + covariance) / total, (fast_var + covariance) / total
        for path in range(len(paths)):
            if seen:
                surprise = observed[t] - paths[path, t] - slow[path] - fast[path]
                slow[path] += slow_gain * surprise
                fast[path] += fast_gain * surprise
            if t >= first:
                bent[path, t - first] = paths[path, t] + slow[path] + fast[path]
            slow[path] *= slow_keep
            fast[path] *= fast_keep
        if seen:
            slow_var -= slow_gain**2 * total
            fast_var -= fast_gain**2 * total
            covariance -= slow_gain * fast_gain * total
        slow_var = slow_keep**2 * (slow_var - share) + share
        fast_var = fast_keep**2 * (fast_var - 1 + share) + 1 - share
        covariance *= slow_keep * fast_keep
    return bent
