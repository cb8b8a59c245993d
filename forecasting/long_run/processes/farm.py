"""Output that does not follow the sun: seasonal quantiles, walked through by an autoregression.

One wind farm spends long spells at zero and at its limit, unlike the nation of `WindProcess`.
Drawing from the recorded quantiles keeps those spells, and each season's energy.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import scipy
from scipy.linalg import solve_toeplitz
from scipy.special import ndtr, ndtri

from forecasting.long_run.seasons import Seasons, whole_days
from market.arrays import Floats

_BINS = 40  # equally likely
_WARM_UP_DAYS = 10


@dataclass(frozen=True)
class FarmProcess:
    """A standard normal score picks one of `outputs`. It remembers the last 24 hours."""

    seasons: Seasons
    outputs: Floats  # by season, slot and bin, rising
    poles: Floats
    shock_size: float

    @classmethod
    def fit(cls, first: date, output: Floats, seasons: Seasons) -> "FarmProcess":
        """From at least one whole day."""
        output, slots = np.maximum(output, 0), output.shape[1]
        filled = np.where(np.isnan(output), np.nanmean(output), output)
        weights = seasons.weights(first, whole_days(output))
        outputs = np.array([[_bin_means(slot, each) for slot in filled.T] for each in weights])
        scores = np.nan_to_num(cls(seasons, outputs, np.ones(1), 1).scores(first, output)).ravel()
        # Yule-Walker, which is always stable, and gives the scores a variance of exactly 1.
        products = np.correlate(np.append(scores, np.zeros(slots)), scores)
        correlation = products[1:] / (products[0] * (1 + 1e-6) + 1e-9)
        keeps = solve_toeplitz(np.append(1, correlation[:-1]), correlation)
        return cls(seasons, outputs, np.append(1, -keeps), float(np.sqrt(1 - keeps @ correlation)))

    def scores(self, first: date, output: Floats) -> Floats:
        """How high each value was for its season and time of day; NaN if unknown."""
        usual = self.outputs[self.seasons.of(first, len(output))]
        below = (np.sign(np.round(output[..., None] - usual, 9)) + 1).sum(axis=-1) / 2
        return np.asarray(ndtri((below + 0.5) / (_BINS + 1)))

    def draw(
        self, days: int, paths: int, rng: np.random.Generator, past: Floats | None = None
    ) -> Floats:
        """Scores by path, day and slot. `past` holds those of the days up to the first."""
        slots = self.outputs.shape[1]
        seen = np.zeros(0) if past is None else past.ravel()
        state, unseen = np.zeros(slots), _WARM_UP_DAYS * slots
        if len(known := np.flatnonzero(np.isfinite(seen))):
            state = scipy.signal.lfiltic(
                [1], self.poles, np.nan_to_num(seen[known[-1] :: -1][:slots])
            )
            unseen = len(seen) - 1 - known[-1]
        shocks = self.shock_size * rng.standard_normal((paths, unseen + days * slots))
        scores, _ = scipy.signal.lfilter([1], self.poles, shocks, zi=np.tile(state, (paths, 1)))
        return np.asarray(scores[:, unseen:].reshape(paths, days, slots))

    def output(self, first: date, scores: Floats) -> Floats:
        _, days, slots = scores.shape
        bins = np.minimum((ndtr(scores) * _BINS).astype(int), _BINS - 1)
        return np.asarray(self.outputs[self.seasons.of(first, days)[:, None], range(slots), bins])


def _bin_means(values: Floats, weights: Floats) -> Floats:
    """The mean of each equal share of the weight, so that their mean is that of the values."""
    order = np.argsort(values)
    shares = np.append(0, weights[order].cumsum()) / weights.sum()
    totals = np.append(0, (weights * values)[order].cumsum()) / weights.sum()
    return np.diff(np.interp(np.linspace(0, 1, _BINS + 1), shares, totals)) * _BINS
