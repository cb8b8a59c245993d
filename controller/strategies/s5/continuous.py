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
        site, step_h, row = (
            situation.site,
            situation.known.timeline.step_h,
            situation.round.rows.start,
        )
        inputs = self.settings.inputs(situation, real_time_scenarios(situation))
        state = self._state_at(situation, inputs, row)
        inputs = inputs.during(range(row, inputs.rows.stop))

        flow_mwh = 0.0
        if site.battery.energy_mwh and site.battery.power_mw:
            problem = dispatch_problem(situation, self.settings, inputs, state)
            flow_mwh = self.engine.first_move(problem).battery_mwh
        now = inputs.during(range(row, row + 1))
        produced_mwh = now.available_mwh
        if produced_mwh.any():
            revenue = self.settings.revenue(now, site, step_h)
            problem = Problem.build(
                site, step_h, produced_mwh, revenue, load_mwh=now.load_mwh, envelope=now.envelope
            )
            produced_mwh = produced_mwh - curtailment(problem, np.array([[flow_mwh]]))
        trade_mw = round((produced_mwh + flow_mwh - now.load_mwh - now.sold_mwh).item() / step_h, 6)
        return Offer([Curve.fixed(trade_mw)]) if trade_mw else NO_OFFER

    def _state_at(self, situation: Situation, inputs: PlanInputs, row: int) -> State:
        """As `row` begins, after the intervals whose positions are closed."""
        first, site = first_row(situation), situation.site
        closed = inputs.during(range(first, row))
        state = situation.expected_state(closed.available_mwh[0], first)
        paid = closed.price + closed.on_export + closed.on_output - closed.surplus_cost
        if not (site.curtailment and site.battery.usable_mwh and (paid < 0).any()):
            return state
        # Output that is not worth feeding in need not be stored, nor meet a position. To count on
        # it would sell a discharge from an empty battery, which that output must then deliver.
        ahead = inputs.during(range(first, inputs.rows.stop))
        problem = dispatch_problem(situation, self.settings, ahead, situation.state, row - first)
        return replace(state, stored_mwh=float(schedules(problem).stored_mwh[0, row - first - 1]))
