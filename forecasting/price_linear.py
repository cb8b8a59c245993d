"""Ridge models of tomorrow's hourly prices, refitted every day."""

from dataclasses import dataclass

import numpy as np

from forecasting.price_history import PriceHistory
from forecasting.regression import (
    earlier,
    fading,
    local_ridge,
    neighbours,
    shifted,
    trailing_mean,
)
from market.arrays import Floats

_HOURS = np.arange(24.0)
P = dict(hinge=(0.1, 0.3, 0.7, 0.9), hs=1.0, cs=0.5, dow=1.0, huber=0.0, ds=1.0)


@dataclass(frozen=True)
class Member:
    """One ridge model: how long it remembers, how hard it squeezes spikes, and its penalties."""

    half_life_days: float
    softness: float
    penalties: tuple[float, float]
    width_h: float = 1.0


def spread_of(values: Floats) -> float:
    """A standard deviation that spikes don't move, above zero."""
    low, high = np.quantile(values, (0.1, 0.9))
    return float(max((high - low) / 2.56, 0.05 * values.std(), 1e-6))


def linear_forecast(history: PriceHistory, member: Member) -> Floats:
    """The 24 prices of `history.day`, fitted after an asinh transform (Uniejewski et al. 2018)."""
    unused_days = int(history.usable[::-1].argmax())
    history = history.tail(int(4 * member.half_life_days) + 8 + unused_days)
    recent = history.prices[history.usable][-int(2 * member.half_life_days) :]
    centre, scale = np.median(recent), member.softness * spread_of(recent)
    squeezed = member.softness * np.arcsinh((history.prices - centre) / scale)
    weights = fading(len(squeezed), member.half_life_days) * history.usable
    weights /= weights.max()
    anchor, features = _features(history, squeezed, weights)
    share = weights / weights.sum()
    features -= (share @ features)[:, None]
    target = (squeezed - anchor).T
    offset = target @ share
    target = target - offset[:, None]
    near = neighbours(_HOURS, member.width_h)
    w = weights[None]
    slopes = local_ridge(features, target, w, near, member.penalties)
    if P["huber"]:
        miss = np.abs(target - (features @ slopes[..., None])[..., 0])
        w = weights / np.maximum(miss / (P["huber"] * (miss @ share).mean() + 1e-9), 1)
        sh = w / w.sum(axis=1, keepdims=True)
        features -= sh[:, None] @ features
        more = (target * sh).sum(axis=1)
        offset += more
        slopes = local_ridge(features, target - more[:, None], w, near, member.penalties)
    forecast = anchor[-1] + offset + (features[:, -1] * slopes).sum(axis=1)
    lo, hi = history.prices.min(), history.prices.max()
    return np.clip(
        centre + scale * np.sinh(np.clip(forecast / member.softness, -20, 20)),
        lo - scale,
        hi + scale,
    )


def _features(history: PriceHistory, prices: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A first guess of each day's prices, and features (hours × days × features) to mend it."""
    lag = history.lag_days
    last = earlier(prices, lag)
    week = trailing_mean(last, 7)
    anchor = (last + week) / 2
    weekdays = (history.day.weekday() - np.arange(len(prices))[::-1, None]) % 7
    month = trailing_mean(last, 28)
    columns = [
        last - week,
        week - month,
        P["cs"] * week,
        earlier(last, 1) - week,
        earlier(last, 2) - week,
        earlier(prices, max(7, lag)) - week,
        shifted(last, 1) + shifted(last, -1) - 2 * last,
        _daily(last - week),
        _daily(earlier(last, 1) - week),
        _daily(week - month),
        (last - week)[:, -1:],
        last[:, -1:] - last[:, -2:-1],
        _daily((last - week)[:, 17:22]),
        _daily((last - week)[:, :6]),
        last.max(axis=1, keepdims=True) - _daily(week),
        last.min(axis=1, keepdims=True) - _daily(week),
        *(P["dow"] * (weekdays == weekday) for weekday in (0, 4, 5, 6)),
    ]
    drivers = [_standard(driver, weights) for driver in history.drivers]
    for position, driver in enumerate(drivers):
        before = earlier(driver, lag)
        usual = trailing_mean(before, 7)
        past = [before - usual, _daily(before - usual), (before - usual)[:, -1:]]
        if position < history.fresh:
            past += [driver - usual, _daily(driver - usual), usual - trailing_mean(before, 28)]
        columns += [P["ds"] * c for c in past]
    if history.fresh:
        pressure = _pressure(np.array(drivers[: history.fresh]), prices, weights)
        columns += _pressure_features(pressure, weights, lag)
    features = np.empty((len(columns), *prices.shape))
    for position, column in enumerate(columns):
        features[position] = column
    return anchor, np.ascontiguousarray(features.transpose(2, 1, 0))


def _daily(hourly: Floats) -> Floats:
    return hourly.mean(axis=1, keepdims=True)


def _standard(driver: Floats, weights: Floats) -> Floats:
    centred = driver - np.average(driver.mean(axis=1), weights=weights)
    return centred / (np.sqrt(np.average((centred**2).mean(axis=1), weights=weights)) + 1e-9)


def _pressure(drivers: Floats, prices: Floats, weights: Floats) -> Floats:
    """The mix of the drivers that moves prices: residual load, where they are load, sun and wind.

    It is fitted on departures from the past week, so that fuel prices and seasons drop out.
    """
    root = np.sqrt(weights)[:, None]
    moves = np.array([((d - trailing_mean(d, 7)) * root).ravel() for d in (prices, *drivers)])
    gram = moves @ moves.T
    mix = np.linalg.solve(gram[1:, 1:] + 2 * np.eye(len(drivers)), gram[1:, 0])
    return _standard(np.tensordot(mix, drivers, 1), weights)


def _pressure_features(pressure: Floats, weights: Floats, lag: int) -> list[Floats]:
    """Hinges let the supply curve bend; the hours around stand for ramps and start-up costs."""
    knots = np.quantile(pressure[weights > 0.2], P["hinge"])
    half = len(knots) // 2
    curves = [pressure]
    curves += [P["hs"] * np.minimum(pressure - knot, 0) for knot in knots[:half]]
    curves += [P["hs"] * np.maximum(pressure - knot, 0) for knot in knots[half:]]
    columns = []
    for curve in curves:
        before = earlier(curve, lag)
        usual = trailing_mean(before, 7)
        columns += [curve - usual, before - usual]
    move = columns[0]
    return [
        *columns,
        2 * (shifted(move, 1) - move),
        2 * (shifted(move, -1) - move),
        shifted(move, 3) - move,
        shifted(move, -3) - move,
        earlier(pressure, lag + 1) - pressure + move,
        earlier(pressure, max(7, lag)) - pressure + move,
        pressure.max(axis=1, keepdims=True) - _daily(pressure - move),
        pressure.min(axis=1, keepdims=True) - _daily(pressure - move),
    ]
