"""Trading with reserve offers or a cap on cycles, as a linear programme (Keles, eqs. 1 to 4)."""

from dataclasses import dataclass

import numpy as np

from controller.dispatch.kernel import schedule_of
from controller.dispatch.problem import LEAST, MOST, Problem
from controller.dispatch.programme import SiteProgramme, site_programme
from controller.dispatch.reserve_rows import add_reserve
from controller.dispatch.solvers.exact import Highs, by_scenario
from controller.dispatch.value_curve import ValueCurve
from controller.long_run.planner import Conditions, Plan, Terms
from controller.reserve import held_by
from market.arrays import Floats, Ints


@dataclass
class LpPlanner:
    """Plans like `KernelPlanner`. Horizons start at midnight.

    `values` take any part of a lot to be saleable. A `plan` sells whole lots only.
    """

    terms: Terms

    def values(self, conditions: Conditions, levels_mwh: Floats, later: Floats) -> Floats:
        problem = self.terms.problem(conditions, end=ValueCurve.through(levels_mwh, later))
        model, _ = self._programme(problem, conditions)
        highs, values = Highs(by_scenario(model.programme)), np.empty_like(later)
        for scenario, offset in enumerate(model.programme.offset):
            highs.load(scenario)
            for n in range(len(levels_mwh)):
                highs.fix(model.stored[:1], levels_mwh[n : n + 1])
                values[scenario, n] = highs.solve() + offset
        return values

    def plan(
        self, conditions: Conditions, stored_mwh: Floats, ends: list[ValueCurve], which: Ints
    ) -> Plan:
        problem = self.terms.problem(conditions, stored_mwh, ValueCurve.stacked(ends, which))
        model, offers = self._programme(problem, conditions)
        highs, solutions = Highs(by_scenario(model.programme)), []
        for scenario in range(len(which)):
            highs.load(scenario)
            highs.solve()
            # Offers are rounded down one product at a time, and the rest use what that frees.
            for stage, offer in zip(self.terms.reserves, offers, strict=True):
                if stage.lot_mw:
                    offered_mw = highs.solution[blocks := np.unique(offer)]
                    highs.fix(blocks, np.minimum(stage.in_lots(offered_mw), offered_mw))
                    highs.solve()
            solutions.append(highs.solution)
        found = np.array(solutions)
        held = held_by(dict(zip(self.terms.reserves, found[:, offers].swapaxes(0, 1), strict=True)))
        problem.table[MOST] -= held.up_mw * self.terms.step_h
        problem.table[LEAST] += held.down_mw * self.terms.step_h
        schedule = schedule_of(problem, found[:, model.stored[1:]])
        return Plan(*schedule[:3], found[:, offers.T])

    def _programme(self, problem: Problem, conditions: Conditions) -> tuple[SiteProgramme, Ints]:
        """The programme with caps and reserve (eq. 7), and each product's MW variable by step."""
        site, step_h, steps = self.terms.site, self.terms.step_h, conditions.price.shape[1]
        if site.battery.max_cycles_per_day is not None:
            ends = np.arange(0, steps, per_day := round(24 / step_h)) + per_day
            caps = np.column_stack([ends, np.full(len(ends), site.battery.daily_draw_mwh)])
            problem = problem._replace(draw_caps=caps)
        model, offers = site_programme(problem), {}
        for n, stage in enumerate(self.terms.reserves):
            blocks = stage.blocks(np.arange(steps), round(3600 * step_h))
            prices = conditions.reserve_prices
            pay = np.bincount(blocks, np.zeros(steps) if prices is None else prices[n]) * step_h
            most_mw = stage.in_lots((pay > 0) * site.battery.power_mw / stage.power_factor)
            offers[stage] = model.programme.variables(len(pay), 0, most_mw, pay)[blocks]
        if offers:
            add_reserve(model, site, step_h, offers)
        return model, np.array([*offers.values()], int).reshape(-1, steps)
