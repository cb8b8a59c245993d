"""Ridge models of a solar plant's output, refitted every day."""

from dataclasses import dataclass

import numpy as np

from forecasting.regression import (
    carried,
    earlier,
    fading,
    local_ridge,
    neighbours,
    shifted,
)
from market.arrays import Floats

P = dict(
    members=((10, (0.03, 0.5), 1.0), (40, (0.03, 0.5), 1.0)),
    floor=0.15,
    huber=1.0,
    rec=1.0,
    env=14,
    pw=0.5,
)


@dataclass(frozen=True)
class PowerHistory:
    """The delivery day in the last row, and above it the same intervals 24 hours apart.

    Days are counted in UTC hours, since the sun ignores clock changes. NaN marks what is missing.
    `guides` are the forecast columns that rise and fall with output, the closest first.
    `lag` counts the intervals between the last published measurement and the delivery day.
    """

    power: Floats
    sun: Floats | None
    guides: list[Floats]
    per_hour: int
    lag: int


def envelope(days: Floats, count: int) -> Floats:
    """The highest value at each time of day over each day and the `count` − 1 before it."""
    highest, reach = days, 1
    while reach < count:
        highest = np.fmax(highest, earlier(highest, min(reach, count - reach)))
        reach *= 2
    return highest


def linear_forecast(history: PowerHistory) -> tuple[Floats, Floats]:
    """The day's output, and the output of a clear day at each interval."""
    power, per_hour = history.power, history.per_hour
    measured = np.flatnonzero(~np.isnan(power).all(axis=1))
    clear = _clear_day(history, measured)
    peak = clear.max(axis=1, keepdims=True)
    if not peak[-1, 0] > 0:
        return np.zeros(power.shape[1]), np.zeros(power.shape[1])
    peak = np.maximum(peak, 0.02 * peak.max())
    size = (clear / peak + P["floor"]) ** P["pw"] * peak
    lit = clear[-1] > 0
    guides = [_rescaled(guide, power) for guide in history.guides]
    columns = [clear, *_recent(power, clear, history)]
    anchor = 0.7 * clear
    for rank, guide in enumerate(guides):
        top = envelope(guide, 21)
        later, sooner = shifted(guide, per_hour), shifted(guide, -per_hour)
        daily = guide.sum(axis=1, keepdims=True) / (top.sum(axis=1, keepdims=True) + 1e-12)
        columns += [guide, 2 * (later - sooner), 2 * (later + sooner - 2 * guide)]
        if rank == 0:
            anchor = guide
            lit |= guide[-1] > 0.002 * peak[-1]
            columns += [guide**2 / (top + 1e-12) - guide, daily * top - guide, top]
            columns += _recent(power - guide, clear, history)
            columns += [_ratio(power, guide, history) * guide]
    usable = ~np.isnan(sum(history.guides, power))
    features = np.ascontiguousarray((np.array(columns) / size)[..., lit].transpose(2, 1, 0))
    target = np.nan_to_num((power - anchor) / size).T[lit]
    hours = np.flatnonzero(lit) / per_hour
    corrections = []
    for half_life, penalties, width_h in P["members"]:
        weights = fading(len(power), half_life) * usable.T[lit]
        weights /= weights.max() + 1e-300
        near = neighbours(hours, width_h)
        slopes = local_ridge(features.transpose(0, 2, 1), target, weights, near, penalties)
        if P["huber"]:
            miss = np.abs(target - (features @ slopes[..., None])[..., 0])
            typical = P["huber"] * (miss * weights).sum() / (weights.sum() + 1e-12) + 1e-9
            weights = weights / np.maximum(miss / typical, 1)
            slopes = local_ridge(features.transpose(0, 2, 1), target, weights, near, penalties)
        corrections.append((features[:, -1] * slopes).sum(axis=1))
    point = np.zeros(len(lit))
    point[lit] = anchor[-1, lit] + np.mean(corrections, axis=0) * size[-1, lit]
    point = np.clip(point, 0, 1.5 * max(peak.max(), anchor[-1].max()))
    return point, np.maximum(clear[-1], point)


def _clear_day(history: PowerHistory, measured: Floats) -> Floats:
    """What a clear day gave lately, from days before each row, moved on with the sun if known."""
    power = history.power
    back = 1 + -(-history.lag // (24 * history.per_hour))
    back = 1 if history.lag < 24 * history.per_hour else back
    # Only what was measured by each day's gate.
    past = earlier(power, back).copy()
    late = np.isnan(earlier(power, back)[-1])
    past[:, late] = earlier(power, back + 1)[:, late]
    clear = np.nan_to_num(carried(envelope(past, P["env"])))
    if history.sun is None:
        return clear
    sun = history.sun
    then = earlier(sun, back + P["env"] // 2)
    floor = 0.1 * sun.max() + 1e-9
    return clear * (sun + floor) / (then + floor)


def _rescaled(guide: Floats, power: Floats) -> Floats:
    """A guide in MW, by the ratio of the last weeks' totals."""
    both = ~np.isnan(guide + power)
    weights = fading(len(power), 20)
    ratio = (
        weights
        @ np.where(both, power, 0).sum(1)
        / (weights @ np.where(both, guide, 0).sum(1) + 1e-300)
    )
    return np.maximum(np.nan_to_num(carried(guide)) * ratio, 0)


def _sums(values: Floats, history: PowerHistory, hours: int) -> Floats:
    """For each day, the sum over the last `hours` that were measured by its gate."""
    width = 24 * history.per_hour
    flat = (
        values[:, :width]
        if values.shape[1] >= width
        else np.pad(values, ((0, 0), (0, width - values.shape[1])))
    )
    sums = np.concatenate([[0], np.cumsum(flat.ravel())])
    ends = np.arange(len(values)) * width - history.lag
    return (sums[np.maximum(ends, 0)] - sums[np.maximum(ends - hours * history.per_hour, 0)])[
        :, None
    ]


def _share(values: Floats, base: Floats, history: PowerHistory, hours: int) -> Floats:
    seen = ~np.isnan(values)
    total = _sums(np.where(seen, base, 0), history, hours)
    floor = 0.02 * base.sum(axis=1, keepdims=True) + 1e-12
    return np.clip(_sums(np.where(seen, values, 0), history, hours) / (total + floor), -2, 2)


def _recent(values: Floats, clear: Floats, history: PowerHistory) -> list[Floats]:
    return [P["rec"] * clear * _share(values, clear, history, hours) for hours in (3, 24, 120)]


def _ratio(power: Floats, guide: Floats, history: PowerHistory) -> Floats:
    return P["rec"] * _share(power - guide, guide, history, 72)
