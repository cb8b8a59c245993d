"""The columns of a retail tariff, where they are not yet out."""

from datetime import date

import numpy as np

from forecasting.load.profile import by_day
from market.arrays import Floats
from market.calendar import DAY, days
from market.known import Known

_PAST_DAYS = 42
# The part of a day's surprise in the price that is left a day later.
_PERSISTENCE = 0.7


def expected_values(known: Known, column: str, rows: range) -> Floats:
    """Those that are out, and for the rest the latest at that time of day; or else zero."""
    values = known.values(column, rows)
    for back in range(1, _PAST_DAYS):
        if not (missing := np.isnan(values)).any():
            break
        shift = back * known.timeline.rows_per_day
        values[missing] = known.values(column, range(rows.start - shift, rows.stop - shift))[
            missing
        ]
    return np.nan_to_num(values)


def later_values(known: Known, column: str, first: date, last: date, count: int) -> Floats:
    """`count` paths over some days: recent runs of days, moved to start from the latest level."""
    timeline, rows = known.timeline, known.timeline.span(first, last)
    if np.isfinite(given := known.values(column, rows)).all():
        return given
    past = by_day(known, column, days(first - _PAST_DAYS * DAY, first - DAY))
    past, dates = past[np.isfinite(past).all(axis=1)], days(first, last)
    if len(past) <= len(dates):
        return expected_values(known, column, rows)
    levels, ahead = past[:, -past.shape[1] // 2 :].mean(axis=1), np.arange(1, len(dates) + 1)
    origins = np.linspace(len(past) - 1 - len(dates), 0, count).astype(int)
    moved = np.outer(levels[-1] - levels[origins], _PERSISTENCE**ahead)
    paths = past[origins[:, None] + ahead] + moved[..., None]
    which = (ahead - 1).repeat([len(timeline.rows(day)) for day in dates])
    return np.where(np.isnan(given), paths[:, which, timeline.slots(rows)], given)
