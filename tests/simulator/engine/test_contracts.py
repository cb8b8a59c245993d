"""Each contract by hand and by its effect. The battery is of 2 MWh and 1 MW, with no losses."""

import numpy as np
import pytest
from pytest import approx

import pvbess
from market.errors import InputError
from market.table import PRICES
from simulator.engine.backtest import simulate
from tests.support import backtest, hourly_table, synthetic_inputs

SOLAR_ONLY = {"battery.grid_charging": False}
NO_BATTERY = {"battery.energy_mwh": 0, "battery.grid_charging": False}
# 2 MWh come at each of the first three prices. Their mean is 20, and the day's is 30.
DAY = hourly_table([-20, 20, 60, 100, *[28] * 20], [2, 2, 2, *[0] * 21])
# January has 744 hours, so a day pays a thirty-first of a month's charge.
NIGHT = hourly_table([10, 10, 60, 60, *[35] * 20])


def oracle(table, settings, **contracts):
    result = backtest(table, settings | {"contracts": contracts})
    figures, ledger = result.summary["strategies"]["oracle"], result.ledgers["oracle"]
    assert figures["net"] == approx(ledger["revenue"].sum() - figures["ageing_cost"])
    lines = {name: ledger[name].sum() for name in contracts}
    assert {name: figures[name] for name in contracts} == approx(lines)
    assert figures["net_with_premium"] == approx(figures["net"] + sum(lines.values()))
    return figures


@pytest.mark.parametrize(
    ("name", "keys", "line", "curtailed_mwh"),
    [
        ("ppa", {"price_per_mwh": 50}, 2 * (70 + 30 - 10), 0),
        ("ppa", {"price_per_mwh": 50, "share": 0.5}, 70 + 30 - 10, 0),
        ("ppa", {"price_per_mwh": 50, "share": 0.25}, 0.5 * (30 - 10), 2),
        ("ppa", {"price_per_mwh": 50, "negative_hours": 0}, 2 * (30 - 10), 2),
        ("ppa", {"price_per_mwh": 50, "metered": "plant"}, 2 * (70 + 30 - 10), 0),
        ("cfd", {"strike_per_mwh": 10}, 2 * (30 - 10 - 50), 0),
        ("cfd", {"strike_per_mwh": 55, "reference": "month"}, 6 * 25, 0),
        # Paying back 25 makes a price of 20 a loss.
        ("cfd", {"strike_per_mwh": 5, "reference": "year"}, 2 * -25, 4),
        ("cfd", {"strike_per_mwh": 5, "reference": "year", "metered": "plant"}, 2 * -25, 4),
        ("sliding_premium", {"strike_per_mwh": 65}, 4 * 45, 2),
        ("sliding_premium", {"strike_per_mwh": 65, "negative_hours": 2}, 6 * 45, 0),
        ("sliding_premium", {"strike_per_mwh": 65, "market_values": {"2024-01": 60}}, 4 * 5, 2),
        ("sliding_premium", {"strike_per_mwh": 15}, 0, 2),
    ],
)
def test_a_contract_on_energy_by_hand(name, keys, line, curtailed_mwh):
    figures = oracle(DAY, NO_BATTERY, **{name: keys})
    assert (figures[name], figures["curtailed_mwh"]) == approx((line, curtailed_mwh))


@pytest.mark.parametrize(
    ("contracts", "cycles", "total"),
    [
        ({"ppa": {"price_per_mwh": 50}}, 0, 300),
        ({"cfd": {"strike_per_mwh": 50}}, 0, 300),
        # One MWh is stored at each of the first two prices, and sold at each of the next two.
        ({"cfd": {"strike_per_mwh": 55, "reference": "month"}}, 1, 120 + 160 + 6 * 25),
        ({"ppa": {"price_per_mwh": 50, "metered": "plant"}}, 1, 300 + 160),
    ],
)
def test_only_a_fixed_price_at_the_grid_takes_the_gain_out_of_shifting(contracts, cycles, total):
    figures = oracle(DAY, SOLAR_ONLY, **contracts)
    assert (figures["full_cycles"], figures["net_with_premium"]) == approx((cycles, total))


def test_the_market_value_may_be_weighted_by_a_column_of_the_users_own():
    table = DAY.assign(national_solar_mw=[0, 300, 100, *[0] * 21])
    keys = {"strike_per_mwh": 65, "weighted_by": "national_solar_mw"}
    assert oracle(table, NO_BATTERY, sliding_premium=keys)["sliding_premium"] == approx(4 * 35)


