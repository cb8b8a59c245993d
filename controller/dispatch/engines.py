"""The two engines that strategies plan with: the fast one, and the linear programme."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from controller.dispatch import first_move
from controller.dispatch.problem import Problem, burn_cost
from controller.dispatch.programme import site_programme
from controller.dispatch.solvers import primal_dual
from controller.dispatch.solvers.exact import StandardForm, by_cvxpy, solve_two_stage
from controller.dispatch.solvers.linear import FirstStage, Solution, TwoStage
from market.arrays import Floats


class Move(NamedTuple):
    """The first interval's battery flow, and the expected objective of the whole horizon."""

    battery_mwh: float
    objective: float


class Engine(Protocol):
    def first_move(self, problem: Problem) -> Move:
        """The best flow that is common to all scenarios; later ones may differ by scenario."""
        ...

    def moves_at(self, problem: Problem, prices: Floats) -> Floats:
        """The best first flow if the battery alone could trade at each of these prices now."""
        ...

    def first_stage(self, model: TwoStage) -> Solution:
        """The best volumes of an auction's curves."""
        ...


@dataclass(frozen=True)
class FastEngine:
    """The kernel for moves, and the primal-dual solver for curves."""

    def first_move(self, problem: Problem) -> Move:
        return Move._make(first_move.best(problem))

    def moves_at(self, problem: Problem, prices: Floats) -> Floats:
        return first_move.at_prices(problem, prices)

    def first_stage(self, model: TwoStage) -> Solution:
        return primal_dual.solve(model)


@dataclass(frozen=True)
class LpEngine:
    """The reference: it gives the whole programme to a general solver."""

    solve: Callable[[StandardForm], Floats] = by_cvxpy

    def first_move(self, problem: Problem) -> Move:
        site, opening = site_programme(problem), float(problem.opening_mwh[0])
        # The first stage is the level after the first interval.
        common, count = site.programme.rows((site.stored[1:2], 1.0)), len(problem.weights)
        top = np.array([[max(problem.storage.max_mwh, opening)]])
        first = FirstStage(
            common[None], np.ones((1, 1, count)), np.zeros((1, count)), 0 * top, top, top
        )
        stored_mwh, objective, _ = self.first_stage(
            TwoStage(site.programme, first, problem.weights, np.ones(count))
        )
        return Move(problem.storage.flow_mwh(opening - stored_mwh).item(), objective)

    def moves_at(self, problem: Problem, prices: Floats) -> Floats:
        flows = {p: self.first_move(_alone(problem, p)).battery_mwh for p in set(prices.tolist())}
        return np.array([flows[price] for price in prices.tolist()])

    def first_stage(self, model: TwoStage) -> Solution:
        return solve_two_stage(model, self.solve)


def _alone(problem: Problem, price: float) -> Problem:
    """A copy whose first interval has only the battery, trading at `price` with no grid limit."""
    problem = problem._replace(table=problem.table.copy(), prices=problem.prices.copy())
    now = problem._replace(table=problem.table[..., 0]).intervals
    now.available_mwh[:] = now.load_mwh[:] = now.spare_mwh[:] = 0
    now.least_mwh[:], now.most_mwh[:] = -now.charge_mwh, now.discharge_mwh
    now.burn_cost[:] = burn_cost(problem.storage, price, now.put_cost[0] + now.draw_cost[0])
    problem.prices[:, 0] = price
    return problem


def engine_for(name: str) -> Engine:
    return FastEngine() if name == "fast" else LpEngine()
