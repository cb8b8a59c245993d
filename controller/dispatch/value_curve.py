"""The worth of stored energy: a concave, piecewise-linear function."""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats


class ValueCurve(NamedTuple):
    """`slopes` never rise, and change at the levels `kinks_mwh`; the outer two run on for ever."""

    kinks_mwh: Floats
    slopes: Floats
    at_zero: float = 0.0

    @classmethod
    def flat(cls, per_mwh: float) -> "ValueCurve":
        return cls(np.empty(0), np.array([per_mwh], float))

    @classmethod
    def through(cls, levels_mwh: Floats, values: Floats) -> "ValueCurve":
        """The curve through points that are concave, but for rounding."""
        kinks_mwh, slopes, at_zero = curves_through(levels_mwh, values[None])
        return cls(kinks_mwh, slopes[0], float(at_zero[0]))

    def lines(self) -> tuple[Floats, Floats]:
        """Intercepts and slopes of the straight lines whose minimum this is."""
        steps = -np.diff(self.slopes) * self.kinks_mwh
        return self.at_zero + np.concatenate(([0.0], np.cumsum(steps))), self.slopes

    def pieces(self, low_mwh: float, high_mwh: float) -> tuple[Floats, Floats]:
        """The lengths and slopes of its pieces between two levels."""
        lengths_mwh = np.diff(
            self.kinks_mwh.clip(low_mwh, high_mwh), prepend=low_mwh, append=high_mwh
        )
        return lengths_mwh[lengths_mwh > 0], self.slopes[lengths_mwh > 0]

    def value(self, stored_mwh: Floats | float) -> Floats:
        intercepts, slopes = self.lines()
        return np.min(intercepts + np.multiply.outer(stored_mwh, slopes), axis=-1)


def curves_through(levels_mwh: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The fields of `ValueCurve.through` for each row of values. All have the same kinks."""
    if levels_mwh[-1] <= levels_mwh[0]:
        return np.empty(0), np.zeros((len(values), 1)), np.array(values[:, 0], float)
    rises = (values[:, 1:] - values[:, :-1]) / (levels_mwh[1:] - levels_mwh[:-1])
    slopes = np.minimum.accumulate(rises, axis=1)
    return np.array(levels_mwh[1:-1], float), slopes, values[:, 0] - slopes[:, 0] * levels_mwh[0]


WORTHLESS = ValueCurve.flat(0.0)
