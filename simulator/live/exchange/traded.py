"""What the operator reports as really traded, which takes the place of what was bid."""

import math
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from controller.book import Offer
from market.bids import DECIMALS, Curve
from market.errors import InputError
from market.stages import Reserve, Round
from simulator.config.root import Config
from simulator.live.exchange.bid_file import bid_table, given_offer, offer_of_volumes, write_bids
from simulator.live.exchange.rounds import named_round, round_name, traded_path
from simulator.live.state.feed import Feed
from simulator.live.state.journal import Journal

# Exchanges round what they clear to a lot.
_SAME_MW = 0.1


def in_force(folder: Path, feed: Feed, round_: Round, offer: Offer) -> Offer:
    """The round's report, or else its offer. A battery schedule goes with the sales it was for."""
    if not (path := traded_path(folder, round_)).exists():
        return offer
    stage, timeline = round_.stage, feed.timeline
    curves = given_offer(path, timeline, round_, feed.inputs.config.site(), str(path)).curves
    offered = offer.curves or offer_of_volumes(timeline, round_, [0.0]).curves
    price = feed.filed(stage.price_column, round_.rows)
    if isinstance(stage, Reserve):
        starts = np.subtract(stage.product_starts(timeline, round_.rows), round_.rows.start)
        curves = tuple(map(_as_awarded, offered, curves, price[starts].tolist()))
    meant_mw, traded_mw = (
        stage.clear(timeline, round_.rows, c, np.nan_to_num(price)) for c in (offered, curves)
    )
    as_meant = np.abs(meant_mw - traded_mw).max() <= _SAME_MW
    return replace(offer, curves=curves, schedule_mwh=offer.schedule_mwh if as_meant else ())


def report(
    config: Config, folder: Path, day: date, traded: Path | list[float], market: str | None = None
) -> Path:
    """Check a round's trades, and leave them where the folder's controller looks."""
    with closing(Journal(folder, read_only=True)) as journal:
        if day not in journal.bid_days():
            raise InputError(f"{journal.path} has no gate for {day}. Give a delivery day that has.")
        timeline = Feed(config, journal.data()).timeline
        round_ = named_round(config, timeline, day, market)
        if journal.bid(round_) is None:
            raise InputError(
                f"{journal.path} has no gate for {round_name(round_)}. Report it once that is past."
            )
    offer = given_offer(traded, timeline, round_, config.site(), "--traded")
    write_bids(path := traded_path(folder, round_), bid_table(timeline, round_, offer))
    return path


def _as_awarded(offered: Curve, reported: Curve, clearing: float) -> Curve:
    """One step that wins. With no prices reported, it is paid as the cheapest steps offered."""
    won_mw, steps = reported.volumes_mw[-1], reported if any(reported.prices) else offered
    taken_mw = np.diff(np.minimum(steps.volumes_mw, won_mw), prepend=0)
    price = float(np.fmin(taken_mw @ steps.prices / (won_mw or 1.0), clearing))
    return Curve((math.floor(price * 10**DECIMALS) / 10**DECIMALS,), (won_mw,))
