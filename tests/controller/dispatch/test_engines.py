import itertools

import numpy as np
import pytest
from hypothesis import given, settings

from controller.dispatch.engines import FastEngine, LpEngine
from controller.dispatch.kernel import schedules, values_from
from controller.dispatch.problem import NO_CAPS, NO_HINGES, Problem
from controller.dispatch.solvers.exact import by_highs
from controller.dispatch.value_curve import ValueCurve
from controller.plant.battery import Battery
from controller.plant.site import Site
from market.revenue import Revenue
from tests.controller.problems import capped_problems, problems

ENGINES = [FastEngine(), LpEngine(by_highs), LpEngine()]


@settings(max_examples=150)
@given(problems())
def test_both_engines_reach_the_same_objective(problem):
    fast = FastEngine().first_move(problem)
    assert LpEngine().first_move(problem).objective == pytest.approx(
        fast.objective, abs=1e-3, rel=1e-6
    )


@given(problems())
def test_both_engines_make_the_same_moves_at_given_prices(problem):
    # Prices that tie with nothing, so that the best move is unique.
    prices = np.array([-71.3137, 11.7171, 64.1903])
    fast, reference = (engine.moves_at(problem, prices) for engine in ENGINES[:2])
    if problem.intervals.put_cost[0, 0] < 5 or problem.storage.charge_efficiency == 1:
        # Where discharging is priced to tie with burning, only the side that charges is unique.
        fast, reference = fast[1:], reference[1:]
    assert fast == pytest.approx(reference, abs=1e-5)


@settings(max_examples=60)
@given(capped_problems())
def test_a_cap_is_kept_and_valued_nearly_as_the_linear_programme_does(problem):
    fast, exact = FastEngine().first_move(problem), LpEngine(by_highs).first_move(problem)
    uncapped = FastEngine().first_move(problem._replace(draw_caps=NO_CAPS))
    assert problem.storage.drawn_mwh(np.array(fast.battery_mwh)) <= problem.draw_caps[0, 1] + 1e-9
    assert exact.objective - 1e-4 <= fast.objective <= uncapped.objective + 1e-4
    # Against what the cap costs, and what one cycle earns at a spread of 100.
    at_stake = uncapped.objective - exact.objective + 100 * problem.storage.max_mwh
    assert fast.objective - exact.objective <= 0.05 * at_stake


@pytest.mark.parametrize("engine", ENGINES[:2])
def test_a_cap_is_spent_on_the_dearest_hours(engine):
    # Of 1.4 MWh, 1 is kept for the price of 90. The rest goes now, unless now pays under 60.
    site = Site(Battery(4, 1), 0, 1)
    price = np.array([70.0, 90, 60, 20])
    caps = np.array([[4, 1.4]])
    problem = Problem.build(site, 1.0, 0 * price, Revenue(price), opening_mwh=4, draw_caps=caps)
    assert engine.first_move(problem) == pytest.approx((0.4, 118))
    assert engine.moves_at(problem, np.array([59.0, 61, 89, 91])) == pytest.approx([0, 0.4, 0.4, 1])


def true_reward(problem, flow, curtailed, stored):
    """One scenario's reward by the market's own rules, with nothing made concave."""
    given = problem.intervals
    produced, drawn = (
        given.available_mwh[0] - curtailed,
        -np.diff(stored, prepend=problem.opening_mwh),
    )
    outside = np.maximum(given.floor_mwh - stored, 0) + np.maximum(stored - given.ceiling_mwh, 0)
    costs = given.draw_cost[0] @ drawn.clip(0) + given.put_cost[0] @ (-drawn).clip(0)
    beyond = (produced + flow - given.load_mwh[0])[:, None] - problem.kinks_mwh[0]
    return (
        problem.prices[0, :, 0] @ beyond[:, 0]
        + (np.diff(problem.prices[0]) * beyond.clip(0)).sum()
        + given.output_price[0] @ produced
        - costs
        - problem.penalty * outside.sum()
        + ValueCurve(*(field[0] for field in problem.terminal)).value(stored[-1])
    )


@given(problems(shapes=((1, 6),)))
def test_a_schedule_is_feasible_and_earns_at_least_its_stated_value(problem):
    problem, bounds = problem._replace(rainflow=NO_HINGES), problem.intervals
    flow, curtailed, stored, delivered = (values[0] for values in schedules(problem))
    offered = bounds.available_mwh[0] - bounds.load_mwh[0] + flow
    assert problem.may_curtail or (curtailed <= (offered - bounds.most_mwh).clip(0) + 1e-9).all()
    assert delivered == pytest.approx(offered - curtailed)
    assert ((-bounds.charge_mwh - 1e-9 <= flow) & (flow <= bounds.discharge_mwh + 1e-9)).all()
    assert ((bounds.least_mwh - 1e-9 <= delivered) & (delivered <= bounds.most_mwh + 1e-9)).all()
    stated = values_from(problem, problem.opening_mwh)[0, 0]
    assert stated == pytest.approx(FastEngine().first_move(problem).objective, abs=1e-6)
    assert true_reward(problem, flow, curtailed, stored) >= stated - 1e-6


def test_the_kernel_matches_enumeration():
    random = np.random.default_rng(3)
    site = Site(Battery(3, 1, grid_charging=True), 5, 10, 10, curtailment=False)
    for _ in range(10):
        price, available = random.normal(30, 40, 6), random.integers(0, 3, 6)
        problem = Problem.build(
            site, 1.0, available, Revenue.around(random.integers(0, 3, 6), price - 8, price + 13),
            opening_mwh=1, wear=2, terminal=ValueCurve.flat(25),
        )  # fmt: skip
        # With whole numbers for data and no losses, some best plan has whole numbers too.
        flows = np.array(list(itertools.product([-1.0, 0.0, 1.0], repeat=6)))
        best = max(true_reward(problem, flow, 0, 1 - flow.cumsum()) for flow in flows)
        assert FastEngine().first_move(problem).objective == pytest.approx(best)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_first_move_is_common_to_all_scenarios(engine):
    # Storing costs 40. It later earns 100 with probability 0.3 or 0.5, and otherwise nothing.
    site = Site(Battery(1, 1, grid_charging=True), 0, 1, 1)
    price = np.array([[40, 100], [40, 0]])
    for chance, flow, objective in ((0.3, 0, 0), (0.5, -1, 10)):
        weights = np.array([chance, 1 - chance])
        move = engine.first_move(
            Problem.build(site, 1.0, 0 * price, Revenue(price), weights=weights)
        )
        assert move == pytest.approx((flow, objective), abs=1e-6)


def test_value_curves_pass_through_their_points():
    curve = ValueCurve.through(np.array([1.0, 2, 4]), np.array([10.0, 30, 40]))
    assert curve.value(np.array([0, 1, 1.5, 3, 5])) == pytest.approx([-10, 10, 20, 35, 45])
