"""A forecast that the user supplies: taken as it is, or mixed with ours as far as ours did well."""

from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from forecasting.fitting.cache import FitCache
from forecasting.fitting.disk_cache import DiskCache
from forecasting.model import Forecast, Model
from forecasting.power.supplied import quantile_columns, supplied_quantiles
from market.arrays import Floats
from market.calendar import DAY, days
from market.known import Known
from market.table import SUPPLIED

_RECORD_DAYS = 56
_SHARES = np.linspace(0, 1, 21)
# To replace the supplied forecast, ours must have saved this many days' worth of error.
_MARGIN_DAYS = 0.25


def supplied_name(outcome: str, columns: tuple[str, ...]) -> str | None:
    """The column with the user's own forecast of `outcome`, if there is one."""
    return next((name for name in SUPPLIED[outcome] if name in columns), None)


class Supplied:
    """`model` gives the spread, and stands in where the supplied forecast has no value.

    Unless that is `trusted`, the model takes over while it has done better lately, at the same
    lead. Until then it gets the share that would have done best, and with no record none.
    """

    def __init__(
        self,
        model: Model,
        outcome: str,
        bounds: tuple[float, float | None] = (-np.inf, np.inf),
        trusted: bool = False,
        disk_cache: DiskCache | None = None,
    ) -> None:
        self._model, self._outcome, self._bounds, self._trusted = model, outcome, bounds, trusted
        self._disk_cache, self._medians = disk_cache or DiskCache(), FitCache(32 * _RECORD_DAYS)
        self.runs_at_night: bool = getattr(model, "runs_at_night", False)

    def forecast(self, known: Known, day: date) -> Forecast:
        own, rows = self._model.forecast(known, day), known.timeline.rows(day)
        if (name := supplied_name(self._outcome, known.columns)) is None:
            return own
        given, fallback = known.values(name, rows), own.fallback
        if (missing := np.isnan(given)).any() and self._trusted:
            fallback = fallback or f"our own forecast where {name} had none"
        if missing.all():
            return replace(own, fallback=fallback)
        self._medians.follow(known, (self._outcome, *known.forecast_columns))
        median = self._median(known, day, own)
        share, width = self._weighed(known, day, name)
        if share == 1:
            return own
        shares, widths = np.where(missing, 1, share), np.where(missing, 1, width)
        theirs = (1 - shares) * np.nan_to_num(given)
        spread = widths[:, None] * (own.quantiles - median[:, None])
        quantiles = (theirs + shares * median)[:, None] + spread
        if self._trusted and (levels := quantile_columns(known.columns, name)):
            provided = supplied_quantiles({k: known.values(n, rows) for k, n in levels.items()})
            quantiles = np.where(np.isnan(provided), quantiles, provided)
        if own.fallback and not (share or missing.any()):
            fallback = f"{name} with a guessed spread"
        point = theirs + shares * own.point
        return Forecast(point.clip(*self._bounds), quantiles.clip(*self._bounds), fallback)

    def _median(self, known: Known, day: date, own: Forecast | None = None) -> Floats:
        def make() -> Floats:
            return (own or self._model.forecast(known, day)).quantiles[:, 49].copy()

        kept = partial(self._disk_cache.get, known, day, make)
        return self._medians.get((day, known.now), kept, known.timeline.rows(day).stop)

    def _weighed(self, known: Known, day: date, name: str) -> tuple[float, float]:
        """The model's share, and the mix's error over the model's own."""
        timeline, lead = known.timeline, known.lead_of(day)

        def scored(past: date, instant: int) -> Floats:
            then, rows = known.earlier(instant), timeline.rows(past)
            given, actual = then.values(name, rows), known.values(self._outcome, rows)
            if not (seen := np.isfinite(given + actual)).any():
                return np.zeros(len(_SHARES) + 1)
            mixes = given + np.outer(_SHARES, self._median(then, past) - given)
            return np.append(np.abs(mixes - actual)[:, seen].mean(axis=1), seen.mean())

        record, count = [], known.count(self._outcome)
        for past in days(day - _RECORD_DAYS * DAY, day - DAY):
            instant = min(lead.instant(timeline.calendar, past), known.now)
            key = past, instant, min(count, stop := timeline.rows(past).stop)
            record.append(self._medians.get(key, partial(scored, past, instant), stop))
        scores = np.array(record)
        errors, weights = scores[:, :-1], scores[:, -1]
        if not (losses := weights @ errors).any():
            return 0.0, 1.0
        burdened = losses + _MARGIN_DAYS * losses.min() / weights.sum() * _SHARES**2
        # The model learns from the supplied forecast, so once it is ahead a mix only adds noise.
        best = 0 if self._trusted else -1 if burdened[-1] < burdened[0] else int(burdened.argmin())
        # A first day's errors say little of their size, so one more counts as the model's.
        prior = losses[-1] / weights.sum() + 1e-12
        return float(_SHARES[best]), float((losses[best] + prior) / (losses[-1] + prior))
