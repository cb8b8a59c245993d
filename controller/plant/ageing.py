"""Rainflow ageing: counted for the accounts, and as hinges that an optimiser can price.

For a path x and a depth h, Σ count × (range − h)₊ is half the least total variation of any path
that stays within ±h/2 of x. A convex stress curve is a sum of such hinges.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import rainflow

from controller.plant.battery import Battery
from market.arrays import Floats, compiled

FIRST_MOVE_HINGES = 24


def cycles(path_mwh: Sequence[float] | Floats) -> tuple[Floats, Floats]:
    """Each cycle's range and count (ASTM E1049: the residue counts as half cycles)."""
    path = np.asarray(path_mwh, float).tolist()
    # The last value is repeated because the package finds no cycle in a path of two points.
    found = [(cycle[0], cycle[2]) for cycle in rainflow.extract_cycles(path + path[-1:])]
    ranges_mwh, counts = np.reshape(found, (-1, 2)).T
    return ranges_mwh, counts


def life_loss(battery: Battery, path_mwh: Sequence[float] | Floats) -> float:
    """The fraction of its cycling life that a path of stored energy costs the battery."""
    if not battery.energy_mwh:
        return 0.0
    ranges_mwh, counts = cycles(path_mwh)
    stress = counts @ (ranges_mwh / battery.energy_mwh) ** battery.depth_exponent
    return float(stress / battery.cycle_life)


def expected_life_years(battery: Battery, life_loss: float, years: float) -> float:
    """The shorter of calendar life and the cycling life at this rate of use."""
    return min(battery.calendar_life_years, years / life_loss if life_loss > 0 else np.inf)


def extended(residue_mwh: tuple[float, ...], stored_mwh: float) -> tuple[float, ...]:
    """The turning points that can still close a cycle, after the path moves on to `stored_mwh`."""
    if stored_mwh == residue_mwh[-1]:
        return residue_mwh
    points = list(residue_mwh)
    if len(points) > 1 and (stored_mwh > points[-1]) == (points[-1] > points[-2]):
        points.pop()
    points.append(stored_mwh)
    while len(points) > 2 and abs(points[-1] - points[-2]) >= abs(points[-2] - points[-3]):
        if len(points) == 3:
            del points[0]
        else:
            del points[-3:-1]
    return tuple(points)


class Hinges(NamedTuple):
    """Wear as a sum over depths: each costs `rate` per MWh that a slack follower has to move.

    Each follower stays within half its depth of the stored energy. The path so far leaves it
    anywhere from `low_mwh` to `high_mwh`.
    """

    depth_mwh: Floats
    rate: Floats
    low_mwh: Floats
    high_mwh: Floats


def hinges(battery: Battery, residue_mwh: Sequence[float], count: int) -> Hinges:
    """The stress curve through `count` + 1 depths, exact at each of them and at full depth."""
    depth_mwh, rate = _stress_hinges(battery, count)
    return Hinges(depth_mwh, rate, *_followers(np.array(residue_mwh, float), depth_mwh))


@lru_cache(maxsize=64)
def wear_per_mwh(battery: Battery) -> float:
    """The cost of moving stored energy by one MWh, either way, as part of a full-depth cycle."""
    return float(_stress_hinges(battery, 1)[1][0])


@lru_cache(maxsize=64)
def _stress_hinges(battery: Battery, count: int) -> tuple[Floats, Floats]:
    """The depths h_k in MWh and the rates r_k per MWh moved, with any shadow price in r_0."""
    if not battery.usable_mwh or not battery.wear_cost:
        return np.zeros(1), np.full(1, battery.shadow_price / 2)
    exponent = battery.depth_exponent
    # This spacing evens out the error. A curve that is not convex is planned on as its chord.
    fractions = np.linspace(0, 1, count + 1 if exponent > 1 else 2) ** (2 / exponent)
    depth_mwh = battery.usable_mwh * fractions
    full_cycle_cost = battery.wear_cost / battery.cycle_life
    cycle_cost = full_cycle_cost * (depth_mwh / battery.energy_mwh) ** exponent
    slopes = np.diff(cycle_cost) / np.diff(depth_mwh) + battery.shadow_price
    return depth_mwh[:-1].copy(), np.diff(slopes, prepend=0) / 2


@compiled
def _followers(residue_mwh: Floats, depth_mwh: Floats) -> tuple[Floats, Floats]:
    low, high = np.empty(len(depth_mwh)), np.empty(len(depth_mwh))
    for k in range(len(depth_mwh)):
        low[k], high[k] = -np.inf, np.inf
        for point in residue_mwh:
            bottom, top = point - depth_mwh[k] / 2, point + depth_mwh[k] / 2
            low[k], high[k] = min(max(low[k], bottom), top), min(max(high[k], bottom), top)
    return low, high
