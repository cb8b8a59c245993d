"""Closed-form regression on data laid out as days by times of day."""

import numpy as np

from market.arrays import Floats


def fading(count: int, half_life: float) -> Floats:
    """Weights for `count` days, the last of which weighs 1."""
    return 0.5 ** (np.arange(count)[::-1] / half_life)


def neighbours(hours: Floats, width_h: float) -> Floats:
    """Row i weighs each time of day by its nearness to `hours[i]`, and sums to 1."""
    nearness = np.exp(-0.5 * ((hours[:, None] - hours) / width_h) ** 2)
    return nearness / nearness.sum(axis=1, keepdims=True)


def local_ridge(
    features: Floats,
    target: Floats,
    weights: Floats,
    nearness: Floats,
    penalties: tuple[float, float],
) -> Floats:
    """Coefficients for each time of day, shrunk towards those of one ridge fit to all times.

    `features` is times × features × days; `target` and `weights` are times × days. With little
    data the result is the shared fit; with much, each time of day has its own. The two penalties,
    on the shared fit and on departures from it, count in days of features of unit size.
    """
    roots = np.sqrt(weights)
    weighted = features * roots[:, None]  # A product with its own transpose takes half the work.
    gram = weighted @ weighted.transpose(0, 2, 1)
    moment = (weighted @ (roots * target)[..., None])[..., 0]
    unit = np.eye(features.shape[1])
    shared = np.linalg.solve(gram.mean(axis=0) + penalties[0] * unit, moment.mean(axis=0))
    left = nearness @ (moment - gram @ shared)
    near = (nearness @ gram.reshape(len(gram), -1)).reshape(gram.shape)
    return shared + np.linalg.solve(near + penalties[1] * unit, left[..., None])[..., 0]


def mend(days: Floats, longest: int) -> Floats:
    """A forecast column, a row a day, with up to `longest` missing values a day interpolated.

    A day that lacks more is left out whole. No day borrows from another, which may be unpublished.
    """
    if not (missing := np.isnan(days)).any():
        return days
    counts = missing.sum(axis=1)
    days = np.where((counts > longest)[:, None], np.nan, days)
    for day in np.flatnonzero((counts > 0) & (counts <= longest)):
        present = np.flatnonzero(~missing[day])
        days[day] = np.interp(np.arange(days.shape[1]), present, days[day, present])
    return days


def carried(days: Floats) -> Floats:
    """Each missing value replaced by the latest one at the same time of day, or else the first."""
    present = ~np.isnan(days)
    if present.all():
        return days
    source = np.where(present, np.arange(len(days))[:, None], present.argmax(axis=0))
    return np.take_along_axis(days, np.maximum.accumulate(source), axis=0)


def earlier(days: Floats, lag: int) -> Floats:
    """Each day's values from `lag` days before; the first day stands in for those before it."""
    return days[np.maximum(np.arange(len(days)) - lag, 0)]


def shifted(days: Floats, slots: int) -> Floats:
    """The values `slots` later in the same day, held at the day's ends."""
    return days.take(np.arange(slots, days.shape[-1] + slots), axis=-1, mode="clip")


def trailing_mean(days: Floats, count: int) -> Floats:
    """The mean of each day and the `count` − 1 before it, or of as many as there are."""
    sums = np.cumsum(days, axis=0)
    sums[count:] = sums[count:] - sums[:-count]
    return sums / np.minimum(np.arange(1, len(days) + 1), count)[:, None]


def highest(days: Floats, count: int) -> Floats:
    """The highest value at each time of day over each day and the `count` − 1 before it."""
    reach = 1
    while reach < count:
        days = np.fmax(days, earlier(days, min(reach, count - reach)))
        reach *= 2
    return days


def ridge(features: Floats, target: Floats, weights: Floats, penalty: Floats | float) -> Floats:
    """Weighted least squares on a row a case, each slope drawn to zero by `penalty` mean cases."""
    weighted = features.T * (weights / weights.mean())
    gram = weighted @ features
    pull = penalty * np.diag(gram) / len(target) + 1e-9
    return np.linalg.solve(gram + np.diag(pull), weighted @ target)


def agreed(halves: Floats) -> Floats:
    """A daily pattern from two estimates of it, each by hour and part of the hour.

    The hours' means, and the shape within them, are each kept as far as the two agree on them.
    """
    hourly, pattern = halves.mean(axis=2, keepdims=True), np.zeros(halves.shape[1:])
    for odd, even in (hourly, halves - hourly):
        mean = (odd + even) / 2
        pattern += mean * max((odd * even).sum(), 0) / ((mean**2).sum() + 1e-9)
    return pattern.ravel()
