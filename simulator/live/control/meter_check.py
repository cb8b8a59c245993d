"""Whether the meter's power, its counters and the devices tell the same story."""

from dataclasses import dataclass, field

from simulator.live.control.metering import Metering
from simulator.live.modbus.readings import Reading

# They are compared over at least this long and this many readings, so that clouds average out.
_SPAN_S, _READINGS = 300, 3
# Two figures may differ by this share of the larger, and by this share of capacity for own use.
_APART, _OWN_USE = 0.25, 0.02


@dataclass
class MeterCheck:
    _readings: list[Reading] = field(default_factory=list)
    _warning: str | None = None

    def warning(self, metering: Metering, reading: Reading) -> str | None:
        """What is wrong, if anything. A verdict stands until enough power flows for another."""
        if self._readings and reading.instant - self._readings[-1].instant > metering.gap_s:
            self._readings = []
        self._readings.append(reading)
        if (
            len(self._readings) > _READINGS
            and reading.instant - self._readings[0].instant >= _SPAN_S
        ):
            self._judge(metering)
            self._readings = [reading]
        return self._warning

    def _judge(self, metering: Metering) -> None:
        readings, first, last = self._readings, self._readings[0], self._readings[-1]
        own_use_mw = _OWN_USE * max(metering.site.capacity_mw, metering.site.battery.power_mw)
        powers_mw = [reading.meter_mw for reading in readings]
        meter_mw = sum(powers_mw) / len(readings)
        devices_mw = sum(r.pv_mw + r.battery_mw for r in readings) / len(readings)
        counted, counted_mw = metering.counted(first, last), meter_mw
        if {"exported", "imported"} <= counted.keys():
            net_mwh = counted["exported"] - counted["imported"]
            counted_mw = 3600 * net_mwh / (last.instant - first.instant)

        def differ(one_mw: float, other_mw: float) -> bool:
            return abs(one_mw - other_mw) > own_use_mw + _APART * max(abs(one_mw), abs(other_mw))

        if differ(meter_mw, devices_mw):
            self._warning = (
                "The meter's power disagrees with the inverters' and batteries'. "
                "Check scada.meter_positive and scada.units."
            )
        # Between readings, the power may have been anywhere within those seen.
        elif differ(counted_mw, min(max(counted_mw, min(powers_mw)), max(powers_mw))):
            self._warning = (
                "The meter's energy counters disagree with its power, so the ledger may be wrong. "
                "Check that TotWhExp counts export, and its scale factor."
            )
        elif min(map(abs, powers_mw)) > 2 * own_use_mw:
            self._warning = None
