"""The plant behind its meter: what it can be told, and what it then does."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from controller.plant.battery import Battery
from controller.plant.envelope import FULL, NOTHING_HELD, Availability, Envelope, Held
from market.arrays import Floats


class _Rule(NamedTuple):
    target_mwh: float
    battery_min_mwh: float
    battery_max_mwh: float
    curtail_above_mwh: float
    absorb_mwh: float


class Command(_Rule):
    """What to do in one interval, whatever the sun does. All in MWh over the interval.

    The battery holds delivery at `target_mwh` as far as its two bounds allow. Delivery above
    `curtail_above_mwh` or the export limit is avoided first by the battery, whose flow falls as
    far as `absorb_mwh`, and then by curtailing. Before all that, the battery keeps the import
    within `peak_mwh` as far as it can. The default is idle, with no curtailment.

    Programs unpack a command into five values, so `peak_mwh` is no item of the tuple.
    """

    peak_mwh = math.inf

    def __new__(
        cls,
        target_mwh: float = 0.0,
        battery_min_mwh: float = 0.0,
        battery_max_mwh: float = 0.0,
        curtail_above_mwh: float = math.inf,
        absorb_mwh: float = 0.0,
        peak_mwh: float = math.inf,
    ) -> "Command":
        rule = target_mwh, battery_min_mwh, battery_max_mwh, curtail_above_mwh, absorb_mwh
        command = tuple.__new__(cls, rule)
        if peak_mwh != math.inf:
            command.peak_mwh = peak_mwh
        return command

    def _asdict(self) -> dict[str, float]:
        return super()._asdict() | {"peak_mwh": self.peak_mwh}

    def _replace(self, **changes: float) -> "Command":
        return Command(**self._asdict() | changes)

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
    load_mwh: float = 0.0

    @property
    def delivered_mwh(self) -> float:
        return self.available_mwh - self.curtailed_mwh + self.battery_mwh - self.load_mwh


@dataclass(frozen=True)
class Site:
    """A solar plant and a battery behind one grid connection, and any inverter that they share.

    The export and import limits are each the tighter of the connection's and the inverter's.
    `period` is what a yearly cap on cycles covers.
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

    def ratings_mw(self, availability: Availability = FULL) -> tuple[Any, Any, Any, Any]:
        """What is in service: to charge, to discharge, to import and to export."""
        charge_mw, discharge_mw = self.battery.charge_mw, self.battery.discharge_mw
        if availability is FULL:
            return charge_mw, discharge_mw, self.import_limit_mw, self.export_limit_mw
        return (
            charge_mw * availability.battery,
            discharge_mw * availability.battery,
            np.minimum(self.import_limit_mw, availability.import_mw),
            np.minimum(self.export_limit_mw, availability.export_mw),
        )

    def envelope(
        self,
        hours: Floats | float,
        held: Held = NOTHING_HELD,
        availability: Availability = FULL,
        load_mw: Floats | float | None = None,
    ) -> Envelope:
        """The bounds over intervals of these lengths: the ratings, less what is held (eq. 4)."""
        battery = self.battery
        charge_mw, discharge_mw, import_mw, export_mw = self.ratings_mw(availability)
        if not battery.grid_charging:  # Then only a load imports.
            import_mw = 0.0 if load_mw is None else np.minimum(import_mw, load_mw)
        left_mw = (
            charge_mw - held.down_mw,
            discharge_mw - held.up_mw,
            import_mw - held.down_mw,
            export_mw - held.up_mw,
        )
        if availability is not FULL:  # An outage or a limit may leave less than is held.
            left_mw = tuple(np.maximum(mw, 0) for mw in left_mw)
        charge_mw, discharge_mw, import_mw, export_mw = left_mw
        return Envelope(
            charge_mw * hours,
            discharge_mw * hours,
            0.0 - import_mw * hours,
            export_mw * hours,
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
        availability: Availability = FULL,
        load_mwh: float = 0.0,
    ) -> Delivery:
        """Carry out a command as far as every physical limit allows.

        The command steers what is left beside the reserve `held`. A call comes on top, and first,
        as far as the battery in service and the grid's limits allow. The load is always served.
        """
        (target, lowest, highest, curtail_above, absorb), peak_mwh = command, command.peak_mwh
        charge_mwh, discharge_mwh, least_mwh, most_mwh, _, _ = self.envelope(
            step_h, held, availability, load_mwh / step_h if load_mwh else None
        )
        net_mwh, curtail_above = available_mwh - load_mwh, max(curtail_above, -peak_mwh)
        cap_mwh = max(min(curtail_above, most_mwh), least_mwh) if self.curtailment else most_mwh

        flow_mwh = max(min(max(target - net_mwh, lowest), highest), -peak_mwh - net_mwh)
        kept_mwh = min(flow_mwh, absorb, max(most_mwh - net_mwh, 0.0))
        flow_mwh = max(min(flow_mwh, cap_mwh - net_mwh), kept_mwh)
        battery = self.battery
        capped_mwh = battery.flow_mwh(max(battery.daily_draw_mwh - drawn_today_mwh, 0.0))
        flow_mwh = max(flow_mwh, -charge_mwh, min(least_mwh - net_mwh, max(least_mwh, 0.0)))
        flow_mwh = min(flow_mwh, discharge_mwh, capped_mwh) + called_mwh
        excess_mwh = net_mwh - called_mwh - cap_mwh
        if availability is not FULL:
            charge, discharge, taken, fed = (mw * step_h for mw in self.ratings_mw(availability))
            flow_mwh = max(flow_mwh, -charge, min(-taken - net_mwh, 0.0))
            flow_mwh = min(flow_mwh, discharge, fed + load_mwh)
            excess_mwh = min(max(excess_mwh, net_mwh - fed), net_mwh + taken)
        filling_mwh, emptying_mwh = battery.reach_mwh(stored_mwh)
        flow_mwh = min(max(flow_mwh, filling_mwh), emptying_mwh)

        curtailed_mwh = min(max(excess_mwh + flow_mwh, 0.0), available_mwh)
        stored_mwh -= battery.drawn_mwh(flow_mwh)
        return Delivery(available_mwh, curtailed_mwh, flow_mwh, stored_mwh, called_mwh, load_mwh)
