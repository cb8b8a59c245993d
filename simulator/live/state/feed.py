"""The data of a running plant: the user's files as they grow, and what the plant has measured."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from glob import glob
from pathlib import Path

import numpy as np
import pandas as pd

from market.arrays import Bools, Floats
from market.calendar import DAY
from market.errors import InputError
from market.known import Known, Publication, Record, is_forecast
from market.table import MEASURED
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.data.inputs import Inputs, prepare
from simulator.live.control.metering import ESTIMATED, MISSED, Interval
from simulator.live.modbus.readings import CALL_STEP

_DAYS_BACK = 14
_STALEST = 7 * DAY
_UNREADABLE = (InputError, OSError, ValueError)


class StaleData(InputError):
    """The data is too old to bid on."""


class Feed:
    """A value that has been seen stays until the files give another, and so do row numbers.

    `seen` is the table as an earlier run left it. `trouble` is what is wrong with the files.
    """

    def __init__(self, config: Config, seen: pd.DataFrame | None = None) -> None:
        self._config, self._reserves = config, config.markets().reserves
        self._stamps: list[tuple[str, int, int]] | None = None
        self.trouble: str | None = None
        if seen is None or config.data is None:
            self._stamps, self.inputs = _stamps(config), _loaded(config)
        else:
            self._read(seen, every_column=False)
        self.timeline = self.inputs.timeline
        self._measured_mw: dict[int, float] = {}
        self._called: dict[str, dict[int, float]] = {}
        self._record: Record | None = None
        self._stop = 0

    def refresh(self) -> bool:
        """Read the files again if they have changed, or could not be read. True if they were."""
        if _stamps(self._config) == self._stamps:
            return False
        self._read(self.inputs.table, every_column=True)
        self._record = None
        return self._stamps is not None

    def check_recent(self, day: date) -> None:
        """Raise if the data is too old to bid on for a day."""
        if (
            not date(1971, 1, 1) <= day <= date(2199, 1, 1)
            or np.isnan(self.filed("price_da", self.timeline.span(day - _STALEST, day - DAY))).all()
        ):
            priced = self.inputs.table["price_da"].dropna().index
            has = "is empty"
            if len(priced):
                has = f"runs from {priced[0]:%Y-%m-%d} to {priced[-1]:%Y-%m-%d}"
            raise StaleData(f"There is no price_da in the week before {day}: it {has}.")

    def _read(self, seen: pd.DataFrame, every_column: bool) -> None:
        config = self._config
        try:
            self._stamps, fresh = _stamps(config), _loaded(config)
            table, cut = _merged(fresh, seen, every_column)
            if not table.equals(fresh.table):
                fresh = replace(_as_seen(config, table), warnings=fresh.warnings)
        except _UNREADABLE as error:
            self._stamps, self.trouble = None, f"Going on with the data as it last was: {error}"
            if not every_column:
                self.inputs = _as_seen(config, seen)
            return
        self.inputs = fresh
        message = (
            f"The data has lost its latest {', '.join(cut)}. What was seen before stays in use."
        )
        self.trouble = message if cut else None

    def learn(self, intervals: Iterable[Interval], resolution_mw: float) -> None:
        """Take what was measured in place of the files', unless theirs only has more digits."""
        for interval in intervals:
            row = self.timeline.row_at(interval.start)
            for column, part in self.other_calls(interval).items():
                self._called.setdefault(column, {})[row], self._record = part, None
            power_mw = interval.delivery.available_mwh / self.timeline.step_h
            filed_mw = float(self.filed("power_mw", range(row, row + 1))[0])
            if ESTIMATED in interval.marks:
                self._measured_mw[row] = math.nan
            elif MISSED not in interval.marks and not abs(power_mw - filed_mw) <= resolution_mw:
                self._measured_mw[row] = min(max(power_mw, 0.0), self._config.site().capacity_mw)
            else:
                continue
            self._record = None

    def other_calls(self, interval: Interval) -> dict[str, float]:
        """By column, the calls measured that differ from the files'. Over a gap, the files hold."""
        row, found = self.timeline.row_at(interval.start), {}
        for stage in self._reserves if interval.calls else ():
            filed = float(self.filed(stage.activation_column, range(row, row + 1))[0])
            part = interval.calls.get(stage.name, 0.0)
            believed = math.isnan(filed) or MISSED not in interval.marks
            if believed and abs(part - np.nan_to_num(filed)) > CALL_STEP:
                found[stage.activation_column] = part
        return found

    def awaited(self, column: str, rows: range) -> Bools:
        """The rows that lie past a column's last value. An empty cell before it is no delay."""
        shift = self.inputs.timeline.row_at(self.timeline.origin)
        later = self.filed(
            column, range(rows.start, max(len(self.inputs.table) - shift, rows.stop))
        )
        return np.logical_and.accumulate(np.isnan(later)[::-1])[::-1][: len(rows)]

    def filed(self, column: str, rows: range) -> Floats:
        """What the files say, whether or not it should be known yet."""
        inputs = self.inputs
        if column not in inputs.record.publications:
            return np.full(len(rows), np.nan)
        shift = inputs.timeline.row_at(self.timeline.origin)
        return inputs.record.values(column, range(rows.start + shift, rows.stop + shift))

    def known(self, instant: int) -> Known:
        """The view at an instant. Values that should have come and have not read as NaN."""
        timeline, publications = self.timeline, self.inputs.record.publications
        publications = publications | {
            c: Publication() for c in self._called if c not in publications
        }
        stop = timeline.rows(timeline.calendar.day_of(instant) + DAY).stop
        if self._record is None or stop > self._stop:
            self._stop = max(stop, len(self.inputs.table))
            rows = range(self._stop)
            columns = {column: self.filed(column, rows) for column in publications}
            for column, by_row in {"power_mw": self._measured_mw, **self._called}.items():
                measured = {row: value for row, value in by_row.items() if row in rows}
                columns[column][list(measured)] = list(measured.values())
            self._record = Record(pd.DataFrame(columns), timeline, publications)
        return self._record.as_of(instant)

    def expected_mw(self, row: int) -> float:
        """A row's power where the plant could not show it: the files' own figure, or else their
        forecast, or else that of the same time on the latest day that has one."""
        for column in ("power_mw", "power_forecast_mw"):
            if not math.isnan(power_mw := self.filed(column, range(row, row + 1))[0]):
                return float(power_mw)
        for days_back in range(1, _DAYS_BACK + 1):
            then = row - days_back * self.timeline.rows_per_day
            power_mw = self._measured_mw.get(then, self.filed("power_mw", range(then, then + 1))[0])
            if not math.isnan(power_mw):
                return float(power_mw)
        return 0.0

    def late_forecasts(self, known: Known, day: date) -> list[str]:
        """The forecast columns that are due for a day but have holes in it."""
        rows = self.timeline.rows(day)
        return [
            column
            for column in filter(is_forecast, known.columns)
            if known.count(column) >= rows.stop and np.isnan(known.values(column, rows)).any()
        ]


