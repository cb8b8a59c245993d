from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from controller.dispatch.fast import FastEngine
from controller.dispatch.value_curve import ValueCurve
from controller.plant.battery import Battery
from controller.plant.site import Site
from controller.strategies.s5 import bid_solver
from controller.strategies.s5.auction import AuctionBidder, Risk
from controller.strategies.s5.bid_model import second_stage
from controller.strategies.s5.controller import MeterController
from controller.strategies.s5.inputs import Settings, joint_scenarios
from market.contracts import Premium
from market.tariff import Tariff
from tests.controller.problems import sites
from tests.controller.situations import at_gate, in_real_time

SETTINGS = Settings(Tariff())
SOLAR = Site(Battery(0, 0), 10, 10)
NOON = np.arange(24) == 12


def sold(offer, price):
    return np.array(
        [c.volume_mw(p) for c, p in zip(offer.curves, price + np.zeros(24), strict=True)]
    )


def test_it_sells_nothing_at_a_negative_price_even_an_unforeseen_one():
    offer = AuctionBidder(SETTINGS).bid(at_gate(SOLAR, 4 * NOON, np.full(24, 50)))
    assert [sold(offer, p)[12] for p in (-500, -0.01, 0, 50)] == pytest.approx(
        [0, 0, 4, 4], abs=0.01
    )


def test_a_plant_that_cannot_curtail_sells_at_any_price():
    site = Site(Battery(0, 0), 10, 10, curtailment=False)
    offer = AuctionBidder(SETTINGS).bid(at_gate(site, 4 * NOON, np.full(24, -20)))
    assert sold(offer, -20)[12] == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(("negative_hours", "volume"), [(0, 0), (None, 4), (3, 4)])
def test_a_premium_moves_the_limit_unless_it_lapses(negative_hours, volume):
    bidder = AuctionBidder(Settings(Tariff(Premium(40, negative_hours))))
    offer = bidder.bid(at_gate(SOLAR, 4 * NOON, np.where(NOON, -20, 50)))
    assert [sold(offer, p)[12] for p in (-41, -20)] == pytest.approx([0, volume], abs=0.01)


def test_with_no_battery_it_bids_the_newsvendor_quantile():
    power_mw = np.linspace(0, 8, 64)[:, None] * NOON
    offer = AuctionBidder(SETTINGS).bid(at_gate(SOLAR, power_mw, np.full(24, 100), 20, 60))
    assert sold(offer, 100)[12] == pytest.approx(8 * 20 / 80, abs=0.15)


def test_the_battery_sells_only_if_the_price_beats_keeping_the_energy():
    site = Site(Battery(1, 1, soc_initial=1), 0, 1)
    price = np.where(NOON, np.repeat([20, 140], 8)[:, None], 1)
    offer = AuctionBidder(SETTINGS).bid(at_gate(site, 0, price, 200, 200, ValueCurve.flat(90)))
    assert [sold(offer, p)[12] for p in (20, 140)] == pytest.approx([0, 1], abs=0.02)


def test_a_cvar_weight_bids_for_the_bad_day():
    power_mw = np.linspace(0, 8, 64)[:, None] * NOON
    situation = at_gate(SOLAR, power_mw, np.full(24, 100))
    bids = [sold(AuctionBidder(SETTINGS, Risk(w, 0.75)).bid(situation), 100)[12] for w in (0, 1)]
    # The median of all days, and the median of the worst quarter.
    assert bids == pytest.approx([4, 1], abs=0.3)


