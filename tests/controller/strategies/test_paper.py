from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.dispatch.engines import FastEngine, LpEngine
from controller.dispatch.value_curve import ValueCurve
from controller.plant.battery import Battery
from controller.plant.site import Site
from controller.strategies.paper.bidders import BatteryBidder, QuantileBidder
from controller.strategies.paper.controllers import HorizonController, QuantileController
from controller.strategies.paper.median import weighted_median
from tests.controller.situations import at_gate, book_of, in_real_time

SITE = Site(Battery(2, 1), 10, 10)
FULL = Site(Battery(2, 1, soc_initial=1, grid_charging=True), 10, 10, 10)
costs = st.floats(2, 60)
both_engines = pytest.mark.parametrize("engine", [FastEngine(), LpEngine()])


def settle(bid, delivered, price, surplus, shortfall):
    """Carriere 2019, eq. 1."""
    return (
        price * bid
        + surplus * np.maximum(delivered - bid, 0)
        - shortfall * np.maximum(bid - delivered, 0)
    )


def outcomes(seed):
    random = np.random.default_rng(seed)
    return 8 * random.beta(*random.uniform(1, 5, 2), size=(2000, 1))


def volumes(offer):
    return np.array([curve.volume_mw(0) for curve in offer.curves])


@given(st.integers(0, 1000), costs, costs)
def test_da0_matches_brute_force(seed, below, above):
    power_mw = outcomes(seed)
    bid = volumes(QuantileBidder().bid(at_gate(SITE, power_mw, np.full(24, 50), below, above)))[0]
    revenue = settle(
        np.append(np.linspace(0, 8, 401), bid), power_mw, 50, 50 - below, 50 + above
    ).mean(0)
    assert revenue[-1] == pytest.approx(revenue.max(), abs=0.01)


@given(st.integers(0, 1000), costs, costs, st.floats(0, 8))
def test_rt1_matches_brute_force(seed, below, above, sold):
    power_mw = outcomes(seed)
    command = QuantileController().command(in_real_time(SITE, [sold], power_mw, 50, below, above))
    delivered = power_mw + np.append(np.linspace(-8, 8, 801), command.battery_min_mwh)
    penalty = (50 * delivered - settle(sold, delivered, 50, 50 - below, 50 + above)).mean(0)
    assert command.battery_min_mwh == command.battery_max_mwh
    assert penalty[-1] == pytest.approx(penalty.min(), abs=0.01)


@pytest.mark.parametrize("median", [False, True])
def test_da1_moves_noon_sun_to_the_evening(median):
    power_mw, price = np.zeros(24), np.full(24, 40.0)
    power_mw[12], price[[12, 19]] = 3, (20, 90)
    expected = np.zeros(24)
    expected[[12, 19]] = 2, 1
    offer = BatteryBidder(median).bid(at_gate(SITE, power_mw, price))
    assert volumes(offer) == pytest.approx(expected, abs=1e-5)


def test_da1_leaves_a_spread_that_does_not_pay_the_wear():
    # Linear wear of 200,000 / 2,000 = 100 per MWh cycled.
    site = Site(Battery(2, 1, grid_charging=True, cost_per_kwh=200, cycle_life=2000), 0, 1, 1)
    for peak, cycled in ((139, 0), (141, 1)):
        price = np.where(np.arange(24) == 19, peak, 40)
        assert volumes(BatteryBidder().bid(at_gate(site, 0, price)))[19] == pytest.approx(cycled)


def test_da1_plans_from_what_today_will_leave():
    situation = at_gate(FULL, 0, np.linspace(60, 50, 24))
    today = book_of(situation.known.today, (0.0,) * 22 + (1.0, 0.5))
    situation = replace(situation, state=replace(situation.state, book=today))
    assert volumes(BatteryBidder().bid(situation)).sum() == pytest.approx(0.5)


@both_engines
def test_rt2_saves_energy_for_the_dearer_shortfall(engine):
    site = Site(Battery(2, 1, soc_initial=0.5), 10, 10)
    for price, flow in (([50, 80], 0), ([80, 50], 1)):
        command = HorizonController(engine).command(in_real_time(site, [1, 1], 0, np.array(price)))
        assert command.battery_max_mwh == pytest.approx(flow, abs=1e-6)


@both_engines
def test_rt2_keeps_the_schedule_feasible_as_far_as_it_can(engine):
    site = Site(Battery(2, 1, soc_initial=0.25), 10, 10)
    situation = in_real_time(
        site, [1, 1], np.array([0.2, 0]), np.array([80, 50]), schedule_mwh=(0, 1)
    )
    assert HorizonController(engine).command(situation).battery_max_mwh == pytest.approx(
        -0.2, abs=1e-6
    )


@both_engines
def test_rt2_pays_rainflow_wear_on_its_first_move(engine):
    # Half a cycle of depth d costs 125 d², so a MWh more costs 25 d: the price of 10 at d = 0.4.
    battery = Battery(10, 10, soc_initial=1, cost_per_kwh=200, cycle_life=8000, depth_exponent=2)
    situation = in_real_time(Site(battery, 10, 10), [0], 0, 10, 0, 0)
    assert HorizonController(engine).command(situation).battery_max_mwh == pytest.approx(
        4, abs=0.25
    )


def test_the_median_objective_follows_the_middle_scenario():
    # Energy is worth 50. The mean covers the rare large shortfall at 400; the median does not.
    power_mw = np.array([[0.0], [1.0], [1.0]])
    situation = in_real_time(FULL, [1], power_mw, 50, 40, 350, terminal=ValueCurve.flat(50))
    mean, median = (HorizonController(FastEngine(), m).command(situation) for m in (False, True))
    assert mean.battery_max_mwh == pytest.approx(1)
    assert median.battery_max_mwh == pytest.approx(0, abs=0.05)
    assert weighted_median(np.array([3, 1, 2]), np.array([0.6, 0.2, 0.2])) == 3
