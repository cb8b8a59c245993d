import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market.contracts import Contract
from market.revenue import Revenue
from market.tariff import Charges, Rates, Tariff, Trade
from tests.support import reward_of


def test_dual_price_settlement():
    sold = {"sold": Trade(np.array([2, 2, -1, 2]), 50)}
    money = Tariff().settle(sold, np.array([3, 1, 0, 2]), 0, Rates(np.array([40, 40, -5, 40]), 70))
    assert list(money.revenue) == [100 + 40, 100 - 70, -50 - 5, 100]


@pytest.mark.parametrize(
    ("hours", "paid"),
    [(0, [0, 1, 0, 0, 0, 1]), (1.5, [1, 1, 0, 0, 0, 1]), (2, [1] * 6), (None, [1] * 6)],
)
def test_the_premium_lapses_for_the_whole_of_a_long_negative_run(hours, paid):
    assert (
        list(Contract.premium(30, hours).rates(np.array([-1, 0, -1, -2, -3, 4]), 0.5) / 30) == paid
    )


@pytest.mark.parametrize(("grid_charging", "paid"), [(False, [3, 1, 0]), (True, [1, 1, 0])])
def test_energy_from_the_grid_earns_no_premium(grid_charging, paid):
    tariff = Tariff((Contract.premium(1),), grid_charging=grid_charging)
    money = tariff.settle(
        {}, np.array([1, 2, 0]), np.array([2, -1, -1]), Rates(0, 0, {"premium": 1})
    )
    assert list(money.extras["premium"]) == paid


def test_inverted_prices_are_planned_as_their_mean():
    view = Revenue.around(2.0, np.array([60.0, 30]), np.array([40.0, 70]))
    paid = [reward_of(view, np.full(2, mwh)).tolist() for mwh in (1, 3)]
    assert paid == [[50, 70], [150, 2 * 70 + 30]]


@settings(max_examples=200)
@given(
    st.sampled_from([0, 25]),
    st.builds(Charges, st.sampled_from([0, 10, 60]), st.booleans()),
    st.booleans(),
    st.integers(0, 10**6),
)
def test_the_view_for_plans_is_concave_and_never_above_the_settlement(
    premium, charges, grid_charging, seed
):
    random, tariff = (
        np.random.default_rng(seed),
        Tariff((Contract.premium(premium),), charges, grid_charging, 2),
    )
    price, below, above = random.normal(20, 50, 50), *random.uniform(-10, 40, (2, 50))
    available, position = random.uniform(-1, 4, 50).clip(0), random.uniform(-2, 4, 50)
    produced = available * random.uniform(0, 1.5, 50).clip(0, 1)
    flow = np.maximum(random.uniform(-2, 2, 50), -np.inf if grid_charging else -produced)
    rates = Rates(price - below, price + above, tariff.rates(price, 1))

    view = tariff.revenue(price, tariff.support(price, available, 1), position, below, above)
    assert all(np.all(drop >= 0) for _, drop in view.kinks)
    # Plans count from no delivery; there the market alone pays what its own view says.
    market = Revenue.around(position, rates.surplus, rates.shortfall)
    planned = price * position - reward_of(market, position) + reward_of(view, produced + flow)
    planned -= view.discharge_cost * flow.clip(0) + view.charge_cost * (-flow).clip(0)

    money = tariff.settle({"sold": Trade(position, price)}, produced, flow, rates)
    paid = money.revenue + sum(money.extras.values())
    assert (planned <= paid + 1e-9).all()
    exact = (below + above >= 0) & (not (grid_charging and premium))
    assert planned[exact] == pytest.approx(paid[exact])


@given(st.sampled_from([0.3, 1]), st.sampled_from([None, 0, 2]), st.booleans(), st.integers(0, 99))
def test_plans_see_the_rates_that_contracts_settle_at(share, negative_hours, on_output, seed):
    random = np.random.default_rng(seed)
    price, produced = random.normal(20, 50, 24), random.uniform(0, 4, 24)
    flow = np.maximum(random.uniform(-2, 2, 24), -produced)
    tariff = Tariff(contracts=(Contract("ppa", 55, share, negative_hours, on_output=on_output),))
    money = tariff.settle({}, produced, flow, Rates(price, price, tariff.rates(price, 1)))

    view = tariff.at_prices(price, produced, 1)
    planned = reward_of(view, produced + flow) + view.output_price * produced
    assert planned == pytest.approx(money.revenue + money.extras["ppa"])
