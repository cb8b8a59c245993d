"""The plant behind its meter: what it can be told, and what it then does."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from controller.plant.battery import Battery
from controller.plant.envelope import NOTHING_HELD, Envelope, Held
from market.arrays import Floats


class Command(NamedTuple):
    """What to do in one interval, whatever the sun does. All in MWh over the interval.

    The battery holds delivery at `target_mwh` as far as its two bounds allow. Delivery above
    `curtail_above_mwh` or the export limit is avoided first by charging, down to `absorb_mwh`, and
    then by curtailing. The default is an idle battery and no curtailment.
    """

    target_mwh: float = 0.0
    battery_min_mwh: float = 0.0
    battery_max_mwh: float = 0.0
    curtail_above_mwh: float = math.inf
    absorb_mwh: float = 0.0

    @classmethod
    def set_point(cls, battery_mwh: float) -> "Command":
        """A fixed battery flow, discharge positive."""
        return cls(0.0, battery_mwh, battery_mwh)


class Delivery(NamedTuple):
    """What happened in one interval."""

    available_mwh: float
    curtailed_mwh: float
    battery_mwh: float
    stored_mwh: float
    called_mwh: float = 0.0

    @property
    def delivered_mwh(self) -> float:
        return self.available_mwh - self.curtailed_mwh + self.battery_mwh


@dataclass(frozen=True)
class Site:
    """A solar plant and a battery behind one grid connection, and any inverter that they share.

    The two limits are the tighter of the two's. `period` is what a yearly cap on cycles covers.
    """

    battery: Battery
    capacity_mw: float
    export_limit_mw: float
    import_limit_mw: float = 0.0
    curtailment: bool = True
    period: tuple[date, date] | None = None

    @property
    def least_mw(self) -> float:
        """The lowest delivery: zero, or negative where the battery may charge from the grid."""
        return -self.import_limit_mw if self.battery.grid_charging else 0.0

    def envelope(
        self, hours: Floats | float, held: Held = NOTHING_HELD, availability: Any = 1.0
    ) -> Envelope:
        """The bounds over intervals of these lengths: the ratings, less what is held.

        `availability` is the part of the battery's power in service, as a number or by interval.
        """
        battery = self.battery
        charge_mw = battery.charge_mw * availability - held.down_mw
        discharge_mw = battery.discharge_mw * availability - held.up_mw
        if not (isinstance(availability, float) and availability == 1):
            # An outage may leave less than is held.
            charge_mw, discharge_mw = charge_mw * (charge_mw > 0), discharge_mw * (discharge_mw > 0)
        return Envelope(
            charge_mw * hours,
            discharge_mw * hours,
            (self.least_mw + held.down_mw) * hours,
            (self.export_limit_mw - held.up_mw) * hours,
            battery.min_mwh + held.up_mwh / battery.discharge_efficiency,
            battery.max_mwh - held.down_mwh * battery.charge_efficiency,
        )

    def respond(
        self,
        command: Command,
        available_mwh: float,
        stored_mwh: float,
        step_h: float,
        drawn_today_mwh: float = 0.0,
        held: Held = NOTHING_HELD,
        called_mwh: float = 0.0,
        availability: float = 1.0,
    ) -> Delivery:
        """Carry out a command as far as every physical limit allows.

        The command steers what is left beside the reserve `held`. A call comes on top, and first.
        """
        target, lowest, highest, curtail_above, absorb = command
        charge_mwh, discharge_mwh, least_mwh, most_mwh, _, _ = self.envelope(
            step_h, held, availability
        )
        cap_mwh = max(min(curtail_above, most_mwh), least_mwh) if self.curtailment else most_mwh

        flow_mwh = min(max(target - available_mwh, lowest), highest)
        flow_mwh = max(min(flow_mwh, cap_mwh - available_mwh), min(flow_mwh, absorb, 0.0))
        battery = self.battery
        capped_mwh = battery.flow_mwh(max(battery.daily_draw_mwh - drawn_today_mwh, 0.0))
        flow_mwh = max(flow_mwh, -charge_mwh, least_mwh - available_mwh)
        flow_mwh = min(flow_mwh, discharge_mwh, capped_mwh) + called_mwh
        if availability < 1:
            hours = availability * step_h
            flow_mwh = min(max(flow_mwh, -battery.charge_mw * hours), battery.discharge_mw * hours)
        filling_mwh, emptying_mwh = battery.reach_mwh(stored_mwh)
        flow_mwh = min(max(flow_mwh, filling_mwh), emptying_mwh)

        excess_mwh = available_mwh + flow_mwh - called_mwh - cap_mwh
        curtailed_mwh = min(max(excess_mwh, 0.0), available_mwh)
        stored_mwh -= battery.drawn_mwh(flow_mwh)
        return Delivery(available_mwh, curtailed_mwh, flow_mwh, stored_mwh, called_mwh)
