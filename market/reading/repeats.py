"""Rows that share a time: copies are dropped, and anything else is for the user to settle."""

from dataclasses import dataclass

import numpy as np

from market.arrays import Floats, Ints
from market.errors import InputError
from market.reading import vocabulary as named
from market.reading.grid import Coded
from market.reading.options import Options
from market.reading.series import utc_text
from market.reading.stamps import is_clock, is_stamp
from market.reading.steps import distinct, usual_step
from market.reading.table import CellTable, Column
from market.reading.text import listed, quoted
from market.reading.timing import AS_WRITTEN, Instants
from market.reading.units import unit_in
from market.reading.zones import DAY_S

_MOST_GROUPS = 500


class SeveralIssuesError(InputError):
    """The table holds several issues of a forecast."""


class SeveralSeriesError(InputError):
    """The rows of one time differ in the column `told_apart_by`."""

    told_apart_by = ""


@dataclass(frozen=True)
class Order:
    """The table's rows in time order; `firsts` marks where each distinct instant begins."""

    instants: Instants
    rows: Ints
    firsts: Ints
    stamps_s: Ints
    time_columns: list[Column]
    # With these, the rows are in order of issue, and an instant recurs in each.
    issued_s: Ints | None = None


def one_per_instant(
    table: CellTable,
    column: Column,
    values: Floats,
    order: Order,
    options: Options,
    notes: list[str],
) -> Floats:
    """Rows that repeat a time must agree, though one of them may lack the value."""
    if len(order.firsts) == len(values):
        return values
    low, high = (pick.reduceat(values, order.firsts) for pick in (np.fmin, np.fmax))
    differ = low < high
    holed = np.isnan(np.minimum.reduceat(values, order.firsts)) & ~np.isnan(low)
    # A few shared times are a slip or an hour that repeats, not a second series.
    if (differ.any() or holed.any()) and len(values) - len(low) > min(12, len(low) / 2):
        _refuse_groups(table, column, order, options)
    if not differ.any():
        notes.append(f"Left out {len(values) - len(low)} row(s) that repeat a time and its value.")
        return low
    at = int(np.argmax(differ))
    rest = values[order.firsts[at] :]
    a, b = sorted(order.rows[order.firsts[at] + np.argmax(rest == v[at])] for v in (low, high))
    if others := _other_times(table, order, a, b):
        cure = (
            f"{quoted(others[0])} tells them apart. If it holds the right times, give "
            f"{options.spell('time_column', others[0])}; if it says when a forecast was issued, "
            f"{options.spell('issue_column', others[0])}."
        )
    elif differ.all() and (len(low) == 1 or usual_step(distinct(order.stamps_s)) >= DAY_S):
        cure = (
            f"Is there a column with the time of day? Give {options.spell('time_column', 'NAME')}."
        )
    elif differ.mean() > 0.5:
        cure = "Do its times lack AM and PM, or does it hold two series? Export it again."
    elif order.instants.zone == AS_WRITTEN:
        cure = "Correct the time or its offset in one of them, or delete it if it is a slip."
    else:
        cure = (
            f"If the clock went back then, the zone is not {order.instants.zone}. "
            "Otherwise correct or delete one."
        )
    raise InputError(
        f"{table.place(a)} and {table.place(b)} give {quoted(column.name)} two values for "
        f"{utc_text(order.stamps_s[at])}. {cure}"
    )


def _other_times(table: CellTable, order: Order, a: int, b: int) -> list[str]:
    """The columns of times that differ between two rows."""
    return [
        column.name
        for column in table.columns
        if column.mostly(is_stamp)
        and column not in order.time_columns
        and column.cells[a] != column.cells[b]
    ]


def _refuse_groups(table: CellTable, column: Column, order: Order, options: Options) -> None:
    """Name the column that tells several series in one table apart, if there is one."""
    counts = np.diff(order.firsts, append=len(order.rows))
    instant = np.repeat(np.arange(len(counts)), counts)
    repeats = len(instant) - len(counts)
    choices, unit = [], unit_in(column.heading)
    is_additive = unit.kind != "price" if unit else not table.publisher.name
    for other in table.columns:
        is_time = other.mostly(is_stamp) and not named.is_recorded(other.name)
        if other is column or is_time or (other.is_numeric and not other.mostly(str.isdigit)):
            continue
        coded = Coded.of(other.cells.take(order.rows))
        if len(coded.texts) > max(counts.max(), 0 if other.is_numeric else _MOST_GROUPS):
            continue
        parted = len(distinct(instant * len(coded.texts) + coded.codes)) - len(counts)
        if parted > repeats / (2 * counts.max()):
            choices.append((parted, not other.is_numeric, -len(coded.texts), other, coded.texts))
    if choices:
        *_, other, texts = max(choices, key=lambda choice: choice[:3])
        example = texts[0].split("_")[0] + "_*" if is_clock(texts[0]) else min(texts)
        cure = f"Pick one with {options.spell('where', f'{other.name}={example}')}"
        if other.mostly(is_stamp):
            cure += f", or for a forecast's issues give {options.spell('issue_column', other.name)}"
        elif is_additive and not options.sum:
            cure = (
                f"If they are parts of one plant, add them up with "
                f"{options.spell('sum', other.name)}. If not, {cure[0].lower()}{cure[1:]}"
            )
        error = SeveralSeriesError(
            f"it has several rows for one time, told apart by {quoted(other.name)}: "
            f"{listed(sorted(texts))}. {cure}."
        )
        error.told_apart_by = other.name
        raise error
