"""How far the latest values of a continuous index carry into the coming intervals."""

from typing import Any, NamedTuple

import numpy as np

from forecasting.fitting.regression import fading, ridge
from market.arrays import Floats, Ints

_REACH_HOURS = 10
_HALF_LIFE_DAYS = 28
_RIDGE_DAYS = 1
# In typical surprises. A spike says less than its size, and teaches less too.
_SOFTNESS, _LARGEST = 4, 12


class Drift(NamedTuple):
    """A regression for each number of intervals ahead, from 1, on the latest surprises.

    A surprise is a price less what was expected of the index from the auctions. There are two rows
    of them: the index's own, and the imbalance price's, `delay` intervals older.
    """

    slopes: Floats
    typical: float
    per_hour: int
    delay: int

    @classmethod
    def fit(cls, surprises: Floats, per_hour: int, delay: int) -> "Drift":
        seen = np.isfinite(surprises[0])
        typical = float(np.median(np.abs(surprises[0, seen]))) + 1e-6
        blank = cls(np.zeros(0), typical, per_hour, delay)
        softened = blank._softened(surprises)
        target = surprises[0].clip(-_LARGEST * typical, _LARGEST * typical)
        weights = fading(len(target), _HALF_LIFE_DAYS * 24 * per_hour)
        now = np.arange(blank.memory - 1, len(target))
        common, slopes = blank._common(softened, now), []
        for ahead in range(1, _REACH_HOURS * per_hour + 1):
            usable = np.flatnonzero(seen[now[0] + ahead :])
            then = now[usable] + ahead
            features = np.column_stack(
                [common[usable], softened[0, then - blank._same_part(ahead)]]
            )
            slopes.append(ridge(features, target[then], weights[then], _RIDGE_DAYS * 24 * per_hour))
        return blank._replace(slopes=np.array(slopes))

    @property
    def memory(self) -> int:
        """How many of the latest surprises a forecast reads."""
        return 24 * self.per_hour

    def ahead(self, surprises: Floats) -> Floats:
        """The index's expected surprise in each interval after the last of these."""
        softened, now = self._softened(surprises), surprises.shape[1] - 1
        ahead = np.arange(1, len(self.slopes) + 1)
        common = self._common(softened, np.array([now]))[0]
        same_part = softened[0, now + ahead - self._same_part(ahead)]
        return np.asarray(self.slopes[:, :-1] @ common + self.slopes[:, -1] * same_part)

    def _softened(self, surprises: Floats) -> Floats:
        scale = _SOFTNESS * self.typical
        return scale * np.arcsinh(np.where(surprises == surprises, surprises, 0) / scale)

    def _common(self, softened: Floats, now: Ints) -> Floats:
        sums = np.append(0, softened[0].cumsum())
        spans = np.array([1, 2, self.per_hour + 2, 4 * self.per_hour, self.memory])
        means = (sums[now[:, None] + 1] - sums[now[:, None] + 1 - spans]) / spans
        return np.column_stack([means, softened[1, np.maximum(now - self.delay, 0)]])

    def _same_part(self, ahead: Any) -> Any:
        """How far before an interval the latest known one in the same part of the hour lies."""
        return -(-ahead // self.per_hour) * self.per_hour
