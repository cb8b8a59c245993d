"""Whole areas, on synthetic replies in which each value is a constant plus the UTC hour."""

import json
from dataclasses import replace
from datetime import date, timedelta

import pandas as pd
import pytest

from market.fetching.areas import AREAS, download
from simulator.cli.main import main
from simulator.config.loading import load_config
from simulator.data.inputs import prepare


def table_of(client, name, first, last):
    days = map(date.fromisoformat, (first, last))
    return download(client, name, AREAS[name], *days).table


def test_denmark_across_both_changes_of_data_set(client):
    table = table_of(client, "DK1", "2025-03-03", "2025-10-02")
    assert table.index.equals(pd.date_range("2025-03-02 23:00Z", "2025-10-02 21:45Z", freq="15min"))
    assert table.notna().all(axis=None)
    prices = table.loc["2025-09-30 21:30Z":"2025-09-30 22:15Z", "price_da"]
    assert prices.tolist() == [71, 71, 172, 172.25]
    change = table.loc["2025-03-04 11:45Z":"2025-03-04 12:15Z"]
    assert change["price_surplus"].tolist() == change["price_shortfall"].tolist() == [51, 72, 72.25]


@pytest.mark.parametrize(
    ("first", "last", "surplus", "shortfall"),
    [
        ("2024-05-21", "2024-05-22", [51, 71], [56, 71]),
        ("2026-10-25", "2026-10-26", [71, 71], [71, 71]),
    ],
)
def test_belgium_across_a_change_of_data_set(client, first, last, surplus, shortfall):
    table = table_of(client, "BE", first, last)
    assert table.notna().all(axis=None)
    noons = table.at_time("11:00")
    assert (noons["price_surplus"].tolist(), noons["price_shortfall"].tolist()) == (
        surplus,
        shortfall,
    )
    # The fleet peaks at half its capacity, times the day's clouds; the forecast is a tenth higher.
    clouds = [0.6 + 0.1 * (time.timestamp() // 86400 % 5) for time in noons.index]
    assert noons["power_mw"].tolist() == pytest.approx([5 * share for share in clouds])
    assert noons["power_forecast_mw"].tolist() == pytest.approx([5.5 * share for share in clouds])


def test_only_forecasts_from_before_the_gate_are_asked_for(client, server):
    row = table_of(client, "BE", "2024-06-01", "2024-06-01").loc["2024-06-01 10:00Z"]
    queries = [query for _, query in server.requests]
    variables = [
        name for query in queries if "hourly" in query for name in query["hourly"].split(",")
    ]
    assert variables and all(name.endswith("_previous_day2") for name in variables)
    fields = {name for query in queries for name in query.get("select", "").split(",")}
    assert {name for name in fields if "forecast" in name} == {"dayahead11hforecast"}
    # Radiation from 10:00 to 11:00 is stamped 11:00; temperature is the mean of both ends.
    assert (row["ghi_forecast_w_m2"], row["temperature_forecast_c"]) == (11, 10.5)


def fetch(server, *arguments):
    return main(["fetch", *arguments, "--mirror", server.url])


@pytest.mark.parametrize(("area", "credit"), [("dk1", "Energinet"), ("be", "Elia Transmission")])
def test_two_commands_give_a_backtest(server, tmp_path, monkeypatch, area, credit):
    monkeypatch.chdir(tmp_path)
    days = ("--start", "2024-03-20", "--end", "2024-04-02")
    assert fetch(server, area, *days) == 0
    assert main(["run", f"{area}/pvbess.yaml", "--out", "result", "--strategy", "S0"]) == 0
    summary = json.loads((tmp_path / "result" / "summary.json").read_text(encoding="utf-8"))
    assert summary["strategies"]["S0"]["revenue"] > 0
    assert summary["config"]["period"]["end"] == "2024-04-02"
    sources = (tmp_path / area / "SOURCES.md").read_text(encoding="utf-8")
    assert credit in sources and "Open-Meteo" in sources

    asked = len(server.requests)
    (tmp_path / area / "pvbess.yaml").write_text("edited")
    assert fetch(server, area, *days) == 0
    assert len(server.requests) == asked
    assert (tmp_path / area / "pvbess.yaml").read_text() == "edited"


def test_a_zone_with_prices_only(server, tmp_path, capsys):
    assert (
        fetch(server, "ES", "--out", str(tmp_path), "--start", "2023-01-01", "--end", "2024-06-30")
        == 0
    )
    assert len(pd.read_csv(tmp_path / "data.csv")["price_da"].dropna()) == 547 * 24 - 1
    assert "private and internal use only" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "script", "code", "message"),
    [
        (["Mars"], [], 2, "DK1, DK2 and BE"),
        (["DK1", "--start", "2019-01-01"], [], 2, "from 2021-11-01 on"),
        (["DK1", "--end", "2999-01-01"], [], 2, "to tomorrow"),
        (["DK1", "--municipality", "101"], [], 2, "--latitude"),
        (["DK1"], [(200, {}, {"total": 0, "records": []})], 2, "no solar output"),
        (["DK1"], [(400, {}, b"Invalid column")], 1, "Energinet answered 400: Invalid column"),
    ],
)
def test_a_failed_fetch_writes_nothing(server, tmp_path, capsys, arguments, script, code, message):
    server.script += script
    assert fetch(server, *arguments, "--out", str(tmp_path / "out")) == code
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_users_own_file_is_not_overwritten(server, tmp_path):
    (tmp_path / "data.csv").write_text("mine")
    assert fetch(server, "BE", "--out", str(tmp_path)) == 2
    assert ((tmp_path / "data.csv").read_text(), server.requests) == ("mine", [])


