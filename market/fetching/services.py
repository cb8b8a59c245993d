"""Each service's requests and replies. A span is a `range` of seconds since 1970 UTC."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from market.fetching.client import Client, FetchError, Service
from market.reading.series import Series
from market.reading.steps import durations
from market.reading.zones import DAY_S

ENERGY_CHARTS = Service(
    "Energy-Charts",
    "energy-charts",
    "https://api.energy-charts.info",
    "Energy-Charts.info, with prices from Bundesnetzagentur | SMARD.de; CC BY 4.0",
    empty_is_404=True,
)
ENERGINET = Service(
    "Energinet",
    "energinet",
    "https://api.energidataservice.dk",
    "Source: Energinet (www.energidataservice.dk); CC BY 4.0",
)
ELIA = Service(
    "Elia",
    "elia",
    "https://opendata.elia.be/api/explore/v2.1",
    "Elia Transmission Belgium SA; Elia Open Data Licence (CC BY 4.0)",
)
OPEN_METEO = Service(
    "Open-Meteo",
    "open-meteo",
    "https://previous-runs-api.open-meteo.com",
    "Weather data by Open-Meteo.com; CC BY 4.0. Without a key, for non-commercial use only",
)
# An interval's start, then a value for each field asked for.
Row = tuple[float, ...]


def instant(text: str) -> int:
    """ISO time to seconds. The services' times are UTC unless they say otherwise."""
    time = datetime.fromisoformat(text)
    return int((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp())


def _written(instant_s: int, style: str) -> str:
    return datetime.fromtimestamp(instant_s, UTC).strftime(style)


def _number(value: Any) -> float:
    """Null is NaN. Elia has been seen to send numbers as text with a decimal comma."""
    if value is None or value == "":
        return math.nan
    number = float(value.replace(",", ".") if isinstance(value, str) else value)
    return number if math.isfinite(number) else math.nan


def windows(span: range, days: int) -> Iterator[range]:
    """The span in pieces that one request can hold."""
    for start in range(span.start, span.stop, days * DAY_S):
        yield range(start, min(start + days * DAY_S, span.stop))


def to_series(rows: Sequence[Row], span: range, service: Service) -> list[Series]:
    """A series for each field, of the rows within `span`; none if there is no row."""
    table = np.array([row for row in rows if span.start <= row[0] < span.stop])
    if not len(table):
        return []
    start_s, first, which = np.unique(table[:, 0], return_index=True, return_inverse=True)
    if not np.array_equal(table, table[first][which], equal_nan=True):
        raise FetchError(f"{service.name} gave different values for one time. Did a filter fail?")
    start_s = start_s.astype(np.int64)
    duration_s = np.minimum(durations(start_s), 3600)
    return [Series(start_s, duration_s, values) for values in table[first, 1:].T]


def energy_charts_prices(client: Client, zone: str, span: range) -> list[Row]:
    """Day-ahead prices in EUR/MWh."""

    def parse(reply: Any) -> list[Row]:
        stamps = reply["unix_seconds"] or []
        if stamps and reply["unit"].replace(" ", "") != "EUR/MWh":
            raise ValueError(f"prices are in {reply['unit']}")
        if reply.get("deprecated"):
            client.tell("Energy-Charts will retire this part of its API. Upgrade pvbess.")
        return [(int(s), _number(p)) for s, p in zip(stamps, reply["price"] or [], strict=True)]

    rows: list[Row] = []
    for window in windows(span, 366):
        query = {"bzn": zone, "start": window.start, "end": window.stop}
        rows += client.get(ENERGY_CHARTS, "/price", query, parse, until_s=window.stop)
    return rows


def energinet(
    client: Client,
    dataset: str,
    time_field: str,
    fields: Sequence[str],
    only: Mapping[str, str],
    span: range,
) -> list[Row]:
    rows: list[Row] = []
    # Long windows, because some data sets allow one call in five minutes.
    for window in windows(span, 3 * 366):
        query = {
            "start": _written(window.start, "%Y-%m-%dT%H:%M"),
            "end": _written(window.stop, "%Y-%m-%dT%H:%M"),
            "timezone": "UTC",
            "filter": json.dumps({key: [value] for key, value in only.items()}),
            "columns": ",".join([time_field, *only, *fields]),
            "sort": f"{time_field} ASC",
            "limit": 0,
        }
        records = _Records(time_field, fields, only, "records", "total")
        rows += records.fetch(client, ENERGINET, f"/dataset/{dataset}", query, window)
    return rows


def elia(
    client: Client, dataset: str, fields: Sequence[str], only: Mapping[str, str], span: range
) -> list[Row]:
    """By `/exports`, since `/records` gives 100 rows a call and stops at 10,000."""
    rows: list[Row] = []
    for window in windows(span, 92):
        start, stop = (_written(s, "%Y-%m-%dT%H:%M:%SZ") for s in (window.start, window.stop))
        conditions = [f"datetime>=date'{start}'", f"datetime<date'{stop}'"]
        conditions += [f"{key}='{value}'" for key, value in only.items()]
        query = {
            "select": ",".join(["datetime", *only, *fields]),
            "where": " and ".join(conditions),
            "order_by": "datetime",
            "timezone": "UTC",
        }
        records = _Records("datetime", fields, only, "results", "total_count")
        rows += records.fetch(
            client, ELIA, f"/catalog/datasets/{dataset}/exports/json", query, window
        )
    return rows


class _Records:
    """A reply that is a list of records, bare or in an envelope that says how many there are."""

    def __init__(
        self,
        time_field: str,
        fields: Sequence[str],
        only: Mapping[str, str],
        key: str,
        total_key: str,
    ) -> None:
        self._time_field, self._fields, self._only = time_field, fields, only
        self._key, self._total_key = key, total_key
        self._total = 0

    def _parse(self, reply: Any) -> list[Row | None]:
        """None for a record that the filter should have kept out."""
        records = reply if isinstance(reply, list) else reply[self._key]
        self._total = 0 if isinstance(reply, list) else int(reply.get(self._total_key, 0))
        return [
            (instant(record[self._time_field]), *(_number(record[f]) for f in self._fields))
            if all(str(record[key]) == value for key, value in self._only.items())
            else None
            for record in records
        ]

    def fetch(
        self,
        client: Client,
        service: Service,
        path: str,
        query: Mapping[str, object],
        window: range,
    ) -> list[Row]:
        rows = page = client.get(service, path, query, self._parse, until_s=window.stop)
        while page and len(rows) < self._total:
            before = page
            onward = {**query, "offset": len(rows)}
            page = client.get(service, path, onward, self._parse, until_s=window.stop)
            # Compared as text, since NaN equals nothing.
            if repr(page) == repr(before):
                raise FetchError(f"{service.name} sends the same page of {path} again and again.")
            rows = rows + page
        return [row for row in rows if row]


def open_meteo_rows(variables: Sequence[str]) -> Callable[[Any], list[Row]]:
    """Rows at the reply's stamps. One offset holds for a whole reply, clock changes or not."""

    def parse(reply: Any) -> list[Row]:
        hourly, offset_s = reply["hourly"], reply["utc_offset_seconds"]
        stamps = [instant(t) - offset_s if isinstance(t, str) else int(t) for t in hourly["time"]]
        return list(zip(stamps, *(map(_number, hourly[name]) for name in variables), strict=True))

    return parse


def weather_before_gate(
    client: Client, position: tuple[float, float], span: range, api_key: str | None = None
) -> dict[str, Series]:
    """Forecasts that were made 48 hours before each hour.

    A day's last hour ends at most 37 hours after a noon gate, and a model run appears up to 8
    hours late, so these were all out in time. Those of 24 hours before were not.
    """
    names = ("shortwave_radiation", "cloud_cover", "temperature_2m")
    variables = [f"{name}_previous_day2" for name in names]
    service = OPEN_METEO
    if api_key:
        url = service.url.replace("//", "//customer-")
        service = replace(service, url=url, secret=("apikey", api_key))
    stamped = range(span.start, span.stop + 1)
    rows: list[Row] = []
    for window in windows(range(span.start // DAY_S * DAY_S, stamped.stop), 183):
        query = {
            "latitude": position[0],
            "longitude": position[1],
            "hourly": ",".join(variables),
            "start_date": _written(window.start, "%Y-%m-%d"),
            "end_date": _written(window.stop - 1, "%Y-%m-%d"),
            "timeformat": "unixtime",
        }
        parse = open_meteo_rows(variables)
        rows += client.get(service, "/v1/forecast", query, parse, until_s=window.stop)
    found = to_series(rows, stamped, service)
    if not found or len(found[0].values) < 2:
        return {}
    radiation, cloud, temperature = (series.values for series in found)
    stamps_s = found[0].start_s
    whole = np.diff(stamps_s) == 3600
    # Radiation is the mean of the hour before its stamp; the others are values at the stamp.
    columns = {
        "ghi_forecast_w_m2": radiation[1:],
        "cloud_forecast_pct": (cloud[:-1] + cloud[1:]) / 2,
        "temperature_forecast_c": (temperature[:-1] + temperature[1:]) / 2,
    }
    return {
        name: Series(stamps_s[:-1][whole], np.full(whole.sum(), 3600), values[whole])
        for name, values in columns.items()
        if not np.isnan(values[whole]).all()
    }
