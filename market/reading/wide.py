"""Tables with time running across the columns, unfolded to one row for each interval."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.reading.grid import Grid, Row, text_array
from market.reading.limits import MAX_COLUMNS, check_shape
from market.reading.numbers import is_number
from market.reading.periods import read_period
from market.reading.stamps import is_clock, is_stamp, read_clock, split_stamp

_SHORTEST_DAY = 23
_FEWEST_DATES = 5
_TITLE_ROWS = 40


def unfolded(grid: Grid) -> Grid:
    """The grid itself, unless its header is a row of hours, periods or dates."""
    for n, row in enumerate(grid.head[:_TITLE_ROWS]):
        title = (*grid.title, *(cell for line in grid.head[:n] for cell in line if cell))
        below = grid.head[n + 1 : n + _TITLE_ROWS]
        if slots := _slots(row):
            rest = replace(grid.take(slice(n, None)), title=title, fields=None)
            if any(is_stamp(cell) for line in below for cell in line[: slots[0]]):
                return _by_day(rest, slots)
            # Where the first column does not name a row, as with a node's several prices.
            if slots[0] > 1 and len(rest.columns[0].unique()) < len(rest) - 1:
                return _by_day(rest, slots, dated=False)
            return _transposed(rest, [*range(min(slots[0], 1)), *slots])
        dates = [k for k, cell in enumerate(row) if is_stamp(cell)]
        if len(dates) >= _FEWEST_DATES and below and not any(map(is_stamp, below[0][1:])):
            rest = replace(grid.take(slice(n, None)), title=title, fields=None)
            turned = _transposed(rest, [*range(min(dates[0], 1)), *dates])
            slots = _slots(turned.head[0]) if turned.head else []
            return _by_day(turned, slots) if slots else turned
        if dates and any(map(is_number, row)) and below and any(map(is_stamp, below[0])):
            break
    return grid


def _slots(row: Row) -> list[int]:
    """The columns that are headed by a day's periods or clock times, in order."""
    if len(row) < _SHORTEST_DAY:
        return []
    clocks = {n: read_clock(split_stamp(cell)[1]) for n, cell in enumerate(row) if is_clock(cell)}
    periods = {n: read_period(cell) for n, cell in enumerate(row)}
    for places in (
        {n: clock.seconds for n, clock in clocks.items() if clock},
        {n: period.number() for n, period in periods.items() if period},
    ):
        moves = [b - a for a, b in pairwise(places.values())]
        if (
            len(places) >= _SHORTEST_DAY
            and moves[0] > 0
            and moves.count(moves[0]) >= 0.9 * len(moves)
        ):
            return list(places)
    return []


def _transposed(grid: Grid, kept: list[int]) -> Grid:
    """Rows as columns. The first row becomes the column of periods or dates."""
    if len(grid) > MAX_COLUMNS:
        return grid
    cells = [grid.columns[n].to_pylist() for n in kept]
    cells[0][0] = cells[0][0] or "period"
    turned = Grid.from_rows(cells)
    return replace(grid, columns=turned.columns, lines=np.full(len(turned), grid.lines[0]))


def _by_day(grid: Grid, slots: list[int], *, dated: bool = True) -> Grid:
    """From one row for each day, to the columns before the slots, then `period` and `value`."""
    header, days = grid.head[0], len(grid) - 1
    # The old header stays as a title, by which its publisher is known.
    title = (*grid.title, ";".join(header))
    check_shape(days * len(slots), slots[0] + 2)
    day, slot = np.divmod(np.arange(days * len(slots)), len(slots))
    values = pa.concat_arrays([grid.columns[n][1:] for n in slots]).take(slot * days + day)
    # With no date in them, rows are known for data by their numbers.
    labels = [header[n] if dated else re.sub(r"^\D+", "", header[n]) for n in slots]
    # Columns for the hours that only some days have are left empty on the others.
    per_hour = max(1, round(len(slots) / 24))
    spare = np.array([_is_spare(label, labels[:n], per_hour) for n, label in enumerate(labels)])
    empty = pc.equal(pc.utf8_trim(values, " -"), "").to_numpy(zero_copy_only=False)
    keep = np.flatnonzero(~(spare[slot] & empty))
    columns = {
        **{n: (header[n], grid.columns[n][1:].take(day[keep])) for n in range(slots[0])},
        slots[0]: ("period", text_array(labels).take(slot[keep])),
        slots[0] + 1: ("value", values.take(keep)),
    }
    return replace(
        grid,
        title=title,
        columns=[pa.concat_arrays([text_array([name]), cells]) for name, cells in columns.values()],
        lines=np.append(grid.lines[0], grid.lines[1:][day[keep]]),
    )


def _is_spare(label: str, earlier: list[str], per_hour: int) -> bool:
    period = read_period(label)
    if period is None:
        return label in earlier or "B" in label.upper()
    return label in earlier or bool(period.letter) or period.number() > _SHORTEST_DAY * per_hour