NOTHING = (200, {}, {"total": 0, "records": []})


def written(folder):
    return pd.read_csv(folder / "data.csv", index_col="time", parse_dates=True)


def test_an_hours_output_is_not_known_in_its_first_quarters(server, tmp_path):
    days = ("--start", "1 Oct 2025", "--end", "14.10.2025", "--out", str(tmp_path))
    assert fetch(server, "DK1", *days) == 0
    record = prepare(load_config(tmp_path / "pvbess.yaml")).record
    assert record.timeline.step_s == 900
    assert [record.as_of(record.timeline.origin + s).count("power_mw") for s in (3599, 3600)] == [
        0,
        1,
    ]
    run = ["run", str(tmp_path / "pvbess.yaml"), "--out", str(tmp_path / "out")]
    assert main([*run, "--set", "period.start=2025-10-14"]) == 0


def test_a_narrower_range_keeps_every_row_and_credit(server, tmp_path, capsys):
    out = ("DK1", "--out", str(tmp_path))
    assert fetch(server, *out, "--start", "2024-06-01", "--end", "2024-06-20") == 0
    before = written(tmp_path)
    assert fetch(server, *out, "--start", "2024-06-05", "--end", "2024-06-06", "--no-weather") == 0
    pd.testing.assert_frame_equal(written(tmp_path), before)
    sources = (tmp_path / "SOURCES.md").read_text("utf-8")
    assert "2024-06-01 to 2024-06-20" in sources and "by Open-Meteo.com" in sources

    elsewhere = ("--municipality", "101", "--latitude", "55.7", "--longitude", "12.6")
    assert fetch(server, *out, "--end", "2024-06-25", *elsewhere) == 2
    assert "the same --municipality" in capsys.readouterr().err
    assert fetch(server, "DK2", *out[1:], "--end", "2024-06-25") == 2
    pd.testing.assert_frame_equal(written(tmp_path), before)


def test_a_daily_fetch_reaches_tomorrow_and_catches_up_on_late_output(server, tmp_path):
    today = pd.Timestamp.now("Europe/Copenhagen").date()
    out = ("DK1", "--out", str(tmp_path), "--no-weather", "--refresh")
    server.script.append(NOTHING)
    assert fetch(server, *out, "--start", f"{today - timedelta(days=12)}") == 0
    early = written(tmp_path)
    assert "power_mw" not in early and not (tmp_path / "pvbess.yaml").exists()
    assert early.index[-1].tz_convert("Europe/Copenhagen").date() > today

    assert fetch(server, *out) == 0
    whole = written(tmp_path)
    assert whole.index[0] == early.index[0] and whole.notna().all(axis=None)
    assert (tmp_path / "pvbess.yaml").exists()

    server.script.append(NOTHING)
    assert fetch(server, *out) == 0
    pd.testing.assert_frame_equal(written(tmp_path).loc[whole.index], whole)


def test_belgiums_latest_days_come_from_the_live_feed(client, server):
    # The history has nothing yet, and the day-ahead and imbalance prices come first.
    now_s = pd.Timestamp("2026-11-10 12:00Z").timestamp()
    prices = {"unix_seconds": [now_s + 86400], "price": [50], "unit": "EUR/MWh"}
    server.script += [(200, {}, prices), (200, {}, []), (200, {}, [])]
    day = date(2026, 11, 11)
    fetched = download(
        replace(client, now=lambda: now_s), "BE", AREAS["BE"], day, day, weather=False
    )
    assert [path.split("/")[4] for path, _ in server.requests[2:]] == ["ods209", "ods210"]
    clouds = 0.6 + 0.1 * ((now_s // 86400 + 1) % 5)
    assert fetched.table["power_forecast_mw"].max() == pytest.approx(5.5 * clouds, rel=0.02)


@pytest.mark.parametrize(("setting", "asked_again"), [("elsewhere", False), ("off", True)])
def test_replies_are_kept_where_the_user_says(server, tmp_path, monkeypatch, setting, asked_again):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PVBESS_CACHE", setting)
    for _ in range(2):
        assert fetch(server, "ES", "--start", "2023-01-01", "--end", "2023-01-09") == 0
    assert len(server.requests) == 1 + asked_again
    assert len(list(tmp_path.glob("*/*.json"))) == (not asked_again)
