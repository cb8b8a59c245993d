"""What the power curve model regresses on. Arrays are days × times of day, as in `PowerHistory`."""

import numpy as np
import scipy
from scipy.ndimage import gaussian_filter1d

from forecasting.fitting.regression import fading, shifted
from market.arrays import Floats

_KNOTS = np.array([0.002, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95, 0.998])
_MOST_COLUMNS, _MOST_GUIDES = 8, 3
_CURVE_HALF_LIFE_DAYS = 120


def features_of(power: Floats, columns: dict[str, Floats], lag: int) -> tuple[Floats, Floats]:
    """A first guess, NaN on days that lack a column, and features by day, time and feature.

    `power` is a share of the plant's size. `lag` counts the intervals between the last
    measurement and a day's start; no day's features hold a later one.
    """
    width = power.shape[1]
    hour, lacking = width // 24, 0 * sum(columns.values(), np.zeros(power.shape))
    curves = [_through_curve(column, power) for column in columns.values()]
    curves.sort(key=lambda curve: float(np.nanmean((curve - power + lacking) ** 2)))
    mean = float(np.nanmean(power))
    guess = (curves[0] if curves else mean) + lacking

    features = [np.ones(width), *(curve - mean for curve in curves[:_MOST_COLUMNS])]
    for curve in curves[:_MOST_GUIDES]:
        # Fronts come early or late, so the hours around say much about this one.
        features += [shifted(curve, step * hour) - curve for step in (-2, -1, 1, 2)]
        features.append(gaussian_filter1d(curve, 4 * hour, mode="nearest") - curve)
    angle = 2 * np.pi * np.arange(width) / width
    features += [0.3 * wave(turns * angle) for turns in (1, 2) for wave in (np.sin, np.cos)]

    errors, lead_h = power - guess, (lag + np.arange(width)) / hour
    for memory_h in (2, 24):
        latest = _latest(errors, memory_h * hour, lag)
        features += [latest * np.exp(-lead_h / 24), latest * np.exp(-lead_h / 240)]
    # Turbines that are out of service cost more, the more wind there is.
    features += [_latest(errors, 24 * days * hour, lag) * 2 * guess for days in (4, 20)]
    features += [_at_this_time(errors, lag, 1, keep) for keep in (0.6, 0.93)]
    features.append(_at_this_time(errors, lag, 7, 0.7))
    return guess, np.stack(np.broadcast_arrays(*features), axis=-1)


def _through_curve(column: Floats, power: Floats) -> Floats:
    """The output to expect at each of a column's values, in whatever unit it is.

    The curve is piecewise linear and may fall, as it does in a storm. It is drawn towards a
    straight line, which it follows for a while beyond the values seen.
    """
    both = np.isfinite(column + power)
    values, outcome = column[both], power[both]
    knots = np.unique(np.quantile(values, _KNOTS))
    if len(knots) < 2:
        return np.asarray(0 * column + outcome.mean())
    weights = fading(len(power), _CURVE_HALF_LIFE_DAYS)[both.nonzero()[0]] * 24 / power.shape[1]
    centred = values - values.mean()
    slope = centred @ outcome / (centred @ centred)
    line = outcome.mean() + slope * (knots - values.mean())
    hats = np.array([np.interp(values, knots, unit) for unit in np.eye(len(knots))])
    gram = (hats * weights) @ hats.T + 6 * np.eye(len(knots))
    heights = line + np.linalg.solve(gram, (hats * weights) @ (outcome - line @ hats))
    beyond = (column - column.clip(knots[0], knots[-1])) * slope * (heights[-1] >= heights[-2])
    return np.asarray((np.interp(column, knots, heights) + beyond.clip(-1, 1)).clip(0))


def _latest(values: Floats, memory: float, lag: int) -> Floats:
    """For each day, a fading mean of what was measured by its gate. It fades to 0 in a hole."""
    keep, ends = np.exp(-1 / memory), np.arange(len(values)) * values.shape[1] - lag
    means = np.append(
        0, scipy.signal.lfilter([1 - keep], [1, -keep], np.nan_to_num(values).ravel())
    )
    return np.asarray(means[ends.clip(0, len(means) - 1), None])


def _at_this_time(values: Floats, lag: int, every_days: int, keep: float) -> Floats:
    """A fading mean of the measured values a multiple of `every_days` before each interval."""
    count, width = values.shape
    poles = np.append(1, np.append(np.zeros(every_days - 1), -keep))
    means = scipy.signal.lfilter([1 - keep], poles, np.nan_to_num(values), axis=0)
    back = every_days * (1 + (max(lag, 0) + np.arange(width)) // (every_days * width))
    latest = np.arange(count)[:, None] - back
    return np.where(latest >= 0, np.take_along_axis(means, latest.clip(0), axis=0), 0)
