"""Clear-sky irradiance, the shape that solar output follows."""

import numpy as np
import pandas as pd

from market.arrays import Floats

_SAMPLE_S = 900


def clear_sky(times: pd.DatetimeIndex, step_s: int, latitude: float, longitude: float) -> Floats:
    """Mean clear-sky global horizontal irradiance, W/m², over the intervals that start at `times`.

    Haurwitz's model, which needs only the sun's height.
    """
    from pvlib import clearsky, solarposition

    samples = max(step_s // _SAMPLE_S, 1)
    offsets = pd.to_timedelta((np.arange(samples) + 0.5) * step_s / samples, unit="s")
    instants = times.repeat(samples) + np.tile(offsets, len(times))
    zenith = solarposition.ephemeris(instants, latitude, longitude)["apparent_zenith"]
    irradiance = clearsky.haurwitz(zenith)["ghi"].to_numpy(float)
    return irradiance.reshape(len(times), samples).mean(axis=1)
