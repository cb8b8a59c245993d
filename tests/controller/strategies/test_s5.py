from dataclasses import replace
from datetime import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.dispatch.engines import FastEngine
from controller.dispatch.solvers import primal_dual
from controller.dispatch.solvers.linear import Risk
from controller.dispatch.value_curve import ValueCurve
from controller.plant.battery import Battery
from controller.plant.site import Site
from controller.strategies.s5.auction import NOT_CONVERGED, AuctionBidder
from controller.strategies.s5.bid_model import bid_model
from controller.strategies.s5.controller import MeterController
from controller.strategies.s5.inputs import Settings, joint_scenarios
from market.contracts import Contract
from market.stages import Auction
from market.tariff import Tariff
from tests.controller.problems import sites
from tests.controller.situations import at_gate, in_real_time

FAST, SETTINGS = FastEngine(), Settings(Tariff())
SOLAR = Site(Battery(0, 0), 10, 10)
NOON = np.arange(24) == 12


def sold(offer, price):
    return np.array(
        [c.volume_mw(p) for c, p in zip(offer.curves, price + np.zeros(24), strict=True)]
    )


def test_it_sells_nothing_at_a_negative_price_even_an_unforeseen_one():
    offer = AuctionBidder(FAST, SETTINGS).bid(at_gate(SOLAR, 4 * NOON, np.full(24, 50)))
    assert [sold(offer, p)[12] for p in (-500, -0.01, 0, 50)] == pytest.approx(
        [0, 0, 4, 4], abs=0.01
    )


def test_a_plant_that_cannot_curtail_sells_at_any_price():
    site = Site(Battery(0, 0), 10, 10, curtailment=False)
    offer = AuctionBidder(FAST, SETTINGS).bid(at_gate(site, 4 * NOON, np.full(24, -20)))
    assert sold(offer, -20)[12] == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(("negative_hours", "volume"), [(0, 0), (None, 4), (3, 4)])
def test_a_premium_moves_the_limit_unless_it_lapses(negative_hours, volume):
    bidder = AuctionBidder(FAST, Settings(Tariff((Contract.premium(40, negative_hours),))))
    offer = bidder.bid(at_gate(SOLAR, 4 * NOON, np.where(NOON, -20, 50)))
    assert [sold(offer, p)[12] for p in (-41, -20)] == pytest.approx([0, volume], abs=0.01)


def test_with_no_battery_it_bids_the_newsvendor_quantile():
    power_mw = np.linspace(0, 8, 64)[:, None] * NOON
    offer = AuctionBidder(FAST, SETTINGS).bid(at_gate(SOLAR, power_mw, np.full(24, 100), 20, 60))
    assert sold(offer, 100)[12] == pytest.approx(8 * 20 / 80, abs=0.15)


def test_the_battery_sells_only_if_the_price_beats_keeping_the_energy():
    site, output_mw = Site(Battery(1, 1, soc_initial=1), 1, 1), 0.001 * (np.arange(24) == 20)
    price = np.where(NOON, np.repeat([20, 140], 8)[:, None], 1)
    offer = AuctionBidder(FAST, SETTINGS).bid(
        at_gate(site, output_mw, price, 200, 200, ValueCurve.flat(90))
    )
    assert [sold(offer, p)[12] for p in (20, 140)] == pytest.approx([0, 1], abs=0.02)


@pytest.mark.parametrize(("high", "volume"), [(140, 0), (800, 1)])
def test_a_battery_alone_sells_fixed_volumes_on_the_mean_price(high, volume):
    # The mean is 80 or 410, and the energy is worth 90.
    site = Site(Battery(1, 1, soc_initial=1), 0, 1)
    price = np.where(NOON, np.repeat([20, high], 8)[:, None], 1)
    situation = at_gate(site, 0, price, 200, 200, ValueCurve.flat(90))
    offer = AuctionBidder(FAST, SETTINGS).bid(situation)
    assert [sold(offer, p)[12] for p in (-500, 4000)] == pytest.approx([volume] * 2, abs=0.02)


def test_a_cvar_weight_bids_for_the_bad_day():
    power_mw = np.linspace(0, 8, 64)[:, None] * NOON
    situation = at_gate(SOLAR, power_mw, np.full(24, 100))
    bids = [
        sold(AuctionBidder(FAST, SETTINGS, Risk(w, 0.75)).bid(situation), 100)[12] for w in (0, 1)
    ]
    # The median of all days, and the median of the worst quarter.
    assert bids == pytest.approx([4, 1], abs=0.3)


def test_a_bid_that_misses_its_gap_is_made_and_counted(monkeypatch):
    notes, power_mw = [], np.linspace(0, 8, 64)[:, None] * NOON
    situation = replace(at_gate(SOLAR, power_mw, np.full(24, 100), 20, 60), note=notes.append)
    AuctionBidder(FAST, SETTINGS).bid(situation)
    assert not notes
    monkeypatch.setattr(primal_dual, "_MOST_ROUNDS", 1)
    assert len(AuctionBidder(FAST, SETTINGS).bid(situation).curves) == 24
    assert notes == [NOT_CONVERGED]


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
    inputs = settings.inputs(situation, joint_scenarios(situation))
    surplus, shortfall = inputs.price - inputs.surplus_cost, inputs.price + inputs.shortfall_cost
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
    offer = AuctionBidder(FAST, SETTINGS).bid(at_gate(site, 6 * NOON, np.where(NOON, -20, 50)))
    assert sold(offer, -20)[12] == pytest.approx(4, abs=0.02)


def test_a_users_margin_moves_the_bid_towards_the_median():
    power_mw = np.linspace(0, 8, 64)[:, None] * NOON
    bidder = AuctionBidder(FAST, Settings(Tariff(), margin_per_mwh=60))
    offer = bidder.bid(at_gate(SOLAR, power_mw, np.full(24, 100), 20, 60))
    assert sold(offer, 100)[12] == pytest.approx(8 * 80 / 200, abs=0.15)


def test_past_imbalance_does_not_move_a_bid():
    situation = at_gate(SOLAR, np.linspace(0, 8, 64)[:, None] * NOON, np.full(24, 100), 20, 60)
    later = replace(situation, state=replace(situation.state, imbalance_mwh=1000))
    assert AuctionBidder(FAST, SETTINGS).bid(later) == AuctionBidder(FAST, SETTINGS).bid(situation)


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


def test_a_premium_that_is_safe_is_not_given_up_at_a_negative_intraday_price():
    # The day-ahead price of 5 keeps the premium of 70, so selling pays down to an intraday −70.
    tariff, stage = Tariff((Contract.premium(70),)), Auction(name="ida", gate=time(15))
    situation = at_gate(SOLAR, 4 * NOON, np.full(24, 5))
    situation = replace(situation, round=stage.rounds(situation.known.timeline, situation.day)[0])
    inputs = Settings(tariff).inputs(situation, joint_scenarios(situation))
    knots, model, _ = bid_model(situation, tariff, inputs, np.zeros(len(inputs.rows)))
    assert knots[12][model.first.high[12] > 0].min() == -70
