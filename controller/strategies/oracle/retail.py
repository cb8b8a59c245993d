"""The oracle on a retail tariff: the levels that make the lowest bill, and the plan under them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from controller.dispatch.kernel import schedules
from controller.dispatch.problem import Schedule
from controller.dispatch.retail import Supply, lowest_level, retail_problem
from controller.dispatch.shaving import chargeable_mwh, holdable, ratings
from controller.dispatch.value_curve import WORTHLESS, ValueCurve
from controller.long_run.peak_levels import counted, mean_prices
from controller.plant.ageing import wear_per_mwh
from controller.plant.outages import availability
from controller.plant.site import Command, Site
from controller.strategy import Situation
from market.arrays import Floats
from market.billing import periods
from market.known import Record
from market.retail import Retail
from market.table import LOAD

_TRIED = 13


@dataclass
class RetailOracle:
    """It searches the levels period by period, with linear wear, so it is no upper bound.

    With no `sweeps` of that search, it takes the lowest levels that the battery can hold.
    """

    record: Record
    site: Site
    rows: range
    retail: Retail
    terminal: ValueCurve = WORTHLESS
    sweeps: int = 2

    def command(self, situation: Situation) -> Command:
        at = 0, situation.known.row - self.rows.start
        flow, wanted = float(self.plan.battery_mwh[at]), float(self.plan.delivered_mwh[at])
        return Command(0.0, flow, flow, wanted, max(flow, 0.0))

    def bill(self, plan: Schedule) -> float:
        known = self.record.in_hindsight()
        return float(np.sum(self.retail.settle(known, self.rows, plan.delivered_mwh[0])))

    @cached_property
    def plan(self) -> Schedule:
        """Under whichever price pair ends cheaper."""
        mean_mw = float((self._values(LOAD) - self._values("power_mw")).clip(0).mean())
        peaks_mw = (0.0, np.inf) if any(charge.pairs for charge in self.retail.peaks) else (0.0,)
        plans = (self._searched(self.retail.at_use(mean_mw, peak_mw)) for peak_mw in peaks_mw)
        return min(plans, key=self.bill)

    def _values(self, column: str) -> Floats:
        return self.record.values(column, self.rows)

    def _searched(self, retail: Retail) -> Schedule:
        timeline, rows, site = self.record.timeline, self.rows, self.site
        step_h, battery, in_service = timeline.step_h, site.battery, availability(self.record, rows)
        available_mwh, load_mwh = (self._values(column) * step_h for column in ("power_mw", LOAD))
        supply = Supply(available_mwh, load_mwh, *retail.prices(timeline, rows, self._values))
        stakes = [
            (c, each) for c in retail.peaks for each in c.billed(timeline, rows, 0 * load_mwh)
        ]
        counts = np.array(
            [counted(c, each.period.rows, timeline, rows) for c, each in stakes], bool
        )
        counts, net_mwh = counts.reshape(-1, len(rows)), (load_mwh - available_mwh)[None]
        free_mwh = np.array([each.billed_mw for _, each in stakes]) * step_h
        prices = mean_prices([charge for charge, _ in stakes], load_mwh.max() / step_h + 1e-6)
        limits = ratings(site, step_h)
        source = chargeable_mwh(site, available_mwh, net_mwh.shape)
        levels_mwh = (net_mwh * counts).max(axis=1, initial=0)
        if can_shave := bool(battery.usable_mwh and battery.discharge_mw and stakes):
            (levels_mwh,) = holdable(net_mwh, source, counts, free_mwh, prices, limits[0], limits)

        def planned(part: slice, levels: Floats, opening_mwh: float, end: ValueCurve) -> Schedule:
            own = Supply(*(values[part] for values in supply))
            terms = (
                lowest_level(counts[:, part], levels),
                retail.battery_exports,
                in_service.at(part),
            )
            ends: dict[str, Any] = {"opening_mwh": opening_mwh, "terminal": end}
            return schedules(retail_problem(site, step_h, own, *terms, **ends))

        def cost(part: slice, chosen: list[int], whole: Schedule, tried_mwh: Floats) -> float:
            """Of the whole period, with one part of its plan made again."""
            own_mwh, delivered_mwh = levels_mwh.copy(), whole.delivered_mwh[0].copy()
            own_mwh[chosen] = tried_mwh.clip(0)
            opening_mwh = np.append(battery.initial_mwh, whole.stored_mwh)[part.start]
            worth = float(np.median(supply.bought[part]))
            plan = planned(part, own_mwh, opening_mwh, ValueCurve.flat(worth))
            delivered_mwh[part] = plan.delivered_mwh[0]
            fees = (c.billed(timeline, rows, (-delivered_mwh).clip(0)) for c in retail.peaks)
            moved_mwh = np.abs(np.diff(plan.stored_mwh, prepend=opening_mwh)).sum()
            return float(
                supply.cost(delivered_mwh)
                + sum(each.fee for billed in fees for each in billed)
                + wear_per_mwh(battery) * moved_mwh
                - worth * plan.stored_mwh[0, -1]
            )

        rises_mwh = np.linspace(0, 2 * battery.power_mw * step_h, _TRIED)
        tried = [
            [*(mwh + rises_mwh), *(mw * step_h for mw, _ in charge.steps)]
            for mwh, (charge, _) in zip(levels_mwh, stakes, strict=True)
        ]
        ends = battery.initial_mwh, self.terminal
        for _ in range(self.sweeps * can_shave):
            for label, _, part in (
                *periods(timeline, rows, "year"),
                *periods(timeline, rows, "month"),
            ):
                if chosen := [n for n, (_, own) in enumerate(stakes) if own.period.label == label]:
                    own = partial(cost, part, chosen, planned(slice(None), levels_mwh, *ends))
                    options = [tried[n] for n in chosen]
                    levels_mwh[chosen] = _lowest(own, levels_mwh[chosen], options, rises_mwh[1] / 2)
        return planned(slice(None), levels_mwh, *ends)


def _lowest(
    cost: Callable[[Floats], float], start: Floats, tried: list[list[float]], step: float
) -> Floats:
    """Each level in turn takes the best that is tried, and then they move together."""
    for n, levels in enumerate(tried):
        others = (np.where(np.arange(len(start)) == n, level, start) for level in levels)
        start = min([start, *others], key=cost)
    simplex = np.vstack([start, start - step * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": step / 200, "fatol": np.inf}
    found = scipy.optimize.minimize(cost, start, method="Nelder-Mead", options=options)
    return np.asarray(found.x.clip(0))
