"""From a strategy's offer to an order that an exchange takes. docs/bid.md has the layouts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from itertools import count
from pathlib import Path

import numpy as np

from controller.book import Offer
from market.arrays import Floats
from market.bids import Curve
from market.calendar import Timeline
from market.errors import InputError
from market.stages import DAY_AHEAD, Round, Stage
from simulator.config.root import Config
from simulator.live.exchange import regelleistung
from simulator.live.state.disk import write_durably

# The limits of the European day-ahead auction in EUR/MWh, by the first delivery day of each.
_EURO_LIMITS = {
    date.min: (-500.0, 3000.0),
    date(2022, 5, 11): (-500.0, 4000.0),
    date(2026, 5, 29): (-600.0, 4000.0),
}
_EURO_INTRADAY_LIMIT = 9999.0
_MOST_POINTS = {"nordpool": 200, "epex": 256}
_LOT_MW, _PRICE_TICK = 0.1, 0.01
THINNED = "bids had more price steps than the exchange takes: the least were dropped"


def price_limits(config: Config, day: date, stage: Stage = DAY_AHEAD) -> tuple[float, float] | None:
    orders, in_euro = config.scada.orders, config.market.currency == "EUR"
    if stage != DAY_AHEAD and (
        limit := orders.intraday_price_limit or in_euro * _EURO_INTRADAY_LIMIT
    ):
        return -limit, limit
    if orders.price_floor is not None and orders.price_cap is not None:
        return orders.price_floor, orders.price_cap
    if not in_euro:
        return None
    return _EURO_LIMITS[max(first for first in _EURO_LIMITS if first <= day)]


def check_layout(config: Config) -> None:
    """Rounding only in the exchange's file would sell something else than the books hold."""
    layout, market = config.scada.orders.layout, config.market
    regelleistung.check_markets(config)
    if layout not in _MOST_POINTS:
        return
    steps = ((market.volume_tick_mw or 0.0) / _LOT_MW, market.price_tick / _PRICE_TICK)
    if any(step < 0.5 or abs(step - round(step)) > 1e-9 for step in steps):
        raise InputError(
            f"scada.orders.layout is {layout}. Set market.volume_tick_mw to {_LOT_MW} and "
            f"market.price_tick to {_PRICE_TICK}, or to multiples of them."
        )
    if price_limits(config, date.max) is None:
        raise InputError(
            f"The exchange's price limits in {market.currency} are not known. "
            "Set scada.orders.price_floor and scada.orders.price_cap."
        )


def as_order(
    config: Config, day: date, offer: Offer, note: Callable[[str], None], stage: Stage = DAY_AHEAD
) -> Offer:
    """The offer as the exchange will hold it. An order comes back as it is."""
    if (limits := price_limits(config, day, stage)) is None or not offer.curves:
        return offer
    layout, tick_mw = config.scada.orders.layout, config.market.volume_tick_mw
    # Nord Pool's sheet has one row of prices for all products.
    groups = [offer.curves] if layout == "nordpool" else [[curve] for curve in offer.curves]
    curves = []
    for group in groups:
        prices = _steps(group, limits, config.market.price_tick, layout in _MOST_POINTS)
        volumes_mw = np.array([np.interp(prices, c.prices, c.volumes_mw) for c in group])
        if len(prices) > _MOST_POINTS.get(layout, len(prices)):
            note(THINNED)
            prices, volumes_mw = _thinned(prices, volumes_mw, _MOST_POINTS[layout])
        if tick_mw:
            volumes_mw = np.round(volumes_mw / tick_mw) * tick_mw
        curves += [Curve(prices.tolist(), row) for row in volumes_mw.tolist()]
    return replace(offer, curves=tuple(curves))


def layout_of(config: Config, stage: Stage) -> str | None:
    """That of the exchange's file for a market, if it has one."""
    layout = config.scada.orders.layout
    if layout in _MOST_POINTS and stage in (DAY_AHEAD, *config.markets().auctions):
        return layout
    return regelleistung.LAYOUT if regelleistung.applies(config, stage) else None


def round_order(
    config: Config, timeline: Timeline, round_: Round, offer: Offer, note: Callable[[str], None]
) -> Offer:
    """`as_order` in any market. With no layout, only the day-ahead auction has price limits."""
    if regelleistung.applies(config, round_.stage):
        return regelleistung.as_order(timeline, round_, offer, note)
    if round_.stage == DAY_AHEAD or layout_of(config, round_.stage):
        return as_order(config, round_.day, offer, note, round_.stage)
    return offer


