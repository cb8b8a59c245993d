"""S5 in real time: scenario MPC over all cleared hours, as a rule that follows the meter."""

import math
from dataclasses import dataclass

import numpy as np

from controller.dispatch.engines import Engine
from controller.plant.site import Command
from controller.strategies.s5.dispatch import dispatch_problem
from controller.strategies.s5.inputs import Settings, real_time_scenarios
from controller.strategy import Situation
from market.arrays import Floats

# What breaking a promise is planned to cost, in units of the noise in the imbalance price. That is
# enough to keep it, unless the energy is needed for reserve or for a far dearer promise.
_BROKEN_PROMISE = 3.0
_SIZES = np.array([0, 0.1, 0.25, 0.5, 1])  # of the battery's power


@dataclass(frozen=True)
class MeterController:
    """The best response to whatever the sun does in this interval, given the value of storage.

    The battery covers a shortfall while stored energy is worth less than the shortfall price, and
    takes a surplus while it is worth more than the surplus price. Unless imbalance may be made on
    purpose, it only ever brings delivery nearer to the position, and it keeps its own promises.
    """

    engine: Engine
    settings: Settings

    def command(self, situation: Situation) -> Command:
        site, step_h = situation.site, situation.known.timeline.step_h
        joint = real_time_scenarios(situation)
        inputs = self.settings.inputs(situation, joint)
        sold_mwh = float(inputs.sold_mwh[0])

        def now(values: Floats) -> float:
            return float(joint.weights @ values[:, 0] if len(values) > 1 else values[0, 0])

        support = now(inputs.on_export)
        price = now(inputs.price) + support
        surplus = price - now(inputs.surplus_cost)
        shortfall = price + now(inputs.shortfall_cost)
        if surplus > shortfall:
            surplus = shortfall = (surplus + shortfall) / 2
        broken = _BROKEN_PROMISE * inputs.noise + abs(shortfall) / 2
        # The price at which curtailing breaks even is zero, unless a contract pays for output.
        even = 0.0 - float(inputs.on_output[0, 0])
        prices = np.array([surplus, shortfall, even, surplus - broken, shortfall + broken])
        deliberate = self.settings.deliberate
        charge = deliberate and self.settings.tariff.import_cost(inputs.on_export[0, 0])
        if charge:
            prices = np.append(prices, prices[:2] + charge)
        # An imbalance moves its own price, so one made on purpose is tried at a few sizes.
        impact = 2 * situation.markets.imbalance_impact_per_mw / step_h
        if impact and deliberate:
            sizes_mwh = _SIZES * site.battery.power_mw * step_h
            moved = impact * sizes_mwh[1:]
            prices = np.concatenate([prices, surplus - moved, shortfall + moved])
        flows_mwh: Floats = np.zeros(len(prices))
        load_mw = situation.load_mw(inputs.rows[:1])[:, 0]
        low_mwh, high_mwh = ((joint.likely_mw[:, 0] - load_mw[:0:-1]) * step_h).tolist()
        # With no doubt that the output is what was sold, as on most nights, no plan is needed.
        rests = low_mwh == high_mwh == sold_mwh and (inputs.available_mwh[:, 0] == sold_mwh).all()
        if site.battery.discharge_mw and (deliberate or not rests):
            problem = dispatch_problem(situation, self.settings, inputs, situation.state, 1)
            # A command is for the battery's own flow, on top of which calls come.
            called_mwh = inputs.load_mwh[0] - load_mw[0] * step_h
            flows_mwh = self.engine.moves_at(problem, prices) - called_mwh
        at_surplus, at_shortfall, at_zero, most_charge, most_discharge = flows_mwh[:5].tolist()

        # A margin makes imbalance dearer in plans, but is no reason to throw energy away.
        paid = now(joint.price_da) + support - now(joint.surplus_cost)
        if not deliberate:
            # Output left unsold for its price is not fed in on a hope for the imbalance's.
            paid = min(paid, price)
        curtails = (
            site.curtailment and surplus < even and paid - even < self.settings.margin_per_mwh
        )
        most_mwh = math.inf
        if impact and site.curtailment:
            most_mwh = sold_mwh + max(paid - even, 0) / impact
        if deliberate:
            gap_mwh, least_mwh = sold_mwh - now(inputs.available_mwh), site.least_mw * step_h
            if impact:
                over, under = flows_mwh[-2 * len(sizes_mwh[1:]) :].reshape(2, -1)
                at_surplus = np.minimum([at_surplus, *over], gap_mwh + sizes_mwh).max()
                at_shortfall = np.maximum([at_shortfall, *under], gap_mwh - sizes_mwh).min()
                least_mwh = (
                    max(least_mwh, sold_mwh - abs(shortfall - even) / impact)
                    if curtails
                    else least_mwh
                )
            if charge:
                # Charging beyond the plant's output must also pay the charge on imports.
                own_mwh = 0.0 if curtails else now(inputs.available_mwh)
                importing_mwh = np.minimum(flows_mwh[5:7], -own_mwh)
                at_surplus, at_shortfall = np.maximum(
                    [at_surplus, at_shortfall], importing_mwh
                ).tolist()
            if not curtails:
                return Command(sold_mwh, at_surplus, at_shortfall, most_mwh, min(at_zero, 0.0))
            return _curtailing(
                sold_mwh, least_mwh, shortfall - even, at_surplus, at_shortfall, at_zero
            )

        # What no foreseen output could have met was promised by the battery.
        highest_mwh = max(at_shortfall, min(sold_mwh - high_mwh, most_discharge), 0.0)
        if curtails:
            # Where room in the battery is worth more than its energy, it delivers before the plant.
            lowest_mwh = min(at_zero, max(sold_mwh, most_charge), max(sold_mwh, 0.0))
            return Command(sold_mwh, lowest_mwh, max(highest_mwh, lowest_mwh), sold_mwh, lowest_mwh)
        lowest_mwh = min(at_surplus, max(sold_mwh - low_mwh, most_charge), 0.0)
        return Command(sold_mwh, lowest_mwh, highest_mwh, most_mwh, min(at_zero, 0.0))


def _curtailing(
    position_mwh: float,
    least_mwh: float,
    shortfall: float,
    at_surplus_mwh: float,
    at_shortfall_mwh: float,
    at_zero_mwh: float,
) -> Command:
    """The command where any imbalance may be made, and a surplus costs money.

    Spare output is curtailed, and is free for the battery to take.
    """
    target_mwh = max(position_mwh, at_surplus_mwh)
    if shortfall < 0:
        target_mwh = min(target_mwh, at_shortfall_mwh)
    target_mwh = max(target_mwh, least_mwh)
    lowest_mwh = min(at_zero_mwh, target_mwh)
    return Command(
        target_mwh, lowest_mwh, max(at_shortfall_mwh, lowest_mwh), target_mwh, lowest_mwh
    )
