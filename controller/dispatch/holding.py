"""The search for the reserve to hold (docs/methods.md, eq. 7), which values holdings by the kernel.

A day is cut into cells, within which no product changes. A holding has the MW of each product,
by row, in each cell.
"""

from typing import Any, NamedTuple

import numpy as np

from controller.dispatch.kernel import (
    LENGTH,
    SLOPE,
    back_through,
    bounded,
    level_range,
    named,
    part_of,
    terminal_pieces,
    workspace,
)
from controller.dispatch.problem import CEILING, FLOOR, LOAD, Problem, complete_interval
from controller.dispatch.value_curve import ValueCurve
from market.arrays import Floats, Ints, compiled, inlined

_NONE = -1
_SLACK, _MOST_SWEEPS = 1e-9, 4


class Products(NamedTuple):
    """Most arrays have a row a product. Its effects are for each MW held."""

    edges: Ints  # each cell's first interval, and the day's end
    blocks: Ints  # by cell, the first cell of the product's block, and the cell after it
    pay: Floats  # by cell
    lot_mw: Floats
    moves_mwh: Floats  # how far it moves each of the problem's first layers, up to the load
    usage: Floats  # by rule, what it takes of `limits`
    limits: Floats  # a row a rule, and a column a cell
    band_mwh: Floats  # as the day begins, the least stored and the least room; and their most


class _Side(NamedTuple):
    """The day as solved from its end, for the holding that was valued last.

    With time and the level of charge both reversed, the same steps solve it from its start. The
    next holding differs in few cells, so the two sides meet there and take over all the rest.
    """

    day: Problem
    held: Problem  # a copy, with the holding's bounds
    edges: Ints
    moves_mwh: Floats
    mw: Floats  # by cell; NaN where it must be solved again
    pieces: Floats  # by cell and scenario, the worth of energy as the cell begins
    counts: Ints  # of those pieces
    values: Floats  # of an empty battery then
    work: Floats
    starts: Floats


@compiled
def best(packed: Any, products: Products, mw: Floats, groups: Ints, steps: Ints) -> Floats:
    """Climb from a holding, by lowering one of `groups` of products and raising another.

    `packed` is the day and its `reversed_day`. A group is a row of up to two products. It moves by
    each of `steps`, in lots, in turn.
    """
    sides, cells, trial = _sides(packed, products), mw.shape[1], mw.copy()
    value = _worth(sides, products, mw, 0)
    moves = (cells + 1, 2, len(groups), len(groups))
    for lots in steps:
        untried = np.prod(np.array(moves))
        for _ in range(_MOST_SWEEPS):
            # The whole day first, and then each cell, until every move has failed in a row.
            for n, wide, lowered, raised in np.ndindex(moves):
                if not untried:
                    break
                untried -= 1
                span, gains = (n - 1, n) if n else (0, cells), lowered != raised
                while gains and _move(
                    products, mw, trial, groups[lowered], groups[raised], lots, span, wide
                ):
                    found = _worth(sides, products, trial, span[0])
                    gains = found > value + 1e-6
                    if gains:
                        mw, trial, value, untried = trial, mw, found, np.prod(np.array(moves))
    return mw


@compiled
def with_levels(
    packed: Any,
    products: Products,
    mw: Floats,
    own: int,
    cells: Ints,
    levels_mw: Floats,
    later: Ints,
) -> Floats:
    """What a holding earns with each level of one product, in its block around each of `cells`.

    The `later` products give way to it, or fill the room that it leaves if that earns more.
    """
    sides, values, last = _sides(packed, products), np.full(len(levels_mw), -np.inf), mw
    for n, fills, turn in np.ndindex(len(levels_mw), 2, max(len(later), 1)):
        first, stop = products.blocks[own, cells[n]]
        trial, freed_mw = mw.copy(), fills * max(mw[own, first] - levels_mw[n], 0.0)
        trial[own, first:stop] = levels_mw[n]
        for other in later:
            trial[other] = 0
        for k in range(len(later)):  # Each in turn has the first claim.
            other = later[(k + turn) % len(later)]
            for near in range(mw.shape[1]):
                start, end = products.blocks[other, near]
                overlaps = start < stop and first < end
                more = np.ceil(freed_mw / products.lot_mw[other] - 1e-6) * overlaps
                wanted_mw = mw[other, near] + more * products.lot_mw[other]
                trial[other, near] = min(room(products, trial, other, near, True), wanted_mw)
        if not (fills or turn) or (trial != last).any():
            values[n], last = max(values[n], _worth(sides, products, trial, first)), trial
    return values


