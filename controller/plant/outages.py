"""The battery's outages and the grid's limits by interval: as they were, and as plans expect."""

from collections.abc import Callable

import numpy as np

from controller.plant.envelope import FULL, Availability
from market.arrays import Floats
from market.known import ORDERS, OUTAGE, PLANNED_LIMITS, PLANNED_OUTAGE, Known, Record

_LONGEST_DAYS = 3
# For each field of `Availability`, the columns of what comes unannounced and of what is planned.
_COLUMNS = tuple(zip((OUTAGE, *ORDERS), (PLANNED_OUTAGE, *PLANNED_LIMITS), strict=True))
_ALL = frozenset(name for pair in _COLUMNS for name in pair)


def availability(data: Record | Known, rows: range) -> Availability:
    """As the data shows it; `FULL` if it has no such column."""
    return _combined(data, lambda name, planned: _left(data, name, rows), rows)


def planned_availability(known: Known, rows: range) -> Availability:
    """With only what has been announced."""
    return _combined(known, lambda name, planned: _left(known, planned, rows), rows)


def expected_availability(known: Known, rows: range) -> Availability:
    """With what is planned, and any present fault or order lasting as long again."""

    def expected(name: str, planned: str) -> Floats:
        left = _left(known, name, rows)
        if name in known.columns:
            seen = known.count(name)
            past = range(seen - _LONGEST_DAYS * known.timeline.rows_per_day, seen)
            before = _left(known, name, past)
            lasted = int(np.cumprod((before < _left(known, planned, past))[::-1]).sum())
            left[max(seen - rows.start, 0) : max(seen + lasted - rows.start, 0)] = before[-1]
        return left

    return _combined(known, expected, rows)


def _combined(
    data: Record | Known, unannounced: Callable[[str, str], Floats], rows: range
) -> Availability:
    if _ALL.isdisjoint(data.columns):
        return FULL
    return Availability(
        *(np.minimum(unannounced(*pair), _left(data, pair[1], rows)) for pair in _COLUMNS)
    )


def _left(data: Record | Known, name: str, rows: range) -> Floats:
    """What one column leaves: a part of the battery's power, or MW at the grid."""
    values = data.values(name, rows) if name in data.columns else np.full(len(rows), np.nan)
    if name in _COLUMNS[0]:
        return 1 - np.nan_to_num(values)
    return np.where(np.isnan(values), np.inf, values)
