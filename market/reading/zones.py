"""Time zones by name, and local clock times to UTC across both clock changes."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.errors import InputError
from market.reading.text import quoted, words

DAY_S = 86400

# Zone, its winter names, their offset in hours, and its summer names.
_SEASONS = (
    ("Europe/Berlin", "CET MEZ", 1, "CEST MESZ"),
    ("Europe/Helsinki", "EET OEZ", 2, "EEST OESZ"),
    ("Europe/Lisbon", "WET WEZ", 0, "WEST WESZ"),
    ("Europe/London", "", 0, "BST"),
    ("America/New_York", "EST", -5, "EDT"),
    ("America/Chicago", "", -6, "CDT"),
    ("America/Denver", "MST", -7, "MDT"),
    ("America/Los_Angeles", "PST", -8, "PDT"),
    ("Australia/Sydney", "AEST", 10, "AEDT"),
    ("Pacific/Auckland", "NZST", 12, "NZDT"),
)
# Zones with no summer time, by their hours ahead of UTC.
_STEADY = {"JST": 9, "KST": 9, "AWST": 8, "HKT": 8, "SGT": 8, "MSK": 3, "SAST": 2, "HST": -10}
_SPELT_OUT = {
    "central european summer|mitteleuropaische sommerzeit": "CEST",
    "central european|mitteleuropaische": "CET",
    "eastern european": "EET",
    "western european": "WET",
    "nem time": "UTC+10",
    "japan standard": "JST",
    "india(n)? standard": "Asia/Kolkata",
    "eastern (prevailing )?time|ept": "America/New_York",
    "central (prevailing )?time|cpt": "America/Chicago",
    "mountain (prevailing )?time": "America/Denver",
    "pacific (prevailing )?time": "America/Los_Angeles",
    "greenwich mean": "GMT",
    "universal time|zulu": "UTC",
}
# Spelt out, standard time holds all year, though its abbreviation is often used loosely.
_STANDARD = {
    "australian eastern": 10, "central european": 1, "eastern": -5, "central": -6, "mountain": -7,
    "pacific": -8,
}  # fmt: skip
WINTER_NAMES = {name: zone for zone, names, _, _ in _SEASONS for name in names.split()}
_SUMMER_NAMES = {name: zone for zone, _, _, names in _SEASONS for name in names.split()}
# Hours ahead of UTC. None where a name means different things in different countries.
ABBREVIATIONS: dict[str, int | None] = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "CST": None, "IST": None, "DST": None},
    **_STEADY,
    **{name: hours for _, names, hours, _ in _SEASONS for name in names.split()},
    **{name: hours + 1 for _, _, hours, names in _SEASONS for name in names.split()},
}
_OFFSET = r"([+-])(\d{1,2})(?::?(\d\d))?"


def offset_of(mark: str) -> int | None:
    """Seconds ahead of UTC for `+01:00`, `UTC+1`, `CEST` or `CEST+0200`. The digits count."""
    found = re.match(rf"([A-Z]*)[ \[(]*(?:(?:UTC|GMT)? ?{_OFFSET}(?!\d))?", mark.upper())
    assert found is not None
    name, sign, hours, minutes = found.groups()
    named_h = ABBREVIATIONS.get(name)
    # `CET-1` is how POSIX writes an hour ahead, and in `CET-01:00` a range goes on to its end.
    if not sign or (sign == "-" and (named_h or 0) > 0):
        return None if named_h is None else named_h * 3600
    seconds = int(hours) * 3600 + int(minutes or 0) * 60
    return None if seconds > 14 * 3600 else seconds if sign == "+" else -seconds


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def zone_named(name: str) -> tzinfo:
    """A zone from its IANA name, or a fixed offset such as `UTC+1`."""
    name = name.strip()
    if name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    if (
        re.fullmatch(rf"(?:UTC|GMT)? ?{_OFFSET}", name.upper())
        and (s := offset_of(name)) is not None
    ):
        return timezone(timedelta(seconds=s))
    if name.lower() not in _zone_names():
        raise InputError(
            f"{quoted(name)} is no time zone. Give a name such as Europe/Berlin, or UTC, or "
            "UTC+1 for a clock that ignores summer time."
        )
    return ZoneInfo(_zone_names()[name.lower()])


@dataclass(frozen=True)
class Stated:
    """A zone that a header names. `CET` or `UTC+1` may or may not mean summer time too."""

    zone: tzinfo
    words: str
    exact: bool


def zone_stated(label: str) -> Stated | None:
    for name in re.findall(r"[A-Za-z]+/[A-Za-z][\w/+-]+", label):
        if name.lower() in _zone_names():
            return Stated(zone_named(name), name, exact=True)
    short = _abbreviated(label)
    standard = re.search(rf"\b({'|'.join(_STANDARD)}) standard\b", " ".join(words(label)))
    if standard and not (short and (short.exact or short.words[:3] in ("UTC", "GMT"))):
        zone = timezone(timedelta(hours=_STANDARD[standard[1]]))
        return Stated(zone, f"{standard[0].title()} Time", exact=False)
    return short or _spelt_out(label)


def _spelt_out(label: str) -> Stated | None:
    if found := re.search(r"(?:^|[\[(])([+-]\d\d:?\d\d)(?:$|[\])])", label):
        return _abbreviated(f"UTC{found[1]}")
    text = " ".join(words(label))
    names = (name for phrase, name in _SPELT_OUT.items() if re.search(rf"\b({phrase})\b", text))
    return next(map(zone_stated, names), None)


def _abbreviated(label: str) -> Stated | None:
    names = [word.upper() for word in words(label)]
    # In lower case, "est" and "west" are words.
    names = [name for name in names if name not in ("EST", "WEST", "WET") or name in label]
    winter = next((name for name in names if name in WINTER_NAMES), None)
    summer = next((name for name in names if name in _SUMMER_NAMES), None)
    if summer:
        both = "/".join(filter(None, (winter, summer)))
        return Stated(ZoneInfo(_SUMMER_NAMES[summer]), both, exact=bool(winter))
    if found := re.search(rf"(?:UTC|GMT) ?{_OFFSET}", label.upper()):
        if offset_of(found[0]) is None:
            return None
        return Stated(zone_named(found[0]), found[0], exact=False)
    if winter:
        return Stated(ZoneInfo(WINTER_NAMES[winter]), winter, exact=False)
    if steady := next((name for name in names if name in _STEADY), None):
        return Stated(timezone(timedelta(hours=_STEADY[steady])), steady, exact=True)
    name = next((name for name in names if name in ("UTC", "GMT")), None)
    return Stated(UTC, name, exact=name == "UTC") if name else None


def _offset(wall_s: int, zone: tzinfo, fold: int = 0) -> float:
    wall = datetime(1970, 1, 1) + timedelta(seconds=wall_s)
    return (wall.replace(tzinfo=zone, fold=fold).utcoffset() or timedelta()).total_seconds()


def offsets(wall_s: Ints, zone: tzinfo) -> tuple[Floats, Floats]:
    """The offset of each clock time under the rule before a clock change, and the one after.

    The first is greater in the hour that occurs twice, and smaller in the hour that is skipped.
    """
    days, day_of = np.unique(wall_s // DAY_S, return_inverse=True)
    before, after = (
        np.array([_offset(int(day) * DAY_S + shift, zone) for day in days])[day_of]
        for shift in (-DAY_S // 4, DAY_S + DAY_S // 4)
    )
    near = np.flatnonzero(before != after)
    minutes, minute_of = np.unique(wall_s[near] // 60, return_inverse=True)
    for fold, found in enumerate((before, after)):
        found[near] = np.array([_offset(int(m) * 60, zone, fold) for m in minutes])[minute_of]
    return before, after


def seasonal_offsets(zone: tzinfo) -> Floats:
    """In mid-January and in mid-July, 2024."""
    return offsets(np.array([19737, 19919]) * DAY_S, zone)[0]


def standard_time(zone: tzinfo) -> timezone:
    """The zone's clock without summer time."""
    return timezone(timedelta(seconds=seasonal_offsets(zone).min()))


