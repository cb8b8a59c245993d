"""The SDP against linear programmes that are written out here, and plans worked by hand."""

from dataclasses import replace
from datetime import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from controller.dispatch.value_curve import WORTHLESS
from controller.long_run.lp_planner import LpPlanner
from controller.long_run.one_cycle import one_cycle
from controller.long_run.path_policy import Closing, follow
from controller.long_run.planner import KernelPlanner, Plan, Terms, returns
from controller.long_run.sdp import solve, storage_levels, tree_accounts
from controller.plant.battery import Battery
from controller.plant.site import Site
from controller.reserve import cover, held_by, room_mw
from market.contracts import Contract
from market.stages import Reserve
from market.tariff import Charges, Tariff

LOSSLESS = Battery(4, 1, grid_charging=True)
PLANNERS = (KernelPlanner, LpPlanner)
BOTH_WAYS = tuple(
    Reserve(name=name, gate=time(9), direction=way, hours_held=4)
    for name, way in (("positive", "up"), ("negative", "down"))
)
ARRIVALS = [
    np.array([[0.3, 0.7]]),
    np.array([[0.9, 0.1], [0.2, 0.8]]),
    np.array([[0.5, 0.5], [0, 1]]),
]


def tariff_of(battery, **rules):
    return Tariff(**rules, grid_charging=battery.grid_charging, battery_mw=battery.power_mw)


def terms_of(battery=LOSSLESS, **rules):
    return Terms(Site(battery, 10, 10, 10), 1.0, tariff_of(battery, **rules), BOTH_WAYS)


def planned(planner, price, power_mw=0.0, reserve=None):
    """One day from the lowest level: its plan, and its streams by name."""
    price = np.array([price], float)
    reserve = None if reserve is None else np.array(reserve, float)
    day = planner.terms.conditions(price, np.zeros_like(price) + power_mw, reserve)
    start = np.array([planner.terms.site.battery.min_mwh])
    plan = planner.plan(day, start, [WORTHLESS], np.zeros(1, int))
    return plan, dict(
        zip(planner.terms.streams, planner.terms.accounts(day, plan)[0], strict=False)
    )


def scenario_lp(battery, prices, arrivals):
    """The tree unfolded: a charge and a discharge for every hour of every history of nodes."""
    hours, histories = [], [(0, 1.0, [])]
    for price, arrival in zip(prices, arrivals, strict=True):
        grown = []
        for node, chance, earlier in histories:
            for following, onward in enumerate(arrival[node]):
                chain = list(earlier)
                for hour_price in price[following]:
                    chain = [*chain, len(hours)]
                    hours.append((chance * onward * hour_price, chain))
                grown.append((following, chance * onward, chain))
        histories = grown
    past = np.zeros((len(hours), len(hours)))
    for row, (_, chain) in enumerate(hours):
        past[row, chain] = 1
    stored = np.hstack([past * battery.charge_efficiency, -past / battery.discharge_efficiency])
    cost = np.array([weighted for weighted, _ in hours])
    room = np.repeat([battery.usable_mwh, 0], len(hours))
    found = linprog(np.r_[cost, -cost], np.r_[stored, -stored], room, bounds=(0, battery.power_mw))
    return -found.fun


def sdp(planner, prices, arrivals, levels):
    days = [planner.terms.conditions(price, 0 * price) for price in prices]
    solution = solve(planner, days, arrivals, storage_levels(planner.terms.site.battery, levels))
    return solution.opening[0], returns(tree_accounts(planner, days, arrivals, solution))


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize("seed", range(4))
def test_on_a_small_tree_the_sdp_equals_the_full_scenario_lp(planner, seed):
    # An hour stores 0.8 MWh or draws 1.2, so every kink lies on a grid of 0.4 MWh.
    battery = Battery(2.5, 1, 0.8, 1 / 1.2, soc_min=0.1, soc_max=0.9, grid_charging=True)
    prices = np.random.default_rng(seed).uniform(0, 100, (3, 2, 4))
    exact = scenario_lp(battery, prices, ARRIVALS)
    assert sdp(planner(terms_of(battery)), prices, ARRIVALS, 6) == pytest.approx((exact, exact))


@pytest.mark.parametrize("planner", PLANNERS)
def test_with_one_path_the_sdp_equals_the_deterministic_lp(planner):
    battery = Battery(5, 5, 0.85, grid_charging=True)
    prices, arrivals = np.random.default_rng(1).uniform(0, 100, (6, 1, 24)), [np.ones((1, 1))] * 6
    exact = scenario_lp(battery, prices, arrivals)
    assert sdp(planner(terms_of(battery)), prices, arrivals, 21) == pytest.approx((exact, exact))


