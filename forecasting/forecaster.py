"""Turns models of power and price into the outlook at each gate and each interval."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from forecasting.copula import (
    Memory,
    conditioned,
    fitted_memory,
    from_scores,
    resampled_scores,
    to_scores,
)
from forecasting.imbalance import nearest_neighbours
from forecasting.medoids import medoids
from forecasting.outlook import Joint, Outlook
from forecasting.spreads import SpreadModel, assumed_spreads, fitted_spreads
from forecasting.track_record import TrackRecord
from market.arrays import Floats
from market.calendar import DAY, days
from market.known import Known

_LEAST_DRAWS = 200
_JOINT_DRAWS = 120
_WIDE = 1


@dataclass(frozen=True)
class _Lessons:
    """What past errors teach at one gate. It serves until the next, over that day and the next."""

    rows: range
    memory: Memory
    scores: Floats  # the medoids' paths of power errors
    weights: Floats
    spreads: SpreadModel | None


class Forecaster:
    """Nothing here depends on the battery or the strategy, so one serves a whole run or study.

    Every answer depends on the view alone; what is kept only saves computing it again.
    """

    def __init__(
        self, power: TrackRecord, price: TrackRecord, scenarios: int, seed: int, joint: bool
    ) -> None:
        self.power, self.price = power, price
        # A model that uses the latest measurement is asked again at every interval.
        self.reissues: bool = getattr(power.model, "follows_measurements", False)
        self._scenarios, self._seed, self._joint = scenarios, seed, joint
        self._lessons: dict[date, _Lessons] = {}
        self._prices: dict[tuple[date, int], tuple[Floats, str | None]] = {}

    def outlook(self, known: Known, last_day: date, at_gate: bool = False) -> Outlook:
        """From the current interval to the end of `last_day`, which is today or tomorrow."""
        timeline, covered = known.timeline, days(known.today, last_day)
        whole = timeline.span(covered[0], last_day)
        done = known.row - whole.start
        forecasts = [
            self.power.model.forecast(known, day)
            if self.reissues and not (at_gate and day == last_day)
            else self.power.latest(known, day)
            for day in covered
        ]
        quantiles = np.concatenate([forecast.quantiles for forecast in forecasts])
        lessons = self._lessons_at(known)
        measured_mw = known.values("power_mw", range(whole.start, known.row))
        observed = np.empty(0) if self.reissues else to_scores(quantiles, measured_mw)

        def power_paths(scores: Floats) -> Floats:
            scores = scores[:, whole.start - lessons.rows.start : whole.stop - lessons.rows.start]
            bent = conditioned(np.ascontiguousarray(scores), lessons.memory, observed, done)
            return from_scores(quantiles[done:], bent)

        by_day = [self._day_prices(known, day) for day in covered]
        prices = np.concatenate([values for values, _ in by_day], axis=1)[:, done:]
        power_mw, joint, notes = power_paths(lessons.scores), None, []
        if at_gate:
            notes = [
                forecasts[-1].fallback,
                self.price.at_gate(known, last_day).fallback,
                by_day[-1][1],
            ]
        if self._joint and at_gate:
            power_scores, price_da = self._joint_draws(known, last_day, lessons)
            price_da = np.hstack(
                [np.tile(prices[0, : -price_da.shape[1]], (len(price_da), 1)), price_da]
            )
            weights = np.full(len(price_da), 1 / len(price_da))
            joint = self._with_costs(
                known, covered, lessons, weights, power_paths(power_scores), price_da
            )
        elif self._joint:
            joint = self._with_costs(known, covered, lessons, lessons.weights, power_mw, prices[:1])
        return Outlook(
            range(known.row, whole.stop),
            lessons.weights,
            power_mw,
            quantiles[done:] if at_gate else quantiles[done : done + 1].copy(),
            *prices,
            joint=joint,
            fallbacks=tuple(filter(None, notes)),
        )

    def _lessons_at(self, known: Known) -> _Lessons:
        timeline, day = known.timeline, known.today + DAY
        if known.now < timeline.calendar.gate(day):
            day -= DAY
        if day not in self._lessons:
            known, rows = known.earlier(timeline.calendar.gate(day)), timeline.span(day - DAY, day)
            past = np.concatenate([np.empty(0), *self.power.past_scores(known, day - 2 * DAY)])
            memory = fitted_memory(past, timeline.step_h)
            random = np.random.default_rng([self._seed, day.toordinal()])
            draws = max(_LEAST_DRAWS, 4 * self._scenarios)
            scores = memory.scores(random.standard_normal((2, draws, len(rows))))
            quantiles = [self.power.at_gate(known, d).quantiles for d in (day - DAY, day)]
            paths_mw = from_scores(np.concatenate(quantiles), scores)[:, known.row - rows.start :]
            chosen, owners = medoids(paths_mw, self._scenarios)
            # Copies with no weight keep the count fixed when fewer paths differ.
            weights = np.bincount(owners, minlength=self._scenarios) / draws
            scores = scores[np.resize(chosen, self._scenarios)]
            # A few medoids do not average to zero, which would read as a change in the forecast.
            scores -= weights @ scores
            spreads = fitted_spreads(known, *self.power.past_errors(known)) if self._joint else None
            self._lessons[day] = _Lessons(rows, memory, scores, weights, spreads)
        return self._lessons[day]

    def _day_prices(self, known: Known, day: date) -> tuple[Floats, str | None]:
        """The day-ahead price and its `Regulation`: made at the gate, and again at the results."""
        calendar, rows = known.timeline.calendar, known.timeline.rows(day)
        price = known.values("price_da", rows)
        missing = np.isnan(price)
        key = (day, int(missing.sum()))
        if key not in self._prices:
            if missing.any():
                price[missing] = self.price.at_gate(known, day).point[missing]
            then = known.earlier(calendar.gate(day) if missing.all() else calendar.results(day))
            regulation, fallback = nearest_neighbours(then, price)
            self._prices[key] = np.array([price, *regulation]), fallback
        return self._prices[key]

    def _joint_draws(self, known: Known, day: date, lessons: _Lessons) -> tuple[Floats, Floats]:
        """Scores of power errors, and prices for `day`.

        Each price path comes with a power path and with its mirror image, so that a bid curve
        cannot learn a chance link between the two.
        """
        timeline, quantiles = known.timeline, self.price.at_gate(known, day).quantiles
        random, count = np.random.default_rng([self._seed, day.toordinal(), 1]), _JOINT_DRAWS
        past = self.price.past_scores(known, known.today)
        memory = fitted_memory(np.concatenate([np.empty(0), *past]), timeline.step_h)
        whole = [s for s in past if len(s) == timeline.rows_per_day and np.isfinite(s).all()]
        slots = timeline.slots(timeline.rows(day))
        scores = resampled_scores(
            np.reshape(whole, (-1, timeline.rows_per_day))[:, slots],
            memory,
            random.standard_normal((2, count // 4, len(slots))),
            random.standard_normal((count // 4, len(whole))),
        )
        scores = _standardised(np.vstack([scores, -scores]))
        power = lessons.memory.scores(random.standard_normal((2, count // 2, len(lessons.rows))))
        price_da = from_scores(quantiles, _WIDE * np.vstack([scores, scores]))
        return _standardised(np.vstack([power, -power])), price_da

    def _with_costs(
        self,
        known: Known,
        covered: list[date],
        lessons: _Lessons,
        weights: Floats,
        power_mw: Floats,
        price_da: Floats,
    ) -> Joint:
        """Complete scenarios of power and price with the imbalance costs to expect in each."""
        timeline, spreads = known.timeline, lessons.spreads or assumed_spreads(price_da)
        first_day = covered[0] - DAY
        point_mw = np.concatenate(
            [self.power.at_gate(known, d).point for d in (first_day, *covered)]
        )
        first = timeline.rows(first_day).start
        costs = spreads.expected(price_da, power_mw - point_mw[known.row - first :])
        published = min(known.count("price_surplus"), known.count("price_shortfall"))
        recent = range(max(published - timeline.rows_per_day, first), published)
        if recent:
            error_mw = (
                known.values("power_mw", recent)
                - point_mw[recent.start - first : recent.stop - first]
            )
            residuals = spreads.residuals(known, recent, error_mw)
            drift = spreads.drift(residuals, known.row - published + 1, power_mw.shape[1])
            costs[0] -= drift
            costs[1] += drift
        return Joint(weights, power_mw, price_da, costs[0], costs[1], spreads.noise(price_da))


def _standardised(scores: Floats) -> Floats:
    return scores / (scores.std(axis=0) + 1e-12)
