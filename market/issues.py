"""Forecasts that come in several issues: their columns in the table, and what had arrived when.

Column NAME holds each interval's latest issue, and `NAME@issued` its time in Unix seconds.
`NAME@2` and `NAME@2@issued` hold the issue before it, and so on.
"""

import re
from collections.abc import Container, Iterable, Mapping
from itertools import count, takewhile

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints
from market.errors import InputError

ISSUED = "@issued"
# No gate lies further ahead, so of the issues before that, only the last is kept.
_LONGEST_LEAD_S = 72 * 3600
_MOST_ISSUES = 400


def forecast_of(column: str) -> str:
    """NAME for `NAME@2@issued` and the like. Any other name stays as it is."""
    return re.sub(r"(@\d+)?(@issued)?$", "", column) if "_forecast" in column else column


def issued_forecasts(columns: Iterable[str]) -> list[str]:
    """The forecasts among some columns that have issue times."""
    return [forecast_of(name) for name in columns if name == forecast_of(name) + ISSUED]


def value_columns(name: str, columns: Container[str]) -> list[str]:
    """A column, and those with its earlier issues."""
    return [name, *takewhile(columns.__contains__, (f"{name}@{n}" for n in count(2)))]


def as_columns(name: str, rows: pd.DataFrame, times: pd.DatetimeIndex) -> dict[str, Floats]:
    """A forecast's columns on `times`, from rows of `issued`, `time` (Unix seconds) and `value`.

    Of rows for the same issue and time, the first with a value counts.
    """
    rows = rows.dropna().drop_duplicates(["issued", "time"])
    rows = rows.assign(row=pd.Index(times.as_unit("s").asi8).get_indexer(rows["time"]))
    rows = rows[rows["row"] >= 0].sort_values(["row", "issued"], ascending=[True, False])
    is_old = rows["time"] - rows["issued"] > _LONGEST_LEAD_S
    rows = rows[is_old.groupby(rows["row"]).cumsum() <= 1]
    rank = rows.groupby("row").cumcount().to_numpy()
    if (most := rank.max(initial=0) + 1) > _MOST_ISSUES:
        raise InputError(
            f"{name} has {most:,} issues for one interval, more than the limit of {_MOST_ISSUES}. "
            "Keep one issue every quarter of an hour at the most."
        )
    cells = np.full((most, 2, len(times)), np.nan)
    cells[rank, :, rows["row"]] = rows[["value", "issued"]]
    names = [name, *(f"{name}@{n}" for n in range(2, most + 1))]
    return {
        each + end: column
        for each, pair in zip(names, cells, strict=True)
        for end, column in zip(("", ISSUED), pair, strict=True)
    }


def as_rows(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """The reverse of `as_columns`."""
    values, issued_s = stacked(name, table)
    time_s = np.broadcast_to(table.index.as_unit("s").asi8, values.shape)
    rows = {"issued": issued_s.ravel(), "time": time_s.ravel(), "value": values.ravel()}
    return pd.DataFrame(rows).dropna()


def with_earlier_rows(table: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """A table with its holes filled from an earlier one, and with the issues of both."""
    ours, theirs = issued_forecasts(table), issued_forecasts(earlier)
    # Values with times of issue and values with none do not mix.
    apart = [c for c in earlier if forecast_of(c) in table and forecast_of(c) in {*ours, *theirs}]
    joined = table.combine_first(earlier.drop(columns=apart))
    for name in {*ours} & {*theirs}:
        rows = pd.concat([as_rows(name, table), as_rows(name, earlier)], ignore_index=True)
        joined = joined.drop(columns=[c for c in table if forecast_of(c) == name])
        joined = joined.assign(**as_columns(name, rows, joined.index))
    return joined


def stacked(name: str, table: pd.DataFrame | Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """A forecast's values and their issue times: a row an issue, the latest first."""
    names = value_columns(name, table)
    if lacking := [each + ISSUED for each in names if each + ISSUED not in table]:
        raise InputError(f"{name} has several issues, but no column {lacking[0]}. Restore it.")
    values, issued_s = (np.array([table[n + end] for n in names], float) for end in ("", ISSUED))
    return values, issued_s


class Issues:
    """One forecast's `stacked` values, and the instant from which each is known."""

    def __init__(self, values: Floats, arrival_s: Floats) -> None:
        self._values = values
        self._arrival_s = np.where(np.isnan(values + arrival_s), np.inf, arrival_s)
        row, rank = np.nonzero(np.isfinite(self._arrival_s.T))
        entries = np.column_stack([arrival_s[rank, row], row, values[rank, row]])
        # Each value's arrival, row and size. What is known at any instant is the start of this.
        self.log = entries[np.argsort(entries[:, 0], kind="stable")]
        self.arrivals_s = self.log[:, 0].copy()
        # For each row, when a value for it or for a later row first came.
        self.reached_s = np.minimum.accumulate(self._arrival_s.min(axis=0)[::-1])[::-1].copy()

    def latest(self, rows: slice, by_s: Ints | int) -> Floats:
        """For each row, the latest issue that had arrived by an instant, which may be its own."""
        arrived = self._arrival_s[:, rows] <= by_s
        values = np.take_along_axis(self._values[:, rows], arrived.argmax(axis=0)[None], 0)[0]
        return np.where(arrived.any(axis=0), values, np.nan)

    def arrived(self, instant: int) -> int:
        """How many entries of the log are known."""
        return int(self.arrivals_s.searchsorted(instant, "right"))
