"""Exact dynamic programming on lists of slopes, with no grid and no solver.

An interval's reward is concave and piecewise linear in the energy drawn from storage, and so is
the value of stored energy. Each is a list of (length, slope) pieces with falling slopes. One step
back in time merges the two lists and trims the result to the battery's range.
"""

from typing import Any

import numpy as np

from controller.dispatch.problem import Limits, Problem
from controller.dispatch.value_curve import ValueCurve, curves_through
from controller.plant.ageing import Hinges
from market.arrays import Floats, compiled, inlined

_TINY = 1e-12
TIE = 1e-9
LENGTH, SLOPE = 0, 1
CHARGE, DISCHARGE, LEAST, MOST, FLOOR, CEILING = range(6)
# Available energy, the cost of discharging, and the envelope's four hard bounds.
_Interval = tuple[float, float, float, float, float, float]


def plain(problem: Problem) -> tuple[Any, Any, Any, Any, Floats]:
    """numba takes plain tuples in half the time of nested named ones."""
    hinges, terminal = problem.first_wear[:], problem.terminal[:]
    return problem.limits[:], problem[1:-3], hinges, terminal, problem.draw_caps


@compiled
def named(ratings: Any, arrays: Any, hinges: Any, terminal: Any, caps: Any) -> Problem:
    return Problem(Limits(*ratings), *arrays, Hinges(*hinges), ValueCurve(*terminal), caps)  # type: ignore[call-arg]


def values_from(problem: Problem, levels_mwh: Floats, later: Floats | None = None) -> Floats:
    """Each scenario's best reward, with foresight, from each of these rising opening levels.

    `later` replaces the terminal value: a row a scenario, with the worth of ending at each level.
    """
    ratings, arrays, hinges, (kinks_mwh, slopes, at_zero), caps = plain(problem)
    if later is None:
        slopes, at_zero = slopes[None], np.array([at_zero], float)
    else:
        kinks_mwh, slopes, at_zero = curves_through(levels_mwh, later)
    ends = kinks_mwh, np.ascontiguousarray(slopes), at_zero
    return _values_from(ratings, arrays, hinges, ends, caps, levels_mwh)


@compiled
def _values_from(
    ratings: Any, arrays: Any, hinges: Any, ends: Any, caps: Any, levels_mwh: Floats
) -> Floats:
    """`ends` are one terminal value for all scenarios, or one for each."""
    kinks_mwh, slopes, at_zero = ends
    problem = named(ratings, arrays, hinges, (kinks_mwh, slopes[0], at_zero[0]), caps)
    values = np.empty((len(problem.weights), len(levels_mwh)))
    bottom, _ = level_range(problem)
    work, starts = workspace(problem)
    for scenario in range(len(values)):
        if len(slopes) > 1:
            end = kinks_mwh, slopes[scenario], at_zero[scenario]
            problem = named(ratings, arrays, hinges, end, caps)
        pieces, count, value = backward(problem, scenario, 0, work, starts)
        at, piece = bottom, 0
        for i, level in enumerate(levels_mwh):
            while piece < count - 1 and at + pieces[LENGTH, piece] < level:
                value += pieces[LENGTH, piece] * pieces[SLOPE, piece]
                at += pieces[LENGTH, piece]
                piece += 1
            values[scenario, i] = value + ((level - at) * pieces[SLOPE, piece] if count else 0.0)
    return values


