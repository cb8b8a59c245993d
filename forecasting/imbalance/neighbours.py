"""Imbalance prices from the nearest past day-ahead prices (Carriere 2019, section 5.2)."""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats
from market.known import Known
from market.table import PRICES

_HISTORY_DAYS = 90
_NEIGHBOUR_SHARE = 0.2
_LEAST_COST_SHARE = 0.05
NO_HISTORY = "too little imbalance price history: a cost of 20 % of the price"


class Regulation(NamedTuple):
    """Expectations for each interval, per MWh."""

    price_surplus: Floats
    price_shortfall: Floats
    surplus_cost: Floats  # of (day-ahead price − surplus price)₊, kept above zero
    shortfall_cost: Floats
    short_probability: Floats


def assumed_cost(price_da: Floats) -> float:
    """What either side of an imbalance is taken to cost, until there is a history of it."""
    return 0.2 * float(np.abs(price_da).mean()) + 1


def nearest_neighbours(known: Known, price_da: Floats) -> tuple[Regulation, str | None]:
    """Average the spreads of the past intervals whose day-ahead price was nearest to each given."""
    rows = range(known.row - _HISTORY_DAYS * known.timeline.rows_per_day, known.row)
    past = np.array([known.values(column, rows) for column in PRICES])
    past = past.compress(np.isfinite(past).all(axis=0), axis=1)
    if past.shape[1] < known.timeline.rows_per_day:
        cost = np.full(len(price_da), assumed_cost(price_da))
        even = np.full(len(price_da), 0.5)
        return Regulation(price_da - cost, price_da + cost, cost, cost, even), NO_HISTORY

    price, surplus, shortfall = past.take(np.argsort(past[0], kind="stable"), axis=1)
    below, above = price - surplus, shortfall - price
    outcomes = np.array([below, above, below.clip(0), above.clip(0), above > below])
    # In one dimension the k nearest are a run of the sorted prices, so a running sum averages them.
    k = max(int(_NEIGHBOUR_SHARE * len(price)), 12)
    first = np.searchsorted((price[:-k] + price[k:]) / 2, price_da)
    sums = np.zeros((len(outcomes), len(price) + 1))
    outcomes.cumsum(axis=1, out=sums[:, 1:])
    below, above, surplus_cost, shortfall_cost, short = (sums[:, first + k] - sums[:, first]) / k
    # Where imbalance has cost nothing either way, two equal floors make the bid the median.
    least = _LEAST_COST_SHARE * (surplus_cost + shortfall_cost) + 1e-6
    costs = np.maximum(surplus_cost, least), np.maximum(shortfall_cost, least)
    return Regulation(price_da - below, price_da + above, *costs, short), None
