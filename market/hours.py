"""The times at which a price or a charge applies, on the local clock, and public holidays."""

import re
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property, lru_cache
from importlib.resources import files

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.calendar import Timeline, days

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# The days of the week, and then the same seven when they are public holidays.
_KINDS = {"workdays": range(5), "weekends": (5, 6, 12, 13), "holidays": range(7, 14)}
_CELL_MINUTES = 5
SHAPE = (12, 14, 1440 // _CELL_MINUTES)
_CLOCK = re.compile(r"(\d\d?)(?::(\d\d))?-(\d\d?)(?::(\d\d))?")


@cache
def public_holidays(region: str | None, year: int) -> frozenset[date]:
    """`region` is a country, as in DE, or a part of one, as in DE-HE. An unknown one has none."""
    if region is None:
        return frozenset()
    import holidays  # It takes a fifth of a second to load.

    country, _, part = region.upper().partition("-")
    try:
        return frozenset(holidays.country_holidays(country, part or None, years=year))
    except NotImplementedError:
        return frozenset()


@cache
def country_of(timezone: str) -> str | None:
    """None for a zone of no country, such as UTC."""
    lines = files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8").splitlines()
    return next((line[:2] for line in lines if line.split("\t")[2:3] == [timezone]), None)


@dataclass(frozen=True, eq=False)
class Hours:
    """`cells` has `SHAPE`: a month, a kind of day, and five minutes of the clock."""

    cells: Bools = field(repr=False)
    region: str | None = None

    @classmethod
    def parse(cls, text: str, region: str | None = None) -> "Hours":
        """From text such as `Nov-Mar Mon-Fri 16:00-19:00`. A semicolon adds further times."""
        cells = np.zeros(SHAPE, bool)
        for part in re.sub(r"\s*[-–]\s*", "-", text.lower()).split(";"):
            chosen: list[list[int]] = [[], [], []]
            for word in part.replace(",", " ").split() or [""]:
                axis, places = _places(word)
                chosen[axis] += places
            cells[np.ix_(*(own or range(n) for own, n in zip(chosen, SHAPE, strict=True)))] = True
        return cls(cells, region)

    @cached_property
    def minds_holidays(self) -> bool:
        return bool((self.cells[:, :7] != self.cells[:, 7:]).any())

    def share(self, timeline: Timeline, rows: range) -> Floats:
        """The part of each interval that lies within these hours."""
        region = self.region if self.minds_holidays else None
        return np.asarray(_by_slot(self, timeline.rows_per_day)[_cells(timeline, rows, region)])


def first_of(cells: Bools) -> str:
    """The earliest of some cells, in words."""
    month, kind, cell = np.argwhere(cells)[0].tolist()
    hour, minute = divmod(cell * _CELL_MINUTES, 60)
    day = _DAYS[kind % 7].title() + " (a public holiday)" * (kind > 6)
    return f"{day} {hour:02d}:{minute:02d} in {_MONTHS[month].title()}"


def _places(word: str) -> tuple[int, list[int]]:
    """The axis of `SHAPE` that a word narrows, and its places there. A range may wrap round."""

    def between(first: int, stop: int, count: int) -> list[int]:
        return [(first + n) % count for n in range((stop - first - 1) % count + 1)]

    if word in _KINDS:
        return 1, list(_KINDS[word])
    ends = [end[:3] for end in word.split("-")]
    for axis, names in enumerate((_MONTHS, _DAYS)):
        if len(ends) <= 2 and all(end in names for end in ends):
            places = between(names.index(ends[0]), names.index(ends[-1]) + 1, len(names))
            return axis, places + [place + 7 for place in places] * axis
    if clock := _CLOCK.fullmatch(word):
        times = [(int(clock[n]), int(clock[n + 1] or 0)) for n in (1, 3)]
        if all(time <= (24, 0) and time[1] in range(0, 60, _CELL_MINUTES) for time in times):
            first, stop = ((60 * hour + minute) // _CELL_MINUTES for hour, minute in times)
            return 2, between(first, stop, SHAPE[2])
    raise ValueError(
        f"cannot read '{word:.30}'; write months, days and times as in Nov-Mar Mon-Fri "
        "16:00-19:00, to five minutes, or name workdays, weekends or holidays"
    )


@lru_cache(maxsize=128)
def _by_slot(hours: Hours, slots: int) -> Floats:
    return np.asarray(hours.cells.reshape(*SHAPE[:2], slots, -1).mean(axis=-1))


@lru_cache(maxsize=16)
def _cells(timeline: Timeline, rows: range, region: str | None) -> tuple[Ints, Ints, Ints]:
    covered = days(timeline.day_of(rows[0]), timeline.day_of(rows[-1]))
    which = np.searchsorted([timeline.rows(day).stop for day in covered], rows, "right")
    kinds = [day.weekday() + 7 * (day in public_holidays(region, day.year)) for day in covered]
    months = [day.month - 1 for day in covered]
    return np.take(months, which), np.take(kinds, which), timeline.slots(rows)