@compiled
def schedules(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """Each scenario's best battery flow, curtailment and stored energy, with foresight."""
    shape = problem.available_mwh.shape
    flow, curtailed, stored = np.empty(shape), np.empty(shape), np.empty(shape)
    work, starts = workspace(problem)
    limits, reward = problem.limits, work[1]
    for scenario in range(shape[0]):
        kinks, prices = problem.kinks_mwh[scenario], problem.prices[scenario]
        backward(problem, scenario, 0, work, starts)
        level = problem.stored_mwh
        for t in range(shape[1]):
            interval, wear = interval_of(problem, scenario, t), problem.wear_per_mwh
            count, drawn, _ = reward_of(limits, interval, kinks, prices, t, wear, reward)
            for piece in range(count):
                drawn += min(max(level - starts[t, piece], 0.0), reward[LENGTH, piece])
            level -= drawn
            flow[scenario, t], stored[scenario, t] = flow_of(limits, drawn), level
            available = problem.available_mwh[scenario, t]
            spare, wanted = _terms(limits, interval, kinks, prices, t)
            offered = available + flow[scenario, t]
            forced = max(offered - problem.bounds_mwh[MOST, scenario, t], 0.0)
            curtailed[scenario, t] = max(min(offered - wanted, spare), forced)
    return flow, curtailed, stored


@inlined
def level_range(problem: Problem) -> tuple[float, float]:
    """The band, widened to a battery that starts outside it; the soft bounds bring that back."""
    limits = problem.limits
    return min(limits.min_mwh, problem.stored_mwh), max(limits.max_mwh, problem.stored_mwh)


@inlined
def flow_of(limits: Limits, drawn: float) -> float:
    return drawn * limits.discharge_efficiency if drawn > 0 else drawn / limits.charge_efficiency


@compiled
def workspace(problem: Problem) -> tuple[Floats, Floats]:
    """A list that may grow both ways and one for a reward; and where each reward piece went."""
    _, steps, kinks = problem.kinks_mwh.shape
    # Beside its kinks, a reward bends at both ends of curtailment and where the flow turns.
    pieces = kinks + 5
    longest = len(problem.terminal.slopes) + (steps + 1) * (pieces + 2)
    return np.empty((2, 2, 2 * longest)), np.empty((steps, pieces))


@inlined
def interval_of(problem: Problem, scenario: int, t: int) -> _Interval:
    """Plain numbers, because passing the whole problem around costs more than the arithmetic."""
    return (
        problem.available_mwh[scenario, t],
        problem.discharge_cost[scenario, t],
        problem.bounds_mwh[CHARGE, scenario, t],
        problem.bounds_mwh[DISCHARGE, scenario, t],
        problem.bounds_mwh[LEAST, scenario, t],
        problem.bounds_mwh[MOST, scenario, t],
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
def draw_cost_of(limits: Limits, lowest_price: float, discharge_cost: float, wear: float) -> float:
    """The cost per MWh drawn, raised where burning energy would otherwise pay."""
    burnt = 1 / limits.charge_efficiency - limits.discharge_efficiency
    return max(wear + discharge_cost * limits.discharge_efficiency, -lowest_price * burnt - wear)


@inlined
def reward_of(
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
    draw_cost = draw_cost_of(limits, prices[t, last], discharge_cost, wear)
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
            pieces[LENGTH, count] = (stop - flow) * limits.charge_efficiency
            pieces[SLOPE, count] = price / limits.charge_efficiency + wear
            count, flow = count + 1, stop
        if end > flow:
            pieces[LENGTH, count] = (end - flow) / limits.discharge_efficiency
            pieces[SLOPE, count] = price * limits.discharge_efficiency - draw_cost
            count, flow = count + 1, end
    return count, least_drawn, value


@compiled
def backward(
    problem: Problem, scenario: int, first: int, work: Floats, starts: Floats
) -> tuple[Floats, int, float]:
    """The value of energy stored as interval `first` begins: pieces, count, value at the bottom.

    The list grows in place, at its head for charging and at its tail for discharging, so that
    most of it never moves. `starts` is told the level at which each reward piece went in.
    """
    bottom, top = level_range(problem)
    pieces, reward, head = work[0], work[1], work.shape[2] // 2
    count, value = _terminal(problem, bottom, top, pieces[:, head:])
    kinks, prices = problem.kinks_mwh[scenario], problem.prices[scenario]
    floor, ceiling = problem.bounds_mwh[FLOOR, scenario], problem.bounds_mwh[CEILING, scenario]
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
        interval = interval_of(problem, scenario, t)
        rewards, least, earned = reward_of(limits, interval, kinks, prices, t, wear, reward)
        value += earned

        # On a tie the battery rests: it gives up charging first and discharges last.
        charging, most = 0, least
        while charging < rewards and most < -_TINY:
            charging, most = charging + 1, most + reward[LENGTH, charging]
        i, at = head, bottom + least
        for j in range(charging):
            while i < tail and pieces[SLOPE, i] >= reward[SLOPE, j] + TIE:
                to = i - charging + j
                pieces[LENGTH, to], pieces[SLOPE, to] = pieces[LENGTH, i], pieces[SLOPE, i]
                i, at = i + 1, at + pieces[LENGTH, to]
            to = i - charging + j
            pieces[LENGTH, to], pieces[SLOPE, to] = reward[LENGTH, j], reward[SLOPE, j]
            starts[t, j], at = at, at + reward[LENGTH, j]
        for j in range(charging, rewards):
            most += reward[LENGTH, j]
        k, at = tail - 1, top + most
        for j in range(rewards - 1, charging - 1, -1):
            while k >= i and pieces[SLOPE, k] < reward[SLOPE, j] - TIE:
                to = k + 1 + j - charging
                pieces[LENGTH, to], pieces[SLOPE, to] = pieces[LENGTH, k], pieces[SLOPE, k]
                k, at = k - 1, at - pieces[LENGTH, to]
            to = k + 1 + j - charging
            pieces[LENGTH, to], pieces[SLOPE, to] = reward[LENGTH, j], reward[SLOPE, j]
            starts[t, j] = at = at - reward[LENGTH, j]
        head, tail = head - charging, tail + rewards - charging

        # What now lies outside the range is cut off.
        while head < tail and least < -_TINY:
            cut = min(-least, pieces[LENGTH, head])
            value, least = value + cut * pieces[SLOPE, head], least + cut
            pieces[LENGTH, head] -= cut
            head += pieces[LENGTH, head] <= _TINY
        while head < tail and most > _TINY:
            cut = min(most, pieces[LENGTH, tail - 1])
            most -= cut
            pieces[LENGTH, tail - 1] -= cut
            tail -= pieces[LENGTH, tail - 1] <= _TINY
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
            pieces[LENGTH, count], pieces[SLOPE, count] = inside, slopes[i]
            count += 1
        start = end
    return count, value


@inlined
def _tilt(pieces: Floats, head: int, tail: int, split: float, below: float, above: float) -> int:
    """Add `below` to the slopes up to `split` and `above` to the rest; return the new tail."""
    at, i = 0.0, head
    while i < tail:
        if at + _TINY < split < at + pieces[LENGTH, i] - _TINY:
            for k in range(tail, i, -1):
                pieces[LENGTH, k], pieces[SLOPE, k] = (
                    pieces[LENGTH, k - 1],
                    pieces[SLOPE, k - 1],
                )
            pieces[LENGTH, i] = split - at
            pieces[LENGTH, i + 1] -= split - at
            tail += 1
        pieces[SLOPE, i] += below if at + pieces[LENGTH, i] / 2 < split else above
        at += pieces[LENGTH, i]
        i += 1
    return tail
