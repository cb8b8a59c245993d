"""What stored energy is worth under a cap on each day's cycles.

The cap becomes a shadow price on each MWh drawn, refunded on the cap. Any such price bounds the
value of stored energy from above, and the cap's shadow price touches it. The lowest of a few such
bounds stands for that value, day by day from the last.
"""

from typing import Any

import numpy as np

from controller.dispatch.kernel import (
    CHARGE,
    DISCHARGE,
    LENGTH,
    SLOPE,
    TIE,
    backward,
    draw_cost_of,
    interval_of,
    level_range,
    named,
    reward_of,
    workspace,
)
from controller.dispatch.problem import Problem
from controller.dispatch.value_curve import ValueCurve
from market.arrays import Floats, compiled

_PROHIBITIVE = 1e7
# The duality gap at which the search stops, per MWh and as a part of `Problem.penalty`.
_NEAR_ENOUGH = 5e-4
_PRICE, _DRAWN, _EARNED = range(3)


@compiled
def worth_after_first(
    ratings: Any, arrays: Any, hinges: Any, terminal: Any, caps: Any, tries: int
) -> tuple[Floats, Floats, float]:
    """The fields of a `ValueCurve`: what energy left after the first interval is expected to earn.

    Each day of each scenario tries at most `tries` prices, and one if its cap is out of reach.
    """
    problem = named(ratings, arrays, hinges, terminal, caps)
    limits, stored = problem.limits, problem.stored_mwh
    bottom, top = level_range(problem)
    rise = problem.bounds_mwh[CHARGE, :, 0].max() * limits.charge_efficiency
    fall = problem.bounds_mwh[DISCHARGE, :, 0].max() / limits.discharge_efficiency
    fall = min(fall, caps[0, 1])
    levels, changes, slope, at_zero = np.empty(0), np.empty(0), 0.0, 0.0
    for scenario, weight in enumerate(problem.weights):
        worth = problem.terminal
        for day in range(len(caps) - 1, -1, -1):
            first = int(caps[day - 1, 0]) if day else 1
            part = _part(problem, scenario, first, int(caps[day, 0]), worth)
            low, middle, high = bottom, (bottom + top) / 2, top
            if not day:
                low, high = max(stored - fall, bottom), min(stored + rise, top)
                middle = stored
            probes = np.array([low, (low + middle) / 2, middle, (middle + high) / 2, high])
            worth = _lowest(_lines_above(part, caps[day, 1], probes, day == 0, tries), low, high)
        levels = np.append(levels, worth.kinks_mwh)
        changes = np.append(changes, weight * (worth.slopes[1:] - worth.slopes[:-1]))
        slope, at_zero = slope + weight * worth.slopes[0], at_zero + weight * worth.at_zero
    order = np.argsort(levels)
    return levels[order], np.append(slope, changes[order]).cumsum(), at_zero


@compiled
def _part(problem: Problem, scenario: int, first: int, stop: int, end: ValueCurve) -> Problem:
    """Some intervals of one scenario. A shadow price adds to its whole cost of discharging."""
    limits = problem.limits
    rows, wear = slice(scenario, scenario + 1), problem.wear_per_mwh
    cost = problem.discharge_cost[rows, first:stop].copy()
    for t in range(stop - first):
        whole = draw_cost_of(limits, problem.prices[scenario, first + t, -1], cost[0, t], wear)
        cost[0, t] = (whole - wear) / limits.discharge_efficiency
    return Problem(
        limits,
        problem.stored_mwh,
        problem.weights,
        problem.available_mwh[rows, first:stop].copy(),
        problem.kinks_mwh[rows, first:stop].copy(),
        problem.prices[rows, first:stop].copy(),
        cost,
        problem.bounds_mwh[:, rows, first:stop].copy(),
        problem.penalty,
        wear,
        problem.first_wear,
        end,
        problem.draw_caps,
    )


