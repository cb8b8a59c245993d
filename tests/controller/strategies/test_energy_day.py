import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.dispatch.kernel import values_from
from controller.dispatch.problem import Problem
from controller.dispatch.value_curve import ValueCurve
from controller.plant.battery import Battery
from controller.plant.envelope import Envelope
from controller.plant.site import Site
from controller.strategies.energy_day import gains
from market.revenue import Revenue


def test_power_held_back_in_the_dear_hour_loses_the_spread_on_it():
    site = Site(Battery(2, 1, grid_charging=True), 0, 5, 5)
    day = Problem.build(site, 1.0, np.zeros(5), Revenue.at(np.array([10.0, 30, 90, 30, 10])))
    held_mwh = np.linspace(0, 1, 11)
    discharge_mwh = np.ones((11, 5))
    discharge_mwh[:, 2] -= held_mwh
    found = gains(day, 0.0, site.envelope(1.0)._replace(discharge_mwh=discharge_mwh))
    # The MWh bought at 10 is sold at 30 instead of 90.
    assert found == pytest.approx(-60 * held_mwh, abs=1e-6)


@given(st.integers(0, 10**6), st.integers(0, 5), st.sampled_from([None, 5.0]))
def test_solving_the_shared_hours_once_agrees_with_solving_each_whole_day(seed, block, opening):
    random = np.random.default_rng(seed)
    site = Site(Battery(10, 2, 0.9, 0.95, 0.1, 0.9, grid_charging=True), 3, 4, 3)
    price, available_mwh = random.uniform(-10, 100, (2, 24)), random.uniform(0, 3, (2, 24))
    weights, end = np.array([0.7, 0.3]), ValueCurve.flat(40.0)
    up, down = np.tile(random.uniform(0, 1.5, (2, 1, 6)), (1, 12, 1))
    up[:, block], down[:, block] = random.uniform(0, 1.5, (2, 12))
    up, down = up.repeat(4, axis=1), down.repeat(4, axis=1)
    bounds = Envelope(2 - down, 2 - up, down - 3, 4 - up, 1 + 2 * up, 9 - 2 * down)

    def day(envelope=None):
        keys = {"envelope": envelope, "weights": weights, "wear": 3.0, "terminal": end}
        return Problem.build(site, 1.0, available_mwh, Revenue.at(price), **keys)

    def whole_day(row):
        problem = day(Envelope(*(bound[row] for bound in bounds)))
        levels = np.array([opening]) if opening else np.linspace(1, 9, 4001)
        return weights @ (values_from(problem, levels) - 40 * levels).max(axis=1)

    exact = np.array([whole_day(row) for row in range(12)])
    # A level is off by less than a step of the grid, 1/18 MWh, at prices that span 110.
    assert gains(day(), opening, bounds) == pytest.approx(exact - exact[0], abs=110 / 18)
