"""When each row of a forecast was issued."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from market.arrays import Ints
from market.reading import vocabulary as named
from market.reading.clock_times import read_clock_times
from market.reading.grid import text_array
from market.reading.numeric_times import count_kind
from market.reading.options import Options
from market.reading.stamps import is_clock, is_stamp
from market.reading.table import CellTable, Column
from market.reading.text import listed, quoted
from market.reading.time_columns import TimeColumns
from market.reading.timing import to_instants
from market.reading.zones import zone_stated


def find_issue_column(
    table: CellTable, times: TimeColumns, options: Options, notes: list[str]
) -> Column | None:
    """The one that is named so, or that stands beside a time of validity which repeats."""
    if options.issue_column:
        return None if options.issue_column == "none" else table.column(options.issue_column)
    others = [c for c in table.columns if c not in times.used and "@" not in c.name]
    stamped = [c for c in others if c.mostly(is_stamp) or count_kind(c, first=True)]
    found = [c for c in stamped if named.is_issue(c.heading)]
    if named.VALID.within(times.heading) and len(times.dates.unique()) < len(times.dates) / 1.5:
        found += [c for c in stamped if len(c.cells.unique()) != len(times.dates.unique())]
    # A file of one issue may name it above the table.
    said = (re.fullmatch(r"(?i)\W*(issue[a-z _]*?) ?[:=] ?(.*)", line) for line in table.title)
    found += [
        Column(0, line[1], (line[1],), pa.repeat(text_array([line[2]])[0], len(table.body)))
        for line in said
        if line and is_stamp(line[2])
    ]
    if options.forecast and (rivals := [c.name for c in found if c is not found[0]]):
        notes.append(
            f"Times of issue are taken from {quoted(found[0].name)}, not {listed(rivals)}. If that "
            f"is wrong, give {options.spell('issue_column', rivals[0])}."
        )
    return next(iter(found), None)


def issue_times(
    table: CellTable, column: Column, heading: str, options: Options, notes: list[str]
) -> Ints:
    """In UTC for each of the table's rows, and 0 for one with none. `heading` is the times'."""
    count = None if column.mostly(is_stamp) else count_kind(column, first=True)
    found = TimeColumns([column], column.cells, count)
    clocks = [c for c in table.columns if named.is_issue(c.heading) and c.mostly(is_clock)]
    if clocks:
        found = replace(found, used=[column, clocks[0]], clocks=clocks[0].cells)
    elif not count and all(len(cell) <= 10 for cell in column.sample):
        notes.append(
            f"{quoted(column.name)} has no time of day, so forecasts count as issued at 00:00. If "
            "they came later, that looks ahead: give their `delay_hours` in market.published."
        )
    # A row needs a time of issue only where it has a forecast, which is for the caller to see.
    times = read_clock_times(replace(table, columns=found.used), found, options, notes)
    heading = found.heading if zone_stated(found.heading) else heading
    instants = to_instants(table, times, heading, options, notes, ends=False)
    issued_s = np.zeros(len(table.body), np.int64)
    issued_s[instants.rows] = instants.utc_s
    # Nothing tells in which pass of a repeated hour an issue came. The later is safe.
    twice = instants.by_order
    wall_s = times.wall_s[np.searchsorted(times.rows, twice)]
    issued_s[twice] = wall_s - instants.standard_offset_s
    return issued_s
