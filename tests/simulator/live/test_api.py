"""The API: who may use it, what it refuses, its figures, and `pvbess control`."""

import os

import numpy as np
import pytest
from pytest import approx

from market.errors import InputError
from simulator.cli.main import main
from simulator.data.inputs import prepare
from simulator.live.operate import operate
from simulator.live.state.journal import Journal
from simulator.live.status.requests import end_of
from tests.simulator.live.rig import at, config_with
from tests.simulator.live.shift import QUICK, eventually, on_shift

HOLD = {"kind": "hold", "until": "2h", "reason": "a test"}
CONFIG = config_with(**QUICK)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """At 02:00, when the battery gives the 0.5 MW that is sold."""
    with on_shift(CONFIG, tmp_path_factory.mktemp("night"), "02:00") as shift:
        yield shift


def assert_unchanged(shift):
    journal = Journal(shift.out, read_only=True)
    assert not journal.fact("overrides") and not (shift.out / "traded").exists()
    journal.close()
    assert (shift.set_mw, shift.status.overrides) == (0.5, {})


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Authorization": None}, 401),
        ({"Authorization": "Bearer "}, 401),
        ({"Authorization": "Bearer " + "é" * 32}, 401),
        ({"Origin": "http://elsewhere.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "elsewhere.test", "Origin": "http://elsewhere.test"}, 403),
        ({"Host": "127.0.0.1.elsewhere.test"}, 403),
    ],
)
def test_a_stranger_changes_nothing_and_reads_nothing(night, headers, code):
    fills = {"name": "2025-05-04", "volumes_mw": [0], "reason": "a test"}
    for action in ("override", "preview", "release", "approve", "reject", "fills"):
        assert (
            night.ask(f"/api/{action}", fills if action == "fills" else HOLD, **headers)[0] == code
        )
    for path in ("state", "plan", "bids", "log", "files/bids/2025-05-04.csv"):
        assert night.ask(f"/api/{path}", **headers)[0] == code
    assert_unchanged(night)


@pytest.mark.parametrize(
    ("body", "code", "says"),
    [
        (HOLD | {"reason": " "}, 400, "reason: say why"),
        (HOLD | {"reason": "\x1b[2J"}, 400, "reason: say why"),
        (HOLD | {"mw": 1}, 400, "hold takes no mw"),
        (HOLD | {"kind": "power", "mw": 4000}, 400, "Give -4 to 4"),
        (HOLD | {"kind": "cap", "mw": "nan"}, 400, "mw: "),
        (HOLD | {"kind": "stop_bids", "market": "fcr"}, 400, "Choose from day_ahead"),
        ("[" * 100_000, 400, "JSON"),
        ("x" * (2**20 + 1), 413, "size"),
    ],
    ids=range(8),
)
def test_a_bad_request_is_told_why(night, body, code, says):
    found, answer = night.ask("/api/override", body)
    assert found == code and says in answer["error"]
    assert_unchanged(night)


def test_only_bid_files_are_served_and_the_token_is_in_no_log(night):
    for path in ("bids/..%2Faccess.json", "bids/../access.json", "./state.sqlite", "bids/1.csv"):
        assert night.ask(f"/api/files/{path}")[0] == 404
    assert night.status.link.partition("=")[2] not in (night.out / "log.jsonl").read_text()
    assert os.name == "nt" or (night.out / "access.json").stat().st_mode & 0o077 == 0


def test_the_state_has_todays_money_and_no_price_that_is_not_out(night):
    table = prepare(CONFIG).table
    price = table["price_da"]["2025-05-03 22:00Z":].to_numpy()[:24]
    state = night.state
    assert state["revenue_today"] == approx(
        {"day_ahead": 0.5 * price[:2].sum(), "imbalance": 0}, abs=0.1
    )
    assert "because 0.5 MW is sold" in state["why"]
    assert night.ask("/health")[1]["revenue_today"] == state["revenue_today"]
    assert 'pvbess_revenue_today{source="day_ahead"}' in night.ask("/metrics")[1]
    plan = night.ask("/api/plan")[1]
    assert set(plan["prices"]["shortfall"]["values"][2:]) == {None}, "they are not out yet"


