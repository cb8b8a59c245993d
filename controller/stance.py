"""The prices that S5 plans with: what it is willing to count on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.premium import premium_terms
from controller.strategy import Situation
from forecasting.outlook import Joint
from market.arrays import Floats
from market.errors import InputError
from market.support import Premium

# Margins on each side, as shares of the usual noise in the imbalance price.
_MARGIN = 0.5
_DELIBERATE_MARGIN = 0.1


class Prices(NamedTuple):
    """Per MWh, premium included; a row a scenario and a column an interval."""

    day_ahead: Floats
    surplus: Floats
    shortfall: Floats
    discharge_cost: Floats


@dataclass(frozen=True)
class Stance:
    """Unless `deliberate`, an imbalance is always planned as paying worse than the auction."""

    premium: Premium
    deliberate: bool = False

    def prices(self, situation: Situation, joint: Joint) -> Prices:
        costs = np.array([joint.surplus_cost, joint.shortfall_cost])
        if self.deliberate:
            costs += _DELIBERATE_MARGIN * joint.cost_noise
        else:
            costs = np.maximum(costs, 0) + (_MARGIN * joint.cost_noise + 0.01)
        price, discharge_cost = joint.price_da, np.zeros(1)
        if self.premium.per_mwh:
            known, per_day = situation.known, situation.known.timeline.rows_per_day
            # A run of negative prices may have begun before now.
            before = known.values("price_da", range(known.row - per_day, known.row))
            run = np.hstack([np.tile(before, (len(price), 1)), price])
            rates = self.premium.rates(run, known.timeline.step_h)[:, per_day:]
            bonus, discharge_cost = premium_terms(rates, joint.power_mw, situation.site)
            price = price + bonus
        return Prices(price, price - costs[0], price + costs[1], discharge_cost)


def joint_scenarios(situation: Situation) -> Joint:
    joint = situation.outlook().joint
    if joint is None:
        raise InputError("S5's bidder and controller need a Strategy with paper_forecasts=False.")
    return joint
