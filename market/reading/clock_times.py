"""Each row's time as it is written, before any zone is applied."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from market.arrays import Bools, Floats, Ints
from market.errors import InputError
from market.reading import vocabulary as named
from market.reading.dates import order_shown, settle_dates
from market.reading.grid import Coded, Row
from market.reading.layout import NoTableError
from market.reading.numbers import is_number, is_placeholder
from market.reading.numeric_times import count_seconds
from market.reading.options import Options
from market.reading.periods import read_period
from market.reading.stamps import read_clocks, split_stamps
from market.reading.table import CellTable
from market.reading.text import quoted
from market.reading.time_columns import TimeColumns
from market.reading.zones import DAY_S

_ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class ClockTimes:
    """For the table's `rows` that have a time. With `periods`, `wall_s` is the day's midnight."""

    rows: Ints
    wall_s: Ints
    # The offset or zone abbreviation that each row carries, if any.
    marks: Coded
    periods: Coded | None
    # The day's last stamp is written 24:00, and none 00:00.
    closes_days: bool
    # For forecasts: when each row was issued, in UTC.
    issued_s: Ints | None = None

    def take(self, keep: Bools) -> "ClockTimes":
        marks = Coded(self.marks.texts, self.marks.codes[keep])
        periods = self.periods and Coded(self.periods.texts, self.periods.codes[keep])
        issued_s = None if self.issued_s is None else self.issued_s[keep]
        rows, wall_s = self.rows[keep], self.wall_s[keep]
        return ClockTimes(rows, wall_s, marks, periods, self.closes_days, issued_s)


def read_clock_times(
    table: CellTable, found: TimeColumns, options: Options, notes: list[str]
) -> ClockTimes:
    """Rows with no time are left out if they are blank, totals or prose, and else refused."""
    count = len(table.body)
    seconds: Floats = np.zeros(count)
    marks = Coded([""], np.zeros(count, np.int32))
    if kind := found.count:
        dates = Coded.of(found.dates)
        day_s = dates.map(lambda text: count_seconds(text, kind))
        marks = Coded(["Z" if kind == "Unix time" else ""], marks.codes)
    else:
        dates, clocks = split_stamps(found.dates)
        stated = order_shown(found.heading) or table.publisher.dates
        day_s = dates.map(settle_dates(dates.texts, stated, options, notes).get) * DAY_S
        if found.clocks is None and found.periods is None:
            seconds, marks = read_clocks(clocks)
            # Spreadsheets leave out the time at midnight.
            seconds[clocks.map(lambda text: not text, bool)] = 0
    periods = None if found.periods is None else Coded.of(found.periods)
    if periods is not None:
        seconds[periods.map(lambda text: read_period(text) is None, bool)] = np.nan
    elif found.clocks is not None:
        seconds, marks = read_clocks(split_stamps(found.clocks)[1])
    if periods is not None or found.clocks is not None:
        # A date may be written once, in a cell merged over the day's rows.
        written = np.where(dates.map(bool, bool), np.arange(count), 0)
        day_s = day_s[np.maximum.accumulate(written)]
    if found.zones is not None and not any(marks.texts):
        marks = Coded.of(found.zones)
    wall_s = day_s + seconds
    timed = ~np.isnan(wall_s)
    if not timed.any():
        raise NoTableError("none of its times can be read. Write them as 2024-06-01 12:00.")
    _account_for_untimed(table, found, timed, notes)
    _note_short_rows(table, timed, notes)
    closes_days = bool((seconds == DAY_S).any() and not (seconds[timed] == 0).any())
    wall = np.where(timed, wall_s, 0).astype(np.int64)
    return ClockTimes(np.arange(count), wall, marks, periods, closes_days).take(timed)


def _account_for_untimed(
    table: CellTable, found: TimeColumns, timed: Bools, notes: list[str]
) -> None:
    untimed = np.flatnonzero(~timed)
    # A spreadsheet may save a million empty rows.
    filled = np.zeros(len(untimed), bool)
    for column in table.columns:
        filled |= pc.binary_length(column.cells.take(untimed)).to_numpy() > 0
    untimed = untimed[filled]
    last = np.flatnonzero(timed)[-1]
    values = [c for c in table.columns if c.is_numeric and c not in found.used]
    skipped = []
    for start in range(0, len(untimed), _ROWS_AT_ONCE):
        rows = untimed[start : start + _ROWS_AT_ONCE]
        for row, cells in zip(rows, table.body.rows(rows), strict=True):
            time = " ".join(cells[column.index] for column in found.used).strip()
            if any(is_number(cells[column.index]) for column in values):
                if not (_is_total(cells) or (row > last and not time[:1].isdigit())):
                    raise InputError(
                        f"{table.place(row)} has values, but its time {quoted(time)} cannot be "
                        "read. Correct the time, or delete the row."
                    )
                skipped.append(row)
            elif row < last and _is_other_header(cells, table, found):
                raise InputError(
                    f"{table.place(row)} starts a table with other columns. "
                    "Save each table as a file of its own."
                )
    if skipped:
        notes.append(
            f"Left out {len(skipped)} row(s) of totals or remarks, the first at "
            f"{table.place(skipped[0])}."
        )


def _note_short_rows(table: CellTable, timed: Bools, notes: list[str]) -> None:
    """A row may leave out its last empty cells, or have lost one and slipped."""
    fields = table.body.fields
    if fields is None:
        return
    expected = min(np.median(fields[timed]), table.columns[-1].index + 1)
    if len(short := np.flatnonzero(timed & (fields < expected))):
        notes.append(
            f"{len(short)} row(s) have fewer fields than the others, the first at "
            f"{table.place(short[0])}. They are taken to lack their last values."
        )


def _is_total(cells: Row) -> bool:
    return cells[0].startswith("#") or any(map(named.TOTAL.within, cells))


def _is_other_header(cells: Row, table: CellTable, found: TimeColumns) -> bool:
    """Files that were joined repeat their header, which is harmless unless it has changed."""
    named_columns = [column for column in table.columns if column.labels]
    if not any(cells[column.index] in column.labels for column in found.used):
        return False
    return any(
        not is_placeholder(cells[column.index]) and cells[column.index] not in column.labels
        for column in named_columns
    )
