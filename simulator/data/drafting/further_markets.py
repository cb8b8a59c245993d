"""Intraday and reserve markets in a user's files: their columns, and the rules to trade them by."""

import re
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from market.reading.quantities import nominal_frequency
from market.reading.text import words
from simulator.config.further_markets import EUROPEAN_AUCTIONS
from simulator.data.drafting.proposal import FoundColumn, in_area
from simulator.data.drafting.starter import comment, entry, from_cet
from simulator.data.sources import Roles

_AFRR = {"gate": "09:00", "hours_held": 1, "pay_as_bid": True, "lot_mw": 1}
# Europe's auctions and Germany's terms for batteries, on Central European time.
_RULES: dict[str, dict[str, dict[str, Any]]] = {
    "intraday": EUROPEAN_AUCTIONS,
    "reserve": {
        "fcr": {"gate": "08:00", "direction": "both", "hours_held": 0.25, "power_factor": 1.25,
                "lot_mw": 1},
        "afrr_up": {**_AFRR, "direction": "up"},
        "afrr_down": {**_AFRR, "direction": "down"},
    },
}  # fmt: skip
_REMARKS = {
    "intraday": "CHECK: Europe's usual gates. Add your fee_per_mwh to each.",
    "reserve": "CHECK: Germany's terms for a battery. lot_mw is 0 in a pool.",
}
ROLES = Roles(
    intraday_prices=[f"price_{name}" for name in _RULES["intraday"]],
    reserves=list(_RULES["reserve"]),
)
_AUCTION = r"\b(?:ida|intraday auction) ([123])\b"


@dataclass
class Proposal:
    """The columns that may be one of ours, and the rows to take of them."""

    columns: list[FoundColumn] = field(default_factory=list)
    where: dict[str, str] = field(default_factory=dict)


def is_of_further_market(candidate: FoundColumn) -> bool:
    return candidate.sheet.table.publisher.name == "regelleistung.net" or bool(_auction(candidate))


def further_sources(found: Sequence[FoundColumn], zone: str) -> dict[str, Proposal]:
    """By our name. Of a file with several areas, only the market's own are proposed."""
    proposals: dict[str, Proposal] = {}
    for candidate in filter(is_of_further_market, found):
        for name, where in _names(candidate):
            proposal = proposals.setdefault(name, Proposal())
            proposal.columns.append(candidate)
            proposal.where |= where
    for name, proposal in list(proposals.items()):
        if len({c.column.name for c in proposal.columns}) > 1:
            proposal.columns = [c for c in proposal.columns if in_area(c, zone)]
        if not proposal.columns:
            del proposals[name]
    if "price_fcr" in proposals and (frequencies := list(filter(_is_frequency, found))):
        proposals["activation_fcr"] = Proposal(frequencies)
    return dict(sorted(proposals.items()))


def _auction(candidate: FoundColumn) -> str | None:
    """Nord Pool's files for all auctions have one layout, so only a name tells them apart."""
    if candidate.column.name in ROLES.intraday_prices:
        return None  # In our own layout, which is read whole.
    named = re.search(_AUCTION, f"{candidate.text} {' '.join(words(candidate.path.stem))}")
    return named and f"ida{named[1]}"


def _names(candidate: FoundColumn) -> Iterator[tuple[str, dict[str, str]]]:
    table = candidate.sheet.table
    if auction := _auction(candidate):
        if candidate.unit.kind == "price" if candidate.unit else candidate.says("price"):
            yield f"price_{auction}", {}
    elif candidate.says("settlementcapacity price"):
        # A second tender is held later, for what the first left open.
        yield "price_fcr", {column.name: "1" for column in table.named("TENDER_NUMBER")}
    elif any(set(column.sample) == {"aFRR"} for column in table.columns):
        ends = {"marginal capacity price": "", "average capacity price": "_mean"}
        for end in (end for phrase, end in ends.items() if candidate.says(phrase)):
            for product in table.named("PRODUCT"):
                for sign, direction in (("POS", "up"), ("NEG", "down")):
                    if any(cell.startswith(sign) for cell in product.sample):
                        yield f"price_afrr_{direction}{end}", {product.name: f"{sign}_*"}


def _is_frequency(candidate: FoundColumn) -> bool:
    """A record of the grid, and not a column in the log of an inverter, which sleeps at night."""
    named = candidate.says(r"fre[qk]|\bhz\b") or candidate.file_says("fre[qk]")
    with suppress(ValueError):
        values = np.array([cell.replace(",", ".") for cell in candidate.column.sample], float)
        return named and len(candidate.sheet.value_columns) <= 2 and bool(nominal_frequency(values))
    return False


def needs_grid_charging(columns: Container[str]) -> bool:
    reserves = _RULES["reserve"].items()
    return any(f"price_{name}" in columns and keys["direction"] != "up" for name, keys in reserves)


def market_lines(table: pd.DataFrame, zone: str) -> list[str]:
    """A stage for each market whose price is in the table."""
    lines = []
    for kind, markets in _RULES.items():
        if present := [name for name in markets if f"price_{name}" in table]:
            lines += [*comment(_REMARKS[kind], 2), f"  {kind}:"]
        for name in present:
            lines.append(f"    {name}:")
            lines += [
                entry(key, from_cet(value, zone) if ":" in str(value) else value, indent=6)
                for key, value in markets[name].items()
            ]
            if kind == "reserve":
                hours = _block_hours(table[f"price_{name}"], zone)
                lines.append(entry("block_hours", hours, indent=6))
    return lines


def _block_hours(price: pd.Series, zone: str) -> int:
    """Four, unless the price changes within such blocks."""
    clock = price.index.tz_convert(zone).tz_localize(None)
    blocks = ((hours, price.groupby(clock.floor(f"{hours}h"))) for hours in (4, 2))
    return next((hours for hours, block in blocks if block.nunique().max() <= 1), 1)
