"""Loading the table that a config names, from one file or from a source for each column."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from market.errors import InputError
from market.issues import ISSUED, forecast_of, value_columns
from market.known import is_forecast
from market.reading.align import aligned
from market.reading.options import Options
from market.reading.quantities import (
    as_activation,
    in_our_unit,
    summed,
    with_dark_nights,
)
from market.reading.reader import DataFile, about, joined, matching_files
from market.reading.series import Series
from market.reading.sheet import Sheet
from market.reading.stamps import is_stamp
from market.reading.text import listed, quoted
from market.reading.typical_year import laid_on
from market.reading.units import Unit, currency_in
from market.reading.vocabulary import UNIT
from market.table import is_ours, with_both_sides
from simulator.config.sources import Data, FileKeys, Source, Sources
from simulator.data.blocks import per_hour_of_block
from simulator.data.meanings import (
    converted,
    kind_of,
    layout_name,
    refuse_mixed_currencies,
    unit_of,
)


@dataclass(frozen=True)
class Roles:
    """What the rest of the config says that some columns are."""

    # Output in which a hole at night is none.
    solar: Collection[str] = ("power_mw",)
    intraday_prices: Collection[str] = ()
    reserves: Collection[str] = ()
    # Of each capacity price, on the clock of `block_timezone`.
    block_hours: Mapping[str, int] = field(default_factory=dict)
    block_timezone: str = "UTC"

    @property
    def capacity_prices(self) -> set[str]:
        """Per MW and hour."""
        return {f"price_{name}{end}" for name in self.reserves for end in ("", "_mean")}

    def is_per_mwh(self, name: str) -> bool:
        """Whether a price is one of energy that money rests on."""
        called = (f"price_{reserve}_energy" for reserve in self.reserves)
        return is_ours(name) or name in (*self.intraday_prices, *called)


def load_table(
    data: Data, timezone: str, currency: str | None = None, roles: Roles | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Float columns under our names on a regular UTC index, and notes on what was assumed.

    `timezone` and `currency` are the market's. A price in another currency needs a rate.
    """
    roles = roles or Roles()
    sources = Sources(file=(data,)) if isinstance(data, Path) else data
    loader = _Loader(sources, timezone, roles, bare_path=isinstance(data, Path))
    columns = loader.layout_columns() if sources.file else {}
    for name, source in sources.columns.items():
        with about(f"data.{name}"):
            columns[name] = loader.column(name, source)
    if not columns:
        raise InputError(f"{', '.join(map(str, sources.file or ()))}: it has no column of numbers.")
    refuse_mixed_currencies(columns, currency and (currency_in(currency) or currency))
    for name in sources.typical_years:
        with about(f"data.{name}"):
            columns[name] = laid_on(columns[name], _priced_span(columns))
    # Blocks of several hours are no step of a table.
    step_s = 60 * (sources.step_minutes or 60 * (columns.keys() <= roles.capacity_prices))
    with about("data"):
        table, changes = aligned(with_both_sides(columns), timezone, step_s, roles.intraday_prices)
    return table, [*loader.notes, *_notes(columns), *changes]


def _priced_span(columns: dict[str, Series]) -> range:
    if "price_da" not in columns:
        raise InputError("a typical year is laid on the dates of price_da. Add a source for that.")
    return range(columns["price_da"].start_s[0], columns["price_da"].stop_s)


