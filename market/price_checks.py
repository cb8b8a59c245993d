"""Checks on a table's prices, in every market. docs/data.md lists the limits."""

import numpy as np
import pandas as pd

from market.arrays import Bools
from market.markets import Markets
from market.reading.series import utc_text
from market.table import PRICES, runs

_STUCK_H, _STUCK_CAPACITY_H, _ODD_DAY_H = 36, 7 * 24, 20
_ENERGY_LIMIT, _CAPACITY_LIMIT = 15_000, 5_000
# Few markets are this cheap for three quarters of the time, and nearly all are in ct/kWh.
_CENTS = 20
_SHIFTS_H = (*range(-12, 13), -24, 24)


def check_prices(table: pd.DataFrame, markets: Markets, step_s: int) -> list[str]:
    """Warnings about a table on a regular UTC index."""

    def present(*names: str) -> list[pd.Series]:
        return [table[name] for name in names if name in table and table[name].notna().any()]

    energy = present(*PRICES, *(stage.price_column for stage in markets.intraday))
    capacity = present(*(n for r in markets.reserves for n in r.publications()))
    warnings = []
    for price in energy:
        found = _unit(price, table.get("price_da")) or _spike(price, _ENERGY_LIMIT)
        warnings += found or _flat(price, _STUCK_H, step_s) or _shift(price, table.get("price_da"))
    for price in capacity:
        warnings += _spike(price, _CAPACITY_LIMIT) or _flat(price, _STUCK_CAPACITY_H, step_s)
    for price in present(*(reserve.energy_price_column for reserve in markets.reserves)):
        warnings += _spike(price, _ENERGY_LIMIT)
    return warnings + _swapped(table)


def repeats(column: pd.Series) -> Bools:
    values = column.to_numpy()
    return np.append(False, values[1:] == values[:-1])


def stuck(column: pd.Series, same: Bools, longest_h: int, step_s: int) -> list[str]:
    """A warning if the rows that are the `same` as the one before run on for too long."""
    found = [run for run in runs(same) if (len(run) + 1) * step_s > longest_h * 3600]
    if not found:
        return []
    run = max(found, key=len)
    others = f", and is as flat {len(found) - 1} more time(s)" if len(found) > 1 else ""
    return [
        f"{column.name} stays at {column.iloc[run.start]:g} for {(len(run) + 1) * step_s / 3600:g} "
        f"hours from {utc_text(column.index[run.start - 1])}{others}. Is the value stuck, or does "
        "it stand for none?"
    ]


def _typical(price: pd.Series) -> float:
    return float(price.abs().quantile(0.75))


def _flat(price: pd.Series, longest_h: int, step_s: int) -> list[str]:
    """A day of zeros, or of one huge value, is how exports write a day that they lack."""
    same, odd = repeats(price), (price == 0) | (price.abs() > 10 * _typical(price))
    return stuck(price, same, longest_h, step_s) or stuck(price, same & odd, _ODD_DAY_H, step_s)


def _unit(price: pd.Series, day_ahead: pd.Series | None) -> list[str]:
    size = _typical(price)
    if 0 < size < 1:
        return [f"{price.name} is mostly below {size:.2g}. Is it per kWh, not per MWh?"]
    if day_ahead is None or price.name == day_ahead.name:
        cents = f"{price.name} is mostly below {size:.2g}. Is it in cents per kWh, not per MWh?"
        return [cents] if 0 < size < _CENTS else []
    usual = _typical(day_ahead[price.notna()])
    if usual >= 1 and not 0.2 <= size / usual <= 5:
        return [
            f"{price.name} is typically {size / usual:.2g} times price_da. Are both in one "
            "currency and unit?"
        ]
    return []


def _spike(price: pd.Series, limit: float) -> list[str]:
    """Limits are in euros, and a large typical price shows a smaller currency."""
    if (largest := price.abs().max()) <= max(limit, 100 * price.abs().median()):
        return []
    return [
        f"{price.name} reaches {largest:,.0f} in size at {utc_text(price.abs().idxmax())}, "
        f"beyond the usual limit of {limit:,}. Check that it is a price."
    ]


def _shift(price: pd.Series, day_ahead: pd.Series | None) -> list[str]:
    """Later prices follow the day-ahead price: over a fortnight roughly, and over months well."""
    if day_ahead is None or price.name == day_ahead.name:
        return []
    ours, theirs = (each.resample("h").mean() for each in (price, day_ahead))
    gaps = pd.DataFrame({h: (ours - theirs.shift(h)).abs() for h in _SHIFTS_H}).dropna()
    stretches = [("", gaps, 0.9)] if len(gaps) >= 60 * 24 else []
    stretches += [
        (f" in the fortnight from {start:%Y-%m-%d}", part, 0.65)
        for start, part in gaps.groupby(pd.Grouper(freq="14D"))
        if len(part) >= 4 * 24
    ]
    for when, part, most in stretches:
        if (usual := part.median()).min() < most * usual[0]:
            hours = int(usual.idxmin())
            return [
                f"{price.name} runs about {abs(hours)} h {'behind' if hours > 0 else 'ahead of'} "
                f"price_da{when}, and a strategy would trade on that gap. Check the time zone and "
                "label (start or end) of both."
            ]
    return []


def _swapped(table: pd.DataFrame) -> list[str]:
    if "price_surplus" not in table or "price_shortfall" not in table:
        return []
    spread = table["price_surplus"] - table["price_shortfall"]
    above, below = int((spread > 0).sum()), int((spread < 0).sum())
    if above <= max(below, 0.01 * spread.count()):
        return []
    return [
        f"price_surplus is above price_shortfall in {above / spread.count():.0%} of intervals, so "
        "imbalance would pay. Are the two swapped? A surplus (long, positive) earns the "
        "lower price."
    ]
