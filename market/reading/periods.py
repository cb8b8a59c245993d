"""Periods numbered within a local day, to clock times."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from market.arrays import Floats, Ints
from market.errors import InputError
from market.reading.grid import Coded
from market.reading.zones import DAY_S, offsets

_STEPS_S = (3600, 1800, 900, 600, 300)
_LABEL = re.compile(
    r"(?:hour|hora|ora|stunde|period|he|h|p|sp|qh)? ?_?"
    r"(\d{1,3})(?:\.0)? ?([ab*])?(?: ?q ?([1-4]))?",
    re.IGNORECASE,
)


@dataclass(frozen=True, order=True)
class Period:
    """A label such as `7`, `3B` or `H7Q2`. Letters tell the repeated hour's passes apart."""

    count: int
    letter: str
    quarter: int

    def number(self) -> int:
        return 4 * (self.count - 1) + self.quarter if self.quarter else self.count


def read_period(text: str) -> Period | None:
    found = _LABEL.fullmatch(text)
    if not found or int(found[1]) > 300:
        return None
    return Period(int(found[1]), (found[2] or "").upper(), int(found[3] or 0))


def period_times(days: Ints, labels: Coded, zone: tzinfo, *, hours: bool) -> tuple[Ints, Floats]:
    """Each row's clock time, and its offset where the count fixes it (else NaN).

    On the day of a clock change, some publishers count the 23 or 25 periods that elapse, and
    others number the hours of the clock face. The day's labels show which.
    """
    periods = [read_period(text) or Period(1, "", 0) for text in labels.texts]
    number = np.array([period.number() for period in periods])[labels.codes]
    ranks = {period: n for n, period in enumerate(sorted(set(periods)))}
    rank = np.array([ranks[period] for period in periods])[labels.codes]
    # Counted from 0, or from 1.
    number = number - (-3 if number.min() < 0 else min(number.min(), 1))
    dates, date_of = np.unique(days, return_inverse=True)
    opening, closing = (offsets((dates + n) * DAY_S, zone)[0] for n in (0, 1))
    lengths_s = (DAY_S + opening - closing).astype(int)
    counts = np.zeros(len(dates), int)
    np.maximum.at(counts, date_of, number + 1)
    quarters = any(periods[code].quarter for code in np.unique(labels.codes))
    steps_s = _steps(counts, lengths_s, 900 if quarters else 3600 if hours else None)
    offset_s = np.full(len(days), np.nan)
    for date in np.flatnonzero(lengths_s != DAY_S):
        rows = np.flatnonzero(date_of == date)
        distinct, place = np.unique(rank[rows], return_inverse=True)
        if len(distinct) * steps_s[date] == lengths_s[date]:
            number[rows], offset_s[rows] = place, opening[date]
        elif counts[date] * steps_s[date] != DAY_S:
            offset_s[rows] = opening[date]
    beyond = np.flatnonzero(counts * steps_s > np.maximum(lengths_s, DAY_S))
    if len(beyond):
        day = beyond[0]
        raise InputError(
            f"{np.datetime64(int(dates[day]), 'D')} has {counts[day]} periods, more than that day "
            f"holds in {zone}. Check the time zone."
        )
    return days * DAY_S + number * steps_s[date_of], offset_s


def _steps(counts: Ints, lengths_s: Ints, named_s: int | None) -> Ints:
    """Each day's step: that of a whole day of its periods, or else of the whole day before."""
    steps_s = np.zeros(len(counts), int)
    for step_s in _STEPS_S:
        steps_s[(counts * step_s == lengths_s) | (counts * step_s == DAY_S)] = step_s
    whole = np.flatnonzero(steps_s)
    if not len(whole):
        fitting = [step_s for step_s in _STEPS_S if counts.max() * step_s <= DAY_S + 3600]
        if named_s not in fitting and not 50 < counts.max() <= 100:
            raise InputError(
                f"its periods stop at {counts.max()}, so their length is unknown. "
                "Export whole days."
            )
        return np.full(len(counts), named_s if named_s in fitting else 900)
    # Markets move to shorter periods, never back: a day of 24 after days of 96 is cut short.
    steps_s[whole] = np.minimum.accumulate(steps_s[whole])
    return steps_s[
        whole[np.maximum(np.searchsorted(whole, np.arange(len(counts)), "right") - 1, 0)]
    ]
