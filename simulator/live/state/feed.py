"""The data of a running plant: the user's files as they grow, and what the plant has measured."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from glob import glob
from pathlib import Path

import numpy as np
import pandas as pd

from controller.book import ANY_PRICE, Offer
from controller.plant.envelope import Availability
from controller.plant.outages import availability
from market.arrays import Bools, Floats
from market.calendar import DAY
from market.errors import InputError
from market.issues import forecast_of, with_earlier_rows
from market.known import LIMITS, Known, Record, is_forecast, usual_publication
from market.stages import Reserve, Round
from market.table import LOAD, in_order
from simulator.config.loading import load_config
from simulator.config.root import Config
from simulator.data.inputs import Inputs, prepare
from simulator.data.sites import backtest_columns
from simulator.live.control.limits import usual_limits_mw
from simulator.live.control.progress import ESTIMATED, MISSED, Interval
from simulator.live.modbus.readings import CALL_STEP
from simulator.live.state.journal import Journal

_DAYS_BACK = 14
_SAME_MW = 1e-5
_STALEST = 7 * DAY
_UNREADABLE = (InputError, OSError, ValueError)


class StaleData(InputError):
    """The data is too old to bid on."""


class Feed:
    """A value that has been seen stays until the files give another, and so do row numbers.

    Only a limit at the grid that is not past `now` is withdrawn by an empty cell. `seen` is the
    table as an earlier run left it. `trouble` is what is wrong with the files.
    """

    def __init__(self, config: Config, seen: pd.DataFrame | None = None, now: float = 0) -> None:
        self._config, self._reserves = config, config.markets().reserves
        self._stamps: list[tuple[str, int, int]] | None = None
        self.trouble: str | None = None
        if seen is None or config.data is None:
            self._stamps, self.inputs = _stamps(config), _loaded(config)
        else:
            self._read(seen, now, every_column=False)
        self.timeline = self.inputs.timeline
        self.has_load = LOAD in self.inputs.table
        self._measured_mw: dict[int, float] = {}
        self._signalled: dict[str, dict[int, float]] = {}
        self._record: Record | None = None
        self._stop = 0

    @classmethod
    def of(cls, config: Config, journal: Journal) -> "Feed":
        return cls(config, journal.data(), journal.last_instant() or 0)

    def refresh(self, now: float = 0) -> bool:
        """Read the files again if they have changed, or could not be read. True if they were."""
        if _stamps(self._config) == self._stamps:
            return False
        self._read(self.inputs.table, now, every_column=True)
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

    def _read(self, seen: pd.DataFrame, now: float, every_column: bool) -> None:
        config = self._config
        try:
            self._stamps, fresh = _stamps(config), _loaded(config)
            table, cut = _merged(fresh, seen, now, every_column)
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
            self._signal(row, self.other_signals(interval))
            if self.has_load:
                load_mw = interval.delivery.load_mwh / self.timeline.step_h
                filed_mw = self.filed(LOAD, range(row, row + 1))[0]
                # It is what three readings leave, each of them rounded.
                if (
                    MISSED not in interval.marks
                    and not abs(load_mw - filed_mw) <= 3 * resolution_mw
                ):
                    self._signal(row, {LOAD: load_mw})
            power_mw = interval.delivery.available_mwh / self.timeline.step_h
            filed_mw = float(self.filed("power_mw", range(row, row + 1))[0])
            if ESTIMATED in interval.marks:
                self._measured_mw[row] = math.nan
            elif MISSED not in interval.marks and not abs(power_mw - filed_mw) <= resolution_mw:
                self._measured_mw[row] = min(max(power_mw, 0.0), self._config.site().capacity_mw)
            else:
                continue
            self._record = None

    def take_orders(self, row: int, orders_mw: Mapping[str, float]) -> None:
        """Those that the plant shows in the running interval, for plans to go by."""
        self._signal(row, self._lower(row, orders_mw))

    def take_plans(self, columns: Mapping[str, dict[int, float]]) -> None:
        """Planned outages and limits by row, in place of any that were taken before."""
        for column, by_row in columns.items():
            if by_row != self._signalled.get(column, {}):
                self._signalled[column], self._record = by_row, None

    def other_signals(self, interval: Interval) -> dict[str, float]:
        """By column, the calls and orders measured that differ from the files'.

        Over a gap, the files' calls hold. Of two orders, the lower does.
        """
        row, usual_mw = self.timeline.row_at(interval.start), usual_limits_mw(self._config.site())
        found = self._lower(
            row, {c: interval.mean_limit_mw(c, usual_mw[c]) for c in interval.orders}
        )
        for stage in self._reserves if interval.calls else ():
            filed = float(self.filed(stage.activation_column, range(row, row + 1))[0])
            part = interval.calls.get(stage.name, 0.0)
            believed = math.isnan(filed) or MISSED not in interval.marks
            if believed and abs(part - np.nan_to_num(filed)) > CALL_STEP:
                found[stage.activation_column] = part
        return found

    def limits(self, row: int) -> Availability:
        """What the files leave of the grid and of the battery in one interval."""
        record = self.inputs.record
        own = record.timeline.row_at(self.timeline.start(row))
        return availability(record, range(own, own + 1)).at(0)

    def held_at(self, round_: Round) -> Floats:
        """A reserve round's prices; where there is none, one at which all that was offered wins."""
        return np.nan_to_num(self.filed(round_.stage.price_column, round_.rows), nan=ANY_PRICE)

    def lacks_award(self, round_: Round, offer: Offer) -> bool:
        """Whether reserve was offered in a block that has no price. It may then have been won."""
        stage, rows = round_.stage, round_.rows
        if not (isinstance(stage, Reserve) and offer.curves):
            return False
        unpriced = np.where(np.isnan(self.filed(stage.price_column, rows)), ANY_PRICE, np.nan)
        return bool(stage.clear(self.timeline, rows, offer.curves, unpriced).any())

    def _lower(self, row: int, orders_mw: Mapping[str, float]) -> dict[str, float]:
        filed_mw = {column: self.filed(column, range(row, row + 1))[0] for column in orders_mw}
        return {c: mw for c, mw in orders_mw.items() if not filed_mw[c] <= mw + _SAME_MW}

    def _signal(self, row: int, values: Mapping[str, float]) -> None:
        for column, value in values.items():
            if (by_row := self._signalled.setdefault(column, {})).get(row) != value:
                by_row[row], self._record = value, None

    def awaited(self, column: str, rows: range) -> Bools:
        """The rows that lie past a column's last value. An empty cell before it is no delay."""
        stop = max(len(self.inputs.table) - self._shift(self.inputs), rows.stop)
        later = self.filed(column, range(rows.start, stop))
        return np.logical_and.accumulate(np.isnan(later)[::-1])[::-1][: len(rows)]

    def filed(self, column: str, rows: range) -> Floats:
        """What the files say, whether or not it should be known yet."""
        inputs = self.inputs
        if column not in inputs.record.publications:
            return np.full(len(rows), np.nan)
        shift = self._shift(inputs)
        return inputs.record.values(column, range(rows.start + shift, rows.stop + shift))

    def _shift(self, inputs: Inputs) -> int:
        """The row of the files' table at which the plant's timeline begins."""
        return inputs.timeline.row_at(self.timeline.origin)

    def known(self, instant: int) -> Known:
        """The view at an instant. Values that should have come and have not read as NaN."""
        timeline, publications = self.timeline, self.inputs.record.publications
        publications = publications | {
            column: usual_publication(column, timeline.calendar, 0)
            for column in sorted(self._signalled.keys() - publications.keys())
        }
        stop = timeline.rows(timeline.calendar.day_of(instant) + DAY).stop
        if self._record is None or stop > self._stop:
            planned = (max(by_row, default=0) + 1 for by_row in self._signalled.values())
            self._stop = max(stop, len(self.inputs.table), *planned)
            rows = range(self._stop)
            shift = self._shift(self.inputs)
            filed = self.inputs.record.table(range(shift, shift + self._stop))
            columns = {c: np.array(v) for c, v in filed.items()}
            columns |= {c: self.filed(c, rows) for c in publications if c not in columns}
            for column, by_row in {"power_mw": self._measured_mw, **self._signalled}.items():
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
            if (known.count(column) >= rows.stop or known.publication(column).from_issue)
            and np.isnan(known.values(column, rows)).any()
        ]


