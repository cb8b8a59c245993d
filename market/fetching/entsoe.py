"""ENTSO-E's Transparency Platform, which needs the user's token.

`entsoe-py` words the requests. They are sent by our client, which alone has the token, and the
replies are read like any file of ENTSO-E's.
"""

import io
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import SimpleNamespace
from typing import Any, cast

import pandas as pd

from market.fetching.client import MAX_REPLY_BYTES, Client, Service
from market.fetching.services import Row, instant, to_series, windows
from market.reading.limits import refuse_above
from market.reading.quantities import summed
from market.reading.series import Series
from market.reading.xml_records import market_points, parsed

ENTSOE = Service(
    "ENTSO-E",
    "entsoe",
    "https://web-api.tp.entsoe.eu/api",
    "ENTSO-E Transparency Platform; its terms of use say which data may be passed on",
    empty_says="No matching data found",
)
TOKEN_VARIABLE = "ENTSOE_API_KEY"
_SOLAR, _WINDS = "B16", ("B18", "B19")
# Germany has one imbalance price, which has been filed under several of its areas.
_IMBALANCE_AREAS = {"DE_LU": ("DE_LU", "DE", "DE_50HZ"), "DE_AT_LU": ("DE_50HZ",)}
_Point = dict[str, str]


def entsoe_columns(
    client: Client, token: str, zone: str, span: range
) -> dict[str, tuple[Series | None, str]]:
    """All but the day-ahead price, each with its origin; None where there is no value."""
    from entsoe import EntsoeRawClient

    session = _Session(client, token)
    api = EntsoeRawClient("held back", cast(Any, session))
    area = {"IT-North": "IT_NORD", "NO2": "NO_2", "SE4": "SE_4"}.get(zone, zone.replace("-", "_"))

    def ask(what: str, query: Callable[..., Any], areas: Sequence[str] = (area,)) -> list[_Point]:
        client.tell(f"Fetching {what} from {ENTSOE.name}.")
        points: list[_Point] = []
        for window in windows(span, 28):
            ends = (pd.Timestamp(s, unit="s", tz="UTC") for s in (window.start, window.stop))
            times = dict(zip(("start", "end"), ends, strict=True))
            session.until_s = window.stop
            points += next(filter(None, (query(each, **times) for each in areas)), [])
        return points

    def series(points: list[_Point], name: str, key: str = "", *kinds: str) -> Series | None:
        rows: list[Row] = [
            (instant(point["start"]), float(point[name]))
            for point in points
            if name in point and point.get(key, "") in (kinds or [""])
        ]
        return next(iter(to_series(rows, span, ENTSOE)), None)

    output = ask("solar output", partial(api.query_generation, psr_type=_SOLAR))
    forecasts = ask("solar and wind forecasts", api.query_wind_and_solar_forecast)
    load = ask("load forecasts", api.query_load_forecast)
    prices = ask("imbalance prices", api.query_imbalance_prices, _IMBALANCE_AREAS.get(area, [area]))
    power, euros = "quantity [MW]", "imbalance_Price.amount [EUR/MWh]"
    # A price with no category holds both ways.
    surplus, shortfall = (
        series(prices, euros, "imbalance_Price.category", kind, "") for kind in ("A04", "A05")
    )
    winds = [s for kind in _WINDS if (s := series(forecasts, power, "psrType", kind))]
    found = {
        # What the panels draw at night is filed as leaving the zone.
        "power_mw": (series(output, power, "outBiddingZone_Domain.mRID"), "A75, all solar output"),
        "price_surplus": (surplus, "A85, in EUR/MWh"),
        "price_shortfall": (shortfall, "A85, in EUR/MWh"),
        "load_forecast_mw": (series(load, power), "A65, day-ahead"),
        "solar_forecast_mw": (series(forecasts, power, "psrType", _SOLAR), "A69, day-ahead"),
        "wind_forecast_mw": (summed(winds) if winds else None, "A69, on land and at sea"),
    }
    return {name: (s, f"ENTSO-E for {zone}, {origin}") for name, (s, origin) in found.items()}


@dataclass
class _Session:
    """Stands in for the `requests` session of `entsoe-py`. A reply's text is its points."""

    client: Client
    token: str = field(repr=False)
    until_s: int = 0
    headers: dict[str, str] = field(default_factory=dict)

    def get(self, url: str, params: Mapping[str, object], **_: object) -> SimpleNamespace:
        service = replace(ENTSOE, url=url, secret=("securityToken", self.token))
        query = {key: value for key, value in params.items() if key != "securityToken"}
        points = self.client.get(service, "", query, list, until_s=self.until_s, decode=_points)
        return SimpleNamespace(text=points, content=points, headers={}, raise_for_status=bool)


def _points(body: bytes) -> list[_Point]:
    points: list[_Point] = []
    for document in _documents(body):
        root = parsed(document.decode())
        reason = root.findtext("Reason/text", "")
        if not (root.find("TimeSeries") is not None or str(ENTSOE.empty_says) in reason):
            raise ValueError(reason or f"a document called {root.tag}")
        points += market_points(root)
    # Numbers are tried now, so that a faulty reply is not cached.
    return [{k: str(float(v)) if "[" in k else v for k, v in point.items()} for point in points]


def _documents(body: bytes) -> Iterator[bytes]:
    if not zipfile.is_zipfile(io.BytesIO(body)):
        yield body
        return
    with zipfile.ZipFile(io.BytesIO(body)) as archive:
        refuse_above(MAX_REPLY_BYTES, sum(m.file_size for m in archive.infolist()), "bytes")
        yield from map(archive.read, archive.infolist())
