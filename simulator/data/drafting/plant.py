"""What a table of output shows of its plant: the kind, and the size."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from market.generators import PARTS, SOLAR, Generator
from market.reading.text import words
from simulator.data.drafting.proposal import WIND

_NIGHT_H = 4
# Of the day's mean output. Even under the midnight sun, panels give less; wind gives far more.
_DARK_SHARE = 0.25


@dataclass(frozen=True)
class Plant:
    """`warning` says what a kind other than solar rests on."""

    generators: tuple[Generator, ...] = SOLAR
    warning: str = ""


def guessed_plant(table: pd.DataFrame, outputs: Sequence[str], origin: str) -> Plant:
    """From the columns `outputs`. `origin` names the file and column of `power_mw`."""
    parts = tuple(
        Generator(part.kind, rounded_peak_mw(table, part.column), part.stem)
        for part in PARTS
        if part.column in outputs and part.column in table
    )
    if len(parts) > 1:
        return Plant(parts)
    if "power_mw" not in outputs or "power_mw" not in table or _rests_daily(table["power_mw"]):
        return Plant()
    if re.search(WIND, " ".join(words(origin))):
        return Plant((Generator("wind"),), "output goes on at night, and is named for wind")
    return Plant((Generator("other"),), "output goes on at night; for a wind farm, write wind")


def _rests_daily(power_mw: pd.Series) -> bool:
    """Whether some hours of the day have next to no output. A wrong clock does not change that."""
    output = power_mw.clip(upper=power_mw.quantile(0.99)).clip(lower=0).fillna(0)
    by_hour = np.bincount(output.index.hour, output, 24)
    nights = sum(np.roll(by_hour, hour) for hour in range(_NIGHT_H)) / _NIGHT_H
    return bool(np.min(nights) <= _DARK_SHARE * by_hour.mean())


def rounded_peak_mw(table: pd.DataFrame, column: str = "power_mw") -> float:
    """The peak, but for the odd spike, rounded up to two digits."""
    power = table.get(column, pd.Series(dtype=float))
    peak = min(power.max(), 1.25 * power.quantile(0.999))
    if not peak > 0:
        return 1.0
    digits = 1 - math.floor(math.log10(peak))
    return float(round(math.ceil(peak * 10**digits) / 10**digits, digits))
