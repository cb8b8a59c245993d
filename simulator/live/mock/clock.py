"""The mock's clock, which a controller can hold back so that a fast run is repeatable."""

import time
from collections.abc import Callable

FIRST_WAIT_S = 120.0
# This much waiting is made up afterwards, so that the mean speed is the one asked for.
_MADE_UP_S = 2.0


class Clock:
    """Runs from `start` to `end` at `speed` plant seconds a second.

    A fast clock does not pass the instant that the controller last allowed, unless the controller
    is then silent for `patience_s`. Up to `hurry_until`, it jumps to each allowed instant.
    """

    def __init__(
        self,
        start: float,
        end: float,
        speed: float = 1.0,
        patience_s: float = 0.0,
        hurry_until: float = 0.0,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self.end, self.speed, self.waits = end, speed, speed > 1 and patience_s > 0
        self._patience_s, self._hurry_until, self._monotonic = patience_s, hurry_until, monotonic
        self._time, self._allowed, self._looked = start, start, monotonic()
        self._owed = 0.0
        self._waits_until = self._looked + (speed > 1) * max(patience_s, FIRST_WAIT_S)

    def now(self) -> int:
        looked, self._looked = self._looked, self._monotonic()
        held_s = max(min(self._looked, self._waits_until) - looked, 0.0)
        owed = self._owed + held_s * self.speed
        reached = max(min(self._time + owed, self._allowed), self._time)
        self._owed = min(owed - (reached - self._time), _MADE_UP_S * self.speed)
        self._time = min(reached + (self._looked - looked - held_s) * self.speed, self.end)
        return int(self._time)

    def visited(self) -> None:
        """A fast clock with no patience still waits for its first client."""
        if not self.waits:
            self.now()
            self._waits_until = min(self._waits_until, self._looked)

    def allow(self, instant: float) -> None:
        if self.waits:
            self.now()
            self._allowed, self._waits_until = instant, self._looked + self._patience_s
            self._time = max(self._time, min(instant, self._hurry_until))
