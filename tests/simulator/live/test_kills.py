"""The controller is killed without warning, again and again."""

import os
import signal
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from simulator.cli.main import main
from simulator.live.settlement import result_so_far
from simulator.live.state.feed import Feed
from simulator.live.state.journal import Journal
from tests.simulator.live.rig import at, config_with, logged, mocked, rows_of

KILLS, REVERT_S = 20, 1800
GATES = [at("2025-05-03 12:00"), at("2025-05-04 12:00")]
BEGIN, END = at("2025-05-04"), at("2025-05-06")


def test_twenty_kills_lose_nothing_and_break_no_limit(controller, tmp_path):
    random, out = np.random.default_rng(7), tmp_path / "live"
    # Chance alone would seldom hit a gate, the results or midnight.
    moments = [GATES[1], GATES[1] + 3600, BEGIN + 86400]
    moments = sorted([*moments, *random.integers(BEGIN, END - 4 * 3600, KILLS - len(moments))])
    config = config_with(strategies=["S4"], period__end="2025-05-05")
    kept, outages, bid_files = [], [], {}
    with mocked(config) as rig:
        for moment in moments:
            _kill(controller(rig.config, out), rig, moment, random)
            kept.append({name: rows_of(out, name) for name in ("intervals", "commands", "bids")})
            for path in (out / "bids").glob("*.csv"):
                assert bid_files.setdefault(path.name, path.read_bytes()) == path.read_bytes()
            rig.pass_time(None)
            left, away_s = rig.plant.now, int(random.choice([0, 0, 700, 4000]))
            back = min([left + away_s, END - 3600, *(gate for gate in GATES if gate >= left)])
            rig.pass_time(max(back, left))
            outages.append((left, back))
        last = controller(rig.config, out)
        last.join(600)
    assert last.exitcode == 0
    with closing(Journal(out, read_only=True)) as journal:
        ledger = result_so_far(journal, Feed(config)).ledgers["S4"]
        residue_mwh = journal.checkpoint()[1].residue_mwh

    final = {name: rows_of(out, name) for name in kept[0]}
    assert [row[0] for row in final["intervals"]] == list(range(GATES[0], END, 3600))
    for snapshot in kept:
        assert set(snapshot["intervals"]) <= set(final["intervals"])
        assert set(snapshot["commands"]) <= set(final["commands"])
        assert {row[:2] for row in snapshot["bids"]} <= {row[:2] for row in final["bids"]}
    assert [row[2] for row in final["bids"]] == ["filed", "filed"]
    bid_days = [line["day"] for line in logged(out, "bid")]
    assert len(bid_days) == len(set(bid_days))
    rig.assert_limits_hold()
    rig.assert_books_are_true(ledger)
    assert residue_mwh[-1] == ledger["stored_mwh"].iloc[-1]
    assert min(residue_mwh) == ledger["stored_mwh"].min()
    assert max(residue_mwh) == ledger["stored_mwh"].max()

    long = [(left, back) for left, back in outages if back - left > REVERT_S]
    assert len(long) >= 2
    for left, back in long:
        for stretch in rig.between(left, back):
            if stretch.end > left + REVERT_S:
                assert (stretch.set_mw, stretch.limit_mw) == (0, pytest.approx(6))
        starts = ledger.index.as_unit("s").asi8
        assert (
            ledger["marks"][(starts < back) & (starts + 3600 > left)].str.contains("missed").all()
        )
    assert any(s.set_mw for left, _ in long for s in rig.between(left, left + 1))


def _kill(process, rig, moment, random):
    """Once the plant's clock has reached a moment: some requests later, and then a little more.

    The first request after that is held until the kill, so the clock cannot run far on.
    """
    countdown, due = [int(random.integers(1, 25))], threading.Event()
    catch_up, begun, dead = rig.plant.catch_up, len(rig.writes), threading.Event()

    def counting():
        if due.is_set():
            dead.wait(600)
        catch_up()
        countdown[0] -= rig.plant.now >= moment and len(rig.writes) > begun
        if countdown[0] <= 0:
            due.set()

    rig.plant.catch_up = counting
    while not due.wait(1):
        assert process.is_alive()
    time.sleep(random.uniform(0, 0.002))
    process.kill()
    process.join()
    del rig.plant.catch_up
    dead.set()


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send a process SIGTERM")
def test_a_second_controller_is_refused_and_a_stop_signal_leaves_the_plant_safe(
    controller, tmp_path, capsys
):
    out, running, go_on = tmp_path / "live", threading.Event(), threading.Event()

    def pause(stretch):
        if stretch.set_mw > 0 and not running.is_set():
            running.set()
            go_on.wait(100)

    with mocked(config_with(), on_stretch=pause) as rig:
        first = controller(rig.config, out)
        assert running.wait(600)
        code = main(["operate", str(tmp_path / "plant.yaml"), "--out", str(out)])
        os.kill(first.pid, signal.SIGTERM)
        go_on.set()
        first.join(600)
        flows = rig.plant.flows()
    assert code == 2
    assert "Another controller is running" in capsys.readouterr().err
    assert first.exitcode == 0
    assert flows.start < BEGIN + 3600
    assert (flows.set_mw, flows.limit_mw) == (0, pytest.approx(6))
    assert "at rest" in logged(out, "stopped")[0]["message"]
