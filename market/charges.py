"""Grid and renewable charges on the energy that a battery takes in (Keles, 6.4)."""

from dataclasses import dataclass

import numpy as np

from market.arrays import Floats


@dataclass(frozen=True)
class Charges:
    """With the on-site exemption, only what comes from the grid is charged for."""

    per_mwh: float = 0.0
    on_site_exempt: bool = True

    def due(self, battery_mwh: Floats, delivered_mwh: Floats) -> Floats:
        """What is owed in each interval."""
        return self.per_mwh * np.maximum(
            -(delivered_mwh if self.on_site_exempt else battery_mwh), 0
        )
