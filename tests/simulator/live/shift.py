"""A controller with its page, against a mock whose clock goes only as far as a test lets it."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection

from simulator.live.operate import operate
from simulator.live.status.access import kept_access
from simulator.live.status.log import Status
from tests.simulator.live.rig import at, mocked

# A cycle an hour, for tests that look only at whole hours.
QUICK = {"scada__cycle_seconds": 3600, "scada__revert_seconds": 10800}


def eventually(condition, seconds=120):
    give_up = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < give_up
        time.sleep(0.01)
    return found


def instant(text):
    """A time alone is on the day of delivery."""
    return at(text if "-" in text else f"2025-05-04 {text}")


class Shift:
    def __init__(self, rig, out):
        self.rig, self.out, self.status = rig, out, Status()
        self.run, self._stop, self._ceiling, self._held = None, False, 0, 0
        allow = rig.plant.clock.allow

        def allow_so_far(wanted):
            allow(min(wanted, self._ceiling))
            if wanted > self._ceiling and rig.plant.now >= self._ceiling:
                self._held += 1
                time.sleep(0.02)

        rig.plant.clock.allow = allow_so_far

    def go(self, text):
        """Run on to a time, and wait until the controller has done all that is due then."""
        self._ceiling, held = instant(text), self._held
        eventually(lambda: self._held > held + 2 or (self.run and self.run.done()))
        assert not (self.run and self.run.done()), self.run.result()

    def finish(self):
        """Run to the period's end, and give the ledger."""
        self._ceiling = 2**40
        (ledger,) = self.run.result(300).ledgers.values()
        return ledger

    @property
    def set_mw(self):
        """What the battery's set-point register holds."""
        return self.rig.plant.units[2]["704.WSet"] / 1e6

    @property
    def limit_percent(self):
        return self.rig.plant.units[1]["704.WMaxLimPct"]

    def ask(self, path, body=None, **headers):
        """The status and the answer. A header that is None is left out."""
        access = kept_access(self.out)
        headers = {"Authorization": f"Bearer {access.get('token')}"} | headers
        headers = {name: value for name, value in headers.items() if value is not None}
        text = json.dumps(body) if isinstance(body, dict) else body
        with closing(HTTPConnection(access["url"].removeprefix("http://"), timeout=60)) as link:
            link.request("GET" if body is None else "POST", path, text, headers)
            reply = link.getresponse()
            is_json = reply.headers.get_content_type() == "application/json"
            return reply.status, json.load(reply) if is_json else reply.read().decode()

    def do(self, action, **body):
        code, answer = self.ask(f"/api/{action}", {"reason": "a test"} | body)
        assert code == 200, answer
        return answer

    @property
    def state(self):
        return self.ask("/api/state")[1]


@contextmanager
def on_shift(config, out, first, *faults, **options):
    config = config.model_copy(
        update={"scada": config.scada.model_copy(update={"metrics_port": 0})}
    )
    with mocked(config, *faults, **options) as rig, ThreadPoolExecutor(1) as pool:
        shift = Shift(rig, out)
        shift.run = pool.submit(
            operate, rig.config, out, status=shift.status, stopped=lambda: shift._stop
        )
        try:
            shift.go(first)
            yield shift
        finally:
            shift._stop = True
