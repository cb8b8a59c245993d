"""The real-time controllers of Carriere 2019, section 4: one battery set-point an interval."""

from dataclasses import dataclass, replace

import numpy as np

from controller.dispatch.engines import Engine
from controller.dispatch.problem import Problem, Storage, draw_caps
from controller.plant.ageing import FIRST_MOVE_HINGES, hinges
from controller.plant.outages import expected_availability
from controller.plant.site import Command
from controller.strategies.paper.bidders import cheapest_quantile
from controller.strategies.paper.median import median_move
from controller.strategy import Situation
from market.arrays import Floats
from market.calendar import DAY
from market.revenue import Revenue
from market.tariff import Rates


class IdleController:
    """RT0: the battery rests."""

    def command(self, situation: Situation) -> Command:
        return Command()


class QuantileController:
    """RT1: the flow that minimises the next interval's expected penalty (their eq. 22)."""

    def command(self, situation: Situation) -> Command:
        outlook, step_h = situation.outlook(), situation.known.timeline.step_h
        solar_mw = cheapest_quantile(
            outlook.power_quantiles_mw[:1], outlook.surplus_cost[:1], outlook.shortfall_cost[:1]
        )
        return Command.set_point(float(situation.position_mwh()[0] - solar_mw[0] * step_h))


@dataclass(frozen=True)
class HorizonController:
    """RT2: the first move of the best plan for the rest of the day (their eqs. 23 to 25)."""

    engine: Engine
    median: bool = False

    def command(self, situation: Situation) -> Command:
        site, state, timeline = situation.site, situation.state, situation.known.timeline
        if not site.battery.energy_mwh:
            return Command()
        outlook = situation.outlook()
        rows = range(situation.known.row, timeline.rows(situation.day).stop)
        steps = len(rows)
        floor_mwh, ceiling_mwh = _schedule_bounds(situation, steps)
        rates = Rates(outlook.price_surplus[:steps], outlook.price_shortfall[:steps])
        problem = Problem.build(
            replace(site, curtailment=False),
            timeline.step_h,
            outlook.power_mw[:, :steps] * timeline.step_h,
            Revenue.around(situation.position_mwh()[:steps], rates.surplus, rates.shortfall),
            weights=outlook.weights,
            envelope=site.envelope(
                timeline.step_h, availability=expected_availability(situation.known, rows)
            )._replace(floor_mwh=floor_mwh, ceiling_mwh=ceiling_mwh),
            opening_mwh=state.stored_mwh,
            rainflow=hinges(site.battery, state.residue_mwh, FIRST_MOVE_HINGES),
            rainflow_steps=1,
            terminal=situation.terminal(situation.day),
            draw_caps=draw_caps(site.battery, timeline, rows, state.drawn_today_mwh),
        )
        if self.median:
            return Command.set_point(median_move(situation, problem, rates))
        return Command.set_point(self.engine.first_move(problem).battery_mwh)


def _schedule_bounds(situation: Situation, steps: int) -> tuple[Floats, Floats]:
    """The levels at each interval's end that keep the day-ahead schedule feasible (their eq. 25).

    At midnight, that is what the whole of tomorrow's schedule counts on finding, once it is bid.
    """
    battery, offers = situation.site.battery, situation.state.offers
    flow_mwh = np.zeros(steps)
    if steps > 1 and (today := offers[situation.day].schedule_mwh):
        flow_mwh[:-1] = today[1 - steps :]
    floor_mwh = battery.min_mwh + np.maximum(flow_mwh, 0) / battery.discharge_efficiency
    ceiling_mwh = battery.max_mwh + np.minimum(flow_mwh, 0) * battery.charge_efficiency
    if (tomorrow := offers.get(situation.day + DAY)) and tomorrow.schedule_mwh:
        drawn_mwh = Storage.of(battery).drawn_mwh(np.array(tomorrow.schedule_mwh))
        floor_mwh[-1] += max(drawn_mwh.cumsum().max(), 0)
    return floor_mwh, ceiling_mwh
