"""Storage under Markov load as an average-cost decision process (Geske and Green, eqs. 8-16)."""

from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np
from scipy import sparse

from controller.dispatch.solvers.linear import SolverError
from controller.plant.battery import Battery
from market.arrays import Bools, Floats, Ints
from simulator.studies.system.markov import Chain

_MOST_SWEEPS = 200_000


@dataclass(frozen=True)
class Process:
    """A state is a load and a level of storage; an action moves the level by some steps.

    Arrays over choices have the axes load, level, move. Costs have the axes load, move.
    """

    chain: Chain
    battery: Battery
    step_mwh: float

    @cached_property
    def levels(self) -> int:
        return self._steps(self.battery.usable_mwh) + 1

    @cached_property
    def moves(self) -> Ints:
        battery = self.battery
        down = self._steps(min(battery.drawn_mwh(battery.power_mw), battery.usable_mwh))
        up = self._steps(min(-battery.drawn_mwh(-battery.power_mw), battery.usable_mwh))
        return np.arange(-down, up + 1)

    @cached_property
    def net_load_mw(self) -> Floats:
        """What power stations are asked for, by load and move."""
        flow_mw = [self.battery.flow_mwh(-move * self.step_mwh) for move in self.moves]
        return np.subtract.outer(self.chain.load_mw, flow_mw)

    @cached_property
    def targets(self) -> Ints:
        return np.add.outer(np.arange(self.levels), self.moves)

    @cached_property
    def allowed(self) -> Bools:
        """Moves that stay in the store and discharge no more than one step past the load."""
        inside = (self.targets >= 0) & (self.targets < self.levels)
        one_less_mw = np.roll(self.net_load_mw, -1, axis=1)
        useful = (self.moves >= 0) | (one_less_mw > 0)
        return inside & useful[:, None, :]

    def _steps(self, energy_mwh: float) -> int:
        return int(energy_mwh / self.step_mwh + 1e-9)


class PolicyProgramme:
    """Eqs. 11 to 15, minimised. Only costs change with capacities, so each solve starts warm."""

    def __init__(self, process: Process) -> None:
        self._allowed = process.allowed
        self._load, level, self._move = np.nonzero(process.allowed)
        count, states = len(level), len(process.chain.load_mw) * process.levels
        choices = np.arange(count)
        leaving = sparse.coo_array(
            (np.ones(count), (self._load * process.levels + level, choices)), (states, count)
        )
        onward = sparse.csr_array(process.chain.transitions)[self._load].tocoo()
        reached = onward.col * process.levels + process.targets[level, self._move][onward.row]
        arriving = sparse.coo_array((onward.data, (reached, onward.row)), (states, count))
        # One balance follows from the others; the sum to one takes its place.
        rows = sparse.vstack([np.ones((1, count)), (leaving - arriving).tocsr()[1:]], "csr")
        # Shares sum to `states`, which keeps rare ones clear of the solver's tolerance.
        totals = np.append(float(states), np.zeros(states - 1))
        self._highs = highspy.Highs()
        self._highs.silent()
        self._highs.addVars(count, np.zeros(count), np.full(count, np.inf))
        self._highs.addRows(states, totals, totals, rows.nnz, rows.indptr, rows.indices, rows.data)
        self._highs.setOptionValue("simplex_strategy", 4)  # Primal: the last basis stays feasible.
        for tolerance in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self._highs.setOptionValue(tolerance, 1e-9)

    def solve(self, costs: Floats) -> tuple[float, Floats]:
        """The least mean cost, and the long-run share of hours of each choice."""
        each = costs[self._load, self._move]
        self._highs.changeColsCost(len(each), np.arange(len(each)), each / (each.mean() or 1))
        self._highs.run()
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverError(self._highs.modelStatusToString(status), {"costs": costs})
        shares = np.zeros(self._allowed.shape)
        shares[self._allowed] = np.clip(self._highs.getSolution().col_value, 0, None)
        shares /= shares.sum()
        return float(shares[self._allowed] @ each), shares


def relative_values(process: Process, costs: Floats) -> tuple[float, Floats]:
    """The least mean cost by relative value iteration, and each choice's regret against the best.

    Each sweep keeps a tenth of the old values, so that a periodic chain converges too.
    """
    now = np.where(process.allowed, costs[:, None, :], np.inf)
    targets = process.targets.clip(0, process.levels - 1)
    values = np.zeros(now.shape[:2])
    for _ in range(_MOST_SWEEPS):
        choices = now + (process.chain.transitions @ values)[:, targets]
        best = choices.min(axis=2)
        change = best - values
        if np.ptp(change) <= 1e-11 * costs.max():
            return float(change.mean()), choices - best[..., None]
        values += 0.9 * (change - change[0, 0])
    raise SolverError("relative value iteration did not converge", {"costs": costs})
