"""S5 in continuous trading: one interval's trade, from a plan for all the cleared hours."""

from dataclasses import dataclass

import numpy as np

from controller.book import NO_OFFER, Offer
from controller.dispatch.problem import Engine
from controller.strategies.s5.dispatch import dispatch_problem, from_row
from controller.strategies.s5.inputs import Settings, first_row, real_time_scenarios
from controller.strategy import Situation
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
        closed = slice(first_row(situation) - inputs.rows.start, row - inputs.rows.start)
        state = situation.expected_state(inputs.available_mwh[0, closed], first_row(situation))
        inputs = from_row(inputs, row)

        flow_mwh = 0.0
        if site.battery.energy_mwh and site.battery.power_mw:
            problem = dispatch_problem(situation, self.settings, inputs, state)
            flow_mwh = self.engine.first_move(problem).battery_mwh
        sold_mwh, available_mwh = float(inputs.sold_mwh[0]), float(inputs.available_mwh[0, 0])
        _, selling, buying = (
            price[0, 0] + inputs.on_output[0, 0] for price in inputs.with_premium()
        )
        least_mwh, most_mwh = (float(np.ravel(bound)[0]) for bound in inputs.envelope[2:4])
        wanted_mwh = (
            most_mwh
            if selling >= 0 or not site.curtailment
            else sold_mwh
            if buying >= 0
            else least_mwh
        )
        # Curtailing in order to import must also pay the charge on imports.
        if charge := float(self.settings.tariff.import_cost(inputs.support[0, 0])):
            if selling + charge >= 0:
                wanted_mwh = max(wanted_mwh, 0.0)
            elif buying + charge >= 0:
                wanted_mwh = max(wanted_mwh, min(sold_mwh, 0.0))
        delivered_mwh = min(
            max(wanted_mwh, flow_mwh, least_mwh), available_mwh + flow_mwh, most_mwh
        )
        trade_mw = round((delivered_mwh - sold_mwh) / step_h, 6)
        return Offer([Curve.fixed(trade_mw)]) if trade_mw else NO_OFFER
