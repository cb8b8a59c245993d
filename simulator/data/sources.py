"""Loading the table that a config names, from one file or from a source for each column."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from market.errors import InputError
from market.reading.align import aligned
from market.reading.options import Options
from market.reading.quantities import (
    as_activation,
    counter_rises,
    in_our_unit,
    looks_like_counter,
    summed,
    with_dark_nights,
    without_padding,
)
from market.reading.reader import DataFile, about, joined, matching_files
from market.reading.series import Series
from market.reading.sheet import Sheet
from market.reading.text import name_key, quoted
from market.reading.typical_year import laid_on
from market.reading.units import Unit, currency_in, parse_unit
from market.table import MEASURED, SINGLE_PRICE, is_ours, with_both_sides
from simulator.config.sources import Data, FileKeys, Source, Sources

_LAYOUT = {name_key(name): name for name in (*MEASURED, SINGLE_PRICE, "power_forecast_mw")}


@dataclass(frozen=True)
class Roles:
    """What the rest of the config says that some columns are."""

    # Output in which a hole at night is none.
    solar: Collection[str] = ("power_mw",)
    intraday_prices: Collection[str] = ()
    reserves: Collection[str] = ()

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
        raise InputError(f"{data}: it has no column of numbers.")
    _refuse_mixed_currencies(columns, currency and (currency_in(currency) or currency))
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
        self._sheets: dict[tuple[Path, str], list[Sheet]] = {}
        self.notes: list[str] = []

    def _open(self, keys: FileKeys, options: Options) -> Iterator[tuple[DataFile, list[Sheet]]]:
        for path in matching_files(keys.file or ()):
            if (path, keys.encoding) not in self._files:
                self._files[path, keys.encoding] = DataFile(path, keys.encoding)
            file = self._files[path, keys.encoding]
            if (path, repr(options)) not in self._sheets:
                self._sheets[path, repr(options)] = file.sheets(options)
            yield file, self._sheets[path, repr(options)]

    def _options(self, keys: FileKeys, config_key: str) -> Options:
        given = {key: getattr(keys, key) for key in FileKeys.model_fields if key != "file"}
        return Options(**given, likely_timezone=self._timezone, config_key=config_key)

    def layout_columns(self) -> dict[str, Series]:
        """The columns of a table in our own layout, but for those that have their own source."""
        where = "data, beside `file: PATH`" if self._bare_path else "data"
        options = replace(self._options(self._sources, where), expect_starts=True)
        parts: dict[str, list[Series]] = {}
        for file, sheets in self._open(self._sources, options):
            with about(file.path):
                names = _layout_names(sheets)
            for name, column in names.items():
                if name in self._sources.columns:
                    continue
                try:
                    series = file.read_from(sheets, column)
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
        kind = _kind(name)
        if name.startswith("activation_"):
            return as_activation(series)
        if kind == "price":
            series = self._checked_price(name, series)
        if series.unit and kind and (series.unit.kind == "price") == (kind == "price"):
            return in_our_unit(series, series.unit)
        return series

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
            for file, sheets in self._open(source, options):
                own = name if any(sheet.table.named(name) for sheet in sheets) else None
                parts.append(file.read_from(sheets, column or own, as_stamped=bool(source.counter)))
            series = joined(parts)
            priced = not series.unit or series.unit.kind == "price"
            if _kind(name) == "price" and priced and not source.unit:
                series = self._checked_price(name, series)
            unit = _unit(name, series, source, options)
            if unit and unit.per_block and self._roles.is_per_mwh(name):
                note = f"It is a price of energy, so {unit.text} is taken to mean {unit.text}h."
                series = replace(series, notes=[*series.notes, note])
                unit = replace(unit, per_block=False)
            series = _converted(name, series, unit, source, options)
            terms.append(
                with_dark_nights(series, self._timezone) if name in self._roles.solar else series
            )
        return summed(terms)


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
            if needed or (column in sheet.value_columns and column.labels):
                names.setdefault(name, column.name)
            seen.add(name)
    return names


def layout_name(header: str) -> str:
    """`price_da` for `Price DA (EUR/MWh)`: a spreadsheet's users retype headers."""
    bare = re.sub(r"[\[(].*[\])]$", "", header).strip() or header
    if known := _LAYOUT.get(name_key(bare)) or _LAYOUT.get(name_key(header)):
        return known
    if header.isidentifier() and not header.isupper() and "Forecast" not in header:
        return header
    return "_".join(re.findall(r"[^\W_]+", bare.lower())) or header