def exact_value(programme, curves, volumes=None):
    """The whole two-stage problem by the simplex method; with `volumes`, the second stage alone."""
    matrix, table, *places = programme.arrays()
    (low, high, gain, _), (least, most, constant, _) = (table[each] for each in places)
    count, (products, knots) = low.shape[1], curves.low.shape
    bidding = np.zeros((count, matrix.shape[0], products, knots))
    bidding[:, curves.rows[0], np.arange(products)] = -curves.basis.transpose(2, 0, 1)
    rows = sparse.eye_array(count * matrix.shape[0])
    equalities = sparse.hstack(
        [sparse.block_diag([matrix] * count), bidding.reshape(rows.shape[0], -1), -rows, rows]
    )
    least, most = least.T.ravel().astype(float), most.T.ravel().astype(float)
    earned = np.einsum("pks,ps->pk", curves.basis, curves.price).ravel()
    gains = np.concatenate(
        [gain.T.ravel(), earned, np.nan_to_num(least, neginf=0), -np.nan_to_num(most, posinf=0)]
    )
    first = (curves.low, curves.high) if volumes is None else (volumes, volumes)
    lows = np.concatenate([low.T.ravel(), first[0].ravel(), np.zeros(2 * len(least))])
    open_ended = np.where(np.isfinite([*least, *most]), np.inf, 0)
    highs = np.concatenate([high.T.ravel(), first[1].ravel(), open_ended])
    falls = sparse.kron(sparse.eye_array(products), -np.diff(np.eye(knots), axis=0))
    blank = [sparse.csr_array((falls.shape[0], n)) for n in (low.size, 2 * len(least))]
    rising = sparse.hstack([blank[0], falls, blank[1]])
    found = linprog(
        -gains,
        rising,
        np.zeros(falls.shape[0]),
        equalities,
        -constant.T.ravel(),
        np.c_[lows, highs],
    )
    return -found.fun / count


@pytest.mark.parametrize("grid_charging", [False, True])
@pytest.mark.parametrize(("rounds", "gap"), [(bid_solver._ROUNDS, 0.015), (100, 0.002)])
def test_the_first_order_solver_nears_the_simplex_method(grid_charging, rounds, gap, monkeypatch):
    monkeypatch.setattr(bid_solver, "_ROUNDS", rounds)
    random, hours = np.random.default_rng(1), np.arange(24)
    sun = np.sin((hours - 6) * np.pi / 12).clip(0)
    battery = Battery(
        10, 5, 0.95, 0.95, grid_charging=grid_charging, cost_per_kwh=200, depth_exponent=1.5
    )
    price = 90 - 90 * sun + random.normal(0, 8, (16, 24)).cumsum(axis=1)
    situation = at_gate(Site(battery, 10, 10, 5), sun * random.uniform(1, 7, (16, 1)), price)
    bidder = AuctionBidder(SETTINGS)
    horizon = bidder.horizon(situation)
    programme, imbalance = second_stage(situation, horizon)
    _, curves = bidder.first_stage(situation, horizon, imbalance)
    found = exact_value(
        programme, curves, programme.solve(curves, horizon.weights, horizon.price_sizes)
    )
    best, idle = exact_value(programme, curves), exact_value(programme, curves, curves.start)
    assert best - found <= gap * (best - idle)


@settings(max_examples=150)
@given(sites(), st.integers(0, 10**6))
def test_where_imbalance_is_allowed_the_command_is_the_best_response_to_any_sun(site, seed):
    inside = np.clip(site.battery.soc_initial, site.battery.soc_min, site.battery.soc_max)
    site = replace(site, battery=replace(site.battery, soc_initial=float(inside)))
    random, battery, before = np.random.default_rng(seed), site.battery, site.battery.initial_mwh
    position = round(random.uniform(site.least_mw, site.export_limit_mw), 6)
    worth = ValueCurve(
        np.sort(random.uniform(0, battery.energy_mwh, 3)), -np.sort(-random.uniform(0, 90, 4))
    )
    situation = in_real_time(site, [position], 1, random.uniform(-60, 90), 15, 25, terminal=worth)
    settings = Settings(Tariff(), deliberate=True)
    command = MeterController(FastEngine(), settings).command(situation)
    _, surplus, shortfall = settings.inputs(situation, joint_scenarios(situation)).with_premium()
    if surplus.item() < 0 and not (
        site.curtailment and battery.charge_efficiency == battery.discharge_efficiency == 1
    ):
        return  # Not concave: the engines' stated restriction applies.

    # A full cycle's cost, spread over its two legs.
    depth = battery.soc_max - battery.soc_min
    cycle_cost = battery.cost / battery.cycle_life * depth**battery.depth_exponent
    wear = cycle_cost / (2 * battery.usable_mwh)

    def reward(delivered, stored):
        gap = delivered - position
        paid = np.where(gap > 0, surplus.item(), shortfall.item()) * gap
        return paid + worth.value(stored) - wear * np.abs(stored - before)

    for available in (0, 0.3, 1, 4):
        flow = np.linspace(
            *np.clip(battery.reach_mwh(before), -battery.power_mw, battery.power_mw), 81
        )[:, None]
        forced = np.maximum(available + flow - site.export_limit_mw, 0)
        cut = np.maximum(forced, np.linspace(0, available * site.curtailment, 81))
        delivered, stored = available - cut + flow, before - np.vectorize(battery.drawn_mwh)(flow)
        allowed = (delivered >= site.least_mw) & (cut <= available)
        done = site.respond(command, available, before, 1.0)
        best = reward(delivered, stored)[allowed].max(initial=-np.inf)
        assert reward(done.delivered_mwh, done.stored_mwh) >= best - 1e-6


