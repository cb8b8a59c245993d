"""What has been measured: of each interval, and of the one that is running."""

from dataclasses import asdict, dataclass, field
from typing import Any

from controller.plant.site import Delivery
from simulator.live.control.counters import Tally
from simulator.live.modbus.readings import Reading, SetPoints

MISSED, ESTIMATED = "missed", "estimated"


@dataclass
class Interval:
    """What was measured in one interval, or so far. PV is as it reaches the meter.

    `calls` has the part of each reserve product that was called, as a mean over the whole interval.
    `charge_mw` and `discharge_mw` are the least that the battery could do at any of its readings.
    `orders` has, by column, the part of the interval under an order, and that part times its MW.
    """

    start: int
    opening_mwh: float
    stored_mwh: float
    produced_mwh: float = 0.0
    curtailed_mwh: float = 0.0
    battery_mwh: float = 0.0
    marks: list[str] = field(default_factory=list)
    calls: dict[str, float] = field(default_factory=dict)
    charge_mw: float | None = None
    discharge_mw: float | None = None
    orders: dict[str, list[float]] = field(default_factory=dict)
    load_mwh: float = 0.0

    @property
    def delivery(self) -> Delivery:
        """Rounding may leave a load below zero. That counts as output, so the meter's sum holds."""
        load_mwh, flows = max(self.load_mwh, 0.0), (self.curtailed_mwh, self.battery_mwh)
        available_mwh = self.produced_mwh + self.curtailed_mwh + (load_mwh - self.load_mwh)
        return Delivery(available_mwh, *flows, self.stored_mwh, load_mwh=load_mwh)

    def mark(self, name: str) -> None:
        self.marks = sorted({*self.marks, name})

    def note_limits(self, reading: Reading) -> None:
        if self.charge_mw is None or reading.charge_mw < self.charge_mw:
            self.charge_mw = reading.charge_mw
        if self.discharge_mw is None or reading.discharge_mw < self.discharge_mw:
            self.discharge_mw = reading.discharge_mw

    def note_order(self, column: str, limit_mw: float, part: float) -> None:
        so_far, weighted_mw = self.orders.get(column, (0.0, 0.0))
        self.orders[column] = [so_far + part, weighted_mw + part * limit_mw]

    def mean_limit_mw(self, column: str, usual_mw: float) -> float:
        """Over the whole interval, with the site's usual limit while there was no order."""
        part, weighted_mw = self.orders.get(column, (0.0, 0.0))
        return weighted_mw + max(1 - part, 0.0) * usual_mw


@dataclass
class Progress:
    """All that metering needs to go on: the last good reading, and the set-points since then.

    `tallies` are for the counters of the `battery`, and of the `meter` or else the `pv`. The two
    `unsteered` are corrections in the running interval that the set-points are not to make up for.
    """

    reading: Reading
    running: Interval
    sent: SetPoints | None = None
    doubted_since: float | None = None
    tallies: dict[str, Tally] = field(default_factory=dict)
    unsteered_pv_mwh: float = 0.0
    unsteered_battery_mwh: float = 0.0

    def plain(self) -> dict[str, Any]:
        return asdict(self) | {"sent": self.sent and self.sent._asdict()}

    @classmethod
    def from_plain(cls, kept: dict[str, Any]) -> "Progress":
        nested: dict[str, Any] = {
            "reading": Reading(**kept["reading"]),
            "running": Interval(**kept["running"]),
            "sent": kept["sent"] and SetPoints(**kept["sent"]),
            "tallies": {name: Tally(**it) for name, it in kept.get("tallies", {}).items()},
        }
        return cls(**kept | nested)
