"""Which of a table's columns tell the time, and how."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.errors import InputError
from market.reading import vocabulary as named
from market.reading.grid import Coded, Text, text_array
from market.reading.layout import NoTableError
from market.reading.numeric_times import Count, bare_clocks, count_kind, is_whole, joined_parts
from market.reading.options import Options
from market.reading.periods import read_period
from market.reading.stamps import is_clock, is_range, is_stamp, read_clock, split_stamp
from market.reading.table import CellTable, Column
from market.reading.text import listed, quoted, words
from market.reading.zones import DAY_S, offset_of, zone_stated

_SURE = 2


@dataclass(frozen=True)
class TimeColumns:
    """`dates` may hold the time of day too; otherwise one of `clocks` and `periods` does."""

    used: list[Column]
    dates: Text
    count: Count | None = None
    clocks: Text | None = None
    periods: Text | None = None
    zones: Text | None = None
    # The dates have no year of their own.
    yearless: bool = False

    @property
    def heading(self) -> str:
        return " ".join(column.heading for column in self.used)


def find_time_columns(table: CellTable, options: Options, notes: list[str]) -> TimeColumns:
    chosen = table.column(options.time_column) if options.time_column else None

    def pick(found: list[Column]) -> list[Column]:
        return [chosen] if chosen in found else found

    def unrecorded(found: list[Column]) -> list[Column]:
        return [c for c in found if c is chosen or not named.is_recorded(c.heading)]

    columns = [c for c in table.columns if c not in table.named(options.issue_column or "")]
    dated = pick([c for c in columns if c.mostly(is_stamp) and _may_be_time(c, table)])
    counted = pick([c for c in columns if count_kind(c, first=c is columns[0] or c is chosen)])
    if unrecorded(dated + counted):
        dated, counted = unrecorded(dated), unrecorded(counted)
    if chosen in counted and chosen not in dated:
        dated = []
    stamped = [c for c in dated if len({split_stamp(cell)[1] for cell in c.sample}) > 1]
    days = [c for c in dated if c not in stamped]
    if stamped and days:
        # A stamp that changes more slowly than the time of day is a time of publication.
        of_day = _with_time_of_day(TimeColumns(days[:1], days[0].cells), table, None).used[1:]
        stamped = [c for c in stamped if 2 * _variety(c) >= max(map(_variety, of_day), default=0)]
        dated = [*stamped, *days]
    if stamped:
        used = [_start_column(stamped, options, notes)]
        found = TimeColumns(used, used[0].cells)
    elif dated or counted:
        column = _date_column(dated or counted, options, notes)
        count = None if dated else count_kind(column, first=True)
        whole_days = dated or all(re.fullmatch(r"\d{5}([.,]0*)?", cell) for cell in column.sample)
        found = TimeColumns([column], column.cells, count)
        found = _with_time_of_day(found, table, chosen) if whole_days else found
    else:
        parts = _date_from_parts(table)
        found = _with_time_of_day(parts or _date_from_title(table, options), table, chosen)
        if found.clocks is None and found.periods is None:
            raise _no_time(options)
        found = found if parts else _with_dated_sections(found)
        if found.yearless and not options.typical_year:
            notes.append(
                f"Its dates have no year, and are put in {found.dates[0].as_py()[:4]}. In a "
                "config, `typical_year: true` lays them on the years of the prices."
            )
    if chosen and chosen not in found.used:
        raise InputError(f"the column {quoted(chosen.name)} holds no times that can be read.")
    if not chosen and any(named.is_issue(c.heading) for c in found.used):
        notes.append(
            f"Times are taken from {quoted(found.used[0].name)}. If that is when a forecast was "
            "issued, add a column with the time that each value is for."
        )
    zones = [c for c in columns if _names_zones(c) and c not in found.used]
    zone = min(zones, key=lambda c: named.is_end(c.heading), default=None)
    return replace(found, zones=zone.cells) if zone else found


def _variety(column: Column) -> int:
    return len(set(column.sample[:60]))


def _no_time(options: Options) -> NoTableError:
    return NoTableError(
        "no column of dates and times was found. It needs dates with a year, such as "
        f"2024-06-01 12:00. If it has them, give {options.spell('time_column', 'NAME')}."
    )


def _names_zones(column: Column) -> bool:
    """`EST` and `WEST` are also a country and a region, so those need a header that says so."""
    said = re.search(r"time ?zone|zeitzone|\btz\b", " ".join(words(column.name)))
    names = "[A-Z]{3,4}" if said else "UTC|GMT|[CE]ES?T|MES?Z"
    pattern = rf"({names})([+-][\d:]+)?|[+-]\d\d:\d\d"
    return column.mostly(lambda cell: re.fullmatch(pattern, cell) and offset_of(cell) is not None)


def _date_column(dated: list[Column], options: Options, notes: list[str]) -> Column:
    """Of dates with no time of day: the day of delivery, and not the day of trading or the last."""
    dated = [c for c in dated if not named.is_end(c.heading)] or dated
    dated = [c for c in dated if named.DELIVERY.within(c.heading)] or dated
    _note_passed_over(dated[0], dated, options, notes)
    return dated[0]


def _note_passed_over(
    taken: Column, rivals: list[Column], options: Options, notes: list[str]
) -> None:
    if others := [column.name for column in rivals if column.sample != taken.sample]:
        notes.append(
            f"Times are taken from {quoted(taken.name)}, not {listed(others)}. "
            f"If that is wrong, give {options.spell('time_column', others[0])}."
        )


def _may_be_time(column: Column, table: CellTable) -> bool:
    """A counter can look like 20240101, so digits alone need the first place or a name."""
    if not column.is_numeric:
        return True
    return column is table.columns[0] or named.TIME.within(column.heading) or _is(named.DAY, column)


def _is(kind: named.Words, column: Column) -> bool:
    """Whether the column is named for this part of a time, and not `Day-ahead price`."""
    return kind.within(column.name) and len(words(column.name.split("(")[0])) <= 3


def _start_column(stamped: list[Column], options: Options, notes: list[str]) -> Column:
    """Starts before ends, then a sure zone before an unsure one, then the earlier of a pair.

    Ends in a sure zone come before times that say neither their edge nor their zone.
    """
    fullest = max(len(column.sample) for column in stamped)

    def merit(column: Column) -> tuple[int, ...]:
        clocks = [clock for cell in column.sample if (clock := read_clock(split_stamp(cell)[1]))]
        stated, starts = zone_stated(column.heading), named.START.within(column.heading)
        sure = any(offset_of(clock.zone) is not None for clock in clocks[:1])
        sure = sure or (stated is not None and stated.words in ("UTC", "GMT"))
        ends = named.is_end(column.heading)
        return (
            len(column.sample) > fullest / 2,
            named.VALID.within(column.heading) and not ends,
            # The time at which a row was written is off the grid.
            sum(clock.seconds % 60 == 0 for clock in clocks) > len(clocks) / 2 or starts,
            not ends and bool(starts or sure or stated or column.mostly(is_range)),
            _SURE if sure else int(stated is not None and not ends),
            not ends,
            starts,
            named.LOCAL.within(column.heading) == (options.timezone not in (None, "UTC")),
        )

    best = max(map(merit, stamped))
    tied = [column for column in stamped if merit(column) == best]
    most = max(len(set(column.sample)) for column in tied)
    tied = [column for column in tied if len(set(column.sample)) > 0.8 * most]
    if len(tied) > 1 and best[4] == _SURE:
        # Times with a sure zone never repeat at a clock change, so a column that does is faulty.
        counts = [pc.count_distinct(column.cells).as_py() for column in tied]
        tied = [column for column, count in zip(tied, counts, strict=True) if count == max(counts)]
    first = _earlier(tied)
    _note_passed_over(first, tied, options, notes)
    return first


def _earlier(columns: list[Column]) -> Column:
    """The first column, unless another's times of day are mostly a little before its own."""

    def seconds(column: Column) -> list[float]:
        clocks = (read_clock(split_stamp(cell)[1]) for cell in column.sample)
        return [clock.seconds if clock else 0 for clock in clocks]

    for other in columns[1:]:
        lead_s = [
            (a - b) % DAY_S for a, b in zip(seconds(columns[0]), seconds(other), strict=False)
        ]
        if 0 < np.median(lead_s) <= 3600:
            return other
    return columns[0]


