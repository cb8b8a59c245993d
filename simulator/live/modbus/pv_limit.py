"""An inverter's limit, which a grid operator's equipment may set too. Theirs is never raised."""

import math

from simulator.live.modbus.controls import Control
from simulator.live.modbus.readings import LimitRecord


class PvLimit:
    """`record` outlasts every scan and restart. All powers are in MW."""

    def __init__(self, control: Control, record: LimitRecord, rated_mw: float) -> None:
        self.control, self.record, record.rated_mw = control, record, rated_mw
        self.usual_mw = rated_mw  # its part of the site's own export limit
        self._wanted_mw = self._safe_mw = rated_mw
        self._fresh_until, self._was_theirs = -math.inf, False

    def look(self, instant: float) -> None:
        """Take in the limit as last read."""
        record, held_mw = self.record, self.control.held_mw
        ours_mw = record.ours_mw or [record.rated_mw]
        if instant > self._fresh_until:  # It may have reverted, or been left safe.
            ours_mw = [*ours_mw, *record.safe_mw, *[self.usual_mw] * (record.theirs_mw is None)]
        if held_mw is None or any(self.control.stands_at(mw) for mw in ours_mw):
            return
        # They have lifted it if they raised it to what the grid always takes.
        highest_mw = max(record.ours_mw or [record.rated_mw])
        raised = held_mw > max(highest_mw, record.theirs_mw or 0.0)
        free = held_mw >= record.rated_mw or self.control.stands_at(record.rated_mw)
        ample = held_mw > self.usual_mw or self.control.stands_at(self.usual_mw)
        record.theirs_mw = None if free or (raised and ample) else held_mw
        record.ours_mw = [min(held_mw, record.rated_mw)]
        record.safe_mw = [mw for mw in record.safe_mw if mw > held_mw]

    def intend(self, power_mw: float, safe_mw: float) -> None:
        """Put on record what `put` will write, so that a restart knows it as ours."""
        record = self.record
        theirs_mw = math.inf if record.theirs_mw is None else record.theirs_mw
        self._safe_mw = min(safe_mw, theirs_mw)
        self._wanted_mw = self._told_apart(min(power_mw, theirs_mw))
        record.ours_mw = [*{*(record.ours_mw or [record.rated_mw]), self._wanted_mw}]
        record.safe_mw = [*{*record.safe_mw, self._safe_mw}]

    def put(self, instant: float, revert_s: int) -> bool:
        """True if someone else had raised it, other than to lift a limit of their own."""
        control, record = self.control, self.record
        known_mw = record.theirs_mw
        control.refresh()
        self.look(instant)
        if changed := record.theirs_mw != known_mw:
            # That is not on disk yet, so the register must go on showing it.
            self._wanted_mw = record.ours_mw[0]
            self._safe_mw = min(self._safe_mw, self._wanted_mw)
        control.fall_back_to(self._safe_mw)
        # A timer would lift an order if it has no fallback, and bring back one that they lift.
        lasting = self._safe_mw < self.usual_mw and not control.has_fallback
        lasting |= changed or (record.theirs_mw is not None and self._wanted_mw <= self._safe_mw)
        self._fresh_until = -math.inf
        foreign = control.send(self._wanted_mw, 0 if lasting else revert_s)
        self._fresh_until = instant + revert_s / 2
        record.ours_mw, record.safe_mw = [self._wanted_mw], [] if lasting else [self._safe_mw]
        was_theirs, self._was_theirs = self._was_theirs, record.theirs_mw is not None
        return foreign and not (was_theirs or self._was_theirs)

    def _told_apart(self, power_mw: float) -> float:
        """Orders come in tenths of the rating, and would not show over the same value of ours.

        So ours is a step lower, or for zero a step higher, unless the grid's limit is there anyway.
        """
        step_mw, tenth_mw = self.control.step_mw, self.record.rated_mw / 10
        tenths = round(power_mw / tenth_mw)
        is_round = -1e-6 * step_mw <= power_mw - tenths * tenth_mw < step_mw < tenth_mw / 5
        if not is_round or tenths >= 10 or abs(power_mw - self._safe_mw) < step_mw:
            return power_mw
        return tenths * tenth_mw - step_mw if tenths else step_mw