@given(st.integers(0, 1000), st.integers(2, 7))
def test_a_coarse_grid_never_overstates_and_a_fine_one_comes_close(seed, levels):
    battery = Battery(3.1, 1, 0.93, 0.91, grid_charging=True)
    prices = np.random.default_rng(seed).uniform(0, 100, (3, 2, 3))
    exact, planner = scenario_lp(battery, prices, ARRIVALS), KernelPlanner(terms_of(battery))
    assert sdp(planner, prices, ARRIVALS, levels)[0] <= exact + 1e-7
    assert sdp(planner, prices, ARRIVALS, 201)[0] == pytest.approx(exact, abs=1)


@st.composite
def markets(draw):
    efficiency, flag = st.sampled_from([0.8, 1.0]), st.booleans()
    battery = Battery(4, 2, draw(efficiency), draw(efficiency), 0.1, 0.9, 0.1, draw(flag), 50)
    site = Site(
        battery, 5, draw(st.sampled_from([1.5, 4])), draw(st.sampled_from([0, 1, 5])), draw(flag)
    )
    premium = Contract.premium(draw(st.sampled_from([0, 20])), draw(st.sampled_from([0, 2, None])))
    charges = Charges(draw(st.sampled_from([0, 15])), draw(flag))
    terms = Terms(site, 1.0, tariff_of(battery, contracts=(premium,), charges=charges))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    return terms, terms.conditions(
        rng.uniform(-60, 120, (2, 12)), rng.uniform(-3, 5, (2, 12)).clip(0)
    )


@settings(max_examples=300)
@given(markets())
def test_the_kernel_and_the_lp_agree(market):
    terms, day = market
    levels = storage_levels(terms.site.battery, 4)
    later = np.array([[0, 90, 120, 110], [5, 6, 7, 8.0]])
    fast, slow = (planner(terms).values(day, levels, later) for planner in PLANNERS)
    assert slow == pytest.approx(fast, abs=1e-5)


def test_a_plant_that_cannot_curtail_is_planned_to_pay_for_all_its_output():
    # 1.5 MWh leave in each of 12 hours. The stated rule pays -10 on all 5 MWh of output.
    site = Site(Battery(1, 1, cost_per_kwh=1000), 5, 1.5, curtailment=False)
    terms = Terms(site, 1.0, Tariff())
    day = terms.conditions(np.full((1, 12), -10.0), np.full((1, 12), 5.0))
    values = LpPlanner(terms).values(day, np.array([0.0, 1]), np.zeros((1, 2)))
    assert values[0, 0] == pytest.approx(-600, abs=1e-8)


@given(markets())
def test_every_plan_keeps_to_the_battery_and_the_grid(market):
    terms, day = replace(market[0], reserves=BOTH_WAYS), market[1]
    site, offered = terms.site, day._replace(reserve_prices=np.full((2, 12), 30.0))
    plans = [follow(planner(terms), [day]) for planner in PLANNERS]
    for plan in (*plans, one_cycle(terms, day), follow(LpPlanner(terms), [offered])):
        stored_mwh = site.battery.min_mwh
        for available, flow, cut, stored, (up, down) in zip(
            day.available_mwh[0], *(part[0] for part in plan), strict=True
        ):
            least, most = np.clip(site.battery.reach_mwh(stored_mwh), -2, 2)
            assert least - 1e-6 <= flow <= most + 1e-6
            assert stored == pytest.approx(stored_mwh - site.battery.drawn_mwh(flow), abs=1e-6)
            assert (
                0
                <= cut
                <= (available if site.curtailment else max(available - site.export_limit_mw, 0))
                + 1e-12
            )
            assert site.least_mw + down - 1e-6 <= available - cut + flow
            assert available - cut + flow <= site.export_limit_mw - up + 1e-6
            stored_mwh = stored


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize(("exempt", "due"), [(True, 30 * 0.75), (False, 30 * 1.0)])
def test_the_exemption_spares_what_is_charged_from_the_plant(planner, exempt, due):
    terms = terms_of(charges=Charges(30, exempt))
    plan, streams = planned(planner(terms), [10, 50], [0.25, 0])
    assert plan.battery_mwh[0] == pytest.approx([-1, 1])
    assert streams["charges"] == pytest.approx(-due)
    plan, _ = planned(planner(terms), [10, 35], [0.25, 0])
    assert plan.battery_mwh[0, 1] == pytest.approx(0.25 if exempt else 0)


@pytest.mark.parametrize(("hours", "premium"), [(2, 20), (3, 40), (None, 40)])
def test_the_premium_lapses_in_a_long_enough_negative_run(hours, premium):
    terms = terms_of(Battery(1, 1), contracts=(Contract.premium(20, hours),))
    _, streams = planned(KernelPlanner(terms), [-5, -5, 10], [1, 1, 0])
    assert streams["premium"] == pytest.approx(premium)  # One MWh is stored and always earns it.


