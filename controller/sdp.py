"""Stochastic dynamic programming over days, on a recombining tree (Keles, eqs. 22 to 25)."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from controller.battery import Battery
from controller.trading import Conditions, Plan, Planner
from controller.worth import WORTHLESS, ValueCurve
from market.arrays import Floats, Ints


class Solution(NamedTuple):
    """The expected reward still to come, at each of `levels_mwh`."""

    levels_mwh: Floats
    opening: Floats  # before the first day's node is known
    closing: list[Floats]  # when each day ends, with a row for each of its nodes

    def curves(self, day: int) -> list[ValueCurve]:
        return [ValueCurve.through(self.levels_mwh, worth) for worth in self.closing[day]]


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


def tree_accounts(
    planner: Planner, days: Sequence[Conditions], arrivals: Sequence[Floats], solution: Solution
) -> Floats:
    """The policy's expected accounts in the tree, from the lowest level.

    A day that ends between two levels goes on from both, weighted by nearness (λ in eq. 23).
    """
    levels_mwh = solution.levels_mwh
    corners = np.eye(len(levels_mwh))
    chance, totals = corners[:1], []
    for day, (nodes, arrival) in enumerate(zip(days, arrivals, strict=True)):
        chance = arrival.T @ chance
        node, level = np.nonzero(chance > 1e-12)
        weights, reached = chance[node, level], nodes.rows(node)
        plan = planner.plan(reached, levels_mwh[level], solution.curves(day), node)
        totals.append(weights @ planner.terms.accounts(reached, plan))
        shares = np.array([np.interp(plan.stored_mwh[:, -1], levels_mwh, c) for c in corners])
        chance = np.zeros_like(chance)
        np.add.at(chance, node, (weights * shares).T)
    return np.asarray(np.sum(totals, axis=0))


def follow(
    planner: Planner, days: Iterable[Conditions], policy: tuple[Solution, Ints] | None = None
) -> Plan:
    """Plan paths one day at a time, from the lowest level, and join the plans.

    `policy` is a solution, and the node that each day of each path falls in. Without one, energy
    left at midnight is worthless.
    """
    battery = planner.terms.site.battery
    plans: list[Plan] = []
    for day, conditions in enumerate(days):
        count = len(conditions.price)
        stored_mwh = plans[-1].stored_mwh[:, -1] if plans else np.full(count, battery.min_mwh)
        ends = policy[0].curves(day) if policy else [WORTHLESS]
        which = policy[1][day] if policy else np.zeros(count, int)
        stored_mwh = stored_mwh.clip(battery.min_mwh, battery.max_mwh)
        plans.append(planner.plan(conditions, stored_mwh, ends, which))
    return Plan(*(np.hstack(parts) for parts in zip(*plans, strict=True)))
