"""S5 in continuous trading: one interval's trade, from a plan for all the cleared hours."""

from dataclasses import dataclass, replace

import numpy as np

from controller.book import NO_OFFER, Offer
from controller.dispatch.engines import Engine
from controller.dispatch.kernel import curtailment, schedules
from controller.dispatch.problem import Problem
from controller.strategies.s5.dispatch import dispatch_problem
from controller.strategies.s5.inputs import PlanInputs, Settings, first_row, real_time_scenarios
from controller.strategy import Situation, State
from market.bids import Curve


@dataclass(frozen=True)
class ContinuousBidder:
    """Brings the position to what the plant is best run to deliver, at the expected index."""

    engine: Engine
    settings: Settings

    def bid(self, situation: Situation) -> Offer:
        assert situation.round is not None
        site, row = situation.site, situation.round.rows.start
        inputs = self.settings.inputs(situation, real_time_scenarios(situation))
        state = self._state_at(situation, inputs, row)
        inputs, flow_mwh = inputs.during(range(row, inputs.rows.stop)), 0.0
        if site.battery.energy_mwh and site.battery.power_mw:
            problem = dispatch_problem(situation, self.settings, inputs, state)
            flow_mwh = self.engine.first_move(problem).battery_mwh
        trade_mwh = self._delivered_mwh(situation, inputs, flow_mwh) - inputs.sold_mwh.item(0)
        trade_mw = round(trade_mwh / situation.known.timeline.step_h, 6)
        return Offer([Curve.fixed(trade_mw)]) if trade_mw else NO_OFFER

    def _delivered_mwh(self, situation: Situation, inputs: PlanInputs, flow_mwh: float) -> float:
        """In the first interval, with that battery flow and the best curtailment."""
        output_mwh: float = inputs.available_mwh.item(0)
        offered_mwh: float = output_mwh + flow_mwh - inputs.load_mwh.item(0)
        too_much = offered_mwh > inputs.envelope.most_mwh[0]
        if not (output_mwh and (too_much or inputs.impact_per_mw[0] or _loses(inputs, 0))):
            return offered_mwh
        site, now = situation.site, inputs.during(inputs.rows[:1])
        revenue = self.settings.revenue(now, site, step_h := situation.known.timeline.step_h)
        problem = Problem.build(
            site, step_h, now.available_mwh, revenue, load_mwh=now.load_mwh, envelope=now.envelope
        )
        return offered_mwh - float(curtailment(problem, np.array([[flow_mwh]]))[0, 0])

    def _state_at(self, situation: Situation, inputs: PlanInputs, row: int) -> State:
        """As `row` begins, after the intervals whose positions are closed."""
        first, site = first_row(situation), situation.site
        closed = range(first - inputs.rows.start, row - inputs.rows.start)
        state = situation.expected_state(inputs.available_mwh[0, closed.start : closed.stop], first)
        loses = any(_loses(inputs, column) for column in closed)
        if not (loses and site.curtailment and site.battery.usable_mwh):
            return state
        # Output that is not worth feeding in need not be stored, nor meet a position. To count on
        # it would sell a discharge from an empty battery, which that output must then deliver.
        ahead = inputs.during(range(first, inputs.rows.stop))
        problem = dispatch_problem(situation, self.settings, ahead, situation.state, row - first)
        return replace(state, stored_mwh=float(schedules(problem).stored_mwh[0, row - first - 1]))


def _loses(inputs: PlanInputs, column: int) -> bool:
    """Whether output beyond the position loses money in an interval."""
    paid = inputs.price[0, column] + inputs.on_export[0, column] + inputs.on_output[0, column]
    return bool(paid < inputs.surplus_cost[0, column])
