"""Where the operator's thread meets the controller's: the overrides in force."""

import threading
from typing import Any

from simulator.live.control.overrides import Override, Overrides
from simulator.live.state.journal import Journal
from simulator.live.status.log import Status, iso_utc, local_time


class Shift:
    """An override is on disk before it takes effect. `news` wakes the desk between its events."""

    def __init__(self, journal: Journal, status: Status) -> None:
        self._journal, self._status, self._lock = journal, status, threading.Lock()
        self.news = threading.Event()
        status.overrides = Overrides.kept_in(journal)

    def impose(self, override: Override) -> None:
        with self._lock:
            self._put(self._status.overrides.plus(override))
        until = local_time(override.end, self._status.timezone)
        fields: dict[str, Any] = override._asdict() | {"end": iso_utc(override.end)}
        self._status.log("override", f"{override} until {until}: {override.reason}", **fields)

    def release(self, name: str, reason: str) -> bool:
        """False if there is no such override."""
        with self._lock:
            return name in self._status.overrides and self._end(name, reason)

    def expire(self, now: float) -> None:
        if any(override.end <= now for override in self._status.overrides.values()):
            with self._lock:
                overrides = self._status.overrides
                for name in overrides.keys() - overrides.at(now).keys():
                    self._end(name, "its time is up")

    def _end(self, name: str, reason: str) -> bool:
        self._put(self._status.overrides.without(name))
        message = f"The override of {name} has ended: {reason}"
        self._status.log("override_ended", message, name=name, reason=reason)
        return True

    def _put(self, overrides: Overrides) -> None:
        overrides.keep_in(self._journal)
        self._status.overrides = overrides
        self.news.set()
