"""What a table says of its columns' units and currencies, wherever it says so."""

import re
from dataclasses import dataclass
from functools import cached_property

from market.arrays import Ints
from market.errors import InputError
from market.reading import vocabulary as named
from market.reading.grid import Coded
from market.reading.numbers import Numbers
from market.reading.options import Options
from market.reading.publishers import fits
from market.reading.table import CellTable, Column
from market.reading.text import listed
from market.reading.units import Unit, currency_in, hints_at_price_unit, parse_unit, unit_in


@dataclass(frozen=True)
class StatedUnits:
    table: CellTable
    options: Options
    # Whether the table has just one column of values.
    lone: bool

    def of(self, column: Column, rows: Ints | None = None) -> Unit | None:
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

    def strange(self, column: Column, unit: Unit | None, numbers: Numbers, rows: Ints) -> str:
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

    def currency(
        self, column: Column, unit: Unit | None, numbers: Numbers, rows: Ints
    ) -> str | None:
        in_cells = sorted({code for text in self._unit_cells(rows) if (code := currency_in(text))})
        stated = (unit and unit.currency) or currency_in(f"{column.heading} {numbers.unit}")
        if len(in_cells) > 1 and not stated:
            raise self._mixed("currencies", in_cells)
        titled = (
            re.search(r"(?i)\b(?:currency|prices? in)\b(.{1,9})", t) for t in self.table.title
        )
        in_title = (currency_in(found[1].strip(" :=")) for found in titled if found)
        return stated or next(filter(None, (*in_cells, *in_title)), None)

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
        return [
            t
            for c in self._unit_columns
            for t in (c.sample if rows is None else Coded.of(c.cells.take(rows)).texts)
        ] or [unit for key, _, unit in settings if self.lone and named.UNIT.within(key)]
