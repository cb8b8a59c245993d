"""Solar power by an analog ensemble (Carriere 2019, section 5.1).

The members are what the plant did at about the same time on the past days that looked most like
this one, rescaled to today's reference: the supplied forecast if there is one, else clear sky.
For other kinds of plant, the mean output stands in for clear sky.
"""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import scipy

from forecasting.model import LEVELS, Forecast
from forecasting.power.clear_sky import clear_sky_over
from market.arrays import Bools, Floats, Ints, compiled
from market.generators import Kind
from market.known import Known

_HISTORY_DAYS = 60
_FEWEST_DAYS = 3
_MEMBERS = 25


class _Library(NamedTuple):
    """One day's candidates: a row an interval of the day, a column a candidate."""

    first_row: int  # of `ratios`
    ratios: Floats  # measured over reference power in the history, standardised
    horizon_weights: Floats
    rows: Ints
    distance: Floats  # by forecasts and clear sky; infinite where there is no candidate
    outcome_mw: Floats


@dataclass(frozen=True)
class _Day:
    library: _Library
    reference_mw: Floats  # from the library's first row to the day's end
    floor_mw: float
    index_mean: float
    index_spread: float


class AnalogEnsemble:
    """Each source counts by its squared correlation with the outcome.

    For the latest measurement, that correlation is taken at each horizon, so it leads in the next
    hour and fades by tomorrow.
    """

    follows_measurements = True

    def __init__(
        self, capacity_mw: float | None, position: tuple[float, float] | None, kind: Kind = "solar"
    ) -> None:
        self._capacity_mw = np.inf if capacity_mw is None else float(capacity_mw)
        self._position, self._kind = position if kind == "solar" else None, kind
        self._references = ("power_forecast_mw", f"{kind}_forecast_mw")
        self._days: dict[tuple[date, int], _Day | Forecast] = {}

    def forecast(self, known: Known, day: date) -> Forecast:
        timeline = known.timeline
        rows = timeline.rows(day)
        midnight = timeline.start(rows.start)
        issued = min(max(midnight, known.last_issue(known.forecast_columns, day)), known.now)
        if (day, issued) not in self._days:
            self._days = {key: value for key, value in self._days.items() if key[0] >= known.today}
            self._days[day, issued] = self._prepare(known.earlier(issued), rows)
        prepared = self._days[day, issued]
        if isinstance(prepared, Forecast):
            return prepared
        latest = known.count("power_mw") - 1
        place, index = latest - prepared.library.first_row, np.nan
        if 0 <= place < len(prepared.reference_mw):
            measured_mw = known.values("power_mw", range(latest, latest + 1))[0]
            ratio = (measured_mw + prepared.floor_mw) / (
                prepared.reference_mw[place] + prepared.floor_mw
            )
            index = (ratio - prepared.index_mean) / prepared.index_spread
        quantiles = _quantiles(
            prepared.library, rows.start - latest, max(known.row - rows.start, 0), index
        )
        return Forecast(quantiles.mean(axis=1), quantiles)

    def _prepare(self, known: Known, rows: range) -> _Day | Forecast:
        per_day = known.timeline.rows_per_day
        span = range(max(rows.start - _HISTORY_DAYS * per_day, min(rows.start, 0)), rows.stop)
        today = np.arange(len(span) - len(rows), len(span))
        power_mw, sun = known.values("power_mw", span), self._clear_sky(known, span)
        measured = np.isfinite(power_mw)
        columns = {name: known.values(name, span) for name in known.forecast_columns}
        if measured.sum() < _FEWEST_DAYS * per_day:
            return self._without_history(columns, sun, today)
        columns = {
            name: values
            for name, values in columns.items()
            if np.isfinite(values[today]).mean() > 0.5
            and np.isfinite(values[measured]).mean() > 0.25
        }
        floor_mw = 0.02 * power_mw[measured].max() + 1e-9
        sun_mw = _rescaled(sun, power_mw)
        supplied = next(
            (_rescaled(columns[n], power_mw) for n in self._references if n in columns), sun_mw
        )
        reference_mw = np.where(np.isfinite(supplied), np.maximum(supplied, 0), sun_mw)
        ratio = (power_mw + floor_mw) / (reference_mw + floor_mw)
        lit = measured & (reference_mw > floor_mw)
        mean, spread = (ratio[lit].mean(), ratio[lit].std() + 1e-6) if lit.any() else (1.0, 1.0)
        index = (ratio - mean) / spread

        near = np.unique(np.rint(np.linspace(-1, 1, 3) * max(per_day // 48, 1)).astype(int))
        back = (np.arange(1, _HISTORY_DAYS + 1)[:, None] * per_day + near).ravel()
        candidates = np.maximum(today[:, None] - back, 0)
        distance = np.where((today[:, None] >= back) & measured[candidates], 0.0, np.inf)
        # Among equals, the same time of day and the most recent days come first.
        distance += 0.1 * (back % per_day != 0) + 0.1 * back / back.max()
        clearness = (reference_mw + floor_mw) / (sun_mw + floor_mw)
        for feature in (sun, clearness, *columns.values()):
            usable = lit & np.isfinite(feature)
            if usable.sum() > 2 and feature[usable].std() > 1e-9 and index[usable].std() > 0:
                weight = (
                    np.corrcoef(feature[usable], index[usable])[0, 1] ** 2 / feature[usable].var()
                )
                gaps = (feature[candidates] - feature[today, None]) ** 2
                distance += weight * np.nan_to_num(gaps, nan=2 * feature[usable].var())
        outcome_mw = ratio[candidates] * (reference_mw[today, None] + floor_mw) - floor_mw
        outcome_mw = np.clip(np.nan_to_num(outcome_mw), 0, self._capacity_mw)
        outcome_mw[(reference_mw[today] <= 0) & (sun[today] <= 0)] = 0
        weights = _persistence(np.where(lit, index, 0), lit, 3 * per_day)
        library = _Library(span.start, index, weights, candidates, distance, outcome_mw)
        return _Day(library, reference_mw, floor_mw, mean, spread)

    def _clear_sky(self, known: Known, rows: range) -> Floats:
        if self._position is None:
            return np.ones(len(rows))
        return clear_sky_over(known.timeline, rows, self._position)

    def _without_history(self, columns: dict[str, Floats], sun: Floats, today: Ints) -> Forecast:
        located = self._position is not None and np.isfinite(self._capacity_mw)
        point_mw = sun[today] / 2000 * self._capacity_mw if located else np.zeros(len(today))
        if "power_forecast_mw" in columns:
            supplied_mw = columns["power_forecast_mw"][today]
            point_mw = np.where(np.isfinite(supplied_mw), supplied_mw, point_mw)
        quantiles = np.clip(np.outer(point_mw, 0.5 + LEVELS), 0, self._capacity_mw)
        otherwise = "half of clear sky" if self._kind == "solar" else "no output"
        rule = f"too little power history: the supplied forecast, or {otherwise}"
        return Forecast(quantiles.mean(axis=1), quantiles, rule)


def _rescaled(values: Floats, power_mw: Floats) -> Floats:
    both = np.isfinite(values + power_mw)
    return values * power_mw[both].sum() / max(values[both].sum(), 1e-9)


def _persistence(index: Floats, lit: Bools, lags: int) -> Floats:
    """By horizon: the variance that the latest measurement explains, over what it leaves."""
    products, pairs = (
        scipy.signal.correlate(x, x, method="fft")[len(x) - 1 :][:lags] for x in (index, 1.0 * lit)
    )
    correlation = np.clip(products / (pairs + 0.05 * lit.sum() + 1), 0, 0.97)
    return correlation**2 / (1 - correlation**2)


@compiled
def _quantiles(library: _Library, first_horizon: int, first: int, index: float) -> Floats:
    """Quantiles of the nearest members, for the day's intervals from `first` on."""
    quantiles = np.zeros((len(library.rows), len(LEVELS)))
    nearest, members = np.empty(_MEMBERS), np.empty(_MEMBERS)
    for t in range(first, len(quantiles)):
        if library.outcome_mw[t].max() <= 0:
            continue
        horizon, count = first_horizon + t, 0
        informative = np.isfinite(index) and horizon < len(library.horizon_weights)
        for c in range(library.rows.shape[1]):
            distance, then = library.distance[t, c], library.rows[t, c] - horizon
            if informative:
                gap = library.ratios[then] - index if then >= 0 else np.nan
                distance += library.horizon_weights[horizon] * (gap * gap if gap == gap else 2.0)
            if distance < (nearest[-1] if count == _MEMBERS else np.inf):
                count = min(count + 1, _MEMBERS)
                i = count - 1
                while i and nearest[i - 1] > distance:
                    nearest[i], members[i] = nearest[i - 1], members[i - 1]
                    i -= 1
                nearest[i], members[i] = distance, library.outcome_mw[t, c]
        for j in range(1, count):
            i = j
            while i and members[i - 1] > members[i]:
                members[i - 1], members[i] = members[i], members[i - 1]
                i -= 1
        for q in range(len(LEVELS) if count else 0):
            place = min(max(LEVELS[q] * (count + 1) - 1, 0.0), count - 1)
            below = int(place)
            above = min(below + 1, count - 1)
            quantiles[t, q] = members[below] + (place - below) * (members[above] - members[below])
    return quantiles
