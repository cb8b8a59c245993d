"""What a battery adds to its site under each way of running it.

Every result is a set of accounts (`Terms.accounts`): the site's with the battery, less the
site's without it on the same prices and sun.
"""

from dataclasses import replace

import numpy as np

from controller.dispatch.value_curve import WORTHLESS
from controller.long_run.one_cycle import one_cycle
from controller.long_run.path_policy import Closing, follow
from controller.long_run.planner import Conditions, KernelPlanner, Plan, Planner
from controller.long_run.sdp import solve, storage_levels, tree_accounts
from controller.plant.battery import Battery
from forecasting.long_run.paths import Paths
from forecasting.long_run.tree import Tree
from market.arrays import Floats
from simulator.studies.valuation.case import Case

ON_PATHS = ("sdp", "day_by_day", "perfect_foresight")


class Methods:
    """One battery on one tree. `plant` is the site's expected accounts without the battery."""

    def __init__(self, case: Case, tree: Tree, battery: Battery) -> None:
        self._case, self._tree = case, tree
        self._planner = case.planner(battery)
        self._bare = case.planner(replace(battery, energy_mwh=0.0))
        self._days = [case.conditions(d, s.price, s.power_mw) for d, s in enumerate(tree.days)]
        self._arrivals = [nodes.arrival for nodes in tree.days]
        levels_mwh = storage_levels(battery, case.levels)
        self.solution = solve(self._planner, self._days, self._arrivals, levels_mwh)
        self.plant = self._expected([self._without_battery(day) for day in self._days])

    def sdp_tree(self) -> Floats:
        return tree_accounts(self._planner, self._days, self._arrivals, self.solution) - self.plant

    def heuristic(self) -> Floats:
        """Eq. 28."""
        terms = self._planner.terms
        daily = [terms.accounts(day, one_cycle(terms, day)) for day in self._days]
        return self._expected(daily) - self.plant

    def policy(self, paths: Paths) -> list[Closing]:
        """What is to be done at the end of each day but the last, learnt from the tree's paths."""
        levels_mwh = self.solution.levels_mwh
        return [
            Closing.fit(self._day(paths, day), levels_mwh, self._starting(paths, day + 1))
            for day in range(self._case.days - 1)
        ]

    def on_paths(self, paths: Paths, policy: list[Closing]) -> Floats:
        """Accounts by path for each of `ON_PATHS`."""
        days = [self._day(paths, day) for day in range(self._case.days)]
        whole = self._case.whole(paths)
        plans = (
            follow(self._planner, days, policy),
            follow(self._planner, days),
            _foreseen(self._planner, whole),
        )
        accounts = np.array([self._planner.terms.accounts(whole, plan) for plan in plans])
        return accounts - self._without_battery(whole)

    def _day(self, paths: Paths, day: int) -> Conditions:
        return self._case.conditions(day, paths.price[:, day], paths.power_mw[:, day])

    def _starting(self, paths: Paths, day: int) -> Floats:
        """Each path's reward from each level: on its own day, and on the tree's after that.

        An LP for every path and level would take too long, so there its node stands in.
        """
        nodes = self._tree.nearest(day, paths.price[:, day], paths.power_mw[:, day])
        if not isinstance(self._planner, KernelPlanner):
            return self.solution.starting[day][nodes]
        later = self.solution.closing[day][nodes]
        return self._planner.values(self._day(paths, day), self.solution.levels_mwh, later)

    def _without_battery(self, conditions: Conditions) -> Floats:
        return self._bare.terms.accounts(conditions, _foreseen(self._bare, conditions))

    def _expected(self, by_node: list[Floats]) -> Floats:
        chance, total = np.ones(1), np.zeros(by_node[0].shape[1])
        for accounts, arrival in zip(by_node, self._arrivals, strict=True):
            chance = chance @ arrival
            total += chance @ accounts
        return total


def _foreseen(planner: Planner, conditions: Conditions) -> Plan:
    count = len(conditions.price)
    empty = np.full(count, planner.terms.site.battery.min_mwh)
    return planner.plan(conditions, empty, [WORTHLESS], np.zeros(count, int))
