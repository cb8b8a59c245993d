"""One table's columns as series: times, row filter, repeated rows, labels and units together."""

import re
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from market.arrays import Bools, Ints
from market.errors import InputError
from market.reading import vocabulary as named
from market.reading.clock_times import ClockTimes, read_clock_times
from market.reading.dates import decimal_implied
from market.reading.grid import Coded
from market.reading.numbers import Numbers, decimal_shown, parse_numbers, suspect_marker
from market.reading.options import DecimalMark, Options
from market.reading.products import mixed_lengths, shortest_traded
from market.reading.publishers import fits
from market.reading.repeats import Order, one_per_instant
from market.reading.series import Series
from market.reading.stamps import is_range
from market.reading.statements import label_stated
from market.reading.steps import distinct, durations, snapped, usual_step
from market.reading.table import CellTable, Column
from market.reading.text import listed, matches, misreadings, quoted
from market.reading.time_columns import find_time_columns
from market.reading.timing import to_instants
from market.reading.units import Unit, currency_in, hints_at_price_unit, parse_unit, unit_in
from market.reading.zones import DAY_S


class Sheet:
    """Times are worked out once, however many columns are read."""

    def __init__(self, table: CellTable, options: Options) -> None:
        self.table, self.options = table, options
        self._notes: list[str] = []
        self.time_columns = find_time_columns(table, options, self._notes)
        self._orders: dict[tuple[bool, bytes], Order] = {}

    @property
    def name(self) -> str:
        return self.table.body.sheet

    @cached_property
    def value_columns(self) -> list[Column]:
        used = self.time_columns.used
        return [c for c in self.table.columns if c.is_numeric and c not in used]

    def read(self, column: Column, *, as_stamped: bool = False) -> Series:
        """With `as_stamped`, each value stays at its stamp, as a counter's readings must."""
        if column in self.time_columns.used:
            choices = listed([c.name for c in self.value_columns])
            raise InputError(f"{quoted(column.name)} holds the times. Choose one of {choices}.")
        notes: list[str] = []
        ends, reason = (False, "") if as_stamped else self._ends(column, notes)
        order = self._order(ends, self._product_rows(column, notes))
        numbers = self._numbers(column, order.rows, notes)
        values = one_per_instant(self.table, column, numbers.values, order, self.options, notes)
        self._note_clock_changes(column, order, notes)
        if (marker := suspect_marker(values)) is not None:
            cure = self.options.spell("missing", f"{marker:.10g}")
            notes.append(
                f"{quoted(column.name)} holds {marker:.10g}. If that means 'no value', give {cure}."
            )
        stamps_s = order.stamps_s
        duration_s = durations(-stamps_s[::-1])[::-1] if ends else durations(stamps_s)
        unit = parse_unit(numbers.unit) or self.unit_of(column, order.rows)
        facts = {
            **self.facts,
            "decimal mark": numbers.decimal,
            "time zone": order.instants.zone,
            "stamps mark": f"each interval's {'end' if ends else 'start'}{reason}",
        }
        currency = self._currency(column, unit, numbers, order.rows)
        start_s = stamps_s - duration_s if ends else stamps_s
        notes = [*dict.fromkeys(self._notes), *notes]
        return Series(
            start_s,
            duration_s,
            values,
            column.name,
            unit,
            currency,
            notes,
            facts,
            self._strange_unit(column, unit, numbers, order.rows),
            order.instants.standard_offset_s,
        )

    def read_rows(self, column: Column) -> tuple[Series, list[str]]:
        """For a list of bids or trades: every row as it stands, with no length, and its place."""
        table, heading = self.table, self.time_columns.heading
        found = to_instants(table, self._times, heading, self.options, self._notes, ends=False)
        for row in (*found.skipped, *found.by_order):
            raise InputError(f"{table.place(row)} is at a clock change. Give its time an offset.")
        numbers = self._numbers(column, found.rows, self._notes)
        unit = parse_unit(numbers.unit) or self.unit_of(column, found.rows)
        currency = self._currency(column, unit, numbers, found.rows)
        series = Series(
            found.utc_s, 0 * found.utc_s, numbers.values, column.name, unit, currency, self._notes
        )
        strange = self._strange_unit(column, unit, numbers, found.rows)
        return replace(series, strange_unit=strange), [table.place(row) for row in found.rows]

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
        }
        return {topic: fact for topic, fact in facts.items() if fact}

    def unit_of(self, column: Column, rows: Ints | None = None) -> Unit | None:
        """From the header, else from a column of units, the title, or the publisher."""
        usual = [
            unit for name, unit in self.table.publisher.units.items() if fits(name, column.name)
        ]
        for label in reversed(column.labels):
            if unit := unit_in(label):
                return unit
        if any(map(hints_at_price_unit, column.labels)):
            return None  # Its own unit, though not understood, rules out one from elsewhere.
        units = [unit for text in self._unit_cells(rows) if (unit := parse_unit(text))]
        if len({(unit.kind, unit.exponent, unit.currency) for unit in units}) > 1:
            raise self._mixed("units", [unit.text for unit in units])
        titled = (
            unit_in(line)
            for line in self.table.title[:3]
            if not re.search(r"[\[(]", column.heading)
        )
        units += [unit for unit in titled if unit and unit.kind == "price"]
        return units[0] if units else parse_unit(usual[0]) if usual else None

    def _strange_unit(self, column: Column, unit: Unit | None, numbers: Numbers, rows: Ints) -> str:
        if unit and unit.kind == "price":
            return ""
        cells = self._unit_cells(rows)
        # A bare kWh in those may be another column's.
        rates = (text for text in (*cells, *self.table.title[:3]) if re.search(r"/|\bper\b", text))
        said = (numbers.unit, *column.labels, *rates)
        codes = (
            c
            for c in cells
            if re.fullmatch("[A-Z]{3}", c) and not (currency_in(c) or parse_unit(c))
        )
        return next(filter(hints_at_price_unit, said), "") or next(codes, "")

    def _currency(
        self, column: Column, unit: Unit | None, numbers: Numbers, rows: Ints
    ) -> str | None:
        in_cells = sorted({code for text in self._unit_cells(rows) if (code := currency_in(text))})
        stated = (unit and unit.currency) or currency_in(f"{column.heading} {numbers.unit}")
        if len(in_cells) > 1 and not stated:
            raise self._mixed("currencies", in_cells)
        return stated or next(iter(in_cells), None)

    def _mixed(self, what: str, found: list[str]) -> InputError:
        cure = self.options.spell("where", f"COLUMN={found[0]}")
        return InputError(
            f"its rows are in different {what}: {listed(found)}. Pick one with {cure}."
        )

    @cached_property
    def _unit_columns(self) -> list[Column]:
        return [c for c in self.table.columns if named.UNIT.within(c.name) and not c.is_numeric]

    def _unit_cells(self, rows: Ints | None) -> list[str]:
        """From columns of units and, for a lone column of values, a title such as `Unit: W`."""
        settings = (line.lstrip("# ").partition(": ") for line in self.table.title)
        lone = len(self.value_columns) == 1
        return [
            t
            for c in self._unit_columns
            for t in (c.sample if rows is None else Coded.of(c.cells.take(rows)).texts)
        ] or [unit for key, _, unit in settings if lone and named.UNIT.within(key)]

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
        key = (ends, b"" if own is None else own.tobytes())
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
            order = np.argsort(utc_s, kind="stable")
            firsts = np.flatnonzero(np.diff(utc_s[order], prepend=utc_s.min() - 1))
            stamps_s = utc_s[order][firsts]
            on_grid_s = snapped(stamps_s)
            if (moved_s := np.abs(on_grid_s - stamps_s).max()) > 1:
                self._notes.append(f"Stamps are rounded to the step, by at most {moved_s} s.")
            self._orders[key] = Order(found, found.rows[order], firsts, on_grid_s, used.used)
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
            moves = np.sign(np.diff(found.utc_s))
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
