"""Signs that a plant which answers is nevertheless not well."""

from dataclasses import dataclass

from controller.plant.battery import Battery
from simulator.live.control.counters import SLOWEST_S
from simulator.live.control.metering import Metering
from simulator.live.control.progress import Progress
from simulator.live.modbus.readings import BadData, Reading

# A heartbeat counts seconds, so it must have moved after this long.
_BEAT_S = 3
# The battery may take this long to ramp, and then stray by this share of its power.
_RAMP_S, _STRAY = 60, 0.1
# A limit on charge this near to full, or on discharge this near to empty, passes as it moves away.
_TAPER = 0.3
# A state of charge must show a change of this share of the battery.
_SEEN = 0.02


def lasting_mw(battery: Battery, reading: Reading) -> float:
    """The power to plan with. The cycle still keeps to each way's own limit of the moment."""
    limits_mw, stored_mwh = [battery.power_mw], reading.stored_mwh
    if (
        stored_mwh < (1 - _TAPER) * battery.energy_mwh
        and reading.charge_mw < 0.99 * battery.charge_mw
    ):
        limits_mw.append(reading.charge_mw)
    if (
        stored_mwh > _TAPER * battery.energy_mwh
        and reading.discharge_mw < 0.99 * battery.discharge_mw
    ):
        limits_mw.append(reading.discharge_mw)
    return min(limits_mw)


@dataclass
class Alarms:
    metering: Metering
    _beats: tuple[float, list[float | None]] | None = None
    _changed: Reading | None = None
    _strayed_since: float | None = None

    def check_fresh(self, reading: Reading, beats: list[float | None]) -> None:
        """Raise if a heartbeat has stopped or, with none, if power flows and yet nothing moves."""
        if self._beats is None or all(a != b for a, b in zip(beats, self._beats[1], strict=False)):
            self._beats = (reading.instant, beats)
        elif reading.instant - self._beats[0] >= _BEAT_S:
            raise BadData("its heartbeat has stopped, so its values are frozen")
        outside = {
            "instant": reading.instant,
            "calls": reading.calls,
            "orders_mw": reading.orders_mw,
        }
        if self._changed is None or vars(self._changed) | outside != vars(reading):
            self._changed = reading
        still_s, metering = reading.instant - self._changed.instant, self.metering
        # Ten steps of a counter that is as coarse as an hour of the coarsest power register.
        due_mwh = max(abs(reading.meter_mw), abs(reading.battery_mw)) * still_s / 3600
        overdue = still_s >= SLOWEST_S and due_mwh > 10 * metering.resolution.power_mw
        # Counters may be slow, but a battery that works moves its state of charge.
        moved_mwh = abs(reading.battery_mw) * still_s / 3600
        visible_mwh = max(
            10 * metering.resolution.stored_mwh, _SEEN * metering.site.battery.energy_mwh
        )
        overdue |= 0 < visible_mwh < moved_mwh
        if overdue and still_s >= metering.gap_s and reading.counters_mwh and not beats:
            raise BadData("power flows but no counter moves, so its values are frozen")

    def battery(self, progress: Progress) -> dict[str, str | None]:
        """By the mark that it gives an interval, what is wrong with the battery, or None."""
        battery, reading = self.metering.site.battery, progress.reading
        able_mw = lasting_mw(battery, reading)
        short = able_mw < battery.power_mw
        return {
            "tripped": _if(short and not able_mw, "The battery is off or at fault; PV runs alone."),
            "derated": _if(
                short and able_mw > 0, f"The battery is derated to {able_mw:g} MW, and planned so."
            ),
            "soc_doubted": _if(
                progress.doubted_since is not None,
                "The state of charge disagrees with the energy counted. Both are kept in the band.",
            ),
            "disobeyed": _if(
                self._strays(progress) and able_mw > 0, "The battery does not follow its set-point."
            ),
        }

    def counters(self, progress: Progress) -> str | None:
        doubted = [
            place for place, tally in progress.tallies.items() if tally.is_stuck or tally.lost
        ]
        return _if(
            bool(doubted),
            f"The energy counters of the {' and the '.join(doubted)} stand still or have lost "
            "count. Energy is taken from the readings of power.",
        )

    def _strays(self, progress: Progress) -> bool:
        reading, sent, battery = progress.reading, progress.sent, self.metering.site.battery
        # A battery is right to stop early at either end of its band, or when the sun goes.
        margin_mwh = 0.01 * battery.energy_mwh
        free = battery.min_mwh + margin_mwh < reading.stored_mwh < battery.max_mwh - margin_mwh
        off_mw = 0.0
        if sent and free:
            due_mw = min(max(sent.battery_mw, -reading.charge_mw), reading.discharge_mw)
            off_mw = min(abs(reading.battery_mw - mw) for mw in (due_mw, sent.battery_mw))
        if off_mw <= _STRAY * battery.power_mw:
            self._strayed_since = None
            return False
        self._strayed_since = self._strayed_since or reading.instant
        return reading.instant - self._strayed_since >= _RAMP_S


def _if(condition: bool, message: str) -> str | None:
    return message if condition else None