def test_the_cost_of_a_hold_is_as_worked_by_hand(tmp_path):
    keys = {"battery__cost_per_kwh": 0, "battery__discharge_efficiency": 0.8}
    config = config_with(battery__energy_mwh=100, market__imbalance_delay_hours=0, **keys, **QUICK)
    table = prepare(config).table
    price, week = table["price_da"]["2025-05-03 22:00Z":][:24], table[:"2025-05-04 19:00Z"][-168:]
    with on_shift(config, tmp_path, "22:00") as shift:
        answer = shift.do("preview", kind="hold", until="23:30")
        money = shift.state["revenue_today"]
        ledger = shift.finish()
    # 0.5 MWh and 0.25 MWh are short, at last week's mean margin, and stay in the battery.
    margin = (week["price_shortfall"] - week["price_da"]).clip(lower=0).mean()
    fines = 0.5 * (price.iloc[22] + margin) + 0.25 * (price.iloc[23] + margin)
    assert answer["cost"] == approx(fines - 0.75 * price.mean(), abs=0.02)
    assert answer["effects"][0] == "0.75 MWh of what is sold would not be delivered."
    assert answer["request"]["until"] == "2025-05-04T21:30:00Z"
    assert sum(money.values()) == approx(ledger["revenue"][:22].sum())


def test_the_command_line_has_the_same_controls(tmp_path, capsys):
    def control(*words, code=0):
        assert main(["control", *words, "--out", str(tmp_path)]) == code
        return "".join(capsys.readouterr())

    why = ("--reason", "[bold]a test")
    assert "folder of a running controller" in control(code=2)
    with on_shift(
        config_with(plant__import_limit_mw=4, battery__grid_charging=True, **QUICK),
        tmp_path,
        "01:00",
    ) as shift:
        assert "needs --until" in control("hold", *why, code=2)
        assert "add --yes" in control("power", "-1.5", "--until", "2h", *why, code=2)
        assert_unchanged(shift)
        assert "4.00 MWh of what is sold" in control(
            "power", "-1.5", "--until", "2h", "--yes", *why
        )
        eventually(lambda: shift.set_mw == -1.5)
        assert "charge at 1.5 MW until 2025-05-04 03:00 CEST: [bold]a test" in control()
        assert "In force: battery" in control("release", "export", *why, code=2)
        control("release", "battery", *why)
        rows = "".join(f"2025-05-04T{hour:02}:00+02:00;0,75;100\n" for hour in range(24))
        (path := tmp_path / "my fills.csv").write_text("time;volume_mw;price\n" + rows)
        control("fills", "2025-05-04", str(path), *why)
        assert "traded/2025-05-04.csv" in control("bids")
        assert "are reported: [bold]a test" in control("log")
        shift.go("02:00")
        assert shift.set_mw == 0.75
        assert shift.state["revenue_today"]["day_ahead"] == approx(2 * 0.75 * 100)
    assert "folder of a running controller" in control(code=2)


def test_beyond_loopback_it_needs_a_token_to_start(tmp_path, monkeypatch):
    config = config_with(scada__metrics_port=0, scada__page={"listen": "0.0.0.0"})
    for token in ("", "short"):
        monkeypatch.setenv("PVBESS_TOKEN", token)
        with pytest.raises(InputError, match="Set PVBESS_TOKEN"):
            operate(config, tmp_path)


def test_a_given_token_is_kept_nowhere_and_guards_health_under_another_name(tmp_path, monkeypatch):
    monkeypatch.setenv("PVBESS_TOKEN", token := "0123456789abcdef0123")
    with on_shift(
        config_with(scada__page={"names": "Plant.test"}), tmp_path, "2025-05-03 12:00"
    ) as shift:
        named = {"Host": "plant.test", "Origin": "https://plant.test"}
        assert shift.ask("/metrics", **named)[0] == 401
        assert shift.ask("/metrics", Authorization=f"Bearer {token}", **named)[0] == 200
    assert token not in (tmp_path / "access.json").read_text() + shift.status.link


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("1h 30min", "2025-10-25T11:30Z"),
        ("9:00", "2025-10-26T08:00Z"),
        ("24:00", "2025-10-25T22:00Z"),
        ("2025-10-26 02:30+01:00", "2025-10-26T01:30Z"),
        ("02:30", "The clocks change"),
        ("14", "is no end"),
        ("2025-10-27", "is no end"),
        ("25:00", "is no end"),
        ("", "after now"),
        ("169h", "within 7 days"),
    ],
)
def test_an_end_is_read_on_the_plants_clock(text, end):
    now = at("2025-10-25 12:00")
    if end.endswith("Z"):
        assert end_of(text, now, "Europe/Berlin") == np.datetime64(end[:-1], "s").astype(int)
    else:
        with pytest.raises(InputError, match=end):
            end_of(text, now, "Europe/Berlin")
