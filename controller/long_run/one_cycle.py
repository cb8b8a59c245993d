"""The trader's rule of thumb: one cycle a day, from off-peak to peak hours (Keles, eq. 27)."""

import numpy as np

from controller.dispatch.kernel import schedule_of
from controller.long_run.planner import Conditions, Plan, Terms
from market.arrays import Floats, compiled


def one_cycle(terms: Terms, day: Conditions) -> Plan:
    """Each scenario's plan for one day, which starts and ends at the lowest level."""
    battery = terms.site.battery
    problem = terms.problem(day)
    given, (_, _, into, out_of) = problem.intervals, problem.storage
    surplus, shortfall = problem.prices[..., -1], problem.prices[..., 0]
    intake = np.minimum(given.charge_mwh, given.available_mwh - given.least_mwh)
    outlet = np.clip(given.most_mwh - given.available_mwh, 0, given.discharge_mwh)
    drawn = _pair_hours(
        np.where(intake > given.available_mwh, shortfall, surplus) / into + given.put_cost,
        surplus * out_of - given.draw_cost,
        intake * into,
        outlet / out_of,
        float(min(battery.usable_mwh, battery.daily_draw_mwh)),
    )
    return Plan.of_energy(terms, schedule_of(problem, battery.min_mwh - drawn.cumsum(axis=1)))


@compiled
def _pair_hours(buy: Floats, sell: Floats, intake: Floats, outlet: Floats, room: float) -> Floats:
    """The energy drawn in each interval. All prices and limits are in terms of stored energy.

    Off-peak ends halfway between the two intervals with the widest spread. The cheapest intervals
    before then are paired with the dearest after, while that pays and there is room.
    """
    drawn, steps = np.zeros(buy.shape), buy.shape[1]
    for s in range(len(buy)):
        widest, switch = 0.0, 0
        for i in range(steps):
            for j in range(i + 1, steps):
                spread = (sell[s, j] - buy[s, i]) * min(intake[s, i], outlet[s, j], room)
                if spread > widest:
                    widest, switch = spread, (i + j + 1) // 2
        left = room
        for i in np.argsort(buy[s, :switch]):
            for j in switch + np.argsort(-sell[s, switch:]):
                if sell[s, j] > buy[s, i]:
                    moved = min(left, intake[s, i] + drawn[s, i], outlet[s, j] - drawn[s, j])
                    drawn[s, i] -= moved
                    drawn[s, j] += moved
                    left -= moved
    return drawn
