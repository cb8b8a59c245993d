"""A round's bids as a CSV for a trader. docs/bid.md describes the columns."""

from pathlib import Path

import numpy as np
import pandas as pd

from controller.book import NO_OFFER, Offer
from controller.plant.site import Site
from controller.reserve import room_mw
from market.arrays import Ints
from market.bids import DECIMALS, Curve
from market.calendar import Timeline
from market.errors import InputError
from market.stages import DAY_AHEAD, Reserve, Round
from simulator.live.exchange.listing import Listing, read_listing
from simulator.live.exchange.rounds import product_edges, round_name
from simulator.live.state.disk import write_durably
from simulator.results.folder import csv_text


def bid_table(timeline: Timeline, round_: Round, offer: Offer) -> pd.DataFrame:
    """A row a point, for every product. An intraday volume at any price has no price.

    Reserve also has each step's own MW, and its price for the whole block.
    """
    stage, curves = round_.stage, offer.curves or offer_of_volumes(timeline, round_, [0.0]).curves
    products = np.repeat(np.arange(len(curves)), [len(curve.prices) for curve in curves])
    priced = stage.compulsory or isinstance(stage, Reserve)
    table = product_table(timeline, round_, products).assign(
        price=[p if priced or len(c.prices) > 1 else np.nan for c in curves for p in c.prices],
        volume_mw=[mw for curve in curves for mw in curve.volumes_mw],
    )
    if not isinstance(stage, Reserve):
        return table
    hours = np.diff(product_edges(timeline, round_))[products] / 3600
    steps_mw = np.concatenate([np.diff(curve.volumes_mw, prepend=0) for curve in curves])
    prices = table["price"].to_numpy()
    return table.assign(
        step_mw=steps_mw, price_per_mw_hour=prices, price_per_mw_block=prices * hours
    )


def product_table(timeline: Timeline, round_: Round, products: Ints) -> pd.DataFrame:
    """The columns that say which of a round's products, counted from 0, each row is about."""
    instants = product_edges(timeline, round_).astype("datetime64[s]")
    edges = pd.DatetimeIndex(instants, tz="UTC", name="time")
    shown = edges.tz_convert(timeline.calendar.shown_timezone)
    local = np.array([time.isoformat(timespec="minutes") for time in shown])
    columns = {
        "product": products + 1,
        "local_start": local[products].tolist(),
        "local_end": local[products + 1].tolist(),
    }
    return pd.DataFrame(columns, index=edges[products])


def write_bids(path: Path, table: pd.DataFrame) -> None:
    numbers = table.select_dtypes("floating").round(DECIMALS) + 0.0
    write_durably(path, csv_text(table.assign(**numbers)))


def is_bid_file(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.readline(200).startswith(b"time,product,local_start,")
    except OSError:
        return False


def given_offer(
    given: Path | list[float], timeline: Timeline, round_: Round, site: Site, where: str
) -> Offer:
    """From a file or from volumes, if it is within the plant's limits."""
    if isinstance(given, Path):
        offer = read_bids(given, timeline, round_)
    else:
        offer = offer_of_volumes(timeline, round_, given)
    check_within(offer, round_, site, where)
    return offer


def read_bids(path: Path, timeline: Timeline, round_: Round) -> Offer:
    """From a bid file or a backtest's bids.csv, which has other days too."""
    try:
        return offer_in(read_listing(path, timeline, round_, other_days=True), timeline, round_)
    except InputError as error:
        raise InputError(
            f"{path} cannot be read as bids: {error} Give a CSV with time, price, volume_mw for "
            f"each product of {round_name(round_)}, as pvbess bid writes."
        ) from None


def offer_in(listing: Listing, timeline: Timeline, round_: Round) -> Offer:
    """With each row as a point of a curve. A product's only row needs no price."""
    curves = []
    for product in range(len(round_.stage.product_starts(timeline, round_.rows))):
        own = np.flatnonzero(listing.products == product)
        own = own[np.argsort(listing.prices[own])]
        prices = listing.prices[own] if len(own) > 1 else np.nan_to_num(listing.prices[own])
        try:
            volumes_mw = listing.volumes_mw[own].tolist()
            curves.append(Curve(prices.tolist(), volumes_mw) if len(own) else Curve.fixed(0.0))
        except ValueError as error:
            raise InputError(f"at {listing.places[own[0]]}, {error}.") from None
    return Offer(tuple(curves))


def offer_of_volumes(timeline: Timeline, round_: Round, volumes_mw: list[float]) -> Offer:
    """Volumes at any price: one for each product, or one for them all."""
    name, products = round_name(round_), len(round_.stage.product_starts(timeline, round_.rows))
    if len(volumes_mw) not in (1, products) or not np.isfinite(volumes_mw).all():
        raise InputError(f"{name} has {products} products. Give one number in MW, or one for each.")
    return Offer(tuple(Curve.fixed(mw) for mw in np.resize(volumes_mw, products).tolist()))


def no_offer(timeline: Timeline, round_: Round) -> Offer:
    """That of a round in which nothing is bid."""
    return offer_of_volumes(timeline, round_, [0.0]) if round_.stage.compulsory else NO_OFFER


def check_within(offer: Offer, round_: Round, site: Site, where: str) -> None:
    least_mw, most_mw, limits = -site.import_limit_mw, site.export_limit_mw, "the grid's limits"
    if isinstance(stage := round_.stage, Reserve):
        least_mw, most_mw, limits = 0.0, room_mw(site, stage, {}), "what the plant can hold"
    elif stage != DAY_AHEAD:
        # A trade may take the position from one limit to the other.
        least_mw, most_mw = least_mw - most_mw, most_mw - least_mw
    for volume_mw in (mw for curve in offer.curves for mw in curve.volumes_mw):
        if not least_mw - 1e-6 <= volume_mw <= most_mw + 1e-6:
            raise InputError(
                f"{where}: {volume_mw:g} is beyond {limits}, {least_mw:zg} to "
                f"{most_mw:g}. Give volumes in MW, selling positive."
            )
