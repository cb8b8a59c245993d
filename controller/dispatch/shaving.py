"""What a battery can hold the import to, if it does nothing else: it covers all above a level,
and charges with all the room under it. That rule needs no foresight, and no other holds lower.

Energies are MWh over an interval. `counts` says, by charge and interval, where each level binds.
"""

from typing import Any

import numpy as np

from controller.plant.site import Site
from market.arrays import Bools, Floats, compiled, inlined

_RISES, _BINS = 12, 40
_TINY = 1e-9


def ratings(site: Site, step_h: float) -> tuple[float, ...]:
    """The usable energy, the most that is charged, discharged and imported, and η_c and η_d."""
    battery = site.battery
    flows_mw = battery.charge_mw, battery.discharge_mw, site.import_limit_mw
    usable_mwh = min(battery.usable_mwh, battery.daily_draw_mwh)
    efficiencies = battery.charge_efficiency, battery.discharge_efficiency
    return tuple(map(float, (usable_mwh, *(mw * step_h for mw in flows_mw), *efficiencies)))


def chargeable_mwh(site: Site, available_mwh: Floats, shape: tuple[int, ...]) -> Floats:
    """What the battery may take, apart from its rating and the grid's limit."""
    return np.full(shape, np.inf if site.battery.grid_charging else available_mwh)


@inlined
def _drawn(net: float, source: float, level: float, battery: Any) -> float:
    _, charge, _, limit, into, out_of = battery
    if net > level:
        return (net - level) * (1 / out_of)
    return -max(min(min(level, limit) - net, charge, source), 0.0) * into


@compiled
def holdable(
    net: Floats,
    source: Floats,
    counts: Bools,
    least: Floats,
    prices: Floats,
    opening: float,
    battery: Any,
) -> Floats:
    """For each scenario of net load, levels from `least` up that can be held from `opening` MWh.

    Where energy runs out, the level that saves most of it for its price is raised a little.
    """
    usable, charge, discharge = battery[:3]
    found, saves = np.empty((len(net), len(least))), np.zeros(len(least))
    for s in range(len(net)):
        levels = found[s]
        levels[:] = least
        for k, t in np.ndindex(counts.shape):
            if counts[k, t] and net[s, t] - discharge > levels[k]:
                levels[k] = net[s, t] - discharge
        t, left, since, then = 0, opening, 0, opening
        saves[:] = 0
        while t < net.shape[1]:
            level, binding = np.inf, -1
            for k in range(len(levels)):
                if counts[k, t] and levels[k] < level:
                    level, binding = levels[k], k
            left -= _drawn(net[s, t], source[s, t], level, battery)
            if net[s, t] > level - min(charge, source[s, t]):
                saves[binding] += 1
            t += 1
            if left >= usable:
                left, since, then = usable, t, usable
                saves[:] = 0
            elif left < -_TINY:
                best = np.argmax(saves / prices)
                levels[best] += min(max(-left / saves[best], discharge / 200), discharge / 16)
                t, left = since, then
                saves[:] = 0
    return found


@compiled
def floors(
    net: Floats,
    source: Floats,
    weights: Floats,
    counts: Bools,
    levels: Floats,
    grids: Floats,
    costs: Floats,
    rent: float,
    battery: Any,
) -> Floats:
    """The MWh to have in store at each interval's end, where each of them costs `rent` to keep.

    With less, a scenario's levels must all rise, at `costs` that are given on `grids` of levels.
    """
    usable, _, discharge = battery[:3]
    steps, rises = net.shape[1], discharge * (np.arange(_RISES + 1) / _RISES) ** 1.5
    lowest, at_stake = np.full(steps, np.inf), np.zeros((steps, _BINS + 1))
    for k, t in np.ndindex(counts.shape):
        if counts[k, t]:
            lowest[t] = min(lowest[t], levels[k])
    for s in range(len(net)):
        over = net[s] - lowest
        if over.max() <= 0:
            continue
        cost = np.zeros(_RISES + 1)
        for k in range(len(levels)):
            highest = max((net[s] * counts[k]).max(), levels[k])
            cost += np.interp(np.minimum(levels[k] + rises, highest), grids[k], costs[k])
        for j in range(_RISES):
            stake, need = weights[s] * (cost[j + 1] - cost[j]), 0.0
            for t in range(steps - 1 if stake > 0 else 0, 0, -1):
                if not need and over[t] <= rises[j]:
                    continue
                level = lowest[t] + rises[j]
                need = max(need + _drawn(net[s, t], source[s, t], level, battery), 0.0)
                # A level is lost whatever is stored, unless it is only just out of reach.
                if over[t] - rises[j] > discharge or need > 1.25 * usable:
                    break
                if need > 0:
                    at_stake[t - 1, min(int(need * (_BINS / usable)) + 1, _BINS)] += stake
    kept = np.zeros(steps)
    for t in range(steps):
        gain, best = 0.0, 0.0
        for n in range(1, _BINS + 1):
            gain += at_stake[t, n] - rent * usable / _BINS
            if gain > best:
                best, kept[t] = gain, n * usable / _BINS
    return kept
