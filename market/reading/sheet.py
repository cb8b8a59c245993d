"""One table's columns as series: times, row filter, repeated rows, labels and units together."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.errors import InputError
from market.reading import vocabulary as named
from market.reading.clock_times import ClockTimes, read_clock_times
from market.reading.dates import decimal_implied
from market.reading.grid import Coded
from market.reading.issue_times import find_issue_column, issue_times
from market.reading.limits import MAX_PARTS, refuse_above
from market.reading.numbers import Numbers, decimal_shown, parse_numbers, suspect_marker
from market.reading.options import DecimalMark, Options
from market.reading.products import mixed_lengths, shortest_traded
from market.reading.publishers import fits
from market.reading.quantities import summed
from market.reading.repeats import Order, SeveralIssuesError, one_per_instant
from market.reading.series import Series, keys_of
from market.reading.stamps import is_range
from market.reading.stated_units import StatedUnits
from market.reading.statements import label_stated
from market.reading.steps import distinct, durations, snapped, usual_step
from market.reading.table import CellTable, Column
from market.reading.text import listed, matches, misreadings, quoted
from market.reading.time_columns import find_time_columns
from market.reading.timing import to_instants
from market.reading.units import parse_unit
from market.reading.zones import DAY_S


class Sheet:
    """Times are worked out once, however many columns are read."""

    def __init__(self, table: CellTable, options: Options) -> None:
        self.table, self.options = table, options
        self._notes: list[str] = []
        self.time_columns = find_time_columns(table, options, self._notes)
        self.issue_column = find_issue_column(table, self.time_columns, options, self._notes)
        self.units = StatedUnits(table, options, len(self.value_columns) == 1)
        self._orders: dict[tuple[bool, int], Order] = {}

    @property
    def name(self) -> str:
        return self.table.body.sheet

    @cached_property
    def value_columns(self) -> list[Column]:
        used = (*self.time_columns.used, self.issue_column)
        return [c for c in self.table.columns if c.is_numeric and c not in used]

    def read(self, column: Column, *, as_stamped: bool = False) -> Series:
        """With `as_stamped`, each value stays at its stamp, as a counter's readings must."""
        if column in self.time_columns.used:
            choices = listed([c.name for c in self.value_columns])
            raise InputError(f"{quoted(column.name)} holds the times. Choose one of {choices}.")
        notes: list[str] = []
        own = self._product_rows(column, notes)
        if (issued_s := self._times.issued_s) is not None and not issued_s.all():
            self._refuse_values(column, self._times.rows[issued_s == 0])
            own = (issued_s > 0) & (True if own is None else own)
        parts = [own] if not self.options.sum else self._parts(True if own is None else own)
        terms = [self._series(column, rows, notes, as_stamped=as_stamped) for rows in parts]
        if len({term.unit and term.unit.exponent for term in terms}) > 1:
            raise InputError("the rows that are added up are in different units. Use one.")
        # A counter that has no reading has not gone back to zero.
        return summed(terms, np.nan if as_stamped else 0.0)

    def _refuse_values(self, column: Column, unissued: Ints) -> None:
        if len(rows := unissued[~np.isnan(self._numbers(column, unissued, []).values)]):
            raise InputError(
                f"{self.table.place(rows[0])} has {quoted(column.name)}, but no time of issue that "
                f"can be read. Correct it, or give {self.options.spell('issue_column', 'none')}."
            )

    def _parts(self, own: Bools | bool) -> Iterator[Bools]:
        """Of the timed rows, those of each part that is to be added up."""
        by = self.table.column(self.options.sum or "")
        coded = Coded.of(by.cells.take(self._times.rows))
        names = sorted(set(coded.texts))
        refuse_above(MAX_PARTS, len(names), f"values of {quoted(by.name)}")
        if totals := [name for name in names if named.SUM.within(name)]:
            cure = self.options.spell("where", f"{by.name}={totals[0]}")
            raise InputError(f"{quoted(totals[0])} seems to be a sum already. Give {cure} instead.")
        return (own & coded.map(name.__eq__, bool) for name in names)

    def _series(
        self, column: Column, own: Bools | None, notes: list[str], *, as_stamped: bool
    ) -> Series:
        ends, reason = (False, "") if as_stamped else self._ends(column, notes)
        order = self._order(ends, own)
        numbers = self._numbers(column, order.rows, notes)
        values = self._one_each(column, numbers.values, order, notes)
        self._note_clock_changes(column, order, notes)
        if (marker := suspect_marker(values)) is not None:
            cure = self.options.spell("missing", f"{marker:.10g}")
            notes.append(
                f"{quoted(column.name)} holds {marker:.10g}. If that means 'no value', give {cure}."
            )
        duration_s = _durations(order, ends=ends)
        unit = parse_unit(numbers.unit) or self.units.of(column, order.rows)
        facts = {
            **self.facts,
            "decimal mark": numbers.decimal,
            "time zone": order.instants.zone,
            "stamps mark": f"each interval's {'end' if ends else 'start'}{reason}",
        }
        return Series(
            order.stamps_s - duration_s * ends,
            duration_s,
            values,
            column.name,
            unit,
            self.units.currency(column, unit, numbers, order.rows),
            [*dict.fromkeys([*self._notes, *notes])],
            facts,
            self.units.strange(column, unit, numbers, order.rows),
            order.instants.standard_offset_s,
            order.issued_s,
        )

    def read_rows(self, column: Column) -> tuple[Series, list[str]]:
        """For a list of bids or trades: every row as it stands, with no length, and its place."""
        table, heading = self.table, self.time_columns.heading
        found = to_instants(table, self._times, heading, self.options, self._notes, ends=False)
        for row in (*found.skipped, *found.by_order):
            raise InputError(f"{table.place(row)} is at a clock change. Give its time an offset.")
        numbers = self._numbers(column, found.rows, self._notes)
        unit = parse_unit(numbers.unit) or self.units.of(column, found.rows)
        currency = self.units.currency(column, unit, numbers, found.rows)
        series = Series(
            found.utc_s, 0 * found.utc_s, numbers.values, column.name, unit, currency, self._notes
        )
        strange = self.units.strange(column, unit, numbers, found.rows)
        return replace(series, strange_unit=strange), [table.place(row) for row in found.rows]

    def _one_each(self, column: Column, values: Floats, order: Order, notes: list[str]) -> Floats:
        try:
            return one_per_instant(self.table, column, values, order, self.options, notes)
        except InputError:
            issued = self.issue_column
            if not issued or self.options.forecast or len(issued.cells.unique()) == 1:
                raise
            cure = self.options.spell("where", f"{issued.name}={issued.sample[0]}")
            raise SeveralIssuesError(
                f"{quoted(column.name)} has several issues, told apart by {quoted(issued.name)}. "
                f"Only a column with _forecast in its name may have them. Else give {cure}."
            ) from None

    @property
    def facts(self) -> dict[str, str]:
        found = self.time_columns
        facts = {
            **self.table.body.facts,
            "sheet": self.name,
            "publisher": self.table.publisher.name,
            "data starts at": self.table.place(0),
            "times from": listed([c.name for c in found.used])
            + (f" ({found.count})" * bool(found.count)),
            "issued at": quoted(self.issue_column.name) if self.issue_column else "",
        }
        return {topic: fact for topic, fact in facts.items() if fact}

    @cached_property
    def _lengths_s(self) -> Ints | None:
        return mixed_lengths(self.table, self._times)

    def _product_rows(self, column: Column, notes: list[str]) -> Bools | None:
        """Which of the timed rows are this column's, if they are products of several lengths."""
        if self._lengths_s is None:
            return None
        filled = ~np.isnan(self._numbers(column, self._times.rows, []).values)
        own = shortest_traded(self._times, self._lengths_s, filled)
        if (filled & ~own).any():
            notes.append(
                f"{quoted(column.name)} has products of several lengths. The shortest is read."
            )
        return own

    @cached_property
    def _times(self) -> ClockTimes:
        times = read_clock_times(self.table, self.time_columns, self.options, self._notes)
        for name, pattern in self.options.where.items():
            column = self.table.column(name)
            coded = Coded.of(column.cells.take(times.rows))
            fitting = [coded.map(partial(matches, p), bool) for p in misreadings(pattern)]
            keep = np.any(fitting, axis=0)
            if not keep.any():
                raise InputError(
                    f"no row has {quoted(pattern)} in {quoted(column.name)}. "
                    f"It has {listed(coded.texts)}."
                )
            times = times.take(keep)
        if self.options.forecast and self.issue_column:
            heading = self.time_columns.heading
            issued_s = issue_times(
                self.table, self.issue_column, heading, self.options, self._notes
            )
            times = replace(times, issued_s=issued_s[times.rows])
        return times

    def _ends(self, column: Column, notes: list[str]) -> tuple[bool, str]:
        """Whether stamps are the ends of their intervals, and what says so."""
        options, publisher, times = self.options, self.table.publisher, self._times
        if times.periods is not None:
            return False, " (numbered periods)"
        if any(column.mostly(is_range) for column in self.time_columns.used):
            return False, " (of a range)"
        if options.label:
            return options.label == "end", " (given)"
        heading = self.time_columns.heading
        if named.is_end(heading):
            return True, " (the header says so)"
        said = label_stated([column.heading]) or label_stated(self.table.title)
        if said and not named.START.within(heading):
            return said == "end", " (the file says so)"
        if publisher.end_labelled is not None and fits(publisher.end_labelled, column.name):
            return True, f" (usual for {publisher.name})"
        if publisher.name or options.expect_starts or named.START.within(heading):
            return False, ""
        stamps_s = distinct(times.wall_s)
        step_s = usual_step(stamps_s)
        closing = stamps_s[0] % DAY_S == step_s and stamps_s[-1] % DAY_S == 0
        closing = closing and times.marks.texts[times.marks.codes[0]] not in ("Z", "+00:00")
        # Hours from 01:00 to 00:00 are also a whole day of the zone to the west.
        if closing and step_s >= 3600 and not times.closes_days:
            raise InputError(
                "its times run from one step after midnight to midnight, so they may mark the ends "
                f"of intervals. Give {options.spell('label', 'end')} or "
                f"{options.spell('label', 'start')}."
            )
        if closing or times.closes_days or (step_s >= 60 and (stamps_s % 60 == 59).all()):
            notes.append(
                "Stamps are read as the ends of their intervals, since they close each day rather "
                f"than open it. If they are starts, give {options.spell('label', 'start')}."
            )
            return True, " (they close each day)"
        return False, f" (assumed; else give {options.spell('label', 'end')})"

    def _order(self, ends: bool, own: Bools | None) -> Order:
        key = (ends, 0 if own is None else hash(own.tobytes()))
        if key not in self._orders:
            times, used = self._times if own is None else self._times.take(own), self.time_columns
            found = to_instants(
                self.table, times, used.heading, self.options, self._notes, ends=ends
            )
            if not len(found.rows):
                raise InputError(f"none of its times exists in {found.zone}. Check the time zone.")
            utc_s = found.utc_s
            if self.table.publisher.samples_in_hour:
                utc_s = utc_s // 3600 * 3600
            issued_s = times.issued_s
            if issued_s is not None:
                issued_s = issued_s[np.searchsorted(times.rows, found.rows)]
            keys = keys_of(utc_s, issued_s)
            order = np.argsort(keys, kind="stable")
            firsts = np.flatnonzero(np.diff(keys[order], prepend=keys.min() - 1))
            stamps_s = on_grid_s = utc_s[order][firsts]
            if issued_s is None:
                on_grid_s = snapped(stamps_s)
            else:
                issued_s = issued_s[order][firsts]
            if (moved_s := np.abs(on_grid_s - stamps_s).max()) > 1:
                self._notes.append(f"Stamps are rounded to the step, by at most {moved_s} s.")
            self._orders[key] = Order(
                found, found.rows[order], firsts, on_grid_s, used.used, issued_s
            )
        return self._orders[key]

    def _numbers(self, column: Column, rows: Ints, notes: list[str]) -> Numbers:
        def place(at: int) -> str:
            return f"{self.table.place(rows[at])}, column {quoted(column.name)},"

        file_decimal = partial(self._file_decimal, notes)
        return parse_numbers(column.cells.take(rows), self.options, place, file_decimal)

    def _file_decimal(self, notes: list[str]) -> DecimalMark | None:
        cells = [cell for column in self.value_columns[:100] for cell in column.sample]
        body = self.table.body
        # Where commas part the fields, a dot is hardly ever for thousands.
        plain = body.separator == "," and not any("," in cell for cell in cells)
        usual = self.table.publisher.decimal or ("point" if plain else None)
        if sure := body.decimal or decimal_shown(cells) or usual:
            return sure
        stamps = [cell for column in self.time_columns.used for cell in column.sample]
        if implied := decimal_implied(stamps, cells):
            cure = self.options.spell("decimal", "comma" if implied == "point" else "point")
            notes.append(
                f"Numbers are read with a decimal {implied}, which goes with times such as "
                f"{quoted(stamps[0])}. If that is wrong, give {cure}."
            )
        return implied

    def _note_clock_changes(self, column: Column, order: Order, notes: list[str]) -> None:
        found = order.instants
        if len(found.skipped) and not self.table.publisher.pads_days:
            filled = ~np.isnan(self._numbers(column, found.skipped, []).values)
            if filled.any():
                notes.append(
                    f"Left out {filled.sum()} value(s) in the hour that {found.zone} skips in "
                    f"spring, the first at {self.table.place(found.skipped[filled][0])}. If the "
                    "clock ignores summer time, every summer value is an hour out: give a fixed "
                    f"offset, such as {self.options.spell('timezone', 'UTC+1')}."
                )
        if len(found.by_order):
            passes = len(np.unique(found.utc_s[np.isin(found.rows, found.by_order)] // 3600))
            nights = len(
                np.unique(self._times.wall_s[np.isin(self._times.rows, found.by_order)] // DAY_S)
            )
            moves = np.sign(np.diff(found.utc_s)) if order.issued_s is None else np.zeros(1)
            if passes < 2 * nights:
                notes.append(
                    "The hour that occurs twice in autumn is there once, and is read as "
                    "summer time."
                )
            elif min((moves > 0).mean(), (moves < 0).mean()) > 0.2:
                notes.append(
                    "The rows are out of order, so which of the repeated autumn hour's rows are "
                    "summer time is a guess. Sort the file by time, or add offsets."
                )


def _durations(order: Order, *, ends: bool) -> Ints:
    """Each issue has its own steps, unless it has too few rows to show them."""
    keys = keys_of(order.stamps_s, order.issued_s)
    if order.issued_s is not None and 2 * len(distinct(order.issued_s)) > len(keys):
        keys = order.stamps_s
    sign = -1 if ends else 1
    return durations(spaced := distinct(sign * keys))[np.searchsorted(spaced, sign * keys)]