@given(markets(), st.sampled_from([0, 0.25]), st.floats(0.1, 3), st.floats(1, 2))
def test_reserve_plans_pass_the_rules_of_a_backtest(market, lot_mw, hours_held, factor):
    keys = {"gate": time(9), "hours_held": hours_held, "lot_mw": lot_mw}
    both = Reserve(name="a", direction="both", block_hours=3, power_factor=factor, **keys)
    up = Reserve(name="b", direction="up", block_hours=2, **keys)
    terms, day = replace(market[0], reserves=(both, up)), market[1]
    prices = np.array([[90.0] * 12, [60.0] * 12])
    plan, battery = (
        follow(LpPlanner(terms), [day._replace(reserve_prices=prices)]),
        terms.site.battery,
    )
    sold_mw = dict(zip((both, up), plan.reserve_mw[0].T, strict=True))
    opening_mwh = np.append(battery.min_mwh, plan.stored_mwh[0, :-1])
    assert (sold_mw[up] <= room_mw(terms.site, up, {both: sold_mw[both]}) + 1e-6).all()
    for stage, mw in sold_mw.items():
        assert mw * cover(battery, stage, held_by(sold_mw), opening_mwh) == pytest.approx(
            mw, abs=1e-5
        )
        assert stage.in_lots(mw) == pytest.approx(mw, abs=1e-5)
        assert not np.ptp(mw.reshape(-1, stage.block_hours), axis=1).any()


def test_reserve_needs_four_hours_of_energy_or_of_room():
    planner = LpPlanner(terms_of(Battery(4, 5, grid_charging=True)))
    # Empty, it offers 1 MW down; it fills in the second block, and then offers 1 MW up.
    up, down = [0] * 8 + [10] * 4, [7] * 4 + [0] * 8
    plan, streams = planned(planner, [0] * 12, reserve=[up, down])
    assert plan.reserve_mw[0, :, 1] == pytest.approx([1] * 4 + [0] * 8)
    assert plan.reserve_mw[0, :, 0] == pytest.approx([0] * 8 + [1] * 4)
    assert (streams["reserve_negative"], streams["reserve_positive"]) == pytest.approx((28, 40))


def test_reserve_and_charging_share_the_power():
    planner = LpPlanner(terms_of(Battery(100, 1, grid_charging=True)))
    price, reserve = [0] * 4 + [10] * 4, np.array([[0] * 8, [1] * 4 + [0] * 4])
    assert planned(planner, price, reserve=9 * reserve)[1]["sales"] == pytest.approx(40)
    streams = planned(planner, price, reserve=11 * reserve)[1]
    traded = streams["sales"] + streams["purchases"]
    assert (traded, streams["reserve_negative"]) == pytest.approx((0, 44))


def test_the_cap_on_cycles_holds_for_each_day():
    battery = replace(LOSSLESS, max_cycles_per_day=0.5)
    _, streams = planned(LpPlanner(terms_of(battery)), [0, 10] * 24)
    assert streams["sales"] == pytest.approx(2 * 2 * 10)


def test_the_heuristic_makes_one_cycle_and_only_if_it_pays():
    terms = terms_of(Battery(1.6, 1, 0.8, grid_charging=True))
    price = np.array([[12, 10, 30, 50, 40, 20, 35], [50, 41, 45, 50, 50, 50, 50.0]])
    plan = one_cycle(terms, terms.conditions(price, 0 * price))
    assert plan.battery_mwh == pytest.approx(np.array([[-1, -1, 0, 1, 0.6, 0, 0], [0] * 7]))


def test_wear_is_paid_on_both_legs_of_a_cycle():
    terms = terms_of(Battery(1, 1, grid_charging=True, cost_per_kwh=100, cycle_life=5000))
    day, flows = terms.conditions(np.zeros((1, 2)), np.zeros((1, 2))), np.array([[-1.0, 1]])
    assert returns(
        terms.accounts(day, Plan(flows, 0 * flows, 0 * flows, np.zeros((1, 2, 2))))
    ) == pytest.approx([-20])


def test_the_policy_holds_energy_only_after_days_that_foretell_a_dear_one():
    terms, levels = terms_of(Battery(1, 1, grid_charging=True)), np.array([0.0, 1])
    sample = np.repeat([[100, 10, 10, 10.0], [5, 10, 10, 10]], 25, axis=0)
    worth = np.repeat([[0, 50.0], [0, 2]], 25, axis=0)
    closing = Closing.fit(terms.conditions(sample, 0 * sample), levels, worth)
    fresh = np.array([[110, 10, 10, 10.0], [4, 10, 10, 10]])
    plan = follow(KernelPlanner(terms), [terms.conditions(fresh, 0 * fresh)], [closing])
    assert plan.stored_mwh[:, -1] == pytest.approx([1, 0])


def test_all_reserve_together_stays_within_the_grids_limit():
    keys = {"gate": time(9), "direction": "up", "hours_held": 0}
    products = Reserve(name="a", **keys), Reserve(name="b", **keys)
    site = Site(Battery(100, 10, grid_charging=True), 0, 4, 4)
    planner = LpPlanner(Terms(site, 1.0, Tariff(), products))
    plan, _ = planned(planner, [0] * 4, reserve=[[10] * 4, [9] * 4])
    assert plan.reserve_mw[0, 0] == pytest.approx([4, 0])
