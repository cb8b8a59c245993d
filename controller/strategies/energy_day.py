"""What a battery earns from a day's energy trading, within each of many envelopes.

The envelopes differ in a few hours. The hours before and after those are solved once, as the worth
of the level of charge at which they meet.
"""

import numpy as np

from controller.dispatch.kernel import values_from
from controller.dispatch.problem import CEILING, FLOOR, Problem
from controller.dispatch.value_curve import ValueCurve
from controller.plant.envelope import Envelope
from market.arrays import Floats

_LEVELS = 145
_FEW = 8  # envelopes, for which it is quicker to solve the whole day


def gains(day: Problem, opening_mwh: float | None, envelopes: Envelope) -> Floats:
    """How much more each row of `envelopes` is expected to earn than the first, with foresight.

    With no opening level, any may be bought at the price of the day's flat terminal value.
    """
    bounds = np.array(np.broadcast_arrays(*envelopes))
    _, count, steps = bounds.shape
    if not len(differing := np.flatnonzero((bounds != bounds[:, :1]).any(axis=(0, 1)))):
        return np.zeros(count)
    first, stop = (0, steps) if count <= _FEW else (differing[0], differing[-1] + 1)
    problem = day.during(np.arange(first, stop)).within(bounds[..., first:stop])
    opening = None if opening_mwh is None else np.clip([opening_mwh], *day.storage[:2])
    if first:
        levels_mwh, before = _before(day.within(bounds[:, :1]), first, opening)
    else:
        levels_mwh = _levels(problem, 0) if opening is None else opening
        before = -day.terminal.slopes * levels_mwh
    if stop < steps:
        ends = _after(day.within(bounds[:, :1]), stop)
        problem = problem._replace(
            terminal=ValueCurve.stacked(ends, np.arange(len(ends)).repeat(count))
        )
    values = values_from(problem, levels_mwh).reshape(-1, count, len(levels_mwh))
    worth = day.weights @ (values + before[:, None]).max(axis=2)
    return np.asarray(worth - worth[0])


def _before(day: Problem, first: int, opening_mwh: Floats | None) -> tuple[Floats, Floats]:
    """Levels as interval `first` begins, and the most that is earned on the way to each.

    The kernel solves this with time reversed and each level e mirrored to min + max − e.
    """
    low_mwh, high_mwh, *_ = day.storage
    back, total_mwh = day.during(np.arange(first)[::-1]), low_mwh + high_mwh
    floor_mwh, ceiling_mwh = back.table[[FLOOR, CEILING]]
    # A band holds at an interval's end, which in reverse is the end of the one before.
    back.table[FLOOR, :, :-1], back.table[FLOOR, :, -1] = total_mwh - ceiling_mwh[:, 1:], low_mwh
    back.table[CEILING, :, :-1], back.table[CEILING, :, -1] = total_mwh - floor_mwh[:, 1:], high_mwh
    levels_mwh = _levels(day, first - 1)
    if opening_mwh is not None:
        steep = day.penalty * day.prices.shape[1]
        peak = ValueCurve(total_mwh - opening_mwh, np.array([steep, -steep])).in_rows()
        back, levels_mwh = back._replace(terminal=peak), np.union1d(levels_mwh, opening_mwh)
    values = values_from(back, total_mwh - levels_mwh[::-1])[:, ::-1]
    outside_mwh = np.maximum(floor_mwh[:, :1] - levels_mwh, levels_mwh - ceiling_mwh[:, :1])
    return levels_mwh, values - day.penalty * outside_mwh.clip(0)


def _after(day: Problem, stop: int) -> list[ValueCurve]:
    """By scenario, the worth of energy stored as interval `stop` begins."""
    levels_mwh, rest = _levels(day, stop), day.during(np.arange(stop, day.prices.shape[1]))
    kinks_mwh, slopes, at_zero = ValueCurve.through(levels_mwh, values_from(rest, levels_mwh))
    bends = np.diff(slopes, prepend=np.inf) < -1e-9 * day.penalty
    return [
        ValueCurve(kinks_mwh[kept[1:]], own[kept], at)
        for kept, own, at in zip(bends, slopes, at_zero, strict=True)
    ]


def _levels(problem: Problem, step: int) -> Floats:
    """A fine grid, with the ends of that interval's band, where a best level often lies."""
    levels_mwh = np.linspace(*problem.storage[:2], _LEVELS)
    levels_mwh = np.sort(np.append(levels_mwh, problem.table[[FLOOR, CEILING], 0, step]))
    return levels_mwh[np.diff(levels_mwh, prepend=-np.inf) > 1e-6 * problem.storage.max_mwh]
