"""How much of each reserve product to hold in each block of a day, beside trading energy."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from controller.dispatch import holding
from controller.dispatch.kernel import plain
from controller.dispatch.problem import Problem
from controller.plant.ageing import wear_per_mwh
from controller.plant.envelope import FULL, Availability
from controller.plant.site import Site
from controller.reserve import held_with_calls, room_mw, with_calls
from forecasting.markets.calls import Calls
from market.arrays import Floats
from market.calendar import Timeline
from market.stages import Reserve

# By product, the MW in each interval of the day.
Holding = dict[Reserve, Floats]
_POOL_LOTS, _MOST_STEPS = 40, 10
# Calls that swing about their mean are shallow cycles, which wear this part of a full one's rate.
_SWING_WEAR = 0.3


class Terms(NamedTuple):
    """What a product is expected to pay for capacity, per MW and hour, and to be called."""

    pay: Floats
    calls: Calls


class ReserveChoice:
    """Solves eq. 7. `energy` is the day's trading with no reserve, towards a flat terminal value.

    `opening_mwh` are the lowest and the highest level at which the day may begin. `price` is that
    of energy, and `fee` what it costs to trade a MWh at short notice.
    """

    def __init__(
        self,
        site: Site,
        timeline: Timeline,
        rows: range,
        energy: Problem,
        terms: Mapping[Reserve, Terms],
        opening_mwh: tuple[float, float],
        price: Floats | float = 0.0,
        fee: float = 0.0,
        availability: Availability = FULL,
    ) -> None:
        self._stages, self._step_h = list(terms), timeline.step_h
        starts = [np.subtract(s.product_starts(timeline, rows), rows.start) for s in terms]
        cells, battery = np.unique(np.concatenate(starts)), site.battery
        self._edges, whole = np.append(cells, len(rows)), site.envelope(timeline.step_h)
        blocks = [own.searchsorted(cells, "right") for own in starts]
        spans = np.array(
            [[own.searchsorted(own), own.searchsorted(own, "right")] for own in blocks]
        )
        losses = 1 / battery.charge_efficiency - battery.discharge_efficiency
        swing_cost = _SWING_WEAR * wear_per_mwh(battery) + (fee + losses * np.abs(price)) / 2
        pay, moves_mwh, usage, self._pay = [], [], [], {}
        for stage, (capacity, calls) in terms.items():
            of_calls = calls.pay + calls.indexed * calls.mean * price - calls.swing * swing_cost
            pay.append(np.add.reduceat(capacity + of_calls, cells) * timeline.step_h)
            self._pay[stage] = np.add.reduceat(capacity, cells) * timeline.step_h
            held, called_mwh = held_with_calls(timeline.step_h, {stage: 1.0}, {stage: calls})
            bounds = with_calls(site.envelope(timeline.step_h, held), called_mwh)
            moves_mwh.append([*np.subtract(bounds, whole), 0.0, called_mwh])
            up, down, factor = stage.up, stage.down, stage.power_factor
            # Beside what is held, power must be left to undo the calls of the other direction.
            usage.append(
                [
                    down * factor,
                    up * factor,
                    down,
                    up,
                    down + calls.up_part,
                    up + calls.down_part,
                    down + calls.up_part,
                    up + calls.down_part,
                ]
            )
        charge, discharge, taken, fed = site.ratings_mw(availability)
        ratings = [
            charge,
            discharge,
            taken * battery.grid_charging,
            fed,
            charge,
            discharge,
            taken if battery.grid_charging else np.inf,
            fed,
        ]
        lots_mw = [s.lot_mw or max(room_mw(site, s, {}), 1e-6) / _POOL_LOTS for s in terms]
        self._most_lots = {
            s: room_mw(site, s, {}) / mw for s, mw in zip(terms, lots_mw, strict=True)
        }
        band = np.clip(opening_mwh, battery.min_mwh, battery.max_mwh)
        self._day = plain(energy), plain(holding.reversed_day(energy, band))
        self._products = holding.Products(
            self._edges,
            spans.transpose(0, 2, 1).copy(),
            np.array(pay),
            np.array(lots_mw, float),
            np.array(moves_mwh, float),
            np.array(usage, float),
            np.array([np.minimum.reduceat(mw + np.zeros(len(rows)), cells) for mw in ratings]),
            np.array([band[0] - battery.min_mwh, battery.max_mwh - band[1], battery.usable_mwh]),
        )

    def best(self, fixed: Holding, free: Sequence[Reserve]) -> Holding:
        """The holding that earns most, where only the `free` products may be added to."""
        groups = [(-1, -1), *((self._stages.index(stage), -1) for stage in free)]
        if any(stage.direction == "both" for stage in free):  # One such takes the place of two.
            up, down = (
                [self._stages.index(s) for s in free if s.direction == way]
                for way in ("up", "down")
            )
            groups += itertools.product(up, down)
        lots = 2 ** np.arange(int(np.log2(max(*(self._most_lots[s] / 3 for s in free), 1))), -1, -1)
        mw = holding.best(self._day, self._products, self._by_cell(fixed), np.array(groups), lots)
        return dict(zip(self._stages, mw.repeat(np.diff(self._edges), axis=1), strict=True))

    def ladders(
        self, plan: Holding, stage: Reserve, later: Sequence[Reserve]
    ) -> list[tuple[Floats, Floats]]:
        """By block, the MW that could be held, and per MW and hour what each step costs.

        That is the energy trading and the `later` products that it displaces, less what its calls
        gain. Whatever is won of them, all can be covered beside the rest of the plan.
        """
        mw, own, products = self._by_cell(plan), self._stages.index(stage), self._products
        following = np.array([self._stages.index(other) for other in later], np.int64)
        blocks = [*dict.fromkeys(map(tuple, products.blocks[own].tolist()))]
        all_won, lot_mw, levels = mw.copy(), products.lot_mw[own], []
        all_won[following] = 0
        for first, stop in blocks:
            lots = round(holding.room(products, all_won, own, first, True) / lot_mw)
            steps = min(lots, _MOST_STEPS)
            wanted = [mw[own, first] / lot_mw, 0, *(n * lots / steps for n in range(1, steps + 1))]
            levels.append(np.array(sorted({*map(round, wanted)})) * lot_mw)
            all_won[own, first:stop] = levels[-1][-1]
        cells = np.repeat([first for first, _ in blocks], [*map(len, levels)])
        worths = holding.with_levels(
            self._day, products, mw, own, cells, np.concatenate(levels), following
        )
        ladders = []
        for (first, stop), levels_mw in zip(blocks, levels, strict=True):
            worth = worths[cells == first] - levels_mw * self._pay[stage][first:stop].sum()
            hours = (self._edges[stop] - self._edges[first]) * self._step_h
            costs = steps_mw = levels_mw[1:] - levels_mw[:-1]
            # A step wins only with those below it, so falling costs are averaged.
            if len(steps_mw):
                costs = isotonic_regression(-np.diff(worth) / steps_mw / hours, weights=steps_mw).x
            ladders.append((levels_mw[1:], costs))
        return ladders

    def _by_cell(self, held: Holding) -> Floats:
        nothing = np.zeros(self._edges[-1])
        return np.array([held.get(stage, nothing)[self._edges[:-1]] for stage in self._stages])
