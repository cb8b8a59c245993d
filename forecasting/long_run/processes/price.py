"""Day-ahead prices: merit order, seasonal parts, an autoregression and spikes (Keles, 4.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import scipy
from scipy.linalg import solve_toeplitz

from forecasting.long_run.seasons import Seasons, seasonal_mean, weekdays, whole_days
from market.arrays import Bools, Floats, Ints, compiled

_THRESHOLD = 2.0  # standard deviations beyond which a residual is a spike
_DOWN, _BASE, _UP = 0, 1, 2
_PRIOR_DAYS = 10.0
_WARM_UP_DAYS = 7


@dataclass(frozen=True)
class Residual:
    """A standardised residual: an autoregressive base, and spikes that switch on and off.

    The paper draws normal shocks, and a new jump in every hour of a spike. Such prices are rougher
    than real ones and flatter a battery, so here the shocks are those of a recorded day, and a
    spike keeps its height while it lasts.
    """

    polynomial: Floats  # 1, −γ₁, −γ₂, ...
    shocks: Floats  # by recorded day and slot
    switches: Floats  # by slot, regime and next regime
    heights: Floats  # each regime's root mean square excess over the threshold, with its sign

    @classmethod
    def fit(cls, residual: Floats, order: int) -> "Residual":
        """Eqs. 15 and 16. Yule-Walker estimates, because they never give an explosive process."""
        series = np.nan_to_num(residual.ravel())
        base = np.clip(series, -_THRESHOLD, _THRESHOLD)
        covariance = np.correlate(np.concatenate([base, np.zeros(order)]), base, "valid")
        covariance[0] += 1e-9
        polynomial = np.concatenate([[1.0], -solve_toeplitz(covariance[:-1], covariance[1:])])

        whole = whole_days(residual)
        follows = whole & np.concatenate([[False], whole[:-1]])
        shocks = scipy.signal.lfilter(polynomial, [1], base).reshape(residual.shape)
        shocks = shocks[follows if follows.any() else whole]

        regime = _BASE + np.sign(series - base).astype(int)
        sizes = np.maximum(np.bincount(regime, minlength=3), 1)
        heights = np.sqrt(np.bincount(regime, (series - base) ** 2, 3) / sizes) * (-1, 0, 1)
        switches = _switches(regime, np.isfinite(residual))
        return cls(polynomial, shocks - shocks.mean(axis=0), switches, heights)

    def simulate(
        self, days: int, paths: int, rng: np.random.Generator, past: Floats | None
    ) -> Floats:
        """Eq. 17, carrying on from `past`, or else from a warm-up."""
        skipped = _WARM_UP_DAYS if past is None else 0
        latest = np.zeros(1) if past is None else np.nan_to_num(past.ravel()[::-1])
        start = scipy.signal.lfiltic(
            [1], self.polynomial, latest[: len(self.polynomial)].clip(-3, 3)
        )
        shocks = rng.choice(self.shocks, (paths, skipped + days)).reshape(paths, -1)
        series, _ = scipy.signal.lfilter(
            [1], self.polynomial, shocks, zi=np.tile(start, (paths, 1))
        )
        _add_spikes(series, self.switches, self.heights, rng)
        return np.asarray(series.reshape(paths, skipped + days, -1)[:, skipped:])


def _switches(regime: Ints, seen: Bools) -> Floats:
    """How often each regime followed each, counted apart for 08:00 to 20:00 and for the night."""
    slots = seen.shape[1]
    hour = np.arange(slots) * 24 // slots
    daytime = ((hour >= 8) & (hour < 20)).astype(int)
    counts = np.zeros((2, 3, 3))
    counts[..., _BASE] = 1e-6
    pairs = np.flatnonzero(seen.ravel()[1:] & seen.ravel()[:-1]) + 1
    np.add.at(counts, (daytime[pairs % slots], regime[pairs - 1], regime[pairs]), 1)
    return np.asarray((counts / counts.sum(axis=2, keepdims=True))[daytime])


@compiled
def _add_spikes(
    series: Floats, switches: Floats, heights: Floats, rng: np.random.Generator
) -> None:
    for path in range(series.shape[0]):
        regime, jump = _BASE, 0.0
        for t in range(series.shape[1]):
            chances, draw = switches[t % len(switches), regime], rng.random()
            after = _DOWN if draw < chances[_DOWN] else _UP if draw > 1 - chances[_UP] else _BASE
            if after != regime:
                regime, jump = after, heights[after] * abs(rng.standard_normal())
            series[path, t] += jump


@dataclass(frozen=True)
class PriceProcess:
    """Price = Σ `merit` × driver + `profile` + `spread` × residual (eq. 18).

    The drivers are solar and wind output, as far as there are any.
    """

    seasons: Seasons
    merit: Floats  # by driver, season and slot
    usual: Floats  # the drivers' means, likewise
    profile: Floats  # by season, weekday and slot
    spread: Floats  # by season and slot
    residual: Residual

    @classmethod
    def fit(
        cls, first: date, price: Floats, drivers: Sequence[Floats], seasons: Seasons, order: int
    ) -> "PriceProcess":
        """From at least one whole day. `order` counts the slots that the residual remembers."""
        weights = seasons.weights(first, whole_days(price))
        season, weekday = seasons.of(first, len(price)), weekdays(first, len(price))
        shape = (len(drivers), len(weights), price.shape[1])
        usual = np.reshape(
            [seasonal_mean(weights, d, float(np.nanmean(d))) for d in drivers], shape
        )
        output = _filled(drivers, usual[:, season])
        anomaly = price - _profile(weights, price, season, weekday)[season, weekday]
        merit = _merit_order(weights, anomaly, output - usual[:, season])
        rest = price - (merit[:, season] * output).sum(axis=0)
        profile = _profile(weights, rest, season, weekday)
        rest -= profile[season, weekday]
        pooled = seasonal_mean(weights, rest**2).mean(axis=1, keepdims=True)
        spread = np.sqrt(seasonal_mean(weights, rest**2, pooled, _PRIOR_DAYS)) + 1e-9
        residual = Residual.fit(rest / spread[season], order)
        return cls(seasons, merit, usual, profile, spread, residual)

    def residuals(self, first: date, price: Floats, drivers: Sequence[Floats]) -> Floats:
        """What recorded prices leave unexplained, standardised."""
        season, weekday = self.seasons.of(first, len(price)), weekdays(first, len(price))
        effect = (self.merit[:, season] * _filled(drivers, self.usual[:, season])).sum(axis=0)
        return np.asarray((price - effect - self.profile[season, weekday]) / self.spread[season])

    def simulate(
        self,
        first: date,
        days: int,
        paths: int,
        drivers: Sequence[Floats],
        rng: np.random.Generator,
        past: Floats | None = None,
    ) -> Floats:
        """Prices by path, day and slot. `past` holds the residuals of the days up to `first`."""
        season = self.seasons.of(first, days)
        price = self.residual.simulate(days, paths, rng, past) * self.spread[season]
        price += self.profile[season, weekdays(first, days)]
        for merit, output in zip(self.merit, drivers, strict=True):
            price += merit[season] * output
        return price


def _filled(drivers: Sequence[Floats], usual: Floats) -> Floats:
    output = np.reshape(drivers, usual.shape)
    return np.where(np.isnan(output), usual, output)


def _profile(weights: Floats, price: Floats, season: Ints, weekday: Ints) -> Floats:
    """Each season's daily cycle on working days and at weekends, plus a weekly cycle."""
    overall = seasonal_mean(weights, price, float(np.nanmean(price)))
    kinds = [seasonal_mean(weights * ((weekday >= 5) == k), price, overall, 0.1) for k in (0, 1)]
    daily = np.stack(kinds, axis=1)[:, [0, 0, 0, 0, 0, 1, 1]]
    on_weekday = (weekday == np.arange(7)[:, None]).astype(float)
    weekly = seasonal_mean(on_weekday, price - daily[season, weekday], 0.0, _PRIOR_DAYS / 2)
    return np.asarray(daily + weekly.mean(axis=1, keepdims=True))


