"""Quantiles that a provider supplies with its forecast of the plant."""

from collections.abc import Iterable, Mapping

import numpy as np
import scipy
from scipy.special import ndtri

from forecasting.model import LEVELS
from market.arrays import Floats
from market.generators import quantile_level, stem_of


def quantile_columns(columns: Iterable[str], point: str = "power_forecast_mw") -> dict[float, str]:
    """Those of a forecast of output, by rising level. It stands in for a missing median."""
    own = [name for name in columns if stem_of(name) == stem_of(point)]
    found = {level: name for name in own if (level := quantile_level(name))}
    if found and point in own:
        found.setdefault(0.5, point)
    return dict(sorted(found.items())) if len(found) > 1 else {}


def supplied_quantiles(by_level: Mapping[float, Floats]) -> Floats:
    """All of `LEVELS` from two or more, linear in the normal score between and beyond them.

    Values are sorted first, which mends crossed quantiles and those counted from the top.
    """
    values = np.sort(np.stack(list(by_level.values()), axis=-1))
    spline = scipy.interpolate.make_interp_spline(ndtri(list(by_level)), np.eye(len(by_level)), k=1)
    return np.asarray(values @ spline(ndtri(LEVELS)).T)


def supplied_spread(by_level: Mapping[float, Floats]) -> Floats:
    """The standard deviation of a normal distribution with the same outermost quantiles."""
    low, high = min(by_level), max(by_level)
    return np.asarray(np.abs(by_level[high] - by_level[low]) / (ndtri(high) - ndtri(low)))
