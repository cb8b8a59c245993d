"""The controller's side of its web server, which is a process of its own.

Clients therefore never compete with the cycle for this interpreter. The server asks one question at
a time, as a line of JSON, and seldom.
"""

import json
import os
import re
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from market.errors import InputError
from simulator.config.scada import ScadaSection
from simulator.live.status.access import ACCESS, TOKEN_VARIABLE, kept_access
from simulator.live.status.api import Api

# No answer is begun this near to a cycle.
_CLEAR_S = 0.3
_RESTART_S = 5
_TOKEN = re.compile(r"[\w.~+/=-]{20,200}", re.ASCII)


@contextmanager
def endpoint(api: Api, scada: ScadaSection, folder: Path) -> Iterator[None]:
    """Serve the page and its API. A port in use is reported, and does not stop the controller."""
    if scada.metrics_port is None:
        yield
        return
    status, listen, given = api.status, scada.page.listen, os.environ.get(TOKEN_VARIABLE)
    if (given or not listen.is_loopback) and not _TOKEN.fullmatch(given or ""):
        raise InputError(
            f"The page on {listen} needs a token. Set {TOKEN_VARIABLE} to 20 or more random "
            "letters and digits, as from: openssl rand -hex 16"
        )
    token = given or kept_access(folder).get("token") or secrets.token_urlsafe(24)
    # With no address on record, a command cannot reach whoever has the port next.
    _keep_access(folder, made := {} if given else {"token": token})
    settings = {"listen": str(listen), "port": scada.metrics_port, "names": scada.page.names}
    server = _Server(settings | {"token": token, "folder": str(folder.resolve())})
    if trouble := server.start():
        server.stop()
        message = f"No page, health or metrics on port {scada.metrics_port}: {trouble}."
        status.log("endpoint", f"{message} Set scada.metrics_port.", warning=True)
        yield
        return
    thread = threading.Thread(target=server.answer, args=(api,), daemon=True)
    thread.start()
    try:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(str(listen), str(listen))
        url = status.endpoint = f"http://{f'[{host}]' if ':' in host else host}:{server.port}"
        _keep_access(folder, made | {"url": url})
        status.log("endpoint", f"Serving {url}/health and /metrics.", url=url)
        status.link = f"{url}/" + ("" if given else f"#token={token}")
        status.show(f"The operator's page is at {status.link}")
        yield
    finally:
        server.stop()
        thread.join()
        with suppress(OSError):
            _keep_access(folder, made)


class _Server:
    """It ends when its input does, so it never outlives the controller."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings, self._done, self._lock = settings, threading.Event(), threading.Lock()

    @property
    def port(self) -> int:
        return int(self._settings["port"])

    def start(self) -> str | None:
        """Returns what went wrong, if anything."""
        command = [sys.executable, "-P", "-m", "simulator.live.status.server"]
        paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | paths
        )
        self._send(self._settings)
        started = self._receive() or {"trouble": "its server did not start"}
        self._settings["port"] = started.get("port", self.port)
        return started.get("trouble")

    def answer(self, api: Api) -> None:
        """Until `stop`. A server that has died is started again."""
        while True:
            while question := self._receive():
                while abs(api.status.due_at - time.monotonic()) < _CLEAR_S:
                    time.sleep(0.02)
                self._send(api.answer(*question))
            if self._done.wait(_RESTART_S):
                return
            with self._lock:
                trouble = None if self._done.is_set() else self.start()
            api.status.problem("page", trouble and f"The page is down: {trouble}.")

    def stop(self) -> None:
        with self._lock:
            self._done.set()
            self._process.kill()
            self._process.wait()

    def _send(self, message: object) -> None:
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.write(json.dumps(message).encode() + b"\n")
            self._process.stdin.flush()

    def _receive(self) -> Any:
        """None once the server has ended."""
        assert self._process.stdout
        line = self._process.stdout.readline()
        return json.loads(line) if line.endswith(b"\n") else None


def _keep_access(folder: Path, access: dict[str, str]) -> None:
    """For `pvbess control` and the next start. Only this user can read it."""
    (path := folder / ACCESS).unlink(missing_ok=True)
    path.touch(0o600)
    path.write_text(json.dumps({"format": 1} | access), encoding="utf-8")
