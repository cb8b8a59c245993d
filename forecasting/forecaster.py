"""Turns models of power and price into the outlook at each gate and each interval."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from forecasting.copula import Memory, conditioned, fitted_memory, from_scores, to_scores
from forecasting.imbalance import nearest_neighbours
from forecasting.medoids import medoids
from forecasting.model import Model
from forecasting.outlook import Outlook
from forecasting.track_record import TrackRecord
from market.arrays import Floats
from market.calendar import DAY, days
from market.known import Known

_LEAST_DRAWS = 200


@dataclass(frozen=True)
class _Errors:
    """The error paths that serve from one gate to the next, over the gate's day and the next."""

    rows: range
    memory: Memory
    scores: Floats
    weights: Floats


class Forecaster:
    """Nothing here depends on the battery or the strategy, so one serves a whole run or study.

    Every answer depends on the view alone; what is kept only saves computing it again.
    """

    def __init__(self, power: Model, price: Model, scenarios: int, seed: int) -> None:
        self.power, self.price = TrackRecord(power, "power_mw"), TrackRecord(price, "price_da")
        self._scenarios, self._seed = scenarios, seed
        # A model that uses the latest measurement is asked again at every interval.
        self._reissues = getattr(power, "follows_measurements", False)
        self._errors: dict[date, _Errors] = {}
        self._prices: dict[tuple[date, int], tuple[Floats, str | None]] = {}

    def outlook(self, known: Known, last_day: date, at_gate: bool = False) -> Outlook:
        """From the current interval to the end of `last_day`, which is today or tomorrow."""
        timeline, today = known.timeline, known.today
        covered = days(today, last_day)
        rows = range(known.row, timeline.rows(last_day).stop)
        done = rows.start - timeline.rows(today).start
        forecasts = [
            self.power.model.forecast(known, day)
            if self._reissues and not (at_gate and day == last_day)
            else self.power.latest(known, day)
            for day in covered
        ]
        quantiles = np.concatenate([forecast.quantiles for forecast in forecasts])
        errors = self._error_paths(known)
        scores = errors.scores[
            :, rows.start - done - errors.rows.start : rows.stop - errors.rows.start
        ]
        if self._reissues:
            power_mw = from_scores(quantiles[done:], np.ascontiguousarray(scores[:, done:]))
            quantiles = quantiles[done:]
        else:
            measured_mw = known.values("power_mw", range(rows.start - done, rows.start))
            observed = to_scores(quantiles, measured_mw)
            bent = conditioned(np.ascontiguousarray(scores), errors.memory, observed, done)
            power_mw = from_scores(quantiles[done:], bent)
            quantiles = quantiles[done:]
        prices = [self._day_prices(known, day) for day in covered]
        notes = (
            forecasts[-1].fallback,
            prices[-1][1],
            self.price.at_gate(known, last_day).fallback,
        )
        return Outlook(
            rows,
            errors.weights,
            power_mw,
            quantiles if at_gate else quantiles[:1].copy(),
            *np.concatenate([values for values, _ in prices], axis=1)[:, done:],
            fallbacks=tuple(filter(None, notes)) if at_gate else (),
        )

    def _error_paths(self, known: Known) -> _Errors:
        calendar, day = known.timeline.calendar, known.today + DAY
        if known.now < calendar.gate(day):
            day -= DAY
        if day not in self._errors:
            known = known.earlier(calendar.gate(day))
            rows = known.timeline.span(day - DAY, day)
            past = np.concatenate([np.empty(0), *self.power.past_scores(known)])
            memory = fitted_memory(past, known.timeline.step_h)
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
            self._errors[day] = _Errors(rows, memory, scores - weights @ scores, weights)
        return self._errors[day]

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
