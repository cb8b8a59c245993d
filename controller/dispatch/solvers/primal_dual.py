"""The fast solver of a `TwoStage` programme: primal-dual hybrid gradient (Pock and Chambolle 2011).

All scenarios share one sparse matrix, so each step runs across them in vector registers. A simplex
solver takes several hundred times longer, and its vertex answers jump when the data barely moves.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from controller.dispatch.solvers.linear import FirstStage, Solution, TwoStage
from controller.dispatch.solvers.simd import WIDTH, clip, load, spread, store, total_of
from market.arrays import Floats, Ints, compiled, inlined

_ROUND_STEPS, _NAIVE_ROUNDS, _MOST_ROUNDS = 30, 2, 100
# Each step goes this many times as far. Any factor under 2 converges (Condat 2013).
_RELAXATION = 1.9
# It stops at a gap of this part of the gain, or of this much money. The gap is an estimate, so
# both are well under what is asked of a bid: see benchmarks/bids.py.
_RELATIVE_GAP, _ABSOLUTE_GAP = 0.0025, 0.25
# For a plant far from the usual size, that money is kept within these parts of what is at stake.
_OF_STAKE = (1e-5, 1e-4)


def solve(model: TwoStage) -> Solution:
    """Value the naive volumes, and then improve on them until the measured gap is small.

    The gap is what the best other volumes would add at the scenarios' present shadow prices, plus
    what the best other weights of CVaR would take off, plus half the objective's last change.
    """
    state, (_, first, chances, price_sizes, risk) = _State(model), model
    stake = (first.high - first.low).max(axis=1).sum() * np.median(price_sizes)
    enough = np.clip(_ABSOLUTE_GAP, *np.multiply(_OF_STAKE, stake))
    for _ in range(_NAIVE_ROUNDS):
        volumes, profits, _ = state.round(chances, first.start, first.start)
    # Scenarios of next to no weight stand for constraints, and their early profits are wild.
    usual = profits[chances >= np.median(chances) / 2]
    shares = risk.weights(profits := profits.clip(usual.min(), usual.max()), chances)
    objective = naive = shares @ profits
    for done in range(_MOST_ROUNDS):
        volumes, profits, gap = state.round(shares, first.low, first.high)
        worst = risk.weights(profits, chances)
        before, objective = objective, worst @ profits
        gap += float((shares - worst) @ profits + abs(objective - before) / 2)
        if done and gap <= max(_RELATIVE_GAP * (objective - naive), enough):
            return Solution(volumes, float(objective))
        shares = shares + (worst - shares) / (done / 2 + 2)
    return Solution(volumes, float(objective), converged=False)


class _State:
    """The iteration. Each scenario counts money in its own unit, so that all settle as fast."""

    def __init__(self, model: TwoStage) -> None:
        programme, first = model.programme, model.first
        matrix, table, variables, rows = programme.arrays()
        self._offset, self._unit, self._basis = programme.offset, model.price_sizes, first.basis
        table[programme.is_price] /= self._unit

        # Steps go by how far each variable, and each row's shadow price, can move.
        mean, magnitude = table.mean(axis=1), abs(matrix)
        size = (mean[variables[1]] - mean[variables[0]]) / 2 + 1e-12
        price_size = np.minimum(0.7 * (mean[rows[1]] - mean[rows[0]]), 1) + 1e-6
        knot_size = (first.high - first.low).max(axis=1, keepdims=True) / 2 + 1e-12
        # Over more products, levels have further to go than prices.
        price_size /= (max(len(first.low), 24) / 24) ** (1 / 3)
        reach = magnitude @ size
        reach[first.rows] += knot_size[:, 0]
        self._knot_steps = knot_size / price_size[first.rows].sum(axis=0)[:, None]
        table = table.astype(np.float32)
        self._second = (
            _grouped(table),
            _Side.of(matrix.T.tocsr(), size / (price_size @ magnitude + 1e-6), variables, table),
            _Side.of(matrix, price_size / np.maximum(reach, 1e-12), rows, table),
        )
        basis = _grouped(first.basis.reshape(-1, programme.scenarios))
        self._first = (first.rows, basis, _grouped(first.price / self._unit))
        self._volumes = np.array(first.start, np.float32, order="C")

    def round(self, shares: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, float]:
        """Run one round; return its mean volumes, profit by scenario, and the volumes' gap."""
        weights = shares * self._unit
        steps = self._knot_steps / np.maximum(self._basis @ weights, 0.05 * weights.mean())
        low, high, steps = (np.array(a, np.float32, order="C") for a in (low, high, steps))
        first = FirstStage(*self._first, low, high, self._volumes)
        volumes, slopes, profits = _iterate(*self._second, first, steps, _grouped(weights))
        profits = profits.ravel()[: len(shares)] * self._unit + self._offset
        best = _best_gain(slopes, low, high, np.sort(np.hstack([low, high])))
        return volumes, profits, best - float(np.vdot(slopes, volumes))