def _loaded(config: Config) -> Inputs:
    inputs = prepare(config, needs=())
    if absent := [
        column for column in backtest_columns(config, inputs.table) if column not in inputs.table
    ]:
        raise InputError(
            f"The data has no column {', '.join(absent)}. Forecasts learn from its history: add it."
        )
    return inputs


def _merged(
    fresh: Inputs, seen: pd.DataFrame, now: float, every_column: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The fresh table with its gaps filled from the one seen, and the columns cut short."""
    table, step = fresh.table.copy(), seen.index[1] - seen.index[0]
    if fresh.timeline.step_s != step.total_seconds() or (table.index[0] - seen.index[0]) % step:
        raise InputError("The data's time step has changed. Restore it.")
    seen, cut = seen[[c for c in seen if every_column or forecast_of(c) in table]], []
    limits = [column for column in LIMITS if column in table and column in seen]
    growing = seen.drop(columns=limits).dropna(axis=1, how="all")
    for column in (c for c in growing if forecast_of(c) == c):
        last = table[column].last_valid_index() if column in table else None
        if last is None or last < seen[column].last_valid_index():
            cut.append(str(column))
            if last is not None:
                table.loc[last, column] = np.nan  # Half a number reads as a number.
    if limits and not cut:
        seen = seen.copy()
        seen.loc[seen.index + step > pd.Timestamp(now, unit="s", tz="UTC"), limits] = np.nan
    return in_order(with_earlier_rows(table, seen)), cut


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
