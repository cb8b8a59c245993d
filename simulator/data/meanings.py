"""What a column's name says that it holds, and a file's values in that column's unit."""

import re
from dataclasses import replace
from itertools import chain

from market.errors import InputError
from market.reading.options import Options
from market.reading.quantities import (
    as_activation,
    counter_rises,
    in_our_unit,
    looks_like_counter,
    without_padding,
)
from market.reading.series import Series
from market.reading.text import name_key, quoted
from market.reading.units import Unit, may_be_same, parse_unit
from market.table import NAMED, SUPPLIED
from simulator.config.sources import Source

_LAYOUT = {name_key(name): name for name in chain(NAMED, *SUPPLIED.values())}


def layout_name(header: str) -> str:
    """`price_da` for `Price DA (EUR/MWh)`: a spreadsheet's users retype headers."""
    bare = re.sub(r"[\[(].*[\])]$", "", header).strip() or header
    if known := _LAYOUT.get(name_key(bare)) or _LAYOUT.get(name_key(header)):
        return known
    if header.isidentifier() and not header.isupper() and "Forecast" not in header:
        return header
    return "_".join(re.findall(r"[^\W_]+", bare.lower())) or header


def kind_of(name: str) -> str | None:
    """What our name says that a column is. Other columns keep the file's unit."""
    return "power" if name.endswith("_mw") else "price" if name.startswith("price") else None


def converted(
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
    if source.rate and kind_of(name) != "price":
        raise InputError("`rate` is for prices. To multiply anything else, give `scale`.")
    notes = series.notes
    if (
        kind_of(name) == "price"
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


def unit_of(name: str, series: Series, source: Source, options: Options) -> Unit | None:
    kind = kind_of(name)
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


def refuse_mixed_currencies(columns: dict[str, Series], market: str | None) -> None:
    stated = {
        name: s.currency for name, s in columns.items() if kind_of(name) == "price" and s.currency
    }
    first = next(iter(stated), "")
    wanted, holder = (
        (market, "market.currency is") if market else (stated.get(first), f"{first} is in")
    )
    for name, currency in stated.items():
        if not may_be_same(currency, wanted or currency):
            other = f", or set market.currency: {currency}" if market else ""
            raise InputError(
                f"data.{name} is in {currency}, but {holder} {wanted}. Give `rate` under "
                f"data.{name}, in {wanted} per {currency}{other}."
            )
