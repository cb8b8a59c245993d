"""Data that is cut short, old or away; crashes and full disks; and the service's unit."""

import json
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
from configparser import ConfigParser
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from controller.strategy import Strategy
from simulator.cli.main import main
from simulator.config.loading import config_text, load_config
from simulator.data.inputs import prepare
from simulator.live.operate import operate
from simulator.live.state.feed import Feed
from simulator.live.state.journal import Journal
from simulator.live.status.log import Status, json_log
from simulator.results.folder import csv_text
from tests.simulator.live.rig import Flat, at, config_with, logged, mocked

GATE = at("2025-05-03 12:00")


class Broken(Flat):
    def command(self, situation):
        raise ZeroDivisionError("a slip")


broken = Strategy(Broken(), Broken())


@pytest.fixture(scope="module")
def table():
    return prepare(config_with()).table


def on_file(tmp_path, table):
    (tmp_path / "table.csv").write_text(csv_text(table))
    timing = {"scada__cycle_seconds": 1200, "scada__revert_seconds": 3600}
    return config_with(data=str(tmp_path / "table.csv"), **timing)


def test_a_file_cut_short_loses_no_value_and_adds_no_half_of_one(tmp_path, table):
    feed, path = Feed(on_file(tmp_path, table)), tmp_path / "table.csv"
    whole = path.read_text()
    path.write_text(whole[: whole.index("\n", len(whole) // 2) - 4])
    assert feed.refresh()
    np.testing.assert_allclose(feed.inputs.table[list(table)], table, rtol=1e-12)
    assert "lost its latest power_mw" in feed.trouble

    path.write_text(csv_text(table.assign(price_da=table["price_da"] + 1)[100:]))
    assert feed.refresh()
    assert feed.trouble is None, "old rows may go"
    moved = feed.filed("price_da", range(99, 101)) - table["price_da"].to_numpy()[99:101]
    assert moved == pytest.approx([0, 1])


def test_a_restart_with_the_data_away_goes_on_with_what_it_had_seen(tmp_path, table):
    out, status = tmp_path / "live", Status()
    with mocked(on_file(tmp_path, table), start="2025-05-03T11:00") as rig:
        operate(rig.config, out, stopped=lambda: rig.plant.now >= GATE - 1800)
        (tmp_path / "table.csv").unlink()
        operate(rig.config, out, status=status, stopped=lambda: status.last_bid)
    assert (out / "bids" / "2025-05-04.csv").exists()
    assert "table.csv" in status.problems["files"]


def test_data_that_bid_refuses_is_not_bid_on_live_and_the_gate_stays_a_problem(tmp_path, table):
    config, out, status = on_file(tmp_path, table), tmp_path / "live", Status()
    with mocked(config) as rig:
        (tmp_path / "table.csv").write_text(csv_text(table[:"2025-04-20"]))
        operate(rig.config, out, status=status, stopped=lambda: rig.plant.now > GATE + 7200)
    assert not (out / "bids").exists()
    assert "no price_da in the week before" in logged(out, "gate_missed")[0]["message"]
    assert "Nothing was bid for 2025-05-04" in status.problems["gate"]
    (tmp_path / "plant.yaml").write_text(config_text(config.model_dump(mode="json")))
    assert main(["bid", str(tmp_path / "plant.yaml"), "--day", "2025-05-04"]) == 2


def test_a_missed_gate_is_unhealthy_across_restarts_until_it_is_reported(tmp_path):
    with mocked(config_with(), start="2025-05-03T14:00") as rig:
        for hour, problems in (("01", ["gate"]), ("02", ["gate"]), ("03", [])):
            if not problems:
                (tmp_path / "traded").mkdir()
                rows = "".join(f"2025-05-04T{h:02d}:00+02:00,0\n" for h in range(24))
                (tmp_path / "traded" / "2025-05-04.csv").write_text("time,volume_mw\n" + rows)
            status, end = Status(), at(f"2025-05-04 {hour}:10")
            operate(rig.config, tmp_path, status=status, stopped=lambda e=end: rig.plant.now > e)
            assert list(status.problems) == problems


def test_a_crash_is_the_logs_last_line(tmp_path):
    config = config_with(strategies=[f"{__name__}:broken"])
    with mocked(config, start="2025-05-04T01:00") as rig, pytest.raises(ZeroDivisionError):
        operate(rig.config, tmp_path)
    last = json.loads((tmp_path / "log.jsonl").read_text().splitlines()[-1])
    assert (last["event"], last["level"]) == ("crashed", "error")
    assert "a slip" in last["message"]
    assert "test_restarts.py" in last["traceback"]


def test_a_full_disk_names_the_file(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        journal._db.execute("PRAGMA max_page_count = 1")
        with pytest.raises(OSError, match=r"state\.sqlite cannot be written: .* is full"):
            journal.keep("large", "x" * 100_000)


def test_a_log_that_cannot_be_written_is_a_problem_while_that_lasts(tmp_path, monkeypatch):
    def full(handler):
        raise OSError("No space left on device")

    status = Status(mode="following")
    with json_log(tmp_path / "log.jsonl", status):
        with monkeypatch.context() as patch:
            patch.setattr("simulator.live.status.log._LogFile.flush", full)
            status.log("anything")
        assert "log.jsonl cannot be written" in status.all_problems["log"]
        assert not status.healthy
        status.log("anything")
    assert status.healthy


def test_the_swapped_counters_of_an_older_state_are_put_right_once(tmp_path):
    config = config_with(scada__meter_positive="import")
    with mocked(config) as rig:
        operate(rig.config, tmp_path, stopped=lambda: rig.plant.now >= at("2025-05-04 10:20"))
        with closing(sqlite3.connect(tmp_path / "state.sqlite")) as db, db:
            facts = dict(db.execute("SELECT name, json FROM facts"))
            swapped = re.sub(
                "exported|imported",
                lambda m: {"e": "imported", "i": "exported"}[m[0][0]],
                facts["progress"],
            )
            older = facts["plant"].replace('"counters"', '"unknown"')
            db.executemany(
                "REPLACE INTO facts VALUES (?, ?)", [("progress", swapped), ("plant", older)]
            )
        for _ in range(2):
            operate(rig.config, tmp_path, stopped=lambda: True)
            with closing(Journal(tmp_path, read_only=True)) as journal:
                assert journal.fact("progress") == json.loads(facts["progress"])


@pytest.fixture
def unit():
    text = (Path(__file__).parents[3] / "docs" / "operate.md").read_text(encoding="utf-8")
    return re.search(r"```ini\n(.*?)```", text, re.S)[1]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_documented_unit(unit, tmp_path):
    path = tmp_path / "pvbess.service"
    path.write_text(unit.replace("/opt/pvbess/.venv/bin/pvbess", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    assert (done.returncode, "pvbess.service" in done.stderr) == (0, False), done.stderr


def test_the_documented_units_command_runs_a_plant(unit, tmp_path, monkeypatch):
    service = ConfigParser()
    service.read_string(unit)
    folder, command = service["Service"]["WorkingDirectory"], service["Service"]["ExecStart"]
    monkeypatch.chdir(tmp_path)
    with mocked(config_with(), start="2025-05-04T23:00") as rig:
        keys = load_config(rig.config).model_dump(mode="json")
        (tmp_path / "plant.yaml").write_text(config_text(keys))
        assert main(shlex.split(command.replace(folder, "."))[1:]) == 0
    assert (tmp_path / "site" / "report.html").exists()
