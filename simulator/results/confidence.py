"""How sure a backtest's figures are, from its days. docs/backtest.md defines each."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simulator.data.inputs import Inputs
from simulator.finance.intervals import CONFIDENCE, mean_of_days
from simulator.results.days import by_day

_BEST_DAYS = 0.05
_CENT = 0.005


class Days(NamedTuple):
    income: pd.DataFrame
    net: pd.Series

    @classmethod
    def of(cls, inputs: Inputs, ledger: pd.DataFrame, initial_mwh: float, wear: float) -> "Days":
        """A rainflow cycle can span days, so `wear` is spread over them by the energy moved."""
        income, moved_mwh = by_day(inputs, ledger, initial_mwh)
        return cls(income, income.sum(axis=1) - wear * moved_mwh / (moved_mwh.sum() or 1.0))


def confidence(
    inputs: Inputs, strategies: Mapping[str, Days], without_battery: Mapping[str, Days]
) -> dict[str, Any]:
    markets = [stage.name for stage in inputs.config.stages()]
    # A year's peak is one event, and days say nothing of its luck.
    retail = inputs.config.retail_tariff()
    record = partial(_record, one_event=bool(retail and retail.has_yearly_peak))
    ranked = sorted(strategies, key=lambda name: -strategies[name].net.sum())
    return {
        "level": CONFIDENCE,
        "best_days": _best_days((inputs.last_day - inputs.first_day).days + 1),
        "differences": [
            {"strategy": more, "against": less}
            | record(strategies[more].net - strategies[less].net)
            for more, less in combinations(ranked, 2)
        ],
        "battery": {
            name: record(strategies[name].net - alone.net)
            for name, alone in without_battery.items()
        },
        "net": {name: record(days.net) for name, days in strategies.items()},
        "income": {
            name: {market: _best(days.income[market]) for market in markets}
            for name, days in strategies.items()
        },
    }


def share_of_best(daily: pd.Series | np.ndarray, days: int) -> float:
    """The part of a total that its best days brought. A loss has none."""
    total = daily.sum()
    return float(np.sort(daily)[-days:].sum() / total) if total > _CENT else math.nan


def _record(daily: pd.Series, one_event: bool) -> dict[str, Any]:
    mean, days, so_far = mean_of_days(daily.to_numpy()), len(daily), np.append(0, daily.cumsum())
    low, high = (math.nan, math.nan) if one_event else (mean.low * days, mean.high * days)
    return _best(daily) | {
        "low": low,
        "high": high,
        "clear": bool(low > _CENT or high < -_CENT),
        "worst_day": f"{daily.idxmin():%Y-%m-%d}",
        "worst": float(daily.min()),
        "drawdown": float((np.maximum.accumulate(so_far) - so_far).max()),
    }


def _best(daily: pd.Series) -> dict[str, Any]:
    return {
        "total": float(daily.sum()),
        "best_day": f"{daily.idxmax():%Y-%m-%d}",
        "best_day_share": share_of_best(daily, 1),
        "best_days_share": share_of_best(daily, _best_days(len(daily))),
    }


def _best_days(days: int) -> int:
    return math.ceil(_BEST_DAYS * days)
