"""The best first move over scenarios, on the kernel's value of what each of them leaves.

It is exact but for a cap on cycles, which is always kept, and valued by `cycle_cap`.
"""

from typing import Any

import numpy as np

from controller.dispatch.cycle_cap import worth_after_first
from controller.dispatch.kernel import (
    LENGTH,
    SLOPE,
    TIE,
    backward,
    level_range,
    named,
    plain,
    reward_of,
    workspace,
)
from controller.dispatch.problem import (
    AVAILABLE,
    CHARGE,
    DISCHARGE,
    DRAW_COST,
    LEAST,
    LOAD,
    MOST,
    PUT_COST,
    Problem,
    Storage,
    burn_cost,
)
from controller.dispatch.value_curve import ValueCurve
from market.arrays import Floats, Ints, compiled, inlined


def best(problem: Problem) -> tuple[float, float]:
    """The best first flow (AC MWh, discharge positive), and the expected objective."""
    return _best(plain(_uncapped(problem)))


def at_prices(problem: Problem, prices: Floats) -> Floats:
    """The best first flow (AC MWh) if the battery traded alone at each of these prices."""
    return _at_prices(plain(_uncapped(problem)), prices)


def _uncapped(problem: Problem) -> Problem:
    """Remove any cap on cycles, by folding all later intervals into the terminal value."""
    assert problem.rainflow_steps <= 1
    if not len(problem.draw_caps):
        return problem
    assert len(problem.terminal.slopes) == 1
    first = problem.during(np.arange(1))
    left_mwh = problem.draw_caps[0, 1] * problem.storage.discharge_efficiency
    first.table[DISCHARGE] = np.minimum(first.table[DISCHARGE], left_mwh)
    return first._replace(terminal=ValueCurve(*worth_after_first(plain(problem))).in_rows())


@compiled
def _first_interval(
    problem: Problem, lowest: float, highest: float, with_reward: np.bool_
) -> tuple[Floats, int, float]:
    """The expected objective by energy drawn in the first interval, from `lowest` to `highest`.

    Returns a list of (position, change of slope), its count, and the objective at `lowest`.
    The flag is numpy's, since numba would compile the function again for each plain constant.
    """
    stored, wear = problem.opening_mwh[0], problem.rainflow
    work, starts = workspace(problem)
    bends = np.empty((2, len(problem.weights) * work.shape[2] + 3 * len(wear.rate)))
    bottom, _ = level_range(problem, 0)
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
            table, kinks, prices = problem.table, problem.kinks_mwh, problem.prices
            used, at, earned = reward_of(
                problem.storage, table, kinks, prices, scenario, 0, work[1]
            )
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
    """The MWh drawn that maximise the objective of `bends`, and the gain over `lowest`.

    `charge` is added to its slopes below zero, and `discharge` to those above.
    """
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
    """The least and the most MWh that the first interval can draw; charging is negative."""
    storage = problem.storage
    stored = problem.opening_mwh[0]
    bottom, top = level_range(problem, 0)
    return (
        max(-charge_mwh * storage.charge_efficiency, stored - top),
        min(discharge_mwh / storage.discharge_efficiency, stored - bottom),
    )


@inlined
def _flow(storage: Storage, drawn: float) -> float:
    return drawn * storage.discharge_efficiency if drawn > 0 else drawn / storage.charge_efficiency


@compiled
def _best(packed: Any) -> tuple[float, float]:
    problem, charge, discharge = named(packed), np.inf, np.inf
    for now in problem.table[:, :, 0].T:
        net = now[AVAILABLE] - now[LOAD]
        charge = min(charge, now[CHARGE], net - now[LEAST])
        discharge = min(discharge, now[DISCHARGE], now[MOST] - net)
    lowest, highest = _reach(problem, charge, max(discharge, 0.0))
    bends, count, value = _first_interval(problem, lowest, highest, np.bool_(True))
    drawn, gain = _climb(bends, np.argsort(bends[0, :count]), lowest, highest, 0.0, 0.0)
    return _flow(problem.storage, drawn), value + gain


@compiled
def _at_prices(packed: Any, prices: Floats) -> Floats:
    problem = named(packed)
    storage, now = problem.storage, problem.table[:, :, 0]
    lowest, highest = _reach(problem, now[CHARGE].min(), now[DISCHARGE].min())
    bends, count, _ = _first_interval(problem, lowest, highest, np.bool_(False))
    order, flows = np.argsort(bends[0, :count]), np.empty(len(prices))
    for i, price in enumerate(prices):
        draw_cost = now[DRAW_COST, 0] + burn_cost(
            storage, price, now[PUT_COST, 0] + now[DRAW_COST, 0]
        )
        charge = price / storage.charge_efficiency + now[PUT_COST, 0]
        discharge = price * storage.discharge_efficiency - draw_cost
        flows[i] = _flow(storage, _climb(bends, order, lowest, highest, charge, discharge)[0])
    return flows
