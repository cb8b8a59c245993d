"""The worth of stored energy: a concave, piecewise-linear function."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from market.arrays import Floats, Ints


class ValueCurve(NamedTuple):
    """Money by MWh stored. `slopes` fall at `kinks_mwh`, and the outer two run on for ever."""

    kinks_mwh: Floats
    slopes: Floats
    at_zero: Any = 0.0

    @classmethod
    def flat(cls, per_mwh: float) -> "ValueCurve":
        return cls(np.empty(0), np.array([per_mwh], float))

    @classmethod
    def through(cls, levels_mwh: Floats, values: Floats) -> "ValueCurve":
        """The curve through points that are concave, but for rounding; or one for each row."""
        rises = np.diff(values) / np.diff(levels_mwh)
        if not rises.size:
            return cls(np.empty(0), 0 * values, values[..., 0])
        slopes = np.minimum.accumulate(rises, axis=-1)
        at_zero = values[..., 0] - slopes[..., 0] * levels_mwh[0]
        return cls(np.array(levels_mwh[1:-1], float), slopes, at_zero)

    @classmethod
    def stacked(cls, curves: Sequence["ValueCurve"], which: Ints) -> "ValueCurve":
        """A curve whose row n is `curves[which[n]]`. Shorter ones are padded with idle kinks."""
        count = max(len(curve.kinks_mwh) for curve in curves)
        kinks_mwh, slopes = np.zeros((len(curves), count)), np.zeros((len(curves), count + 1))
        for n, (own, falling, _) in enumerate(curves):
            kinks_mwh[n], slopes[n] = own.max(initial=0), falling[-1]
            kinks_mwh[n, : len(own)], slopes[n, : len(falling)] = own, falling
        return cls(kinks_mwh[which], slopes[which], np.array([c.at_zero for c in curves])[which])

    def in_rows(self) -> "ValueCurve":
        """With an axis of scenarios in every field."""
        return ValueCurve(
            np.array(self.kinks_mwh, float, order="C", ndmin=2),
            np.array(self.slopes, float, order="C", ndmin=2),
            np.array(self.at_zero, float, ndmin=1),
        )

    def value(self, stored_mwh: Floats | float) -> Floats:
        past_mwh = np.maximum(np.subtract.outer(stored_mwh, self.kinks_mwh), 0)
        return np.asarray(
            self.at_zero + self.slopes[0] * stored_mwh + past_mwh @ np.diff(self.slopes)
        )


WORTHLESS = ValueCurve.flat(0.0)
