"""A solver for two-stage linear programmes whose first stage is a monotone curve per product.

All scenarios share one sparse matrix, so a primal-dual hybrid gradient step (Pock and Chambolle
2011) runs across them in vector registers. A simplex solver takes a hundred times longer, and its
vertex answers jump when the data barely moves.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from controller.strategies.s5.simd import WIDTH, clip, load, spread, store, total_of
from market.arrays import Floats, Ints, compiled, inlined

_ROUNDS = 6
_ROUND_STEPS = 30
# Each step goes this many times as far. Any factor under 2 converges (Condat 2013).
_RELAXATION = 1.9
_PRICE_UNIT = 0.5


class Curves(NamedTuple):
    """The first stage: a row a product, a column a knot. Scenarios run along the last axis."""

    rows: Ints  # a column a product: its volume is subtracted in these rows of the second stage
    basis: Floats  # how much each knot counts in each scenario's volume
    price: Floats  # earned per unit of volume
    low: Floats
    high: Floats
    start: Floats


class BidProgramme:
    """Maximise Σ gain × variable + Σ min(low × row, high × row), with each variable in a box.

    A row is linear in the variables. Infinite `low` and `high` make it an equality.
    """

    def __init__(self, scenarios: int) -> None:
        self._scenarios = scenarios
        # Most values are the same from step to step, so they stand once, and are referred to.
        self._values: list[Floats] = []
        self._is_price: list[bool] = []
        self._variables: list[Ints] = []
        self._rows: list[Ints] = []
        self._sizes: list[Floats] = []
        self._terms: list[tuple[Ints, Ints, Floats]] = []

    def variables(
        self,
        count: int,
        low: Floats | float,
        high: Floats | float,
        *,
        size: Floats | float,
        gain: Floats | float = 0.0,
        start: Floats | float = 0.0,
    ) -> Ints:
        """Add variables. Values broadcast to a row a scenario; `size` is how far each may move."""
        self._sizes.append(np.full(count, size, np.float32))
        return self._add(self._variables, count, (low, high, gain, start), prices=(2,))

    def rows(
        self,
        count: int,
        constant: Floats | float = 0.0,
        low: Floats | float = -np.inf,
        high: Floats | float = np.inf,
        *,
        start: Floats | float = 0.0,
    ) -> Ints:
        """Add rows; `start` is a guess at what one more unit in each is worth."""
        return self._add(self._rows, count, (low, high, constant, start), prices=(0, 1, 3))

    def term(self, rows: Ints, variables: Ints, coefficient: float = 1.0) -> None:
        if len(rows) != len(variables):
            rows, variables = np.broadcast_arrays(rows, variables)
        self._terms.append((rows, variables, np.full(len(rows), coefficient)))

    def arrays(self) -> tuple[sparse.csr_array, Floats, Ints, Ints]:
        """The matrix, a table of values with a column a scenario, and two sets of places in it.

        Those are of the variables' low, high, gain and start; and of the rows' low, high, constant
        and start.
        """
        variables, rows = np.hstack(self._variables), np.hstack(self._rows)
        at_row, at_variable, values = map(np.concatenate, zip(*self._terms, strict=True))
        shape = (rows.shape[1], variables.shape[1])
        matrix = sparse.csr_array((values, (at_row, at_variable)), shape)
        return matrix, np.concatenate(self._values), variables, rows

    def solve(
        self,
        curves: Curves,
        chances: Floats,
        price_sizes: Floats,
        reweigh: Callable[[Floats, Floats], Floats] | None = None,
    ) -> Floats:
        """The knots' volumes. `reweigh` turns the scenarios' profits and chances into weights.

        Each scenario counts money in units of its own `price_sizes`, so that one with extreme
        prices settles as fast as the others.
        """
        matrix, table, variables, rows = self.arrays()
        unit = (_PRICE_UNIT * price_sizes).astype(np.float32)
        table[self._is_price] /= unit
        curves = curves._replace(price=curves.price / unit)
        curves = Curves(curves.rows, *(np.array(a, np.float32, order="C") for a in curves[1:]))

        size, magnitude = np.concatenate(self._sizes) + 1e-12, abs(matrix)
        knot_size = (curves.high - curves.low).max(axis=1, keepdims=True) / 2 + 1e-12
        reach = magnitude @ size
        reach[curves.rows] += knot_size[:, 0]
        variable_steps = size / np.maximum(magnitude.sum(axis=0), 1)
        second = (
            _grouped(table),
            primal := _Side.of(matrix.T.tocsr(), variable_steps, variables, table),
            dual := _Side.of(matrix, 1 / np.maximum(reach, 1e-12), rows, table),
        )
        basis = _grouped(curves.basis.reshape(-1, self._scenarios))
        first = curves._replace(basis=basis, price=_grouped(curves.price))
        relaxed, shares = curves.start, chances
        for done in range(_ROUNDS):
            weights = (shares * unit * self._scenarios / unit.mean()).astype(np.float32)
            steps = knot_size / len(curves.rows) / np.maximum(curves.basis @ weights, 0.05)
            volumes = _iterate(*second, first, relaxed, steps, _grouped(weights))
            if reweigh:
                # Each scenario's Lagrangian is its profit, once the iteration has settled.
                x, y = (np.hstack([*side.now])[:, : self._scenarios] for side in (primal, dual))
                sold = np.einsum("pks,pk->ps", curves.basis, volumes)
                activity = matrix @ x + table[dual.constant]
                activity[curves.rows] -= sold
                parts = (table[primal.constant] * x, y * activity, curves.price * sold)
                profits = unit * np.sum([part.sum(axis=0) for part in parts], axis=0)
                shares = shares + (reweigh(profits, chances) - shares) / (done + 1.5)
        return volumes

    def _add(
        self,
        blocks: list[Ints],
        count: int,
        fields: tuple[Floats | float, ...],
        prices: tuple[int, ...],
    ) -> Ints:
        places = np.empty((len(fields), count), np.uint32)
        for n, field in enumerate(fields):
            by_step, places[n] = np.array(field, np.float32, ndmin=2).T, len(self._is_price)
            if len(by_step) > 1:
                differs = (by_step[1:] != by_step[:-1]).any(axis=1)
                by_step = by_step[np.concatenate([[True], differs])]
                places[n, 1:] += differs.cumsum(dtype=np.uint32)
            self._values.append(np.full((len(by_step), self._scenarios), by_step))
            self._is_price += [n in prices] * len(by_step)
        first = sum(earlier.shape[1] for earlier in blocks)
        blocks.append(places)
        return np.arange(first, first + count)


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
    curves: Curves,
    volumes: Floats,
    knot_steps: Floats,
    weights: Floats,
) -> Floats:
    """A group of scenarios takes a whole step at a time. Arrays with scenarios are `_grouped`.

    `volumes` are moved too, and may overshoot. It returns their mean within bounds over these
    steps, since they circle around the optimum.
    """
    assert table.shape[2] == WIDTH
    (products, knots), groups, entered = volumes.shape, len(table), curves.rows
    ahead, sold = np.empty_like(primal.now[0]), np.zeros((products + 1, WIDTH), np.float32)
    product_of = np.full(len(dual.steps), products)
    for row in entered:
        product_of[row] = np.arange(products)
    moved, pools = np.empty_like(volumes), np.empty((3, knots), np.float32)
    leading, slopes = np.empty_like(volumes), np.empty((products * knots, WIDTH), np.float32)
    further, mean = spread(_RELAXATION), np.zeros(volumes.shape)
    for _ in range(_ROUND_STEPS):
        slopes[:] = 0
        for group in range(groups):
            y, price, basis = dual.now[group], curves.price[group], curves.basis[group]
            weight = load(weights, group)
            for p in range(products):
                margin = weight * load(price, p)
                for n in range(len(entered)):
                    margin = margin - weight * load(y, entered[n, p])
                for at in range(p * knots, (p + 1) * knots):
                    store(slopes, at, load(slopes, at) + load(basis, at) * margin)
        for p in range(products):
            for k in range(knots):
                slope = total_of(load(slopes, p * knots + k))
                moved[p, k] = volumes[p, k] + knot_steps[p, k] * slope
        _make_rising(moved, knot_steps, curves.low, curves.high, pools)
        for p in range(products):
            for k in range(knots):
                leading[p, k] = moved[p, k] + moved[p, k] - volumes[p, k]
                volumes[p, k] += _RELAXATION * (moved[p, k] - volumes[p, k])
                mean[p, k] += moved[p, k]

        for group in range(groups):
            x, y = primal.now[group], dual.now[group]
            basis, given = curves.basis[group], table[group]
            starts, columns, values, steps, low, high, gain, _ = primal
            for j in range(len(x)):
                total = load(given, gain[j])
                for entry in range(starts[j], starts[j + 1]):
                    total = total + spread(values[entry]) * load(y, columns[entry])
                old = load(x, j)
                new = old + spread(steps[j]) * total
                new = clip(new, load(given, low[j]), load(given, high[j]))
                store(ahead, j, new + (new - old))
                store(x, j, old + further * (new - old))
            for p in range(products):
                total = spread(0)
                for k in range(knots):
                    total = total + load(basis, p * knots + k) * spread(leading[p, k])
                store(sold, p, total)
            starts, columns, values, steps, low, high, constant, _ = dual
            for i in range(len(y)):
                total = load(given, constant[i]) - load(sold, product_of[i])
                for entry in range(starts[i], starts[i + 1]):
                    total = total + spread(values[entry]) * load(ahead, columns[entry])
                old = load(y, i)
                new = old - spread(steps[i]) * total
                new = clip(new, load(given, low[i]), load(given, high[i]))
                store(y, i, old + further * (new - old))
    return mean / _ROUND_STEPS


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
