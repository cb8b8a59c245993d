"""The Longstaff-Schwartz dynamic programme over storage levels (Díaz et al., Algorithm 1).

The least income loss is the most income, which is what this maximises. Arrays have a row an
interval and a column a path. A move is a change of level, charging positive. Beside whole moves,
the exact ones that meet a power or export limit are tried, with values between levels interpolated.
"""

from typing import NamedTuple

import numpy as np

from controller.dispatch.problem import Storage
from controller.plant.site import Site
from market.arrays import Floats, compiled

_RIDGE = 1e-6
_TIE = 1e-9


class Limits(NamedTuple):
    """The paper's plant over one interval, as plain numbers."""

    min_mwh: float
    max_mwh: float
    rated_mwh: float
    charge_efficiency: float
    discharge_efficiency: float
    least_mwh: float
    most_mwh: float
    may_curtail: bool

    @classmethod
    def of(cls, site: Site, step_h: float) -> "Limits":
        (low, high, *losses), bounds = Storage.of(site.battery), site.envelope(step_h)
        numbers = low, high, max(bounds[:2]), *losses, bounds.least_mwh, bounds.most_mwh
        return cls._make([*map(float, numbers), site.curtailment])


class Trajectories(NamedTuple):
    """`basis` has a third axis: the regressors, which describe the present state."""

    available_mwh: Floats
    price: Floats
    basis: Floats

    @classmethod
    def known(cls, available_mwh: Floats, price: Floats) -> "Trajectories":
        """One path. A constant fits it exactly, so the programme on it is the deterministic one."""
        available_mwh, price = (np.array(x, float).reshape(-1, 1) for x in (available_mwh, price))
        return cls(available_mwh, price, np.ones((len(price), 1, 1)))


def fit(limits: Limits, levels: int, paths: Trajectories) -> Floats:
    """The policy: by interval, the weights of the basis in the expected worth of ending at a level.

    There are `levels` steps from empty to full. Energy left at the very end is worth nothing.
    """
    across = paths.basis.transpose(0, 2, 1)
    ridge = _RIDGE * np.diag(np.arange(across.shape[1]) > 0)
    return _backward(limits, levels, paths, np.linalg.solve(across @ paths.basis + ridge, across))


@compiled
def follow_policy(limits: Limits, policy: Floats, paths: Trajectories) -> tuple[Floats, Floats]:
    """Energy delivered, and stored above the floor, under a policy. Each path starts empty."""
    levels = policy.shape[2] - 1
    level_mwh = (limits.max_mwh - limits.min_mwh) / levels
    delivered, stored = np.empty_like(paths.price), np.empty_like(paths.price)
    at = np.zeros(paths.price.shape[1])
    for t in range(len(policy)):
        worths = paths.basis[t] @ policy[t]
        for path, here in enumerate(at):
            available, price = paths.available_mwh[t, path], paths.price[t, path]
            worth = worths[path]
            down, kink, up = _reach(limits, level_mwh, available)
            lowest, highest = max(here + down, 0.0), min(here + up, levels)
            special = (here, lowest, min(max(here + kink, lowest), highest), highest)
            first, best = int(np.ceil(lowest)), -np.inf
            for i in range(-len(special), int(highest) - first + 1):
                target = special[i + len(special)] if i < 0 else float(first + i)
                below = min(int(target), levels - 1)
                later = worth[below] + (target - below) * (worth[below + 1] - worth[below])
                sold = _delivery(limits, (target - here) * level_mwh, available, price)
                if sold * price + later > best + _TIE * level_mwh:
                    best, at[path], delivered[t, path] = sold * price + later, target, sold
            stored[t, path] = at[path] * level_mwh
    return delivered, stored


@compiled
def _backward(limits: Limits, levels: int, paths: Trajectories, projection: Floats) -> Floats:
    steps, count, terms = paths.basis.shape
    policy = np.empty((steps, terms, levels + 1))
    realised = np.zeros((count, levels + 1))  # What each path goes on to earn, from each level.
    work = np.empty((2, levels + 1))
    for t in range(steps - 1, -1, -1):
        policy[t] = projection[t] @ realised
        worth = paths.basis[t] @ policy[t]
        for path in range(count):
            available, price = paths.available_mwh[t, path], paths.price[t, path]
            _step_back(limits, available, price, worth[path], realised[path], work)
    return policy


@compiled
def _step_back(
    limits: Limits, available: float, price: float, worth: Floats, realised: Floats, work: Floats
) -> None:
    """At every level, take the move that is expected to pay best, and book what it really pays."""
    levels, (best, earned) = len(worth) - 1, (work[0], work[1])
    level_mwh = (limits.max_mwh - limits.min_mwh) / levels
    down, kink, up = _reach(limits, level_mwh, available)
    down, up = max(down, -levels), min(up, levels)
    special = (0.0, down, min(max(kink, down), up), up)
    first = int(np.ceil(down))
    best[:] = -np.inf
    for i in range(-len(special), int(up) - first + 1):
        move = special[i + len(special)] if i < 0 else float(first + i)
        income = price * _delivery(limits, move * level_mwh, available, price)
        whole = int(np.floor(move))
        part, between = move - whole, int(move > whole)
        # Unsigned indices need no test for wrapping round, so the inner loop is vectorised.
        source, target, above = np.uint(max(-whole, 0)), np.uint(max(whole, 0)), np.uint(between)
        for k in range(np.uint(levels + 1 - max(-whole, whole + between, 0))):
            expected, real = worth[target + k], realised[target + k]
            expected += income + part * (worth[target + above + k] - expected)
            real += income + part * (realised[target + above + k] - real)
            earned[source + k] = real if expected > best[source + k] else earned[source + k]
            best[source + k] = max(best[source + k], expected)
    for level in range(levels + 1):  # Only differences between levels decide anything.
        realised[level] = earned[level] - earned[0]


@compiled
def _reach(limits: Limits, level_mwh: float, available: float) -> tuple[float, float, float]:
    """The moves that discharge the most, that just fill the export limit, and that charge most."""
    room = limits.most_mwh - available
    discharge = min(limits.rated_mwh, max(room, 0.0))
    charge = min(limits.rated_mwh, available - limits.least_mwh)
    drawn = room / limits.discharge_efficiency if room > 0 else room * limits.charge_efficiency
    return (
        -discharge / limits.discharge_efficiency / level_mwh,
        -drawn / level_mwh,
        charge * limits.charge_efficiency / level_mwh,
    )


@compiled
def _delivery(limits: Limits, gained_mwh: float, available: float, price: float) -> float:
    losses = 1 / limits.charge_efficiency if gained_mwh > 0 else limits.discharge_efficiency
    flow = -gained_mwh * losses
    if price < 0 and limits.may_curtail:
        return max(flow, limits.least_mwh)
    return min(available + flow, limits.most_mwh)
