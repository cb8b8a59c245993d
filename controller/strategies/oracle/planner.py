"""The best flows over some days, at prices that are known."""

from dataclasses import dataclass

import numpy as np

from controller.dispatch.kernel import schedules, values_from
from controller.dispatch.problem import CEILING, FLOOR, Problem, Schedule, draw_caps
from controller.dispatch.programme import SiteProgramme, site_programme
from controller.dispatch.value_curve import WORTHLESS, ValueCurve
from controller.plant.ageing import hinges
from controller.plant.envelope import Envelope
from controller.plant.site import Site
from controller.plant.warranty import cycles_left
from controller.strategies.oracle.hindsight import Hindsight
from controller.strategy import State
from market.revenue import Revenue

_HINGES, _INTRADAY_HINGES = 8, 4
_WINDOW_DAYS, _OVERLAP_DAYS, _BEYOND_DAYS = 3, 1, 30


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

    def day_ahead(self, state: State, first: int) -> Schedule:
        """Plan `days_at_once` days or more from the period's day `first`. Flows include calls."""
        battery, count = self.truth.site.battery, len(self.truth.days)
        stop, terminal = min(first + self.days_at_once + _OVERLAP_DAYS, count), self.terminal
        if stop < count:
            end = min(stop + _BEYOND_DAYS, count)
            empty, last = State.opening(battery.min_mwh), terminal if end == count else WORTHLESS
            beyond = self._problem(*self._day_ahead(stop, end), empty, last, hinge_count=1)
            levels_mwh = np.linspace(battery.min_mwh, battery.max_mwh, 17)
            terminal = ValueCurve.through(levels_mwh, values_from(beyond, levels_mwh)[0])
        rows, revenue = self._day_ahead(first, stop)
        problem = self._problem(rows, revenue, state, terminal, _HINGES)
        if self._is_exact:
            return schedules(problem)
        model = self._programme(rows, problem, state)
        if self.truth.has_long_products:
            self._add_unevenness(model, rows)
        return model.solved()

    def intraday(self, rows: range, state: State, revenue: Revenue, closing_mwh: float) -> Schedule:
        """Replan `rows` at one intraday market's prices, to end with `closing_mwh` stored."""
        problem = self._problem(rows, revenue, state, WORTHLESS, _INTRADAY_HINGES)
        problem.table[[FLOOR, CEILING], :, -1] = closing_mwh
        return (
            schedules(problem)
            if self._is_linear
            else self._programme(rows, problem, state).solved()
        )

    @property
    def _is_exact(self) -> bool:
        return self._is_linear and not self.truth.has_long_products

    @property
    def _is_linear(self) -> bool:
        """Whether the kernel gives the exact plan."""
        battery = self.truth.site.battery
        linear = len(hinges(battery, [0.0], _HINGES).rate) == 1
        uncapped = battery.max_cycles_per_day is None and battery.max_cycles_per_year is None
        return linear and uncapped and self.use_kernel

    def _day_ahead(self, first: int, stop: int) -> tuple[range, Revenue]:
        """The intervals of the period's days with these numbers, and their revenue."""
        truth = self.truth
        rows = truth.timeline.span(truth.days[first], truth.days[stop - 1])
        part, stage = truth.within(rows), truth.markets.day_ahead
        return rows, truth.revenue(
            rows, truth.price[part], truth.called_mwh[part], stage.fee_per_mwh, stage.impact_per_mw
        )

    def _problem(
        self, rows: range, revenue: Revenue, state: State, terminal: ValueCurve, hinge_count: int
    ) -> Problem:
        truth, battery = self.truth, self.planned.battery
        return Problem.build(
            self.planned,
            truth.timeline.step_h,
            truth.available_mwh[truth.within(rows)],
            revenue,
            load_mwh=truth.load_mw[truth.within(rows)] * truth.timeline.step_h,
            envelope=Envelope(*truth.bounds_mwh[:, truth.within(rows)]),
            opening_mwh=state.stored_mwh,
            rainflow=hinges(battery, state.residue_mwh, hinge_count),
            terminal=terminal,
            draw_caps=draw_caps(battery, truth.timeline, rows, state.drawn_today_mwh),
        )

    def _programme(self, rows: range, problem: Problem, state: State) -> SiteProgramme:
        """The site's programme, plus a row for what is left of any yearly cap on cycles."""
        model, site = site_programme(problem), self.truth.site
        if site.battery.max_cycles_per_year is not None:
            cycles = cycles_left(
                site, self.truth.timeline.day_of(rows.start), state.drawn_before_mwh
            )
            left = model.programme.rows(count=1, constant=cycles * site.battery.energy_mwh, low=0.0)
            model.programme.term(left.repeat(len(rows)), model.drawn, -1.0)
        return model

    def _add_unevenness(self, model: SiteProgramme, rows: range) -> None:
        """Each MWh by which delivery strays from its product's mean is an imbalance."""
        cost, timeline = self.truth.unevenness_cost[self.truth.within(rows)], self.truth.timeline
        starts = np.subtract(timeline.product_starts(rows), rows.start)
        counts = np.diff(starts, append=len(rows))
        strayed = model.programme.rows((model.delivered, 1.0), low=-cost, high=cost)
        starts, counts = starts.repeat(counts), counts.repeat(counts)
        for nth in range(counts.max()):
            has = counts > nth
            model.programme.term(strayed[has], model.delivered[starts[has] + nth], -1 / counts[has])