@dataclass(frozen=True)
class Localised:
    """Offsets from UTC, NaN for a time that never was; and what the clock changes showed."""

    offset_s: Floats
    # Rows in the hour that occurs twice.
    twice: Bools


def localise(
    wall_s: Ints, zone: tzinfo, contents: Callable[[int], Hashable], groups: Ints
) -> Localised:
    """Offsets for clock times in file order. In the repeated hour, summer time comes first.

    `contents` of a row tells a copy of that row from the hour's second pass. Each of the rows'
    `groups` passes through that hour on its own.
    """
    before, after = offsets(wall_s, zone)
    moves = np.sign(np.diff(wall_s))
    nights = defaultdict(list)
    for row in np.flatnonzero(before > after)[:: -1 if moves.sum() < 0 else 1]:
        nights[wall_s[row] // DAY_S, groups[row]].append(int(row))
    second_pass = np.zeros(len(wall_s), bool)
    for rows in nights.values():
        second_pass[_second_pass(rows, wall_s, contents)] = True
    offset_s = np.where(before < after, np.nan, np.where(second_pass, after, before))
    return Localised(offset_s, before > after)


def _second_pass(rows: list[int], wall_s: Ints, contents: Callable[[int], Hashable]) -> list[int]:
    turns = np.flatnonzero(np.diff(wall_s[rows]) <= 0)
    if len(turns) == 1 and len(set(wall_s[rows])) > 1:
        return rows[turns[0] + 1 :]
    by_time = defaultdict(list)
    for row in rows:
        by_time[wall_s[row]].append(row)
    later = []
    for first, *others in by_time.values():
        differing = [row for row in others if contents(row) != contents(first)]
        later += differing or others[-1:]
    return later
