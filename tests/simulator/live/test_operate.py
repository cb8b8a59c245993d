"""Growing files, missed gates, dry runs, the journal and what the operator sees."""

import json
import os
import sqlite3
import sys
from contextlib import closing
from dataclasses import make_dataclass
from datetime import date
from http.client import HTTPConnection

import numpy as np
import pandas as pd
import pytest

from controller.book import Offer
from controller.strategy import State
from market.bids import Curve
from market.errors import InputError
from simulator.cli.main import main
from simulator.config.loading import config_text, load_config
from simulator.data.inputs import prepare
from simulator.engine.backtest import simulate
from simulator.live.control.progress import Interval, Progress
from simulator.live.exchange.bid_file import bid_table, offer_of_volumes, write_bids
from simulator.live.modbus.readings import Reading
from simulator.live.operate import operate
from simulator.live.state import journal as journal_module
from simulator.live.state.journal import Bid, Journal
from simulator.live.status.log import Status
from simulator.live.status.terminal import panel
from simulator.live.trading.feed_desk import LATE_PRICES
from simulator.results.folder import csv_text, read_summary
from tests.simulator.live.rig import STEP_MWH, at, config_with, logged, mocked, round_of, rows_of

DAY, GATE = date(2025, 5, 4), at("2025-05-03 12:00")


class Files:
    """A user's table that grows as values are published. It gets no power after the first gate."""

    def __init__(self, inputs, path, late=()):
        self.inputs, self.path, self.late = inputs, path, dict(late)
        self.write(GATE)

    def write(self, instant):
        record, rows = self.inputs.record, range(len(self.inputs.table))
        table = record.as_of(instant).frame(rows)
        for column, until in (self.late | {"power_mw": np.inf}).items():
            if instant < until:
                table[column] = record.as_of(GATE - (column != "power_mw")).values(column, rows)
        self.path.write_text(csv_text(table.dropna(how="all")))
        os.utime(self.path, (instant, instant))

    def grow(self, stretch):
        if stretch.end % 3600 == 0:
            self.write(stretch.end)


def on_growing_files(config, tmp_path, late=()):
    inputs = prepare(config)
    files = Files(inputs, tmp_path / "table.csv", late)
    with mocked(config, on_stretch=files.grow) as rig:
        config = load_config(rig.config, {"data": str(files.path)})
        result = operate(config, tmp_path / "live")
    return inputs, files, config, result


def test_growing_files_and_measured_power_give_the_backtest(tmp_path):
    config = config_with(strategies=["S4"], scada__cycle_seconds=1200, scada__revert_seconds=3600)
    inputs, files, config, result = on_growing_files(config, tmp_path)
    assert result is None, "the last hour's imbalance prices are not out yet"

    files.write(at("2025-05-05 06:00"))
    (tmp_path / "plant.yaml").write_text(config_text(config.model_dump(mode="json")))
    out = tmp_path / "live"
    assert main(["operate", str(tmp_path / "plant.yaml"), "--out", str(out), "--settle"]) == 0
    ledger, theirs = pd.read_csv(out / "S4" / "ledger.csv"), simulate(inputs).ledgers["S4"]
    for column in ("available_mwh", "bid_mwh", "battery_mwh"):
        np.testing.assert_allclose(ledger[column], theirs[column], atol=2 * STEP_MWH)
    assert read_summary(out)["strategies"]["S4"]["fallbacks"] == 0


def test_late_prices_and_forecasts_have_their_fallbacks(tmp_path):
    late = {"price_da": at("2025-05-04 12:00"), "wind_forecast_mw": at("2025-05-03 18:00")}
    config = config_with(market__imbalance_delay_hours=0)
    inputs, _, _, result = on_growing_files(config, tmp_path, late)
    assert result.figures["strategies"]["flat"]["fallback_counts"] == {
        "wind_forecast_mw was late: bid without it": 1,
        LATE_PRICES: 1,
    }
    # By day the curve sells 5 MW plus 1 kW for each unit of price.
    cleared_mwh = 5 + inputs.record.values("price_da", inputs.rows)[9:17] / 1000
    np.testing.assert_allclose(result.ledgers["flat"]["bid_mwh"][9:17], cleared_mwh)
    followed_mwh = np.array([row[1] for row in rows_of(tmp_path / "live", "commands")])
    assert np.abs(followed_mwh[9:12] - cleared_mwh[:3]).min() > 1e-6
    np.testing.assert_allclose(followed_mwh[12:17], cleared_mwh[3:])
    assert [line["kind"] for line in logged(tmp_path / "live", "recovered")] == ["prices"]


