"""S5 where a plain rule would do: calls on reserve, unforeseen prices, lots and negative prices."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

import pvbess
from controller.dispatch.engines import FastEngine
from controller.plant.battery import Battery
from controller.plant.site import Site
from controller.strategies.s5.auction import AuctionBidder
from controller.strategies.s5.inputs import Settings
from market.bids import Curve
from market.tariff import Tariff
from tests.controller.situations import at_gate
from tests.support import SYNTHETIC, backtest, hourly_table, synthetic_inputs

ALONE = {"plant.capacity_mw": 0, "battery.grid_charging": True, "plant.import_limit_mw": 5}
ALONE |= {"plant.export_limit_mw": 10}
INDEX = {"index": {"lead_minutes": 60}}
RESERVES = {
    "up": {"gate": "09:00", "direction": "up", "lot_mw": 1},
    "down": {"gate": "09:00", "direction": "down", "lot_mw": 1},
}


def s5_in_reserve(products, power_mw=2, energy_mwh=8, **columns):
    """The last two of twelve days on which energy always costs 50."""
    table = hourly_table(np.full(24 * 12, 50), spread=20).assign(price_index=50.0, **columns)
    keys = ALONE | {"strategies": "S5", "period.start": "2024-01-20", "market.intraday": INDEX}
    keys |= {"market.reserve": {name: RESERVES[name] for name in products}}
    keys |= {"battery.power_mw": power_mw, "battery.energy_mwh": energy_mwh}
    result = backtest(table, keys | {"battery.soc_initial": 0.5})
    return result.ledgers["S5"], result.summary


# Calls of 20 % with no pay give away, or bring, 10 for each MW and hour.
@pytest.mark.parametrize(
    ("name", "part", "price", "is_held"),
    [
        ("up", 0.2, 8, False),
        ("up", 0.2, 12, True),
        ("down", -0.2, -8, True),
        ("down", -0.2, -12, False),
    ],
)
def test_reserve_is_sold_only_if_it_pays_with_its_calls(name, part, price, is_held):
    columns = {f"price_{name}": price, f"activation_{name}": part, f"price_{name}_energy": 0}
    ledger, summary = s5_in_reserve([name], **columns)
    assert (ledger[f"{name}_mw"] >= 1).all() if is_held else not ledger[f"{name}_mw"].any()
    assert summary["strategies"]["S5"]["reserve_uncovered"] < 1e-6


def test_with_no_record_of_calls_room_is_kept_for_typical_ones():
    ledger, summary = s5_in_reserve(["up", "down"], 5, 9, price_up=30, price_down=30)
    # A MW holds 1 MWh, and a third more for the calls of the two hours that a trade takes.
    assert (ledger.up_mw + ledger.down_mw).iloc[24:].tolist() == [6] * 24
    assert any("room for typical calls" in text for text in summary["warnings"])


@settings(max_examples=12, deadline=None)
@given(st.integers(0, 2**16), st.sampled_from([0.0, 0.001, 2.0]), st.floats(0, 1))
def test_the_last_markets_bid_can_be_delivered_at_any_prices(seed, output_mw, soc):
    random, battery = (
        np.random.default_rng(seed),
        Battery(4, 2, soc_initial=soc, soc_min=0, soc_max=1, grid_charging=True),
    )
    sun_mw = output_mw * (abs(np.arange(24) - 12) < 4)
    prices = random.normal(50, 60, 24) + random.normal(0, 30, (16, 24))
    situation = at_gate(Site(battery, 2, 4, 2), sun_mw, prices, 5, 5)
    curves = AuctionBidder(FastEngine(), Settings(Tariff())).bid(situation).curves
    for price in (np.full(24, -500), np.full(24, 4000), *random.choice([-500, 30, 4000], (20, 24))):
        # The levels that can be reached, with any part of the output curtailed.
        low = high = 4 * soc
        for curve, at, sun in zip(curves, price, sun_mw, strict=True):
            sold = curve.volume_mw(at)
            assert -2.001 <= sold <= sun + 2.001
            low = max(low - battery.drawn_mwh(min(sold, 2)), 0)
            high = min(high - battery.drawn_mwh(max(sold - sun, -2)), 4)
            assert low <= high + 0.005


def test_cycles_within_the_hours_before_the_day_leave_no_imbalance():
    table = synthetic_inputs({"market.product_minutes": 15}).table.copy()
    table["price_da"] += np.resize([-60, 60], len(table))
    keys = ALONE | {"market.product_minutes": 15, "strategies": "S5,oracle"}
    figures = pvbess.backtest(SYNTHETIC, table, overrides=keys).table()
    assert figures.loc["S5", "imbalance_mwh"] < 0.02
    assert figures.loc["S5", "net"] > 0.9 * figures.loc["oracle", "net"]


@given(st.lists(st.floats(-5, 5), min_size=2, max_size=5), st.floats(-100, 600))
def test_a_stepped_curve_clears_whole_lots_near_the_curve(volumes_mw, price):
    curve = Curve([100.0 * n for n in range(len(volumes_mw))], sorted(volumes_mw))
    lots = curve.stepped(0.1, 0.01).volume_mw(round(price, 2)) / 0.1
    assert lots == approx(round(lots), abs=1e-6)
    assert min(volumes_mw) - 0.051 <= lots / 10 <= max(volumes_mw) + 0.051


def test_with_a_lot_every_trade_keeps_to_it():
    keys = {"market.volume_tick_mw": 0.1, "market.product_minutes": 15, "strategies": "S5"}
    keys |= {"market.intraday": "european", "period.end": "2025-05-01"}
    ledger = pvbess.backtest(SYNTHETIC, overrides=keys).ledgers["S5"]
    lots = ledger[["bid_mwh", "ida1_mwh", "ida2_mwh", "ida3_mwh"]].to_numpy() / 0.025
    assert lots.any(axis=0).all() and lots == approx(lots.round(), abs=0.02)


def test_no_solar_is_fed_in_to_meet_a_discharge_sold_at_a_negative_price():
    hour = np.arange(24 * 10) % 24
    # Prices fall through the morning, so room in the battery is worth making.
    price = np.where(abs(hour - 11) <= 4, -20.0 * (hour - 6), 60)
    table = hourly_table(price, np.where(abs(hour - 11) <= 5, 3, 0), spread=50, minutes=15)
    keys = {"strategies": "S5", "period.start": "2024-01-18", "battery.soc_initial": 1}
    keys |= {"market.intraday": {"index": {"lead_minutes": 30}}, "market.product_minutes": 60}
    ledger = backtest(table.assign(price_index=table.price_da), keys).ledgers["S5"]
    produced_mwh = (ledger.available_mwh - ledger.curtailed_mwh)[ledger.price_da < 0]
    assert produced_mwh.sum() < 0.01


@settings(max_examples=2, deadline=None, phases=[Phase.generate])
@given(st.integers(1, 99), st.sampled_from([0, 10]))
def test_a_further_market_does_not_lower_the_net(seed, capacity_mw):
    keys = ALONE | {"plant.capacity_mw": capacity_mw, "seed": seed, "strategies": "S5"}
    keys |= {"period.end": "2025-05-08"}
    reserve = {"market.reserve": {f"afrr_{name}": each for name, each in RESERVES.items()}}
    nets = [
        pvbess.backtest(SYNTHETIC, overrides=keys | more).table().loc["S5", "net"]
        for more in ({}, {"market.intraday": "european"}, {"market.intraday": "european"} | reserve)
    ]
    # A tenth of what the battery earns in eight days is within the luck of its prices.
    assert min(np.diff(nets)) > -650
