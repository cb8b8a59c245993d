"""Which of a table's columns tell the time, and how."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.errors import InputError
from market.reading import vocabulary as named
from market.reading.grid import Coded, Text, text_array
from market.reading.layout import NoTableError
from market.reading.options import Options
from market.reading.periods import read_period
from market.reading.stamps import is_clock, is_stamp, read_clock, split_stamp
from market.reading.table import Column, Table
from market.reading.text import listed, quoted, words
from market.reading.zones import DAY_S, offset_of, zone_stated

Count = Literal["Unix time", "spreadsheet days"]
# From 1990 to 2100.
_UNIX_S = (631_152_000, 4_102_444_800)
_SPREADSHEET_DAYS = (32_874, 73_051)
_SPREADSHEET_EPOCH = 25_569


@dataclass(frozen=True)
class TimeColumns:
    """`dates` may hold the time of day too; otherwise one of `clocks` and `periods` does."""

    used: list[Column]
    dates: Text
    count: Count | None = None
    clocks: Text | None = None
    periods: Text | None = None
    zones: Text | None = None

    @property
    def heading(self) -> str:
        return " ".join(column.heading for column in self.used)


def find_time_columns(table: Table, options: Options, notes: list[str]) -> TimeColumns:
    chosen = table.column(options.time_column) if options.time_column else None

    def pick(found: list[Column]) -> list[Column]:
        return [chosen] if chosen in found else found

    columns = table.columns
    dated = pick([c for c in columns if c.mostly(is_stamp) and _may_be_time(c, table)])
    dated = [c for c in dated if not named.ISSUED.within(c.heading) or c is chosen] or dated
    counted = pick([c for c in columns if _count(c, first=c is columns[0] or c is chosen)])
    if chosen in counted and chosen not in dated:
        dated = []
    stamped = [c for c in dated if len({split_stamp(cell)[1] for cell in c.sample}) > 1]
    if stamped:
        used = [_start_column(stamped, options, notes)]
        found = TimeColumns(used, used[0].cells)
    elif dated or counted:
        column = min(dated or counted, key=lambda c: named.is_end(c.heading))
        count = None if dated else _count(column, first=True)
        whole_days = dated or all(re.fullmatch(r"\d{5}([.,]0*)?", cell) for cell in column.sample)
        found = TimeColumns([column], column.cells, count)
        found = _with_time_of_day(found, table, chosen) if whole_days else found
    else:
        parts = _date_from_parts(table)
        found = _with_time_of_day(parts or _date_from_title(table, options), table, chosen)
        if found.clocks is None and found.periods is None:
            raise _no_time(options)
        found = found if parts else _with_dated_sections(found)
    if chosen and chosen not in found.used:
        raise InputError(f"the column {quoted(chosen.name)} holds no times that can be read.")
    zones = [c for c in columns if c.mostly(_is_zone) and c not in found.used]
    zone = min(zones, key=lambda c: named.is_end(c.heading), default=None)
    return replace(found, zones=zone.cells) if zone else found


def _no_time(options: Options) -> NoTableError:
    return NoTableError(
        "no column of dates and times was found. It needs dates with a year, such as "
        f"2024-06-01 12:00. If it has them, give {options.spell('time_column', 'NAME')}."
    )


def _is_zone(cell: str) -> bool:
    return bool(re.fullmatch(r"[A-Z]{3,4}([+-][\d:]+)?|[+-]\d\d:\d\d", cell)) and (
        offset_of(cell) is not None
    )


def _may_be_time(column: Column, table: Table) -> bool:
    """A counter can look like 20240101, so digits alone need the first place or a name."""
    if not column.is_numeric:
        return True
    return column is table.columns[0] or named.TIME.within(column.heading) or _is(named.DAY, column)


def _is(kind: named.Words, column: Column) -> bool:
    """Whether the column is named for this part of a time, and not `Day-ahead price`."""
    return kind.within(column.name) and len(words(column.name.split("(")[0])) <= 3


def _start_column(stamped: list[Column], options: Options, notes: list[str]) -> Column:
    """Starts before ends, then a sure zone before an unsure one, then the earlier of a pair."""
    fullest = max(len(column.sample) for column in stamped)

    def merit(column: Column) -> tuple[int, ...]:
        clock = read_clock(split_stamp(column.sample[0])[1])
        stated = zone_stated(column.heading)
        sure = (clock and offset_of(clock.zone) is not None) or (stated and stated.words == "UTC")
        return (
            len(column.sample) > fullest / 2,
            not named.is_end(column.heading),
            2 if sure else int(stated is not None),
            named.START.within(column.heading),
            named.LOCAL.within(column.heading) == (options.timezone not in (None, "UTC")),
        )

    best = max(map(merit, stamped))
    tied = [column for column in stamped if merit(column) == best]
    most = max(len(set(column.sample)) for column in tied)
    tied = [column for column in tied if len(set(column.sample)) > 0.8 * most]
    first = _earlier(tied)
    if others := [column.name for column in tied if column.sample != first.sample]:
        notes.append(
            f"Times are taken from {quoted(first.name)}, not {listed(others)}. "
            f"If that is wrong, give {options.spell('time_column', others[0])}."
        )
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


def _count(column: Column, *, first: bool) -> Count | None:
    """Times as plain numbers, which must advance like a clock: a measurement may resemble them."""
    if not (first or named.TIME.within(column.heading)) or not column.mostly(_is_count):
        return None
    counts = [cell for cell in column.sample[:60] if _is_count(cell)]
    kind: Count = "spreadsheet days" if _number(counts[0]) < _UNIX_S[0] else "Unix time"
    moves = np.abs(np.diff([count_seconds(cell, kind) or 0 for cell in counts]))
    steady = not moves.any() or np.median(moves[moves > 0]) <= DAY_S
    return kind if steady else None


def _number(text: str) -> float:
    return (
        float(text.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d*)?([eE]\+?\d\d?)?", text) else 0
    )


def _is_count(cell: str) -> bool:
    return any(count_seconds(cell, kind) for kind in ("Unix time", "spreadsheet days"))


def count_seconds(text: str, kind: Count) -> int | None:
    """Seconds since 1970, from Unix time down to nanoseconds or from a spreadsheet's days."""
    number = _number(text)
    if kind == "spreadsheet days":
        inside = _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1]
        return round((number - _SPREADSHEET_EPOCH) * DAY_S) if inside else None
    scaled = (number / 1000**n for n in range(4))
    return next((round(s) for s in scaled if _UNIX_S[0] <= s < _UNIX_S[1]), None)


