from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import rainflow
from hypothesis import given
from hypothesis import strategies as st

from controller.dispatch.problem import Problem
from controller.dispatch.programme import site_programme
from controller.plant.ageing import expected_life_years, extended, hinges, life_loss, wear_per_mwh
from controller.plant.battery import Battery
from controller.plant.site import Site
from market.revenue import Revenue

BATTERY = Battery(10, 10, grid_charging=True, cost_per_kwh=200, cycle_life=8000, depth_exponent=1.5)
levels = st.integers(0, 40).map(lambda quarter: quarter / 4)
paths = st.lists(levels, min_size=1, max_size=30)


def package_cost(path):
    counted = rainflow.count_cycles([*path, path[-1]])
    return sum(count * (size / 10) ** 1.5 for size, count in counted) * 2e6 / 8000


def test_the_astm_example():
    # ASTM E1049, figure 6: ranges 3, 4, 6, 8 and 9 count 0.5, 1.5, 0.5, 1 and 0.5 cycles.
    path = np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2]) + 5
    stress = 0.5 * 0.3**1.5 + 1.5 * 0.4**1.5 + 0.5 * 0.6**1.5 + 0.8**1.5 + 0.5 * 0.9**1.5
    assert life_loss(BATTERY, path) == pytest.approx(stress / 8000)


def test_a_single_move_is_half_a_cycle():
    assert life_loss(BATTERY, [0, 10]) == pytest.approx(0.5 / 8000)
    assert life_loss(BATTERY, [4]) == life_loss(Battery(0, 0), [0, 0]) == 0


def test_linear_wear_prices_a_full_cycle_exactly():
    assert 20 * wear_per_mwh(BATTERY) == pytest.approx(2e6 / 8000)


def test_life_is_the_shorter_of_cycling_and_calendar_life():
    assert [expected_life_years(BATTERY, loss, 0.5) for loss in (0.1, 0.01, 0)] == [5, 20, 20]


@given(paths)
def test_life_loss_matches_the_package(path):
    assert life_loss(BATTERY, path) * BATTERY.cost == pytest.approx(package_cost(path))


@given(paths, paths)
def test_the_residue_prices_any_future_as_the_whole_past_does(past, future):
    residue = reduce(extended, past, (past[0],))
    added = package_cost([*residue, *future]) - package_cost(residue)
    assert added == pytest.approx(package_cost(past + future) - package_cost(past), abs=1e-9)


@given(paths, levels)
def test_hinges_price_the_next_move_as_the_package_does(past, level):
    depth, rate, low, high = hinges(BATTERY, reduce(extended, past, (past[0],)), 200)
    dragged = np.maximum(level - depth / 2 - high, 0) + np.maximum(low - level - depth / 2, 0)
    assert rate @ dragged == pytest.approx(
        package_cost([*past, level]) - package_cost(past), abs=0.01
    )


def test_a_plan_cycles_to_the_depth_where_marginal_wear_meets_the_spread():
    # A cycle of depth d costs 250 d^1.5, so a MWh more costs 37.5 √d: 18.75 at d = 0.25.
    price = np.array([10, 28.75])
    problem = Problem.build(
        Site(BATTERY, 0, 10, 10),
        1.0,
        0 * price,
        Revenue(price),
        rainflow=hinges(BATTERY, [0], 80),
    )
    assert site_programme(problem).solved().battery_mwh[0] == pytest.approx([-2.5, 2.5], abs=0.1)


def test_optimisers_follow_the_price_of_wear_and_the_accounts_do_not():
    battery = replace(BATTERY, wear_cost_per_kwh=80)
    # 800,000 over 8,000 cycles of 20 MWh moved.
    assert wear_per_mwh(battery) == pytest.approx(5)
    assert hinges(battery, [0], 4).rate == pytest.approx(0.4 * hinges(BATTERY, [0], 4).rate)
    assert battery.cost == 2e6
    assert wear_per_mwh(replace(BATTERY, wear_cost_per_kwh=0)) == 0
