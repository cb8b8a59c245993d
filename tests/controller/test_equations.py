"""Every solver against the manual's equations, over random plants, tariffs and reserve."""

from dataclasses import replace
from datetime import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.dispatch.engines import FastEngine, LpEngine
from controller.dispatch.kernel import schedules, values_from
from controller.dispatch.problem import NO_CAPS, Problem
from controller.dispatch.programme import site_programme
from controller.dispatch.solvers.exact import by_highs
from controller.dispatch.solvers.linear import Risk
from controller.dispatch.value_curve import ValueCurve
from controller.long_run.lp_planner import LpPlanner
from controller.long_run.planner import Terms
from controller.plant.ageing import hinges
from controller.plant.battery import Battery
from controller.plant.envelope import Availability
from controller.plant.site import Site
from controller.reserve import held_by, through_each
from controller.strategies.s5.auction import AuctionBidder
from controller.strategies.s5.inputs import Settings
from market.contracts import Contract
from market.stages import DayAhead, Reserve
from market.tariff import Charges, Tariff
from tests.controller import equations
from tests.controller.situations import at_gate

PRODUCTS = (
    SimpleNamespace(way="both", hours=0.25, factor=1.25, lot=0.25),
    SimpleNamespace(way="up", hours=1.0, factor=1.0, lot=0.5),
    SimpleNamespace(way="down", hours=0.5, factor=1.1, lot=0.25),
)
STAGES = tuple(
    Reserve(
        name=p.way,
        gate=time(9),
        direction=p.way,
        block_hours=2,
        hours_held=p.hours,
        power_factor=p.factor,
        lot_mw=p.lot,
    )
    for p in PRODUCTS
)


def random_case(seed, scenarios=1, steps=6, **changes):
    random = np.random.default_rng(seed)

    def one_of(*options):
        return options[random.integers(len(options))]

    def by_interval(usual, lowest):
        return one_of(
            usual + np.zeros(steps), random.uniform(lowest, 1.4, steps).clip(0, 1) * usual
        )

    energy, grid_charging = one_of(2.0, 5.0), one_of(True, True, False)
    export_limit, import_limit = by_interval(one_of(1.5, 6), 0.4), by_interval(one_of(0.8, 4), 0.4)
    weights, price = random.uniform(0.2, 1, scenarios), random.normal(30, 60, (scenarios, steps))
    share, strike, on_output = one_of(
        (0, 0, False), (1, 90, True), (0.5, 20, True), (0.6, 55, False)
    )
    on_output |= grid_charging
    case = SimpleNamespace(
        energy=energy,
        low=0.1 * energy,
        high=0.9 * energy,
        opening=energy * one_of(0.1, 0.4, 0.9, 0.02),
        power=one_of(1.0, 3.0),
        eta_c=one_of(1, 0.9),
        eta_d=one_of(0.95, 0.8),
        cycle_cost=energy * one_of(0, 25),
        exponent=one_of(1, 1.5, 2),
        cap=None,
        grid_charging=grid_charging,
        curtails=one_of(True, True, False),
        export_limit=export_limit,
        import_limit=import_limit,
        in_service=by_interval(1, 0.5),
        weights=weights / weights.sum(),
        available=random.uniform(-2, 4, (scenarios, steps)).clip(0),
        load=one_of(0, 2) * random.uniform(0, 1, steps),
        price=price.round(2),
        below=random.uniform(0, 30, steps),
        above=random.uniform(0, 30, steps),
        position=random.uniform(-0.3, 0.6, steps),
        import_charge=one_of(0, 0, 35),
        premium=one_of(0, 0, 25),
        contract=(share, strike, on_output),
        products=PRODUCTS,
        mw=one_of(0, 0.1)
        * random.integers(0, 3, (3, steps))
        * [[grid_charging], [1], [grid_charging]],
        worth=(random.uniform(40, 90), random.uniform(-10, 40), 0.5 * energy),
    )
    vars(case).update(changes)
    # Contracts follow the first scenario's prices.
    share, strike, on_output = case.contract
    paid = share * (strike - case.price[0])
    case.on_output, case.on_export = paid * on_output, paid * (not on_output) + case.premium
    return case


def site_of(case):
    battery = Battery(
        case.energy,
        case.power,
        case.eta_c,
        case.eta_d,
        0.1,
        0.9,
        case.opening / case.energy,
        case.grid_charging,
        case.cycle_cost / case.energy,
        1000,
        case.exponent,
    )
    return Site(battery, 4, case.export_limit.max(), case.import_limit.max(), case.curtails)


def tariff_of(case):
    share, strike, on_output = case.contract
    contracts = (
        Contract.premium(case.premium, None),
        Contract("ppa", strike, share, on_output=on_output),
    )
    return Tariff(contracts, Charges(case.import_charge), case.grid_charging, case.power)


def worth_of(case):
    return ValueCurve(np.array(case.worth[2:]), np.array(case.worth[:2]))


def problem_of(case, n=1, rainflow_steps=None):
    """With what the product leaves out of R, which it counts from its first kink."""
    site, tariff = site_of(case), tariff_of(case)
    support = tariff.support(case.price[0], case.available, 1.0)
    revenue = tariff.revenue(case.price, support, case.position, case.below, case.above)
    held = through_each(held_by(dict(zip(STAGES, np.pad(case.mw, ((0, 0), (0, 1))), strict=True))))
    limits = Availability(case.in_service, case.export_limit, case.import_limit)
    problem = Problem.build(
        site,
        1.0,
        case.available,
        revenue,
        load_mwh=case.load,
        envelope=site.envelope(1.0, held, limits, case.load),
        opening_mwh=case.opening,
        weights=case.weights,
        rainflow=hinges(site.battery, [case.opening], n),
        rainflow_steps=rainflow_steps or (1 if n == 1 else None),
        terminal=worth_of(case),
        draw_caps=NO_CAPS if case.cap is None else np.array([[len(case.load), case.cap]]),
    )
    first = problem.kinks_mwh[..., 0]
    s = support.on_export + 0 * first
    charge = np.maximum(case.import_charge - s, 0) * bool(case.import_charge)
    at_first = (case.price + case.above) * (first - case.position) + s * first
    return problem, case.weights @ (at_first - charge * np.maximum(-first, 0)).sum(axis=1)


