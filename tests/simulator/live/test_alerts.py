"""Alerts reach a receiver once, and one that never answers holds nothing up."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from market.errors import InputError
from simulator.live.status import alerts
from simulator.live.status.alerts import Digest, alerting
from simulator.live.status.log import Status
from tests.simulator.live.rig import config_with
from tests.simulator.live.shift import QUICK, eventually, on_shift


@pytest.fixture
def webhook(monkeypatch):
    """Its URL, the texts that it has taken, and the codes with which it is to refuse first."""
    taken, refusals = [], []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            taken.extend([] if refusals else [body["message"]])
            self.send_response(refusals.pop() if refusals else 200)
            self.end_headers()

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in ("GAP_S", "CALM_S"):
        monkeypatch.setattr(alerts, name, 0.1)
    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"json://127.0.0.1:{server.server_port}/", taken, refusals
        server.shutdown()


def test_a_person_hears_of_a_gate_and_an_alarm_though_another_receiver_hangs(
    webhook, tmp_path, monkeypatch
):
    (url, taken, _), approval = webhook, {"markets": "day_ahead", "unanswered": "send"}
    config = config_with(scada__approval=approval, scada__metrics_port=0, **QUICK)
    monkeypatch.setattr(alerts, "_LAST_WORD_S", 0)
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        hanging = f"json://127.0.0.1:{deaf.getsockname()[1]}/?rto=600"
        monkeypatch.setenv("PVBESS_ALERTS", f"{hanging} {url}")
        with on_shift(config, tmp_path, "2025-05-03 12:01", "trip@01:00+1h") as shift:
            for count, time in enumerate(("01:30", "03:00", "04:00"), 1):
                eventually(lambda count=count: len(taken) == count)
                shift.go(time)
    assert taken == [
        "The bids for 2025-05-04 await approval. With no answer by 2025-05-03 12:08 CEST, they are "
        "sent.",
        "Alarm: The battery is off or at fault; PV runs alone.",
        "Ended: The battery is off or at fault; PV runs alone.",
    ]


def test_a_refused_alert_is_an_alarm_and_is_sent_again_as_a_crash_is(
    webhook, tmp_path, monkeypatch
):
    (url, taken, refusals), status = webhook, Status()
    monkeypatch.setenv("PVBESS_ALERTS", url)
    refusals.append(503)
    with alerting(status, tmp_path):
        status.problem("link", "The link is down.")
        eventually(lambda: taken and "alerts_1" not in status.problems)
        status.failed("crashed", OSError("the disk is full"))
    assert "Receiver 1 of PVBESS_ALERTS takes no alerts." in [text for _, text in status.messages]
    assert taken[0] == "Alarm: The link is down." and "the disk is full" in taken[1]


def test_an_alarm_that_comes_and_goes_for_an_hour_is_told_once():
    digest, told = Digest(), []
    for second in range(4000):
        digest.take({"data": f"Bad {second}."} if second < 3600 and second % 60 < 5 else {}, second)
        told += [(second, digest.lines.pop(kind)) for kind in [*digest.lines]]
    assert told == [(0, "Alarm: Bad 0."), (3544 + 300, "Ended: Bad 0.")]


def test_a_second_missed_gate_is_told_while_the_first_is_still_an_alarm():
    digest = Digest()
    digest.take({"gate": "Monday."}, 0)
    digest.take({"gate": "Monday. Tuesday."}, 86400)
    assert digest.lines == {"gate": "Alarm: Monday. Tuesday."}


def test_a_bad_url_is_refused_without_showing_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PVBESS_ALERTS", "nothing://user:secret@127.0.0.1")
    with pytest.raises(InputError, match="URL 1 in") as refusal, alerting(Status(), tmp_path):
        pass
    assert "secret" not in str(refusal.value)
