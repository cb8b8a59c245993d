"""The fast engine: the best first move, on the kernel's value of what each scenario leaves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.dispatch.cycle_cap import worth_after_first
from controller.dispatch.kernel import (
    CHARGE,
    DISCHARGE,
    LENGTH,
    SLOPE,
    TIE,
    backward,
    draw_cost_of,
    flow_of,
    interval_of,
    level_range,
    named,
    plain,
    reward_of,
    workspace,
)
from controller.dispatch.problem import NO_CAPS, Move, Problem
from controller.dispatch.value_curve import ValueCurve
from market.arrays import Floats, Ints, compiled, inlined


@dataclass(frozen=True)
class FastEngine:
    """Exact, but for a cap on cycles: that is kept, and valued at up to `tries` shadow prices."""

    tries: int = 10

    def first_move(self, problem: Problem) -> Move:
        return Move._make(_first_move(*plain(self._uncapped(problem))))

    def moves_at(self, problem: Problem, prices: Floats) -> Floats:
        return _moves_at(*plain(self._uncapped(problem)), prices)

    def _uncapped(self, problem: Problem) -> Problem:
        """With caps, only its first interval, and the rest as the worth of what that leaves."""
        if not len(problem.draw_caps):
            return problem
        bounds_mwh = problem.bounds_mwh[..., :1].copy()
        left_mwh = problem.draw_caps[0, 1] * problem.limits.discharge_efficiency
        bounds_mwh[DISCHARGE] = np.minimum(bounds_mwh[DISCHARGE], left_mwh)
        return problem._replace(
            available_mwh=problem.available_mwh[:, :1].copy(),
            kinks_mwh=problem.kinks_mwh[:, :1].copy(),
            prices=problem.prices[:, :1].copy(),
            discharge_cost=problem.discharge_cost[:, :1].copy(),
            bounds_mwh=bounds_mwh,
            terminal=ValueCurve(*worth_after_first(*plain(problem), self.tries)),
            draw_caps=NO_CAPS,
        )


@compiled
def _first_interval(
    problem: Problem, lowest: float, highest: float, with_reward: np.bool_
) -> tuple[Floats, int, float]:
    """The expected objective by energy drawn in the first interval, from `lowest` to `highest`.

    Returns a list of (position, change of slope), its count, and the objective at `lowest`.
    The flag is numpy's, since numba would compile the function again for each plain constant.
    """
    stored, wear = problem.stored_mwh, problem.first_wear
    work, starts = workspace(problem)
    bends = np.empty((2, len(problem.weights) * work.shape[2] + 3 * len(wear.rate)))
    bottom, _ = level_range(problem)
    count, total = 0, 0.0
    for scenario, weight in enumerate(problem.weights):
        pieces, used, value = backward(problem, scenario, 1, work, starts)
        at = stored - bottom
        for i in range(used):  # Drawing more leaves less, so these run from right to left.
            length, slope = pieces[LENGTH, i], pieces[SLOPE, i]
            value += slope * min(max(at - lowest, 0.0), length)
            if at > lowest and at - length < highest:
                left_most = i == used - 1 or at - length <= lowest
                change = -slope if left_most else pieces[SLOPE, i + 1] - slope
                bends[0, count] = lowest if left_most else at - length
                bends[1, count] = weight * change
                count += 1
            at -= length
        if with_reward:
            rate = 0.0 if len(wear.rate) else problem.wear_per_mwh
            kinks, prices = problem.kinks_mwh[scenario], problem.prices[scenario]
            interval = interval_of(problem, scenario, 0)
            used, at, earned = reward_of(problem.limits, interval, kinks, prices, 0, rate, work[1])
            value, before = value + earned, 0.0
            for i in range(used):
                length, slope = work[1, LENGTH, i], work[1, SLOPE, i]
                value += slope * min(max(lowest - at, 0.0), length)
                bends[0, count], bends[1, count] = max(at, lowest), weight * (slope - before)
                count, at, before = count + 1, at + length, slope
        total += weight * value
    for k in range(len(wear.rate)):
        rise = stored - wear.high_mwh[k] - wear.depth_mwh[k] / 2
        fall = stored - wear.low_mwh[k] + wear.depth_mwh[k] / 2
        total -= wear.rate[k] * max(rise - lowest, 0.0)
        bends[0, count], bends[1, count] = lowest, wear.rate[k]
        bends[0, count + 1], bends[1, count + 1] = max(rise, lowest), -wear.rate[k]
        bends[0, count + 2], bends[1, count + 2] = max(fall, lowest), -wear.rate[k]
        count += 3
    return bends, count, total


@inlined
def _climb(
    bends: Floats, order: Ints, lowest: float, highest: float, charge: float, discharge: float
) -> tuple[float, float]:
    """Walk up to the top, with extra slopes below and above zero; return where, and the gain."""
    at, slope, gain = lowest, 0.0, 0.0
    for i in range(len(order) + 1):
        end = min(bends[0, order[i]], highest) if i < len(order) else highest
        if at < 0 and end > at:
            if slope + charge < -TIE and min(end, 0.0) - at > TIE:
                break
            gain += (slope + charge) * (min(end, 0.0) - at)
            at = min(end, 0.0)
        if end > at:
            if slope + discharge < TIE and end - at > TIE:
                break
            gain += (slope + discharge) * (end - at)
            at = end
        if i < len(order):
            slope += bends[1, order[i]]
    return at, gain


@compiled
def _reach(problem: Problem, charge_mwh: float, discharge_mwh: float) -> tuple[float, float]:
    limits = problem.limits
    bottom, top = level_range(problem)
    return (
        max(-charge_mwh * limits.charge_efficiency, problem.stored_mwh - top),
        min(discharge_mwh / limits.discharge_efficiency, problem.stored_mwh - bottom),
    )


@compiled
def _first_move(
    ratings: Any, arrays: Any, hinges: Any, terminal: Any, caps: Any
) -> tuple[float, float]:
    problem = named(ratings, arrays, hinges, terminal, caps)
    limits = problem.limits
    charge = discharge = np.inf
    for scenario in range(len(problem.weights)):
        available, _, may_charge, may_discharge, least, most = interval_of(problem, scenario, 0)
        charge = min(charge, may_charge, available - least)
        discharge = min(discharge, may_discharge, most - available)
    lowest, highest = _reach(problem, charge, max(discharge, 0.0))
    bends, count, value = _first_interval(problem, lowest, highest, np.bool_(True))
    drawn, gain = _climb(bends, np.argsort(bends[0, :count]), lowest, highest, 0.0, 0.0)
    return flow_of(limits, drawn), value + gain


@compiled
def _moves_at(
    ratings: Any, arrays: Any, hinges: Any, terminal: Any, caps: Any, prices: Floats
) -> Floats:
    problem = named(ratings, arrays, hinges, terminal, caps)
    limits, bounds = problem.limits, problem.bounds_mwh
    lowest, highest = _reach(problem, bounds[CHARGE, :, 0].min(), bounds[DISCHARGE, :, 0].min())
    bends, count, _ = _first_interval(problem, lowest, highest, np.bool_(False))
    order = np.argsort(bends[0, :count])
    wear = 0.0 if len(problem.first_wear.rate) else problem.wear_per_mwh
    flows = np.empty(len(prices))
    for i, price in enumerate(prices):
        draw_cost = draw_cost_of(limits, price, problem.discharge_cost[0, 0], wear)
        charge = price / limits.charge_efficiency + wear
        discharge = price * limits.discharge_efficiency - draw_cost
        flows[i] = flow_of(limits, _climb(bends, order, lowest, highest, charge, discharge)[0])
    return flows
