"""The choice between reserve and energy, against a mixed-integer programme of the same day."""

from datetime import time

import cvxpy as cp
import numpy as np
import pytest

from controller.dispatch.problem import Problem
from controller.dispatch.value_curve import ValueCurve
from controller.plant.battery import Battery
from controller.plant.site import Site
from controller.strategies.reserve_choice import ReserveChoice, Terms
from forecasting.markets.calls import NO_CALLS
from market.revenue import Revenue
from market.stages import Reserve
from tests.controller.situations import RECORD

SITE = Site(Battery(6, 3, 0.9, 0.9, 0, 1, grid_charging=True), 4, 4, 3)
FCR, UP, DOWN = STAGES = [
    Reserve(name=name, gate=time(8), direction=way, hours_held=hours, power_factor=factor, lot_mw=1)
    for name, way, hours, factor in [
        ("fcr", "both", 0.25, 1.25),
        ("up", "up", 1, 1),
        ("down", "down", 1, 1),
    ]
]
WEAR, MIDNIGHT, OPENING_MWH = 5.0, 70.0, 3.0


def best_by_programme(price, sun_mwh, pay, holding=None):
    """The day's earnings, with whole MW in each block: free, or as in `holding`."""
    blocks = cp.Variable((3, 6), integer=True)
    fcr, up, down = held = [blocks[n] @ np.kron(np.eye(6), np.ones(4)) for n in range(3)]
    charge, discharge, used = (cp.Variable(24, nonneg=True) for _ in range(3))
    stored = OPENING_MWH + cp.cumsum(0.9 * charge - discharge / 0.9)
    delivered = used + discharge - charge
    rules = [blocks >= 0, used <= sun_mwh, 1.25 * fcr + up <= 3, 1.25 * fcr + down <= 3]
    rules += [discharge <= 3 - fcr - up, charge <= 3 - fcr - down]
    rules += [delivered <= 4 - fcr - up, delivered >= -3 + fcr + down]
    for level in (cp.hstack([OPENING_MWH, stored[:-1]]), stored):
        rules += [level >= (0.25 * fcr + up) / 0.9, level <= 6 - (0.25 * fcr + down) * 0.9]
    if holding:
        rules += [mw == holding[stage] for stage, mw in zip(STAGES, held, strict=True)]
    earned = price @ delivered + sum(pay[s] @ mw for s, mw in zip(STAGES, held, strict=True))
    worn = WEAR * cp.sum(0.9 * charge + discharge / 0.9)
    objective = cp.Maximize(earned - worn + MIDNIGHT * (stored[-1] - OPENING_MWH))
    return cp.Problem(objective, rules).solve(cp.HIGHS, mip_rel_gap=0) - price @ sun_mwh


def choice_for(price, sun_mwh, pay):
    end = ValueCurve.flat(MIDNIGHT)
    energy = Problem.build(SITE, 1.0, sun_mwh, Revenue(price), wear=WEAR, terminal=end)
    terms = {stage: Terms(own, NO_CALLS) for stage, own in pay.items()}
    return ReserveChoice(SITE, RECORD.timeline, range(24, 48), energy, terms, (OPENING_MWH,) * 2)


def random_day(seed):
    random = np.random.default_rng(seed)
    sun = np.sin((np.arange(24) - 6) * np.pi / 12).clip(0)
    price = (100 - 70 * sun + random.normal(0, 25, 24)).clip(1)
    pay = {s: random.uniform(0, 14 * (s.up + s.down), 6).repeat(4) for s in STAGES}
    return price, sun * random.uniform(0, 4), pay


def test_block_by_block_comes_close_to_the_best_day():
    shares = []
    for seed in range(8):
        price, sun_mwh, pay = random_day(seed)
        holding = choice_for(price, sun_mwh, pay).best({}, STAGES)
        found = best_by_programme(price, sun_mwh, pay, holding)
        shares.append(found / best_by_programme(price, sun_mwh, pay))
    # The search can stop where two neighbouring blocks would have to change at once.
    assert 0.9 < min(shares) <= max(shares) < 1 + 1e-6
    assert np.mean(shares) > 0.98


@pytest.mark.parametrize("stage", STAGES, ids=lambda stage: stage.name)
def test_a_steps_cost_is_the_trading_that_it_gives_up(stage):
    price, sun_mwh, _ = random_day(0)
    nothing = {each: np.zeros(24) for each in STAGES}
    offered_mw, costs = choice_for(price, sun_mwh, nothing).ladders(nothing, stage, [])[2]
    block = np.arange(24) // 4 == 2
    earned = [
        best_by_programme(price, sun_mwh, nothing, nothing | {stage: mw * block})
        for mw in (0, *offered_mw)
    ]
    assert costs == pytest.approx(-np.diff(earned) / 4, abs=1e-4)


def test_every_blocks_cost_allows_for_what_is_held_before_and_after_it():
    price, sun_mwh, _ = random_day(1)
    nothing = {each: np.zeros(24) for each in STAGES}
    plan = nothing | {DOWN: np.repeat([1.0, 0, 2, 1, 0, 1], 4)}
    usual = best_by_programme(price, sun_mwh, nothing, plan)
    ladders = choice_for(price, sun_mwh, nothing).ladders(plan, UP, [])
    assert len(ladders) == 6
    for block, (offered_mw, costs) in enumerate(ladders):
        held_mw = offered_mw[-1] * (np.arange(24) // 4 == block)
        lost = usual - best_by_programme(price, sun_mwh, nothing, plan | {UP: held_mw})
        assert 4 * costs @ np.diff(offered_mw, prepend=0) == pytest.approx(lost, abs=1e-3)
