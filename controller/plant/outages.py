"""What is in service: as it was, and as plans expect it."""

import numpy as np

from controller.plant.envelope import FULL, Availability
from market.known import OUTAGE, PLANNED_OUTAGE, Known, Record

_LONGEST_DAYS = 3


def availability(data: Record | Known, rows: range) -> Availability:
    """The part of the battery in service, by interval; `FULL` if the data has no outages."""
    if not (columns := [name for name in (OUTAGE, PLANNED_OUTAGE) if name in data.columns]):
        return FULL
    return Availability(1 - np.max([np.nan_to_num(data.values(c, rows)) for c in columns], axis=0))


def expected_availability(known: Known, rows: range) -> Availability:
    """Availability with planned outages, and any present fault lasting as long again."""
    found = availability(known, rows)
    if OUTAGE not in known.columns:
        return found
    seen = known.count(OUTAGE)
    past = range(seen - _LONGEST_DAYS * known.timeline.rows_per_day, seen)
    out = np.nan_to_num(known.values(OUTAGE, past))
    planned = known.values(PLANNED_OUTAGE, past) if PLANNED_OUTAGE in known.columns else 0.0
    lasted = int(np.cumprod((out > np.nan_to_num(planned))[::-1]).sum())
    ahead = slice(max(seen - rows.start, 0), max(seen + lasted - rows.start, 0))
    found.battery[ahead] = np.minimum(found.battery[ahead], 1 - out[-1])
    return found
