"""Solar output: an autoregression of the daily maximum, times a seasonal shape (Keles, 4.1)."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import scipy
from scipy.special import expit, logit

from forecasting.long_run.seasons import Seasons, seasonal_mean, whole_days
from market.arrays import Floats

_EDGE = 0.02  # keeps the logit finite on the darkest and the brightest day


@dataclass(frozen=True)
class SolarProcess:
    """The logit of a day's maximum over `ceiling` is `level` + `spread` × a standard AR(1)."""

    seasons: Seasons
    ceiling: float
    level: Floats  # by season
    spread: Floats
    persistence: float
    shape: Floats  # by season and slot, per unit of the day's maximum

    @classmethod
    def fit(cls, first: date, output: Floats, seasons: Seasons) -> "SolarProcess":
        """Eqs. 7 to 11, from at least one whole day."""
        output = np.maximum(output, 0)
        weights = seasons.weights(first, whole_days(output))
        ceiling = max(float(np.nanmax(output)), 1e-9) / (1 - _EDGE)
        logits = _logits(output, ceiling)
        season = seasons.of(first, len(output))
        level = seasonal_mean(weights, logits)
        spread = np.sqrt(seasonal_mean(weights, (logits - level[season]) ** 2)) + 1e-6
        anomaly = np.nan_to_num((logits - level[season]) / spread[season])
        persistence = anomaly[1:] @ anomaly[:-1] / (anomaly @ anomaly + 1e-9)
        # Dividing by the model's own mean maximum makes simulated energy equal the recorded.
        points, masses = np.polynomial.hermite_e.hermegauss(15)
        peak = ceiling * expit(level[:, None] + spread[:, None] * points) @ masses / masses.sum()
        shape = seasonal_mean(weights, output) / peak[:, None]
        return cls(seasons, ceiling, level, spread, float(np.clip(persistence, 0, 0.95)), shape)

    def anomalies(self, first: date, output: Floats) -> Floats:
        """How bright each day was for its season, in standard deviations; NaN if unknown."""
        season = self.seasons.of(first, len(output))
        return (_logits(output, self.ceiling) - self.level[season]) / self.spread[season]

    def simulate(self, first: date, shocks: Floats, past: Floats | None = None) -> Floats:
        """Output by path, day and slot, from standard normal `shocks` by path and day.

        `past` holds the anomalies of the days up to `first`.
        """
        keep = self.persistence
        known = np.flatnonzero(np.isfinite(past)) if past is not None else np.zeros(0, int)
        memory, last = 0.0, 0.0
        if past is not None and len(known):
            memory, last = keep ** (len(past) - known[-1]), float(np.clip(past[known[-1]], -3, 3))
        steps = shocks * np.sqrt(1 - keep**2)
        steps[:, 0] = memory * last + np.sqrt(1 - memory**2) * shocks[:, 0]
        season = self.seasons.of(first, shocks.shape[1])
        logits = self.level[season] + self.spread[season] * scipy.signal.lfilter(
            [1], [1, -keep], steps
        )
        output = self.ceiling * expit(logits)[..., None] * self.shape[season]
        return np.asarray(np.minimum(output, self.ceiling * (1 - _EDGE)))


def _logits(output: Floats, ceiling: float) -> Floats:
    peak = np.clip(np.nan_to_num(output).max(axis=1) / ceiling, _EDGE, 1 - _EDGE)
    return np.where(whole_days(output), logit(peak), np.nan)
