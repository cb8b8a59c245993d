"""A file of bids or of trades, row by row, through the reader that all data goes through."""

from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.calendar import Timeline
from market.errors import InputError
from market.reading.options import Options
from market.reading.quantities import in_our_unit
from market.reading.reader import DataFile
from market.reading.series import Series, utc_text
from market.reading.sheet import Sheet
from market.reading.table import CellTable, Column
from market.reading.text import listed, name_key, quoted
from market.stages import Reserve, Round
from simulator.live.exchange.rounds import product_edges, round_name

_LARGEST_BYTES = 10_000_000
_SIDES = {"buy", "sell", "b", "s", "kauf", "verkauf"}
# What our own files have beside the time, the price and the volume.
_OURS = (
    "product",
    "local_start",
    "local_end",
    "fill",
    "unrounded_mw",
    "step_mw",
    "price_per_mw_hour",
    "price_per_mw_block",
)


class Listing(NamedTuple):
    """For each row: its product from 0, its MW, its price or NaN, and its place in the file.

    `is_bid_file` goes by the layout. `notes` say what was assumed or left unread.
    """

    products: Ints
    volumes_mw: Floats
    prices: Floats
    places: list[str]
    is_bid_file: bool
    currency: str | None
    notes: list[str]


class _InTheFile(Options):
    """No command has options for these files, so each cure is a change to the file."""

    def spell(self, option: str, value: str) -> str:
        return {
            "timezone": "each time its offset, as in 2025-06-01T10:00+02:00, for Berlin",
            "decimal": "the numbers another count of decimals than three",
            "dates": "the dates as 2025-06-01",
            "missing": "an empty cell",
        }.get(option, "a plain CSV with the columns time, volume_mw and price")


def read_listing(path: Path, timeline: Timeline, round_: Round, other_days: bool) -> Listing:
    """Each row must start a product of the round, or with `other_days` lie outside it."""
    sheet, edges = _sheet(path), product_edges(timeline, round_)
    table, price = sheet.table, _price_column(sheet)
    if (volume := _column(table, "volume_mw", "volume")) is None:
        names = listed([column.name for column in table.columns])
        raise InputError(f"it has no column volume_mw, but {names}.")
    volumes, places = sheet.read_rows(volume)
    kept = (edges[0] <= volumes.start_s) & (volumes.start_s < edges[-1]) | (not other_days)
    _check_rows(volumes, places, kept, edges, round_)
    products = np.searchsorted(edges, volumes.start_s[kept])
    lengths_s, prices = np.diff(edges)[products], sheet.read_rows(price)[0] if price else None
    # Only reserve is priced by the block. For energy, EUR/MW is a slip for EUR/MWh.
    priced_s = lengths_s if isinstance(round_.stage, Reserve) else np.full(len(products), 3600)
    ours = {name: column for name in _OURS if (column := _column(table, name))}
    read = [*sheet.time_columns.used, volume, price, *ours.values()]
    return Listing(
        products,
        _in_our_unit(volumes, kept, lengths_s, ("power", "energy")),
        _in_our_unit(prices, kept, priced_s, ("price",)) if prices else np.nan * products,
        list(compress(places, kept)),
        "local_start" in ours and "fill" not in ours,
        prices.currency if prices else None,
        [*dict.fromkeys(volumes.notes), *_unread([c for c in table.columns if c not in read])],
    )


def _sheet(path: Path) -> Sheet:
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise InputError("it is over 10 MB.")
        sheet, *others = (file := DataFile(path)).sheets(_InTheFile())
        if sheet.table.named("time") and sheet.table.named("local_start"):
            sheet = file.sheets(_InTheFile(time_column="time"))[0]
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{path}: ")) from None
    if others:
        raise InputError("it has several sheets or tables. Keep one.")
    return sheet


def _check_rows(
    volumes: Series, places: list[str], kept: Bools, edges: Ints, round_: Round
) -> None:
    name, starts = round_name(round_), volumes.start_s
    if (stray := kept & ~np.isin(starts, edges[:-1])).any():
        raise InputError(
            f"{places[stray.argmax()]} is at {utc_text(starts[stray.argmax()])}, where no product "
            f"of {name} starts."
        )
    if (empty := kept & np.isnan(volumes.values)).any():
        raise InputError(f"{places[empty.argmax()]} has no volume. Give 0 for none.")
    if not kept.any():
        raise InputError(f"none of its times is the start of a product of {name}.")
    if round_.stage.compulsory and len(absent := np.setdiff1d(edges[:-1], starts)):
        raise InputError(f"it has no row for {utc_text(absent[0])}. Give 0 for none.")


def _price_column(sheet: Sheet) -> Column | None:
    """By its name, or else the only one in a unit of price."""
    units = {column: sheet.units.of(column) for column in sheet.value_columns}
    priced = [column for column, unit in units.items() if unit and unit.kind == "price"]
    return _column(sheet.table, "price") or (priced[0] if len(priced) == 1 else None)


def _column(table: CellTable, *names: str) -> Column | None:
    """The first that the table has, with or without a unit after it."""
    for name in names:
        if len(found := table.named(name)) > 1:
            raise InputError(f"it has several columns {name}. Keep one.")
        if found:
            return found[0]
    return None


def _in_our_unit(series: Series, kept: Bools, lengths_s: Ints, kinds: tuple[str, ...]) -> Floats:
    series = replace(series, values=series.values[kept], duration_s=lengths_s)
    unit = series.unit
    if series.strange_unit and "price" in kinds:
        raise InputError(f"the unit in {quoted(series.strange_unit)} is not understood.")
    if unit and unit.kind not in kinds:
        raise InputError(f"{quoted(series.name)} is in {unit.text}, which is no {kinds[0]}.")
    return in_our_unit(series, unit).values if unit else series.values


def _unread(columns: list[Column]) -> list[str]:
    for column in columns:
        if column.sample and {*map(name_key, column.sample)} <= _SIDES:
            raise InputError(
                f"{quoted(column.name)} tells buying from selling. Take it out, and make the "
                "volumes that were bought negative."
            )
    names = [column.name for column in columns if column.sample]
    return [f"It has {listed(names)}, which is not read."] if names else []
