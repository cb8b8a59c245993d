"""Turbine power curves, each as a share of its own peak."""

from pathlib import Path

import numpy as np
import pandas as pd

from market.arrays import Floats
from market.errors import InputError
from simulator.config.studies import TurbineSection

_COLUMNS = ["turbine", "wind_speed_ms", "power_kw"]
_LARGEST_BYTES = 10_000_000


def output_share(turbine: TurbineSection, curves: pd.DataFrame | None, speed_ms: Floats) -> Floats:
    """From the turbine's measured curve, or with no curves by the cube law up to rated speed.

    A measured curve gives nothing below its first point and holds its last until cut-out.
    """
    if curves is None:
        rise = (speed_ms**3 - turbine.cut_in_ms**3) / (turbine.rated_ms**3 - turbine.cut_in_ms**3)
    else:
        curve = curves[curves["turbine"] == turbine.name].sort_values("wind_speed_ms")
        shares = curve["power_kw"] / curve["power_kw"].max()
        rise = np.interp(speed_ms, curve["wind_speed_ms"], shares, left=0)
    return rise.clip(0, 1) * (speed_ms <= turbine.cut_out_ms)


def read_curves(path: Path, names: list[str]) -> pd.DataFrame:
    """The named turbines' rows of a CSV with the columns turbine, wind_speed_ms and power_kw."""
    cure = f"income_loss.power_curves needs a CSV with the columns {', '.join(_COLUMNS)}."
    if not path.is_file() or path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"{path} is not a file, or is over 10 MB. {cure}")
    try:
        texts = pd.read_csv(path, usecols=_COLUMNS, dtype=str, keep_default_na=False)[_COLUMNS]
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read. {cure}") from error
    for name in names:
        if name not in set(texts["turbine"]):
            known = ", ".join(texts["turbine"].unique()[:20]) or "none"
            raise InputError(f"{path} has no turbine {name}. Name one that it has: {known}.")
    texts = texts[texts["turbine"].isin(names)]
    numbers = texts[_COLUMNS[1:]].apply(pd.to_numeric, errors="coerce").astype(float)
    if (bad := ~np.isfinite(numbers).all(axis=1)).any():
        raise InputError(f"{path}, row {bad.idxmax() + 2}: give a number for speed and for power.")
    curves = texts.assign(**numbers)
    for name, curve in curves.groupby("turbine"):
        if (
            len(curve) < 2
            or curve["wind_speed_ms"].duplicated().any()
            or curve["power_kw"].max() <= 0
        ):
            raise InputError(
                f"{path}: {name} needs two or more wind speeds, each once, and some power above 0."
            )
    return curves