def reversed_day(day: Problem, opening_mwh: Floats) -> Problem:
    """From its end to its start, with the room in the battery as its level.

    It ends between the two `opening_mwh`, which are bought at the day's flat terminal value.
    """
    kinks_mwh = np.sort(day.storage.min_mwh + day.storage.max_mwh - opening_mwh)
    slopes = day.terminal.slopes[0, 0] + day.penalty * np.array([1, 0, -1])
    backwards = day.during(np.arange(day.table.shape[2])[::-1])
    return backwards._replace(terminal=ValueCurve(kinks_mwh, slopes).in_rows())


@compiled
def _move(
    products: Products,
    mw: Floats,
    trial: Floats,
    lowered: Ints,
    raised: Ints,
    lots: int,
    span: tuple[int, int],
    wide: int,
) -> bool:
    """Make `trial` the holding after a move in a span of cells; false if there is no such move.

    If `wide`, the neighbouring cells are lowered too, where they are what is in the way.
    """
    (first, stop), cells, swaps = span, mw.shape[1], lowered[0] != _NONE
    if wide and not (
        swaps
        and raised[0] != _NONE
        and stop - first < cells
        and room(products, mw, raised[0], first, False) > room(products, mw, raised[0], first, True)
    ):
        return False
    for p in range(len(mw)):
        changed = False
        for cell in range(cells):
            start, end = products.blocks[p, cell, 0], products.blocks[p, cell, 1]
            trial[p, cell] = mw[p, cell]
            if (p == lowered[0] or p == lowered[1]) and start < stop + wide and first - wide < end:
                trial[p, cell] = max(mw[p, cell] - lots * products.lot_mw[p], 0.0)
                changed |= mw[p, cell] > 0
        if (p == lowered[0] or p == lowered[1]) and not changed:
            return False
    for p in (raised[0], raised[1]):
        changed = p == _NONE
        for cell in range(cells * (p != _NONE)):
            if products.blocks[p, cell, 0] < stop and first < products.blocks[p, cell, 1]:
                wanted_mw = mw[p, cell] + products.lot_mw[p] * (lots + swaps * ((lots + 1) // 2))
                trial[p, cell] = max(
                    min(room(products, trial, p, cell, True), wanted_mw), trial[p, cell]
                )
                changed |= trial[p, cell] > mw[p, cell] + _SLACK
        if not changed:
            return False
    return True


@compiled
def room(products: Products, mw: Floats, own: int, within: int, neighbours: bool) -> float:
    """The whole lots of a product that fit its block around a cell, beside the rest of a holding.

    With `neighbours`, each cell must have a level of charge in common with those beside it.
    """
    first = products.blocks[own, within, 0]
    stop = products.blocks[own, within, 1]
    moves = products.moves_mwh
    most = np.inf
    for cell in range(first, stop):
        for rule in range(len(products.limits)):
            left = products.limits[rule, cell]
            for p in range(len(mw)):
                left -= products.usage[p, rule] * mw[p, cell] * (p != own)
            if products.usage[own, rule] > 0:
                most = min(most, left / products.usage[own, rule])
        for near in range(cell - neighbours, min(cell + neighbours + 1, mw.shape[1])):
            # One cell's floor lies under the other's ceiling.
            for low, high in ((cell, near), (near, cell)):
                left = (
                    products.band_mwh[2]
                    - (low < 0) * products.band_mwh[0]
                    - (high < 0) * products.band_mwh[1]
                )
                usage = 0.0
                for at, layer, sign in ((low, FLOOR, 1), (high, CEILING, -1)):
                    for p in range(len(mw) * (at >= 0)):
                        if p == own and first <= at < stop:
                            usage += sign * moves[p, layer]
                        else:
                            left -= sign * moves[p, layer] * mw[p, at]
                if usage > 0:
                    most = min(most, left / usage)
    return float(np.floor(max(most, 0.0) / products.lot_mw[own] + 1e-6) * products.lot_mw[own])


@compiled
def _sides(packed: Any, products: Products) -> tuple[_Side, _Side]:
    edges, moves_mwh = products.edges, products.moves_mwh
    mirrored = moves_mwh.copy()
    mirrored[:, FLOOR], mirrored[:, CEILING] = -moves_mwh[:, CEILING], -moves_mwh[:, FLOOR]
    earlier = _side(named(packed[1]), edges[-1] - edges[::-1], mirrored)
    return _side(named(packed[0]), edges, moves_mwh), earlier


@compiled
def _side(day: Problem, edges: Ints, moves_mwh: Floats) -> _Side:
    work, starts = workspace(day)
    shape, (bottom, top) = (len(edges), len(day.weights)), level_range(day, 0)
    pieces = np.empty((*shape, 2, work.shape[2] // 2))
    counts, values = np.zeros(shape, np.int64), np.zeros(shape)
    for s in range(shape[1]):
        counts[-1, s], values[-1, s] = terminal_pieces(day.terminal, s, bottom, top, pieces[-1, s])
    held = part_of(day, 0, shape[1], 0, day.table.shape[2], day.terminal)
    mw = np.full((len(edges), len(moves_mwh)), np.nan)
    return _Side(day, held, edges, moves_mwh, mw, pieces, counts, values, work, starts)


@compiled
def _worth(sides: tuple[_Side, _Side], products: Products, mw: Floats, cell: int) -> float:
    """What a holding earns from reserve and from trading, but for a constant.

    The sides meet as `cell` begins. Any gives the same, and the first that has changed is fastest.
    """
    (later, earlier), other = sides, mw.shape[1] - cell
    _solve_back(later, mw.T, cell)
    _solve_back(earlier, mw.T[::-1], other)
    total = float((mw * products.pay).sum())
    for s, weight in enumerate(later.day.weights):
        # Each MWh of the band goes to the side that gains more by it: as energy, or as room.
        energy = later.pieces[cell, s, :, : later.counts[cell, s]]
        space = earlier.pieces[other, s, :, : earlier.counts[other, s]]
        gain = _steepest(energy, space, products.band_mwh[2])
        total += float(weight * (later.values[cell, s] + earlier.values[other, s] + gain))
    return total


@inlined
def _steepest(one: Floats, other: Floats, length: float) -> float:
    """The gain over the steepest `length` of two lists of pieces, each of which is that long."""
    gain, i, j = 0.0, 0, 0
    while length > 0 and i < one.shape[1] and j < other.shape[1]:
        if one[SLOPE, i] > other[SLOPE, j]:
            own, slope, i = one[LENGTH, i], one[SLOPE, i], i + 1
        else:
            own, slope, j = other[LENGTH, j], other[SLOPE, j], j + 1
        gain, length = gain + min(own, length) * slope, length - own
    return gain


@compiled
def _solve_back(side: _Side, mw: Floats, first: int) -> None:
    """Bring a side up to date from its end to the cell `first`. `mw` has a row a cell."""
    day, held, work, pieces = side.day, side.held, side.work, side.pieces
    for cell in range(len(mw) - 1, first - 1, -1):
        if (mw[cell] == side.mw[cell]).all():
            continue
        side.mw[cell], side.mw[cell - 1, 0] = mw[cell], np.nan  # The last row is spare.
        span = side.edges[cell], side.edges[cell + 1]
        shift = (side.mw[cell] * side.moves_mwh.T).sum(axis=1)
        for s in range(len(day.weights)):
            _hold(day, held, shift, s, span)
            count, value = side.counts[cell + 1, s], side.values[cell + 1, s]
            for part, i in np.ndindex(2, count):
                work[0, part, work.shape[2] // 2 + i] = pieces[cell + 1, s, part, i]
            head, tail, value = back_through(held, s, span, work, side.starts, count, value)
            # Its energy must also be there as it begins.
            head, tail, lost = bounded(held, s, span[0], work[0], head, tail)
            side.counts[cell, s], side.values[cell, s] = tail - head, value - lost
            for part, i in np.ndindex(2, tail - head):
                pieces[cell, s, part, i] = work[0, part, head + i]


@inlined
def _hold(day: Problem, held: Problem, shift: Floats, s: int, span: tuple[int, int]) -> None:
    """Give one scenario of a cell the bounds that a holding leaves."""
    table, prices = held.table, held.prices
    for t in range(span[0], span[1]):
        for layer in range(LOAD + 1):
            table[layer, s, t] = day.table[layer, s, t] + shift[layer]
        for k in range(prices.shape[2]):
            prices[s, t, k] = day.prices[s, t, k]
        complete_interval(
            day.storage, day.opening_mwh, table, day.kinks_mwh, prices, day.may_curtail, s, t
        )
