"""Faults that users of other battery tools have met, each as a small case worked by hand.

Unless a test says otherwise: no PV, 2 MWh and 1 MW, lossless, no wear, empty, grid charging on.
"""

import json
import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest

from controller.dispatch.engines import engine_for
from controller.dispatch.problem import Problem
from controller.dispatch.solvers import exact
from controller.dispatch.value_curve import ValueCurve
from controller.plant.battery import Battery
from controller.plant.site import Command, Site
from controller.strategies.paper.bidders import BatteryBidder, fixed_offer
from controller.strategies.paper.controllers import HorizonController, IdleController
from controller.strategy import Strategy
from market.revenue import Revenue
from simulator.engine.backtest import Backtest, simulate
from tests.controller.situations import at_gate, in_real_time
from tests.support import backtest, hourly_table, synthetic_inputs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(params=["fast", "cvxpy"])
def engine(request):
    return request.param


def day(*values):
    """A day that begins with these hourly values and repeats the last."""
    return np.pad(np.array(values, float), (0, -len(values) % 24), "edge")


def oracle(engine, table, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return backtest(table, overrides | {"controller.engine": engine}).ledgers["oracle"]


def solved(engine, site, prices, available=0.0, **options):
    prices, opening_mwh = np.array(prices, float), site.battery.initial_mwh
    problem = Problem.build(
        site, 1.0, available + 0 * prices, Revenue(prices), opening_mwh=opening_mwh, **options
    )
    return engine_for(engine).first_move(problem)


@pytest.mark.parametrize(("start", "back"), [(0.05, 0.2), (0.98, 1.8)])
def test_a_battery_outside_its_band_returns_to_it(engine, start, back):
    band = {"battery__soc_min": 0.1, "battery__soc_max": 0.9, "battery__soc_initial": start}
    # The first price tempts it further out.
    stored = oracle(engine, hourly_table(day(500 if start < 0.5 else -500, 50)), **band)[
        "stored_mwh"
    ]
    assert stored.iloc[0] == pytest.approx(back)
    assert stored.between(0.2 - 1e-6, 1.8 + 1e-6).all()
    site = Site(Battery(2, 1, 1, 1, 0.1, 0.9, start, grid_charging=True), 0, 1, 1)
    flow = solved(engine, site, [500 if start < 0.5 else -500, 50]).battery_mwh
    assert flow == pytest.approx(2 * start - back, abs=1e-6)


def test_a_final_charge_out_of_reach_is_neared_and_reported(engine):
    overrides = {"battery.soc_final": 1, "battery.power_mw": 0.05, "controller.engine": engine}
    result = backtest(hourly_table(day(50)), overrides | {"strategies": "oracle,S4,S5"})
    for ledger in result.ledgers.values():
        assert ledger["stored_mwh"].iloc[-1] == pytest.approx(24 * 0.05, abs=1e-5)
    assert "oracle ends at a state of charge of 60.0%, not the 100.0%" in " ".join(
        result.summary["warnings"]
    )


def test_a_solver_that_times_out_falls_back_openly(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(exact, "TIME_LIMIT_S", 0.0)
    monkeypatch.setattr("cvxpy.installed_solvers", list)
    overrides = {"strategies": "S0,S4", "controller.engine": "cvxpy", "period.end": "2025-05-01"}
    result = simulate(synthetic_inputs(overrides))
    result.write(tmp_path)
    counts = json.loads((tmp_path / "summary.json").read_text())["strategies"]["S4"][
        "fallback_counts"
    ]
    assert counts["solver failed: bid the solar quantile"] == 1
    assert counts["solver failed: battery idle"] >= 20
    assert result.ledgers["S4"]["bid_mwh"].equals(result.ledgers["S0"]["bid_mwh"])
    assert "solver failed" in caplog.text
    assert np.load(tmp_path / "S4" / "failed-20250430T1000Z.npz")["gain"].any()


@pytest.mark.parametrize("minutes", [60, 15])
def test_both_clock_changes(minutes):
    gates = []

    class Watcher:
        def bid(self, situation):
            gates.append(pd.Timestamp(situation.known.now, unit="s", tz="Europe/Paris"))
            return fixed_offer(np.ones(len(situation.known.timeline.rows(situation.day))), 1)

    table = hourly_table(np.full(24 * 215, 50), 1.0, minutes=minutes, start="2024-03-29T00:00Z")
    overrides = {
        "market.timezone": "Europe/Paris",
        "period": {"start": "2024-03-30", "end": "2024-10-28"},
    }
    result = backtest(table, overrides, own={"mine": Strategy(Watcher(), IdleController())})
    for ledger in result.ledgers.values():
        by_day = ledger.groupby(ledger.index.tz_convert("Europe/Paris").date)["available_mwh"]
        changes = [date(2024, 3, 31), date(2024, 10, 27)]
        assert list(by_day.size()[changes]) == [23 * 60 // minutes, 25 * 60 // minutes]
        assert ledger["delivered_mwh"].sum() == pytest.approx(213 * 24)
    assert len(gates) == 213
    assert {f"{gate:%H:%M}" for gate in gates} == {"12:00"}


@pytest.mark.parametrize("minutes", [60, 30, 15, 5])
def test_the_step_does_not_change_the_oracles_revenue(engine, minutes):
    # 3 MWh of sun, of which 1 is stored; 1 more is bought at 10; both sell at 90 and 70.
    table = hourly_table(day(10, 20, 90, 70, 5), day(0, 3, 0), minutes=minutes)
    assert oracle(engine, table)["revenue"].sum() == pytest.approx(-10 + 2 * 20 + 90 + 70, abs=1e-3)


@pytest.mark.parametrize(("curtailment", "revenue"), [(True, 0), (False, -20)])
def test_a_negative_price_with_a_full_battery(engine, curtailment, revenue):
    table = hourly_table(day(-20, 0), day(1, 0))
    first = oracle(engine, table, battery__soc_initial=1, plant__curtailment=curtailment).iloc[0]
    assert (first["delivered_mwh"], first["revenue"]) == pytest.approx(
        (revenue / -20, revenue), abs=1e-6
    )
    site = Site(Battery(2, 1, soc_initial=1, grid_charging=True), 1, 10, 10, curtailment)
    assert solved(engine, site, [-20], 1.0).objective == pytest.approx(revenue, abs=1e-5)


def test_the_plan_itself_respects_both_grid_limits(engine):
    table = hourly_table(day(10, 10, 100, 100, 0))
    ledger = oracle(engine, table, plant__export_limit_mw=0.5, plant__import_limit_mw=0.25)
    assert -ledger["bid_mwh"].iloc[:2].sum() == pytest.approx(0.5)
    assert ledger["revenue"].sum() == pytest.approx(45)
    site = Site(Battery(2, 1, grid_charging=True), 0, 0.5, 0.25)
    assert solved(engine, site, [10, 10, 100, 100]) == pytest.approx((-0.25, 45), abs=1e-5)


def test_clipped_sun_is_stored(engine):
    ledger = oracle(engine, hourly_table(day(50, 50, 0), day(3, 0)), plant__export_limit_mw=2)
    assert (ledger["revenue"].sum(), ledger["curtailed_mwh"].sum()) == pytest.approx(
        (150, 0), abs=1e-5
    )
    move = solved(
        engine, Site(Battery(2, 1, grid_charging=True), 3, 2, 1), [50, 50], np.array([3, 0])
    )
    assert move == pytest.approx((-1, 150), abs=1e-5)


def test_nothing_comes_from_nothing(engine):
    table = hourly_table(np.full(24 * 6, 500), start="2024-01-05T00:00Z")
    overrides = {"battery.grid_charging": False, "strategies": "S0,S1,S2,S3,S4,S5,oracle"}
    for ledger in backtest(table, overrides | {"controller.engine": engine}).ledgers.values():
        assert ledger[["bid_mwh", "delivered_mwh"]].abs().max().max() < 1e-6


def test_charging_shrinks_to_the_sun_there_is():
    done = Site(Battery(2, 1), 10, 10, 10).respond(Command.set_point(-1), 0.3, 0, 1.0)
    assert (done.battery_mwh, done.delivered_mwh) == pytest.approx((-0.3, 0))


def test_planning_the_whole_period_never_earns_less(engine):
    prices = np.random.default_rng(0).normal(50, 20, (7, 24)) + 30 * (np.arange(7) % 2)[:, None]
    by_day = sum(oracle(engine, hourly_table(one))["revenue"].sum() for one in prices.clip(0))
    assert oracle(engine, hourly_table(prices.clip(0).ravel()))["revenue"].sum() > by_day


def test_a_cap_on_cycles(engine):
    prices = [0, 0, 100, 100, 0, 0, 80, 80]
    table = hourly_table(day(*prices, 0))
    assert oracle(engine, table)["revenue"].sum() == pytest.approx(360)
    assert oracle(engine, table, battery__max_cycles_per_day=1)["revenue"].sum() == pytest.approx(
        200
    )
    site = Site(Battery(2, 1, grid_charging=True, max_cycles_per_day=1), 0, 1, 1)
    assert solved(engine, site, prices, draw_caps=np.array([[8.0, 2]])).objective == pytest.approx(
        200
    )


def test_a_cap_holds_for_every_strategy():
    overrides = {
        "battery.max_cycles_per_day": 0.3,
        "strategies": "S3,S4,S5",
        "period.end": "2025-05-01",
    }
    result = simulate(synthetic_inputs(overrides))
    assert result.table()["full_cycles"].between(0.2, 0.3 + 1e-9).all()


def test_no_energy_is_burnt_at_a_negative_price(engine):
    lossy = {"battery__charge_efficiency": 0.9, "battery__discharge_efficiency": 0.9}
    ledger = oracle(engine, hourly_table(day(-100, 0)), battery__soc_initial=1, **lossy)
    assert ledger["revenue"].sum() == pytest.approx(0, abs=1e-6)
    site = Site(Battery(2, 1, 0.9, 0.9, soc_initial=1, grid_charging=True), 0, 1, 1)
    assert solved(engine, site, [-100]) == pytest.approx((0, 0), abs=1e-5)


def test_a_terminal_value_keeps_energy_past_midnight(engine):
    site = Site(Battery(2, 1, soc_initial=1, grid_charging=True), 0, 1, 1)
    controller = HorizonController(engine_for(engine))
    for worth, flow in ((0, 1), (100, 0)):
        terminal = ValueCurve.flat(worth)
        situation = in_real_time(site, [0], 0, 20, 5, 5, terminal=terminal)
        assert controller.command(situation).battery_max_mwh == pytest.approx(flow, abs=1e-6)
        offer = BatteryBidder().bid(at_gate(site, 0, np.full(24, 20), terminal=terminal))
        assert sum(offer.schedule_mwh) == pytest.approx(2 * flow, abs=1e-6)


def test_a_run_that_is_stopped_and_resumed_equals_the_unbroken_one():
    inputs = synthetic_inputs({"strategies": "S1,S4,S5"})
    whole, staged = simulate(inputs), Backtest(inputs)
    midnight = inputs.timeline.start(inputs.rows.start)
    for hours in (-12, 12, 12.5, 13, 24, 41.25):
        staged.advance(midnight + int(3600 * hours))
        staged = pickle.loads(pickle.dumps(staged))
    staged.advance()
    assert staged.result().figures["strategies"] == whole.figures["strategies"]
    for name, ledger in staged.result().ledgers.items():
        pd.testing.assert_frame_equal(ledger, whole.ledgers[name], check_exact=True)