def _merit_order(weights: Floats, price: Floats, drivers: Floats) -> Floats:
    """Eq. 14 on anomalies, for each slot and three-month season.

    Each regression is drawn towards the one over all of them. Otherwise the little sun at dawn
    would get an enormous coefficient.
    """
    count = len(drivers)
    if not count:
        return np.zeros((0, len(weights), price.shape[1]))
    if len(weights) > 1:
        weights = weights + np.roll(weights, 1, axis=0) + np.roll(weights, -1, axis=0)
    drivers = np.where(np.isnan(price), 0.0, drivers)
    unit = np.sqrt((drivers**2).mean(axis=(1, 2), keepdims=True))
    unit[unit < 1e-6] = np.inf
    drivers = drivers / unit
    gram = np.tensordot(weights, np.einsum("ids,jds->dsij", drivers, drivers), 1)
    moment = np.tensordot(weights, np.einsum("ids,ds->dsi", drivers, np.nan_to_num(price)), 1)
    ridge = _PRIOR_DAYS * np.eye(count)
    pooled = np.linalg.solve(gram.sum(axis=(0, 1)) + ridge, moment.sum(axis=(0, 1)))
    merit = np.linalg.solve(gram + ridge, (moment + _PRIOR_DAYS * pooled)[..., None])[..., 0]
    return np.asarray(np.moveaxis(merit, -1, 0) / unit)
