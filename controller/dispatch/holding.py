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
    level_range,
    named,
    part_of,
    terminal_pieces,
    workspace,
)
from controller.dispatch.problem import CEILING, FLOOR, LOAD, Problem, complete_interval
from market.arrays import Floats, Ints, compiled, inlined

_NONE = -1
_SLACK, _SAME, _MOST_SWEEPS = 1e-9, 1e-12, 4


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


class _Last(NamedTuple):
    """The holding that was valued last. The next differs in few cells, and takes over the rest."""

    held: Problem  # a copy of the day, with its bounds
    shift: Floats  # by layer and cell, how far it moves them
    pieces: Floats  # by cell and scenario, the worth of energy as the cell begins
    counts: Ints  # of those pieces
    gains: Floats  # what the cell adds to the value of an empty battery
    work: Floats
    starts: Floats


@compiled
def best(packed: Any, products: Products, mw: Floats, groups: Ints, steps: Ints) -> Floats:
    """Climb from a holding, by lowering one of `groups` of products and raising another.

    A group is a row of up to two products. It moves by each of `steps`, in lots, in turn.
    """
    day, cells, trial = named(packed), mw.shape[1], mw.copy()
    scratch = _scratch(day, mw.shape[1])
    value = _worth(day, products, mw, scratch)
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
                    found = _worth(day, products, trial, scratch)
                    gains = found > value + 1e-6
                    if gains:
                        mw, trial, value, untried = trial, mw, found, np.prod(np.array(moves))
    return mw


@compiled
def with_levels(
    packed: Any, products: Products, mw: Floats, own: int, cell: int, levels_mw: Floats, later: Ints
) -> Floats:
    """What a holding earns with each level of one product, in its block around a cell.

    The `later` products give way to it, or fill the room that it leaves if that earns more.
    """
    day, (first, stop) = named(packed), products.blocks[own, cell]
    scratch, values, last = _scratch(day, mw.shape[1]), np.full(len(levels_mw), -np.inf), mw
    for n, fills, turn in np.ndindex(len(levels_mw), 2, max(len(later), 1)):
        trial, freed_mw = mw.copy(), fills * max(mw[own, cell] - levels_mw[n], 0.0)
        trial[own, first:stop] = levels_mw[n]
        for other in later:
            trial[other] = 0
        for k in range(len(later)):  # Each in turn has the first claim.
            other = later[(k + turn) % len(later)]
            for near in range(mw.shape[1]):
                start, end = products.blocks[other, near]
                more = np.ceil(freed_mw / products.lot_mw[other] - 1e-6) * (
                    start < stop and first < end
                )
                wanted_mw = mw[other, near] + more * products.lot_mw[other]
                trial[other, near] = min(room(products, trial, other, near, True), wanted_mw)
        if not (fills or turn) or (trial != last).any():
            values[n], last = max(values[n], _worth(day, products, trial, scratch)), trial
    return values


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
    first, stop, moves = (
        products.blocks[own, within, 0],
        products.blocks[own, within, 1],
        products.moves_mwh,
    )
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
def _scratch(day: Problem, cells: int) -> _Last:
    work, starts = workspace(day)
    scenarios, (bottom, top) = len(day.weights), level_range(day, 0)
    pieces = np.empty((cells + 1, scenarios, 2, work.shape[2] // 2))
    counts, gains = np.zeros((cells + 1, scenarios), np.int64), np.zeros((cells + 1, scenarios))
    for s in range(scenarios):
        counts[-1, s], gains[-1, s] = terminal_pieces(day.terminal, s, bottom, top, pieces[-1, s])
    held = part_of(day, 0, scenarios, 0, day.table.shape[2], day.terminal)
    return _Last(held, np.full((LOAD + 1, cells + 1), np.nan), pieces, counts, gains, work, starts)


@compiled
def _worth(day: Problem, products: Products, mw: Floats, last: _Last) -> float:
    """What a holding earns from reserve and from trading, but for a constant.

    A cell is solved again only if its bounds, or the worth of what it leaves, are not the last's.
    """
    cells, total = mw.shape[1], 0.0
    shift, altered = np.zeros((LOAD + 1, cells + 1)), np.zeros(cells, np.bool_)
    for p, cell in np.ndindex(mw.shape):
        total += float(mw[p, cell] * products.pay[p, cell])
        for layer in range(LOAD + 1):
            shift[layer, cell] += mw[p, cell] * products.moves_mwh[p, layer]
    for layer, cell in np.ndindex(LOAD + 1, cells):
        altered[cell] |= shift[layer, cell] != last.shift[layer, cell]
        altered[cell] |= _more(shift, layer, cell) != _more(last.shift, layer, cell)
    for layer, cell in np.ndindex(shift.shape):
        last.shift[layer, cell] = shift[layer, cell]

    # The opening level is bought at the price of the day's flat terminal value.
    highest = products.band_mwh[2] - max(products.band_mwh[1], -shift[CEILING, 0])
    lowest = min(max(products.band_mwh[0], shift[FLOOR, 0]), highest)
    for s, weight in enumerate(day.weights):
        moved, value, at = False, last.gains[cells, s], 0.0
        for cell in range(cells - 1, -1, -1):
            span = products.edges[cell], products.edges[cell + 1]
            if altered[cell]:
                _hold(day, last, s, cell, span)
            moved = (moved or altered[cell]) and _solved(last, s, cell, span)
            value += last.gains[cell, s]
        for i in range(last.counts[0, s]):
            length = last.pieces[0, s, LENGTH, i]
            slope = last.pieces[0, s, SLOPE, i] - day.terminal.slopes[0, 0]
            value += slope * min(max((highest if slope > 0 else lowest) - at, 0.0), length)
            at += length
        total += float(weight) * value
    return total


@inlined
def _more(shift: Floats, layer: int, cell: int) -> float:
    """What a bound moves further as a cell ends, with the energy that the next one needs too."""
    more = float(shift[layer, cell + 1] - shift[layer, cell])
    return more if (layer == FLOOR and more > 0) or (layer == CEILING and more < 0) else 0.0


@inlined
def _hold(day: Problem, last: _Last, s: int, cell: int, span: tuple[int, int]) -> None:
    """Give one scenario of a cell the bounds that the holding leaves."""
    table, prices = last.held.table, last.held.prices
    for layer in range(LOAD + 1):
        for t in range(span[0], span[1]):
            table[layer, s, t] = day.table[layer, s, t] + last.shift[layer, cell]
        table[layer, s, span[1] - 1] += _more(last.shift, layer, cell)
    for t in range(span[0], span[1]):
        for k in range(prices.shape[2]):
            prices[s, t, k] = day.prices[s, t, k]
        complete_interval(
            day.storage, day.opening_mwh, table, day.kinks_mwh, prices, day.may_curtail, s, t
        )


@compiled
def _solved(last: _Last, s: int, cell: int, span: tuple[int, int]) -> bool:
    """Solve one scenario of a cell; true if the worth of energy at its start has changed."""
    work, pieces, count = last.work, last.pieces, last.counts[cell + 1, s]
    for part, i in np.ndindex(2, count):
        work[0, part, work.shape[2] // 2 + i] = pieces[cell + 1, s, part, i]
    head, tail, last.gains[cell, s] = back_through(
        last.held, s, span, work, last.starts, count, 0.0
    )
    moved, last.counts[cell, s] = last.counts[cell, s] != tail - head, tail - head
    for part, i in np.ndindex(2, tail - head):
        moved |= abs(pieces[cell, s, part, i] - work[0, part, head + i]) > _SAME
        pieces[cell, s, part, i] = work[0, part, head + i]
    return bool(moved)
