"""Whether the meter's power, its counters and the devices tell the same story."""

from dataclasses import dataclass, field

from simulator.live.control.counters import APART
from simulator.live.control.metering import Metering
from simulator.live.control.progress import Progress
from simulator.live.modbus.readings import Reading

# They are compared over at least this long and this many readings, so that clouds average out.
_SPAN_S, _READINGS = 300, 3
# Two figures may also differ by this share of capacity, for the site's own use.
_OWN_USE = 0.02


@dataclass
class MeterCheck:
    _readings: list[Reading] = field(default_factory=list)
    _warning: str | None = None
    _ahead_mwh: float = 0.0  # of the counters, at the first of the readings

    def warning(self, metering: Metering, progress: Progress) -> str | None:
        """What is wrong, if anything. A verdict stands until enough power flows for another."""
        reading, tally = progress.reading, progress.tallies.get("meter")
        ahead_mwh = tally.ahead_mwh if tally else 0.0
        if not self._readings or reading.instant - self._readings[-1].instant > metering.gap_s:
            self._readings, self._ahead_mwh = [], ahead_mwh
        self._readings.append(reading)
        if (
            len(self._readings) > _READINGS
            and reading.instant - self._readings[0].instant >= _SPAN_S
        ):
            self._judge(metering, ahead_mwh - self._ahead_mwh)
            self._readings, self._ahead_mwh = [reading], ahead_mwh
        return self._warning

    def _judge(self, metering: Metering, uncounted_mwh: float) -> None:
        readings, first, last = self._readings, self._readings[0], self._readings[-1]
        own_use_mw = _OWN_USE * max(metering.site.capacity_mw, metering.site.battery.power_mw)
        powers_mw = [reading.meter_mw for reading in readings]
        meter_mw = sum(powers_mw) / len(readings)
        devices_mw = sum(r.pv_mw + r.battery_mw for r in readings) / len(readings)
        counted, counted_mw = metering.counted(first, last), meter_mw
        if {"exported", "imported"} <= counted.keys():
            net_mwh = counted["exported"] - counted["imported"] + uncounted_mwh
            counted_mw = 3600 * net_mwh / (last.instant - first.instant)

        def differ(one_mw: float, other_mw: float) -> bool:
            return abs(one_mw - other_mw) > own_use_mw + APART * max(abs(one_mw), abs(other_mw))

        # A load explains any import, but no export beyond what the devices give.
        if differ(meter_mw, devices_mw) and (meter_mw > devices_mw or not metering.has_load):
            self._warning = (
                "The meter's power disagrees with the inverters' and batteries'. "
                "Check scada.meter_positive, and scada.units or the map's signs and scales."
            )
        # Between readings, the power may have been anywhere within those seen.
        elif differ(counted_mw, min(max(counted_mw, min(powers_mw)), max(powers_mw))):
            self._warning = (
                "The meter's energy counters disagree with its power, so the ledger may be wrong. "
                "Check which of them counts export, and their scale."
            )
        elif min(map(abs, powers_mw)) > 2 * own_use_mw:
            self._warning = None
