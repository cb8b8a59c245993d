"""Runs of negative prices, counted in intervals and in calendar hours."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.book import Offer
from controller.plant.site import Command
from controller.strategy import Strategy
from market.bids import Curve
from market.contracts import Contract
from market.errors import InputError
from simulator.config.loading import load_config
from tests.support import backtest, hourly_table

# The first two hours are negative on average, in runs of 3 quarters. Then 2 hours of negative
# quarters lie across three calendar hours, of which only the middle one is negative on average.
QUARTERS = [-9, -9, -9, 1] * 2 + [30] * 4 + [30, 30, -1, -1] + [-1] * 4 + [-1, -1, 30, 30]


class _Idle:
    def bid(self, situation):
        return Offer([Curve.fixed(0.0)] * len(situation.products))

    def command(self, situation):
        return Command()


def quarters_day():
    table = hourly_table([30] * 24, 4, minutes=15)
    table.iloc[:24, table.columns.get_loc("price_da")] = QUARTERS
    return table


@pytest.mark.parametrize(
    ("keys", "lapsed"),
    [
        ({"negative_hours": 2}, [*range(8)]),
        ({"negative_hours": 1}, [*range(8), *range(16, 20)]),
        ({"negative_hours": 2, "calendar_hours": False}, [*range(14, 22)]),
        ({"negative_hours": 0}, [0, 1, 2, 4, 5, 6, *range(14, 22)]),
    ],
)
def test_the_german_premium_lapses_by_calendar_hours_at_the_yearly_value(keys, lapsed):
    keys = keys | {"strike_per_mwh": 50, "reference": "year", "market_values": {2024: 45}}
    settings = {"contracts.sliding_premium": keys, "battery.energy_mwh": 0}
    result = backtest(quarters_day(), settings, own={"idle": Strategy(_Idle(), _Idle())})
    paid = result.ledgers["idle"]["sliding_premium"].to_numpy()
    assert list(np.flatnonzero(paid == 0)) == lapsed
    assert paid.sum() == approx(5 * (96 - len(lapsed)))


@given(st.lists(st.integers(-5, 4), min_size=24, max_size=24), st.integers(0, 3))
def test_hours_are_the_clock_s_wherever_a_plan_begins(prices, skipped):
    prices = np.array([9] * 8 + prices, float)
    by_hour = Contract.premium(1, 2).lapsed(prices.reshape(-1, 4).mean(axis=1), 1.0)
    contract = Contract("premium", 1, negative_hours=2, calendar_hours=True)
    found = contract.lapsed(np.tile(prices[skipped:], (2, 1)), 0.25)
    assert (found == by_hour.repeat(4)[skipped:]).all()


def test_calendar_hours_need_hours_to_count():
    with pytest.raises(InputError, match="give negative_hours of 1 or more"):
        load_config({"contracts": {"ppa": {"price_per_mwh": 1, "calendar_hours": True}}})
