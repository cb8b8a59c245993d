"""The web server's process: it checks each request, and passes few of them to the controller."""

import asyncio
import json
import logging
import os
import re
import secrets
import signal
import sys
from collections import deque
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from string import Template
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from plotly.offline import get_plotlyjs

from simulator.live.status.access import TOKEN_VARIABLE
from simulator.results.report import look

_MOST_BYTES, _LOG_LINES = 1 << 20, 300
# The least time between two questions of a kind. All who ask meanwhile share the next answer.
_READS_S = {"health": 0.2, "metrics": 0.2, "state": 0.2, "plan": 0.5, "bids": 0.5, "log": 1.0}
_ACTIONS, _ACTION_S = ("preview", "override", "release", "approve", "reject", "fills"), 0.2
_LOCAL = ("127.0.0.1", "localhost", "::1")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'; "
    "form-action 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_TYPES = {"": "text/html", ".css": "text/css", ".js": "text/javascript"}


class Server:
    def __init__(self, token: str, names: list[str], folder: Path) -> None:
        self._token, self._folder = f"Bearer {token}".encode(), folder
        self._names = {*_LOCAL, *map(str.lower, names)}
        self.answers: asyncio.Queue[Any] = asyncio.Queue()
        self._line = asyncio.Lock()
        self._turns = {name: asyncio.Lock() for name in (*_READS_S, "action")}
        self._coming: dict[str, asyncio.Task[Any]] = {}
        self._assets = _assets()

    def app(self) -> web.Application:
        app = web.Application(middlewares=[self._guard], client_max_size=_MOST_BYTES)
        app.router.add_route("*", "/{name:health|metrics}", self._read)
        app.router.add_get("/api/{name:state|plan|bids|log}", self._read)
        app.router.add_get("/api/files/{folder:bids|waiting|traded}/{name}", self._file)
        app.router.add_post(f"/api/{{name:{'|'.join(_ACTIONS)}}}", self._act)
        for name in self._assets:
            app.router.add_get(f"/{name}", self._asset)
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host, origin = request.headers.get("Host", "localhost"), request.headers.get("Origin")
        name = re.sub(r":\d+$", "", host).strip("[]").lower()
        is_local = name in _LOCAL and ip_address(request.remote or "::").is_loopback
        is_open = request.path[1:] in self._assets or (is_local and request.path[:5] != "/api/")
        given = request.headers.get("Authorization", "").encode(errors="replace")
        # A web page can point a name of its own at this address, but must then send that name.
        if name not in self._names and name != (request.get_extra_info("sockname") or [0])[0]:
            reply = _refusal(403, "Ask for this host's address, or a name in scada.page.names.")
        elif origin not in (None, f"http://{host}", f"https://{host}"):
            reply = _refusal(403, "Another site's page may not use this one.")
        elif not (is_open or secrets.compare_digest(given, self._token)):
            reply = _refusal(401, f"Give the token: that of the printed link, or {TOKEN_VARIABLE}.")
        else:
            try:
                reply = await handler(request)
            except web.HTTPException as error:
                reply = _refusal(error.status, error.text or error.reason)
        reply.headers.update(_HEADERS)
        return reply

    async def _asset(self, request: web.Request) -> web.StreamResponse:
        kind = _TYPES[Path(request.path).suffix]
        return web.Response(body=self._assets[request.path[1:]], content_type=kind, charset="utf-8")

    async def _file(self, request: web.Request) -> web.StreamResponse:
        folder, name = request.match_info["folder"], request.match_info["name"]
        if not re.fullmatch(r"\d[\w.-]{0,99}\.csv", name):
            raise web.HTTPNotFound
        return web.FileResponse(self._folder / folder / name)

    async def _read(self, request: web.Request) -> web.StreamResponse:
        if request.method != "GET":
            raise web.HTTPNotImplemented
        if (name := request.match_info["name"]) not in self._coming:
            self._coming[name] = asyncio.create_task(self._in_turn(name, _READS_S[name], name))
        return _reply(*await asyncio.shield(self._coming[name]))

    async def _act(self, request: web.Request) -> web.StreamResponse:
        text = (await request.read()).decode(errors="replace")
        asked = self._in_turn("action", _ACTION_S, request.match_info["name"], text, request.remote)
        return _reply(*await asyncio.shield(asked))

    async def _in_turn(self, kind: str, gap_s: float, *question: str | None) -> Any:
        await (turn := self._turns[kind]).acquire()
        self._coming.pop(kind, None)
        try:
            if kind == "log":
                return 200, "application/json", await asyncio.to_thread(self._log)
            async with self._line:
                print(json.dumps(question), flush=True)
                return await self.answers.get()
        finally:
            asyncio.get_running_loop().call_later(gap_s, turn.release)

    def _log(self) -> str:
        """The latest lines that have a message, the newest first."""
        lines: deque[str] = deque(maxlen=_LOG_LINES)
        for name in ("log.jsonl.1", "log.jsonl"):
            with suppress(OSError), (self._folder / name).open(errors="replace") as file:
                lines.extend(line for line in file if '"message": ' in line)
        events = []
        for line in reversed(lines):
            with suppress(ValueError):  # A crash may have cut one short.
                events.append(json.loads(line))
        return json.dumps({"format": 1, "events": events})


def _assets() -> dict[str, bytes]:
    """The report's look and explorer, and the page's own."""
    report, own = Path(look.__file__).parent, Path(__file__).parent
    paths = [report / name for name in ("frame.css", "frame.js", "explorer.js")]
    found = {path.name: path.read_bytes() for path in (*paths, own / "page.css", own / "page.js")}
    page = Template((own / "page.html").read_text(encoding="utf-8"))
    texts = {"": page.substitute(template=json.dumps(look.TEMPLATE)), "plotly.js": get_plotlyjs()}
    return found | {name: text.encode() for name, text in texts.items()}


def _reply(code: int, kind: str, text: str) -> web.StreamResponse:
    headers = {"Content-Type": f"{kind}; charset=utf-8"}
    return web.Response(status=code, body=text.encode(), headers=headers)


def _refusal(code: int, why: str) -> web.StreamResponse:
    return _reply(code, "application/json", json.dumps({"format": 1, "error": why}))


async def _serve() -> None:
    settings = json.loads(sys.stdin.buffer.readline())
    server = Server(settings["token"], settings["names"], Path(settings["folder"]))
    await (runner := web.AppRunner(server.app(), access_log=None)).setup()
    try:
        await web.TCPSite(runner, settings["listen"], settings["port"]).start()
    except OSError as error:
        print(json.dumps({"trouble": os.strerror(error.errno or 0)}), flush=True)
        return
    print(json.dumps({"port": runner.addresses[0][1]}), flush=True)
    if hasattr(os, "nice"):
        os.nice(10)
    while line := await asyncio.to_thread(sys.stdin.buffer.readline):
        server.answers.put_nowait(json.loads(line))


if __name__ == "__main__":
    # A stop is the controller's to make, and the page is to show it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    logging.disable()  # Bad requests would scroll through the controller's terminal.
    asyncio.run(_serve())
