"""Alarms, their ends and bids that wait, sent through Apprise. Each receiver has its own thread."""

import os
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from market.errors import InputError
from simulator.live.status.log import Status

ALERTS_VARIABLE = "PVBESS_ALERTS"
# A receiver gets at most one message in `GAP_S`. An alarm has ended once it is `CALM_S` away.
GAP_S, CALM_S = 30.0, 300.0
# An alarm whose words change, as with a second missed gate, is told again after this long.
_AGAIN_S = 3600
_LOOK_S, _LAST_WORD_S = 0.2, 5.0
_WAITS = "waiting "


class Digest:
    """What one receiver has yet to be told. An alarm that comes and goes is told once."""

    def __init__(self) -> None:
        self._told: dict[str, tuple[str, float]] = {}
        self._seen_at: dict[str, float] = {}
        self.lines: dict[str, str] = {}

    def take(self, active: Mapping[str, str], now: float) -> None:
        for kind, text in active.items():
            self._seen_at[kind], (told, then) = now, self._told.get(kind, ("", now))
            if not told or (text != told and now - then >= _AGAIN_S):
                self.lines[kind] = text if kind.startswith(_WAITS) else f"Alarm: {text}"
                self._told[kind] = text, now
        for kind in self._told.keys() - active.keys():
            if kind.startswith(_WAITS):
                self.lines.pop(kind, None)
            elif now - self._seen_at[kind] >= CALM_S:
                self.lines[kind] = f"Ended: {self._told[kind][0]}"
            else:
                continue
            del self._told[kind], self._seen_at[kind]


@contextmanager
def alerting(status: Status, folder: Path) -> Iterator[None]:
    """To the receivers whose URLs are in the environment, since those often hold passwords."""
    done, threads = threading.Event(), []
    for number, url in enumerate(os.environ.get(ALERTS_VARIABLE, "").split(), 1):
        from apprise import Apprise

        if not (receiver := Apprise()).add(url):
            raise InputError(
                f"URL {number} in {ALERTS_VARIABLE} is not one that Apprise knows. Write it as "
                "in json://host/path or mailtos://user:password@host, with spaces between URLs."
            )
        given = (receiver, f"alerts_{number}", f"pvbess {folder.resolve().name}", status, done)
        threads.append(threading.Thread(target=_tell, args=given, daemon=True))
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        done.set()
        give_up = time.monotonic() + _LAST_WORD_S
        for thread in threads:
            thread.join(max(give_up - time.monotonic(), 0))


def _tell(receiver: Any, kind: str, title: str, status: Status, done: threading.Event) -> None:
    digest, next_at, is_last = Digest(), 0.0, False
    while not is_last:
        is_last = done.wait(_LOOK_S)
        active = status.all_problems | {_WAITS + name: it for name, it in status.waiting.items()}
        active.pop(kind, None)
        digest.take(
            active | ({"failure": status.failure} if status.failure else {}), time.monotonic()
        )
        if digest.lines and (is_last or time.monotonic() >= next_at):
            if sent := receiver.notify("\n".join(digest.lines.values()), title, body_format="text"):
                digest.lines.clear()
            trouble = f"Receiver {kind.partition('_')[2]} of {ALERTS_VARIABLE} takes no alerts."
            status.problem(kind, None if sent else trouble)
            next_at = time.monotonic() + GAP_S
