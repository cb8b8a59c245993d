"""What stored energy is worth under a cap on each day's cycles.

The cap becomes a shadow price on each MWh drawn, refunded on the cap. Any such price bounds the
value of stored energy from above, and the cap's shadow price touches it. The lowest of a few such
bounds stands for that value, day by day from the last.
"""

from typing import Any

import numpy as np

from controller.dispatch.kernel import (
    LENGTH,
    SLOPE,
    TIE,
    backward,
    forward,
    level_range,
    named,
    part_of,
    workspace,
)
from controller.dispatch.problem import CHARGE, DISCHARGE, DRAW_COST, Problem
from controller.dispatch.value_curve import ValueCurve
from market.arrays import Floats, compiled

_TRIES, _PROHIBITIVE = 10, 1e7
# The duality gap at which the search stops, per MWh and as a part of `Problem.penalty`.
_NEAR_ENOUGH = 5e-4
_PRICE, _DRAWN, _EARNED = range(3)


@compiled
def worth_after_first(packed: Any) -> tuple[Floats, Floats, float]:
    """The fields of a `ValueCurve`: what energy left after the first interval is expected to earn.

    Each day of each scenario tries a few shadow prices, and one if its cap is out of reach.
    """
    problem = named(packed)
    storage, stored, caps = problem.storage, problem.opening_mwh[0], problem.draw_caps
    bottom, top = level_range(problem, 0)
    rise = problem.table[CHARGE, :, 0].max() * storage.charge_efficiency
    fall = min(problem.table[DISCHARGE, :, 0].max() / storage.discharge_efficiency, caps[0, 1])
    levels, changes, slope, at_zero = np.empty(0), np.empty(0), 0.0, 0.0
    for scenario, weight in enumerate(problem.weights):
        worth = problem.terminal  # the same in all scenarios
        for day in range(len(caps) - 1, -1, -1):
            first = int(caps[day - 1, 0]) if day else 1
            part = part_of(problem, scenario, scenario + 1, first, int(caps[day, 0]), worth)
            low, middle, high = bottom, (bottom + top) / 2, top
            if not day:
                low, high = max(stored - fall, bottom), min(stored + rise, top)
                middle = stored
            probes = np.array([low, (low + middle) / 2, middle, (middle + high) / 2, high])
            worth = _lowest(_lines_above(part, caps[day, 1], probes, day == 0), low, high)
        slopes = worth.slopes[0]
        levels = np.append(levels, worth.kinks_mwh)
        changes = np.append(changes, weight * (slopes[1:] - slopes[:-1]))
        slope, at_zero = slope + weight * slopes[0], at_zero + weight * worth.at_zero[0]
    order = np.argsort(levels)
    return levels[order], np.append(slope, changes[order]).cumsum(), at_zero


@compiled
def _lines_above(part: Problem, cap: float, probes: Floats, today: bool) -> Floats:
    """Lines above the worth of each opening level, drawn to touch it at some rising `probes`.

    A row has a slope and an intercept. `cap` is in MWh. If `today`, the first interval's draw, from
    the opening level down to a probe, counts against it too.
    """
    work, starts = workspace(part)
    cost = part.table[DRAW_COST, 0].copy()
    stored = part.opening_mwh[0]
    span = probes[-1] - probes[0]
    lines, count = np.empty((2 * _TRIES * (work.shape[2] + 1), 2)), 0
    tried, shadow_price = np.empty((_TRIES, 3, len(probes))), 0.0
    left = np.array([max(cap - today * max(stored - level, 0.0), 0.0) for level in probes])
    for done in range(_TRIES):
        part.table[DRAW_COST, 0] = cost + shadow_price
        pieces, used, value = backward(part, 0, 0, work, starts)
        at, drawn = level_range(part, 0)[0], np.zeros(len(probes))
        if shadow_price < _PROHIBITIVE:
            levels = forward(part, 0, probes, work[1], starts)
            for k, t in np.ndindex(levels.shape):
                drawn[k] += max((levels[k, t - 1] if t else probes[k]) - levels[k, t], 0.0)
        for k in range(len(probes)):
            tried[done, _PRICE, k], tried[done, _DRAWN, k] = shadow_price, drawn[k]
            tried[done, _EARNED, k] = value + shadow_price * drawn[k]
        for i in range(max(used, 1)):
            length, slope = (pieces[LENGTH, i], pieces[SLOPE, i]) if used else (0.0, 0.0)
            if at <= probes[-1] + TIE and at + length >= probes[0] - TIE:
                intercept = value - slope * at + shadow_price * cap
                lines[count, 0], lines[count, 1] = slope, intercept
                lines[count + 1, 0] = slope + shadow_price
                lines[count + 1, 1] = intercept - shadow_price * stored
                count += 2 if shadow_price and today else 1
            for k in range(len(probes)):
                tried[done, _EARNED, k] += slope * min(max(probes[k] - at, 0.0), length)
            at, value = at + length, value + slope * length
        shadow_price = _next_price(tried[: done + 1], left, _NEAR_ENOUGH * part.penalty * span)
        if not shadow_price:
            break
    return lines[:count]


@compiled
def _next_price(tried: Floats, left: Floats, enough: float) -> float:
    """The next shadow price to try, per MWh drawn; 0 once no probe's gap exceeds `enough`.

    At the widest gap, it ties the two plans either side of the MWh `left` under the cap.
    """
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
            return ValueCurve(
                kinks[None, :count].copy(), kept[None, : count + 1].copy(), np.full(1, at_zero)
            )
        line, at = following, max(crossing, at)
        kinks[count], count = at, count + 1
