"""How far the latest values of a continuous index carry into the coming intervals."""

from typing import NamedTuple

import numpy as np

from forecasting.fitting.regression import fading, ridge
from market.arrays import Floats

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

    weights: Floats  # a row an interval ahead, on both rows of the last day's surprises in turn
    typical: float

    @classmethod
    def fit(cls, surprises: Floats, per_hour: int, delay: int) -> "Drift":
        seen, memory = np.isfinite(surprises[0]), 24 * per_hour
        typical = float(np.median(np.abs(surprises[0, seen]))) + 1e-6
        softened = _softened(surprises, typical)
        target = surprises[0].clip(-_LARGEST * typical, _LARGEST * typical)
        importance = fading(len(target), _HALF_LIFE_DAYS * memory)

        # Each feature weighs the last day: the index's means, and the latest imbalance price.
        spans, age = np.array([[1, 2, per_hour + 2, 4 * per_hour, memory]]).T, np.arange(memory)
        shapes = np.zeros((len(spans) + 1, 2, memory))
        shapes[:-1, 0], shapes[-1, 1] = (age < spans) / spans, age == delay
        # A row a feature. The last is the index in the same part of the hour as the target.
        features = np.zeros((len(shapes) + 1, len(target) - memory + 1))
        for feature, shape in zip(features, shapes, strict=False):
            feature += sum(
                np.convolve(*pair, "valid") for pair in zip(softened, shape, strict=True)
            )
        weights = np.zeros((_REACH_HOURS * per_hour, 2, memory))
        for ahead, own in enumerate(weights, 1):
            same_part, usable = -ahead % per_hour, np.flatnonzero(seen[memory - 1 + ahead :])
            features[-1] = softened[0, memory - 1 - same_part :][: features.shape[1]]
            then, past = usable + memory - 1 + ahead, features.take(usable, 1).T
            slopes = ridge(past, target[then], importance[then], _RIDGE_DAYS * memory)
            own += (slopes[:-1] @ shapes.reshape(len(shapes), -1)).reshape(2, -1)
            own[0, same_part] += slopes[-1]
        return cls(weights[..., ::-1].reshape(len(weights), -1), typical)

    @property
    def memory(self) -> int:
        """How many of the latest surprises a forecast reads."""
        return self.weights.shape[1] // 2

    def ahead(self, surprises: Floats) -> Floats:
        """The index's expected surprise in each interval after the last of these."""
        return self.weights @ _softened(surprises[:, -self.memory :], self.typical).ravel()


def _softened(surprises: Floats, typical: float) -> Floats:
    scale = _SOFTNESS * typical
    return scale * np.arcsinh(np.where(surprises == surprises, surprises, 0) / scale)
