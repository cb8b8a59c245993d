"""The site's problem by exact dynamic programming on lists of slopes, with no grid or solver.

An interval's reward is concave and piecewise linear in the energy drawn from storage, and so is
the value of stored energy. Each is a list of (length, slope) pieces with falling slopes. One step
back in time merges the two lists and trims the result to the battery's range.

Wear is linear here, and cycles have no cap. `first_move` adds both for the interval at hand.
"""

from typing import Any

import numpy as np

from controller.dispatch.problem import (
    AVAILABLE,
    BURN_COST,
    CEILING,
    CHARGE,
    DISCHARGE,
    DRAW_COST,
    FLOOR,
    LEAST,
    LOAD,
    MOST,
    OUTPUT_PRICE,
    PUT_COST,
    SPARE,
    Problem,
    Schedule,
    Storage,
)
from controller.dispatch.value_curve import ValueCurve
from controller.plant.ageing import Hinges
from market.arrays import Floats, compiled, inlined

_TINY = 1e-12
TIE = 1e-9
LENGTH, SLOPE = 0, 1


def plain(problem: Problem) -> Any:
    """The problem as plain tuples, which numba takes in half the time. `named` undoes it."""
    return problem.storage[:], problem.rainflow[:], problem.terminal[:], problem[3:]


@compiled
def named(packed: Any) -> Problem:
    storage, rainflow, terminal, rest = packed
    return Problem(Storage(*storage), Hinges(*rainflow), ValueCurve(*terminal), *rest)


@compiled
def part_of(
    problem: Problem, top: int, bottom: int, first: int, stop: int, end: ValueCurve
) -> Problem:
    """A copy of the scenarios `top` to `bottom` and intervals `first` to `stop`, towards `end`."""
    return Problem(
        problem.storage,
        problem.rainflow,
        end,
        problem.weights,
        problem.opening_mwh,
        problem.table[:, top:bottom, first:stop].copy(),
        problem.kinks_mwh[top:bottom, first:stop].copy(),
        problem.prices[top:bottom, first:stop].copy(),
        problem.penalty,
        0,
        problem.may_curtail,
        problem.draw_caps,
    )


def values_from(problem: Problem, levels_mwh: Floats) -> Floats:
    """Each scenario's best objective, with foresight, from each of these rising opening levels."""
    return _values_from(plain(problem), levels_mwh)


def schedules(problem: Problem) -> Schedule:
    """Each scenario's best plan, with foresight."""
    return schedule_of(problem, _best_levels(plain(problem)))


def schedule_of(
    problem: Problem, stored_mwh: Floats, produced_mwh: Floats | None = None
) -> Schedule:
    """The plan that follows these levels. Unless told the output, it curtails what pays best."""
    flow_mwh = problem.storage.flow_mwh(-np.diff(stored_mwh, prepend=problem.opening_mwh[:, None]))
    curtailed_mwh, given = curtailment(problem, flow_mwh), problem.intervals
    if produced_mwh is not None:
        forced_mwh = given.available_mwh - given.load_mwh + flow_mwh - given.most_mwh
        curtailed_mwh = np.maximum(given.available_mwh - produced_mwh, forced_mwh)
    delivered_mwh = given.available_mwh - curtailed_mwh + flow_mwh - given.load_mwh
    return Schedule(flow_mwh, curtailed_mwh, stored_mwh, delivered_mwh)


def curtailment(problem: Problem, flow_mwh: Floats) -> Floats:
    """The MWh of output to curtail, by choice or for the export limit, given battery flows."""
    return _curtailment(problem.table, problem.kinks_mwh, problem.prices, flow_mwh)


@compiled
def _curtailment(table: Floats, kinks: Floats, prices: Floats, flow: Floats) -> Floats:
    curtailed = np.empty(flow.shape)
    for s, t in np.ndindex(flow.shape):
        offered = table[AVAILABLE, s, t] - table[LOAD, s, t] + flow[s, t]
        chosen = min(offered - _wanted(table, kinks, prices, s, t), table[SPARE, s, t])
        curtailed[s, t] = max(chosen, offered - table[MOST, s, t], 0.0)
    return curtailed


@compiled
def _values_from(packed: Any, levels_mwh: Floats) -> Floats:
    problem = named(packed)
    values = np.empty((len(problem.weights), len(levels_mwh)))
    work, starts = workspace(problem)
    for scenario in range(len(values)):
        pieces, count, value = backward(problem, scenario, 0, work, starts)
        at, piece = level_range(problem, scenario)[0], 0
        for i, level in enumerate(levels_mwh):
            while piece < count - 1 and at + pieces[LENGTH, piece] < level:
                value += pieces[LENGTH, piece] * pieces[SLOPE, piece]
                at += pieces[LENGTH, piece]
                piece += 1
            values[scenario, i] = value + ((level - at) * pieces[SLOPE, piece] if count else 0.0)
    return values


