"""A clock that is believed only when it agrees with the time that has passed."""

import time

# It may be set by this much at once. A longer leap is believed when it has lasted this long.
_STEP_S, PROOF_S = 30, 300


def steady_seconds() -> float:
    """Nobody can set these. On Linux they also count while the computer sleeps."""
    boot = getattr(time, "CLOCK_BOOTTIME", None)
    return time.monotonic() if boot is None else time.clock_gettime(boot)


class Clock:
    """`offset_s` is the time less the steady seconds. `leap_s` is a leap that is in doubt."""

    def __init__(self) -> None:
        self.offset_s: float | None = None
        self.leap_s: float | None = None
        self._leapt_at = 0.0

    def now(self, shown: float, steady: float) -> float:
        """The time, from what the clock shows and the steady seconds at that moment."""
        leap_s = 0.0 if self.offset_s is None else shown - steady - self.offset_s
        if abs(leap_s) > _STEP_S:
            if self.leap_s is None or abs(leap_s - self.leap_s) > _STEP_S:
                self.leap_s, self._leapt_at = leap_s, steady
            if steady - self._leapt_at < PROOF_S:
                return shown - leap_s
        self.offset_s, self.leap_s = shown - steady, None
        return shown