def _kind(name: str) -> str | None:
    """What our name says that a column is. Other columns keep the file's unit."""
    return "power" if name.endswith("_mw") else "price" if name.startswith("price") else None


def _converted(
    name: str, series: Series, unit: Unit | None, source: Source, options: Options
) -> Series:
    is_energy = unit is not None and unit.kind == "energy"
    if source.counter:
        if not is_energy:
            raise InputError(f"a counter counts energy. Give {options.spell('unit', 'kWh')} or Wh.")
        series = counter_rises(series)
        if not len(series.values):
            raise InputError(f"{quoted(series.name)} has fewer than two readings.")
    elif source.counter is None and is_energy and looks_like_counter(series.values):
        raise InputError(
            f"{quoted(series.name)} hardly ever falls, like a running total. If it is one, "
            f"give {options.spell('counter', 'true')}; if it is not, `counter: false`."
        )
    series = as_activation(series) if name.startswith("activation_") else without_padding(series)
    if unit:
        series = in_our_unit(series, unit)
    if source.rate and _kind(name) != "price":
        raise InputError("`rate` is for prices. To multiply anything else, give `scale`.")
    notes = series.notes
    if (
        _kind(name) == "price"
        and not (unit or series.strange_unit)
        and layout_name(series.name) != name
    ):
        cure = options.spell("unit", "EUR/kWh")
        notes = [
            *notes,
            f"{quoted(series.name)} is taken to be per MWh. If not, give {cure} or the like.",
        ]
    currency = None if source.rate else (source.unit and unit and unit.currency) or series.currency
    values = series.values * (source.scale * (source.rate or 1))
    return replace(series, values=values, currency=currency, notes=notes)


def _unit(name: str, series: Series, source: Source, options: Options) -> Unit | None:
    kind = _kind(name)
    if kind is None:
        if source.unit:
            raise InputError(
                "`unit` converts only columns whose names end in _mw or start with price. "
                "To multiply this one, give `scale`."
            )
        return None
    unit = parse_unit(source.unit) if source.unit else series.unit
    if unit is None and kind == "power":
        raise InputError(
            f"the file does not say what unit {quoted(series.name)} is in. Give "
            f"{options.spell('unit', 'kW')}, or W or MW; or Wh, kWh or MWh for energy per interval."
        )
    if unit and (unit.kind == "price") != (kind == "price"):
        raise InputError(
            f"{quoted(series.name)} is in {unit.text}, which is not a {kind}. "
            "Choose another `column`, or give its `unit`."
        )
    return unit


def _refuse_mixed_currencies(columns: dict[str, Series], market: str | None) -> None:
    stated = {
        name: s.currency for name, s in columns.items() if _kind(name) == "price" and s.currency
    }
    first = next(iter(stated), "")
    wanted, holder = (
        (market, "market.currency is") if market else (stated.get(first), f"{first} is in")
    )
    for name, currency in stated.items():
        # Several currencies are called kr.
        kroner = "kr" in (currency, wanted) and {currency, wanted} <= {"kr", "DKK", "NOK", "SEK"}
        if currency != wanted and not kroner:
            other = f", or set market.currency: {currency}" if market else ""
            raise InputError(
                f"data.{name} is in {currency}, but {holder} {wanted}. Give `rate` under "
                f"data.{name}, in {wanted} per {currency}{other}."
            )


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