@compiled
def _best_levels(packed: Any) -> Floats:
    problem = named(packed)
    stored = np.empty(problem.table.shape[1:])
    work, starts = workspace(problem)
    for s in range(len(stored)):
        backward(problem, s, 0, work, starts)
        stored[s] = forward(problem, s, problem.opening_mwh[s : s + 1], work[1], starts)[0]
    return stored


@compiled
def forward(problem: Problem, s: int, opening: Floats, reward: Floats, starts: Floats) -> Floats:
    """After `backward`, the best plan's levels: a row for each of these opening ones."""
    storage, table = problem.storage, problem.table
    kinks, prices = problem.kinks_mwh, problem.prices
    stored = np.empty((len(opening), table.shape[2]))
    for t in range(table.shape[2]):
        count, least, _ = reward_of(storage, table, kinks, prices, s, t, reward)
        for k in range(len(opening)):
            level, drawn = stored[k, t - 1] if t else opening[k], least
            for piece in range(count):
                drawn += min(max(level - starts[t, piece], 0.0), reward[LENGTH, piece])
            stored[k, t] = level - drawn
    return stored


@inlined
def level_range(problem: Problem, scenario: int) -> tuple[float, float]:
    """The band, widened to a battery that starts outside it; the soft bounds bring that back."""
    opening = problem.opening_mwh[scenario]
    return min(problem.storage.min_mwh, opening), max(problem.storage.max_mwh, opening)


@compiled
def workspace(problem: Problem) -> tuple[Floats, Floats]:
    """Scratch arrays for `backward`: `work` (value pieces, reward pieces) and `starts`."""
    _, steps, kinks = problem.kinks_mwh.shape
    # Beside its kinks, a reward bends at both ends of curtailment and where the flow turns.
    pieces = kinks + 5
    longest = problem.terminal.slopes.shape[1] + (steps + 1) * (pieces + 4)
    return np.empty((2, 2, 2 * longest)), np.empty((steps, pieces))


@inlined
def _wanted(table: Floats, kinks: Floats, prices: Floats, s: int, t: int) -> float:
    """The delivery beyond which output loses money: its price there plus ρ is below zero."""
    wanted = np.inf
    for k in range(kinks.shape[2], -1, -1):
        if prices[s, t, k] + table[OUTPUT_PRICE, s, t] < 0:
            wanted = kinks[s, t, k - 1] if k else -np.inf
    return min(max(wanted, table[LEAST, s, t]), table[MOST, s, t])


@inlined
def reward_of(
    storage: Storage, table: Floats, kinks: Floats, prices: Floats, s: int, t: int, pieces: Floats
) -> tuple[int, float, float]:
    """An interval's part of the objective, by the energy drawn, at its best curtailment.

    Fills `pieces`, and returns their count, the least energy drawn, and the reward at that point.
    """
    into, out_of, last = storage.charge_efficiency, storage.discharge_efficiency, kinks.shape[2]
    net, spare = table[AVAILABLE, s, t] - table[LOAD, s, t], table[SPARE, s, t]
    paid, put_cost = table[OUTPUT_PRICE, s, t], table[PUT_COST, s, t]
    draw_cost = table[DRAW_COST, s, t] + table[BURN_COST, s, t]
    wanted = _wanted(table, kinks, prices, s, t)
    flow = max(-table[CHARGE, s, t], table[LEAST, s, t] - net)
    highest = min(table[DISCHARGE, s, t], max(table[MOST, s, t] - net, 0.0))
    least_drawn, delivered = flow * into, min(max(wanted, net - spare + flow), net + flow)
    value = min(delivered - kinks[s, t, 0], 0.0) * prices[s, t, 0]
    for k in range(last):
        top = min(delivered, kinks[s, t, k + 1]) if k + 1 < last else delivered
        value += max(top - kinks[s, t, k], 0.0) * prices[s, t, k + 1]
    value += put_cost * least_drawn + paid * (delivered - flow + table[LOAD, s, t])

    # As the flow rises, delivery climbs to what is wanted, rests while output gives way, climbs on.
    count = 0
    for i in range(2 * last + 3):
        k = i if i <= last else i - last - 2
        if k < 0:
            end, price = wanted + spare, -paid
        else:
            end, price = kinks[s, t, k] if k < last else np.inf, prices[s, t, k]
            end = min(end, wanted) if i <= last else max(end, wanted) + spare
        end = min(end - net, highest)
        if flow < 0 and end > flow:
            stop = min(end, 0.0)
            pieces[LENGTH, count] = (stop - flow) * into
            pieces[SLOPE, count] = price / into + put_cost
            count, flow = count + 1, stop
        if end > flow:
            pieces[LENGTH, count] = (end - flow) / out_of
            pieces[SLOPE, count] = price * out_of - draw_cost
            count, flow = count + 1, end
    return count, least_drawn, value


