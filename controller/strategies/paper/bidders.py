"""The day-ahead bidders of Carriere 2019, section 3: fixed volumes at any price."""

from dataclasses import dataclass, replace

import numpy as np

from controller.book import Offer
from controller.dispatch.problem import Problem, draw_caps
from controller.dispatch.programme import site_programme
from controller.plant.ageing import hinges
from controller.plant.envelope import Availability
from controller.plant.outages import expected_availability
from controller.strategies.paper.median import median_bid
from controller.strategy import Situation, State
from forecasting.model import LEVELS, quantile_at
from market.arrays import Floats
from market.bids import Curve, product_means
from market.revenue import Revenue

_HINGES = 5


def cheapest_quantile(quantiles: Floats, surplus_cost: Floats, shortfall_cost: Floats) -> Floats:
    """The volume that minimises the expected cost of imbalance (their eqs. 6 and 22)."""
    return quantile_at(quantiles, surplus_cost / (surplus_cost + shortfall_cost))


def fixed_offer(volumes_mw: Floats, product_rows: int, schedule_mwh: Floats | None = None) -> Offer:
    curves = [Curve.fixed(volume) for volume in product_means(volumes_mw, product_rows).tolist()]
    return Offer(curves, () if schedule_mwh is None else tuple(schedule_mwh.tolist()))


class QuantileBidder:
    """DA0: a quantile of solar output, less any load; the battery takes no part."""

    def bid(self, situation: Situation) -> Offer:
        per_product, (_, most_mw) = len(situation.products[0]), situation.position_limits_mw()
        load_mw = situation.load_mw(situation.known.timeline.rows(situation.day))[0]
        volumes_mw = np.minimum(_solar_bid_mw(situation) - load_mw, most_mw.repeat(per_product))
        return fixed_offer(volumes_mw, per_product)


@dataclass(frozen=True)
class BatteryBidder:
    """DA1: the solar quantile, and a battery schedule with rainflow wear (their eqs. 7 to 10).

    Under the mean over scenarios the two parts separate, but for the limit on charging.
    """

    median: bool = False

    def bid(self, situation: Situation) -> Offer:
        site, timeline = situation.site, situation.known.timeline
        if not site.battery.energy_mwh:
            return QuantileBidder().bid(situation)
        rows, per_product = timeline.rows(situation.day), len(situation.products[0])
        product_h = timeline.step_h * per_product
        solar_mwh = product_means(_solar_bid_mw(situation), per_product) * product_h
        price = product_means(situation.outlook().price_da[-len(rows) :], per_product)
        opening = _at_midnight(situation)
        means = (
            product_means(each + np.zeros(len(rows)), per_product)
            for each in expected_availability(situation.known, rows)
        )
        problem = Problem.build(
            replace(site, curtailment=False),
            product_h,
            solar_mwh,
            Revenue(price),
            envelope=site.envelope(product_h, availability=Availability(*means)),
            opening_mwh=opening.stored_mwh,
            rainflow=hinges(site.battery, opening.residue_mwh, _HINGES),
            terminal=situation.terminal(situation.day),
            draw_caps=draw_caps(site.battery, timeline, rows[::per_product], 0.0),
        )
        (battery_mwh,) = site_programme(problem).solved().battery_mwh
        if self.median:
            solar_mwh, battery_mwh = median_bid(situation, opening, solar_mwh, battery_mwh)
        volumes_mw = np.clip((solar_mwh + battery_mwh) / product_h, *situation.position_limits_mw())
        schedule_mwh = np.repeat(battery_mwh / per_product, per_product)[: len(rows)]
        return fixed_offer(volumes_mw, 1, schedule_mwh)


def _solar_bid_mw(situation: Situation) -> Floats:
    outlook = situation.outlook()
    day = slice(-len(situation.known.timeline.rows(situation.day)), None)
    return cheapest_quantile(
        outlook.power_quantiles_mw[day], outlook.surplus_cost[day], outlook.shortfall_cost[day]
    )


def _at_midnight(situation: Situation) -> State:
    """The state to expect when the day begins, if today's position is met on median output."""
    step_h, steps = situation.known.timeline.step_h, len(situation.position_mwh())
    median_mwh = situation.outlook().power_quantiles_mw[:steps, len(LEVELS) // 2] * step_h
    return situation.expected_state(median_mwh, situation.known.row)
