"""A round's bids as a CSV for a trader. docs/bid.md describes the columns."""

from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

from controller.book import Offer
from controller.plant.site import Site
from controller.reserve import room_mw
from market.bids import DECIMALS, Curve
from market.calendar import Timeline
from market.errors import InputError
from market.reading.text import to_utf8
from market.stages import DAY_AHEAD, Reserve, Round
from simulator.live.exchange.rounds import round_name
from simulator.live.state.disk import write_durably
from simulator.results.folder import csv_text

_COLUMNS = ["time", "price", "volume_mw"]
_LARGEST_BYTES = 10_000_000


def bid_table(timeline: Timeline, round_: Round, offer: Offer) -> pd.DataFrame:
    """A row a point, for every product. An intraday volume at any price has no price."""
    stage, zone = round_.stage, timeline.calendar.shown_timezone
    rows = [*stage.product_starts(timeline, round_.rows), round_.rows.stop]
    curves = offer.curves or offer_of_volumes(timeline, round_, [0.0]).curves
    instants = np.array([timeline.start(row) for row in rows], "datetime64[s]")
    edges = pd.DatetimeIndex(instants, tz="UTC", name="time")
    local = np.array([time.isoformat(timespec="minutes") for time in edges.tz_convert(zone)])
    products = np.repeat(np.arange(len(curves)), [len(curve.prices) for curve in curves])
    priced = stage.compulsory or isinstance(stage, Reserve)
    columns = {
        "product": products + 1,
        "local_start": local[products].tolist(),
        "local_end": local[products + 1].tolist(),
        "price": [p if priced or len(c.prices) > 1 else np.nan for c in curves for p in c.prices],
        "volume_mw": [mw for curve in curves for mw in curve.volumes_mw],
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
    _check_within(offer, round_, site, where)
    return offer


def read_bids(path: Path, timeline: Timeline, round_: Round) -> Offer:
    """From a bid file or a backtest's bids.csv. With no prices, the volumes are at any price.

    Except day-ahead, a product may be left out where nothing is bid.
    """
    cure = (
        f"Give a CSV with {', '.join(_COLUMNS)} for each product of {round_name(round_)}, "
        "as pvbess bid writes."
    )
    try:
        table = _points(path)
        curves: list[Curve | None] = []
        for row in round_.stage.product_starts(timeline, round_.rows):
            start = pd.Timestamp(timeline.start(row), unit="s", tz="UTC")
            points = table[table["time"] == start].sort_values("price")
            if len(points):
                curves.append(Curve(points["price"].tolist(), points["volume_mw"].tolist()))
            elif round_.stage.compulsory:
                raise ValueError(f"it has no bid for {start:%Y-%m-%dT%H:%MZ}")
            else:
                curves.append(None)
        if len(table) and not any(curves):
            raise ValueError("none of its times is the start of a product")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as bids: {error}. {cure}") from error
    return Offer(tuple(curve or Curve.fixed(0.0) for curve in curves))


def _points(path: Path) -> pd.DataFrame:
    """The file may have been through a spreadsheet, which changes its encoding and separators."""
    if path.stat().st_size > _LARGEST_BYTES:
        raise ValueError("it is over 10 MB")
    text = to_utf8(path.read_bytes())[0].decode().strip()
    separator = max(",;\t", key=text.partition("\n")[0].count)
    # With no header set apart, a row that has more cells than the first is an error.
    cells = pd.read_csv(StringIO(text), sep=separator, dtype=str, header=None)
    table = cells[1:].set_axis(cells.iloc[0].fillna(""), axis=1)
    table = table.rename(columns=lambda name: name.strip().lower()).dropna(how="all")
    if "price" not in table:
        table = table.assign(price="0")
    if absent := [name for name in _COLUMNS if list(table).count(name) != 1]:
        raise ValueError(f"it needs exactly one column {absent[0]}")
    times = [pd.Timestamp(time.strip()) for time in table["time"].fillna("")]
    if any(time.tzinfo is None for time in times):
        raise ValueError("a time is missing or has no zone")
    mark = "," if separator == ";" else "."
    numbers = {name: table[name].str.replace(mark, ".").astype(float) for name in _COLUMNS[1:]}
    points = pd.DataFrame(numbers).assign(time=pd.to_datetime(times, utc=True))
    alone = ~points["time"].duplicated(keep=False)
    return points.assign(price=points["price"].mask(alone & points["price"].isna(), 0.0))


def offer_of_volumes(timeline: Timeline, round_: Round, volumes_mw: list[float]) -> Offer:
    """Volumes at any price: one for each product, or one for them all."""
    name, products = round_name(round_), len(round_.stage.product_starts(timeline, round_.rows))
    if len(volumes_mw) not in (1, products) or not np.isfinite(volumes_mw).all():
        raise InputError(f"{name} has {products} products. Give one number in MW, or one for each.")
    return Offer(tuple(Curve.fixed(mw) for mw in np.resize(volumes_mw, products).tolist()))


def _check_within(offer: Offer, round_: Round, site: Site, where: str) -> None:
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