@compiled
def backward(
    problem: Problem, scenario: int, first: int, work: Floats, starts: Floats
) -> tuple[Floats, int, float]:
    """The value of energy stored as interval `first` begins: pieces, count, value at the bottom."""
    bottom, top = level_range(problem, scenario)
    head = work.shape[2] // 2
    count, value = terminal_pieces(problem.terminal, scenario, bottom, top, work[0, :, head:])
    span = first, problem.table.shape[2]
    head, tail, value = back_through(problem, scenario, span, work, starts, count, value)
    if first:
        head, tail, lost = bounded(problem, scenario, first - 1, work[0], head, tail)
        value -= lost
    return work[0, :, head:tail], tail - head, value


@compiled
def back_through(
    problem: Problem,
    scenario: int,
    span: tuple[int, int],
    work: Floats,
    starts: Floats,
    count: int,
    value: float,
) -> tuple[int, int, float]:
    """Take the `count` pieces that begin in the middle of `work[0]` back over a span of intervals.

    The list grows in place, at its head for charging and at its tail for discharging, so that
    most of it never moves. `starts` is told the level at which each reward piece went in. Returns
    the new head and tail, and the value at the bottom.
    """
    bottom, top = level_range(problem, scenario)
    pieces, reward, head = work[0], work[1], work.shape[2] // 2
    storage, table = problem.storage, problem.table
    kinks, prices = problem.kinks_mwh, problem.prices
    tail = head + count
    for t in range(span[1] - 1, span[0] - 1, -1):
        head, tail, lost = bounded(problem, scenario, t, pieces, head, tail)
        rewards, least, earned = reward_of(storage, table, kinks, prices, scenario, t, reward)
        value += earned - lost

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
    return head, tail, value


@compiled
def terminal_pieces(
    end: ValueCurve, s: int, bottom: float, top: float, pieces: Floats
) -> tuple[int, float]:
    """Fill `pieces` with V from `bottom` to `top` MWh; return their count and V(`bottom`)."""
    kinks, slopes = end.kinks_mwh[s % len(end.kinks_mwh)], end.slopes[s % len(end.slopes)]
    value = end.at_zero[s % len(end.at_zero)] + slopes[0] * bottom
    count, start = 0, -np.inf
    for i in range(len(slopes)):
        stop = kinks[i] if i < len(kinks) else np.inf
        if i and start < bottom:
            value += (slopes[i] - slopes[i - 1]) * (bottom - start)
        inside = min(stop, top) - max(start, bottom)
        if inside > _TINY:
            pieces[LENGTH, count], pieces[SLOPE, count] = inside, slopes[i]
            count += 1
        start = stop
    return count, value


@inlined
def bounded(
    problem: Problem, s: int, t: int, pieces: Floats, head: int, tail: int
) -> tuple[int, int, float]:
    """Charge the penalty outside an interval's floor and ceiling.

    Returns the new head and tail, and what the value at the bottom loses.
    """
    (bottom, top), penalty = level_range(problem, s), problem.penalty
    under, over = max(problem.table[FLOOR, s, t] - bottom, 0.0), top - problem.table[CEILING, s, t]
    head = _tilt(pieces, head, tail, 1, under, penalty)
    return head, _tilt(pieces, tail - 1, head - 1, -1, over, -penalty) + 1, penalty * under


@inlined
def _tilt(pieces: Floats, end: int, stop: int, inwards: int, length: float, change: float) -> int:
    """Add `change` to the slopes over a `length` from one end of the list; return the new end."""
    i = end
    while i != stop and length > _TINY:
        if length < pieces[LENGTH, i] - _TINY:  # It is split, and those before it move outwards.
            k = end = end - inwards
            while k != i:
                pieces[LENGTH, k] = pieces[LENGTH, k + inwards]
                pieces[SLOPE, k] = pieces[SLOPE, k + inwards]
                k += inwards
            pieces[LENGTH, i] -= length
            i -= inwards
            pieces[LENGTH, i] = length
        pieces[SLOPE, i] += change
        length, i = length - pieces[LENGTH, i], i + inwards
    return end
