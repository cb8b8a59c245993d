"""ENTSO-E, as played by the loopback server."""

import json
import logging
from dataclasses import replace

import pandas as pd
import pytest

from market.fetching import services
from simulator.cli.main import main

pytest.importorskip("entsoe")
TOKEN = "0a1b-made+up/token"
DAYS = ("--start", "2024-05-01", "--end", "2024-05-12")


@pytest.fixture
def fetch(server, monkeypatch, tmp_path):
    """With no mirror, since none is given the token: the services themselves are the server."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ENTSOE_API_KEY", TOKEN)
    monkeypatch.setattr("entsoe.entsoe.URL", f"{server.url}/entsoe")
    charts = replace(services.ENERGY_CHARTS, url=f"{server.url}/energy-charts")
    monkeypatch.setattr(services, "ENERGY_CHARTS", charts)
    return lambda *more: main(["fetch", "DE-LU", *DAYS, *more])


def tokens(server):
    return {query.get("securityToken") for path, query in server.requests if path == "/entsoe"}


def test_two_commands_give_a_german_backtest(fetch, server, tmp_path, capsys, caplog):
    caplog.set_level(logging.DEBUG, "entsoe")
    assert fetch() == 0
    row = pd.read_csv("de-lu/data.csv", index_col="time").loc["2024-05-03T03:15:00Z"]
    assert row.to_dict() == {
        "power_mw": 0,
        "price_da": 53,
        "price_surplus": 43.25,
        "price_shortfall": 63.25,
        "load_forecast_mw": 50003.25,
        "solar_forecast_mw": 0,
        "wind_forecast_mw": 9003.25,
    }
    assert main(["run", "de-lu/pvbess.yaml", "--out", "result", "--strategy", "S0"]) == 0
    summary = json.loads((tmp_path / "result" / "summary.json").read_text(encoding="utf-8"))
    assert summary["config"]["plant"]["power_scale"] == 10 / 40000
    assert summary["known_from"]["solar_forecast_mw"] == "18:00 on the day before"

    assert tokens(server) == {TOKEN}
    said = [*capsys.readouterr(), caplog.text]
    said += [f"{path} {path.read_bytes()}" for path in tmp_path.rglob("*") if path.is_file()]
    assert not any("0a1b-made" in text for text in said)


@pytest.mark.parametrize("status", [401, 200])
def test_a_reply_that_repeats_the_token_is_shown_without_it(fetch, server, capsys, status):
    prices = {"unix_seconds": [1714600800], "price": [50], "unit": "EUR/MWh"}
    refusal = f"<a><Reason><text>No access for {TOKEN}</text></Reason></a>".encode()
    server.script += [(200, {}, prices), (status, {}, refusal)]
    assert fetch() == 1
    assert "No access for ***" in capsys.readouterr().err


def test_a_mirror_is_not_given_the_token(fetch, server):
    assert fetch("--mirror", server.url) == 0
    assert tokens(server) == {None}
