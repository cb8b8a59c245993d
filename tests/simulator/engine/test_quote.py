"""The plant as quoted: coupling, auxiliary load, limits each way, outages and a year's cycles."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.long_run.cycle_budget import budgeted
from controller.plant.battery import Battery
from controller.plant.envelope import Availability, Held
from controller.plant.outages import expected_availability
from controller.plant.site import Command, Site
from controller.plant.warranty import cycles_left, ends_year
from controller.reserve import cover, room_mw
from market.errors import InputError
from market.tariff import Tariff
from simulator.config.loading import load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate
from simulator.live.operate import operate
from tests.support import (
    FIRST_DAY,
    PLAIN,
    SYNTHETIC,
    backtest,
    hourly_table,
    record_of,
    synthetic_inputs,
)

FCR = {"fcr": {"gate": "08:00", "direction": "both", "hours_held": 0.25}}


def day(*values):
    return np.pad(np.array(values, float), (0, 24 - len(values)))


def run(table, keys):
    result = backtest(table, keys)
    return result.ledgers["oracle"], result.summary


@pytest.mark.parametrize(("coupling", "available", "revenue"), [("ac", 4, 400), ("dc", 5, 450)])
def test_only_a_battery_behind_the_inverter_recovers_what_it_clips(coupling, available, revenue):
    keys = {"plant.inverter_mw": 4, "plant.coupling": coupling, "battery.grid_charging": False}
    ledger, _ = run(hourly_table(day(100, 50), day(5)), keys)
    assert ledger["available_mwh"].sum() == available
    assert ledger["revenue"].sum() == pytest.approx(revenue)


@pytest.mark.parametrize(("coupling", "delivered"), [("ac", 5), ("dc", 4)])
def test_sun_and_discharge_share_the_inverter(coupling, delivered):
    keys = {"plant.inverter_mw": 4, "plant.coupling": coupling, "battery.soc_initial": 1}
    ledger, _ = run(hourly_table(day(100), day(4)), keys)
    assert ledger["delivered_mwh"].iloc[0] == pytest.approx(delivered)


def test_solar_energy_passes_a_shared_inverter_once():
    # 1 MWh of DC would make 0.96 of AC. Through the cells, 0.99 each way, it makes 0.96 × 0.99².
    keys = {
        "plant": {
            "capacity_mw": 9,
            "inverter_mw": 4,
            "coupling": "dc",
            "inverter_efficiency": 0.96,
        },
        "battery.charge_efficiency": 0.96 * 0.99,
        "battery.discharge_efficiency": 0.96 * 0.99,
        "battery.grid_charging": False,
    }
    ledger, summary = run(hourly_table(day(1, 100), day(0.96)), keys)
    assert ledger["stored_mwh"].iloc[0] == pytest.approx(0.99)
    assert ledger["delivered_mwh"].sum() == pytest.approx(0.96 * 0.99**2)
    assert any("nothing clipped" in warning for warning in summary["warnings"])


def test_the_auxiliary_load_is_bought_day_ahead():
    ledger, summary = run(hourly_table(np.full(24, 50)), {"battery.auxiliary_kw_per_mwh": 10})
    assert ledger["auxiliary_mwh"].sum() == pytest.approx(24 * 0.02)
    figures = summary["strategies"]["oracle"]
    assert figures["net"] == figures["income"]["auxiliary"] == pytest.approx(-24)


@pytest.mark.parametrize(
    ("key", "flows"), [("max_charge_mw", [-0.4, 0.4, 0]), ("max_discharge_mw", [-0.8, 0.4, 0.4])]
)
def test_each_direction_has_its_limit(key, flows):
    prices = np.array([1, 100, 90, *np.linspace(0.9, 0.5, 21)])
    ledger, _ = run(hourly_table(prices), {f"battery.{key}": 0.4})
    assert ledger["battery_mwh"].iloc[:3].tolist() == pytest.approx(flows)


def test_reserve_needs_the_power_of_each_direction_in_service():
    config = load_config(PLAIN, {"market.reserve": FCR, "battery.max_charge_mw": 0.6})
    site, stage = config.site(), config.stages()[0]
    assert room_mw(site, stage, {}, Availability(np.array([1, 0.5, 0]))) == pytest.approx(
        [0.6, 0.3, 0]
    )
    covered = cover(site.battery, stage, Held(0.6, 0.6), np.ones(3), np.array([1, 0.5, 0]))
    assert covered == pytest.approx([1, 0.5, 0])


@given(st.floats(-9, 9), st.floats(0, 1), st.floats(0, 1), st.floats(-1, 1))
def test_no_command_or_call_gets_more_than_the_power_in_service(
    wanted, availability, held_mw, call
):
    site = Site(Battery(20, 2, grid_charging=True, max_charge_mw=1), 5, 9, 9)
    held = Held(held_mw, held_mw)
    done = site.respond(
        Command.set_point(wanted), 1, 10, 1.0, 0, held, call * held_mw, Availability(availability)
    )
    assert -availability - 1e-9 <= done.battery_mwh <= 2 * availability + 1e-9
    assert (done.battery_mwh - done.called_mwh) * wanted >= -1e-9 or availability < held_mw


def test_a_fault_is_known_only_once_it_has_begun_and_a_plan_a_week_ahead():
    table = hourly_table(np.zeros(240)).assign(battery_outage=0.0, battery_outage_planned=np.nan)
    table.iloc[10:20, -2], table.iloc[[30, 230], -1] = 0.5, 1.0
    record = record_of(table)

    def derated(row):
        part = expected_availability(
            record.as_of(record.timeline.start(row)), range(row, 240)
        ).battery
        return {row + int(n): part[n] for n in np.flatnonzero(part < 1)}

    assert derated(10) == {30: 0}
    assert derated(12) == {12: 0.5, 13: 0.5, 30: 0}
    assert derated(21) == {30: 0}
    assert derated(48) == {230: 0}


def test_s5_bids_around_a_planned_outage_and_pays_for_a_fault():
    inputs = synthetic_inputs({"strategies": "S5,oracle", "period.end": "2025-05-01"})
    hour = inputs.table.index.hour
    out = ((hour >= 16) & (hour < 22) & (inputs.table.index >= "2025-05-01")).astype(float)
    usual, imbalance = simulate(inputs), {}
    for column in ("battery_outage", "battery_outage_planned"):
        result = simulate(prepare(inputs.config, inputs.table.assign(**{column: out})))
        ledger, best = result.ledgers["S5"], result.ledgers["oracle"]
        during = (ledger.index.hour >= 16) & (ledger.index.hour < 22)
        assert not ledger["battery_mwh"][during].any() and not best["battery_mwh"][during].any()
        assert best["imbalance_mwh"].abs().max() < 1e-4
        unaware = ledger["bid_mwh"].equals(usual.ledgers["S5"]["bid_mwh"])
        assert unaware == (column == "battery_outage")
        imbalance[column] = ledger["imbalance_mwh"][during].abs().sum()
    assert imbalance["battery_outage"] > imbalance["battery_outage_planned"] + 3


def test_a_years_cycles_go_to_its_best_days():
    # Six days at 365 / 3 cycles a year allow two, and a cycle earns 2 MWh × that day's spread.
    spreads = [10, 80, 20, 30, 90, 15]
    prices = np.concatenate([np.repeat([0, spread], 12) for spread in spreads])
    ledger, _ = run(hourly_table(prices), {"battery.max_cycles_per_year": 365 / 3})
    assert ledger["revenue"].sum() == pytest.approx(2 * (80 + 90))
    assert ledger["battery_mwh"].clip(0).sum() <= 4 + 1e-9

    battery = Battery(2, 1, grid_charging=True, max_cycles_per_year=365 / 3)
    site = Site(battery, 0, 1, 1, period=(FIRST_DAY, date(2024, 1, 15)))
    budget = budgeted(
        site, Tariff(), FIRST_DAY, 0, record_of(hourly_table(prices)).in_hindsight(), range(144)
    )
    assert budget.bidding.battery.shadow_price == pytest.approx(30, rel=0.02)


def test_each_year_has_its_own_cycles_and_a_rest_its_share():
    battery = Battery(2, 1, max_cycles_per_year=100)
    site = Site(battery, 0, 1, period=(date(2025, 1, 1), date(2026, 3, 14)))
    assert cycles_left(site, date(2025, 12, 31), 60) == 70
    assert cycles_left(site, date(2026, 1, 1), 0) == pytest.approx(20)
    assert ends_year(site, date(2025, 12, 31)) and not ends_year(site, date(2026, 1, 1))


@pytest.mark.parametrize(
    ("coupling", "grid_charging", "cycles"), [("ac", True, 0), ("dc", True, 60), ("dc", False, 200)]
)
def test_every_strategy_obeys_the_whole_quote(coupling, grid_charging, cycles):
    keys = {
        "strategies": "S1,S4,S5,oracle",
        "period.end": "2025-05-02",
        "plant.inverter_mw": 4,
        "plant.coupling": coupling,
        "plant.import_limit_mw": 5,
        "battery.grid_charging": grid_charging,
        "battery.max_charge_mw": 2,
        "battery.max_cycles_per_year": cycles,
    }
    inputs = synthetic_inputs(keys)
    out = np.random.default_rng(cycles).choice([0, 0, 0.5, 1], len(inputs.table))
    result = simulate(prepare(inputs.config, inputs.table.assign(battery_outage=out)))
    hours = inputs.timeline.step_h * (1 - out[inputs.rows.start : inputs.rows.stop])
    for name, figures in result.summary["strategies"].items():
        ledger = result.ledgers[name]
        assert ledger["battery_mwh"].between(-2 * hours - 1e-9, 5 * hours + 1e-9).all()
        clipped = ledger["available_mwh" if coupling == "ac" else "delivered_mwh"]
        assert clipped.abs().max() <= 4 * inputs.timeline.step_h + 1e-9
        assert figures["full_cycles"] <= cycles * 2 / 365 + 1e-9


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"plant.coupling": "dc"}, "needs inverter_mw"),
        ({"plant.inverter_mw": 4, "plant.kind": "wind"}, "for a solar plant"),
        (
            {"plant.inverter_mw": 4, "plant.coupling": "dc", "plant.inverter_efficiency": 0.9},
            "include the inverter",
        ),
    ],
)
def test_a_quote_that_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_config(PLAIN, keys).site()


def test_an_outage_in_percent_is_refused():
    with pytest.raises(InputError, match="battery_outage is 100 at 2024-01-10T01"):
        run(hourly_table(day()).assign(battery_outage=day(0, 100)), {})


@pytest.mark.parametrize(
    "keys", [{"battery.max_cycles_per_year": 365}, {"plant.coupling": "dc", "plant.inverter_mw": 4}]
)
def test_live_control_refuses_what_it_cannot_keep_to(keys, tmp_path):
    with pytest.raises(InputError, match=f"Live control cannot keep to {next(iter(keys))}"):
        operate(load_config(SYNTHETIC, keys), tmp_path)