class _Side(NamedTuple):
    """The variables, or the rows: their terms, step sizes and places in the table.

    `now` has their values, or for rows their prices, as the steps move them.
    """

    starts: Ints
    columns: Ints
    values: Floats
    steps: Floats
    low: Ints
    high: Ints
    constant: Ints
    now: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array, steps: Floats, places: Ints, table: Floats) -> "_Side":
        low, high, constant, start = places
        indices = (matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32))
        numbers = (matrix.data.astype(np.float32), steps.astype(np.float32))
        now = np.minimum(np.maximum(table[start], table[low]), table[high])
        return cls(*indices, *numbers, low, high, constant, _grouped(now))


def _grouped(values: Floats) -> Floats:
    """The scenarios in groups of `WIDTH`, along a new first axis. Those added are all zeros."""
    *others, count = values.shape
    groups = -(-count // WIDTH)
    size = groups * math.prod(others) * WIDTH
    # Vectors that straddle two cache lines take twice as long to load.
    spare = np.zeros(size + 16, np.float32)
    grouped = spare[-spare.ctypes.data // 4 % 16 :][:size].reshape(groups, *others, WIDTH)
    for group, first in zip(grouped, range(0, count, WIDTH), strict=True):
        group[..., : count - first] = values[..., first : first + WIDTH]
    return grouped


@compiled
def _iterate(
    table: Floats,
    primal: _Side,
    dual: _Side,
    curves: FirstStage,
    knot_steps: Floats,
    weights: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Run `_ROUND_STEPS` primal-dual steps in place. Arrays with scenarios are `_grouped`.

    `curves.start` is moved too, and may overshoot. Since the steps circle around the optimum, it
    returns their means: of the volumes, the objective's slopes, and each scenario's Lagrangian.
    """
    volumes = curves.start
    assert table.shape[2] == WIDTH
    (products, knots), groups, entered = volumes.shape, len(table), curves.rows
    ahead, sold = np.empty_like(primal.now[0]), np.zeros((products + 1, WIDTH), np.float32)
    product_of = np.full(len(dual.steps), products)
    for row in entered:
        product_of[row] = np.arange(products)
    moved, pools = curves.low.copy(), np.empty((3, knots), np.float32)
    leading, margins = np.empty_like(volumes), np.empty_like(weights)
    further, means = spread(_RELAXATION), np.zeros((2, products, knots))
    profits = np.zeros((groups, WIDTH), np.float32)
    is_free = (curves.low < curves.high).any()
    for _ in range(_ROUND_STEPS):
        for p in range(products * is_free):
            for group in range(groups):
                margin = load(curves.price[group], p)
                for n in range(len(entered)):
                    margin = margin - load(dual.now[group], entered[n, p])
                store(margins, group, load(weights, group) * margin)
            for k in range(knots):
                total = spread(0)
                for group in range(groups):
                    total = total + load(curves.basis[group], p * knots + k) * load(margins, group)
                slope = total_of(total)
                moved[p, k] = volumes[p, k] + knot_steps[p, k] * slope
                means[1, p, k] += slope
        if is_free:
            _make_rising(moved, knot_steps, curves.low, curves.high, pools)
        for p in range(products):
            for k in range(knots):
                leading[p, k] = moved[p, k] + moved[p, k] - volumes[p, k]
                volumes[p, k] += _RELAXATION * (moved[p, k] - volumes[p, k])
                means[0, p, k] += moved[p, k]

        for group in range(groups):
            x, y = primal.now[group], dual.now[group]
            basis, given = curves.basis[group], table[group]
            profit = spread(0)
            starts, columns, values, steps, low, high, gain, _ = primal
            for j in range(len(x)):
                total = load(given, gain[j])
                for entry in range(starts[j], starts[j + 1]):
                    total = total + spread(values[entry]) * load(y, columns[entry])
                old = load(x, j)
                new = old + spread(steps[j]) * total
                new = clip(new, load(given, low[j]), load(given, high[j]))
                store(ahead, j, new + (new - old))
                profit = profit + load(given, gain[j]) * load(ahead, j)
                store(x, j, old + further * (new - old))
            for p in range(products):
                total = spread(0)
                for k in range(knots):
                    total = total + load(basis, p * knots + k) * spread(leading[p, k])
                store(sold, p, total)
                profit = profit + total * load(curves.price[group], p)
            starts, columns, values, steps, low, high, constant, _ = dual
            for i in range(len(y)):
                total = load(given, constant[i]) - load(sold, product_of[i])
                for entry in range(starts[i], starts[i + 1]):
                    total = total + spread(values[entry]) * load(ahead, columns[entry])
                old = load(y, i)
                new = old - spread(steps[i]) * total
                new = clip(new, load(given, low[i]), load(given, high[i]))
                store(y, i, old + further * (new - old))
                profit = profit + new * total
            store(profits, group, load(profits, group) + profit)
    return means[0] / _ROUND_STEPS, means[1] / _ROUND_STEPS, profits / _ROUND_STEPS


@compiled
def _best_gain(slopes: Floats, low: Floats, high: Floats, bounds: Floats) -> float:
    """The most of Σ slope × volume, for volumes that never fall. Each then lies at some bound.

    `bounds` has each product's `low` and `high` together, in order.
    """
    total, best = 0.0, np.empty(bounds.shape[1])
    for p, levels in enumerate(bounds):
        best[:] = 0
        for k in range(slopes.shape[1]):
            so_far = -np.inf
            for n, level in enumerate(levels):
                so_far = max(so_far, best[n])
                allowed = low[p, k] <= level <= high[p, k]
                best[n] = so_far + slopes[p, k] * level if allowed else -np.inf
        total += best.max()
    return total


@inlined
def _make_rising(values: Floats, steps: Floats, low: Floats, high: Floats, pools: Floats) -> None:
    """Pool adjacent violators: the nearest rising values in bounds, weighted by inverse steps."""
    for p in range(len(values)):
        count = 0
        for k in range(values.shape[1]):
            mean, weight, first = float(values[p, k]), 1 / steps[p, k], k
            bounded = min(max(mean, low[p, k]), high[p, k])
            while count and values[p, first - 1] > np.float32(bounded):
                count -= 1
                mean = (mean * weight + pools[0, count] * pools[1, count]) / (
                    weight + pools[1, count]
                )
                weight, first = weight + pools[1, count], int(pools[2, count])
                bounded = min(max(mean, low[p, k]), high[p, first])
            pools[0, count], pools[1, count], pools[2, count] = mean, weight, first
            count += 1
            for pooled in range(first, k + 1):
                values[p, pooled] = bounded