def _date_from_parts(table: CellTable) -> TimeColumns | None:
    columns = table.columns
    ranges = ((named.YEAR, 1950, 2099), (named.MONTH, 1, 12), (named.DAY, 1, 31))
    parts = [
        c
        for kind, *r in ranges
        for c in [c for c in columns if _is(kind, c) and is_whole(c, *r)][:1]
    ]
    if len(parts) == 2 and _is(named.MONTH, parts[0]) and _is(named.DAY, parts[1]):
        leap = "2-29" in joined_parts("{}-{}", *parts).unique().to_pylist()
        dates = joined_parts(f"{1992 if leap else 1990}-{{}}-{{}}", *parts)
        return TimeColumns(parts, dates, yearless=True)
    if len(parts) < 3:
        parts = columns[:3]
        unnamed = len(parts) == 3 and not any(column.labels for column in parts)
        if not (unnamed and all(is_whole(c, *r[1:]) for c, r in zip(parts, ranges, strict=True))):
            return None
    return TimeColumns(parts, joined_parts("{}-{}-{}", *parts))


def _date_from_title(table: CellTable, options: Options) -> TimeColumns:
    """A file of one day may name the day above the table."""
    pattern = r"\b\d{1,4}[./-] ?\d\d?[./-] ?\d{2,4}\b(?![ -]*\d\d?:\d\d)"
    dates = {date for line in table.title for date in re.findall(pattern, line) if is_stamp(date)}
    dates = {line for line in table.title[-1:] if line in dates} or dates
    if not dates:
        raise _no_time(options)
    if len(dates) > 1:
        raise NoTableError(
            f"its rows have no dates, and its title names {listed(sorted(dates))}. "
            "Add a column with each row's date, such as 2024-06-01."
        )
    return TimeColumns([], pa.repeat(text_array(list(dates))[0], len(table.body)))


