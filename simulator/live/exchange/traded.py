"""What the operator reports as really traded, which takes the place of what was bid."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from controller.book import Offer
from market.arrays import Floats
from market.bids import DECIMALS, Curve
from market.calendar import Timeline
from market.errors import InputError
from market.reading.units import SHARED_MARKS, currency_in
from market.stages import Reserve, Round
from simulator.config.root import Config
from simulator.engine.accounts import Fill
from simulator.live.exchange.bid_file import (
    check_within,
    offer_in,
    offer_of_volumes,
    product_table,
    write_bids,
)
from simulator.live.exchange.listing import read_listing
from simulator.live.exchange.rounds import round_name

# Exchanges round what they clear to a lot.
_SAME_MW = 0.1


@dataclass(frozen=True)
class Report:
    """A round's `fills`; or, from a bid file, the `curves` that went to the exchange instead."""

    fills: tuple[Fill, ...] = ()
    curves: tuple[Curve, ...] = ()
    notes: tuple[str, ...] = ()

    def plain(self) -> dict[str, Any]:
        return vars(self) | {"curves": [(c.prices, c.volumes_mw) for c in self.curves]}

    @classmethod
    def from_plain(cls, kept: dict[str, Any]) -> "Report":
        fills, curves = (Fill(*it) for it in kept["fills"]), (Curve(*it) for it in kept["curves"])
        return cls(tuple(fills), tuple(curves), tuple(kept["notes"]))

    def as_offer(self, timeline: Timeline, round_: Round) -> Offer:
        """Each product's fills as one volume at any price."""
        net_mw = [0.0] * len(round_.stage.product_starts(timeline, round_.rows))
        for fill in self.fills:
            net_mw[fill.product] += fill.volume_mw
        return Offer(self.curves) if self.curves else offer_of_volumes(timeline, round_, net_mw)


def given_report(
    given: Path | list[float], config: Config, timeline: Timeline, round_: Round
) -> Report:
    """From a file or from volumes, if it is within the plant's limits."""
    if isinstance(given, list):
        curves = offer_of_volumes(timeline, round_, given).curves
        report = Report(tuple(Fill(n, curve.volumes_mw[0]) for n, curve in enumerate(curves)))
    else:
        try:
            report = _read(given, config.market.currency, timeline, round_)
        except InputError as error:
            raise InputError(
                f"{given} cannot be read as trades: {error} It needs a row for each fill, with "
                f"time, volume_mw and any price; for none, report --traded {round_name(round_)}=0."
            ) from None
    where = str(given) if isinstance(given, Path) else "--traded"
    check_within(report.as_offer(timeline, round_), round_, config.site(), where)
    return report


def write_report(path: Path, report: Report, timeline: Timeline, round_: Round) -> None:
    """In a bid file's layout. The column `fill`, which numbers the rows, tells fills from bids."""
    points = [
        Fill(n, *it)
        for n, c in enumerate(report.curves)
        for it in zip(c.volumes_mw, c.prices, strict=True)
    ]
    products, volumes_mw, prices = np.array(points or report.fills, float).T
    table = product_table(timeline, round_, products.astype(int))
    table = table.assign(price=prices, volume_mw=volumes_mw)
    write_bids(path, table if points else table.assign(fill=range(1, len(table) + 1)))


def in_force(
    report: Report, offer: Offer, timeline: Timeline, round_: Round, price: Floats
) -> tuple[Offer, tuple[Fill, ...]]:
    """The offer that clears to what was reported at the market's `price`, and the fills to book.

    A battery schedule goes with the sales that it was for.
    """
    stage, curves, fills = round_.stage, report.as_offer(timeline, round_).curves, report.fills
    offered = offer.curves or offer_of_volumes(timeline, round_, [0.0]).curves
    if isinstance(stage, Reserve):
        clearing = price[round_.starts(timeline)]
        if not fills:
            steps = (c if any(c.prices) else o for c, o in zip(curves, offered, strict=True))
            offered = tuple(steps)
            fills = tuple(Fill(n, c.volumes_mw[-1]) for n, c in enumerate(curves))
        fills = tuple(
            fill._replace(price=_pay(stage, offered[n], curves[n].volumes_mw[-1], clearing[n]))
            if fill.price is None
            else fill
            for fill in fills
            for n in [fill.product]
        )
        curves = tuple(_as_won(n, fills, it) for n, it in enumerate(clearing.tolist()))
    meant_mw, traded_mw = (
        stage.clear(timeline, round_.rows, c, np.nan_to_num(price)) for c in (offered, curves)
    )
    as_meant = np.abs(meant_mw - traded_mw).max() <= _SAME_MW
    return replace(offer, curves=curves, schedule_mwh=offer.schedule_mwh if as_meant else ()), fills


def _read(path: Path, currency: str, timeline: Timeline, round_: Round) -> Report:
    listing = read_listing(path, timeline, round_, other_days=False)
    ours = currency_in(currency) or currency
    if listing.currency not in (None, ours) and ours not in SHARED_MARKS.get(listing.currency, ()):
        raise InputError(f"its prices are in {listing.currency}, and the market's in {currency}.")
    if listing.is_bid_file:
        note = "It has a bid file's layout, so its rows are taken as bids, and not as fills."
        notes = [*listing.notes, *[note] * bool(np.nan_to_num(listing.prices).any())]
        return Report((), tuple(offer_in(listing, timeline, round_).curves), tuple(notes))
    rows = zip(*(column.tolist() for column in listing[:3]), strict=True)
    fills = (Fill(n, mw, None if math.isnan(price) else price) for n, mw, price in rows)
    return Report(tuple(fills), (), tuple(listing.notes))


def _pay(stage: Reserve, offered: Curve, won_mw: float, clearing: float) -> float:
    """Per MW and hour, for reserve that is reported with no price.

    Paid as bid, or with no clearing price, it is that of the cheapest steps offered.
    """
    if not stage.pay_as_bid and not math.isnan(clearing):
        return float(clearing)
    taken_mw = np.diff(np.minimum(offered.volumes_mw, won_mw), prepend=0)
    return float(np.fmin(taken_mw @ offered.prices / (won_mw or 1.0), clearing))


def _as_won(block: int, fills: tuple[Fill, ...], clearing: float) -> Curve:
    """A block's fills as one step that wins."""
    own = [fill for fill in fills if fill.product == block]
    won_mw = sum(fill.volume_mw for fill in own)
    pay = sum(fill.volume_mw * (fill.price or 0.0) for fill in own)
    price = float(np.fmin(round(pay / (won_mw or 1.0), DECIMALS + 3), clearing))
    return Curve((math.floor(price * 10**DECIMALS) / 10**DECIMALS,), (won_mw,))
