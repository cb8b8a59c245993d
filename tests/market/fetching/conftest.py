"""A loopback stand-in for the five services.

Its replies are SYNTHETIC: made up here, in the shapes that the services document. Only the tests
in test_replay.py serve real ones.
"""

# ruff: noqa: E501 (a data set reads best on one line)

import io
import json
import math
import re
import threading
import zipfile
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from market.fetching.client import Client


def seconds(text):
    return int(datetime.fromisoformat(text.removesuffix("Z")).replace(tzinfo=UTC).timestamp())


def iso(instant):
    return f"{datetime.fromtimestamp(instant, UTC):%FT%T}"


def hour(instant):
    return instant % 86400 / 3600


def sun(instant):
    clouds = 0.6 + 0.1 * (instant // 86400 % 5)
    return round(max(math.cos((hour(instant) + 0.5 - 11.5) * math.pi / 12), 0) * clouds, 4)


def hourly(start, stop, step=3600):
    return range(start + -start % step, stop, step)


# Each data set's first and last instant, its step, and its fields.
DATASETS = {
    "Elspotprices": ("2000-01-01", "2025-09-30T22:00", 3600, {"SpotPriceEUR": lambda t: 50 + hour(t)}),
    "DayAheadPrices": ("2025-09-30T22:00", "2099-01-01", 900, {"DayAheadPriceEUR": lambda t: 150 + hour(t)}),
    "RegulatingBalancePowerdata": ("2000-01-01", "2025-03-04T12:00", 3600, {"ImbalancePriceEUR": lambda t: 40 + hour(t)}),
    "ImbalancePrice": ("2025-03-04T11:15", "2099-01-01", 900, {"ImbalancePriceEUR": lambda t: 60 + hour(t)}),
    "ProductionMunicipalityHour": ("2000-01-01", "2099-01-01", 3600, {"SolarMWh": lambda t: 8 * sun(t)}),
    "ods047": ("2000-01-01", "2024-05-21T22:00", 900, {"positiveimbalanceprice": lambda t: 40 + hour(t), "negativeimbalanceprice": lambda t: 45 + hour(t)}),
    "ods134": ("2024-05-21T22:00", "2099-01-01", 900, {"imbalanceprice": lambda t: 60 + hour(t)}),
    "ods032": ("2020-10-01", "2026-10-25T23:00", 900, {"measured": lambda t: 4000 * sun(t), "dayahead11hforecast": lambda t: 4400 * sun(t), "monitoredcapacity": lambda t: 8000}),
    "ods209": ("2026-10-25T23:00", "2099-01-01", 900, {"measured_upscaled": lambda t: f"{5000 * sun(t):.3f}".replace(".", ","), "dayahead11hforecast": lambda t: 5500 * sun(t), "monitoredcapacity": lambda t: 10000}),
    "ods210": ("2026-10-25T23:00", "2099-01-01", 900, {"measured": lambda t: 5000 * sun(t), "dayahead11hforecast": lambda t: 5500 * sun(t), "monitoredcapacity": lambda t: 10000}),
}  # fmt: skip


def entsoe_reply(query):
    """Quarter-hours. German imbalance prices are under the country's code alone, in a ZIP."""
    start, stop = (
        int(datetime.strptime(query[key], "%Y%m%d%H%M").replace(tzinfo=UTC).timestamp())
        for key in ("periodStart", "periodEnd")
    )

    def series(keys, value, name="quantity", more=""):
        points = "".join(
            f"<Point><position>{n}</position><{name}>{value(t)}</{name}>{more}</Point>"
            for n, t in enumerate(range(start, stop, 900), 1)
        )
        unit = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"
        span = f"<timeInterval><start>{iso(start)}Z</start><end>{iso(stop)}Z</end></timeInterval>"
        return f"<TimeSeries>{keys}{unit}<Period>{span}<resolution>PT15M</resolution>{points}</Period></TimeSeries>"

    def kind(code):
        return f"<MktPSRType><psrType>{code}</psrType></MktPSRType>"

    def price(code, level):
        category = f"<imbalance_Price.category>{code}</imbalance_Price.category>"
        return series(
            "<currency_Unit.name>EUR</currency_Unit.name>",
            lambda t: level + hour(t),
            "imbalance_Price.amount",
            category,
        )

    drawn = "<outBiddingZone_Domain.mRID>DE</outBiddingZone_Domain.mRID>"
    body = {
        "A75": lambda: series(kind("B16"), lambda t: 40000 * sun(t)) + series(kind("B16") + drawn, lambda t: 3),
        "A69": lambda: series(kind("B16"), lambda t: 38000 * sun(t + 86400)) + series(kind("B18"), hour) + series(kind("B19"), lambda t: 9000),
        "A65": lambda: series(drawn, lambda t: 50000 + hour(t)),
        "A85": lambda: price("A04", 40) + price("A05", 60) if query["controlArea_Domain"] == "10Y1001A1001A83F" else "<Reason><text>No matching data found</text></Reason>",
    }[query["documentType"]]()  # fmt: skip
    document = f'<GL_MarketDocument xmlns="urn:made-up">{body}</GL_MarketDocument>'.encode()
    if "imbalance" not in body:
        return document
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("prices.xml", document)
    return packed.getvalue()


def records(dataset, start, stop, wanted, only, suffix=""):
    first, last, step, fields = DATASETS[dataset]
    time_field, *rest = wanted.split(",")
    return [
        {time_field: iso(t) + suffix, **only, **{f: fields[f](t) for f in rest if f not in only}}
        for t in hourly(max(start, seconds(first)), min(stop, seconds(last)), step)
    ]


def synthetic_reply(path, query):
    if path == "/entsoe":
        return entsoe_reply(query)
    if path == "/energy-charts/price":
        stamps = list(hourly(int(query["start"]), int(query["end"]) + 1))
        return {
            "unix_seconds": stamps,
            "price": [50 + hour(t) for t in stamps],
            "unit": "EUR / MWh",
        }
    if found := re.fullmatch(r"/energinet/dataset/(\w+)", path):
        assert query["timezone"] == "UTC"
        only = {key: value for key, (value,) in json.loads(query["filter"]).items()}
        rows = records(
            found[1], seconds(query["start"]), seconds(query["end"]), query["columns"], only
        )
        offset = int(query.get("offset", 0))
        return {"total": len(rows), "records": rows[offset : offset + 500]}
    if found := re.fullmatch(r"/elia/catalog/datasets/(\w+)/exports/json", path):
        span = map(seconds, re.findall(r"date'(.*?)'", query["where"]))
        only = dict(re.findall(r"and (\w+)='(.*?)'", query["where"]))
        return records(found[1], *span, query["select"], only, "+00:00")
    assert path == "/open-meteo/v1/forecast"
    stamps = list(hourly(seconds(query["start_date"]), seconds(query["end_date"]) + 86400))
    values = {name: [hour(t) for t in stamps] for name in query["hourly"].split(",")}
    return {"utc_offset_seconds": 0, "hourly": {"time": stamps, **values}}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        self.server.requests.append((url.path, query))
        script = self.server.script
        status, headers, body = (
            script.pop(0) if script else (200, {}, synthetic_reply(url.path, query))
        )
        if status is None:
            self.server.closing.wait(5)
            return
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Answers from `script` (status, headers, body; status None hangs), and then synthetically."""
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("PVBESS_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("ENTSOE_API_KEY", raising=False)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.script, server.requests, server.closing = [], [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def waits():
    return []


@pytest.fixture
def client(server, waits, tmp_path):
    return Client(tmp_path / "cache", mirror=server.url, sleep=waits.append)
