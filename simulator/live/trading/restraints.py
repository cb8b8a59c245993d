"""How the operator's overrides and limits reach plans and bids."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from controller.book import Book, Offer
from controller.plant.site import Site
from controller.strategy import Situation
from market.calendar import Timeline
from market.known import PLANNED_LIMITS, PLANNED_OUTAGE
from market.stages import Round
from simulator.live.control.overrides import Overrides
from simulator.live.state.feed import Feed


def as_planned(overrides: Overrides, feed: Feed, running: int) -> dict[str, dict[int, float]]:
    """By column and row: the battery as a planned outage, and a cap as a planned limit.

    The `running` interval is left to the cycle, so that its command serves if they are lifted.
    """
    timeline, usual_mw = feed.timeline, feed.inputs.config.site().export_limit_mw
    found = {}
    for name, column, tighter, free, bound in (
        ("battery", PLANNED_OUTAGE, np.fmax, 0.0, 1.0),
        ("export", PLANNED_LIMITS[0], np.fmin, usual_mw, overrides.export_mw),
    ):
        last = timeline.row_at(overrides[name].end - 1) if name in overrides else running
        rows = range(running + 1, max(last, running) + 1)
        part = np.array([overrides.part(name, *map(timeline.start, (r, r + 1))) for r in rows])
        values = tighter(free + part * (bound - free), feed.filed(column, rows))
        found[column] = dict(zip(rows, values.tolist(), strict=True))
    return found


def left_mwh(overrides: Overrides, site: Site, stored_mwh: float, now: int) -> float:
    """What the battery is expected to hold once any set power ends."""
    if not (battery_mw := overrides.battery_mw):
        return stored_mwh
    flow_mwh = battery_mw * max(overrides["battery"].end - now, 0) / 3600
    least_mwh, most_mwh = site.battery.reach_mwh(stored_mwh)
    return stored_mwh - site.battery.drawn_mwh(min(max(flow_mwh, least_mwh), most_mwh))


def without_stopped(situation: Situation, overrides: Overrides) -> Situation:
    """So that no plan counts on trading later in an intraday market in which bidding is stopped."""
    stopped, markets = {override.market for override in overrides.values()}, situation.markets
    if not any(stage.name in stopped for stage in markets.intraday):
        return situation
    left: dict[str, Any] = {
        kind: tuple(stage for stage in getattr(markets, kind) if stage.name not in stopped)
        for kind in ("auctions", "continuous")
    }
    prices: Any = _SameForecasts(situation.prices, replace(markets, **left))
    return replace(situation, prices=prices)


class _SameForecasts:
    """A market forecaster that lists fewer markets, though it still learns from them all."""

    def __init__(self, forecaster: object, markets: object) -> None:
        self._forecaster, self.markets = forecaster, markets

    def __getattr__(self, name: str) -> Any:
        return getattr(self._forecaster, name)


def within_position(
    offer: Offer, round_: Round, book: Book, timeline: Timeline, limit_mw: float, tick_mw: float
) -> Offer:
    """Cut so that no outcome takes the net position past a limit, or further past it.

    The book's other open rounds of energy count at their worst.
    """
    rows, rooms_mw = round_.rows, []
    for sign in (-1, 1):
        worst = book
        for other in (r for r in book.open_rounds if r != round_):
            worst = worst.cleared(timeline, other, np.full(len(other.rows), sign * 1e9))
        room_mw = round_.least(timeline, np.maximum(limit_mw - sign * worst.sold_mw(rows), 0))
        rooms_mw.append([tick_mw * math.floor(mw / tick_mw + 1e-6) for mw in room_mw])
    curves = (c.within(-buy, sell) for c, buy, sell in zip(offer.curves, *rooms_mw, strict=True))
    return replace(offer, curves=tuple(curves))