def _with_dated_sections(found: TimeColumns) -> TimeColumns:
    """Later days may follow, each under a line with its date in the column of clock times."""
    coded = Coded.of(found.used[0].cells)
    dates = text_array([text if is_stamp(text) else "" for text in coded.texts]).take(coded.codes)
    return replace(found, dates=pa.concat_arrays([found.dates[:1], dates[1:]]))


def _with_time_of_day(found: TimeColumns, table: CellTable, chosen: Column | None) -> TimeColumns:
    others = [c for c in table.columns if c not in found.used and len(set(c.sample)) > 1]
    others = [c for c in others if c is chosen or not named.is_issue(c.heading)]
    others = [chosen] if chosen in others else others

    def extended(used: list[Column], **part: Text) -> TimeColumns:
        return replace(found, used=[*found.used, *used], **part)

    if clocks := [c for c in others if c.mostly(is_clock)]:
        clocks = [c for c in clocks if not named.is_end(c.heading)] or clocks
        # A time in UTC does not go with a local date.
        clocks = [
            c for c in clocks if zone_stated(c.heading) == zone_stated(found.heading)
        ] or clocks
        return extended([_earlier(clocks)], clocks=_earlier(clocks).cells)
    timely = (named.HOUR, named.PERIOD, named.QUARTER, named.TIME)
    labelled = [c for c in others if any(_is(kind, c) for kind in timely)]
    for column in labelled:
        if (cells := bare_clocks(column)) is not None:
            return extended([column], clocks=cells)
    hours = [c for c in others if _is(named.HOUR, c) and is_whole(c, 0, 25)][:1]
    minutes = [c for c in table.columns if _is(named.MINUTE, c) and is_whole(c, 0, 60)][:1]
    if hours and minutes:
        return extended(hours + minutes, clocks=joined_parts("{}:{:02}", *hours, *minutes))
    quarters = [c for c in labelled if c not in hours and all(x in "1234" for x in c.sample)][:1]
    if hours and quarters:
        return extended(hours + quarters, periods=joined_parts("H{}Q{}", *hours, *quarters))
    periods = [c for c in labelled if c.mostly(read_period)]
    # With one row for each date, a column that counts up only numbers the rows.
    if not periods and (
        not found.used or any(len(set(c.sample)) < len(c.sample) for c in found.used)
    ):
        periods = [c for c in others if _counts_up(c)]
    if periods:
        finest = max(periods, key=lambda c: len(set(c.sample)))
        return extended([finest], periods=finest.cells)
    return found


def _counts_up(column: Column) -> bool:
    numbers = [period.number() for cell in column.sample[:20] if (period := read_period(cell))]
    return len(numbers) == 20 and np.mean(np.abs(np.diff(numbers)) == 1) > 0.8