def test_it_counts_on_a_favourable_imbalance_price_only_when_allowed():
    site = Site(Battery(1, 1, soc_initial=1), 10, 10)
    situation = in_real_time(site, [0], 0, 50, -100, 100, terminal=ValueCurve.flat(60))
    for deliberate, flow in ((False, 0), (True, 1)):
        command = MeterController(FastEngine(), Settings(Tariff(), deliberate)).command(situation)
        assert site.respond(command, 0, 1, 1.0).battery_mwh == pytest.approx(flow)


def test_it_does_not_count_on_curtailment_that_the_plant_would_refuse():
    # 6 MW of sun less 1 MW of charging is still over the limit of 4, so 4 is delivered.
    site = Site(Battery(4, 1), 10, 4, curtailment=False)
    offer = AuctionBidder(SETTINGS).bid(at_gate(site, 6 * NOON, np.where(NOON, -20, 50)))
    assert sold(offer, -20)[12] == pytest.approx(4, abs=0.02)


def test_a_users_margin_moves_the_bid_towards_the_median():
    power_mw = np.linspace(0, 8, 64)[:, None] * NOON
    bidder = AuctionBidder(Settings(Tariff(), margin_per_mwh=60))
    offer = bidder.bid(at_gate(SOLAR, power_mw, np.full(24, 100), 20, 60))
    assert sold(offer, 100)[12] == pytest.approx(8 * 80 / 200, abs=0.15)


def test_past_imbalance_does_not_move_a_bid():
    situation = at_gate(SOLAR, np.linspace(0, 8, 64)[:, None] * NOON, np.full(24, 100), 20, 60)
    later = replace(situation, state=replace(situation.state, imbalance_mwh=1000))
    assert AuctionBidder(SETTINGS).bid(later) == AuctionBidder(SETTINGS).bid(situation)


@settings(max_examples=150)
@given(sites(), st.integers(0, 10**6))
def test_battery_and_curtailment_only_bring_delivery_nearer_to_the_position(site, seed):
    random, stored = np.random.default_rng(seed), site.battery.initial_mwh
    position = random.uniform(site.least_mw, site.export_limit_mw, 3).round(6)
    price, below, above = random.uniform(-150, 150, 3)
    worth = ValueCurve.flat(random.uniform(0, 200))
    situation = in_real_time(site, position, 1, price, below, above, terminal=worth)
    command = MeterController(FastEngine(), SETTINGS).command(situation)
    for available in (0, 0.3, 1, 4):
        done = site.respond(command, available, stored, 1.0)
        ends = sorted([min(available, site.export_limit_mw), position[0]])
        assert ends[0] - 1e-9 <= done.delivered_mwh <= ends[1] + 1e-9


@pytest.mark.parametrize(("deliberate", "delivered"), [(False, 0), (True, 4)])
def test_output_left_unsold_at_a_negative_price_is_no_bet_on_the_imbalance(deliberate, delivered):
    situation = in_real_time(SOLAR, [0], 4, -10, -100, 100)
    command = MeterController(FastEngine(), Settings(Tariff(), deliberate)).command(situation)
    assert SOLAR.respond(command, 4, 0, 1.0).delivered_mwh == delivered


def test_it_plans_only_where_the_output_may_differ_from_what_was_sold():
    class Counting(FastEngine):
        def moves_at(self, problem, prices):
            asked.append(problem)
            return super().moves_at(problem, prices)

    site, controller = (
        Site(Battery(2, 1, soc_initial=0.5), 10, 10),
        MeterController(Counting(), SETTINGS),
    )
    for sold_mwh, power_mw, plans in ((0, 0, 0), (0.5, 0, 1), (0, [[0], [1]], 1)):
        asked = []
        command = controller.command(in_real_time(site, [sold_mwh], power_mw, 50))
        assert (len(asked), site.respond(command, 0, 1, 1).battery_mwh) == (plans, sold_mwh)
