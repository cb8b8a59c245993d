"""Turns models of power and price into the outlook at each gate and each interval."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from forecasting.fitting.cache import FitCache
from forecasting.fitting.disk_cache import DiskCache
from forecasting.imbalance.neighbours import nearest_neighbours
from forecasting.outlook import Outlook
from forecasting.scenarios.copula import Memory, conditioned, fitted_memory, from_scores, to_scores
from forecasting.scenarios.joint import JointScenarios
from forecasting.scenarios.reduction import medoids
from forecasting.track_record import TrackRecord
from market.arrays import Floats
from market.calendar import DAY, days
from market.known import Known

_LEAST_DRAWS = 200


@dataclass(frozen=True)
class _Errors:
    """Paths of power errors, drawn at a gate over that day and the next, for use until the next."""

    rows: range
    memory: Memory
    scores: Floats
    weights: Floats


class _Basis(NamedTuple):
    """What stays the same through one `Known.edition`, from a midnight to the horizon's end."""

    rows: range
    errors: _Errors
    scores: Floats  # of those errors
    quantiles_mw: Floats  # empty if the model is asked again at every interval
    prices: Floats  # the day-ahead price and its `Regulation`, for today on


class Forecaster:
    """Nothing here depends on the battery or the strategy, so one serves a whole run or study.

    Every answer depends on the view alone; what is kept only saves computing it again.
    """

    def __init__(
        self,
        power: TrackRecord,
        price: TrackRecord,
        scenarios: int,
        seed: int,
        joint: bool,
        disk_cache: DiskCache | None = None,
    ) -> None:
        self.power, self.price = power, price
        # A model that uses the latest measurement is asked again at every interval.
        self.reissues: bool = getattr(power.model, "follows_measurements", False)
        # Wind blows through midnight, so yesterday's last errors say much about today's first.
        self._overnight: bool = getattr(power.model, "runs_at_night", False)
        self._scenarios, self._seed = scenarios, seed
        self._disk_cache = disk_cache or DiskCache()
        self._joint = JointScenarios(power, price, seed, self._disk_cache) if joint else None
        self._recent = FitCache(16)

    def outlook(self, known: Known, last_day: date, at_gate: bool = False) -> Outlook:
        """From the current interval to the end of `last_day`, which is today or tomorrow."""
        basis = self._recent.get((known.edition, last_day), lambda: self._basis(known, last_day))
        past, rows = range(basis.rows.start, known.row), range(known.row, basis.rows.stop)
        errors, quantiles = basis.errors, basis.quantiles_mw
        observed: Floats = np.empty(0)
        if self.reissues:
            forecasts = [
                self.power.latest(known, day)
                if at_gate and day == last_day
                else self.power.model.forecast(known, day)
                for day in days(known.today, last_day)
            ]
            quantiles = np.concatenate([forecast.quantiles for forecast in forecasts])
        else:
            observed = to_scores(quantiles, known.values("power_mw", past))
        quantiles, prices = quantiles[-len(rows) :], basis.prices[:, -len(rows) :]

        def to_power(scores: Floats) -> Floats:
            return from_scores(
                quantiles, conditioned(scores, errors.memory[:], observed, len(past))
            )

        power_mw, joint, notes = to_power(basis.scores), None, []
        if at_gate:
            power, price = self.power.latest(known, last_day), self.price.at_gate(known, last_day)
            notes = [power.fallback, price.fallback, self._day_prices(known, last_day)[1]]
        if self._joint and at_gate:
            joint = self._joint.at_gate(known, last_day, errors.memory, to_power, prices[0])
            notes[-1] = self._joint.fallback(known)
        elif self._joint:
            joint = self._joint.in_real_time(known, last_day, errors.weights, power_mw, prices[0])
        return Outlook(
            rows,
            errors.weights,
            power_mw,
            quantiles if at_gate else quantiles[:1].copy(),
            *(prices[0], prices[1], prices[2], prices[3], prices[4], prices[5]),
            joint,
            tuple(filter(None, notes)),
        )

    def warm(self, known: Known, day: date) -> None:
        """Fit all that the outlooks for `day` rest on, as far as `known` allows."""
        at_gate = known.earlier(known.timeline.calendar.gate(day))
        self._error_paths(at_gate)
        for view in (at_gate, known):
            self._day_prices(view, day)
        if self._joint:
            self._joint.warm(at_gate)

    def _basis(self, known: Known, last_day: date) -> _Basis:
        errors, covered = self._error_paths(known), days(known.today, last_day)
        prices = np.concatenate([self._day_prices(known, day)[0] for day in covered], axis=1)
        if self._overnight and errors.rows.start < known.timeline.rows(known.today).start:
            covered.insert(0, known.today - DAY)
        rows = known.timeline.span(covered[0], last_day)
        columns = slice(rows.start - errors.rows.start, rows.stop - errors.rows.start)
        quantiles_mw: Floats = np.empty(0)
        if not self.reissues:
            quantiles_mw = np.vstack([self.power.latest(known, day).quantiles for day in covered])
        return _Basis(rows, errors, errors.scores[:, columns].copy(), quantiles_mw, prices)

    def _error_paths(self, known: Known) -> _Errors:
        day = known.latest_gate_day
        at_gate = known.earlier(known.timeline.calendar.gate(day))
        return self._recent.get(
            day, lambda: self._disk_cache.get(at_gate, day, lambda: self._drawn(at_gate, day))
        )

    def _drawn(self, known: Known, day: date) -> _Errors:
        timeline = known.timeline
        rows = timeline.span(day - DAY, day)
        memory = fitted_memory(self.power.past_scores(known, day - 2 * DAY), timeline.step_h)
        random = np.random.default_rng([self._seed, day.toordinal()])
        draws = max(_LEAST_DRAWS, 4 * self._scenarios)
        scores = memory.scores(random.standard_normal((2, draws, len(rows))))
        quantiles = [self.power.at_gate(known, d).quantiles for d in (day - DAY, day)]
        paths_mw = from_scores(np.concatenate(quantiles), scores)[:, known.row - rows.start :]
        chosen, owners = medoids(paths_mw[:, paths_mw.any(axis=0)], self._scenarios)
        # Copies with no weight keep the count fixed when fewer paths differ.
        weights = np.bincount(owners, minlength=self._scenarios) / draws
        scores = scores[np.resize(chosen, self._scenarios)]
        # A few medoids do not average to zero, which would read as a change in the forecast.
        return _Errors(rows, memory, scores - weights @ scores, weights)

    def _day_prices(self, known: Known, day: date) -> tuple[Floats, str | None]:
        """The day-ahead price and its `Regulation`: made at the gate, and again at the results."""

        def make() -> tuple[Floats, str | None]:
            price, calendar = self.price.best_known(known, day), known.timeline.calendar
            then = known.earlier(calendar.results(day) if published else calendar.gate(day))
            regulation, fallback = self._disk_cache.get(
                then, price.tobytes(), lambda: nearest_neighbours(then, price)
            )
            return np.array([price, *regulation]), fallback

        published = int(np.isfinite(known.values("price_da", known.timeline.rows(day))).sum())
        return self._recent.get((day, published), make)
