from dataclasses import replace

import pytest

from market.fetching import client as client_module
from market.fetching.client import FetchError
from market.fetching.services import energinet, energy_charts_prices

# 1 January 2024, 00:00 to 02:00 UTC.
SPAN = range(1704067200, 1704067200 + 7200)
PRICES = [(SPAN.start, 50), (SPAN.start + 3600, 51), (SPAN.stop, 52)]


def prices(client):
    return energy_charts_prices(client, "BE", SPAN)


def test_retries_wait_as_long_as_the_server_asks(client, server, waits):
    client = replace(client, now=lambda: SPAN.start)
    server.script += [
        (429, {"Retry-After": 300}, b""),
        (503, {"Retry-After": "Mon, 01 Jan 2024 00:00:42 GMT"}, b""),
        (500, {"Retry-After": "soon"}, b""),
        (200, {"Content-Length": 999}, b'{"cut off'),
    ]
    assert prices(client) == PRICES
    assert waits == [300, 42, 8, 16]


def test_a_silent_server_is_asked_again(client, server, waits):
    server.script.append((None, {}, b""))
    assert prices(replace(client, timeout_s=0.5)) == PRICES
    assert waits[0] == 2


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ([(503, {}, b"")] * 5, "answered 503, 5 times"),
        ([(429, {"Retry-After": 3600}, b"")], "pause of 60 minutes"),
        ([(422, {}, b"bad \x1b[31mzone")], "answered 422: bad zone"),
        ([(200, {}, b"<html>")], "not understood"),
        ([(200, {}, {"data": []})], "not understood.*unix_seconds"),
        ([(200, {}, {"unix_seconds": [1], "price": [], "unit": "EUR/MWh"})], "not understood"),
        ([(200, {}, {"unix_seconds": [1], "price": [1], "unit": "ct/kWh"})], "in ct/kWh"),
    ],
)
def test_a_failure_names_the_service_and_is_not_cached(client, server, script, message):
    server.script += script
    with pytest.raises(FetchError, match=f"Energy-Charts.*{message}"):
        prices(client)
    assert len(server.requests) == len(script)
    assert prices(client) == PRICES


def test_an_endless_reply_is_dropped(client, monkeypatch):
    monkeypatch.setattr(client_module, "MAX_REPLY_BYTES", 50)
    with pytest.raises(FetchError, match="more than 50 bytes"):
        prices(client)


@pytest.mark.parametrize(
    "reply", [(404, {}, b"no"), (200, {}, b""), (200, {}, {"unix_seconds": None, "price": None})]
)
def test_an_empty_reply_is_no_rows_and_is_not_cached(client, server, reply):
    server.script.append(reply)
    assert prices(client) == []
    assert prices(client) == PRICES


def test_the_cache_keeps_old_days_for_good_and_recent_ones_for_an_hour(client, server):
    def requests_after(hours, **changes):
        assert prices(replace(client, now=lambda: SPAN.stop + 3600 * hours, **changes)) == PRICES
        return len(server.requests)

    assert [requests_after(hours) for hours in (0, 0.5, 2, 2000, 90_000)] == [1, 1, 2, 3, 3]
    assert requests_after(90_000, refresh=True) == 4
    next(client.cache.iterdir()).write_text("damaged")
    assert requests_after(90_000) == 5


def spot(client, hours):
    span = range(SPAN.start, SPAN.start + 3600 * hours)
    return energinet(
        client, "Elspotprices", "HourUTC", ["SpotPriceEUR"], {"PriceArea": "DK1"}, span
    )


def test_pages_are_followed_to_the_end(client, server):
    assert spot(client, 1200) == [(SPAN.start + 3600 * n, 50 + n % 24) for n in range(1200)]
    assert [query.get("offset") for _, query in server.requests] == [None, "500", "1000"]


@pytest.mark.parametrize("area", ["DK1", "DK2"])
def test_a_server_that_ignores_the_offset_is_not_asked_for_ever(client, server, area):
    record = {"HourUTC": "2024-01-01T00:00:00", "PriceArea": area, "SpotPriceEUR": None}
    server.script += [(200, {}, {"total": 10**9, "records": [record]})] * 2
    with pytest.raises(FetchError, match="same page"):
        spot(client, 9)
