"""Grid operators' solar and wind forecasts, which come out after the day-ahead gate."""

import re
from collections.abc import Container

import pandas as pd

from market.issues import ISSUED
from market.known import is_forecast

# Regulation (EU) 543/2013, article 14, in Brussels time on the day before.
USUAL_TIME = "18:00"
# The example configs time these, and also serve for data that lacks them.
USUAL_COLUMNS = ("solar_forecast_mw", "wind_forecast_mw")
_SAME_SHAPE = 0.9999


def operators_forecasts(table: pd.DataFrame) -> list[str]:
    """Those that are named so, and scaled copies of them, unless they have times of issue."""
    forecasts = [name for name in table if is_forecast(name) and name.endswith(("_mw", "forecast"))]
    forecasts = [name for name in forecasts if name + ISSUED not in table]
    own = [name for name in forecasts if name.startswith("power_")]
    theirs = [
        name
        for name in forecasts
        if name not in own and re.search("solar|pv|wind|shore", name) and "speed" not in name
    ]
    return [name for name in own if any(_is_copy(table[name], table[t]) for t in theirs)] + theirs


def _is_copy(one: pd.Series, other: pd.Series) -> bool:
    """Judged day by day, since the scale may follow a growing fleet."""
    both = pd.DataFrame({"a": one, "b": other}).dropna()
    days = both.index.floor("D")
    a, b = (both[name] - both[name].groupby(days).transform("mean") for name in both)
    ab, aa, bb = (product.groupby(days).sum() for product in (a * b, a * a, b * b))
    correlations = (ab / (aa * bb) ** 0.5).dropna()
    return bool(len(correlations) and correlations.median() > _SAME_SHAPE)


def untimed_forecasts(table: pd.DataFrame, timed: Container[str]) -> list[str]:
    """A warning about those that are not among the `timed` columns."""
    untimed = [name for name in operators_forecasts(table) if name not in timed]
    if not untimed:
        return []
    keys = ", ".join(f'{name}: "{USUAL_TIME}"' for name in untimed)
    return [
        f"{', '.join(untimed)}: taken as known at the gate, but grid operators publish their solar "
        f"and wind forecasts only at {USUAL_TIME} CET. Bids that use them earlier look ahead, "
        f"which flatters results. State the real times, as in market.published: {{{keys}}}."
    ]
