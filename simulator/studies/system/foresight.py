"""Capacities and storage chosen together for a known load (Geske and Green, eqs. 1-5)."""

from typing import NamedTuple

import numpy as np

from controller.dispatch.solvers.linear import SolverError
from controller.plant.battery import Battery
from market.arrays import Floats
from simulator.studies.system.fleet import Fleet


class ForeseenSystem(NamedTuple):
    cost_per_hour: float
    capacity_mw: Floats
    stored_mwh: Floats  # above the battery's floor, as each hour begins


def plan_with_foresight(fleet: Fleet, battery: Battery, hourly_mw: Floats) -> ForeseenSystem:
    """The cheapest system. The store ends as full as it began, so it brings no free energy."""
    import cvxpy as cp

    # Costs are convex, so a stretch of equal load is best run evenly and counts as one step.
    starts = np.flatnonzero(np.diff(hourly_mw, prepend=np.nan))
    hours = np.diff(starts, append=len(hourly_mw))
    unit_mw = np.abs(hourly_mw).max() or 1.0
    steps, kinds = len(starts), len(fleet.names)

    capacity = cp.Variable(kinds, nonneg=True)
    output = cp.Variable((kinds, steps), nonneg=True)
    lost = cp.Variable(steps, nonneg=True)
    charge, discharge = (cp.Variable(steps, bounds=[0, battery.power_mw / unit_mw]) for _ in "cd")
    stored = cp.Variable(steps, bounds=[0, battery.usable_mwh / unit_mw])
    gained = charge * battery.charge_efficiency - discharge / battery.discharge_efficiency
    running = fleet.variable_per_mwh @ output + fleet.lost_load_per_mwh * lost
    problem = cp.Problem(
        cp.Minimize(len(hourly_mw) * fleet.fixed_per_mw_hour @ capacity + running @ hours),
        [
            cp.sum(output, axis=0) + lost >= hourly_mw[starts] / unit_mw + charge - discharge,
            *(output[kind] <= capacity[kind] for kind in range(kinds)),
            stored[np.roll(np.arange(steps), -1)] == stored + cp.multiply(hours, gained),
        ],
    )
    problem.solve(solver=cp.CLARABEL)
    if problem.status != cp.OPTIMAL:
        raise SolverError(problem.status, {"load_mw": hourly_mw})
    path = np.interp(np.arange(len(hourly_mw)), starts, stored.value, period=len(hourly_mw))
    cost_per_hour = problem.value * unit_mw / len(hourly_mw)
    return ForeseenSystem(cost_per_hour, capacity.value.clip(0) * unit_mw, path * unit_mw)