class _Loader:
    """Opens each file once, however many columns come from it."""

    def __init__(self, sources: Sources, timezone: str, roles: Roles, *, bare_path: bool) -> None:
        self._roles = roles
        self._sources, self._timezone, self._bare_path = sources, timezone, bare_path
        self._files: dict[tuple[Path, str | None], DataFile] = {}
        self.notes: list[str] = []

    def _open(self, keys: FileKeys) -> Iterator[DataFile]:
        for path in matching_files(keys.file or ()):
            if (path, keys.encoding) not in self._files:
                self._files[path, keys.encoding] = DataFile(path, keys.encoding)
            yield self._files[path, keys.encoding]

    def _options(self, keys: FileKeys, config_key: str) -> Options:
        given = {key: getattr(keys, key) for key in FileKeys.model_fields if key != "file"}
        return Options(**given, likely_timezone=self._timezone, config_key=config_key)

    def layout_columns(self) -> dict[str, Series]:
        """The columns of a table in our own layout, but for those that have their own source."""
        where = "data, beside `file: PATH`" if self._bare_path else "data"
        options = replace(self._options(self._sources, where), expect_starts=True)
        parts: dict[str, list[Series]] = {}
        for file in self._open(self._sources):
            sheets = file.sheets(options)
            self.notes += _text_columns(sheets, options)
            with about(file.path):
                names = _layout_names(sheets)
            for name, column in names.items():
                if name in self._sources.columns:
                    continue
                try:
                    series = _read(file, name, column, options)
                except InputError as error:
                    if is_ours(name) or not (parts or self._sources.columns):
                        raise
                    self.notes.append(f"The column {quoted(column)} is left out. {error}")
                    continue
                with about(file.path):
                    series = self._in_layout_unit(name, series)
                parts.setdefault(name, []).append(series)
        with about("data"):
            return {name: joined(series) for name, series in parts.items()}

    def _in_layout_unit(self, name: str, series: Series) -> Series:
        """The name says the unit, unless the header names another."""
        kind = kind_of(name)
        if name.startswith("activation_"):
            return as_activation(series)
        if kind == "price":
            series = self._checked_price(name, series)
        if series.unit and kind and (series.unit.kind == "price") == (kind == "price"):
            series, unit = self._per_hour(name, series, series.unit)
            return in_our_unit(series, unit)
        return series

    def _per_hour(self, name: str, series: Series, unit: Unit) -> tuple[Series, Unit]:
        """A price per MW is for a reserve's block, or else is one of energy that lacks its h."""
        roles = self._roles
        if unit.per_block and name in roles.block_hours:
            series = per_hour_of_block(series, roles.block_hours[name], roles.block_timezone)
        elif unit.per_block and roles.is_per_mwh(name):
            note = f"It is a price of energy, so {unit.text} is taken to mean {unit.text}h."
            series = replace(series, notes=[*series.notes, note])
        else:
            return series, unit
        return series, replace(unit, per_block=False)

    def _checked_price(self, name: str, series: Series) -> Series:
        """A unit that is there but cannot be converted is refused, if money rests on the column."""
        unit, roles = series.unit, self._roles
        if unit and unit.per_block and name not in roles.capacity_prices:
            strange = unit.text
        elif not (strange := series.strange_unit):
            return series
        if roles.is_per_mwh(name) or name in roles.capacity_prices:
            cure = Options(config_key=f"data.{name}").spell("unit", "EUR/MWh")
            raise InputError(
                f"the unit in {quoted(strange)} is not understood as a price per MWh or kWh. Give "
                f"{cure} or the like, with the currency's code; `scale` converts any other."
            )
        note = f"Its values are kept as they are, in {quoted(strange)}."
        return replace(series, unit=None, strange_unit=strange, notes=[*series.notes, note])

    def column(self, name: str, source: Source) -> Series:
        if source.file is None:
            inherited = self._sources.model_fields_set & FileKeys.model_fields.keys()
            unset = inherited - (source.model_fields_set - {"file"})
            source = source.model_copy(update={key: getattr(self._sources, key) for key in unset})
        options = replace(self._options(source, f"data.{name}"), typical_year=source.typical_year)
        terms = []
        for column in source.column or (None,):
            parts = []
            for file in self._open(source):
                own = name if any(s.table.named(name) for s in file.sheets(options)) else None
                parts.append(_read(file, name, column or own, options, bool(source.counter)))
            series = joined(parts)
            priced = not series.unit or series.unit.kind == "price"
            if kind_of(name) == "price" and priced and not source.unit:
                series = self._checked_price(name, series)
            unit = unit_of(name, series, source, options)
            if unit:
                series, unit = self._per_hour(name, series, unit)
            series = converted(name, series, unit, source, options)
            terms.append(
                with_dark_nights(series, self._timezone) if name in self._roles.solar else series
            )
        return summed(terms)


def _read(
    file: DataFile, name: str, column: str | None, options: Options, is_counter: bool = False
) -> Series:
    """A file's column, to be ours of that name. A forecast keeps its times of issue."""
    sheets = file.sheets(replace(options, forecast=is_forecast(name) and not is_counter))
    series = file.read_from(sheets, column, as_stamped=is_counter)
    names = {each.name for sheet in sheets for each in sheet.table.columns}
    if series.name + ISSUED not in names or not is_forecast(name):
        return series
    parts = []  # It is a result's table, which has the issues side by side.
    for each in value_columns(series.name, names):
        values, issued_s = (file.read_from(sheets, each + end).values for end in ("", ISSUED))
        if (filled := ~np.isnan(values + issued_s)).any():
            part = replace(series, issued_s=np.nan_to_num(issued_s).astype(np.int64))
            rows = part.keys[filled], part.duration_s[filled], values[filled]
            parts.append(part.at_keys(*rows, part.notes))
    return joined(parts) if parts else replace(series, values=series.values * np.nan)


def _text_columns(sheets: list[Sheet], options: Options) -> list[str]:
    """A note on those that say nothing of the times, the units or the rows to read."""
    names = [
        column.name
        for sheet in sheets
        for column in sheet.table.columns
        if not (column.is_numeric or column.mostly(is_stamp) or column in sheet.time_columns.used)
        and not (is_ours(layout_name(column.name)) or UNIT.within(column.name))
        and column.name not in (*options.where, options.sum)
        and column.cells is not sheet.time_columns.zones
    ]
    return [f"Not used, since they hold text: {listed(names)}."] if names else []


def _layout_names(sheets: list[Sheet]) -> dict[str, str]:
    """Our name for each column that is worth reading, the measured ones first."""
    names: dict[str, str] = {}
    for sheet in sheets:
        seen = set()
        for column in sheet.table.columns:
            name = layout_name(column.name)
            needed = is_ours(name)
            if needed and name in seen:
                raise InputError(f"it has two columns called {name}. Keep one.")
            if forecast_of(column.name) != column.name or column is sheet.issue_column:
                continue
            if needed or (column in sheet.value_columns and column.labels):
                names.setdefault(name, column.name)
            seen.add(name)
    return names


def _notes(columns: dict[str, Series]) -> list[str]:
    """Each note once, after the columns that it is about."""
    about_columns: dict[str, list[str]] = {}
    for name, series in columns.items():
        for note in dict.fromkeys(series.notes):
            about_columns.setdefault(note, []).append(name)
    return [
        f"{'data' if len(names) == len(columns) > 1 else ', '.join(names)}: {note}"
        for note, names in about_columns.items()
    ]
