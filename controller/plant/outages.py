"""The part of the battery's power that is in service: as it was, and as plans expect it."""

from typing import Any

import numpy as np

from market.known import OUTAGE, PLANNED_OUTAGE, Known, Record

_LONGEST_DAYS = 3


def availability(data: Record | Known, rows: range) -> Any:
    """By interval, what the data shows; plain 1.0 if it has no outages, which costs no time."""
    columns = [name for name in (OUTAGE, PLANNED_OUTAGE) if name in data.columns]
    if not columns:
        return 1.0
    return 1 - np.max([np.nan_to_num(data.values(name, rows)) for name in columns], axis=0)


def expected_availability(known: Known, rows: range) -> Any:
    """With what is planned. A fault is taken to go on for as long again as it has lasted."""
    part = availability(known, rows)
    if OUTAGE not in known.columns:
        return part
    seen = known.count(OUTAGE)
    past = range(seen - _LONGEST_DAYS * known.timeline.rows_per_day, seen)
    out = np.nan_to_num(known.values(OUTAGE, past))
    planned = known.values(PLANNED_OUTAGE, past) if PLANNED_OUTAGE in known.columns else 0.0
    lasted = int(np.cumprod((out > np.nan_to_num(planned))[::-1]).sum())
    ahead = slice(max(seen - rows.start, 0), max(seen + lasted - rows.start, 0))
    part[ahead] = np.minimum(part[ahead], 1 - out[-1])
    return part
