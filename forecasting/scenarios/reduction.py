"""Partitioning around medoids (PAM) with the L1 distance."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from market.arrays import Floats, Ints


def medoids(paths: Floats, count: int) -> tuple[Ints, Ints]:
    """The rows that best stand for all of `paths`, and which of them each row belongs to.

    Builds greedily, then swaps a medoid for another row while that shortens the total distance.
    Fewer than `count` come back if there are fewer distinct rows.
    """
    distance = squareform(pdist(paths, "cityblock"))
    chosen = [int(distance.sum(axis=1).argmin())]
    nearest = distance[chosen[0]]
    while len(chosen) < count and nearest.any():
        chosen.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, distance[chosen[-1]])
    while len(chosen) > 1:
        owner = distance[chosen].argmin(axis=0)
        nearest, second = np.partition(distance[chosen], 1, axis=0)[:2]
        kept = np.minimum(distance, nearest)
        # For each newcomer and each medoid dropped: only the dropped one's rows lose their nearest.
        orphaned = (np.minimum(distance, second) - kept) @ np.eye(len(chosen))[owner]
        totals = kept.sum(axis=1, keepdims=True) + orphaned
        newcomer, dropped = np.unravel_index(totals.argmin(), totals.shape)
        if totals[newcomer, dropped] >= nearest.sum() * (1 - 1e-9):
            break
        chosen[dropped] = int(newcomer)
    return np.array(chosen), distance[chosen].argmin(axis=0)