@compiled
def _lines_above(part: Problem, cap: float, probes: Floats, today: bool, tries: int) -> Floats:
    """Lines above the worth of each opening level, drawn to touch it at some rising `probes`.

    A row has a slope and an intercept. `today`, getting below what is stored uses the cap too.
    """
    work, starts = workspace(part)
    cost, stored, span = part.discharge_cost[0].copy(), part.stored_mwh, probes[-1] - probes[0]
    lines, count = np.empty((2 * tries * (work.shape[2] + 1), 2)), 0
    tried, shadow_price = np.empty((tries, 3, len(probes))), 0.0
    left = np.array([max(cap - today * max(stored - level, 0.0), 0.0) for level in probes])
    for done in range(tries):
        for t in range(len(cost)):
            part.discharge_cost[0, t] = cost[t] + shadow_price / part.limits.discharge_efficiency
        pieces, used, value = backward(part, 0, 0, work, starts)
        drawn: Floats = np.zeros(len(probes))
        at = level_range(part)[0]
        if shadow_price < _PROHIBITIVE:
            drawn = _drawn_from(part, probes, work[1], starts)
        for k in range(len(probes)):
            tried[done, _PRICE, k], tried[done, _DRAWN, k] = shadow_price, drawn[k]
            tried[done, _EARNED, k] = value + shadow_price * drawn[k]
        for i in range(max(used, 1)):
            length, slope = (pieces[LENGTH, i], pieces[SLOPE, i]) if used else (0.0, 0.0)
            if at <= probes[-1] + TIE and at + length >= probes[0] - TIE:
                intercept = value - slope * at + shadow_price * cap
                lines[count, 0], lines[count, 1] = slope, intercept
                lines[count + 1, 0], lines[count + 1, 1] = (
                    slope + shadow_price,
                    intercept - shadow_price * stored,
                )
                count += 2 if shadow_price and today else 1
            for k in range(len(probes)):
                tried[done, _EARNED, k] += slope * min(max(probes[k] - at, 0.0), length)
            at, value = at + length, value + slope * length
        shadow_price = _next_price(tried[: done + 1], left, _NEAR_ENOUGH * part.penalty * span)
        if not shadow_price:
            break
    return lines[:count]


@compiled
def _drawn_from(part: Problem, probes: Floats, reward: Floats, starts: Floats) -> Floats:
    """After `backward`, all that the best plan from each of these levels draws."""
    levels, total = probes.copy(), np.zeros(len(probes))
    kinks, prices, wear = part.kinks_mwh[0], part.prices[0], part.wear_per_mwh
    for t in range(len(prices)):
        count, least, _ = reward_of(
            part.limits, interval_of(part, 0, t), kinks, prices, t, wear, reward
        )
        for k in range(len(levels)):
            drawn = least
            for piece in range(count):
                drawn += min(max(levels[k] - starts[t, piece], 0.0), reward[LENGTH, piece])
            levels[k] -= drawn
            total[k] += max(drawn, 0.0)
    return total


@compiled
def _next_price(tried: Floats, left: Floats, enough: float) -> float:
    """At the widest gap, the price that ties the plans either side of the cap; or 0."""
    best, most = 0.0, enough + TIE
    for k in range(len(left)):
        shadow_price, drawn, earned = tried[:, _PRICE, k], tried[:, _DRAWN, k], tried[:, _EARNED, k]
        over = under = -1
        bound = np.inf
        for i in range(len(shadow_price)):
            bound = min(bound, earned[i] + shadow_price[i] * (left[k] - drawn[i]))
            if drawn[i] > left[k] + TIE:
                over = i if over < 0 or shadow_price[i] > shadow_price[over] else over
            elif under < 0 or shadow_price[i] < shadow_price[under]:
                under = i
        if under < 0:
            return _PROHIBITIVE
        if over >= 0:
            tie = (earned[over] - earned[under]) / (drawn[over] - drawn[under])
            # A blend of the two plans keeps the cap, so the truth lies between it and the bound.
            gap = bound - earned[under] - tie * (left[k] - drawn[under])
            if gap > most:
                best, most = tie, gap
    return best


@compiled
def _lowest(lines: Floats, low: float, high: float) -> ValueCurve:
    """The lowest of some lines between two levels."""
    slopes, intercepts = lines[:, 0], lines[:, 1]
    kinks, kept = np.empty(len(lines)), np.empty(len(lines))
    line, at, count = int(np.argmin(intercepts + slopes * low)), low, 0
    at_zero = intercepts[line]
    while True:
        kept[count], following, crossing = slopes[line], -1, high
        for i in range(len(lines)):
            if slopes[i] < slopes[line] - TIE:
                meets = (intercepts[i] - intercepts[line]) / (slopes[line] - slopes[i])
                if meets < crossing:
                    following, crossing = i, meets
        if following < 0:
            return ValueCurve(kinks[:count].copy(), kept[: count + 1].copy(), at_zero)
        line, at = following, max(crossing, at)
        kinks[count], count = at, count + 1
