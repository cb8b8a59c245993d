"""How much of each reserve product to hold in each block of a day, beside trading energy.

The worth of energy trading falls concavely with the MW held back, and the kernel gives it for many
holdings at once. So blocks are revisited in turn, each taking its best mix of products.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import isotonic_regression

from controller.dispatch.problem import Problem
from controller.plant.envelope import FULL, Availability
from controller.plant.site import Site
from controller.reserve import held_by, room_mw, through_each
from controller.strategies.energy_day import gains
from market.arrays import Bools, Floats
from market.calendar import Timeline
from market.stages import Reserve

# By product, the MW in each interval of the day. A further axis in front holds alternatives.
Holding = dict[Reserve, Floats]
_MOST_MIXES, _MOST_STEPS, _MOST_SWEEPS = 400, 10, 4


@dataclass(frozen=True)
class ReserveChoice:
    """Solves eq. 7. `energy` is the day's trading, from `opening_mwh` or, if None, any level.

    `before` is the MW held in the interval before `rows`; `margins_h` are as in `held_by`.
    """

    site: Site
    timeline: Timeline
    rows: range
    energy: Problem
    opening_mwh: float | None
    before: Mapping[Reserve, float]
    margins_h: Mapping[Reserve, tuple[float, float]]
    availability: Availability = FULL

    def best(self, fixed: Holding, pay: Mapping[Reserve, Floats]) -> Holding:
        """The holding that earns most, given each free product's `pay` per MW and hour."""
        plan = {**fixed, **{stage: np.zeros(len(self.rows)) for stage in pay}}
        cells = sorted(
            {start for stage in pay for start in _starts(stage, self.timeline, self.rows)}
        )
        # The dearest blocks choose first, since neighbours must have a level of charge in common.
        cells.sort(key=lambda cell: -max(price[cell] for price in pay.values()))
        unsettled = len(cells)
        for cell in cells * _MOST_SWEEPS:
            mixes = self._mixes(plan, [stage for stage in pay if pay[stage][cell] > 0], cell)
            chosen = int(self._worth(mixes, pay).argmax())
            changed = any((mixes[stage][chosen] != plan[stage]).any() for stage in pay)
            plan = {stage: mw[chosen] for stage, mw in mixes.items()}
            unsettled = len(cells) - 1 if changed else unsettled - 1
            if not unsettled:
                break
        return plan

    def costs(
        self, plan: Holding, stage: Reserve, cell: int, later: Mapping[Reserve, Floats]
    ) -> tuple[Floats, Floats]:
        """The MW that could be held in a block, and per MW and hour what each step gives up.

        That is energy trading, and what the products with a `later` gate would be paid.
        """
        mixes = self._mixes(plan, [stage, *later], cell)
        worth, offered_mw = self._worth(mixes, later), mixes[stage][:, cell]
        levels_mw = np.unique(offered_mw)
        best = np.array([worth[offered_mw == mw].max() for mw in levels_mw])
        hours = len(self._block(stage, cell)) * self.timeline.step_h
        steps_mw = np.diff(levels_mw)
        # A step wins only with those below it, so costs that fall are averaged.
        costs = (
            isotonic_regression(-np.diff(best) / steps_mw / hours, weights=steps_mw).x
            if len(steps_mw)
            else steps_mw
        )
        return levels_mw[1:], np.maximum(costs, 0)

    def clashes(self, holding: Holding) -> Bools:
        """By interval, whether no level of charge at its start serves it and the one before."""
        padded = {
            stage: np.concatenate(
                [np.full((*mw.shape[:-1], 1), self.before.get(stage, 0.0)), mw], axis=-1
            )
            for stage, mw in holding.items()
        }
        *_, floor_mwh, ceiling_mwh = self.site.envelope(
            1.0, through_each(held_by(padded, self.margins_h))
        )
        clashes = floor_mwh > ceiling_mwh + 1e-9
        if (opening_mwh := self.opening_mwh) is not None:
            first = self.site.envelope(
                1.0, held_by({s: mw[..., 0] for s, mw in holding.items()}, self.margins_h)
            )
            battery = self.site.battery
            level_mwh = min(max(opening_mwh, battery.min_mwh), battery.max_mwh)
            clashes[..., 0] |= (level_mwh < first.floor_mwh - 1e-9) | (
                level_mwh > first.ceiling_mwh + 1e-9
            )
        return np.asarray(clashes)

    def _mixes(self, plan: Holding, free: Sequence[Reserve], cell: int) -> Holding:
        """The plan, and all that differ from it in the free products' blocks around an interval."""
        steps = int(np.clip(_MOST_MIXES ** (1 / max(len(free), 1)) - 1, 1, _MOST_STEPS))
        levels = [_levels_mw(self.site, stage, steps) for stage in free]
        choices = np.array([[plan[stage][cell] for stage in free], *itertools.product(*levels)])
        mixes = {stage: np.tile(mw, (len(choices), 1)) for stage, mw in plan.items()}
        for stage, mw in zip(free, choices.T, strict=True):
            block = self._block(stage, cell)
            mixes[stage][:, block.start : block.stop] = mw[:, None]
        fits = np.ones(len(choices), bool)
        for stage in free:
            others = {other: mw for other, mw in mixes.items() if other != stage}
            fits &= (
                mixes[stage] <= room_mw(self.site, stage, others, self.availability) + 1e-9
            ).all(axis=1)
        clashes = self.clashes(mixes)
        fits &= ~(clashes & ~clashes[0]).any(axis=1)
        return {stage: mw[fits] for stage, mw in mixes.items()}

    def _worth(self, mixes: Holding, pay: Mapping[Reserve, Floats]) -> Floats:
        """What each mix earns from reserve and trading, less the first mix's trading."""
        step_h = self.timeline.step_h
        ending = {stage: np.hstack([mw, mw[:, -1:]]) for stage, mw in mixes.items()}
        bounds = self.site.envelope(
            step_h, through_each(held_by(ending, self.margins_h)), self.availability
        )
        earned = sum(mixes[stage] @ price for stage, price in pay.items())
        return np.asarray(gains(self.energy, self.opening_mwh, bounds) + step_h * earned)

    def _block(self, stage: Reserve, cell: int) -> range:
        edges = [*_starts(stage, self.timeline, self.rows), len(self.rows)]
        return next(range(*ends) for ends in itertools.pairwise(edges) if cell < ends[1])


@lru_cache(maxsize=32)
def _starts(stage: Reserve, timeline: Timeline, rows: range) -> tuple[int, ...]:
    return tuple(row - rows.start for row in stage.product_starts(timeline, rows))


@lru_cache(maxsize=32)
def _levels_mw(site: Site, stage: Reserve, steps: int) -> tuple[float, ...]:
    most_mw = stage.in_lots(room_mw(site, stage, {}))
    return tuple(np.unique(stage.in_lots(np.linspace(0, 1, steps + 1) * most_mw)).tolist())
