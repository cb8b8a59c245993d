"""A recombining scenario tree: each day's paths, clustered by city-block distance (Keles, 5.1)."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from forecasting.long_run.paths import Paths
from market.arrays import Floats, Ints, compiled

_ROUNDS = 25


class TreeDay(NamedTuple):
    """One day's nodes, a row each. `arrival[i, j]` is the chance of j after yesterday's node i.

    The first day has one node before it.
    """

    price: Floats
    power_mw: Floats
    arrival: Floats


class Tree(NamedTuple):
    days: tuple[TreeDay, ...]
    units: tuple[float, float]  # the standard deviations that make price and power comparable

    def nearest(self, day: int, price: Floats, power_mw: Floats) -> Ints:
        """The node that each row of prices and power falls in."""
        nodes = self.days[day]
        centres = _points(nodes.price, nodes.power_mw, self.units)
        distances = cdist(_points(price, power_mw, self.units), centres, "cityblock")
        return np.asarray(distances.argmin(axis=1))


def build_tree(paths: Paths, clusters: int) -> Tree:
    """Eqs. 19 to 21. A node is its paths' median in each slot, the centre under that distance."""
    units = (float(paths.price.std()) or 1.0, float(paths.power_mw.std()))
    count, days, slots = paths.price.shape
    by_day, before = [], np.zeros(count, int)
    for day in range(days):
        columns = _points(paths.price[:, day], paths.power_mw[:, day], units).T.copy()
        centres, labels = _k_medians(columns, np.argsort(columns), min(clusters, count))
        used, labels = np.unique(labels, return_inverse=True)
        moves = np.zeros((before.max() + 1, len(used)))
        np.add.at(moves, (before, labels), 1)
        price = centres[used, :slots] * units[0]
        power_mw = centres[used, slots:] * units[1] if units[1] else paths.power_mw[used, day]
        by_day.append(TreeDay(price, power_mw, moves / moves.sum(axis=1, keepdims=True)))
        before = labels
    return Tree(tuple(by_day), units)


def _points(price: Floats, power_mw: Floats, units: tuple[float, float]) -> Floats:
    parts = [price / units[0], power_mw / units[1]] if units[1] else [price / units[0]]
    return np.ascontiguousarray(np.hstack(parts), float)


@compiled
def _k_medians(columns: Floats, order: Ints, count: int) -> tuple[Floats, Ints]:
    """Lloyd's rounds from the first points, a random sample.

    A point is a column, and `order` sorts each row. Distances to an unchanged cluster are kept.
    """
    centres, labels = columns[:, :count].T.copy(), np.full(columns.shape[1], count)
    distances, changed = np.empty((count, len(labels))), np.ones(count + 1, np.bool_)
    sizes, passed = np.empty((2, count), np.int64)
    for _ in range(_ROUNDS):
        for k in np.flatnonzero(changed[:count]):
            distance = distances[k]
            distance[:] = 0.0
            for j, centre in enumerate(centres[k]):
                for i in range(len(labels)):
                    distance[i] += abs(columns[j, i] - centre)
        changed[:], sizes[:] = False, 0
        for i, before in enumerate(labels):
            labels[i] = k = distances[:, i].argmin()
            sizes[k] += 1
            if k != before:
                changed[k] = changed[before] = True
        if not changed.any():
            break
        members = np.empty((count, sizes.max()))
        for j in range(len(columns)):
            passed[:] = 0
            for i in order[j]:
                k = labels[i]
                members[k, passed[k]] = columns[j, i]
                passed[k] += 1
            for n, size in enumerate(sizes):
                if size:
                    centres[n, j] = (members[n, (size - 1) // 2] + members[n, size // 2]) / 2
    return centres, labels
