"""Reserve capacity, sold in blocks of the local day. Activation is not modelled."""

from dataclasses import dataclass

import numpy as np

from market.arrays import Ints


@dataclass(frozen=True)
class Reserve:
    """An offer is constant for `block_hours`, and must be sustainable for `energy_hours`."""

    block_hours: int = 4
    energy_hours: float = 4.0

    def blocks(self, slots: int, step_h: float) -> Ints:
        """The block that each of these slots, counted from a midnight, lies in."""
        return np.arange(slots) // round(self.block_hours / step_h)
