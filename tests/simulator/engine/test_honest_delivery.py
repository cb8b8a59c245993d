"""S5 sells what it expects to deliver, and a battery is credited only with what it adds."""

import numpy as np
import pytest

import pvbess
from tests.support import SYNTHETIC

GRID = {"battery.grid_charging": True, "plant.import_limit_mw": 5}
QUARTERS_IN_HOURS = {"market.product_minutes": 60}


def s5(config, overrides, table=None):
    result = pvbess.backtest(config, table, overrides={"strategies": "S5"} | overrides)
    return result.ledgers["S5"], result.table().loc["S5", "net"]


def self_made_mwh(ledger):
    own, imbalance = ledger.battery_mwh - ledger.get("called_mwh", 0), ledger.imbalance_mwh
    surplus = np.minimum(imbalance, own).clip(0)
    return (surplus + np.minimum(-imbalance, (-own).clip(0) + ledger.curtailed_mwh).clip(0)).sum()


@pytest.mark.parametrize("settings", [{}, GRID, {"market.premium.per_mwh": 30}])
def test_it_makes_no_imbalance_of_its_own(settings):
    assert self_made_mwh(s5(SYNTHETIC, settings)[0]) < 1e-6


def test_nor_on_a_night_when_a_surplus_paid_well(shared):
    period = {"period": {"start": "2023-06-30", "end": "2023-07-02"}}
    ledger, _ = s5(shared / "cases" / "dk1.yaml", period)
    assert self_made_mwh(ledger) < 1e-6


def test_a_battery_alone_delivers_what_it_sells_and_keeps_trading(shared):
    alone = {"plant.power_scale": 1e-9, "period": {"start": "2024-08-01", "end": "2024-08-07"}}
    config = shared / "cases" / "de_15min.yaml"
    result = pvbess.backtest(config, overrides=GRID | alone | {"strategies": "S5,oracle"})
    ledger, net = result.ledgers["S5"], result.table()["net"]
    assert ledger.imbalance_mwh.abs().sum() < 0.03 * ledger.battery_mwh.abs().sum()
    assert net["S5"] > 0.8 * net["oracle"]


def test_with_no_battery_it_curtails_only_where_a_surplus_is_expected_to_cost(shared):
    period = {"period": {"start": "2024-08-01", "end": "2024-08-07"}}
    settings = period | QUARTERS_IN_HOURS | {"battery.energy_mwh": 0}
    ledger, _ = s5(shared / "cases" / "de_15min.yaml", settings)
    dear = ledger.price_da > 40
    assert ledger.available_mwh[dear].sum() > 50
    assert ledger.curtailed_mwh[dear].sum() < 0.005 * ledger.available_mwh[dear].sum()


def gain_and_bound(config, settings, energy_mwh):
    """What a battery adds, and what it could earn by catching every swing of every price."""
    sizes = [{"battery.energy_mwh": e, "battery.power_mw": e / 2} for e in (0, energy_mwh)]
    (_, without), (ledger, net) = (s5(config, settings | size) for size in sizes)
    prices = ledger[["price_da", "price_surplus", "price_shortfall"]].to_numpy()
    return net - without, energy_mwh / 2 * np.ptp(prices, axis=1).sum() + energy_mwh * np.abs(
        np.diff(prices[:, 0])
    ).sum()


def test_the_gain_goes_to_zero_with_the_size():
    gain, bound = gain_and_bound(SYNTHETIC, {}, 0.001)
    assert abs(gain) < bound


@pytest.mark.parametrize("days", [("2023-08-28", "2023-09-10"), ("2023-09-11", "2023-09-24")])
def test_a_kilowatt_hour_is_credited_no_more_than_it_can_earn(shared, days):
    period = {"period": dict(zip(("start", "end"), days, strict=True))}
    settings = period | {"battery.grid_charging": False}
    gain, bound = gain_and_bound(shared / "cases" / "dk1.yaml", settings, 0.001)
    assert abs(gain) < bound
