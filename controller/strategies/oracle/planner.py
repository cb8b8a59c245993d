"""The best flows over some days, at prices that are known."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.dispatch.kernel import schedules, values_from
from controller.dispatch.problem import Limits, Problem, draw_caps
from controller.dispatch.value_curve import WORTHLESS, ValueCurve
from controller.plant.ageing import hinges, wear_per_mwh
from controller.plant.envelope import Envelope
from controller.plant.site import Site
from controller.plant.warranty import cycles_left
from controller.strategies.oracle.hindsight import Hindsight
from controller.strategy import State
from market.arrays import Floats
from market.tariff import Revenue

_HINGES, _INTRADAY_HINGES = 8, 4
_WINDOW_DAYS, _OVERLAP_DAYS, _BEYOND_DAYS = 3, 1, 30


class Run(NamedTuple):
    """By interval, with any calls: the battery's flow and the plant's delivery."""

    battery_mwh: Floats
    delivered_mwh: Floats


@dataclass(frozen=True)
class Planner:
    """`planned` is the site with the cap and the shadow price on cycles of the days being planned.

    Day-ahead, it plans the whole period at once where wear is linear. Otherwise it plans a few days
    at a time with rainflow wear, and values the energy left at the end of each window by the linear
    plan for the month after.
    """

    truth: Hindsight
    planned: Site
    terminal: ValueCurve
    use_kernel: bool

    @property
    def days_at_once(self) -> int:
        return len(self.truth.days) if self._is_exact else _WINDOW_DAYS

    def day_ahead(self, state: State, first: int) -> Run:
        """From the period's day of that number, for `days_at_once` or more."""
        if not self._is_exact:
            return self._window(state, first)
        problem = self._day_ahead_problem(0, len(self.truth.days), state, self.terminal)
        return self._solved(self.truth.rows, problem, state, 1)

    def intraday(self, rows: range, state: State, revenue: Revenue, closing_mwh: float) -> Run:
        problem = self._problem(rows, state, revenue, WORTHLESS)
        problem.bounds_mwh[-2:, :, -1] = closing_mwh
        return self._solved(rows, problem, state, _INTRADAY_HINGES)

    @property
    def _is_exact(self) -> bool:
        return self._is_linear and self.truth.timeline.product_rows == 1

    @property
    def _is_linear(self) -> bool:
        """Whether the kernel gives the exact plan."""
        battery = self.truth.site.battery
        linear = len(hinges(battery, [0.0], _HINGES).rate) == 1
        uncapped = battery.max_cycles_per_day is None and battery.max_cycles_per_year is None
        return linear and uncapped and self.use_kernel

    def _solved(
        self,
        rows: range,
        problem: Problem,
        state: State,
        count: int,
        unevenness_cost: Floats | None = None,
    ) -> Run:
        """The best flows, and then the curtailment that a contract on output makes best."""
        run = self._best(rows, problem, state, count, unevenness_cost)
        paid = self.truth.on_output[self.truth.within(rows)]
        if not (paid.any() and self.truth.site.curtailment):
            return run
        bounds, flow_mwh = problem.envelope, run.battery_mwh
        # Delivery pays up to the first kink beyond which it loses money.
        gaining = (problem.prices[0] + paid[:, None] >= 0).sum(axis=1, keepdims=True)
        edges = np.pad(problem.kinks_mwh[0], ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        best_mwh = np.take_along_axis(edges, gaining, axis=1)[:, 0]
        best_mwh = best_mwh.clip(bounds.least_mwh[0], bounds.most_mwh[0])
        best_mwh = best_mwh.clip(flow_mwh, problem.available_mwh[0] + flow_mwh)
        return Run(flow_mwh, np.where(paid != 0, best_mwh, run.delivered_mwh))

    def _best(
        self,
        rows: range,
        problem: Problem,
        state: State,
        count: int,
        unevenness_cost: Floats | None,
    ) -> Run:
        if self._is_linear and unevenness_cost is None:
            flow_mwh, curtailed_mwh, _ = schedules(problem)
            return Run(flow_mwh[0], (problem.available_mwh - curtailed_mwh + flow_mwh)[0])
        from controller.dispatch.schedule_lp import best_schedule  # cvxpy is slow to import.

        battery, left_mwh = self.planned.battery, None
        if battery.max_cycles_per_year is not None:
            day, drawn_mwh = self.truth.timeline.day_of(rows.start), state.drawn_before_mwh
            left_mwh = cycles_left(self.truth.site, day, drawn_mwh) * battery.energy_mwh
        wear = hinges(battery, state.residue_mwh, count)
        product_rows = self.truth.timeline.product_rows
        return Run(*best_schedule(problem, wear, product_rows, unevenness_cost, left_mwh))

    def _window(self, state: State, first: int) -> Run:
        battery, count = self.truth.site.battery, len(self.truth.days)
        stop, terminal = min(first + _WINDOW_DAYS + _OVERLAP_DAYS, count), self.terminal
        if stop < count:
            end = min(stop + _BEYOND_DAYS, count)
            empty = State.opening(battery.min_mwh)
            beyond = self._day_ahead_problem(
                stop, end, empty, terminal if end == count else WORTHLESS
            )
            levels_mwh = np.linspace(battery.min_mwh, battery.max_mwh, 17)
            terminal = ValueCurve.through(levels_mwh, values_from(beyond, levels_mwh)[0])
        rows = self._rows(first, stop)
        problem = self._day_ahead_problem(first, stop, state, terminal)
        unevenness_cost = self.truth.unevenness_cost[self.truth.within(rows)]
        return self._solved(rows, problem, state, _HINGES, unevenness_cost)

    def _rows(self, first: int, stop: int) -> range:
        return self.truth.timeline.span(self.truth.days[first], self.truth.days[stop - 1])

    def _day_ahead_problem(
        self, first: int, stop: int, state: State, terminal: ValueCurve
    ) -> Problem:
        truth, rows = self.truth, self._rows(first, stop)
        part, fee = truth.within(rows), truth.day_ahead.fee_per_mwh
        price, support, called_mwh = truth.price[part], truth.support[part], truth.called_mwh[part]
        revenue = truth.tariff.revenue(price, support, called_mwh, fee, fee)
        return self._problem(rows, state, revenue, terminal)

    def _problem(
        self, rows: range, state: State, revenue: Revenue, terminal: ValueCurve
    ) -> Problem:
        part, battery = self.truth.within(rows), self.planned.battery
        return Problem.build(
            Limits.of(self.truth.site, self.truth.timeline.step_h),
            state.stored_mwh,
            self.truth.available_mwh[part],
            revenue,
            envelope=Envelope(*self.truth.bounds_mwh[:, part]),
            wear_per_mwh=wear_per_mwh(battery),
            terminal=terminal,
            draw_caps=draw_caps(battery, self.truth.timeline, rows, state.drawn_today_mwh),
        )
