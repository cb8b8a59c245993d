"""Stochastic dynamic programming over days, on a recombining tree (Keles, eqs. 22 to 25)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.battery import Battery
from controller.trading import Conditions, Planner
from market.arrays import Floats


class Solution(NamedTuple):
    """The expected reward still to come, at each of `levels_mwh`."""

    levels_mwh: Floats
    opening: Floats  # before the first day's node is known
    closing: list[Floats]  # when each day ends, with a row for each of its nodes


def storage_levels(battery: Battery, count: int) -> Floats:
    return np.linspace(battery.min_mwh, battery.max_mwh, count if battery.usable_mwh else 1)


def solve(
    planner: Planner, days: Sequence[Conditions], arrivals: Sequence[Floats], levels_mwh: Floats
) -> Solution:
    """Backward induction. A day's node is known when it begins; what is left at last is worthless.

    Between the levels, worth is interpolated. That never overstates a concave function.
    """
    later = np.zeros((len(days[-1].price), len(levels_mwh)))
    closing = []
    for nodes, arrival in zip(reversed(days), reversed(arrivals), strict=True):
        closing.append(later)
        later = arrival @ planner.values(nodes, levels_mwh, later)
    return Solution(levels_mwh, later[0], closing[::-1])