def test_a_broken_file_leaves_the_earlier_data_in_use(tmp_path):
    path, text = tmp_path / "table.csv", csv_text(prepare(config_with()).table)
    path.write_text(text)

    def spoil(stretch):
        if stretch.end == at("2025-05-04 01:00"):
            path.write_text("time,pow")

    with mocked(config_with(data=str(path)), on_stretch=spoil) as rig:
        assert len(operate(rig.config, tmp_path / "live").ledgers["flat"]) == 24
    assert [line["kind"] for line in logged(tmp_path / "live", "problem")] == ["files"]


@pytest.mark.parametrize("by_hand_mw", [None, 0.3])
def test_after_a_missed_gate_nothing_is_sold_unless_a_file_says_so(tmp_path, by_hand_mw):
    if by_hand_mw:
        offer = offer_of_volumes(*round_of(DAY), [by_hand_mw])
        write_bids(tmp_path / "bids" / f"{DAY}.csv", bid_table(*round_of(DAY), offer))
    with mocked(config_with(), start="2025-05-04T20:30") as rig:
        result = operate(rig.config, tmp_path)
    ledger = result.ledgers["flat"]
    assert set(ledger["bid_mwh"]) == {by_hand_mw or 0}
    assert ledger["marks"].tolist() == ["missed"] * 21 + [""] * 3
    assert logged(tmp_path, "bid") == []
    assert result.figures["strategies"]["flat"]["fallback_counts"] == {
        "gate missed: nothing bid": 1
    }


def test_a_dry_run_bids_and_decides_but_never_writes(tmp_path):
    status = Status()
    with mocked(config_with(), start="2025-05-04T03:00") as rig:
        operate(
            rig.config,
            tmp_path,
            dry_run=True,
            status=status,
            stopped=lambda: status.mode == "following",
        )
        assert rig.writes == []
        assert len(rows_of(tmp_path, "commands")) == 1
        assert logged(tmp_path, "set_points")[-1]["dry_run"] is True
        with pytest.raises(InputError, match="begun with dry_run = True"):
            operate(rig.config, tmp_path)


def test_every_set_point_is_on_disk_before_it_reaches_the_plant(tmp_path):
    seen = []

    def look(values):
        if values.get("704.WSet"):
            with closing(Journal(tmp_path, read_only=True)) as journal:
                progress = journal.progress()
                decided = journal.command(progress.running.start) and journal.bid(round_of(DAY)[1])
                seen.append((bool(decided), progress.sent.battery_mw - values["704.WSet"] / 1e6))

    with mocked(config_with(), on_write=look) as rig:
        operate(rig.config, tmp_path, stopped=lambda: len(seen) >= 12)
    assert all(decided and abs(apart_mw) < 1.1e-5 for decided, apart_mw in seen)
    assert len(seen) >= 12


def test_a_set_point_from_elsewhere_is_reported(tmp_path):
    def meddle(stretch):
        if stretch.end == at("2025-05-04 00:20"):
            rig.plant.units[2]["704.WSet"] = 1e5

    with mocked(config_with(), on_stretch=meddle) as rig:
        operate(rig.config, tmp_path, stopped=lambda: rig.plant.now > at("2025-05-04 01:00"))
    assert [line["kind"] for line in logged(tmp_path, "problem")] == ["second_controller"]


def test_health_and_metrics(tmp_path):
    status, answers = Status(), {}

    def get(path, method="GET", **headers):
        with closing(HTTPConnection(status.endpoint.removeprefix("http://"), timeout=60)) as link:
            link.request(method, path, headers=headers)
            reply = link.getresponse()
            return reply.status, reply.read().decode()

    def look(stretch):
        if stretch.end == at("2025-05-04 00:30"):
            answers.update(health=get("/health"), metrics=get("/metrics"))
            refusals = (get("/health", "POST"), get("/state.sqlite"), get("/health", Host="a.test"))
            answers.update(refusals=[code for code, _ in refusals], panel=panel(status, 80))
        if stretch.end == at("2025-05-04 01:30"):
            answers.update(tripped=get("/health"))

    with mocked(config_with(scada__metrics_port=0), "trip@01:00+1h", on_stretch=look) as rig:
        operate(rig.config, tmp_path, status=status, stopped=lambda: "tripped" in answers)
    assert answers["health"][0] == 200
    assert json.loads(answers["health"][1])["last_bid"] == "2025-05-04"
    assert answers["tripped"][0] == 503
    assert list(json.loads(answers["tripped"][1])["problems"]) == ["tripped"]
    assert answers["refusals"] == [501, 404, 403]
    lines = [line.split() for line in answers["metrics"][1].splitlines() if line[0] != "#"]
    metrics = {name: float(value) for name, value in lines}
    assert metrics["pvbess_meter_watts"] == metrics["pvbess_position_watts"] == 500_000
    assert metrics["pvbess_bids_total"] == metrics["pvbess_healthy"] == 1
    assert "2025-05-04 00:20 CEST   flat   following" in answers["panel"].renderables[0].plain