seeds = st.integers(0, 10**6)


@settings(max_examples=60)
@given(seeds, st.sampled_from([1, 3]))
def test_every_engine_finds_the_best_first_move(seed, scenarios):
    problem, left_out = problem_of(case := random_case(seed, scenarios, 5))
    exact = equations.dispatch(case, problem.penalty) - left_out
    for engine in (FastEngine(), LpEngine(by_highs), LpEngine()):
        assert engine.first_move(problem).objective == pytest.approx(exact, abs=2e-3)


@settings(max_examples=60)
@given(seeds)
def test_the_kernels_plan_is_the_best_and_never_flatters_the_true_plant(seed):
    problem, left_out = problem_of(case := random_case(seed))
    exact, plan = equations.dispatch(case, problem.penalty), schedules(problem)
    assert values_from(problem, problem.opening_mwh).item() + left_out == pytest.approx(
        exact, abs=1e-3
    )
    assert equations.dispatch(case, problem.penalty, levels=plan.stored_mwh) == pytest.approx(
        exact, abs=0.01
    )
    assert equations.dispatch(case, problem.penalty, concave=False) >= exact - 1e-3


@given(seeds, st.sampled_from([None, 0.0, 1.3]))
def test_a_schedule_with_rainflow_wear_and_a_cap_is_the_best(seed, cap):
    problem, _ = problem_of(case := random_case(seed, cap=cap), n=4)
    levels = site_programme(problem).solved().stored_mwh
    exact = equations.dispatch(case, problem.penalty, n=4)
    assert equations.dispatch(case, problem.penalty, n=4, levels=levels) == pytest.approx(
        exact, abs=0.01
    )


@settings(max_examples=25)
@given(seeds)
def test_a_long_run_plan_sells_the_best_reserve(seed):
    steady = {"export_limit": np.full(6, 4.0), "import_limit": np.full(6, 3.0), "in_service": 1}
    case = random_case(
        seed, load=np.zeros(6), curtails=True, grid_charging=True, contract=(1, 70, True), **steady
    )
    case.opening = np.clip(case.opening, case.low, case.high)
    pay = np.random.default_rng(seed).uniform(0, 60, (3, 3)).repeat(2, axis=1)
    terms, levels = (
        Terms(site_of(case), 1.0, tariff_of(case), STAGES),
        np.array([case.low, 0.4 * case.energy, case.worth[2], case.high]),
    )
    day, later = (
        terms.conditions(case.price, case.available, pay),
        worth_of(case).value(levels)[None],
    )
    pooled = replace(terms, reserves=tuple(replace(stage, lot_mw=0) for stage in STAGES))
    value = np.interp(case.opening, levels, LpPlanner(pooled).values(day, levels, later)[0])
    assert value == pytest.approx(equations.reserve(case, pay, False), abs=1e-3)
    plan = LpPlanner(terms).plan(day, np.array([case.opening]), [worth_of(case)], np.zeros(1, int))
    # In whole lots it is rounded down, so it is feasible and need not be the best.
    assert equations.reserve(case, pay, True, plan.reserve_mw[0].T) <= value + 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_s5s_bid_is_near_the_best_of_the_two_stage_programme(seed):
    random, sun = np.random.default_rng(seed), np.sin((np.arange(24) - 6) * np.pi / 12).clip(0)
    # Two paths of prices, far enough apart that a curve has a knot for each.
    price = (
        120 - 70 * sun + random.normal(0, 15, 24) + random.uniform(2, 25, 24) * [[-1], [1]]
    ).clip(5)
    case = random_case(
        seed,
        4,
        24,
        price=price.round(2).repeat(2, axis=0),
        available=np.outer([2, 3.5] * 2, sun),
        weights=np.full(4, 0.25),
        export_limit=np.full(24, 3.0),
        import_limit=np.full(24, 2.0),
        in_service=1,
        load=np.zeros(24),
        products=(),
        energy=4,
        low=0.4,
        high=3.6,
        opening=1.0,
        power=2.0,
        eta_c=0.85,
        eta_d=0.85,
        cycle_cost=160,
        exponent=2,
        premium=0,
        contract=(0, 0, False),
    )
    sigma, fee, risk = 8.0, 1.0, Risk(0.6 * (seed % 2), 0.5)
    situation = at_gate(
        site_of(case), case.available, case.price, case.below, case.above, worth_of(case), sigma
    )
    situation = replace(situation, round=situation.round._replace(stage=DayAhead(fee_per_mwh=fee)))
    case.below, case.above = case.below + 0.01, case.above + 0.01
    exact = equations.bid(case, sigma, fee, *risk)
    naive = np.tile(np.median(case.available, axis=0), (4, 1))
    gain = exact - equations.bid(case, sigma, fee, *risk, naive)
    for engine, allowed in ((FastEngine(), max(0.015 * gain, 1)), (LpEngine(), 0.2)):
        curves = AuctionBidder(engine, Settings(tariff_of(case)), risk).bid(situation).curves
        sold = np.array(
            [[c.volume_mw(p) for c, p in zip(curves, path, strict=True)] for path in case.price]
        )
        assert -1e-3 <= exact - equations.bid(case, sigma, fee, *risk, sold) <= allowed
