"""Written times to UTC instants: which zone they are in, and what the clock changes do."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.errors import InputError
from market.reading import vocabulary as named
from market.reading.clock_times import ClockTimes
from market.reading.options import Options
from market.reading.periods import period_times
from market.reading.series import keys_of
from market.reading.statements import offset_in_title, zone_mentioned
from market.reading.steps import distinct
from market.reading.table import CellTable
from market.reading.text import quoted
from market.reading.zones import (
    DAY_S,
    WINTER_NAMES,
    Localised,
    Stated,
    localise,
    offset_of,
    offsets,
    seasonal_offsets,
    standard_time,
    zone_named,
    zone_stated,
)

AS_WRITTEN = "as each row says"


class NoZoneError(InputError):
    """The times are local, and nothing says where."""


@dataclass(frozen=True)
class Instants:
    """`utc_s` for the table's `rows`. `skipped` are rows at local times that never were."""

    rows: Ints
    utc_s: Ints
    skipped: Ints
    zone: str
    # Rows in the hour that occurs twice, whose order in the file decided which pass they are.
    by_order: Ints
    # The offset of the file's clock in winter.
    standard_offset_s: int


def to_instants(
    table: CellTable,
    times: ClockTimes,
    heading: str,
    options: Options,
    notes: list[str],
    *,
    ends: bool,
) -> Instants:
    """`heading` is the text above the time columns; `ends` says that stamps end their intervals."""
    wall_s, offset_s = times.wall_s, _written_offsets(times, options)
    open_rows = np.isnan(offset_s)
    if not open_rows.any() and times.periods is None:
        utc_s = wall_s - offset_s.astype(np.int64)
        none = times.rows[:0]
        return Instants(times.rows, utc_s, none, AS_WRITTEN, none, int(offset_s.min()))
    zone, source = _zone(table, times, heading, options, notes)
    standard = standard_time(zone)
    simulated = options.typical_year or table.publisher.typical_year
    if simulated and not (_same_clock(zone, standard) or _repeats_hour(wall_s, zone)):
        notes.append(f"A typical year has no summer time, so {zone} is taken as {standard}.")
        zone = standard
    if times.periods is not None:
        hours = named.HOUR.within(heading)
        wall_s, offset_s = period_times(wall_s // DAY_S, times.periods, zone, hours=hours)
        open_rows = np.isnan(offset_s)
    local = _localise(table, times, wall_s, zone, ends=ends)
    offset_s = np.where(open_rows, local.offset_s, offset_s)
    real = ~np.isnan(offset_s)
    utc_s = wall_s[real] - offset_s[real].astype(np.int64)
    by_order = times.rows[local.twice & open_rows]
    winter_s = int(standard.utcoffset(None).total_seconds())
    return Instants(
        times.rows[real], utc_s, times.rows[~real], f"{zone} ({source})", by_order, winter_s
    )


def _written_offsets(times: ClockTimes, options: Options) -> Floats:
    offset_s = times.marks.map(offset_of)
    marks = {times.marks.texts[code] for code in np.flatnonzero(np.bincount(times.marks.codes))}
    if len(marks) == 1 and (name := marks.pop()) in WINTER_NAMES:
        local = offsets(times.wall_s, zone_named(WINTER_NAMES[name]))[1]
        if (local != offset_s).any():
            if options.timezone is None:
                raise InputError(
                    f"its times are marked {name} in summer too. If they follow summer time, give "
                    f"{options.spell('timezone', WINTER_NAMES[name])}; if they do not, "
                    f"{options.spell('timezone', f'UTC{offset_s[0] / 3600:+g}')}."
                )
            offset_s[:] = np.nan
    return offset_s


def _localise(
    table: CellTable, times: ClockTimes, wall_s: Ints, zone: tzinfo, *, ends: bool
) -> Localised:
    rows = times.rows
    groups = np.zeros(len(rows), np.int64) if times.issued_s is None else times.issued_s

    def contents(at: int) -> tuple[str, ...]:
        return tuple(column[rows[at]].as_py() for column in table.body.columns)

    local = localise(wall_s, zone, contents, groups)
    if not ends:
        return local
    # The interval before a clock change ends at 02:00 by the old clock and at 03:00 by the new.
    by_old_clock = localise(wall_s - 1, zone, contents, groups)

    def defects(reading: Localised) -> int:
        utc_s = wall_s - reading.offset_s
        real = ~np.isnan(utc_s)
        issued_s = None if times.issued_s is None else times.issued_s[real]
        return len(utc_s) - len(distinct(keys_of(utc_s[real].astype(np.int64), issued_s)))

    return min(local, by_old_clock, key=defects)


def _zone(
    table: CellTable, times: ClockTimes, heading: str, options: Options, notes: list[str]
) -> tuple[tzinfo, str]:
    """The zone of times that carry no offset, and where it comes from."""
    given = zone_named(options.timezone) if options.timezone else None
    stated = zone_stated(heading) or offset_in_title(table.title)
    if stated and given:
        theirs, ours = (seasonal_offsets(zone) for zone in (stated.zone, given))
        if not _same_clock(stated.zone, given) and (stated.exact or theirs[0] not in ours):
            notes.append(
                f"The file says that its times are in {stated.words}; {given} is not used."
            )
            given = None
    titled = zone_mentioned(table)
    firm = titled and (titled.exact or "Standard" in titled.words)
    if given and titled and firm and not stated and not _same_clock(titled.zone, given):
        notes.append(f"The file says {titled.words}, but its times are read as {given}, as given.")
    if given:
        return given, "given"
    if stated := stated or titled:
        if not stated.exact and stated.words != "GMT":
            _note_loose_name(stated, options, notes)
        return stated.zone, f"the file says {stated.words}"
    if table.publisher.timezone:
        return zone_named(table.publisher.timezone), f"usual for {table.publisher.name}"
    likely = options.likely_timezone
    if likely and times.periods is None and _repeats_hour(times.wall_s, zone_named(likely)):
        notes.append(f"Times are read as {likely}, since they repeat the hour that it repeats.")
        return zone_named(likely), "shown by its clock changes"
    if likely and options.typical_year:
        return zone_named(likely), "the market's"
    example = np.datetime64(int(times.wall_s[0]), "s").astype("datetime64[m]")
    raise NoZoneError(
        f"its times, such as {quoted(str(example).replace('T', ' '))}, have no time zone. Give "
        f"{options.spell('timezone', likely or 'Europe/Berlin')} or whichever zone they are in: "
        "UTC, or UTC+1 for a clock that ignores summer time."
    )


def _same_clock(one: tzinfo, other: tzinfo) -> bool:
    return bool((seasonal_offsets(one) == seasonal_offsets(other)).all())


def _note_loose_name(stated: Stated, options: Options, notes: list[str]) -> None:
    winter_s, summer_s = seasonal_offsets(stated.zone)
    if winter_s == summer_s:
        alike = (zone for name, zone in WINTER_NAMES.items() if offset_of(name) == winter_s)
        taken, other = "all year", next(alike, "Europe/Berlin")
    else:
        taken, other = "with summer time", f"UTC{min(winter_s, summer_s) / 3600:+g}"
    notes.append(
        f"The file says {stated.words}, which is taken to hold {taken}. "
        f"If it does not, give the zone, such as {options.spell('timezone', other)}."
    )


def _repeats_hour(wall_s: Ints, zone: tzinfo) -> bool:
    """Whether the times repeat just where the zone's clock goes back, and skip where it skips."""
    stamps_s, counts = np.unique(wall_s, return_counts=True)
    before, after = offsets(stamps_s, zone)
    twice: Bools = before > after
    return bool(twice.any() and not (before < after).any() and ((counts > 1) == twice).all())
