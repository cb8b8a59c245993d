"""The fast engine: exact dynamic programming on lists of slopes, with no grid and no solver.

An interval's reward is concave and piecewise linear in the energy drawn from storage, and so is
the value of stored energy. Each is a list of (length, slope) pieces with falling slopes. One step
back in time merges the two lists and trims the result to the battery's range.

A cap on a day's cycles becomes a toll on each MWh drawn, refunded on the cap. Any toll bounds the
value of stored energy from above, and the cap's shadow price touches it. The lowest of a few such
bounds stands for that value, day by day from the last.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.dispatch.problem import NO_CAPS, Limits, Move, Problem
from controller.dispatch.value_curve import ValueCurve
from controller.plant.ageing import Hinges
from market.arrays import Floats, Ints, compiled, inlined

_TINY = 1e-12
_TIE = 1e-9
_PROHIBITIVE = 1e7
# The doubt at which the search for tolls stops, per MWh and as a part of `Problem.penalty`.
_NEAR_ENOUGH = 5e-4
_LENGTH, _SLOPE = 0, 1
_TOLL, _DRAWN, _EARNED = range(3)
_CHARGE, _DISCHARGE, _LEAST, _MOST, _FLOOR, _CEILING = range(6)
# Available energy, the cost of discharging, and the envelope's four hard bounds.
_Interval = tuple[float, float, float, float, float, float]


@dataclass(frozen=True)
class FastEngine:
    """Exact, but for a cap on cycles: that is always kept, and valued by trying some `tolls`."""

    tolls: int = 10

    def first_move(self, problem: Problem) -> Move:
        return Move._make(_first_move(*_plain(self._uncapped(problem))))

    def moves_at(self, problem: Problem, prices: Floats) -> Floats:
        return _moves_at(*_plain(self._uncapped(problem)), prices)

    def _uncapped(self, problem: Problem) -> Problem:
        """With caps, only its first interval, and the rest as the worth of what that leaves."""
        if not len(problem.draw_caps):
            return problem
        bounds_mwh = problem.bounds_mwh[..., :1].copy()
        left_mwh = problem.draw_caps[0, 1] * problem.limits.discharge_efficiency
        bounds_mwh[_DISCHARGE] = np.minimum(bounds_mwh[_DISCHARGE], left_mwh)
        return problem._replace(
            available_mwh=problem.available_mwh[:, :1].copy(),
            kinks_mwh=problem.kinks_mwh[:, :1].copy(),
            prices=problem.prices[:, :1].copy(),
            discharge_cost=problem.discharge_cost[:, :1].copy(),
            bounds_mwh=bounds_mwh,
            terminal=ValueCurve(*_worth_after_first(*_plain(problem), self.tolls)),
            draw_caps=NO_CAPS,
        )


def _plain(problem: Problem) -> tuple[Any, Any, Any, Any, Floats]:
    """numba takes plain tuples in half the time of nested named ones."""
    hinges, terminal = problem.first_wear[:], problem.terminal[:]
    return problem.limits[:], problem[1:-3], hinges, terminal, problem.draw_caps


@compiled
def _named(ratings: Any, arrays: Any, hinges: Any, terminal: Any, caps: Any) -> Problem:
    return Problem(Limits(*ratings), *arrays, Hinges(*hinges), ValueCurve(*terminal), caps)  # type: ignore[call-arg]


@compiled
def values_from(problem: Problem, levels_mwh: Floats) -> Floats:
    """Each scenario's best reward, with foresight, from each of these rising opening levels."""
    values = np.empty((len(problem.weights), len(levels_mwh)))
    bottom, _ = _range(problem)
    work, starts = _workspace(problem)
    for scenario in range(len(values)):
        pieces, count, value = _backward(problem, scenario, 0, work, starts)
        at, piece = bottom, 0
        for i, level in enumerate(levels_mwh):
            while piece < count - 1 and at + pieces[_LENGTH, piece] < level:
                value += pieces[_LENGTH, piece] * pieces[_SLOPE, piece]
                at += pieces[_LENGTH, piece]
                piece += 1
            values[scenario, i] = value + ((level - at) * pieces[_SLOPE, piece] if count else 0.0)
    return values


