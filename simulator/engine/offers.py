"""Holding a strategy's offer to what its market accepts and its plant may promise."""

import numpy as np

from controller.book import Book, Offer
from controller.plant.envelope import FULL
from controller.plant.outages import planned_availability
from controller.plant.site import Site
from controller.reserve import room_mw
from market.bids import Curve
from market.calendar import Timeline
from market.errors import InputError
from market.known import Known
from market.stages import Reserve, Round


def check_form(name: str, offer: object, round_: Round, timeline: Timeline) -> None:
    stage = round_.stage
    products = len(stage.product_starts(timeline, round_.rows))
    counts = (products,) if stage.compulsory else (products, 0)
    if not isinstance(offer, Offer) or len(offer.curves) not in counts:
        raise InputError(
            f"Strategy {name} must return an Offer of {products} curves for {round_.day} in "
            f"{stage.name}, one for each product."
        )
    if not stage.takes_price_limits and any(len(curve.prices) > 1 for curve in offer.curves):
        raise InputError(
            f"Strategy {name} gave {stage.name} a price limit, but an index takes none. "
            "Use Curve.fixed."
        )


def within_limits(
    offer: Offer,
    round_: Round,
    known: Known,
    site: Site,
    book: Book,
    ticks: tuple[float, float] | None,
) -> tuple[Offer, str | None]:
    """The offer as it is submitted, and what it had to be cut to, if anything."""
    stage, rows, timeline = round_.stage, round_.rows, known.timeline
    planned = planned_availability(known, rows)
    in_lots = None
    if isinstance(stage, Reserve):
        in_lots, ticks = stage.in_lots, None
        # Unlike the grid's limits, an outage is a strategy's own risk.
        room = room_mw(site, stage, book.reserve_mw(timeline, rows), planned._replace(battery=1.0))
        most_mw = stage.in_lots(round_.least(timeline, room)).tolist()
        bounds = [(0.0, mw) for mw in most_mw]
        limit = "reserve bid cut to whole lots of the power that is left"
    else:
        # The limits bind the position, so a trade may take it from one limit to the other.
        sold_mw = [*map(book.sold_in, stage.product_starts(timeline, rows))]
        taken_mw, fed_mw = (
            [mw] * len(sold_mw) if planned is FULL else round_.least(timeline, mw).tolist()
            for mw in site.ratings_mw(planned)[2:]
        )
        sides = zip(sold_mw, taken_mw, fed_mw, strict=True)
        bounds = [(-taken - sold, fed - sold) for sold, taken, fed in sides]
        limit = "bid cut to the grid's limits"
    curves, cut = [], False
    for asked, (least, most) in zip(offer.curves, bounds, strict=True):
        curve = asked.within(least, most)
        if in_lots:
            curve = Curve(curve.prices, in_lots(np.array(curve.volumes_mw)).tolist())
        if curve is not asked:
            cut |= np.abs(np.subtract(curve.volumes_mw, asked.volumes_mw)).max() > 1e-5
        if ticks:
            curve = curve.on_ticks(*ticks, least, most)
        curves.append(curve)
    schedule_mwh = tuple(map(float, offer.schedule_mwh))
    return Offer(tuple(curves), schedule_mwh, dict(offer.memo)), limit if cut else None
