"""What a battery earns from a day's energy trading, within each of many envelopes.

The envelopes differ in a few hours. The hours before and after those are solved once, as the worth
of the level of charge at which they meet.
"""

from typing import NamedTuple

import numpy as np

from controller.dispatch.kernel import values_from
from controller.dispatch.problem import Limits, Problem
from controller.dispatch.value_curve import ValueCurve
from controller.plant.envelope import Envelope
from market.arrays import Floats, Ints
from market.tariff import Revenue

_LEVELS = 145
_FEW = 8  # envelopes, for which it is quicker to solve the whole day
_FLOOR, _CEILING = Envelope._fields.index("floor_mwh"), Envelope._fields.index("ceiling_mwh")


class EnergyDay(NamedTuple):
    """What the battery could earn without reserve: a row a scenario, each taken with foresight."""

    weights: Floats
    available_mwh: Floats
    revenue: Revenue
    wear_per_mwh: float
    midnight_price: float  # of stored energy, at both ends of the day
    opening_mwh: float | None  # None where trading can still bring any level about

    def gains(self, limits: Limits, envelopes: Envelope) -> Floats:
        """How much more each row of `envelopes` is expected to earn than the first."""
        bounds = np.array(np.broadcast_arrays(*envelopes))
        _, count, steps = bounds.shape
        if not len(differing := np.flatnonzero((bounds != bounds[:, :1]).any(axis=(0, 1)))):
            return np.zeros(count)
        first, stop = (0, steps) if count <= _FEW else (differing[0], differing[-1] + 1)
        problem = self._problem(limits, bounds[..., first:stop], slice(first, stop))
        if stop - first < steps:
            day = self._problem(limits, bounds[:, :1], slice(0, steps))
            problem = problem._replace(penalty=day.penalty)

        if first:
            levels_mwh, before = self._before(day, first)
        else:
            levels_mwh = _levels(problem, 0) if self.opening_mwh is None else self._opening(limits)
            before = -self.midnight_price * levels_mwh[None]
        if stop < steps:
            parts = (
                problem.narrowed(slice(n * count, (n + 1) * count), limits.min_mwh, end)
                for n, end in enumerate(_after(day, stop))
            )
            values = np.array([values_from(part, levels_mwh) for part in parts])
        else:
            values = values_from(problem, levels_mwh).reshape(-1, count, len(levels_mwh))
        worth = self.weights @ (values + before[:, None]).max(axis=2)
        return np.asarray(worth - worth[0])

    def _problem(self, limits: Limits, bounds: Floats, steps: slice) -> Problem:
        """Some intervals, with a row for each scenario in each envelope."""
        shape, count = self.available_mwh.shape, bounds.shape[1]

        def rows(values: Floats | float, *last: int) -> Floats:
            return np.broadcast_to(values, (*shape, *last))[:, steps].repeat(count, axis=0)

        revenue, pieces = self.revenue, self.revenue.prices.shape[-1]
        return Problem.build(
            limits,
            limits.min_mwh,
            rows(self.available_mwh),
            revenue._replace(
                kinks_mwh=rows(revenue.kinks_mwh, pieces - 1),
                prices=rows(revenue.prices, pieces),
                discharge_cost=rows(revenue.discharge_cost),
            ),
            envelope=Envelope(*np.tile(bounds, (1, shape[0], 1))),
            wear_per_mwh=self.wear_per_mwh,
            terminal=ValueCurve.flat(self.midnight_price),
        )

    def _opening(self, limits: Limits) -> Floats:
        return np.clip([self.opening_mwh or 0.0], limits.min_mwh, limits.max_mwh)

    def _before(self, day: Problem, first: int) -> tuple[Floats, Floats]:
        """Levels as interval `first` begins, and the most that is earned on the way to each.

        Run backwards, with the level turned upside down, that is the kernel's usual problem.
        """
        total_mwh = day.limits.min_mwh + day.limits.max_mwh
        back = _during(day, np.arange(first)[::-1])
        floor_mwh, ceiling_mwh = back.bounds_mwh[[_FLOOR, _CEILING]]
        # A band holds at an interval's end, which in reverse is the end of the one before.
        back.bounds_mwh[_FLOOR, :, :-1] = total_mwh - ceiling_mwh[:, 1:]
        back.bounds_mwh[_CEILING, :, :-1] = total_mwh - floor_mwh[:, 1:]
        back.bounds_mwh[_FLOOR, :, -1] = day.limits.min_mwh
        back.bounds_mwh[_CEILING, :, -1] = day.limits.max_mwh
        levels_mwh = _levels(day, first - 1)
        if self.opening_mwh is not None:
            opening_mwh, steep = self._opening(day.limits), day.penalty * day.prices.shape[1]
            peak = ValueCurve(total_mwh - opening_mwh, np.array([steep, -steep]))
            back, levels_mwh = back._replace(terminal=peak), np.union1d(levels_mwh, opening_mwh)
        values = values_from(back, total_mwh - levels_mwh[::-1])[:, ::-1]
        outside_mwh = np.maximum(floor_mwh[:, :1] - levels_mwh, levels_mwh - ceiling_mwh[:, :1])
        return levels_mwh, values - day.penalty * outside_mwh.clip(0)


def _after(day: Problem, stop: int) -> list[ValueCurve]:
    """By scenario, the worth of energy stored as interval `stop` begins."""
    levels_mwh, curves = _levels(day, stop), []
    for values in values_from(_during(day, np.arange(stop, day.prices.shape[1])), levels_mwh):
        kinks_mwh, slopes, at_zero = ValueCurve.through(levels_mwh, values)
        bends = np.diff(slopes) < -1e-9 * day.penalty
        curves.append(ValueCurve(kinks_mwh[bends], slopes[np.append(True, bends)], at_zero))
    return curves


def _levels(problem: Problem, step: int) -> Floats:
    """A fine grid, with the ends of that interval's band, where a best level often lies."""
    limits = problem.limits
    levels_mwh = np.linspace(limits.min_mwh, limits.max_mwh, _LEVELS)
    levels_mwh = np.sort(np.append(levels_mwh, problem.bounds_mwh[[_FLOOR, _CEILING], 0, step]))
    return levels_mwh[np.diff(levels_mwh, prepend=-np.inf) > 1e-6 * limits.max_mwh]


def _during(problem: Problem, steps: Ints) -> Problem:
    return problem._replace(
        available_mwh=problem.available_mwh.take(steps, 1),
        kinks_mwh=problem.kinks_mwh.take(steps, 1),
        prices=problem.prices.take(steps, 1),
        discharge_cost=problem.discharge_cost.take(steps, 1),
        bounds_mwh=problem.bounds_mwh.take(steps, 2),
    )
