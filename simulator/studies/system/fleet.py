"""Power stations in merit order, and the search for their capacities (Geske and Green, III)."""

from collections.abc import Callable
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from market.arrays import Floats


class Fleet(NamedTuple):
    """Technologies by rising variable cost. Fixed costs are spread over the hours of their life."""

    names: tuple[str, ...]
    variable_per_mwh: Floats
    fixed_per_mw_hour: Floats
    lost_load_per_mwh: float

    @property
    def merit_order(self) -> Floats:
        return np.append(self.variable_per_mwh, self.lost_load_per_mwh)

    def running_cost(self, load_mw: Floats, capacity_mw: Floats) -> Floats:
        """An hour's fuel and lost load (eq. 7). Negative load is curtailed at no cost."""
        above_mw = np.subtract.outer(load_mw, np.append(0.0, capacity_mw.cumsum()))
        return above_mw.clip(0) @ np.diff(self.merit_order, prepend=0.0)

    def marginal_cost(self, load_mw: Floats, capacity_mw: Floats) -> Floats:
        """The variable cost of the last MWh served."""
        edges_mw = np.append(0.0, capacity_mw.cumsum())
        return np.append(0.0, self.merit_order)[edges_mw.searchsorted(load_mw - 1e-6)]

    def screened(self, load_mw: Floats, shares: Floats) -> Floats:
        """The best capacities for a load with no storage, by screening curves.

        Each slice of the load-duration curve goes to whatever serves its hours most cheaply.
        """
        order = np.argsort(load_mw)
        slices_mw = np.diff(load_mw[order].clip(0), prepend=0.0)
        use = shares[order][::-1].cumsum()[::-1]
        costs = np.append(self.fixed_per_mw_hour, 0.0) + np.outer(use, self.merit_order)
        return slices_mw @ np.eye(len(self.merit_order))[costs.argmin(axis=1), :-1]

    def cost_without_storage(self, load_mw: Floats, shares: Floats) -> tuple[float, Floats]:
        """The least mean cost of an hour, and the capacities that give it."""
        capacity_mw = self.screened(load_mw, shares)
        running = shares @ self.running_cost(load_mw, capacity_mw)
        return float(self.fixed_per_mw_hour @ capacity_mw + running), capacity_mw


def climb(cost: Callable[[Floats], float], start_mw: Floats, step_mw: float) -> Floats:
    """Capacities that no step improves: adding one, retiring one, or swapping one for another."""

    @cache
    def cost_at(steps: tuple[int, ...]) -> float:
        return cost(start_mw + step_mw * np.array(steps))

    units = np.eye(len(start_mw) + 1, len(start_mw), dtype=int)  # The last row changes nothing.
    moves = [added - retired for added, retired in permutations(units, 2)]
    here = units[-1]
    while True:
        near = [here + move for move in moves if (start_mw + step_mw * (here + move) > -1e-6).all()]
        best = min(near, key=lambda steps: cost_at(tuple(steps)))
        if cost_at(tuple(best)) >= cost_at(tuple(here)) * (1 - 1e-10):
            return (start_mw + step_mw * here).clip(0)
        here = best
