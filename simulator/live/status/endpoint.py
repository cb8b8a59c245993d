"""Health and Prometheus metrics over HTTP: read-only, and on loopback alone."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from controller.reserve import held_by
from simulator.live.status.log import Status, iso_utc

_COUNTERS = {
    "cycles": "Readings taken from the plant.",
    "plant_errors": "Cycles in which the plant did not answer or could not be trusted.",
    "intervals": "Intervals of the period that have ended.",
    "missed_intervals": "Intervals with a gap in their readings.",
    "bids": "Bid files written.",
    "fallbacks": "Decisions that fell back on a simpler rule.",
}


@contextmanager
def endpoint(status: Status, port: int | None) -> Iterator[None]:
    """Serve /health and /metrics. A port in use is reported, and does not stop the controller."""
    server = None
    try:
        server = None if port is None else _Server(port, status)
    except OSError as error:
        message = f"No health or metrics on port {port}: {error.strerror}. Set scada.metrics_port."
        status.log("endpoint", message, warning=True)
    if server is None:
        yield
        return
    status.endpoint = f"http://127.0.0.1:{server.server_port}"
    status.log("endpoint", f"Serving {status.endpoint}/health and /metrics.", url=status.endpoint)
    threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()


def health(status: Status) -> dict[str, object]:
    return {
        "format": 1,
        "healthy": status.healthy,
        "mode": status.mode,
        "dry_run": status.dry_run,
        "last_reading": iso_utc(status.reading.instant) if status.reading else None,
        "last_bid": status.last_bid,
        "problems": status.all_problems,
    }


def metrics(status: Status) -> str:
    """In Prometheus's text format, with its base units. What is not known yet is left out."""
    gauges: dict[str, tuple[float | None, str]] = {
        "healthy": (status.healthy, "1 if the controller is running and nothing is wrong."),
        "safe_state": (status.mode != "following", "1 if no command is being followed."),
        "position_watts": (_watts(status.position_mw), "What is sold in this interval."),
    }
    if reading := status.reading:
        soc = reading.stored_mwh / status.energy_mwh if status.energy_mwh else None
        gauges |= {
            "reading_timestamp_seconds": (reading.instant, "When the last good reading was."),
            "pv_watts": (_watts(reading.pv_mw), "PV power."),
            "available_watts": (_watts(reading.available_mw), "PV power without curtailment."),
            "battery_watts": (_watts(reading.battery_mw), "Battery power, discharge positive."),
            "meter_watts": (_watts(reading.meter_mw), "Power at the meter, export positive."),
            "state_of_charge_ratio": (soc, "As the battery reports it."),
        }
    if status.reading and status.reading.calls:
        held = held_by(status.reserve_mw)
        gauges |= {
            "reserve_up_watts": (_watts(held.up_mw), "Upward reserve held."),
            "reserve_down_watts": (_watts(held.down_mw), "Downward reserve held."),
            "called_watts": (_watts(status.called_mw), "Reserve called, upward positive."),
        }
    for way, limit_mw in zip(("export", "import"), status.grid_mw or (), strict=False):
        gauges[f"{way}_limit_watts"] = (_watts(limit_mw), "With any planned limit or order.")
    if sent := status.sent:
        gauges["battery_set_point_watts"] = (_watts(sent.battery_mw), "Discharge positive.")
        gauges["pv_limit_watts"] = (_watts(sent.pv_limit_mw), "The ceiling on PV power.")
    series = [("gauge", name, value, text) for name, (value, text) in gauges.items()]
    series += [("counter", f"{n}_total", status.counts[n], text) for n, text in _COUNTERS.items()]
    return "".join(
        f"# HELP pvbess_{name} {text}\n# TYPE pvbess_{name} {kind}\npvbess_{name} {value:.12g}\n"
        for kind, name, value, text in series
        if value is not None
    )


def _watts(power_mw: float | None) -> int | None:
    return None if power_mw is None else round(1e6 * power_mw)


class _Server(ThreadingHTTPServer):
    def __init__(self, port: int, status: Status) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.status = status

    def handle_error(self, request: object, client_address: object) -> None:
        """A client that hangs up is no concern of the operator's."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        status, path = self.server.status, self.path.partition("?")[0]
        # A web page can point a name of its own at loopback, but must then send that name.
        if self.headers.get("Host", "localhost").split(":")[0] not in ("127.0.0.1", "localhost"):
            self._reply(403, "text/plain", "Ask for 127.0.0.1 or localhost.\n")
        elif path == "/health":
            report = health(status)
            self._reply(200 if report["healthy"] else 503, "application/json", json.dumps(report))
        elif path == "/metrics":
            self._reply(200, "text/plain; version=0.0.4", metrics(status))
        else:
            self._reply(404, "text/plain", "There is /health and /metrics.\n")

    def log_message(self, format: str, *args: object) -> None:
        """Requests would scroll through the live status."""

    def _reply(self, code: int, kind: str, text: str) -> None:
        body = text.encode()
        self.send_response(code)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
