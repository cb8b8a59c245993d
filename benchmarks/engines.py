"""The fast engine against cvxpy on ECOS: `python -m benchmarks.engines`."""

from collections.abc import Callable
from time import perf_counter

import cvxpy as cp
import numpy as np

from benchmarks.common import case
from controller.dispatch.engines import Engine, FastEngine, LpEngine, Move
from controller.dispatch.kernel import values_from
from controller.dispatch.problem import Intervals, Problem
from controller.plant.ageing import FIRST_MOVE_HINGES, hinges, wear_per_mwh
from controller.plant.site import Site
from market.arrays import Floats
from market.revenue import Revenue
from simulator.engine.backtest import simulate


def decision(site: Site, steps: int, scenarios: int, seed: int) -> Problem:
    """A day with clouds, a cheap noon and a dear evening."""
    random, step_h, battery = np.random.default_rng(seed), 24 / steps, site.battery
    sun = np.sin((np.arange(steps) * step_h - 6) * np.pi / 12).clip(0)
    clouds = random.uniform(0.3, 1, (scenarios, 1)) + random.normal(0, 0.1, (scenarios, steps))
    price = 90 - 100 * sun + random.normal(0, 10, steps)
    return Problem.build(
        site,
        step_h,
        8 * step_h * sun * clouds.clip(0),
        Revenue.around(
            5 * step_h * sun,
            price - random.uniform(0, 40, steps),
            price + random.uniform(0, 40, steps),
        ),
        opening_mwh=0.5 * battery.energy_mwh,
        rainflow_steps=1,
        rainflow=hinges(battery, [0.5 * battery.energy_mwh], FIRST_MOVE_HINGES),
    )


def timed(engine: Engine, problems: list[Problem], repeats: int) -> tuple[float, list[Move]]:
    """The median seconds per decision, once compiled."""
    engine.first_move(problems[0])
    seconds, moves = [], []
    for problem in problems * repeats:
        started = perf_counter()
        moves.append(engine.first_move(problem))
        seconds.append(perf_counter() - started)
    return float(np.median(seconds)), moves


def per_decision(site: Site) -> None:
    print("| Steps × scenarios | fast, ms | cvxpy on ECOS, ms | Ratio |\n|---|---|---|---|")
    for steps, scenarios in ((24, 10), (96, 10), (96, 50)):
        problems = [decision(site, steps, scenarios, seed) for seed in range(5)]
        fast, moves = timed(FastEngine(), problems, 50)
        slow, checks = timed(LpEngine(), problems, 1)
        for move, check in zip(moves, checks, strict=False):
            np.testing.assert_allclose(move.objective, check.objective, rtol=1e-5)
        print(
            f"| {steps} × {scenarios} | {fast * 1e3:.3f} | {slow * 1e3:.0f} | {slow / fast:.0f} |"
        )


def per_backtest() -> None:
    seconds = {}
    for engine in ("fast", "cvxpy"):
        inputs = case("fr_paper", {"strategies": "S4", "controller.engine": engine})
        summary = simulate(inputs).summary
        seconds[engine] = summary["seconds"]["dispatch"]
        net = summary["strategies"]["S4"]["net"]
        print(f"S4 on fr_paper, {engine}: dispatch {seconds[engine]:.2f} s, net {net:,.0f}")
    print(f"Ratio: {seconds['cvxpy'] / seconds['fast']:.0f}")


def exact_reward(problem: Problem) -> float:
    """One scenario with a binary for the battery's direction and one for the imbalance's sign."""
    limits, given = problem.storage, Intervals(*problem.table[:, 0])
    available = given.available_mwh
    charge, discharge, cut, long, short = (
        cp.Variable(len(available), nonneg=True) for _ in range(5)
    )
    charging, is_long = (cp.Variable(len(available), boolean=True) for _ in range(2))
    put_in, drawn = charge * limits.charge_efficiency, discharge / limits.discharge_efficiency
    stored = problem.opening_mwh[0] + cp.cumsum(put_in - drawn)
    delivered = available - cut + discharge - charge
    widest = np.max(given.most_mwh - given.least_mwh)
    rules = [
        charge <= cp.multiply(given.charge_mwh, charging),
        discharge <= cp.multiply(given.discharge_mwh, 1 - charging),
    ]
    rules += [stored >= limits.min_mwh, stored <= limits.max_mwh, cut <= available]
    rules += [delivered >= given.least_mwh, delivered <= given.most_mwh]
    rules += [long - short == delivered - problem.kinks_mwh[0, :, 0]]
    rules += [long <= widest * is_long, short <= widest * (1 - is_long)]
    reward = problem.prices[0, :, 1] @ long - problem.prices[0, :, 0] @ short
    reward -= given.put_cost @ put_in + given.draw_cost @ drawn
    return float(cp.Problem(cp.Maximize(reward), rules).solve(cp.HIGHS, mip_rel_gap=1e-7))


def concavity_loss() -> None:
    """What the concave restriction gives up, on each real day that has a negative price."""
    inputs = case("dk1")
    site, table = inputs.config.site(), inputs.record
    wears: dict[str, Callable[[], float]] = {
        "with": lambda: wear_per_mwh(site.battery),
        "without": float,
    }
    for name, wear in wears.items():
        totals: Floats = np.zeros(3)
        for first in inputs.rows[:-24:24]:
            price, power = (
                table.values(c, range(first, first + 24)) for c in ("price_da", "power_mw")
            )
            if price.min() < 0:
                opening = site.battery.initial_mwh
                problem = Problem.build(
                    site, 1, power, Revenue(price), opening_mwh=opening, wear=wear()
                )
                totals += 1, values_from(problem, np.array([opening]))[0, 0], exact_reward(problem)
        days, restricted, exact = totals
        print(
            f"dk1's {days:.0f} days with negative prices, {name} wear: {restricted:,.0f} against "
            f"an exact {exact:,.0f}, a loss of at most {1 - restricted / exact:.2%}"
        )


if __name__ == "__main__":
    per_decision(case("de_15min").config.site())
    per_backtest()
    concavity_loss()