def test_the_journal_keeps_every_part_of_the_state(tmp_path):
    offer = Offer((Curve((0, 1), (2, 3)),), (0.5,), {"margin": 0.25})
    metered = {"peaks_mw": {"peak": {"2025-05-04": 0.4}}, "hour_mwh": (0.1,)}
    state = State(1.5, (2.0, 1.5), 0.5, 7.0, drawn_before_mwh=3.0, **metered)
    assert all(vars(state).values()), "State has a new field: give it a value here"
    assert all(vars(offer).values()), "Offer has a new field: give it a value here"
    with closing(Journal(tmp_path)) as journal:
        journal.keep_checkpoint(GATE, state)
        journal.keep_bid(round_of(DAY)[1], Bid(offer, "filed"), {})
    with closing(Journal(tmp_path, read_only=True)) as journal:
        assert journal.checkpoint() == (GATE, state)
        timeline, round_ = round_of(DAY)
        assert journal.bids(timeline, [round_.stage]) == {round_: (offer, "filed")}


def test_a_new_field_is_stored_without_a_word_about_it_in_the_journal(tmp_path, monkeypatch):
    wider = make_dataclass("State", [("heat", float, 20.0)], bases=(State,), frozen=True)
    longer = make_dataclass("Interval", [("own_mwh", float, 0.0)], bases=(Interval,))
    progress = Progress(Reading(0, 0, 0, 0, 0, 0, 0, 0), Interval(0, 0, 0))
    with closing(Journal(tmp_path)) as journal:
        journal.keep_checkpoint(GATE, State.opening(1.0))
        journal.keep_progress(progress, [Interval(1, 1.0, 2.0)])
        monkeypatch.setattr(journal_module, "State", wider)
        monkeypatch.setattr(journal_module, "Interval", longer)
        assert journal.checkpoint()[1].heat == 20
        journal.keep_checkpoint(GATE, wider(1.0, (1.0,), heat=35))
        journal.keep_progress(progress, [longer(2, 2.0, 3.0, own_mwh=0.5)])
        assert journal.checkpoint()[1].heat == 35
        assert [interval.own_mwh for interval in journal.intervals()] == [0, 0.5]


def test_a_state_that_is_not_ours_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "state.sqlite"
    with closing(Journal(tmp_path)) as journal:
        journal.keep("desk", {"since": "half a record"})
    with pytest.raises(InputError, match="cannot be read"):
        Journal(tmp_path)
    for change, message in (("user_version = 99", "format 99"), ("application_id = 1", "is not a")):
        with closing(sqlite3.connect(path)) as db:
            db.execute(f"PRAGMA {change}")
        with pytest.raises(InputError, match=message):
            Journal(tmp_path)
    path.write_text("my notes")
    with pytest.raises(InputError, match="cannot be read"):
        Journal(tmp_path)
    assert path.read_text() == "my notes"


def test_a_clock_that_is_behind_the_state_is_refused(tmp_path):
    with mocked(config_with()) as rig:
        operate(rig.config, tmp_path, stopped=lambda: rig.plant.now > GATE + 3600)
    with mocked(config_with()) as rig, pytest.raises(InputError, match="before the last reading"):
        operate(rig.config, tmp_path)
    assert rig.writes == []


def test_the_demo_runs_from_one_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "live").mkdir()
    with closing(Journal(tmp_path / "live")) as journal:
        journal.keep("plant", {"mock": True, "strategy": "from an earlier demo"})
    quick = ["--speed", "1e9", "--set", "scada={metrics_port: 0, cycle_seconds: 900}"]
    assert main(["operate", "live", "--mock", *quick]) == 0
    shown = capsys.readouterr().out
    assert shown.count(" delivered ") == 96
    assert "SYNTHETIC DATA" in shown
    assert read_summary(tmp_path / "live")["live"]["marks"] == {}


@pytest.mark.parametrize("command", ["plant", "operate"])
def test_a_missing_extra_names_the_command_that_installs_it(command, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    assert main([command, "live"]) == 2
    assert "pip install '.[scada]'" in capsys.readouterr().err
