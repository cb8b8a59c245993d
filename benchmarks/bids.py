"""The fast bid solver against HiGHS on real auctions: `python -m benchmarks.bids [CASE ...]`.

A bid's loss is HiGHS's optimum less the bid's own objective, which HiGHS computes too. It passes
within 1.5 % of the optimum's gain over a naive bid, or within 1 of the currency.
"""

import sys
from dataclasses import dataclass, field, replace

from benchmarks.common import case
from controller.dispatch.engines import FastEngine
from controller.dispatch.solvers.exact import by_highs, solve_two_stage
from controller.dispatch.solvers.linear import Solution, TwoStage
from controller.strategies.s5.auction import AuctionBidder
from controller.strategy import Strategy
from market.arrays import Floats
from simulator.engine.backtest import simulate
from simulator.engine.strategies import strategy_named

_SAMPLES = 20


@dataclass(frozen=True)
class Recording(FastEngine):
    """Keeps one auction in so many."""

    every: int = 1
    seen: list[bool] = field(default_factory=list)
    kept: list[tuple[TwoStage, Solution]] = field(default_factory=list)

    def first_stage(self, model: TwoStage) -> Solution:
        found = super().first_stage(model)
        self.seen.append(found.converged)
        if len(self.seen) % self.every == 0:
            self.kept.append((model, found))
        return found


def objective_at(model: TwoStage, volumes: Floats) -> float:
    fixed = model.first._replace(low=volumes, high=volumes)
    return solve_two_stage(model._replace(first=fixed), by_highs).objective


def check(name: str) -> None:
    inputs = case(name, {"strategies": "S0"})
    s5, days = strategy_named("S5", inputs.config), (inputs.last_day - inputs.first_day).days
    auctions = {key: it for key, it in s5.bidders.items() if isinstance(it, AuctionBidder)}
    # An odd stride meets each of four auctions a day in turn.
    engine = Recording(days * len(auctions) // _SAMPLES | 1)
    bidders = {**s5.bidders, **{key: replace(it, engine=engine) for key, it in auctions.items()}}
    simulate(inputs, own={"S5": Strategy(bidders["day_ahead"], s5.controller, bidders=bidders)})
    parts = []
    for model, found in engine.kept:
        best = solve_two_stage(model, by_highs).objective
        allowed = max(0.015 * (best - objective_at(model, model.first.start)), 1.0)
        parts.append((best - objective_at(model, found.volumes)) / allowed)
    print(
        f"{name} | {sum(part <= 1 for part in parts)} of {len(parts)} pass | the worst loses "
        f"{max(parts):.2f} of what is allowed | {engine.seen.count(False)} of {len(engine.seen)} "
        "did not reach their gap",
        flush=True,
    )


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ("de_stack", "de_intraday", "de_battery", "dk1", "dk1_wind"):
        check(chosen)