@compiled
def schedules(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """Each scenario's best battery flow, curtailment and stored energy, with foresight."""
    shape = problem.available_mwh.shape
    flow, curtailed, stored = np.empty(shape), np.empty(shape), np.empty(shape)
    work, starts = _workspace(problem)
    limits, reward = problem.limits, work[1]
    for scenario in range(shape[0]):
        kinks, prices = problem.kinks_mwh[scenario], problem.prices[scenario]
        _backward(problem, scenario, 0, work, starts)
        level = problem.stored_mwh
        for t in range(shape[1]):
            interval, wear = _interval(problem, scenario, t), problem.wear_per_mwh
            count, drawn, _ = _reward(limits, interval, kinks, prices, t, wear, reward)
            for piece in range(count):
                drawn += min(max(level - starts[t, piece], 0.0), reward[_LENGTH, piece])
            level -= drawn
            flow[scenario, t], stored[scenario, t] = _flow(limits, drawn), level
            available = problem.available_mwh[scenario, t]
            spare, wanted = _terms(limits, interval, kinks, prices, t)
            offered = available + flow[scenario, t]
            forced = max(offered - problem.bounds_mwh[_MOST, scenario, t], 0.0)
            curtailed[scenario, t] = max(min(offered - wanted, spare), forced)
    return flow, curtailed, stored


@inlined
def _range(problem: Problem) -> tuple[float, float]:
    """The band, widened to a battery that starts outside it; the soft bounds bring that back."""
    limits = problem.limits
    return min(limits.min_mwh, problem.stored_mwh), max(limits.max_mwh, problem.stored_mwh)


@inlined
def _flow(limits: Limits, drawn: float) -> float:
    return drawn * limits.discharge_efficiency if drawn > 0 else drawn / limits.charge_efficiency


@compiled
def _workspace(problem: Problem) -> tuple[Floats, Floats]:
    """A list that may grow both ways and one for a reward; and where each reward piece went."""
    _, steps, kinks = problem.kinks_mwh.shape
    # Beside its kinks, a reward bends at both ends of curtailment and where the flow turns.
    pieces = kinks + 5
    longest = len(problem.terminal.slopes) + (steps + 1) * (pieces + 2)
    return np.empty((2, 2, 2 * longest)), np.empty((steps, pieces))


@inlined
def _interval(problem: Problem, scenario: int, t: int) -> _Interval:
    """Plain numbers, because passing the whole problem around costs more than the arithmetic."""
    return (
        problem.available_mwh[scenario, t],
        problem.discharge_cost[scenario, t],
        problem.bounds_mwh[_CHARGE, scenario, t],
        problem.bounds_mwh[_DISCHARGE, scenario, t],
        problem.bounds_mwh[_LEAST, scenario, t],
        problem.bounds_mwh[_MOST, scenario, t],
    )


@inlined
def _terms(
    limits: Limits, interval: _Interval, kinks: Floats, prices: Floats, t: int
) -> tuple[float, float]:
    """What may be curtailed, and the delivery that pays best."""
    available, _, _, _, least, most = interval
    count = kinks.shape[1]
    wanted = np.inf
    for k in range(count, -1, -1):
        if prices[t, k] < 0:
            wanted = kinks[t, k - 1] if k else -np.inf
    forced = max(available - most, 0.0) if prices[t, count] >= 0 else 0.0
    return available if limits.may_curtail else forced, min(max(wanted, least), most)


@inlined
def _draw_cost(limits: Limits, lowest_price: float, discharge_cost: float, wear: float) -> float:
    """The cost per MWh drawn, raised where burning energy would otherwise pay."""
    burnt = 1 / limits.charge_efficiency - limits.discharge_efficiency
    return max(wear + discharge_cost * limits.discharge_efficiency, -lowest_price * burnt - wear)


@inlined
def _reward(
    limits: Limits,
    interval: _Interval,
    kinks: Floats,
    prices: Floats,
    t: int,
    wear: float,
    pieces: Floats,
) -> tuple[int, float, float]:
    """Fill `pieces`; return their count, the least energy drawn, and the reward at that point."""
    available, discharge_cost, charge, discharge, least, most = interval
    last = kinks.shape[1]
    spare, wanted = _terms(limits, interval, kinks, prices, t)
    draw_cost = _draw_cost(limits, prices[t, last], discharge_cost, wear)
    flow = max(-charge, least - available)
    highest = min(discharge, max(most - available, 0.0))
    least_drawn = flow * limits.charge_efficiency
    delivered = min(max(wanted, available - spare + flow), available + flow)
    value = min(delivered - kinks[t, 0], 0.0) * prices[t, 0]
    for k in range(last):
        top = min(delivered, kinks[t, k + 1]) if k + 1 < last else delivered
        value += max(top - kinks[t, k], 0.0) * prices[t, k + 1]
    value += wear * least_drawn

    # As the flow rises, delivery climbs to what is wanted, rests while PV is curtailed, climbs on.
    count = 0
    for i in range(2 * last + 3):
        k = i if i <= last else i - last - 2
        if k < 0:
            end, price = wanted + spare, 0.0
        else:
            end, price = kinks[t, k] if k < last else np.inf, prices[t, k]
            end = min(end, wanted) if i <= last else max(end, wanted) + spare
        end = min(end - available, highest)
        if flow < 0 and end > flow:
            stop = min(end, 0.0)
            pieces[_LENGTH, count] = (stop - flow) * limits.charge_efficiency
            pieces[_SLOPE, count] = price / limits.charge_efficiency + wear
            count, flow = count + 1, stop
        if end > flow:
            pieces[_LENGTH, count] = (end - flow) / limits.discharge_efficiency
            pieces[_SLOPE, count] = price * limits.discharge_efficiency - draw_cost
            count, flow = count + 1, end
    return count, least_drawn, value


@compiled
def _backward(
    problem: Problem, scenario: int, first: int, work: Floats, starts: Floats
) -> tuple[Floats, int, float]:
    """The value of energy stored as interval `first` begins: pieces, count, value at the bottom.

    The list grows in place, at its head for charging and at its tail for discharging, so that
    most of it never moves. `starts` is told the level at which each reward piece went in.
    """
    bottom, top = _range(problem)
    pieces, reward, head = work[0], work[1], work.shape[2] // 2
    count, value = _terminal(problem, bottom, top, pieces[:, head:])
    kinks, prices = problem.kinks_mwh[scenario], problem.prices[scenario]
    floor, ceiling = problem.bounds_mwh[_FLOOR, scenario], problem.bounds_mwh[_CEILING, scenario]
    limits, wear, penalty = problem.limits, problem.wear_per_mwh, problem.penalty
    tail = head + count
    for t in range(len(floor) - 1, -1, -1):
        if floor[t] > bottom:
            tail = _tilt(pieces, head, tail, floor[t] - bottom, penalty, 0.0)
            value -= penalty * (floor[t] - bottom)
        if ceiling[t] < top:
            tail = _tilt(pieces, head, tail, ceiling[t] - bottom, 0.0, -penalty)
        if t < first:
            break
        interval = _interval(problem, scenario, t)
        rewards, least, earned = _reward(limits, interval, kinks, prices, t, wear, reward)
        value += earned

        # On a tie the battery rests: it gives up charging first and discharges last.
        charging, most = 0, least
        while charging < rewards and most < -_TINY:
            charging, most = charging + 1, most + reward[_LENGTH, charging]
        i, at = head, bottom + least
        for j in range(charging):
            while i < tail and pieces[_SLOPE, i] >= reward[_SLOPE, j] + _TIE:
                to = i - charging + j
                pieces[_LENGTH, to], pieces[_SLOPE, to] = pieces[_LENGTH, i], pieces[_SLOPE, i]
                i, at = i + 1, at + pieces[_LENGTH, to]
            to = i - charging + j
            pieces[_LENGTH, to], pieces[_SLOPE, to] = reward[_LENGTH, j], reward[_SLOPE, j]
            starts[t, j], at = at, at + reward[_LENGTH, j]
        for j in range(charging, rewards):
            most += reward[_LENGTH, j]
        k, at = tail - 1, top + most
        for j in range(rewards - 1, charging - 1, -1):
            while k >= i and pieces[_SLOPE, k] < reward[_SLOPE, j] - _TIE:
                to = k + 1 + j - charging
                pieces[_LENGTH, to], pieces[_SLOPE, to] = pieces[_LENGTH, k], pieces[_SLOPE, k]
                k, at = k - 1, at - pieces[_LENGTH, to]
            to = k + 1 + j - charging
            pieces[_LENGTH, to], pieces[_SLOPE, to] = reward[_LENGTH, j], reward[_SLOPE, j]
            starts[t, j] = at = at - reward[_LENGTH, j]
        head, tail = head - charging, tail + rewards - charging

        # What now lies outside the range is cut off.
        while head < tail and least < -_TINY:
            cut = min(-least, pieces[_LENGTH, head])
            value, least = value + cut * pieces[_SLOPE, head], least + cut
            pieces[_LENGTH, head] -= cut
            head += pieces[_LENGTH, head] <= _TINY
        while head < tail and most > _TINY:
            cut = min(most, pieces[_LENGTH, tail - 1])
            most -= cut
            pieces[_LENGTH, tail - 1] -= cut
            tail -= pieces[_LENGTH, tail - 1] <= _TINY
    return pieces[:, head:tail], tail - head, value


@compiled
def _terminal(problem: Problem, bottom: float, top: float, pieces: Floats) -> tuple[int, float]:
    kinks, slopes, value = problem.terminal
    value += slopes[0] * bottom
    count, start = 0, -np.inf
    for i in range(len(slopes)):
        end = kinks[i] if i < len(kinks) else np.inf
        if i and start < bottom:
            value += (slopes[i] - slopes[i - 1]) * (bottom - start)
        inside = min(end, top) - max(start, bottom)
        if inside > _TINY:
            pieces[_LENGTH, count], pieces[_SLOPE, count] = inside, slopes[i]
            count += 1
        start = end
    return count, value


@inlined
def _tilt(pieces: Floats, head: int, tail: int, split: float, below: float, above: float) -> int:
    """Add `below` to the slopes up to `split` and `above` to the rest; return the new tail."""
    at, i = 0.0, head
    while i < tail:
        if at + _TINY < split < at + pieces[_LENGTH, i] - _TINY:
            for k in range(tail, i, -1):
                pieces[_LENGTH, k], pieces[_SLOPE, k] = (
                    pieces[_LENGTH, k - 1],
                    pieces[_SLOPE, k - 1],
                )
            pieces[_LENGTH, i] = split - at
            pieces[_LENGTH, i + 1] -= split - at
            tail += 1
        pieces[_SLOPE, i] += below if at + pieces[_LENGTH, i] / 2 < split else above
        at += pieces[_LENGTH, i]
        i += 1
    return tail


@compiled
def _first_interval(
    problem: Problem, lowest: float, highest: float, with_reward: np.bool_
) -> tuple[Floats, int, float]:
    """The expected objective by energy drawn in the first interval, from `lowest` to `highest`.

    Returns a list of (position, change of slope), its count, and the objective at `lowest`.
    The flag is numpy's, since numba would compile the function again for each plain constant.
    """
    stored, wear = problem.stored_mwh, problem.first_wear
    work, starts = _workspace(problem)
    bends = np.empty((2, len(problem.weights) * work.shape[2] + 3 * len(wear.rate)))
    bottom, _ = _range(problem)
    count, total = 0, 0.0
    for scenario, weight in enumerate(problem.weights):
        pieces, used, value = _backward(problem, scenario, 1, work, starts)
        at = stored - bottom
        for i in range(used):  # Drawing more leaves less, so these run from right to left.
            length, slope = pieces[_LENGTH, i], pieces[_SLOPE, i]
            value += slope * min(max(at - lowest, 0.0), length)
            if at > lowest and at - length < highest:
                left_most = i == used - 1 or at - length <= lowest
                change = -slope if left_most else pieces[_SLOPE, i + 1] - slope
                bends[0, count] = lowest if left_most else at - length
                bends[1, count] = weight * change
                count += 1
            at -= length
        if with_reward:
            rate = 0.0 if len(wear.rate) else problem.wear_per_mwh
            kinks, prices = problem.kinks_mwh[scenario], problem.prices[scenario]
            interval = _interval(problem, scenario, 0)
            used, at, earned = _reward(problem.limits, interval, kinks, prices, 0, rate, work[1])
            value, before = value + earned, 0.0
            for i in range(used):
                length, slope = work[1, _LENGTH, i], work[1, _SLOPE, i]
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
            if slope + charge < -_TIE and min(end, 0.0) - at > _TIE:
                break
            gain += (slope + charge) * (min(end, 0.0) - at)
            at = min(end, 0.0)
        if end > at:
            if slope + discharge < _TIE and end - at > _TIE:
                break
            gain += (slope + discharge) * (end - at)
            at = end
        if i < len(order):
            slope += bends[1, order[i]]
    return at, gain


@compiled
def _reach(problem: Problem, charge_mwh: float, discharge_mwh: float) -> tuple[float, float]:
    limits = problem.limits
    bottom, top = _range(problem)
    return (
        max(-charge_mwh * limits.charge_efficiency, problem.stored_mwh - top),
        min(discharge_mwh / limits.discharge_efficiency, problem.stored_mwh - bottom),
    )


@compiled
def _first_move(
    ratings: Any, arrays: Any, hinges: Any, terminal: Any, caps: Any
) -> tuple[float, float]:
    problem = _named(ratings, arrays, hinges, terminal, caps)
    limits = problem.limits
    charge = discharge = np.inf
    for scenario in range(len(problem.weights)):
        available, _, may_charge, may_discharge, least, most = _interval(problem, scenario, 0)
        charge = min(charge, may_charge, available - least)
        discharge = min(discharge, may_discharge, most - available)
    lowest, highest = _reach(problem, charge, max(discharge, 0.0))
    bends, count, value = _first_interval(problem, lowest, highest, np.bool_(True))
    drawn, gain = _climb(bends, np.argsort(bends[0, :count]), lowest, highest, 0.0, 0.0)
    return _flow(limits, drawn), value + gain


@compiled
def _moves_at(
    ratings: Any, arrays: Any, hinges: Any, terminal: Any, caps: Any, prices: Floats
) -> Floats:
    problem = _named(ratings, arrays, hinges, terminal, caps)
    limits, bounds = problem.limits, problem.bounds_mwh
    lowest, highest = _reach(problem, bounds[_CHARGE, :, 0].min(), bounds[_DISCHARGE, :, 0].min())
    bends, count, _ = _first_interval(problem, lowest, highest, np.bool_(False))
    order = np.argsort(bends[0, :count])
    wear = 0.0 if len(problem.first_wear.rate) else problem.wear_per_mwh
    flows = np.empty(len(prices))
    for i, price in enumerate(prices):
        draw_cost = _draw_cost(limits, price, problem.discharge_cost[0, 0], wear)
        charge = price / limits.charge_efficiency + wear
        discharge = price * limits.discharge_efficiency - draw_cost
        flows[i] = _flow(limits, _climb(bends, order, lowest, highest, charge, discharge)[0])
    return flows


@compiled
def _worth_after_first(
    ratings: Any, arrays: Any, hinges: Any, terminal: Any, caps: Any, tolls: int
) -> tuple[Floats, Floats, float]:
    """The fields of a `ValueCurve`: what energy left after the first interval is expected to earn.

    Each day of each scenario tries at most this many `tolls`, and one if its cap is out of reach.
    """
    problem = _named(ratings, arrays, hinges, terminal, caps)
    limits, stored = problem.limits, problem.stored_mwh
    bottom, top = _range(problem)
    rise = problem.bounds_mwh[_CHARGE, :, 0].max() * limits.charge_efficiency
    fall = problem.bounds_mwh[_DISCHARGE, :, 0].max() / limits.discharge_efficiency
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
            worth = _lowest(_lines_above(part, caps[day, 1], probes, day == 0, tolls), low, high)
        levels = np.append(levels, worth.kinks_mwh)
        changes = np.append(changes, weight * (worth.slopes[1:] - worth.slopes[:-1]))
        slope, at_zero = slope + weight * worth.slopes[0], at_zero + weight * worth.at_zero
    order = np.argsort(levels)
    return levels[order], np.append(slope, changes[order]).cumsum(), at_zero


@compiled
def _part(problem: Problem, scenario: int, first: int, stop: int, end: ValueCurve) -> Problem:
    """Some intervals of one scenario. Its cost of discharging is whole, so a toll adds to it."""
    limits = problem.limits
    rows, wear = slice(scenario, scenario + 1), problem.wear_per_mwh
    cost = problem.discharge_cost[rows, first:stop].copy()
    for t in range(stop - first):
        whole = _draw_cost(limits, problem.prices[scenario, first + t, -1], cost[0, t], wear)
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
def _lines_above(part: Problem, cap: float, probes: Floats, today: bool, tolls: int) -> Floats:
    """Lines above the worth of each opening level, drawn to touch it at some rising `probes`.

    A row has a slope and an intercept. `today`, getting below what is stored uses the cap too.
    """
    work, starts = _workspace(part)
    cost, stored, span = part.discharge_cost[0].copy(), part.stored_mwh, probes[-1] - probes[0]
    lines, count = np.empty((2 * tolls * (work.shape[2] + 1), 2)), 0
    tried, toll = np.empty((tolls, 3, len(probes))), 0.0
    left = np.array([max(cap - today * max(stored - level, 0.0), 0.0) for level in probes])
    for done in range(tolls):
        for t in range(len(cost)):
            part.discharge_cost[0, t] = cost[t] + toll / part.limits.discharge_efficiency
        pieces, used, value = _backward(part, 0, 0, work, starts)
        drawn: Floats = np.zeros(len(probes))
        at = _range(part)[0]
        if toll < _PROHIBITIVE:
            drawn = _drawn_from(part, probes, work[1], starts)
        for k in range(len(probes)):
            tried[done, _TOLL, k], tried[done, _DRAWN, k] = toll, drawn[k]
            tried[done, _EARNED, k] = value + toll * drawn[k]
        for i in range(max(used, 1)):
            length, slope = (pieces[_LENGTH, i], pieces[_SLOPE, i]) if used else (0.0, 0.0)
            if at <= probes[-1] + _TIE and at + length >= probes[0] - _TIE:
                intercept = value - slope * at + toll * cap
                lines[count, 0], lines[count, 1] = slope, intercept
                lines[count + 1, 0], lines[count + 1, 1] = slope + toll, intercept - toll * stored
                count += 2 if toll and today else 1
            for k in range(len(probes)):
                tried[done, _EARNED, k] += slope * min(max(probes[k] - at, 0.0), length)
            at, value = at + length, value + slope * length
        toll = _next_toll(tried[: done + 1], left, _NEAR_ENOUGH * part.penalty * span)
        if not toll:
            break
    return lines[:count]


@compiled
def _drawn_from(part: Problem, probes: Floats, reward: Floats, starts: Floats) -> Floats:
    """After `_backward`, all that the best plan from each of these levels draws."""
    levels, total = probes.copy(), np.zeros(len(probes))
    kinks, prices, wear = part.kinks_mwh[0], part.prices[0], part.wear_per_mwh
    for t in range(len(prices)):
        count, least, _ = _reward(
            part.limits, _interval(part, 0, t), kinks, prices, t, wear, reward
        )
        for k in range(len(levels)):
            drawn = least
            for piece in range(count):
                drawn += min(max(levels[k] - starts[t, piece], 0.0), reward[_LENGTH, piece])
            levels[k] -= drawn
            total[k] += max(drawn, 0.0)
    return total


@compiled
def _next_toll(tried: Floats, left: Floats, enough: float) -> float:
    """At the probe most in doubt, the toll that ties the plans either side of the cap; or 0."""
    best, most = 0.0, enough + _TIE
    for k in range(len(left)):
        toll, drawn, earned = tried[:, _TOLL, k], tried[:, _DRAWN, k], tried[:, _EARNED, k]
        over = under = -1
        bound = np.inf
        for i in range(len(toll)):
            bound = min(bound, earned[i] + toll[i] * (left[k] - drawn[i]))
            if drawn[i] > left[k] + _TIE:
                over = i if over < 0 or toll[i] > toll[over] else over
            elif under < 0 or toll[i] < toll[under]:
                under = i
        if under < 0:
            return _PROHIBITIVE
        if over >= 0:
            tie = (earned[over] - earned[under]) / (drawn[over] - drawn[under])
            # A blend of the two plans keeps the cap, so the truth lies between it and the bound.
            doubt = bound - earned[under] - tie * (left[k] - drawn[under])
            if doubt > most:
                best, most = tie, doubt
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
            if slopes[i] < slopes[line] - _TIE:
                meets = (intercepts[i] - intercepts[line]) / (slopes[line] - slopes[i])
                if meets < crossing:
                    following, crossing = i, meets
        if following < 0:
            return ValueCurve(kinks[:count].copy(), kept[: count + 1].copy(), at_zero)
        line, at = following, max(crossing, at)
        kinks[count], count = at, count + 1
