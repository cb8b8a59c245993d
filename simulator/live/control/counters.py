"""Energy from readings of power, put right whenever the counters move."""

from dataclasses import dataclass
from typing import NamedTuple

# Counters refresh at least this often while power flows, or else they are stuck.
SLOWEST_S = 1200
# The share by which counters and power may differ, and still tell the same story.
APART = 0.25


class Step(NamedTuple):
    """From one reading to the next. `counted_mwh` is None while the counters stand still.

    `by_power_mwh` is as the later reading has it, and `expected_mwh` as the earlier one foretold.
    `inside_s` is how long the interval has run.
    """

    counted_mwh: float | None
    by_power_mwh: float
    expected_mwh: float
    power_mw: float
    seconds: float
    inside_s: float
    is_gap: bool


class Booked(NamedTuple):
    """A step's energy, and the part of it that is no reason to steer: a correction that is an
    earlier interval's, or that the power does not bear out."""

    mwh: float
    unsteered_mwh: float = 0.0


@dataclass
class Tally:
    """For the counters of one place: what has been booked since they last moved.

    They are `slow` once they have not kept up with a flow that two readings agree on, and `lost`
    while the last thing that they showed could not be believed.
    """

    ahead_mwh: float = 0.0
    gross_mwh: float = 0.0
    still_s: float = 0.0
    flowing_s: float = 0.0
    after_gap: bool = False
    slow: bool = False
    lost: bool = False

    @property
    def is_stuck(self) -> bool:
        return self.flowing_s > SLOWEST_S

    def take(self, step: Step, rounding_mw: float, quiet_mw: float) -> Booked:
        """A flow under `quiet_mw` may be a sensor's offset, which no counter need show."""
        self.still_s += step.seconds
        hours, doubt_mwh = step.seconds / 3600, abs(step.by_power_mwh - step.expected_mwh)
        behind_mwh = abs(step.by_power_mwh - (step.counted_mwh or 0.0))
        self.slow |= not step.is_gap and behind_mwh > 2 * doubt_mwh + rounding_mw * hours
        if step.counted_mwh is None:
            return Booked(self._stood(step, quiet_mw * hours))
        apart_mwh, unseen_mwh = self.ahead_mwh + step.by_power_mwh - step.counted_mwh, 0.0
        if self.slow:  # They may have refreshed at any time since the last reading.
            tail_mwh = step.power_mw * min(step.seconds, SLOWEST_S) / 3600
            least, most = sorted((0.0, tail_mwh if step.is_gap else step.by_power_mwh))
            unseen_mwh = min(max(apart_mwh, least), most)
        correction_mwh = unseen_mwh - apart_mwh
        allowed_mwh = APART * (self.gross_mwh + abs(step.by_power_mwh))
        allowed_mwh += doubt_mwh + quiet_mw * self.still_s / 3600
        unwatched = (self.after_gap or step.is_gap) and not self.is_stuck
        borne_out = unwatched or abs(correction_mwh) <= allowed_mwh
        self.lost = bool(self.flowing_s) and not borne_out
        if self.lost:  # They have missed what flowed while they stood.
            correction_mwh = unseen_mwh = 0.0
        ours = 1.0 if step.is_gap else borne_out * min(step.inside_s / self.still_s, 1.0)
        self.slow &= not self.is_stuck
        self.ahead_mwh, self.after_gap = unseen_mwh, step.is_gap and self.slow
        self.gross_mwh, self.still_s, self.flowing_s = abs(unseen_mwh), 0.0, 0.0
        return Booked(step.by_power_mwh + correction_mwh, (1 - ours) * correction_mwh)

    def _stood(self, step: Step, quiet_mwh: float) -> float:
        self.after_gap |= step.is_gap
        flows = abs(step.by_power_mwh) > quiet_mwh
        self.slow |= flows and abs(step.expected_mwh) > quiet_mwh
        if not self.slow:
            return 0.0
        self.ahead_mwh += step.by_power_mwh
        self.gross_mwh += abs(step.by_power_mwh)
        self.flowing_s += flows * step.seconds
        return step.by_power_mwh
