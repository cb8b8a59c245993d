"""A day's bids as a CSV for a trader. docs/bid.md describes the columns."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from controller.site import Site
from controller.strategy import Offer
from market.bids import DECIMALS, Curve
from market.calendar import Timeline
from market.errors import InputError
from simulator import accounts
from simulator.output import csv_text, write_text

_COLUMNS = ["time", "price", "volume_mw"]
_LARGEST_BYTES = 10_000_000


def bid_table(timeline: Timeline, day: date, offer: Offer) -> pd.DataFrame:
    """A backtest's bids.csv for one day, with each product's number and local times."""
    table = accounts.bids(timeline, {day: offer})
    zone, length_s = timeline.calendar.timezone, timeline.product_rows * timeline.step_s
    starts, ends = table.index, table.index + pd.Timedelta(seconds=length_s)
    local = {
        name: [time.isoformat(timespec="minutes") for time in times.tz_convert(zone)]
        for name, times in (("local_start", starts), ("local_end", ends))
    }
    table = table.assign(product=pd.factorize(starts)[0] + 1, **local)
    return table[["product", *local, "price", "volume_mw"]]


def write_bids(path: Path, table: pd.DataFrame) -> None:
    numbers = table.select_dtypes("floating").round(DECIMALS) + 0.0
    write_text(path, csv_text(table.assign(**numbers)))


def is_bid_file(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.readline(200).startswith(b"time,product,local_start,")
    except OSError:
        return False


def read_bids(path: Path, timeline: Timeline, day: date) -> Offer:
    """A day's offer from a bid file, or from a backtest's bids.csv."""
    cure = f"Give a CSV with {', '.join(_COLUMNS)} for each product of {day}, as pvbess bid writes."
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise ValueError("it is over 10 MB")
        table = pd.read_csv(path, usecols=_COLUMNS, dtype={"price": float, "volume_mw": float})
        if len(table) and pd.Timestamp(table["time"].iloc[0]).tzinfo is None:
            raise ValueError("its times have no zone")
        times, curves = pd.to_datetime(table["time"], utc=True, format="ISO8601"), []
        for start in timeline.times(timeline.rows(day)[:: timeline.product_rows]):
            points = table[times == start].sort_values("price")
            if points.empty:
                raise ValueError(f"it has no bid for {start:%Y-%m-%dT%H:%MZ}")
            curves.append(Curve(points["price"].tolist(), points["volume_mw"].tolist()))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as bids: {error}. {cure}") from error
    return Offer(tuple(curves))


def fixed_offer(timeline: Timeline, day: date, volumes_mw: list[float]) -> Offer:
    """Volumes at any price: one for each product, or one for them all."""
    products = len(timeline.rows(day)[:: timeline.product_rows])
    if len(volumes_mw) not in (1, products) or not np.isfinite(volumes_mw).all():
        raise InputError(f"{day} has {products} products. Give one number in MW, or one for each.")
    return Offer(tuple(Curve.fixed(mw) for mw in np.resize(volumes_mw, products).tolist()))


def check_within(offer: Offer, site: Site, where: str) -> None:
    least_mw, most_mw = -site.import_limit_mw, site.export_limit_mw
    for volume_mw in (mw for curve in offer.curves for mw in curve.volumes_mw):
        if not least_mw - 1e-6 <= volume_mw <= most_mw + 1e-6:
            raise InputError(
                f"{where}: {volume_mw:g} is beyond the grid's limits, {least_mw:zg} to "
                f"{most_mw:g}. Give volumes in MW, selling positive."
            )
