"""What the operator has put in the strategy's place, each until its end."""

import math
from typing import Literal, NamedTuple

from controller.plant.envelope import Availability
from controller.plant.site import Command
from market.stages import Stage
from simulator.live.control.progress import Interval
from simulator.live.state.journal import Journal

Kind = Literal["hold", "power", "cap", "stop_bids"]
# The ledger's mark for an interval under each.
_MARKS = {"hold": "held", "power": "set_power", "cap": "capped"}


class Override(NamedTuple):
    """`mw` is the battery's power, discharge positive, or the most to export."""

    kind: Kind
    end: int
    reason: str
    mw: float = 0.0
    market: str | None = None

    @property
    def name(self) -> str:
        """Of what it overrides. A new override takes the place of one with its name."""
        return {"cap": "export", "stop_bids": f"bids-{self.market}"}.get(self.kind, "battery")

    def __str__(self) -> str:
        way = "charge" if self.mw < 0 else "discharge"
        return {
            "hold": "The battery is held at rest",
            "power": f"The battery is set to {way} at {abs(self.mw):g} MW",
            "cap": f"Export is capped at {self.mw:g} MW",
            "stop_bids": f"Bidding in {self.market} is stopped",
        }[self.kind]


class Overrides(dict[str, Override]):
    """By name. A change makes a new one, so other threads never see half of it."""

    @classmethod
    def kept_in(cls, journal: Journal) -> "Overrides":
        kept = (Override(**fields) for fields in journal.fact("overrides") or ())
        return cls({override.name: override for override in kept})

    def keep_in(self, journal: Journal) -> None:
        journal.keep("overrides", [override._asdict() for override in self.values()])

    def at(self, instant: float) -> "Overrides":
        return Overrides({name: it for name, it in self.items() if instant < it.end})

    def without(self, name: str) -> "Overrides":
        return Overrides({other: it for other, it in self.items() if other != name})

    def plus(self, override: Override) -> "Overrides":
        return Overrides(self | {override.name: override})

    @property
    def battery_mw(self) -> float | None:
        return self["battery"].mw if "battery" in self else None

    @property
    def export_mw(self) -> float:
        return self["export"].mw if "export" in self else math.inf

    def stop_in(self, stage: Stage) -> Override | None:
        return self.get(f"bids-{stage.name}")

    def applied(self, command: Command, hours: float, so_far_mwh: float = 0.0) -> Command:
        """With any set power for some more hours. The command still says when to curtail."""
        if self.battery_mw is None:
            return command
        mwh = so_far_mwh + self.battery_mw * hours
        return command._replace(
            battery_min_mwh=mwh, battery_max_mwh=mwh, absorb_mwh=min(mwh, 0.0), peak_mwh=math.inf
        )

    def capping(self, limits: Availability) -> Availability:
        return limits._replace(export_mw=min(limits.export_mw, self.export_mw))

    def mark(self, interval: Interval) -> None:
        """A cap also bounds the upward reserve that is paid for."""
        for kind in {override.kind for override in self.values()} & _MARKS.keys():
            interval.mark(_MARKS[kind])
        if "export" in self:
            able_mw = math.inf if interval.discharge_mw is None else interval.discharge_mw
            interval.discharge_mw = min(able_mw, self.export_mw)

    def part(self, name: str, start: float, end: float) -> float:
        """The part of a time that an override lasts for."""
        until = self[name].end if name in self else start
        return min(max((until - start) / (end - start), 0.0), 1.0)


NO_OVERRIDES = Overrides()
