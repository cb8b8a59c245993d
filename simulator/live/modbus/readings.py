"""What passes between the controller and a plant, whatever protocol carries it."""

from dataclasses import dataclass, field
from typing import NamedTuple

# One step of a call's register, as a part of the MW held.
CALL_STEP = 1e-4


class PlantError(Exception):
    """The plant cannot be controlled just now."""


class LinkDown(PlantError):
    """It does not answer."""


class BadData(PlantError):
    """It answers, but with a refusal or with values that cannot be trusted."""


class Misfit(BadData):
    """It is not the plant of the config, or not the one that the state was begun with."""


class SetPoints(NamedTuple):
    """Battery power, discharge positive, and the ceiling on PV power."""

    battery_mw: float
    pv_limit_mw: float


@dataclass(frozen=True)
class Reading:
    """The plant at one instant. Export and discharge are positive.

    `charge_mw` and `discharge_mw` are what the battery can do now. `counters_mwh` has those of
    pv, exported, imported, discharged and charged that the plant counts. Of several devices,
    the second has `pv:1` and so on. `calls` has the part of each reserve product that is called.
    `orders_mw` has a grid operator's orders, by their columns, and `their_limit_mw` is the most
    that PV can give under limits which someone else has set.
    """

    instant: float
    pv_mw: float
    available_mw: float | None
    battery_mw: float
    meter_mw: float
    stored_mwh: float
    charge_mw: float
    discharge_mw: float
    counters_mwh: dict[str, float] = field(default_factory=dict)
    calls: dict[str, float] = field(default_factory=dict)
    orders_mw: dict[str, float] = field(default_factory=dict)
    their_limit_mw: float | None = None


@dataclass
class LimitRecord:
    """What tells our limit on an inverter from someone else's.

    `ours_mw` is what we last wrote and, until that is read back, what stood there before.
    `safe_mw` is the same of what it falls back to.
    """

    ours_mw: list[float] = field(default_factory=list)
    safe_mw: list[float] = field(default_factory=list)
    theirs_mw: float | None = None
    rated_mw: float = 0.0


@dataclass(frozen=True)
class Resolution:
    """The coarsest step of power, the step of stored energy, and where counters wrap."""

    power_mw: float
    stored_mwh: float
    wraps_mwh: dict[str, float] = field(default_factory=dict)
