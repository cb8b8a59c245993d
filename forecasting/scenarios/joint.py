"""Scenarios of power, the day-ahead price and the cost of imbalance together."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import numpy as np

from forecasting.fitting.cache import FitCache
from forecasting.fitting.disk_cache import DiskCache
from forecasting.imbalance.neighbours import assumed_cost
from forecasting.imbalance.regression import SpreadModel, assumed_spreads, fitted_spreads
from forecasting.outlook import ScenarioSet
from forecasting.scenarios.copula import Memory, fitted_memory, from_scores
from forecasting.track_record import TrackRecord
from market.arrays import Floats, compiled
from market.calendar import DAY, days
from market.known import Known

# By the step in seconds. Fewer serve short steps, whose errors average out over the hour.
_DRAWS, _SHORT_STEP_DRAWS = {3600: 252, 1800: 124, 1200: 124}, 60
# Products clear one by one, so on a day dearer or cheaper than any foreseen, every curve clears at
# the same end. Unless a plan has met such days, it then sells the battery's energy several times.
# Each has a price score, and extra surplus and shortfall costs in units of noise. Its power is the
# median: a curve cannot fall, so a low output on the dear day would drag all of its volumes down.
_SHOCKS = np.array([[4.0, 0, 20], [-4, 2, 0]])
NO_SPREADS = "too little recent imbalance price history: a cost of 20 % of the price"


class _Days(NamedTuple):
    """What stays the same between auction events, from yesterday to the horizon's end."""

    first_row: int
    spreads: SpreadModel
    point_mw: Floats
    likely_mw: Floats
    usual: Floats  # both costs and their noise
    middle: Floats  # of the two imbalance prices, as expected with no error


