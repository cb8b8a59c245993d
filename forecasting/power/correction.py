"""What the ridge models' past errors teach: a boosted correction, and the quantiles around it."""

from dataclasses import dataclass

import numpy as np

from forecasting.fitting.boosting import Trees, boosted, predicted
from forecasting.fitting.calibration import error_quantiles, likeness, recalibrated_levels
from forecasting.model import LEVELS
from forecasting.power.cases import Cases
from market.arrays import Bools, Floats

_LEAST_DAYS = 56
_FOLDS = 3
_CHECKED_DAYS, _CHECKED_CASES = 42, 1400
_LARGEST_LESSON = 0.25  # trees that see clipped errors aim near the median


@dataclass(frozen=True)
class Correction:
    """Boosted models, each fitted without some of the weeks, and how far to trust their mean."""

    models: tuple[Trees, ...] = ()
    trust: float = 0.0

    def point(self, cases: Cases) -> Floats:
        if not self.trust:
            return cases.point
        change = np.mean([predicted(trees, _features(cases)) for trees in self.models], axis=0)
        return _corrected(cases, self.trust * change)


def fitted_correction(cases: Cases) -> tuple[Correction, Floats]:
    """The correction, and the cases' forecasts as corrected by models that had not seen them."""
    dates, positions = np.unique(cases.day, return_inverse=True)
    if len(dates) < _LEAST_DAYS:
        return Correction(), cases.point
    errors = np.clip((cases.actual - cases.point) / _size(cases), -_LARGEST_LESSON, _LARGEST_LESSON)
    features, models, change = _features(cases), [], np.zeros(len(cases))
    for fold in range(_FOLDS):
        held = positions // 7 % _FOLDS == fold
        models.append(boosted(features[~held], errors[~held]))
        change[held] = predicted(models[-1], features[held])
    trust = float(np.clip(change @ errors / (change @ change + 1e-12), 0, 1.2))
    return Correction(tuple(models), trust), _corrected(cases, trust * change)


def _features(cases: Cases) -> Floats:
    return np.hstack([cases.shape, cases.weather])


def _size(cases: Cases) -> Floats:
    return np.sqrt(cases.clear * cases.peak)


def _corrected(cases: Cases, change: Floats) -> Floats:
    return np.maximum(cases.point + change * _size(cases), 0)


def calibrated(past: Cases, past_point: Floats, now: Cases, point: Floats) -> Floats:
    """Quantiles from the errors under a like sky and sun, lately or at this season a year ago.

    Where a provider supplies quantiles, a like spread of those counts too.
    """
    age = now.day[0] - past.day
    off_season = np.abs((age + 182) % 365.25 - 182)
    weights = 0.5 ** ((age - age.min()) / 35) + 0.5 ** (1 + off_season / 30) * (age > 182)
    errors, then = (past.actual - past_point) / past.clear, _conditions(past, past_point)
    today = _conditions(now, point)
    if np.isfinite(now.quantile_spread).all():
        spreads = [
            20 * np.minimum(cases.quantile_spread / cases.clear, 0.5) for cases in (past, now)
        ]
        then = np.column_stack([then, np.nan_to_num(spreads[0], nan=spreads[1].mean())])
        today = np.column_stack([today, spreads[1]])
    kept = np.flatnonzero(weights > 0.02)
    last = kept[-_CHECKED_CASES:]
    levels = _levels(errors[last], weights[last], then[last], past.day[last], past.actual[last] > 0)
    quantiles = error_quantiles(errors[kept], weights[kept], then[kept], today, levels)
    # The errors' median is half noise, except at dawn and dusk, where zeros shape it.
    noise = quantiles[:, 49] * np.minimum(2 * now.clear / now.peak, 0.6)
    quantiles = np.sort(quantiles - np.outer(noise, 1 - np.abs(2 * LEVELS - 1)))
    return point[:, None] + now.clear[:, None] * quantiles


def _levels(errors: Floats, weights: Floats, then: Floats, day: Floats, lit: Bools) -> Floats:
    """Levels that mend the width by how this method fared on the last weeks, from earlier days."""
    age = day[-1] - day
    tried = np.flatnonzero(lit & (age < _CHECKED_DAYS) & (day > day[0] + 7))[::-5]
    if not len(tried):
        return LEVELS
    like = weights * likeness(then, then[tried]) * (day < day[tried, None] - 1)
    ranks = (np.vecdot(like, np.sign(errors[tried, None] - errors)) / like.sum(axis=1) + 1) / 2
    per_day = len(tried) / len(np.unique(day[tried]))
    return recalibrated_levels(ranks, 0.5 ** (age[tried] / 21) / per_day)


def _conditions(cases: Cases, point: Floats) -> Floats:
    """Clearness, the sun's height, the day's clearness and the trees' change, in bandwidths."""
    change = (point - cases.point) / np.maximum(cases.clear, 0.1 * cases.peak)
    clearness, height = np.minimum(point / cases.clear, 2), np.sqrt(cases.clear / cases.peak)
    return np.column_stack([10 * clearness, 8 * height, 4 * cases.daily, 8 * change])