def test_energy_bought_from_the_grid_is_never_paid_the_fixed_price():
    figures = oracle(NIGHT, {}, ppa={"price_per_mwh": 500})
    assert (figures["ppa"], figures["revenue"]) == approx((0, 100))


@pytest.mark.parametrize(("per_mwh", "line", "revenue"), [(30, -60, 100), (51, 0, 0)])
def test_a_charge_on_imports_stops_trades_that_cannot_bear_it(per_mwh, line, revenue):
    figures = oracle(NIGHT, {}, import_charges={"per_mwh": per_mwh})
    assert (figures["import_charges"], figures["revenue"]) == approx((line, revenue))


@pytest.mark.parametrize(("per_day", "peak_mw"), [(70, 1), (90, 0.5), (400, 0)])
def test_a_peak_charge_spreads_the_charging_out(per_day, peak_mw):
    # Half a MW fills the battery, for 150. The other half only moves 1 MWh from 45 to 5.
    table = hourly_table([5, 5, 45, 45, *[100] * 20])
    figures = oracle(table, {}, peak_charges={"per_mw": 31 * per_day, "period": "month"})
    assert figures["peak_charges"] == approx(-per_day * peak_mw)
    assert figures["revenue"] == approx({1: 190, 0.5: 150, 0: 0}[peak_mw])


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        ({}, -0.1 * 140),
        ({"floor_per_mw_year": 365 * 200}, 60),
        ({"floor_per_mw_year": 365 * 100, "share_above_floor": True}, -4),
    ],
)
def test_an_optimiser_shares_what_the_battery_earns_and_changes_no_flow(keys, line):
    # The battery earns 160, less 20 on the 2 MWh that it imports. The plant earns 120.
    contracts = {"import_charges": {"per_mwh": 10}, "optimiser": {"share": 0.1, **keys}}
    table = hourly_table([-20, 20, 60, 100, *[28] * 20], [0, 0, 2, *[0] * 21])
    figures = oracle(table, {}, **contracts)
    assert (figures["revenue"], figures["optimiser"]) == approx((120 + 160, line))
    assert oracle(table, NO_BATTERY, **contracts)["optimiser"] == 0


def s5(settings=None, **contracts):
    """On two days of made-up data, with negative prices and imbalance too cheap to cycle for."""
    plain = {"strategies": "S5", "period.end": "2025-05-02", "market.spread_scale": 0.02}
    table = synthetic_inputs().table
    table = table.assign(**{name: table[name] - 40 for name in PRICES})
    result = simulate(synthetic_inputs(plain | (settings or {}) | {"contracts": contracts}, table))
    assert not result.table()["fallbacks"].any()
    return result.table().loc["S5"], result.ledgers["S5"]


GRID = {"battery.grid_charging": True, "plant.import_limit_mw": 5}
ALONE = GRID | {"plant.capacity_mw": 0, "plant.export_limit_mw": 5}


def test_s5_wholly_on_a_fixed_price_neither_cycles_nor_curtails():
    merchant, _ = s5()
    fixed, ledger = s5(ppa={"price_per_mwh": 60})
    assert merchant["full_cycles"] > 1 and merchant["curtailed_mwh"] > 1
    assert (fixed["full_cycles"], fixed["curtailed_mwh"]) == approx((0, 0), abs=0.02)
    assert fixed["net_with_premium"] == approx(60 * ledger["available_mwh"].sum(), rel=0.01)
    assert ledger.loc[ledger["price_da"] < 0, "bid_mwh"].min() > 0


@pytest.mark.parametrize(
    ("settings", "contracts"),
    [
        (GRID, {"ppa": {"price_per_mwh": 60}}),
        ({}, {"cfd": {"strike_per_mwh": 200, "reference": "month"}}),
        ({}, {"sliding_premium": {"strike_per_mwh": 200, "negative_hours": None}}),
    ],
)
def test_s5_cycles_and_keeps_producing_where_both_pay(settings, contracts):
    figures, ledger = s5(settings, **contracts)
    assert figures["full_cycles"] > 1 and (ledger["price_da"] < 0).any()
    assert figures["curtailed_mwh"] == approx(0, abs=0.02)


