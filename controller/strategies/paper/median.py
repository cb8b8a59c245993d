"""The paper's own objective (section 5.3): the median over scenarios, searched by COBYLA.

The search starts from the best plan for the mean, and keeps it unless it finds a better one.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from controller.dispatch.kernel import schedules
from controller.dispatch.problem import Problem
from controller.plant.ageing import life_loss
from controller.plant.site import Command
from controller.strategy import Situation, State
from market.arrays import Floats
from market.bids import product_means
from market.tariff import Rates, Tariff, Trade

_EXTRA_EVALUATIONS = 40


def weighted_median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def median_move(situation: Situation, problem: Problem, rates: Rates) -> float:
    """RT2's first flow, with one battery path for all scenarios."""
    step_h, bounds = situation.known.timeline.step_h, problem.intervals
    expected_mwh = problem.weights @ bounds.available_mwh
    sold = Trade(problem.kinks_mwh[..., 0], np.zeros(1))
    terminal = situation.terminal(situation.day)

    def worth(wanted_mwh: Floats) -> float:
        flow, stored, wear = _feasible(situation, situation.state, wanted_mwh, expected_mwh, step_h)
        delivered = np.minimum(bounds.available_mwh + flow, bounds.most_mwh)
        revenue = _revenue(sold, delivered, rates)
        outside = np.maximum(
            np.maximum(bounds.floor_mwh[0] - stored, stored - bounds.ceiling_mwh[0]), 0
        )
        left = float(terminal.value(stored[-1]) - problem.penalty * outside.sum())
        return weighted_median(revenue, problem.weights) - wear + left

    start = problem.weights @ schedules(problem).battery_mwh
    best = _search(worth, start, situation.site.battery.power_mw * step_h)
    return float(_feasible(situation, situation.state, best, expected_mwh, step_h)[0][0])


def median_bid(
    situation: Situation, opening: State, solar_mwh: Floats, battery_mwh: Floats
) -> tuple[Floats, Floats]:
    """DA1's solar and battery volumes, by product."""
    outlook, timeline = situation.outlook(), situation.known.timeline
    product_h = timeline.step_h * (per_product := len(situation.products[0]))
    day = slice(-len(timeline.rows(situation.day)), None)
    power_mw, price, surplus_cost, shortfall_cost = (
        product_means(values[..., day], per_product)
        for values in (
            outlook.power_mw,
            outlook.price_da,
            outlook.surplus_cost,
            outlook.shortfall_cost,
        )
    )
    terminal, daylight = situation.terminal(situation.day), power_mw.max(axis=0) > 0

    def volumes(point: Floats) -> tuple[Floats, Floats, float]:
        solar = np.zeros(len(price))
        solar[daylight] = np.clip(point[len(price) :], 0, situation.site.capacity_mw * product_h)
        flow, stored, wear = _feasible(situation, opening, point[: len(price)], solar, product_h)
        return solar, flow, float(terminal.value(stored[-1])) - wear

    def worth(point: Floats) -> float:
        solar, flow, rest = volumes(point)
        rates = Rates(price - surplus_cost, price + shortfall_cost)
        revenue = _revenue(Trade(solar + flow, price), power_mw * product_h + flow, rates)
        return weighted_median(revenue, outlook.weights) + rest

    start = np.concatenate([battery_mwh, solar_mwh[daylight]])
    return volumes(_search(worth, start, situation.site.battery.power_mw * product_h))[:2]


def _revenue(sold: Trade, delivered_mwh: Floats, rates: Rates) -> Floats:
    """Each scenario's revenue by eq. 1. The paper knows no support and no charges."""
    return Tariff().settle({"sold": sold}, delivered_mwh, np.zeros(1), rates).revenue.sum(axis=1)


def _feasible(
    situation: Situation, state: State, wanted_mwh: Floats, available_mwh: Floats, step_h: float
) -> tuple[Floats, Floats, float]:
    """The flows that the plant would allow, the stored energy, and the wear that they add."""
    site, flows, path = situation.site, [], [state.stored_mwh]
    drawn_mwh = state.drawn_today_mwh if situation.day == situation.known.today else 0.0
    for wanted, available in zip(wanted_mwh.tolist(), available_mwh.tolist(), strict=True):
        delivery = site.respond(Command.set_point(wanted), available, path[-1], step_h, drawn_mwh)
        drawn_mwh += max(path[-1] - delivery.stored_mwh, 0)
        flows.append(delivery.battery_mwh)
        path.append(delivery.stored_mwh)
    wear = site.battery.wear_cost * life_loss(site.battery, [*state.residue_mwh, *path])
    return np.array(flows), np.array(path[1:]), wear


def _search(worth: Callable[[Floats], float], start: Floats, scale_mwh: float) -> Floats:
    if not scale_mwh:
        return start
    options = {"rhobeg": 0.1, "tol": 1e-3, "maxiter": len(start) + _EXTRA_EVALUATIONS}
    found = minimize(
        lambda step: -worth(start + step * scale_mwh),
        np.zeros(len(start)),
        method="COBYLA",
        options=options,
    )
    return start + found.x * scale_mwh if -found.fun > worth(start) else start
