"""Whether the page's clients delay the control cycle.

    python -m benchmarks.page [--seconds N]

S5 runs a mock on the wall clock, with a cycle each second. The figure is the time from a cycle's
being due to its set-points' being read back. Clients come from another process, and the loads take
turns, so that other work on the machine falls on all alike.
"""

import argparse
import asyncio
import multiprocessing
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Any

import aiohttp
import numpy as np

from market.calendar import DAY
from simulator.cli.options import EXAMPLES
from simulator.config.loading import load_config
from simulator.live.control.cycle import Follower
from simulator.live.mock.launch import mock_process, script_for
from simulator.live.operate import operate
from simulator.live.status.access import kept_access
from simulator.live.status.log import Status

LOADS, TURNS, CLIENTS = ("no client", "50 open pages", "50 busy and 50 stalled clients"), 3, 50


async def _clients(load: str, access: dict[str, str], begun: Event) -> None:
    """A page asks for all that one does with every part unfolded, and for the plan each time."""
    hold = {"kind": "hold", "until": "2h", "reason": "A benchmark"}
    headers, busy = {"Authorization": f"Bearer {access['token']}"}, load == LOADS[2]

    async def client(number: int) -> None:
        async with aiohttp.ClientSession(access["url"], headers=headers) as session:
            await asyncio.sleep(number / CLIENTS)
            while True:
                for path in ("state", "plan", "bids", "log"):
                    async with session.get(f"/api/{path}", raise_for_status=True) as reply:
                        await reply.read()
                if not busy:
                    await asyncio.sleep(1)
                elif number % 2:
                    (await session.post("/api/preview", json=hold, raise_for_status=True)).close()
                else:
                    for _ in range(100):
                        await (await session.get("/api/state", headers={"Origin": "null"})).read()

    host, port = access["url"].removeprefix("http://").split(":")
    stalled = [await asyncio.open_connection(host, port) for _ in range(CLIENTS * busy)]
    for _, writer in stalled:
        writer.write(b"GET /api/state HTTP/1.1\r\nHo")
    begun.set()
    await asyncio.gather(*map(client, range(CLIENTS)) if load != LOADS[0] else [asyncio.Future()])


def _load(*given: Any) -> None:
    asyncio.run(_clients(*given))


def _timed_cycles() -> list[float]:
    """The list that each cycle's seconds go into from now on."""
    seconds, due, schedule, steer = [], [0.0], Follower._schedule, Follower._steer

    def scheduled(follower: Follower) -> None:
        due[0] = follower._due
        schedule(follower)

    def steered(follower: Follower) -> None:
        steer(follower)
        seconds.append(time.time() - due[0])

    Follower._schedule, Follower._steer = scheduled, steered  # type: ignore[method-assign, assignment]
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=30, help="of each load's three turns")
    turn_s, today = parser.parse_args().seconds, datetime.now(UTC).date()
    scada = {"clock": "wall", "cycle_seconds": 1, "metrics_port": 0}
    keys = {"period": {"start": today, "end": today + DAY}, "scada": scada}
    config, status, done = load_config(EXAMPLES / "live.yaml", keys), Status(), list[bool]()
    context = multiprocessing.get_context("spawn")
    cycles = _timed_cycles()
    found = defaultdict[str, list[float]](list)
    with (
        mock_process(script_for(config, start="now")) as port,
        tempfile.TemporaryDirectory() as out,
        ThreadPoolExecutor(1) as pool,
    ):
        config = load_config(config, {"scada.port": port})
        run = pool.submit(operate, config, Path(out), status=status, stopped=lambda: bool(done))
        try:
            while status.mode != "following" and not run.done():
                time.sleep(1)
            for load in LOADS * TURNS:
                given = load, kept_access(Path(out)), (begun := context.Event())
                (clients := context.Process(target=_load, args=given, daemon=True)).start()
                begun.wait()
                cycles.clear()
                time.sleep(turn_s)
                found[load] += cycles
                assert clients.is_alive(), "a client was refused"
                clients.kill()
                time.sleep(6)  # The last previews are still being answered.
        finally:
            done.append(True)
        run.result()
    print("| Load | Cycles | Median, ms | 95th percentile | Longest |\n|---|--:|--:|--:|--:|")
    for load, seconds in found.items():
        figures = " | ".join(f"{ms:.0f}" for ms in 1000 * np.percentile(seconds, [50, 95, 100]))
        print(f"| {load.capitalize()} | {len(seconds)} | {figures} |")


if __name__ == "__main__":
    main()
