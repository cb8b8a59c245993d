"""A quantile regression forest (Meinshausen 2006) from the forecast columns straight to output.

It needs months of data but no recent measurement, and it finds what weather columns hold. It
cannot follow a plant that changes, so it counts only as far as it did well in the latest weeks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forecasting.calibration import weighted_quantiles
from forecasting.power_cases import Cases
from market.arrays import Floats, Ints

_LEAST_DAYS = 150
_TRIAL_DAYS = 56
_LEAST_SHARE = 0.25
_NARROWING = 0.86  # a leaf mixes unlike cases, so a forest's own quantiles are too wide
_GROWTH = 1.25


@dataclass(frozen=True)
class Forest:
    """`leaves` has a row for each of `outcomes`, and a column a tree. `share` is its weight."""

    trees: Any
    leaves: Ints
    outcomes: Floats
    share: float

    def quantiles(self, cases: Cases) -> Floats:
        weights = np.zeros((len(cases), len(self.outcomes)))
        for row, reached in enumerate(self.trees.apply(cases.weather)):
            together = self.leaves == reached
            weights[row] = together @ (1 / together.sum(axis=0))
        quantiles = weighted_quantiles(self.outcomes, weights)
        return quantiles[:, [49]] + _NARROWING * (quantiles - quantiles[:, [49]])

    def outgrown(self, cases: Cases) -> bool:
        """Whether the plant is now expected to give more than any tree can answer."""
        return bool(cases.point.max() > _GROWTH * self.outcomes[-1])


def fitted_forest(cases: Cases, rival: Floats) -> Forest | None:
    """A forest, if one grown without the last weeks would have improved on `rival` in them."""
    dates = np.unique(cases.day)
    if len(dates) < _LEAST_DAYS:
        return None
    trial = cases.day >= dates[-_TRIAL_DAYS]
    tried = _grown(cases.where(~trial), 12).predict(cases.weather[trial])
    offered, needed = tried - rival[trial], (cases.actual - rival)[trial]
    share = min(float(offered @ needed / (offered @ offered + 1e-300)), 1.0)
    if share < _LEAST_SHARE:
        return None
    trees, order = _grown(cases, 60), np.argsort(cases.actual, kind="stable")
    leaves = trees.apply(cases.weather[order]).astype(np.int32)
    return Forest(trees, leaves, cases.actual[order], share)


def _grown(cases: Cases, count: int) -> Any:
    from sklearn.ensemble import ExtraTreesRegressor

    trees = ExtraTreesRegressor(count, min_samples_leaf=5, max_features=0.35, random_state=0)
    return trees.fit(cases.weather, cases.actual)