def _loaded(config: Config) -> Inputs:
    inputs = prepare(config, needs=())
    if absent := [column for column in MEASURED if column not in inputs.table]:
        raise InputError(
            f"The data has no column {', '.join(absent)}. Forecasts learn from its history: add it."
        )
    return inputs


def _merged(
    fresh: Inputs, seen: pd.DataFrame, every_column: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The fresh table with its gaps filled from the one seen, and the columns cut short."""
    table, step = fresh.table.copy(), seen.index[1] - seen.index[0]
    if fresh.timeline.step_s != step.total_seconds() or (table.index[0] - seen.index[0]) % step:
        raise InputError("The data's time step has changed. Restore it.")
    seen, cut = seen if every_column else seen.filter(table.columns), []
    for column in seen.dropna(axis=1, how="all"):
        last = table[column].last_valid_index() if column in table else None
        if last is None or last < seen[column].last_valid_index():
            cut.append(str(column))
            if last is not None:
                table.loc[last, column] = np.nan  # Half a number reads as a number.
    columns = list(dict.fromkeys([*table, *seen]))
    return table.combine_first(seen)[columns], cut


def _as_seen(config: Config, table: pd.DataFrame) -> Inputs:
    """A table that has been prepared once, so that its prices are scaled already."""
    unscaled = load_config(config, {"market.price_scale": 1.0, "market.spread_scale": 1.0})
    return prepare(unscaled, table, needs=())


def _stamps(config: Config) -> list[tuple[str, int, int]]:
    stamps = []
    for pattern in _paths(config.model_dump(include={"data"})):
        for name in [str(pattern)] if pattern.exists() else sorted(glob(str(pattern))):  # noqa: PTH207
            try:
                status = Path(name).stat()
            except OSError:
                continue
            stamps.append((name, status.st_mtime_ns, status.st_size))
    return stamps


def _paths(keys: object) -> Iterator[Path]:
    if isinstance(keys, Path):
        yield keys
    elif isinstance(keys, dict | list | tuple):
        for value in keys.values() if isinstance(keys, dict) else keys:
            yield from _paths(value)
