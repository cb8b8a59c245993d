"""A file of bids or of trades, row by row, through the reader that all data goes through."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints
from market.calendar import Timeline
from market.errors import InputError
from market.reading.options import Options
from market.reading.quantities import in_our_unit
from market.reading.reader import DataFile
from market.reading.series import Series, utc_text
from market.reading.table import CellTable, Column
from market.reading.text import listed, name_key, quoted
from market.reading.units import Unit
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
    table, edges = sheet.table, product_edges(timeline, round_)
    volume, price = _column(table, "volume_mw", "volume"), _column(table, "price")
    units = {column: sheet.unit_of(column) for column in sheet.value_columns}
    priced = [column for column, unit in units.items() if unit and unit.kind == "price"]
    price = price or (priced[0] if len(priced) == 1 else None)
    if volume is None:
        raise InputError(
            f"it has no column volume_mw, but {listed([c.name for c in table.columns])}."
        )
    volumes, places = sheet.read_rows(volume)
    inside = np.ones(len(places), bool)
    if other_days:
        inside = (edges[0] <= volumes.start_s) & (volumes.start_s < edges[-1])
    for row in np.flatnonzero(inside & ~np.isin(volumes.start_s, edges[:-1])):
        raise InputError(
            f"{places[row]} is at {utc_text(volumes.start_s[row])}, where no product of "
            f"{round_name(round_)} starts. Correct its time, or market.product_minutes."
        )
    for row in np.flatnonzero(inside & np.isnan(volumes.values)):
        raise InputError(f"{places[row]} has no volume. Give 0 for none.")
    if not inside.any():
        raise InputError(f"none of its times is the start of a product of {round_name(round_)}.")
    products = np.searchsorted(edges, volumes.start_s[inside])
    for product in np.setdiff1d(range(len(edges) - 1), products) if round_.stage.compulsory else ():
        raise InputError(f"it has no row for {utc_text(edges[product])}. Give 0 for none.")
    lengths_s, per_block = np.diff(edges)[products], isinstance(round_.stage, Reserve)
    prices = (
        sheet.read_rows(price)[0]
        if price
        else replace(volumes, values=volumes.values * np.nan, unit=None)
    )
    if prices.unit and prices.unit.per_block and not per_block:  # As in EUR/MW, typed for energy.
        prices = replace(prices, unit=replace(prices.unit, per_block=False))
    named = {name for name in _OURS if _column(table, name)}
    read = [*sheet.time_columns.used, volume, price, *(_column(table, name) for name in named)]
    return Listing(
        products,
        _in_our_unit(volumes, inside, lengths_s, ("power", "energy")),
        _in_our_unit(prices, inside, lengths_s, ("price",)),
        [place for place, kept in zip(places, inside, strict=True) if kept],
        "local_start" in named and "fill" not in named,
        prices.currency if price else None,
        [*dict.fromkeys(volumes.notes), *_unread([c for c in table.columns if c not in read])],
    )


def _column(table: CellTable, *names: str) -> Column | None:
    """The first that the table has, with or without a unit after it."""
    for name in names:
        if len(found := table.named(name)) > 1:
            raise InputError(f"it has several columns {name}. Keep one.")
        if found:
            return found[0]
    return None


def _in_our_unit(
    series: Series, kept: np.ndarray, lengths_s: Ints, kinds: tuple[str, ...]
) -> Floats:
    series = replace(series, values=series.values[kept], duration_s=lengths_s)
    unit: Unit | None = series.unit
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