def _whole(column: Column, low: int, high: int) -> bool:
    def within(cell: str) -> bool:
        return bool(re.fullmatch(r"\d{1,4}(\.0)?", cell)) and low <= float(cell) <= high

    return column.mostly(within)


def _joined(template: str, *columns: Column) -> Text:
    """Whole numbers from several columns, written into `template`."""
    cells = pc.binary_join_element_wise(
        *(c.cells for c in columns), pa.scalar("|", pa.large_string())
    )
    coded = Coded.of(cells)

    def written(text: str) -> str:
        parts = [part.strip().removesuffix(".0") for part in text.split("|")]
        if len(parts) == len(columns) and all(re.fullmatch(r"[0-9]{1,4}", p) for p in parts):
            return template.format(*map(int, parts))
        return text.strip("| ")

    return text_array([written(text) for text in coded.texts]).take(coded.codes)


def _date_from_parts(table: Table) -> TimeColumns | None:
    columns = table.columns
    ranges = ((named.YEAR, 1950, 2099), (named.MONTH, 1, 12), (named.DAY, 1, 31))
    parts = [
        c for kind, *r in ranges for c in [c for c in columns if _is(kind, c) and _whole(c, *r)][:1]
    ]
    if len(parts) < 3:
        parts = columns[:3]
        unnamed = len(parts) == 3 and not any(column.labels for column in parts)
        if not (unnamed and all(_whole(c, *r[1:]) for c, r in zip(parts, ranges, strict=True))):
            return None
    return TimeColumns(parts, _joined("{}-{}-{}", *parts))


def _date_from_title(table: Table, options: Options) -> TimeColumns:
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


def _with_time_of_day(found: TimeColumns, table: Table, chosen: Column | None) -> TimeColumns:
    others = [c for c in table.columns if c not in found.used and len(set(c.sample)) > 1]
    others = [chosen] if chosen in others else others

    def extended(used: list[Column], **part: Text) -> TimeColumns:
        return TimeColumns([*found.used, *used], found.dates, found.count, **part)

    if clocks := [c for c in others if c.mostly(is_clock)]:
        clocks = [c for c in clocks if not named.is_end(c.heading)] or clocks
        return extended([_earlier(clocks)], clocks=_earlier(clocks).cells)
    timely = (named.HOUR, named.PERIOD, named.QUARTER, named.TIME)
    labelled = [c for c in others if any(_is(kind, c) for kind in timely)]
    for column in labelled:
        if (cells := _bare_clocks(column)) is not None:
            return extended([column], clocks=cells)
    hours = [c for c in others if _is(named.HOUR, c) and _whole(c, 0, 25)][:1]
    minutes = [c for c in table.columns if _is(named.MINUTE, c) and _whole(c, 0, 60)][:1]
    if hours and minutes:
        return extended(hours + minutes, clocks=_joined("{}:{:02}", *hours, *minutes))
    quarters = [c for c in labelled if c not in hours and all(x in "1234" for x in c.sample)][:1]
    if hours and quarters:
        return extended(hours + quarters, periods=_joined("H{}Q{}", *hours, *quarters))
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


def _bare_clocks(column: Column) -> Text | None:
    """Times of day that look like numbers: 13.45, 1345, or the fraction of a day 0.5729."""

    def dotted(text: str) -> str:
        return text.replace(".", ":")

    def packed(text: str) -> str:
        return f"{text[:-2] or 0}:{text[-2:]:0>2}" if text.isdigit() else text

    def fraction(text: str) -> str:
        minutes = round(_number(text) * 1440)
        return f"{minutes // 60}:{minutes % 60:02}" if text[:1] in ("0", "1") else text

    if column.mostly(lambda cell: re.fullmatch(r"\d\d?\.[0-5]\d(\.\d\d)?", cell)):
        write = dotted
    elif _whole(column, 0, 2400) and max(map(_number, column.sample)) > 300:
        write = packed
    elif column.mostly(lambda cell: 0 < _number(cell) < 1):
        write = fraction
    else:
        return None
    coded = Coded.of(column.cells)
    return text_array([write(text) for text in coded.texts]).take(coded.codes)