@pytest.mark.parametrize(
    "settings", [{}, {"market.deliberate_imbalance": True}], ids=["cautious", "deliberate"]
)
def test_s5_imports_less_as_charges_rise(settings):
    imported_mwh = [
        -s5(ALONE | settings, import_charges={"per_mwh": charge})[1]["delivered_mwh"]
        .clip(upper=0)
        .sum()
        for charge in (0, 1000)
    ]
    assert imported_mwh[0] > 10 and imported_mwh[1] == approx(0, abs=0.02)


@pytest.mark.parametrize("deliberate", [False, True])
def test_s5_lowers_its_peak_and_gains_by_it(deliberate):
    settings = ALONE | {"market.deliberate_imbalance": deliberate}
    free, unbounded = s5(settings)
    figures, ledger = s5(settings, peak_charges={"per_mw": 4000, "period": "month"})
    peak_mw, free_peak_mw = (-each["delivered_mwh"].min() for each in (ledger, unbounded))
    assert 0 < peak_mw < 0.7 * free_peak_mw
    assert figures["peak_charges"] == approx(-4000 * peak_mw * 2 / 31)
    assert figures["net_with_premium"] > free["net"] - 4000 * free_peak_mw * 2 / 31


def test_a_market_value_from_a_part_of_its_month_is_called_provisional():
    def warnings(**keys):
        contracts = {"sliding_premium": {"strike_per_mwh": 65, **keys}}
        return " ".join(backtest(DAY, {"contracts": contracts}).summary["warnings"])

    assert "provisional: the data has only a part of 2024-01 (3%)" in warnings()
    assert "provisional" not in warnings(market_values={"2024-01": 60})


def test_without_contracts_the_ledger_has_no_line_for_them():
    assert list(backtest(DAY).ledgers["oracle"])[-2:] == ["revenue", "premium"]


CFD = {"strike_per_mwh": 50, "reference": "year"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"contracts": {"ppa": {"price_per_mwh": 1}, "cfd": CFD}}, "add up to more than 1"),
        ({"contracts.ppa": {"price_per_mwh": 1, "metered": "grid"}}, "Set it to plant"),
        ({"contracts.cfd": CFD | {"weighted_by": "sun"}}, "no column sun"),
        ({"contracts.cfd": CFD | {"market_values": {"2024-01": 1}}}, "write a year as 2025"),
        ({"contracts.cfd": {"strike_per_mwh": 1, "weighted_by": "power_mw"}}, "need reference"),
        ({"contracts.cfd": CFD | {"market_values": {2024: 1}}, "market.price_scale": 2}, "follow"),
        ({"contracts.peak_charges.per_mw": 5}, "period is missing"),
        ({"contracts.optimiser.share": np.nan}, "finite"),
    ],
)
def test_bad_terms_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        backtest(DAY, settings)


def test_a_ppa_on_output_pays_for_storing_what_the_export_limit_would_cut():
    # Storing 1 MWh earns 90 − 10 from the PPA, and selling it later 15. Its wear is 20.
    wear = {"battery.cost_per_kwh": 160, "battery.depth_exponent": 1}
    settings = SOLAR_ONLY | wear | {"plant.export_limit_mw": 1}
    table = hourly_table([10, *[15] * 23], [2, *[0] * 23])
    figures = oracle(table, settings, ppa={"price_per_mwh": 90, "metered": "plant"})
    assert figures["net_with_premium"] == approx(90 + 80 + 15 - 20)


@pytest.mark.parametrize(("grid_charging", "best"), [(False, 15_764), (True, 16_081)])
def test_the_oracle_under_a_ppa_meets_a_mixed_integer_programme(shared, grid_charging, best):
    def net(energy_mwh):
        settings = {
            "period": {"start": "2023-06-25", "end": "2023-07-08"},
            "plant.export_limit_mw": 4,
            "battery.energy_mwh": energy_mwh,
            "battery.depth_exponent": 1,
            "battery.grid_charging": grid_charging,
            "contracts.ppa": {"price_per_mwh": 90, "metered": "plant"},
            "strategies": "oracle",
        }
        result = pvbess.backtest(shared / "cases" / "dk1.yaml", overrides=settings)
        return result.summary["strategies"]["oracle"]["net_with_premium"]

    assert net(10) - net(0) == approx(best, abs=2)
