"""The same rolling horizon in every tool: first that they agree, then how long they take."""

from collections.abc import Mapping

import numpy as np

from benchmarks.peers.environments import Peer, described
from benchmarks.peers.models import (
    Answer,
    Decision,
    Ratings,
    Runner,
    Solve,
    cvxpy_model,
    highs_model,
)
from controller.dispatch.engines import FastEngine
from controller.dispatch.problem import Problem, Storage
from controller.plant.battery import Battery
from controller.plant.site import Site
from market.revenue import Revenue
from simulator.cli.terminal import show_table
from simulator.config.loading import load_config
from simulator.data.synthetic import synthetic_table
from simulator.studies.income_loss.switching import Limits

SIZES = {(24, 1): 240, (96, 50): 12}  # (steps, scenarios): decisions in a row
SLOW_SHARE = {"PyPSA": (4, 2), "energypylinear": (12, 0)}  # the first so many, at each size
ROUNDS = 3
TOLERANCE = 1e-6


def rolling_horizon(steps: int, scenarios: int, count: int) -> tuple[Ratings, list[Decision]]:
    """A site, and a day-long decision for each interval in turn, from the level that the last left.

    Prices stay positive. Below zero a plain LP burns energy, and pvbess by design does not.
    """
    config = load_config(
        {
            "plant": {"capacity_mw": 10, "export_limit_mw": 8, "import_limit_mw": 5},
            "battery": {"energy_mwh": 10, "power_mw": 5, "soc_min": 0, "grid_charging": True},
            "market": {"timezone": "Europe/Berlin", "product_minutes": 1440 // steps},
        }
    )
    table, limits = synthetic_table(config), Limits.of(config.site(), 24 / steps)
    site, random = described(limits, 0.0), np.random.default_rng(1)
    noise = np.exp(0.05 * random.standard_normal((2, scenarios, count + steps)).cumsum(axis=2))
    stored_mwh, decisions = 0.0, []
    for start in range(count):
        rows = table.iloc[steps // 3 + start :][:steps]
        drift = noise[..., start : start + steps] / noise[..., start, None]
        price = rows["price_da"].clip(1).to_numpy() * drift[0]
        available = rows["power_mw"].to_numpy() * drift[1] * 24 / steps
        decisions.append(
            {"stored": stored_mwh, "price": price.tolist(), "available": available.tolist()}
        )
        ((_, _, flow_mwh),) = Runner(pvbess_model).solve(site, decisions[-1:])
        stored_mwh = float(
            np.clip(
                stored_mwh - Storage.of(config.storage()).drawn_mwh(flow_mwh), 0, limits.max_mwh
            )
        )
    return site, decisions


def pvbess_model(site: Ratings, _: tuple[int, int]) -> Solve:
    """Building the problem is timed too. It gives the first flow, which is all a decision needs."""
    ratings = (
        site[name] for name in ("usable", "rated", "charge_efficiency", "discharge_efficiency")
    )
    battery = Battery(*ratings, grid_charging=True)  # type: ignore[arg-type,misc]
    plant, engine = Site(battery, 0, site["most"], -site["least"]), FastEngine()

    def solve(decision: Decision) -> Answer:
        price = Revenue(decision["price"])
        problem = Problem.build(
            plant, 1.0, decision["available"], price, opening_mwh=decision["stored"]
        )
        move = engine.first_move(problem)
        return move.objective, (), move.battery_mwh

    return solve


def compare_speed(peers: Mapping[str, Peer]) -> None:
    tools: dict[str, Peer | Runner] = {
        **peers,
        "cvxpy": Runner(cvxpy_model),
        "kept HiGHS": Runner(highs_model),
        "pvbess": Runner(pvbess_model),
    }
    trials = {}
    for position, (size, count) in enumerate(SIZES.items()):
        site, decisions = rolling_horizon(*size, count)
        ours = np.array([reward for reward, *_ in tools["pvbess"].solve(site, decisions)])
        for name, tool in tools.items():
            if some := decisions[: SLOW_SHARE[name][position] if name in SLOW_SHARE else count]:
                theirs = np.array([reward for reward, *_ in tool.solve(site, some)])
                if not (gap := np.abs(theirs / ours[: len(some)] - 1).max()) <= TOLERANCE:
                    raise SystemExit(f"{name} and pvbess differ by {gap:.1e} at {size}.")
                trials[size, name] = (site, some, gap)

    # Tools take turns, so that a busy spell of the machine falls on all; each keeps its best round.
    seconds = dict.fromkeys(trials, np.inf)
    for _ in range(ROUNDS):
        for (size, name), (site, some, _) in trials.items():
            seconds[size, name] = min(seconds[size, name], tools[name].cpu_seconds(site, some))
    show_table(
        ["Steps × scenarios", "Tool", "Decisions", "Objective gap", "CPU ms each", "× pvbess"],
        [
            [
                "{} × {}".format(*size),
                name,
                str(len(some)),
                f"{gap:.0e}",
                f"{1000 * seconds[size, name]:,.3f}",
                f"{seconds[size, name] / seconds[size, 'pvbess']:,.1f}",
            ]
            for (size, name), (_, some, gap) in trials.items()
        ],
    )
