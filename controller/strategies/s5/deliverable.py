"""Keeping the battery's part of a bid deliverable at any prices, where no later market can mend it.

Products clear one by one. Whatever they clear at, the charge stays between two paths: that of the
dear day, on which every curve clears at its top, and that of the cheap day.
"""

from typing import NamedTuple

import numpy as np

from controller.dispatch.kernel import schedules
from controller.dispatch.problem import BURN_COST, CHARGE, DISCHARGE, Problem
from controller.dispatch.value_curve import ValueCurve
from controller.plant.ageing import wear_per_mwh
from controller.plant.envelope import Envelope
from controller.plant.site import Site
from controller.strategies.s5.inputs import PlanInputs, first_row
from controller.strategy import Situation
from market.arrays import Floats
from market.revenue import Revenue

# The two days weigh next to nothing, and an imbalance on them costs so much that the product of
# the two is this many times the size of the prices.
WEIGHT, _COST = 1e-3, 4.0
# The plan that tells the directions has cheap wear, so that it leaves no cycle out.
_WEAR_FACTOR = 0.3


def opening_levels(situation: Situation, inputs: PlanInputs) -> Floats:
    """As the products begin. Before a dear day spare output is stored, and before a cheap not."""
    first = first_row(situation)
    before = inputs.during(range(first, situation.products[0].start))
    most_mwh = least_mwh = before.weights @ before.available_mwh
    if situation.site.curtailment:
        least_mwh = np.clip(before.sold_mwh, 0, most_mwh)
    return np.array(
        [situation.expected_state(mwh, first).stored_mwh for mwh in (most_mwh, least_mwh)]
    )


class ExtremeDays(NamedTuple):
    """For a bid's `products`, among the steps of its `inputs`. Rows are the dear and cheap day."""

    site: Site
    inputs: PlanInputs
    products: slice
    output_mwh: Floats  # in the products
    opening_mwh: Floats

    def added(self) -> PlanInputs:
        """The inputs with the two days as their last scenarios."""
        inputs, part = self.inputs, self.products

        def longer(values: Floats) -> Floats:
            values = values + 0 * inputs.available_mwh
            return np.vstack([values, *[inputs.weights @ values] * 2])

        more = inputs._replace(
            available_mwh=longer(inputs.available_mwh),
            price=longer(inputs.price),
            on_export=longer(inputs.on_export),
            on_output=longer(inputs.on_output),
            surplus_cost=longer(inputs.surplus_cost),
            shortfall_cost=longer(inputs.shortfall_cost),
        )
        more.available_mwh[-2:, part] = self.output_mwh
        cost = _COST * (inputs.price.std() + 1) / WEIGHT
        more.shortfall_cost[-2, part] = more.surplus_cost[-1, part] = cost
        return more._replace(weights=np.append(inputs.weights * (1 - 2 * WEIGHT), [WEIGHT] * 2))

    def restrict(self, problem: Problem, hours: Floats, terminal: ValueCurve) -> None:
        """Open both days at their own levels, and give the cheap one a direction in each product.

        Otherwise it would make room in the battery by charging and discharging at once. It may
        discharge where a plan on the mean does, and charge elsewhere.
        """
        inputs, part = self.inputs, self.products
        price = inputs.weights @ (inputs.price + inputs.on_export + 0 * inputs.available_mwh)
        plan = Problem.build(
            self.site,
            hours[part],
            (inputs.weights @ inputs.available_mwh)[part],
            Revenue(price[part]),
            load_mwh=inputs.load_mwh[part],
            envelope=Envelope(*(bound[part] for bound in inputs.envelope)),
            opening_mwh=self.opening_mwh[1],
            wear=_WEAR_FACTOR * wear_per_mwh(self.site.battery),
            terminal=terminal,
        )
        discharges, table = schedules(plan).battery_mwh[0] > 1e-9, problem.table
        problem.opening_mwh[-2:] = self.opening_mwh
        table[[CHARGE, DISCHARGE], -2:, : part.start] = 0
        table[CHARGE, -1, part] *= ~discharges
        table[DISCHARGE, -1, part] *= discharges
        table[BURN_COST, -1] = 0

    def cut(self, trades_mwh: Floats) -> Floats:
        """The trades at each product's knots, less whatever either day could not deliver."""
        inputs, battery, part = self.inputs, self.site.battery, self.products
        sold_mwh, (emptiest, fullest) = inputs.sold_mwh[part, None], self.opening_mwh.tolist()
        given = np.vstack(
            [self.output_mwh - inputs.load_mwh[part], np.array(inputs.envelope)[:, part]]
        )
        positions_mwh = (trades_mwh + sold_mwh).tolist()
        for own, (most, least, charge, discharge, _, _, floor, ceiling) in zip(
            positions_mwh, given.T.tolist(), strict=True
        ):
            highest = most + min(battery.flow_mwh(max(emptiest - floor, 0.0)), discharge)
            lowest = least + max(battery.flow_mwh(min(fullest - ceiling, 0.0)), -charge)
            own[:] = [min(max(mwh, lowest), highest) for mwh in own]
            emptiest -= battery.drawn_mwh(max(own[-1] - most, -charge))
            fullest -= battery.drawn_mwh(min(own[0] - least, discharge))
            emptiest, fullest = min(emptiest, battery.max_mwh), max(fullest, battery.min_mwh)
        return np.array(positions_mwh) - sold_mwh