def order_path(config: Config, round_: Round, bid_path: Path) -> Path | None:
    """Where the exchange's file goes, if there is one: beside the bid file."""
    layout = layout_of(config, round_.stage)
    return bid_path.with_suffix(f".{layout}.csv") if layout else None


def energy_path(bid_path: Path) -> Path:
    """Where the energy bids for a reserve round go."""
    return bid_path.with_name(f"{bid_path.stem}-energy.{regelleistung.LAYOUT}.csv")


def is_order_file(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(99).startswith(
            (b"Period,", b"Period (", b"Portfolio;", regelleistung.HEAD.encode())
        )


def write_order(
    config: Config, path: Path, timeline: Timeline, round_: Round, order: Offer
) -> None:
    if regelleistung.applies(config, round_.stage):
        write_durably(path, regelleistung.capacity_text(config, timeline, round_, order))
        return
    if not order.curves:
        idle = Offer([Curve.fixed(0.0)] * len(round_.rows))
        order = round_order(config, timeline, round_, idle, lambda _: None)
    first = 1 + round_.rows.start - timeline.rows(round_.day).start
    # The day-ahead sheet's header is as users' scripts know it.
    units = f" (prices in {config.market.currency}/MWh; volumes in MW; buying positive)"
    write_durably(
        path, curves_text(config, order, first, "" if round_.stage == DAY_AHEAD else units)
    )


def curves_text(config: Config, order: Offer, first: int = 1, units: str = "") -> str:
    """With periods numbered from `first`. Both exchanges count buying as positive."""
    orders, curves = config.scada.orders, order.curves
    prices = [[f"{price:z.2f}" for price in curve.prices] for curve in curves]
    volumes = [[f"{-mw:z.1f}" for mw in curve.volumes_mw] for curve in curves]
    if orders.layout == "nordpool":
        rows = [
            [f"Period{units}", *prices[0]],
            *([str(n), *row] for n, row in enumerate(volumes, first)),
        ]
        text = "".join(",".join(row) + "\r\n" for row in rows)
    else:
        widest = max(map(len, prices))
        head = ["Portfolio", "BiddingLevel", "OrderId", "Version", "User ID", "Period"]
        rows = [head + [f"{n}{kind}" for n in range(1, widest + 1) for kind in "PV"]]
        for n, its_prices, its_volumes in zip(count(first), prices, volumes):
            points = [cell for pair in zip(its_prices, its_volumes, strict=True) for cell in pair]
            rest = [""] * (2 * widest - len(points))
            rows.append([orders.portfolio, orders.area, "", "", "", str(n), *points, *rest])
        text = "".join(";".join(row) + "\r\n" for row in rows)
    return text


def _steps(
    curves: Sequence[Curve], limits: tuple[float, float], tick: float, to_both_ends: bool
) -> Floats:
    """The prices within the limits at which any curve bends, and the limits that are needed."""
    floor, cap = limits
    prices = np.unique([price for c in curves if len(c.prices) > 1 for price in c.prices])
    inside = prices[(prices > floor + tick / 2) & (prices < cap - tick / 2)]
    to_both_ends |= len(inside) == 0
    first = [floor] if to_both_ends or prices[0] < inside[0] else []
    last = [cap] if to_both_ends or prices[-1] > inside[-1] else []
    return np.concatenate([first, inside, last])


def _thinned(prices: Floats, volumes_mw: Floats, most: int) -> tuple[Floats, Floats]:
    """Drop, one at a time, the price whose loss moves the least area under the curves."""
    kept = np.arange(len(prices))

    def areas(before: np.ndarray, at: np.ndarray, after: np.ndarray) -> Floats:
        rise = (volumes_mw[:, at] - volumes_mw[:, before]) * (prices[after] - prices[before])
        chord = (volumes_mw[:, after] - volumes_mw[:, before]) * (prices[at] - prices[before])
        return np.asarray(np.abs(rise - chord).sum(axis=0))

    costs = np.concatenate([[np.inf], areas(kept[:-2], kept[1:-1], kept[2:]), [np.inf]])
    while len(kept) > most:
        gone = int(costs.argmin())
        kept, costs = np.delete(kept, gone), np.delete(costs, gone)
        near = np.arange(max(gone - 1, 1), min(gone + 1, len(kept) - 1))
        costs[near] = areas(kept[near - 1], kept[near], kept[near + 1])
    return prices[kept], volumes_mw[:, kept]