class JointScenarios:
    def __init__(
        self, power: TrackRecord, price: TrackRecord, seed: int, disk_cache: DiskCache
    ) -> None:
        self._power, self._price, self._seed, self._disk_cache = power, price, seed, disk_cache
        self._recent = FitCache(8)

    def in_real_time(
        self, known: Known, last_day: date, weights: Floats, power_mw: Floats, price_da: Floats
    ) -> ScenarioSet:
        """Complete scenarios of power, which share one path of prices, with costs of imbalance."""
        span = self._span(known, last_day)
        done, drift = known.row - span.first_row, self._drift(known, span, len(price_da))
        below, above = _costs(span.usual, span.spreads.by_error, span.point_mw, power_mw, drift)
        noise, likely_mw = span.usual[2:, done:], span.likely_mw[:, done:]
        return ScenarioSet(weights, power_mw, price_da[None], below, above, noise, likely_mw)

    def at_gate(
        self,
        known: Known,
        day: date,
        memory: Memory,
        to_power: Callable[[Floats], Floats],
        price_da: Floats,
    ) -> ScenarioSet:
        """Many equally likely draws. `to_power` turns scores for today and `day` into paths of MW.

        Each price path comes with a power path and with its mirror image, so that a bid curve
        cannot learn a chance link between the two.
        """
        timeline, random = known.timeline, np.random.default_rng([self._seed, day.toordinal(), 1])
        steps, slots = len(timeline.span(day - DAY, day)), timeline.slots(timeline.rows(day))
        draws = _DRAWS.get(timeline.step_s, _SHORT_STEP_DRAWS)
        power = _mirrored(memory.scores(random.standard_normal((2, draws // 2, steps))))
        price_memory = self._price_memory(known)
        price = _mirrored(price_memory.scores(random.standard_normal((2, draws // 4, len(slots)))))
        power_mw = to_power(np.vstack([power, np.zeros((len(_SHOCKS), steps))]))
        price = np.vstack([price, price, np.outer(_SHOCKS[:, 0], np.ones(len(slots)))])
        drawn = from_scores(self._price.at_gate(known, day).quantiles, price)
        # A battery lives on small differences between intervals, which the draws' luck would blur.
        drawn += price_da[-len(slots) :] - drawn.mean(axis=0)

        weights = np.full(len(drawn), 1 / len(drawn))
        joint = self.in_real_time(known, day, weights, power_mw, price_da)
        span = self._span(known, day)
        moved = span.spreads.usual(drawn, slots)
        moved -= span.usual[:, None, -len(slots) :]
        arrays = np.array(
            np.broadcast_arrays(
                joint.surplus_cost, joint.shortfall_cost, joint.cost_noise, joint.price_da
            )
        )
        arrays[:3, :, -len(slots) :] += moved
        arrays[3, :, -len(slots) :] = drawn
        arrays[:2, draws:] += _SHOCKS.T[1:, :, None] * arrays[2, draws:]
        return ScenarioSet(
            weights, power_mw, arrays[3], arrays[0], arrays[1], arrays[2], joint.likely_mw
        )

    def fallback(self, known: Known) -> str | None:
        return NO_SPREADS if self._learnt(known).assumed else None

    def warm(self, known: Known) -> None:
        """Fit what the scenarios at this gate rest on."""
        self._learnt(known)
        self._price_memory(known)

    def _price_memory(self, known: Known) -> Memory:
        def fit() -> Memory:
            return fitted_memory(self._price.past_scores(known, known.today), known.timeline.step_h)

        return self._disk_cache.get(known, "price memory", fit)

    def _learnt(self, known: Known) -> SpreadModel:
        """The model of imbalance costs as fitted at the latest gate."""

        def make() -> SpreadModel:
            then = known.earlier(known.timeline.calendar.gate(day))
            fitted = self._disk_cache.get(
                then, "spreads", lambda: fitted_spreads(then, *self._power.past_errors(then))
            )
            cost = assumed_cost(self._price.at_gate(then, day).point)
            return fitted or assumed_spreads(cost, then.timeline)

        day = known.latest_gate_day
        return self._recent.get(day, make)

    def _span(self, known: Known, last_day: date) -> _Days:
        return self._recent.get((known.edition, last_day), lambda: self._days(known, last_day))

    def _days(self, known: Known, last_day: date) -> _Days:
        timeline, covered = known.timeline, days(known.today - DAY, last_day)
        spreads, rows = self._learnt(known), timeline.span(covered[0], last_day)
        price = np.concatenate([self._price.best_known(known, day) for day in covered])
        usual = spreads.usual(price[None], timeline.slots(rows))[:, 0]
        forecasts = [self._power.at_gate(known, day) for day in covered]
        point_mw = np.concatenate([forecast.point for forecast in forecasts])
        likely_mw = np.vstack([forecast.quantiles[:, [1, -2]] for forecast in forecasts]).T
        middle = price + (usual[1] - usual[0]) / 2
        return _Days(rows.start, spreads, point_mw, likely_mw, usual, middle)

    def _drift(self, known: Known, span: _Days, count: int) -> Floats:
        """How far the latest published imbalance prices move the coming ones."""
        published = min(known.count("price_surplus"), known.count("price_shortfall"))
        recent = range(max(published - known.timeline.rows_per_day, span.first_row), published)
        residuals = _residuals(
            known.values("price_surplus", recent) + known.values("price_shortfall", recent),
            known.values("power_mw", recent),
            span.middle[recent.start - span.first_row :],
            span.point_mw[recent.start - span.first_row :],
            span.spreads.by_error,
        )
        return span.spreads.drift(residuals, known.row - published + 1, count)


# Both run at every interval, on arrays so small that numpy's calls would cost more than the sums.
@compiled
def _residuals(
    both_prices: Floats, power_mw: Floats, middle: Floats, point_mw: Floats, by_error: Floats
) -> Floats:
    """The middle imbalance price less what was expected at the plant's error, where it is known."""
    residuals, count = np.empty(len(power_mw)), 0
    for t in range(len(power_mw)):
        error_mw = 0.0 if np.isnan(power_mw[t]) else power_mw[t] - point_mw[t]
        residual = both_prices[t] / 2 - middle[t] - (by_error[1] - by_error[0]) / 2 * error_mw
        if not np.isnan(residual):
            residuals[count], count = residual, count + 1
    return residuals[:count]


@compiled
def _costs(
    usual: Floats, by_error: Floats, point_mw: Floats, power_mw: Floats, drift: Floats
) -> tuple[Floats, Floats]:
    """Of a surplus and of a shortfall, in each scenario of the last intervals of `usual`."""
    below, above = np.empty(power_mw.shape), np.empty(power_mw.shape)
    done = len(point_mw) - len(drift)
    for s in range(len(power_mw)):
        for t in range(len(drift)):
            error_mw = power_mw[s, t] - point_mw[done + t]
            below[s, t] = usual[0, done + t] - drift[t] + by_error[0] * error_mw
            above[s, t] = usual[1, done + t] + drift[t] + by_error[1] * error_mw
    return below, above


def _mirrored(scores: Floats) -> Floats:
    """The paths and their opposites, scaled so that each interval's variance is exactly 1."""
    return np.vstack([scores, -scores]) / (np.sqrt((scores**2).mean(axis=0)) + 1e-12)
