"""What the plant may do in each interval. `Site.envelope` makes it, and all else reads it."""

import math
from typing import Any, NamedTuple

import numpy as np


class Held(NamedTuple):
    """What is kept free for reserve each way: power, and energy on the AC side.

    Each is a number, or an array by interval.
    """

    up_mw: Any = 0.0
    down_mw: Any = 0.0
    up_mwh: Any = 0.0
    down_mwh: Any = 0.0


NOTHING_HELD = Held()


class Availability(NamedTuple):
    """The part of the battery's power that is in service, and any further limits at the grid.

    Each is a number, or an array by interval.
    """

    battery: Any = 1.0
    export_mw: Any = math.inf
    import_mw: Any = math.inf

    def at(self, index: Any) -> "Availability":
        return (
            self if self is FULL else Availability(*(v[index] if np.ndim(v) else v for v in self))
        )


FULL = Availability()


class Envelope(NamedTuple):
    """Bounds in MWh, each a number or an array by interval, or by scenario and interval.

    The last two, on stored energy, are soft: plans keep to them before any profit, where they can.
    """

    charge_mwh: Any
    discharge_mwh: Any
    least_mwh: Any  # of delivery
    most_mwh: Any
    floor_mwh: Any  # at the interval's end
    ceiling_mwh: Any
